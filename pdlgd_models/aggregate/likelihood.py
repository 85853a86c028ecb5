"""The likelihood of default rates and portfolio LGDs: Avusuglo (2020), equation (3.28).

With theta_i = 0, DR = Phi((Phi^-1(pd) + alpha S_A) / sqrt(1 - alpha^2)), and the LGD is an
increasing function of S_B. So the density of the two rates is that of the factors, divided by the
derivatives of those two maps.

The factors are AR(1), with persistences phi_a and phi_b and a stationary correlation theta_s;
independent periods have phi = 0. The likelihood is then a product over periods of the density of
S_A given the past, and of S_B given the past and that S_A.

An argument `values` holds all the parameters in the order of `NAMES`, with shape (7,).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtri

from ..numerics import Array
from ..numerics.chain import Moments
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
BETA = NAMES.index("beta")
_DELTA1 = NAMES.index("delta1")
_STEP = 1e-3


def to_working(values: Array) -> Array:
    """Map the parameters onto the whole line, for the search: logits, and the log of delta1."""
    shares = (values - _LOW) / _WIDTH
    shares[_DELTA1] /= 1 + shares[_DELTA1]
    return logit(shares)


def from_working(working: Array) -> Array:
    """Map the search's working parameters (7,) back to the model's."""
    values = _LOW + _WIDTH * expit(working)
    values[_DELTA1] = np.exp(min(working[_DELTA1], 30))
    return values


def working_slopes(values: Array) -> Array:
    """Return each parameter's derivative with respect to its working form, with shape (7,)."""
    slopes = (values - _LOW) * (1 - (values - _LOW) / _WIDTH)
    slopes[_DELTA1] = values[_DELTA1]
    return slopes


class Factors(NamedTuple):
    """The factors in each period, given the data up to it. Each field has shape (T,)."""

    s_a: Array  # the default rate gives it exactly
    s_b: Array  # exact too, or its mean where the LGD is censored
    s_b_sd: Array  # 0 unless the LGD is censored

    @property
    def last(self) -> Moments:
        """Their mean and covariance in the last period."""
        return Moments(self.s_a[-1], self.s_b[-1], 0.0, 0.0, self.s_b_sd[-1] ** 2)


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of a pair of series. An LGD outside `limits` is censored at them."""

    series: RateSeries
    shape: Shape
    limits: tuple[float, float]

    @cached_property
    def side(self) -> Array:
        """By period, -1 where the LGD is censored below, 1 where above, and otherwise 0."""
        lgd = self.series.lgd
        low, high = self.limits
        return ((lgd > high) | (lgd >= 1)).astype(int) - ((lgd < low) | (lgd <= 0))

    def terms(self, values: Array) -> Array:
        """Return each period's log density given the past, with shape (T,).

        All are -inf if these parameters cannot produce the data.
        """
        return self.filtered(values)[0]

    def filtered(self, values: Array) -> tuple[Array, Factors]:
        """Return `terms`, and the factors in each period given the data up to it."""
        pd, alpha, delta1, beta, theta_s, phi_a, phi_b = values
        side = self.side
        if not (0 < pd < 1 and 1e-8 < alpha < 1 and delta1 > 0 and beta > 0):
            return _impossible(len(side))

        # Invert the rates to the factors. A censored LGD gives the S_B of its limit.
        probit = ndtri(self.series.default_rate)
        s_a = (complement(alpha) * probit - ndtri(pd)) / alpha
        losses = self.shape.losses(pd, delta1, alpha * beta * theta_s)
        s_b, slope = invert(losses, beta, self.series.lgd.clip(*self.limits))

        # Over a gap of k periods a factor keeps phi^k of its value.
        steps = self.series.steps
        keep_a, keep_b = (
            np.where(np.isinf(steps), 0, phi ** np.minimum(steps, 1e6)) for phi in (phi_a, phi_b)
        )
        variance_a = 1 - keep_a**2
        covariance = theta_s * (1 - keep_a * keep_b)
        variance_b = 1 - keep_b**2 - covariance**2 / np.maximum(variance_a, 1e-300)
        if not ((slope > 0) & np.isfinite(s_b) & (variance_a > 0) & (variance_b > 0)).all():
            return _impossible(len(side))

        # The default rate has the density of S_A's innovation, over the Jacobian dDR / dS_A.
        innovation = s_a - keep_a * np.roll(s_a, 1)
        terms = log_density(innovation / np.sqrt(variance_a)) - np.log(variance_a) / 2
        terms -= log_density(probit) + np.log(alpha / complement(alpha))

        # Given that innovation and the last S_B, this S_B is normal. If it is censored it has a
        # tail probability in place of a density, and the moments of a truncated normal.
        shift = covariance / variance_a * innovation
        sd = np.sqrt(variance_b)
        z = (s_b - shift - keep_b * np.roll(s_b, 1)) / sd
        censored = side != 0
        lgd_terms = np.where(censored, log_ndtr(-side * z), log_density(z) - np.log(sd * slope))
        hazard = np.exp(log_density(z) - log_ndtr(-side * z))
        truncated_sd = sd * np.sqrt(np.maximum(1 + hazard * (side * z - hazard), 0))
        s_b_mean = np.where(censored, s_b + sd * (side * hazard - z), s_b)
        s_b_sd = np.where(censored, truncated_sd, 0.0)
        if not phi_b:
            return terms + lgd_terms, Factors(s_a, s_b_mean, s_b_sd)

        # After a censored period the last S_B is unknown, so its distribution is carried on nodes.
        nodes, log_weights = s_b[:1], np.zeros(1)
        for t in np.flatnonzero(censored | np.roll(censored, 1)):
            if t == 0 or not censored[t - 1]:
                nodes, log_weights = s_b[[t - 1]], np.zeros(1)
            means = shift[t] + keep_b[t] * nodes
            if not censored[t]:
                lgd_terms[t] = _log_sum(
                    log_weights + log_density((s_b[t] - means) / sd[t])
                ) - np.log(sd[t] * slope[t])
                continue
            depth = np.max(side[t] * (means - s_b[t])[log_weights > -20], initial=0) + 7 * sd[t]
            offsets, widths = panels(np.linspace(0, depth, int(np.clip(depth / sd[t] / 2, 6, 40))))
            nodes = s_b[t] + side[t] * offsets
            logs = _log_sum(log_weights + log_density((nodes[:, None] - means) / sd[t])) + np.log(
                widths / sd[t]
            )
            lgd_terms[t] = _log_sum(logs)
            log_weights = logs - lgd_terms[t]
            s_b_mean[t] = np.exp(log_weights) @ nodes
            s_b_sd[t] = np.sqrt(np.exp(log_weights) @ (nodes - s_b_mean[t]) ** 2)
        return terms + lgd_terms, Factors(s_a, s_b_mean, s_b_sd)

    def start(self, held: Array) -> Array:
        """Return starting values (7,), which keep those in `held` (7,) that are not NaN.

        `pd`, `alpha` and `delta1` match simple moments. `beta` is the best of a few trials, and the
        persistences are the series' own if that raises the likelihood.
        """
        probit = ndtri(self.series.default_rate)
        lgd = self.series.lgd.clip(*self.limits)
        guesses = {
            "pd": self.series.default_rate.mean(),
            "alpha": probit.std() / np.hypot(1, probit.std()),
            "delta1": self.shape.delta2 * lgd.mean() / (1 - lgd.mean()),
        }

        def filled(guesses: dict[str, float]) -> Array:
            return np.where(np.isnan(held), [guesses.get(name, 0.0) for name in NAMES], held)

        def llf(guesses: dict[str, float]) -> float:
            return float(self.terms(filled(guesses)).sum())

        candidates = [guesses | {"beta": beta} for beta in (0.05, 0.15, 0.3, 0.5, 0.7, 0.9)]
        static = max(candidates, key=llf)
        phi_a, phi_b = np.clip([autocorrelation(probit), autocorrelation(logit(lgd))], -0.9, 0.95)
        dynamic = static | {"phi_a": phi_a, "phi_b": phi_b}
        return filled(dynamic if llf(dynamic) > llf(static) else static)

    def working_derivatives(self, values: Array, free: Array) -> tuple[Array, Array]:
        """Return the periods' scores (T, k) and the Hessian (k, k), by central differences.

        They are with respect to the working form of the k parameters where `free` (7,) is True.
        """
        return scores_and_hessian(
            lambda moving: self.terms(_placed(values, free, moving)),
            to_working(values)[free],
            _STEP,
        )

    def maximized(self, start: Array, free: Array, maxiter: int) -> tuple[Array, Maximum]:
        """Maximise over the `free` parameters by Newton's method, from `start`.

        The results are all the parameters (7,), and the record of the search.
        """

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


def _impossible(periods: int) -> tuple[Array, Factors]:
    return np.full(periods, -np.inf), Factors(*np.zeros((3, periods)))


def _placed(values: Array, free: Array, moving: Array) -> Array:
    """Return `values` with the free ones replaced by `moving`, which is in working form."""
    working = np.zeros(len(values))
    working[free] = moving
    return np.where(free, from_working(working), values)


def _log_sum(logs: Array) -> Array:
    """Return log(sum(exp(logs))) along the last axis. SciPy's checks would double a fit's time."""
    largest = logs.max(axis=-1)
    return largest + np.log(np.exp(logs - largest[..., None]).sum(axis=-1))
