"""Checks of the columns of dates."""

from collections.abc import Iterator

import numpy as np

from ..._errors import counted, listing
from ..._notes import Note, option
from ...numerics import Array
from ..description import DataDescription

_YEAR = np.timedelta64(365, "D")
_FAR, _FAR_IF_SHARED = 10 * _YEAR, 4 * _YEAR
_SHARED = 5  # rows
_LEAST_DAYS = 8  # with fewer distinct ones, none is far from "the others"
_STRAYS = 0.05  # the largest share of the rows that several far dates can hold


def placeholder_dates(data: DataDescription) -> Iterator[Note]:
    """Warn of dates such as 1900-01-01 that were read as empty. The year 9999 always means none."""
    for column in data.dates:
        doubtful = {text: n for text, n in column.placeholders.items() if text[:5] != "9999-"}
        if doubtful:
            yield Note.warning(
                f"{column.name!r} is {listing(doubtful, 3)} in "
                f"{counted(sum(doubtful.values()), 'row')}, which is taken as a placeholder and "
                "read as empty.",
                "If it stands for a date that is not known, find that date.",
            )


def far_dates(data: DataDescription) -> Iterator[Note]:
    """Warn of dates that lie years before or after all the others, in any column."""
    if not data.dates:
        return
    days, place = np.unique(np.concatenate([own.days for own in data.dates]), return_inverse=True)
    rows = np.bincount(place, np.concatenate([own.rows for own in data.dates]))
    if len(days) < _LEAST_DAYS:
        return
    for order, side in ((1, "before"), (-1, "after")):
        count = _strays(days[::order], rows[::order])
        for column in data.dates if count else ():
            if (far := np.isin(column.days, days[::order][:count])).any():
                commonest = column.days[far][column.rows[far].argmax()]
                years = abs(commonest - days[::order][count]) / _YEAR
                yield Note.warning(
                    f"{column.name!r} is {listing(np.unique(column.days[far]), 2)} in "
                    f"{counted(column.rows[far].sum(), 'row')}, {years:.0f} years {side} the other "
                    "dates. That looks like a placeholder, or a year in the wrong century.",
                    "If so, give those rows their true dates, with years of four digits.",
                )


def _strays(days: Array, rows: Array) -> int:
    """Count the first days that a long gap cuts off. `days` run inwards from one end."""
    gaps = np.abs(np.diff(days))
    few = np.cumsum(rows)[:-1] <= _STRAYS * rows.sum()
    cuts_off = few & (gaps > _FAR)
    cuts_off[0] |= rows[0] >= _SHARED and gaps[0] > max(_FAR_IF_SHARED, 8 * np.median(gaps))
    return int(np.flatnonzero(cuts_off)[-1]) + 1 if cuts_off.any() else 0


def doubtful_epoch(data: DataDescription) -> Iterator[Note]:
    """Warn of numeric dates that may count from 1960, as in SAS, or from 1970, as in R."""
    columns = [column for column in data.dates if column.doubtful_epoch and len(column.days)]
    if not columns:
        return
    first = min(column.days.min() for column in columns)
    last = max(column.days.max() for column in columns)
    remedy: str = "Convert them to dates."
    if data.tape is not None:
        remedy = (
            "To decide it, give the last day observed as " + option("until") + ", or give dates."
        )
    names = listing([repr(column.name) for column in columns])
    yield Note.warning(
        f"The numbers in {names} are counted from {columns[0].doubtful_epoch}, which gives "
        f"{first} to {last}. SAS and Stata count from 1960, and R and Unix from 1970, so these "
        "dates may be wrong by ten years.",
        remedy,
    )
