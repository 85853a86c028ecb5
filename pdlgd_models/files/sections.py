"""Which rows of a table by period are data, and which are headings or footnotes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt, warn
from ..data.columns import by_cell, carried_down, match_name, rows_of
from ..data.macro.period_column import part_of_year, sounds_like_periods
from ..data.periods.numeric_labels import dated
from ..data.periods.text_labels import labels_of
from ..numerics import Array
from .cells import tidy
from .grids import Grid
from .header import top_rows
from .period_cells import LEADING, count_periods, is_number, months_in, unmarked


class Sections(NamedTuple):
    """The `rows` of data, the heading that each stands under, and the other rows' first cells."""

    rows: pd.DataFrame
    headings: pd.Series
    left_out: list[str]


def from_its_header(grid: Grid) -> Grid:
    """Start the grid at the last row before the periods that opens with 'Date' or the like.

    Downloads describe their series above that, in rows that could pass for a header.
    """
    rows = top_rows(grid)
    first = next((place for place, row in enumerate(rows) if months_in(row[0]) >= 0), 0)
    headers = [n for n in range(first) if sounds_like_periods(rows[n][0]) and any(rows[n][1:])]
    if not headers or not (place := headers[-1]):
        return grid
    header, above = rows[place], rows[place - 1]
    cells = grid.cells.iloc[place:].copy()
    if above[0] == "" and [cell == "" for cell in above[1:]] == [cell == "" for cell in header[1:]]:
        cells.iloc[0, 1:] = above[1:]  # the variables' names, over their units
    elif above[0] != "" and not any(above[1:]):  # a title, which may name the first section
        cells = grid.cells.iloc[[place, place - 1, *range(place + 1, len(grid.cells))]]
    return replace(grid, cells=cells)


def sections_of(table: pd.DataFrame, time: str | None) -> Sections:
    """Sort the rows of raw cells, given the name that the column of periods may have."""
    numeric = _each_cell(table, is_number)
    first_cells = table.to_numpy()[np.arange(len(table)), (table != "").to_numpy().argmax(axis=1)]
    texts = pd.Series([str(tidy(cell)) for cell in first_cells], table.index, object)
    _refuse_other_headers(table, texts)
    place = _period_column(table, time, numeric)
    if place is None:  # the periods have names of their own, so a heading is known by being alone
        is_data = np.sum(table.to_numpy() != "", axis=1) > min(1, table.shape[1] - 2)
        return Sections(
            table[is_data], carried_down(texts.mask(is_data))[is_data], texts[~is_data].tolist()
        )

    # A heading may have zeros beside it. One with a digit in it is more likely a mistyped period.
    zeros = _each_cell(table, _is_zero) & ~texts.str.contains(r"\d").to_numpy(bool)[:, None]
    amounts = np.delete(numeric & ~zeros, place, axis=1)
    has_values = np.count_nonzero(amounts, axis=1) > 0
    dated_rows = _dated_rows(table, place) | numeric[:, place]
    _check_strays(texts, dated_rows, has_values & ~dated_rows)
    odd = _of_another_length(table.iloc[:, place], dated_rows)
    if (odd & has_values).any():
        warn(
            f"Left out {rows_of(texts, odd & has_values)}, whose periods differ in length from "
            "most of the others."
        )
    is_data = dated_rows & ~odd
    rows = table[is_data].copy()
    rows.isetitem(place, rows.iloc[:, place].map(unmarked).astype(object))
    return Sections(rows, carried_down(texts.mask(dated_rows))[is_data], texts[~is_data].tolist())


def _dated_rows(table: pd.DataFrame, place: int) -> Array:
    """Mark the rows whose cell at `place` names a period, or the next cell a part of a year.

    A year is often written only once, beside its first quarter.
    """
    cells = table.iloc[:, place]
    named = by_cell(cells, months_in, -1, int) >= 0
    if place + 1 == table.shape[1]:
        return named
    parts = by_cell(table.iloc[:, place + 1], lambda cell: bool(part_of_year(cell)), False, bool)
    return named | (parts & (cells == "").to_numpy() & parts[named].any())


def _of_another_length(cells: pd.Series, dated_rows: Array) -> Array:
    """Mark the years that statistical offices put among the quarters, and the like."""
    labels = attempt(labels_of, [unmarked(cell) for cell in cells[dated_rows] if cell != ""], "")
    if isinstance(labels, str) or dated(labels) is not None:  # one kind, if read together
        return np.zeros(len(cells), dtype=bool)
    months = by_cell(cells, months_in, -1, int)
    usual = Counter(months[dated_rows].tolist()).most_common(1)[0][0]
    return (months > 0) & (months != usual) & (usual > 0)


def _refuse_other_headers(table: pd.DataFrame, texts: pd.Series) -> None:
    """Raise if a later header has the columns in another order. Equal ones are already gone."""
    names = {str(name) for name in table.columns}
    again = np.count_nonzero(_each_cell(table, lambda cell: tidy(cell) in names), axis=1) > 1
    if again.any():
        raise PDLGDError(
            f"There is another header in {rows_of(texts, again, show=False)}. Give every block the "
            "same columns, in the same order."
        )


def _each_cell(table: pd.DataFrame, test: Callable[[object], bool]) -> Array:
    return np.column_stack([by_cell(cells, test, False, bool) for _, cells in table.items()])


def _is_zero(cell: object) -> bool:
    """Tell whether a cell is 0, which is what a formula shows of a heading's empty cells."""
    return str(cell).strip("0., ") == ""


def _period_column(table: pd.DataFrame, time: str | None, numeric: Array) -> int | None:
    """Return the position of the column that names most periods, or else that counts them."""
    named = match_name(time, table.columns)
    places = list(range(min(LEADING, table.shape[1])))
    if named is not None:
        places = [list(table.columns).index(named)]
    counts = [count_periods(table.iloc[:, place].unique()) for place in places]
    best = places[int(np.argmax(counts))]
    rows = np.count_nonzero(numeric.any(axis=1))
    if max(counts) >= (2 if rows > 1 else 1):
        return best
    return places[0] if numeric[:, places[0]].sum() > 0.9 * rows else None


def _check_strays(texts: pd.Series, is_data: Array, strays: Array) -> None:
    """Raise or warn of `strays`, the rows that hold values but name no period.

    They are an error between periods. A single one that stands apart from the data is taken as a
    footnote.
    """
    inside = (np.cumsum(is_data) > 0) & (np.cumsum(is_data[::-1])[::-1] > 0)
    if (strays & inside).any():
        where = rows_of(texts, strays & inside)
        raise PDLGDError(f"There are values but no period in {where}. Give each row its period.")
    beside = np.append(is_data[1:], False) | np.append(False, is_data[:-1])
    if (strays & beside).any() or strays.sum() > 1:
        warn(f"Left out {rows_of(texts, strays)}, with values but no period.")
