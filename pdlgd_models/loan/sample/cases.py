"""The workouts of the defaults, open and closed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError
from ..._notes import option
from ...data.columns import is_missing, require
from ...data.workout_columns import WorkoutColumns, durations, open_flags
from ...numerics import Array
from ..core.workouts import WorkoutTimes


def check_options(time: object, is_open: object) -> None:
    if time is None and is_open is not None:
        raise PDLGDError(
            option("workout_open")
            + " needs "
            + option("workout_time")
            + ". Leaving open cases out with no regard to their time would understate the LGD."
        )


@dataclass(frozen=True)
class Cases:
    """The workout of every row of the LGD table. The time is NaN if missing, or not a default's."""

    columns: WorkoutColumns
    times: WorkoutTimes

    @classmethod
    def read(cls, times: pd.Series, flags: pd.Series | None, defaults: Array) -> Self:
        """Read the `times` and the open `flags` of the rows that the mask `defaults` marks."""
        time = np.full(len(times), np.nan)
        is_open = np.zeros(len(times), dtype=bool)
        time[defaults] = durations(times[defaults])
        if flags is not None:
            remedy = "Mark each default as open, 1, or closed, 0."
            require(~(defaults & is_missing(flags)), flags, "is missing", remedy)
            is_open[defaults] = open_flags(flags[defaults])
            remedy = "Give it the time from default to the last day observed."
            require(~(is_open & np.isnan(time)), times, "is missing for an open workout", remedy)
            if is_open.sum() == defaults.sum():
                raise PDLGDError(f"{flags.name!r} marks every workout as open. 0 is a closed one.")
        finished = time[~is_open & (time > 0)]
        if not len(finished):
            raise PDLGDError(f"No closed workout has a time above 0 in {times.name!r}.")
        instant = float(finished.min()) / 2  # stands for a time of 0, which has no log
        flag_name = None if flags is None else str(flags.name)
        columns = WorkoutColumns(
            str(times.name), flag_name, instant, in_days=times.dtype.kind == "m"
        )
        return cls(columns, WorkoutTimes(np.where(time == 0, instant, time), is_open))

    @property
    def untimed(self) -> Array:
        return np.isnan(self.times.time)


@dataclass(frozen=True)
class WorkoutSide:
    """The cases that have a time, open or closed, from which its distribution is estimated.

    `period`, `weight`, `record` and `exog` have a row for each case. `record` is its position among
    the PD side's rows, if both sides come from one table. `exog` holds the LGD covariates of the
    open cases, and is NaN otherwise. `lgd_times` has the time of each usable LGD.
    """

    rows: Array  # a mask of the cases in their table
    columns: WorkoutColumns
    times: WorkoutTimes
    period: Array
    weight: Array | None
    record: Array | None
    exog: Array
    lgd_times: Array
