"""Many probit cells replaced by a few, with the same likelihood at every shift.

A period's defaults, and its survivors, are put in bins by their index. Within a bin, log Phi is its
polynomial through a few Chebyshev points, to about 1e-11. So each cell can hand its weight, and its
weight times its covariates, to those points in the shares of Lagrange's formula. Sums over the
points then equal those over the cells. Some of the shares are negative.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from pandas import factorize

from ....numerics import Array
from ....numerics.grouped import blocks, bounds_of
from ....numerics.interpolation import chebyshev_rule
from ..panel import Cells

_ORDER = 10  # points to a bin, which is one probit wide
_FEWEST = 300  # cells to a period, below which pooling cannot pay
_WIDEST = 1e6  # bins from the lowest index to the highest
_BLOCK = 32_768


@dataclass(frozen=True)
class PooledCells:
    """The `points` that stand for some cells, with their `index`. A point's covariates are the
    weighted mean of those that it was handed.

    For each cell, `first` is the first point of its bin, and `place` is its index within the bin,
    from -1 to 1.
    """

    points: Cells
    index: Array
    weight: Array | None
    first: Array
    place: Array

    @classmethod
    def of(cls, cells: Cells, index: Array, period: Array) -> Self | None:
        """Pool cells that have this `index` and `period` (N,), or return None if it cannot pay."""
        periods = len(cells.bounds) - 1
        if len(index) < _FEWEST * periods or not np.ptp(index) < _WIDEST:
            return None
        lowest, width = index.min(), int(np.ptp(index)) + 1
        part, whole = np.modf(index - lowest)
        group = 2 * period.astype(np.int64) + (cells.sign > 0)
        own_bin, bins = factorize(group * width + whole.astype(np.int64), sort=True)
        if 2 * _ORDER * len(bins) > len(index):
            return None
        first, place = (_ORDER * own_bin).astype(np.int32), 2 * part - 1

        size = _ORDER * len(bins)
        moments = np.zeros((size, cells.exog.shape[1] + 1))
        for rows, terms in _chebyshev_terms(first, place, size):
            columns = np.ones((rows.stop - rows.start, moments.shape[1]))
            columns[:, :-1] = cells.exog[rows]
            if cells.weight is not None:
                columns *= cells.weight[rows, None]
            moments += terms.T @ columns
        nodes, inverse = chebyshev_rule(_ORDER)
        handed = (inverse.T @ moments.reshape(len(bins), _ORDER, -1)).reshape(size, -1)
        weight = np.where(handed[:, -1] == 0, 1e-100, handed[:, -1])

        group, whole = np.divmod(bins, width)
        points = Cells(
            exog=handed[:, :-1] / weight[:, None],
            sign=np.repeat(2.0 * (group % 2) - 1, _ORDER),
            weight=weight,
            bounds=_ORDER * bounds_of(group // 2, periods),
        )
        point_index = lowest + whole[:, None] + (nodes + 1) / 2
        return cls(points, point_index.ravel(), cells.weight, first, place)

    def shared_out(self, values: Array) -> Array:
        """Take a smooth function of the index, times the weight, from the points to the cells."""
        _, inverse = chebyshev_rule(_ORDER)
        series = ((values / self.points.weight).reshape(-1, _ORDER) @ inverse.T).ravel()
        pieces = _chebyshev_terms(self.first, self.place, len(series))
        result = np.concatenate([terms @ series for _, terms in pieces])
        return result if self.weight is None else result * self.weight


def _chebyshev_terms(first: Array, place: Array, size: int) -> Iterator[tuple[slice, Any]]:
    """Yield blocks of n cells, each with a sparse matrix (n, `size`) of Chebyshev's polynomials at
    their places, in the columns of their bins.
    """
    from scipy.sparse import csr_array

    for rows in blocks(len(first), _BLOCK):
        terms = chebvander(place[rows], _ORDER - 1)
        columns = first[rows, None] + np.arange(_ORDER, dtype=np.int32)
        starts = np.arange(0, terms.size + 1, _ORDER, dtype=np.int32)
        yield rows, csr_array((terms.ravel(), columns.ravel(), starts), shape=(len(terms), size))
