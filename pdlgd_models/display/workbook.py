"""Tables as an Excel workbook."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from os import PathLike
from typing import Any, Protocol

import pandas as pd

from .._errors import PDLGDError
from .._files import check_ending, replacing
from .._progress import stage
from .cells import Shown, is_number, label, number

_SHEET_ROWS = 2**20


class Tabular(Protocol):
    """Anything that can fill a worksheet."""

    @property
    def title(self) -> str: ...

    def _sheet_rows(self) -> Iterable[tuple[list[Any], bool]]:
        """Yield each row's cells, and whether it is a heading."""


def check_fits_sheet(frame: pd.DataFrame) -> None:
    if len(frame) >= _SHEET_ROWS:
        raise PDLGDError(f"{len(frame):,} rows do not fit in a worksheet. Write .csv or .parquet.")


@dataclass(frozen=True)
class Sheet:
    """A table too long to print, for a workbook. Its index is left out."""

    title: str
    frame: pd.DataFrame

    def __post_init__(self) -> None:
        check_fits_sheet(self.frame)

    def _sheet_rows(self) -> Iterable[tuple[list[Any], bool]]:
        yield list(map(label, self.frame.columns)), True
        yield from ((list(row), False) for row in self.frame.itertuples(index=False, name=None))


@stage("Writing the workbook")
def write_workbook(path: str | PathLike[str], summaries: Sequence[Tabular]) -> None:
    """Write a worksheet for each summary. Text is written as strings, so none becomes a formula."""
    from xlsxwriter import Workbook

    check_ending(path, "excel")
    with replacing(path) as temporary, Workbook(temporary, {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True})
        style_of = cache(lambda form: book.add_format({"num_format": form}))
        for position, summary in enumerate(summaries, start=1):
            name = re.sub(r"[^\w ,.-]", "", summary.title)
            sheet = book.add_worksheet(f"{position} {name}"[:31].strip())
            sheet.set_column(0, 0, 38)
            sheet.set_column(1, 30, 15)
            for row, (cells, heading) in enumerate(summary._sheet_rows()):
                for place, cell in enumerate(cells):
                    if is_number(cell):
                        style = style_of(_excel_form(cell)) if isinstance(cell, Shown) else None
                        sheet.write_number(row, place, float(cell), style)
                    elif text := number(cell):
                        sheet.write_string(row, place, text, bold if heading else None)


def _excel_form(cell: Shown) -> str:
    """Translate a number's Python format, such as ',.2f' or '.1%', into Excel's."""
    before, after = (f'"{text}"' if text else "" for text in cell.around)
    if not (parts := re.fullmatch(r"\+?(,?)\.(\d+)([f%])", cell.form)):
        return f"{before}General{after}"
    grouped, decimals, kind = parts.groups()
    thousands = "#,##" if grouped else ""
    return f"{before}{thousands}{0:.{decimals}f}{kind.strip('f')}{after}"
