"""Sums over N rows that are sorted by group, as loans are by period.

Group t is the rows ``bounds[t]:bounds[t + 1]``, so T groups have T + 1 `bounds`. A row's *code* is
the number of its group.
"""

from collections.abc import Iterator

import numpy as np

from . import Array


def bounds_of(codes: Array, groups: int) -> Array:
    """Return the bounds (T + 1,) that rows with these codes (N,) have once they are sorted."""
    return np.concatenate([[0], np.cumsum(np.bincount(codes, minlength=groups))])


def codes_of(bounds: Array) -> Array:
    """Return each row's code (N,)."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


def members_of(codes: Array) -> Array:
    """Return the position of one row for each code. The codes need not be sorted."""
    members = np.empty(codes.max() + 1, dtype=np.intp)
    members[codes] = np.arange(len(codes))
    return members


def group_sums(values: Array, bounds: Array) -> Array:
    """Sum values (..., N) by group, which gives (..., T). An empty group gives 0."""
    occupied = bounds[1:] > bounds[:-1]
    if occupied.all():
        return np.add.reduceat(values, bounds[:-1], axis=-1, dtype=float)
    sums = np.zeros((*values.shape[:-1], len(occupied)))
    if occupied.any():
        sums[..., occupied] = np.add.reduceat(values, bounds[:-1][occupied], axis=-1, dtype=float)
    return sums


def group_products(values: Array, matrix: Array, bounds: Array) -> Array:
    """Return ``values @ [matrix, 1]`` within each group: (K, N) and (N, p) give (T, K, p + 1)."""
    groups = len(bounds) - 1
    products = np.zeros((groups, len(values), matrix.shape[1] + 1))
    products[:, :, -1] = group_sums(values, bounds).T
    if values.size * matrix.shape[1] < 1000 * groups:  # too small to repay a call per group
        products[:, :, :-1] = group_sums(matrix.T[:, None, :] * values, bounds).T
    else:
        for group, rows in group_slices(bounds):
            products[group, :, :-1] += values[:, rows] @ matrix[rows]
    return products


def group_grams(matrix: Array, weights: Array, bounds: Array) -> Array:
    """Return X'WX within each group: a `matrix` (N, p) and `weights` (N,) give (T, p, p)."""
    groups, size = len(bounds) - 1, matrix.shape[1]
    if matrix.size * size < 1000 * groups:  # too small to repay a call per group
        return group_sums(matrix.T[:, None] * (matrix.T * weights), bounds).T
    grams = np.zeros((groups, size, size))
    for group, rows in group_slices(bounds):
        grams[group] += (matrix[rows].T * weights[rows]) @ matrix[rows]
    return grams


def group_slices(bounds: Array, longest: int = 16384) -> Iterator[tuple[int, slice]]:
    """Yield each group's number and its rows, in pieces that stay in the processor's cache."""
    edges = bounds.tolist()
    for group in range(len(edges) - 1):
        for start in range(edges[group], edges[group + 1], longest):
            yield group, slice(start, min(start + longest, edges[group + 1]))


def blocks(length: int, size: int) -> list[slice]:
    """Cut the positions up to `length` into slices of this size."""
    size = max(1, size)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
