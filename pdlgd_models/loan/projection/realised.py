"""What really happened to a projected book: its defaults, prepayments and losses by period."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, counted, listing
from ..._notes import option
from ...data.columns import check_frame, column, has_column, numbers, require
from ...data.histories import sounds_like_identifier
from ...data.periods.reading import read_periods
from ...numerics import Array
from ..core.designs import Designs
from ..sample.info import SampleInfo
from ..sample.later import LaterData, LaterRows, LaterTables, read_later
from ..sample.log import Log
from .contracts import Contracts
from .prepayment import PrepaymentModel

_OBLIGOR = option("obligor")
_PREPAID = "prepaid, as read"  # the column that holds them while the rows are read


class Columns(NamedTuple):
    """The columns that the user named: of loans, of prepayments, and of exposures at default."""

    obligor: Hashable | None
    prepaid: Hashable | None
    ead: Hashable | None


class Realised(NamedTuple):
    """For each of the `steps` (P,) that the data cover, counted from 0: the numbers of `defaults`
    and of `prepayments`, the exposure that `defaulted`, the part of it that is `resolved` by an
    LGD, and the `loss` on that part. `prepayments` is None if the data do not show them.
    """

    steps: Array
    defaults: Array
    prepayments: Array | None
    defaulted: Array
    resolved: Array
    loss: Array


class _Rows(NamedTuple):
    """The book's own `rows`, with each one's `step`, and its `loan` in the book if known."""

    rows: LaterRows
    step: Array
    loan: Array | None


@dataclass(frozen=True)
class ProjectedBook:
    """A projected `portfolio`, and how its fit read data. `ead` is that argument of `project`."""

    designs: Designs
    info: SampleInfo
    portfolio: pd.DataFrame
    contracts: Contracts
    ead: Any
    accrued_interest: bool
    prepayment: PrepaymentModel | None
    ahead: int
    periods: pd.Index

    def realised(self, tables: LaterTables, columns: Columns, log: Log) -> Realised:
        """Read the later data, and add up the outcomes of the book's own performing loans."""
        data = check_frame(tables.data, "data")
        name = self._identifier(data, columns.obligor)
        prepaid = self._prepayments(data, tables, columns.prepaid)
        if prepaid is not None:
            data = data.assign(**{_PREPAID: prepaid})
        later = read_later(self.designs, self.info, replace(tables, data=data), log, to_score=False)
        at_risk = self._own(later, later.at_risk, name)
        if not len(at_risk.step):
            raise self._nothing_to_compare(later, name)
        self._check_cover(at_risk, name, log)
        last = self._first_defaults(at_risk)
        at_risk, steps = _up_to(at_risk, last), np.unique(at_risk.step)

        def by_step(own: _Rows, values: Array) -> Array:
            return np.bincount(own.step, values, len(self.periods))[steps]

        failed = _cut(at_risk, at_risk.rows.total > 0)
        defaulted = by_step(failed, failed.rows.total * self._exposures(failed, columns.ead))
        resolved = loss = np.zeros(len(steps))
        if later.lgds is not None:
            closed = _up_to(self._own(later, later.lgds, name), last)
            exposure = self._exposures(closed, columns.ead)
            resolved, loss = (
                by_step(closed, exposure * own) for own in (closed.rows.size, closed.rows.total)
            )
        prepayments = None
        if prepaid is not None:
            flags = at_risk.rows.frame[_PREPAID].rename("prepaid")
            require(flags.notna().to_numpy(), flags, "is missing", "Give 0 for no prepayment.")
            prepayments = by_step(at_risk, flags.to_numpy() * at_risk.rows.weight)
        defaults = by_step(at_risk, at_risk.rows.total)
        return Realised(steps, defaults, prepayments, defaulted, resolved, loss)

    def _identifier(self, data: pd.DataFrame, given: Hashable | None) -> Hashable | None:
        """Name the column that links the rows to the book's loans, if there is one."""
        book = self.portfolio
        if given is not None:
            loans = column(book, given)
            column(data, given)
            require(~loans.duplicated().to_numpy(), loans, "repeats", "Name each loan once.")
            return given
        likely = [
            name for name in [*book.columns, *book.index.names] if sounds_like_identifier(name)
        ]
        for name in [self.info.columns.obligor, *likely]:
            if has_column(book, name) and has_column(data, name) and column(book, name).is_unique:
                return name
        return None

    def _prepayments(self, data: pd.DataFrame, tables: LaterTables, name: Any) -> Array | None:
        """Return each row's prepayments, or None if the data do not show them."""
        flags = None
        if name is None and self.prepayment is not None:
            flags = self.prepayment.model.designs.defaults_in(data, self.prepayment.response)
        if flags is None and (name is not None or has_column(data, "prepaid")):
            flags = numbers(column(data, "prepaid" if name is None else name), flags=True)
        if flags is None:
            return None
        has_counts = has_column(data, tables.trials or self.info.columns.trials)
        valid = np.isnan(flags) | (flags == 0) | (flags >= 1 if has_counts else flags == 1)
        values = pd.Series(flags, data.index, name=name or "prepaid")
        require(valid, values, "is no flag or count", "Give 1 where a loan prepaid in full.")
        obligor, time = self.info.columns.obligor, tables.time or self.info.columns.time
        if not (has_column(data, obligor) and has_column(data, time)):
            return flags
        # A loan's snapshots will be merged into their first, which must then tell of them all.
        period = read_periods([column(data, time)], self.designs.freq).codes[0]
        keys = [column(data, obligor).to_numpy(), period]
        return pd.Series(flags).groupby(keys).transform("max").to_numpy()

    def _own(self, later: LaterData, rows: LaterRows, name: Hashable | None) -> _Rows:
        """Return those of the rows that are in a projected period, and of a performing loan."""
        step, loan = later.times[rows.period] - self.ahead, None
        own = (step >= 0) & (step < len(self.periods))
        if name is not None:
            loan = pd.Index(column(self.portfolio, name)).get_indexer(column(rows.frame, name))
            own &= (loan >= 0) & self.contracts.performing[loan]
        return _cut(_Rows(rows, step, loan), own)

    def _first_defaults(self, at_risk: _Rows) -> Array:
        """Return the step (N,) of each loan's first default, after which it is not followed."""
        last = np.full(len(self.portfolio), len(self.periods))
        if at_risk.loan is not None:
            failed = at_risk.rows.total > 0
            np.minimum.at(last, at_risk.loan[failed], at_risk.step[failed])
        return last

    def _exposures(self, defaults: _Rows, name: Hashable | None) -> Array:
        """Return the exposure of each default: from the column `name`, or else by its schedule."""
        contracts = self.contracts
        if name is None and defaults.loan is not None:
            own = contracts.take(defaults.loan)
            return own.at_default(np.minimum(defaults.step, own.steps - 1), self.accrued_interest)
        performing = contracts.take(np.flatnonzero(contracts.performing))
        first, last = (
            performing.at_default(step, self.accrued_interest) for step in (0, performing.steps - 1)
        )
        if name is None and np.ptp([first, last]) == 0:
            return np.full(len(defaults.step), first[0])
        is_constant = np.array_equal(last, performing.ead) and isinstance(self.ead, str)
        if name is None and not (is_constant and has_column(defaults.rows.frame, self.ead)):
            raise PDLGDError(
                "Realised losses need each default's exposure. Name its column with "
                + option("ead")
                + ", or the column of the loans with "
                + _OBLIGOR
                + ", to take it from their schedules."
            )
        values = column(defaults.rows.frame, self.ead if name is None else name)
        amounts = numbers(values)
        require(amounts >= 0, values, "is missing or negative", "Give each default its exposure.")
        return amounts

    def _check_cover(self, at_risk: _Rows, name: Hashable | None, log: Log) -> None:
        """Compare the loans in the data with those of the book."""
        loans = int(self.contracts.performing.sum())
        counts = np.bincount(at_risk.step, at_risk.rows.size)
        if at_risk.loan is None:
            self._check_no_strangers(at_risk, log)
            log.remark("No column names the loans, so every row is taken as one of the book's.")
        else:
            repeated = pd.Index(at_risk.loan * len(self.periods) + at_risk.step).duplicated()
            remedy = "Give each loan one row in a period."
            require(~repeated, column(at_risk.rows.frame, name), "repeats within a period", remedy)
            book = counted(loans, "performing loan")
            log.remark(f"Rows are matched to the book's {book} by {name!r}.")
        if counts[0] and counts[0] < loans - 0.5:
            log.note(
                f"The data have {counts[0]:,.0f} of the book's {loans:,} performing loans in "
                f"{self.periods[0]}, so the realised figures leave some out.",
                serious=counts[0] < 0.99 * loans,
            )

    def _check_no_strangers(self, at_risk: _Rows, log: Log) -> None:
        """Refuse data that have more loans in some period than were left from the one before."""
        rows, (steps, place) = at_risk.rows, np.unique(at_risk.step, return_inverse=True)
        leaving = rows.total
        if _PREPAID in rows.frame:
            leaving = leaving + rows.frame[_PREPAID].fillna(0).to_numpy() * rows.weight
        counts = np.bincount(place, rows.size)
        most = np.append(
            self.contracts.performing.sum(), (counts - np.bincount(place, leaving))[:-1]
        )
        if not len(over := self.periods[steps[counts > most + 0.5]]):
            return
        finding = f"The data hold more loans than the book has left, in {listing(over, 3)}."
        remedy = "Keep only its own, or name the column of the loans with " + _OBLIGOR + "."
        if (rows.weight == 1).all():
            raise PDLGDError(finding + " " + remedy)
        log.warn(finding + " That may be the noise of their weights.", remedy)

    def _nothing_to_compare(self, later: LaterData, name: Hashable | None) -> PDLGDError:
        step = later.times - self.ahead
        if name is not None and ((step >= 0) & (step < len(self.periods))).any():
            return PDLGDError(
                f"No {name!r} in the data is that of a performing loan of the book. Check that "
                "both tables write it alike, as numbers or as text."
            )
        return PDLGDError(
            f"The data cover {later.periods[0]} to {later.periods[-1]}, but the projection runs "
            f"from {self.periods[0]} to {self.periods[-1]}."
        )


def _cut(own: _Rows, keep: Array) -> _Rows:
    loan = None if own.loan is None else own.loan[keep]
    return _Rows(own.rows.cut(keep), own.step[keep], loan)


def _up_to(own: _Rows, last: Array) -> _Rows:
    """Leave out each loan's rows after its `last` step."""
    return own if own.loan is None else _cut(own, own.step <= last[own.loan])
