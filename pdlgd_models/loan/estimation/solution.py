"""The maximum of a problem, with its covariance and each parameter's status."""

from dataclasses import dataclass, replace

import numpy as np

from ...inference.estimate import Status
from ...numerics import Array
from ...numerics.newton import inverse_information
from ..core.families.base import fit_masses, mass_loglike
from .integrator import Integrator
from .persistence import MOST_PERSISTENCE
from .problem import Problem
from .search import Peak, held_correlation, maximize_likelihood
from .start import other_starts, persistent_starts, starting_values, tied_starts

_HOPELESS = 50  # a standard error, in probits per typical value of the column
_FEW_LGDS, _SPARSE = 2, 0.2  # a sample is sparse if over this share of periods has fewer LGDs
_HIGHER = 1e-5  # a second peak must beat the first by more than their errors


@dataclass(frozen=True)
class Solution:
    """In the full vector. A value that is not identified is one choice among equals."""

    problem: Problem
    peak: Peak
    values: Array
    cov: Array
    status: list[Status]
    llf: float
    splits_perfectly: bool

    @property
    def converged(self) -> bool:
        return self.peak.converged and not self.splits_perfectly


def solve(
    problem: Problem,
    start: Array | None,
    nodes: int,
    maxiter: int,
    clustered: bool,
    explore: bool,
    sharp: bool = True,
) -> Solution:
    """Maximise over the entries that are NaN in `problem.held`. `start` may hold NaN too.

    With `explore`, other starts are tried where the likelihood may have several peaks. Without
    `sharp`, the covariance may be that of the Hessian which the search climbed by.
    """
    specification, layout = problem.specification, problem.specification.layout
    likelihood = specification.likelihood(problem.cells, problem.losses)
    peak = _highest_peak(problem, likelihood, start, nodes, maxiter, explore)
    if sharp and np.isnan(problem.held).any():
        core = specification.coordinates.to_core(peak.values)
        peak = replace(peak, derivatives=likelihood.sharpened(core, peak.nodes, peak.derivatives))
    values, status = peak.values, _statuses(problem, peak.values)
    cov = _covariance(problem, peak, status, clustered)

    # Terms that split defaults from survivors leave the likelihood flat, far out.
    beta = layout["pd"]
    hopeless = ~(np.sqrt(np.diag(cov)[beta]) < _HOPELESS * problem.scale[beta])
    splits = hopeless.any() and (
        np.mean(problem.cells.sign * (problem.cells.exog @ values[beta]) > 6) > 0.2
    )
    llf = peak.llf + mass_loglike(values[layout["masses"]], problem.mass_counts)
    llf += problem.mass_offset
    return Solution(problem, peak, values, cov, status, llf, bool(splits))


def _highest_peak(
    problem: Problem,
    likelihood: Integrator,
    start: Array | None,
    nodes: int,
    maxiter: int,
    explore: bool,
) -> Peak:
    layout, held = problem.specification.layout, problem.held
    values = held.copy() if start is None else np.where(np.isnan(held), start, held)
    values[layout["masses"]] = fit_masses(problem.mass_counts, held[layout["masses"]])
    if problem.unidentified.any():  # a start may sit anywhere along the directions just pinned
        coefficients = layout.positions("pd", "lgd")
        values[coefficients] = held[coefficients]
    cold = bool(np.isnan(values).any())
    doubtful = explore and _may_have_other_peaks(problem, cold)
    if cold or doubtful:
        guess, f = starting_values(problem)
        guess[layout["masses"]] = values[layout["masses"]]
        guess, values = (np.where(np.isnan(given), guess, given) for given in (held, values))
        likelihood.expect_factor(f)
    best = maximize_likelihood(problem, likelihood, values, nodes, maxiter)
    if doubtful and best.history and best.converged and best.values[layout.at("w")]:
        # The other peaks are the LGD side's, and sweeps may not settle far from this PD side.
        pd_side = [*layout.positions("pd", "w"), layout.positions("phi")[0]]
        guess[pd_side] = best.values[pd_side]
    starts = other_starts(problem, guess, f) if doubtful else []
    if explore and cold and _seeks_lgd_persistence(problem):
        if np.nan_to_num(held[layout.at("rho")]):
            starts += tied_starts(problem, guess, best.values)
        else:
            blur = float(np.median(best.factors[:, 3]))
            starts += persistent_starts(problem, guess, best.values, blur)
    if doubtful and not np.isnan(held[layout.at("rho")]):
        # A loading of 0 escapes a rho that the data reject.
        for loading in (place for place in layout.positions("w", "b1") if np.isnan(held[place])):
            face, start = held.copy(), guess.copy()
            face[loading] = start[loading] = 0
            on_face = maximize_likelihood(
                replace(problem, held=face), likelihood, start, best.nodes, maxiter
            )
            starts.append(on_face.values)
    for other in starts:
        peak = maximize_likelihood(problem, likelihood, other, best.nodes, maxiter)
        if peak.llf > best.llf + (_HIGHER if best.converged or not peak.converged else -_HIGHER):
            best = peak
    return best


def _may_have_other_peaks(problem: Problem, cold: bool) -> bool:
    """Where LGDs are sparse; and where rho is held, unless the start is a neighbour's peak."""
    layout, held = problem.specification.layout, problem.held
    tied = held[layout.positions("w", "b1", "rho")]
    if (tied == 0).any() or not np.isnan(tied).any():
        return False
    lgds = problem.specification.family.sums(problem.losses).count
    return bool(np.mean(lgds < _FEW_LGDS) > _SPARSE or (cold and not np.isnan(tied[-1])))


def _seeks_lgd_persistence(problem: Problem) -> bool:
    """Whether G's persistence is free, and has an effect."""
    layout, held = problem.specification.layout, problem.held
    return bool(np.isnan(held[layout["phi"]][1:]).any() and held[layout.at("b1")] != 0)


def _statuses(problem: Problem, values: Array) -> list[Status]:
    layout = problem.specification.layout
    status = [Status.ESTIMATED if np.isnan(held) else Status.FIXED for held in problem.fixed]
    for position in np.flatnonzero(problem.unidentified):
        status[position] = Status.NOT_IDENTIFIED
    (w, b1, rho), phi = layout.positions("w", "b1", "rho"), layout.positions("phi")
    on_edge = np.zeros(len(values), dtype=bool)
    for position in layout.positions("w", "b1", "masses"):
        on_edge[position] = values[position] == 0
    on_edge[phi] = np.abs(values[phi]) > MOST_PERSISTENCE - 1e-9
    tie = held_correlation(problem)
    on_edge[tie.follower if tie else rho] |= problem.specification.coordinates.on_boundary(values)
    for position in np.flatnonzero(on_edge):
        if status[position] is Status.ESTIMATED:
            status[position] = Status.BOUNDARY
    for loading, idle in [(w, rho), (b1, rho), *zip((w, b1), phi, strict=False)]:
        if values[loading] == 0 and status[idle] is not Status.FIXED:
            status[idle] = Status.NOT_IDENTIFIED
    return status


def _covariance(problem: Problem, peak: Peak, status: list[Status], clustered: bool) -> Array:
    coordinates = problem.specification.coordinates
    active = np.isnan(problem.held) & [one is not Status.BOUNDARY for one in status]
    for place in coordinates.layout.positions("rho", "phi"):
        active[place] &= status[place] is Status.ESTIMATED
    scores, hessian = coordinates.full_derivatives(
        peak.values, peak.derivatives, problem.mass_counts
    )
    if (tie := held_correlation(problem)) and coordinates.on_boundary(peak.values):
        # Along the boundary the two persistences keep their gap, in Fisher's transform.
        leader, follower = 1 - peak.values[[tie.leader, tie.follower]] ** 2
        for rows in (scores.T, hessian, hessian.T):
            rows[tie.leader] += rows[tie.follower] * follower / leader
    inverse = inverse_information(-hessian[active][:, active])
    if clustered:
        leverage, periods = scores[:, active] @ inverse, len(scores)
        inverse = leverage.T @ leverage * periods / (periods - 1)
    cov = np.zeros_like(hessian)
    cov[np.ix_(active, active)] = inverse
    return cov
