"""A formula, the columns that it reads, and the evaluation of its terms."""

import builtins
import importlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from types import ModuleType
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api import types

from ..._errors import PDLGDError
from ..._notes import Note
from ...numerics import Array
from ..columns import (
    check_for_stray_text,
    column,
    columns_at,
    has_column,
    is_missing,
    match_name,
    plain,
)
from .allowlist import check_allowed
from .parsing import codes_in, factor_codes, parse, roles_in, tree_of, values_in
from .period_terms import PeriodColumns
from .r_syntax import FUNCTIONS, formula_alerts, spelling_hint
from .rewriting import with_plain_operators, with_statistics_frozen
from .safe_evaluation import TooLarge, check_literals, value_of
from .transforms import FORMULA_NAMES, Memory

_MOST_CONSTANTS = 2000
_HANDLES_MISSING = re.compile(r"\b(fillna|isna|isnull|notna|notnull|isnan|nan_to_num)\b")
R_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NA": "np.nan"}


@dataclass(frozen=True)
class Module:
    """A module by name, which unlike the module itself can be pickled."""

    name: str


@dataclass(frozen=True)
class Formula:
    """A formula whose names have been looked up.

    `columns` are the names that are read from the data, and `captured` holds the values of those
    found in the caller's scope. A term is always known by its written code; `computed` maps that to
    the code that is really run, where it was rewritten. A formula that came `from_file` is
    evaluated without `eval`.
    """

    text: str
    columns: list[str]
    captured: dict[str, Any] = field(default_factory=dict)
    computed: dict[str, str] = field(default_factory=dict)
    from_file: bool = False

    @classmethod
    def resolve(
        cls, text: str, data: pd.DataFrame, scope: Mapping[str, Any], computed: Mapping[str, str]
    ) -> Self:
        """Look up each name of a formula in `data` and then in `scope`.

        `computed` has the terms that are already rewritten, such as lags.
        """
        codes = codes_in(text)
        description = parse(text)
        if len(factor_codes(description.lhs_termlist)) != 1 or not description.rhs_termlist:
            raise PDLGDError(
                f"The formula {text!r} needs one column left of '~' and at least one term right "
                "of it, as in 'default ~ 1'. Put arithmetic inside I(), as in I(loss / ead)."
            )
        columns: list[str] = []
        captured: dict[str, Any] = {}
        for code in (computed.get(code, code) for code in codes):
            _check_bounded(code)
            for name, role in roles_in(code).items():
                value = scope.get(name)
                if role == "quoted" or (name in data.columns and role != "called"):
                    columns.append(name)
                elif name in FORMULA_NAMES or name == "Q":
                    continue
                elif role == "dotted" and isinstance(value, ModuleType):
                    captured[name] = Module(value.__name__)
                elif role != "called" and match_name(name, data.columns) is not None:
                    columns.append(name)
                elif name in scope and name != code and not isinstance(value, ModuleType):
                    captured[name] = value
                elif role == "dotted" and name == "pd":
                    captured[name] = Module("pandas")
                elif role != "called":
                    _check_not_foreign(name, code, data)
                    columns.append(name)
                elif not hasattr(builtins, name):
                    raise _undefined_function(name)
        for name in columns:
            column(data, name)
        own = {code: computed[code] for code in codes if code in computed}
        return cls(text, list(dict.fromkeys(columns)), captured, own)._mended(data, codes)

    @property
    def response(self) -> str:
        return factor_codes(parse(self.text).lhs_termlist)[0]

    @property
    def predictors(self) -> list[str]:
        return factor_codes(parse(self.text).rhs_termlist)

    @property
    def constants(self) -> dict[str, Any]:
        """The captured values that are plain data, and so can be saved."""
        return {name: value for name, value in self.captured.items() if is_constant(value)}

    def source(self, code: str) -> str:
        """Return the code that is run for the term written as `code`."""
        return self.computed.get(code, code)

    def check_plain(self, *codes: str) -> None:
        """Raise unless the terms are of the kinds that a saved fit may hold."""
        for code in codes:
            check_allowed(self.source(code), self.columns, self.constants)

    def alerts(self, data: pd.DataFrame) -> list[Note]:
        """Return warnings of operators in the formula that were probably meant as arithmetic."""

        def is_quantity(code: str) -> bool:
            return not has_column(data, code) or types.is_numeric_dtype(column(data, code))

        return formula_alerts(self.text, lambda code: code[:2] != "C(" and is_quantity(code))

    def columns_of(self, *codes: str) -> list[str]:
        """Return the columns of the data that these terms read."""
        used = set(values_in(*map(self.source, codes)))
        return [name for name in self.columns if name in used]

    def missing(self, data: pd.DataFrame, *codes: str) -> Iterator[tuple[str, Array]]:
        """Yield each column that these terms need filled, with a mask of its missing cells."""
        strict = [code for code in codes if not _HANDLES_MISSING.search(code)]
        for name in self.columns_of(*strict):
            yield name, is_missing(column(data, name))

    def complete(self, data: pd.DataFrame, *codes: str) -> Array:
        """Return a mask of the rows that have every value that these terms need."""
        rows = np.ones(len(data), dtype=bool)
        for _, gap in self.missing(data, *codes):
            rows &= ~gap
        return rows

    def inputs(self, data: pd.DataFrame, rows: Array, *codes: str) -> dict[str, pd.Series]:
        """Return the columns that these terms read, cut to the marked `rows`, in plain dtypes."""
        marked = columns_at(data, self.columns_of(*codes), rows)
        return {name: plain(values) for name, values in marked.items()}

    def response_of(self, data: pd.DataFrame, rows: Array) -> pd.Series:
        """Compute the left side of the formula on the marked `rows`."""
        code = self.response
        value = self.evaluate(code, self.inputs(data, rows, code), Memory([], learning=True))
        if np.shape(value) != (rows.sum(),):
            raise PDLGDError(f"{code!r}, left of '~', must give one value for each row.")
        if isinstance(value, pd.Series):
            return value.rename(code)
        return pd.Series(value, index=data.index[rows], name=code)

    def frozen(self, inputs: Mapping[str, pd.Series], rows: int, macro: PeriodColumns) -> Self:
        """Return the formula with each statistic in a predictor fixed at its value in `inputs`.

        A statistic of `macro` columns alone counts each period once, however many rows it has.
        """

        def evaluate(source: str) -> Any:
            value = self.part(inputs, source)
            is_plain = isinstance(value, np.ndarray | np.generic | int | float)
            if is_plain and np.size(value) < rows and macro.cover(self.columns_of(source)):
                return self.part(macro.one_row_each(inputs), source)
            return value

        return self._with_sources(
            {
                code: with_statistics_frozen(self.source(code), evaluate, self.columns, rows)
                for code in self.predictors
            }
        )

    def evaluate(self, code: str, inputs: Mapping[str, pd.Series], memory: Memory) -> Any:
        """Compute one term from its `inputs`, with `memory` for any stateful transform in it."""
        if code in inputs and code not in self.computed:
            return inputs[code]
        if self.from_file:  # a response is saved unchecked, since most uses never compute it
            self.check_plain(code)
        try:
            return self._value(self.source(code), inputs, memory)
        except Exception as error:
            for name in self.columns_of(code):
                if not types.is_numeric_dtype(inputs[name].dtype):
                    codes, distinct = pd.factorize(inputs[name])
                    check_for_stray_text(inputs[name], distinct, codes)
            hint = spelling_hint(code) if "truth value" in str(error) else ""
            raise PDLGDError(
                f"The formula term {code!r:.200} cannot be computed: {hint or error}"
            ) from error

    def _value(self, source: str, inputs: Mapping[str, pd.Series], memory: Memory) -> Any:
        # Copies, since a function may write into its argument.
        own = {name: inputs[name].copy() for name in values_in(source) if name in inputs}
        scope: dict[str, Any] = {"Q": own.__getitem__}
        for name, role in roles_in(source).items():
            if name in own and role != "called":
                scope[name] = own[name]
            elif name in self.captured or name in FORMULA_NAMES:
                value = self.captured.get(name, FORMULA_NAMES.get(name))
                if isinstance(value, Module):
                    value = importlib.import_module(value.name)
                scope[name] = memory.bind(value)
        with np.errstate(all="ignore"):  # non-finite results are reported with their rows
            return value_of(tree_of(source).body, scope) if self.from_file else eval(source, scope)

    def part(self, inputs: Mapping[str, pd.Series], source: str) -> Any:
        """Compute a piece of a term, or return None if it cannot be computed alone."""
        try:
            return self._value(source, inputs, Memory([], learning=True))
        except Exception:  # the whole term reports it, if it matters
            return None

    def _mended(self, data: pd.DataFrame, codes: list[str]) -> Self:
        """Return the formula with the operators in its terms mended by `with_plain_operators`."""
        sources = {}
        for code in (code for code in codes if code not in self.columns):
            inputs = self.inputs(data, self.complete(data, code), code)
            sources[code] = with_plain_operators(self.source(code), partial(self.part, inputs))
        return self._with_sources(sources)

    def _with_sources(self, sources: Mapping[str, str]) -> Self:
        changed = {code: source for code, source in sources.items() if source != self.source(code)}
        return replace(self, computed=self.computed | changed)


def _undefined_function(name: str) -> PDLGDError:
    message = f"The formula calls {name!r}, which is not defined."
    if name in FUNCTIONS:
        return PDLGDError(message + " Write " + FUNCTIONS[name] + ".")
    return PDLGDError(f"{message} Write np.{name}." if hasattr(np, name) else message)


def _check_bounded(code: str) -> None:
    try:
        check_literals(tree_of(code))
    except TooLarge as error:
        raise PDLGDError(f"The formula term {code!r:.200} cannot be computed: {error}.") from None


def _check_not_foreign(name: str, code: str, data: pd.DataFrame) -> None:
    """Raise if a name that is no column is R's spelling of a constant or of a dotted name."""
    dotted = [str(label) for label in data.columns if str(label).startswith(f"{name}.")]
    if label := next((label for label in dotted if label in code), None):
        raise PDLGDError(f"Write a column name that has a dot as Q({label!r}).")
    if name in R_CONSTANTS:
        raise PDLGDError(f"In the formula term {code!r}, write {R_CONSTANTS[name]} for {name}.")


def is_constant(value: Any) -> bool:
    """Return whether a captured value is plain data that a saved fit may hold."""
    if isinstance(value, list | tuple):
        return all(is_constant(item) for item in value)
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf" and value.size <= _MOST_CONSTANTS
    return isinstance(value, str | int | float | np.number)
