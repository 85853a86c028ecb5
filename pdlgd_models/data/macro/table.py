"""The user's table of macro variables, checked and put in order of time."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing, message_of
from ..._notes import option
from ...numerics import Array
from ..columns import NoColumn, check_frame, column, numbers, require
from ..description import MacroTable
from ..periods.reading import read_periods
from .period_column import periods_of, rival_of

MACRO = option("macro")
_AS_NUMBERS = (
    "A macro variable must be a number, so code a category of periods as a column of 0 and 1."
)


@contextmanager
def sought_in(macro: Any) -> Iterator[None]:
    """Add to any error about a missing column that the `macro` table, if given, lacks it too."""
    try:
        yield
    except NoColumn as error:
        if macro is None:
            raise
        names = listing(macro_frame(macro).columns, 20)
        raise PDLGDError(
            message_of(error) + " Nor is it in " + MACRO + f", which has: {names}."
        ) from None


def macro_frame(macro: Any, source: str = MACRO) -> pd.DataFrame:
    """Return the macro variables as a DataFrame that has rows. Errors call it `source`."""
    given = macro.to_frame() if isinstance(macro, pd.Series) else macro
    table = check_frame(given, "macro" if source == MACRO else source)
    if table.empty:
        raise PDLGDError(source + " has no rows.")
    if isinstance(table.index, pd.MultiIndex):
        return table.reset_index(allow_duplicates=True)
    return table


def read_macro_table(
    table: pd.DataFrame, variables: Iterable[str], time: str, months: int, source: str = MACRO
) -> MacroTable:
    """Read these variables by the table's own periods.

    `time` and `months` are the model's column of periods and their length, as in its `Calendar`.
    """
    when = periods_of(table, time, source)
    found = read_periods([when])
    period = found.codes[0]
    labels = {str(label): label for label in table.columns}
    values = {
        x: numbers(column(table, labels.get(x, x)), flags=True, for_labels=_AS_NUMBERS)
        for x in variables
    }
    filled = ~np.isnan(list(values.values())).all(axis=0)
    require((period >= 0) | ~filled, when, "is empty in " + source, "Give each row its period.")
    require_single_rows(table, when, period, source)
    by_period = pd.DataFrame(values, index=period).drop(index=-1, errors="ignore").sort_index()
    return MacroTable(
        source=source,
        period_column=str(when.name),
        calendar=found.calendar,
        values=by_period.set_axis(found.labels),
        rival=rival_of(table, time, source, months) if months else None,
    )


def require_single_rows(table: pd.DataFrame, when: pd.Series, period: Array, source: str) -> None:
    """Raise if a period of `when` has several rows, and name any column that tells those apart.

    `period` (N,) is each row's position in the calendar, or -1.
    """
    repeated = pd.Index(period).duplicated() & (period >= 0)
    remedy = "Give each period one row. For several scenarios, add a column 'scenario'."
    if (name := splitting_column(table, when)) is not None:
        labels = listing(table[name].dropna().unique(), 3)
        remedy = (
            f"The column {name!r} tells those rows apart: {labels}. Split the table by it. A "
            "macro history can hold only one path. A projection takes each scenario from a column "
            "'scenario'."
        )
    require(~repeated, when, "repeats a period of " + source, remedy)


def splitting_column(table: pd.DataFrame, when: pd.Series) -> Hashable | None:
    """Return the column of fewest labels within which no period repeats, if periods do repeat."""
    dated = when.notna().to_numpy()
    if not when[dated].duplicated().any():
        return None
    sizes = {}
    for name, values in table.items():
        if values.dtype.kind != "f" and values.map(pd.api.types.is_hashable).all():
            pairs = pd.DataFrame({"label": values.to_numpy(), "period": when.to_numpy()})[dated]
            most = dated.sum() / 2 if values.dtype.kind in "iu" else dated.sum() - 1
            if not pairs.duplicated().any() and values.nunique() <= most:
                sizes[name] = values.nunique()
    return min(sizes, key=lambda name: (table[name].dtype.kind in "iu", sizes[name]), default=None)
