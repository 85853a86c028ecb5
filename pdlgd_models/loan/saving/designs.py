"""How a fit read its tables, in a saved file: its two designs, and its macro history."""

from typing import Any, NamedTuple

import numpy as np

from ...data.formula.design import Design
from ...data.formula.terms import Formula, is_constant
from ...data.formula.transforms import is_state
from ...data.macro.history import Macro, Parts
from ...data.macro.lags import MOST_LAG
from ...data.macro.windows import check_window
from ...data.periods.numeric_labels import READINGS
from ...inference.fields import (
    PAIR,
    Converted,
    Key,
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


def _matrix(formula: None, names: list[str], spans: dict[str, Any]) -> Design:
    return Design(None, names, spans={name: spans[name] for name in names if name in spans})


def _design(formula: str, columns: Any, constants: Any, computed: Any, **fields: Any) -> Design:
    terms = Formula(formula, columns, constants, computed, from_file=True)
    design = Design(terms, **fields)
    design.check_can_be_saved()  # which is also what makes its terms safe to evaluate
    if not (terms.response and design.names and set(design.spans) <= set(columns)):
        raise ValueError("a design does not match its formula")
    if any(not 0 < len(set(levels)) == len(levels) for levels in design.levels.values()):
        raise ValueError("a design's levels are empty or repeated")
    return design


_MATRIX = Record(_matrix, formula=type(None), names=[str], spans={str: PAIR})
_FORMULA = Record(
    _design,
    formula=Key(str, "formula.text"),
    columns=Key([str], "formula.columns"),
    constants=Key({str: is_constant}, "formula.constants"),
    computed=Key({str: str}, "formula.computed"),
    names=[str],
    levels={str: [lambda level: isinstance(level, str | int | float)]},
    transforms={str: [lambda state: isinstance(state, dict) and is_state(state)]},
    spans={str: PAIR},
)


def _read_design(saved: dict[str, Any]) -> Design:
    record = _MATRIX if saved.get("formula") is None else _FORMULA
    return record.read(saved, "a design's ")


def _written_design(design: Design) -> dict[str, Any]:
    design.check_can_be_saved()
    return (_MATRIX if design.formula is None else _FORMULA).write(design)


DESIGN = Converted(dict, _read_design, _written_design)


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
    for name, code in macro.windows.items():
        require_shape(macro.history[name], periods.shape, "the macro history")
        check_window(code)  # which is also what makes it safe to evaluate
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
    windows={str: str},
)
