"""What really happened to a projected book: its defaults, prepayments and losses by period."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, counted
from ...data.columns import check_frame, column, has_column, numbers, require
from ...data.periods.placing import times_on
from ...data.periods.reading import read_periods
from ...numerics import Array
from ..core.designs import Designs
from ..sample.info import SampleInfo
from ..sample.later import LaterData, LaterRows, LaterTables, read_later
from ..sample.log import Log
from .contracts import Contracts
from .matching import BookRows, check_cover, identifier, loans_of
from .prepayment import PrepaymentModel
from .realised_losses import Losses, LossReader

# The columns that carry each row's prepayments and its number while the rows are read.
_PREPAID, _ROW = "prepaid, as read", "row, as read"
_FEW = 10  # loans


class Columns(NamedTuple):
    """The columns that the user named: of loans, of prepayments, and of exposures at default."""

    obligor: Hashable | None
    prepaid: Hashable | None
    ead: Hashable | None


class Realised(NamedTuple):
    """For each of the `steps` (P,) that the data cover, counted from 0: the numbers of `defaults`
    and of `prepayments`, and the `losses`. `prepayments` is None if the data do not show them.
    """

    steps: Array
    defaults: Array
    prepayments: Array | None
    losses: Losses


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
        name = identifier(self.portfolio, data, columns.obligor, self.info.columns.obligor)
        later = self._read(replace(tables, data=data), columns, name, log)
        at_risk = self._in_book(later, later.at_risk, name)
        if not len(at_risk.step):
            raise self._nothing_to_compare(later, name)
        if at_risk.loan is None:
            log.remark("No column names the loans, so every row is taken as one of the book's.")
        else:
            repeated = pd.Index(self._keys(at_risk)).duplicated()
            remedy = "Give each loan one row in a period."
            require(~repeated, column(at_risk.rows.frame, name), "repeats within a period", remedy)
            book = counted(self.contracts.performing.sum(), "performing loan")
            log.remark(f"Rows are matched to the book's {book} by {name!r}.")
        last = self._last_steps(at_risk)
        at_risk = _up_to(at_risk, last)
        prepaid = self._prepaid(at_risk, log)
        check_cover(at_risk, prepaid, self.contracts, self.periods, log)

        failed = at_risk.cut(at_risk.rows.total > 0)
        lgds = failed.cut(np.zeros(len(failed.step), dtype=bool))
        if later.lgds is not None:
            lgds = self._in_book(later, later.lgds, name)
        if tables.lgd_data is None:
            lgds = _up_to(lgds, last)
        losses = self._losses(failed, lgds, columns.ead, log)
        steps = np.unique(at_risk.step)
        return Realised(
            steps=steps,
            defaults=np.bincount(at_risk.step, at_risk.rows.total)[steps],
            prepayments=None if prepaid is None else np.bincount(at_risk.step, prepaid)[steps],
            losses=Losses(*(by_step[steps] for by_step in losses)),
        )

    def _read(
        self, tables: LaterTables, columns: Columns, name: Hashable | None, log: Log
    ) -> LaterData:
        """Read the tables as the fit's were, but for its weights: a portfolio has none."""
        fitted = self.info.columns
        can_merge = self.designs.freq is not None and (fitted.obligor or columns.obligor)
        if can_merge and not has_column(tables.data, fitted.obligor):
            tables = replace(tables, obligor=name)
        data = self._from_start(tables.data, tables.time or fitted.time)
        data = data.assign(**{_ROW: np.arange(len(data))})
        if (prepaid := self._prepayments(data, tables, columns.prepaid)) is not None:
            data[_PREPAID] = prepaid
        info = replace(self.info, columns=replace(fitted, weights=None))
        tables = replace(tables, data=data, at_default=columns.ead)
        return read_later(self.designs, info, tables, log, to_score=False)

    def _from_start(self, data: pd.DataFrame, time: Hashable) -> pd.DataFrame:
        """Leave out the rows before the projection, in which a loan may have defaulted and cured.

        Data that have no others, or no periods, are left for a later error to describe.
        """
        if data.empty or not has_column(data, time):
            return data
        periods = read_periods([column(data, time)], self.designs.freq)
        is_early = times_on(self.info.calendar, periods.labels, str(time)) < self.ahead
        early = (periods.codes[0] >= 0) & is_early[periods.codes[0]]
        return data if early.all() else data[~early]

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
        require(valid, values, "is not a flag or a count", "Give 1 where a loan prepaid in full.")
        obligor, time = (
            tables.obligor or self.info.columns.obligor,
            tables.time or self.info.columns.time,
        )
        if not (has_column(data, obligor) and has_column(data, time)):
            return flags
        # A loan's snapshots will be merged into their first, which must then tell of them all.
        period = read_periods([column(data, time)], self.designs.freq).codes[0]
        keys = [column(data, obligor).to_numpy(), period]
        return pd.Series(flags).groupby(keys).transform("max").to_numpy()

    def _in_book(self, later: LaterData, rows: LaterRows, name: Hashable | None) -> BookRows:
        """Return those of the rows that are in a projected period, and of a performing loan."""
        step, loan = later.times[rows.period] - self.ahead, None
        keep = (step >= 0) & (step < len(self.periods))
        if has_column(rows.frame, name):
            loan = loans_of(rows.frame, self.portfolio, name)
            keep &= (loan >= 0) & self.contracts.performing[loan]
        return BookRows(rows, step, loan).cut(keep)

    def _keys(self, rows: BookRows) -> Array:
        """Give each row a number that stands for its loan and its step."""
        assert rows.loan is not None
        return rows.loan * len(self.periods) + rows.step

    def _last_steps(self, at_risk: BookRows) -> Array:
        """Return the step (N,) of each loan's first default or prepayment, which ends it."""
        last = np.full(len(self.portfolio), len(self.periods))
        if at_risk.loan is not None:
            ends = at_risk.rows.total > 0
            if _PREPAID in at_risk.rows.frame:
                ends |= at_risk.rows.frame[_PREPAID].to_numpy() > 0
            np.minimum.at(last, at_risk.loan[ends], at_risk.step[ends])
        return last

    def _prepaid(self, at_risk: BookRows, log: Log) -> Array | None:
        """Return each row's weighted prepayments, if the data show them.

        As in the projection, only a survivor can prepay, and only within its term.
        """
        rows = at_risk.rows
        if _PREPAID not in rows.frame:
            return None
        flags = rows.frame[_PREPAID].rename("prepaid")
        require(flags.notna().to_numpy(), flags, "is missing", "Give 0 for no prepayment.")
        prepaid = np.minimum(flags.to_numpy() * rows.weight, rows.size - rows.total)
        if at_risk.loan is None:
            return prepaid
        steps_left = self.contracts.steps[at_risk.loan] - at_risk.step
        if (at_maturity := prepaid[steps_left == 1] > 0).sum() > max(_FEW, len(at_maturity) / 2):
            log.warn(
                "Most loans that reach their last period are marked as prepaid in it.",
                "Mark only those that repay before they mature.",
            )
        return prepaid * (steps_left > 0)

    def _losses(self, failed: BookRows, lgds: BookRows, ead: Hashable | None, log: Log) -> Losses:
        """Link each LGD to its default, by its row or else by its loan, and add up the losses."""
        reader = LossReader(self.contracts, self.ead, ead, self.accrued_interest, self.periods)
        if not len(lgds.step):
            owner = np.empty(0, dtype=np.intp)
        elif _ROW in lgds.rows.frame:
            owner = pd.Index(failed.rows.frame[_ROW]).get_indexer(lgds.rows.frame[_ROW])
        elif lgds.loan is not None:
            owner = pd.Index(self._keys(failed)).get_indexer(self._keys(lgds))
        else:
            return reader.by_period(failed, lgds, log)
        return reader.by_default(failed, lgds, owner, log)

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


def _up_to(rows: BookRows, last: Array) -> BookRows:
    """Leave out each loan's rows after its `last` step."""
    return rows if rows.loan is None else rows.cut(rows.step <= last[rows.loan])
