"""The one reader behind every command."""

import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_choice, listing, suggestion, warn
from ..data.columns import column, folded, match_name, rows_of
from .cells import CellReader, check_clean, number_in, tidy
from .grids import Grid, file_bytes, read_grids

_HEADER_SEARCH = 50
_TOTAL = re.compile(r"(grand )?(totals?|sum):?")


@dataclass(frozen=True)
class Dialect:
    """What a file does not always say about itself. None means: find out, or ask."""

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, [None, ".", ","])


def read_table(
    path: str | PathLike[str],
    columns: Collection[str] | None = None,
    *,
    sheet: str | None = None,
    text: Collection[str] = (),
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, Stata or SAS data as people save them.

    Titles, blank rows, separators, decimal commas, percent signs and Yes/No flags are found and
    read. What is truly ambiguous raises an error that names the option that settles it.

    Parameters
    ----------
    path : path
        The file.
    columns : list of str, optional
        Read only these, so that a fault in another column does not matter.
    sheet : str, optional
        The worksheet. It is needed when several could be meant.
    text : list of str
        Columns to keep as labels although they look like numbers.
    encoding, sep : str, optional
        The text's code page, and the character between its cells.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether 01/04/2009 is in April.

    Returns
    -------
    DataFrame
        Indexed by row number in the file, so that later errors point to the right place.
    """
    frame = read_wanted(path, columns, Dialect(encoding, sep, decimal, dayfirst), sheet, text)
    for _, values in frame.items():
        check_clean(values)
    return frame


def read_wanted(
    path: str | PathLike[str],
    wanted: Collection[str] | None,
    dialect: Dialect,
    sheet: str | None = None,
    text: Collection[str] = (),
    optional: Collection[str] = (),
) -> pd.DataFrame:
    """As `read_table`, leaving a bad cell to fail when its row is used."""
    file = Path(path).expanduser()
    raw = file_bytes(file)
    table, sep = _typed_table(raw, file, dialect.encoding), None
    if table is None:
        grid = _chosen(
            read_grids(raw, file.name, dialect.encoding, dialect.sep), file.name, sheet, wanted
        )
        table, sep = _under_header(grid, wanted), grid.sep
    if table.empty:
        raise PDLGDError(f"{file.name} has no rows of data.")
    names = list(table.columns if wanted is None else wanted)
    names += [name for name in optional if match_name(name, table.columns) is not None]
    reader = CellReader(table, sep, dialect.decimal, dialect.dayfirst)
    labels, read = {folded(name) for name in text}, {}
    try:
        for name in dict.fromkeys(names):
            values = column(table, name).rename(name)
            is_text = values.dtype == object or pd.api.types.is_string_dtype(values.dtype)
            if is_text and not isinstance(values.dtype, pd.CategoricalDtype):
                values = reader.read(values, as_text=folded(name) in labels)
            read[name] = values.astype(int) if values.dtype == bool else values
    except PDLGDError as error:
        raise PDLGDError(f"{file.name}: {error}") from None
    return pd.DataFrame(read, index=table.index).rename_axis("row")


def _typed_table(raw: bytes, file: Path, encoding: str | None) -> pd.DataFrame | None:
    """A table from a format that knows its own columns."""
    suffix, source = Path(file.name.lower().removesuffix(".gz")).suffix, io.BytesIO(raw)
    try:
        if raw.startswith(b"PAR1") or suffix in (".parquet", ".pq"):
            table = pd.read_parquet(source)
        elif suffix == ".dta":
            table = pd.read_stata(source)
        elif suffix == ".sas7bdat":
            table = pd.read_sas(source, format="sas7bdat", encoding=encoding or "infer")
        elif suffix == ".xpt":
            table = pd.read_sas(source, format="xport", encoding=encoding or "cp1252")
            for name in table.select_dtypes(float):  # pandas reads this format's 0 as 5e-79
                table[name] = table[name].mask(table[name].abs() < 1e-78, 0.0)
        else:
            return None
    except Exception as error:  # each engine has its own kinds for a damaged file
        raise PDLGDError(f"{file.name} cannot be read as a {suffix} file: {error}") from None
    table = table.reset_index(drop=not any(table.index.names))
    return table.rename(columns=tidy).set_axis(pd.RangeIndex(1, len(table) + 1))


def _top_rows(grid: Grid) -> list[list[Any]]:
    """The filled cells of each of the first rows."""
    return [
        [cell for cell in map(tidy, row) if cell != ""]
        for row in grid.cells.head(_HEADER_SEARCH).to_numpy()
    ]


def _matches(row: list[Any], wanted: Collection[str] | None) -> int:
    return len({folded(cell) for cell in row} & {folded(name) for name in wanted or ()})


def _chosen(
    grids: list[Grid], name: str, sheet: str | None, wanted: Collection[str] | None
) -> Grid:
    names = [grid.name for grid in grids]
    if sheet is not None and grids[0].sep is None:
        if (found := match_name(sheet, names)) is None:
            raise PDLGDError(f"{name} has no sheet {sheet!r}. {suggestion(sheet, names)}")
        return grids[names.index(str(found))]
    scores = [max(_matches(row, wanted) for row in _top_rows(grid)) for grid in grids]
    best = [grid for grid, score in zip(grids, scores, strict=True) if score == max(scores)]
    if len(best) > 1:
        raise PDLGDError(
            f"{name} has the sheets {listing([g.name for g in best], 10)}. Choose one with sheet= "
            "(--sheet)."
        )
    return best[0]


def _header_position(rows: list[list[Any]], wanted: Collection[str] | None) -> int:
    scores = [_matches(row, wanted) for row in rows]
    if max(scores) > 1:
        return scores.index(max(scores))
    # Otherwise the widest row of words before the first row of data; titles are narrower.
    widest, best = max(map(len, rows)), None
    for position, row in enumerate(rows):
        numeric = sum(not isinstance(cell, str) or number_in(cell, ".") is not None for cell in row)
        if numeric and best is not None and len(rows[best]) >= max(2, widest - 1):
            break
        if row and numeric <= len(row) / 4 and (best is None or len(row) > len(rows[best])):
            best = position
    if best is None or len(rows[best]) < widest / 2:
        raise PDLGDError("No row names the columns. Add a header row.")
    return best


def _under_header(grid: Grid, wanted: Collection[str] | None) -> pd.DataFrame:
    position = _header_position(_top_rows(grid), wanted)
    header = [
        folded(cell) if isinstance(cell, float) else str(tidy(cell))
        for cell in grid.cells.iloc[position]
    ]
    named = np.array([name != "" for name in header])
    body = grid.cells.iloc[position + 1 :]
    filled: Any = np.column_stack(
        [_marked(values, lambda cell: cell != "") for _, values in body.items()]
    )
    spilt = filled[:, np.flatnonzero(named)[-1] + 1 :].any(axis=1)
    if grid.sep and spilt.any():
        raise PDLGDError(
            f"{grid.name} has more cells than column names in {rows_of(body, spilt, show=False)}. "
            f"Quote any value that holds {grid.sep!r}."
        )
    body, filled = (
        body.loc[:, named].set_axis([name for name in header if name], axis=1),
        filled[:, named],
    )
    keep = filled.any(axis=1)
    repeats = _marked(body.iloc[:, 0], lambda cell: cell == body.columns[0])
    keep[repeats] = [list(map(tidy, row)) != list(body.columns) for row in body[repeats].to_numpy()]
    closing = np.zeros(len(body), dtype=bool)
    for place in np.flatnonzero(keep)[:0:-1]:
        first = tidy(body.iloc[place, int(filled[place].argmax())])
        is_note = (
            filled[place].sum() == 1 and filled[place, 0] and named.sum() > 2 and " " in str(first)
        )
        if not (is_note or _TOTAL.fullmatch(folded(first))):
            break
        closing[place] = True
    if closing.any():
        warn(
            f"{grid.name}: left out a closing total or note in {rows_of(body.iloc[:, 0], closing)}."
        )
    return body[keep & ~closing]


def _marked(values: pd.Series, test: Any) -> Any:
    codes, distinct = pd.factorize(values)
    marks = [test(cell.strip() if isinstance(cell, str) else cell) for cell in distinct]
    return np.array([*marks, False])[codes]
