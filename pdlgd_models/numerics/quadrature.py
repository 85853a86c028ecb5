"""Quadrature rules for expectations under the normal distribution.

Gauss-Hermite suits smooth functions, Gauss-Legendre panels those with kinks or steps, and the
lattice suits quantiles of a function of two normals.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri, roots_hermitenorm, roots_legendre

from . import Array
from .normal import density

REACH = 8.5  # the normal holds 1e-17 beyond this
_STEP_OFFSETS = np.array([-8.0, -4.0, -2.0, 0.0, 2.0, 4.0, 8.0])


@cache
def hermite(count: int) -> tuple[Array, Array]:
    """Return nodes and weights (count,) for the expectation over a standard normal."""
    nodes, weights = roots_hermitenorm(count)
    return nodes, weights / weights.sum()


@cache
def legendre(count: int) -> tuple[Array, Array]:
    """Return nodes and weights (count,) for the integral over (0, 1)."""
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


@cache
def wide_lattice(count: int = 2**13, spread: float = 1.8) -> tuple[Array, Array, Array]:
    """Return two independent standard normals (count,) on a golden-ratio lattice, and their
    weights.

    The points are drawn `spread` times too wide, to fill the tails, and the weights undo that. The
    first normal is sorted, and the weights average 1.
    """
    steps = np.arange(count) + 0.5
    points = spread * ndtri([steps / count, steps * (np.sqrt(5) - 1) / 2 % 1])
    weights = np.exp((points**2).sum(axis=0) * (spread**-2 - 1) / 2)
    return points[0], points[1], weights / weights.mean()


def panels(edges: Array, count: int = 8) -> tuple[Array, Array]:
    """Return the nodes and weights (..., K count) of a Gauss-Legendre rule on each interval between
    sorted `edges` (..., K + 1).
    """
    unit_nodes, unit_weights = legendre(count)
    widths = np.diff(edges)[..., None]
    shape = (*edges.shape[:-1], (edges.shape[-1] - 1) * count)
    nodes = edges[..., :-1, None] + widths * unit_nodes
    return nodes.reshape(shape), (widths * unit_weights).reshape(shape)


def step_edges(centre: Array | float, width: float) -> Array:
    """Return panel edges that resolve Phi((x - centre) / width), however narrow it is."""
    return np.asarray(centre)[..., None] + width * _STEP_OFFSETS


def normal_panels(*breaks: Array, intervals: int = 14) -> tuple[Array, Array]:
    """Return nodes and weights for a standard normal, on panels that also end at `breaks`.

    Leading axes of the breaks broadcast, which gives each row a rule of its own.
    """
    parts = [np.linspace(-REACH, REACH, intervals + 1), *breaks]
    rows = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    edges = np.concatenate([np.broadcast_to(p, (*rows, p.shape[-1])) for p in parts], axis=-1)
    edges = np.sort(np.clip(edges, -REACH, REACH))
    nodes, weights = panels(edges if rows else np.unique(edges))
    return nodes, weights * density(nodes)
