"""What a sample held when one of its periods began, and what the data cannot tell of that."""

import math
import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._errors import PDLGDError, listing
from ...data.formula.design import Design
from ...data.lgd_limits import censoring_limits
from ...numerics import Array
from ...numerics.grouped import codes_of
from ..core.panel import Panel
from ..core.workouts import WorkoutTimes
from ..fit.refits import Subsample
from ..sample.info import Sample

_PER_YEAR = {"days": 365.25, "weeks": 365.25 / 7, "months": 12, "quarters": 4, "years": 1}
_SLACK = 0.1  # of a period, for months of unequal length
_AFFINE = re.compile(r"(center|standardize|scale)\(\w+\)")


@dataclass(frozen=True)
class Timeline:
    """When each part of a sample became known.

    A period's outcome is known `span` periods after it begins: 1, unless outcomes overlap. A period
    lasts `period_length` in the `unit` of the workout times, if the data show that.
    """

    sample: Sample
    span: int
    unit: str | None
    period_length: float | None

    @classmethod
    def of(cls, sample: Sample) -> Self:
        spacing, horizon = sample.info.calendar.per_year, sample.designs.periods_per_year
        span = math.ceil(spacing / horizon - 0.01) if spacing and horizon else 1
        return cls(sample, span, *_workout_unit(sample, spacing or horizon, span))

    def before(self, period: int) -> Subsample:
        """Return the sample as it could have been put together on the period's first day."""
        places = self.sample.info.calendar.places
        # How long each period's defaults had been watched by then, at the least.
        watched = places[period] - places - self.span
        sample = self.sample.in_totals().of_periods(watched >= 0)
        if sample.designs.workout is not None:
            length = self.period_length
            window = watched[watched >= 0] * length if length else np.full(len(places), np.inf)
            sample = sample.with_panel(
                _reopened(sample.panel, window, sample.designs.workout.instant)
            )
        if sample.family.limits is not None and sample.lgd_limit is None:
            limits = censoring_limits(sample.panel.lgd.lgd, None)
            sample = replace(sample, family=replace(sample.family, limits=limits))
        return Subsample(sample, watched >= 0)

    def caveats(self) -> list[str]:
        """Say where a forecast may rest on something that was not yet known."""
        designs, notes = self.sample.designs, []
        if self.span > 1:
            notes.append(
                f"Each outcome covers {self.span} periods, so a forecast leaves out the last "
                f"{self.span - 1} before it, whose outcomes were not complete."
            )
        if self.period_length:
            notes.append(
                f"Workout times are read as {self.unit}. A forecast takes a workout as open unless "
                "it must have closed by then, even had the default come on its period's last day."
            )
        elif designs.workout is not None:
            notes.append(
                f"The data do not show how {designs.workout.time!r} compares with a period, so "
                "each forecast uses LGDs that may have closed after its period began, which makes "
                "it look better than it is. Give the times as differences of dates, and periods "
                "of known length."
            )
        elif self.sample.info.columns.lgd is not None:
            notes.append(
                "The data do not say when each LGD was settled. So a forecast uses those of all "
                "earlier defaults, though some were probably not yet known."
            )
        reads = designs.macro.reads if designs.macro else {}
        if current := [name for name in designs.columns if name in reads and not reads[name][1]]:
            notes.append(
                f"Each forecast is given its own period's {listing(current)}, which was not yet "
                "known, and that makes it look better than it is. A lagged term would avoid this."
            )
        if learnt := [*_learnt_terms(designs.pd), *_learnt_terms(designs.lgd)]:
            notes.append(
                f"The knots or statistics in {listing(dict.fromkeys(learnt))} come from the whole "
                "sample, with hindsight. To avoid that, write them out in the formula."
            )
        return notes


def _workout_unit(
    sample: Sample, per_year: float | None, span: int
) -> tuple[str | None, float | None]:
    """Return the name of the workout times' unit, and how many of it make a period; both are None
    if the data do not show it.

    Differences of dates are in days. For plain numbers, the open cases show it: each has run from
    some day in its period to the one day on which the data end.
    """
    columns, cases = sample.designs.workout, sample.panel.workouts
    if columns is None or cases is None:
        return None, None
    if columns.in_days and per_year:
        return "days", _PER_YEAR["days"] / per_year
    cases, places = cases.subset(cases.times.is_open), sample.info.calendar.places
    since = (places[-1] - places)[codes_of(cases.bounds)]
    if len(np.unique(since)) < 2:
        return None, None
    lengths = {name: count / (per_year or 1) for name, count in _PER_YEAR.items()}
    if per_year is None or 1 not in lengths.values():
        lengths = {name: own for name, own in lengths.items() if own != 1} | {"periods": 1}
    found = []
    for name, length in lengths.items():
        # A few cases may have been lost from sight, or misdated.
        early, late = np.quantile(cases.times.time / length - since, [0.05, 0.95])
        if early > -_SLACK and late - early < span + _SLACK:
            found.append((name, length))
    return found[0] if len(found) == 1 else (None, None)


def _reopened(panel: Panel, window: Array, instant: float) -> Panel:
    """Return the panel with each workout open if it outlasts its period's `window` (T,).

    The window is the same whatever the workout's time, so this is ordinary censoring. The panel
    holds each time of 0 as `instant`, half the shortest closed time. Those are found by that value,
    and given half the shortest that had closed by then.
    """
    cases, losses = panel.workouts, panel.lgd
    assert cases is not None and losses.times is not None
    time = np.where(cases.times.time == instant, 0, cases.times.time)
    watched = window[codes_of(cases.bounds)]
    is_open, time = cases.times.is_open | (time > watched), np.minimum(time, watched)
    if not (finished := time[~is_open & (time > 0)]).size:
        raise PDLGDError("No workout had closed by then.")
    instant_then = finished.min() / 2

    at_once = np.isclose(losses.times.time, instant, rtol=1e-12, atol=0)
    exog = losses.exog.copy()
    exog[at_once, -1] = np.log(instant_then)
    closed = at_once | (losses.times.time * (1 - 1e-12) <= window[codes_of(losses.bounds)])
    return replace(
        panel,
        lgd=replace(losses, exog=exog).subset(closed),
        workouts=replace(
            cases, times=WorkoutTimes(np.where(time > 0, time, instant_then), is_open)
        ),
    )


def _learnt_terms(design: Design) -> list[str]:
    """Return the terms whose form depends on the data, but for a shift and a scale that the fit
    undoes.
    """

    def harmless(code: str) -> bool:
        alone = [name for name in design.names if code in name] == [code]
        return bool(_AFFINE.fullmatch(code)) and alone and "Intercept" in design.names

    return [code for code in design.learnt_terms if not harmless(code)]
