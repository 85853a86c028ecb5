"""The solution at a peak of the segmented likelihood: its covariance, statuses and factors.

The covariance is found in the coordinates of the search, with any entry that is on an edge taken as
known. The delta method then carries it to the full vector.

Shapes: T periods, n parameters in the full vector, and k entries in a point of the search.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics import Array
from ...numerics.chain import Site
from ..core.factors import FactorStructure
from ..core.factors.segment_space import SegmentSpace
from ..core.factors.segmented import typical_loading
from ..core.families.masses import mass_derivatives
from .integrator import NODE_TOLERANCE
from .problem import Problem
from .search import Peak
from .segment_derivatives import ChainRule
from .segmented import SegmentedPeriods
from .site_filter import COEFFICIENTS
from .solution import Solution, covariance_from, solution_at, statuses


@dataclass(frozen=True)
class SegmentPeak:
    """Where one search of this `likelihood` ended: at a `point` of its `space`, with the `hessian`
    (k, k) that the search had there. The other fields are as in `Peak`.
    """

    space: SegmentSpace
    likelihood: SegmentedPeriods
    point: Array
    values: Array
    hessian: Array
    sites: Site
    llf: float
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


@np.errstate(all="ignore")
def segment_solution(
    problem: Problem,
    found: SegmentPeak,
    likelihood: SegmentedPeriods,
    *,
    exact_cov: bool,
    clustered: bool,
) -> Solution:
    """Return the solution at the peak that was `found`.

    Its factors come from the problem's own `likelihood`. Even if the peak's sites are merged, those
    must serve for draws of the parameters in which the segments differ.
    """
    space, coordinates = found.space, found.space.coordinates
    posterior = likelihood.posterior(coordinates.to_core(found.values), found.nodes)
    common, each = posterior.factor_estimates(coordinates.correlation(found.values))
    is_exact = found.likelihood is not likelihood and not coordinates.structure.dynamics
    peak = Peak(
        values=_with_typical_loadings(problem, found.values),
        llf=found.llf,
        derivatives=(np.empty(0), np.empty(0)),
        factors=common,
        stationary=found.stationary,
        iterations=found.iterations,
        nodes=found.nodes,
        quadrature_error=found.quadrature_error,
        integrated=found.integrated,
        approximation_error=0.0 if is_exact else posterior.error,
        evidence=posterior.evidence,
        segment_factors=each,
    )

    idle = coordinates.marks(coordinates.structure.without_effect, found.values)
    on_edge = np.isnan(problem.held) & ~np.isnan(space.held)  # the shares, if sites were merged
    on_edge[space.free] = space.on_edge(found.point)
    known = idle | on_edge | ~np.isnan(problem.held)
    cov = _covariance(problem, found, known, exact_cov, clustered)
    cov[known] = cov[:, known] = 0
    return solution_at(problem, peak, statuses(problem, found.values, on_edge, idle), cov)


def _covariance(
    problem: Problem, found: SegmentPeak, known: Array, exact: bool, clustered: bool
) -> Array:
    """Return the covariance (n, n) of the full vector, given the entries that are `known` (n,)."""
    from scipy.linalg import block_diag

    space, masses = found.space, problem.specification.layout.positions("masses")
    active = ~known[space.free]
    point, scale = found.point[active], problem.scale[space.free][active]
    mass_scores, mass_hessian = mass_derivatives(found.values[masses], problem.mass_counts)
    varied = ~known[masses] & (found.values[masses] > 0)

    def whole(points: Array) -> Array:
        filled = np.tile(found.point, (len(points), 1))
        filled[:, active] = points
        return filled

    hessian, scores = found.hessian[active][:, active], np.zeros((len(mass_scores), len(point)))
    rule = ChainRule(lambda points: space.to_cores(whole(points)), point, scale)
    if clustered and len(point):
        posterior = found.likelihood.posterior(space.to_cores(found.point[None])[0], found.nodes)
        scores = posterior.period_scores @ rule.jacobian.T
    if exact:
        of_factors = ~space.among(*COEFFICIENTS)[active]
        hessian = rule.exact_hessian(found.likelihood, found.nodes, hessian, of_factors)
    cov = covariance_from(
        block_diag(hessian, mass_hessian[varied][:, varied]),
        np.column_stack([scores, mass_scores[:, varied]]),
        clustered,
    )
    to_values = ChainRule(lambda points: space.to_values(whole(points)), point, scale)
    jacobian = np.vstack([to_values.jacobian, np.eye(len(known))[masses[varied]]])
    return jacobian.T @ cov @ jacobian


def _with_typical_loadings(problem: Problem, values: Array) -> Array:
    """Give a segment whose own loading the data do not show the typical one of the others."""
    values, layout = values.copy(), problem.specification.layout
    for block in FactorStructure.LOADINGS:
        loadings, unknown = values[layout[block]], problem.unidentified[layout[block]]
        if unknown.any() and not unknown.all():
            loadings[unknown] = typical_loading(loadings[~unknown].tolist())
    return values
