"""The cut-offs and limits of confidence intervals, for data with few periods.

A profile interval holds the values whose deviance, twice the fall in log-likelihood from its
maximum, is below a cut-off. Chi-squared gives too low a cut-off for a parameter that is learnt from
a few periods, so a `Calibration` supplies a better one. `FewPeriods` serves for independent
periods, and `persistent.PersistentCalibration` for AR(1) factors.
"""

import math
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import chdtrc, chdtri, stdtr, stdtrit

REAL, POSITIVE, UNIT, CORRELATION = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0), (-1.0, 1.0)
_MOST_SECANTS = 10
_ONE_MORE_SECANT = 3e-3  # from a root this near its target, the next step needs no refit


def persistence_bias(phi: float, periods: int) -> float:
    """Return about how far an estimated AR(1) coefficient falls short of the true `phi`.

    For T periods that is (1 + 3 phi) / T (Kendall, 1954).
    """
    return (1 + 3 * max(phi, 0)) / periods


def capital_interval(
    value: float, se: float, periods: int, persistence: float, estimated: bool = False
) -> tuple[float, float]:
    """Return a 95% interval for capital, from its estimate `value` and its standard error.

    The limits are value / (1 +- t se / (2 value))^2. They are symmetric in 1 / sqrt(value), because
    a calm sample understates both a spread and its error. With the factors' `persistence` phi, the
    periods are worth periods (1 - phi^2) / (1 + phi^2) independent ones for a variance, and
    Student's t has one degree of freedom fewer than that.

    A persistence that is `estimated` with the capital is too low. That hides capital, so the upper
    limit makes up for it; it is infinite where the data set none. docs/studies.md has the coverage.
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
    """The distribution of one parameter's likelihood ratio, where chi-squared is too rough."""

    @property
    def is_scale(self) -> bool:
        """Whether the parameter acts as a standard deviation, whose two cut-offs differ."""

    def cutoffs(self, alpha: float) -> tuple[float, float]:
        """Return the deviances at the lower and the upper limit of a 1 - `alpha` interval."""

    def pvalue(self, statistic: float, above: bool) -> float:
        """Return the two-sided p-value of a likelihood-ratio statistic.

        `above` says that the estimate exceeds the value that is tested.
        """


@dataclass(frozen=True)
class FewPeriods:
    """The `Calibration` that is exact in a normal regression with one observation per period.

    A parameter that is learnt from the T `periods` behaves like that regression's coefficient,
    whose likelihood ratio is T log(1 + t^2 / df) for Student's t. If `is_scale`, it behaves like
    the residual sd, whose ratio is T (u - 1 - log u) with T u chi-squared. In both, `df` is the
    regression's residual degrees of freedom.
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
    """Return the upper tail of chi-squared, which with `df` of 0 is a point mass at 0."""
    return float(chdtrc(df, statistic)) if df else float(statistic <= 0)


def mixture_pvalue(statistic: float, weights: Mapping[int, float]) -> float:
    """Return the upper tail of a chi-squared mixture, with `weights` by degrees of freedom."""
    # With no degree of freedom there is a point mass at 0, which rounding must not step off.
    return sum(
        weight * chi2_pvalue(statistic if df else statistic - 1e-8, df)
        for df, weight in weights.items()
    )


def mixture_cutoff(alpha: float, weights: Mapping[int, float]) -> float:
    """Return the statistic whose `mixture_pvalue` is `alpha`."""
    from scipy.optimize import brentq

    return float(brentq(lambda statistic: mixture_pvalue(statistic, weights) - alpha, 0, 2000))


async def profile_limit(
    deviance: Callable[[float], Awaitable[float]],
    value: float,
    step: float,
    edge: float,
    cutoff: float,
) -> float:
    """Find where `deviance` reaches `cutoff`, on the way from the estimate `value` to `edge`.

    `step` is about one standard error. The result is `edge` if the deviance stays below the
    cut-off, and NaN if too many refits fail. The deviance's square root is nearly linear in the
    parameter, so secant steps on it need only a few refits.
    """
    if value == edge or cutoff == 0:
        return value
    target = math.sqrt(cutoff)
    inner = value  # the latest trial inside the interval
    outer = None  # the latest trial outside it
    last_trial, last_root = value, 0.0
    trial = value + math.copysign(step * target, edge - value)
    failures = 0
    for tried in range(60):
        trial = min(trial, edge) if edge > value else max(trial, edge)
        if math.isnan(height := await deviance(trial)):  # a failed refit is usually an overshoot
            failures += 1
            if failures > 3:
                return math.nan
            trial = (inner + trial) / 2
            continue
        root = math.sqrt(max(height, 0))
        if root == target or (trial == edge and root < target):
            return trial
        if root < target:
            inner = trial
        else:
            outer = trial
        slope = (root - last_root) / (trial - last_trial)
        last_trial, last_root = trial, root
        secant = trial + (target - root) / slope if slope else math.inf
        if abs(root - target) < _ONE_MORE_SECANT and abs(secant - trial) < step / 100:
            return min(secant, edge) if edge > value else max(secant, edge)
        far = value + 3 * (trial - value) if outer is None else outer
        # The deviance jumps where refits find a peak on one side only, and secants then creep.
        stalled = outer is not None and tried >= _MOST_SECANTS
        if min(inner, far) < secant < max(inner, far) and not stalled:
            trial = secant
        else:
            trial = far if outer is None else (inner + far) / 2
        if outer is not None and abs(outer - inner) < (1e-3 if stalled else 1e-7) * step:
            return trial
    return edge if outer is None else math.nan
