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


def copied_columns(data: pd.DataFrame, names: list[str]) -> dict[str, pd.Series]:
    """Return those of the named columns that the table has, safe from the caller's later edits."""
    present = [name for name in names if has_column(data, name)]
    return {name: column(data, name).copy(deep=not _SHARES_MEMORY_SAFELY) for name in present}


def placeholder_rows(values: pd.Series, survived: Array) -> Array:
    """Mark the survivors' rows if all hold one value, and otherwise mark none.

    Such a value is a placeholder, in a column that is really recorded only at default.
    """
    constant = survived.sum() >= _LEAST_SURVIVORS and values[survived].nunique(dropna=False) == 1
    return survived & constant


@dataclass(frozen=True)
class OwnCovariates:
    """When called, gives the LGD design matrix of the PD side's rows, NaN where it is unknown.

    Attributes
    ----------
    design : Design
        The LGD side's design.
    table : mapping of Series
        The PD table's columns that the design reads, as far as it has them.
    rows, defaults : ndarray
        A mask of that table's usable rows, and the defaults in each of those.
    observed, exog
        The same columns in the rows that have an LGD, and their design matrix.
    periods : pair of ndarray, optional
        The periods of the usable rows and of the LGDs, if they come from different tables.
    """

    design: Design
    table: Mapping[str, pd.Series]
    rows: Array
    defaults: Array
    observed: Mapping[str, pd.Series]
    exog: Array
    periods: tuple[Array, Array] | None = None

    def __call__(self) -> Array:
        return self._matrix

    @cached_property
    def _matrix(self) -> Array:
        given = {name: self._given(name) for name in self.design.columns}
        for seen_only in (False, True):
            try:
                return self._built(given, seen_only)
            except PDLGDError:  # a level that no LGD has, the log of 0, a value beyond a spline
                continue
        return np.full((len(self.defaults), self.exog.shape[1]), np.nan)

    def _given(self, name: str) -> tuple[pd.Series, Array]:
        """Return one column in the usable rows, and a mask of the cells that can be trusted."""
        observed, count = self.observed[name], len(self.defaults)
        nothing = observed.iloc[np.zeros(count, dtype=np.intp)], np.zeros(count, dtype=bool)
        if name not in self.table:
            return nothing
        values = self.table[name][self.rows]
        if types.is_numeric_dtype(observed.infer_objects()) and not types.is_numeric_dtype(values):
            values = pd.to_numeric(values.astype(object), errors="coerce")
        if self.periods is not None:
            # A column of the same name may hold something else, such as a group's average.
            row_periods, lgd_periods = self.periods
            pairs = pd.MultiIndex.from_arrays([row_periods, values])
            wanted = pd.MultiIndex.from_arrays([lgd_periods, observed])
            if wanted.isin(pairs).mean() < _LEAST_MATCHED:
                return nothing
        # Gaps among the LGDs themselves mean that the formula allows for them.
        unknown = is_missing(values) & ~is_missing(observed).any()
        return values, ~(unknown | placeholder_rows(values, self.defaults == 0))

    def _built(self, given: Mapping[str, tuple[pd.Series, Array]], seen_only: bool) -> Array:
        """Return the matrix. Unknown cells borrow a value for the computation, and end as NaN.

        With `seen_only`, a level or a value outside those of the fitted LGDs counts as unknown too.
        """
        fitted = len(self.exog)
        columns, gaps = {}, {}
        for name, (values, known) in given.items():
            observed = self.observed[name]
            if seen_only and self.design.is_categorical(name):
                known = known & values.isin(observed).to_numpy()
            elif seen_only and types.is_numeric_dtype(values):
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
