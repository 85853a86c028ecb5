"""Each loan's days: of its start and end, and of any default or prepayment."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._errors import PDLGDError
from .._notes import option
from ..data.columns import column, rows_of
from ..data.periods.days import Days, read_day, read_days
from ..data.periods.numeric_labels import NO_DAY, TWO_DIGIT_YEARS
from ..data.periods.reading import MONTHS_IN
from ..numerics import Array
from .events import Event

_YEAR = np.timedelta64(365, "D")
_NEAR = np.timedelta64(270, "D")
_OTHER_CENTURY = 25 * _YEAR


@dataclass(frozen=True)
class TapeDates:
    """A tape's days, as arrays (N,) that are NaT where a loan has none.

    Attributes
    ----------
    began, ended, failed, repaid : ndarray
        The days of each loan's start, end, default and prepayment.
    latest, last_day : datetime64
        The day of the latest start, default or prepayment, and the last day observed.
    columns : dict of Days
        The columns of dates, by their arguments' names.
    epoch_in_doubt : bool
        Whether some hold counts that could as well be from 1960 as from 1970.
    """

    began: Array
    ended: Array
    failed: Array
    repaid: Array
    latest: np.datetime64
    last_day: np.datetime64
    columns: dict[str, Days]
    epoch_in_doubt: bool

    @classmethod
    def read(
        cls,
        tape: pd.DataFrame,
        events: Mapping[str, Event],
        *,
        start: Hashable,
        end: Hashable | None,
        until: Any,
        freq: str,
    ) -> Self:
        """Read and check the dates. An event that is a flag or a status is dated by the end."""
        given = {"start": column(tape, start)}
        if end is not None:
            given["end"] = column(tape, end)
        given |= {name: event.values for name, event in events.items() if event.marked is None}
        columns = dict(zip(given, read_days(list(given.values())), strict=True))
        for days in columns.values():
            if days.months > MONTHS_IN[freq] and not np.isnat(days.distinct).all():
                raise PDLGDError(
                    f"{days.name!r} does not say in which {freq} a date falls. Lengthen "
                    + option("freq")
                    + "."
                )
        if np.isnat(columns["start"].distinct).all():
            raise PDLGDError(f"{start!r} holds no date.")
        last_day = None if until is None else read_day(until, option("until")).last_days[0]
        columns, in_doubt = _in_their_epoch(columns, last_day)

        none = np.full(len(tape), NO_DAY)
        found = {"end": none, "prepaid": none} | {n: own.first_days for n, own in columns.items()}
        for name in list(columns)[1:]:
            _require_after_start(
                tape, found[name] < found["start"], columns[name], columns["start"]
            )
        for name, event in events.items():
            if event.marked is not None:
                found[name] = _dated_by_end(tape, event, found["end"], end)
        latest = np.fmax.reduce([np.fmax.reduce(found[n]) for n in ("start", "default", "prepaid")])
        return cls(
            began=found["start"],
            ended=found["end"],
            failed=found["default"],
            repaid=found["prepaid"],
            latest=latest,
            last_day=latest if last_day is None else last_day,
            columns=columns,
            epoch_in_doubt=in_doubt,
        )


def _in_their_epoch(columns: dict[str, Days], until: Any) -> tuple[dict[str, Days], bool]:
    """Choose between counts from 1960 and from 1970, and say if the choice is in doubt.

    The latest thing that happened should be near the last day observed, or near the latest of the
    true dates. Failing that, the usual epoch stays, and is in doubt unless the other would put that
    event in the future. An end may be in the future, so ends are a last resort.
    """
    usual = {name: days for name, days in columns.items() if days.epoch}
    if not usual:
        return columns, False
    other = {name: days.in_other_epoch() for name, days in usual.items()}
    happened = usual.keys() - {"end"}
    anchors = [] if until is None else [until]
    anchors += [_latest(columns, [name]) for name in columns.keys() - usual.keys() - {"end"}]
    for counts in (usual, other):
        if any(abs(day - _latest(counts, happened or ["end"])) < _NEAR for day in anchors):
            return columns | counts, False
    return columns, not (happened and _latest(other, happened) > np.datetime64("today"))


def _latest(columns: Mapping[str, Days], names: Iterable[str]) -> Any:
    return np.fmax.reduce(np.concatenate([columns[n].distinct for n in names]), initial=NO_DAY)


def _dated_by_end(tape: pd.DataFrame, event: Event, ended: Array, end: Hashable | None) -> Array:
    assert event.marked is not None
    name = event.values.name
    if end is None and event.marked.any():
        raise PDLGDError(
            f"{name!r} is a flag. Name the column that dates it with " + option("end") + "."
        )
    if (undated := event.marked & np.isnat(ended)).any():
        raise PDLGDError(
            f"{name!r} has no date in {end!r} in {rows_of(tape, undated, show=False)}. Give those "
            "loans the day on which it happened, or your best guess of it. Without them the rate "
            "would be too low."
        )
    return np.where(event.marked, ended, NO_DAY)


def _require_after_start(tape: pd.DataFrame, early: Array, later: Days, start: Days) -> None:
    """Raise if some rows are `early`, with the cause that their dates point to."""
    if not early.any():
        return
    own, began = later.first_days[early], start.first_days[early]
    cause = (
        "Correct those dates. A loan that ended or defaulted before it came under observation was "
        "never at risk: leave its start empty."
    )
    shared = [
        f"{commonest.index[0].date()} in {days.name!r}"
        for days, cells in ((later, own), (start, began))
        if (commonest := pd.Series(cells).value_counts()).iloc[0] >= max(3, early.sum() / 2)
    ]
    if later.reading != start.reading and (counts := later if later.epoch else start).epoch:
        cause = (
            f"{counts.name!r} was read as {counts.reading}, counted from {counts.epoch}. If its "
            "epoch is another, convert it to dates."
        )
    elif shared:
        cause = (
            f"Most of them have {shared[0]}. If that is a placeholder, leave those cells empty. "
            + cause
        )
    elif start.reading in TWO_DIGIT_YEARS:
        cause = f"The numbers were read as {start.reading}. If they are not, convert them to dates."
    elif np.median(began - own) > _OTHER_CENTURY:
        cause = (
            "That looks like two-digit years that were put in the wrong century. Write them with "
            "four digits."
        )
    raise PDLGDError(
        f"{later.name!r} is before {start.name!r} in {rows_of(tape, early, show=False)}: the first "
        f"has {own[0]} and {began[0]}. {cause}"
    )
