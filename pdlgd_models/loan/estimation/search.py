"""Maximising the likelihood from one start, by Newton's method.

Which coordinates the search moves, and where its edges are, is for the factor structure to say.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.newton import Derivatives, maximize
from ..core.factors.boundaries import Boundaries
from ..core.factors.evidence import FactorEstimates, FactorEvidence
from .integrator import NODE_TOLERANCE, Integrator
from .problem import Problem

_CORE_STEPS = 40  # after so many in the core vector, the search moves to the polar one


@dataclass(frozen=True)
class Peak:
    """Where a search ended. `llf` leaves out the point masses, which are the same at every peak."""

    values: Array  # the full vector
    llf: float
    derivatives: tuple[Array, Array]  # period scores and the Hessian, in the core vector
    factors: FactorEstimates
    stationary: bool
    iterations: int
    nodes: int
    quadrature_error: float
    approximation_error: float  # what more nodes would not remove
    evidence: FactorEvidence | None

    @property
    def integrated(self) -> bool:
        return self.quadrature_error < 100 * NODE_TOLERANCE

    @property
    def converged(self) -> bool:
        return self.stationary and self.integrated


class _Run(NamedTuple):
    """The end of one run of Newton's method."""

    values: Array
    iterations: int
    converged: bool
    core_hessian: Array


def maximize_likelihood(
    problem: Problem, likelihood: Integrator, values: Array, nodes: int, maxiter: int
) -> Peak:
    """Search from the full vector `values`, and again with more nodes while the peak needs them."""
    specification = problem.specification
    coordinates = specification.coordinates
    searched = specification.boundaries(problem.boundaries.with_idle_held())
    in_core, iterations = searched.suits_core, 0
    first = min(maxiter, _CORE_STEPS) if in_core else maxiter

    def newton(start: Array, steps: int, in_core: bool) -> _Run:
        return _newton(problem, searched, likelihood, start, nodes, maxiter=steps, in_core=in_core)

    while True:
        run = newton(np.where(np.isnan(searched.held), values, searched.held), first, in_core)
        values, iterations = run.values, iterations + run.iterations
        if in_core and not run.converged and maxiter > first:
            _, enough, _ = likelihood.converged_posterior(coordinates.to_core(values), nodes)
            if enough > nodes:  # the likelier cause
                nodes = enough
                continue
            # With w near 0 the ridge is a circle in (a, c), which is straight in the angle.
            run = newton(values, maxiter - first, in_core=False)
            iterations += run.iterations
        values = problem.boundaries.snapped(run.values, run.core_hessian)
        posterior, enough, error = likelihood.converged_posterior(
            coordinates.to_core(values), nodes
        )
        if enough <= nodes or not np.isnan(searched.held[coordinates.polar]).any():
            break
        nodes = enough
    return Peak(
        values=values,
        llf=posterior.llf,
        derivatives=posterior.derivatives,
        factors=posterior.factor_estimates(coordinates.correlation(values)),
        stationary=run.converged,
        iterations=iterations,
        nodes=enough,
        quadrature_error=error,
        approximation_error=posterior.error,
        evidence=posterior.evidence,
    )


def _newton(
    problem: Problem,
    boundaries: Boundaries,
    likelihood: Integrator,
    values: Array,
    nodes: int,
    *,
    maxiter: int,
    in_core: bool,
) -> _Run:
    """Run Newton's method with a fixed number of nodes, in the core vector or the polar one."""
    specification, family = problem.specification, problem.specification.family
    space = boundaries.search_space(values, problem.scale, in_core=in_core)
    least, most = np.reshape(list(family.shape.values()), (-1, 2)).T
    core_hessian = np.zeros((len(space.whole), len(space.whole)))

    def objective(point: Array) -> tuple[float, Derivatives]:
        shape = space.shape(point)
        inside = ((least < shape) & (shape < most)).all() and space.allows(point)
        if not inside or family.conflict(dict(zip(family.shape, shape, strict=True))):
            return -np.inf, lambda: (point, point)
        posterior = likelihood.posterior(space.to_core(point), nodes)

        def derivatives() -> tuple[Array, Array]:
            scores, hessian = posterior.derivatives
            core_hessian[:] = hessian
            return space.derivatives(point, scores, hessian)

        return posterior.llf, derivatives

    best = maximize(
        objective,
        space.start,
        scale=space.scale,
        max_step=space.max_step,
        lower=space.lower,
        upper=space.upper,
        tolerance=1e-7,
        maxiter=maxiter,
    )
    masses = values[specification.layout["masses"]]
    found = specification.coordinates.core_to_values(space.to_core(best.point), masses)
    found = np.where(np.isnan(boundaries.held), found, boundaries.held)
    return _Run(found, best.iterations, best.converged, core_hessian)
