"""The likelihood with AR(1) factors, by expectation propagation (Minka, 2001).

Each period is a site. It is integrated by the independent model's quadrature, against its cavity:
the law of its two shifts given every other period. A Kalman smoother gives the cavities between
sweeps. Without persistence they are the stationary law, and the result is exact.
"""

from functools import cached_property

import numpy as np

from ...numerics import Array
from ...numerics.chain import Chain, Moments, absorb, greatest_correlation, log_expectation
from ...numerics.differences import hessian_on_stencil, slopes_on_stencil, stencil
from ..core.evidence import History
from ..core.families.conditional import ConditionalLikelihood
from ..core.parameters import Layout
from .quadrature import PeriodQuadrature, Shifts
from .sites import TiltedMoments

_SWEEPS, _UNDAMPED = 200, 12
_SETTLED = 2e-5  # a move of the cavities, in their own sds; llf feels its square
_ADRIFT = 0.01  # a last move beyond this leaves no likelihood, as at a wild trial step
_STEP = 3e-4  # of the chain's parameters, as a share of their size
_SHARPENING_STEP = 0.02  # in standard errors
_LAGS, _NO_TIE = 200, 0.02


def _chain(parameters: Array) -> Chain:
    """The law of the shifts, from the core vector's s, a, c and two Fisher transforms."""
    s, a, c, *persistence = parameters
    phi_f, phi_g = np.tanh(persistence)
    fields = phi_f, phi_g, s * s, s * a * greatest_correlation(phi_f, phi_g), a * a + c * c
    return Chain(*(fields if np.ndim(s) else map(float, fields)))  # floats are the faster


class ChainPosterior:
    """A `Posterior`. At a fixed point the sites may be held fixed in the score."""

    def __init__(
        self,
        core: Array,
        layout: Layout,
        steps: Array,
        tilted: TiltedMoments,
        excess: Array,
        move: float,
    ) -> None:
        """`excess` is each period's log integral less its site's, under its cavity."""
        self._core, self._layout, self._steps, self._tilted = core, layout, steps, tilted
        self._excess, self._move = excess, move
        self._own = layout.positions("s", "a", "c", "phi")
        self._coef = layout.positions("pd", "lgd", "shape")
        self._chain = _chain(core[self._own].tolist())

    @cached_property
    def llf(self) -> float:
        sites = self._tilted.sites
        with np.errstate(all="ignore"):
            before = self._chain.predictions(self._steps, sites)
            llf = float((self._excess + log_expectation(before, sites)).sum())
        return llf if np.isfinite(llf) else -np.inf

    @cached_property
    def error(self) -> float:
        """Opper, Paquet and Winther's (2013) second-order correction, shift by shift."""
        sites, steps = self._tilted.sites, self._steps
        known = Moments(*absorb(self._chain.cavities(steps, sites), sites))
        lagged = np.array([[known.ff, known.fg], [known.fg, known.gg]]).T
        sd = np.sqrt(np.maximum([known.ff, known.gg], 1e-300))
        slopes, total = self._chain.slopes(steps, sites), np.zeros(2)
        skew, kurtosis = np.swapaxes([self._tilted.cumulants(side) for side in (0, 1)], 0, 1)
        for lag in range(1, min(len(steps), _LAGS)):
            lagged = slopes[lag:] @ lagged[:-1]
            tie = np.diagonal(lagged, axis1=1, axis2=2).T / sd[:, lag:] / sd[:, :-lag]
            if np.abs(tie).max() < _NO_TIE:
                break
            total += (skew[:, lag:] * skew[:, :-lag] * tie**3).sum(axis=1) / 6
            total += (kurtosis[:, lag:] * kurtosis[:, :-lag] * tie**4).sum(axis=1) / 24
        return float(np.abs(total).max() + len(steps) * self._move**2)

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """Each period's score given the past. The Hessian takes the sites' precisions as fixed."""
        scores, hessian = self._through_chain(len(stencil(len(self._own))))
        for half, curvature in zip(
            (["pd"], ["lgd", "shape"]), self._tilted.curvatures, strict=True
        ):
            hessian[np.ix_(*[self._layout.positions(*half)] * 2)] += curvature
        return scores, hessian

    @property
    def gradient(self) -> Array:
        return self._through_chain(1 + 2 * len(self._own))[0].sum(axis=0)

    @property
    def history(self) -> History:
        """In the core vector's units."""
        coefs = self._core[self._layout["pd"]], self._core[self._layout["lgd"]]
        return History(self._steps, *(self._tilted.evidence(*side) for side in enumerate(coefs)))

    def factor_moments(self, rho: float) -> Array:
        s, a, c = self._core[self._own[:3]].tolist()
        b, (f, g, ff, fg, gg) = np.hypot(a, c), self._tilted.sites
        sites = Moments(s * f, b * g, s * s * ff, s * b * fg, b * b * gg)
        chain = Chain(self._chain.phi_f, self._chain.phi_g, 1.0, float(rho), 1.0)
        known = Moments(*absorb(chain.cavities(self._steps, sites), sites))
        return np.column_stack([known.f, np.sqrt(known.ff), known.g, np.sqrt(known.gg)])

    def _through_chain(self, points: int) -> tuple[Array, Array]:
        """One batch of filters: over the stencil, and over the pulls and their derivatives.

        Means are linear in the pulls, so only the chain's own parameters need differences.
        """
        tilted, own, coef = self._tilted, self._own, self._coef
        (local, moves, spread), sites = tilted.in_coefficients, tilted.sites
        s, a, c = self._core[own[:3]]
        unseen = 1 / np.sqrt(1 + np.abs([sites.ff.sum(), sites.gg.sum()]))
        sizes = np.hypot([s, np.hypot(a, c)], unseen)
        steps = _STEP * np.append(sizes[[0, 1, 1]], [1, 1])
        chain = _chain((self._core[own] + stencil(len(own))[:points] * steps).T[..., None])
        pulls = [np.column_stack([sites[i], moves[:, i]])[:, None] for i in (0, 1)]
        before = chain.predictions(self._steps, Moments(pulls[0], pulls[1], *sites[2:]))
        batch = Moments(*pulls, *(field[:, None, None] for field in sites[2:]))
        after = Moments(*absorb(before, batch))
        # Twice a period's term is left'right, less a determinant that no pull moves.
        slope_f = batch.f - batch.ff * before.f - batch.fg * before.g
        slope_g = batch.g - batch.fg * before.f - batch.gg * before.g
        left = np.array(np.broadcast_arrays(batch.f, batch.g, slope_f, slope_g))
        right = np.array([before.f, before.g, after.f, after.g])
        by_pull = (left[..., :1] * right[..., 1:] + left[..., 1:] * right[..., :1]).sum(axis=0) / 2
        terms = log_expectation(*(Moments(*(x[..., 0] for x in pair)) for pair in (before, batch)))

        scores, hessian = np.empty((len(terms), len(self._core))), np.zeros((len(self._core),) * 2)
        scores[:, coef] = local - np.einsum("it,tip->tp", tilted.mean, moves) + by_pull[:, 0]
        scores[:, own] = slopes_on_stencil(terms.T, steps).T
        if points == len(stencil(len(own))):
            paired = np.tensordot(left[:, :, 0, 1:], right[:, :, 0, 1:], axes=([0, 1], [0, 1]))
            hessian[np.ix_(coef, coef)] = spread + (paired + paired.T) / 2
            hessian[np.ix_(own, coef)] = slopes_on_stencil(by_pull.sum(axis=0), steps)
            hessian[np.ix_(coef, own)] = hessian[np.ix_(own, coef)].T
            hessian[np.ix_(own, own)] = hessian_on_stencil(terms.sum(axis=0), steps)
        return scores, hessian


class AutoregressivePeriods:
    """An `Integrator`. It remembers the last sites, to start the next sweeps from them."""

    def __init__(
        self,
        defaults: ConditionalLikelihood,
        losses: ConditionalLikelihood,
        layout: Layout,
        steps: Array,
    ) -> None:
        self._quadrature = PeriodQuadrature(defaults, losses, layout, len(steps))
        self._layout, self._steps = layout, steps
        self._own = layout.positions("s", "a", "c", "phi")
        self._coef = layout.positions("pd", "lgd", "shape")
        self._last: tuple[Array, TiltedMoments, Shifts] | None = None

    def expect_factor(self, f: Array) -> None:
        self._quadrature.mode[0] = f

    @np.errstate(all="ignore")
    def posterior(self, core: Array, nodes: int) -> ChainPosterior:
        chain, sites = _chain(core[self._own].tolist()), self._expected_sites(core)
        cavities = chain.cavities(self._steps, sites)
        for sweep in range(_SWEEPS):
            used, shifts = cavities, Shifts(cavities.f, cavities.g, *cavities.root())
            if sweep or self._last:
                self._quadrature.mode[:] = _mode(shifts, used, sites)
            integrals = self._quadrature.integrate(core, shifts, nodes)
            tilted = TiltedMoments(integrals, shifts)
            damped = sweep >= _UNDAMPED
            sites = Moments(*np.add(sites, tilted.sites) / 2) if damped else tilted.sites
            cavities = chain.cavities(self._steps, sites)
            if not (move := _distance(used, cavities)) > _SETTLED:
                break
        excess = integrals.period_llf - log_expectation(used, tilted.sites)
        posterior = ChainPosterior(core, self._layout, self._steps, tilted, excess, move)
        if move < _ADRIFT and posterior.llf > -np.inf:  # sweeps can settle on an improper law
            self._last = core, tilted, shifts
        else:
            self._quadrature.mode[:], tilted.sites = 0, Moments(*np.full_like(sites, np.nan))
        return posterior

    def converged_posterior(self, core: Array, nodes: int) -> tuple[ChainPosterior, int, float]:
        """The nodes are tried under fixed cavities, so that the sweeps' tolerance plays no part."""
        posterior = self.posterior(core, nodes)
        if self._last is None or posterior.llf == -np.inf:
            return posterior, nodes, np.inf
        finest, enough, error = self._quadrature.refined(core, self._last[2], nodes)
        return self.posterior(core, finest.f.shape[1]), enough, error

    def sharpened(self, core: Array, nodes: int, rough: tuple[Array, Array]) -> tuple[Array, Array]:
        """The chain's rows of the Hessian as differences of the score, which reads no row again."""
        scores, hessian = rough[0], rough[1].copy()
        steps = _SHARPENING_STEP / np.sqrt(1 + np.abs(np.diag(hessian)[self._own]))
        rows = []
        for move in np.eye(len(core))[self._own] * steps[:, None]:
            up, down = (self.posterior(core + sign * move, nodes).gradient for sign in (1, -1))
            rows.append((up - down) / (2 * move.sum()))
        hessian[:, self._own] = np.transpose(rows)
        hessian[self._own] = rows
        return scores, (hessian + hessian.T) / 2

    def _expected_sites(self, core: Array) -> Moments:
        if self._last is None:
            return Moments(*np.zeros((5, len(self._steps))))
        before, tilted, _ = self._last
        pulls = np.add(tilted.sites[:2], (tilted.drift @ (core - before)[self._coef]).T)
        return Moments(pulls[0], pulls[1], *tilted.sites[2:])


def _mode(shifts: Shifts, cavities: Moments, sites: Moments) -> tuple[Array, Array]:
    """Where the sites put the quadrature's f and h."""
    f, g, *_ = absorb(cavities, sites)
    slope_f, slope_g = sites.f - sites.ff * f - sites.fg * g, sites.g - sites.fg * f - sites.gg * g
    return shifts.s * slope_f + shifts.a * slope_g, shifts.c * slope_g


def _distance(old: Moments, new: Moments) -> float:
    f, g = np.sqrt(np.abs([old.ff, old.gg])) + 1e-12
    return float((np.abs(np.subtract(new, old)) / [f, g, f * f, f * g, g * g]).max())
