"""What follows a scenario's end: macro terms return to their mean, or else the losses do.

A loss is convex in a macro term, so at the term's mean it is below its own mean over history. For
the long run the terms therefore stay at their last values, and it is each row's through-the-cycle
PD and loss that move, in a straight line, to their means over the states of the economy. The
factors act on the threshold and the location that give those two.

Shapes: R rows, each a loan at one step, and S scenarios.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ...numerics import Array
from ..core.economy import over_history
from ..core.fitted_model import Covariates, FittedModel, LinearPredictors
from ..core.long_run import long_run_lgd, long_run_pd
from ..core.macro_states import MacroStates
from .covariates import MovingDesign, Rows

_SAMPLED = 1000  # loans from which the gap between the two kinds of reversion is worked out
_TINY = 1e-300


class LongRun(NamedTuple):
    """The `states` that losses return to, and by step the share `kept` (S, steps) of the scenario's
    own. `model` is the one at the estimates.
    """

    states: MacroStates
    kept: Array
    model: FittedModel


@dataclass(frozen=True)
class Reversion:
    """The `rows` (R,) that lie past the end of some scenario, with their shares `kept` (R, S).

    Each is one of the long-run `loans`, and `loan` (R,) says which.
    """

    rows: Array
    kept: Array
    loans: Covariates
    loan: Array

    @classmethod
    def of(cls, long_run: LongRun, rows: Rows) -> Self | None:
        """Return the reversion of these rows, or None if they all end before it begins."""
        kept = long_run.kept.T[rows.step]
        reverting = np.flatnonzero((kept < 1).any(axis=1))
        if not len(reverting):
            return None
        frame, loan = rows.loans, rows.loan[reverting]
        if rows.advance:
            frame, loan = rows.frame(list(frame), reverting), np.arange(len(reverting))
        return cls(
            reverting, kept[reverting], _in_long_run(long_run.model, frame, long_run.states), loan
        )

    def applied(self, model: FittedModel, indexes: Array) -> tuple[Array, Array]:
        """Return new thresholds and locations (2, all rows, S), for the scenarios' `indexes`.

        Also return the factor (R, S), close to 1, by which each reverting row's LGD must then be
        multiplied to give the loss that is due.
        """
        loans, kept = model.predictors(self.loans), self.kept
        mean_pd = long_run_pd(model, loans)[self.loan, None]
        mean_loss = mean_pd * long_run_lgd(model, loans)[self.loan, None]
        threshold, location = indexes[:, self.rows]
        chance = kept * ndtr(threshold) + (1 - kept) * mean_pd
        loss = kept * _loss(model, threshold, location) + (1 - kept) * mean_loss
        threshold = np.where(kept == 1, threshold, ndtri(chance))
        location = kept * location + (1 - kept) * loans.location[self.loan, None]
        # A bootstrap replicate may lack a class, which then keeps the scenario's own figures.
        lacking, moved = np.isnan(loss), indexes.copy()
        moved[:, self.rows] = np.where(lacking, indexes[:, self.rows], [threshold, location])
        factor = loss / np.maximum(_loss(model, threshold, location), _TINY)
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
    covariates = _in_long_run(model, loans, states)
    in_history = model.predictors(covariates)
    long_run = ead @ (long_run_pd(model, in_history) * long_run_lgd(model, in_history))
    exogs = [covariates.pd_exog.copy(), covariates.lgd_exog.copy()]
    for side, exog in zip(sides, exogs, strict=True):
        if len(side.columns):
            exog[:, side.columns] = side.means(loans)
    at_means = ead @ model.mean_loss(model.predictors(Covariates(exogs[0], exogs[1])))
    return float(1 - at_means / long_run) if long_run else 0.0


def _in_long_run(model: FittedModel, loans: pd.DataFrame, states: MacroStates) -> Covariates:
    pd_exog, lgd_exog = (side.full_matrix(loans) for side in (model.designs.pd, model.designs.lgd))
    return over_history(model, Covariates(pd_exog, lgd_exog), states, loans)


def _loss(model: FittedModel, threshold: Array, location: Array) -> Array:
    loans = LinearPredictors(threshold.ravel(), location.ravel())
    return model.mean_loss(loans).reshape(threshold.shape)
