"""A family's mean LGD, averaged over shifts of its index."""

from collections.abc import Iterable

import numpy as np

from ...numerics import Array
from ...numerics.interpolation import Grid
from .base import LgdFamily

_TOLERANCE = 1e-10
_PROBIT_STRIP = 2.5  # Phi has no zero this near to the real line


def mixed_mean(
    family: LgdFamily,
    location: Array,
    shifts: Iterable[tuple[float, Array]],
    spread: float,
    threshold: Array,
    tie: float,
) -> Array:
    """The sum over (shift, weights) of the weights times ``family.mean(location + shift, ...)``.

    In a large book the means are taken on a grid of locations and thresholds, and interpolated.
    """
    threshold = threshold if tie else np.zeros(len(location))
    known, total = np.isfinite(location + threshold), np.zeros(len(location))
    table = _Table.of(family, location[known], threshold[known])
    for shift, weights in shifts:
        if table:
            total[known] += weights[known] * table.mean(shift, spread, tie)
        else:
            rows = known & (weights != 0)
            means = family.mean(location[rows] + shift, spread, threshold[rows], tie)
            total[rows] += weights[rows] * means
    return np.where(known, total.clip(0, 1), np.nan)


class _Table:
    def __init__(self, family: LgdFamily, grids: list[Grid], values: list[Array]) -> None:
        self._family = family
        self._points = np.meshgrid(*(grid.points[0] for grid in grids), indexing="ij")
        self._bases = [grid.basis(x[None]) for grid, x in zip(grids, values, strict=True)]

    @classmethod
    def of(cls, family: LgdFamily, location: Array, threshold: Array) -> "_Table | None":
        """None unless the grid is far smaller than the book."""
        grids, most = [], len(location) // 4
        for x, strip in ((location, np.pi * family.smoothness), (threshold, _PROBIT_STRIP)):
            grid = most and Grid.over(x.min()[None], x.max()[None], strip, _TOLERANCE, most)
            if not grid:
                return None
            grids.append(grid)
            most //= grid.points.size
        return cls(family, grids, [location, threshold])

    def mean(self, shift: float, spread: float, tie: float) -> Array:
        (location, threshold), (across, down) = self._points, self._bases
        means = self._family.mean(location.ravel() + shift, spread, threshold.ravel(), tie)
        return down.multiply(across @ means.reshape(location.shape)).sum(axis=1)
