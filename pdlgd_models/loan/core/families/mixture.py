"""The LGD's distribution as a mixture over the workout time t, and its mean.

The index gains slope * log t, and the chances of the ends may depend on t too. Where t is not
known, the mean LGD is averaged over its distribution. A few Chebyshev points in log t stand for the
many times that were seen, and each is a `Component`.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....numerics import Array
from ....numerics.interpolation import Grid
from ..workouts import WorkoutDistribution, WorkoutTimes
from .base import LgdFamily
from .total_loss import TotalLoss

_TOLERANCE = 1e-10
_PROBIT_STRIP = 2.5  # Phi has no zero this near to the real line


class Component(NamedTuple):
    """One term of a mean LGD: `weights` times the family's mean at the index plus `shift`.

    There is a weight for each loan, or a single one for them all.
    """

    family: LgdFamily
    shift: float
    weights: Array


def time_components(
    family: LgdFamily, slope: float, workouts: WorkoutDistribution, seen: WorkoutTimes
) -> Iterator[Component]:
    """Yield the components for an index that gains `slope` times the log of the workout's time,
    given what is `seen` of it.
    """
    steepness, timing = max(abs(slope) / family.smoothness, 1e-6), family.timing
    if timing is None or timing.shares is None:
        steepness += 0 if timing is None else timing.steepness
        for log_time, weights in workouts.rule(seen, np.pi / steepness):
            yield Component(family.at_time(log_time), slope * log_time, weights)
        return

    # Constant masses enter the mean linearly. So they can go into the weights, where even a steep
    # dependence on the time needs no further points.
    def total_losses(log_time: Array) -> Array:
        return timing.chances(*family.shares, log_time)[1]

    def between(log_time: Array) -> Array:
        return 1 - np.add(*timing.chances(*family.shares, log_time))

    yield Component(TotalLoss(), 0.0, workouts.mean(seen, total_losses))
    body = replace(family, values={name: family.values[name] for name in family.shape})
    for log_time, weights in workouts.rule(seen, np.pi / steepness, between):
        yield Component(body, slope * log_time, weights)


def mean_curves(components: Iterable[Component], eta: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each component's weights, and its mean LGD at the evenly spaced indexes `eta`.

    Most components are one family at several shifts, and a family's mean is costly. So it is
    computed once, on a grid that reaches as far as any shift does, and interpolated.
    """
    from scipy.interpolate import CubicSpline

    components, step = list(components), eta[1] - eta[0]
    extra = math.ceil(max(abs(component.shift) for component in components) / step)
    beyond = step * np.arange(1, extra + 1)
    wider = np.concatenate([eta[0] - beyond[::-1], eta, eta[-1] + beyond])
    curves = {}
    for family, shift, weights in components:
        if shift == 0:
            yield weights, family.mean(eta)
            continue
        if id(family) not in curves:
            curves[id(family)] = CubicSpline(wider, family.mean(wider))
        yield weights, curves[id(family)](eta + shift)


def mixed_mean(
    components: Iterable[Component],
    location: Array,
    spread: float,
    threshold: Array,
    correlation: float,
    smoothness: float,
) -> Array:
    """Return the mean LGD (N,) over the components. The other arguments are those of
    `LgdFamily.mean`.

    In a large book the means are taken on a grid of locations and thresholds, and interpolated.
    """
    threshold = threshold if correlation else np.zeros(len(location))
    known, total = np.isfinite(location + threshold), np.zeros(len(location))
    table = LoanTable.of(smoothness, location[known], threshold[known], _TOLERANCE)
    shared = []  # on the grid, the components that all loans weigh alike
    for family, shift, weights in components:
        if table is None:
            weights = np.broadcast_to(weights, total.shape)
            rows = known & (weights != 0)
            means = family.mean(location[rows] + shift, spread, threshold[rows], correlation)
            total[rows] += weights[rows] * means
        elif len(weights) == 1:
            shared.append(weights * table.means(family, shift, spread, correlation))
        else:
            means = table.interpolated(table.means(family, shift, spread, correlation))
            total[known] += weights[known] * means
    if table and shared:
        total[known] += table.interpolated(np.sum(shared, axis=0))
    return np.where(known, total.clip(0, 1), np.nan)


class LoanTable:
    """A Chebyshev grid over a book's locations and thresholds, whose `points` are those two."""

    def __init__(self, grids: list[Grid], values: list[Array]) -> None:
        self.points = np.meshgrid(*(grid.points[0] for grid in grids), indexing="ij")
        self._bases = [grid.basis(x[None]) for grid, x in zip(grids, values, strict=True)]

    @classmethod
    def of(
        cls, smoothness: float, location: Array, threshold: Array, tolerance: float
    ) -> "LoanTable | None":
        """Return the grid, or None unless it is far smaller than the book."""
        grids, most = [], len(location) // 4
        for x, strip in ((location, np.pi * smoothness), (threshold, _PROBIT_STRIP)):
            grid = most and Grid.over(x.min()[None], x.max()[None], strip, tolerance, most)
            if not grid:
                return None
            grids.append(grid)
            most //= grid.points.size
        return cls(grids, [location, threshold])

    def means(self, family: LgdFamily, shift: float, spread: float, correlation: float) -> Array:
        """Return one component's mean LGD at the grid's points."""
        location, threshold = self.points
        return family.mean(location.ravel() + shift, spread, threshold.ravel(), correlation)

    def interpolated(self, means: Array) -> Array:
        """Carry values from the grid's points to the loans."""
        across, down = self._bases
        return down.multiply(across @ means.reshape(self.points[0].shape)).sum(axis=1)
