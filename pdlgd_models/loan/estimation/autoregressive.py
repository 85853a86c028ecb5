"""The likelihood with AR(1) factors, by expectation propagation (Minka, 2001).

Let x_t be period t's two shifts, s F_t and b1 G_t: what the factors add to the PD's and to the
LGD's index. (As in the core vector, the second is divided by b2 where the family has one.) Given
them, the period's data have the likelihood L_t(x_t), which is the same as for independent periods.
The path x is a Gaussian AR(1) series, and

    L = E[prod_t L_t(x_t)]

is an integral in 2T dimensions. A Kalman filter would give it if every L_t were Gaussian. So each
is replaced by a Gaussian *site* S_t, chosen to act as L_t does where the other periods put x_t:

1. The smoother gives each period's *cavity*: the distribution of x_t given every site but its own.
2. The quadrature integrates L_t against that cavity, which gives Z_t = E_cavity[L_t]. Cavity times
   L_t, normalised, is the *tilted* distribution.
3. The new site is the one for which cavity times S_t has the tilted mean and covariance (`sites`).

A *sweep* does this for all periods at once. When the cavities stop moving,

    log L = log E[prod_t S_t(x_t)] + sum_t (log Z_t - log E_cavity[S_t]).

The first term is the Kalman filter's likelihood of the sites, and the sum corrects it, period by
period, for what the site misses. Without persistence every cavity is the stationary distribution,
the terms in S cancel, and the result is exact. Otherwise `ChainPosterior.error` estimates the
error.

At such a fixed point log L is stationary in the sites (Seeger, 2005), so the score may hold them
fixed. In this module the fields f and g of `Moments` and of a `Site` are the two shifts. Shapes: T
periods, n parameters in the core vector, and p coefficients among those.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.chain import Moments, Site, log_expectation, updated
from ..core.factors.evidence import FactorEstimates, FactorEvidence
from ..core.families.conditional import ConditionalLikelihood
from ..core.parameters import Layout
from .quadrature import PeriodQuadrature, Shifts
from .site_filter import (
    COEFFICIENTS,
    OF_CHAIN,
    chain_of_shifts,
    filter_derivatives,
    smoothed_factors,
)
from .sites import LGD, PD, TiltedMoments

_SWEEPS = 200
_UNDAMPED = 12  # after so many sweeps, a site moves only half way
_SETTLED = 2e-5  # a move of the cavities, in their own sds; llf feels its square
_ADRIFT = 0.01  # a last move beyond this leaves no likelihood, as at a wild trial step
_HESSIAN_STEP = 0.02  # in standard errors
_MOST_LAGS = 200
_UNCORRELATED = 0.02  # periods less correlated than this add nothing to the error


class _Evaluation(NamedTuple):
    """The last sweep at some core vector."""

    core: Array
    tilted: TiltedMoments
    shifts: Shifts


class AutoregressivePeriods:
    """An `Integrator` for AR(1) factors. It starts each run of sweeps from the last run's sites."""

    def __init__(
        self,
        defaults: ConditionalLikelihood,
        losses: ConditionalLikelihood,
        layout: Layout,
        steps: Array,
    ) -> None:
        self._quadrature = PeriodQuadrature(defaults, losses, layout, len(steps))
        self._layout, self._steps = layout, steps
        self._of_chain = layout.positions(*OF_CHAIN)
        self._coefficients = layout.positions(*COEFFICIENTS)
        self._last: _Evaluation | None = None

    def expect_factor(self, f: Array) -> None:
        self._quadrature.mode[0] = f

    @np.errstate(all="ignore")
    def posterior(self, core: Array, nodes: int) -> "ChainPosterior":
        """Sweep until the cavities settle, with the later sweeps damped.

        If they never do, a small last move is accepted and counts in `error`. After a large one,
        the log-likelihood is -inf.
        """
        chain = chain_of_shifts(core[self._of_chain])
        sites = self._expected_sites(core)
        cavities = chain.cavities(self._steps, sites)  # step 1
        for sweep in range(_SWEEPS):
            used = cavities
            shifts = Shifts(used.f, used.g, *used.root())
            if sweep or self._last:
                self._quadrature.mode[:] = _expected_mode(shifts, used, sites)
            integrals = self._quadrature.integrate(core, shifts, nodes)  # step 2
            tilted = TiltedMoments(integrals, shifts)  # step 3
            sites = tilted.sites if sweep < _UNDAMPED else Site(*np.add(sites, tilted.sites) / 2)
            cavities = chain.cavities(self._steps, sites)  # step 1, for the next sweep
            move = _distance(used, cavities)
            if not move > _SETTLED:  # which also stops at NaN
                break
        corrections = integrals.period_llf - log_expectation(used, tilted.sites)
        posterior = ChainPosterior(core, self._layout, self._steps, tilted, corrections, move)
        if move < _ADRIFT and posterior.llf > -np.inf:  # they can settle on a negative variance
            self._last = _Evaluation(core, tilted, shifts)
        else:
            self._quadrature.mode[:] = 0
            tilted.sites = Site(*np.full_like(sites, np.nan))
        return posterior

    def converged_posterior(self, core: Array, nodes: int) -> tuple["ChainPosterior", int, float]:
        """Try more nodes under fixed cavities, so that the sweeps' tolerance plays no part."""
        posterior = self.posterior(core, nodes)
        if self._last is None or posterior.llf == -np.inf:
            return posterior, nodes, np.inf
        finest, enough, error = self._quadrature.refined(core, self._last.shifts, nodes)
        return self.posterior(core, finest.nodes), enough, error

    def exact_derivatives(
        self, core: Array, nodes: int, rough: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """Replace the Hessian's rows for the chain's parameters by differences of the score.

        That lets the sites move. The coefficients stay put, so no loan row is read again.
        """
        scores, hessian = rough[0], rough[1].copy()
        deltas = _HESSIAN_STEP / np.sqrt(1 + np.abs(np.diag(hessian)[self._of_chain]))
        rows = []
        for move in np.eye(len(core))[self._of_chain] * deltas[:, None]:
            up = self.posterior(core + move, nodes).gradient
            down = self.posterior(core - move, nodes).gradient
            rows.append((up - down) / (2 * move.sum()))
        hessian[:, self._of_chain] = np.transpose(rows)
        hessian[self._of_chain] = rows
        return scores, (hessian + hessian.T) / 2

    def _expected_sites(self, core: Array) -> Site:
        """Return the last sites, with nu moved to first order by the change in the coefficients."""
        if self._last is None:
            return Site(*np.zeros((5, len(self._steps))))
        tilted = self._last.tilted
        change = (core - self._last.core)[self._coefficients]
        move_f, move_g = (tilted.mean_cross_derivatives @ change).T
        sites = tilted.sites
        return sites._replace(nu_f=sites.nu_f + move_f, nu_g=sites.nu_g + move_g)


class ChainPosterior:
    """A `FactorPosterior` at a fixed point of the sweeps.

    `corrections` (T,) are the terms log Z_t - log E_cavity[S_t], and `move` is how far the last
    sweep moved the cavities.
    """

    def __init__(
        self,
        core: Array,
        layout: Layout,
        steps: Array,
        tilted: TiltedMoments,
        corrections: Array,
        move: float,
    ) -> None:
        self._core, self._layout, self._steps = core, layout, steps
        self._tilted, self._corrections, self._move = tilted, corrections, move
        self._of_chain = layout.positions(*OF_CHAIN)
        self._coefficients = layout.positions(*COEFFICIENTS)
        self._chain = chain_of_shifts(core[self._of_chain])

    @cached_property
    def llf(self) -> float:
        """The module's log L. The filter splits its first term into one for each period."""
        sites = self._tilted.sites
        with np.errstate(all="ignore"):
            predicted = self._chain.predictions(self._steps, sites)
            llf = float((self._corrections + log_expectation(predicted, sites)).sum())
        return llf if np.isfinite(llf) else -np.inf

    @cached_property
    def error(self) -> float:
        """The size of Opper, Paquet and Winther's (2013) second-order correction to `llf`.

        Sites miss the tilted skewness and excess kurtosis. Two periods whose shifts have the
        posterior correlation r then add skew skew' r^3 / 6 + kurtosis kurtosis' r^4 / 24. That is
        summed for each of the two shifts, and the larger sum counts. Sweeps that had not quite
        settled add T times the square of their last move.
        """
        sites, steps = self._tilted.sites, self._steps
        smoothed = self._chain.smoothed(steps, sites)
        slopes = self._chain.smoothed_slopes(steps, sites)
        sd = np.sqrt(np.maximum([smoothed.ff, smoothed.gg], 1e-300))
        skew, kurtosis = np.swapaxes([self._tilted.cumulants(side) for side in (PD, LGD)], 0, 1)
        covariance = np.array([[smoothed.ff, smoothed.fg], [smoothed.fg, smoothed.gg]]).T
        total = np.zeros(2)
        for lag in range(1, min(len(steps), _MOST_LAGS)):
            covariance = slopes[lag:] @ covariance[:-1]  # of each period with that `lag` before it
            r = np.diagonal(covariance, axis1=1, axis2=2).T / sd[:, lag:] / sd[:, :-lag]
            if np.abs(r).max() < _UNCORRELATED:
                break
            total += (skew[:, lag:] * skew[:, :-lag] * r**3).sum(axis=1) / 6
            total += (kurtosis[:, lag:] * kurtosis[:, :-lag] * r**4).sum(axis=1) / 24
        return float(np.abs(total).max() + len(steps) * self._move**2)

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """Each period's score given the past (T, n), and a Hessian that holds the sites' tau."""
        scores, hessian = self._through_filter(with_hessian=True)
        pd_curvature, lgd_curvature = self._tilted.curvatures
        pd, lgd = self._layout.positions("pd"), self._layout.positions("lgd", "shape")
        hessian[np.ix_(pd, pd)] += pd_curvature
        hessian[np.ix_(lgd, lgd)] += lgd_curvature
        return scores, hessian

    @property
    def gradient(self) -> Array:
        """The score (n,) of the whole sample."""
        scores, _ = self._through_filter(with_hessian=False)
        return scores.sum(axis=0)

    @property
    def evidence(self) -> FactorEvidence:
        """Each side's part of the sites, as a function of its coefficients too, in the core
        vector's units.

        It is an approximation for forecasts: it drops the sites' tau_fg, and floors their
        precisions at 0.
        """
        return FactorEvidence(
            self._steps,
            pd=self._tilted.evidence(PD, self._core[self._layout["pd"]]),
            lgd=self._tilted.evidence(LGD, self._core[self._layout["lgd"]]),
        )

    def factor_estimates(self, rho: float) -> FactorEstimates:
        return smoothed_factors(self._core[self._of_chain], rho, self._steps, self._tilted.sites)

    def _through_filter(self, *, with_hessian: bool) -> tuple[Array, Array]:
        """Return the scores (T, n), and the Hessian (n, n) less `TiltedMoments.curvatures`."""
        tilted, coefficients = self._tilted, self._coefficients
        own = tilted.in_coefficients
        of_filter = filter_derivatives(
            self._core[self._of_chain, None],
            self._steps,
            Site(*(field[:, None] for field in tilted.sites)),
            own.nu_slopes[..., None],
            with_hessian=with_hessian,
        )
        order = np.argsort([*coefficients, *self._of_chain])
        scores, hessian = of_filter.scores[0][:, order], of_filter.hessian[0][order][:, order]

        # The tilted scores add up to the sample's, but each is given all the other periods. Taking
        # out their part that comes through nu, and putting in the filter's, keeps that total and
        # makes each one a score given the past, as the clustered covariance needs.
        through_nu = np.einsum("it,tip->tp", tilted.mean, own.nu_slopes)
        scores[:, coefficients] += own.scores - through_nu
        hessian[np.ix_(coefficients, coefficients)] += own.unexplained
        return scores, hessian


def _expected_mode(shifts: Shifts, cavities: Moments, sites: Site) -> tuple[Array, Array]:
    """Return the quadrature's f and h (T,) at the mean of cavity times site."""
    mean = updated(cavities, sites)
    slope_f, slope_g = sites.gradient(mean.f, mean.g)
    return shifts.s * slope_f + shifts.a * slope_g, shifts.c * slope_g


def _distance(old: Moments, new: Moments) -> float:
    """Return the largest move of a mean or a covariance, in units of the old sds."""
    f, g = np.sqrt(np.abs([old.ff, old.gg])) + 1e-12
    return float((np.abs(np.subtract(new, old)) / [f, g, f * f, f * g, g * g]).max())
