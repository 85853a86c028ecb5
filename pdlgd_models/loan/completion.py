"""Mean LGDs with each open workout at the loss that the fit expects of it."""

import numpy as np

from ..numerics import Array
from ..numerics.grouped import group_slices, group_sums
from .panel import Panel
from .process import Process, Scores


def completed_lgds(process: Process, panel: Panel, factors: Array) -> tuple[Array, Array]:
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
    typical = np.average(losses.covariates, axis=0, weights=losses.weights)
    location = process.location(np.where(np.isnan(cases.exog), typical, cases.exog))
    for period, rows in group_slices(cases.bounds):
        loans = Scores(np.zeros_like(location[rows]), location[rows], cases.times.take(rows))
        totals[period] += cases.weights[rows] @ process.mean_lgd_at(loans, *factors[period, 2:])
    return totals, counts + group_sums(cases.weights, cases.bounds)
