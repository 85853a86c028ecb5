"""The covariance of the five sample moments, as the fitted model implies it.

That covariance rests on fourth moments of skewed rates, which a sample of a hundred periods badly
understates. So each matched product of DR and RL is expanded in Hermite polynomials of two
independent AR(1) series: S_A, and the part of S_B apart from it. By Mehler's formula, the
polynomial of degrees (i, j) has the autocorrelation phi_1^i phi_2^j, and polynomials of different
degrees are uncorrelated.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial, ndtri

from ..numerics import Array
from ..numerics.normal import complement
from ..numerics.quadrature import hermite
from .autocorrelation import autocorrelation
from .likelihood import NAMES
from .moments import Equations, products
from .series import RateSeries

_NODES = 40
_SAMPLES = 10  # factors are pulled in to the radius that one sample in so many exceeds
_MOST_PERSISTENT = 0.98


def factor_persistence(series: RateSeries) -> tuple[float, float]:
    """Estimate the autocorrelation of S_A, and that of the part of S_B apart from it.

    The rates' normal scores take the place of the factors, since not every observed rate has a
    factor that gives it.
    """
    from scipy.stats import rankdata

    lgd = np.nan_to_num(series.lgd, nan=np.nanmedian(series.lgd))
    count = len(lgd)
    first, second = ndtri(rankdata([series.default_rate, lgd], axis=1) / (count + 1))
    second -= first * (first @ second) / (first @ first)
    seen = np.array([autocorrelation(first), autocorrelation(second)])
    unbiased = seen + (1 + 3 * seen) / count  # Kendall's correction
    return tuple(np.clip(unbiased, 0, _MOST_PERSISTENT).tolist())


def implied_covariance(
    equations: Equations, values: Array, persistence: tuple[float, float], periods: int
) -> Array:
    """Return the covariance (5, 5) of the column means of `moments.observations`.

    `values` (5,) are pd, alpha, delta1, beta and theta_s. `persistence` is from
    `factor_persistence`, and `periods` is the sample's length.
    """
    nodes, weights = hermite(_NODES)
    theta_s = values[NAMES.index("theta_s")]
    degrees = np.arange(_NODES)
    s_a, rest = np.repeat(nodes, _NODES), np.tile(nodes, _NODES)
    # Factors that few samples ever meet would widen the errors of all the others, so they are
    # pulled in. The radius grows with the sample.
    inward = np.minimum(1, np.sqrt(2 * np.log(_SAMPLES * periods)) / np.hypot(s_a, rest))
    s_a, rest = inward * s_a, inward * rest
    terms = products(*equations.rates(values, s_a, theta_s * s_a + complement(theta_s) * rest))
    basis = hermevander(nodes, _NODES - 1) * weights[:, None] / np.sqrt(factorial(degrees))
    grid = terms.T.reshape(-1, _NODES, _NODES)
    coefficients = (basis.T @ grid @ basis).reshape(len(grid), -1)[:, 1:]
    phi = np.outer(persistence[0] ** degrees, persistence[1] ** degrees).ravel()[1:]
    # The variance of the mean of an AR(1) series, over that of independent terms.
    inflation = (1 + phi) / (1 - phi) - 2 * phi * (1 - phi**periods) / (periods * (1 - phi) ** 2)
    return (coefficients * inflation) @ coefficients.T / periods
