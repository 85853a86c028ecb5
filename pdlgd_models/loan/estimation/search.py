"""Maximising the likelihood from one start, by Newton's method.

Which coordinates the search moves, and where its edges are, is for the factor structure to say.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...numerics import Array
from ...numerics.newton import Derivatives, maximize_in_lockstep
from ..core.factors.boundaries import Boundaries
from ..core.factors.evidence import FactorEstimates, FactorEvidence
from .integrator import FactorPosterior
from .problem import Problem

_CORE_STEPS = 40  # after so many in the core vector, the search moves to the polar one


class Likelihood(Protocol):
    """An `Integrator` as a search sees it, which may wait to be evaluated in a batch."""

    early: float  # a promised gain that may end the search, as in `maximize_in_lockstep`
    node_tolerance: float  # the quadrature's error that `converged_posterior` aims for

    async def posterior(self, core: Array, nodes: int) -> FactorPosterior:
        """Do as `Integrator.posterior`."""

    async def converged_posterior(
        self, core: Array, nodes: int
    ) -> tuple[FactorPosterior, int, float]:
        """Do as `Integrator.converged_posterior`."""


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
    integrated: bool  # whether that error is small enough
    approximation_error: float  # what more nodes would not remove
    evidence: FactorEvidence | None
    segment_factors: FactorEstimates | None = None  # with segments, `factors` are the common ones

    @property
    def converged(self) -> bool:
        return self.stationary and self.integrated


class _Run(NamedTuple):
    """The end of one run of Newton's method."""

    values: Array
    iterations: int
    converged: bool
    core_hessian: Array


async def maximize_likelihood(
    problem: Problem, likelihood: Likelihood, values: Array, nodes: int, maxiter: int
) -> Peak:
    """Search from the full vector `values`, and again with more nodes while the peak needs them."""
    specification = problem.specification
    coordinates = specification.coordinates
    searched = specification.boundaries(problem.boundaries.with_idle_held())
    in_core, iterations = searched.suits_core, 0
    first = min(maxiter, _CORE_STEPS) if in_core else maxiter

    async def newton(start: Array, steps: int, in_core: bool) -> _Run:
        return await _newton(
            problem, searched, likelihood, start, nodes, maxiter=steps, in_core=in_core
        )

    while True:
        run = await newton(np.where(np.isnan(searched.held), values, searched.held), first, in_core)
        values, iterations = run.values, iterations + run.iterations
        if in_core and not run.converged and maxiter > first:
            _, enough, _ = await likelihood.converged_posterior(coordinates.to_core(values), nodes)
            if enough > nodes:  # the likelier cause
                nodes = enough
                continue
            # With w near 0 the ridge is a circle in (a, c), which is straight in the angle.
            run = await newton(values, maxiter - first, in_core=False)
            iterations += run.iterations
        values = problem.boundaries.snapped(run.values, run.core_hessian)
        posterior, enough, error = await likelihood.converged_posterior(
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
        integrated=error < 100 * likelihood.node_tolerance,
        approximation_error=posterior.error,
        evidence=posterior.evidence,
    )


async def _newton(
    problem: Problem,
    boundaries: Boundaries,
    likelihood: Likelihood,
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

    async def objective(point: Array) -> tuple[float, Derivatives]:
        shape = space.shape(point)
        inside = ((least < shape) & (shape < most)).all() and space.allows(point)
        if not inside or family.conflict(dict(zip(family.shape, shape, strict=True))):
            return -np.inf, lambda: (point, point)
        posterior = await likelihood.posterior(space.to_core(point), nodes)

        def derivatives() -> tuple[Array, Array]:
            scores, hessian = posterior.derivatives
            core_hessian[:] = hessian
            return space.derivatives(point, scores, hessian)

        return posterior.llf, derivatives

    best = await maximize_in_lockstep(
        objective,
        space.start,
        scale=space.scale,
        max_step=space.max_step,
        lower=space.lower,
        upper=space.upper,
        tolerance=1e-7,
        early=likelihood.early,
        maxiter=maxiter,
    )
    masses = values[specification.layout["masses"]]
    found = specification.coordinates.core_to_values(space.to_core(best.point), masses)
    found = np.where(np.isnan(boundaries.held), found, boundaries.held)
    return _Run(found, best.iterations, best.converged, core_hessian)
