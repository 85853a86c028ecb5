"""The fallback and the reference value for a downturn LGD: EBA/GL/2019/03, paragraphs 36, 37.

Realised LGDs are floored at 0, and not capped at 1.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import PDLGDError, concerning, counted
from ..aggregate.series import RateSeries
from ..data.columns import check_frame
from ..data.periods.calendar import Calendar
from ..data.periods.reading import read_periods
from ..loan.fit.record import LoanFit
from ..loan.validation.past_defaults import PastDefaults
from ..numerics import Array

_FEW_DEFAULTS = 5
_OPEN = ", with open workouts at their expected loss"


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
    (totals, counts), how = sums, "the fitted defaults, taken as equal in size"
    how += _OPEN * bool(fit.info.counts.open_workouts)
    if fit.realised_lgds is None:
        how += ". This saved fit has only LGDs that were capped at 1; give past_defaults="
    else:
        totals = fit.realised_lgds
    years = _years(fit.info.calendar, fit.fitted_model.designs.periods_per_year)
    return _worst_two(years, totals, counts, totals, counts, how)


def of_defaults(fit: LoanFit, defaults: Any, ead: Any) -> Reference:
    frame = check_frame(defaults, "past_defaults")
    if not isinstance(ead, str):
        raise PDLGDError("past_defaults needs ead=, the name of its column of exposures too.")
    with concerning("In past_defaults"):
        past = PastDefaults.read(fit, frame, ead)
    years = _years(past.periods.calendar, fit.fitted_model.designs.periods_per_year)
    exposure, how = past.weights * past.exposure, "past_defaults" + _OPEN * past.any_open
    sums = past.lgd * exposure, exposure, past.lgd * past.weights, past.weights
    return _worst_two(years[past.periods.codes[0]], *sums, how)


def of_series(series: RateSeries) -> Reference:
    periods = read_periods([series.periods.to_series()])
    years = _years(periods.calendar, series.per_year)[periods.codes[0]]
    rates = np.maximum(series.loss_rate, 0), series.default_rate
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
    mean = "mean LGD by number of defaults" if counts_defaults else "mean LGD"
    note = f"The EBA reference value is the {mean} of {' and '.join(names)}, from {source}."
    if counts_defaults and worst["count"].min() < _FEW_DEFAULTS:
        note += " So few defaults may have lost most by chance."
    return Reference(float((worst["lgds"] / worst["count"]).mean()), note)
