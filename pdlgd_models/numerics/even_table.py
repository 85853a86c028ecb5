"""A smooth function of one or two variables, tabulated so that it is quick to look up.

Its values on a coarse, even grid are carried to a much finer one by a quintic spline. That is a
matrix product along each axis. The fine grid is then interpolated linearly.
"""

from functools import lru_cache

import numpy as np

from . import Array

_REFINEMENT = {1: 64, 2: 8}  # by the number of variables


class EvenTable:
    """The function that has these `values` on an even grid from -`reach` to `reach` on each axis.

    Beyond the grid it is constant.
    """

    def __init__(self, values: Array, reach: float) -> None:
        fine = _refining(len(values), _REFINEMENT[values.ndim]) @ values
        if values.ndim == 2:
            fine = fine @ _refining(values.shape[1], _REFINEMENT[2]).T
        self._values, self._reach = fine, reach

    def __call__(self, x: Array, y: Array | None = None) -> Array:
        """Return the function at x, or at x and y, elementwise."""
        values = self._values
        row, down = self._cell(x, len(values))
        if y is None:
            return _between(values, row, down)
        column, across = self._cell(y, values.shape[1])
        corner = row * values.shape[1] + column
        upper = _between(values, corner, across)
        return upper + down * (_between(values, corner + values.shape[1], across) - upper)

    def _cell(self, x: Array, size: int) -> tuple[Array, Array]:
        """Return the fine grid's last point before each x, and the share of a step beyond that."""
        place = np.clip((x / self._reach + 1) * ((size - 1) / 2), 0, size - 1 - 1e-9)
        before = place.astype(np.intp)
        return before, place - before


def _between(values: Array, place: Array, share: Array) -> Array:
    """Interpolate from each `place` in the flattened values towards the next."""
    first = values.take(place)
    return first + share * (values.take(place + 1) - first)


@lru_cache(maxsize=8)
def _refining(size: int, times: int) -> Array:
    """Return the matrix from values at so many even points to values at `times` as many steps."""
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(np.arange(size), np.eye(size), k=5)
    return spline(np.linspace(0, size - 1, times * (size - 1) + 1))
