"""Climbing the likelihood from one start."""

from dataclasses import dataclass

import numpy as np

from ...numerics import Array
from ...numerics.newton import Derivatives, Maximum, maximize
from .integrator import NODE_TOLERANCE, Integrator
from .problem import Problem

_NEGLIGIBLE_GAIN = 2e-6
_CORE_STEPS = 40


@dataclass(frozen=True)
class Peak:
    """Where a climb ended. `llf` leaves out the point masses, which are the same at every peak."""

    values: Array
    llf: float
    derivatives: tuple[Array, Array]  # in the core vector
    factors: Array
    stationary: bool
    iterations: int
    nodes: int
    quadrature_error: float

    @property
    def integrated(self) -> bool:
        return self.quadrature_error < 100 * NODE_TOLERANCE

    @property
    def converged(self) -> bool:
        return self.stationary and self.integrated


def climb(
    problem: Problem, likelihood: Integrator, values: Array, nodes: int, maxiter: int
) -> Peak:
    """Newton's method, again with more nodes for as long as the peak needs them."""
    coordinates, iterations = problem.specification.coordinates, 0
    # The core vector serves if what is held is a zero there too.
    held = problem.held[coordinates.polar]
    in_core = not np.nan_to_num(held).any() and all(np.isnan(held[coordinates.layout["shape"]]))
    while True:
        first = min(maxiter, _CORE_STEPS) if in_core else maxiter
        values, search, core_hessian = _newton(problem, likelihood, values, nodes, first, in_core)
        iterations += search.iterations
        if in_core and not search.converged and maxiter > first:
            # With w near 0 the ridge is a circle in (a, c), which is straight in the angle.
            rest = maxiter - first
            values, search, core_hessian = _newton(problem, likelihood, values, nodes, rest, False)
            iterations += search.iterations
        values = _snapped(problem, values, core_hessian)
        posterior, enough, error = likelihood.converged_posterior(
            coordinates.to_core(values), nodes
        )
        if enough <= nodes or not np.isnan(held).any():
            break
        nodes = enough
    return Peak(
        values,
        posterior.llf,
        posterior.derivatives,
        posterior.factor_moments(values[coordinates.layout.at("rho")]),
        search.converged,
        iterations,
        enough,
        error,
    )


def _newton(
    problem: Problem, likelihood: Integrator, values: Array, nodes: int, maxiter: int, in_core: bool
) -> tuple[Array, Maximum, Array]:
    """In the core vector, or else in the polar one."""
    coordinates = problem.specification.coordinates
    layout, polar = coordinates.layout, coordinates.polar
    held, scale, point = problem.held[polar], problem.scale[polar], coordinates.to_polar(values)
    free, (w, b1, rho) = np.isnan(held), layout.positions("w", "b1", "rho")
    max_step, lower = np.full(len(point), np.inf), np.full(len(point), -np.inf)
    if in_core:
        point, loadings = (
            coordinates.polar_to_core(point),
            coordinates.core.positions("s", "a", "c"),
        )
        free, scale = free[coordinates.counterparts], scale[coordinates.counterparts]
        max_step[loadings] = 0.5 + np.abs(point[loadings])
    else:
        max_step[[w, rho]] = 0.25, 1.0
        if not free[rho] and held[rho] != 0:
            lower[[w, b1]] = 0  # a negative loading would turn the sign of the rho being held
    shape = (coordinates.core if in_core else layout)["shape"]
    least, most = np.reshape(list(problem.specification.family.shape.values()), (-1, 2)).T
    core_hessian = np.zeros((len(point), len(point)))

    def filled(moving: Array) -> Array:
        whole = point.copy()
        whole[free] = moving
        return whole

    def as_core(whole: Array) -> Array:
        return whole if in_core else coordinates.polar_to_core(whole)

    def objective(moving: Array) -> tuple[float, Derivatives]:
        whole = filled(moving)
        inside = ((least < whole[shape]) & (whole[shape] < most)).all()
        if not (inside and (in_core or abs(whole[w]) < 1)):
            return -np.inf, lambda: (moving, moving)
        posterior = likelihood.posterior(as_core(whole), nodes)

        def derivatives() -> tuple[Array, Array]:
            scores, hessian = posterior.derivatives
            core_hessian[:] = hessian
            if not in_core:
                scores, hessian = coordinates.polar_derivatives(whole, scores, hessian)
            return scores.sum(axis=0)[free], hessian[free][:, free]

        return posterior.llf, derivatives

    search = maximize(
        objective,
        point[free],
        scale=scale[free],
        max_step=max_step[free],
        lower=lower[free],
        tolerance=1e-7,
        maxiter=maxiter,
    )
    found = coordinates.core_to_values(as_core(filled(search.point)), values[layout["masses"]])
    return np.where(np.isnan(problem.held), found, problem.held), search, core_hessian


def _snapped(problem: Problem, values: Array, core_hessian: Array) -> Array:
    """Put a parameter on its boundary when Newton's method has all but reached it."""
    coordinates, free = problem.specification.coordinates, np.isnan(problem.held)
    loadings = coordinates.core.positions("s", "a", "c")
    w, b1, rho = coordinates.layout.positions("w", "b1", "rho")
    core = coordinates.to_core(values)[loadings]
    gains = core**2 * np.abs(np.diag(core_hessian)[loadings])
    no_s, no_a, no_c = (gains < _NEGLIGIBLE_GAIN) & (np.abs(core) < 0.01)
    values = values.copy()
    if free[w] and no_s:
        values[w] = 0
    if free[b1] and no_a and no_c:
        values[b1] = 0
    if free[rho] and (values[w] == 0 or values[b1] == 0):
        values[rho] = 0
    elif free[rho] and no_c:
        values[rho] = np.sign(values[rho])
    return values
