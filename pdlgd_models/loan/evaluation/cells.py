"""One side's rows, added up into cells: those of one group in one site.

A *site* is one segment in one period, so its rows share their factors. It is numbered
``period * segments + segment``. Shapes: C cells, G shifts on an even grid, and p coefficients.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ...numerics import Array
from .sides import Side

_GRID = 161
_TINY = 1e-300


@dataclass(frozen=True)
class Cells:
    """Each cell's `group`, `period` and `segment`, its `size`, and its `observed` and `predicted`
    totals, all (C,).

    `exog` (C, p) has its typical covariates. `log_means` and `log_variances` (C, G) are those of
    its total at each of the `shifts`; on that scale they are close to straight lines.
    """

    group: Array
    period: Array
    segment: Array
    site: Array
    size: Array
    observed: Array
    predicted: Array
    exog: Array
    shifts: Array
    log_means: Array
    log_variances: Array

    @classmethod
    def of(cls, side: Side, group: Array, segments: int, reach: float) -> Self:
        """Add up the rows, each of which is in a `group` (N,), for shifts of up to `reach`."""
        rows, groups = side.rows, int(group.max()) + 1
        cell, keys = pd.factorize((rows.period * np.intp(segments) + side.segment) * groups + group)
        site, own_group = np.divmod(keys, groups)
        period, segment = np.divmod(site, segments)
        leverage, shifts = side.leverage, np.linspace(-reach, reach, _GRID)
        sums = [np.bincount(cell, leverage * values) for values in side.exog.T]
        means, variances = side.tables(cell, shifts)
        return cls(
            group=own_group,
            period=period,
            segment=segment,
            site=site,
            size=np.bincount(cell, rows.size),
            observed=np.bincount(cell, rows.total),
            predicted=np.bincount(cell, rows.size * side.predicted),
            exog=(np.reshape(sums, (-1, len(keys))) / np.bincount(cell, leverage)).T,
            shifts=shifts,
            log_means=np.log(np.maximum(means, _TINY)),
            log_variances=np.log(np.maximum(variances, _TINY)),
        )

    def moments(self, shifts: Array, cells: slice = slice(None)) -> tuple[Array, Array]:
        """Return the mean and the variance of these cells' totals, at `shifts` (cells, K)."""
        step = self.shifts[1] - self.shifts[0]
        place = ((shifts - self.shifts[0]) / step).clip(0, _GRID - 1 - 1e-9)
        below = place.astype(np.intp)
        place -= below
        below += _GRID * np.arange(len(shifts))[:, None]

        def interpolated(table: Array) -> Array:
            first = table.take(below)
            return np.exp(first + place * (table.take(below + 1) - first))

        return interpolated(self.log_means[cells]), interpolated(self.log_variances[cells])
