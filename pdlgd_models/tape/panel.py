"""The public function, which reads a tape, checks it and lays it out."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_choice, counted, warn
from .._notes import Note, option, warnings_in
from .._progress import stage
from ..data.checks import findings
from ..data.columns import check_frame, column
from ..data.periods.reading import MONTHS_IN, period_label
from ..describing import TapeDescription
from .dates import TapeDates
from .description import describe_tape, remarks
from .events import Event
from .spells import Spells
from .tables import counts_at_risk, rows_at_risk


@stage("Building the panel")
def panel_from_loans(
    tape: pd.DataFrame,
    *,
    start: Hashable,
    default: Hashable,
    end: Hashable | None = None,
    freq: str = "year",
    until: Any = None,
    by: Hashable | Sequence[Hashable] | None = None,
    default_values: Any = None,
    prepaid: Hashable | None = None,
    prepaid_values: Any = None,
) -> pd.DataFrame:
    """Turn a loan tape into the table that the loan-level models fit.

    A loan is at risk in a period if it started on or before the period's first day, and did not end
    or default before that day. One that defaults after its end is at risk until the default. A last
    period that is observed only in part is left out. A warning counts the loans and defaults that
    this leaves out.

    Parameters
    ----------
    tape : DataFrame
        One row for each loan.
    start : str
        The column of the day on which a loan enters observation. A month stands for its first day.
    default : str
        The column of the day of default, empty if there was none; or a flag or a status, to be
        dated by `end`.
    end : str, optional
        The column of the day on which it was repaid, sold or due; empty if it is still open.
    freq : {"year", "quarter", "month"}
        The length of a period.
    until : date or str, optional
        The last day observed. By default, that of the latest start, default or prepayment.
    by : str or list of str, optional
        Give counts for each combination of these columns, which may include ``"age"``. Memory then
        follows the number of loans, not loans times periods. An empty list counts by period alone.
    default_values : list, optional
        The statuses in `default` that mean default.
    prepaid : str, optional
        Like `default`, for a repayment in full on or before the end.
    prepaid_values : list, optional
        The statuses in `prepaid` that mean that.

    Returns
    -------
    DataFrame
        The tape's columns with `period`, `age` (whole periods on the book), `default` (0 or 1) and,
        if asked, `prepaid`. With `by`: those columns, `period`, `at_risk` and the counts of these
        events. A column of the tape that has one of the new names gets the ending ``_tape``.
        ``attrs["description"]`` shows what was read, as a model's `describe` does, and
        ``attrs["left_out"]`` counts what was left out.

    Examples
    --------
    >>> tape = {"opened": ["2018-06-01", "2019-01-01"], "failed": ["2020-03-15", None]}
    >>> pm.panel_from_loans(tape, start="opened", default="failed", until="2021-12-31", by=[])
       period  at_risk  default
    0    2019        2        0
    1    2020        2        1
    2    2021        1        0
    """
    check_choice("freq", freq, MONTHS_IN)
    tape = check_frame(tape, "tape")
    if tape.empty:
        raise PDLGDError("The tape has no rows.")
    events = {"default": Event.read("default", column(tape, default), default_values)}
    if prepaid is not None:
        events["prepaid"] = Event.read("prepaid", column(tape, prepaid), prepaid_values)
    elif prepaid_values is not None:
        raise PDLGDError(option("prepaid_values") + " needs " + option("prepaid") + ".")
    dates = TapeDates.read(tape, events, start=start, end=end, until=until, freq=freq)
    spells = Spells.of(dates, freq, with_prepaid=prepaid is not None)

    description = describe_tape(tape, events, dates, spells, freq)
    notes = [*findings(description), *remarks(dates, events)]
    for note in [*_what_is_left(dates, spells), *warnings_in(notes)]:
        warn(note)

    if by is None:
        table, period = rows_at_risk(tape, spells)
    else:
        keys = list(by) if isinstance(by, list | tuple) else [by]
        table, period = counts_at_risk(tape, keys, spells)
    ticks = range(period.min(), period.max() + 1)
    labels = pd.Index([period_label(tick, MONTHS_IN[freq]) for tick in ticks])
    table["period"] = labels.take(period - period.min())
    table.attrs = {
        "left_out": {part.reason: part.count for part in spells.left_out},
        "description": TapeDescription(description, notes),
    }
    return table


def _what_is_left(dates: TapeDates, spells: Spells) -> list[Note]:
    """Return a warning that counts what the panel leaves out, if it leaves out anything."""
    if not spells.left_out:
        return []
    reasons = "; ".join(f"{part.reason} ({part.count:,})" for part in spells.left_out)
    finding = (
        f"Of {counted(len(dates.began), 'loan')} and "
        f"{counted(np.sum(~np.isnat(dates.failed)), 'default')}, observed to {dates.last_day}, the "
        f"panel has {len(spells.loan):,} and {spells.events['default'].sum():,}. Left out: "
        f"{reasons}."
    )
    return [Note.warning(finding)]
