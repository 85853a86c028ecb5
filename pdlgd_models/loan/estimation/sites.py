"""Step 3 of expectation propagation: each period's Gaussian site, from its tilted distribution.

The site must give cavity times site the tilted mean m and covariance V. The usual formula for its
precision, tau = V^-1 - V_cavity^-1, fails where V is singular, as it is at |rho| = 1. Stein's
identity gives the same site from the derivatives of l = log L_t in the shifts x, with no inverse.
With means taken under the tilted distribution,

    tau = -E[l''] - var(l' | x)        nu = E[l'] + tau m

where var(l' | x) is the variance that a linear regression on x leaves unexplained of the gradient.
The same holds for derivatives in the coefficients, and tells how a site moves with them.

Shapes: T periods, M quadrature nodes in each, and p coefficients in the core vector's order: the
PD's, the LGD's, and the family's shape.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.chain import Site
from ..core.factors.evidence import SideEvidence
from .quadrature import NodePosterior, Shifts

PD, LGD = 0, 1  # the two sides, along any axis of length 2
_IN_SHIFT, _IN_COEFFICIENTS = slice(-1, None), slice(-1)  # the columns of `NodeTerms.gradient`


class CoefficientTerms(NamedTuple):
    """How the periods' likelihoods depend on the coefficients, under the tilted distributions."""

    scores: Array  # (T, p): the mean gradient
    nu_slopes: Array  # (T, 2, p): the derivatives of each site's nu
    unexplained: Array  # (p, p): var(gradient | x), summed over periods


class TiltedMoments:
    """Each period's tilted distribution on the quadrature's nodes, and the `sites` that match it.

    `mean` (2, T) is the tilted mean of the two shifts.
    """

    def __init__(self, nodes: NodePosterior, shifts: Shifts) -> None:
        periods, _, self._inner = nodes.weights.shape
        # The PD side depends on f alone, so it has fewer nodes than the LGD side.
        self._terms = nodes.pd, nodes.lgd
        self._weights = nodes.weights.sum(axis=2), nodes.weights.reshape(periods, -1)
        self._shifts = shifts.at(nodes.f, nodes.h)
        self.mean = np.array(
            [(self._weights[side] * self._shifts[side]).sum(axis=1) for side in (PD, LGD)]
        )
        # The shifts are linear in f and h, which are never collinear, so these are the regressors.
        self._root = np.sqrt(self._weights[LGD])
        regressors = [np.repeat(nodes.f, self._inner, axis=1), nodes.h.reshape(periods, -1)]
        self._basis = _orthonormal(self._root, regressors)
        self._cross = [_mean(self._weights[side], self._terms[side].cross) for side in (PD, LGD)]

        self._slope, self._residuals = self._regressed(_IN_SHIFT)
        unexplained = np.swapaxes(self._residuals, 1, 2) @ self._residuals
        tau_ff = -self._cross[PD][:, -1] - unexplained[:, PD, PD]
        tau_gg = -self._cross[LGD][:, -1] - unexplained[:, LGD, LGD]
        tau_fg = -unexplained[:, PD, LGD]
        f, g = self.mean
        nu_f = self._slope[:, PD] + tau_ff * f + tau_fg * g
        nu_g = self._slope[:, LGD] + tau_fg * f + tau_gg * g
        self.sites = Site(nu_f, nu_g, tau_ff, tau_fg, tau_gg)

    @cached_property
    def mean_cross_derivatives(self) -> Array:
        """The mean derivative of l in each shift and coefficient (T, 2, p): most of `nu_slopes`."""
        pd, lgd = (cross[:, _IN_COEFFICIENTS] for cross in self._cross)
        both = np.zeros((len(pd), 2, pd.shape[1] + lgd.shape[1]))
        both[:, PD, : pd.shape[1]] = pd
        both[:, LGD, pd.shape[1] :] = lgd
        return both

    @cached_property
    def in_coefficients(self) -> CoefficientTerms:
        scores, residuals = self._regressed(_IN_COEFFICIENTS)
        nu_slopes = self.mean_cross_derivatives + np.swapaxes(self._residuals, 1, 2) @ residuals
        flat = residuals.reshape(-1, residuals.shape[2])
        return CoefficientTerms(scores, nu_slopes, flat.T @ flat)

    @cached_property
    def curvatures(self) -> list[Array]:
        """Each side's mean Hessian in its own coefficients. This takes a pass over the rows."""
        return [self._terms[side].curvature(self._weights[side]).sum(axis=0) for side in (PD, LGD)]

    def cumulants(self, side: int) -> tuple[Array, Array]:
        """Return the skewness and the excess kurtosis (T,) of one side's shift."""
        weights, centred = self._weights[side], self._shifts[side] - self.mean[side, :, None]
        variance, third, fourth = ((weights * centred**k).sum(axis=1) for k in (2, 3, 4))
        variance = np.where(variance > 1e-16, variance, np.inf)
        return third / variance**1.5, fourth / variance**2 - 3 * np.isfinite(variance)

    def evidence(self, side: int, coef: Array) -> SideEvidence:
        """Return one side's likelihood as a quadratic about `coef`, its regression coefficients."""
        in_coef, in_shift = self._cross[side][:, : len(coef)], self._cross[side][:, _IN_SHIFT]
        precision = np.maximum(self.sites.tau_ff if side == PD else self.sites.tau_gg, 0)
        # The typical row is the mean one, with each weighted by its information.
        rows = in_coef / np.where(in_shift < 0, in_shift, -np.inf)
        nu = self._slope[:, side] + precision * (self.mean[side] + rows @ coef)
        within = rows.T @ in_coef - self.curvatures[side][: len(coef), : len(coef)]
        return SideEvidence(nu, precision, rows, within)

    def _regressed(self, columns: slice) -> tuple[Array, Array]:
        """Regress these k columns of both sides' gradients on the shifts.

        Return their means (T, k), and their residuals times the root of the weights (T, M, k).
        """
        pd, lgd = (terms.gradient[..., columns] for terms in self._terms)
        gradient = np.concatenate([np.repeat(pd, self._inner, axis=1), lgd], axis=2)
        gradient *= self._root[..., None]
        fitted = self._basis @ gradient
        return fitted[:, 0], gradient - np.swapaxes(self._basis, 1, 2) @ fitted


def _mean(weights: Array, values: Array) -> Array:
    """Average values (T, M, k) over the nodes. With M = 1 they are the same at every node."""
    return values[:, 0] if values.shape[1] == 1 else (weights[:, None] @ values)[:, 0]


def _orthonormal(root: Array, columns: list[Array]) -> Array:
    """Apply Gram-Schmidt to 1 and these columns (T, M), under the weights root^2: (T, 3, M)."""
    basis = [root]
    for column in columns:
        column = column * root
        for earlier in basis:
            column = column - earlier * (column * earlier).sum(axis=1, keepdims=True)
        basis.append(column / np.sqrt((column**2).sum(axis=1, keepdims=True) + 1e-300))
    return np.stack(basis, axis=1)
