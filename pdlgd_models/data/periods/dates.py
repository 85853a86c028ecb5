"""Dates written as text. Whether day or month comes first is proved or asked, never guessed."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

import pandas as pd

from ..._errors import PDLGDError
from ..._notes import phrase
from .zones import local_times

_TIME = r"(?:[ T:]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?)?(?:Z|[+-]\d\d:?\d\d)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d{{1,2}})[-/.](\d{{1,2}}){_TIME}", re.IGNORECASE)
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](\d{{4}}|\d\d){_TIME}", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
YEAR = r"(?P<year>\d{4}|\d\d)"
_NAMED = [
    re.compile(pattern + _TIME, re.IGNORECASE)
    for pattern in (
        rf"(?P<day>\d{{1,2}})\.?[- ]?{MONTH_NAME}[-, ]*{YEAR}",
        rf"{MONTH_NAME} (?P<day>\d{{1,2}}),? {YEAR}",
        rf"{MONTH_NAME}[- ]?{YEAR}(?P<day>)",
    )
]
_CLOCK = re.compile(r"[ T](\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)$")
# Databases write zeros where there is no date, and Excel shows its day 0 as 0 January 1900.
_ZERO_DATE = re.compile(
    rf"(?:0+[-/.]0+[-/.]0+|0?0[-/.]0?1[-/.]1900|0?1/0?0/1900|1900-01-00){_TIME}", re.IGNORECASE
)
WRITTEN_DATES = "written_dates"  # in a table's attrs: by column, one date as its file spelt it
_USUAL_PIVOT = 30  # as in Excel, two-digit years from 30 are in the 1900s
_LAST_PIVOT = 70


def is_zero_date(text: str) -> bool:
    return _ZERO_DATE.fullmatch(text) is not None


def names_a_month(text: str) -> bool:
    return _NAMED[-1].fullmatch(text) is not None


def starts_with_day_or_month(text: str) -> bool:
    """Tell whether a text is a date such as 01/04/2009, whose order may be in doubt."""
    return _YEAR_LAST.fullmatch(text) is not None


def looks_like_date(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_YEAR_FIRST, _YEAR_LAST, *_NAMED))


def parse_dates(texts: Sequence[str], name: str, dayfirst: bool | None) -> dict[str, pd.Timestamp]:
    """Map each of the texts that is written as a date to that date, or to NaT if it is all zeros.

    If `dayfirst` is None, the texts themselves must show whether day or month comes first. `name`
    is the column's, for errors.
    """
    parts: dict[str, tuple[int, int, int]] = {}
    year_last: dict[str, tuple[int, int, int]] = {}
    for text in texts:
        if is_zero_date(text):
            continue
        if match := _YEAR_FIRST.fullmatch(text):
            parts[text] = (int(match[1]), int(match[2]), int(match[3]))
        elif match := _YEAR_LAST.fullmatch(text):
            year_last[text] = (full_year(match[3]), int(match[1]), int(match[2]))
        elif match := next(filter(None, (named.fullmatch(text) for named in _NAMED)), None):
            month = month_number(match["month"])
            parts[text] = (full_year(match["year"]), month, int(match["day"] or 1))
    if year_last and dayfirst is None:
        dayfirst = _day_comes_first(year_last, name)
    for text, (year, first, second) in year_last.items():
        parts[text] = (year, second, first) if dayfirst else (year, first, second)
    short = [text for text in parts if has_short_year(text)]
    pivot = century_pivot(parts[text][0] for text in short)
    for text in short:
        year, month, day = parts[text]
        parts[text] = (in_century(year, pivot), month, day)
    dates = {text: _date(text, name, *part) for text, part in parts.items()}
    return _on_their_days(dates, name) | dict.fromkeys(filter(is_zero_date, texts), pd.NaT)


def _on_their_days(dates: dict[str, pd.Timestamp], name: str) -> dict[str, pd.Timestamp]:
    """Move the dates to the days that their times stand for, if all have times on the hour."""
    stamps = []
    for text, date in dates.items():
        clock = _CLOCK.search(text)
        if clock is None or clock[1][3:5] not in ("00", "30", "59"):
            return dates
        try:
            stamps.append(pd.Timestamp(f"{date.date()}T{clock[1]}"))
        except ValueError:  # no time of day, or a year that pandas cannot give one
            return dates
    days = (stamp.normalize() for stamp in local_times(stamps, name))
    return dict(zip(dates, days, strict=True))


def month_number(name: str) -> int:
    return _MONTHS.index(name.casefold()) + 1


def full_year(digits: str) -> int:
    """Return the year that two or four digits stand for, where no other date shows the century."""
    return int(digits) if len(digits) == 4 else in_century(int(digits), _USUAL_PIVOT)


def has_short_year(text: str) -> bool:
    """Tell whether a date or a period is written with no year of four digits."""
    return re.search(r"\d{4}", text.partition(":")[0]) is None


def in_century(year: int, pivot: int) -> int:
    """Return the year with the same last two digits: in the 1900s if those are `pivot` or more."""
    return year % 100 + (1900 if year % 100 >= pivot else 2000)


def century_pivot(years: Iterable[int]) -> int:
    """Return the first of a column's two-digit years that is in the 1900s.

    The century turns at the widest gap between the years, so that maturities from 25 to 49 all stay
    in the 2000s. It turns at 30 if that is as wide as any, or if no year is below 30.
    """
    seen = sorted({year % 100 for year in years})
    early = [year for year in seen if year < _USUAL_PIVOT]
    if not early:
        return _USUAL_PIVOT
    ladder = [early[-1], *seen[len(early) :], early[0] + 100]
    gaps = {below: above - below for below, above in pairwise(ladder) if below < _LAST_PIVOT}
    return max(_USUAL_PIVOT, max(gaps, key=gaps.__getitem__) + 1)


def _day_comes_first(dates: dict[str, tuple[int, int, int]], name: str) -> bool:
    """Decide the order from dates given as (year, first number, second number), or raise."""
    firsts = {first for _, first, _ in dates.values()}
    seconds = {second for _, _, second in dates.values()}
    if max(firsts) > 12 or max(seconds) > 12:
        return max(firsts) > 12
    # Periods labelled by their first day: 1 Jan, 1 Apr, 1 Jul, 1 Oct, never 1, 4, 7 and 10 Jan.
    for days, months, day_first in ((firsts, seconds, True), (seconds, firsts, False)):
        if days == {1} and months in ({1, 4, 7, 10}, set(range(1, 13))):
            return day_first
    unclear = [text for text, (_, first, second) in dates.items() if first != second]
    if unclear:
        raise PDLGDError(
            f"In {name!r}, {unclear[0]!r} may have the day or the month first. Say which with "
            + phrase("dayfirst=True", "--dayfirst")
            + " or "
            + phrase("dayfirst=False", "--monthfirst")
            + phrase(" when reading the file", "")
            + "."
        )
    return True


def _date(text: str, name: str, year: int, month: int, day: int) -> pd.Timestamp:
    try:
        return pd.Timestamp(year, month, day)
    except ValueError:
        raise PDLGDError(
            f"In {name!r}, {text!r} is not a date, or not in the order of the others. Correct it."
        ) from None
