"""Mean LGDs with each open workout at the loss that the fit expects of it."""

import numpy as np

from ...numerics import Array
from ...numerics.grouped import codes_of, group_sums
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.panel import Panel
from ..core.workouts import WorkoutTimes


def completed_lgds(fitted_model: FittedModel, panel: Panel, factors: Array) -> tuple[Array, Array]:
    """By period, the sum of the LGDs and their number.

    An open case is taken at its own covariates, or else at the closed cases' mean; given its time
    so far; and given what is known of its period's G, the last two columns of `factors`.
    """
    losses, cases = panel.lgd, panel.workouts
    totals, counts = group_sums(
        np.array([losses.lgd * losses.weights, losses.weights]), losses.bounds
    )
    if cases is None:
        return totals, counts
    cases = cases.subset(cases.times.is_open)
    location = fitted_model.location(
        np.where(np.isnan(cases.exog), typical_covariates(panel), cases.exog)
    )
    expected = expected_lgds(
        fitted_model, location, cases.times, factors[codes_of(cases.bounds), 2:]
    )
    totals += group_sums(cases.weights * expected, cases.bounds)
    return totals, counts + group_sums(cases.weights, cases.bounds)


def typical_covariates(panel: Panel) -> Array:
    return np.average(panel.lgd.covariates, axis=0, weights=panel.lgd.weights)


def expected_lgds(
    fitted_model: FittedModel, location: Array, times: WorkoutTimes, g: Array
) -> Array:
    """Of open workouts. `g` (N, 2) has the mean and the sd of each one's LGD factor."""
    lgds = np.full(len(location), np.nan)
    for mean, sd in np.unique(g, axis=0).tolist():
        rows = (g == [mean, sd]).all(axis=1)
        loans = LinearPredictors(np.zeros(rows.sum()), location[rows], times.take(rows))
        lgds[rows] = fitted_model.mean_lgd_at(loans, mean, sd)
    return lgds
