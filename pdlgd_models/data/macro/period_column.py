"""Which column of a macro table holds its periods.

A table often has several that could: a year, a quarter, and the day on which a value was published.
"""

import re
from collections.abc import Hashable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, attempt
from ..columns import (
    column,
    folded,
    has_column,
    is_unnamed,
    match_name,
    sounds_like_publication,
    words_of,
)
from ..description import Rival
from ..periods.calendar import Calendar, are_off_period
from ..periods.dates import MONTH_NAME, month_number
from ..periods.numeric_labels import Dated, dated
from ..periods.reading import row_ticks
from ..periods.text_labels import labels_of

_PERIOD_NAMES = re.compile(
    r"(observation |time |reference )?(period|date)|time|month|quarter|qtr|year|yyyy(mm|q|qq)?"
)
_PART = re.compile(r"(?P<letter>q|qtr|quarter|m)? ?(?P<number>\d\d?)")
_PART_COLUMNS = {"month": "M", "quarter": "Q", "qtr": "Q", "q": "Q", "period": None}


class _Claim(IntEnum):
    """Why a column may hold the periods. Of those that tell as many rows apart, the first wins."""

    NAMED_BY_THE_USER = 0
    INDEX = 1
    NAMED_DATE = 2
    NAMES_PERIODS = 3  # as 2009Q1 does, or by its header
    # These two are last resorts, however many rows they tell apart.
    OTHER_DATES = 4
    PUBLICATION = 5


class _Candidate(NamedTuple):
    values: pd.Series
    claim: _Claim

    @property
    def tier(self) -> int:
        """0 for a good claim, and above for a last resort. Only those of one tier are rivals."""
        return 0 if self.claim < _Claim.OTHER_DATES else self.claim


def sounds_like_periods(name: Hashable) -> bool:
    return _PERIOD_NAMES.fullmatch(words_of(name)) is not None


def periods_of(table: pd.DataFrame, time: Hashable, source: str) -> pd.Series:
    """Return the table's periods. `time` is the model's column of them, and may be None."""
    return _ranked(table, time, source)[0].values


def columns_behind(periods: pd.Series) -> list[Hashable]:
    """Name the columns that the result of `periods_of` came from: one, or a year and its part."""
    return [periods.name, *str(periods.name).split(" and ")]


def rival_of(table: pd.DataFrame, time: Hashable, source: str, months: int) -> Rival | None:
    """Return a column with as good a claim that puts some row in another period of `months`."""
    best, *others = _ranked(table, time, source)
    equals = [other for other in others if other.tier == best.tier]
    if not equals:
        return None
    chosen = attempt(row_ticks, best.values, months)
    for other in equals:
        ticks = attempt(row_ticks, other.values, months)
        if isinstance(ticks, str) or isinstance(chosen, str):
            continue
        differ = (ticks != chosen) & (ticks >= 0) & (chosen >= 0)
        if differ.any() and other.values.nunique() > 1:
            row = int(differ.argmax())
            return Rival(str(other.values.name), other.values.iloc[row], best.values.iloc[row])
    return None


def _ranked(table: pd.DataFrame, time: Hashable, source: str) -> list[_Candidate]:
    found = sorted(
        _candidates(table, time), key=lambda one: (one.tier, -one.values.nunique(), one.claim)
    )
    if not found:
        name = "period" if time is None else time
        raise PDLGDError(
            source + f" needs its periods in a column named {name!r}, or as its index."
        )
    return found


def _candidates(table: pd.DataFrame, time: Hashable) -> Iterator[_Candidate]:
    if (combined := _year_and_part(table)) is not None:
        yield _Candidate(combined, _Claim.NAMES_PERIODS)
    if has_column(table, time):
        yield _Candidate(column(table, time), _Claim.NAMED_BY_THE_USER)
    index = table.index
    numbered = pd.api.types.is_integer_dtype(index) and index.name in (None, "row")
    if not numbered or (index.name is None and index.min() >= 1800):
        values = index.to_series(name=index.name or "period")
        yield _Candidate(values, _claim(values, _dates_in(values), _Claim.INDEX))
    for name, values in table.items():
        # In a file that is read by period, the first column has them if no other does.
        leads = time is None and name == table.columns[0]
        named = sounds_like_periods(name) or (leads and is_unnamed(name))
        may_be = named or leads or is_unnamed(name) or values.dtype.kind not in "iufb"
        if name == match_name(time, table.columns) or not may_be:
            continue
        when = _dates_in(values)
        if when is None and (not named or combined is not None):
            continue
        claim = _Claim.OTHER_DATES
        if folded(name) == "date":
            claim = _Claim.NAMED_DATE
        elif named or is_unnamed(name) or (when is not None and when.months):
            claim = _Claim.NAMES_PERIODS
        yield _Candidate(values, _claim(values, when, claim))


def _claim(values: pd.Series, when: Dated | None, otherwise: _Claim) -> _Claim:
    """Return `otherwise`, unless the column's name or its days are those of publication."""
    off_period = when is not None and not when.months and are_off_period(when.days)
    return _Claim.PUBLICATION if off_period or sounds_like_publication(values.name) else otherwise


def _dates_in(values: pd.Series) -> Dated | None:
    """Return a column's distinct cells as dates, or None if they are not all dates."""
    try:
        labels = labels_of(list(values.dropna().unique()), str(values.name))
    except TypeError:  # cells such as lists
        return None
    except PDLGDError:  # dates that are ambiguous, which matters only if the column is chosen
        return Dated(np.array([], "M8[D]"), 0)
    known = list({label for label in labels if label is not None})
    calendar = Calendar.of(known) if known else None
    return dated(known, counts=True) if calendar is not None and calendar.ordered else None


def _year_and_part(table: pd.DataFrame) -> pd.Series | None:
    """Join a column of years with one of quarters or months, such as 1 to 4, Q1 or Jan."""
    for name, letter in _PART_COLUMNS.items():
        if not (has_column(table, "year") and has_column(table, name)):
            continue
        years, cells = column(table, "year"), column(table, name)
        labels: list[str | None] = []
        year, last = np.nan, 0
        for own, cell in zip(pd.to_numeric(years, errors="coerce"), cells, strict=True):
            if pd.isna(cell):
                labels.append(None)
                continue
            part = part_of_year(cell, letter)
            # A year that is written once holds for as long as its parts go on rising.
            if pd.notna(own) or part is None or part.number <= last:
                year = own
            if part is None or part.letter is None or not 1800 <= year <= 2200:
                break
            labels.append(f"{year:.0f}{part.letter}{part.number}")
            last = part.number
        if len(labels) == len(table) and any(labels):
            return pd.Series(labels, table.index, object, f"{years.name} and {cells.name}")
    return None


class Part(NamedTuple):
    """A part of a year: its `letter`, Q or M, is None if nothing says which."""

    letter: str | None
    number: int


def part_of_year(cell: object, letter: str | None = None) -> Part | None:
    """Read Q1, M01, Jan or a bare number, which has the given `letter`. Anything else
    gives None.
    """
    if match := re.fullmatch(MONTH_NAME, folded(cell)):
        return Part("M", month_number(match["month"]))
    if match := _PART.fullmatch(folded(cell)):
        part = Part(match["letter"][0].upper() if match["letter"] else letter, int(match["number"]))
        return part if 1 <= part.number <= (4 if part.letter == "Q" else 12) else None
    return None
