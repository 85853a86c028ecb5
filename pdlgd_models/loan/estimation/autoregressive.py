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

A *sweep* (`sweeps`) does this for all periods at once. When the cavities stop moving,

    log L = log E[prod_t S_t(x_t)] + sum_t (log Z_t - log E_cavity[S_t]).

The first term is the Kalman filter's likelihood of the sites, and the sum corrects it, period by
period, for what the site misses. Without persistence every cavity is the stationary distribution,
the terms in S cancel, and the result is exact. Otherwise `ChainPosterior.error` estimates the
error.

At such a fixed point log L is stationary in the sites (Seeger, 2005), so the score may hold them
fixed. In this module the fields f and g of `Moments` and of a `Site` are the two shifts. Shapes: T
periods, n parameters in the core vector, and p coefficients among those.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...numerics import Array
from ...numerics.chain import Moments, Site, log_expectation
from ...numerics.differences import with_rows_by_differences
from ..core.factors.evidence import FactorEstimates, FactorEvidence
from ..core.families.conditional import ConditionalLikelihood
from ..core.parameters import Layout
from .site_filter import (
    COEFFICIENTS,
    OF_CHAIN,
    chain_of_shifts,
    filter_derivatives,
    smoothed_factors,
)
from .sites import LGD, PD
from .sweeps import ExpectationPropagation, LastSweep

_HESSIAN_STEP = 0.02  # in standard errors
_MOST_LAGS = 200
_UNCORRELATED = 0.02  # periods less correlated than this add nothing to the error


class AutoregressivePeriods(ExpectationPropagation["ChainPosterior"]):
    """An `Integrator` for AR(1) factors."""

    def __init__(
        self,
        defaults: ConditionalLikelihood,
        losses: ConditionalLikelihood,
        layout: Layout,
        steps: Array,
    ) -> None:
        super().__init__(defaults, losses, layout, len(steps))
        self._layout, self._steps = layout, steps
        self._of_chain = layout.positions(*OF_CHAIN)

    def exact_derivatives(
        self, core: Array, nodes: int, rough: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """Replace the Hessian's rows for the chain's parameters by differences of the score.

        That lets the sites move. The coefficients stay put, so no loan row is read again.
        """

        def score(point: Array) -> Array:
            return self.posterior(point, nodes).gradient

        scores, hessian = rough
        steps = _HESSIAN_STEP / np.sqrt(1 + np.abs(np.diag(hessian)[self._of_chain]))
        return scores, with_rows_by_differences(hessian, score, core, self._of_chain, steps)

    def _cavities_at(self, core: Array) -> Callable[[Site], Moments]:
        return partial(chain_of_shifts(core[self._of_chain]).cavities, self._steps)

    def _posterior_after(self, sweep: LastSweep) -> "ChainPosterior":
        return ChainPosterior(sweep, self._layout, self._steps)


class ChainPosterior:
    """A `FactorPosterior` at a fixed point of the sweeps."""

    def __init__(self, sweep: LastSweep, layout: Layout, steps: Array) -> None:
        self._core, self._layout, self._steps = sweep.core, layout, steps
        self._tilted, self._corrections, self._move = sweep.tilted, sweep.corrections, sweep.move
        self._of_chain = layout.positions(*OF_CHAIN)
        self._coefficients = layout.positions(*COEFFICIENTS)
        self._chain = chain_of_shifts(sweep.core[self._of_chain])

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
