"""Maximising the likelihood of a model with segments, and the covariance of its estimates.

Newton's method moves the points of a `SegmentSpace`. The covariance is found there too, with any
entry that is on an edge taken as known, and is then carried to the full vector.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics import Array
from ...numerics.newton import Derivatives, maximize
from ..core.factors.segment_coordinates import SegmentSpace
from ..core.factors.segment_starts import SegmentStarts
from ..core.factors.segmented import typical_loading
from ..core.families.masses import fit_masses, mass_derivatives
from ..core.panel import by_site
from .integrator import NODE_TOLERANCE
from .likelihood import SegmentedSpecification
from .peaks import Search, is_higher
from .problem import Problem
from .search import Peak
from .segment_derivatives import ChainRule
from .segmented import SegmentedPeriods
from .solution import Solution, covariance_from, solution_at, statuses
from .start import residual_shifts, thinned

_RIVAL = 3.0  # a loss of log-likelihood within which the model without segments is fitted too


@dataclass(frozen=True)
class _End:
    """Where one search ended: at this `point` of its `space`, with the quadrature's `error`."""

    space: SegmentSpace
    likelihood: SegmentedPeriods
    point: Array
    values: Array
    llf: float
    stationary: bool
    iterations: int
    nodes: int
    error: float
    approximation_error: float

    @property
    def converged(self) -> bool:
        return self.stationary and self.error < 100 * NODE_TOLERANCE


def solve_segments(problem: Problem, search: Search, maxiter: int, *, clustered: bool) -> Solution:
    """Maximise over the entries that are NaN in `problem.held`."""
    return _SegmentSearch(_without_empty_segments(problem), maxiter).solve(search, clustered)


def _without_empty_segments(problem: Problem) -> Problem:
    """Set aside the loading of a segment that has no rows on that side, by holding it at 0."""
    specification = problem.specification
    assert isinstance(specification, SegmentedSpecification)
    held, unidentified = problem.held.copy(), problem.unidentified.copy()
    for block, rows in (("w", problem.defaults.cells), ("b1", problem.losses)):
        places = specification.layout.positions(block)
        if len(places) > 1 and rows.segment is not None:
            empty = places[np.bincount(rows.segment, minlength=len(places)) == 0]
            empty = empty[np.isnan(held[empty])]
            held[empty], unidentified[empty] = 0, True
    return replace(problem, held=held, unidentified=unidentified)


class _SegmentSearch:
    """The searches of one problem, which share its likelihood."""

    def __init__(self, problem: Problem, maxiter: int) -> None:
        specification = problem.specification
        assert isinstance(specification, SegmentedSpecification)
        self._problem, self._specification, self._maxiter = problem, specification, maxiter
        self._layout, self._coordinates = specification.layout, specification.segment_coordinates
        self._held = self._coordinates.with_idle_held(problem.held)
        self._held_as_one_cycle = self._coordinates.is_one_cycle(
            np.where(np.isnan(self._held), 0.5, self._held)
        )
        self._likelihood = self._new_likelihood(merged=self._held_as_one_cycle)

    def solve(self, search: Search, clustered: bool) -> Solution:
        problem, layout, held = self._problem, self._layout, self._held
        values = np.where(np.isnan(held), layout.vector(search.start or {}, np.nan), held)
        values[layout["masses"]] = fit_masses(problem.mass_counts, held[layout["masses"]])
        if problem.unidentified.any():  # a start may sit anywhere along the directions just pinned
            coefficients = layout.positions("pd", "lgd")
            values[coefficients] = held[coefficients]
        starts = SegmentStarts(layout, held)
        if np.isnan(values).any():
            values = np.where(np.isnan(values), self._guess(starts), values)

        best = self._search(problem.held, self._likelihood, starts.inside(values), search.nodes)
        if search.explore:
            for start in starts.others(best.values, self._is_doubtful(best)):
                other = self._search(problem.held, self._likelihood, start, best.nodes)
                best = other if is_higher(other, best) else best
        return self._solution(self._as_one_cycle(best), search.exact_cov, clustered)

    def _guess(self, starts: SegmentStarts) -> Array:
        """Return a full vector to start from, by the moments of each site's residuals."""
        problem, segments = self._problem, len(self._coordinates.structure.segments)
        cells, losses = by_site(problem.defaults.cells, segments), by_site(problem.losses, segments)
        values, pd, lgd = residual_shifts(problem, thinned(cells), losses)
        seen = np.diff(cells.bounds) > 0, np.diff(losses.bounds) > 0
        return values + starts.by_moments((pd, lgd), seen, self._specification.steps)

    def _is_doubtful(self, end: _End) -> bool:
        """Tell whether other peaks are likely: the search failed, or it ended on an edge."""
        return not end.converged or bool(end.space.on_edge(end.point).any())

    def _as_one_cycle(self, end: _End) -> _End:
        """Return the peak at which both shares are 1, if it is as high as this one.

        There the sites can be merged, which gives the very fit of the model without segments.
        """
        shares, held, values = self._layout["shares"], self._problem.held.copy(), end.values.copy()
        held[shares] = values[shares] = np.where(np.isnan(self._held), 1, self._held)[shares]
        if self._held_as_one_cycle or not self._coordinates.is_one_cycle(values):
            return end
        core = self._coordinates.to_core(values)
        if not self._likelihood.posterior(core, end.nodes).llf > end.llf - _RIVAL:
            return end
        merged = self._search(held, self._new_likelihood(merged=True), values, end.nodes)
        return (
            merged if self._coordinates.is_one_cycle(end.values) or is_higher(merged, end) else end
        )

    def _search(self, held: Array, likelihood: SegmentedPeriods, values: Array, nodes: int) -> _End:
        """Search from the full vector `values`, and again while the peak needs more nodes."""
        space, iterations = SegmentSpace(self._coordinates, held), 0
        point = space.point_at(values)
        while True:
            point, steps, stationary = self._newton(space, likelihood, point, nodes)
            iterations += steps
            found = space.tidied(space.to_values(point[None])[0])
            found[self._layout["masses"]] = values[self._layout["masses"]]
            core = self._coordinates.to_core(found)
            posterior, enough, error = likelihood.converged_posterior(core, nodes)
            if enough <= nodes or not len(point):
                break
            nodes = enough
        return _End(
            space=space,
            likelihood=likelihood,
            point=point,
            values=found,
            llf=posterior.llf,
            stationary=stationary,
            iterations=iterations,
            nodes=enough,
            error=error,
            approximation_error=posterior.error if np.isfinite(posterior.llf) else np.inf,
        )

    def _newton(
        self, space: SegmentSpace, likelihood: SegmentedPeriods, start: Array, nodes: int
    ) -> tuple[Array, int, bool]:
        """Return where Newton's method ends, after how many steps, and whether at a maximum."""
        family, scale = self._specification.family, self._problem.scale[space.free]
        least, most = np.reshape(list(family.shape.values()), (-1, 2)).T
        hessian = np.zeros((len(start), len(start)))

        @np.errstate(all="ignore")
        def objective(point: Array) -> tuple[float, Derivatives]:
            shape = space.to_signed(point[None])[0, self._layout["shape"]]
            inside = ((least < shape) & (shape < most)).all()
            if not inside or family.conflict(dict(zip(family.shape, shape, strict=True))):
                return -np.inf, lambda: (point, point)
            posterior = likelihood.posterior(space.to_cores(point[None])[0], nodes)

            @np.errstate(all="ignore")
            def derivatives() -> tuple[Array, Array]:
                gradient, hessian[:] = ChainRule(space.to_cores, point, scale).derivatives(
                    posterior
                )
                return gradient, hessian.copy()

            return posterior.llf, derivatives

        lower, upper = space.bounds
        best = maximize(
            objective,
            start,
            scale=scale,
            max_step=space.max_step(start),
            lower=lower,
            upper=upper,
            tolerance=1e-7,
            maxiter=self._maxiter,
        )
        return space.snapped(best.point, hessian), best.iterations, best.converged

    @np.errstate(all="ignore")
    def _solution(self, end: _End, exact_cov: bool, clustered: bool) -> Solution:
        problem, coordinates, space = self._problem, self._coordinates, end.space
        idle = coordinates.marks(coordinates.structure.without_effect, end.values)
        on_edge = np.isnan(self._held) & ~np.isnan(space.held)  # the shares, if they were merged
        on_edge[space.free] = space.on_edge(end.point)
        cov = self._covariance(end, ~(idle | on_edge)[space.free], exact_cov, clustered)
        cov[idle | on_edge] = cov[:, idle | on_edge] = 0

        # Merged sites would not serve a draw of the parameters in which the segments differ.
        posterior = self._likelihood.posterior(coordinates.to_core(end.values), end.nodes)
        common, each = posterior.factor_estimates(coordinates.correlation(end.values))
        peak = Peak(
            values=self._with_typical_loadings(end.values),
            llf=end.llf,
            derivatives=(np.empty(0), np.empty(0)),
            factors=common,
            stationary=end.stationary,
            iterations=end.iterations,
            nodes=end.nodes,
            quadrature_error=end.error,
            integrated=end.error < 100 * NODE_TOLERANCE,
            approximation_error=end.approximation_error,
            evidence=posterior.evidence,
            segment_factors=each,
        )
        return solution_at(problem, peak, statuses(problem, end.values, on_edge, idle), cov)

    def _covariance(self, end: _End, active: Array, exact: bool, clustered: bool) -> Array:
        """Return the covariance of the full vector, in which the `active` entries of the point and
        the free masses vary.
        """
        problem, space, masses = self._problem, end.space, self._layout.positions("masses")
        scale, cov = problem.scale[space.free][active], np.zeros((len(end.values),) * 2)

        def whole(points: Array) -> Array:
            filled = np.tile(end.point, (len(points), 1))
            filled[:, active] = points
            return filled

        mass_scores, mass_hessian = mass_derivatives(end.values[masses], problem.mass_counts)
        varied = np.isnan(problem.held[masses]) & (end.values[masses] > 0)
        size = int(active.sum())
        hessian = np.zeros((size + varied.sum(),) * 2)
        hessian[size:, size:] = mass_hessian[varied][:, varied]
        scores = np.column_stack([np.zeros((len(mass_scores), size)), mass_scores[:, varied]])
        jacobian = np.vstack([np.zeros((size, len(cov))), np.eye(len(cov))[masses[varied]]])
        if size:
            point = end.point[active]
            rule = ChainRule(lambda points: space.to_cores(whole(points)), point, scale)
            posterior = end.likelihood.posterior(space.to_cores(end.point[None])[0], end.nodes)
            _, hessian[:size, :size] = rule.derivatives(posterior)
            if clustered:
                scores[:, :size] = posterior.period_scores @ rule.jacobian.T
            if exact:
                of_factors = space.among("w", "b1", "shares", "rho", "phi")[active]
                rough = hessian[:size, :size]
                rough[:] = rule.exact_hessian(end.likelihood, end.nodes, rough, of_factors)
            to_values = ChainRule(lambda points: space.to_values(whole(points)), point, scale)
            jacobian[:size] = to_values.jacobian
        cov = jacobian.T @ covariance_from(hessian, scores, clustered) @ jacobian
        held = ~np.isnan(self._held)
        cov[held] = cov[:, held] = 0
        return cov

    def _with_typical_loadings(self, values: Array) -> Array:
        """Give a segment whose own loading the data do not show the typical one of the others."""
        values = values.copy()
        for block in ("w", "b1"):
            own, unknown = (
                values[self._layout[block]],
                self._problem.unidentified[self._layout[block]],
            )
            if unknown.any() and not unknown.all():
                own[unknown] = typical_loading(own[~unknown].tolist())
        return values

    def _new_likelihood(self, *, merged: bool) -> SegmentedPeriods:
        rows = self._problem.defaults.cells, self._problem.losses
        return self._specification.segment_likelihood(rows, merged=merged)
