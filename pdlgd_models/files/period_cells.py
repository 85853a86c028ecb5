"""Telling a raw cell that names a period from a heading, a footnote or a value."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

from .._errors import attempt
from ..data.periods.dates import looks_like_date
from ..data.periods.numeric_labels import dated
from ..data.periods.text_labels import labels_of
from .cells import number_in, tidy

LEADING = 4  # the columns among which periods are looked for
# A mark for a forecast or a footnote, as in 2025 (p), 2025Q1* or 2025f.
_MARK = re.compile(
    r"(?i)(?<=\d)\s*(\(\w{1,11}\)|\[\w{1,3}\]|[*\u2020\u00b9\u00b2\u00b3]+|[aefp]|proj\.?|est\.?)$"
)
_YEAR = re.compile(r"(19|20)\d\d(\.0)?")


def unmarked(cell: Any) -> Any:
    """Return a cell without the mark that may follow a period's label."""
    return _MARK.sub("", tidy(cell)) if isinstance(cell, str) else cell


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(number_in(cell, mark) is not None for mark in ".,")
    return isinstance(cell, int | float)


def months_in(cell: Any) -> int:
    """Return the months in the period that a cell names, 0 for a day, and -1 if it names none.

    Of numbers only a year counts, since one cell cannot show that any other is a period.
    """
    cell = unmarked(cell)
    if isinstance(cell, datetime.date) or looks_like_date(str(cell)):
        return 0
    if is_number(cell):
        return 12 if _YEAR.fullmatch(str(cell)) else -1
    labels = attempt(labels_of, [cell], "")
    when = None if isinstance(labels, str) or labels[0] is None else dated(labels)
    return -1 if when is None else when.months


def count_periods(cells: Iterable[Any]) -> int:
    """Count the cells that name periods. Years must run one by one, as prices near 2000 do not."""
    named = [unmarked(cell) for cell in cells if months_in(cell) >= 0]
    years = {float(cell) for cell in named if is_number(cell)}
    strays = {year for year in years if not {year - 1, year + 1} & years}
    return sum(not (is_number(cell) and float(cell) in strays) for cell in named)
