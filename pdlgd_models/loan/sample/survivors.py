"""The LGD covariates of everyone at risk, as far as the table gives them.

A fit needs only those of the defaults, so the rest are read when a resample or a backtest first
asks, and no fault in them is an error.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from ..._errors import PDLGDError
from ...data.columns import column, has_column, is_missing
from ...data.formula.design import Design
from ...numerics import Array

_SHARES_MEMORY_SAFELY = int(pd.__version__.partition(".")[0]) >= 3  # copy on write
_LEAST_SURVIVORS = 10
_LEAST_MATCHED = 0.9


def snapshot(data: pd.DataFrame, names: list[str]) -> dict[str, pd.Series]:
    """Those of the columns that the table has, safe from the caller's later edits."""
    present = [name for name in names if has_column(data, name)]
    return {name: column(data, name).copy(deep=not _SHARES_MEMORY_SAFELY) for name in present}


def filler(values: pd.Series, survived: Array) -> Array:
    """The survivors, if all hold one value, as in a column that is recorded only at default."""
    constant = survived.sum() >= _LEAST_SURVIVORS and values[survived].nunique(dropna=False) == 1
    return survived & constant


@dataclass(frozen=True)
class OwnCovariates:
    """Call it for the LGD design of the PD table's usable rows, NaN where it is unknown."""

    design: Design
    table: Mapping[str, pd.Series]  # the PD table's columns, whose usable rows are `rows`
    rows: Array
    defaults: Array
    observed: Mapping[str, pd.Series]  # the same columns for the LGDs, whose design is `exog`
    exog: Array
    periods: tuple[Array, Array] | None  # of the usable rows and of the LGDs, if tables differ

    def __call__(self) -> Array:
        return self._matrix

    @cached_property
    def _matrix(self) -> Array:
        given = {name: self._given(name) for name in self.design.columns}
        for tamed in (False, True):
            try:
                return self._built(given, tamed)
            except PDLGDError:  # a level that no LGD has, the log of 0, a value beyond a spline
                continue
        return np.full((len(self.defaults), self.exog.shape[1]), np.nan)

    def _given(self, name: str) -> tuple[pd.Series, Array]:
        """A column for the usable rows, and where it is known."""
        observed, count = self.observed[name], len(self.defaults)
        nothing = observed.iloc[np.zeros(count, dtype=np.intp)], np.zeros(count, dtype=bool)
        if name not in self.table:
            return nothing
        values = self.table[name][self.rows]
        if types.is_numeric_dtype(observed.infer_objects()) and not types.is_numeric_dtype(values):
            values = pd.to_numeric(values.astype(object), errors="coerce")
        if self.periods is not None:
            # A column of the same name may hold something else, such as a group's average.
            pairs = pd.MultiIndex.from_arrays([self.periods[0], values])
            wanted = pd.MultiIndex.from_arrays([self.periods[1], observed])
            if wanted.isin(pairs).mean() < _LEAST_MATCHED:
                return nothing
        # Gaps among the LGDs themselves mean that the formula allows for them.
        unknown = is_missing(values) & ~is_missing(observed).any()
        return values, ~(unknown | filler(values, self.defaults == 0))

    def _built(self, given: Mapping[str, tuple[pd.Series, Array]], tamed: bool) -> Array:
        """Unknown cells are computed from a stand-in, and then blanked.

        If `tamed`, so are values unlike any that the fit has seen.
        """
        fitted, columns, gaps = len(self.exog), {}, {}
        for name, (values, known) in given.items():
            observed = self.observed[name]
            if tamed and self.design.is_categorical(name):
                known = known & values.isin(observed).to_numpy()
            elif tamed and types.is_numeric_dtype(values):
                known = known & values.between(observed.min(), observed.max()).to_numpy(
                    bool, na_value=False
                )
            both = pd.concat([observed, values], ignore_index=True)
            source = np.arange(len(both))
            source[fitted:][~known] = 0
            columns[name], gaps[name] = both.iloc[source].reset_index(drop=True), ~known
        index = pd.RangeIndex(fitted + len(self.defaults))
        matrix = self.design.full_matrix(pd.DataFrame(columns, index=index), scoring=False)
        own = matrix[fitted:]
        for name, gap in gaps.items():
            own[np.ix_(gap, np.array(self.design.feeds[name], dtype=np.intp))] = np.nan
        # A term such as x.rank() means something else on other rows.
        own[:, ~np.isclose(matrix[:fitted], self.exog, rtol=1e-9, atol=1e-12).all(axis=0)] = np.nan
        return own
