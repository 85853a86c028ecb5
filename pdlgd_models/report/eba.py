"""The fallback and the reference value for a downturn LGD: EBA/GL/2019/03, paragraphs 36, 37."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import PDLGDError, counted
from ..aggregate.series import RateSeries
from ..data.calendar import Calendar
from ..data.columns import check_frame, column, has_column, numbers, require
from ..data.periods import read_periods
from ..loan.fit import LoanFit
from ..numerics import Array

_FEW_DEFAULTS = 5


class Reference(NamedTuple):
    """`lgd` is None if the data give none. `note` says where it comes from."""

    lgd: float | None
    note: str


NO_DATA = Reference(None, "There is no EBA reference value, which needs past defaults.")


def fallback(long_run: Array) -> Array:
    return np.minimum(long_run + 0.15, 1.05)


def of_fit(fit: LoanFit) -> Reference:
    """A fit holds no exposures, so its defaults count alike."""
    if (sums := fit.lgd_sums) is None:
        return Reference(None, f"{NO_DATA.note} This saved fit has none; give past_defaults=.")
    totals, counts = sums
    years = _years(fit.info.calendar, fit.process.designs.periods_per_year)
    how = "the fitted defaults, taken as equal in size"
    how += ", with open workouts at their expected loss" * bool(fit.info.counts.open_workouts)
    return _worst_two(years, totals, counts, totals, counts, how)


def of_defaults(fit: LoanFit, defaults: Any, ead: Any) -> Reference:
    frame, designs = check_frame(defaults, "past_defaults"), fit.process.designs
    if not isinstance(ead, str):
        raise PDLGDError("past_defaults needs ead=, the name of its column of exposures too.")
    formula, name = designs.lgd.formula, fit.info.columns.lgd
    try:
        if has_column(frame, flag := fit.info.columns.default):  # survivors may carry an LGD too
            frame = frame[numbers(column(frame, flag), flags=True) != 0]
        if formula is not None:
            frame = frame[formula.complete(frame, formula.response)]
            given = formula.response_of(frame, np.ones(len(frame), dtype=bool))
        else:
            frame = frame[column(frame, name).notna()]
            given = column(frame, name)
        lgd, amounts, times = (
            numbers(given),
            column(frame, ead),
            column(frame, fit.info.columns.time),
        )
        exposure, periods = numbers(amounts), read_periods([times], designs.freq)
        require(exposure > 0, amounts, "is not a positive exposure", "Correct it.")
        require(periods.codes[0] >= 0, times, "is empty", "Give each default its period.")
        if len(lgd) and np.median(lgd) > 2:
            raise PDLGDError(f"{given.name!r} looks like percent. Give fractions.")
    except PDLGDError as error:
        raise PDLGDError(f"In past_defaults: {error}") from None
    if not len(lgd):
        raise PDLGDError("past_defaults has no row with an LGD.")
    years = _years(periods.calendar, designs.periods_per_year)[periods.codes[0]]
    return _worst_two(years, lgd * exposure, exposure, lgd, np.ones(len(lgd)), "past_defaults")


def of_series(series: RateSeries) -> Reference:
    periods = read_periods([series.periods.to_series()])
    years = _years(periods.calendar, series.per_year)[periods.codes[0]]
    rates = series.loss_rate, series.default_rate
    return _worst_two(years, *rates, *rates, "the series' loss rate over its default rate", False)


def _years(calendar: Calendar, per_year: float | None) -> Array:
    """Each period's calendar year, or else the first period of its run of `per_year`."""
    if calendar.months:
        return calendar.ticks * calendar.months // 12
    count = calendar.places // (calendar.per_year or per_year or 1)
    first = np.searchsorted(count, count)
    word = "the year from " * ((calendar.per_year or per_year or 1) > 1)
    return np.array([f"{word}{label}" for label in calendar.labels[first]], dtype=object)


def _worst_two(
    years: Array,
    loss: Array,
    exposure: Array,
    lgds: Array,
    count: Array,
    source: str,
    counts_defaults: bool = True,
) -> Reference:
    """The years rank by loss over exposure, and each gives its mean LGD."""
    columns: dict[Hashable, Array] = {"loss": loss, "ead": exposure, "lgds": lgds, "count": count}
    sums = pd.DataFrame(columns).groupby(years, sort=False).sum().query("ead > 0")
    if len(sums) < 2:
        return Reference(None, "There is no EBA reference value, which needs LGDs from two years.")
    worst = sums.loc[(sums["loss"] / sums["ead"]).nlargest(2).index]
    names = [
        f"{year} ({counted(own, 'default')})" if counts_defaults else str(year)
        for year, own in worst["count"].items()
    ]
    note = f"The EBA reference value is the mean LGD of {' and '.join(names)}, from {source}."
    if counts_defaults and worst["count"].min() < _FEW_DEFAULTS:
        note += " So few defaults may have lost most by chance."
    return Reference(float((worst["lgds"] / worst["count"]).mean()), note)
