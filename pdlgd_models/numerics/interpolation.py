"""Chebyshev interpolation of smooth functions, each on an interval of its own.

If a function is analytic within some `strip` around the real line, the error falls by a known
factor with each further point (Trefethen, 2013, chapter 8). So the number of points follows from
the strip and the tolerance, and is not found by trial.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from . import Array


@cache
def chebyshev_rule(order: int) -> tuple[Array, Array]:
    """Return the points on (-1, 1), and the matrix from values there to Chebyshev's
    coefficients.
    """
    points = chebpts1(order)
    return points, np.linalg.inv(chebvander(points, order - 1))


def _order(width: float, strip: float, tolerance: float) -> int:
    """Return the number of points that an interval of this width needs."""
    return math.ceil(-math.log(tolerance) / math.asinh(2 * strip / width))


def chebyshev_terms(x: Array, strip: float, tolerance: float) -> tuple[Array, Array, Array]:
    """One series over the range of `x`, for functions as in `Grid.over`.

    Gives its points; the matrix from values there to coefficients; and each term at each x.
    """
    low, width = x.min(), max(np.ptp(x), 1e-6 * strip)
    points, inverse = chebyshev_rule(_order(width, strip, tolerance))
    terms = chebvander(2 * (x - low) / width - 1, len(points) - 1).T
    return low + width * (points + 1) / 2, inverse, terms


@dataclass(frozen=True)
class Grid:
    """Points on T intervals, each from `low` to `low + width`. An interval is cut into `pieces`,
    and each piece holds `order` points.
    """

    low: Array
    width: Array
    pieces: int
    order: int

    @classmethod
    def over(
        cls, low: Array, high: Array, strip: float, tolerance: float, most: int
    ) -> Self | None:
        """Return a grid with this relative error on the intervals from `low` (T,) to `high` (T,).

        The functions must be analytic within `strip` of the real line. Return None if that takes
        `most` points or more, so that evaluating them directly is cheaper.
        """
        width = np.maximum(high - low, 1e-3 * strip)
        span = float(width.max()) / strip
        if not span < most:
            return None
        pieces = math.ceil(span)
        order = _order(span / pieces, 1.0, tolerance)
        return cls(low, width, pieces, order) if pieces * order < most else None

    @property
    def points(self) -> Array:
        """The points (T, pieces * order)."""
        unit = (
            np.arange(self.pieces)[:, None] + (chebyshev_rule(self.order)[0] + 1) / 2
        ) / self.pieces
        return self.low[:, None] + self.width[:, None] * unit.ravel()

    def covers(self, x: Array) -> Array:
        """Return for each interval whether it holds its row of `x` (T, M)."""
        return (x.min(axis=1) >= self.low) & (x.max(axis=1) <= self.low + self.width)

    def basis(self, x: Array) -> Any:
        """Return the sparse matrix that takes values at `points` to values at `x` (T, M), both
        flattened.
        """
        from scipy.sparse import csr_array

        place = ((x - self.low[:, None]) / self.width[:, None]).clip(0, 1) * self.pieces
        piece = np.minimum(place.astype(np.int32), self.pieces - 1)
        weights = (
            chebvander(2 * (place - piece).ravel() - 1, self.order - 1)
            @ chebyshev_rule(self.order)[1]
        )
        piece += self.pieces * np.arange(len(x), dtype=np.int32)[:, None]
        columns = self.order * piece.reshape(-1, 1) + np.arange(self.order, dtype=np.int32)
        starts = np.arange(0, weights.size + 1, self.order)
        shape = x.size, len(x) * self.pieces * self.order
        return csr_array((weights.ravel(), columns.ravel(), starts), shape=shape)
