"""The likelihood of default rates and portfolio LGDs.

Both are monotone maps of a factor, so the density is the factors' times a Jacobian, Avusuglo's
(3.28). The factors are AR(1) with a stationary correlation theta_s; independence is phi = 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_ndtr, logit, logsumexp, ndtri

from ..numerics import Array
from ..numerics.differences import scores_and_hessian
from ..numerics.newton import Derivatives, Maximum, maximize
from ..numerics.normal import complement, log_density
from ..numerics.quadrature import panels
from .autocorrelation import autocorrelation
from .kernel import MOST_BETA, Shape, invert
from .series import RateSeries

NAMES = ("pd", "alpha", "delta1", "beta", "theta_s", "phi_a", "phi_b")
# beta is measured down from its cap, so that the optimiser's lower bound can hold it there.
_LOW = np.array([0, 0, 0, MOST_BETA, -1, -1, -1])
_WIDTH = np.array([1, 1, 1, -MOST_BETA, 2, 2, 2])
_FLOOR = np.where(_WIDTH < 0, -7.5, -np.inf)
_DELTA1 = 2
_STEP = 1e-3


def to_working(values: Array) -> Array:
    """Each parameter on the whole line: logits, and the log of delta1."""
    shares = (values - _LOW) / _WIDTH
    shares[_DELTA1] /= 1 + shares[_DELTA1]
    return logit(shares)


def from_working(working: Array) -> Array:
    values = _LOW + _WIDTH * expit(working)
    values[_DELTA1] = np.exp(min(working[_DELTA1], 30))
    return values


def working_slopes(values: Array) -> Array:
    slopes = (values - _LOW) * (1 - (values - _LOW) / _WIDTH)
    slopes[_DELTA1] = values[_DELTA1]
    return slopes


@dataclass(frozen=True)
class Likelihood:
    series: RateSeries
    shape: Shape
    limits: tuple[float, float]

    @cached_property
    def side(self) -> Array:
        """-1 or 1 where the LGD is censored below or above, else 0."""
        lgd, (low, high) = self.series.lgd, self.limits
        return 1 * ((lgd > high) | (lgd >= 1)) - ((lgd < low) | (lgd <= 0))

    def terms(self, values: Array) -> Array:
        """Each period's log density given the past; -inf if the parameters cannot give the data."""
        return self.filtered(values)[0]

    def filtered(self, values: Array) -> tuple[Array, Array]:
        """The terms, and by period the mean and sd of S_A and of S_B given the data so far."""
        pd, alpha, delta1, beta, theta, phi_a, phi_b = values
        probit, side, steps = ndtri(self.series.default_rate), self.side, self.series.steps
        factors = np.zeros((len(side), 4))
        impossible = np.full(len(side), -np.inf), factors
        if not (0 < pd < 1 and 1e-8 < alpha < 1 and delta1 > 0 and beta > 0):
            return impossible
        s_a = (complement(alpha) * probit - ndtri(pd)) / alpha
        losses = self.shape.losses(pd, delta1, alpha * beta * theta)
        s_b, slope = invert(losses, beta, self.series.lgd.clip(*self.limits))
        keep_a, keep_b = (
            np.where(np.isinf(steps), 0, phi ** np.minimum(steps, 1e6)) for phi in (phi_a, phi_b)
        )
        variance_a, covariance = 1 - keep_a**2, theta * (1 - keep_a * keep_b)
        variance_b = 1 - keep_b**2 - covariance**2 / np.maximum(variance_a, 1e-300)
        if not ((slope > 0) & np.isfinite(s_b) & (variance_a > 0) & (variance_b > 0)).all():
            return impossible

        surprise = s_a - keep_a * np.roll(s_a, 1)
        terms = log_density(surprise / np.sqrt(variance_a)) - np.log(variance_a) / 2
        terms -= log_density(probit) + np.log(alpha / complement(alpha))
        push, sd = covariance / variance_a * surprise, np.sqrt(variance_b)
        z = (s_b - push - keep_b * np.roll(s_b, 1)) / sd
        lgd_terms = np.where(side == 0, log_density(z) - np.log(sd * slope), log_ndtr(-side * z))
        hazard = np.exp(log_density(z) - log_ndtr(-side * z)) * np.abs(side)
        factors[:, 0] = s_a
        factors[:, 2] = s_b + sd * (side * hazard - z) * np.abs(side)
        factors[:, 3] = sd * np.sqrt(np.maximum(1 + hazard * (side * z - hazard), 0)) * np.abs(side)

        # After a censored period the last S_B is unknown, so its distribution is carried on nodes.
        nodes, log_weights = s_b[:1], np.zeros(1)
        for t in np.flatnonzero((side != 0) | (np.roll(side, 1) != 0)) if phi_b else ():
            if t == 0 or side[t - 1] == 0:
                nodes, log_weights = s_b[[t - 1]], np.zeros(1)
            means = push[t] + keep_b[t] * nodes
            if side[t] == 0:
                lgd_terms[t] = logsumexp(
                    log_weights + log_density((s_b[t] - means) / sd[t])
                ) - np.log(sd[t] * slope[t])
                continue
            depth = np.max(side[t] * (means - s_b[t])[log_weights > -20], initial=0) + 7 * sd[t]
            offsets, widths = panels(np.linspace(0, depth, int(np.clip(depth / sd[t] / 2, 6, 40))))
            nodes = s_b[t] + side[t] * offsets
            logs = logsumexp(
                log_weights + log_density((nodes[:, None] - means) / sd[t]), axis=1
            ) + np.log(widths / sd[t])
            lgd_terms[t] = logsumexp(logs)
            log_weights = logs - lgd_terms[t]
            factors[t, 2] = np.exp(log_weights) @ nodes
            factors[t, 3] = np.sqrt(np.exp(log_weights) @ (nodes - factors[t, 2]) ** 2)
        return terms + lgd_terms, factors

    def start(self, held: Array) -> Array:
        """Values at which the likelihood is finite. `held` is NaN where one is wanted."""
        probit, lgd = ndtri(self.series.default_rate), self.series.lgd.clip(*self.limits)
        scale, mean, logits = np.hypot(1, probit.std()), lgd.mean(), logit(lgd)
        values = np.array(
            [
                self.series.default_rate.mean(),
                probit.std() / scale,
                self.shape.delta2 * mean / (1 - mean),
                0.5,
                0,
                0,
                0,
            ]
        )
        persistence = [autocorrelation(probit), autocorrelation(logits)]
        candidates = []
        for beta in (0.05, 0.15, 0.3, 0.5, 0.7, 0.9):
            values[3] = beta
            candidates.append(np.where(np.isnan(held), values, held))
        values = max(candidates, key=lambda candidate: self.terms(candidate).sum())
        dynamic = values.copy()
        dynamic[5:] = np.where(np.isnan(held[5:]), np.clip(persistence, -0.9, 0.95), held[5:])
        return dynamic if self.terms(dynamic).sum() > self.terms(values).sum() else values

    def working_derivatives(self, values: Array, free: Array) -> tuple[Array, Array]:
        """Period scores and the Hessian in the working form of the free parameters."""
        return scores_and_hessian(
            lambda moving: self.terms(_placed(values, free, moving)),
            to_working(values)[free],
            _STEP,
        )

    def maximized(self, start: Array, free: Array, maxiter: int) -> tuple[Array, Maximum]:
        def objective(moving: Array) -> tuple[float, Derivatives]:
            values = _placed(start, free, moving)

            def derivatives() -> tuple[Array, Array]:
                scores, hessian = self.working_derivatives(values, free)
                return scores.sum(axis=0), hessian

            return float(self.terms(values).sum()), derivatives

        ones = np.ones(free.sum())
        search = maximize(
            objective,
            np.maximum(to_working(start), _FLOOR)[free],
            scale=ones,
            max_step=ones,
            lower=_FLOOR[free],
            tolerance=1e-6,
            maxiter=maxiter,
        )
        return _placed(start, free, search.point), search


def _placed(values: Array, free: Array, moving: Array) -> Array:
    working = np.zeros(len(values))
    working[free] = moving
    return np.where(free, from_working(working), values)
