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
    layout = problem.specification.layout
    peak = await searcher.maximum(problem, search)
    status = _statuses(problem, peak.values)
    cov = _covariance(problem, peak, status, clustered)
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


def _statuses(problem: Problem, values: Array) -> list[Status]:
    masses = problem.specification.layout["masses"]
    on_edge = problem.boundaries.on_edge(values)
    on_edge[masses] = values[masses] == 0
    unidentified = problem.unidentified | problem.boundaries.without_effect(values)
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
    inverse = inverse_information(-hessian[active][:, active])
    if clustered:
        leverage, periods = scores[:, active] @ inverse, len(scores)
        inverse = leverage.T @ leverage * periods / (periods - 1)
    cov = np.zeros_like(hessian)
    cov[np.ix_(active, active)] = inverse
    return cov
