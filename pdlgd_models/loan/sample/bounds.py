"""LGDs at and beyond 0 and 1."""

import numpy as np
import pandas as pd

from ..._errors import counted
from ..._notes import option, phrase
from ...data.columns import require
from ...data.lgd_limits import LGD_LIMIT, censored, censoring_limits, count_apart, without_residue
from ...numerics import Array
from .log import Log
from .options import LGD_BOUNDS, SampleOptions
from .requirements import checked_lgd

_TINY = 1e-4  # a cent on a hundred
_FEW = 5


def read_lgds(values: pd.Series, log: Log) -> Array:
    """Return the LGDs as they were given, except that rounding errors at 0 and 1 are removed."""
    written = checked_lgd(values)
    given = without_residue(written)
    if rounded := np.sum(given != written):
        log.remark(f"Took {counted(rounded, 'LGD')} within rounding of 0 or 1 as exact.")
    for end, inward in ((0, given), (1, 1 - given)):
        if (near := count_apart(inward, _TINY)) >= max(_FEW, len(given) / 100):
            log.warn(
                f"{values.name!r} is within {_TINY:g} of {end}, but not exactly {end}, in "
                f"{counted(near, 'row')}. If those are rounding errors, they distort the LGD side "
                "and rho.",
                f"If so, set them to {end}.",
            )
    return given


def bounded(
    given: Array, values: pd.Series, weights: Array | None, options: SampleOptions, log: Log
) -> tuple[Array, tuple[float, float] | None]:
    """Bring the `given` LGDs into [0, 1] as the options ask, and note the effect on their mean.

    Returns the LGDs to fit, and the censoring limits if there are any. `values` is the user's
    column, by which errors name their rows.
    """
    if options.lgd_bounds == "raise":
        remedy = (
            "Use "
            + option("lgd_bounds", "mass")
            + phrase(", 'censor' or 'clip'.", ", censor or clip.")
        )
        if options.lgd_family != "logit":
            remedy = "Leave " + LGD_BOUNDS + " out."
        require((given > 0) & (given < 1), values, "is not strictly between 0 and 1", remedy)
    lgd = given.clip(0, 1)
    if outside := np.sum(lgd != given):
        ordinary = given.min() > -0.5 and given.max() < 1.5 and outside < 0.25 * len(lgd)
        sides = [(given < 0, "below 0", given.min()), (given > 1, "above 1", given.max())]
        which = " and ".join(
            f"{counted(rows.sum(), 'LGD')} {side} (as far as {end:.4g})"
            for rows, side, end in sides
            if rows.any()
        )
        log.note(f"Capped {which}. {_effect(given, lgd, weights)}", serious=not ordinary)
    if clip := options.clip:
        inside = lgd.clip(*clip)
        remedy = "Give an " + LGD_LIMIT + " inside (0, 1)."
        require((inside > 0) & (inside < 1), values, "is still 0 or 1", remedy)
        if moved := np.sum(inside != lgd):
            log.remark(
                f"{counted(moved, 'LGD')} clipped to [{clip[0]:g}, {clip[1]:g}]. "
                f"{_effect(lgd, inside, weights)} The LGD's fitted spread depends on those limits."
            )
        return inside, None
    if options.lgd_bounds != "censor":
        return lgd, None
    low, high = censoring_limits(given, options.lgd_limit)
    recorded = censored(lgd, (low, high))
    if moved := np.sum(recorded != lgd):
        log.remark(
            f"{counted(moved, 'LGD')} beyond the censoring limits count as 0 or 1. "
            f"{_effect(lgd, recorded, weights)}"
        )
    return recorded, (low, high)


def _effect(before: Array, after: Array, weights: Array | None) -> str:
    """Say in a sentence how a change to the LGDs moves their mean."""
    old, new = (100 * np.average(lgd, weights=weights) for lgd in (before, after))
    if abs(new - old) < 0.005:
        return f"That moves the mean LGD, {new:.2f}%, by less than 0.01 points."
    return (
        f"That {'raises' if new > old else 'lowers'} the mean LGD by {abs(new - old):.2f} points, "
        f"from {old:.2f}% to {new:.2f}%."
    )
