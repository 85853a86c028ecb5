"""Totals, subtotals and closing notes, which are not obligors."""

import re
from functools import cache

import numpy as np
import pandas as pd

from .._errors import warn
from ..data.columns import by_cell, folded, rows_of
from ..numerics import Array
from .cells import marked, number_in, tidy

_WORDS = r"(sub[- ]?)?totals?|totale?|sum|summe|gesamt\w*|zwischensumme|sous-total|all|overall"
_MENTIONED = re.compile(rf"\b({_WORDS})\b", re.IGNORECASE)
_ALONE = re.compile(r"(grand |sub[- ]?)?(totals?|sum):?")
_LONG_BLOCK = 5
_FIRMS = 3  # so many rows of a block may be firms with a name such as Total
_TRIAL = 50  # the search for subtotals stops here, if few of the candidates so far add up


def totals_in(body: pd.DataFrame, filled: Array, name: str) -> Array:
    """Return a mask of the rows that are totals or closing notes, and warn of them.

    A row is a total if it is labelled like one, or not at all, and adds up the rows next to it; a
    firm called Total does not. `filled` marks the cells of `body` that are not empty.
    """
    left_out, doubtful = np.zeros((2, len(body)), dtype=bool)
    if len(body) < 2:
        return left_out
    first = pd.Series(body.to_numpy()[np.arange(len(body)), filled.argmax(axis=1)], body.index)
    for place in range(len(body) - 1, 0, -1):  # closing notes, and totals that say so
        alone = filled[place].sum() == 1 and filled[place, 0] and filled.shape[1] > 2
        label = folded(tidy(first.iloc[place]))
        if not ((alone and " " in label) or _ALONE.fullmatch(label)):
            break
        left_out[place] = True

    sums = _Sums(body)
    last = int(np.flatnonzero(~left_out)[-1])
    mentioned = np.logical_or.reduce([_mentions(values) for _, values in body.items()])
    unlabelled = ~filled[:, 0] & (filled[:, 0].mean() >= 0.5) & ~mentioned
    gaps = (~filled & (filled.mean(axis=0) >= 0.7)).any(axis=1)
    for marks in (mentioned, unlabelled):
        left_out |= sums.subtotals(marks & ~left_out, left_out)
    for place in (0, last):
        others = np.flatnonzero(~left_out & (np.arange(len(body)) != place))
        if left_out[place]:
            continue
        if mentioned[place] or unlabelled[place]:
            left_out[place] = len(others) > 1 and sums.add_up(place, others)
        elif len(others) >= _LONG_BLOCK and np.isnan(_amount(first.iloc[place], ".")):
            (left_out if gaps[place] else doubtful)[place] = sums.add_up(place, others)

    for place in np.flatnonzero(mentioned & ~left_out).tolist():
        label = folded(tidy(first.iloc[place]))
        if _ALONE.fullmatch(label) or ("total" in label and place == last):
            (left_out if gaps[place] else doubtful)[place] = True
        elif "total" in label and gaps[place]:
            doubtful[place] = True
    if left_out.any():
        warn(f"{name}: left out a total or note in {rows_of(first, left_out)}.")
    if doubtful.any():
        warn(f"{name}: kept {rows_of(first, doubtful)}, which may be a total. If so, delete it.")
    return left_out


def without_totals(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop the totals of a Parquet, Stata or SAS table, if any of its cells says "total"."""
    flat = table.loc[:, [not _is_nested(values) for _, values in table.items()]]
    labels = (values.dropna().unique() for _, values in flat.items() if values.dtype.kind == "O")
    if not any("total" in "\n".join(map(str, cells)).lower() for cells in labels):
        return table
    cells = flat.astype(object).where(flat.notna(), "")
    return table[~totals_in(cells, (cells != "").to_numpy(), name)]


def _is_nested(values: pd.Series) -> bool:
    """Return whether a column holds Parquet's lists or structs."""
    return values.dtype == object and not all(
        map(pd.api.types.is_hashable, values.dropna().head(1))
    )


def _mentions(values: pd.Series) -> Array:
    """Mark the rows whose cell has a word such as "total" or "sum"."""
    texts = "\n".join(cell for cell in values.unique() if isinstance(cell, str)).lower()
    if not any(word in texts for word in ("total", "sum", "gesamt", "all")):
        return np.zeros(len(values), dtype=bool)
    return marked(values, lambda cell: bool(_MENTIONED.search(str(cell))))


class _Sums:
    """A table's cells as amounts, read when first asked for, with either decimal mark."""

    def __init__(self, body: pd.DataFrame) -> None:
        self._body = body
        self._amounts = cache(self._read)

    def subtotals(self, candidates: Array, known: Array) -> Array:
        """Mark the `candidates` that add up the block of rows above or below them.

        None is marked unless most do, since a few would by chance. `known` marks the rows already
        left out.
        """
        found, single = np.zeros((2, len(candidates)), dtype=bool)
        places, start = np.flatnonzero(candidates).tolist(), 0
        for order, place in enumerate(places):
            if order == _TRIAL and found.sum() < _TRIAL / 4:
                break
            stops = [*places[order + 1 : order + 1 + _FIRMS], len(known)][:_FIRMS]
            spans = [(places[order - 1] + 1 if order else 0, place), (start, place)]
            spans += [(place + 1, stop) for stop in stops]
            blocks = [low + np.flatnonzero(~known[low:high]) for low, high in spans]
            found[place] = any(len(rows) > 1 and self.add_up(place, rows) for rows in blocks)
            single[place] = len(blocks[0]) == 1 and self.add_up(place, blocks[0])
            earliest = places[order - _FIRMS] if order >= _FIRMS else 0
            start = place + 1 if found[place] or single[place] else max(start, earliest)
        # A grand total at either end is left for later, and does not count against the rest.
        inner = candidates.sum() - np.sum((candidates & ~found)[[0, -1]])
        most = 2 * found.sum() >= inner - single.sum()
        return (found | single) & bool(most and found.any())

    def add_up(self, place: int, rows: Array) -> bool:
        """Return whether, in some column, the row at `place` holds the sum of these `rows`."""
        for column, total in enumerate(self._body.iloc[place]):
            for mark in ".,":
                amount = _amount(total, mark)
                if not amount > 3:  # small counts agree by chance
                    continue
                # Most cells are less than their neighbours' sum, which spares reading the column.
                near = [_amount(cell, mark) for cell in self._body.iloc[rows[:20], column]]
                if amount < 0.99 * np.nansum(near):
                    continue
                parts = self._amounts(column, mark)[rows]
                exact = (np.nan_to_num(parts) % 1 == 0).all() and amount < 1000
                rounding = 0 if exact else min(1e-3 * amount, len(rows) / 2)
                several = len(rows) == 1 or np.sum(parts > 0) > 1
                if several and abs(np.nansum(parts) - amount) <= rounding + 1e-9 * amount:
                    return True
        return False

    def _read(self, column: int, mark: str) -> Array:
        return by_cell(self._body.iloc[:, column], lambda cell: _amount(cell, mark), np.nan, float)


def _amount(cell: object, mark: str) -> float:
    if isinstance(cell, str):
        cell = float(cell) if cell.isdecimal() else number_in(tidy(cell), mark)
    return float(cell) if isinstance(cell, int | float) else np.nan
