"""The columns that say how long each workout took, and whether it is still open."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from .._errors import PDLGDError, warn
from ..numerics import Array
from .columns import (
    FLAGS,
    by_cell,
    column,
    folded,
    has_column,
    is_missing,
    numbers,
    require,
    rows_of,
)
from .outliers import range_alerts

_STATES = FLAGS | {"1": 1, "0": 0, "open": 1, "closed": 0}
_FAR_SHORTER = 30  # times in months are this much smaller than the same times in days


def durations(values: pd.Series) -> Array:
    """Return workout times as floats, NaN where missing. A difference of dates is in days."""
    if types.is_datetime64_any_dtype(values.dtype):
        raise PDLGDError(
            f"{values.name!r} holds dates. Give the time from default to the end of the workout, "
            "or for an open one, to the last day observed."
        )
    if values.dtype.kind == "m":
        values = values.dt.total_seconds() / 86400
    time = numbers(values)
    require(~(time < 0), values, "is negative", "Give the time since default, or leave it empty.")
    return time


def open_flags(values: pd.Series) -> Array:
    """Return a mask of the workouts marked 1, Yes or 'open'. An empty cell is closed."""
    states = by_cell(values, lambda cell: _STATES.get(folded(cell), -1), 0, int)
    remedy = "Write 1, Yes or open; and 0, No or closed."
    require((states >= 0) | is_missing(values), values, "is neither open nor closed", remedy)
    return states > 0


def _letters(name: object) -> str:
    return "".join(filter(str.isalnum, folded(name)))


@dataclass(frozen=True)
class WorkoutColumns:
    """How a fit reads workouts from a table.

    `time` and `is_open` name the columns. A time of 0 has no log, so it is replaced by `instant`.
    `in_days` is true if the times are known to be days.
    """

    time: str
    is_open: str | None
    instant: float
    in_days: bool = False

    @property
    def names(self) -> list[str]:
        return [self.time] if self.is_open is None else [self.time, self.is_open]

    def are_in(self, data: pd.DataFrame) -> bool:
        """Return whether a table has the times, and warn if they seem to be under another name."""
        if has_column(data, self.time):
            return True
        for label in data.columns:
            if _letters(label) == _letters(self.time):
                warn(
                    f"The fit reads workout times from {self.time!r}, so the column {label!r} is "
                    "not read. Give the workout columns the names that they had in the fit."
                )
        return False

    def read(
        self, data: pd.DataFrame, survived: Array, median: float, longest: float
    ) -> tuple[Array, Array]:
        """Return each row's workout time so far, and whether its workout is still open.

        A row with no time gets 0 and True: all of its workout is still to come. This is the one
        rule for every table that a fit is given. `survived` marks the rows that the table shows not
        to have defaulted. `median` and `longest` are the fitted workouts' times, against which the
        unit is checked.
        """
        time = self._times(data, survived)
        is_open = np.zeros(len(data), dtype=bool)
        self._check_unit(pd.Series(np.where(time > 0, time, np.nan), data.index), median, longest)
        if has_column(data, self.is_open):
            is_open = self._flags(column(data, self.is_open), time)
        elif self.is_open is not None and len(np.unique(time[~np.isnan(time)])) > 1:
            # One time for every row is a question of "what if", and no record of workouts.
            warn(
                f"There is no column {self.is_open!r}, so every workout with a time is taken as "
                "closed. If some are open, their LGDs are too low: add that column."
            )
        return np.nan_to_num(np.where(time == 0, self.instant, time)), is_open | np.isnan(time)

    def _times(self, data: pd.DataFrame, survived: Array) -> Array:
        time = durations(column(data, self.time))
        advice = "For a loan that has not defaulted, leave it empty."
        if (filler := (time == 0) & survived).any():
            warn(
                f"{self.time!r} is 0 in {rows_of(data, filler, show=False)}, with no default, and "
                f"is not read there. {advice}"
            )
            time = np.where(filler, np.nan, time)
        elif np.sum(time == 0) > len(time) / 2:
            warn(
                f"{self.time!r} is 0 in {rows_of(data, time == 0, show=False)}, read as a workout "
                f"that took no time. {advice}"
            )
        return time

    def _check_unit(self, times: pd.Series, median: float, longest: float) -> None:
        for alert in range_alerts({self.time: (0.0, longest)}, times.to_frame(self.time), "lgd"):
            warn(alert)
        if times.max() < median / _FAR_SHORTER:
            warn(
                f"{self.time!r} is at most {times.max():.4g}, but the fitted workouts typically "
                f"took {median:.4g}. Check its unit; differences of dates are in days."
            )

    def _flags(self, flags: pd.Series, time: Array) -> Array:
        is_open = open_flags(flags)
        if (unmarked := is_missing(flags) & ~np.isnan(time)).any():
            warn(
                f"{flags.name!r} is missing in {rows_of(flags, unmarked, show=False)}, so those "
                "workouts are taken as closed. Mark each as open, 1, or closed, 0."
            )
        if (untimed := is_open & np.isnan(time)).any():
            warn(
                f"{self.time!r} is missing for an open workout in "
                f"{rows_of(flags, untimed, show=False)}, which is taken as just begun. Give it the "
                "time from default to the last day observed."
            )
        return is_open
