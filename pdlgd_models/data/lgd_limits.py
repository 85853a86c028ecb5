"""The limits at which LGDs count as 0 or 1, or are clipped or censored."""

import numpy as np

from .._errors import PDLGDError, check_range
from ..numerics import Array

Limit = float | tuple[float, float]
_DOUBLE, _SINGLE = 1e-12, 1e-6  # what arithmetic in double and in single precision can leave


def without_residue(lgd: Array) -> Array:
    """With those that are 0 or 1 but for rounding made exactly so.

    A full recovery worked out as (exposure - proceeds) / exposure is often 1e-16, and its logit of
    -37 would outweigh every other LGD. A U-shaped distribution can have such values in its own
    right, but then they do not stand apart from the rest.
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
    """How many of these distances from an end are above 0 but within the tolerance.

    It is 0 if the LGDs run on smoothly to them: if at least three, and half as many, lie between
    the tolerance and its square root. Even a density that is infinite at the end does that.
    """
    near = int(np.sum((distance > 0) & (distance <= tolerance)))
    further = np.sum((distance > tolerance) & (distance <= np.sqrt(tolerance)))
    return near if further < max(near / 2, 3) else 0


def lgd_limits(limit: Limit) -> tuple[float, float]:
    """(low, high), from that pair or from one distance to both ends."""
    if isinstance(limit, tuple | list):
        low, high = (check_range("lgd_limit", end, 0, 1) for end in limit)
    else:
        low = check_range("lgd_limit", limit, 0, 0.5)
        high = 1 - low
    if low >= high:
        raise PDLGDError(f"lgd_limit leaves no room between {low:g} and {high:g}.")
    return low, high


def censoring_limits(lgd: Array, limit: Limit | None) -> tuple[float, float]:
    """The limits given, or else their maximum-likelihood estimates: the extreme inner LGDs.

    A side that no LGD reaches has no limit, which is written as 0 or 1.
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
            "Some LGDs are 0 or 1, so lgd_limit must lie strictly inside (0, 1) there."
        )
    return low, high


def censored(lgd: Array, limits: tuple[float, float]) -> Array:
    """With those beyond the limits recorded as 0 or 1."""
    return np.select([lgd < limits[0], lgd > limits[1]], [0.0, 1.0], lgd)
