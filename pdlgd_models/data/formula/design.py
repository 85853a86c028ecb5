"""The one adapter to patsy: from a formula and rows to a design matrix, then and later.

patsy's own design objects cannot be pickled or saved, so a `Design` keeps plain state (levels and
transform states) and has patsy code the terms afresh for each matrix.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._errors import PDLGDError, listing, suggestion
from ...numerics import Array
from ...numerics.grouped import blocks
from ..columns import (
    FLAGS,
    check_for_stray_text,
    column,
    folded,
    in_pandas,
    is_digit_text,
    numbers,
    rows_of,
)
from ..outliers import sentinel_alerts
from .parsing import MOST_COLUMNS, parse
from .row_dependence import depends_on_other_rows, rows_digest
from .terms import Formula
from .transforms import Categories, Memory

_MOST_CROSSED = 8  # patsy goes through every subset of a term's categorical factors
_MANY_LEVELS = 30
_NEIGHBOURS = re.compile(r"\.(shift|diff|pct_change|rolling)\(")
_BLOCK_ELEMENTS = 2**18


class _KeepAll(patsy.NAAction):
    """The rows are already complete, and patsy's own check would copy every column."""

    def handle_NA(self, values: list[Any], is_NAs: list[Any], origins: list[Any]) -> list[Any]:
        return values


@dataclass(frozen=True)
class Grouping:
    """A categorical main effect: rows of level i hold ``coding[i]`` in the design's `columns`."""

    name: str
    levels: list[Any]
    columns: slice
    coding: Array

    def level_of(self, exog: Array) -> Array:
        probe = np.cos(np.arange(1, self.coding.shape[1] + 1))
        keys = self.coding @ probe
        order = np.argsort(keys)
        cuts = (keys[order][1:] + keys[order][:-1]) / 2
        return order[np.searchsorted(cuts, exog[:, self.columns] @ probe)]


@dataclass
class Design:
    """The right side of a formula, as learnt from data. Without a formula, named columns."""

    formula: Formula | None
    names: list[str] = field(default_factory=list)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    transforms: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    groupings: list[Grouping] = field(default_factory=list)
    feeds: dict[str, list[int]] = field(default_factory=dict)  # data column: the matrix's columns
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)  # of numeric columns
    row_bound: dict[str, str] = field(default_factory=dict)  # terms, and a digest of their rows
    frozen: list[str] = field(default_factory=list)  # terms with a statistic of the fitted rows
    alerts: list[str] = field(default_factory=list)

    @classmethod
    def learn(cls, formula: Formula, data: pd.DataFrame, rows: Array) -> tuple["Design", Array]:
        """The design of the marked rows, and its matrix."""
        inputs = formula.inputs(data, rows, *formula.predictors)
        fixed = formula.frozen(inputs, int(rows.sum()))
        frozen = [code for code in formula.predictors if fixed.source(code) != formula.source(code)]
        design = cls(fixed, frozen=frozen, alerts=formula.alerts(data))
        exog = design._build(inputs, _labels(data, rows), learning=True)
        design._learn_spans(inputs)
        return design, exog

    @classmethod
    def of_array(cls, exog: Any, name: str) -> tuple["Design", Array]:
        """The design of a ready-made matrix, and that matrix as floats."""
        exog = in_pandas(exog)
        if not isinstance(exog, pd.DataFrame | pd.Series):
            if np.ndim(exog) not in (1, 2):
                raise PDLGDError(f"{name} must be a matrix with a row for each observation.")
            frame = pd.DataFrame(np.asarray(exog))
            constant = (frame == 1).all().to_numpy()
            numbering = np.cumsum(~constant)
            frame.columns = [
                "const" if c else f"x{n}" for c, n in zip(constant, numbering, strict=True)
            ]
            exog = frame
        frame = pd.DataFrame(exog)
        names = [str(label) for label in frame.columns]
        if len(set(names)) < len(names) or not names:
            raise PDLGDError(f"{name} needs distinct columns; it has [{listing(names)}].")
        design = cls(None, names, feeds={label: [j] for j, label in enumerate(names)})
        matrix = _stacked([frame.iloc[:, j] for j in range(len(names))])
        design._learn_spans(
            {label: pd.Series(matrix[:, j], copy=False) for j, label in enumerate(names)}
        )
        return design, matrix

    def matrix(self, data: pd.DataFrame, *, scoring: bool = True) -> tuple[Array, Array]:
        """The matrix of `data`'s complete rows, and which rows those are.

        For `scoring`, a term that depends on the other rows is refused.
        """
        if not self.names:
            return np.empty((len(data), 0)), np.ones(len(data), dtype=bool)
        if self.formula is None:
            ones = pd.Series(1.0, index=data.index)
            absent = "const" not in data.columns
            exog = _stacked(
                [ones if n == "const" and absent else column(data, n) for n in self.names]
            )
            complete: Array = ~np.isnan(exog.sum(axis=1))
            return exog[complete], complete
        complete = self.formula.complete(data, *self.formula.predictors)
        if not complete.any():
            return np.empty((0, len(self.names))), complete
        inputs = self.formula.inputs(data, complete, *self.formula.predictors)
        for code, digest in self.row_bound.items():
            if scoring and digest != rows_digest(self._inputs_of(code, inputs)):
                raise _depends_on_rows(code)
        return self._build(inputs, _labels(data, complete), learning=False), complete

    def full_matrix(self, data: pd.DataFrame, *, scoring: bool = True) -> Array:
        """The matrix of all of `data`'s rows, NaN in those that are not complete."""
        exog, complete = self.matrix(data, scoring=scoring)
        if complete.all():
            return exog
        full = np.full((len(data), len(self.names)), np.nan)
        full[complete] = exog
        return full

    @property
    def columns(self) -> list[str]:
        """The columns of the data that `matrix` reads."""
        if self.formula is None:
            return [name for name in self.names if name != "const"]
        return self.formula.columns_of(*self.formula.predictors)

    @property
    def learnt_terms(self) -> list[str]:
        """Those that hold something of the fitted rows, such as a spline's knots or a mean."""
        codes = self.formula.predictors if self.formula else []
        learnt = {*self.frozen, *self.row_bound}
        return [code for code in codes if code in learnt or self.transforms.get(code)]

    def sources(self, data: pd.DataFrame) -> list[list[str]]:
        """For each column of the matrix, the data's columns that it reads. `data` is complete."""
        if self.formula is None:
            return [[name] * (name != "const") for name in self.names]
        inputs = self.formula.inputs(data, np.ones(len(data), dtype=bool), *self.formula.predictors)
        return self._sources(self._coded(inputs, data.index, learning=False)[1])

    def is_categorical(self, name: str) -> bool:
        """Whether a term takes its levels from this column of the data."""
        return self.formula is not None and name in self.formula.columns_of(*self.levels)

    def _inputs_of(self, code: str, inputs: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
        assert self.formula is not None
        return {name: inputs[name] for name in self.formula.columns_of(code)}

    def _learn_spans(self, inputs: Mapping[str, pd.Series]) -> None:
        formula = self.formula
        codes = formula.predictors if formula else []
        own_classes = [code for code in self.levels if re.fullmatch(r"C\(\w+(,.*)?\)", code)]
        classes = formula.columns_of(*own_classes) if formula else []
        # A formula that compares a column with something may be dealing with its codes.
        tested = [code for code in codes if code in self.levels or re.search("[<>=!]=|[<>]", code)]
        handled = formula.columns_of(*tested) if formula else []
        for name, values in inputs.items():
            if name in classes or values.dtype.kind not in "if":
                continue
            cells = values.to_numpy()
            span = float(np.fmin.reduce(cells)), float(np.fmax.reduce(cells))
            if np.isfinite(span).all() and span[0] < span[1]:
                self.spans[name] = span
                if name not in handled:
                    self.alerts += sentinel_alerts(name, cells, span)

    def _note_dependence(self, code: str, inputs: Mapping[str, pd.Series], value: Any) -> None:
        formula, own = self.formula, self._inputs_of(code, inputs)
        assert formula is not None

        def again(rows: Mapping[str, pd.Series]) -> Any:
            return formula.evaluate(code, rows, Memory(self.transforms[code], learning=False))

        if code not in inputs and depends_on_other_rows(again, own, value):
            self.row_bound[code] = rows_digest(own)

    def _coded(
        self, inputs: Mapping[str, pd.Series], index: pd.Index, *, learning: bool
    ) -> tuple[dict[str, Any], Any]:
        """The factors' values, and patsy's DesignInfo."""
        assert self.formula is not None
        factors, contrasts = {}, {}
        for code in self.formula.predictors:
            memory = Memory(self.transforms.setdefault(code, []), learning=learning)
            value = self.formula.evaluate(code, inputs, memory)
            contrasts[code] = getattr(value, "contrast", None)
            factors[code] = self._factor(code, value, index, learning)
            if learning:
                self._note_dependence(code, inputs, value)
        return factors, self._coding(factors, contrasts)

    def _sources(self, info: Any) -> list[list[str]]:
        assert self.formula is not None
        sources = []
        for term, columns in info.term_slices.items():
            names = self.formula.columns_of(*(factor.name() for factor in term.factors))
            sources += [names] * (columns.stop - columns.start)
        return sources

    def _build(self, inputs: Mapping[str, pd.Series], index: pd.Index, *, learning: bool) -> Array:
        factors, info = self._coded(inputs, index, learning=learning)
        if learning:
            self.names = list(info.column_names)
            self.groupings = list(self._groupings(info))
            for place, names in enumerate(self._sources(info)):
                for name in names:
                    self.feeds.setdefault(name, []).append(place)
        elif list(info.column_names) != self.names:
            raise PDLGDError(
                f"These data give the terms {listing(info.column_names)}, but the fit has "
                f"{listing(self.names)}. Give each column the type it had in the fit."
            )
        exog = np.empty((len(index), len(self.names)), order="F")
        if not self.levels and len(info.terms) == len(self.names):  # numbers need no coding
            for place, term in enumerate(info.terms):
                exog[:, place] = math.prod(np.ravel(factors[one.name()]) for one in term.factors)
            return exog
        for block in blocks(len(index), _BLOCK_ELEMENTS // len(self.names)):
            piece = {code: values[block] for code, values in factors.items()}
            exog[block] = patsy.build_design_matrices([info], piece, NA_action=_KeepAll())[0]
        return exog

    def _factor(self, code: str, value: Any, index: pd.Index, learning: bool) -> Any:
        """A factor's values, as a Categorical on the design's levels or as finite floats."""
        declared = isinstance(value, Categories)
        cells = value.data if declared else value
        if np.ndim(cells) == 0 or len(cells) != len(index):
            raise PDLGDError(f"The formula term {code!r} does not give one value for each row.")
        if np.ndim(cells) == 2:
            result = np.asarray(cells, dtype=float)
        else:
            series = pd.Series(getattr(cells, "array", cells), index=index, name=code, copy=False)
            if learning and (declared or not _is_quantity(series)):
                self.levels[code] = _levels(series, value if declared else None)
                if not declared and len(self.levels[code]) > _MANY_LEVELS and is_digit_text(series):
                    self.alerts.append(
                        f"{code!r} holds digits as text, and is fitted as "
                        f"{len(self.levels[code]):,} "
                        f"classes. Write C({code}) if it is a code, or {code}.astype(float)."
                    )
            if code in self.levels:
                return _coded(series, self.levels[code])
            result = series.to_numpy(float) if _is_quantity(series) else numbers(series)
        finite = np.isfinite(result)
        if not finite.all():
            where = rows_of(
                index.to_series(), ~finite.reshape(len(index), -1).all(axis=1), show=False
            )
            if _NEIGHBOURS.search(code):
                raise PDLGDError(
                    f"{code!r} has a missing value in {where}, since it reads the rows above, "
                    "whichever loans those are. For a macro variable write lag(x, 1), with macro=; "
                    "for a loan's own past, compute a column within each loan."
                )
            raise PDLGDError(
                f"{code!r} is infinite or undefined in {where}. That looks like a division by "
                "zero, or the log of a number that is not positive. Correct or drop those rows."
            )
        return result

    def _coding(self, factors: dict[str, Any], contrasts: dict[str, Any]) -> Any:
        """patsy's DesignInfo, from one row of each factor."""
        assert self.formula is not None
        terms = [[f.code for f in term.factors] for term in parse(self.formula.text).rhs_termlist]
        widths = {
            code: len(self.levels[code]) - 1 if code in self.levels else values[0].size
            for code, values in factors.items()
        }
        crossed = [
            [len(self.levels[code]) for code in term if code in self.levels] for term in terms
        ]
        if max(map(len, crossed)) > _MOST_CROSSED:
            raise PDLGDError(f"A term crosses more than {_MOST_CROSSED} classes. Use + for some.")
        total = sum(math.prod(max(1, widths[code]) for code in term) for term in terms)
        total = max(total, *(math.prod(sizes) // 2 for sizes in crossed))
        if total > MOST_COLUMNS:
            widest = max(widths, key=widths.__getitem__)
            raise PDLGDError(
                f"The formula would make {total:,} columns, more than {MOST_COLUMNS:,}: {widest!r} "
                f"has {widths[widest] + 1:,} levels. That looks like an identifier; leave it out."
            )
        sample = {
            code: patsy.builtins.C(values[:1], contrasts[code], self.levels[code])
            if code in self.levels
            else values[:1]
            for code, values in factors.items()
        }
        lookups = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
        try:
            environment = patsy.EvalEnvironment([])
            return patsy.design_matrix_builders([lookups], lambda: iter([sample]), environment)[0]
        except (patsy.PatsyError, ArithmeticError, LookupError, TypeError, ValueError) as error:
            cause = getattr(error, "message", error)
            raise PDLGDError(f"In the formula {self.formula.text!r}: {cause}.") from None

    def _groupings(self, info: Any) -> Iterator[Grouping]:
        for term, subterms in info.term_codings.items():
            if len(term.factors) == 1 and (name := term.factors[0].name()) in self.levels:
                for coding in (m for sub in subterms for m in sub.contrast_matrices.values()):
                    yield Grouping(name, self.levels[name], info.term_slices[term], coding.matrix)

    def state(self) -> dict[str, Any]:
        """Everything `matrix` needs, as plain data."""
        if self.formula is None:
            return {"formula": None, "names": self.names, "spans": self.spans}
        self.formula.check_plain(*self.formula.predictors)
        if self.row_bound:
            raise _depends_on_rows(next(iter(self.row_bound)))
        return {
            "formula": self.formula.text,
            "columns": self.formula.columns,
            "constants": self.formula.constants,
            "computed": self.formula.computed,
            "names": self.names,
            "levels": self.levels,
            "transforms": self.transforms,
            "spans": self.spans,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Design":
        spans = {name: (low, high) for name, (low, high) in state["spans"].items()}
        if state["formula"] is None:
            return cls(
                None, state["names"], spans={n: spans[n] for n in state["names"] if n in spans}
            )
        text, columns, constants = state["formula"], state["columns"], state["constants"]
        formula = Formula(text, columns, constants, state["computed"], from_file=True)
        formula.check_plain(*formula.predictors)
        if not (formula.response and state["names"] and set(spans) <= set(formula.columns)):
            raise ValueError("a design does not match its formula")
        if any(not 0 < len(set(levels)) == len(levels) for levels in state["levels"].values()):
            raise ValueError("a design's levels are empty or repeated")
        return cls(formula, state["names"], state["levels"], state["transforms"], spans=spans)


def _labels(data: pd.DataFrame, rows: Array) -> pd.Index:
    return data.index if rows.all() else data.index[rows]


def _depends_on_rows(code: str) -> PDLGDError:
    return PDLGDError(
        f"The term {code!r} depends on the other rows in the table, so the fit cannot score new "
        "ones. Compute it as a column, or write its cut-offs out, as in "
        "C(np.digitize(x, [0.6, 0.8]))."
    )


def _stacked(columns: list[pd.Series]) -> Array:
    return np.array([numbers(values) for values in columns]).T


def _is_quantity(series: pd.Series) -> bool:
    dtype = series.dtype
    return pd.api.types.is_numeric_dtype(dtype) and not pd.api.types.is_bool_dtype(dtype)


def _level(cell: Any) -> Any:
    """A level as a plain value, the same for 3, 3.0 and NumPy's 3."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell if isinstance(cell, str | int | float) else str(cell)


def _levels(series: pd.Series, declared: Categories | None) -> list[Any]:
    if declared is not None and declared.levels is not None:
        return [_level(level) for level in declared.levels]
    if isinstance(series.dtype, pd.CategoricalDtype):
        return [_level(level) for level in series.cat.remove_unused_categories().cat.categories]
    if pd.api.types.is_datetime64_any_dtype(series.dtype) and declared is None:
        raise PDLGDError(f"{series.name!r} holds dates. Turn them into numbers or classes first.")
    codes, distinct = pd.factorize(series)
    if declared is None:
        check_for_stray_text(series, distinct, codes)
    levels = {_level(cell) for cell in distinct.tolist()}
    return sorted(levels, key=lambda level: (isinstance(level, str), level))


def _retyped(cell: Any, levels: list[Any]) -> int:
    """The place of 7 for '007', or of 'Yes' for 1, since files give them either way; else -1.

    Text is never taken for other text: an unseen grade N is not the grade F.
    """
    words = FLAGS if {FLAGS.get(folded(level), level) for level in levels} == {0, 1} else {}

    def number(label: Any) -> int | None:
        text = folded(label)
        return int(text) if text.isdecimal() else words.get(text)

    places = [
        place
        for place, level in enumerate(levels)
        if isinstance(level, str) != isinstance(cell, str)
        and number(cell) is not None
        and number(cell) == number(level)
    ]
    return places[0] if len(places) == 1 else -1


def _coded(series: pd.Series, levels: list[Any]) -> pd.Categorical:
    codes, distinct = pd.factorize(series)
    exact = {level: place for place, level in enumerate(levels)}
    alike = {folded(level): place for place, level in enumerate(levels)}
    if len(alike) < len(levels):
        alike = {}
    cells = distinct.tolist()
    places = [exact.get(_level(cell), alike.get(folded(cell), -1)) for cell in cells]
    if len(cells) <= MOST_COLUMNS:  # more than any fit has levels: some are unseen in any case
        pairs = zip(places, cells, strict=True)
        places = [_retyped(cell, levels) if place < 0 else place for place, cell in pairs]
    coded = np.array([*places, -1], dtype=np.int32)[codes]
    if (coded < 0).any():
        first = series.iloc[int(np.argmax(coded < 0))]
        raise PDLGDError(
            f"{series.name!r} has a level that the fit has not seen, in "
            f"{rows_of(series, coded < 0)}. {suggestion(first, levels)}"
        )
    return pd.Categorical.from_codes(coded, pd.Index(levels, dtype=object), validate=False)
