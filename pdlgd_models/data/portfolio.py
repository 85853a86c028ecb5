"""A portfolio's loans and exposures. A faulty row is an error, and is never dropped."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_count, warn
from .._notes import Note, option
from ..numerics import Array
from .columns import (
    as_series,
    check_frame,
    column,
    in_pandas,
    match_name,
    numbers,
    require,
    rows_of,
)
from .periods.calendar import horizon, with_horizon

_FEW = 5
BY_EXPOSURE, BY_NUMBER = "by exposure", "by number"


def as_portfolio(portfolio: Any) -> pd.DataFrame:
    """Return a table with a row for each loan, given such a table or a number of loans."""
    if isinstance(portfolio, Real):
        return pd.DataFrame(
            index=pd.RangeIndex(check_count("The portfolio's size", float(portfolio)))
        )
    return check_frame(portfolio, "portfolio")


def aligned(portfolio: pd.DataFrame, values: Any, name: str) -> pd.Series:
    """Return a Series on the portfolio's index.

    `values` is the name of a column, one number for all rows, or a value for each row. Errors call
    it `name`.
    """
    if isinstance(values, str):
        return column(portfolio, values)
    if isinstance(values, Real):
        return pd.Series(values, index=portfolio.index, name=name)
    if np.ndim(in_pandas(values)) == 0:
        raise PDLGDError(
            f"{name} takes the name of a column, one number for all rows, or a value for each "
            f"row, and not a value of type {type(values).__name__}."
        )
    series = as_series(values, name)
    if len(series) != len(portfolio):
        raise PDLGDError(f"{name} has {len(series):,} values for {len(portfolio):,} rows.")
    if not isinstance(values, pd.Series) or series.index.equals(portfolio.index):
        return series.set_axis(portfolio.index)
    if series.index.is_unique and portfolio.index.isin(series.index).all():
        return series.reindex(portfolio.index)
    raise PDLGDError(
        f"{name} is a Series whose index differs from the portfolio's. Pass its values."
    )


def with_basis(table: pd.DataFrame, per_year: float | None, weighting: str) -> pd.DataFrame:
    """Record in a table's `attrs` and notes how its means are weighted, and over what horizon."""
    note = Note(f"Each row is a mean over the loans {weighting}, for {horizon(per_year)}.")
    table.attrs |= {"weighting": weighting, "notes": [*table.attrs.get("notes", []), note]}
    if per_year != 1:
        table.columns.name = f"{weighting}; {horizon(per_year)}"
    return with_horizon(table, per_year)


def exposures(portfolio: pd.DataFrame, ead: Any) -> Array:
    """Return each loan's exposure, checked. `ead` is as in `aligned`; without it all are 1."""
    if len(portfolio) == 0:
        raise PDLGDError("The portfolio is empty. Give it one row for each loan.")
    if ead is None:
        name = match_name("ead", portfolio.columns)
        if name is not None and column(portfolio, name).nunique(dropna=False) > 1:
            remedy = "To use the column, pass " + option("ead", str(name)) + "."
            warn(Note.warning("Exposures are taken as equal.", remedy))
        return np.ones(len(portfolio))
    series = aligned(portfolio, ead, "ead")
    amounts = numbers(series)
    require(~np.isnan(amounts), series, "is a missing exposure", "Fill it, or remove the row.")
    require(amounts >= 0, series, "is a negative exposure", "Net it off, or remove the row.")
    if amounts.sum() == 0:
        raise PDLGDError(f"Every exposure in {series.name!r} is 0.")
    total = np.abs(2 * amounts - amounts.sum()) <= 1e-6 * amounts.sum()
    if total.any() and np.count_nonzero(amounts) > _FEW:
        warn(
            f"{series.name!r} is the sum of all the other exposures in {rows_of(series, total)}. "
            "If that is a total, remove the row."
        )
    return amounts
