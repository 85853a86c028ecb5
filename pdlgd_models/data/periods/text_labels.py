"""Period labels as people write them, each brought to one spelling."""

import datetime
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError
from ..columns import folded
from .dates import (
    MONTH_NAME,
    YEAR,
    century_pivot,
    full_year,
    has_short_year,
    in_century,
    month_number,
    parse_dates,
)
from .zones import local_times

_GAP = r"[-\s/:._,'\u2019]*"
_LONG_YEAR = r"(?P<year>\d{4})"
_MONTH = r"(?P<part>0?[1-9]|1[0-2])"


class YearPart(NamedTuple):
    year: int
    part: int  # the number of a half-year, quarter, month or week


class Span(NamedTuple):
    """The stretch of time that a label names."""

    first_day: datetime.date
    months: int  # 0 for a week
    sure: bool  # false for a fiscal period, which has an order and a length but no known start


def _either_way(letters: str, number: str, year: str = YEAR) -> list[str]:
    """Return patterns for a year and its part in either order, as in 2009Q1, Q1 2009 and 1Q09."""
    before = rf"(?:{letters})\.?\s?0?(?P<part>{number})"
    after = rf"(?P<part>{number})(?:st|nd|rd|th|\.)?\s?(?:{letters})"
    return [
        year + _GAP + before,
        before + _GAP + year,
        after + _GAP + year,
        rf"{year}[-\s/]{after}",
    ]


_QUARTER_WORDS = "q|qtr|quarter|quartal|t|k"
_QUARTERS = [re.compile(pattern) for pattern in _either_way(_QUARTER_WORDS, "[1-4]")]
_HALVES = [re.compile(pattern) for pattern in _either_way("h|hy|half|s", "[12]")]
_FISCAL_QUARTERS = [re.compile(p) for p in _either_way("q", "[1-4]", f"fy{_GAP}{YEAR}")]
_MONTHS = [
    re.compile(pattern)
    for pattern in (
        rf"{_LONG_YEAR}(?:[-/:_ ]|{_GAP}m){_MONTH}",
        rf"m?{_MONTH}(?:[-/:_ ]|m){_LONG_YEAR}",
        rf"{_LONG_YEAR}{_GAP}{MONTH_NAME}",
        rf"{MONTH_NAME}[/_'\u2019,] ?{YEAR}",
    )
]
_NAMED_YEAR = re.compile(rf"(?:[fc]y|ye?|yr|year){_GAP}{YEAR}|(?P<first>\d{{4}}) ?(?:fy|ye)")
_TWO_YEARS = re.compile(rf"(?:fy ?)?{_LONG_YEAR}[-/\u2013](?P<next>\d{{4}}|\d\d)")
_WEEK = re.compile(rf"{_LONG_YEAR}{_GAP}w(?P<part>\d\d?)")
_SHORT_PAIR = re.compile(r"(\d\d?)[-/](\d\d)")
_STEP = re.compile(r"[Qq]\d+")
_DOTTED = re.compile(r"(\d{4})\.([1-9]|1[0-2])")


def labels_of(cells: Sequence[Any], name: str) -> list[Any]:
    """Return the label of each of a column's distinct cells: a number, Period, Timestamp or text.

    An empty cell gets None. The cells are read together, since one can show how the others are
    meant.
    """
    labels = [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in cells]
    texts = [label for label in labels if isinstance(label, str) and label]
    if len(texts) > 1 and all(map(_fiscal_year, texts)):  # 2009-10 is no October here
        return [label or None for label in labels]
    if all(map(_DOTTED.fullmatch, texts)) and any(text.endswith(".10") for text in texts):
        labels = [label.replace(".", "-") if label in texts else label for label in labels]
    if all(map(_STEP.fullmatch, texts)) and any(len(text) < 4 for text in texts):
        return [label if label in texts else _label(label) for label in labels]  # Q99, Q100, Q101
    labels = _quarters_for_months(_in_their_century(_on_their_days(labels, name)), texts)
    texts = [label for label in labels if isinstance(label, str)]
    parsed = parse_dates(texts, name, dayfirst=None) if texts else {}
    dates = {text: None if date is pd.NaT else date for text, date in parsed.items()}
    spelling: dict[str, str] = {}
    return [
        dates.get(label, spelling.setdefault(folded(label), label))
        if isinstance(label, str)
        else label
        for label in labels
    ]


def _on_their_days(cells: list[Any], name: str) -> list[Any]:
    """Return the cells, with each timestamp on the day that it stands for."""
    places = [place for place, cell in enumerate(cells) if isinstance(cell, datetime.datetime)]
    stamps = local_times([pd.Timestamp(cells[place]) for place in places], name)
    moved = dict(zip(places, stamps, strict=True))
    return [moved.get(place, cell) for place, cell in enumerate(cells)]


def _in_their_century(cells: list[Any]) -> list[Any]:
    """Return the cells' labels, with Q4 29 and Q1 30 in one century."""
    labels = [_label(cell) for cell in cells]
    short = [
        place
        for place, cell in enumerate(cells)
        if isinstance(cell, str) and isinstance(labels[place], pd.Period) and has_short_year(cell)
    ]
    pivot = century_pivot(labels[place].year for place in short)
    for place in short:
        period = labels[place]
        labels[place] = pd.Period(
            year=in_century(period.year, pivot), month=period.month, freq="M"
        ).asfreq(period.freq)
    return labels


def _quarters_for_months(labels: list[Any], texts: list[str]) -> list[Any]:
    """Read labels such as 2009/4 and 2010/1 as quarters, if no "month" is above 4."""
    months = [label for label in labels if isinstance(label, pd.Period) and label.freqstr == "M"]
    parts, years = {month.month for month in months}, {month.year for month in months}
    digits = len(texts) == len(months) and not any(char.isalpha() for char in "".join(texts))
    if not (digits and len(years) > 1 and len(parts) > 2 and max(parts) == 4):
        return labels
    return [label and pd.Period(year=label.year, quarter=label.month, freq="Q") for label in labels]


def _label(cell: Any) -> Any:
    if isinstance(cell, pd.Period):
        return cell.year if cell.freqstr.startswith(("Y", "A")) else cell
    if isinstance(cell, datetime.date | np.datetime64):
        return pd.Timestamp(cell)
    if isinstance(cell, Real):
        if not np.isfinite(float(cell)):
            raise PDLGDError("A period is infinite. Correct it or leave it empty.")
        return int(float(cell)) if float(cell).is_integer() else float(cell)
    text = " ".join(str(cell).split())
    if re.fullmatch(r"-?\d+(\.\d+)?", text):
        return _label(float(text))
    if found := _year_and_part(_QUARTERS, text):
        return pd.Period(year=found.year, quarter=found.part, freq="Q")
    if found := _year_and_part(_MONTHS, text):
        return pd.Period(year=found.year, month=found.part, freq="M")
    return text or None


def _year_and_part(patterns: Sequence[re.Pattern[str]], text: str) -> YearPart | None:
    match = next(filter(None, (pattern.fullmatch(text.casefold()) for pattern in patterns)), None)
    # T101 and K12 are more likely steps than the first quarter of 2001 or 2002.
    if match is None or (len(match["year"]) == 2 and re.fullmatch(r"(?i)[tks]\d+", text)):
        return None
    part = match.groupdict().get("part") or month_number(match["month"])
    year = full_year(match["year"])
    return YearPart(year, int(part)) if 1800 <= year <= 2200 else None


def _fiscal_year(text: str) -> int | None:
    """Return the first year of a label such as 2009-10 or FY 2009/2010; None for any other."""
    match = _TWO_YEARS.fullmatch(text.casefold())
    if match and str(int(match["year"]) + 1).endswith(match["next"]):
        return int(match["year"])
    return None


def written_span(text: str) -> Span | None:
    """Read a half-year, a week, or a fiscal or named year or quarter. Any other text gives None."""
    if found := _year_and_part(_HALVES, text):
        return Span(datetime.date(found.year, 6 * found.part - 5, 1), 6, sure=True)
    if found := _year_and_part(_FISCAL_QUARTERS, text):
        return Span(datetime.date(found.year, 3 * found.part - 2, 1), 3, sure=False)
    if (found := _year_and_part([_WEEK], text)) and 1 <= found.part <= 53:
        first = datetime.date.fromisocalendar(found.year, 1, 1)
        return Span(first + datetime.timedelta(weeks=found.part - 1), 0, sure=True)
    year, fiscal = _fiscal_year(text), True
    if match := _NAMED_YEAR.fullmatch(text.casefold()):
        digits, fiscal = match["year"] or match["first"], "fy" in text.casefold()
        year = full_year(digits) if fiscal or len(digits) == 4 else None  # 'year 12' is a count
    if not (year and 1800 <= year <= 2200):
        return None
    return Span(datetime.date(year, 1, 1), 12, sure=not fiscal)


def as_digits(text: str) -> int | None:
    """Return 03/09 as 309, since only the other labels can tell which part is the year."""
    match = _SHORT_PAIR.fullmatch(text)
    return 100 * int(match[1]) + int(match[2]) if match else None
