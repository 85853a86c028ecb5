"""Wald and profile-likelihood intervals, and likelihood-ratio cut-offs for few periods."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import chdtrc, chdtri, expit, logit, ndtri, stdtr, stdtrit

REAL, POSITIVE, UNIT, CORRELATION = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0), (-1.0, 1.0)
_MOST_SECANTS = 10


def wald_interval(
    value: float, se: float, span: tuple[float, float], alpha: float
) -> tuple[float, float]:
    """Symmetric on a log or logit scale where the range is bounded, so that it stays inside."""
    low, high = span
    reach = ndtri(1 - alpha / 2) * se * np.array([-1.0, 1.0])
    if np.isnan(se) or span == REAL:
        ends = value + reach
    elif span == POSITIVE:
        ends = value * np.exp(np.minimum(reach / value, 700))
    else:
        share = (value - low) / (high - low)
        ends = low + (high - low) * expit(logit(share) + reach / (high - low) / share / (1 - share))
    return float(ends[0]), float(ends[1])


def persistence_bias(phi: float, periods: int) -> float:
    """About how far an AR(1) coefficient from so many periods falls short (Kendall, 1954)."""
    return (1 + 3 * max(phi, 0)) / periods


def capital_interval(
    value: float, se: float, periods: int, persistence: float, estimated: bool = False
) -> tuple[float, float]:
    """At 95%, and symmetric in 1 / sqrt(value): a calm sample understates a spread and its error.

    The limits are value / (1 +- t se / (2 value))^2. Student's t has one degree of freedom fewer
    than the periods are worth, which is periods (1 - phi^2) / (1 + phi^2) for a variance.

    A persistence that is `estimated` with the capital is too low. That hides capital, so the upper
    end makes up for it; it is infinite where the data set none. docs/studies.md has the coverage.
    """
    if not (value > 0 and se > 0):
        return math.nan, math.nan

    def independent_periods(phi: float) -> float:
        return periods * (1 - phi**2) / (1 + phi**2)

    def reach(phi: float) -> float:
        worth = independent_periods(phi)
        error = se * math.sqrt(independent_periods(persistence) / worth)
        return float(stdtrit(max(worth - 1, 1), 0.975)) * error / value / 2

    bias = persistence_bias(persistence, periods) if estimated else 0.0
    above = reach(min(persistence + bias, 0.9999))
    upper = value / (1 - above) ** 2 if above < 1 else math.inf
    return value / (1 + reach(persistence)) ** 2, upper if upper < 1 else math.inf


class Calibration(Protocol):
    """The law of one parameter's likelihood ratio, where chi-squared is too rough."""

    @property
    def is_scale(self) -> bool: ...

    def cutoffs(self, alpha: float) -> tuple[float, float]:
        """The likelihood-ratio statistics at the interval's lower and upper end."""

    def pvalue(self, statistic: float, above: bool) -> float:
        """`above` says that the estimate exceeds the value that is tested."""


@dataclass(frozen=True)
class FewPeriods:
    """A `Calibration`: the exact law in a normal regression with one observation per period.

    A parameter that is learnt from the periods behaves like that regression's coefficient, or
    like its residual sd if `is_scale`; `df` is what the regression leaves of the `periods`.
    """

    periods: int
    df: int
    is_scale: bool = False

    def cutoffs(self, alpha: float) -> tuple[float, float]:
        df = max(self.df, 1)
        if not self.is_scale:
            cutoff = self.periods * math.log1p(stdtrit(df, alpha / 2) ** 2 / df)
            return cutoff, cutoff
        ratios = chdtri(df, np.array([alpha / 2, 1 - alpha / 2])) / self.periods
        ratios[0] = max(ratios[0], 1)  # the interval always holds the estimate
        lower, upper = self.periods * (ratios - 1 - np.log(ratios))
        return float(lower), float(upper)

    def pvalue(self, statistic: float, above: bool) -> float:
        df = max(self.df, 1)
        t_squared = df * math.expm1(min(statistic / self.periods, 700))
        return float(2 * stdtr(df, -math.sqrt(t_squared)))


def chi2_pvalue(statistic: float, df: int) -> float:
    return float(chdtrc(df, statistic)) if df else float(statistic <= 0)


def mixture_pvalue(statistic: float, weights: Mapping[int, float]) -> float:
    """Under a mixture of chi-squared laws, given as weights by degrees of freedom."""
    # With no degree of freedom the law is a point mass at 0, which rounding must not step off.
    return sum(
        weight * chi2_pvalue(statistic - 1e-8 * (df == 0), df) for df, weight in weights.items()
    )


def mixture_cutoff(alpha: float, weights: Mapping[int, float]) -> float:
    from scipy.optimize import brentq

    return float(brentq(lambda statistic: mixture_pvalue(statistic, weights) - alpha, 0, 2000))


def profile_limit(
    deviance: Callable[[float], float], value: float, step: float, edge: float, cutoff: float
) -> float:
    """Walk from `value` towards `edge` until the deviance reaches `cutoff`, or the edge does.

    The root of the deviance is nearly linear, so secant steps need only a few refits.
    """
    target = math.sqrt(cutoff)
    inner, outer, failures = (value, 0.0), None, 0
    latest, trial = inner, value + math.copysign(step * target, edge - value)
    if value == edge or cutoff == 0:
        return value
    for tried in range(60):
        trial = min(trial, edge) if edge > value else max(trial, edge)
        if math.isnan(height := deviance(trial)):  # a failed refit is usually an overshoot
            failures, trial = failures + 1, (inner[0] + trial) / 2
            if failures > 3:
                return math.nan
            continue
        root = math.sqrt(max(height, 0))
        if abs(root - target) < 2e-5 or (trial == edge and root < target):
            return trial
        if root < target:
            inner = (trial, root)
        else:
            outer = (trial, root)
        slope = (root - latest[1]) / (trial - latest[0])
        latest = (trial, root)
        secant = trial + (target - root) / slope if slope else math.inf
        far = outer[0] if outer else value + 3 * (trial - value)
        # The deviance jumps where refits find a peak on one side only, and secants then creep.
        stalled = outer is not None and tried >= _MOST_SECANTS
        if min(inner[0], far) < secant < max(inner[0], far) and not stalled:
            trial = secant
        else:
            trial = (inner[0] + far) / 2 if outer else far
        if outer and abs(outer[0] - inner[0]) < (1e-3 if stalled else 1e-7) * step:
            return trial
    return math.nan if outer else edge
