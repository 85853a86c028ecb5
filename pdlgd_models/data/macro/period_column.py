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
    by_cell,
    column,
    folded,
    has_column,
    is_unnamed,
    match_name,
    sounds_like_publication,
    words_of,
)
from ..description import Rival
from ..periods.calendar import Calendar
from ..periods.dates import MONTH_NAME, month_number
from ..periods.numeric_labels import Dated, dated
from ..periods.reading import row_ticks
from ..periods.text_labels import labels_of

_PERIOD_NAMES = re.compile(
    r"(observation |time |reference )?(period|date)|time|month|quarter|qtr|year|yyyy(mm|q|qq)?"
)
_PARTS = {"month": 1, "quarter": 3, "qtr": 3, "q": 3}  # by their names, the months in each


class _Claim(IntEnum):
    """How good a column's claim is to hold the periods. The best comes first."""

    NAMED_BY_THE_USER = 0
    NAMES_PERIODS = 1  # as 2009Q1 does
    INDEX = 2
    NAMED_LIKE_PERIODS = 3
    OTHER_DATES = 4
    PUBLICATION = 5

    @property
    def tier(self) -> int:
        """Claims of one tier are rivals, among which the finest periods win."""
        return max(self, _Claim.NAMED_LIKE_PERIODS)


class _Candidate(NamedTuple):
    values: pd.Series
    claim: _Claim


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
    chosen = attempt(row_ticks, best.values, months)
    for other in others:
        ticks = attempt(row_ticks, other.values, months)
        if other.claim.tier != best.claim.tier or isinstance(ticks, str) or isinstance(chosen, str):
            continue
        differ = (ticks != chosen) & (ticks >= 0) & (chosen >= 0)
        if differ.any() and other.values.nunique() > 1:
            row = int(differ.argmax())
            return Rival(str(other.values.name), other.values.iloc[row], best.values.iloc[row])
    return None


def _ranked(table: pd.DataFrame, time: Hashable, source: str) -> list[_Candidate]:
    found = sorted(
        _candidates(table, time), key=lambda one: (one.claim.tier, -one.values.nunique(), one.claim)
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
        if name == match_name(time, table.columns):
            continue
        named = sounds_like_periods(name)
        if named or is_unnamed(name) or values.dtype.kind not in "iufb":
            when = _dates_in(values)
            claim = _Claim.NAMED_LIKE_PERIODS if named or is_unnamed(name) else _Claim.OTHER_DATES
            # In a file that is read by period, a first column with no name holds the periods.
            leads = time is None and is_unnamed(name) and name == table.columns[0]
            if when is not None or ((named or leads) and combined is None):
                yield _Candidate(values, _claim(values, when, claim))


def _claim(values: pd.Series, when: Dated | None, otherwise: _Claim) -> _Claim:
    if sounds_like_publication(values.name):
        return _Claim.PUBLICATION
    return _Claim.NAMES_PERIODS if when is not None and when.months else otherwise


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
    if not has_column(table, "year"):
        return None
    years = pd.to_numeric(column(table, "year"), errors="coerce")
    for name, months in _PARTS.items():
        if not has_column(table, name):
            continue
        parts = column(table, name)
        number = by_cell(parts, _part_number, np.nan, float)
        # A year may stand only beside its first quarter or month.
        year = years.groupby((~(np.diff(number, prepend=np.inf) > 0)).cumsum()).ffill().to_numpy()
        given = parts.notna().to_numpy()
        valid = (number >= 1) & (number <= 12 // months) & (year >= 1800) & (year <= 2200)
        if given.any() and valid[given].all():
            letter = "Q" if months == 3 else "M"
            labels = [
                f"{own:.0f}{letter}{part:.0f}" if known else None
                for own, part, known in zip(year, number, given, strict=True)
            ]
            return pd.Series(labels, table.index, object, f"{years.name} and {parts.name}")
    return None


def _part_number(cell: object) -> float:
    if match := re.fullmatch(r"(?:q|m|qtr|quarter)? ?(\d\d?)", folded(cell)):
        return int(match[1])
    match = re.fullmatch(MONTH_NAME, folded(cell))
    return month_number(match["month"]) if match else np.nan
