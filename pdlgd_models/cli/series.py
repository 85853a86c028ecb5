"""From flags to rate series and their model."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from .. import datasets
from .._errors import PDLGDError, check_choice, listing, message_of, warn
from ..aggregate.model import AggregatePDLGD
from ..data.columns import numbers, require
from ..data.periods.reading import read_periods
from ..data.periods.text_labels import labels_of
from ..datasets.fed_layout import NotFedFile
from .inputs import LOAN_FLAGS, day_or_period, refuse, say, table

OWN_SERIES = ["default_rate", "loss_rate", "mean_lgd", "percent"]
_OWN_FLAGS = "--time, --default-rate, and --loss-rate or --mean-lgd"
_LEAST_MEAN_RATE = 5e-4


def rate_series(arguments: Namespace) -> pd.DataFrame:
    """Read Federal Reserve files, the user's table or the example, as columns (category, rate)."""
    start, end = (day_or_period(arguments, text) for text in (arguments.start, arguments.end))
    if arguments.data and not (arguments.time or any(getattr(arguments, n) for n in OWN_SERIES)):
        return _between(_fed_rates(arguments), start, end)
    refuse(arguments, ["category", "banks", "not_annualized"], "is for Federal Reserve files")
    if arguments.data:
        name, rates = Path(arguments.data[0]).name, _own_rates(arguments)
    else:
        refuse(arguments, OWN_SERIES, "needs a DATA file")
        say("No file given: using the bundled rate series, which is simulated.")
        name, rates = "simulated example", datasets.load_rate_series()
    rates.columns = pd.MultiIndex.from_product([[name], rates.columns])
    return _between(rates, start, end)


def _fed_rates(arguments: Namespace) -> pd.DataFrame:
    try:
        rates = datasets.read_fed(
            *arguments.data,
            annualized=not arguments.not_annualized,
            banks=arguments.banks,
            encoding=arguments.encoding,
            decimal=arguments.decimal,
            dayfirst=arguments.dayfirst,
        )
    except NotFedFile as error:
        if arguments.category or arguments.banks or len(arguments.data) > 1:
            raise
        own = f"For your own rate series, give {_OWN_FLAGS}."
        if "pd" not in arguments:
            raise PDLGDError(f"{own} " + message_of(error)) from None
        raise PDLGDError(
            f"--pd, --lgd and --time must be given with loan-level data, as in {LOAN_FLAGS}. {own}"
        ) from None
    refuse(arguments, ["periods_per_year", "names"], "is for your own table")
    if not arguments.category:
        return rates
    check_choice("category in these files,", arguments.category, list(rates.columns.unique(0)))
    return rates[[arguments.category]]


def _own_rates(arguments: Namespace) -> pd.DataFrame:
    """Read the user's own table, as fractions in the columns `default_rate` and `loss_rate`."""
    time = arguments.time
    loss_or_lgd = arguments.loss_rate or arguments.mean_lgd
    rate_names = [arguments.default_rate, loss_or_lgd]
    names = [time, *rate_names]
    if len(arguments.data) > 1 or not all(names) or (arguments.loss_rate and arguments.mean_lgd):
        raise PDLGDError(f"Your own series need one file, with {_OWN_FLAGS}.")
    given = table(arguments, arguments.data[0], "sheet", names)
    periods = read_periods([given[time]])
    require(periods.codes[0] >= 0, given[time], "is empty", "Give each row its period.")
    default, other = (numbers(given[name]) for name in rate_names)
    if arguments.percent:
        written = table(arguments, arguments.data[0], "sheet", names, text=rate_names)
        # A cell with a percent sign is a fraction already.
        default_scale, other_scale = (
            np.where(written[name].astype(str).str.contains("%"), 1, 100) for name in rate_names
        )
        default = default / default_scale
        if not arguments.mean_lgd or (other > 1.5).any():  # mean LGDs may be fractions even so
            other = other / other_scale
        if np.nanmean(default) < _LEAST_MEAN_RATE:
            warn(
                f"With --percent the mean default rate is {np.nanmean(default):.4%}. Leave it out "
                "if the cells are fractions, as those that a workbook shows with % are."
            )
    if arguments.mean_lgd:
        remedy = "That looks like percent; add --percent, or write it as 45%."
        if arguments.percent:
            remedy = "That looks like an amount; give the mean LGD in percent."
        require(~(other > 5), given[loss_or_lgd], "is far above 1", remedy)
        other = np.where(default == 0, 0, default * other)
    rates = {"default_rate": default, "loss_rate": other}
    return pd.DataFrame(rates, index=periods.labels[periods.codes[0]])


def _between(rates: pd.DataFrame, start: str | None, end: str | None) -> pd.DataFrame:
    """Keep the periods from `start` to `end`, both included. Either may be None."""
    if not (start or end):
        return rates
    index = rates.index
    bounds = [start, end]
    try:
        if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):  # a year may bound quarters
            labels = labels_of([text or "" for text in bounds], "--start or --end")
            first, last = (
                str(label) if isinstance(label, pd.Period) else text
                for label, text in zip(labels, bounds, strict=True)
            )
            return rates.sort_index().loc[first:last]
        found = read_periods([index.to_series(), *(pd.Series([text]) for text in bounds)])
        rows, (first,), (last,) = found.codes
        if found.calendar.ordered:
            return rates[(rows >= first) & ((rows <= last) | (last < 0))]
        return rates.iloc[
            index.get_loc(start) if start else 0 : index.get_loc(end) + 1 if end else None
        ]
    except (KeyError, TypeError, ValueError):
        raise PDLGDError(f"--start and --end must be periods such as {index[0]}.") from None


def series_model(arguments: Namespace, rates: pd.DataFrame) -> AggregatePDLGD:
    """Build the model on `rates` from `rate_series`, which must hold one category."""
    categories = rates.columns.unique(0)
    if len(categories) > 1:
        raise PDLGDError(f"Choose one --category of {listing(categories, 11)}.")
    series = rates[categories[0]]
    if absent := series.columns[series.isna().all()].tolist():
        raise PDLGDError(
            f"There is no {listing(absent)} for {categories[0]}. Give both a delinquency and a "
            "charge-off file."
        )
    return AggregatePDLGD(
        series["default_rate"],
        series["loss_rate"],
        delta2=arguments.delta2,
        transform=arguments.transform,
        periods_per_year=arguments.periods_per_year,
    )
