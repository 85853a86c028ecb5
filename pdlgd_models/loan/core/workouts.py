"""How long workouts take.

Long ones lose more, and recent defaults have closed only their short ones. So the LGD's index has a
term in the log of the time, and where the time is not known it is averaged over its distribution.
That is Kaplan and Meier's (1958) estimate, with the open cases as censored.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...numerics import Array
from ...numerics.interpolation import Grid

TIME_TERM = "log_workout_time"
_TOLERANCE = 1e-9


class WorkoutTimes(NamedTuple):
    """Each of N workouts' time, which for an open one is the time so far. One of which nothing is
    known is open at 0.
    """

    time: Array
    is_open: Array

    @classmethod
    def unknown(cls, count: int) -> Self:
        return cls(np.zeros(count), np.ones(count, dtype=bool))

    def take(self, rows: Array | slice) -> Self:
        return type(self)(self.time[rows], self.is_open[rows])


def kaplan_meier(time: Array, ended: Array, weights: Array) -> tuple[Array, Array]:
    """Return the times at which something ended, and the estimated share that lasts beyond each."""
    from statsmodels.duration.survfunc import SurvfuncRight

    with np.errstate(all="ignore"):  # its standard errors, which are not used
        curve = SurvfuncRight(time, ended, freq_weights=weights)
    return curve.surv_times, curve.surv_prob


@dataclass(frozen=True)
class WorkoutDistribution:
    """Rising `times` and their probabilities. The last includes the share `beyond` that lasts
    longer than any time seen.
    """

    times: Array
    chances: Array
    beyond: float

    @classmethod
    def estimate(cls, seen: WorkoutTimes, weights: Array) -> Self:
        times, lasting = kaplan_meier(seen.time, ~seen.is_open, weights)
        beyond = float(lasting[-1]) if lasting[-1] > 1e-12 else 0.0
        if beyond and seen.time.max() > times[-1]:
            times, lasting = np.append(times, seen.time.max()), np.append(lasting, 0)
        return cls(times, -np.diff(lasting[:-1], prepend=1, append=0), beyond)

    @property
    def median(self) -> float:
        return float(self.times[np.searchsorted(np.cumsum(self.chances), 0.5)])

    def pending(self, seen: WorkoutTimes) -> Array:
        """Mark the workouts whose final time is still to come. One that is open past the longest
        time ends at once.
        """
        return seen.is_open & (seen.time < self.times[-1])

    def draw(self, rng: np.random.Generator, seen: WorkoutTimes) -> Array:
        """Draw the final times (N,), each beyond its time so far."""
        final, rows = seen.time.copy(), self.pending(seen)
        left = self._tails[self._next(final[rows])] * rng.random(rows.sum())
        final[rows] = self.times[np.searchsorted(-self._tails, -left) - 1]
        return final

    def reweighted(self, factors: Array) -> Self:
        """Return the distribution with each time's chance multiplied by its factor, and the total
        brought back to 1.
        """
        chances = np.maximum(self.chances * factors, 1e-300)
        return replace(self, chances=chances / chances.sum())

    def mean(self, seen: WorkoutTimes, function: Callable[[Array], Array]) -> Array:
        """Return for each workout the mean of a function of the log of its final time."""
        means, pending = np.zeros(len(seen.time)), self.pending(seen)
        means[~pending] = function(np.log(seen.time[~pending]))
        means[pending] = self._mean_beyond(
            function(np.log(self.times)), self._next(seen.time[pending])
        )
        return means

    def rule(
        self, seen: WorkoutTimes, strip: float, factor: Callable[[Array], Array] = np.ones_like
    ) -> Iterator[tuple[float, Array]]:
        """Yield a quadrature rule in the log time: each point, with a weight (N,) for every
        workout.

        The weighted sum of a function at the points is the mean of `factor` times that function. A
        few Chebyshev points stand for the many times, so the function must be analytic within
        `strip` of the real line, but `factor` may be anything.
        """
        from scipy.sparse import eye_array

        pending = self.pending(seen)
        known, place = np.unique(seen.time[~pending], return_inverse=True)
        start, count = self._next(seen.time[pending]), len(self.times) if pending.any() else 0
        logs = np.log(np.append(self.times[:count], known))[None]
        if not logs.size:
            return
        grid = Grid.over(logs.min(1), logs.max(1), strip, _TOLERANCE, logs.size)
        points, basis = (grid.points, grid.basis(logs)) if grid else (logs, eye_array(logs.size))
        basis, factors = basis.tocsc(), factor(logs[0])
        for column, point in enumerate(points[0].tolist()):
            values, weights = basis[:, [column]].toarray()[:, 0] * factors, np.zeros(len(pending))
            weights[~pending] = values[count:][place]
            if count:
                weights[pending] = self._mean_beyond(values[:count], start)
            yield point, weights

    def _mean_beyond(self, values: Array, start: Array) -> Array:
        """Return the mean of values at `times`, over the times from each place in `start` on."""
        return _tail_sums(values * self.chances)[start] / self._tails[start]

    @cached_property
    def _tails(self) -> Array:
        return _tail_sums(self.chances)

    def _next(self, elapsed: Array) -> Array:
        return np.searchsorted(self.times, elapsed, "right")


def _tail_sums(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]
