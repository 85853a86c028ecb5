"""From the PD of one period to that of a year."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics import Array
from ..numerics.normal import complement, density

_REACH = 8.5
_FEWEST, _MOST = 401, 4001
_DISTINCT = 400  # more PDs than this are interpolated between so many


def one_year_pd(
    pd: Array, per_year: float | None, loading: float = 0.0, persistence: float = 0.0
) -> Array:
    """1 - E[prod(1 - p(F_t))] over a year of the factor's path. With no length, `pd` itself."""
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


def factor_grid(persistence: float, width: float = np.inf) -> tuple[Array, Array, Array]:
    """An AR(1) factor's values, their chances, and those of moving from one to another.

    The grid resolves the shocks, and any function that turns within `width`.
    """
    shock = max(complement(persistence), 1e-6)
    f = np.linspace(-_REACH, _REACH, int(np.clip(3 * _REACH / min(shock, width), _FEWEST, _MOST)))
    move = np.exp(-(((f - persistence * f[:, None]) / shock) ** 2) / 2) + 1e-300
    return f, density(f) / density(f).sum(), move / move.sum(axis=1, keepdims=True)


def _along_paths(thresholds: Array, per_year: float, loading: float, persistence: float) -> Array:
    """The survivors' factor is carried on a grid. A part of a period counts in part."""
    f, alive, move = factor_grid(persistence)
    hazard = ndtr((thresholds[:, None] + loading * f) / complement(loading))
    failed = np.zeros(len(thresholds))
    for part in np.diff(np.arange(per_year), append=per_year):
        failed += part * (alive * hazard).sum(axis=-1)
        alive = (alive * (1 - hazard)) @ move
    return failed
