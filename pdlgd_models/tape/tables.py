"""A tape's spells as a table: a row for each loan and period, or counts."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, warn
from ..data.columns import column, folded, match_name
from ..numerics import Array
from .spells import Spells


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


def rows_at_risk(tape: pd.DataFrame, spells: Spells) -> tuple[pd.DataFrame, Array]:
    """Return a row for each loan and period at risk, and the tick of each row's period."""
    loans, first, last = spells.loan, spells.first, spells.last
    spell, age = _unrolled(first, last)
    period = first[spell] + age
    tape = tape.reset_index() if set(tape.index.names) - {None, "row"} else tape
    table = _set_aside(tape, ["period", "age", *spells.events]).iloc[loans[spell]]
    at_end = period == last[spell]
    flags = {name: (own[spell] & at_end).astype(np.int64) for name, own in spells.events.items()}
    return table.reset_index(drop=True).assign(period=0, age=age, **flags), period


def counts_at_risk(tape: pd.DataFrame, by: list[Any], spells: Spells) -> tuple[pd.DataFrame, Array]:
    """Return the loans at risk and their events by group and period, and each row's tick.

    The number at risk is the running sum of a group's entries less its exits, so no row is ever
    made for a single loan and period.
    """
    loans, first, last = spells.loan, spells.first, spells.last
    aged = "age" in by
    if aged and match_name("age", tape.columns) is not None:
        raise PDLGDError(
            "'age' is a column of the tape, but the panel uses that name for a loan's periods on "
            "the book. Rename it."
        )
    columns = {name: column(tape, name).array for name in by if name != "age"}
    keys = _set_aside(pd.DataFrame(columns, copy=False), ["period", "at_risk", *spells.events])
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
    keep = at_risk > 0
    events = {
        name: np.bincount((offset + last)[marked], minlength=len(cell))[keep]
        for name, marked in spells.events.items()
    }
    cell, age = cell[keep], age[keep]
    table = keys.iloc[member[cell]].reset_index(drop=True) if columns else pd.DataFrame()
    if aged:
        table.insert(by.index("age"), "age", age)
    names = list(table.columns)
    table = table.assign(period=low[cell] + age, at_risk=at_risk[keep], **events)
    table = table.sort_values(["period", *names], ignore_index=True)
    return table, table["period"].to_numpy()


def counts_by_period(spells: Spells) -> pd.DataFrame:
    """Return the loans at risk and their events, indexed by the tick of each period
    that has any.
    """
    low = int(spells.first.min())
    size = int(spells.last.max()) - low + 1
    entries, exits = (np.bincount(t - low, minlength=size) for t in (spells.first, spells.last))
    counts = {"at_risk": np.cumsum(entries - exits) + exits}
    for name, marked in spells.events.items():
        counts[name] = np.bincount(spells.last[marked] - low, minlength=size)
    table = pd.DataFrame(counts, low + np.arange(size))
    return table[table["at_risk"] > 0]
