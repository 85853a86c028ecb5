"""The likelihood ratio's law when the factors are persistent, by simulating a stand-in.

The ratio's signed root is nearly normal, but with few cycles its mean is not 0 and its sd not 1
(DiCiccio, Martin and Stern, 2001). Both depend on the persistence, which maximum likelihood
understates. So they are simulated under the value being tested, with the other parameters fitted
under it too: a level far from the data's, or a large loading, then brings the high persistence that
would explain it. A correlation of 0 brings no such thing, so there the bias is taken out directly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import itemgetter

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics import Array
from .intervals import persistence_bias
from .surrogate import (
    LEVELS,
    MOST_Z,
    SD_F,
    SD_G,
    SHOCKS,
    Z_F,
    Z_G,
    GaussianSurrogate,
    Restraint,
    solved,
)

_SEED = 20070101  # the draws serve as a quadrature rule, which must not change from run to run
_RUNGS = np.array([0, 0.5, 1, 1.5, 2, 2.7, 3.6, 5, 7, 10, 15])  # in standard errors
_FAR, _SLACK = (22, 33, 50), 0.05  # likewise
_MOST_RAISED = 0.95  # no persistence is corrected beyond this
_FEWEST, _MOST, _PERIODS_IN_ALL = 60, 300, 16_000


@dataclass(frozen=True)
class Target:
    """A parameter as a function of the stand-in's, which may differ from it by a rising map.

    `blur` is the sd of the part of its estimate that comes from within periods.
    """

    function: Callable[[Array], Array]
    span: tuple[float, float] = (-math.inf, math.inf)
    blur: float = 0.0
    is_scale: bool = False
    anchor: float | None = None  # if given, one law serves every value: that of this one


@dataclass(frozen=True)
class PersistentCalibration:
    """A `Calibration`. Nothing is simulated until it is asked for a figure."""

    surrogate: GaussianSurrogate
    target: Target
    _laws: dict[tuple[float, ...], Array] = field(default_factory=dict, init=False)

    @property
    def is_scale(self) -> bool:
        return self.target.is_scale

    def cutoffs(self, alpha: float) -> tuple[float, float]:
        z = -float(ndtri(alpha / 2))
        usual = (z - 0.5, -z - 1) if self.is_scale else (z + 0.4, -z - 0.4)
        mean, sd = self._law(max(usual[0], 0.0), usual[1])
        lower, upper = np.maximum([1, -1] * mean + z * sd, 0) ** 2
        return float(lower), float(upper)

    def pvalue(self, statistic: float, above: bool) -> float:
        root = math.sqrt(statistic) * (1 if above else -1)
        (mean,), (sd,) = self._law(root)
        return float(2 * ndtr(-abs(root - mean) / sd))

    def upper_limit(self, level: float) -> float:
        """The target's own, one-sided, along the stand-in's profile. Infinite if it has none."""
        root = math.sqrt(self.cutoffs(2 * (1 - level))[1])
        values = self.target.function(self._fitted[0]) + self._error * np.append(_RUNGS, _FAR)
        rise = self._profile(values)[1]
        if rise[-1] < root:
            return math.inf
        above = max(int(np.searchsorted(rise, root)), 1)
        between = np.linspace(values[above - 1], values[above], len(_RUNGS))
        return float(np.interp(root, self._profile(between)[1], between))

    def _law(self, *roots: float) -> Array:
        """The signed root's mean and sd, at the values where the data give these roots."""
        anchor = self.target.anchor
        key = roots if anchor is None else ()
        if key not in self._laws:
            truths = self._where(roots) if anchor is None else self._anchored(anchor)
            mean, sd = np.transpose([self._simulated(truth[:, None]) for truth in truths.T])
            if anchor is not None:
                mean, sd = 0 * mean, np.hypot(mean, sd)
            self._laws[key] = np.array([mean, np.maximum(sd, 1)])  # a boundary is not relied on
        return np.broadcast_to(self._laws[key], (2, len(roots)))

    def _anchored(self, anchor: float) -> Array:
        """The parameters fitted at this value, with each free persistence raised by its bias.

        The shocks keep their size, which the data do show, and so the factor's own sd grows.
        """
        model, truth = self.surrogate, self._held_at(np.array([anchor]))[0]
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
        return self.surrogate.fit(self.surrogate.observed[..., None], self.surrogate.start)

    @cached_property
    def _error(self) -> float:
        """The target's standard error, or if that is vast, as much as one unit moves it."""
        model, best = self.surrogate, self._fitted[0]
        slopes = model.slopes_of(self.target.function, best)
        information = model.scored(model.observed[..., None], best)[2]
        variance = min((slopes * solved(information, slopes)).sum(), (slopes**2).sum())
        return math.sqrt(variance + self.target.blur**2)

    def _restraint(self, aim: Array) -> Restraint:
        return Restraint(self.target.function, aim, max(self.target.blur, _SLACK * self._error))

    def _held_at(self, values: Array) -> tuple[Array, Array]:
        observed = np.repeat(self.surrogate.observed[..., None], len(values), axis=2)
        return self.surrogate.fit(observed, self._fitted[0], self._restraint(values))

    def _where(self, roots: tuple[float, ...]) -> Array:
        """The parameters along the stand-in's own profile, at these signed roots."""
        best, found = self.target.function(self._fitted[0]), []
        for root in roots:
            held, rise = self._profile(best - math.copysign(self._error, root) * _RUNGS)
            found.append([np.interp(abs(root), rise + 1e-9 * _RUNGS, row) for row in held])
        return np.transpose(found)

    def _profile(self, values: Array) -> tuple[Array, Array]:
        """The parameters and the likelihood ratio's root, at values ever further from the fit."""
        held, deviance = self._held_at(values.clip(*self.target.span))
        return held, np.sqrt(np.maximum.accumulate(np.maximum(deviance - self._fitted[1], 0)))

    def _simulated(self, truth: Array) -> tuple[float, float]:
        model, function, periods = self.surrogate, self.target.function, len(self.surrogate.steps)
        count = int(np.clip(_PERIODS_IN_ALL / periods, _FEWEST, _MOST))
        rng = np.random.default_rng(_SEED)
        observed = model.simulate(truth, rng.standard_normal((4, periods, count)))
        slack = self._restraint(truth).slack
        restraint = self._restraint(function(truth) - slack * rng.standard_normal(count))
        held, higher = model.fit(observed, truth, restraint)
        best, lower = model.fit(observed, held)
        roots = np.sign(function(best) - restraint.aim) * np.sqrt(np.maximum(higher - lower, 0))

        # The score at the truth has a known mean and variance, which takes out most of the noise.
        _, score, information = model.scored(observed, np.repeat(truth, count, axis=1))
        expected, slopes = information.mean(axis=0), model.slopes_of(function, truth)
        weights = solved(expected[None], slopes)[0]
        control = score @ weights + function(truth) - restraint.aim
        control /= math.sqrt(weights @ expected @ weights + slack**2)
        (variance, shared), (_, spread) = np.cov(roots, control)
        slope = shared / spread
        return roots.mean() - slope * control.mean(), math.sqrt(variance + slope**2 * (1 - spread))


def chain_targets() -> list[Target]:
    """The two loadings, the factors' correlation, and the two persistences."""
    return [
        *(Target(itemgetter(at), (0, math.inf), is_scale=True) for at in (SD_F, SD_G)),
        Target(itemgetter(SHOCKS), anchor=0.0),  # so that its test and its interval agree
        *(Target(itemgetter(at), (-MOST_Z, MOST_Z)) for at in (Z_F, Z_G)),
    ]


def level_target(estimate: float, weights: Array, blur: float, is_probit: bool) -> Target:
    """A coefficient that moves with the levels. A probit's is reported over sqrt(1 + sd_f^2)."""
    return Target(partial(_level, estimate, weights, is_probit), blur=blur)


def _level(estimate: float, weights: Array, is_probit: bool, parameters: Array) -> Array:
    level = estimate + np.tensordot(weights, parameters[LEVELS:], 1)
    return level / np.hypot(1, parameters[SD_F]) if is_probit else level
