"""Tests of whether a PD or an LGD is too low, and the Brier score."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv, ndtri, stdtr

from .._errors import PDLGDError, check_level, check_range
from ..numerics import Array
from ..numerics.normal import conditional_pd, density
from .arguments import amounts, as_given, defaults_among, lgds, matched, probabilities

_FAR = 9.0  # standard deviations of the factor


@dataclass(frozen=True)
class OneSidedTest:
    """A test's outcome. Both figures are NaN where the data are too few, or do not vary.

    Attributes
    ----------
    statistic : float
        It is large when the model does worse than it should.
    pvalue : float
        The chance of a statistic at least so large.
    """

    statistic: float
    pvalue: float


def jeffreys_test(pd: Any, defaults: Any, obligors: Any) -> Any:
    """The ECB's test of whether a PD is too low. It takes defaults as independent.

    The p-value is the Beta(D + 1/2, N - D + 1/2) distribution function at the PD.

    Parameters
    ----------
    pd : float or array
        The PD of each grade. For a whole portfolio, give its obligors' mean PD.
    defaults, obligors : float or array
        The defaults D, and the obligors N at risk at the period's start.

    Returns
    -------
    float or ndarray
        The p-values, which are small where the PD is too low. They are NaN with no obligors, and
        for a PD of 0 with no defaults.

    Examples
    --------
    >>> pm.validation.jeffreys_test([0.005, 0.01], [2, 6], [400, 300]).round(4).tolist()
    [0.4509, 0.0529]
    """
    chance, fallen, at_risk = _grades(pd, defaults, obligors)
    pvalues = betainc(fallen + 0.5, at_risk - fallen + 0.5, chance)
    testable = (at_risk > 0) & ((chance > 0) | (fallen > 0))
    return as_given(np.where(testable, pvalues, np.nan), pd, defaults, obligors)


def binomial_test(pd: Any, defaults: Any, obligors: Any, correlation: float = 0.0) -> Any:
    """The chance of at least so many defaults in one period, if the PD is right.

    Parameters
    ----------
    pd, defaults, obligors
        As in `jeffreys_test`.
    correlation : float
        The asset correlation, which is a fit's ``w ** 2``. With 0, defaults are independent.

    Returns
    -------
    float or ndarray
        The p-values, which are small where the PD is too low; NaN with no obligors.

    Examples
    --------
    >>> [round(pm.validation.binomial_test(0.01, 25, 1000, r), 4) for r in (0, 0.1)]
    [0.0, 0.0794]
    """
    chance, fallen, at_risk = _grades(pd, defaults, obligors)
    correlation = _checked_correlation(correlation)
    rows = zip(fallen.tolist(), at_risk.tolist(), chance.tolist(), strict=True)
    pvalues = [_chance_of_at_least(*row, correlation) for row in rows]
    return as_given(np.where(at_risk > 0, pvalues, np.nan), pd, defaults, obligors)


def critical_defaults(
    pd: Any, obligors: Any, q: float = 0.99, correlation: float = 0.0, *, approximate: bool = False
) -> Any:
    """The fewest defaults at which `binomial_test` rejects a PD.

    Parameters
    ----------
    pd, obligors, correlation
        As in `binomial_test`.
    q : float
        The confidence level.
    approximate : bool
        Take the default rate of an infinitely large book, as Working Paper 14 also does. That
        rejects too soon where the book or the correlation is small.

    Returns
    -------
    int or ndarray
        The least k for which P(D >= k) is at most 1 - q. It is N + 1 if no outcome rejects.

    Examples
    --------
    >>> [pm.validation.critical_defaults(0.01, 1000, correlation=r) for r in (0, 0.1)]
    [19, 49]
    """
    chance, _, at_risk = _grades(pd, 0, obligors)
    q, correlation = check_level(q, "q"), _checked_correlation(correlation)
    if approximate:
        expected = at_risk * conditional_pd(chance, correlation, ndtri(q))
        # A product that should be whole, such as 100 times 1%, may fall just short of that.
        counts = np.floor(expected + 1e-9) + 1
    else:
        rows = zip(at_risk.tolist(), chance.tolist(), strict=True)
        counts = np.array([_least_rejected(*row, correlation, 1 - q) for row in rows])
    return as_given(counts.astype(np.int64), pd, obligors)


def lgd_t_test(realised: Any, estimated: Any, weights: Any = 1) -> OneSidedTest:
    """The ECB's paired t-test of whether LGDs are too low. It takes them as independent.

    Parameters
    ----------
    realised, estimated : array
        Each closed workout's LGD, not capped at 1, and its estimate.
    weights : array, optional
        How many times each counts. The ECB counts each once, whatever its exposure.

    Returns
    -------
    OneSidedTest
        The p-value is small where the estimates are too low.

    Examples
    --------
    >>> realised, estimated = [0.1, 0.45, 0.8, 0, 1.05, 0.3], [0.2, 0.35, 0.5, 0.15, 0.6, 0.3]
    >>> round(pm.validation.lgd_t_test(realised, estimated).pvalue, 4)
    0.1721
    """
    outcomes, estimates, copies = matched(realised=realised, estimated=estimated, weights=weights)
    return paired_t_test(lgds(outcomes) - lgds(estimates), amounts(copies))


def paired_t_test(differences: Array, weights: Array) -> OneSidedTest:
    """Test whether the mean of the `differences` (N,) is above 0."""
    count = weights.sum()
    if count <= 1:
        return OneSidedTest(math.nan, math.nan)
    mean = weights @ differences / count
    variance = weights @ (differences - mean) ** 2 / (count - 1)
    if variance <= 1e-24:  # all alike, but for rounding
        return OneSidedTest(math.nan, math.nan)
    statistic = float(mean / math.sqrt(variance / count))
    return OneSidedTest(statistic, float(stdtr(count - 1, -statistic)))


def brier_score(pd: Any, defaults: Any, obligors: Any = 1) -> float:
    """The mean squared difference between an obligor's default flag and its PD.

    Parameters
    ----------
    pd, defaults : array
        Each obligor's PD and flag, or each grade's PD and count.
    obligors : array, optional
        With counts, the obligors at risk.

    Returns
    -------
    float
        Lower is better. It rises with the default rate, so compare only on the same data.
    """
    chance, fallen, at_risk = _grades(pd, defaults, obligors)
    if not at_risk.any():
        raise PDLGDError("There are no obligors to score.")
    return mean_squared_error(chance, fallen, at_risk)


def mean_squared_error(chance: Array, defaults: Array, at_risk: Array) -> float:
    """Return the Brier score of arrays (N,) that are already checked."""
    return float((defaults @ (1 - chance) ** 2 + (at_risk - defaults) @ chance**2) / at_risk.sum())


def _grades(pd: Any, defaults: Any, obligors: Any) -> tuple[Array, Array, Array]:
    chance, fallen, at_risk = matched(pd=pd, defaults=defaults, obligors=obligors)
    return probabilities(chance), *defaults_among(fallen, at_risk)


def _checked_correlation(correlation: float) -> float:
    if (value := check_range("correlation", correlation, 0, 1)) == 1:
        raise PDLGDError("correlation must be below 1.")
    return value


def _chance_of_at_least(count: float, obligors: float, pd: float, correlation: float) -> float:
    """Return P(D >= count), where D is binomial given a standard normal factor.

    The binomial tail is an incomplete beta function, which also serves for weighted counts.
    """
    from scipy.integrate import quad

    if count <= 0:
        return 1.0
    shapes = count, obligors - count + 1
    if correlation == 0 or pd in (0, 1):
        return float(betainc(*shapes, pd))

    def integrand(factor: float) -> float:
        return float(density(factor) * betainc(*shapes, conditional_pd(pd, correlation, factor)))

    # In a large book the tail climbs from 0 to 1 over a short stretch of the factor.
    rates = betaincinv(*shapes, [1e-9, 0.5, 1 - 1e-9])
    stretch = (ndtri(rates) * math.sqrt(1 - correlation) - ndtri(pd)) / math.sqrt(correlation)
    breaks = stretch[np.abs(stretch) < _FAR].tolist()
    return min(1.0, quad(integrand, -_FAR, _FAR, points=[0, *breaks], epsabs=1e-13, limit=200)[0])


def _least_rejected(obligors: float, pd: float, correlation: float, alpha: float) -> int:
    """Find by bisection the least count whose tail probability is at most `alpha`."""
    accepted, rejected = 0, math.floor(obligors) + 1
    while rejected - accepted > 1:
        count = (accepted + rejected) // 2
        if _chance_of_at_least(count, obligors, pd, correlation) <= alpha:
            rejected = count
        else:
            accepted = count
    return rejected
