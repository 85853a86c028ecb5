"""The Kalman filter's likelihood of Gaussian sites, and its derivatives, for a batch of models.

The chain's parameters are the core vector's s, a and c, and with AR(1) factors both atanh(phi).
They take small steps, for central differences. The coefficients act by moving each site's nu, and
the filter's means are linear in nu. So the filter runs on nu itself and on its derivative in each
coefficient, which gives the means' derivatives exactly. All of that is one pass over the periods.

Shapes: T periods, B models, k parameters of the chain, p coefficients, and S points of the stencil.
"""

from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.chain import Chain, Moments, Site, greatest_correlation, log_expectation, updated
from ...numerics.differences import hessian_on_stencil, slopes_on_stencil, stencil
from ...numerics.grouped import blocks
from ..core.factors.evidence import FactorEstimates

OF_CHAIN = ("s", "a", "c", "phi")  # the core vector's blocks that only the path depends on
COEFFICIENTS = ("pd", "lgd", "shape")  # and those that only the periods' likelihoods depend on
_STEP = 3e-4  # of the chain's parameters, as a share of their size
_ELEMENTS = 4000  # periods x models x coefficients in one pass, which bounds the memory


class FilterDerivatives(NamedTuple):
    """The filter's log-likelihood `llf` (B,), with each period's scores given the past, and the
    Hessian, in the p coefficients and then the chain's k parameters.
    """

    llf: Array
    scores: Array  # (B, T, p + k)
    hessian: Array  # (B, p + k, p + k), or zeros if it was not asked for


def chain_of_shifts(parameters: Array) -> Chain:
    """Return the two shifts as AR(1) series, from the chain's parameters (k, ...).

    Their sds are |s| and sqrt(a^2 + c^2), and a / sqrt(a^2 + c^2) is their shocks' correlation.
    """
    s, a, c, *persistence = parameters
    phi_f, phi_g = np.tanh(persistence or [0 * s, 0 * s])
    fields = phi_f, phi_g, s * s, s * a * greatest_correlation(phi_f, phi_g), a * a + c * c
    return Chain(*(fields if np.ndim(s) else map(float, fields)))  # floats are the faster


def smoothed_factors(parameters: Array, rho: float, steps: Array, sites: Site) -> FactorEstimates:
    """Return F and G given all the sites (T,), which are on the shifts, for one model."""
    s, a, c = parameters[:3].tolist()
    shifts = chain_of_shifts(parameters)
    chain = Chain(shifts.phi_f, shifts.phi_g, 1.0, float(rho), 1.0)
    smoothed = chain.smoothed(steps, sites.on_factors(s, np.hypot(a, c)))
    return FactorEstimates(smoothed.f, np.sqrt(smoothed.ff), smoothed.g, np.sqrt(smoothed.gg))


def filter_derivatives(
    parameters: Array, steps: Array, sites: Site, nu_slopes: Array, *, with_hessian: bool = True
) -> FilterDerivatives:
    """Differentiate at `parameters` (k, B), for `sites` (T, B) whose tau is held.

    `nu_slopes` (T, 2, p, B) are the derivatives of the sites' nu_f and nu_g in the coefficients.
    """
    periods, _, coefficients, models = nu_slopes.shape
    parts = [
        _differentiated(
            parameters[:, own],
            steps,
            Site(*(field[:, own] for field in sites)),
            nu_slopes[..., own],
            with_hessian,
        )
        for own in blocks(models, _ELEMENTS // (periods * (1 + coefficients)))
    ]
    return FilterDerivatives(*map(np.concatenate, zip(*parts, strict=True)))


def _differentiated(
    parameters: Array, steps: Array, sites: Site, nu_slopes: Array, with_hessian: bool
) -> FilterDerivatives:
    deltas, size = _stencil_deltas(parameters, sites), len(parameters)
    single = slice(1 + 2 * size)  # the points that move at most one parameter
    moves = stencil(size) if with_hessian else stencil(size)[single]
    points = parameters[..., None] + deltas[..., None] * moves.T[:, None]

    # From here arrays are (T, 1 + p, B, S). Entry 0 of axis 1 is a value, and the rest its slopes.
    nu_f, nu_g = (
        np.concatenate([nu[:, None], nu_slopes[:, side]], axis=1)[..., None]
        for side, nu in enumerate([sites.nu_f, sites.nu_g])
    )
    tau = (field[:, None, :, None] for field in (sites.tau_ff, sites.tau_fg, sites.tau_gg))
    batch = Site(nu_f, nu_g, *tau)
    predicted = chain_of_shifts(points[:, None]).predictions(steps, batch)
    terms = log_expectation(
        Moments(*(field[:, 0] for field in predicted)), Site(*(field[:, 0] for field in batch))
    )

    # With the predicted mean m and the filtered one m+, `log_expectation` gives a period's term as
    # (nu'm + (nu - tau m)'m+) / 2, less a determinant that nu does not move. Write that as
    # left'right / 2. The product rule then gives `by_nu` (T, p, B, S), its slope in a coefficient.
    predicted = Moments(*(field[..., single] for field in predicted))
    filtered = updated(predicted, batch)
    left = nu_f, nu_g, *batch.gradient(predicted.f, predicted.g)
    right = predicted.f, predicted.g, filtered.f, filtered.g
    pairs = list(zip(left, right, strict=True))
    by_nu = np.zeros(predicted.f[:, 1:].shape)
    for one, other in pairs:
        by_nu += (one[:, :1] * other[:, 1:] + one[:, 1:] * other[:, :1]) / 2
    in_chain = slopes_on_stencil(terms.transpose(2, 0, 1), deltas[:, None])
    scores = np.concatenate([by_nu[..., 0].transpose(2, 0, 1), in_chain.T], axis=2)

    own, chain = slice(-size), slice(-size, None)
    hessian = np.zeros((len(scores), scores.shape[2], scores.shape[2]))
    if with_hessian:
        paired = sum(
            one[:, 1:, :, 0].T @ other[:, 1:, :, 0].transpose(2, 0, 1) for one, other in pairs
        )
        mixed = slopes_on_stencil(by_nu.sum(axis=0).transpose(2, 0, 1), deltas[:, None]).T
        hessian[:, own, own] = (paired + np.swapaxes(paired, 1, 2)) / 2
        hessian[:, own, chain], hessian[:, chain, own] = mixed, np.swapaxes(mixed, 1, 2)
        hessian[:, chain, chain] = hessian_on_stencil(terms.sum(axis=0).T, deltas).T
    return FilterDerivatives(terms[..., 0].sum(axis=0), scores, hessian)


def _stencil_deltas(parameters: Array, sites: Site) -> Array:
    """Return steps (k, B) that stay in proportion, also for a loading that is too small to see."""
    s, a, c = parameters[:3]
    unseen = 1 / np.sqrt(1 + np.abs([sites.tau_ff.sum(axis=0), sites.tau_gg.sum(axis=0)]))
    sizes = np.ones_like(parameters)
    sizes[0], sizes[1:3] = np.hypot([s, np.hypot(a, c)], unseen)
    return _STEP * sizes
