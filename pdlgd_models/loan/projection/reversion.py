"""What follows a scenario's end: macro terms return to their mean, or else the losses do.

A loss is convex in a macro term, so at the term's mean it is below its own mean over history. For
the long run the terms therefore stay at their last values, and it is each row's through-the-cycle
PD and loss that move, in a straight line, to their means over the states of the economy. The
factors act on the threshold and the location that give those two.

A lagged term runs out later than the others. Where a side's terms differ in that, it keeps the mean
of their shares of the scenario, weighted by how much each term moves its index over history.

Shapes: R rows, each a loan at one step; S scenarios; and k macro columns on one side.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..._errors import quietly
from ...numerics import Array
from ..core.economy import over_history
from ..core.fitted_model import Covariates, FittedModel, LinearPredictors
from ..core.long_run import long_run_lgd, long_run_loss, long_run_pd, stacked
from ..core.macro_states import MacroStates, SideHistory
from ..core.workouts import WorkoutTimes
from .covariates import MovingDesign, Rows

_SAMPLED = 1000  # loans from which the gap between the two kinds of reversion is worked out
_TINY = 1e-300


class LongRun(NamedTuple):
    """The `states` that losses return to, and for each side the share of the scenario that its
    terms have `kept` (steps, S, k). `model` is the one at the estimates.
    """

    states: MacroStates
    kept: list[Array]
    model: FittedModel


@dataclass(frozen=True)
class Reversion:
    """The `rows` (R,) that lie past the end of some scenario, with the shares of it (R, S) that
    their PD and their LGD keep.

    Each is one of the long-run `loans`, and `loan` (R,) says which.
    """

    rows: Array
    pd_kept: Array
    lgd_kept: Array
    loans: Covariates
    loan: Array

    @classmethod
    def of(
        cls, long_run: LongRun, rows: Rows, among: Array, times: WorkoutTimes | None = None
    ) -> Self | None:
        """Return the reversion of the rows that `among` marks, or None if they all end before it
        begins. `times` are by loan, and are given for the rows of loans in default.
        """
        least_kept = np.concatenate(long_run.kept, axis=2).min(axis=(1, 2))
        reverting = np.flatnonzero(among & (least_kept[rows.step] < 1))
        if not len(reverting):
            return None
        frame, loan = rows.loans, rows.loan[reverting]
        times = times and times.take(loan)
        if rows.advance or times:
            frame, loan = rows.frame(list(frame), reverting), np.arange(len(reverting))
        model, step = long_run.model, rows.step[reverting]
        with quietly():  # `check_reach` has warned for the whole book
            loans = in_long_run(model, frame, long_run.states)._replace(times=times)
        assert loans.history is not None
        of_pd = _weighted_share(long_run.kept[0][step], loans.history.pd, model.beta, loan)
        of_lgd = _weighted_share(long_run.kept[1][step], loans.history.lgd, model.alpha, loan)
        # A side that the economy does not move follows the other.
        pd_kept = np.nan_to_num(np.where(np.isnan(of_pd), of_lgd, of_pd), nan=1)
        return cls(reverting, pd_kept, np.where(np.isnan(of_lgd), pd_kept, of_lgd), loans, loan)

    def applied(self, model: FittedModel, indexes: Array) -> tuple[Array, Array]:
        """Return new thresholds and locations (2, all rows, S), for the scenarios' `indexes`.

        Also return the factor (R, S), close to 1, by which each reverting row's LGD must then be
        multiplied to give the loss that is due. With p and l the scenario's PD and loss, P and L
        their long-run means, and a and b the shares that the PD and the LGD keep:

            PD = a p + (1 - a) P,    LGD = (b l + (1 - b) L) / (b p + (1 - b) P).

        That LGD is the mean over the defaults in a mixture of the scenario and the long run. The
        threshold gives the PD exactly. The location only moves in a straight line, since the LGD
        has no inverse in closed form, and the factor makes up the difference.
        """
        loans, pd_kept, lgd_kept = model.predictors(self.loans), self.pd_kept, self.lgd_kept
        mean_pd = long_run_pd(model, loans)[self.loan, None]
        mean_loss = mean_pd * long_run_lgd(model, loans)[self.loan, None]
        threshold, location = indexes[:, self.rows]
        own_pd, own_loss = ndtr(threshold), _loss(model, loans, threshold, location)

        chance = pd_kept * own_pd + (1 - pd_kept) * mean_pd
        defaults = np.maximum(lgd_kept * own_pd + (1 - lgd_kept) * mean_pd, _TINY)
        loss_due = chance * (lgd_kept * own_loss + (1 - lgd_kept) * mean_loss) / defaults

        threshold = np.where(pd_kept == 1, threshold, ndtri(chance))
        location = lgd_kept * location + (1 - lgd_kept) * loans.location[self.loan, None]
        # A bootstrap replicate may lack a class, which then keeps the scenario's own figures.
        lacking, moved = np.isnan(loss_due), indexes.copy()
        moved[:, self.rows] = np.where(lacking, indexes[:, self.rows], [threshold, location])
        factor = loss_due / np.maximum(_loss(model, loans, threshold, location), _TINY)
        return moved, np.where(lacking, 1, factor)


def shortfall_of_mean_terms(
    model: FittedModel,
    sides: list[MovingDesign],
    loans: pd.DataFrame,
    ead: Array,
    states: MacroStates,
) -> float:
    """Return by what share a book's loss in one period, with each macro term at its mean over the
    fitted periods, is below the mean of that loss over the `states`.
    """
    if len(loans) > _SAMPLED:  # at even steps through the exposure
        marks = (np.arange(_SAMPLED) + 0.5) / _SAMPLED * ead.sum()
        loans, ead = loans.take(np.searchsorted(np.cumsum(ead), marks)), np.ones(_SAMPLED)
    covariates = in_long_run(model, loans, states)
    long_run = ead @ long_run_loss(model, model.predictors(covariates))
    exogs = [covariates.pd_exog.copy(), covariates.lgd_exog.copy()]
    for side, exog in zip(sides, exogs, strict=True):
        if len(side.columns):
            exog[:, side.columns] = side.means(loans)
    at_means = ead @ model.mean_loss(model.predictors(Covariates(exogs[0], exogs[1])))
    return float(1 - at_means / long_run) if long_run else 0.0


def in_long_run(model: FittedModel, loans: pd.DataFrame, states: MacroStates) -> Covariates:
    """Return the loans with their macro terms in all the `states`."""
    pd_exog, lgd_exog = (side.full_matrix(loans) for side in (model.designs.pd, model.designs.lgd))
    return over_history(model, Covariates(pd_exog, lgd_exog), states, loans)


def _weighted_share(kept: Array, side: SideHistory, coefficients: Array, loan: Array) -> Array:
    """Average the terms' shares `kept` (R, S, k) by their effects; NaN where none has one."""
    effects = np.nan_to_num(np.abs(coefficients[side.columns]) * side.deviations.std(axis=0))
    of_rows = effects[side.kind[loan], None]
    with np.errstate(invalid="ignore"):
        return (kept * of_rows).sum(axis=2) / of_rows.sum(axis=2)


def _loss(model: FittedModel, loans: LinearPredictors, threshold: Array, location: Array) -> Array:
    """Return the through-the-cycle loss (R, S) at these indexes. If the `loans` have workouts'
    times, there is one loan for each row.
    """
    return model.mean_loss(stacked(loans, threshold.T, location.T)).reshape(-1, len(threshold)).T
