"""Gradients and Hessians by central differences.

A function of n coordinates is evaluated once on a `stencil` of 1 + n (n + 1) points around the
point of interest, and both derivatives are read from those values.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from . import Array


@cache
def stencil(size: int) -> Array:
    """Return the stencil's points (1 + n (n + 1), n) for n = `size`, in units of one step.

    They are the centre; each coordinate up, then each down; and each pair up, then each pair down.
    """
    single = np.eye(size)
    pairs = np.add(*(single[place] for place in np.triu_indices(size, 1)))
    return np.vstack([np.zeros(size), single, -single, pairs, -pairs])


def slopes_on_stencil(values: Array, steps: Array) -> Array:
    """Return the first derivatives (n, ...) from values (points, ...) on the stencil.

    `steps` (n, ...) broadcasts against the result.
    """
    up, down = np.split(values[1 : 1 + 2 * len(steps)], 2)
    return (up - down) / (2 * steps)


def hessian_on_stencil(values: Array, steps: Array) -> Array:
    """Return the Hessian (n, n, ...) from values (points, ...) on the whole stencil, whose steps
    are (n, ...).
    """
    size, rises = len(steps), values[1:] - values[0]
    bends, both = (np.add(*np.split(part, 2)) for part in np.split(rises, [2 * size]))
    hessian, (i, j) = np.empty((size, *bends.shape)), np.triu_indices(size, 1)
    hessian[np.diag_indices(size)] = bends
    hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2
    return hessian / (steps[:, None] * steps)


def scores_and_hessian(
    terms: Callable[[Array], Array], point: Array, step: float
) -> tuple[Array, Array]:
    """For a function that gives T terms, return their gradients (T, n) and the Hessian (n, n) of
    their sum.
    """
    values = np.array([terms(point + step * move) for move in stencil(len(point))])
    steps = np.full(len(point), step)
    with np.errstate(invalid="ignore"):  # at the domain's edge the result is NaN, and callers check
        scores = slopes_on_stencil(values, steps[:, None]).T
        return scores, hessian_on_stencil(values.sum(axis=1), steps)


def with_rows_by_differences(
    hessian: Array, score: Callable[[Array], Array], point: Array, places: Array, steps: Array
) -> Array:
    """Return a rough `hessian` (n, n) with its rows and columns at these `places` (k,) replaced by
    central differences of the `score`, over these `steps` (k,) from the `point` (n,).
    """
    hessian, moves = hessian.copy(), np.eye(len(point))[places] * steps[:, None]
    rows = [(score(point + move) - score(point - move)) / (2 * move.sum()) for move in moves]
    if rows:
        hessian[:, places] = np.transpose(rows)
        hessian[places] = rows
    return (hessian + hessian.T) / 2
