"""Matching later rows to a projected book's loans, and checking that they cover it."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, counted, listing
from ..._notes import option
from ...data.columns import column, has_column, require
from ...data.histories import sounds_like_identifier
from ...numerics import Array
from ..sample.later import LaterRows
from ..sample.log import Log
from .contracts import Contracts

OBLIGOR = option("obligor")
_FEW = 0.01  # a share of the book
_ERRORS = 4


class BookRows(NamedTuple):
    """Later `rows`, with each one's `step` from 0, and its `loan`'s place in the book if known."""

    rows: LaterRows
    step: Array
    loan: Array | None

    def cut(self, keep: Array) -> "BookRows":
        loan = None if self.loan is None else self.loan[keep]
        return BookRows(self.rows.cut(keep), self.step[keep], loan)


def loans_of(rows: pd.DataFrame, book: pd.DataFrame, name: Hashable) -> Array:
    """Return each row's place in the book by the column `name`, or -1 if it has none."""
    return pd.Index(column(book, name)).get_indexer(column(rows, name))


def identifier(
    book: pd.DataFrame, data: pd.DataFrame, given: Hashable | None, fitted: Hashable | None
) -> Hashable | None:
    """Name the column that links the rows to the book's loans, if there is one.

    It is the one `given`, or else the `fitted` one, or else one whose name suggests it.
    """
    if given is not None:
        loans = column(book, given)
        column(data, given)
        require(~loans.duplicated().to_numpy(), loans, "repeats", "Name each loan once.")
        return given

    def links(name: Hashable | None) -> bool:
        return has_column(book, name) and has_column(data, name) and column(book, name).is_unique

    if links(fitted):
        return fitted
    names = [*book.columns, *book.index.names]
    likely = [name for name in names if sounds_like_identifier(name) and links(name)]
    matches = [loans_of(data, book, name) for name in likely]
    if any((other != matches[0]).any() for other in matches[1:]):
        raise PDLGDError(
            f"Each of {listing(likely)} may name the loans, but they match the rows differently. "
            "Choose one with " + OBLIGOR + "."
        )
    return likely[0] if likely else None


def check_cover(
    at_risk: BookRows, prepaid: Array | None, contracts: Contracts, periods: pd.Index, log: Log
) -> None:
    """Compare the number of loans in each period's rows with the number that should be left.

    `prepaid` has each row's weighted prepayments, if the data show them.
    """
    rows, (steps, place) = at_risk.rows, np.unique(at_risk.step, return_inverse=True)
    loans, counts = int(contracts.performing.sum()), np.bincount(place, rows.size)
    leaving = rows.total if prepaid is None else rows.total + prepaid
    # Weighted rows are a sample, so their counts may be off by some standard errors.
    noise = np.sqrt(np.bincount(place, rows.size * np.maximum(rows.weight - 1, 0)).max())
    slack, weighted = 0.5 + _ERRORS * noise, (rows.weight != 1).any()
    left = np.append(loans, (counts - np.bincount(place, leaving))[:-1])
    if (at_risk.loan is None or weighted) and len(over := periods[steps[counts > left + slack]]):
        finding = f"The data hold more loans than the book has left, in {listing(over, 3)}."
        if not weighted:
            remedy = " Keep only its own, or name the column of the loans with " + OBLIGOR + "."
            raise PDLGDError(finding + remedy)
        log.warn(finding, "Each row of the portfolio counts once, so check the weights.")

    missing = _missing_loans(at_risk, leaving, contracts, steps)
    if missing[0] > slack:
        log.note(
            f"The data have {counts[0]:,.0f} of the book's {loans:,} performing loans in "
            f"{periods[steps[0]]}, so the realised figures may leave some out.",
            "If the rows are a sample of the book, give their " + option("weights") + ".",
            serious=missing[0] > _FEW * loans,
        )
    if len(skipped := np.setdiff1d(np.arange(steps[0], steps[-1]), steps)):
        log.warn(
            f"The data skip {listing(periods[skipped], 3)}, so the totals leave those periods out."
        )
    elif (gone := missing.max() - max(missing[0], 0)) > slack:
        finding = f"The data lose at least {counted(round(gone), 'loan')} before the term's end"
        if prepaid is None:
            log.remark(f"{finding}. Unless those prepaid, the realised figures leave them out.")
        else:
            log.note(f"{finding}, with no default or prepayment.", serious=gone > _FEW * loans)


def _missing_loans(at_risk: BookRows, leaving: Array, contracts: Contracts, steps: Array) -> Array:
    """Count, at each of the `steps`, the loans whose term covers that whole period, but which have
    no row in it and were not among those `leaving` earlier.

    Rows that name no loan are all taken to be of such loans, which makes the count a lower bound.
    """
    whole_periods = np.floor(contracts.remaining + 1e-9)
    term = np.inf if at_risk.loan is None else whole_periods[at_risk.loan]
    missing = []
    for step in steps:
        due = np.count_nonzero(contracts.performing & (whole_periods > step))
        seen = np.where(at_risk.step == step, at_risk.rows.size, leaving * (at_risk.step < step))
        missing.append(due - np.sum(seen * (term > step)))
    return np.array(missing)
