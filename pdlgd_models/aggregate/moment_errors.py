"""The covariance of the sample moments, as the fitted model implies it.

It rests on fourth moments of skewed rates, which a sample of a hundred periods badly understates.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial, ndtri

from ..numerics import Array
from ..numerics.normal import complement
from ..numerics.quadrature import hermite
from .autocorrelation import autocorrelation
from .moments import Equations, products
from .series import RateSeries

_NODES = 40
_SAMPLES = 10  # one in so many has a period beyond the radius
_MOST_PERSISTENT = 0.98


def factor_persistence(series: RateSeries) -> tuple[float, float]:
    """The autocorrelation of the default factor, and of the LGD's factor apart from it.

    Normal scores stand in for the factors, which do not exist for every observed rate.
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
    """Of the means of `moments.observations`, when two independent AR(1) series drive the rates.

    By Mehler's formula, the Hermite polynomial of degrees (i, j) in those series has the
    autocorrelation phi_1^i phi_2^j, and polynomials of different degrees are uncorrelated.
    """
    nodes, weights = hermite(_NODES)
    theta_s, degrees = values[-1], np.arange(_NODES)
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
    inflation = (1 + phi) / (1 - phi) - 2 * phi * (1 - phi**periods) / (periods * (1 - phi) ** 2)
    return (coefficients * inflation) @ coefficients.T / periods
