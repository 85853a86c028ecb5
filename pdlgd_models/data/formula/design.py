"""A design: what a formula learnt from the fitted rows, and how it makes a matrix of any rows.

A `Design` keeps only plain data, such as levels and a spline's knots, so that it can be saved.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing
from ..._notes import Note, option
from ...numerics import Array
from ..columns import (
    column,
    in_pandas,
    is_digit_text,
    numbers,
    rows_of,
)
from ..outliers import sentinel_alerts
from .coding import coded_matrix, coding_of
from .levels import level_codes, levels_of, on_levels
from .parsing import parse
from .period_terms import PeriodColumns, calls_in
from .row_dependence import depends_on_other_rows, rows_digest
from .terms import Formula
from .transforms import Categories, Memory

_MANY_LEVELS = 30
_READS_ROWS_ABOVE = "reads the rows above, whichever loans those are."
_LAG_INSTEAD = (
    "For a macro variable write lag(x, 1), with " + option("macro") + "; for a loan's own past, "
    "compute a column within each loan."
)
_STATEFUL = tuple(f"{name}(" for name in ("center", "standardize", "scale", "bs", "cr", "cc", "te"))
_NEIGHBOURS = re.compile(r"\.(shift|diff|pct_change|rolling|ewm|expanding)\(")


@dataclass(frozen=True)
class Grouping:
    """A categorical main effect: rows of level i hold ``coding[i]`` in the design's `columns`."""

    name: str
    levels: list[Any]
    columns: slice
    coding: Array

    @property
    def probe(self) -> Array:
        """Coefficients that reduce each level's coding to a number of its own."""
        return np.cos(np.arange(1, self.coding.shape[1] + 1))

    def level_of(self, exog: Array) -> Array:
        """Return the position in `levels` of each row of the design matrix `exog`."""
        keys = self.coding @ self.probe
        order = np.argsort(keys)
        cuts = (keys[order][1:] + keys[order][:-1]) / 2
        return order[np.searchsorted(cuts, exog[:, self.columns] @ self.probe)]


@dataclass
class Design:
    """The right side of a formula, as learnt from data; or, with no formula, a list of columns.

    Attributes
    ----------
    formula : Formula or None
        None for a matrix that the user built.
    names : list of str
        The names of the matrix's columns.
    levels, transforms : dict
        By the code of a term: its levels if it is categorical, and the states of its transforms.
    groupings : list of Grouping
        The categorical main effects.
    feeds : dict
        For each column of the data, the positions of the matrix's columns that depend on it.
    spans : dict
        The fitted range of each numeric column of the data.
    row_bound : dict
        The terms that depend on other rows, as a rank does, each with a hash of the fitted rows.
    frozen : list of str
        The terms in which a statistic, such as a mean, was fixed at its fitted value.
    notes : list of Note
        The warnings that came up while learning.
    example : DataFrame or None
        If a term reads macro columns, the covariates of one fitted row. It is not saved.
    """

    formula: Formula | None
    names: list[str] = field(default_factory=list)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    transforms: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    groupings: list[Grouping] = field(default_factory=list)
    feeds: dict[str, list[int]] = field(default_factory=dict)
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)
    row_bound: dict[str, str] = field(default_factory=dict)
    frozen: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    example: pd.DataFrame | None = field(default=None, compare=False)

    @classmethod
    def learn(
        cls, formula: Formula, data: pd.DataFrame, rows: Array, macro: PeriodColumns
    ) -> tuple["Design", Array]:
        """Learn a design from the marked `rows`, and return it with the matrix of those rows.

        The `macro` columns have been checked by period, and what is learnt of them counts each
        period once.
        """
        inputs = formula.inputs(data, rows, *formula.predictors)
        fixed = formula.frozen(inputs, int(rows.sum()), macro)
        frozen = [code for code in formula.predictors if fixed.source(code) != formula.source(code)]
        design = cls(fixed, frozen=frozen, notes=formula.alerts(data))
        exog = design._build(inputs, _labels(data, rows), learning=True, macro=macro)
        design._learn_spans(inputs, checked=macro.names)
        if any(name in macro.names for name in inputs):
            design.example = pd.DataFrame({name: own.array[:1] for name, own in inputs.items()})
        for code in design.row_bound:
            _refuse_macro_over_rows(fixed, code, inputs, macro)
            if _NEIGHBOURS.search(code) and "groupby" not in code and macro.have_several_rows:
                design.notes.append(Note.warning(f"{code!r} {_READS_ROWS_ABOVE}", _LAG_INSTEAD))
        return design, exog

    @classmethod
    def of_array(cls, exog: Any, name: str) -> tuple["Design", Array]:
        """Return the design of a ready-made matrix, and the matrix as floats. Errors say `name`."""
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
        """Return the matrix of the complete rows of `data`, and a mask of those rows.

        When `scoring`, a term that depends on other rows is refused, unless these are the fitted
        rows.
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
        """Return the matrix of all the rows of `data`, with NaN in those that are not complete."""
        exog, complete = self.matrix(data, scoring=scoring)
        if complete.all():
            return exog
        full = np.full((len(data), len(self.names)), np.nan)
        full[complete] = exog
        return full

    def in_new_levels(self, data: pd.DataFrame, rows: Array) -> Array:
        """Mark those of the complete `rows` in which a class has a level that was not learnt."""
        new = np.zeros(len(data), dtype=bool)
        if self.formula is None or not self.levels or not rows.any():
            return new
        inputs = self.formula.inputs(data, rows, *self.formula.predictors)
        for code, levels in self.levels.items():
            value = self.term_values(code, inputs)
            cells = value.data if isinstance(value, Categories) else value
            new[rows] |= level_codes(pd.Series(getattr(cells, "array", cells)), levels) < 0
        return new

    def crossed(self, loans: pd.DataFrame, inputs: pd.DataFrame, *, scoring: bool = True) -> Array:
        """Return the matrix (N, M, p) of N loans, at each of M rows of values for some columns."""
        each = {name: np.tile(values.to_numpy(), len(loans)) for name, values in inputs.items()}
        repeated = loans.take(np.repeat(np.arange(len(loans)), len(inputs)))
        matrix = self.full_matrix(repeated.assign(**each), scoring=scoring)
        return matrix.reshape(len(loans), len(inputs), len(self.names))

    @property
    def columns(self) -> list[str]:
        """The columns of the data that `matrix` reads."""
        if self.formula is None:
            return [name for name in self.names if name != "const"]
        return self.formula.columns_of(*self.formula.predictors)

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """The positions of each term's columns in the matrix. A class or a spline has several."""
        terms = parse(self.formula.text).rhs_termlist if self.formula else []
        # patsy names a column by its term, with a level or a number in brackets after each part.
        patterns = {
            term.name(): ":".join(re.escape(part.name()) + r"(\[.*\])?" for part in term.factors)
            for term in sorted(terms, key=lambda term: -len(term.factors))
        }
        found: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            owners = (term for term, pattern in patterns.items() if re.fullmatch(pattern, name))
            found.setdefault(next(owners, name), []).append(place)
        return found

    @property
    def learnt_terms(self) -> list[str]:
        """The terms that hold something of the fitted rows, such as a spline's knots or a mean."""
        codes = self.formula.predictors if self.formula else []
        learnt = {*self.frozen, *self.row_bound}
        return [code for code in codes if code in learnt or self.transforms.get(code)]

    def one_level_sources(self, names: Collection[str]) -> list[str]:
        """List the data's columns behind each class that reads any of `names` and had one level.

        Such a class has no column in the matrix, but a row with another level must be refused.
        """
        if self.formula is None:
            return []
        each = [self.formula.columns_of(code) for code, own in self.levels.items() if len(own) == 1]
        return sorted({name for own in each if set(own) & set(names) for name in own})

    def sources(self, data: pd.DataFrame) -> list[list[str]]:
        """List the data's columns behind each column of the matrix. `data` must be complete."""
        if self.formula is None:
            return [[] if name == "const" else [name] for name in self.names]
        inputs = self.formula.inputs(data, np.ones(len(data), dtype=bool), *self.formula.predictors)
        _, coding = self._coded(inputs, data.index, learning=False)
        return self._sources(coding)

    def term_values(self, code: str, inputs: Mapping[str, pd.Series]) -> Any:
        """Compute one expression of the formula on other rows, with what was learnt."""
        assert self.formula is not None
        return self.formula.evaluate(code, inputs, Memory(self.transforms[code], learning=False))

    def is_categorical(self, name: str) -> bool:
        """Return whether some term takes its levels from this column of the data."""
        return self.formula is not None and name in self.formula.columns_of(*self.levels)

    def _inputs_of(self, code: str, inputs: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
        assert self.formula is not None
        return {name: inputs[name] for name in self.formula.columns_of(code)}

    def _learn_spans(self, inputs: Mapping[str, pd.Series], checked: Collection[str] = ()) -> None:
        """Record each numeric column's range. Unless it is `checked`, warn of codes at its ends."""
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
                if name not in handled and name not in checked:
                    self.notes += sentinel_alerts(name, cells, span)

    def _note_dependence(self, code: str, inputs: Mapping[str, pd.Series], value: Any) -> None:
        """Record the term in `row_bound` if its value in a row depends on the other rows."""
        own, again = self._inputs_of(code, inputs), partial(self.term_values, code)
        if code not in inputs and depends_on_other_rows(again, own, value):
            self.row_bound[code] = rows_digest(own)

    def _coded(
        self,
        inputs: Mapping[str, pd.Series],
        index: pd.Index,
        *,
        learning: bool,
        macro: PeriodColumns | None = None,
    ) -> tuple[dict[str, Any], Any]:
        """Return the values of each expression in the formula, and patsy's coding of them."""
        assert self.formula is not None
        values, contrasts = {}, {}
        for code in self.formula.predictors:
            reads_macro = macro and any(n in macro.names for n in self.formula.columns_of(code))
            states = self.transforms.setdefault(code, [])
            memory = Memory(states, learning=learning, macro=macro if reads_macro else None)
            value = self.formula.evaluate(code, inputs, memory)
            contrasts[code] = getattr(value, "contrast", None)
            values[code] = self._checked_values(code, value, index, learning)
            if learning:
                self._note_dependence(code, inputs, value)
        return values, coding_of(self.formula.text, values, contrasts, self.levels)

    def _sources(self, coding: Any) -> list[list[str]]:
        assert self.formula is not None
        sources = []
        for term, columns in coding.term_slices.items():
            names = self.formula.columns_of(*(part.name() for part in term.factors))
            sources += [names for _ in range(columns.start, columns.stop)]
        return sources

    def _build(
        self,
        inputs: Mapping[str, pd.Series],
        index: pd.Index,
        *,
        learning: bool,
        macro: PeriodColumns | None = None,
    ) -> Array:
        values, coding = self._coded(inputs, index, learning=learning, macro=macro)
        if learning:
            self.names = list(coding.column_names)
            self.groupings = list(self._groupings(coding))
            for place, names in enumerate(self._sources(coding)):
                for name in names:
                    self.feeds.setdefault(name, []).append(place)
        elif list(coding.column_names) != self.names:
            raise PDLGDError(
                f"These data give the terms {listing(coding.column_names)}, but the fit has "
                f"{listing(self.names)}. Give each column the type it had in the fit."
            )
        return coded_matrix(coding, values, len(index))

    def _checked_values(self, code: str, value: Any, index: pd.Index, learning: bool) -> Any:
        """Return an expression's values as a Categorical on its levels, or as finite floats."""
        declared = isinstance(value, Categories)
        cells = value.data if declared else value
        if np.ndim(cells) == 0 or len(cells) != len(index):
            raise PDLGDError(f"The formula term {code!r} does not give one value for each row.")
        if np.ndim(cells) == 2:
            result = np.asarray(cells, dtype=float)
        else:
            series = pd.Series(getattr(cells, "array", cells), index=index, name=code, copy=False)
            if learning and (declared or not _is_quantity(series)):
                self.levels[code] = levels_of(series, value if declared else None)
                if not declared and len(self.levels[code]) > _MANY_LEVELS and is_digit_text(series):
                    self.notes.append(_digits_as_classes(code, len(self.levels[code])))
            if code in self.levels:
                return on_levels(series, self.levels[code])
            result = series.to_numpy(float) if _is_quantity(series) else numbers(series)
        _check_finite(code, result, index)
        return result

    def _groupings(self, coding: Any) -> Iterator[Grouping]:
        for term, subterms in coding.term_codings.items():
            if len(term.factors) == 1 and (name := term.factors[0].name()) in self.levels:
                for contrast in (m for sub in subterms for m in sub.contrast_matrices.values()):
                    yield Grouping(
                        name, self.levels[name], coding.term_slices[term], contrast.matrix
                    )

    def check_can_be_saved(self) -> None:
        """Raise an error if a term needs more than a file can hold: code, or the fitted rows."""
        if self.formula is not None:
            self.formula.check_plain(*self.formula.predictors)
        if self.row_bound:
            raise _depends_on_rows(next(iter(self.row_bound)))


def _labels(data: pd.DataFrame, rows: Array) -> pd.Index:
    return data.index if rows.all() else data.index[rows]


def _check_finite(code: str, values: Array, index: pd.Index) -> None:
    finite = np.asarray(np.isfinite(values).reshape(len(index), -1).all(axis=1))
    if finite.all():
        return
    where = rows_of(index.to_series(), ~finite, show=False)
    if _NEIGHBOURS.search(code):
        raise PDLGDError(
            f"{code!r} has a missing value in {where}, since it {_READS_ROWS_ABOVE} " + _LAG_INSTEAD
        )
    raise PDLGDError(
        f"{code!r} is infinite or undefined in {where}. That looks like a division by zero, or the "
        "log of a number that is not positive. Correct those values, or "
        "give the term a floor, as in np.log(x.clip(lower=1))."
    )


def _refuse_macro_over_rows(
    formula: Formula, code: str, inputs: Mapping[str, pd.Series], macro: PeriodColumns
) -> None:
    """Raise if a term depends on the other rows through a call on macro columns alone."""
    for call in calls_in(formula.source(code)):
        names = formula.columns_of(call)
        if not macro.cover(names) or call.startswith(_STATEFUL):
            continue
        own = {name: inputs[name] for name in names}
        value = formula.part(own, call)
        again = partial(formula.part, source=call)
        by_row = isinstance(value, pd.Series | np.ndarray) and value.size >= len(macro.period)
        if by_row and depends_on_other_rows(again, own, value):
            raise PDLGDError(
                f"The term {code!r} would be computed over the loans' rows, and not over periods. "
                "Add it to " + option("macro") + " as a column, or write it with lag(), diff(), "
                "rolling() or ewm()."
            )


def _digits_as_classes(code: str, count: int) -> Note:
    return Note.warning(
        f"{code!r} holds digits as text, and is fitted as {count:,} classes.",
        f"Write C({code}) if it is a code, or {code}.astype(float).",
    )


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
