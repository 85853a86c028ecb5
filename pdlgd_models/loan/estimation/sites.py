"""Each period's likelihood as a quadratic, fitted under that period's posterior.

Matching moments would divide by the posterior covariance, which may be singular. By Stein's
identity the same quadratic has as its Hessian the mean Hessian, plus the variance of what the
shifts leave unexplained of the gradient. That holds in the coefficients as well as in the shifts.
"""

from functools import cached_property

import numpy as np

from ...numerics import Array
from ...numerics.chain import Moments
from ..core.evidence import Evidence
from ..core.families.conditional import NodeTerms
from .quadrature import NodePosterior, Shifts


class TiltedMoments:
    """Coefficients are in the core vector's order: the PD's, the LGD's, and the family's shape."""

    def __init__(self, nodes: NodePosterior, shifts: Shifts) -> None:
        periods, _, self._inner = nodes.weights.shape
        self._halves = nodes.pd, nodes.lgd
        self._half_weights = nodes.weights.sum(axis=2), nodes.weights.reshape(periods, -1)
        self._shifts = shifts.at(nodes.f, nodes.h)
        self.mean = np.array(
            [(w * u).sum(axis=1) for w, u in zip(self._half_weights, self._shifts, strict=True)]
        )
        self._root = np.sqrt(self._half_weights[1])
        linear = [np.repeat(nodes.f, self._inner, axis=1), nodes.h.reshape(periods, -1)]
        self._basis = _orthonormal(self._root, linear)
        self._cross = [_mean(w, half.cross) for w, half in self._weighted]
        self.slope, self._unexplained = self._regressed(slice(-1, None))
        bend = np.swapaxes(self._unexplained, 1, 2) @ self._unexplained
        ff, gg = (-cross[:, -1] - bend[:, i, i] for i, cross in enumerate(self._cross))
        fg, (f, g) = -bend[:, 0, 1], self.mean
        pull_f, pull_g = self.slope.T
        self.sites = Moments(pull_f + ff * f + fg * g, pull_g + fg * f + gg * g, ff, fg, gg)

    @cached_property
    def drift(self) -> Array:
        """About how the sites' pulls move with the coefficients: (T, 2, p)."""
        pd, lgd = (cross[:, :-1] for cross in self._cross)
        drift = np.zeros((len(pd), 2, pd.shape[1] + lgd.shape[1]))
        drift[:, 0, : pd.shape[1]], drift[:, 1, pd.shape[1] :] = pd, lgd
        return drift

    @cached_property
    def in_coefficients(self) -> tuple[Array, Array, Array]:
        """Each period's mean score; how its pulls move; and what that leaves of its variance."""
        scores, unexplained = self._regressed(slice(-1))
        flat = unexplained.reshape(-1, unexplained.shape[2])
        moves = self.drift + np.swapaxes(self._unexplained, 1, 2) @ unexplained
        return scores, moves, flat.T @ flat

    @cached_property
    def curvatures(self) -> list[Array]:
        """Each half's mean Hessian in its coefficients. It takes a pass over the rows."""
        return [half.curvature(weights) for weights, half in self._weighted]

    def cumulants(self, side: int) -> tuple[Array, Array]:
        """The skewness and excess kurtosis of the PD's shift, or of the LGD's."""
        weights, centred = self._half_weights[side], self._shifts[side] - self.mean[side, :, None]
        variance, third, fourth = ((weights * centred**k).sum(axis=1) for k in (2, 3, 4))
        variance = np.where(variance > 1e-16, variance, np.inf)
        return third / variance**1.5, fourth / variance**2 - 3 * np.isfinite(variance)

    def evidence(self, side: int, coef: Array) -> Evidence:
        """Of one half, whose leading coefficients are `coef`."""
        cross, size = self._cross[side], len(coef)
        precision = np.maximum((self.sites.ff, self.sites.gg)[side], 0)
        rows = cross[:, :size] / np.where(cross[:, -1:] < 0, cross[:, -1:], -np.inf)
        pull = self.slope[:, side] + precision * (self.mean[side] + rows @ coef)
        within = rows.T @ cross[:, :size] - self.curvatures[side][:size, :size]
        return Evidence(pull, precision, rows, within)

    @property
    def _weighted(self) -> list[tuple[Array, NodeTerms]]:
        return list(zip(self._half_weights, self._halves, strict=True))

    def _regressed(self, columns: slice) -> tuple[Array, Array]:
        """These columns of both halves' gradients: their means, and their weighted residuals."""
        pd, lgd = (half.gradient[..., columns] for half in self._halves)
        gradient = np.concatenate([np.repeat(pd, self._inner, axis=1), lgd], axis=2)
        gradient *= self._root[..., None]
        fitted = self._basis @ gradient
        return fitted[:, 0], gradient - np.swapaxes(self._basis, 1, 2) @ fitted


def _mean(weights: Array, values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else (weights[:, None] @ values)[:, 0]


def _orthonormal(root: Array, columns: list[Array]) -> Array:
    """The constant and these functions of the nodes, under the weights root^2: (T, 3, nodes)."""
    basis = [root]
    for column in columns:
        column = column * root
        for earlier in basis:
            column = column - earlier * (column * earlier).sum(axis=1, keepdims=True)
        basis.append(column / np.sqrt((column**2).sum(axis=1, keepdims=True) + 1e-300))
    return np.stack(basis, axis=1)
