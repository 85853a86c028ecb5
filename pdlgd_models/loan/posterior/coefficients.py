"""The coefficients' posterior given the other parameters, in its normal approximation.

How uncertain an intercept is depends on the factor's loading and persistence, so no one normal
distribution suits all their values. Each draw of those gets its own.

Take each period's likelihood as its Gaussian site: a normal curve in the factor's shift of the
index, with precision tau_t and mean y_t = nu_t / tau_t. Then y_t is a noisy observation of that
shift plus m_t'd. Here d is the coefficients' move from the fit's, and m_t is the period's typical
row, a weighted mean of its covariates. The Kalman filter whitens y and the columns of m, and what
is left is least squares. The comparisons within periods add their own quadratic, and so does a
normal prior. All this is in the core vector (docs/architecture.md), in which a PD coefficient is
divided by sqrt(1 - w^2).

Shapes: T periods, B draws, p coefficients and shape parameters in the core vector, and q of those
that are drawn here.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...numerics import Array
from ..core.identification import column_sizes
from ..estimation.site_filter import COEFFICIENTS, chain_of_shifts
from ..summaries.near_fit import Summaries

_LEAST_PRECISION = 1e-6  # of a site
_RIDGE = 1e-12


@dataclass(frozen=True)
class CoefficientProposal:
    """What that takes, for the coefficients at the `places` (q,) of the core vector.

    `rows` (2, T, p) are both sides' typical rows. `slopes` (p,) and `information` (p, p) are the
    quadratic from within periods. `prior` (2, q) has the priors' means and sds, as users see them.
    """

    summaries: Summaries
    places: Array
    rows: Array
    slopes: Array
    information: Array
    prior: Array

    @classmethod
    def of(cls, summaries: Summaries, places: Array, prior: Array) -> Self:
        from scipy.linalg import block_diag

        likelihood = summaries.likelihood
        slopes = np.concatenate([side.slopes.sum(axis=0) for side in likelihood.expansions])
        information = -block_diag(*(side.hessians.sum(axis=0) for side in likelihood.expansions))
        rows = np.swapaxes(likelihood.typical_rows, 0, 1)
        return cls(summaries, places, rows, slopes, made_positive(information, rows), prior)

    def drawn(self, cores: Array, units: Array, normals: Array) -> tuple[Array, Array]:
        """Turn standard normals (B, q) into coefficients, given the rest of the `cores` (B, n).

        A coefficient in the core vector is the one that users see times its entry in `units`
        (B, q). Return the coefficients (B, q) as users see them, and the log of the map's Jacobian.
        """
        summaries = self.summaries
        every = summaries.layout.positions(*COEFFICIENTS)
        own = np.searchsorted(every, self.places)
        known = cores[:, every] - summaries.core[every]  # the moves of those not drawn here
        known[:, own] = 0

        # The first column is what the known moves leave of y, and the others are the rows of m.
        noise = 1 / np.maximum(summaries.tau, _LEAST_PRECISION)
        columns = np.empty((*noise.shape, 1 + len(own), len(cores)))
        columns[:, :, 0] = (summaries.nu * noise)[..., None] - self.rows @ known.T
        columns[:, :, 1:] = self.rows[:, :, own, None]
        chain = chain_of_shifts(cores[:, summaries.likelihood.of_chain].T)
        errors, variances = chain.innovations(summaries.steps, columns, noise)
        whitened = (errors / np.sqrt(variances)).reshape(-1, *columns.shape[2:]).T
        products = whitened @ np.swapaxes(whitened, 1, 2)

        mean, sd = self.prior
        at_fit, of_prior = summaries.core[self.places], (units * sd) ** -2.0
        precision = products[:, 1:, 1:] + self.information[np.ix_(own, own)]
        precision += of_prior[:, None] * np.eye(len(own))
        gradient = products[:, 1:, 0] + self.slopes[own] - known @ self.information[:, own]
        gradient += of_prior * (units * mean - at_fit)

        moves, log_jacobian = drawn_moves(precision, gradient, normals)
        return (at_fit + moves) / units, log_jacobian - np.log(units).sum(axis=1)


def made_positive(information: Array, rows: Array) -> Array:
    """Return the information (p, p) with its eigenvalues made positive, since a likelihood that is
    not concave here must still give a proper distribution. The typical `rows` (., ., p) give units.
    """
    scales = column_sizes(np.abs(information) + np.diag((rows**2).sum(axis=(0, 1))))
    sizes, axes = np.linalg.eigh(information / np.outer(scales, scales))
    return (axes * (np.abs(sizes) + _RIDGE)) @ axes.T * np.outer(scales, scales)


def drawn_moves(precision: Array, gradient: Array, normals: Array) -> tuple[Array, Array]:
    """Turn standard normals (B, q) into draws from the normal distributions whose logs have these
    precisions (B, q, q), and these gradients (B, q) at 0. Also return the log of the Jacobian (B,).
    """
    # With precision = L L', the move is its mean plus the inverse of L' times the normals.
    root = np.linalg.cholesky(precision)
    half_way = np.linalg.solve(root, gradient[..., None]) + normals[..., None]
    moves = np.linalg.solve(np.swapaxes(root, 1, 2), half_way)[..., 0]
    return moves, -np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
