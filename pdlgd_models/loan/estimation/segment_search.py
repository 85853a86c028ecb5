"""Maximising the likelihood of a model with segments.

Newton's method moves the points of a `SegmentSpace`. Further starts are tried only where the first
search ends on an edge, or fails. `segment_solution` turns the highest peak into a `Solution`.
"""

from dataclasses import replace

import numpy as np

from ...numerics import Array
from ...numerics.newton import Derivatives, Maximum, maximize
from ..core.factors import FactorStructure
from ..core.factors.segment_space import SegmentSpace
from ..core.factors.segment_starts import SegmentStarts
from ..core.panel import by_site
from .likelihood import SegmentedSpecification
from .peaks import Search, first_start, is_higher
from .problem import Problem
from .segment_derivatives import ChainRule
from .segment_solution import SegmentPeak, segment_solution
from .segmented import SegmentedPeriods
from .solution import Solution
from .start import residual_shifts, thinned

RIVAL = 3.0  # a loss of log-likelihood within which the model without segments is fitted too
_EARLY = 1e-3  # a promised gain at which a quick search ends, as in `maximize_in_lockstep`


def solve_segments(problem: Problem, search: Search, maxiter: int, *, clustered: bool) -> Solution:
    """Maximise over the entries that are NaN in `problem.held`."""
    problem = _without_empty_segments(problem)
    searcher = _SegmentSearcher(problem, search, maxiter)
    options = {"exact_cov": search.exact_cov, "clustered": clustered}
    return segment_solution(problem, searcher.maximum(), searcher.likelihood, **options)


def _without_empty_segments(problem: Problem) -> Problem:
    """Set aside the loading of a segment that has no rows on that side, by holding it at 0."""
    held, unidentified = problem.held.copy(), problem.unidentified.copy()
    sides = problem.defaults.cells.segment, problem.losses.segment
    for block, segment in zip(FactorStructure.LOADINGS, sides, strict=True):
        places = problem.specification.layout.positions(block)
        if len(places) > 1 and segment is not None:
            empty = places[np.bincount(segment, minlength=len(places)) == 0]
            empty = empty[np.isnan(held[empty])]
            held[empty], unidentified[empty] = 0, True
    return replace(problem, held=held, unidentified=unidentified)


class _SegmentSearcher:
    """The searches of one problem, which share its `likelihood`."""

    def __init__(self, problem: Problem, search: Search, maxiter: int) -> None:
        specification = problem.specification
        assert isinstance(specification, SegmentedSpecification)
        self._problem, self._specification = problem, specification
        self._search, self._maxiter = search, maxiter
        self._layout, self._coordinates = specification.layout, specification.segment_coordinates
        self._held = self._coordinates.with_idle_held(problem.held)
        self._must_be_one_cycle = self._coordinates.is_one_cycle(np.nan_to_num(self._held, nan=0.5))
        self.likelihood = self._new_likelihood(merged=self._must_be_one_cycle)

    def maximum(self) -> SegmentPeak:
        """Return the highest peak that the search finds."""
        held, starts = self._problem.held, SegmentStarts(self._layout, self._held)
        values = first_start(replace(self._problem, held=self._held), self._search)
        if np.isnan(values).any():
            values = np.where(np.isnan(values), self._guess(starts), values)

        best = self._peak_from(starts.inside(values), held, self.likelihood, self._search.nodes)
        if self._search.explore and (not best.converged or best.space.on_edge(best.point).any()):
            for start in starts.others(best.values):
                other = self._peak_from(start, held, self.likelihood, best.nodes)
                best = other if is_higher(other, best) else best
        return self._as_one_cycle(best)

    def _guess(self, starts: SegmentStarts) -> Array:
        """Return a full vector to start from, by the moments of each site's residuals."""
        problem, segments = self._problem, len(self._coordinates.structure.segments)
        cells, losses = by_site(problem.defaults.cells, segments), by_site(problem.losses, segments)
        values, pd, lgd = residual_shifts(problem, thinned(cells), losses)
        seen = np.diff(cells.bounds) > 0, np.diff(losses.bounds) > 0
        return values + starts.by_moments((pd, lgd), seen, self._specification.steps)

    def _as_one_cycle(self, peak: SegmentPeak) -> SegmentPeak:
        """Return the peak at which both shares are 1, if it is as high as this one.

        There the sites can be merged, which gives the very fit of the model without segments.
        """
        coordinates, shares = self._coordinates, self._layout["shares"]
        held, values = self._problem.held.copy(), peak.values.copy()
        held[shares] = values[shares] = np.nan_to_num(self._held[shares], nan=1)
        if self._must_be_one_cycle or not coordinates.is_one_cycle(values):
            return peak
        if not self._gaussian_loss(peak, values) < RIVAL:
            return peak
        merged = self._peak_from(values, held, self._new_likelihood(merged=True), peak.nodes)
        return merged if coordinates.is_one_cycle(peak.values) or is_higher(merged, peak) else peak

    @np.errstate(all="ignore")
    def _gaussian_loss(self, peak: SegmentPeak, values: Array) -> float:
        """Return about how much lower the log-likelihood is at `values`, with the sites held."""
        cores = self._coordinates.to_cores(np.array([peak.values, values]))
        at_peak, there = self.likelihood.given(cores, peak.sites).log_expectation
        return float(at_peak - there)

    def _peak_from(
        self, values: Array, held: Array, likelihood: SegmentedPeriods, nodes: int
    ) -> SegmentPeak:
        """Search from the full vector `values`, and again while the peak needs more nodes."""
        space, iterations = SegmentSpace(self._coordinates, held), 0
        point, masses = space.point_at(values), self._layout["masses"]
        while True:
            run, hessian = self._newton(space, likelihood, point, nodes)
            point, iterations = space.snapped(run.point, hessian), iterations + run.iterations
            found = space.tidied(space.to_values(point[None])[0])
            found[masses] = values[masses]
            core = self._coordinates.to_core(found)
            posterior, enough, error = likelihood.converged_posterior(core, nodes)
            if enough <= nodes or not len(point):
                break
            nodes = enough
        return SegmentPeak(
            space=space,
            likelihood=likelihood,
            point=point,
            values=found,
            hessian=hessian,
            sites=posterior.tilted.sites,
            llf=posterior.llf,
            stationary=run.converged,
            iterations=iterations,
            nodes=enough,
            quadrature_error=error,
        )

    def _newton(
        self, space: SegmentSpace, likelihood: SegmentedPeriods, start: Array, nodes: int
    ) -> tuple[Maximum, Array]:
        """Run Newton's method with a fixed number of nodes. Also return its last Hessian."""
        family, scale = self._specification.family, self._problem.scale[space.free]
        least, most = np.reshape(list(family.shape.values()), (-1, 2)).T
        hessian = np.zeros((len(start), len(start)))

        @np.errstate(all="ignore")
        def objective(point: Array) -> tuple[float, Derivatives]:
            shape = space.to_signed(point[None])[0, self._layout["shape"]]
            inside = ((least < shape) & (shape < most)).all()
            if not inside or family.conflict(dict(zip(family.shape, shape, strict=True))):
                return -np.inf, lambda: (point, point)
            rule = ChainRule(space.to_cores, point, scale)
            posterior = likelihood.posterior(space.to_cores(point[None])[0], nodes)

            @np.errstate(all="ignore")
            def derivatives() -> tuple[Array, Array]:
                gradient, hessian[:] = rule.derivatives(posterior)
                return gradient, hessian.copy()

            return posterior.llf, derivatives

        lower, upper = space.bounds
        run = maximize(
            objective,
            start,
            scale=scale,
            max_step=space.max_step(start),
            lower=lower,
            upper=upper,
            tolerance=1e-7,
            early=_EARLY if self._search.quick else 0.0,
            maxiter=self._maxiter,
        )
        return run, hessian

    def _new_likelihood(self, *, merged: bool) -> SegmentedPeriods:
        rows = self._problem.defaults.cells, self._problem.losses
        return self._specification.segment_likelihood(rows, merged=merged)
