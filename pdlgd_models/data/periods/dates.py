"""Dates written as text. Whether day or month comes first is proved or asked, never guessed."""

import re
from collections.abc import Sequence

import pandas as pd

from ..._errors import PDLGDError
from ..._notes import phrase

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


def looks_like_date(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_YEAR_FIRST, _YEAR_LAST, *_NAMED))


def parse_dates(texts: Sequence[str], name: str, dayfirst: bool | None) -> dict[str, pd.Timestamp]:
    """Map each of the texts that is written as a date to that date.

    If `dayfirst` is None, the texts themselves must show whether day or month comes first. `name`
    is the column's, for errors.
    """
    parts: dict[str, tuple[int, int, int]] = {}
    year_last: dict[str, tuple[int, int, int]] = {}
    for text in texts:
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
    return {text: _date(text, name, *part) for text, part in parts.items()}


def month_number(name: str) -> int:
    return _MONTHS.index(name.casefold()) + 1


def full_year(digits: str) -> int:
    """Return the year that two or four digits stand for. As in Excel, 30 to 99 are the 1900s."""
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 30 else 2000)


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
