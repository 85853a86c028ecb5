"""How a fit read its tables, in a saved file: its two designs, and its macro history."""

from typing import Any, NamedTuple

import numpy as np

from ...data.formula.design import Design
from ...data.macro.history import Macro, Parts
from ...data.macro.lags import MOST_LAG
from ...data.periods.numeric_labels import READINGS
from ...inference.fields import (
    Converted,
    Nullable,
    Record,
    is_finite,
    is_periods,
    require_shape,
)

READING = Nullable(set(READINGS))


def is_months(months: Any) -> bool:
    """Test for the months in a period, which are 0 if it is no period of the ordinary calendar."""
    return type(months) is int and months in (0, 1, 2, 3, 4, 6, 12)


# DESIGN_GOES_HERE
DESIGN = Converted(lambda saved: isinstance(saved, dict), Design.from_state, Design.state)


class _Read(NamedTuple):
    variable: str
    back: int


def _parts(months: int, ticks: Any, values: Any) -> Parts:
    require_shape(values, (len(ticks),), "the macro history's parts")
    if (np.diff(ticks) <= 0).any():
        raise ValueError("the macro history's parts are not those of its periods")
    return Parts(months, ticks.clip(0, 10**6).astype(np.int64), values)


def _macro(**fields: Any) -> Macro:
    macro = Macro(**fields)
    periods, months = macro.periods, macro.months
    for variable, _ in macro.reads.values():
        require_shape(macro.history[variable], periods.shape, "the macro history")
    are_ticks = (
        periods.dtype.kind == "i" and 0 < periods.min() * months <= periods.max() * months < 10**6
    )
    too_far_back = any(back > MOST_LAG for _, back in macro.reads.values())
    if not periods.is_unique or (months and not are_ticks) or too_far_back:
        raise ValueError("the macro history's periods are not a calendar's")
    if not all(0 < parts.months < months for parts in macro.parts.values()):
        raise ValueError("the macro history's parts are not those of its periods")
    return macro


MACRO = Record(
    _macro,
    time=str,
    reads={str: Converted(Record(_Read, variable=str, back=int), tuple, _Read._make)},
    periods=is_periods,
    history={str: np.ndarray},
    months=is_months,
    reading=READING,
    lag_step=lambda step: type(step) is int and 0 < step < MOST_LAG,
    parts={str: Record(_parts, months=int, ticks=is_finite, values=is_finite)},
)
