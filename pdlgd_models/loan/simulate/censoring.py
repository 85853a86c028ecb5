"""Which simulated workouts would still be open when the data end."""

import numpy as np

from ...numerics import Array
from ...numerics.grouped import group_slices
from ..core.workouts import WorkoutTimes, kaplan_meier
from .donors import nearest


class WorkoutCensoring:
    """For how long each period's defaults have been watched. A workout that outlasts that is open.

    Only an open case shows that time, and a closed one was watched for at least as long as it took.
    So each period's distribution of it is Kaplan and Meier's, with the roles reversed. What that
    leaves over is watched to the end. A period with no case is like its nearest neighbour.
    """

    def __init__(self, seen: WorkoutTimes, bounds: Array, weights: Array) -> None:
        self._home = nearest(np.diff(bounds) > 0)
        # A case that closed at some time cannot have been seen open at that very time.
        time = np.where(seen.is_open, seen.time, np.nextafter(seen.time, 0))
        windows, levels = [], []
        for period, rows in group_slices(bounds, len(time)):
            if seen.is_open[rows].any():
                watched, longer = kaplan_meier(time[rows], seen.is_open[rows], weights[rows])
                windows += watched.tolist()
                levels += (period + 1 - longer).tolist()
            windows.append(np.inf)
            levels.append(period + 1)
        self._windows, self._levels = np.array(windows), np.array(levels)

    def observe(self, rng: np.random.Generator, period: Array, final: Array) -> WorkoutTimes:
        """Return what would be seen of workouts in these periods (N,) with these `final` times
        (N,).
        """
        level = self._home[period] + (1 - rng.random(len(period)))
        window = self._windows[np.searchsorted(self._levels, level)]
        return WorkoutTimes(np.minimum(final, window), final > window)
