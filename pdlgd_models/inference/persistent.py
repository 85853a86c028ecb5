"""The distribution of a likelihood ratio when the factors are persistent, by simulation.

The signed root r = sign(estimate - value) sqrt(deviance) is nearly normal, but with few cycles its
mean is not 0 and its sd not 1 (DiCiccio, Martin and Stern, 2001). So (r - mean) / sd is referred to
the normal distribution, with the two moments simulated from a `GaussianSurrogate`.

Both moments depend on the persistence, which maximum likelihood understates. So they are simulated
under the value being tested, with the other parameters fitted under it too: a level far from the
data's, or a large loading, then brings the high persistence that would explain it. A correlation of
0 brings no such thing, so there the bias is taken out directly.

Parameters are in the surrogate's order, in arrays of shape (parameters, samples).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import itemgetter

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics import Array
from ..numerics.grouped import blocks
from .intervals import persistence_bias
from .surrogate import (
    FIRST_LEVEL,
    MOST_Z,
    SD_F,
    SD_G,
    SHOCKS,
    Z_F,
    Z_G,
    GaussianSurrogate,
    Penalty,
    ridge_solve,
)

_SEED = 20070101  # the draws serve as a quadrature rule, which must not change from run to run
_DISTANCES = np.array([0, 0.5, 1, 1.5, 2, 2.7, 3.6, 5, 7, 10, 15])  # in standard errors
_FAR = (22, 33, 50)  # further distances, for a one-sided limit
_PENALTY_SD = 0.05  # how tightly a value is held, in standard errors
_MOST_RAISED = 0.95  # no persistence is corrected beyond this
_PERIODS_IN_ALL = 16_000  # over all the samples of one simulation
_FEWEST, _MOST = 60, 300  # limits on the number of those samples


@dataclass(frozen=True)
class Target:
    """The parameter to calibrate, as a `function` of the surrogate's parameters.

    The function maps (parameters, ...) to (...). It may give any increasing transform of the real
    parameter, since that leaves a likelihood ratio unchanged, and `span` is its range. `within_sd`
    is the sd of the part of its estimate that comes from variation within periods.

    With an `anchor`, samples are simulated once, with the parameter at that value, and not at each
    end of the interval. A test of that value then agrees with the interval.
    """

    function: Callable[[Array], Array]
    span: tuple[float, float] = (-math.inf, math.inf)
    within_sd: float = 0.0
    is_scale: bool = False
    anchor: float | None = None


@dataclass(frozen=True)
class PersistentCalibration:
    """The `Calibration` of a fit with AR(1) factors. It simulates only when asked for a figure."""

    surrogate: GaussianSurrogate
    target: Target
    _known_moments: dict[tuple[float, ...], Array] = field(default_factory=dict, init=False)

    @property
    def is_scale(self) -> bool:
        return self.target.is_scale

    @property
    def drift(self) -> float:
        """How far the target at the surrogate's own maximum lies above that at the real fit's."""
        function = self.target.function
        return (function(self._fitted[0]) - function(self.surrogate.start)).item()

    def cutoffs(self, alpha: float) -> tuple[float, float]:
        z = -float(ndtri(alpha / 2))
        # The moments are simulated at the roots where the two limits usually fall.
        usual = (z - 0.5, -z - 1) if self.is_scale else (z + 0.4, -z - 0.4)
        mean, sd = self._root_moments(max(usual[0], 0.0), usual[1])
        lower, upper = np.maximum([1, -1] * mean + z * sd, 0) ** 2
        return float(lower), float(upper)

    def pvalue(self, statistic: float, above: bool) -> float:
        root = math.sqrt(statistic) * (1 if above else -1)
        (mean,), (sd,) = self._root_moments(root)
        return float(2 * ndtr(-abs(root - mean) / sd))

    def upper_limit(self, level: float) -> float:
        """Return the target's one-sided upper limit at `level`, or infinity if it has none.

        The limit is found along the surrogate's profile, and is on the scale of `Target.function`.
        """
        root = math.sqrt(self.cutoffs(2 * (1 - level))[1])
        values = self.target.function(self._fitted[0]) + self._error * np.append(_DISTANCES, _FAR)
        rise = self._profile(values)[1]
        if rise[-1] < root:
            return math.inf
        above = max(int(np.searchsorted(rise, root)), 1)
        between = np.linspace(values[above - 1], values[above], len(_DISTANCES))
        return float(np.interp(root, self._profile(between)[1], between))

    def _root_moments(self, *roots: float) -> Array:
        """Return the signed root's mean and sd, with shape (2, roots).

        Each pair is simulated under the value at which the data give that root.
        """
        anchor = self.target.anchor
        key = roots if anchor is None else ()
        if key not in self._known_moments:
            truths = self._where(roots) if anchor is None else self._anchored(anchor)
            mean, sd = self._simulated(truths)
            if anchor is not None:
                mean, sd = 0 * mean, np.hypot(mean, sd)
            # A bound in the surrogate can bring the sd below 1. That never narrows an interval.
            self._known_moments[key] = np.array([mean, np.maximum(sd, 1)])
        return np.broadcast_to(self._known_moments[key], (2, len(roots)))

    def _anchored(self, anchor: float) -> Array:
        """Fit the parameters with the target at `anchor`, and raise each persistence by its bias.

        The shocks keep their size, which the data do show, and so the factor's own sd grows. The
        result has shape (parameters, 1).
        """
        model = self.surrogate
        truth = self._held_at(np.array([anchor]))[0]
        for sd, z in ((SD_F, Z_F), (SD_G, Z_G)):
            phi = math.tanh(truth.item(z))
            raised = min(phi + persistence_bias(phi, len(model.steps)), _MOST_RAISED)
            if model.free[z] and raised > phi:
                truth[z] = math.atanh(raised)
                if model.free[sd]:
                    truth[sd] *= math.sqrt((1 - phi**2) / (1 - raised**2))
        return truth

    @cached_property
    def _fitted(self) -> tuple[Array, Array]:
        """The surrogate's estimates (parameters, 1) and deviance (1,) on the observed data."""
        return self.surrogate.fit(self.surrogate.observed[..., None], self.surrogate.start)

    @cached_property
    def _error(self) -> float:
        """The target's standard error, but at most its change over one of the search's `units`."""
        model = self.surrogate
        best = self._fitted[0]
        slopes = model.slopes_of(self.target.function, best)
        information = model.scored(model.observed[..., None], best)[2]
        variance = min((slopes * ridge_solve(information, slopes)).sum(), (slopes**2).sum())
        return math.sqrt(variance + self.target.within_sd**2)

    def _penalty(self, centre: Array) -> Penalty:
        return Penalty(
            self.target.function, centre, max(self.target.within_sd, _PENALTY_SD * self._error)
        )

    def _held_at(self, values: Array) -> tuple[Array, Array]:
        """Fit the data with the target at each of n values.

        The results are the estimates (parameters, n) and the deviances (n,).
        """
        observed = np.repeat(self.surrogate.observed[..., None], len(values), axis=2)
        return self.surrogate.fit(observed, self._fitted[0], self._penalty(values))

    def _where(self, roots: tuple[float, ...]) -> Array:
        """Return the parameters (parameters, roots) at these signed roots along the profile."""
        best = self.target.function(self._fitted[0])
        values = [best - math.copysign(self._error, root) * _DISTANCES for root in roots]
        held, rises = self._profile(np.array(values))
        found = [
            [np.interp(abs(root), rise + 1e-9 * _DISTANCES, row) for row in own]
            for root, rise, own in zip(roots, rises, np.swapaxes(held, 0, 1), strict=True)
        ]
        return np.transpose(found)

    def _profile(self, values: Array) -> tuple[Array, Array]:
        """Follow the profile over `values` (..., n), which lie ever further from the estimate.

        The results are the parameters (parameters, ..., n) and the likelihood ratio's square root
        (..., n), which is kept from falling.
        """
        held, deviance = self._held_at(values.clip(*self.target.span).ravel())
        rise = np.maximum(deviance - self._fitted[1], 0).reshape(values.shape)
        return held.reshape(-1, *values.shape), np.sqrt(np.maximum.accumulate(rise, axis=-1))

    def _simulated(self, truths: Array) -> Array:
        """Return the signed root's mean and sd (2, k) over samples drawn at `truths` (parameters,
        k). All their samples are fitted in one batch.
        """
        model, function = self.surrogate, self.target.function
        periods, each = len(model.steps), np.split(truths, truths.shape[1], axis=1)
        count = int(np.clip(_PERIODS_IN_ALL / periods, _FEWEST, _MOST))
        rng = np.random.default_rng(_SEED)
        normals = rng.standard_normal((4, periods, count))
        observed = np.concatenate([model.simulate(truth, normals) for truth in each], axis=2)
        penalty_sd = self._penalty(truths).sd
        noise = penalty_sd * rng.standard_normal(count)
        penalty = self._penalty((function(truths)[:, None] - noise).ravel())
        start = np.repeat(model.onto_near_bounds(truths), count, axis=1)
        held, higher = model.fit(observed, start, penalty)
        best, lower = model.fit(observed, held)
        roots = np.sign(function(best) - penalty.centre) * np.sqrt(np.maximum(higher - lower, 0))

        # A control variate, the score at the truth, has a known mean and variance. Regressing the
        # roots on it takes out most of the simulation's noise.
        _, scores, information = model.scored(observed, np.repeat(truths, count, axis=1))
        moments = []
        for truth, own in zip(each, blocks(len(roots), count), strict=True):
            expected = information[own].mean(axis=0)
            weights = ridge_solve(expected[None], model.slopes_of(function, truth))[0]
            control = scores[own] @ weights + noise
            control /= math.sqrt(weights @ expected @ weights + penalty_sd**2)
            (variance, shared), (_, spread) = np.cov(roots[own], control)
            slope = shared / spread
            mean = roots[own].mean() - slope * control.mean()
            moments.append((mean, math.sqrt(variance + slope**2 * (1 - spread))))
        return np.transpose(moments)


def chain_targets() -> list[Target]:
    """Return the targets for the two loadings, the correlation and the two persistences."""
    return [
        *(Target(itemgetter(at), (0, math.inf), is_scale=True) for at in (SD_F, SD_G)),
        Target(itemgetter(SHOCKS), anchor=0.0),  # so that its test and its interval agree
        *(Target(itemgetter(at), (-MOST_Z, MOST_Z)) for at in (Z_F, Z_G)),
    ]


def level_target(estimate: float, weights: Array, within_sd: float, is_probit: bool) -> Target:
    """Return the target for a coefficient that equals `estimate` + `weights` @ levels.

    `weights` has shape (levels,). With `is_probit` the sum is divided by sqrt(1 + sd_f^2), which
    takes a coefficient conditional on the factor to the one that is reported.
    """
    return Target(partial(_level, estimate, weights, is_probit), within_sd=within_sd)


def _level(estimate: float, weights: Array, is_probit: bool, parameters: Array) -> Array:
    level = estimate + np.tensordot(weights, parameters[FIRST_LEVEL:], 1)
    return level / np.hypot(1, parameters[SD_F]) if is_probit else level
