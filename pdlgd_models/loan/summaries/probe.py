"""Checking one side's summary at a refit, on a sample of its rows.

The probe holds about a thousand rows, or all of them if there are no more. They are weighted to
stand for the rest, and the rows that a change of coefficients moves most are the likeliest to be
among them. The probe gets a summary of its own. How far that is from its exact likelihood, at the
refit, estimates the same for all the rows. So the check's cost does not grow with them.

Shapes: N rows, T periods and p coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...numerics import Array
from ...numerics.grouped import blocks, codes_of, group_grams, group_products
from ...numerics.normal import log_probit_series
from ..core.families.conditional import ConditionalLikelihood
from ..core.panel import Cells, LossRows
from .propagation import Marginal
from .side import Expansion, Precision, accurate_terms

_ROWS = 1000
_BLOCK = 16_384
_RIDGE = 1e-9  # of a coefficient's whole information; a term that is the same all period has none
_LEAST_PRECISION = 0.01  # of a site


class Errors(NamedTuple):
    """How far a refit on the summaries is from the exact one: in its log-likelihood, and in its
    estimates, as a number of standard errors. NaN or infinity means that they are unknown.
    """

    llf: float
    estimates: float


@dataclass(frozen=True)
class Probe:
    """The likelihood of a sample of one side's rows, and its expansion about the fit.

    A likelihood has working arrays, so each check builds its own, and threads can share a probe.
    """

    likelihood: Callable[[], ConditionalLikelihood]
    expansion: Expansion

    @classmethod
    def of(
        cls,
        likelihood: Callable[[], ConditionalLikelihood],
        coef: Array,
        at_fit: Marginal,
        precision: Precision | None,
    ) -> Self:
        return cls(likelihood, Expansion.of(likelihood(), coef, *_two_points(at_fit), precision))

    def errors(
        self, coef: Array, tilted: Marginal, keep: Array, whole: Expansion, spread: Array
    ) -> Errors:
        """Check a refit that has these coefficients, on the periods that `keep` (T,) marks.

        `whole` is the expansion of all the rows, and `spread` (T,) is the cavities' variance.
        """
        expansion, (points, weights) = self.expansion, _two_points(tilted)
        likelihood = self.likelihood()
        at_fit = accurate_terms(likelihood, expansion.coef, points, weights)
        shifts = points - expansion.shifts(coef[None])
        exact = accurate_terms(likelihood, coef, shifts, weights)
        value, gradient = (field[:, 0] for field in expansion.remainder(coef[None]))

        in_value = (weights * (exact.value - at_fit.value)).sum(axis=1) - value
        slopes = (weights[..., None] * exact.gradient).sum(axis=1)
        in_coef = slopes[:, :-1] - expansion.typical * slopes[:, -1:] - gradient
        in_shift = slopes[:, -1] - (weights * at_fit.gradient[..., -1]).sum(axis=1)

        # An error e in a score moves the estimates by at most sqrt(e' I^-1 e) standard errors. For
        # the coefficients, the information from within periods is a lower bound on I. An error in a
        # period's slope moves its observed shift by e / tau, whose variance is 1 / tau + spread.
        tau = np.maximum(-tilted.average(tilted.curvature), _LEAST_PRECISION)
        within = -whole.hessian(coef[None], keep[:, None])[0]
        sizes = np.abs(np.diag(within)) + tau[keep] @ whole.typical[keep] ** 2
        squares = _squared_length(in_coef[keep].sum(axis=0), within, sizes)
        squares += (in_shift**2 / (tau * (1 + tau * spread)))[keep].sum()
        return Errors(float(abs(in_value[keep].sum()) + squares / 2), float(np.sqrt(squares)))


def probe_cells(cells: Cells, coef: Array, shift: Array) -> Cells:
    """Sample the cells of the default side, where the fit has this `shift` (T,) in each period."""
    if len(cells.sign) <= _ROWS:
        return cells
    coef = np.atleast_2d(coef).mean(axis=0)  # any that differ by period hardly do
    information = cells.exog @ coef + shift[codes_of(cells.bounds)]
    for rows in blocks(len(information), _BLOCK):
        index = information[rows]
        information[rows] = -log_probit_series(index, cells.sign[rows], np.empty((3, len(index))))[
            2
        ]
    weight = np.ones(1) if cells.weight is None else cells.weight
    chosen, weights = _sampled(cells.exog, cells.bounds, weight, information)
    return replace(cells.subset(chosen), weight=weights)


def probe_losses(losses: LossRows) -> LossRows:
    """Sample the LGDs."""
    if len(losses.lgd) <= _ROWS:
        return losses
    chosen, weights = _sampled(losses.exog, losses.bounds, losses.weights, np.ones(len(losses.lgd)))
    return replace(losses.subset(chosen), weight=weights)


def _sampled(exog: Array, bounds: Array, weight: Array, information: Array) -> tuple[Array, Array]:
    """Mark the rows (N,) of a systematic sample, and return their new weights.

    A third of the sample follows the rows' information. A third follows their part in the error,
    which is that times the cube of their distance from the typical row. The rest follows the
    squared distance alone, since an outlier that says nothing at the fit may say much at a refit.
    """
    period, weighted = codes_of(bounds), weight * np.maximum(information, 0)
    sums = group_products(weighted[None], exog, bounds)[:, 0]
    typical = sums[:, :-1] / np.maximum(sums[:, -1:], 1e-300)
    gram = group_grams(exog, weighted, bounds).sum(axis=0)
    root = _inverse_root(gram - typical.T @ sums[:, :-1], np.diag(gram))
    squares = np.empty(len(exog))
    for rows in blocks(len(exog), _BLOCK):
        gaps = (exog[rows] - typical[period[rows]]) @ root
        squares[rows] = np.einsum("ij,ij->i", gaps, gaps)

    chances = np.zeros(len(exog))
    for size in (weighted, weighted * squares * np.sqrt(squares), weight * squares):
        chances += size * (_ROWS / 3 / max(size.sum(), 1e-300))
    np.minimum(chances, 1, out=chances)
    chosen = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    return chosen, np.broadcast_to(weight, chosen.shape)[chosen] / chances[chosen]


def _inverse_root(information: Array, sizes: Array) -> Array:
    """Return R (p, p) with R R' the inverse of `information`, whose diagonal is about `sizes`."""
    units = np.sqrt(np.where(sizes > 0, sizes, 1))
    spread, axes = np.linalg.eigh(information / np.outer(units, units))
    return axes / np.sqrt(np.abs(spread) + _RIDGE) / units[:, None]


def _squared_length(score: Array, information: Array, sizes: Array) -> float:
    if not np.isfinite(information).all():
        return np.inf
    return float(np.square(score @ _inverse_root(information, sizes)).sum())


def _two_points(tilted: Marginal) -> tuple[Array, Array]:
    """Return points and weights (T, 2) with the mean, variance and skewness of a distribution."""
    mean, (skew, _) = tilted.average(tilted.points), tilted.cumulants()
    sd = np.sqrt(tilted.average((tilted.points - mean[:, None]) ** 2))
    root = np.hypot(1, skew / 2)[:, None]
    z = skew[:, None] / 2 + root * [-1, 1]
    return mean[:, None] + sd[:, None] * z, np.abs(z[:, ::-1]) / (2 * root)
