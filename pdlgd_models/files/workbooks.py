"""What a worksheet holds that its values do not show: errors, empty formulas and merged cells."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from .archives import ZIP_MARK

NO_VALUE = "#FORMULA WITH NO STORED VALUE"
_SPECIAL = re.compile(rb"""t=["']e["']|<(\w+:)?f[ >/]""")
_MERGED = re.compile(rb"""mergeCell\s+ref=["'](\w+):(\w+)""")

Cell = tuple[int, int]  # row and column, from 0


@dataclass
class Extras:
    """One sheet's errors and formulas with no value, by cell, and its merged ranges."""

    faults: dict[Cell, str] = field(default_factory=dict)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)  # first and last cells


def extras_of(raw: bytes) -> dict[str, Extras]:
    """Return the extras of each sheet of an .xlsx or .xls file, by name."""
    return dict(_of_xlsx(raw) if raw.startswith(ZIP_MARK) else _of_xls(raw))


def _of_xls(raw: bytes) -> Iterator[tuple[str, Extras]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())
    for sheet in book.sheets():
        faults = {
            (row, place): xlrd.error_text_from_code.get(sheet.cell_value(row, place), "#VALUE!")
            for row in range(sheet.nrows)
            for place, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }
        merged = [((top, left), (end - 1, stop - 1)) for top, end, left, stop in sheet.merged_cells]
        yield sheet.name, Extras(faults, merged)


def _of_xlsx(raw: bytes) -> Iterator[tuple[str, Extras]]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        never_run = any(part.get("fullCalcOnLoad") in ("1", "true") for part in book)
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            xml = archive.read(posixpath.normpath(posixpath.join("/xl", targets[link]))[1:])
            merged = [(_cell(a.decode()), _cell(b.decode())) for a, b in _MERGED.findall(xml)]
            faults = _faults(xml, never_run) if _SPECIAL.search(xml) else {}
            yield sheet.get("name", ""), Extras(faults, merged)


def _faults(xml: bytes, never_run: bool) -> dict[Cell, str]:
    """Return the errors and the formulas with no value in a sheet's XML.

    `never_run` says that the workbook asks to be recalculated when it is opened.
    """
    faults, stored, row = {}, {}, -1
    for _, line in ElementTree.iterparse(io.BytesIO(xml)):
        if line.tag.rpartition("}")[2] != "row":
            continue
        row, place = int(line.get("r", row + 2)) - 1, -1
        for cell in line.iterfind("{*}c"):
            place = _cell(cell.attrib["r"])[1] if "r" in cell.attrib else place + 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                faults[row, place] = value or "#VALUE!"
            elif cell.find("{*}f") is not None and value:
                stored[row, place] = value
            elif cell.find("{*}f") is not None and cell.get("t") not in ("str", "inlineStr"):
                faults[row, place] = NO_VALUE
        line.clear()
    # A program that cannot compute stores 0 for every formula, and asks Excel to start afresh.
    placeholders = never_run and set(stored.values()) == {"0"}
    return faults | dict.fromkeys(stored if placeholders else (), NO_VALUE)


def _cell(reference: str) -> Cell:
    """Return the row and column, from 0, of a reference such as 'B7'."""
    letters, place = reference.rstrip("0123456789"), 0
    for letter in letters.upper():
        place = 26 * place + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :]) - 1, place - 1
