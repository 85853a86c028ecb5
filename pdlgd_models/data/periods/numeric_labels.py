"""The dates that period labels stand for.

A number such as 200903 can be read in several ways. It gets the reading under which the labels
leave the fewest gaps in their calendar.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...numerics import Array
from .text_labels import as_digits, written_span

ONE_DAY, ONE_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
NO_DAY = np.datetime64("NaT", "D")
_SAS_EPOCH, _EXCEL_EPOCH = np.datetime64("1960-01-01"), np.datetime64("1899-12-30")
_LONGEST_COUNT = 400  # more consecutive numbers than this are days


@dataclass(frozen=True)
class Dated:
    """Labels as dates: the first day of each, and the months that one covers (0 for a day)."""

    days: Array
    months: int
    reading: str | None = None  # how numbers were read
    sure: bool = True  # false for fiscal periods, whose days give only order and length
    rival: "Dated | None" = None  # another reading that fits as well


class Spacing(NamedTuple):
    """Labels as ticks, and the months from one tick to the next; 0 if the ticks count days."""

    ticks: Array
    months: int


def _day(year: Array, month: Array | int, day: Array | int = 1, first: int = 1800) -> Array:
    """Return these dates, NaT where there is none. 9999, a database's 'never', is a valid year."""
    valid = (((first <= year) & (year <= 2200)) | (year == 9999)) & (month >= 1) & (month <= 12)
    valid = valid & (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0) & (day >= 1)
    start = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    days = start.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64) * ONE_DAY
    return np.where(valid & (days.astype("M8[M]") == start), days, NO_DAY)


def _counted_from(epoch: Any, days: Array, least: float, most: float) -> Array:
    """Return the dates so many `days` after `epoch`; NaT unless that is from `least` to `most`."""
    valid = (least <= days) & (days <= most)
    return np.where(valid, epoch + np.where(valid, days, 0).astype(np.int64) * ONE_DAY, NO_DAY)


def _decimals(x: Array, scale: int, tolerance: float = 1e-4) -> Array:
    """Return the fractional part of `x` times `scale` where that is whole, and otherwise -1."""
    part = x % 1 * scale
    return np.where(np.abs(part - part.round()) <= tolerance, part.round(), -1)


def _century(two_digits: Array) -> Array:
    return np.where(two_digits < 100, two_digits + np.where(two_digits >= 30, 1900, 2000), 0)


def _quarter(year: Array, quarter: Array, first: int = 1800) -> Array:
    return _day(year, np.where(quarter % 1 == 0, 3 * quarter - 2, 0), first=first)


# The ways to read numbers as dates, in order of preference. Each gives the months that a label
# covers, and a function from the numbers to their first days, NaT where one does not fit.
READINGS: dict[str, tuple[int, Callable[[Array], Array]]] = {
    "YYYY": (12, lambda x: _day(x, 1)),
    "YYYYMM": (1, lambda x: _day(x // 100, x % 100)),
    "YYYY0Q": (3, lambda x: _quarter(x // 100, x % 100)),
    "YYYYMMDD": (0, lambda x: _day(x // 10**4, x // 100 % 100, x % 100)),
    "DDMMYYYY": (0, lambda x: _day(x % 10**4, x // 10**4 % 100, x // 10**6, 1950)),
    "MMDDYYYY": (0, lambda x: _day(x % 10**4, x // 10**6, x // 10**4 % 100, 1950)),
    "YYYY.Q": (3, lambda x: _quarter(x // 1, _decimals(x, 10))),
    "YYYY.MM": (1, lambda x: _day(x // 1, _decimals(x, 100))),
    "decimal years": (1, lambda x: _day(x // 1, _decimals(x, 12, 0.07) + 1)),
    "MM.YYYY": (1, lambda x: _day(_decimals(x, 10**4), x // 1, first=1950)),
    "Q.YYYY": (3, lambda x: _quarter(_decimals(x, 10**4), x // 1, 1950)),
    "Excel day numbers": (0, lambda x: _counted_from(_EXCEL_EPOCH, x, _excel_from(x), 80_000)),
    "SAS day numbers": (0, lambda x: _counted_from(_SAS_EPOCH, x, 3653, 36_525)),
    "SAS datetimes": (0, lambda x: _counted_from(_SAS_EPOCH, x / 86_400, 3653, 36_525)),
    "YYYYQ": (3, lambda x: _quarter(x // 10, x % 10, 1950)),
    "MMYYYY": (1, lambda x: _day(x % 10**4, x // 10**4, first=1950)),
    "QYYYY": (3, lambda x: _quarter(x % 10**4, x // 10**4, 1950)),
    "YYMM": (1, lambda x: _day(_century(x // 100), x % 100)),
    "MMYY": (1, lambda x: _day(_century(x % 100), x // 100)),
}
SAS_COUNTS = ("SAS day numbers", "SAS datetimes")
DAY_COUNTS = ("Excel day numbers", *SAS_COUNTS)
TWO_DIGIT_YEARS = ("YYMM", "MMYY")


def _excel_from(x: Array) -> int:
    """Return the least day number to accept as Excel's.

    A column that is mostly below 30,000, which is 1982 in Excel and 2042 in SAS, is taken as SAS's.
    """
    return 21_916 if np.median(x) >= 30_000 else 30_000


def dated(labels: Sequence[Any], hint: str | None = None, *, counts: bool = False) -> Dated | None:
    """Return the labels as dates, or None unless they are all dates of one kind.

    `hint` is a reading to prefer. With `counts`, numbers may merely count the periods, so a run
    such as 101, 102, 103 is not forced into a reading.
    """
    if not len(labels):
        return None
    if all(isinstance(label, int | float) for label in labels):
        return _of_numbers(np.array(labels, dtype=float), list(READINGS), hint, counts)
    if all(isinstance(label, pd.Timestamp) for label in labels):
        return Dated(np.array([label.date() for label in labels], dtype="M8[D]"), 0)
    if all(isinstance(label, pd.Period) for label in labels):
        if len({label.freqstr for label in labels}) > 1:
            return None
        months = {"Q": 3, "M": 1}.get(labels[0].freqstr[0], 0)
        return Dated(pd.PeriodIndex(labels).start_time.to_numpy().astype("M8[D]"), months)
    if not all(isinstance(label, str) for label in labels):
        return None
    if None not in (digits := [as_digits(label) for label in labels]):
        return _of_numbers(np.array(digits, dtype=float), list(TWO_DIGIT_YEARS), hint, False)
    spans = [span for label in labels if (span := written_span(label))]
    if len(spans) < len(labels) or len({(span.months, span.sure) for span in spans}) > 1:
        return None
    days = np.array([span.first_day for span in spans], "M8[D]")
    return Dated(days, spans[0].months, sure=spans[0].sure)


def _of_numbers(x: Array, names: list[str], hint: str | None, counts: bool) -> Dated | None:
    """Choose among the readings in `names` for the numbers `x`. The rest is as in `dated`."""
    x = x.clip(-1e15, 1e15)
    small = x.max() < 100 and not (x % 1).any()
    if small and not hint and len(names) > len(TWO_DIGIT_YEARS):  # 1, 2, 3 fit no reading
        return None
    if hint in names:
        months, first_days = READINGS[hint]
        if not np.isnat(days := first_days(x)).any():
            return Dated(days, months, hint)
    found = {
        name: Dated(first_days(x), months, name)
        for name, (months, first_days) in READINGS.items()
        if name in names
    }
    found = {name: one for name, one in found.items() if not np.isnat(one.days).any()}
    if "YYYY" in found and not (len(np.unique(x // 100)) > 1 and "YYMM" in found):
        return found["YYYY"]
    if len(np.unique(x // 100)) == 1 and len(names) > len(TWO_DIGIT_YEARS):
        found = {name: one for name, one in found.items() if name not in TWO_DIGIT_YEARS}
    if counts and (x % 1 == 0).all() and len(x) > 1:
        ticks = np.unique(x).astype(np.int64)
        run = np.ptp(ticks) < len(ticks) <= _LONGEST_COUNT
        found = {
            name: one
            for name, one in found.items()
            if not (name in DAY_COUNTS and run)
            and not (
                name in TWO_DIGIT_YEARS
                and _fullness(spacing(one).ticks) <= max(_fullness(ticks), 0.5)
            )
        }
    if not found:
        return None
    fullness = {name: _fullness(spacing(one).ticks) for name, one in found.items()}
    best = [found[name] for name in found if fullness[name] == max(fullness.values())]
    rivals = [one for one in best[1:] if (one.days != best[0].days).any()]
    tied = rivals and best[0].reading not in DAY_COUNTS
    return replace(best[0], rival=rivals[0]) if tied else best[0]


def _fullness(ticks: Array) -> float:
    """Return the share of the steps from the first tick to the last that have a label."""
    gaps = np.diff(np.unique(ticks))
    return len(gaps) * int(np.gcd.reduce(gaps)) / int(gaps.sum()) if len(gaps) else 1.0


def month_of(days: Array) -> Array:
    """Return each day's month, counted from the year 0: ``// 3`` is its quarter, ``// 12`` its
    year.
    """
    return days.astype("M8[M]").astype(np.int64) + 1970 * 12


def spacing(when: Dated) -> Spacing:
    """Find the longest period, of up to a year, that gives each date a tick of its own."""
    options = [month_of(when.days)]
    if not when.months:  # a year end that is booked on 2 January
        options.append(month_of(when.days - 7 * ONE_DAY))
    best = Spacing(when.days.astype(np.int64), 0)
    for month in options:
        gaps = np.diff(np.unique(month))
        step = int(np.gcd.reduce([12, *gaps])) if len(gaps) else when.months
        if len(gaps) + 1 == len(np.unique(when.days)) and step > best.months:
            best = Spacing(month // step, step)
    return best
