"""Other data's periods, placed on a fit's calendar.

Time is counted in the fit's periods: the last fitted one is 0, and the next one is 1.
"""

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing
from ..._notes import option
from ...numerics import Array
from .calendar import Calendar, horizon, kind_of
from .numeric_labels import dated
from .reading import read_periods, ticks_of


def fitted_times(calendar: Calendar) -> Array:
    """Return the time (T,) of each fitted period."""
    if calendar.months:
        return calendar.ticks - calendar.ticks[-1]
    return calendar.places - calendar.places[-1]


def times_on(calendar: Calendar, labels: pd.Index, name: str) -> Array:
    """Return the time of each of these distinct `labels`, which come from the column `name`.

    They must be periods of the calendar's own length. Where that has no order, a label that it
    lacks simply counts as later.
    """
    if not calendar.ordered:
        place = calendar.labels.get_indexer(labels)
        return np.where(place >= 0, fitted_times(calendar)[place], np.cumsum(place < 0))
    if calendar.months:
        times = _dated_times(calendar, labels, name)
    else:
        times = _counted_times(calendar, labels)
    if times is None:
        length = f", each {horizon(calendar.per_year)}" if calendar.per_year else ""
        raise PDLGDError(
            f"{name!r} holds {listing(labels, 3)}, which are not periods like the fit's: "
            f"{listing(calendar.labels[-3:])}{length}. Label them in the same way, or if they are "
            "dates, fit with " + option("freq") + "."
        )
    return times


def _dated_times(calendar: Calendar, labels: pd.Index, name: str) -> Array | None:
    when = dated(labels.tolist(), calendar.reading)
    of_other_kind = kind_of(labels.tolist()[0]) != kind_of(calendar.labels.tolist()[0])
    if when is None or when.months > calendar.months:
        return None
    ticks, _ = ticks_of(labels.tolist(), calendar.months, name, calendar.reading)
    if len(set(ticks.tolist())) < len(ticks) or (
        of_other_kind and 0 < when.months < calendar.months
    ):
        return None
    return ticks - calendar.ticks[-1]


def _counted_times(calendar: Calendar, labels: pd.Index) -> Array | None:
    found = read_periods([calendar.labels.to_series(), labels.to_series()])
    fitted, others = found.places
    times, between = np.divmod(others - fitted[-1], np.gcd.reduce(np.diff(fitted)))
    return times if found.calendar.ordered and not between.any() else None
