"""The default side: each period's log-likelihood given its factor.

    l_t(shift) = sum_i weight_i log Phi(sign_i (x_i'gamma + shift))

The sign is 1 for a default and -1 for a survivor, and the shift is s F. Evaluating N cells at M
quadrature nodes costs N M normal integrals. With many cells to a period there are two ways to pass
over them only once. If the nodes lie close together, one Taylor series in the shift per cell serves
them all. If they do not, as where defaults are few, the cells are pooled by their index
(`pooling`). Shapes are as in `conditional`.
"""

from collections.abc import Iterator

import numpy as np

from ....numerics import Array
from ....numerics.grouped import (
    blocks,
    codes_of,
    group_grams,
    group_products,
    group_slices,
    group_sums,
)
from ....numerics.normal import log_probit_series
from ..panel import Cells
from .conditional import NodeTerms
from .pooling import PooledCells

_BLOCK = 8192
_KEPT_ELEMENTS = 2**22
_SERIES_REACH = 0.3  # this keeps the mode well inside the series' radius
_SERIES_RADIUS = 2.8  # of convergence, for log Phi
_SERIES_TOLERANCE = 1e-6  # on a generous bound for the terms that are left out, over all periods
# Orders to try, each with the cells per period from which it is likely to suffice and to pay.
_SERIES_ORDERS = ((6, 1000), (8, 300), (12, 100), (16, 100))


class ProbitLikelihood:
    """A `ConditionalLikelihood` of probit cells, evaluated through the series or at every node.

    `confirm_accuracy` checks the series' error, and falls back on a longer series, and at last
    on every node.
    """

    gaussian = False

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._period = codes_of(cells.bounds).astype(np.int32)
        per_period = len(cells.sign) / (len(cells.bounds) - 1)
        self._orders = [order for order, least in _SERIES_ORDERS if per_period >= least]
        self._centre: Array | None = None
        self._series = np.empty((0, 0))

    def set_coef(self, coef: Array) -> None:
        """Take the coefficients (p,), or a row of them (T, p) for each period."""
        if coef.ndim == 1:
            self._index = self.cells.exog @ coef
        else:
            self._index = np.einsum("ij,ij->i", self.cells.exog, coef[self._period])
        self._centre = None
        self._recentred = False
        self._at_nodes: _AtEveryNode | None = None

    def slopes(self, shift: Array) -> tuple[Array, Array]:
        if not self._orders:
            return self._at_every_node().slopes(shift)
        if self._centre is None or np.abs(shift - self._centre).max() > _SERIES_REACH:
            self._expand(shift)
        _, gradient, cross = self._from_series(shift[:, None], self._moments[:, :, -1:])
        return gradient[:, 0, 0], cross[:, 0, 0]

    def at(self, shift: Array) -> NodeTerms:
        if not self._orders:
            return self._at_every_node().at(shift)
        if self._centre is None:
            self._expand(shift.mean(axis=1))
        return self._series_terms(shift)

    def confirm_accuracy(self, shift: Array, weights: Array) -> bool:
        if not self._orders:
            return True
        assert self._centre is not None
        order = self._orders[0]
        last = np.abs(self._moments[:, -2:, -1]) @ [1 / 3, 1] / order

        def fits(centre: Array) -> bool:
            """Judge by the next two terms, whose coefficients are each at most half the last."""
            distance = shift - centre[:, None]
            odd = weights * distance ** (order + 1)
            omitted = np.abs(odd.sum(axis=1)) / 2 + (odd * distance).sum(axis=1) / 4
            return bool(last @ omitted < _SERIES_TOLERANCE)

        if fits(self._centre):
            return True
        # A better centre is tried once, and then a longer series, unless none can reach.
        mean = (weights * shift).sum(axis=1)
        self._recentred = not self._recentred and fits(mean)
        if not self._recentred:
            self._orders.pop(0)
            if (weights * (shift - mean[:, None]) ** 2).sum(axis=1).max() > (
                _SERIES_RADIUS / 8
            ) ** 2:
                self._orders = []
            self._series = np.empty((0, 0))
        self._centre = None
        return False

    def _at_every_node(self) -> "_AtEveryNode":
        if self._at_nodes is None:
            self._at_nodes = _AtEveryNode(self.cells, self._index, self._period)
        return self._at_nodes

    def _expand(self, centre: Array) -> None:
        """Expand every cell about its period's `centre` (T,), and add up the terms against [x, 1]
        by period.
        """
        cells, shape = self.cells, (self._orders[0] + 1, len(self.cells.sign))
        if self._series.shape != shape:
            self._series = np.empty(shape)
        for rows in blocks(shape[1], _BLOCK):
            index = self._index[rows] + centre[self._period[rows]]
            series = log_probit_series(index, cells.sign[rows], self._series[:, rows])
            if cells.weight is not None:
                series *= cells.weight[rows]
        self._centre = centre
        self._value = group_sums(self._series[0], cells.bounds)
        self._moments = group_products(self._series[1:], cells.exog, cells.bounds)

    def _from_series(self, shift: Array, moments: Array) -> tuple[Array, Array, Array]:
        """Return the powers of each shift's distance from the centre, and the `gradient` and
        `cross` of `NodeTerms`.
        """
        assert self._centre is not None
        order = moments.shape[1]
        powers = np.empty((*shift.shape, order + 1))
        powers[..., 0], powers[..., 1:] = 1, (shift - self._centre[:, None])[..., None]
        np.cumprod(powers, axis=-1, out=powers)
        gradient = powers[..., :-1] @ moments
        cross = (powers[..., :-2] * np.arange(1, order)) @ moments[:, 1:]
        return powers, gradient, cross

    def _series_terms(self, shift: Array) -> NodeTerms:
        powers, gradient, cross = self._from_series(shift, self._moments)
        degrees = np.arange(1, self._moments.shape[1] + 1)
        gain = np.einsum("tmk,tk->tm", powers[..., 1:], self._moments[:, :, -1] / degrees)
        exog = self.cells.exog

        def curvature(weights: Array) -> Array:
            means = np.einsum("tm,tmk->tk", weights, powers[..., :-2]) * degrees[:-1]
            grams = np.zeros((len(shift), exog.shape[1], exog.shape[1]))
            for period, rows in group_slices(self.cells.bounds, _BLOCK):
                bend = means[period] @ self._series[2:, rows]
                grams[period] += (exog[rows].T * bend) @ exog[rows]
            return grams

        return NodeTerms(self._value[:, None] + gain, gradient, cross, curvature)


class _AtEveryNode:
    """The likelihood at one value of the coefficients, from the cells or from their pool."""

    def __init__(self, cells: Cells, index: Array, period: Array) -> None:
        self._cells, self._pool = cells, PooledCells.of(cells, index, period)
        if self._pool is None:
            self._points, self._index, self._period = cells, index, period
        else:
            self._points, self._index = self._pool.points, self._pool.index
            self._period = codes_of(self._points.bounds)

    def slopes(self, shift: Array) -> tuple[Array, Array]:
        sums = np.zeros((2, len(shift)))
        for _, bounds, terms in self._terms(shift[:, None]):
            sums += group_sums(terms[1:, 0], bounds)
        return sums[0], sums[1]

    def at(self, shift: Array) -> NodeTerms:
        exog, nodes = self._points.exog, shift.shape[1]
        kept = list(self._terms(shift)) if len(exog) * nodes < _KEPT_ELEMENTS else None
        value = np.zeros(shift.shape)
        products = np.zeros((len(shift), 2 * nodes, exog.shape[1] + 1))
        for rows, bounds, terms in kept or self._terms(shift):
            value += group_sums(terms[0], bounds).T
            products += group_products(terms[1:].reshape(2 * nodes, -1), exog[rows], bounds)

        def curvature(weights: Array) -> Array:
            bend = np.empty(len(exog))
            for rows, _, terms in kept or self._terms(shift):
                bend[rows] = np.einsum("kn,nk->n", terms[2], weights[self._period[rows]])
            if self._pool is not None:
                bend = self._pool.shared_out(bend)
            return group_grams(self._cells.exog, bend, self._cells.bounds)

        return NodeTerms(value, products[:, :nodes], products[:, nodes:], curvature)

    def _terms(self, shift: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Yield blocks of n points, with their period bounds, and their value, slope and curvature
        (3, M, n) at each shift.
        """
        points = self._points
        for rows in blocks(len(points.sign), 4 * _BLOCK // shift.shape[1]):
            index = shift.T[:, self._period[rows]] + self._index[rows]
            terms = log_probit_series(index, points.sign[rows], np.empty((3, *index.shape)))
            if points.weight is not None:
                terms *= points.weight[rows]
            bounds = np.minimum(np.maximum(points.bounds, rows.start), rows.stop) - rows.start
            yield rows, bounds, terms
