"""The maximum of a problem's likelihood, with its covariance and each parameter's status.

The covariance is the inverse of the information -H, or the sandwich H^-1 (sum_t s_t s_t') H^-1 of
the periods' scores s_t, times T / (T - 1). A parameter on a boundary is taken as known in either.
"""

from dataclasses import dataclass

import numpy as np

from ...inference.estimate import Status
from ...numerics import Array
from ...numerics.newton import inverse_information
from ..core.families.masses import mass_loglike
from .peaks import Search, Searcher
from .problem import Problem
from .search import Peak

_HOPELESS = 50  # a standard error, in probits per typical value of the column


@dataclass(frozen=True)
class Solution:
    """The estimates as a full vector. A value that is not identified is one choice among equals."""

    problem: Problem
    peak: Peak
    values: Array
    cov: Array
    status: list[Status]
    llf: float
    splits_perfectly: bool  # whether the PD terms tell defaults from survivors almost without fail

    @property
    def converged(self) -> bool:
        return self.peak.converged and not self.splits_perfectly


async def solve(
    problem: Problem, searcher: Searcher, search: Search, *, clustered: bool
) -> Solution:
    """Maximise over the entries that are NaN in `problem.held`."""
    peak, boundaries = await searcher.maximum(problem, search), problem.boundaries
    on_edge, idle = boundaries.on_edge(peak.values), boundaries.without_effect(peak.values)
    status = statuses(problem, peak.values, on_edge, idle)
    return solution_at(problem, peak, status, _covariance(problem, peak, status, clustered))


def solution_at(problem: Problem, peak: Peak, status: list[Status], cov: Array) -> Solution:
    """Return the solution at a peak, with the point masses added to its log-likelihood."""
    layout = problem.specification.layout
    llf = peak.llf + mass_loglike(peak.values[layout["masses"]], problem.mass_counts)
    return Solution(
        problem=problem,
        peak=peak,
        values=peak.values,
        cov=cov,
        status=status,
        llf=llf + problem.mass_offset,
        splits_perfectly=splits_perfectly(problem, peak.values, cov),
    )


def splits_perfectly(problem: Problem, values: Array, cov: Array) -> bool:
    """Terms that split defaults from survivors leave the likelihood flat, far out."""
    beta = problem.specification.layout["pd"]
    if (np.sqrt(np.diag(cov)[beta]) < _HOPELESS * problem.scale[beta]).all():
        return False
    cells = problem.defaults.cells
    return bool(np.mean(cells.sign * (cells.exog @ values[beta]) > 6) > 0.2)


def statuses(problem: Problem, values: Array, on_edge: Array, idle: Array) -> list[Status]:
    """Return each parameter's status, given which of the factors' are `on_edge` and `idle`."""
    masses, on_edge = problem.specification.layout["masses"], on_edge.copy()
    on_edge[masses] = values[masses] == 0
    unidentified = problem.unidentified | idle
    status = []
    for place, fixed in enumerate(problem.fixed):
        if not np.isnan(fixed):
            status.append(Status.FIXED)
        elif unidentified[place]:
            status.append(Status.NOT_IDENTIFIED)
        else:
            status.append(Status.BOUNDARY if on_edge[place] else Status.ESTIMATED)
    return status


def _covariance(problem: Problem, peak: Peak, status: list[Status], clustered: bool) -> Array:
    """Return the covariance of the full vector, with zeros for whatever does not vary."""
    boundaries = problem.boundaries
    active = np.isnan(problem.held) & [one is not Status.BOUNDARY for one in status]
    active &= ~boundaries.without_effect(peak.values)
    scores, hessian = problem.specification.coordinates.full_derivatives(
        peak.values, peak.derivatives, problem.mass_counts
    )
    boundaries.follow_edge(peak.values, scores, hessian)
    cov = np.zeros_like(hessian)
    own = hessian[active][:, active], scores[:, active]
    cov[np.ix_(active, active)] = covariance_from(*own, clustered)
    return cov


def covariance_from(hessian: Array, scores: Array, clustered: bool) -> Array:
    """Return the module's covariance, from the Hessian (n, n) and the period scores (T, n)."""
    inverse = inverse_information(-hessian)
    if not clustered:
        return inverse
    leverage, periods = scores @ inverse, len(scores)
    return leverage.T @ leverage * periods / (periods - 1)
