"""Climbing the likelihood from one start."""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics import Array
from ...numerics.newton import Derivatives, Maximum, maximize
from ..core.evidence import History
from .integrator import NODE_TOLERANCE, Integrator
from .persistence import MOST_PERSISTENCE, HeldCorrelation, nearest_partner, shock_correlation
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
    approximation_error: float  # what more nodes would not remove
    history: History | None

    @property
    def integrated(self) -> bool:
        return self.quadrature_error < 100 * NODE_TOLERANCE

    @property
    def converged(self) -> bool:
        return self.stationary and self.integrated


def maximize_likelihood(
    problem: Problem, likelihood: Integrator, values: Array, nodes: int, maxiter: int
) -> Peak:
    """Newton's method, again with more nodes for as long as the peak needs them."""
    coordinates, iterations = problem.specification.coordinates, 0
    layout, searched = coordinates.layout, _without_idle(problem)
    held = searched.held[coordinates.polar]
    # The core vector serves if what is held is a zero there too, or a persistence.
    in_core = not np.nan_to_num(np.delete(held, layout["phi"])).any()
    in_core &= all(np.isnan(held[layout["shape"]]))
    while True:
        values = np.where(np.isnan(searched.held), values, searched.held)
        first = min(maxiter, _CORE_STEPS) if in_core else maxiter
        values, search, core_hessian = _newton(searched, likelihood, values, nodes, first, in_core)
        iterations += search.iterations
        if in_core and not search.converged and maxiter > first:
            enough = likelihood.converged_posterior(coordinates.to_core(values), nodes)[1]
            if enough > nodes:  # the likelier cause
                nodes = enough
                continue
            # With w near 0 the ridge is a circle in (a, c), which is straight in the angle.
            rest = maxiter - first
            values, search, core_hessian = _newton(searched, likelihood, values, nodes, rest, False)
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
        posterior.factor_moments(values[layout.at("rho")]),
        search.converged,
        iterations,
        enough,
        error,
        posterior.error,
        posterior.history,
    )


def _without_idle(problem: Problem) -> Problem:
    """A loading held at 0 leaves rho and its factor's persistence with no effect."""
    layout, held = problem.specification.layout, problem.held.copy()
    for loading, phi in zip(layout.positions("w", "b1"), layout.positions("phi"), strict=False):
        if held[loading] == 0:
            held[[phi, layout.at("rho")]] = 0
    return replace(problem, held=held)


def held_correlation(problem: Problem) -> HeldCorrelation | None:
    """The tie that a rho which is held, but not at 0, puts on a free persistence."""
    layout, held = problem.specification.layout, problem.held
    at, phi = layout.at("rho"), layout.positions("phi").tolist()
    if not (np.nan_to_num(held[at]) and np.isnan(held[phi]).any()):
        return None
    return HeldCorrelation(float(held[at]), at, *(phi if np.isnan(held[phi[1]]) else phi[::-1]))


def _newton(
    problem: Problem, likelihood: Integrator, values: Array, nodes: int, maxiter: int, in_core: bool
) -> tuple[Array, Maximum, Array]:
    """In the core vector, or else in the polar one."""
    coordinates, tie = problem.specification.coordinates, held_correlation(problem)
    layout, polar = coordinates.layout, coordinates.polar
    held, scale, point = problem.held[polar], problem.scale[polar], coordinates.to_polar(values)
    free, (w, b1, rho) = np.isnan(held), layout.positions("w", "b1", "rho")
    max_step, upper = np.full((2, len(point)), np.inf)
    max_step[layout["phi"]], upper[layout["phi"]] = 0.7, np.arctanh(MOST_PERSISTENCE)
    lower = -upper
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
    if tie:
        scale, point, psi = scale.copy(), tie.from_polar(point), tie.follower
        scale[psi] = max_step[psi] = min(0.7, abs(np.sin(point[rho])))
        free[psi], lower[psi], upper[psi] = abs(tie.rho) < 1, -np.inf, np.inf
    shape = (coordinates.core if in_core else layout)["shape"]
    family = problem.specification.family
    least, most = np.reshape(list(family.shape.values()), (-1, 2)).T
    core_hessian = np.zeros((len(point), len(point)))

    def filled(moving: Array) -> Array:
        whole = point.copy()
        whole[free] = moving
        return whole

    def untied(whole: Array) -> Array:
        return tie.to_polar(whole) if tie else whole

    def as_core(whole: Array) -> Array:
        return whole if in_core else coordinates.polar_to_core(untied(whole))

    def objective(moving: Array) -> tuple[float, Derivatives]:
        whole = filled(moving)
        inside = ((least < whole[shape]) & (whole[shape] < most)).all()
        inside = inside and not family.conflict(dict(zip(family.shape, whole[shape], strict=True)))
        if not (inside and (in_core or abs(whole[w]) < 1)):
            return -np.inf, lambda: (moving, moving)
        posterior = likelihood.posterior(as_core(whole), nodes)

        def derivatives() -> tuple[Array, Array]:
            scores, hessian = posterior.derivatives
            core_hessian[:] = hessian
            if not in_core:
                scores, hessian = coordinates.polar_derivatives(untied(whole), scores, hessian)
            if tie:
                scores, hessian = tie.derivatives(whole, scores, hessian)
            return scores.sum(axis=0)[free], hessian[free][:, free]

        return posterior.llf, derivatives

    search = maximize(
        objective,
        np.clip(point, lower, upper)[free],
        scale=scale[free],
        max_step=max_step[free],
        lower=lower[free],
        upper=upper[free],
        tolerance=1e-7,
        maxiter=maxiter,
    )
    found = coordinates.core_to_values(as_core(filled(search.point)), values[layout["masses"]])
    return np.where(np.isnan(problem.held), found, problem.held), search, core_hessian


def _snapped(problem: Problem, values: Array, core_hessian: Array) -> Array:
    """Put a parameter on its boundary when Newton's method has all but reached it."""
    coordinates, free = problem.specification.coordinates, np.isnan(problem.held)
    loadings, phi = coordinates.core.positions("s", "a", "c"), coordinates.layout.positions("phi")
    w, b1, rho = coordinates.layout.positions("w", "b1", "rho")
    core = coordinates.to_core(values)[loadings]
    gains = core**2 * np.abs(np.diag(core_hessian)[loadings])
    no_s, no_a, no_c = (gains < _NEGLIGIBLE_GAIN) & (np.abs(core) < 0.01)
    values = np.where(free, values, problem.held)
    if free[w] and no_s:
        values[w] = 0
    if free[b1] and no_a and no_c:
        values[b1] = 0
    if values[w] == 0 or values[b1] == 0:
        values[rho] = 0 if free[rho] else values[rho]
        for loading, own, other in zip((w, b1), phi, phi[::-1], strict=False):
            if values[loading] == 0 and free[own]:
                values[own] = nearest_partner(values[rho], values[other], 0.0, share=0.5)
    elif free[rho] and no_c:
        values[rho] = np.sign(values[rho]) / shock_correlation(1, values[phi])
    elif no_c and (tie := held_correlation(problem)):
        leader = values[tie.leader]
        beyond = np.copysign(1 - 1e-15, values[tie.follower] - leader)
        values[tie.follower] = nearest_partner(tie.rho, leader, beyond)
    return values
