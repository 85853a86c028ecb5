"""The mean LGD given default.

Let the index be location + sd Z, and let a default have probability Phi(c), with a normal driver
whose correlation with Z is r. By Bayes' rule, Z given default has the density

    phi(z) Phi((c + r z) / sqrt(1 - r^2)) / Phi(c).

The mean is one integral against that, by Gauss-Legendre panels around its centre.
"""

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
    """Return E[curve(location + sd Z) | default] for N loans, whose `threshold` is c.

    `curve` gives the mean LGD at an index, elementwise. It must be smooth between the two `cuts`,
    and 0 below them and 1 above. With a `correlation` of 0 this is the plain mean over Z.
    """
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
