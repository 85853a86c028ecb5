"""Point masses of constant probability at 0 and 1.

Which LGDs lie at a mass is multinomial, and says nothing of the factors. So the masses' likelihood
is sum_k count_k log p_k, and is maximised apart from the rest. With K masses, `counts` is (T, K +
1): each period's LGDs at each mass, and then the others.
"""

import numpy as np
from scipy.special import xlogy

from ....numerics import Array

MASS_ENDS = {"p_zero": 0.0, "p_one": 1.0}


def with_ends(
    rng: np.random.Generator, lgd: Array, p_zero: Array | float, p_one: Array | float
) -> Array:
    """Set LGDs (N,) to 0 and to 1 with these probabilities, in place, and return them."""
    kind = rng.random(len(lgd))
    lgd *= kind >= p_zero
    lgd[kind >= 1 - p_one] = 1
    return lgd


def mass_loglike(masses: Array, counts: Array) -> float:
    """Return the log-probability of which LGDs lie at a mass and which do not."""
    return float(xlogy(counts, with_rest(masses)).sum())


def mass_derivatives(masses: Array, counts: Array) -> tuple[Array, Array]:
    """Return the period scores (T, K) and the Hessian (K, K) of `mass_loglike`."""
    shares = np.maximum(with_rest(masses), 1e-100)
    ratios = counts / shares
    *bends, rest = ratios.sum(axis=0) / shares
    return ratios[:, :-1] - ratios[:, -1:], -np.diag(bends) - rest


def fit_masses(counts: Array, fixed: Array) -> Array:
    """Return the estimates (K,) of the masses. `fixed` is NaN where one is free."""
    totals, free = counts.sum(axis=0), np.isnan(fixed)
    shares = totals[:-1] / (totals[:-1][free].sum() + totals[-1])
    return np.where(free, shares * (1 - np.nansum(fixed)), fixed)


def with_rest(masses: Array) -> Array:
    """Append the probability that the masses leave."""
    return np.append(masses, max(0.0, 1 - masses.sum()))
