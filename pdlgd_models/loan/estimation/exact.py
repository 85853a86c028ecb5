"""The search on the loan rows themselves, which is how every fit is made."""

from dataclasses import replace

import numpy as np

from ...numerics import Array
from .integrator import NODE_TOLERANCE, FactorPosterior
from .peaks import Search, find_peaks, highest
from .problem import Problem
from .search import Peak, maximize_likelihood
from .start import starting_values, thinned


class ExactSearcher:
    """A `Searcher` for a problem's rows, and the `Likelihood` that it searches.

    It never pauses for a batch, so one search ends before the next uses the integrator.
    """

    early = 0.0
    node_tolerance = NODE_TOLERANCE

    def __init__(self, problem: Problem, maxiter: int) -> None:
        self._integrator = problem.specification.likelihood(problem.defaults.cells, problem.losses)
        self._maxiter = maxiter

    def starting_values(self, problem: Problem) -> tuple[Array, Array]:
        values, f = starting_values(problem, thinned(problem.defaults.cells))
        self._integrator.expect_factor(f)
        return values, f

    async def peak_from(self, problem: Problem, values: Array, nodes: int) -> Peak:
        return await maximize_likelihood(problem, self, values, nodes, self._maxiter)

    async def maximum(self, problem: Problem, search: Search) -> Peak:
        peak = highest(await find_peaks(problem, self, search))
        if not (search.exact_cov and np.isnan(problem.held).any()):
            return peak
        core = problem.specification.coordinates.to_core(peak.values)
        exact = self._integrator.exact_derivatives(core, peak.nodes, peak.derivatives)
        return replace(peak, derivatives=exact)

    async def posterior(self, core: Array, nodes: int) -> FactorPosterior:
        return self._integrator.posterior(core, nodes)

    async def converged_posterior(
        self, core: Array, nodes: int
    ) -> tuple[FactorPosterior, int, float]:
        return self._integrator.converged_posterior(core, nodes)
