"""The likelihood with segments, by expectation propagation.

The method is that of `autoregressive`, with a site for each segment in each period. The quadrature
and the sites are the same. Only the Gaussian model that gives the cavities differs, and that is
`numerics.shared_chains`. It serves independent periods too, whose segments the common pair links.

Shapes: T periods, S segments, and n parameters in the core vector of
`core.factors.segment_coordinates`, of which p are coefficients and k are the chains'.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...numerics import Array
from ...numerics.chain import Moments, Site
from ...numerics.shared_chains import ChainsGivenSites
from ..core.factors.evidence import FactorEstimates, FactorEvidence, SideEvidence
from ..core.factors.segment_coordinates import CHAIN_BLOCKS, SegmentCoordinates
from ..core.families.base import LgdFamily
from ..core.families.conditional import ConditionalLikelihood
from ..core.families.probit import ProbitLikelihood
from ..core.families.stretched_probit import StretchedProbit
from ..core.panel import Cells, LossRows, by_site
from .site_filter import COEFFICIENTS
from .sites import LGD, PD
from .sweeps import ExpectationPropagation, LastSweep

_STEP = 1e-7  # of a chain's parameter, for a forward difference of the Gaussian part's gradient


class SegmentedPeriods(ExpectationPropagation["SegmentPosterior"]):
    """The likelihood of these rows, on a calendar whose `steps` are all infinite if the periods
    are independent.

    Segments that have the same shifts can be `merged` into one site for each period, which gives
    exactly the likelihood of the model without segments. If there are `past` sites, those of the
    earlier periods in `steps`, the likelihood is that of the rows given them.
    """

    def __init__(
        self,
        rows: tuple[Cells, LossRows],
        family: LgdFamily,
        coordinates: SegmentCoordinates,
        steps: Array,
        *,
        merged: bool = False,
        past: Site | None = None,
    ) -> None:
        self.coordinates, self.steps, self.past = coordinates, steps, past
        self.segments = 1 if merged else len(coordinates.structure.segments)
        cells, losses = by_site(rows[0], self.segments), by_site(rows[1], self.segments)
        defaults: ConditionalLikelihood = ProbitLikelihood(cells)
        if coordinates.stretched:
            defaults = StretchedProbit(cells, self.segments)
        sites = len(cells.bounds) - 1
        super().__init__(defaults, family.likelihood(losses), coordinates.core, sites)

    def given(self, cores: Array, sites: Site) -> ChainsGivenSites:
        """Return the Gaussian part at B core vectors (B, n). The sites are (T S,) or (T S, B)."""
        fields = np.reshape(sites, (len(sites), len(sites.nu_f), -1))
        if self.past is not None:
            fields = np.concatenate([np.array(self.past)[..., None], fields], axis=1)
        chains = self.coordinates.chains(cores, self.segments)
        return ChainsGivenSites(chains, self.steps, Site(*fields))

    def chain_gradients(self, cores: Array, sites: Site) -> tuple[Array, Array]:
        """Return the Gaussian part's gradient in the chains' parameters (B, k), and in the sites'
        nu (B, T S, 2), which is the shifts' mean. The sites are (T S, B), and are held.
        """
        in_chains, in_nu = [], []
        for models in self.coordinates.chains(cores, self.segments).batches(self.steps):
            given = self.given(cores[models], Site(*(field[:, models] for field in sites)))
            in_chains.append(self.coordinates.chain_gradient(given.gradient))
            in_nu.append(np.transpose([given.shifts.f, given.shifts.g]))
        return np.concatenate(in_chains), np.concatenate(in_nu)

    def _cavities_at(self, core: Array) -> Callable[[Site], Moments]:
        def cavities(sites: Site) -> Moments:
            given = self.given(core[None], sites)
            self._latest = sites, given
            return Moments(*(field[-len(sites.nu_f) :, 0] for field in given.cavities))

        return cavities

    def _posterior_after(self, sweep: LastSweep) -> "SegmentPosterior":
        sites, given = self._latest
        if sites is not sweep.tilted.sites:  # they were damped, or did not settle
            given = self.given(sweep.core[None], sweep.tilted.sites)
        return SegmentPosterior(self, sweep, given)


class SegmentPosterior:
    """The factors given the data, and the likelihood, at a fixed point of the sweeps."""

    def __init__(
        self, likelihood: SegmentedPeriods, sweep: LastSweep, given: ChainsGivenSites
    ) -> None:
        self._likelihood, self._sweep, self._core = likelihood, sweep, sweep.core
        self.tilted, self._layout = sweep.tilted, likelihood.coordinates.core
        self._coefficients = self._layout.positions(*COEFFICIENTS)
        self._of_chains = self._layout.positions(*CHAIN_BLOCKS)
        self._given = given

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, without the point masses at 0 and 1."""
        with np.errstate(all="ignore"):
            llf = float(self._sweep.corrections.sum() + self._given.log_expectation[0])
            if self._likelihood.past is not None:
                nothing = Site(*np.zeros_like(self.tilted.sites))
                llf -= self._likelihood.given(self._core[None], nothing).log_expectation[0]
        return llf if np.isfinite(llf) else -np.inf

    @cached_property
    def error(self) -> float:
        """As `ChainPosterior.error`, over the pairs of sites in one period or in one segment."""
        totals = []
        for side in (PD, LGD):
            in_period, over_time = self._given.correlations(side)
            total = 0.0
            for order, cumulant in enumerate(self.tilted.cumulants(side), start=3):
                by_period = cumulant.reshape(in_period.shape[:-1])
                pairs = _over_pairs(by_period, in_period**order)
                pairs += _over_pairs(np.swapaxes(by_period, 1, 2), over_time**order)
                total += pairs / (6 if order == 3 else 24)
            totals.append(abs(total))
        return float(max(totals) + len(self._sweep.corrections) * self._sweep.move**2)

    @cached_property
    def gradient(self) -> Array:
        """The score (n,). At a fixed point it may hold the sites."""
        gradient = np.empty(len(self._core))
        gradient[self._coefficients] = self.tilted.in_coefficients.scores.sum(axis=0)
        in_chains = self._likelihood.coordinates.chain_gradient(self._given.gradient)
        gradient[self._of_chains] = in_chains[0]
        return gradient

    def hessian(self, wanted: Array) -> Array:
        """Return a Hessian (n, n) that holds the sites' tau. It may be 0 for a parameter of the
        chains that is not marked as `wanted` (n,).

        The coefficients move the sites' nu, in which the Gaussian part's Hessian is the shifts'
        covariance. The chains' columns are differences of its gradient.
        """
        tilted, coefficients, core = self.tilted, self._coefficients, self._core
        own, hessian = tilted.in_coefficients, np.zeros((len(core), len(core)))
        slopes = own.nu_slopes.reshape(-1, len(coefficients))
        moved = self._given.covariance_times(own.nu_slopes[:, None]).reshape(slopes.shape)
        hessian[np.ix_(coefficients, coefficients)] = slopes.T @ moved + own.unexplained
        sides = self._layout.positions("pd"), self._layout.positions("lgd", "shape")
        for places, curvature in zip(sides, tilted.curvatures, strict=True):
            hessian[np.ix_(places, places)] += curvature

        columns = self._of_chains[wanted[self._of_chains]]
        cores = np.vstack([core, core + _STEP * np.eye(len(core))[columns]])
        sites = Site(*(np.repeat(field[:, None], len(cores), axis=1) for field in tilted.sites))
        in_chains, in_nu = (
            (both[1:] - both[0]) / _STEP for both in self._likelihood.chain_gradients(cores, sites)
        )
        mixed = in_nu.reshape(len(columns), len(slopes)) @ slopes
        hessian[np.ix_(columns, coefficients)] = mixed
        hessian[np.ix_(coefficients, columns)] = mixed.T
        hessian[np.ix_(columns, columns)] = in_chains[:, wanted[self._of_chains]]
        return (hessian + hessian.T) / 2

    @property
    def period_scores(self) -> Array:
        """Each period's score given the past (T, n), which is what it adds to the score so far."""
        tilted, periods = self.tilted, len(self._likelihood.steps)
        own = tilted.in_coefficients
        period = np.repeat(np.arange(periods), self._likelihood.segments)
        so_far = period[:, None] <= np.arange(periods)
        sites = Site(*(field[:, None] * so_far for field in tilted.sites))
        cores = np.tile(self._core, (periods, 1))
        totals = np.empty_like(cores)
        totals[:, self._of_chains], means = self._likelihood.chain_gradients(cores, sites)
        # A site's score is given all the periods. The part of it that comes through nu is not.
        change = (means - tilted.mean.T) * so_far.T[..., None]
        totals[:, self._coefficients] = so_far.T @ own.scores + np.tensordot(change, own.nu_slopes)
        return np.diff(totals, axis=0, prepend=0)

    @property
    def evidence(self) -> FactorEvidence | None:
        """What forecasts start from, as `ChainPosterior.evidence` has it."""
        coordinates, layout = self._likelihood.coordinates, self._layout
        if not coordinates.structure.dynamics:
            return None
        coef, stretches = np.split(
            self._core[layout["pd"]], [len(coordinates.layout.positions("pd"))]
        )
        pd = self.tilted.evidence(PD, coef)
        if len(stretches):  # the rows are then those for beta, and evidence has those for gamma
            rows = pd.rows / np.tile(stretches, len(self._likelihood.steps))[:, None]
            pd = replace(pd, rows=rows, within=pd.within / np.mean(stretches**2))
        lgd = self.tilted.evidence(LGD, self._core[layout["lgd"]])
        return FactorEvidence(self._likelihood.steps, self._by_segment(pd), self._by_segment(lgd))

    def factor_estimates(self, rho: float) -> tuple[FactorEstimates, FactorEstimates]:
        """Return the common factors (T,), whose correlation is `rho`, and the segments' (T, S)."""
        shape = len(self._likelihood.steps), len(self._likelihood.coordinates.structure.segments)
        with np.errstate(all="ignore"):
            common = _estimates(self._given.standardized_common(np.array([rho])))
            each = _estimates(self._given.smoothed)
        return (
            FactorEstimates(*common),
            FactorEstimates(*(own.reshape(shape[0], -1) * np.ones(shape) for own in each)),
        )

    def _by_segment(self, side: SideEvidence) -> SideEvidence:
        """Share the evidence of merged sites out among the segments, in equal parts."""
        parts = len(self._likelihood.coordinates.structure.segments) // self._likelihood.segments
        nu, precision, rows = (
            np.repeat(x, parts, axis=0) for x in (side.nu, side.precision, side.rows)
        )
        return SideEvidence(nu / parts, precision / parts, rows, side.within)


def _estimates(moments: Moments) -> list[Array]:
    f, g, ff, _, gg = (field[:, 0] for field in moments)
    return [f, np.sqrt(ff.clip(0)), g, np.sqrt(gg.clip(0))]


def _over_pairs(values: Array, weights: Array) -> float:
    """Sum values_i values_j weights_ij over the pairs i < j along the last axis, and the rest."""
    return float(np.sum(values[..., None] * np.triu(weights, 1) * values[..., None, :]))
