"""Quintic Hermite splines of T smooth functions, each about a centre of its own.

Between two knots the spline matches the function's value, slope and curvature at both. Its error is
h^6 / 46,080 times the sixth derivative, for knots that are h apart. The knots are evenly spaced in
asinh of the distance from the centre: 0.11 apart there, and wider further out. Beyond the last
knot the spline goes on as a parabola that never curves upwards.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from . import Array

_SCALE, _STEP, _EACH_SIDE = 0.5, 0.22, 17
KNOTS = _SCALE * np.sinh(_STEP * np.arange(-_EACH_SIDE, _EACH_SIDE + 1))  # out to 10.5
_ORIGINS = np.append(KNOTS[0], KNOTS)  # of each piece; the first and the last are the parabolas


@dataclass(frozen=True)
class Splines:
    """`centre` is (T,), and `powers` (6, T, pieces) has each piece's polynomial coefficients."""

    centre: Array
    powers: Array

    @classmethod
    def through(cls, centre: Array, value: Array, slope: Array, curvature: Array) -> Self:
        """Build the splines from the functions at ``centre[:, None] + KNOTS``, each (T, knots)."""
        powers = np.zeros((6, len(centre), len(_ORIGINS)))
        powers[:3, :, 1:] = value, slope, curvature / 2
        powers[:3, :, 0] = powers[:3, :, 1]
        powers[2][:, [0, -1]] = np.minimum(powers[2][:, [0, -1]], 0)

        # What the parabola from each knot misses at the next, in units of the gap between them.
        gap = np.diff(KNOTS)
        in_value = np.diff(value) - gap * (slope[:, :-1] + gap * curvature[:, :-1] / 2)
        in_slope = gap * (np.diff(slope) - gap * curvature[:, :-1])
        in_curvature = gap**2 * np.diff(curvature)
        powers[3, :, 1:-1] = (10 * in_value - 4 * in_slope + in_curvature / 2) / gap**3
        powers[4, :, 1:-1] = (-15 * in_value + 7 * in_slope - in_curvature) / gap**4
        powers[5, :, 1:-1] = (6 * in_value - 3 * in_slope + in_curvature / 2) / gap**5
        return cls(centre, powers)

    def __call__(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the value, the slope and the curvature at `x` (T, ...), in its shape."""
        distance = x.reshape(len(x), -1) - self.centre[:, None]
        place = np.arcsinh(distance / _SCALE) / _STEP + (_EACH_SIDE + 1)
        piece = np.fmin(np.fmax(place, 0), len(KNOTS)).astype(np.intp)  # these also take a NaN
        offset = distance - _ORIGINS.take(piece)
        piece += len(_ORIGINS) * np.arange(len(x))[:, None]
        *lower, fourth, fifth = self.powers.reshape(6, -1).take(piece, axis=1)

        # Horner's rule, carried through two derivatives.
        value, slope, half_curvature = fifth * offset + fourth, fifth, np.zeros_like(offset)
        for coefficient in reversed(lower):
            for total, term in ((half_curvature, slope), (slope, value), (value, coefficient)):
                total *= offset
                total += term
        return value.reshape(x.shape), slope.reshape(x.shape), 2 * half_curvature.reshape(x.shape)
