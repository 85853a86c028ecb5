"""A tape's description: its counts by period, and how its columns were read."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from .._errors import counted
from .._notes import Note
from ..data import facts
from ..data.columns import column
from ..data.description import DataDescription, DateColumn, Names, Tape
from ..data.periods.calendar import Calendar
from ..data.periods.days import Days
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
    frame = counts.set_axis(labels).rename(columns={"default": "defaults"})
    frame.insert(2, "default_rate", frame["defaults"] / frame["at_risk"])

    read = {_TITLES[name]: _of_dates(tape, days) for name, days in dates.columns.items()}
    for name, event in events.items():
        if event.marked is not None:
            read |= _of_flag(_TITLES[name], event)
    observed = f"to {dates.last_day}"
    if dates.last_day == dates.latest:
        observed += ", the day of its latest event"
    default = events["default"]
    return DataDescription(
        frame=frame,
        calendar=Calendar(labels, counts.index.to_numpy(), 12 / months, months),
        names=Names("period", str(default.values.name)),
        facts={"Loans": f"{len(tape):,}, observed {observed}", **read, "A period": f"one {freq}"},
        left_out=spells.left_out,
        dates=[
            DateColumn(
                days.name,
                # After the last day observed, only a start can do any harm.
                days.rows_by_day[: None if name == "start" else pd.Timestamp(dates.last_day)],
                days.placeholders,
                epoch_in_doubt=dates.epoch_in_doubt and days.counts_from_1960,
            )
            for name, days in dates.columns.items()
        ],
        tape=Tape(
            until=dates.last_day,
            latest=dates.latest,
            other_statuses={str(status): count for status, count in default.others.items()},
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


def _of_dates(tape: pd.DataFrame, days: Days) -> str:
    if np.isnat(days.distinct).all():
        return f"{days.name!r}, which holds no date"
    first, last = np.fmin.reduce(days.distinct), np.fmax.reduce(days.distinct)
    cell = days.cells[int(np.argmax(days.distinct == last))]
    meaning = pd.Period(last, {12: "Y", 3: "Q", 1: "M"}.get(days.months, "D"))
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
