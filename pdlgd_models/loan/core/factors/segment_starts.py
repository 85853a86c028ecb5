"""Values of the segments' factors' parameters to start a search from. All are full vectors.

Shapes: T periods and S segments. Sites (T S,) have the segments of one period side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....numerics import Array
from ..parameters import Layout
from .persistence import shock_correlation
from .starts import ResidualShifts

_INSIDE = 0.02  # how far within its range a share or a loading starts


@dataclass(frozen=True)
class SegmentStarts:
    """Starts for a search in which `held`, a full vector, is NaN where a parameter is free."""

    layout: Layout
    held: Array

    def by_moments(
        self, sides: Sequence[ResidualShifts | None], seen: Sequence[Array], steps: Array
    ) -> Array:
        """Return a first start, with 0 for all but the factors. `seen` marks each side's sites.

        The covariance of two segments' shifts in one period is that of the common pair, and the
        rest of a site's own is that of its own pair.
        """
        layout, values = self.layout, np.zeros(len(self.layout))
        standardized = []
        for side, (shifts, has_rows) in enumerate(zip(sides, seen, strict=True)):
            if shifts is None:
                continue
            weights = (has_rows / (1 + shifts.noise / shifts.sd**2)).reshape(len(steps), -1)
            own = shifts.shift.reshape(weights.shape) / shifts.sd, weights
            standardized.append(own)
            values[layout["b1" if side else "w"]] = shifts.sd / (
                1 if side else np.hypot(1, shifts.sd)
            )
            values[layout["shares"]][side] = np.clip(_between_segments(own, own), 0.1, 0.9)
            values[layout["phi"]][side : side + 1] = _persistence(*own, steps)

        if len(standardized) == 2:
            (f, f_weights), (g, g_weights) = standardized
            shares, common = values[layout["shares"]], _between_segments(*standardized)
            own_part = _mean_product(f * g, f_weights * g_weights) - common
            correlations = np.array([common, own_part]) / np.sqrt(
                [shares.prod(), (1 - shares).prod()]
            )
            values[layout["rho"]] = correlations.clip(-0.7, 0.7)
            values[layout["rho"]] /= shock_correlation(1, values[layout["phi"]])
        return values

    def inside(self, values: Array) -> Array:
        """Move the free shares and loadings off their edges, where the search would have no slope
        to follow.
        """
        layout, moved = self.layout, values.copy()
        loadings = layout.positions("w", "b1")
        moved[layout["shares"]] = values[layout["shares"]].clip(_INSIDE, 1 - _INSIDE)
        moved[loadings] = np.where(values[loadings] == 0, _INSIDE, values[loadings])
        return self._with_held(moved)

    def others(self, found: Array) -> list[Array]:
        """Return further starts, given the first peak that was `found`.

        They have the LGD's factor mostly common and mostly not, since the data say least of that.
        """
        layout, starts = self.layout, []
        if not np.isnan(self.held[layout["shares"]][1]):
            return []
        for share in (0.15, 0.85):
            start = self.inside(found)
            start[layout["shares"]] = start[layout["shares"]][0].clip(0.1, 0.9), share
            start[layout["rho"]] = 0
            starts.append(self._with_held(start))
        return starts

    def _with_held(self, start: Array) -> Array:
        return np.where(np.isnan(self.held), start, self.held)


def _between_segments(one: tuple[Array, Array], other: tuple[Array, Array]) -> float:
    """Return the weighted mean product of two sides' shifts, over the pairs of different segments
    in one period. Each argument has the shifts (T, S) and their weights.
    """

    def over_pairs(first: Array, second: Array) -> float:
        return float(first.sum(axis=1) @ second.sum(axis=1) - (first * second).sum())

    total = over_pairs(one[0] * one[1], other[0] * other[1])
    return total / (over_pairs(one[1], other[1]) + 1)


def _mean_product(products: Array, weights: Array) -> float:
    return float((products * weights).sum() / (weights.sum() + 1))


def _persistence(shifts: Array, weights: Array, steps: Array) -> float:
    """Return the lag-one autocorrelation of standardised shifts (T, S), shrunk towards 0."""
    weights = weights[1:] * weights[:-1] * (steps[1:, None] == 1)
    return float(np.clip(_mean_product(shifts[1:] * shifts[:-1], weights), -0.5, 0.85))
