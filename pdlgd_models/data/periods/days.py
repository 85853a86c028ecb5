"""Columns of dates as days, with placeholders such as 1900-01-01 read as empty cells."""

import datetime
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError
from ...numerics import Array
from ..columns import folded
from .dates import WRITTEN_DATES, is_zero_date, names_a_month
from .numeric_labels import NO_DAY, ONE_DAY, ONE_MONTH
from .reading import dated_parts
from .text_labels import labels_of

# Systems write their day 0, or the earliest that they can hold, where there is no date.
_ORIGINS = np.array(["1800", "1899-12-30", "1900", "1901", "1904", "1960", "1970"], "M8[D]")
_TOO_EARLY, _TOO_LATE = np.datetime64("1800-01-01"), np.datetime64("2099-01-01")
_APART = np.timedelta64(2 * 365, "D")  # an origin this near to other dates is a true date
TEN_YEARS = np.datetime64("1970-01-01") - np.datetime64("1960-01-01")
# The size of a count from 1970 in each unit, for dates from 1980 on.
_UNIX_UNITS = {
    "ms": ("Unix milliseconds", 3.2e11),
    "us": ("Unix microseconds", 3.2e14),
    "ns": ("Unix nanoseconds", 3.2e17),
}


class _Epoch(NamedTuple):
    year: int
    other_reading: str


_EPOCHS = {
    "SAS day numbers": _Epoch(1960, "R day numbers"),
    "SAS datetimes": _Epoch(1960, "Unix seconds"),
    "Unix milliseconds": _Epoch(1970, "Stata milliseconds"),
}


@dataclass(frozen=True)
class Days:
    """One column of dates. Its rows are kept as `codes` into its D distinct cells.

    Attributes
    ----------
    name : str
        The column's.
    cells : list
        The distinct cells as they were given.
    distinct : ndarray (D,)
        The first day of each, and NaT for a placeholder.
    codes : ndarray (N,)
        Each row's position among them, or -1 if it is empty.
    rows : ndarray (D,)
        The number of rows that hold each.
    months : int
        The fewest months that a cell covers. A single day covers 0.
    reading : str or None
        How numbers were read as dates.
    placeholders : dict
        The number of rows that hold each placeholder, by its text.
    """

    name: str
    cells: list[Any]
    distinct: Array
    codes: Array
    rows: Array
    months: int
    reading: str | None
    placeholders: dict[str, int]

    @property
    def first_days(self) -> Array:
        """Each row's first day (N,), and NaT where it has none."""
        return np.append(self.distinct, NO_DAY)[self.codes]

    @property
    def last_days(self) -> Array:
        """Each row's last day (N,): the end of the month, quarter or year if it names one."""
        if not self.months:
            return self.first_days
        after = self.first_days.astype("M8[M]") + self.months * ONE_MONTH
        return after.astype("M8[D]") - ONE_DAY

    @property
    def epoch(self) -> int | None:
        """The year that its numbers were counted from, if the other of 1960 and 1970
        would do too.
        """
        return _EPOCHS[self.reading].year if self.reading in _EPOCHS else None

    def in_other_epoch(self) -> Self:
        """Return counts from 1960 read from 1970 instead, or the other way round."""
        year, other = _EPOCHS[str(self.reading)]
        shift = TEN_YEARS if year == 1960 else -TEN_YEARS
        return replace(self, distinct=self.distinct + shift, reading=other)


def read_days(columns: Sequence[pd.Series]) -> list[Days]:
    """Read columns of dates together, so that one can show how another is written."""
    converted = [_convertible(values) for values in columns]
    factorized = [pd.factorize(values) for values, _ in converted]
    cells = [cell for _, distinct in factorized for cell in distinct]
    owner = np.repeat(np.arange(len(columns)), [len(distinct) for _, distinct in factorized])
    names = [str(values.name) for values in columns]

    coded = np.array([_is_code(cell) for cell in cells], dtype=bool)
    labels = labels_of(
        ["" if code else cell for cell, code in zip(cells, coded, strict=True)], " or ".join(names)
    )
    known = np.flatnonzero([label is not None for label in labels])
    days, months = np.full(len(cells), NO_DAY), np.full(len(cells), 12)
    readings = np.full(len(cells), None)
    for places, when in dated_parts([labels[place] for place in known]):
        own = known[places]
        if when is None or not when.sure or when.rival is not None:
            raise PDLGDError(
                f"{names[owner[own[0]]]!r} holds {labels[own[0]]!r}, which is not a date, or can "
                "be read in two ways. Write dates as 2009-03-31, and leave a cell empty where "
                "there is none."
            )
        days[own], months[own], readings[own] = when.days, when.months, when.reading
    stand_ins = {place: folded(cells[place]) for place in np.flatnonzero(coded).tolist()}
    for place in np.flatnonzero(_are_placeholders(days)).tolist():
        stand_ins[place], days[place] = str(days[place]), NO_DAY

    found = []
    for place, ((codes, distinct), (_, unit)) in enumerate(zip(factorized, converted, strict=True)):
        own, dated = owner == place, (owner == place) & ~np.isnat(days)
        rows = np.bincount(codes + 1, minlength=len(distinct) + 1)[1:]
        placeholders: Counter[str] = Counter()
        for code, cell in enumerate(np.flatnonzero(own).tolist()):
            if cell in stand_ins:
                placeholders[stand_ins[cell]] += int(rows[code])
        found.append(
            Days(
                name=names[place],
                cells=list(distinct),
                distinct=days[own],
                codes=codes.astype(np.int32),
                rows=rows,
                months=1
                if _name_months(columns[place], distinct)
                else int(months[dated].min(initial=12)),
                reading=unit or next(iter(readings[dated]), None),
                placeholders=dict(placeholders),
            )
        )
    return found


def read_day(value: Any, name: str) -> Days:
    """Read the one date that an argument gives. Errors call the argument `name`."""
    try:
        (day,) = read_days([pd.Series([value], name=str(name))])
    except PDLGDError:
        day = None
    if day is None or np.isnat(day.first_days[0]):
        raise PDLGDError(name + f" must be a date, written as 2014-01-31, and not {value!r}.")
    return day


def _convertible(values: pd.Series) -> tuple[pd.Series, str | None]:
    """Return a column with fewer distinct cells, and its reading if it held counts from 1970."""
    reading = None
    if values.dtype.kind in "if" and values.notna().any():
        size = values.max()
        for unit, (words, least) in _UNIX_UNITS.items():
            if least <= size < 30 * least:
                values, reading = pd.to_datetime(values, unit=unit, utc=True), words
    if values.dtype.kind == "M" and isinstance(values.dtype, pd.ArrowDtype):
        import pyarrow

        values = pyarrow.array(values).to_pandas(date_as_object=False).rename(values.name)
    if values.dtype.kind == "M":
        some = values.dropna().head(100).dt
        # Times of day would give every row a label of its own. Those on the hour may be midnights.
        if (some.minute % 30).any() or some.second.any():
            values = values.dt.tz_localize(None).dt.normalize()
    return values, reading


def _name_months(values: pd.Series, cells: Sequence[Any]) -> bool:
    """Tell whether a column is written as Dec-21, which is parsed as a day but names a month."""
    written = values.attrs.get(WRITTEN_DATES, {}).get(values.name)
    texts = written[:1] if written else cells
    return len(texts) > 0 and all(isinstance(text, str) and names_a_month(text) for text in texts)


def _is_code(cell: Any) -> bool:
    """Tell whether a cell is a code for no date, such as 0, 99999999 or 0000-00-00."""
    if isinstance(cell, str):
        text = cell.strip()
        return _is_code(int(text)) if text.isdecimal() else is_zero_date(text)
    if isinstance(cell, int | float | np.number):
        year_9999 = 2_900_000 < cell < 3_000_000  # as a day number
        return bool(cell <= 2 or year_9999 or cell in (999_999, 99_999_999))
    return isinstance(cell, datetime.time)  # how a workbook gives its day 0


def _are_placeholders(days: Array) -> Array:
    """Mark the days that no loan can have, and the origins that lie apart from all other days."""
    impossible = (days < _TOO_EARLY) | (days >= _TOO_LATE)
    # In another time zone an origin is a day off.
    at_origin = (np.abs(days[:, None] - _ORIGINS) <= ONE_DAY).any(axis=1)
    others = days[~(impossible | at_origin | np.isnat(days))]
    for place in np.flatnonzero(at_origin).tolist():
        at_origin[place] = not (np.abs(others - days[place]) < _APART).any()
    return impossible | at_origin
