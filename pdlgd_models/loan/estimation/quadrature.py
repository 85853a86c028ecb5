"""Each period's integral over its two shifts, by adaptive Gauss-Hermite quadrature.

The shifts are normal, and so are a linear map (`Shifts`) of two independent standard normals, f and
h. The integral is

    Z_t = E[exp(l_pd(pd_mean + s f) + l_lgd(lgd_mean + a f + c h))],

where each l is a `ConditionalLikelihood`. Its mass lies far from 0 and is narrow, so the nodes are
centred on the integrand's mode and scaled by its curvature there (Liu and Pierce, 1994). The
uncensored logit-normal integrand is Gaussian in h, so three nodes integrate that direction exactly,
second derivatives included.

Shapes: T periods, K nodes in f, and J nodes in h for each of those.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.normal import LOG_ROOT_2PI
from ...numerics.quadrature import hermite
from ..core.factors.evidence import FactorEstimates
from ..core.families.conditional import ConditionalLikelihood, NodeTerms
from ..core.parameters import Layout
from .integrator import NODE_LADDER, NODE_TOLERANCE

_MOST_HERMITE = 43
_MODE_ITERATIONS = 200
_INNER_LADDER = NODE_LADDER[1:-2]


class Shifts(NamedTuple):
    """The map from f and h to the shifts: pd_mean + s f for the PD, and lgd_mean + a f + c h for
    the LGD. Each field is (T,).
    """

    pd_mean: Array
    lgd_mean: Array
    s: Array
    a: Array
    c: Array

    def at(self, f: Array, h: Array) -> tuple[Array, Array]:
        """Return the PD's shifts (T, K) and the LGD's (T, K J), at the nodes f (T, K) and h (T, K,
        J).
        """
        pd_mean, lgd_mean, s, a, c = (field[:, None] for field in self)
        lgd = (lgd_mean + a * f)[..., None] + c[..., None] * h
        return pd_mean + s * f, lgd.reshape(len(f), -1)


@dataclass(frozen=True)
class NodePosterior:
    """The posterior of f and h on the nodes, and each period's log Z_t.

    For independent periods it is a `FactorPosterior` as it stands. `weights` add up to 1 in each
    period.
    """

    period_llf: Array
    weights: Array  # (T, K, J)
    f: Array  # (T, K)
    h: Array  # (T, K, J)
    pd: NodeTerms
    lgd: NodeTerms

    error = 0.0
    evidence = None

    @property
    def nodes(self) -> int:
        """The number K of nodes in f."""
        return self.f.shape[1]

    @property
    def llf(self) -> float:
        return float(self.period_llf.sum())

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """Each period's score (T, n) and the Hessian (n, n) in the core vector, for independent
        periods.

        By Louis' (1982) identity, the score is the posterior mean of the score given the factors.
        The Hessian is the posterior mean of the Hessian given them, plus the posterior variance of
        that score.
        """
        periods, outer, inner = self.weights.shape
        weights = self.weights.reshape(periods, -1)
        both = np.empty((periods, outer, inner, 2))
        both[..., 0], both[..., 1] = self.f[..., None], self.h
        pd_scores, pd_hessian = _in_loadings(self.pd, self.weights.sum(axis=2), self.f[..., None])
        lgd_scores, lgd_hessian = _in_loadings(self.lgd, weights, both.reshape(periods, -1, 2))
        scores = np.concatenate([np.repeat(pd_scores, inner, axis=1), lgd_scores], axis=2)
        mean = weights[:, None, :] @ scores
        scores -= mean
        scores *= np.sqrt(weights)[..., None]
        flat = scores.reshape(-1, scores.shape[2])
        hessian = flat.T @ flat
        split = len(pd_hessian)
        hessian[:split, :split] += pd_hessian
        hessian[split:, split:] += lgd_hessian
        return mean[:, 0], hessian

    def factor_estimates(self, rho: float) -> FactorEstimates:
        """Return F and G by period, where the quadrature's f is F itself."""
        columns = []
        f = self.f[..., None]
        for factor in (f, rho * f + np.sqrt(1 - rho**2) * self.h):
            mean = (self.weights * factor).sum(axis=(1, 2))
            variance = (self.weights * (factor - mean[:, None, None]) ** 2).sum(axis=(1, 2))
            columns += [mean, np.sqrt(variance)]
        return FactorEstimates(*columns)


def _in_loadings(terms: NodeTerms, weights: Array, factors: Array) -> tuple[Array, Array]:
    """Turn derivatives in (coef, shift) into those in (coef, loadings), where shift = factors @
    loadings.

    `factors` is (T, M, k). Return the scores (T, M, p + k), and the Hessian summed under `weights`
    (T, M).
    """
    scores = np.concatenate([terms.gradient[..., :-1], terms.gradient[..., -1:] * factors], axis=2)
    loadings = factors.shape[2]
    weighted = (weights[..., None] * factors).reshape(-1, loadings).T
    cross = np.broadcast_to(terms.cross, terms.gradient.shape).reshape(weights.size, -1)
    hessian = np.empty((scores.shape[2], scores.shape[2]))
    hessian[:-loadings, :-loadings] = terms.curvature(weights).sum(axis=0)
    hessian[-loadings:, :-loadings] = weighted @ cross[:, :-1]
    hessian[:-loadings, -loadings:] = hessian[-loadings:, :-loadings].T
    hessian[-loadings:, -loadings:] = (weighted * cross[:, -1]) @ factors.reshape(-1, loadings)
    return scores, hessian


@cache
def rule(count: int) -> tuple[Array, Array]:
    """Return standardised nodes, and their log weights with the normal kernel divided out.

    A period that defeats 43 Gauss-Hermite nodes has a cliff on one side and a long tail on the
    other. Beyond that count a trapezoid rule after a sinh map takes over, which is finer near the
    mode and reaches further.
    """
    if count <= _MOST_HERMITE:
        nodes, weights = hermite(count)
        return nodes, np.log(weights) + nodes**2 / 2
    t, step = np.linspace(-4, 4, count, retstep=True)
    return 2 * np.sinh(t), np.log(2 * step * np.cosh(t)) - LOG_ROOT_2PI


@cache
def _product_rule(outer: int, inner: int) -> tuple[Array, Array, Array]:
    (x, x_logs), (y, y_logs) = rule(outer), rule(inner)
    return x, y, np.add.outer(x_logs, y_logs)


class PeriodQuadrature:
    """The integrals of all periods at once. `mode` (2, T) holds each period's last f and h, where
    the next search starts.
    """

    def __init__(
        self,
        defaults: ConditionalLikelihood,
        losses: ConditionalLikelihood,
        layout: Layout,
        periods: int,
    ) -> None:
        self._pd, self._lgd = defaults, losses
        self._pd_coef, self._lgd_coef = layout["pd"], layout.positions("lgd", "shape")
        self._coef: tuple[Array | None, ...] = None, None
        self.mode = np.zeros((2, periods))
        self._most_inner = 3 if losses.gaussian else 0  # nodes that h needs; 0 until it is known

    def integrate(self, core: Array, shifts: Shifts, nodes: int) -> NodePosterior:
        """Integrate at the coefficients in `core`, with so many nodes in f."""
        if not self._most_inner and nodes > NODE_LADDER[0]:
            self._size_inner(core, shifts)
        return self._on_rule(core, shifts, nodes, min(nodes, self._most_inner or nodes))

    def refined(self, core: Array, shifts: Shifts, nodes: int) -> tuple[NodePosterior, int, float]:
        """Add nodes until the likelihood stops moving, and return what
        `Integrator.converged_posterior` does.
        """
        nodes = min(nodes, NODE_LADDER[-2])
        if not self._lgd.gaussian:
            self._size_inner(core, shifts)
        coarse = self.integrate(core, shifts, nodes).period_llf
        for finer in NODE_LADDER[NODE_LADDER.index(nodes) + 1 :]:
            posterior = self.integrate(core, shifts, finer)
            error = float(np.abs(posterior.period_llf - coarse).sum())
            if error < NODE_TOLERANCE:
                break
            nodes, coarse = finer, posterior.period_llf
        return posterior, nodes, error

    def _size_inner(self, core: Array, shifts: Shifts) -> None:
        """Find how many nodes h needs. Skew in f can take hundreds, while h mostly needs few, so it
        is tried apart.
        """
        counts, start = [n for n in _INNER_LADDER if n >= self._most_inner], self.mode.copy()

        def heights(inner: int) -> Array:
            self.mode[:] = start  # the same nodes in f, so that their error cancels
            return self._on_rule(core, shifts, NODE_LADDER[0], inner).period_llf

        self._most_inner = counts[-1]
        for count, (coarse, fine) in zip(counts, pairwise(map(heights, counts)), strict=False):
            if not np.abs(fine - coarse).sum() > NODE_TOLERANCE / 10:
                self._most_inner = count
                break

    def _on_rule(self, core: Array, shifts: Shifts, outer: int, inner: int) -> NodePosterior:
        """Integrate with `outer` nodes in f and `inner` ones in h, again until both sides confirm
        their accuracy.
        """
        coef = core[self._pd_coef].copy(), core[self._lgd_coef]
        for side, new, old in zip((self._pd, self._lgd), coef, self._coef, strict=True):
            # A change that is only rounding is not worth another pass over the rows.
            if old is None or not (np.abs(new - old) <= 1e-15 * np.abs(old)).all():
                side.set_coef(new)
        self._coef = coef
        x, y, log_weights = _product_rule(outer, inner)
        while True:
            f_sd, h_sd, h_on_f = self._find_mode(shifts)
            offset = f_sd[:, None] * x
            f = self.mode[0, :, None] + offset
            h_centre = self.mode[1, :, None] + h_on_f[:, None] * offset
            h = h_centre[..., None] + h_sd[:, None, None] * y
            pd_shift, lgd_shift = shifts.at(f, h)
            pd, lgd = self._pd.at(pd_shift), self._lgd.at(lgd_shift)
            logs = (pd.value - f**2 / 2)[..., None] + lgd.value.reshape(h.shape) - h**2 / 2
            logs += log_weights
            peak = logs.max(axis=(1, 2))
            weights = np.exp(logs - peak[:, None, None])
            total = weights.sum(axis=(1, 2))
            weights /= total[:, None, None]
            pd_accurate = self._pd.confirm_accuracy(pd_shift, weights.sum(axis=2))
            if self._lgd.confirm_accuracy(lgd_shift, weights.reshape(len(f), -1)) and pd_accurate:
                return NodePosterior(peak + np.log(total * f_sd * h_sd), weights, f, h, pd, lgd)

    def _find_mode(self, shifts: Shifts) -> tuple[Array, Array, Array]:
        """Move `mode` to the integrand's peak, by Newton's method in every period at once.

        Return the Laplace approximation there: f's sd, h's sd given f, and h's slope on f, each
        (T,).
        """
        (f, h), (pd_mean, lgd_mean, s, a, c) = self.mode, shifts
        reach, last = np.ones(len(f)), np.zeros(len(f))  # of the LGD's shift
        for _ in range(_MODE_ITERATIONS):
            pd_first, pd_second = self._pd.slopes(pd_mean + s * f)
            lgd_first, lgd_second = self._lgd.slopes(lgd_mean + a * f + c * h)
            lgd_second = np.minimum(lgd_second, 0)
            h_precision = 1 - c * c * lgd_second
            h_on_f = a * c * lgd_second / h_precision
            f_precision = 1 - s * s * np.minimum(pd_second, 0) - a * a * lgd_second / h_precision
            h_slope = c * lgd_first - h
            f_step = (s * pd_first + a * lgd_first - f + h_on_f * h_slope) / f_precision
            h_step = h_slope / h_precision + h_on_f * f_step
            damping = np.maximum(1, np.abs(s * f_step))
            if not self._lgd.gaussian:  # its tails may be all but flat, as the probit's are
                move = a * f_step + c * h_step
                # Where they are convex, full-length steps could cross the mode for ever.
                reach[move * last < -(reach**2)] /= 2
                damping, last = np.maximum(damping, np.abs(move) / reach), move
            f += f_step / damping
            h += h_step / damping
            if (f_step**2 * f_precision + h_slope**2 / h_precision).max() < 1e-3:
                break
        return f_precision**-0.5, h_precision**-0.5, h_on_f
