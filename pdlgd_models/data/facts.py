"""How an input was read, in words, for a description's facts."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import counted
from .columns import folded
from .description import LoanHistories, MacroTable
from .periods.calendar import Calendar, horizon, period_word
from .periods.dates import WRITTEN_DATES

_EPOCHS = {"Excel": "1900", "SAS": "1960", "Stata": "1960", "R": "1970", "Unix": "1970"}


def of_dates(values: pd.Series, cell: Any, meaning: Any, reading: str | None) -> str:
    """Show how a column of dates or periods was read, by one `cell` and what it was taken to mean.

    An example shows the order of day and month, the century and the epoch all at once.
    """
    zone = getattr(values.dtype, "tz", None)
    cell, meaning = values.attrs.get(WRITTEN_DATES, {}).get(values.name, (cell, meaning))
    if isinstance(cell, pd.Timestamp) and cell.tzinfo is None and cell == cell.normalize():
        cell = cell.date()
    meaning = without_time(meaning)
    parts = []
    if folded(cell) != folded(meaning):
        parts.append(f"{folded(cell) if isinstance(cell, float) else cell} is {meaning}")
    if reading not in (None, "YYYY"):
        epoch = _EPOCHS.get(str(reading).partition(" ")[0])
        parts.append(f"read as {reading}" + (f", from {epoch}" if epoch else ""))
    if zone is not None:
        parts.append(f"in the time zone {zone}")
    return ", ".join(parts) or "as written"


def of_period_length(calendar: Calendar, stated: float | None, freq: str | None) -> str:
    """Say how long a period is, and how that is known."""
    if stated is not None:
        return f"{horizon(stated)}, as stated"
    if calendar.per_year is None:
        return "not known, and taken as a year"
    return f"{horizon(calendar.per_year)}, as {'asked' if freq else 'the labels show'}"


def of_loans(loans: LoanHistories) -> str:
    """Say what tells the loans apart, and how many default more than once."""
    found = f"told apart by {loans.column!r}; {loans.defaulters:,} default"
    if loans.merged:
        return f"{found}, and only a loan's first default counts"
    return f"{found}, {loans.defaulters_twice or 'none'} of them more than once"


def of_macro(table: MacroTable, model: Calendar) -> str:
    """Say which column gave a macro table's periods, what they span, and if they were averaged."""
    first, last = (without_time(label) for label in table.calendar.labels[[0, -1]])
    found = f"joined on {table.period_column!r}, {first} to {last}"
    if model.months and table.calendar.months != model.months:
        steps = f"{period_word(table.calendar.per_year)}s" if table.calendar.per_year else "dates"
        return f"{found}; its {steps} are averaged by {period_word(model.per_year)}"
    return found


def of_statuses(counts: dict[Hashable, int]) -> str:
    """List statuses with their numbers of loans."""
    shown = [f"{status} ({count:,})" for status, count in list(counts.items())[:8]]
    more = f" and {counted(len(counts) - 8, 'other')}" if len(counts) > 8 else ""
    return ", ".join(shown) + more


def without_time(label: Any) -> Any:
    """Return a timestamp as its date, and any other label as it is."""
    return label.date() if isinstance(label, pd.Timestamp) else label


def period_holding(day: np.datetime64, months: int) -> pd.Period:
    """Return the year, quarter or month of `day`, as `months` says, or else the day itself."""
    return pd.Period(day, {12: "Y", 3: "Q", 1: "M"}.get(months, "D"))
