"""Derivatives by central differences."""

from collections.abc import Callable
from functools import cache

import numpy as np

from . import Array


@cache
def stencil(size: int) -> Array:
    """Moves of one step: none; each coordinate up, then down; each pair up, then down."""
    single = np.eye(size)
    pairs = np.add(*(single[place] for place in np.triu_indices(size, 1)))
    return np.vstack([np.zeros(size), single, -single, pairs, -pairs])


def slopes_on_stencil(values: Array, steps: Array) -> Array:
    """The first axis of `values` follows the stencil, and that of the result the coordinates."""
    up, down = np.split(values[1 : 1 + 2 * len(steps)], 2)
    return ((up - down).T / (2 * steps)).T


def hessian_on_stencil(values: Array, steps: Array) -> Array:
    size, rises = len(steps), values[1:] - values[0]
    bends, both = (np.add(*np.split(part, 2)) for part in np.split(rises, [2 * size]))
    hessian, (i, j) = np.diag(bends), np.triu_indices(size, 1)
    hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2
    return hessian / np.outer(steps, steps)


def scores_and_hessian(
    terms: Callable[[Array], Array], point: Array, step: float
) -> tuple[Array, Array]:
    """The gradient of each term and the Hessian of their sum, sharing their evaluations."""
    values = np.array([terms(point + step * move) for move in stencil(len(point))])
    steps = np.full(len(point), step)
    with np.errstate(invalid="ignore"):  # at the domain's edge the result is NaN, and callers check
        return slopes_on_stencil(values, steps).T, hessian_on_stencil(values.sum(axis=1), steps)
