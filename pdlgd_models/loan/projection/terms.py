"""Reading the loans' terms, above all how long each has left: in periods, or from its maturity."""

from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, attempt, listing, message_of, warn
from ..._notes import option
from ...data.columns import has_column, numbers, require, rows_of
from ...data.macro.scenarios import Outlook
from ...data.periods.days import read_day, read_days
from ...data.periods.numeric_labels import ONE_DAY, ONE_MONTH, TWO_DIGIT_YEARS, month_of
from ...data.portfolio import aligned
from ...numerics import Array

_LONG, _TOO_LONG = 50, 100  # years
_OTHER_CENTURY = 25  # years before the projection
_AS_MATURITY = "If those are dates, give them as " + option("maturity") + "."
LARGE_SHARE = 0.4
PERCENT = "Give a fraction, such as 0.05 for 5%."


def filled(book: pd.DataFrame, given: Any, name: str, needed: Array) -> tuple[pd.Series, Array]:
    """Return an argument as given and as numbers. A loan in default needs no value, and gets 0."""
    if given is None:
        raise PDLGDError(f"{name} needs a column's name or a number.")
    series = aligned(book, given, name)
    values = np.where(needed, numbers(series), 0)
    require(~np.isnan(values), series, "is missing", "Fill it in; no loan is dropped.")
    return series, values


def doubt_unit(given: pd.Series, shares: Array) -> None:
    if len(shares) and (typical := np.median(shares)) > LARGE_SHARE:
        warn(f"{given.name!r} is typically {typical:.3g}, taken as {typical:.0%}. {PERCENT}")


def require_one_term(remaining: Any, maturity: Any) -> None:
    if remaining is None and maturity is None:
        raise PDLGDError(
            "remaining needs a column's name or a number of periods. Or else give the loans' last "
            "days as " + option("maturity") + "."
        )
    if remaining is not None and maturity is not None:
        raise PDLGDError(
            "Give " + option("remaining") + " or " + option("maturity") + ", not both."
        )


def check_terms(given: pd.Series, periods: Array, per_year: float, exposed: Array) -> None:
    """Check the `periods` left, which came from the column `given`."""
    unit: str = (
        f"Count it in the fit's periods, of which a year has {per_year:.4g}. " + _AS_MATURITY
    )
    if given.dtype.kind not in "iuf":
        unit = "Check its year."
    require(periods >= 0, given, "is a negative term", "Give an overdue loan 1 period, or stage 3.")
    require(periods <= _TOO_LONG * per_year, given, f"is over {_TOO_LONG} years", unit)
    if (long := periods > _LONG * per_year).any():
        warn(f"{given.name!r} is over {_LONG} years in {rows_of(given, long)}. " + unit)
    if (ended := exposed & (periods == 0)).any():
        warn(
            f"{given.name!r} is 0 in {rows_of(given, ended, show=False)}, so no loss is projected "
            "on that exposure. A loan that is still owed needs a term above 0."
        )


def refuse_dates(remaining: pd.Series) -> None:
    """Raise if a column that should count periods holds dates."""
    cells = remaining.dropna().head(20)
    if (
        cells.dtype.kind in "iufb"
        or pd.to_numeric(cells.astype(str), errors="coerce").notna().any()
    ):
        return
    if len(cells) and not isinstance(attempt(read_days, [cells]), str):
        raise PDLGDError(
            f"{remaining.name!r} holds dates, but " + option("remaining") + " counts the periods "
            "left. Give the dates as " + option("maturity") + "."
        )


def periods_to_maturity(
    book: pd.DataFrame, maturity: Any, outlook: Outlook, performing: Array
) -> tuple[pd.Series, Array]:
    """Return the maturities as text, and the periods from the projection's start to their end.

    A loan is owed to the end of its day, or of the month, quarter or year that is named. A part of
    a month counts by its days. A loan that is not `performing` needs no date, and gets 0.
    """
    calendar = outlook.calendar
    if not calendar.months:
        raise PDLGDError(
            f"The fit's periods, such as {calendar.labels[-1]}, are not those of the calendar, so "
            "no date can be placed among them. Give the periods left as "
            + option("remaining")
            + "."
        )
    given = _dates_given(book, maturity)
    try:
        (days,) = read_days([given.where(performing)])
    except PDLGDError as error:
        raise PDLGDError(
            message_of(error) + " For periods left, use " + option("remaining") + "."
        ) from None
    if days.epoch:
        warn(
            f"{given.name!r} is read as {days.reading}, counted from {days.epoch}. SAS and Stata "
            "count from 1960, and R and Unix from 1970, so each term may be wrong by ten years. "
            "Give dates."
        )
    last = days.last_days
    remedy = "Fill it in; no loan is dropped."
    if days.placeholders:
        remedy = f"{listing(days.placeholders, 3)} is a placeholder. Give the day it should end."
    require(~(performing & np.isnat(last)), given, "has no date", remedy)

    month = last.astype("M8[M]")
    first, following = month.astype("M8[D]"), (month + ONE_MONTH).astype("M8[D]")
    months = month_of(last) + (last - first + ONE_DAY) / (following - first)
    start = (int(calendar.ticks[-1]) + outlook.ahead) * calendar.months
    left = np.where(performing, months - start, 0)
    shown = pd.Series(last.astype(str), book.index, object, given.name)
    remedy = "Give an overdue loan the day on which it should now end, or stage 3."
    if days.epoch or days.reading in TWO_DIGIT_YEARS:
        remedy = f"It was read as {days.reading}. If that is wrong, give dates. " + remedy
    elif (left < -12 * _OTHER_CENTURY).any():
        remedy = "That looks like a two-digit year in the wrong century. Write four digits."
    problem = f"is before the projection starts, in {outlook.label(outlook.ahead)},"
    require((left > 0) | ~performing, shown, problem, remedy)
    return shown, left / calendar.months


def _dates_given(book: pd.DataFrame, maturity: Any) -> pd.Series:
    """Return a date for each loan, given a column's name, one date for all, or one for each."""
    if np.ndim(maturity) or (isinstance(maturity, str) and has_column(book, maturity)):
        return aligned(book, maturity, "maturity")
    if isinstance(maturity, str) and not any(char.isdigit() for char in maturity):
        return aligned(book, maturity, "maturity")  # which names the nearest column
    return pd.Series(
        read_day(maturity, option("maturity")).last_days[0], book.index, name="maturity"
    )
