"""The levels of a categorical term: learning them, and finding them again in new data."""

from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, suggestion
from ...numerics import Array
from ..columns import (
    FLAGS,
    check_for_stray_text,
    folded,
    rows_of,
)
from .parsing import MOST_COLUMNS
from .transforms import Categories


def _level(cell: Any) -> Any:
    """Return a cell as a plain Python value, the same for 3, 3.0 and NumPy's 3."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell if isinstance(cell, str | int | float) else str(cell)


def levels_of(series: pd.Series, declared: Categories | None) -> list[Any]:
    """Return a column's levels, with the reference level first.

    `declared` is what ``C(...)`` said of the column, if the formula wraps it in that. The order is
    the declared one, or else a categorical column's own, or else sorted.
    """
    if declared is not None and declared.levels is not None:
        return [_level(level) for level in declared.levels]
    if isinstance(series.dtype, pd.CategoricalDtype):
        return [_level(level) for level in series.cat.remove_unused_categories().cat.categories]
    if pd.api.types.is_datetime64_any_dtype(series.dtype) and declared is None:
        raise PDLGDError(f"{series.name!r} holds dates. Turn them into numbers or classes first.")
    codes, distinct = pd.factorize(series)
    if declared is None:
        check_for_stray_text(series, distinct, codes)
    levels = {_level(cell) for cell in distinct.tolist()}
    return sorted(levels, key=lambda level: (isinstance(level, str), level))


def _place_across_types(cell: Any, levels: list[Any]) -> int:
    """Return the position of the level that is `cell` in another type, or -1 if there is none.

    Files give 7 as '007' and 1 as 'Yes'. Text is never taken for other text: an unseen grade N is
    not the grade F.
    """
    words = FLAGS if {FLAGS.get(folded(level), level) for level in levels} == {0, 1} else {}

    def number(label: Any) -> int | None:
        text = folded(label)
        return int(text) if text.isdecimal() else words.get(text)

    places = [
        place
        for place, level in enumerate(levels)
        if isinstance(level, str) != isinstance(cell, str)
        and number(cell) is not None
        and number(cell) == number(level)
    ]
    return places[0] if len(places) == 1 else -1


def level_codes(series: pd.Series, levels: list[Any]) -> Array:
    """Return each cell's place among the fit's `levels`, or -1 if it is none of them."""
    codes, distinct = pd.factorize(series)
    exact = {level: place for place, level in enumerate(levels)}
    alike = {folded(level): place for place, level in enumerate(levels)}
    if len(alike) < len(levels):
        alike = {}
    cells = distinct.tolist()
    places = [exact.get(_level(cell), alike.get(folded(cell), -1)) for cell in cells]
    if len(cells) <= MOST_COLUMNS:  # more than any fit has levels: some are unseen in any case
        pairs = zip(places, cells, strict=True)
        places = [
            _place_across_types(cell, levels) if place < 0 else place for place, cell in pairs
        ]
    return np.array([*places, -1], dtype=np.int32)[codes]


def on_levels(series: pd.Series, levels: list[Any]) -> pd.Categorical:
    """Return a column as a Categorical on the fit's `levels`. An unseen level is an error."""
    coded = level_codes(series, levels)
    if (coded < 0).any():
        first = series.iloc[int(np.argmax(coded < 0))]
        raise PDLGDError(
            f"{series.name!r} has a level that the fit has not seen, in "
            f"{rows_of(series, coded < 0)}. {suggestion(first, levels)}"
        )
    return pd.Categorical.from_codes(coded, pd.Index(levels, dtype=object), validate=False)
