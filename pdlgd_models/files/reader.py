"""The one reader behind every command."""

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .._errors import PDLGDError, check_choice, concerning, listing, suggestion
from .._notes import option
from .._progress import stage
from ..data.columns import column, folded, has_column, is_unnamed, match_name
from ..data.periods.dates import WRITTEN_DATES, looks_like_date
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


class SheetChoice(NamedTuple):
    """The worksheet or the file in an archive that was chosen, and the option that chooses it."""

    name: str | None
    option: str | None = "sheet"


@stage("Reading")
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
        Indexed by row number in the file, so that later errors point to the right place. A column
        with no name is called by its place, as 'column 1'.
    """
    dialect = Dialect(encoding, sep, decimal, dayfirst)
    frame = read_wanted(path, columns, dialect, SheetChoice(sheet), text, names=names)
    for name, values in frame.items():
        if columns is not None or not is_unnamed(name):
            check_clean(values)
    return frame


@stage("Reading")
def read_wanted(
    path: str | PathLike[str],
    wanted: Collection[str] | None,
    dialect: Dialect,
    sheet: SheetChoice,
    text: Collection[str] = (),
    optional: Collection[str] = (),
    names: Sequence[str] | None = None,
    unread: Callable[[Hashable], bool] | None = None,
) -> pd.DataFrame:
    """Read a file as `read_table` does, but leave a bad cell to fail only when its row is used.

    The `wanted` columns must be there, and the `optional` ones are read if they are. Any other
    whose name passes `unread` comes with its cells as they are, so that no fault in it matters.
    """
    file = Path(path).expanduser()
    labels = {folded(name) for name in ([text] if isinstance(text, str) else text)}
    source, found = opened(file, wanted, dialect, sheet, labels)
    sep = None
    if isinstance(found, Grid):
        table, sep = under_header(found, wanted, names), found.sep
    elif names is not None:
        raise PDLGDError(
            f"{source} names its own columns, so " + option("names") + " does not apply."
        )
    else:
        table = without_totals(found, source)
    if table.empty:
        raise PDLGDError(f"{file.name} has no rows of data.")
    chosen = list(table.columns if wanted is None else wanted)
    chosen += [name for name in optional if match_name(name, table.columns) is not None]
    with concerning(file.name):
        frame = read_columns(
            table, chosen, CellReader(table, sep, dialect.decimal, dialect.dayfirst), labels
        )
    for name, values in table.items():
        if unread and unread(name) and not has_column(frame, name):
            frame[name] = values.mask(values == "") if values.dtype == object else values
    return frame


def opened(
    file: Path,
    wanted: Collection[str] | None,
    dialect: Dialect,
    sheet: SheetChoice,
    labels: Collection[str] = (),
) -> tuple[str, Grid | pd.DataFrame]:
    """Return the name of the file that holds the data, and its grid or its typed table."""
    contents = unpacked(file_bytes(file), file.name)
    source = next(iter(contents))
    if len(contents) > 1:
        # The option has chosen the file, and cannot also choose among that file's sheets.
        source, sheet = (
            _chosen_name(list(contents), file.name, sheet, "file"),
            SheetChoice(None, None),
        )
    table = typed_table(contents[source], source, dialect.encoding, labels)
    if table is not None:
        return source, table
    grids = read_grids(contents[source], source, dialect.encoding, dialect.sep)
    return source, _chosen(grids, source, sheet, wanted)


def read_columns(
    table: pd.DataFrame, names: Iterable[str], reader: CellReader, labels: Collection[str]
) -> pd.DataFrame:
    """Read these columns of raw cells. Those whose folded names are in `labels` stay text."""
    read, written = {}, {}
    for name in dict.fromkeys(names):
        values = cells = column(table, name).rename(name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            is_text = all(looks_like_date(str(level)) for level in values.dtype.categories[:20])
        else:
            is_text = values.dtype == object or pd.api.types.is_string_dtype(values.dtype)
        if is_text:
            values = reader.read(values, as_text=folded(name) in labels)
        if is_text and values.dtype.kind == "M" and values.notna().any():
            last = values.argmax()
            if isinstance(cells.iloc[last], str) and cells.iloc[last] != str(
                values.iloc[last].date()
            ):
                written[name] = [cells.iloc[last], str(values.iloc[last].date())]
        read[name] = values.astype(int) if values.dtype == bool else values
    frame = pd.DataFrame(read, index=table.index).rename_axis("row")
    frame.attrs = {WRITTEN_DATES: written} if written else {}
    return frame


def _chosen_name(names: list[str], holder: str, sheet: SheetChoice, noun: str) -> str:
    """Return the one of `names` that `sheet` picks. They are the sheets or files in `holder`."""
    if sheet.name is None:
        remedy = (
            "Save the one that is meant as a file of its own."
            if sheet.option is None
            else "Choose one with " + option(sheet.option) + "."
        )
        raise PDLGDError(f"{holder} has the {noun}s {listing(names, 10)}. " + remedy)
    if (found := match_name(sheet.name, names)) is None:
        raise PDLGDError(f"{holder} has no {noun} {sheet.name!r}. {suggestion(sheet.name, names)}")
    return str(found)


def _chosen(
    grids: list[Grid], name: str, sheet: SheetChoice, wanted: Collection[str] | None
) -> Grid:
    """Return the grid that `sheet` names, or else the one with most of the `wanted` columns."""
    if sheet.name is None or grids[0].sep is not None:
        scores = [max(matches(row, wanted) for row in top_rows(grid)) for grid in grids]
        grids = [grid for grid, score in zip(grids, scores, strict=True) if score == max(scores)]
        if len(grids) == 1:
            return grids[0]
    names = [grid.name for grid in grids]
    return grids[names.index(_chosen_name(names, name, sheet, "sheet"))]
