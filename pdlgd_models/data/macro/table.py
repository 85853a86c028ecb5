"""The user's table of macro variables: checking it, and finding its periods."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ..._errors import PDLGDError, listing, message_of
from ..._notes import option
from ..columns import NoColumn, check_frame, column, has_column

MACRO = option("macro")
_DATE_NAMES = ("period", "date", "observation_date", "time period", "month", "quarter", "year")


@contextmanager
def sought_in(macro: Any) -> Iterator[None]:
    """Add to any error about a missing column that the `macro` table, if given, lacks it too."""
    try:
        yield
    except NoColumn as error:
        if macro is None:
            raise
        names = listing(macro_table(macro).columns, 20)
        raise PDLGDError(
            message_of(error) + " Nor is it in " + MACRO + f", which has: {names}."
        ) from None


def macro_table(macro: Any, source: str = MACRO) -> pd.DataFrame:
    """Return the macro variables as a DataFrame that has rows. Errors call it `source`."""
    given = macro.to_frame() if isinstance(macro, pd.Series) else macro
    table = check_frame(given, "macro" if source == MACRO else source)
    if table.empty:
        raise PDLGDError(source + " has no rows.")
    return table


def periods_of(table: pd.DataFrame, time: Hashable, source: str = MACRO) -> pd.Series:
    """Return the table's periods: its column `time`, or its index, or its one column of dates."""
    if has_column(table, time):
        return column(table, time)
    index = table.index
    if not isinstance(index, pd.MultiIndex) and index.name != "row":
        numbered = pd.api.types.is_integer_dtype(index) and index.name is None
        if not numbered or index.min() >= 1800:
            return index.to_series(name=index.name or "period")
    named = [name for name in _DATE_NAMES if has_column(table, name)]
    dates = [name for name, values in table.items() if values.dtype.kind == "M"]
    if found := (named[:1] if len(named) == 1 or named[:1] == ["date"] else dates[:1]):
        return column(table, found[0])
    raise PDLGDError(source + f" needs its periods in a column named {time!r}, or as its index.")
