"""Following single loans through a table: what tells them apart, and what their rows say."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from ..numerics import Array
from .columns import words_of
from .description import LoanHistories

_IDENTIFIER = re.compile(
    r".*\b(id|key|ref|no|nr|num|number|cusip|isin|gvkey|lei|cert)"
    r"|(loan|acct|account|cust|customer|client|obligor|borrower|contract|facility|issuer|firm"
    r"|company|bank)(id|no|nr|num|number| name)?"
)
_PROBE = 500  # rows that are enough to rule most columns out
_FEWEST_LOANS = 10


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
    sizes = np.bincount(period + 1)[1:-1]
    if sizes.max(initial=0) < _FEWEST_LOANS:
        return None
    busiest = int(np.argmax(sizes))
    here, following = (np.flatnonzero(period == place) for place in (busiest, busiest + 1))
    columns = [values for name, values in data.items() if name not in others]
    columns += [
        pd.Series(data.index.get_level_values(name), name=name)
        for name in data.index.names
        if name not in (None, "row", *others)
    ]
    for values in sorted(columns, key=lambda values: not sounds_like_identifier(values.name)):
        named = sounds_like_identifier(values.name)
        if values.dtype.kind not in ("iuOUf" if named else "iuOU"):
            continue
        try:
            if _distinct_share(values.iloc[here[:_PROBE]]) < (0.5 if named else 0.99):
                continue
        except TypeError:  # cells such as lists
            continue
        own = values.iloc[here]
        if named or (_distinct_share(own) > 0.99 and own.isin(values.iloc[following]).mean() > 0.5):
            return values
    return None


def _distinct_share(values: pd.Series) -> float:
    return values.nunique() / len(values)


def follow_loans(
    identifier: pd.Series, period: Array, defaulted: Array, *, response: str, certain: bool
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
    keys = np.unique(loan[defaulted] * size + period[defaulted])
    failing, when = np.divmod(keys, size)
    repeats = failing[:-1][np.diff(keys) == 1]
    times = np.bincount(failing, minlength=len(names))
    return LoanHistories(
        column=str(identifier.name),
        response=response,
        certain=certain,
        merged=False,
        loans=int(np.sum(rows > 0)),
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
