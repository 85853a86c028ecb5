"""Tables by period, as central banks publish their scenarios: with sections and footnotes."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from .._errors import PDLGDError, concerning, warn
from ..data.checks import macro_findings
from ..data.columns import require
from ..data.description import MacroTable
from ..data.macro.period_column import columns_behind, periods_of, rival_of
from ..data.macro.stacked import scenario_column
from ..data.macro.table import require_single_rows
from ..data.periods.calendar import Calendar
from ..data.periods.numeric_labels import dated
from ..data.periods.reading import Periods, read_periods
from .cells import CellReader, check_clean
from .grids import Grid
from .header import NoHeader, under_header
from .reader import Dialect, SheetChoice, opened, read_columns
from .sections import from_its_header, sections_of
from .wide import upright

_HISTORY = r"(?i)histor|actual|outturn|observed|\bpast\b"
_TABLE = "the table"
_NOT_AVAILABLE = [":", ".."]  # as Eurostat and the OECD write it
_ATTRS = ("scenario", "scenario_start", "left_out")


def read_scenario(
    path: str | PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read any table by period: a scenario, several of them, or a macro history.

    The periods may run down a column, with or without a name, or along a row. Rows that head a
    section, and footnotes, are no data.

    Parameters
    ----------
    path : path
        A file in any format that `read_table` reads.
    sheet, encoding, sep, decimal, dayfirst
        As in `read_table`.

    Returns
    -------
    DataFrame
        With the file's own headers and a PeriodIndex, or a plain index if the periods are counted
        or fiscal. Several scenarios come with their names in the column `scenario`. For a single
        one, ``attrs["scenario"]`` is its name, and ``attrs["scenario_start"]`` its first period if
        history comes before it. ``attrs["left_out"]`` lists the rows that were no data.

    Examples
    --------
    >>> import pathlib
    >>> lines = [",jobless", "History,", "Q4 2024,4.3", "Stress,", "Q1 2025,5.1"]
    >>> _ = pathlib.Path("stress.csv").write_text("\\n".join(lines))
    >>> pm.read_scenario("stress.csv")["jobless"].to_dict()
    {Period('2024Q4', 'Q-DEC'): 4.3, Period('2025Q1', 'Q-DEC'): 5.1}
    """
    file = Path(path).expanduser()
    table = read_by_period(file, Dialect(encoding, sep, decimal, dayfirst), SheetChoice(sheet))
    with concerning(file.name):
        when = periods_of(table, None, _TABLE)
        periods = read_periods([when])
        codes, calendar = periods.codes[0], periods.calendar
        require(codes >= 0, when, "is empty", "Give each row its period.")
        names = scenario_column(table)
        several = names is not None and pd.Index(codes).has_duplicates
        if not several:
            require_single_rows(table, when, codes, _TABLE)
        labelling = [*columns_behind(when), None if names is None else names.name]
        values = table.loc[:, ~table.columns.isin(labelling)]
        for _, cells in values.items():
            check_clean(cells, remedy="Correct the cell, or leave it empty.")
    # The choice of column cannot be checked later, when only the periods are left.
    rival = rival_of(table, None, _TABLE, calendar.months) if calendar.months else None
    no_values = pd.DataFrame(index=calendar.labels)
    for note in macro_findings(MacroTable(file.name, str(when.name), calendar, no_values, rival)):
        warn(note)

    frame = values.set_axis(_period_index(calendar)[codes].rename("period"))
    if names is not None and several:
        frame.insert(0, "scenario", names.to_numpy())
    elif calendar.ordered:
        frame = frame.iloc[np.argsort(codes)]
    frame.attrs = {name: table.attrs[name] for name in _ATTRS if name in table.attrs}
    return frame


def read_by_period(
    file: Path, dialect: Dialect, sheet: SheetChoice, time: str | None = None
) -> pd.DataFrame:
    """Read a table by period as `read_table` would, but without its headings and footnotes.

    Its periods stay in their column, which may be called `time`. Its `attrs` are those of
    `read_scenario`.
    """
    _, found = opened(file, None, dialect, sheet)
    with concerning(file.name):
        if isinstance(found, Grid):
            sep = found.sep
            table, headings, left_out = sections_of(_under_header(found), time)
        else:
            sep, table, headings, left_out = None, found, pd.Series(None, found.index, object), []
        if table.empty:
            raise PDLGDError("It has no rows of data.")
        table = table.mask(table.isin(_NOT_AVAILABLE), "") if isinstance(found, Grid) else table
        reader = CellReader(table, sep, dialect.decimal, dialect.dayfirst)
        frame = read_columns(table, table.columns, reader, labels=())
        periods = read_periods([periods_of(frame, time, _TABLE)])
    frame.attrs |= {"scenario": file.stem, "left_out": left_out}
    codes, names = periods.codes[0], scenario_column(frame)
    if pd.Index(codes[codes >= 0]).has_duplicates:
        if names is None and headings.nunique() > 1:
            frame.insert(0, "scenario", headings)
        return frame
    if names is not None and names.notna().any():
        frame.attrs["scenario"] = str(names.iloc[codes.argmax()])
    if start := _own_start(headings if names is None else names, periods):
        frame.attrs["scenario_start"] = start
    return frame


def _under_header(grid: Grid) -> pd.DataFrame:
    try:
        return under_header(from_its_header(upright(grid)), None, None, totals=True)
    except NoHeader:
        raise PDLGDError("No row names the columns. Add one that names them all.") from None


def _own_start(sections: pd.Series, periods: Periods) -> str | None:
    """Return a scenario's first period, if a section of history comes before it."""
    codes = periods.codes[0]
    past = sections.astype(str).str.contains(_HISTORY).to_numpy(bool)
    if not periods.calendar.months or not past.any() or not (own := ~past & (codes >= 0)).any():
        return None
    return str(_period_index(periods.calendar)[codes[own].min()])


def _period_index(calendar: Calendar) -> pd.Index:
    """Return the calendar's labels as pandas' periods, if they are dates."""
    when = dated(calendar.labels.tolist(), calendar.reading, counts=True)
    if when is None or not when.sure or when.rival is not None:
        return calendar.labels
    if not calendar.months:
        return pd.DatetimeIndex(when.days).to_period("D")
    first_months = calendar.ticks * calendar.months - 1970 * 12
    first_days = pd.DatetimeIndex(first_months.astype("M8[M]").astype("M8[D]"))
    return first_days.to_period({12: "Y", 6: "Q", 3: "Q"}.get(calendar.months, "M"))
