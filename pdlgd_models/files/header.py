"""Which rows of a grid name its columns, and which hold its data."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, counted, warn
from .._notes import option, phrase
from ..data.columns import folded, rows_of, unnamed_column
from ..data.periods.dates import looks_like_date
from .cells import is_value, marked, number_in, tidy
from .grids import Grid
from .totals import totals_in

_HEADER_SEARCH = 50
_NO_HEADER = "No row names the columns. Add a header row, or give " + phrase(
    "the columns with names=.", "the columns with --names, which is for DATA alone."
)


class NoHeader(PDLGDError):
    """No row names the columns. A caller that has no option `names` catches it."""


def top_rows(grid: Grid) -> list[list[Any]]:
    """Return the first rows of a grid, tidied, among which the header is looked for."""
    return [list(map(tidy, row)) for row in grid.cells.head(_HEADER_SEARCH).to_numpy()]


def matches(row: list[Any], wanted: Collection[str] | None) -> int:
    """Count the `wanted` column names that a row holds."""
    return len({folded(cell) for cell in row if cell != ""} & set(map(folded, wanted or ())))


def under_header(
    grid: Grid, wanted: Collection[str] | None, names: Sequence[str] | None, *, totals: bool = False
) -> pd.DataFrame:
    """Return a grid's data with named columns, without blank rows or repeated headers.

    The `wanted` columns help to find the header. `names` are given for a file that has none. Totals
    and closing notes are kept only with `totals`.
    """
    if names is None:
        header, first = _header(top_rows(grid), wanted)
    else:
        header, first = _given(top_rows(grid), names), 0
    named = np.array([name != "" for name in header])
    body = grid.cells.iloc[first:]
    filled: Any = np.column_stack(
        [marked(values, lambda cell: cell != "") for _, values in body.items()]
    )
    spilt = filled[:, np.flatnonzero(named)[-1] + 1 :].any(axis=1)
    if grid.sep and spilt.any():
        raise PDLGDError(
            f"{grid.name} has more cells than column names in {rows_of(body, spilt, show=False)}. "
            f"Quote any value that holds {grid.sep!r}."
        )
    for place in grid.shared:
        if header[place] and (wanted is None or matches([header[place]], wanted)):
            warn(
                f"{grid.name}: each row of a merged cell in {header[place]!r} gets its whole value."
            )
    keep = filled[:, named].any(axis=1)
    own = [name for name in header if name]
    repeats = marked(body.iloc[:, named.argmax()], lambda cell: cell == own[0])
    keep[repeats] = [list(map(tidy, row)) != own for row in body.loc[repeats, named].to_numpy()]
    if not totals:
        keep[keep] = ~totals_in(body.loc[keep, named], filled[keep][:, named], grid.name)
    # With no name, a column that is mostly filled is data, and any other holds notes at the side.
    used = named | (2 * filled[keep].sum(axis=0) >= max(keep.sum(), 1))
    at_the_side = ~used & filled.any(axis=0)
    if totals:
        keep |= filled[:, used].any(axis=1) & ~repeats
    elif not named[0] and _are_row_numbers(body.iloc[:, 0][keep]):
        used[0] = False  # the frame's own index says the same
    for place in np.flatnonzero(at_the_side).tolist() if wanted is None else ():
        warn(
            f"{grid.name}: left out {unnamed_column(place)}, which has no name, and values only in "
            f"{rows_of(body.iloc[:, place], filled[:, place])}."
        )
    labels = [name or unnamed_column(place) for place, name in enumerate(header)]
    return body.set_axis(labels, axis=1).loc[keep, used]


def _are_row_numbers(cells: pd.Series) -> bool:
    """Tell whether a column merely counts the rows from 0 or 1, as pandas and R write it."""
    counts = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    return any(np.array_equal(counts, start + np.arange(len(counts))) for start in (0, 1))


def _given(rows: list[list[Any]], names: Sequence[str]) -> list[str]:
    """Check the user's `names` against the top rows, and pad them with '' to the grid's width."""
    used = np.flatnonzero([any(row[place] != "" for row in rows) for place in range(len(rows[0]))])
    width = int(used.max(initial=-1)) + 1
    if isinstance(names, str) or not names or not width <= len(names) <= len(rows[0]):
        raise PDLGDError(
            option("names") + f" must list the file's {counted(width, 'column')}, in order."
        )
    return [str(name) for name, _ in zip_longest(names, rows[0], fillvalue="")]


def _filled(row: list[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def _kind(cell: Any) -> str:
    """Return 'number', 'date' or 'comma' (a number with a decimal comma), and '' for the rest."""
    if not isinstance(cell, str) or number_in(cell, ".") is not None:
        return "number"
    return "" if not is_value(cell) else "date" if looks_like_date(cell) else "comma"


def _only_words(row: list[Any]) -> bool:
    return bool(_filled(row)) and not any(map(is_value, _filled(row)))


def _position(rows: list[list[Any]], wanted: Collection[str] | None) -> int:
    """Return the position of the header among the top rows, or raise if there is none."""
    scores = [matches(row, wanted) for row in rows]
    if max(scores) > 1:
        return scores.index(max(scores))
    # Otherwise the widest row of words before the first row of data; titles are narrower.
    widths = [len(_filled(row)) for row in rows]
    best = None
    for position, row in enumerate(rows):
        values = sum(_kind(cell) == "number" for cell in row)
        if values and best is not None and widths[best] >= max(2, max(widths) - 1):
            break
        wider = widths[position] > (0 if best is None else widths[best])
        if wider and values <= widths[position] / 4:
            best = position
    if best is None or widths[best] < max(widths) / 2:
        raise NoHeader(_NO_HEADER)
    # A first row that has numbers and dates wherever the next ones have is data.
    kinds = [list(map(_kind, row)) for row in rows[best : best + 6]]
    if len(kinds) > 1 and any(kinds[0]) and kinds[0] in kinds[1:] and not scores[best]:
        raise NoHeader(_NO_HEADER)
    return best


def _header(rows: list[list[Any]], wanted: Collection[str] | None) -> tuple[list[str], int]:
    """Return the columns' names, and the position of the first row below them."""
    position = _position(rows, wanted)
    for top in (position, position - 1):
        if top >= 0 and _is_two_rows(rows, top):
            return _joined(rows[top], rows[top + 1], wanted), top + 2
    return list(map(_name, rows[position])), position + 1


def _name(cell: Any) -> str:
    return folded(cell) if isinstance(cell, float) else str(cell)


def _is_two_rows(rows: list[list[Any]], top: int) -> bool:
    """Return whether a two-row header starts at `top`: groups, then their parts, then numbers."""
    below = [row for row in rows[top + 2 :] if _filled(row)][:5]
    if not below or not (_only_words(rows[top]) and _only_words(rows[top + 1])):
        return False
    upper, lower = rows[top], rows[top + 1]
    numeric = [any(row[n] != "" and is_value(row[n]) for row in below) for n in range(len(upper))]
    heads_numbers = any(cell != "" and holds for cell, holds in zip(lower, numeric, strict=True))
    if len(_filled(upper)) < 2 or not heads_numbers:
        return False
    pairs = list(zip(upper, lower, strict=True))
    spans = any(above == "" and cell != "" for above, cell in pairs)
    return spans or any(above == cell != "" for above, cell in pairs) or _repeats(upper)


def _repeats(row: list[Any]) -> bool:
    return len(set(_filled(row))) < len(_filled(row))


def _joined(upper: list[Any], lower: list[Any], wanted: Collection[str] | None) -> list[str]:
    """Return the names of a two-row header. A part gets its group's name only if it needs it."""
    uses = Counter(lower)
    names, group = [], ""
    for above, cell in zip(upper, lower, strict=True):
        group = above or (group if cell else "")
        full = cell if group in ("", cell) else f"{group} {cell}".strip()
        names.append(cell if cell and uses[cell] == 1 and not matches([full], wanted) else full)
    return names
