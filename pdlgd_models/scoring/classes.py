"""Cutting scores and covariates into classes: grades, bands of equal size, and the LGD's segments.

K - 1 rising `edges` make K classes. Each class includes its lower edge, as the ECB's do.
"""

import numpy as np

from ..numerics import Array

MOST_GRADES = 20
LGD_EDGES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
_SAMPLED = 50_000  # rows from which the edges of a larger sample are found
_ALIKE = 1e-10  # values that differ by less than this share of their size differ only by rounding


def class_of(values: Array, edges: Array) -> Array:
    """Return each value's class (N,), from 0 to the number of edges."""
    if len(edges) > MOST_GRADES:
        return np.searchsorted(edges, values, "right")
    classes = np.zeros(len(values), dtype=np.int8)
    for edge in edges:  # with few edges, several times quicker than a binary search
        classes += values >= edge
    return classes.astype(np.intp)


def lgd_segments(lgd: Array) -> Array:
    """Return each LGD's segment. One of 0.7 - 0.4 is in the segment that starts at 0.3."""
    return class_of(lgd, LGD_EDGES - 1e-12)


def grades_of(values: Array) -> Array | None:
    """Return the different values, in rising order, or None if there are too many to be grades."""
    for part in (values[:1000], values):  # the first few rows settle it for a continuous score
        ordered = np.unique(part)
        distinct = ordered[np.append(True, _rises(ordered))]
        if len(distinct) > MOST_GRADES:
            return None
    return distinct


def between(grades: Array) -> Array:
    """Return the edges that give each of these rising values a class of its own."""
    return (grades[1:] + grades[:-1]) / 2


def even_edges(values: Array, weights: Array, count: int) -> Array:
    """Return the edges of `count` classes of about equal weight, or of fewer where values are tied.

    Each edge lies halfway between two values that occur.
    """
    stride = -(-len(values) // _SAMPLED)
    values, weights = values[::stride], weights[::stride]
    order = np.argsort(values)
    values, so_far = values[order], weights[order].cumsum()
    gaps = np.flatnonzero(_rises(values))
    if not len(gaps):
        return np.empty(0)
    shares = (np.arange(1, count) / count - 1e-12) * so_far[-1]
    chosen = np.unique(gaps[np.searchsorted(so_far[gaps], shares).clip(max=len(gaps) - 1)])
    return (values[chosen] + values[chosen + 1]) / 2


def _rises(ordered: Array) -> Array:
    """Mark each of N - 1 steps through N sorted values that is more than a rounding error."""
    return np.diff(ordered) > _ALIKE * np.maximum(np.abs(ordered[1:]), np.abs(ordered[:-1]))
