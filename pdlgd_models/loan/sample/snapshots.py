"""A loan's monthly rows, merged into one for each period in which it is at risk."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, counted
from ...data.columns import column, is_missing, require
from ...data.description import SHORTER_PERIODS, LeftOut
from ...data.formula.terms import Formula
from ...data.histories import follow_loans
from ...data.periods.days import read_days
from ...data.periods.numeric_labels import Dated, month_of, spacing
from ...data.periods.reading import MONTHS_IN, period_label
from ...data.workout_columns import durations
from ...numerics import Array
from .log import Log, Tally
from .requirements import checked_counts
from .survivors import placeholder_rows

_MANY_CURES = 0.05
_SURVIVED, _UNKNOWN, _DEFAULTED = 0, 1, 2  # the states of a row; a period takes its highest


@dataclass(frozen=True)
class Merged:
    """Where a table of snapshots holds the facts of each loan and period at risk.

    Attributes
    ----------
    first, outcome : ndarray of int
        For each loan and period, the position of its first row, and of the row with its outcome.
    defaulted : ndarray of bool
        For each loan and period, whether that outcome is a default.
    uncounted : ndarray of int
        The positions of the rows of defaults that were left out.
    order : ndarray of int
        The positions of all dated rows, sorted by loan and date.
    loan : ndarray of int
        The number of each row's loan.
    """

    first: Array
    outcome: Array
    defaulted: Array
    uncounted: Array
    order: Array
    loan: Array

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        flag: Formula,
        *,
        time: Hashable,
        obligor: Hashable,
        freq: str,
        log: Log,
    ) -> Self:
        """Group a table's rows by loan and period. The response of `flag` marks the defaults.

        A loan is at risk if it is on the book as the period starts, and has not defaulted before.
        """
        months = MONTHS_IN[freq]
        names = column(data, obligor)
        loan = pd.factorize(names)[0]
        require(loan >= 0, names, "is missing", "Give each row its obligor.")
        (dates,) = read_days([column(data, time)])
        days, span = dates.first_days, dates.months
        known = flag.complete(data, flag.response)
        state = np.full(len(data), _UNKNOWN, dtype=np.int8)
        flags, _ = checked_counts(flag.response_of(data, known), None)
        state[known] = np.where(flags, _DEFAULTED, _SURVIVED)
        every, undated = np.ones(len(data), dtype=bool), [(time, np.isnat(days))]
        rows = np.flatnonzero(
            log.complete("PD", data.index, every, undated, partial(_tally, state, loan))
        )

        # Sort by loan and date. A group is one loan in one period, and `starts` has its first row.
        order = rows[np.lexsort([days[rows], loan[rows]])]
        day, state, month = days[order], state[order], month_of(days[order])
        period = month // months
        new_loan = _changes(loan[order])
        new_group = new_loan | _changes(period)
        starts, group = np.flatnonzero(new_group), np.cumsum(new_group) - 1
        worst = np.maximum.reduceat(state, starts)
        places = np.flatnonzero(state == worst[group])
        outcome = places[_changes(group[places])]

        # Rows that are a period apart already each stand for a whole one.
        spread = (_changes(day) & ~new_group).any()
        step = (spacing(Dated(np.unique(day), span)).months or 1) if spread else months
        step = np.gcd(step, months)
        # Left out: a period that a loan joins late, a last one seen in part, and any after default.
        late = new_loan[starts] & (month[starts] % months >= step)
        in_part = (period[starts] == period.max()) & (month.max() % months < months - step)
        defaulted = worst == _DEFAULTED
        earlier = np.cumsum(defaulted) - defaulted
        after = earlier > np.maximum.accumulate(np.where(new_loan[starts], earlier, 0))

        keep = ~(late | in_part | after)
        if not keep.any():
            raise PDLGDError(f"No loan is on the book for the start of a whole {freq}.")
        log.remark(
            f"{counted(len(order), 'row')} of {counted(new_loan.sum(), 'obligor')} are merged into "
            f"{keep.sum():,}, one for each {freq} at risk."
        )
        last = period_label(int(period.max()), months)
        reasons = [
            (f"the {freq} in which a loan starts late", late & ~in_part, SHORTER_PERIODS),
            (f"{last}, which is observed in part", in_part & ~after, ""),
        ]
        for reason, left, remedy in reasons:
            if left.any():
                size = f"{counted(left.sum(), 'loan')}, {counted(defaulted[left].sum(), 'default')}"
                log.note(f"Left out {reason}: {size}.", serious=left.sum() > keep.sum())
                log.left_out.append(
                    LeftOut(reason, int(left[group].sum()), defaulted[left].sum(), remedy=remedy)
                )
        cured = np.sum(after & (state[starts] == _SURVIVED))
        many_cures = bool(cured > _MANY_CURES * keep.sum())
        if after.any():
            log.left_out.append(
                LeftOut(f"{freq}s after a loan's first default", int(after[group].sum()))
            )
            log.note(
                f"Left out {counted(after.sum(), f'loan-{freq}')} after a loan's first default; "
                f"{cured:,} of them start as performing.",
                "To count a cured loan again, give it a new identifier.",
                serious=many_cures,
            )
        place = np.unique(period[starts], return_inverse=True)[1]
        loans = follow_loans(names.iloc[order[starts]], place, defaulted, flag.response)
        goes_on = np.append(~new_loan[1:], False)
        from_start = int(np.sum(new_loan & goes_on & (state == _DEFAULTED)))
        # Many cures suggest that identifiers are used again, and then gaps are no surprise.
        log.loans = replace(
            loans, judge_gaps=not many_cures, merged=True, flagged_from_start=from_start
        )
        first, outcome = order[starts], order[outcome]
        return cls(
            first=first[keep],
            outcome=outcome[keep],
            defaulted=defaulted[keep],
            uncounted=outcome[defaulted & ~keep],
            order=order,
            loan=loan,
        )

    def is_uncounted(self, names: pd.Series, asked: pd.Series) -> Array:
        """Mark the `asked` loans whose only default was left out. `names` has each row's loan."""
        counts = asked.isin(names.iloc[self.first[self.defaulted]])
        return (asked.isin(names.iloc[self.uncounted]) & ~counts).to_numpy()

    def covariates(self, data: pd.DataFrame, of_lgd: list[str]) -> pd.DataFrame:
        """Return the first row of each loan and period.

        A column in `of_lgd` that is recorded only at default is taken from the row of the default.
        """
        table = data.iloc[self.first].copy()
        for values in (column(data, name) for name in of_lgd):
            gap = (
                is_missing(values)[self.first]
                | placeholder_rows(values.iloc[self.first], ~self.defaulted).any()
            )
            source = np.where(gap & self.defaulted, self.outcome, self.first)
            table[values.name] = values.array.take(source)
        return table

    def losses(self, data: pd.DataFrame, lgd: Formula, log: Log) -> pd.DataFrame:
        """Return, for each loan and period, the row from which to read an LGD.

        That is the row of the default; or, if that has no LGD, the loan's last row that has one.
        """
        known = lgd.complete(data, lgd.response)
        rank = self._rank
        last = np.full(self.loan.max() + 1, -1)  # the rank of each loan's last row with an LGD
        np.maximum.at(last, self.loan[known], rank[known])
        last = last[self.loan[self.outcome]]
        later = self.defaulted & (last > rank[self.outcome])
        both = later & known[self.outcome]
        if both.any():
            every = np.ones(both.sum(), dtype=bool)
            at_default, at_last = (
                pd.to_numeric(lgd.response_of(data.iloc[rows[both]], every), errors="coerce")
                for rows in (self.outcome, self.order[last])
            )
            if revised := np.sum((at_last > 0).to_numpy() & ~np.isclose(at_default, at_last)):
                log.warn(
                    f"For {counted(revised, 'default')}, a later row holds another LGD than the "
                    "row of the default, which is the one used.",
                    "Put the final LGD in that row.",
                )
        return data.iloc[np.where(later & ~both, self.order[last], self.outcome)]

    def workouts(self, data: pd.DataFrame, time: Hashable) -> pd.DataFrame:
        """Return, for each loan and period, the row from which to read a workout.

        For a default, that is the last of the rows in which its workout has gone on longest.
        """
        rank = self._rank
        since = np.full(self.loan.max() + 1, len(data))  # the rank of each loan's row of default
        since[self.loan[self.outcome[self.defaulted]]] = rank[self.outcome[self.defaulted]]
        rows = self.order[rank[self.order] >= since[self.loan[self.order]]]
        times = np.nan_to_num(durations(column(data, time).iloc[rows]), nan=-1)
        rows = rows[np.lexsort([-rank[rows], -times, self.loan[rows]])]
        rows = rows[_changes(self.loan[rows])[: len(rows)]]
        source = self.outcome.copy()
        source[self.defaulted] = rows
        return data.iloc[source]

    @property
    def _rank(self) -> Array:
        """Each row's position in `order`, or -1 if it has no date."""
        rank = np.full(len(self.loan), -1)
        rank[self.order] = np.arange(len(self.order))
        return rank


def repeats_loans(data: pd.DataFrame, time: Hashable, period: Array) -> bool:
    """Return whether some column acts as an identifier: unique on a date, repeated in a period."""
    dates = column(data, time)
    for _, values in data.select_dtypes(exclude=["floating", "datetime", "bool"]).items():
        try:
            keys = pd.DataFrame({"loan": values.array, "date": dates.array, "period": period})
            on_date, in_period = (keys.duplicated(["loan", n]).mean() for n in ("date", "period"))
        except TypeError:  # cells such as lists
            continue
        if on_date < 0.01 and in_period > 0.4:
            return True
    return False


def _tally(state: Array, loan: Array, rows: Array) -> Tally:
    """Count the loans that default in the marked rows, which are not yet merged into periods."""
    return Tally(np.array([len(np.unique(loan[rows & (state == _DEFAULTED)]))]))


def _changes(values: Array) -> Array:
    """Mark the first of each run of equal values."""
    return np.append(True, values[1:] != values[:-1])
