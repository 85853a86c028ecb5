"""The columns that say how long each workout took, and whether it is still open."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from .._errors import PDLGDError
from ..numerics import Array
from .columns import FLAGS, by_cell, column, folded, has_column, is_missing, numbers, require

_STATES = FLAGS | {"1": 1, "0": 0, "open": 1, "closed": 0}


def durations(values: pd.Series) -> Array:
    """NaN where missing. A difference of dates is in days."""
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
    """True for 1, Yes or 'open'. A missing cell is not open."""
    states = by_cell(values, lambda cell: _STATES.get(folded(cell), -1), 0, int)
    remedy = "Write 1, Yes or open; and 0, No or closed."
    require((states >= 0) | is_missing(values), values, "is neither open nor closed", remedy)
    return states > 0


@dataclass(frozen=True)
class WorkoutColumns:
    """Their names, and the time that a 0 stands for."""

    time: str
    is_open: str | None
    instant: float

    @property
    def names(self) -> list[str]:
        return [self.time] if self.is_open is None else [self.time, self.is_open]

    def read(self, data: pd.DataFrame) -> tuple[Array, Array]:
        """Each row's time so far, and whether more is to come: 0 and True where it has no time."""
        time, is_open = np.full(len(data), np.nan), np.zeros(len(data), dtype=bool)
        if has_column(data, self.time):
            time = durations(column(data, self.time))
            if has_column(data, self.is_open):
                is_open = open_flags(column(data, self.is_open))
        return np.nan_to_num(np.where(time == 0, self.instant, time)), is_open | np.isnan(time)
