"""A `ConditionalLikelihood` of LGDs, built from the derivatives of each row's log-likelihood.

A family gives only a function `row_terms`. A period's terms depend on the factors through one shift
alone, so they can be computed at a few Chebyshev points, and interpolated to the quadrature's many
nodes. Shapes: N rows, M shifts, T periods, p coefficients in alpha, and q parameters in the
family's shape.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....numerics import Array
from ....numerics.grouped import blocks, codes_of, group_grams, group_products, group_sums
from ....numerics.interpolation import Grid
from ..panel import LossRows
from .conditional import NodeTerms

_TOLERANCE = 1e-11
_MARGIN = 0.25  # of the nodes' range on each side, so that a table also serves the next sweep
_BLOCK_ELEMENTS = 2**14


class RowTerms(NamedTuple):
    """Each row's log-likelihood (M, N), with its `first` (1 + q, M, N) and `second` (1 + q, 1 + q,
    M, N) derivatives.

    Along each leading axis, position 0 is the index eta, and the shape's parameters follow in their
    order, each on its own scale.
    """

    value: Array
    first: Array
    second: Array


class _Table(NamedTuple):
    """The terms at M shifts a period. The Hessian's block in alpha is left as each
    row's curvature.
    """

    terms: Array  # (T, M, 1 + 2 (p + q + 1)): the value, gradient and cross of `NodeTerms`
    bend: Array  # (M, N)
    shape_rows: Array  # (T, M, q, p + q): the Hessian's rows for the shape


class TabulatedLikelihood:
    """The likelihood of `rows`, given ``row_terms(shape, eta, lgd, *columns) -> RowTerms``.

    There `shape` is (q,), `eta` is (M, N), and `lgd` and any `columns` are (N,). The terms must be
    finite at any real eta. Weights are applied here.

    By default the rows are evaluated at every node, which is always right. Giving `strip` turns on
    the interpolation, which is several times faster. It promises that, whatever the shape, the
    terms have no singularity in eta within that distance of the real line. Nothing checks the
    promise.
    """

    gaussian = False

    def __init__(
        self,
        rows: LossRows,
        row_terms: Callable[..., RowTerms],
        *columns: Array,
        strip: float | None = None,
    ) -> None:
        self._rows, self._row_terms, self._strip = rows, row_terms, strip
        self._columns = rows.lgd, *columns
        self._period, self._empty = codes_of(rows.bounds), np.diff(rows.bounds) == 0
        self._grid: Grid | None = None

    def set_coef(self, coef: Array) -> None:
        alpha, self._shape = np.split(coef, [self._rows.exog.shape[1]])
        self._index, self._grid = self._rows.exog @ alpha, None

    def slopes(self, shift: Array) -> tuple[Array, Array]:
        terms = self._at(shift[:, None])
        return terms.gradient[:, 0, -1], terms.cross[:, 0, -1]

    def at(self, shift: Array) -> NodeTerms:
        if self._strip is not None and not self._covers(shift):
            low, high = (np.where(self._empty, 0, end) for end in (shift.min(1), shift.max(1)))
            margin = _MARGIN * (high - low)
            self._grid = Grid.over(
                low - margin, high + margin, self._strip, _TOLERANCE, shift.shape[1]
            )
            if self._grid:
                self._table = self._tabulated(self._grid.points)
        return self._at(shift)

    def confirm_accuracy(self, shift: Array, weights: Array) -> bool:
        return True

    def _covers(self, shift: Array) -> bool:
        if self._grid is None or not np.isfinite(shift).all():
            return False
        return bool((self._grid.covers(shift) | self._empty).all())

    def _at(self, shift: Array) -> NodeTerms:
        """Return the terms from the table if it covers these shifts, and otherwise directly."""
        basis = self._grid.basis(shift) if self._grid and self._covers(shift) else None
        table = self._tabulated(shift) if basis is None else self._table
        terms = table.terms
        if basis is not None:
            terms = (basis @ terms.reshape(-1, terms.shape[2])).reshape(*shift.shape, -1)

        def curvature(weights: Array) -> Array:
            if basis is not None:
                weights = (weights.ravel() @ basis).reshape(len(shift), -1)
            exog = self._rows.exog
            shape_rows = np.einsum("tm,tmqp->tqp", weights, table.shape_rows)
            bend = np.einsum("mn,nm->n", table.bend, weights[self._period])
            mixed = np.swapaxes(shape_rows[..., : exog.shape[1]], 1, 2)
            return np.block([[group_grams(exog, bend, self._rows.bounds), mixed], [shape_rows]])

        gradient, cross = np.split(terms[..., 1:], 2, axis=2)
        return NodeTerms(terms[..., 0], gradient, cross, curvature)

    def _tabulated(self, shift: Array) -> _Table:
        """Evaluate every row at the shifts (T, M), and add up by period."""
        rows, (periods, points), size = self._rows, shift.shape, 1 + len(self._shape)
        bend, p = np.empty((points, len(rows.lgd))), rows.exog.shape[1]
        # Against [exog, 1]: the index's slope, and its row of the Hessian. Plain sums: the rest.
        products = np.zeros((periods, (1 + size) * points, p + 1))
        value, first = np.zeros((points, periods)), np.zeros((size - 1, points, periods))
        second = np.zeros((size - 1, size - 1, points, periods))
        for block in blocks(len(rows.lgd), _BLOCK_ELEMENTS // points):
            eta = self._index[block] + shift.T[:, self._period[block]]
            terms = self._row_terms(self._shape, eta, *(own[block] for own in self._columns))
            if rows.weight is not None:
                terms = RowTerms(*(part * rows.weight[block] for part in terms))
            bounds = rows.bounds.clip(block.start, block.stop) - block.start
            in_index = np.concatenate([terms.first[:1], terms.second[0]]).reshape(-1, eta.shape[1])
            products += group_products(in_index, rows.exog[block], bounds)
            value += group_sums(terms.value, bounds)
            first += group_sums(terms.first[1:], bounds)
            second += group_sums(terms.second[1:, 1:], bounds)
            bend[:, block] = terms.second[0, 0]
        products = products.reshape(periods, 1 + size, points, p + 1).swapaxes(1, 2)
        slope, curve, mixed = products[:, :, 0], products[:, :, 1], products[:, :, 2:]
        gradient = slope[..., :p], first.T, slope[..., p:]
        cross = curve[..., :p], mixed[..., p], curve[..., p:]
        return _Table(
            np.concatenate([value.T[..., None], *gradient, *cross], axis=2),
            bend,
            np.concatenate([mixed[..., :p], second.T], axis=3),
        )
