"""The covariance of a sum of autocorrelated terms, by Newey and West (1987).

It is the sum of the terms' autocovariances under Bartlett's triangular weights, up to a lag that is
chosen as in Andrews (1991).
"""

import numpy as np

from ..numerics import Array


def autocorrelation(values: Array) -> float:
    """Return the lag-one autocorrelation of `values` (T,), or 0 if they are constant."""
    varies = np.ptp(values[1:]) > 0 and np.ptp(values[:-1]) > 0
    return float(np.corrcoef(values[1:], values[:-1])[0, 1]) if varies else 0.0


def lags_for(terms: Array) -> int:
    """Choose the number of lags for `terms` (T, k), at most a third of the sample.

    This is Andrews' plug-in rule for the Bartlett kernel, which fits an AR(1) to each column.
    """
    centred = terms - terms.mean(axis=0)
    squares = (centred**2).sum(axis=0)
    rho = np.clip(
        (centred[1:] * centred[:-1]).sum(axis=0) / np.where(squares > 0, squares, 1), -0.97, 0.97
    )
    weights = ((1 + rho) / (1 - rho)) ** 2
    strength = np.average(4 * rho**2 / (1 - rho**2) ** 2, weights=weights)
    return int(min(1.1447 * (strength * len(terms)) ** (1 / 3), len(terms) / 3))


def long_run_covariance(terms: Array) -> tuple[Array, int]:
    """Return the covariance (k, k) of the column sums of `terms` (T, k), and the lags used."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    lags = lags_for(terms)
    periods = len(terms)
    return S_hac_simple(terms - terms.mean(axis=0), nlags=lags) * periods / (periods - 1), lags
