"""Following single loans through a table: what tells them apart, and what their rows say."""

import re
from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..numerics import Array
from .columns import words_of
from .description import Copies, LoanHistories

_IDENTIFIER = re.compile(
    r".*\b(id|key|ref|no|nr|num|number|cusip|isin|gvkey|lei|cert)"
    r"|(loan|acct|account|cust|customer|client|obligor|borrower|contract|facility|issuer|firm"
    r"|company|bank)(id|no|nr|num|number| name)?"
)
_PROBE = 500  # rows that are enough to rule most columns out
_FEWEST_LOANS = 10
_SELDOM = 0.05  # a share of repeated defaults that is too small to warn of
_SAMPLED = 20_000  # rows that are enough to find a busy period
_LARGE = 100_000  # rows; following every loan of more would slow a quick fit


def sounds_like_identifier(name: Hashable) -> bool:
    return _IDENTIFIER.fullmatch(words_of(name)) is not None


def find_identifier(
    data: pd.DataFrame, period: Array, others: Collection[Hashable]
) -> pd.Series | None:
    """Return the column that tells loans apart, or None if there seems to be none.

    Its values mostly differ within a period. Unless it is named like an identifier, they must all
    differ, and mostly come back in the next period. `period` (N,) is each row's position in the
    calendar, or -1, and `others` are columns that have another use.
    """
    columns = [data.iloc[:, place] for place, name in enumerate(data) if name not in others]
    columns += [
        pd.Series(data.index.get_level_values(name), name=name)
        for name in data.index.names
        if name not in (None, "row", *others)
    ]
    if not columns:
        return None
    busiest = _busiest(period, followed_by=1)
    here = np.flatnonzero(period == busiest)
    if len(here) < _FEWEST_LOANS:
        return None
    for values in sorted(columns, key=lambda values: not sounds_like_identifier(values.name)):
        named = sounds_like_identifier(values.name)
        if values.dtype.kind not in ("iuOUf" if named else "iuOU"):
            continue
        try:
            if _distinct_share(values.iloc[here[:_PROBE]]) < (0.5 if named else 0.99):
                continue
        except TypeError:  # cells such as lists
            continue
        if named:
            return values
        own = values.iloc[here]
        if (
            _distinct_share(own) > 0.99
            and _come_back(own, values[period == busiest + 1]).mean() > 0.5
        ):
            return values
    return None


def _busiest(period: Array, followed_by: int) -> int:
    """Return a period with about the most rows, of those that have so many more after them."""
    sizes = np.bincount(period[:: 1 + len(period) // _SAMPLED] + 1)[1:-followed_by]
    return int(np.argmax(sizes)) if len(sizes) else 0


def _come_back(loans: pd.Series, later: pd.Series) -> Array:
    """Mark which of a sample of `loans` are among the `later` ones."""
    sample = loans.iloc[:: 1 + len(loans) // _PROBE]
    # Numbering them is ten times as fast as isin, on Arrow's strings.
    codes = pd.factorize(pd.concat([later, sample], ignore_index=True))[0]
    return codes[len(later) :] <= codes[: len(later)].max(initial=-1)


def _distinct_share(values: pd.Series) -> float:
    return values.nunique() / len(values)


def histories_of(
    identifier: pd.Series, period: Array, defaulted: Array, response: str, weighted: bool
) -> LoanHistories:
    """Follow the loans of a table whose `identifier` was found, and not named by the user.

    In a large table only the rows of defaults are followed, unless they repeat, or a sample of
    loans skips a period. Where rows are `weighted` they may have been sampled, and so may rightly
    skip.
    """
    may_skip = weighted or not sounds_like_identifier(identifier.name)
    rows = np.flatnonzero(defaulted & (period >= 0))
    if len(period) > _LARGE and identifier.iloc[rows].notna().any():
        loans = follow_loans(identifier.iloc[rows], period[rows], defaulted[rows], response)
        seldom_repeat = loans.repeated <= _SELDOM * loans.defaults
        if seldom_repeat and (may_skip or not _some_skip(identifier, period)):
            return replace(loans, judge_gaps=False)
    loans = follow_loans(identifier, period, defaulted, response)
    # A column that is not really an identifier shows many loans that live on after a default.
    ends_at_default = loans.continued - loans.repeated <= 0.1 * loans.defaults
    return replace(loans, judge_gaps=ends_at_default and not may_skip)


def copies_of(identifier: pd.Series, when: Array, defaulted: Array) -> Copies | None:
    """Find rows of defaults that repeat a loan and its period or start, `when` (N,).

    Where survivors repeat too, as an issuer's bonds do, that is no fault, and the result is None.
    """

    def repeats(rows: Array) -> Array:
        pairs = pd.DataFrame({"loan": identifier.array.take(rows), "when": when[rows]})
        return (pairs.duplicated() & pairs["loan"].notna()).to_numpy()

    rows = np.flatnonzero(defaulted)
    again = repeats(rows)
    if not again.sum() > max(_FEWEST_LOANS, _SELDOM * len(rows)):
        return None
    survivors = np.flatnonzero(~defaulted)
    if not len(survivors) or repeats(survivors).mean() > again.mean() / 4:
        return None
    example = identifier.iloc[rows[again.argmax()]]
    return Copies(str(identifier.name), int(again.sum()), len(rows), example)


def numbers_the_rows(identifier: pd.Series, period: Array, defaulted: Array) -> bool:
    """Tell whether a column only counts a period's rows, and the defaults are listed first.

    Counts that were spread out into rows look so, and their low numbers default again and again.
    """
    if identifier.dtype.kind not in "iu":
        return False
    rows = np.flatnonzero(period == _busiest(period, followed_by=1))
    in_order = (np.diff(identifier.to_numpy()[rows]) == 1).all()
    return bool(in_order and defaulted[rows[0]] and np.count_nonzero(np.diff(defaulted[rows])) == 1)


def _some_skip(identifier: pd.Series, period: Array) -> bool:
    """Tell whether any of a sample of loans has rows in two periods, and none between."""
    start = _busiest(period, followed_by=2)
    first, second, third = (identifier.iloc[np.flatnonzero(period == start + n)] for n in range(3))
    return bool((_come_back(first, third) & ~_come_back(first, second)).any())


def follow_loans(
    identifier: pd.Series, period: Array, defaulted: Array, response: str
) -> LoanHistories:
    """Follow each loan through rows that need not be sorted, in time linear in their number.

    `period` (N,) is each row's position in the calendar, and `defaulted` (N,) marks the defaults.
    """
    loan, names = pd.factorize(identifier)
    if not (known := (loan >= 0) & (period >= 0)).all():
        loan, period, defaulted = loan[known], period[known], defaulted[known]
    size = int(period.max()) + 2
    first, last = np.full(len(names), size, period.dtype), np.full(len(names), -1, period.dtype)
    np.minimum.at(first, loan, period)
    np.maximum.at(last, loan, period)
    rows = np.bincount(loan, minlength=len(names))
    skipped = (last - first + 1 - rows).clip(0)

    # Each pair of a loan and a period with a default, as one number.
    keys = np.sort(pd.unique(loan[defaulted] * size + period[defaulted]))
    failing, when = np.divmod(keys, size)
    repeats = failing[:-1][np.diff(keys) == 1]
    times = np.bincount(failing, minlength=len(names))
    return LoanHistories(
        column=str(identifier.name),
        response=response,
        judge_gaps=True,
        merged=False,
        rows=len(loan),
        skipped=int(skipped.sum()),
        defaults=len(keys),
        defaulters=int(np.sum(times > 0)),
        defaulters_twice=int(np.sum(times > 1)),
        continued=int(np.sum(when < last[failing])),
        repeated=len(repeats),
        flagged_from_start=0,
        skipper=names[skipped.argmax()] if skipped.any() else None,
        repeater=names[repeats[0]] if len(repeats) else None,
    )
