"""The series in one file from the Board's Data Download Program or from FRED."""

import codecs
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from .._errors import PDLGDError, concerning
from ..data.columns import folded, numbers, require
from ..data.periods.reading import quarters_of
from ..files.archives import unpacked
from ..files.cells import CellReader, tidy
from ..files.grids import Grid, read_grids
from ..files.reader import Dialect
from .fed_series import SeriesId, identify

_DATE_HEADERS = {"time period", "date", "observation_date", "observation date"}
_NO_VALUE = ("nd", "nc", "-9999")  # no data, not calculable, and the XML's code for either
_IS_RATE = {"percentage": True, "percent": True, "currency": False}


class NotFedFile(PDLGDError):
    """Raised for a file that holds none of the Federal Reserve's series."""


class Column(NamedTuple):
    """One series, whose `values` are fractions or dollars. An unknown one has no key or values."""

    name: str
    key: SeriesId | None
    values: pd.Series


def series_in(raw: bytes, name: str, dialect: Dialect) -> list[Column]:
    """Return every series in a file's bytes. The file may be a zip archive of several."""
    grids = []
    for member, content in unpacked(raw, name).items():
        is_xml = member.lower().endswith(".xml") or content.lstrip(codecs.BOM_UTF8).startswith(
            b"<?xml"
        )
        grids += (
            _release_grids(content, member)
            if is_xml
            else read_grids(content, member, dialect.encoding)
        )
    with concerning(name):
        found = [column for grid in grids for column in _columns(grid, dialect)]
    if not found:
        raise NotFedFile(
            f"{name} is not a Federal Reserve file: no row of series names holds 'Time Period', "
            "'DATE' or 'observation_date' with data below it."
        )
    return found


def _columns(grid: Grid, dialect: Dialect) -> Iterator[Column]:
    """Yield the series in a grid: the columns beside the first cell that heads dates."""
    cells = grid.cells.map(tidy)
    is_date = cells.head(200).map(lambda cell: folded(cell) in _DATE_HEADERS).to_numpy()
    if not is_date.any():
        return
    row, first = np.argwhere(is_date)[0]
    header, body = cells.iloc[row], cells.iloc[row + 1 :]
    body = body[(body.drop(columns=first) != "").any(axis=1) & (body != header).any(axis=1)]
    if body.empty:
        return
    dates = body[first].rename(header[first])
    if grid.sep:
        fits = (body.loc[:, header == ""] == "").all(axis=1).to_numpy()
        require(fits, dates, "has more cells than series names", "Look for a stray separator.")
    labels = [folded(label).rstrip(": ") for label in cells[first].iloc[:row]]
    reader = CellReader(body, grid.sep, dialect.decimal, dialect.dayfirst)
    periods = cache(lambda: _periods(reader.read(dates)))  # lazily: a foreign series may be monthly
    for place in header.index[header != ""].drop(first):
        about = dict(zip(labels, cells[place].iloc[:row], strict=True))
        yield _column(body[place].rename(str(header[place])), periods, about, reader)


def _column(
    cells: pd.Series,
    periods: Callable[[], pd.PeriodIndex],
    about: dict[str, Any],
    reader: CellReader,
) -> Column:
    """Read one series. `about` holds what the rows above the header say of it, such as its unit."""
    key = identify(cells.name, str(about.get("series description", "")))
    is_rate = _IS_RATE.get(folded(about["unit"])) if "unit" in about else key and key.is_rate
    if key is None or is_rate is None:
        return Column(cells.name, None, pd.Series(dtype=float))
    index = periods()
    # The header says percent, so a % sign in a cell must not divide it a second time.
    cells = cells.map(lambda cell: cell.removesuffix("%") if isinstance(cell, str) else cell)
    cells = cells.mask(cells.map(folded).isin(_NO_VALUE), "")
    multiplier = pd.Series([about.get("multiplier", 1)], name="Multiplier", dtype=object)
    values = numbers(reader.read(cells)) * numbers(reader.read(multiplier))
    if is_rate:
        require(~(np.abs(values) > 100), cells, "is no percentage", "Check the file.")
        values = values / 100
    series = pd.Series(values, index=index).sort_index()
    return Column(cells.name, replace(key, is_rate=bool(is_rate)), series)


def _periods(dates: pd.Series) -> pd.PeriodIndex:
    """Return the dates as quarters, or as years if all fall in the same quarter of their year."""
    in_years = pd.api.types.is_integer_dtype(dates.dtype) and dates.between(1900, 2200).all()
    remedy = "These series are quarterly or annual; check whether day and month are swapped."
    periods = quarters_of(dates.astype(str) + "Q1" if in_years else dates, remedy)
    annual = in_years or (periods.quarter.nunique() == 1 and len(periods) > 1)
    return periods.asfreq("Y") if annual else periods


def _release_grids(raw: bytes, name: str) -> list[Grid]:
    """Lay out the Board's XML file of a whole release as its CSV files are laid out.

    The file of code lists that comes with the data gives no grid.
    """
    try:
        root = ElementTree.fromstring(raw)
    except ElementTree.ParseError as error:
        raise PDLGDError(f"{name} is cut short or damaged ({error}).") from None
    columns: dict[int, pd.Series] = {}
    for series in root.iterfind(".//{*}Series[@SERIES_NAME]"):
        about = {
            "Series Description": " ".join("".join(series.itertext()).split()),
            "Unit": series.get("UNIT", ""),
            "Multiplier": series.get("UNIT_MULT", "1"),
            "Time Period": series.attrib["SERIES_NAME"],
        }
        values = {
            one.get("TIME_PERIOD", ""): one.get("OBS_VALUE", "")
            for one in series.iterfind("{*}Obs")
            if one.get("OBS_STATUS") not in ("ND", "NC", "NA")
        }
        columns[len(columns) + 1] = pd.Series(about | values, dtype=object)
    if not columns:
        return []
    table = pd.concat(columns, axis=1, sort=False)
    cells = np.column_stack([table.index.to_numpy(object), table.to_numpy(object, na_value="")])
    return [Grid(name, pd.DataFrame(cells, dtype=object), None)]
