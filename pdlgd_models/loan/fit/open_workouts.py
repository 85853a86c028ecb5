"""Mean LGDs with each open workout at the loss that the fit expects of it."""

from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.grouped import codes_of, group_sums
from ..core.factors.evidence import FactorEstimates
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.panel import Panel
from ..core.workouts import WorkoutTimes


class LgdSums(NamedTuple):
    """For each period, the weighted sum of its LGDs and their weighted number."""

    totals: Array
    counts: Array


def completed_lgds(fitted_model: FittedModel, panel: Panel, factors: FactorEstimates) -> LgdSums:
    """Add up each period's closed LGDs, and those expected of its open workouts.

    An open case is taken at its own covariates, or else at the closed cases' mean; given its time
    so far; and given what is known of its period's G.
    """
    losses, cases = panel.lgd, panel.workouts
    totals = group_sums(losses.lgd * losses.weights, losses.bounds)
    counts = group_sums(losses.weights, losses.bounds)
    if cases is not None:
        cases = cases.subset(cases.times.is_open)
        exog = np.where(np.isnan(cases.exog), typical_covariates(panel), cases.exog)
        location, period = fitted_model.location(exog), codes_of(cases.bounds)
        g, g_sd = factors.g[period], factors.g_sd[period]
        expected = expected_lgds(fitted_model, location, cases.times, g, g_sd)
        totals += group_sums(cases.weights * expected, cases.bounds)
        counts += group_sums(cases.weights, cases.bounds)
    return LgdSums(totals, counts)


def typical_covariates(panel: Panel) -> Array:
    """Return the closed cases' mean LGD covariates (q,)."""
    return np.average(panel.lgd.covariates, axis=0, weights=panel.lgd.weights)


def expected_lgds(
    fitted_model: FittedModel, location: Array, times: WorkoutTimes, g: Array, g_sd: Array
) -> Array:
    """Return the mean LGD (N,) of N open workouts, whose G has the means `g` and the sds `g_sd`."""
    lgds = np.full(len(location), np.nan)
    for mean, sd in np.unique(np.column_stack([g, g_sd]), axis=0).tolist():
        rows = (g == mean) & (g_sd == sd)
        loans = LinearPredictors(np.zeros(rows.sum()), location[rows], times.take(rows))
        lgds[rows] = fitted_model.mean_lgd_at(loans, mean, sd)
    return lgds
