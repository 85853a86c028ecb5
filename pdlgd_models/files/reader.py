"""The one reader behind every command."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from .._errors import PDLGDError, check_choice, concerning, listing, suggestion
from .._notes import option
from ..data.columns import column, folded, match_name
from .archives import file_bytes, unpacked
from .cells import CellReader, check_clean
from .grids import Grid, read_grids
from .header import matches, top_rows, under_header
from .totals import without_totals
from .typed import typed_table


@dataclass(frozen=True)
class Dialect:
    """What a file does not always say about itself. None leaves it to be found out or asked."""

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
    names: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, Stata or SAS data as people save them.

    Titles, blank rows, separators, decimal commas, percent signs and Yes/No flags are found and
    read. What is truly ambiguous raises an error that names the option that settles it.

    Parameters
    ----------
    path : path
        The file. It may be zipped.
    columns : list of str, optional
        Read only these, so that a fault in another column does not matter.
    sheet : str, optional
        The worksheet, or the file in a zip archive. It is needed when several could be meant.
    text : list of str
        Columns to keep as labels, as they are written.
    encoding, sep : str, optional
        The text's code page, and the character between its cells.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether 01/04/2009 is in April.
    names : list of str, optional
        The columns' names, for a file with no header row.

    Returns
    -------
    DataFrame
        Indexed by row number in the file, so that later errors point to the right place.
    """
    dialect = Dialect(encoding, sep, decimal, dayfirst)
    frame = read_wanted(path, columns, dialect, sheet, text, names=names)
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
    names: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a file as `read_table` does, but leave a bad cell to fail only when its row is used.

    The `wanted` columns must be there, and the `optional` ones are read if they are.
    """
    file = Path(path).expanduser()
    labels = {folded(name) for name in ([text] if isinstance(text, str) else text)}
    contents = unpacked(file_bytes(file), file.name)
    source = file.name
    if len(contents) > 1:
        source, sheet = _chosen_name(list(contents), file.name, sheet, "file"), None
    elif source not in contents:
        source = next(iter(contents))
    table = typed_table(contents[source], source, dialect.encoding, labels)
    sep = None
    if table is None:
        grids = read_grids(contents[source], source, dialect.encoding, dialect.sep)
        grid = _chosen(grids, source, sheet, wanted)
        table, sep = under_header(grid, wanted, names), grid.sep
    elif names is not None:
        raise PDLGDError(
            f"{source} names its own columns, so " + option("names") + " does not apply."
        )
    else:
        table = without_totals(table, source)
    if table.empty:
        raise PDLGDError(f"{file.name} has no rows of data.")
    chosen = list(table.columns if wanted is None else wanted)
    chosen += [name for name in optional if match_name(name, table.columns) is not None]
    reader = CellReader(table, sep, dialect.decimal, dialect.dayfirst)
    read = {}
    with concerning(file.name):
        for name in dict.fromkeys(chosen):
            values = column(table, name).rename(name)
            is_text = values.dtype == object or pd.api.types.is_string_dtype(values.dtype)
            if is_text and not isinstance(values.dtype, pd.CategoricalDtype):
                values = reader.read(values, as_text=folded(name) in labels)
            read[name] = values.astype(int) if values.dtype == bool else values
    return pd.DataFrame(read, index=table.index).rename_axis("row")


def _chosen_name(names: list[str], holder: str, sheet: str | None, noun: str) -> str:
    """Return the one of `names` that `sheet` picks. They are the sheets or files in `holder`."""
    if sheet is None:
        raise PDLGDError(
            f"{holder} has the {noun}s {listing(names, 10)}. Choose one with "
            + option("sheet")
            + "."
        )
    if (found := match_name(sheet, names)) is None:
        raise PDLGDError(f"{holder} has no {noun} {sheet!r}. {suggestion(sheet, names)}")
    return str(found)


def _chosen(
    grids: list[Grid], name: str, sheet: str | None, wanted: Collection[str] | None
) -> Grid:
    """Return the grid that `sheet` names, or else the one with most of the `wanted` columns."""
    if sheet is None or grids[0].sep is not None:
        scores = [max(matches(row, wanted) for row in top_rows(grid)) for grid in grids]
        grids = [grid for grid, score in zip(grids, scores, strict=True) if score == max(scores)]
        if len(grids) == 1:
            return grids[0]
    names = [grid.name for grid in grids]
    return grids[names.index(_chosen_name(names, name, sheet, "sheet"))]
