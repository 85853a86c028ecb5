"""A text file or workbook as grids of raw cells, indexed by row number."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from .._errors import PDLGDError, warn
from .._notes import option
from .archives import ZIP_MARK
from .workbooks import Extras, extras_of

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",")  # commas last: they also occur inside numbers
_WORKBOOK_MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Grid:
    """The raw cells of a text file or of one worksheet, with '' for an empty cell.

    `sep` is the text's separator, and None for a worksheet. `shared` has the positions of the
    columns in which a merged cell's number was copied to several rows.
    """

    name: str
    cells: pd.DataFrame
    sep: str | None
    shared: tuple[int, ...] = ()


def read_grids(
    raw: bytes, name: str, encoding: str | None = None, sep: str | None = None
) -> list[Grid]:
    """Return a grid for each worksheet that has cells, or the one grid of a text file."""
    if not raw.startswith(_WORKBOOK_MARKS):
        return [_text_grid(_decoded(raw, name, encoding), name, sep)]
    try:
        sheets = pd.read_excel(
            io.BytesIO(raw),
            sheet_name=None,
            header=None,
            dtype=object,
            na_filter=False,
            engine="calamine",
        )
        extras = extras_of(raw)
    except Exception as error:  # the engines have many kinds, for a damaged or locked file
        raise PDLGDError(
            f"{name} cannot be read as a workbook ({error}). Save it again, with no password."
        ) from None
    grids = [
        _sheet_grid(sheet, cells, extras.get(sheet, Extras()))
        for sheet, cells in sheets.items()
        if cells.size
    ]
    if not grids:
        raise PDLGDError(f"{name} is empty.")
    return grids


def _sheet_grid(name: str, values: pd.DataFrame, extras: Extras) -> Grid:
    """Return a sheet's grid, with its errors in place and merged cells copied down their rows."""
    shape = np.max([values.shape, *(np.add(cell, 1) for cell in extras.faults)], axis=0)
    cells = np.full(shape, "", dtype=object)
    cells[: len(values), : values.shape[1]] = values.fillna("#N/A").to_numpy()
    for cell, fault in extras.faults.items():
        cells[cell] = fault
    tall = [
        (first, last[0])
        for first, last in extras.merged
        if last[0] > first[0] and all(first < shape)
    ]
    shared = set()
    for (top, place), bottom in tall:
        cells[top : bottom + 1, place] = cells[top, place]
        shared |= {place} if isinstance(cells[top, place], int | float) else set()
    # A merged number in the leading columns heads its rows. Elsewhere it may be an amount.
    merged = {place for (_, place), _ in tall}
    used = (cells != "").any(axis=0)
    leading = next((n for n in range(shape[1]) if used[n] and n not in merged), 0)
    frame = pd.DataFrame(cells, pd.RangeIndex(1, len(cells) + 1), dtype=object)
    return Grid(name, frame, None, tuple(place for place in sorted(shared) if place > leading))


def _decoded(raw: bytes, name: str, encoding: str | None) -> str:
    """Return a file's text with plain line ends. A byte-order mark overrules `encoding`."""
    marked = next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    start = raw[:400]
    if not (marked or encoding) and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except LookupError:
        raise PDLGDError(f"There is no encoding {encoding!r}.") from None
    except UnicodeError:
        if marked or encoding:
            raise PDLGDError(f"{name} is not valid {marked or encoding} text.") from None
        text = raw.decode("cp1252", errors="backslashreplace")
        warn_of_code_page(name)
    text = text.rstrip("\x1a\x00").replace("\ufeff", "")
    if "\x00" in text:
        raise PDLGDError(
            f"{name} holds NUL bytes: it is damaged, or is not CSV, Excel, Parquet, Stata or SAS "
            "data."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def warn_of_code_page(name: str) -> None:
    warn(
        f"{name} is not UTF-8 and was read as Windows-1252. If labels look wrong, give "
        + option("encoding")
        + "."
    )


def _widths(lines: list[str], sep: str) -> list[int]:
    try:
        return [len(row) for row in csv.reader(lines, delimiter=sep, skipinitialspace=True) if row]
    except csv.Error:
        return [1]


def _separator(lines: list[str]) -> str:
    """Return the separator that splits most of the lines into the same number of cells."""
    for least in (0.9, 0.5):
        for sep in _SEPARATORS:
            widths = _widths(lines, sep) or [1]
            width, count = Counter(widths).most_common(1)[0]
            if width > 1 and count >= least * len(widths):
                return sep
    return max(reversed(_SEPARATORS), key=lambda sep: sum(line.count(sep) for line in lines))


def _text_grid(text: str, name: str, sep: str | None) -> Grid:
    if hint := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        sep, text = sep or hint[1], "\n" + text[hint.end() :]
    lines = list(islice(io.StringIO(text[:1_000_000]), 300))
    sep = _separator(lines) if sep is None else sep.replace("\\t", "\t")
    if len(sep) != 1:
        raise PDLGDError(f"sep must be one character, not {sep!r}.")
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=sep,
            header=None,
            names=range(max(_widths(lines, sep), default=1) + 1),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        cause = str(error).split("C error: ")[-1].strip()
        raise PDLGDError(
            f"{name} cannot be read: {cause}. Look for a stray quote or {sep!r} there."
        ) from None
    if len(cells) < text.count("\n") + (not text.endswith("\n")):
        _check_quotes(text.split("\n"), cells, sep, name)
    return Grid(name, cells.set_axis(pd.RangeIndex(1, len(cells) + 1)), sep)


def _check_quotes(lines: list[str], cells: pd.DataFrame, sep: str, name: str) -> None:
    """Raise if a stray quote has swallowed rows of the table.

    A quoted cell may span several lines, but not lines that each look like a row.
    """
    breaks = np.zeros(len(cells), dtype=int)
    for _, values in cells.items():
        breaks += values.fillna("").str.count("\n").to_numpy(int)
    starts = np.arange(len(cells)) + np.cumsum(breaks) - breaks
    whole = _widths([lines[start] for start in starts[breaks == 0][:300]], sep) or [1]
    width = Counter(whole).most_common(1)[0][0]
    for start, count in zip(starts[breaks > 0], breaks[breaks > 0], strict=True):
        spanned = lines[start : start + count + 1]
        bare = [line.replace('"', "") if line.count('"') % 2 else line for line in spanned]
        if width > 1 and np.mean(np.equal(_widths(bare, sep) or [0], width)) > 2 / 3:
            raise PDLGDError(
                f"{name} has a stray quote in line {start + 1:,}, which would swallow the rows "
                f"down to line {start + count + 1:,}. Remove it, or double it inside a quoted "
                "value."
            )
