"""Finding the highest of the likelihood's peaks, by searching from several starts.

There is usually one. Others appear where LGDs are sparse, where rho is held at a value that the
data reject, and where G's persistence is hard to see. Only then are further starts tried.
"""

from dataclasses import replace

import numpy as np

from ...numerics import Array
from ..core.families.masses import fit_masses
from .integrator import Integrator
from .problem import Problem
from .search import Peak, maximize_likelihood
from .start import level_direction, starting_values

_FEW_LGDS, _SPARSE = 2, 0.2  # a sample is sparse if over this share of periods has fewer LGDs
_HIGHER = 1e-5  # a second peak must beat the first by more than their errors


def highest_peak(
    problem: Problem,
    likelihood: Integrator,
    start: Array | None,
    *,
    nodes: int,
    maxiter: int,
    explore: bool,
) -> Peak:
    """Search from `start`, a full vector that is NaN where it is silent, and perhaps
    from others.
    """
    specification, held = problem.specification, problem.held
    layout, family = specification.layout, specification.family
    factor_starts, sums = specification.factors.starts(layout, held), family.sums(problem.losses)
    values = held.copy() if start is None else np.where(np.isnan(held), start, held)
    values[layout["masses"]] = fit_masses(problem.mass_counts, held[layout["masses"]])
    if problem.unidentified.any():  # a start may sit anywhere along the directions just pinned
        coefficients = layout.positions("pd", "lgd")
        values[coefficients] = held[coefficients]

    cold = bool(np.isnan(values).any())
    sparse = bool(np.mean(sums.count < _FEW_LGDS) > _SPARSE)
    doubtful = explore and factor_starts.may_have_other_peaks(sparse=sparse, cold=cold)
    if cold or doubtful:
        guess, f = starting_values(problem)
        guess[layout["masses"]] = values[layout["masses"]]
        values = np.where(np.isnan(values), guess, values)
        guess = np.where(np.isnan(held), guess, held)
        likelihood.expect_factor(f)
    best = maximize_likelihood(problem, likelihood, values, nodes, maxiter)

    others = []
    if doubtful:
        if best.converged:
            guess = factor_starts.with_pd_side_found(guess, best.values)
        typical_f = f[sums.count > 0].mean()
        others += factor_starts.correlated(guess, level_direction(problem), typical_f, family.unit)
    if explore and cold:
        others += factor_starts.persistent(guess, best.values, float(np.median(best.factors.g_sd)))
    if doubtful:
        for face in factor_starts.without_a_factor():
            on_face = replace(problem, held=face)
            others.append(
                maximize_likelihood(on_face, likelihood, guess, best.nodes, maxiter).values
            )
    for other in others:
        peak = maximize_likelihood(problem, likelihood, other, best.nodes, maxiter)
        margin = _HIGHER if best.converged or not peak.converged else -_HIGHER
        if peak.llf > best.llf + margin:
            best = peak
    return best
