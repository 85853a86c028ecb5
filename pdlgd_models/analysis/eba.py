"""The fallback and the reference value for a downturn LGD: EBA/GL/2019/03, paragraphs 36 and 37.

The fallback is the long-run LGD plus 0.15, up to 1.05. The reference value is the average of the
mean LGDs of the two years with the most loss per defaulted exposure. Realised LGDs are floored at
0, and not capped at 1.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import PDLGDError, concerning, counted
from .._notes import Note, option, phrase
from ..aggregate.series import RateSeries
from ..data.columns import check_frame
from ..data.periods.calendar import Calendar
from ..data.periods.reading import read_periods
from ..loan.fit.record import LoanFit
from ..loan.validation.past_defaults import PastDefaults
from ..numerics import Array

PAST_DEFAULTS = phrase("past_defaults", "--past-defaults")
_FEW_DEFAULTS = 5
_OPEN = ", with open workouts at their expected loss"


class Reference(NamedTuple):
    """A reference value, or None if the data give none, with a note on where it comes from."""

    lgd: float | None
    note: str


NO_DATA = Reference(None, "There is no EBA reference value, which needs past defaults.")


def fallback(long_run: Array) -> Array:
    """Return the fallback downturn LGD of each loan, from its long-run LGD."""
    return np.minimum(long_run + 0.15, 1.05)


def of_fit(fit: LoanFit) -> Reference:
    """Find the reference value from the fitted defaults, which count as equal in size."""
    remedy = "Give " + option("past_defaults") + "."
    if fit.lgd_sums is None:
        return Reference(None, Note(f"{NO_DATA.note} This saved fit has none.", remedy))
    capped, counts = fit.lgd_sums
    totals = capped if fit.realised_lgds is None else fit.realised_lgds
    source = "the fitted defaults, taken as equal in size"
    if fit.info.counts.open_workouts:
        source += _OPEN
    years = _years(fit.info.calendar, fit.fitted_model.designs.periods_per_year)
    found = _worst_two(years, source, loss=totals, exposure=counts, lgds=totals, count=counts)
    if fit.realised_lgds is None and found.lgd is not None:
        finding = f"{found.note} This saved fit has only LGDs that were capped at 1."
        return Reference(found.lgd, Note(finding, remedy))
    return found


def of_defaults(fit: LoanFit, defaults: Any, ead: Any) -> Reference:
    """Find the reference value from a table of past defaults, whose column `ead` has exposures."""
    frame = check_frame(defaults, "past_defaults")
    if not isinstance(ead, str):
        needs = PAST_DEFAULTS + " needs " + option("ead")
        raise PDLGDError(needs + ", the name of its column of exposures too.")
    with concerning("In " + PAST_DEFAULTS):
        past = PastDefaults.read(fit, frame, ead)
    years = _years(past.periods.calendar, fit.fitted_model.designs.periods_per_year)
    source = "the past defaults that were given"
    if past.any_open:
        source += _OPEN
    exposure = past.weights * past.exposure
    return _worst_two(
        years[past.periods.codes[0]],
        source,
        loss=past.lgd * exposure,
        exposure=exposure,
        lgds=past.lgd * past.weights,
        count=past.weights,
    )


def of_series(series: RateSeries) -> Reference:
    """Find the reference value from rate series: a year's LGD is its loss over its default rate."""
    periods = read_periods([series.periods.to_series()])
    loss = np.maximum(series.loss_rate, 0)
    return _worst_two(
        _years(periods.calendar, series.per_year)[periods.codes[0]],
        "the series' loss rate over its default rate",
        loss=loss,
        exposure=series.default_rate,
        lgds=loss,
        count=series.default_rate,
        counts_defaults=False,
    )


def _years(calendar: Calendar, per_year: float | None) -> Array:
    """Label each period with its calendar year, or else with the first of its run of `per_year`."""
    if calendar.months:
        return calendar.ticks * calendar.months // 12
    length = calendar.per_year or per_year or 1
    count = calendar.places // length
    first = np.searchsorted(count, count)
    word = "the year from " if length > 1 else ""
    return np.array([f"{word}{label}" for label in calendar.labels[first]], dtype=object)


def _worst_two(
    years: Array,
    source: str,
    *,
    loss: Array,
    exposure: Array,
    lgds: Array,
    count: Array,
    counts_defaults: bool = True,
) -> Reference:
    """Rank the years by `loss` over `exposure`, and average the worst two's mean LGDs.

    All five arrays have an entry for each period or default, and are summed by `years`. A year's
    mean LGD is its `lgds` over its `count`. `source` names the data in the note.
    """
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
