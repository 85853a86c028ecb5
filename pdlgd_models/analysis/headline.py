"""The few figures that a committee decides on: capital over a year, with and without estimation
risk, beside the worst year that the data hold.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._errors import PDLGDError, message_of
from .._notes import first_sentence
from ..inference.history_check import HistoryCheck
from ..inference.posterior.results import Posterior
from ..numerics import Array
from ..predictive import Predictive, Tail
from ..risk.horizon import loss_with_run_off
from .capital import JOINT, Capital

# A history is too short if it is worth fewer independent years than this, or if estimation risk
# makes the VaR at the estimates this many times as likely to be exceeded as its level says.
_ENOUGH_YEARS, _TOO_LIKELY = 20, 2.0


def periods_in_a_year(per_year: float | None) -> int:
    """Return the whole number of periods that comes nearest to a year."""
    return max(1, round(per_year or 1))


class Worst(NamedTuple):
    """The largest loss over a run of consecutive periods, from the `first` to the `last`."""

    loss: float
    first: object
    last: object

    @classmethod
    def of(
        cls, check: HistoryCheck, steps: Array, periods: int, *, runs_off: bool = True
    ) -> Self | None:
        """Find it in the observed rates; None if no run is so long. `steps` (T,) counts the periods
        since the one before. If the book `runs_off`, a loan defaults at most once.
        """
        frame = check.frame
        runs = np.arange(len(frame) - periods + 1)[:, None] + np.arange(periods)
        runs = runs[(steps[runs[:, 1:]] == 1).all(axis=1)]
        if not len(runs):
            return None
        default_rate, loss = frame[["observed_dr", "observed_loss"]].to_numpy().T[:, runs.T]
        totals = loss_with_run_off(default_rate, loss) if runs_off else loss.sum(axis=0)
        if np.isnan(totals).all():
            return None
        worst = np.nanargmax(totals)
        return cls(float(totals[worst]), *frame.index[runs[worst, [0, -1]]])


class History(NamedTuple):
    """The length of the data in `years`, and how many `independent` years they are worth."""

    years: float
    independent: float

    @classmethod
    def of(cls, periods: int, per_year: float | None, persistence: float) -> Self:
        """Count the periods as their mean does, under an AR(1) with this `persistence`."""
        years, phi = periods / (per_year or 1), max(persistence, 0)
        return cls(years, min(years, periods * (1 - phi) / (1 + phi)))


class EstimationRisk(NamedTuple):
    """A posterior, and the distribution of the loss that it predicts.

    If its fit is not the leading one, `at_estimates` is the loss at that fit's own estimates.
    """

    posterior: Posterior
    predictive: Predictive
    at_estimates: Tail | None = None


class LongRun(NamedTuple):
    """The loss over every state of the `economy`, at the estimates and with estimation risk."""

    economy: str
    at_estimates: Tail
    with_risk: Tail | None
    why_held: str = ""  # the reason, if it leaves the terms in the loan rows unchanged


@dataclass(frozen=True, kw_only=True)
class Headline:
    """Those figures. Where there is no `risk` or no `long_run`, that field holds the reason.

    `book` and `economy` say in words what they are for. Without macro terms, the economy is ''.
    `held_terms` vary only by period but are not from a macro table, and so may be something else.
    """

    capital: Capital
    risk: EstimationRisk | str
    worst: Worst | None
    history: History
    book: str
    economy: str = ""
    long_run: LongRun | str = ""
    held_terms: Sequence[str] = ()

    @property
    def chance_exceeded(self) -> float:
        """The chance, with estimation risk, of a loss above the VaR at the estimates; or NaN.

        Both are of the posterior's fit, so that a change of model is not blamed on the history.
        """
        if isinstance(self.risk, str):
            return np.nan
        at_estimates = self.risk.at_estimates or self.capital.tail(JOINT)
        return self.risk.predictive.chance_above(at_estimates.var)

    @property
    def understates_risk(self) -> bool:
        """Whether that chance is far above what the VaR's level allows."""
        return bool(self.chance_exceeded > _TOO_LIKELY * (1 - self.capital.q))

    @property
    def is_too_short(self) -> bool:
        """Whether the history is too short to rely on capital at the estimates."""
        return self.understates_risk or self.history.independent < _ENOUGH_YEARS


def first_posterior(fits: list[Any], options: Mapping[str, Any]) -> Posterior | str:
    """Return the posterior of the first of `fits` that has one, or else the reason for the first.

    If the user's `options` hold more than a seed, they may be the reason, so that is an error.
    """
    errors = []
    for fit in fits:
        try:
            posterior: Posterior = fit.posterior(**options)
        except PDLGDError as error:
            errors.append(error)
        else:
            return posterior
    if set(options) - {"rng"}:
        raise errors[0]
    return first_sentence(message_of(errors[0]))
