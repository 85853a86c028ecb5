"""Upper confidence bounds for the PD of grades with few defaults, or none.

Each grade is pooled with all worse ones. For a pool of n obligors with k defaults, the bound is the
PD at which P(at most k defaults) = 1 - confidence. Given the factor F, defaults are binomial with
probability Phi((Phi^-1(PD) + w F) / sqrt(1 - w^2)). F is integrated out, along an AR(1) path if the
cohort is followed for several periods.

Source: Pluto and Tasche (2005), "Estimating Probabilities of Default for Low Default Portfolios".
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, betaincinv, gammaln, log_ndtr, ndtr, ndtri

from .._errors import PDLGDError, check_count, check_level, check_range, listing, warn
from ..data.columns import as_series, numbers, require
from ..data.grades import best_first
from ..numerics import Array
from ..numerics.normal import complement
from ..numerics.quadrature import normal_panels
from ..risk.horizon import FactorGrid, factor_grid

_MOST_DEFAULTS = 300  # over several periods, the work grows with their square
_FARTHEST = 12.0  # a threshold whose PD is 0 or 1 for any book


def low_default_pd(
    obligors: Any,
    defaults: Any,
    confidence: float = 0.9,
    *,
    correlation: float = 0.0,
    periods: int = 1,
    autocorrelation: float = 0.0,
) -> pd.Series:
    """The most prudent PD of each grade (Pluto and Tasche, 2005).

    Each grade is pooled with all worse ones. Its bound is the PD at which the pool would show so
    few defaults, or fewer, with probability 1 - `confidence`.

    Parameters
    ----------
    obligors : array_like or Series
        The number in each grade, best first. Over several periods, those at the start. A Series of
        agency ratings, or of numbered grades sorted as text, is put in order, with a warning.
    defaults : array_like or Series
        How many of them defaulted, in all the periods together.
    confidence : float
        The level, such as 0.9.
    correlation : float
        The asset correlation, which in a fit is ``w ** 2``.
    periods : int
        How long that one cohort was followed.
    autocorrelation : float
        Of the factor from one period to the next, as a fit's `phi_f`.

    Returns
    -------
    Series
        The bounds for one period, as fractions, on the grades' own labels.

    Examples
    --------
    >>> bounds = pm.low_default_pd([100, 400, 300], [0, 2, 1], 0.9, correlation=0.12)
    >>> bounds.round(4).tolist()
    [0.0249, 0.0276, 0.0318]
    """
    grades, at_risk, failed = _counts(obligors, defaults)
    confidence = check_level(confidence, "confidence")
    periods = check_count("periods", periods)
    loading = check_range("correlation", correlation, 0, 1) ** 0.5
    if loading > 0.99:
        raise PDLGDError(f"correlation must be at most 0.98, not {correlation:g}.")
    persistence = check_range("autocorrelation", autocorrelation, -1, 1)
    order = best_first(grades)
    if (order != np.arange(len(grades))).any():
        warn(
            f"The grades are out of order, and are taken best first: {listing(grades[order], 25)}."
        )
    grades, at_risk, failed = grades[order], at_risk[order], failed[order]
    if not at_risk[-1]:
        raise PDLGDError("The worst grade has no obligors, so nothing bounds its PD. Leave it out.")
    pools = zip(
        *(counts[::-1].cumsum()[::-1].tolist() for counts in (at_risk, failed)), strict=True
    )
    bounds = np.array([_bound(n, k, confidence, loading, periods, persistence) for n, k in pools])
    if (falling := bounds[1:] < bounds[:-1] * (1 - 1e-9)).any():
        warn(
            f"The bound of grade {listing(grades[1:][falling])} is below that of the grade before, "
            "since the better grades had more defaults. Check that the best comes first, or merge "
            "them."
        )
    return pd.Series(bounds, grades, name="pd").iloc[np.argsort(order)]


def _counts(obligors: Any, defaults: Any) -> tuple[pd.Index, Array, Array]:
    """Return the grades' labels, and their checked counts of obligors and of defaults."""
    given = [pd.Series(own) if isinstance(own, dict) else own for own in (obligors, defaults)]
    labelled = [own.index for own in given if isinstance(own, pd.Series)]
    sides = [
        as_series(own if np.ndim(own) else [own], name).rename(name)
        for own, name in zip(given, ("obligors", "defaults"), strict=True)
    ]
    if len(sides[0]) != len(sides[1]) or not len(sides[0]):
        raise PDLGDError(
            f"obligors has {len(sides[0])} grades and defaults {len(sides[1])}. Give both for each."
        )
    if len(labelled) == 2 and not labelled[0].equals(labelled[1]):
        raise PDLGDError("obligors and defaults must list the same grades in the same order.")
    sides = [side.set_axis([*labelled, side.index][0]) for side in sides]
    at_risk, failed = counts = [numbers(side) for side in sides]
    for side, own in zip(sides, counts, strict=True):
        require((own >= 0) & (own % 1 == 0), side, "is not a count", "Give whole numbers.")
    require(failed <= at_risk, sides[1], "exceeds obligors", "Count the defaults among them.")
    return sides[0].index, at_risk.astype(np.int64), failed.astype(np.int64)


def _bound(
    obligors: int, defaults: int, level: float, loading: float, periods: int, persistence: float
) -> float:
    """Return the upper bound for one pool's PD per period, at the confidence `level`."""
    from scipy.optimize import brentq

    if defaults == obligors:
        return 1.0
    if not loading:
        over_all = betaincinv(defaults + 1, obligors - defaults, level)
        return float(-np.expm1(np.log1p(-over_all) / periods))
    if periods > 1 and defaults > _MOST_DEFAULTS:
        raise PDLGDError(
            f"{defaults:,} defaults are too many for a low-default portfolio; over several "
            f"periods the limit is {_MOST_DEFAULTS}. Leave out the worst grades, or fit a model."
        )
    # The binomial probability falls from 1 to 0 as the probit of the conditional PD passes these
    # points, at which it equals Phi(6), Phi(5), ..., Phi(-6).
    turns = ndtri(betaincinv(defaults + 1, obligors - defaults, ndtr(np.arange(-6.0, 7))))
    chance = partial(_in_one_period, obligors, defaults, loading, turns)
    if periods > 1:
        width = (turns[7] - turns[5]) / 2 * complement(loading) / loading  # of that fall, in F
        grid = factor_grid(persistence, width)
        chance = partial(_in_a_cohort, obligors, defaults, loading, periods, grid)
    return float(ndtr(brentq(lambda c: chance(c) - (1 - level), -_FARTHEST, _FARTHEST, xtol=1e-10)))


def _in_one_period(
    obligors: int, defaults: int, loading: float, turns: Array, threshold: float
) -> float:
    """Return P(at most so many `defaults`) in one period, where `threshold` is Phi^-1(PD).

    The panels of the quadrature end where the probit of the conditional PD equals one of `turns`.
    """
    root = complement(loading)
    f, weights = normal_panels((turns * root - threshold) / loading)
    return float(weights @ bdtr(defaults, obligors, ndtr((threshold + loading * f) / root)))


def _in_a_cohort(
    obligors: int,
    defaults: int,
    loading: float,
    periods: int,
    grid: FactorGrid,
    threshold: float,
) -> float:
    """Return P(at most so many `defaults`) over several periods, where `threshold` is Phi^-1(PD).

    A forward recursion carries the joint distribution of the defaults so far and the factor.
    """
    index = (threshold + loading * grid.values) / complement(loading)
    log_fails, log_lives = log_ndtr(index), log_ndtr(-index)
    chances = np.zeros((defaults + 1, len(index)))  # by defaults so far, and value of the factor
    chances[0] = grid.stationary
    for _ in range(periods):
        after = np.zeros_like(chances)
        for so_far, own in enumerate(chances):
            left, new = obligors - so_far, np.arange(defaults - so_far + 1)[:, None]
            ways = gammaln(left + 1) - gammaln(new + 1) - gammaln(left - new + 1)
            after[so_far:] += own * np.exp(ways + new * log_fails + (left - new) * log_lives)
        chances = after @ grid.transition
    return float(chances.sum())
