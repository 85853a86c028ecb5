"""The user's table of macro variables: checking it, and finding its periods."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ..._errors import PDLGDError, listing
from ..columns import NoColumn, check_frame, column, has_column

_DATE_NAMES = ("period", "date", "observation_date", "time period", "month", "quarter", "year")


@contextmanager
def sought_in(macro: Any) -> Iterator[None]:
    """Add to the error for a missing column that this table, if there is one, lacks it too."""
    try:
        yield
    except NoColumn as error:
        if macro is None:
            raise
        names = listing(macro_table(macro).columns, 20)
        raise PDLGDError(f"{error} Nor is it in macro=, which has: {names}.") from None


def macro_table(macro: Any) -> pd.DataFrame:
    table = check_frame(macro.to_frame() if isinstance(macro, pd.Series) else macro, "macro")
    if table.empty:
        raise PDLGDError("macro= has no rows.")
    return table


def periods_of(table: pd.DataFrame, time: Hashable) -> pd.Series:
    """The column named like the data's, or else the index, or else the one column of dates."""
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
    raise PDLGDError(f"macro= needs its periods in a column named {time!r}, or as its index.")
