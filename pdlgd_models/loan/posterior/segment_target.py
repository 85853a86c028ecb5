"""The posterior density of a fit with segments.

It is that of `target`, on summaries that have a curve for each segment in each period. The
coefficients are drawn as in `coefficients`, from the normal approximation given the other
parameters. If w varies, each segment has its own probit coefficients, so here a side's coefficients
are always kept by segment.

Shapes: N sites, with the S segments of a period side by side; B points; p coefficients and shape
parameters on both sides together; and q of those that are drawn from that approximation.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np

from ...inference.posterior.priors import JointPrior
from ...numerics import Array
from ...numerics.chain import Moments, Site
from ...numerics.shared_chains import ChainsGivenSites, SharedChains
from ..core.factors.evidence import FactorEstimates
from ..core.factors.priors import between_loadings
from ..core.factors.segment_coordinates import SegmentCoordinates
from ..core.panel import by_site
from ..estimation.likelihood import SegmentedSpecification
from ..estimation.problem import Problem
from ..estimation.site_filter import COEFFICIENTS
from ..summaries.near_fit import Defaults, Losses, Summaries, summarised_sides
from ..summaries.propagation import Fixpoint, propagate
from .coefficients import drawn_moves, made_positive
from .target import LoanTarget


class SegmentTarget(LoanTarget):
    """A `LoanTarget` for a model with segments."""

    @classmethod
    def about(
        cls, prior: JointPrior, problem: Problem, factors: FactorEstimates, nodes: int
    ) -> Self:
        """Summarise the problem's rows about the fit, at which the segments had these `factors`."""
        specification = problem.specification
        assert isinstance(specification, SegmentedSpecification)
        coordinates, steps = specification.segment_coordinates, specification.linked_steps
        core, count = coordinates.to_core(prior.values), len(coordinates.structure.segments)
        chains = coordinates.chains(core[None], count)
        shifts = np.array([factors.f, factors.g]) * chains.loadings.T.reshape(2, 1, count)
        cells, losses = by_site(problem.defaults.cells, count), by_site(problem.losses, count)
        sides, nu, tau = summarised_sides(
            [Defaults(cells), Losses(specification.family, losses)],
            [own[..., 0, :] for own in _side_coefficients(coordinates, core[None], len(steps))],
            shifts.reshape(2, -1),
            partial(_cavities, chains, steps),
            nodes,
        )
        return cls.of(
            prior, problem, Summaries(sides, coordinates.core, steps, core, nodes, nu=nu, tau=tau)
        )

    def _prior_at(self, scores: Array) -> tuple[Array, Array]:
        values, log_density = super()._prior_at(scores)
        return values, log_density + between_loadings(self.prior.priors, self.scored, scores)

    def _with_coefficients(self, values: Array, normals: Array) -> tuple[Array, Array]:
        places = [self.prior.names.index(name) for name in self.linear]
        own, at_fit = np.searchsorted(self._coefficients, places), values[:, places]
        known = self._by_segment(values) - self._by_segment(self.prior.values[None])
        values[:, places] = 1
        units = self._by_segment(values)[..., own]  # what one unit of each moves the core by
        precision, gradient = self._between_sites(values, known, units, own)

        slopes, information = self._within_sites
        gradient += (units * (slopes - (information @ known[..., None])[..., 0])[..., own]).sum(
            axis=1
        )
        precision += np.einsum("bsi,sij,bsj->bij", units, information[:, own][..., own], units)
        mean, sd = np.array([self.prior.priors[name].normal for name in self.linear]).T
        precision += np.diag(sd**-2.0)
        moves, log_jacobian = drawn_moves(precision, gradient + (mean - at_fit) / sd**2, normals)
        values[:, places] = at_fit + moves
        return values, log_jacobian - (((values[:, places] - mean) / sd) ** 2).sum(axis=1) / 2

    def _between_sites(
        self, values: Array, known: Array, units: Array, own: Array
    ) -> tuple[Array, Array]:
        """Return the precision (B, q, q) and the gradient (B, q) that the sites give the moves of
        the coefficients at the places `own`, with the factors integrated out.

        `known` (B, S, p) are the moves that the other parameters make.
        """
        summaries, count = self.summaries, known.shape[1]
        rows = summaries.likelihood.typical_rows.reshape(-1, count, 2, known.shape[2])
        tau = np.maximum(summaries.tau, 0).T[:, None]
        offsets = np.einsum("tsip,bsp->tsbi", rows, known).reshape(len(tau), -1, 2)
        columns = np.einsum("tsiq,bsq->tsbiq", rows[..., own], units).reshape(*offsets.shape, -1)
        nu, pulls = summaries.nu.T[:, None] - tau * offsets, tau[..., None] * columns

        def normal_equations(given: ChainsGivenSites, models: slice) -> Array:
            shifts, x, pull = given.shifts, columns[:, models], pulls[:, models]
            slopes = nu[:, models] - tau * np.stack([shifts.f, shifts.g], axis=2)
            left = np.concatenate(
                [pull - tau[..., None] * given.covariance_times(pull), slopes[..., None]], axis=3
            )
            return np.einsum("nbiq,nbir->bqr", x, left, optimize=True)

        taus = np.broadcast_to(tau, nu.shape)
        sites = Site(nu[..., 0], nu[..., 1], taus[..., 0], 0 * nu[..., 0], taus[..., 1])
        both = np.concatenate(
            _in_batches(self._chains(values), summaries.steps, sites, normal_equations)
        )
        return both[..., :-1], both[..., -1]

    def _log_likelihood(self, values: Array) -> tuple[Array, Fixpoint]:
        summaries, chains = self.summaries, self._chains(values)
        cores = self._coordinates.to_cores(values)
        coefs = _side_coefficients(self._coordinates, cores, len(summaries.steps))
        expansions = summaries.likelihood.expansions
        offsets = np.array([own.shifts(coef) for own, coef in zip(expansions, coefs, strict=True)])
        tau = np.broadcast_to(summaries.tau[..., None], offsets.shape)
        end = propagate(
            summaries.likelihood.curves,
            partial(_cavities, chains, summaries.steps),
            offsets=offsets,
            keep=np.ones(offsets.shape[1:], dtype=bool),
            nu=summaries.nu[..., None] - tau * offsets,
            tau=tau,
            nodes=self.nodes,
        )
        of_sites = _in_batches(chains, summaries.steps, end.sites, lambda x, _: x.log_expectation)
        llf = np.concatenate(of_sites) + end.correction.sum(axis=(0, 1))
        for expansion, coef in zip(expansions, coefs, strict=True):
            llf += expansion.remainder(coef)[0].sum(axis=0)
        return llf + self._corrected(coefs, end) + self._of_masses(values), end

    def _last_states(self, values: Array, end: Fixpoint) -> Array:
        """There are too many to keep. Each draw reads them from the fit's evidence instead."""
        return np.zeros((len(values), len(Moments._fields)))

    @cached_property
    def _within_sites(self) -> tuple[Array, Array]:
        """Each segment's slopes (S, p) and information (S, p, p) from comparing a site's loans."""
        from scipy.linalg import block_diag

        likelihood, count = self.summaries.likelihood, len(self._coordinates.structure.segments)
        sides, slopes, information = likelihood.expansions, [], []
        for segment in range(count):
            own = slice(segment, None, count)
            slopes.append(np.concatenate([side.slopes[own].sum(axis=0) for side in sides]))
            total = -block_diag(*(side.hessians[own].sum(axis=0) for side in sides))
            information.append(made_positive(total, likelihood.typical_rows))
        return np.array(slopes), np.array(information)

    def _by_segment(self, values: Array) -> Array:
        """Return each segment's coefficients (B, S, p), as the likelihood takes them."""
        coordinates = self._coordinates
        pd, lgd = _side_coefficients(coordinates, coordinates.to_cores(values), 1)
        shape = len(coordinates.structure.segments), len(values)
        each = [np.broadcast_to(own, (*shape, own.shape[-1])) for own in (pd, lgd)]
        return np.swapaxes(np.concatenate(each, axis=2), 0, 1)

    def _chains(self, values: Array) -> SharedChains:
        coordinates = self._coordinates
        return coordinates.chains(coordinates.to_cores(values), len(coordinates.structure.segments))

    @property
    def _coordinates(self) -> SegmentCoordinates:
        assert isinstance(self.specification, SegmentedSpecification)
        return self.specification.segment_coordinates

    @property
    def _coefficients(self) -> Array:
        return self.specification.layout.positions(*COEFFICIENTS)


def _side_coefficients(coordinates: SegmentCoordinates, cores: Array, periods: int) -> list[Array]:
    """Return each side's coefficients (B, .). If w varies, the PD's are by site, (N, B, .)."""
    core = coordinates.core
    pd, lgd = cores[:, core["pd"]], cores[:, core.positions("lgd", "shape")]
    if coordinates.stretched:
        beta, stretches = np.split(pd, [len(coordinates.layout.positions("pd"))], axis=1)
        pd = np.tile(stretches.T[..., None] * beta, (periods, 1, 1))
    return [pd, lgd]


def _cavities(chains: SharedChains, steps: Array, models: Array, sites: Site) -> Moments:
    parts = _in_batches(
        chains.take(models), steps, sites, lambda given, _: np.array(given.cavities)
    )
    return Moments(*np.concatenate(parts, axis=2))


def _in_batches(
    chains: SharedChains,
    steps: Array,
    sites: Site,
    figure: Callable[[ChainsGivenSites, slice], Array],
) -> list[Array]:
    """Return a figure of the Gaussian part for each batch of the models, whose sites are (N, B)."""
    return [
        figure(ChainsGivenSites(chains.take(own), steps, Site(*(x[:, own] for x in sites))), own)
        for own in chains.batches(steps)
    ]
