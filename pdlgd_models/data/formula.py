"""A formula's text, the columns it reads, and the evaluation of its factors."""

import ast
import builtins
import importlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api import types

from .._errors import PDLGDError
from ..numerics import Array
from .allowlist import check_allowed
from .columns import check_for_stray_text, column, is_missing, match_name
from .transforms import FORMULA_NAMES, Memory

_MOST_CONSTANTS = 2000
_HANDLES_MISSING = re.compile(r"\b(fillna|isna|isnull|notna|notnull|isnan|nan_to_num)\b")


@dataclass(frozen=True)
class Module:
    """A module by name, which unlike the module itself can be pickled."""

    name: str


@lru_cache(maxsize=256)
def parse(text: str) -> Any:
    try:
        return patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError as error:
        raise PDLGDError(f"The formula {text!r} cannot be read: {error.message}.") from None


def factor_codes(terms: list[Any]) -> list[str]:
    return list(dict.fromkeys(factor.code for term in terms for factor in term.factors))


@lru_cache(maxsize=1024)
def _names(code: str) -> dict[str, str]:
    """Each name in `code` and its role: 'called', 'dotted', 'quoted' (by Q) or 'value'."""
    try:
        nodes = list(ast.walk(ast.parse(code, mode="eval")))
    except SyntaxError:
        raise PDLGDError(
            f"The formula term {code!r} cannot be read. "
            f"Write a column name that has spaces or symbols as Q({code!r})."
        ) from None
    roles = {node.id: "value" for node in nodes if isinstance(node, ast.Name)}
    for node in nodes:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            roles[node.value.id] = "dotted"
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            roles[node.func.id] = "called"
            if node.func.id == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                roles[str(node.args[0].value)] = "quoted"
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            roles.pop(node.id, None)
        elif isinstance(node, ast.arg):
            roles.pop(node.arg, None)
    return roles


def names_in(text: str) -> list[str]:
    """Every name in a formula that could be a column."""
    description = parse(text)
    codes = factor_codes(description.lhs_termlist + description.rhs_termlist)
    return [name for code in codes for name, role in _names(code).items() if role != "called"]


@dataclass(frozen=True)
class Formula:
    """A formula with its names resolved: `columns` are read from data, `captured` are kept."""

    text: str
    columns: list[str]
    captured: dict[str, Any] = field(default_factory=dict)
    from_file: bool = False

    @classmethod
    def resolve(cls, text: str, data: pd.DataFrame, scope: Mapping[str, Any]) -> "Formula":
        if not isinstance(text, str):
            raise PDLGDError(f"A formula is text such as 'default ~ rating', not {text!r:.60}.")
        description = parse(text)
        left = factor_codes(description.lhs_termlist)
        if len(left) != 1 or not description.rhs_termlist:
            raise PDLGDError(
                f"The formula {text!r} needs one column left of '~' and at least one term right "
                "of it, as in 'default ~ 1'."
            )
        columns = []
        captured: dict[str, Any] = {}
        for code in left + factor_codes(description.rhs_termlist):
            for name, role in _names(code).items():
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
                elif role == "called" and not hasattr(builtins, name):
                    hint = f" Write np.{name}." if hasattr(np, name) else ""
                    raise PDLGDError(f"The formula calls {name!r}, which is not defined.{hint}")
                elif role != "called":
                    columns.append(name)
        for name in columns:
            column(data, name)
        return cls(text, list(dict.fromkeys(columns)), captured)

    @property
    def response(self) -> str:
        return factor_codes(parse(self.text).lhs_termlist)[0]

    @property
    def predictors(self) -> list[str]:
        return factor_codes(parse(self.text).rhs_termlist)

    @property
    def constants(self) -> dict[str, Any]:
        """The captured values that are plain data, and so can be saved."""
        return {name: value for name, value in self.captured.items() if _is_constant(value)}

    def check_plain(self, *codes: str) -> None:
        """Raise unless the terms are of the kinds that a saved fit may hold."""
        for code in codes:
            check_allowed(code, self.columns, self.constants)

    def columns_of(self, *codes: str) -> list[str]:
        used = {name for code in codes for name, role in _names(code).items() if role != "called"}
        return [name for name in self.columns if name in used]

    def missing(self, data: pd.DataFrame, *codes: str) -> Iterator[tuple[str, Array]]:
        """Each column that the terms need filled, and where it is not."""
        strict = [code for code in codes if not _HANDLES_MISSING.search(code)]
        for name in self.columns_of(*strict):
            yield name, is_missing(column(data, name))

    def inputs(self, data: pd.DataFrame, rows: Array, *codes: str) -> dict[str, pd.Series]:
        """The marked rows of the columns that the terms read, in plain dtypes."""
        every = rows.all()
        return {
            name: _plain(column(data, name) if every else column(data, name)[rows])
            for name in self.columns_of(*codes)
        }

    def response_of(self, data: pd.DataFrame, rows: Array) -> pd.Series:
        code = self.response
        value = self.evaluate(code, self.inputs(data, rows, code), Memory([], learning=True))
        if np.shape(value) != (rows.sum(),):
            raise PDLGDError(f"{code!r}, left of '~', must give one value for each row.")
        if isinstance(value, pd.Series):
            return value.rename(code)
        return pd.Series(value, index=data.index[rows], name=code)

    def evaluate(self, code: str, inputs: Mapping[str, pd.Series], memory: Memory) -> Any:
        if code in inputs:
            return inputs[code]
        if self.from_file:  # a response is saved unchecked, since most uses never compute it
            self.check_plain(code)
        scope: dict[str, Any] = {"Q": inputs.__getitem__}
        for name, role in _names(code).items():
            if name in inputs and role != "called":
                scope[name] = inputs[name]
            elif name in self.captured or name in FORMULA_NAMES:
                value = self.captured.get(name, FORMULA_NAMES.get(name))
                if isinstance(value, Module):
                    value = importlib.import_module(value.name)
                scope[name] = memory.bind(value)
        try:
            with np.errstate(all="ignore"):  # non-finite results are reported with their rows
                return eval(code, scope)
        except Exception as error:
            for name in self.columns_of(code):
                if not types.is_numeric_dtype(inputs[name].dtype):
                    codes, distinct = pd.factorize(inputs[name])
                    check_for_stray_text(inputs[name], distinct, codes)
            raise PDLGDError(f"The formula term {code!r} cannot be computed: {error}") from error


def _is_constant(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(_is_constant(item) for item in value)
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf" and value.size <= _MOST_CONSTANTS
    return isinstance(value, str | int | float | np.number)


def _plain(values: pd.Series) -> pd.Series:
    """Nullable, Arrow and object numbers as NumPy's, so that every dtype gives the same design."""
    dtype = values.dtype
    if dtype == np.dtype(object):
        kind = types.infer_dtype(values, skipna=True)
        if kind in {"floating", "mixed-integer-float", "decimal"}:
            return values.where(values.notna(), np.nan).astype(float)
        return _plain(values.convert_dtypes()) if kind in {"integer", "boolean"} else values
    if not types.is_numeric_dtype(dtype) and not types.is_bool_dtype(dtype):
        return values
    if isinstance(dtype, pd.CategoricalDtype):
        return values
    if types.is_bool_dtype(dtype) and not values.hasnans:
        return values.astype(bool)
    # Narrow integers would wrap around in a term such as I(age ** 2).
    target = np.dtype(np.int64 if types.is_integer_dtype(dtype) and not values.hasnans else float)
    if dtype == target:
        return values
    array = values.to_numpy(target, na_value=np.nan) if values.hasnans else values.to_numpy(target)
    return pd.Series(array, index=values.index, name=values.name)
