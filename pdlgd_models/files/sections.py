"""Which rows of a table by period are data, and which are headings or footnotes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import PDLGDError, warn
from ..data.columns import by_cell, match_name, rows_of
from ..data.macro.period_column import sounds_like_periods
from ..numerics import Array
from .cells import tidy
from .grids import Grid
from .header import top_rows
from .period_cells import count_periods, is_number, months_in, unmarked

_LEADING = 4  # the columns among which periods are looked for


class Sections(NamedTuple):
    """The `rows` of data, the heading that each stands under, and the other rows' first cells."""

    rows: pd.DataFrame
    headings: pd.Series
    left_out: list[str]


def from_its_header(grid: Grid) -> Grid:
    """Cut off the rows above one that opens with 'Date' or the like, and has periods below it.

    Downloads describe their series there, in rows that could pass for a header.
    """
    rows = top_rows(grid)
    for place, (row, below) in enumerate(pairwise(rows)):
        if sounds_like_periods(row[0]) and any(row[1:]) and months_in(below[0]) >= 0:
            return replace(grid, cells=grid.cells.iloc[place:])
    return grid


def sections_of(table: pd.DataFrame, time: str | None) -> Sections:
    """Sort the rows of raw cells, given the name that the column of periods may have.

    A row of values that names no period is an error between periods, and a warning beside them.
    """
    numeric = _each_cell(table, is_number)
    first_cells = table.to_numpy()[np.arange(len(table)), (table != "").to_numpy().argmax(axis=1)]
    texts = pd.Series([str(tidy(cell)) for cell in first_cells], table.index, object)
    place = _period_column(table, time, numeric)
    if place is None:  # the periods have names of their own, so a heading is known by being alone
        is_data = np.sum(table.to_numpy() != "", axis=1) > min(1, table.shape[1] - 2)
    else:
        cells = table.iloc[:, place]
        amounts = np.delete(numeric & ~_each_cell(table, _is_zero), place, axis=1)
        has_values = np.count_nonzero(amounts, axis=1) > 0
        months = by_cell(cells, months_in, -1, int)
        is_data = (months >= 0) | numeric[:, place]
        usual = Counter(months[is_data].tolist()).most_common(1)[0][0]
        if usual == 12 and _beside_their_parts(table, place):
            is_data |= (cells == "").to_numpy() & has_values & (np.cumsum(is_data) > 0)
        # Statistical offices put years among the quarters.
        other_length = (months > 0) & (months != usual) & (usual > 0)
        if (other_length & has_values).any():
            where = rows_of(cells, other_length & has_values)
            warn(f"Left out {where}, of another length than most of the periods.")
        is_data &= ~other_length
        _check_strays(texts, is_data, has_values & ~is_data & ~other_length)
        table = table.copy()
        table.isetitem(place, cells.map(unmarked).astype(object))
    headings = texts.mask(is_data).ffill()[is_data]
    return Sections(table[is_data], headings, texts[~is_data].tolist())


def _each_cell(table: pd.DataFrame, test: Callable[[object], bool]) -> Array:
    return np.column_stack([by_cell(cells, test, False, bool) for _, cells in table.items()])


def _is_zero(cell: object) -> bool:
    """Tell whether a cell is 0, which is what a formula shows of a heading's empty cells."""
    return str(cell).strip("0., ") == ""


def _period_column(table: pd.DataFrame, time: str | None, numeric: Array) -> int | None:
    """Return the position of the column that names most periods, or else that counts them."""
    named = match_name(time, table.columns)
    places = list(range(min(_LEADING, table.shape[1])))
    if named is not None:
        places = [list(table.columns).index(named)]
    counts = [count_periods(table.iloc[:, place].unique()) for place in places]
    best = places[int(np.argmax(counts))]
    rows = np.count_nonzero(numeric.any(axis=1))
    if max(counts) >= (2 if rows > 1 else 1):
        return best
    return places[0] if numeric[:, places[0]].sum() > 0.9 * rows else None


def _beside_their_parts(table: pd.DataFrame, place: int) -> bool:
    """Tell whether a column of years is followed by their quarters or months."""
    return any(match_name(name, table.columns[place:]) for name in ("quarter", "qtr", "q", "month"))


def _check_strays(texts: pd.Series, is_data: Array, strays: Array) -> None:
    """Raise or warn of `strays`, the rows that hold values but name no period.

    A single one that stands apart from the data is taken as a footnote.
    """
    inside = (np.cumsum(is_data) > 0) & (np.cumsum(is_data[::-1])[::-1] > 0)
    if (strays & inside).any():
        where = rows_of(texts, strays & inside)
        raise PDLGDError(f"There are values but no period in {where}. Give each row its period.")
    beside = np.append(is_data[1:], False) | np.append(False, is_data[:-1])
    if (strays & beside).any() or strays.sum() > 1:
        warn(f"Left out {rows_of(texts, strays)}, with values but no period.")
