"""Chebyshev interpolation of smooth functions, each on an interval of its own."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from . import Array


@cache
def _rule(order: int) -> tuple[Array, Array]:
    """Points on (-1, 1), and the map from Chebyshev's polynomials to Lagrange's."""
    points = chebpts1(order)
    return points, np.linalg.inv(chebvander(points, order - 1))


def _order(width: float, strip: float, tolerance: float) -> int:
    """The error falls by Bernstein's factor with each further point."""
    return math.ceil(-math.log(tolerance) / math.asinh(2 * strip / width))


def chebyshev_terms(x: Array, strip: float, tolerance: float) -> tuple[Array, Array, Array]:
    """One series over the range of `x`, for functions as in `Grid.over`.

    Gives its points; the matrix from values there to coefficients; and each term at each x.
    """
    low, width = x.min(), max(np.ptp(x), 1e-6 * strip)
    points, inverse = _rule(_order(width, strip, tolerance))
    terms = chebvander(2 * (x - low) / width - 1, len(points) - 1).T
    return low + width * (points + 1) / 2, inverse, terms


@dataclass(frozen=True)
class Grid:
    """Each interval is cut into `pieces`, and each piece holds `order` points."""

    low: Array
    width: Array
    pieces: int
    order: int

    @classmethod
    def over(
        cls, low: Array, high: Array, strip: float, tolerance: float, most: int
    ) -> Self | None:
        """For functions that are analytic within `strip` of the real line, to a relative error.

        None if that takes `most` points or more.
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
        """A row for each interval."""
        unit = (np.arange(self.pieces)[:, None] + (_rule(self.order)[0] + 1) / 2) / self.pieces
        return self.low[:, None] + self.width[:, None] * unit.ravel()

    def covers(self, x: Array) -> Array:
        """For each interval, whether it holds its row of `x`."""
        return (x.min(axis=1) >= self.low) & (x.max(axis=1) <= self.low + self.width)

    def basis(self, x: Array) -> Any:
        """The sparse matrix that takes values at `points` to values at `x`, both flattened."""
        from scipy.sparse import csr_array

        place = ((x - self.low[:, None]) / self.width[:, None]).clip(0, 1) * self.pieces
        piece = np.minimum(place.astype(np.int32), self.pieces - 1)
        weights = chebvander(2 * (place - piece).ravel() - 1, self.order - 1) @ _rule(self.order)[1]
        piece += self.pieces * np.arange(len(x), dtype=np.int32)[:, None]
        columns = self.order * piece.reshape(-1, 1) + np.arange(self.order, dtype=np.int32)
        starts = np.arange(0, weights.size + 1, self.order)
        shape = x.size, len(x) * self.pieces * self.order
        return csr_array((weights.ravel(), columns.ravel(), starts), shape=shape)
