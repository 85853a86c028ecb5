"""From a tape with one row a loan to a row for each loan and period at risk, or to counts."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_choice, counted, warn
from .._notes import option
from ..numerics import Array
from .columns import FLAGS, check_frame, column, folded, match_name, numbers, rows_of
from .periods.numeric_labels import ONE_DAY, ONE_MONTH, month_of
from .periods.reading import MONTHS_IN, days_of, period_label

_NEVER = np.datetime64("9999-12-31")
_LONG_QUIET = np.timedelta64(5 * 365, "D")


class _Spells(NamedTuple):
    """The run of periods in which each loan is at risk. Each array has one entry for each loan.

    Periods are given as ticks: whole periods counted from the year 0.
    """

    loan: Array  # its row in the tape
    first: Array
    last: Array
    defaulted: Array  # whether it defaults in its last period


def panel_from_loans(
    tape: pd.DataFrame,
    *,
    start: Hashable,
    default: Hashable,
    end: Hashable | None = None,
    freq: str = "year",
    until: Any = None,
    by: Hashable | Sequence[Hashable] | None = None,
) -> pd.DataFrame:
    """Turn a loan tape into the table that the loan-level models fit.

    A loan is at risk in a period if it started on or before the period's first day, and did not end
    or default before that day. A last period that is observed only in part is left out. A warning
    counts the loans and defaults that this leaves out, and ``attrs["left_out"]`` holds the counts.

    Parameters
    ----------
    tape : DataFrame
        One row for each loan.
    start : str
        The column of the day on which a loan enters observation. A month stands for its first day.
    default : str
        The column of the day of default, empty if there was none; or a flag, to be dated by `end`.
    end : str, optional
        The column of the day on which it was repaid, sold or matured; empty if it is still open.
    freq : {"year", "quarter", "month"}
        The length of a period.
    until : date or str, optional
        The last day observed. By default, that of the latest start or default.
    by : str or list of str, optional
        Give counts for each combination of these columns, which may include ``"age"``. Memory then
        follows the number of loans, not loans times periods. An empty list counts by period alone.

    Returns
    -------
    DataFrame
        The tape's columns with `period`, `age` (whole periods on the book) and `default` (0 or 1).
        With `by`: those columns, `period`, `at_risk` and `default`. A column of the tape that has
        one of the new names gets the ending ``_tape``.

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
    months = MONTHS_IN[freq]
    began, ended, failed = _dates(tape, start=start, end=end, default=default, freq=freq)
    last_day = _last_day_observed(until, latest=np.fmax.reduce(np.fmax(began, failed)))

    def tick(days: Array) -> Array:
        return (month_of(days) // months).astype(np.int32)

    undated = np.isnat(began)
    final = int(tick(last_day + ONE_DAY)) - 1  # the last period that is observed in full
    first = tick(np.where(undated, _NEVER, began) - ONE_DAY) + 1
    last = np.minimum(tick(np.fmin(np.fmin(ended, failed), _NEVER)), final)
    at_risk = first <= last
    counted_default = at_risk & (tick(np.fmin(failed, _NEVER)) <= final)
    if not at_risk.any():
        raise PDLGDError(f"No loan is at risk for a {freq} that ends by {last_day}.")

    beyond = f"after {period_label(final, months)}, the last whole {freq}"
    late = ~undated & (first > final)
    in_first = ~at_risk & ~late & ~undated & ~np.isnat(failed)
    left_out = {
        "loans with no start": undated.sum(),
        f"loans first at risk {beyond}": late.sum(),
        f"loans that ended in the {freq} that they joined late": np.sum(
            ~(at_risk | late | undated | in_first)
        ),
        f"loans that defaulted in the {freq} that they joined late": in_first.sum(),
        f"defaults {beyond}": np.sum(~np.isnat(failed) & ~counted_default & ~in_first & ~undated),
    }
    left_out = {reason: int(count) for reason, count in left_out.items() if count}
    if left_out:
        reasons = "; ".join(f"{reason} ({count:,})" for reason, count in left_out.items())
        warn(
            f"Of {counted(len(tape), 'loan')} and {counted(np.sum(~np.isnat(failed)), 'default')}, "
            f"observed to {last_day}, the panel has {at_risk.sum():,} and "
            f"{counted_default.sum():,}. Left out: {reasons}."
        )
    spells = _Spells(
        np.flatnonzero(at_risk), first[at_risk], last[at_risk], counted_default[at_risk]
    )
    if by is None:
        table, period = _rows(tape, spells)
    else:
        table, period = _counts(tape, list(by) if isinstance(by, list | tuple) else [by], spells)
    labels = pd.Index([period_label(t, months) for t in range(period.min(), period.max() + 1)])
    table["period"] = labels.take(period - period.min())
    table.attrs = {"left_out": left_out}
    return table


def _dates(
    tape: pd.DataFrame, *, start: Hashable, end: Hashable | None, default: Hashable, freq: str
) -> tuple[Array, Array, Array]:
    """Return each loan's first day, last day and day of default, NaT where it has none."""
    if tape.empty:
        raise PDLGDError("The tape has no rows.")
    given = {name: column(tape, name) for name in (start, end, default) if name is not None}
    flag = _flag(given[default])
    if flag is not None and end is None and flag.any():
        raise PDLGDError(
            f"{default!r} is a flag. Name the column that dates it with " + option("end") + "."
        )
    names = [name for name in given if name != default or flag is None]
    days = {}
    for name, (own, span) in zip(names, days_of([given[name] for name in names]), strict=True):
        if span > MONTHS_IN[freq] and not np.isnat(own).all():
            raise PDLGDError(
                f"{name!r} does not say in which {freq} a date falls. Lengthen "
                + option("freq")
                + "."
            )
        days[name] = own
    none = np.full(len(tape), np.datetime64("NaT", "D"))
    began, ended = days[start], days.get(end, none)
    failed = days[default] if flag is None else np.where(flag, ended, none)
    ended, failed = (
        np.where(one >= np.datetime64("9999-01-01"), none, one) for one in (ended, failed)
    )
    faults = {
        f"{end!r} is before {start!r}": ended < began,
        f"{default!r} is before {start!r}": failed < began,
        f"{default!r} is after {end!r}": failed > ended,
        f"{default!r} has no date in {end!r}": np.isnat(failed) & (False if flag is None else flag),
    }
    if found := [
        f"{k} in {rows_of(tape, rows, show=False)}" for k, rows in faults.items() if rows.any()
    ]:
        raise PDLGDError(f"{'; '.join(found)}. Correct those dates, or drop the rows.")
    if np.isnat(began).all():
        raise PDLGDError(f"{start!r} is empty.")
    return began, ended, failed


def _last_day_observed(until: Any, latest: np.datetime64) -> Any:
    """Return the last day that `until` covers, or else that of the `latest` start or default."""
    if until is None:
        return latest
    (day,), span = days_of([pd.Series([until], name="until")])[0]
    if np.isnat(day):
        raise PDLGDError(option("until") + " must be a date, such as '2014-01-31'.")
    if span:
        day = (day.astype("M8[M]") + span * ONE_MONTH).astype("M8[D]") - ONE_DAY
    if day - latest > _LONG_QUIET:
        warn(
            option("until") + f" is {day}, but no loan starts or defaults after {latest}. Open "
            "loans count as survivors until then; check that they were observed."
        )
    return day


def _flag(values: pd.Series) -> Array | None:
    """Return a column of default flags as a mask, or None if it holds dates."""
    if values.dtype.kind == "M":
        return None
    cells = {folded(cell) for cell in values.dropna().unique()}
    if cells <= {"0", "1", *FLAGS}:
        return numbers(values, flags=True) == 1
    if any(char.isdigit() for cell in cells for char in cell):
        return None
    raise PDLGDError(
        f"{values.name!r} holds labels such as {values.dropna().iloc[0]!r}. "
        + option("default")
        + " names a column of dates, or a flag of 0 and 1."
    )


def _set_aside(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Add '_tape' to the name of any column that has one of these `names`, in any letter case."""
    clashes = {label: f"{label}_tape" for label in table.columns if folded(label) in names}
    for label, new in clashes.items():
        if new in table.columns:
            raise PDLGDError(f"The tape has both {label!r} and {new!r}. Rename one.")
        warn(f"The tape's column {label!r} is renamed {new!r}.")
    return table.rename(columns=clashes)


def _unrolled(first: Array, last: Array) -> tuple[Array, Array]:
    """List every period of every spell, as the spell's number and the periods since `first`."""
    lengths = last - first + 1
    spell = np.repeat(np.arange(len(first)), lengths)
    return spell, np.arange(len(spell)) - (np.cumsum(lengths) - lengths)[spell]


def _rows(tape: pd.DataFrame, spells: _Spells) -> tuple[pd.DataFrame, Array]:
    """Return a row for each loan and period at risk, and the tick of each row's period."""
    loans, first, last, defaults = spells
    spell, age = _unrolled(first, last)
    period = first[spell] + age
    tape = tape.reset_index() if set(tape.index.names) - {None, "row"} else tape
    table = _set_aside(tape, ["period", "age", "default"]).iloc[loans[spell]].reset_index(drop=True)
    flag = defaults[spell] & (period == last[spell])
    return table.assign(period=0, age=age, default=flag.astype(np.int64)), period


def _counts(tape: pd.DataFrame, by: list[Any], spells: _Spells) -> tuple[pd.DataFrame, Array]:
    """Return the loans at risk and the defaults by group and period, and each row's tick.

    The number at risk is the running sum of a group's entries less its exits, so no row is ever
    made for a single loan and period.
    """
    loans, first, last, defaults = spells
    aged = "age" in by
    if aged and match_name("age", tape.columns) is not None:
        raise PDLGDError(
            "'age' is a column of the tape, and also the periods on the book. Rename it."
        )
    columns = {name: column(tape, name).array for name in by if name != "age"}
    keys = _set_aside(pd.DataFrame(columns, copy=False), ["period", "at_risk", "default"])
    group = first.astype(np.int64) if aged else np.zeros(len(loans), dtype=np.int64)
    for _, values in keys.items():
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        group = pd.factorize(group)[0] * len(distinct) + codes[loans]
    group = pd.factorize(group)[0]
    size = int(group.max()) + 1
    low, high = np.full(size, first.max()), np.full(size, last.min())
    np.minimum.at(low, group, first)
    np.maximum.at(high, group, last)
    member = np.zeros(size, int)  # one loan of each group, from which to copy its keys
    member[group] = loans

    cell, age = _unrolled(low, high)
    offset = (np.flatnonzero(age == 0) - low)[group]
    entries, exits = (np.bincount(offset + t, minlength=len(cell) + 1) for t in (first, last + 1))
    at_risk = np.cumsum(entries - exits)[:-1]
    failures = np.bincount((offset + last)[defaults], minlength=len(cell))
    keep = at_risk > 0
    cell, age = cell[keep], age[keep]
    table = keys.iloc[member[cell]].reset_index(drop=True) if columns else pd.DataFrame()
    if aged:
        table.insert(by.index("age"), "age", age)
    names = list(table.columns)
    table = table.assign(period=low[cell] + age, at_risk=at_risk[keep], default=failures[keep])
    table = table.sort_values(["period", *names], ignore_index=True)
    return table, table["period"].to_numpy()
