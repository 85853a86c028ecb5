"""Covariate values that are unlike the rest: codes for unknown, and other units."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from .._errors import counted, listing
from .._notes import Note
from ..numerics import Array
from .columns import column, rows_of

_CODE = re.compile(r"-?(9+[5-9]|8{3,}|7{3,})(\.9+)?|-[1-9]|-9\.9+")
_MANY = 5
_ON_SIDE = {
    "pd": "of the PD side",
    "lgd": "of the defaults on the LGD side",
    "prepayment": "of the prepayment model",
}


def is_code(value: float) -> bool:
    """Tell whether a number is one that often stands for unknown, such as 9999, -99.9 or -1."""
    return _CODE.fullmatch(f"{value:.15g}") is not None


def sentinel_alerts(name: str, values: Array, span: tuple[float, float]) -> Iterator[Note]:
    """Warn of codes for unknown, such as 9999 or -1, that lie far from a column's other values.

    `span` is the smallest and the largest of `values`; only codes at those ends are looked for.
    """
    if not any(map(is_code, span)):
        return
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    for side in (1, -1):
        ordered, held = distinct[::side], counts[::side]
        codes = 0
        while codes < len(ordered) - 2 and is_code(ordered[codes]):
            codes += 1
            rest, gap = ordered[codes:], abs(ordered[codes] - ordered[codes - 1])
            usual = np.abs(np.diff(rest[:20])).max()
            often = held[:codes].sum() >= _MANY and gap > 0.1 * np.ptp(rest) and gap > 3 * usual
            if often or (gap > np.ptp(rest) and gap > 3 * usual):
                yield Note.warning(
                    f"{name!r} is {listing([f'{code:.15g}' for code in ordered[:codes]])} in "
                    f"{counted(held[:codes].sum(), 'row')}, and otherwise from {rest.min():.6g} to "
                    f"{rest.max():.6g}. That looks like a code for unknown, but it is fitted as a "
                    "number.",
                    "Set it to missing, or add a dummy variable for it.",
                )
                break


def is_far(x: Array, low: float, high: float) -> Array:
    """Mark the values that are far outside the fitted range from `low` to `high`.

    A value is far if it lies more than the range's width outside it; or, where the range is clear
    of 0, if it is below a tenth of `low`, as a fraction is among percentages.
    """
    width = high - low
    return (x > high + width) | (x < low - width) | ((low > width / 10) & (x < low / 10))


def range_alerts(
    spans: Mapping[str, tuple[float, float]], data: pd.DataFrame, side: str
) -> list[Note]:
    """Return a warning for each column of `data` that goes far outside its fitted range.

    `spans` gives those ranges by column, and `side` is "pd", "lgd" or "prepayment".
    """
    notes = []
    for name, (low, high) in spans.items():
        values = pd.to_numeric(column(data, name), errors="coerce")
        if (far := is_far(values.to_numpy(float, na_value=np.nan), low, high)).any():
            finding = (
                f"{name!r} is far outside the fitted range {_ON_SIDE[side]}, {low:.6g} to "
                f"{high:.6g}, in {rows_of(values, far)}."
            )
            remedy = "Check its unit; the prediction is an extrapolation."
            notes.append(Note.warning(finding, remedy))
    return notes
