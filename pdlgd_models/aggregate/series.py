"""Two rate series, aligned and checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, counted, listing
from ..data.columns import as_series, numbers, require
from ..data.lgd_limits import without_residue
from ..data.periods.calendar import reading_remarks
from ..data.periods.reading import read_periods
from ..numerics import Array
from .autocorrelation import autocorrelation

PERSISTENT = 0.8
ANNUALISED = "The rates are annualised."
_PERCENT = "That looks like percent; divide the rates by 100."


@dataclass(frozen=True)
class RateSeries:
    """`steps` counts the periods since the row before; infinity starts afresh.

    A rate covers one of `per_year` parts of a year, which is 1 if it is annualised. It is `assumed`
    if only the labels say so. `fed_category` is None unless the default rate is the Federal
    Reserve's delinquency rate.
    """

    periods: pd.Index
    default_rate: Array
    loss_rate: Array
    steps: Array
    alerts: list[str]
    remarks: list[str]
    per_year: float | None = None
    assumed: bool = False
    fed_category: str | None = None

    @property
    def lgd(self) -> Array:
        """Loss rate over default rate; NaN in a period with no defaults."""
        rate = np.where(self.default_rate > 0, self.default_rate, np.nan)
        return without_residue(self.loss_rate / rate)

    @property
    def frame(self) -> pd.DataFrame:
        rates = {"default_rate": self.default_rate, "loss_rate": self.loss_rate, "lgd": self.lgd}
        return pd.DataFrame(rates, index=self.periods)

    @property
    def persistence(self) -> float:
        """The larger lag-one autocorrelation of the two series."""
        return max(autocorrelation(self.default_rate), autocorrelation(self.loss_rate))

    def rows(self, positions: Array) -> "RateSeries":
        """The periods at `positions`. A jump backwards, or over several rows, starts afresh."""
        time = np.cumsum(np.where(np.isinf(self.steps), 1e6, self.steps))[positions]
        steps = np.where(np.isin(np.diff(positions), (1, 2)), np.diff(time), np.inf)
        return replace(
            self,
            periods=self.periods[positions],
            default_rate=self.default_rate[positions],
            loss_rate=self.loss_rate[positions],
            steps=np.append(np.inf, steps),
        )


def fingerprint(rates: pd.Series) -> str:
    """As text, which pandas can copy, compare and write to Parquet."""
    return " ".join(f"{rate:.6g}" for rate in rates.dropna().unique())


def _fed_category(given: pd.Series, rates: Array) -> str | None:
    own = set(fingerprint(pd.Series(rates)).split())
    known = given.attrs.get("delinquency", {})
    return next((name for name, seen in known.items() if own <= set(seen.split())), None)


def read_series(
    default_rate: Any, loss_rate: Any, periods_per_year: float | None = None
) -> RateSeries:
    given = [as_series(default_rate, "default_rate"), as_series(loss_rate, "loss_rate")]
    if not all(isinstance(series, pd.Series) for series in (default_rate, loss_rate)):
        if len(given[0]) != len(given[1]):
            raise PDLGDError(
                f"The series have {len(given[0])} and {len(given[1])} values. Pass Series to align "
                "them by period."
            )
        index = given[isinstance(loss_rate, pd.Series)].index
        given = [series.set_axis(index) for series in given]
    times = [series.index.to_series(name=series.index.name or "period") for series in given]
    periods = read_periods(times)
    disorder = periods.calendar.disorder
    if disorder:
        rows = pd.unique(np.concatenate([time.dropna().to_numpy(object) for time in times]))
        periods = read_periods([times[0].astype(pd.CategoricalDtype(rows, ordered=True)), times[1]])
    calendar = periods.calendar
    if periods_per_year is None and given[0].attrs.get("annualized"):
        periods_per_year = 1
    told = periods_per_year is not None or "annualized" in given[0].attrs
    per_year = calendar.length(periods_per_year)
    rates = np.full((2, len(periods.labels)), np.nan)
    for row, series, codes in zip(rates, given, periods.codes, strict=True):
        values = numbers(series)
        require((codes >= 0) | np.isnan(values), series, "has no period", "Give each row one.")
        repeated = pd.Index(codes).duplicated() & (codes >= 0)
        require(~repeated, series, "repeats a period", "Keep one value for each period.")
        require(~(np.abs(values) > 1), series, "is above 1", _PERCENT)
        row[codes[codes >= 0]] = values[codes >= 0]
    require(~(numbers(given[0]) < 0), given[0], "is negative", "A default rate lies in [0, 1].")

    complete = ~np.isnan(rates).any(axis=0)
    if complete.sum() < 3:
        raise PDLGDError(
            f"The series share only {counted(complete.sum(), 'period')}; at least 3 are needed. "
            "Check their indexes."
        )
    default, loss = rates[:, complete]
    if not default.any():
        raise PDLGDError("There are no defaults: every default rate is 0.")
    if loss.mean() > 10 * default.mean():
        raise PDLGDError(
            "The loss rate is over ten times the default rate. That looks like percent, or an "
            "LGD; give loss over exposure as a fraction, which is the default rate times the mean "
            "LGD."
        )
    alerts = [f"The rows are taken in the order given. {disorder}"] if disorder else []
    remarks = reading_remarks(calendar.labels.name, calendar.reading, calendar.labels)
    if default.mean() > 0.25:
        alerts.append(
            f"The mean default rate is {default.mean():.0%}. If these are percentages, divide "
            "the rates by 100."
        )
    if complete.sum() < 10:
        alerts.append(
            f"There are only {complete.sum()} periods, too few to determine five parameters well."
        )
    if (dropped := ~complete & ~np.isnan(rates).all(axis=0)).any():
        remarks.append(
            f"Dropped {counted(dropped.sum(), 'period')} missing in one series: "
            f"{listing(periods.labels[dropped], 3)}."
        )
    if per_year == 1 and (calendar.per_year or 1) > 1:
        remarks.append(ANNUALISED)
    time = calendar.places[complete]
    steps, assumed = np.append(np.inf, np.diff(time)), not told and per_year not in (None, 1)
    labels, category = periods.labels[complete], _fed_category(given[0], default)
    return RateSeries(labels, default, loss, steps, alerts, remarks, per_year, assumed, category)
