"""Mean LGDs with each open workout at the loss that the fit expects of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.grouped import codes_of, group_sums
from ..core.factors.evidence import FactorEstimates
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.panel import Panel


class LgdSums(NamedTuple):
    """For each period, the weighted sum of its LGDs and their weighted number."""

    totals: Array
    counts: Array


def completed_lgds(
    fitted_model: FittedModel, panel: Panel, factors_of: Callable[[Array, Any], FactorEstimates]
) -> LgdSums:
    """Add up each period's closed LGDs, and those expected of its open workouts.

    An open case is taken at its own covariates, or else at the closed cases' mean; given its time
    so far; and given what is known of its G, which `factors_of` finds by period and segment.
    """
    losses, cases = panel.lgd, panel.workouts
    totals = group_sums(losses.lgd * losses.weights, losses.bounds)
    counts = group_sums(losses.weights, losses.bounds)
    if cases is not None:
        cases = cases.subset(cases.times.is_open)
        exog = np.where(np.isnan(cases.exog), typical_covariates(panel), cases.exog)
        factors = factors_of(codes_of(cases.bounds), cases.segment)
        location = fitted_model.location(exog)
        loans = LinearPredictors(0 * location, location, cases.times, segment=cases.segment)
        expected = expected_lgds(fitted_model, loans, factors.g, factors.g_sd)
        totals += group_sums(cases.weights * expected, cases.bounds)
        counts += group_sums(cases.weights, cases.bounds)
    return LgdSums(totals, counts)


def typical_covariates(panel: Panel) -> Array:
    """Return the closed cases' mean LGD covariates (q,)."""
    return np.average(panel.lgd.covariates, axis=0, weights=panel.lgd.weights)


def expected_lgds(
    fitted_model: FittedModel, loans: LinearPredictors, g: Array, g_sd: Array
) -> Array:
    """Return the mean LGD (N,) of N open workouts, whose G has the means `g` and the sds `g_sd`."""
    lgds = np.full(len(g), np.nan)
    for mean, sd in np.unique(np.column_stack([g, g_sd]), axis=0).tolist():
        rows = (g == mean) & (g_sd == sd)
        lgds[rows] = fitted_model.mean_lgd_at(loans.take(rows), mean, sd)
    return lgds
