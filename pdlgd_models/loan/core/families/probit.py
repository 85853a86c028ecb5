"""The default side: each period's log-likelihood given its factor.

    l_t(shift) = sum_i weight_i log Phi(sign_i (x_i'gamma + shift))

The sign is 1 for a default and -1 for a survivor, and the shift is s F. Evaluating N cells at M
quadrature nodes costs N M normal integrals. But with many cells to a period the nodes lie close
together, and one Taylor series in the shift per cell serves them all. Shapes are as in
`conditional`.
"""

from collections.abc import Iterator

import numpy as np

from ....numerics import Array
from ....numerics.grouped import blocks, codes_of, group_products, group_slices, group_sums
from ....numerics.normal import log_probit_series
from ..panel import Cells
from .conditional import NodeTerms

_BLOCK = 8192
_KEPT_ELEMENTS = 2**22
_SERIES_REACH = 0.3  # log Phi's series converges within 2.8; this keeps the mode well inside
_SERIES_TOLERANCE = 1e-7  # on the last term kept, per period
# Orders to try, each with the cells per period from which it is likely to suffice and to pay.
_SERIES_ORDERS = ((6, 8000), (8, 500), (12, 100), (16, 100))


class ProbitLikelihood:
    """A `ConditionalLikelihood` of probit cells, evaluated at every node or through the series.

    `confirm_accuracy` checks the series' last terms, and falls back on a longer series, and at last
    on the plain way.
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
        self._index = self.cells.exog @ coef
        self._centre = None
        self._recentred = False

    def slopes(self, shift: Array) -> tuple[Array, Array]:
        if not self._orders:
            sums = np.zeros((2, len(shift)))
            for _, bounds, terms in self._plain(shift[:, None]):
                sums += group_sums(terms[1:, 0], bounds)
            return sums[0], sums[1]
        if self._centre is None or np.abs(shift - self._centre).max() > _SERIES_REACH:
            self._expand(shift)
        _, gradient, cross = self._from_series(shift[:, None], self._moments[:, :, -1:])
        return gradient[:, 0, 0], cross[:, 0, 0]

    def at(self, shift: Array) -> NodeTerms:
        return self._series_terms(shift) if self._orders else self._plain_terms(shift)

    def confirm_accuracy(self, shift: Array, weights: Array) -> bool:
        if not self._orders:
            return True
        assert self._centre is not None
        order = self._orders[0]
        last = np.abs(self._moments[:, -2:, -1]) @ [1 / 3, 1] / order

        def fits(centre: Array) -> bool:
            spread = (weights * (shift - centre[:, None]) ** order).sum(axis=1)
            return bool((last * spread).max() < _SERIES_TOLERANCE)

        if fits(self._centre):
            return True
        # A better centre is tried once, and then a longer series.
        self._recentred = not self._recentred and fits((weights * shift).sum(axis=1))
        if not self._recentred:
            self._orders.pop(0)
        self._centre = None
        return False

    def _plain(self, shift: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Yield blocks of n cells, with their period bounds, and their value, slope and curvature
        (3, M, n) at each shift.
        """
        cells = self.cells
        for rows in blocks(len(cells.sign), 4 * _BLOCK // shift.shape[1]):
            index = shift.T[:, self._period[rows]] + self._index[rows]
            terms = log_probit_series(index, cells.sign[rows], np.empty((3, *index.shape)))
            if cells.weight is not None:
                terms *= cells.weight[rows]
            bounds = np.minimum(np.maximum(cells.bounds, rows.start), rows.stop) - rows.start
            yield rows, bounds, terms

    def _plain_terms(self, shift: Array) -> NodeTerms:
        exog, nodes = self.cells.exog, shift.shape[1]
        kept = list(self._plain(shift)) if len(exog) * nodes < _KEPT_ELEMENTS else None
        value = np.zeros(shift.shape)
        products = np.zeros((len(shift), 2 * nodes, exog.shape[1] + 1))
        for rows, bounds, terms in kept or self._plain(shift):
            value += group_sums(terms[0], bounds).T
            products += group_products(terms[1:].reshape(2 * nodes, -1), exog[rows], bounds)

        def curvature(weights: Array) -> Array:
            total = np.zeros((exog.shape[1], exog.shape[1]))
            for rows, _, terms in kept or self._plain(shift):
                mean = np.einsum("kn,nk->n", terms[2], weights[self._period[rows]])
                total += (exog[rows].T * mean) @ exog[rows]
            return total

        return NodeTerms(value, products[:, :nodes], products[:, nodes:], curvature)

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
            total = np.zeros((exog.shape[1], exog.shape[1]))
            for period, rows in group_slices(self.cells.bounds, _BLOCK):
                total += (exog[rows].T * (means[period] @ self._series[2:, rows])) @ exog[rows]
            return total

        return NodeTerms(self._value[:, None] + gain, gradient, cross, curvature)
