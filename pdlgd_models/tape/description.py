"""A tape's description: its counts by period, and how its columns were read."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from .._errors import counted
from .._notes import Note
from ..data import facts
from ..data.columns import column
from ..data.description import ByPeriod, Copies, DataDescription, DateColumn, Names, Tape
from ..data.histories import copies_of, sounds_like_identifier
from ..data.periods.calendar import Calendar
from ..data.periods.days import Days
from ..data.periods.numeric_labels import month_of
from ..data.periods.reading import MONTHS_IN, period_label
from .dates import TapeDates
from .events import Event
from .spells import Spells
from .tables import counts_by_period

_TITLES = {"start": "Start", "end": "End", "default": "Default", "prepaid": "Prepaid"}


def describe_tape(
    tape: pd.DataFrame, events: Mapping[str, Event], dates: TapeDates, spells: Spells, freq: str
) -> DataDescription:
    """Gather the description of a tape that has been read."""
    months, counts = MONTHS_IN[freq], counts_by_period(spells)
    labels = pd.Index([period_label(tick, months) for tick in counts.index], name="period")
    columns = {name: own.to_numpy() for name, own in counts.items()}
    at_risk, defaults = columns.pop("at_risk"), columns.pop("default")
    columns = {
        "at_risk": at_risk,
        "defaults": defaults,
        "default_rate": defaults / at_risk,
    } | columns

    read = {_TITLES[name]: _of_dates(tape, days) for name, days in dates.columns.items()}
    for name, event in events.items():
        if event.marked is not None:
            read |= _of_flag(_TITLES[name], event)
    observed = f"to {dates.last_day}"
    if dates.last_day == dates.latest:
        observed += ", the day of its latest event"
    default = events["default"]
    return DataDescription(
        table=ByPeriod(labels, columns),
        calendar=Calendar(labels, counts.index.to_numpy(), 12 / months, months),
        names=Names("period", str(default.values.name)),
        facts={"Loans": f"{len(tape):,}, observed {observed}", **read, "A period": f"one {freq}"},
        left_out=spells.left_out,
        copies=_copies(tape, dates),
        dates=[_date_column(name, dates) for name in dates.columns],
        tape=Tape(
            until=dates.last_day,
            latest=dates.latest,
            other_statuses={str(status): count for status, count in default.others.items()},
            blank_statuses=int(default.values.isna().sum()) if default.others else 0,
            never_ending=_never_ending(default, dates),
            on_anniversary=_on_anniversary(dates) if default.marked is not None else 0,
            late_defaults=pd.Series(dates.failed[dates.failed > dates.ended]).value_counts(),
            defaults=int(np.sum(~np.isnat(dates.failed))),
            prepaid_then_defaulted=int(np.sum(dates.repaid <= dates.failed)),
        ),
    )


def remarks(dates: TapeDates, events: Mapping[str, Event]) -> Iterator[Note]:
    """Say what became of events after a loan's end, and which columns are no response."""
    end = dates.columns["end"].name if "end" in dates.columns else None
    if late := np.sum(dates.failed > dates.ended):
        yield Note(
            f"{counted(late, 'default')} of {np.sum(~np.isnat(dates.failed)):,} came after "
            f"{end!r}. Each counts, and its loan is at risk until then."
        )
    if late := np.sum(dates.repaid > dates.ended):
        yield Note(f"{counted(late, 'repayment')} after {end!r}: none is taken as a prepayment.")
    for name, event in events.items():
        if event.marked is not None:
            yield Note(
                f"Every row of a loan repeats the tape's {event.values.name!r}. Only the panel's "
                f"{name!r} says in which period it happened."
            )


def _date_column(name: str, dates: TapeDates) -> DateColumn:
    days = dates.columns[name]
    # A far event after the last day observed is for `late_defaults` to judge.
    judged = ~np.isnat(days.distinct) if name == "start" else days.distinct <= dates.last_day
    return DateColumn(
        days.name,
        days=days.distinct[judged],
        rows=days.rows[judged],
        placeholders=days.placeholders,
        doubtful_epoch=days.epoch if dates.epoch_in_doubt else None,
    )


def _never_ending(default: Event, dates: TapeDates) -> dict[str, int]:
    """Count the loans with no end, for each status that is no default and mostly has none."""
    if not default.others:
        return {}
    endless = default.values[np.isnat(dates.ended) & np.isnat(dates.repaid)].value_counts()
    counts = {status: int(endless.get(status, 0)) for status in default.others}
    return {str(own): n for own, n in counts.items() if n > default.others[own] / 2}


def _on_anniversary(dates: TapeDates) -> int:
    """Count the defaults that are dated whole years after the start, to the month."""
    defaults = ~np.isnat(dates.failed)
    if dates.columns["start"].months > 1:
        return 0
    months = month_of(dates.failed[defaults]) - month_of(dates.began[defaults])
    return int(np.sum((months > 0) & (months % 12 == 0)))


def _copies(tape: pd.DataFrame, dates: TapeDates) -> Copies | None:
    name = next(filter(sounds_like_identifier, tape.columns), None)
    return (
        None
        if name is None
        else copies_of(column(tape, name), dates.began, ~np.isnat(dates.failed))
    )


def _of_dates(tape: pd.DataFrame, days: Days) -> str:
    if np.isnat(days.distinct).all():
        return f"{days.name!r}, which holds no date"
    first, last = np.fmin.reduce(days.distinct), np.fmax.reduce(days.distinct)
    cell = days.cells[int(np.argmax(days.distinct == last))]
    meaning = facts.period_holding(last, days.months)
    how = facts.of_dates(column(tape, days.name), cell, meaning, days.reading)
    return f"{days.name!r}, {first} to {last}: {how}"


def _of_flag(title: str, event: Event) -> dict[str, str]:
    assert event.marked is not None
    name, empty = event.values.name, int(event.values.isna().sum())
    blanks = f"; {counted(empty, 'empty cell')} taken as no" if empty else ""
    if not event.chosen:
        return {title: f"{name!r} is 1 for {event.marked.sum():,}, dated by the end{blanks}"}
    return {
        title: f"{name!r} is {facts.of_statuses(event.chosen)}, dated by the end{blanks}",
        f"Not {title.lower()}": facts.of_statuses(event.others) or "none",
    }
