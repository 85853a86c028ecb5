"""Two rate series, aligned and checked."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, counted, listing
from .._notes import Note, phrase
from ..data.columns import as_series, numbers, require
from ..data.description import ByPeriod, DataDescription, LeftOut, Names
from ..data.lgd_limits import without_residue
from ..data.periods.calendar import Calendar, horizon, reading_remarks
from ..data.periods.reading import read_periods
from ..describing import DescribeResult
from ..numerics import Array
from .autocorrelation import autocorrelation

HIGH_AUTOCORRELATION = 0.8  # above it, a fit that takes periods as independent is warned of
ANNUALISED = Note("The rates are annualised.")
NOT_ANNUALISED = phrase("annualized=False", "--not-annualized")
_DIVIDE = phrase("divide the rates by 100", "add --percent")


@dataclass(frozen=True)
class RateSeries:
    """A default rate and a loss rate for each of T periods, as arrays of shape (T,).

    `steps` counts the periods since the row before; infinity starts afresh. A rate covers one of
    `per_year` parts of a year, which is 1 if it is annualised. That is `assumed` if only the labels
    say so. `fed_category` is None unless the default rate is the Federal Reserve's delinquency
    rate.
    """

    periods: pd.Index
    default_rate: Array
    loss_rate: Array
    steps: Array
    notes: list[Note]
    per_year: float | None = None
    assumed: bool = False
    fed_category: str | None = None
    left_out: list[LeftOut] = field(default_factory=list)

    @property
    def lgd(self) -> Array:
        """The loss rate over the default rate, which is NaN in a period with no defaults."""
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

    @property
    def runs_off(self) -> bool:
        """Whether the default rate is of loans that leave the book. A delinquency rate is not."""
        return not self.fed_category

    def rows(self, positions: Array) -> "RateSeries":
        """Select the periods at `positions`. A jump back, or over several rows, starts afresh."""
        time = np.cumsum(np.where(np.isinf(self.steps), 1e6, self.steps))[positions]
        steps = np.where(np.isin(np.diff(positions), (1, 2)), np.diff(time), np.inf)
        return replace(
            self,
            periods=self.periods[positions],
            default_rate=self.default_rate[positions],
            loss_rate=self.loss_rate[positions],
            steps=np.append(np.inf, steps),
        )


def described(series: RateSeries) -> DescribeResult:
    """Return what `describe` shows of the series."""
    length = (
        "not known, and taken as a year" if series.per_year is None else horizon(series.per_year)
    )
    rates = {"default_rate": series.default_rate, "loss_rate": series.loss_rate}
    description = DataDescription(
        table=ByPeriod(series.periods, rates | {"mean_lgd": series.lgd}),
        calendar=Calendar.of(series.periods.tolist()),
        names=Names(str(series.periods.name), "default_rate"),
        facts={"A rate covers": length, "Mean LGD": "the loss rate over the default rate"},
        left_out=series.left_out,
    )
    return DescribeResult(description, series.notes)


def fingerprint(rates: pd.Series) -> str:
    """Write a series' distinct values as text, by which a slice of it can be recognised.

    It is kept in `attrs`, where pandas can copy text, compare it and write it to Parquet.
    """
    return " ".join(f"{rate:.6g}" for rate in rates.dropna().unique())


def _fed_category(given: pd.Series, rates: Array) -> str | None:
    """Name the Federal Reserve's category whose delinquency rates these are, if any."""
    own = set(fingerprint(pd.Series(rates)).split())
    known = given.attrs.get("delinquency", {})
    return next((name for name, seen in known.items() if own <= set(seen.split())), None)


def read_series(
    default_rate: Any, loss_rate: Any, periods_per_year: float | None = None
) -> RateSeries:
    """Align two series on their periods, check them, and keep the periods that both have."""
    defaults, losses = _indexed(default_rate, loss_rate)
    times = [one.index.to_series(name=one.index.name or "period") for one in (defaults, losses)]
    periods = read_periods(times)
    notes = []
    if disorder := periods.calendar.disorder:
        notes.append(Note.warning("The rows are taken in the order given. " + disorder))
        rows = pd.unique(np.concatenate([time.dropna().to_numpy(object) for time in times]))
        periods = read_periods([times[0].astype(pd.CategoricalDtype(rows, ordered=True)), times[1]])
    calendar = periods.calendar
    if periods_per_year is None and defaults.attrs.get("annualized"):
        periods_per_year = 1
    told = periods_per_year is not None or "annualized" in defaults.attrs
    per_year = calendar.length(periods_per_year)

    rates = np.array(
        [
            _by_period(series, codes, len(periods.labels))
            for series, codes in zip((defaults, losses), periods.codes, strict=True)
        ]
    )
    require(~(numbers(defaults) < 0), defaults, "is negative", "A default rate lies in [0, 1].")
    complete = ~np.isnan(rates).any(axis=0)
    default, loss = rates[:, complete]
    _require_usable(default, loss)

    notes += _doubts(default)
    notes += reading_remarks(calendar.labels.name, calendar.reading, calendar.labels)
    left_out = []
    if (dropped := ~complete & ~np.isnan(rates).all(axis=0)).any():
        left_out.append(LeftOut("periods that one series lacks", int(dropped.sum())))
        notes.append(
            Note(
                f"Dropped {counted(dropped.sum(), 'period')} missing in one series: "
                f"{listing(periods.labels[dropped], 3)}."
            )
        )
    if per_year == 1 and (calendar.per_year or 1) > 1:
        notes.append(ANNUALISED)
    return RateSeries(
        periods=periods.labels[complete],
        default_rate=default,
        loss_rate=loss,
        steps=np.append(np.inf, np.diff(calendar.places[complete])),
        notes=notes,
        per_year=per_year,
        assumed=not told and per_year not in (None, 1),
        fed_category=_fed_category(defaults, default),
        left_out=left_out,
    )


def _indexed(default_rate: Any, loss_rate: Any) -> tuple[pd.Series, pd.Series]:
    """Return both as Series. A plain array takes the other's index."""
    defaults = as_series(default_rate, "default_rate")
    losses = as_series(loss_rate, "loss_rate")
    if isinstance(default_rate, pd.Series) and isinstance(loss_rate, pd.Series):
        return defaults, losses
    if len(defaults) != len(losses):
        raise PDLGDError(
            f"The series have {len(defaults)} and {len(losses)} values. Pass Series to align "
            "them by period."
        )
    index = losses.index if isinstance(loss_rate, pd.Series) else defaults.index
    return defaults.set_axis(index), losses.set_axis(index)


def _by_period(series: pd.Series, codes: Array, count: int) -> Array:
    """Place each rate at its period's code, in an array (count,) that is NaN elsewhere."""
    values = numbers(series)
    dated = codes >= 0
    require(dated | np.isnan(values), series, "has no period", "Give each row one.")
    repeated = pd.Index(codes).duplicated() & dated
    require(~repeated, series, "repeats a period", "Keep one value for each period.")
    remedy = "That looks like percent; " + _DIVIDE + "."
    require(~(np.abs(values) > 1), series, "is above 1", remedy)
    placed = np.full(count, np.nan)
    placed[codes[dated]] = values[dated]
    return placed


def _require_usable(default: Array, loss: Array) -> None:
    if len(default) < 3:
        raise PDLGDError(
            f"The series share only {counted(len(default), 'period')}; at least 3 are needed. "
            "Check their indexes."
        )
    if not default.any():
        raise PDLGDError("There are no defaults: every default rate is 0.")
    if loss.mean() > 10 * default.mean():
        remedy = phrase(
            "give loss over exposure as a fraction, which is the default rate times the mean LGD",
            "name a column of mean LGDs with --mean-lgd",
        )
        raise PDLGDError(
            Note(
                "The loss rate is over ten times the default rate.",
                "That looks like percent, or an LGD; " + remedy + ".",
            )
        )


def _doubts(default: Array) -> list[Note]:
    notes = []
    if default.mean() > 0.25:
        notes.append(
            Note.warning(
                f"The mean default rate is {default.mean():.0%}. If the rates are percentages, "
                "they have been read as fractions, and every figure is wrong.",
                "If so, " + _DIVIDE + ".",
            )
        )
    if len(default) < 10:
        notes.append(
            Note.warning(
                f"There are only {len(default)} periods, too few to determine five parameters well."
            )
        )
    return notes
