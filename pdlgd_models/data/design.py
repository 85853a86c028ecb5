"""The one adapter to patsy: from a formula and rows to a design matrix, then and later.

patsy's own design objects cannot be pickled or saved, so a `Design` keeps plain state (levels and
transform states) and has patsy code the terms afresh for each matrix.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._errors import PDLGDError, listing, suggestion
from ..numerics import Array
from ..numerics.grouped import blocks
from .columns import check_for_stray_text, column, folded, in_pandas, numbers, rows_of
from .formula import Formula, parse
from .transforms import Categories, Memory

MOST_COLUMNS = 2000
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

    @classmethod
    def learn(cls, formula: Formula, data: pd.DataFrame, rows: Array) -> tuple["Design", Array]:
        """The design of the marked rows, and its matrix."""
        design = cls(formula)
        return design, design._build(data, rows, learning=True)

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
        return design, _stacked([frame.iloc[:, j] for j in range(len(names))])

    def matrix(self, data: pd.DataFrame) -> tuple[Array, Array]:
        """The matrix of `data`'s complete rows, and which rows those are."""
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
        complete = np.ones(len(data), dtype=bool)
        for _, missing in self.formula.missing(data, *self.formula.predictors):
            complete &= ~missing
        if not complete.any():
            return np.empty((0, len(self.names))), complete
        return self._build(data, complete, learning=False), complete

    def full_matrix(self, data: pd.DataFrame) -> Array:
        """The matrix of all of `data`'s rows, NaN in those that are not complete."""
        exog, complete = self.matrix(data)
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

    def is_categorical(self, name: str) -> bool:
        """Whether a term takes its levels from this column of the data."""
        return self.formula is not None and name in self.formula.columns_of(*self.levels)

    def _build(self, data: pd.DataFrame, rows: Array, *, learning: bool) -> Array:
        assert self.formula is not None
        codes = self.formula.predictors
        inputs = self.formula.inputs(data, rows, *codes)
        index = data.index if rows.all() else data.index[rows]
        factors, contrasts = {}, {}
        for code in codes:
            memory = Memory(self.transforms.setdefault(code, []), learning=learning)
            value = self.formula.evaluate(code, inputs, memory)
            contrasts[code] = getattr(value, "contrast", None)
            factors[code] = self._factor(code, value, index, learning)
        info = self._coding(factors, contrasts)
        if learning:
            self.names = list(info.column_names)
            self.groupings = list(self._groupings(info))
            for term, columns in info.term_slices.items():
                for name in self.formula.columns_of(*(factor.name() for factor in term.factors)):
                    self.feeds.setdefault(name, []).extend(range(columns.start, columns.stop))
        elif list(info.column_names) != self.names:
            raise PDLGDError(
                f"These data give the terms {listing(info.column_names)}, but the fit has "
                f"{listing(self.names)}. Give each column the type it had in the fit."
            )
        exog = np.empty((len(index), len(self.names)), order="F")
        if not factors:
            exog[:] = 1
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
            if code in self.levels:
                return _coded(series, self.levels[code])
            result = series.to_numpy(float) if _is_quantity(series) else numbers(series)
        finite = np.isfinite(result)
        if not finite.all():
            where = rows_of(
                index.to_series(), ~finite.reshape(len(index), -1).all(axis=1), show=False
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
        total = sum(math.prod(widths[code] for code in term) for term in terms)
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
        except patsy.PatsyError as error:
            raise PDLGDError(f"In the formula {self.formula.text!r}: {error.message}.") from None

    def _groupings(self, info: Any) -> Iterator[Grouping]:
        for term, subterms in info.term_codings.items():
            if len(term.factors) == 1 and (name := term.factors[0].name()) in self.levels:
                for coding in (m for sub in subterms for m in sub.contrast_matrices.values()):
                    yield Grouping(name, self.levels[name], info.term_slices[term], coding.matrix)

    def state(self) -> dict[str, Any]:
        """Everything `matrix` needs, as plain data."""
        if self.formula is None:
            return {"formula": None, "names": self.names}
        self.formula.check_plain(*self.formula.predictors)
        return {
            "formula": self.formula.text,
            "columns": self.formula.columns,
            "constants": self.formula.constants,
            "names": self.names,
            "levels": self.levels,
            "transforms": self.transforms,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Design":
        if state["formula"] is None:
            return cls(None, state["names"])
        formula = Formula(state["formula"], state["columns"], state["constants"], from_file=True)
        formula.check_plain(*formula.predictors)
        return cls(formula, state["names"], state["levels"], state["transforms"])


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


def _coded(series: pd.Series, levels: list[Any]) -> pd.Categorical:
    codes, distinct = pd.factorize(series)
    exact = {level: place for place, level in enumerate(levels)}
    alike = {folded(level): place for place, level in enumerate(levels)}
    if len(alike) < len(levels):
        alike = {}
    places = [exact.get(_level(cell), alike.get(folded(cell), -1)) for cell in distinct.tolist()]
    coded = np.array([*places, -1], dtype=np.int32)[codes]
    if (coded < 0).any():
        first = series.iloc[int(np.argmax(coded < 0))]
        raise PDLGDError(
            f"{series.name!r} has a level that the fit has not seen, in "
            f"{rows_of(series, coded < 0)}. {suggestion(first, levels)}"
        )
    return pd.Categorical.from_codes(coded, pd.Index(levels, dtype=object), validate=False)
