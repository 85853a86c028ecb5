"""Covariate values that are unlike the rest: codes for unknown, and other units."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from .._errors import counted, listing
from ..numerics import Array
from .columns import column, rows_of

_CODE = re.compile(r"-?(9+[5-9]|8{3,}|7{3,})(\.9+)?|-[1-9]|-9\.9+")
_MANY = 5
_ON_SIDE = {"pd": "of the PD side", "lgd": "of the defaults on the LGD side"}


def sentinel_alerts(name: str, values: Array, span: tuple[float, float]) -> Iterator[str]:
    """Values such as 9999 or -1 at an end of the column, and far from the others."""
    if not any(_CODE.fullmatch(f"{end:.15g}") for end in span):
        return
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    for side in (1, -1):
        ordered, held = distinct[::side], counts[::side]
        codes = 0
        while codes < len(ordered) - 2 and _CODE.fullmatch(f"{ordered[codes]:.15g}"):
            codes += 1
            rest, gap = ordered[codes:], abs(ordered[codes] - ordered[codes - 1])
            usual = np.abs(np.diff(rest[:20])).max()
            often = held[:codes].sum() >= _MANY and gap > 0.1 * np.ptp(rest) and gap > 3 * usual
            if often or (gap > np.ptp(rest) and gap > 3 * usual):
                yield (
                    f"{name!r} is {listing([f'{code:.15g}' for code in ordered[:codes]])} in "
                    f"{counted(held[:codes].sum(), 'row')}, and otherwise from {rest.min():.6g} to "
                    f"{rest.max():.6g}. That looks like a code for unknown, but it is fitted as a "
                    "number. Blank it, or give it a term of its own."
                )
                break


def is_far(x: Array, low: float, high: float) -> Array:
    """As far beyond the fitted range as it is wide, or below a tenth of its least."""
    width = high - low
    return (x > high + width) | (x < low - width) | ((low > width / 10) & (x < low / 10))


def range_alerts(
    spans: Mapping[str, tuple[float, float]], data: pd.DataFrame, side: str
) -> Iterator[str]:
    """`side` is "pd" or "lgd"."""
    for name, (low, high) in spans.items():
        values = pd.to_numeric(column(data, name), errors="coerce")
        if (far := is_far(values.to_numpy(float, na_value=np.nan), low, high)).any():
            yield (
                f"{name!r} is far outside the fitted range {_ON_SIDE[side]}, {low:.6g} to "
                f"{high:.6g}, in {rows_of(values, far)}. Check its unit; that side knows nothing "
                "of such values."
            )
