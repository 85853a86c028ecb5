"""From one period to several: the PD of a year, and the share of losses that run-off leaves.

Over the m periods of a year, the PD is 1 - E[prod_t (1 - p(F_t))], where

    p(F) = Phi((Phi^-1(PD) + w F) / sqrt(1 - w^2)).

If the periods are independent, that is 1 - (1 - PD)^m. If F is AR(1) with persistence phi_f,
survivors have tended to meet good periods, and the expectation is taken on a grid of F.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics import Array
from ..numerics.chain import Chain
from ..numerics.importance import sobol_points
from ..numerics.normal import complement, density

_REACH = 8.5
_FEWEST, _MOST = 401, 4001
_DISTINCT = 400  # more PDs than this are interpolated between so many
_PATHS = 2**13


class FactorGrid(NamedTuple):
    """A standard AR(1) factor as a Markov chain on n points."""

    values: Array  # (n,)
    stationary: Array  # (n,): the probability of each value
    transition: Array  # (n, n): the probability of moving from the row's value to the column's


def one_year_pd(
    pd: Array, per_year: float | None, loading: float = 0.0, persistence: float = 0.0
) -> Array:
    """Return the one-year PD for each one-period `pd`, in the same shape.

    `per_year` is the number of periods in a year; if it is None, a period is taken as a year.
    `loading` is w, and `persistence` is phi_f.
    """
    if per_year in (None, 1):
        return pd
    assert per_year is not None
    with np.errstate(divide="ignore"):
        yearly = np.asarray(-np.expm1(per_year * np.log1p(-pd)))
    inside = (pd > 0) & (yearly < 1)
    if not (loading and persistence and inside.any()) or per_year < 1:
        return yearly
    from scipy.interpolate import CubicSpline

    thresholds, place = np.unique(ndtri(pd[inside]), return_inverse=True)
    knots = np.linspace(thresholds[0], thresholds[-1], _DISTINCT)
    if len(thresholds) <= _DISTINCT:
        yearly[inside] = _along_paths(thresholds, per_year, loading, persistence)[place]
    else:
        logs = np.log(_along_paths(knots, per_year, loading, persistence) + 1e-300)
        yearly[inside] = np.exp(CubicSpline(knots, logs)(thresholds))[place]
    return np.minimum(yearly, 1)


def loss_with_run_off(default_rate: Array, loss_rate: Array) -> Array:
    """Add up the loss rates (periods, S) of a book in which a loan defaults at most once."""
    surviving = np.cumprod(1 - default_rate[:-1], axis=0)
    return loss_rate[0] + (surviving * loss_rate[1:]).sum(axis=0)


def run_off_share(loss: Callable[[Array], Array], chain: Chain, periods: int) -> float:
    """Return the expected loss over so many periods, as a share of that many periods' own.

    It is a little below 1, because a loan defaults at most once. `loss` gives the loss (S,) on
    paths (2, periods, S) of the factors. Both means are taken on the same Sobol' points, so that
    nearly all of their error cancels.
    """
    normals = ndtri(sobol_points(_PATHS, 2 * periods) + 0.5 / _PATHS).T
    paths = chain.consecutive_paths(normals)
    apart = loss(paths.reshape(2, 1, -1)).sum()
    return float(loss(paths).sum() / apart) if apart > 0 else 1.0


def factor_grid(persistence: float, width: float = np.inf) -> FactorGrid:
    """Put an AR(1) factor on a grid.

    The grid is fine enough for the innovations, and for a function of the factor that changes
    within `width`.
    """
    shock = max(complement(persistence), 1e-6)
    f = np.linspace(-_REACH, _REACH, int(np.clip(3 * _REACH / min(shock, width), _FEWEST, _MOST)))
    move = np.exp(-(((f - persistence * f[:, None]) / shock) ** 2) / 2) + 1e-300
    return FactorGrid(f, density(f) / density(f).sum(), move / move.sum(axis=1, keepdims=True))


def _along_paths(thresholds: Array, per_year: float, loading: float, persistence: float) -> Array:
    """Return the one-year PD for each of `thresholds`, which are Phi^-1(PD), of shape (n,).

    A forward recursion carries the probability of having survived with each value of the factor. If
    the year ends within a period, that period's defaults count in proportion.
    """
    f, alive, move = factor_grid(persistence)
    hazard = ndtr((thresholds[:, None] + loading * f) / complement(loading))
    failed = np.zeros(len(thresholds))
    for part in np.diff(np.arange(per_year), append=per_year):
        failed += part * (alive * hazard).sum(axis=-1)
        alive = (alive * (1 - hazard)) @ move
    return failed
