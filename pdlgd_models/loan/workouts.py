"""How long workouts take.

Long ones lose more, and recent defaults have closed only their short ones. So the LGD's index has
a term in the log of the time, and where the time is not known it is averaged over its law.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..numerics import Array
from ..numerics.interpolation import Grid

TIME_TERM = "log_workout_time"
_TOLERANCE = 1e-8


class WorkoutTimes(NamedTuple):
    """Each workout's time, which for an open one is the time so far. Unknown is open at 0."""

    time: Array
    is_open: Array

    @classmethod
    def unknown(cls, count: int) -> Self:
        return cls(np.zeros(count), np.ones(count, dtype=bool))

    def take(self, rows: Array | slice) -> Self:
        return type(self)(self.time[rows], self.is_open[rows])


def kaplan_meier(time: Array, ended: Array, weights: Array) -> tuple[Array, Array]:
    """The times at which something ended, and the share that lasts beyond each."""
    from statsmodels.duration.survfunc import SurvfuncRight

    with np.errstate(all="ignore"):  # its standard errors, which are not used
        curve = SurvfuncRight(time, ended, freq_weights=weights)
    return curve.surv_times, curve.surv_prob


@dataclass(frozen=True)
class WorkoutLaw:
    """Rising times and their probabilities. Of the last, `beyond` is for workouts longer still."""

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

    def pending(self, seen: WorkoutTimes) -> Array:
        """Where the final time is still to come. One open past the longest time ends at once."""
        return seen.is_open & (seen.time < self.times[-1])

    def draw(self, rng: np.random.Generator, seen: WorkoutTimes) -> Array:
        """Final times, each beyond the time so far."""
        final, rows = seen.time.copy(), self.pending(seen)
        left = self._tails[self._next(final[rows])] * rng.random(rows.sum())
        final[rows] = self.times[np.searchsorted(-self._tails, -left) - 1]
        return final

    def rule(self, elapsed: Array, slope: float, strip: float) -> Iterator[tuple[float, Array]]:
        """Values of slope log(time), each with its weight for workouts open for `elapsed`.

        A few Chebyshev points stand for the many times, in the mean of any function that is
        analytic within `strip` of the real line.
        """
        from scipy.sparse import eye_array

        offsets, start = slope * np.log(self.times)[None], self._next(elapsed)
        grid = Grid.over(offsets.min(1), offsets.max(1), strip, _TOLERANCE, offsets.size)
        points, basis = (
            (grid.points, grid.basis(offsets)) if grid else (offsets, eye_array(offsets.size))
        )
        basis = basis.tocsc()
        for place, point in enumerate(points[0].tolist()):
            shares = basis[:, [place]].toarray()[:, 0] * self.chances
            yield point, _tail_sums(shares)[start] / self._tails[start]

    @cached_property
    def _tails(self) -> Array:
        return _tail_sums(self.chances)

    def _next(self, elapsed: Array) -> Array:
        return np.searchsorted(self.times, elapsed, "right")


def _tail_sums(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]
