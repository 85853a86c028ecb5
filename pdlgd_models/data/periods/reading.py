"""Columns of periods, brought to one calendar."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_choice, listing
from ..._notes import option
from ...numerics import Array
from ..columns import require
from .calendar import Calendar, kind_of
from .numeric_labels import Dated, dated, month_of
from .text_labels import labels_of

MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
_MOST_SNAPSHOTS = 5  # in a month


@dataclass(frozen=True)
class Periods:
    """A calendar, and where the rows of one or more columns fall in it.

    `codes` has an array for each column, with each row's position in the calendar, or -1 if it has
    no period. `merged` is the largest number of the first column's dates that were grouped into one
    period. `snapshots` is true if those look like repeated records of the same loans, such as month
    ends, and not like the dates of single events.
    """

    calendar: Calendar
    codes: list[Array]
    merged: int = 1
    snapshots: bool = False

    @property
    def labels(self) -> pd.Index:
        return self.calendar.labels

    @property
    def places(self) -> list[Array]:
        """Like `codes`, but counted in periods from the first, so that gaps count too."""
        places = np.append(self.calendar.places, -1)
        return [places[codes] for codes in self.codes]


def read_periods(columns: Sequence[pd.Series], freq: str | None = None) -> Periods:
    """Put several columns on one calendar, grouped by `freq` if given."""
    check_choice("freq", freq, [None, *MONTHS_IN])
    factorized = [pd.factorize(values) for values in columns]
    labels: list[list[Any]] = []
    reading, merged = None, 1
    for (_, distinct), values in zip(factorized, columns, strict=True):
        some = labels_of(list(distinct), str(values.name))
        if freq is not None:
            known = list(dict.fromkeys(label for label in some if label is not None))
            ticks, used = ticks_of(known, MONTHS_IN[freq], str(values.name), reading)
            if not labels:
                reading, merged = used, np.unique(ticks, return_counts=True)[1].max(initial=1)
            names = {tick: period_label(tick, MONTHS_IN[freq]) for tick in set(ticks.tolist())}
            grouped = dict(zip(known, map(names.get, ticks.tolist()), strict=True))
            some = [grouped.get(label) for label in some]
        kinds = {kind_of(label): label for label in some if label is not None}
        if len(kinds) > 1:
            raise PDLGDError(
                f"{values.name!r} mixes kinds of period, such as {listing(kinds.values())}. "
                "Correct the odd ones, or group them all with " + option("freq", "year") + "."
            )
        labels.append(some)
    distinct = {label for some in labels for label in some} - {None}
    calendar = Calendar.of(list(distinct), columns[0].name, _declared(columns[0]))
    if freq is not None:
        calendar = _grouped(calendar, MONTHS_IN[freq], merged > 1, reading)
    position = {label: place for place, label in enumerate(calendar.labels)}
    codes = [
        np.array([*(position.get(label, -1) for label in some), -1], dtype=np.int32)[row_codes]
        for some, (row_codes, _) in zip(labels, factorized, strict=True)
    ]
    snapshots = freq is not None and 1 < merged <= _MOST_SNAPSHOTS * MONTHS_IN[freq]
    return Periods(calendar, codes, int(merged), bool(snapshots))


def quarters_of(dates: pd.Series, remedy: str) -> pd.PeriodIndex:
    """Return each row's quarter, which must be its own. `remedy` is the advice if one repeats."""
    found = read_periods([dates], "quarter")
    codes = found.codes[0]
    require(codes >= 0, dates, "is empty", "Give each row its period.")
    require(~pd.Index(codes).duplicated(), dates, "repeats a quarter", remedy)
    return pd.PeriodIndex(found.labels[codes], name="period")


def _declared(values: pd.Series) -> list[Any]:
    """Return the labels of an ordered categorical column in its order; none for other columns."""
    if not (isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered):
        return []
    return list(dict.fromkeys(labels_of(list(values.dtype.categories), str(values.name))))


def _grouped(calendar: Calendar, months: int, merged: bool, reading: str | None) -> Calendar:
    """Return the calendar of labels that were grouped into periods of so many `months`.

    If no dates were `merged`, the labels keep the spacing that they show: year ends stay a year
    apart even when they are labelled by quarter.
    """
    if merged or not calendar.months:
        ticks = ticks_of(calendar.labels.tolist(), months, "")[0]
        calendar = Calendar(calendar.labels, ticks, 12 / months, months)
    return replace(calendar, reading=reading)


def period_label(tick: int, months: int) -> Any:
    """Return the label of a tick of so many `months`: a year as an int, or else a Period."""
    year, month = divmod(tick * months, 12)
    if months == 12:
        return year
    first = pd.Period(year=year, month=month + 1, freq="M")
    return first.asfreq("Q") if months == 3 else first


def ticks_of(
    labels: Sequence[Any], months: int, name: str, hint: str | None = None
) -> tuple[Array, str | None]:
    """Return the tick of the period of so many `months` that holds each label.

    The second result is the reading that numbers were given, for which `hint` is preferred. `name`
    is the column's, for errors.
    """
    unit = next((word for word, size in MONTHS_IN.items() if size == months), "period")
    ticks, reading = np.zeros(len(labels), dtype=np.int64), None
    for places, when in dated_parts(labels, hint):
        first = labels[places[0]]
        if when is None or not when.sure or when.months > months:
            raise PDLGDError(
                f"{name!r} holds {first}, which names no single {unit} of the calendar. "
                "Write dates such as 2009-03-31, or do without " + option("freq") + "."
            )
        ticks[places], reading = month_of(when.days) // months, when.reading or reading
        if when.rival is not None and (month_of(when.rival.days) // months != ticks[places]).any():
            raise PDLGDError(
                f"{name!r} holds values such as {first}, which may be {when.reading} or "
                f"{when.rival.reading}. Write them as 2009Q3, 2009-03 or 2009-03-31."
            )
    return ticks, reading


def dated_parts(labels: Sequence[Any], hint: str | None = None) -> list[tuple[Array, Dated | None]]:
    """Split the labels into groups that share a reading, as pairs of positions and dates.

    Labels of one kind that share none are read one by one. If a label is no date, the only pair is
    its position and None.
    """
    kinds = np.array([kind_of(label) for label in labels])
    parts = []
    for kind in dict.fromkeys(kinds.tolist()):
        places = np.flatnonzero(kinds == kind)
        when = dated([labels[place] for place in places.tolist()], hint)
        if when is not None:
            parts.append((places, when))
            continue
        for place in places.tolist():
            alone = dated([labels[place]], hint)
            if alone is None:
                return [(np.array([place]), None)]
            parts.append((np.array([place]), alone))
    return list(parts)


def row_ticks(values: pd.Series, months: int, hint: str | None = None) -> Array:
    """Return each row's tick, as `ticks_of` gives it, or -1 where the row has no period."""
    codes, distinct = pd.factorize(values)
    labels = labels_of(list(distinct), str(values.name))
    known = [place for place, label in enumerate(labels) if label is not None]
    ticks = np.full(len(labels) + 1, -1)
    ticks[known] = ticks_of([labels[place] for place in known], months, str(values.name), hint)[0]
    return ticks[codes]
