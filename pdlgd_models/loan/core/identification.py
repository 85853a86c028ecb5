"""Which coefficients the data can determine.

A class with no defaults has no finite probit coefficient: the likelihood keeps rising as it falls.
That is *separation* (Albert and Anderson, 1984), and is found here by linear programming. Its rows
are set aside, which leaves directions in the coefficients along which no other row moves. A class
with no LGD leaves such directions too. Shapes: N rows, p coefficients, and k directions, which are
the columns of a matrix (p, k).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from .panel import Cells

_NEGLIGIBLE = 1e-6


def column_sizes(gram: Array) -> Array:
    """Return each column's length (p,) from X'X, with 1 for a column of zeros."""
    sizes = np.sqrt(np.diag(gram))
    return np.where(sizes > 0, sizes, 1.0)


def null_space(gram: Array, sizes: Array, tolerance: float = 1e-12) -> Array:
    """Return the directions (p, k) along which no row of X moves, from X'X.

    They are orthonormal once each column of X is divided by its entry in `sizes`.
    """
    spread, axes = np.linalg.eigh(gram / np.outer(sizes, sizes))
    return axes[:, spread < tolerance]


def involved(directions: Array) -> Array:
    """Mark the coefficients (p,) that take part in any of the directions."""
    return np.abs(directions).max(axis=1, initial=0) > _NEGLIGIBLE


def pivots(directions: Array) -> Array:
    """Mark one coefficient for each direction. Holding those leaves the others determined."""
    held = np.zeros(len(directions), dtype=bool)
    if directions.shape[1]:
        from scipy.linalg import qr

        held[qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]]] = True
    return held


def moved(exog: Array, directions: Array) -> Array:
    """Mark the rows (N,) whose index changes along any of the directions."""
    return (np.abs(exog @ directions) > _NEGLIGIBLE).any(axis=1)


class Push(NamedTuple):
    """A direction in beta that fits some survivors (`sign` -1) or defaults (1) ever better."""

    sign: int
    direction: Array


@dataclass(frozen=True)
class Undetermined:
    """Directions in beta and in alpha, as columns, along which the likelihood is flat.

    The finite coefficients of a fit are one choice along them, which no result may depend on.
    """

    pd: Array = field(default_factory=lambda: np.empty((0, 0)))
    lgd: Array = field(default_factory=lambda: np.empty((0, 0)))
    pushes: Sequence[Push] = ()

    def resolve_pd(self, exog: Array, threshold: Array) -> Array:
        """Replace, in place, each threshold that depends on the choice by its limit, or by NaN if
        it has none.
        """
        if self.pd.size:
            rows = np.flatnonzero(moved(exog, self.pd))
            threshold[rows] = np.nan
            for sign, direction in reversed(self.pushes):
                threshold[rows[sign * (exog[rows] @ direction) > _NEGLIGIBLE]] = sign * np.inf
        return threshold

    def resolve_lgd(self, exog: Array, location: Array) -> Array:
        """Return the locations, with NaN for each that depends on the choice."""
        if not self.lgd.size:
            return location
        return np.where(moved(exog, self.lgd[: exog.shape[1]]), np.nan, location)


@dataclass(frozen=True)
class Separation:
    """Cells that some move of the coefficients fits perfectly, at no cost to any other cell.

    The likelihood's supremum is its maximum without them, approached along `pushes`, each of
    which takes precedence over those after it.
    """

    cells: Array
    pushes: list[Push]


def find_separation(cells: Cells, gram: Array, free: Array) -> Separation | None:
    """Find classes with no defaults, or only defaults, by moving the `free` coefficients.

    `gram` is X'X of all the cells, without their weights.
    """
    if not free.any():
        return None
    sizes = column_sizes(gram)[free]
    separated = np.zeros(len(cells.sign), dtype=bool)
    defaulted = cells.sign > 0
    pushes = []
    for sign in (-1, 1):
        # A move that leaves the other outcome's cells alone lies in the null space of their design.
        if sign < 0:
            default_gram = cells.exog[defaulted].T @ cells.exog[defaulted]
            others = default_gram
        else:
            others = gram - default_gram - cells.exog[separated].T @ cells.exog[separated]
        null = null_space(others[free][:, free], sizes)
        if not null.shape[1]:
            continue
        basis = np.zeros((len(free), null.shape[1]))
        basis[free] = null / sizes[:, None]
        candidates = np.flatnonzero(defaulted == (sign > 0))
        moves = sign * (cells.exog @ basis)[candidates] * np.sqrt(len(cells.sign))
        direction = _common_ascent(moves)
        gained = moves @ direction > 0.5
        if gained.any():
            separated[candidates[gained]] = True
            pushes.append(Push(sign, basis @ direction * np.sqrt(len(cells.sign))))
    return Separation(separated, pushes) if pushes else None


def _common_ascent(moves: Array) -> Array:
    """Return a direction that lowers no row of `moves` (N, k), and raises as many as possible by 1
    or more.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    width = moves.shape[1]
    moves = np.where(np.abs(moves) > _NEGLIGIBLE, moves, 0)
    moves = moves[moves.any(axis=1)]
    if not len(moves):
        return np.zeros(width)
    if width == 1:
        one_sided = (moves > 0).all() or (moves < 0).all()
        return np.sign(moves[0]) / np.abs(moves).min() if one_sided else np.zeros(1)
    moves = moves[np.unique(moves.round(9), axis=0, return_index=True)[1]]
    rows = len(moves)
    solution = linprog(
        np.append(np.zeros(width), -np.ones(rows)),
        A_ub=sparse.hstack([sparse.csr_matrix(-moves), sparse.identity(rows)]),
        b_ub=np.zeros(rows),
        bounds=[(None, None)] * width + [(0, 1)] * rows,
    )
    return solution.x[:width] if solution.success else np.zeros(width)


def runaway(separated: Cells, loose: Array) -> Array:
    """Return -1 or 1 for each coefficient that must fall or grow without bound to fit the cells,
    and otherwise 0.

    One must if its move along the `loose` directions is a sum of the cells' own moves, with no
    negative weight.
    """
    from scipy.optimize import nnls

    moves = separated.sign[:, None] * (separated.exog @ loose)
    moves = moves[np.unique(moves.round(9), axis=0, return_index=True)[1]]
    signs = np.zeros(len(loose))
    for place in np.flatnonzero(loose.any(axis=1)):
        target = loose[place] / np.linalg.norm(loose[place])
        for sign in (-1, 1):
            _, residual = nnls(moves.T, sign * target)
            if residual < 1e-6:
                signs[place] += sign
    return signs
