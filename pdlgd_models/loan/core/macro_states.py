"""The states of the economy that the long run averages over, and loans' macro terms in each.

A *state* is one period of the macro table, up to the last fitted one, with all the values that the
formulas read in it. So a period's variables and their lags stay together.

Shapes: M states, N loans, and k columns of a design that read macro variables. Loans of one *kind*
agree in the covariates that those columns also read, and there are K kinds. Most formulas have no
such covariate, and so one kind.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, attempt, counted, listing, message_of, prefixed
from ..._notes import option
from ...data.columns import column, plain
from ...data.formula.design import Design
from ...data.macro.history import Macro
from ...data.macro.scenarios import history_by_time
from ...data.periods.calendar import Calendar, period_word
from ...numerics import Array
from ...numerics.grouped import blocks, members_of

LONG_RUN = option("long_run", True)
_BLOCK_ELEMENTS = 2**21


@dataclass(frozen=True)
class MacroStates:
    """The formulas' macro `inputs`, with a row for each state, and those states' `labels`.

    The index of `inputs` counts the fit's periods, and is 0 in the last fitted one. `period` is a
    word such as "quarter". `gaps` says in words which periods a missing value leaves out, if any.
    """

    inputs: pd.DataFrame
    labels: list[object]
    period: str
    gaps: str = ""

    @classmethod
    def of(cls, macro: Macro | None, calendar: Calendar) -> Self:
        """Return the states in a fit's macro history, or raise an error if it has none."""
        if macro is None:
            raise PDLGDError(
                LONG_RUN + " averages over the history of the macro terms, and this fit has none. "
                "Leave it out, or give the macro variables as a table of their own, with "
                + option("macro")
                + "."
            )
        if not calendar.ordered:
            # No period is known to be later than the fit, so all count. Nor is one known to follow
            # another, so they are placed two steps apart, where `runs` cannot join them.
            times, inputs = -2 * np.arange(len(macro.periods))[::-1], macro.history
            known = pd.DataFrame({name: inputs[x] for name, (x, _) in macro.reads.items()}, times)
            complete = list(macro.periods[known.notna().all(axis=1)])
            return cls(known.dropna(), complete, "period", _gaps(known, macro, "period"))
        history, labels = history_by_time(calendar, macro)
        times = labels.index[labels.index <= 0].to_numpy()
        inputs = {name: history.at(x, times - back) for name, (x, back) in macro.reads.items()}
        every, period = pd.DataFrame(inputs, index=times), period_word(calendar.per_year)
        known = every.dropna()
        return cls(known, labels[known.index].tolist(), period, _gaps(every, macro, period))

    def __len__(self) -> int:
        return len(self.inputs)

    def __str__(self) -> str:
        span = f"{self.labels[0]} to {self.labels[-1]}"
        return f"the {counted(len(self), self.period)} of macro history, {span}{self.gaps}"

    def runs(self, periods: int) -> Array:
        """Return the positions (R, periods) of every run of so many consecutive states."""
        times, length = self.inputs.index.to_numpy(), periods - 1
        first = np.flatnonzero(times[length:] - times[: max(len(times) - length, 0)] == length)
        if not len(first):
            raise PDLGDError(
                option("horizon", periods) + " is longer than any run of consecutive periods in "
                f"{self}. Shorten it, or leave " + LONG_RUN + " out."
            )
        return first[:, None] + np.arange(periods)

    def columns_in(self, design: Design, loans: pd.DataFrame) -> tuple[list[int], list[str]]:
        """Return the positions of a design's macro columns, and the loans' own covariates that
        those read too. `loans` must have no gaps.
        """
        sources = design.sources(loans.head(1)) if len(loans) else []
        columns = [j for j, own in enumerate(sources) if set(own) & set(self.inputs)]
        read = {name for j in columns for name in sources[j]}
        read |= set(design.one_level_sources(list(self.inputs)))
        return columns, sorted(read - set(self.inputs))

    def faults(self, design: Design, loan: pd.DataFrame) -> list[str]:
        """Say for each state why one loan's terms cannot be computed in it; "" if they can."""
        terms = partial(design.crossed, scoring=False)
        found = (
            attempt(terms, loan.set_axis([label]), self.inputs.iloc[[state]])
            for state, label in enumerate(self.labels)
        )
        return [own if isinstance(own, str) else "" for own in found]

    def pure_terms(self, design: Design) -> dict[str, Array]:
        """Return the values (M,) of each term of a fitted design that reads macro columns alone.

        States in which the terms cannot be computed, as beyond a spline's knots, are left out.
        """
        if design.example is None:
            return {}
        sources = design.sources(design.example)
        pure = [j for j, own in enumerate(sources) if own and set(own) <= set(self.inputs)]
        inputs = self.inputs
        if isinstance(attempt(partial(design.crossed, scoring=False), design.example, inputs), str):
            inputs = inputs[[not fault for fault in self.faults(design, design.example)]]
        values = design.crossed(design.example, inputs, scoring=False)[0]
        return {design.names[j]: values[:, j] for j in pure}


def _gaps(inputs: pd.DataFrame, macro: Macro, period: str) -> str:
    """Say how many periods lack some of the `inputs`, and which. The first few, which only lags
    rule out, do not count.
    """
    longest_lag = math.ceil(max(back for _, back in macro.reads.values()))
    missing = inputs[inputs.notna().any(axis=1).cummax()].iloc[longest_lag:].isna()
    if not (count := missing.any(axis=1).sum()):
        return ""
    names = listing(list(missing.columns[missing.any()]))
    return f" ({counted(count, period)} left out for lack of {names})"


class SideHistory(NamedTuple):
    """One side's macro `columns` (k,) in every state, for loans that are each of a `kind` (N,).

    `means` (K, k) are the columns' means over the states, and `deviations` (M, K, k) the rest.
    """

    columns: Array
    kind: Array
    means: Array
    deviations: Array

    @classmethod
    def of(cls, design: Design, loans: pd.DataFrame, states: MacroStates) -> Self:
        """Compute them for `loans`, which hold every covariate. A row with a gap gets NaN."""
        complete = np.ones(len(loans), dtype=bool)
        if design.formula is not None:
            complete = design.formula.complete(loans, *design.formula.predictors)
        if not complete.any():
            return cls.none(len(loans), len(states))
        columns, shared = states.columns_in(design, loans[complete])
        kind = pd.factorize(complete)[0]
        for name in shared:
            codes, distinct = pd.factorize(plain(column(loans, name)), use_na_sentinel=False)
            kind = pd.factorize(kind * len(distinct) + codes)[0]
        members = loans.take(members_of(kind))
        size = _BLOCK_ELEMENTS // (len(states) * len(design.names))
        try:
            parts = [
                design.crossed(members.iloc[rows], states.inputs)[..., columns]
                for rows in blocks(len(members), size)
            ]
        except PDLGDError as error:
            raise _beyond_the_formula(error, design, loans[complete].head(1), states) from None
        values = np.swapaxes(np.concatenate(parts), 0, 1)
        means = values.mean(axis=0)
        return cls(np.array(columns, dtype=np.intp), kind, means, values - means)

    @classmethod
    def none(cls, loans: int, states: int) -> Self:
        """Return the history of a side that has no macro terms, or that is not needed."""
        no_columns, one_kind = np.empty(0, dtype=np.intp), np.zeros(loans, dtype=np.intp)
        return cls(no_columns, one_kind, np.empty((1, 0)), np.empty((states, 1, 0)))

    def at_means(self, exog: Array) -> Array:
        """Return the loans' design matrix (N, p) with its macro columns at their means."""
        if not len(self.columns):
            return exog
        exog = exog.copy()
        exog[:, self.columns] = self.means[self.kind]
        return exog

    def shifts(self, coefficients: Array) -> Array:
        """Return what each state adds to each kind's index (M, K), beyond the terms' means."""
        return np.nan_to_num(np.einsum("mkj,j->mk", self.deviations, coefficients[self.columns]))

    def take(self, rows: Array | slice) -> "SideHistory":
        used, kind = np.unique(self.kind[rows], return_inverse=True)
        return SideHistory(self.columns, kind, self.means[used], self.deviations[:, used])


def _beyond_the_formula(
    error: PDLGDError, design: Design, loan: pd.DataFrame, states: MacroStates
) -> PDLGDError:
    """Restate an error in computing the terms, to name the periods where it names loans' rows."""
    faults = zip(states.labels, states.faults(design, loan), strict=True)
    failing = {label: fault for label, fault in faults if fault}
    if not failing:
        return PDLGDError(prefixed("Over the macro history: ", message_of(error)))
    return PDLGDError(
        f"The long run needs the macro terms of {listing(failing)}, which cannot be computed. "
        + next(iter(failing.values()))
        + ". Correct the macro table or the formula, or start the table later."
    )


@dataclass(frozen=True)
class LoanHistory:
    """Some loans' macro terms in all the `states`, on both sides.

    It goes with design matrices whose macro columns are at their means over those states.
    """

    states: MacroStates
    pd: SideHistory
    lgd: SideHistory

    def take(self, rows: Array | slice) -> Self:
        return replace(self, pd=self.pd.take(rows), lgd=self.lgd.take(rows))
