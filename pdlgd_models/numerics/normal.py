"""The standard normal distribution, with density phi and distribution function Phi, as factor
models use it.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, owens_t

from . import Array

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def log_density(x: Array | float) -> Array:
    return -0.5 * np.square(x) - LOG_ROOT_2PI


def density(x: Array | float) -> Array:
    return np.exp(log_density(x))


def complement(loading: float) -> float:
    """Return sqrt(1 - loading^2), the weight on the independent part of a standard normal."""
    return math.sqrt(max(0.0, (1 - loading) * (1 + loading)))


def scaled_cdf(x: Array | float, sd: float) -> Array:
    """Return Phi(x / sd), which is a step when `sd` is 0."""
    return ndtr(x / sd) if sd > 0 else np.heaviside(x, 0.5)


def probability_between(low: Array, high: Array) -> Array:
    """Return Phi(high) - Phi(low), to full precision in either tail."""
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def normal_scores(below: Array, above: Array) -> Array:
    """Return the z that splits the normal distribution in the ratio of `below` to `above`. It is
    always finite.
    """
    below, above = np.maximum(below, 1e-300), np.maximum(above, 1e-300)
    return np.copysign(ndtri(np.minimum(below, above) / (below + above)), below - above)


def stratified_normals(rng: np.random.Generator, dimensions: int, count: int) -> Array:
    """Draw a Latin hypercube (dimensions, count): each row has the same evenly spread quantiles of
    the standard normal, in an order of its own.
    """
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return rng.permuted(np.tile(quantiles, (dimensions, 1)), axis=1)


def conditional_pd(pd: Array | float, correlation: Array | float, factor: Array | float) -> Array:
    """Return Vasicek's default rate at a value of the factor, for an asset correlation below 1."""
    return ndtr((ndtri(pd) + np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))


def bivariate_cdf(h: Array | float, k: Array | float, rho: float) -> Array:
    """Return P(X < h, Y < k) for standard normals with correlation rho and finite limits, by Owen's
    (1956) T function.
    """
    if abs(rho) >= 1:
        return ndtr(np.minimum(h, k)) if rho > 0 else np.maximum(ndtr(h) - ndtr(-k), 0)
    # The formula divides by h and k; it is continuous across 0.
    x, y = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
    root = complement(rho)
    halves = 0.5 * (ndtr(x) + ndtr(y) - (x * y < 0))
    wedges = owens_t(x, (y - rho * x) / (x * root)) + owens_t(y, (x - rho * y) / (y * root))
    return np.clip(halves - wedges, 0, 1)


def log_probit_series(index: Array, sign: Array, out: Array) -> Array:
    """Fill ``out[k]`` with the k-th derivative of log Phi(sign * index), over (k - 1)! for k > 0.

    `sign` is 1 or -1, and `out` is (order + 1, *index.shape) with an order of at least 2. The first
    derivative m obeys m' = -m (index + m) for either sign, so each further Taylor coefficient of m
    is a short convolution of the earlier ones.
    """
    signed = index * sign
    if signed.size and signed.min() < -30:
        log_ndtr(signed, out=out[0])
    else:  # twice as fast, and as accurate while Phi does not underflow
        np.log(ndtr(signed, out=signed), out=out[0])
    slope = out[1:]
    np.multiply(np.exp(log_density(index) - out[0]), sign, out=slope[0])
    shifted = np.empty_like(slope[:-1])  # the series of -(index + m)
    np.subtract(-index, slope[0], out=shifted[0])
    np.multiply(slope[0], shifted[0], out=slope[1])
    for k in range(1, len(shifted)):
        np.subtract(-1.0 if k == 1 else 0.0, slope[k], out=shifted[k])
        np.einsum("j...,j...->...", slope[: k + 1], shifted[k::-1], out=slope[k + 1])
        slope[k + 1] *= 1 / (k + 1)
    return out
