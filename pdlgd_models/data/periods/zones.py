"""Which day a time of day stands for.

A date is taken as its own zone's clock shows it. But a date that was stored as a midnight, and then
shown in another zone, can fall on the day before: 1 April in Berlin is 31 March 22:00 in UTC, and
so in the wrong quarter. Such a column is recognised because all its times are one zone's midnight.
"""

from collections.abc import Sequence

import pandas as pd

from ..._errors import warn

_EUROPEAN_MIDNIGHTS = {22, 23, 0}  # in UTC, in summer and in winter
_EARLIEST_MIDNIGHT = 10  # in UTC, that of the zone furthest east
_PLAIN_DATES = "If that is wrong, convert the column to its own time zone, or to plain dates."


def local_times(stamps: Sequence[pd.Timestamp], name: str) -> list[pd.Timestamp]:
    """Return a column's timestamps with no zone, each on the day that it stands for.

    It warns if that moves one to another month, or if the column leaves the month in doubt.
    """
    clocks = [stamp.tz_localize(None) if stamp.tzinfo else stamp for stamp in stamps]
    if all(map(_is_midnight, clocks)):
        return clocks
    days = _midnights(stamps)
    if days is None:
        if _may_be_in_another_month(stamps):
            warn(
                f"{name!r} holds times such as {stamps[0]}, taken as {clocks[0].date()}. In "
                f"another time zone they fall in another month. {_PLAIN_DATES}"
            )
        return clocks
    for stamp, day in zip(stamps, days, strict=True):
        if stamp.month != day.month:
            warn(
                f"{name!r} holds times such as {stamp}, which is midnight in another time zone, "
                f"and is taken as {day.date()}. {_PLAIN_DATES}"
            )
            break
    return days


def _is_midnight(stamp: pd.Timestamp) -> bool:
    return not (stamp.hour or stamp.minute or stamp.second)


def _midnights(stamps: Sequence[pd.Timestamp]) -> list[pd.Timestamp] | None:
    """Return the days that begin at these instants, if all are UTC's midnights or Europe's."""
    if any(stamp.tzinfo is None or stamp.second for stamp in stamps):
        return None
    in_utc = [stamp.tz_convert("UTC").tz_localize(None) for stamp in stamps]
    if all(map(_is_midnight, in_utc)):
        return in_utc
    if all(
        not (stamp.utcoffset() or stamp.minute) and stamp.hour in _EUROPEAN_MIDNIGHTS
        for stamp in stamps
    ):
        return [stamp.ceil("D") for stamp in in_utc]
    return None


def _may_be_in_another_month(stamps: Sequence[pd.Timestamp]) -> bool:
    """Tell whether all may be a month's first instant further east, or its last further west.

    They could as well be the times at which a system closed its books, so they are not moved.
    """
    hours = {stamp.hour for stamp in stamps}
    summer_time = max(hours) - min(hours) == 1

    def starts_a_month(stamp: pd.Timestamp) -> bool:
        late = stamp.hour >= (_EARLIEST_MIDNIGHT if stamp.tzinfo or summer_time else 22)
        return stamp.is_month_end and late and stamp.minute in (0, 30) and not stamp.second

    def ends_a_month(stamp: pd.Timestamp) -> bool:
        return stamp.is_month_start and stamp.hour < 12 and stamp.minute == 59

    return all(map(starts_a_month, stamps)) or all(map(ends_a_month, stamps))
