"""The limits at which LGDs count as 0 or 1, or are clipped or censored."""

import numpy as np

from .._errors import PDLGDError, check_range
from .._notes import phrase
from ..numerics import Array

Limit = float | tuple[float, float]
LGD_LIMIT = phrase("lgd_limit", "--lgd-limit")
_DOUBLE, _SINGLE = 1e-12, 1e-6  # the rounding errors of double and of single precision


def without_residue(lgd: Array) -> Array:
    """Return a copy of the LGDs in which those within rounding error of 0 or 1 are exact.

    A full recovery worked out as (exposure - proceeds) / exposure is often 1e-16, and its logit of
    -37 would outweigh every other LGD. A U-shaped distribution can have such values in its own
    right, but then they do not stand apart from the rest, and they are left alone.
    """
    lgd = lgd.copy()
    for end, inward in ((0, lgd.copy()), (1, 1 - lgd)):
        residue = (inward >= -_SINGLE) & (inward < 0)
        for tolerance, fewest in ((_DOUBLE, 1), (_SINGLE, 3)):
            if count_apart(inward, tolerance) >= fewest:
                residue |= np.abs(inward) <= tolerance
        lgd[residue] = end
    return lgd


def count_apart(distance: Array, tolerance: float) -> int:
    """Count the LGDs whose `distance` from 0 (or from 1) is positive but within `tolerance`.

    The count is 0 unless they form a cluster of their own. They do not if at least three other
    LGDs, and at least half as many, lie between the tolerance and its square root, as happens even
    under a density that is infinite at that end.
    """
    near = int(np.sum((distance > 0) & (distance <= tolerance)))
    further = np.sum((distance > tolerance) & (distance <= np.sqrt(tolerance)))
    return near if further < max(near / 2, 3) else 0


def lgd_limits(limit: Limit) -> tuple[float, float]:
    """Return the limits (low, high), given that pair or one distance from both 0 and 1."""
    if isinstance(limit, tuple | list):
        low, high = (check_range(LGD_LIMIT, end, 0, 1) for end in limit)
    else:
        low = check_range(LGD_LIMIT, limit, 0, 0.5)
        high = 1 - low
    if low >= high:
        raise PDLGDError(LGD_LIMIT + f" leaves no room between {low:g} and {high:g}.")
    return low, high


def censoring_limits(lgd: Array, limit: Limit | None) -> tuple[float, float]:
    """Return the limits (low, high) beyond which an LGD is recorded as 0 or 1.

    If no `limit` is given they are estimated by maximum likelihood, which gives the smallest and
    the largest LGD inside (0, 1). If no LGD is 0 the low limit is 0, and if none is 1 the high one
    is 1.
    """
    inner = lgd[(lgd > 0) & (lgd < 1)]
    zeros, ones = np.any(lgd <= 0), np.any(lgd >= 1)
    if limit is None:
        if not len(inner):
            raise PDLGDError("No LGD lies strictly between 0 and 1. Check the units.")
        return float(inner.min()) if zeros else 0.0, float(inner.max()) if ones else 1.0
    low, high = lgd_limits(limit)
    if (zeros and low == 0) or (ones and high == 1):
        raise PDLGDError(
            "Some LGDs are 0 or 1, so " + LGD_LIMIT + " must lie strictly inside (0, 1) there."
        )
    return low, high


def censored(lgd: Array, limits: tuple[float, float]) -> Array:
    """Return the LGDs with those beyond the limits recorded as 0 or 1."""
    low, high = limits
    return np.select([lgd < low, lgd > high], [0.0, 1.0], lgd)
