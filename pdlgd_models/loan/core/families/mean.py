"""x"""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from ....numerics import Array
from ....numerics.grouped import blocks
from ....numerics.normal import complement, log_density
from ....numerics.quadrature import REACH, panels


def mean_given_default(
    curve: Callable[[Array], Array],
    location: Array,
    sd: float,
    threshold: Array,
    correlation: float,
    cuts: tuple[float, float] = (-np.inf, np.inf),
) -> Array:
    """E[curve(location + sd Z) | default], where below and above `cuts` the curve is 0 and 1."""
    if sd == 0:
        return curve(location)
    root = complement(correlation)
    intervals = int(np.ceil(8 * max(1, sd, 1.5 * abs(correlation) / root)))
    unit, result = np.linspace(0, 1, intervals + 1), np.empty(len(location))
    for rows in blocks(len(location), 2**13 // intervals):
        at, c = location[rows, None], threshold[rows, None]
        centre = correlation * np.exp(log_density(c) - log_ndtr(c))
        ends = centre - REACH, centre + REACH
        start, stop = (np.clip((cut - at) / sd, *ends) for cut in cuts)
        edges = start + (stop - start) * unit
        if np.isfinite(cuts[1]):
            edges = np.hstack([edges, stop + (ends[1] - stop) * unit[1:]])
        z, weights = panels(edges)
        weights *= np.exp(
            log_density(z)
            + (log_ndtr((c + correlation * z) / root) - log_ndtr(c) if correlation else 0)
        )
        result[rows] = (weights * np.where(z > stop, 1, curve(at + sd * z))).sum(axis=1)
    return result
