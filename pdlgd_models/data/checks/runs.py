"""Checks for a run of periods unlike the rest.

A credit cycle makes such runs too. So each check asks for more than a cycle gives, judged by how
much the other periods vary. docs/checks.md says how often they fire on a right model.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..._errors import counted
from ..._notes import Note, option
from ...numerics import Array
from ..description import DataDescription

_LEAST_OTHERS = 3  # periods to compare a run with
_LEAST_SPREAD = 0.15  # of the probits of the default rates
_MISSED_DEFAULTS = 7  # none happen, where so many are expected, once in a thousand times
_SEASONING = 2  # the years in which new loans may well have no default
_MANY_DEFAULTS, _MANY_LGDS = 10, 20
_SHIFT_PERIODS, _SHIFT_YEARS = 4, 3  # the least on either side of a shift
_SHIFT_IN_RATE, _SHIFT_IN_LGD = 4, 0.25  # as a ratio, and as a difference


def run_without_defaults(data: DataDescription) -> Iterator[Note]:
    """Warn of periods with no defaults where even a very good stretch of the cycle has several.

    That stretch is better than both the other periods and the years beside it, by five standard
    deviations over the root of its length in years, and never by less than 1.5.
    """
    frame, per_year = data.frame, data.calendar.per_year or 1
    if np.sum(frame["defaults"] > 0) < _LEAST_OTHERS or not data.calendar.ordered:
        return
    runs, year = _runs((frame["defaults"] == 0).to_numpy()), max(round(per_year), 1)
    # Records most often fail at either end, so those runs are no measure of the others.
    at_ends = [place for run in runs if run[0] == 0 or run[-1] == len(frame) - 1 for place in run]
    for run in runs:
        at_risk = frame["at_risk"].iloc[run].sum()
        if at_risk * _rate(frame) < 1 or _has_another_cause(data, run):
            continue
        others = frame.drop(index=frame.index[[*run, *at_ends]])
        rate, spread = _rate(others), _spread(others, min(len(run), year))
        beside = frame.iloc[max(run[0] - year, 0) : run[-1] + year + 1].drop(index=frame.index[run])
        start = min(rate, _rate(beside))  # a cycle glides into a good stretch, and a fault does not
        benign = ndtr(ndtri(start) - np.clip(5 / np.sqrt(len(run) / per_year), 1.5, 5) * spread)
        if at_risk * benign > _MISSED_DEFAULTS:
            yield Note.warning(
                f"{data.names.default!r} has no default in {_span(frame, run)}, where the other "
                f"periods' rate of {rate:.2%} would give {at_risk * rate:,.0f}. If none was "
                "recorded then, the PD is too low and the cycle too strong.",
                _remedy_for_no_defaults(data, run),
            )


def _spread(frame: pd.DataFrame, length: int) -> float:
    """Return the sd of the probit of the default rate, over stretches of so many periods."""
    stretches = frame[["defaults", "at_risk"]].groupby(np.arange(len(frame)) // length).sum()
    return max(_probits(stretches).std(ddof=1) if len(stretches) > 1 else 0, _LEAST_SPREAD)


def _has_another_cause(data: DataDescription, run: Array) -> bool:
    """Tell whether a run is the start of a young book, or a tape's end that has its own warning."""
    at_risk = data.frame["at_risk"]
    if run[-1] < _SEASONING * (data.calendar.per_year or 1):
        return bool(at_risk.iloc[0] < at_risk.median() / 4)
    return bool(run[-1] == len(at_risk) - 1 and data.tape and data.tape.ends_long_after)


def _remedy_for_no_defaults(data: DataDescription, run: Array) -> str:
    if run[0] == 0:
        return (
            "Look for placeholder dates. If the data omit loans that closed before some date, "
            "start every loan at that date."
        )
    if run[-1] == len(data.frame) - 1 and data.tape is not None:
        return "If so, end the panel where the records end, with " + option("until") + "."
    return "If so, add the defaults, or leave out those whole periods."


def run_of_only_defaults(data: DataDescription) -> Iterator[Note]:
    """Warn of periods in which nearly everyone defaults, while few do in the others."""
    frame = data.frame
    nearly_all = (frame["default_rate"] >= 0.9).to_numpy()
    if np.sum(~nearly_all) < _LEAST_OTHERS or (rate := _rate(frame[~nearly_all])) > 0.2:
        return
    for run in _runs(nearly_all):
        if frame["defaults"].iloc[run].sum() >= _MANY_DEFAULTS:
            yield Note.warning(
                f"{data.names.default!r} has a default rate of {_rate(frame.iloc[run]):.0%} in "
                f"{_span(frame, run)}, against {rate:.2%} in the other periods. That looks as if "
                "only the defaults were recorded then.",
                "If so, add the survivors, or leave out those whole periods.",
            )


def shift_in_default_rate(data: DataDescription) -> Iterator[Note]:
    """Warn of years whose default rates differ fourfold from the others', with none between."""
    frame = data.frame[data.frame["default_rate"].between(0, 0.9, inclusive="neither")]
    run = _shifted_run(_probits(frame), data)
    if run is None:
        return
    own, other = _rate(frame.iloc[run]), _rate(frame.drop(index=frame.index[run]))
    enough = frame["defaults"].mean() * (data.calendar.per_year or 1) >= _MANY_DEFAULTS
    if enough and max(own / other, other / own) >= _SHIFT_IN_RATE:
        yield Note.warning(
            f"{data.names.default!r} has a default rate of {own:.2%} in {_span(frame, run)} and "
            f"of {other:.2%} in the other periods, with none in between. If the definition or the "
            "sampling changed, the model takes that for the cycle.",
            "If so, use one definition throughout, or give those periods a term.",
        )


def run_of_equal_lgds(data: DataDescription) -> Iterator[Note]:
    """Warn of periods in which every LGD is the same, while the others' mostly differ."""
    assert data.lgds is not None
    ranges = data.lgds.ranges[data.lgds.ranges["rows"] > 0]
    constant = ranges["lowest"].where(ranges["lowest"] == ranges["highest"])
    for value in constant.dropna().unique().tolist():
        for run in _runs((constant == value).to_numpy()):
            others = data.frame.loc[ranges.index.delete(run)]
            share = 0.0  # of the other periods' LGDs that have this value
            if value in (0, 1) and len(others):
                column = others["share_zero" if value == 0 else "share_one"]
                share = np.average(column, weights=others["lgds"])
            count = ranges["rows"].iloc[run].sum()
            if len(others) >= _LEAST_OTHERS and count >= _MANY_LGDS / (1 - min(share, 0.99)) ** 2:
                yield Note.warning(
                    f"{data.names.lgd!r} is {value:g} in all {counted(count, 'LGD')} of "
                    f"{_span(ranges, run)}. That looks like a stand-in for losses that were not "
                    "recorded, and it distorts the LGD's cycle and rho.",
                    "If so, blank those periods' LGDs, and keep their defaults.",
                )


def shift_in_mean_lgd(data: DataDescription) -> Iterator[Note]:
    """Warn of years whose mean LGDs are 25 points from the others', with none in between."""
    assert data.lgds is not None
    ranges = data.lgds.ranges
    frame = data.frame[(ranges["rows"] >= _MANY_DEFAULTS) & (ranges["lowest"] < ranges["highest"])]
    run = _shifted_run(frame["mean_lgd"].to_numpy(), data)
    if run is None:
        return
    own, other = frame["mean_lgd"].iloc[run].mean(), np.delete(frame["mean_lgd"], run).mean()
    if abs(own - other) >= _SHIFT_IN_LGD:
        yield Note.warning(
            f"{data.names.lgd!r} has a mean LGD of {own:.1%} in {_span(frame, run)} and of "
            f"{other:.1%} in the other periods, with none in between. If its definition or unit "
            "changed, the model takes that for the cycle.",
            "If so, use one definition throughout, or give those periods a term.",
        )


def _shifted_run(values: Array, data: DataDescription) -> Array | None:
    """Return the positions of a run whose values stand apart from all the others, or None.

    The gap between the two groups must be half as wide again as either group's range.
    """
    least = max(_SHIFT_PERIODS, _SHIFT_YEARS * (data.calendar.per_year or 1))
    if len(values) < 2 * least or not data.calendar.ordered:
        return None
    ordered = np.sort(values)
    cut = int(np.argmax(np.diff(ordered)))
    high = values > ordered[cut]
    if min(high.sum(), (~high).sum()) < least:
        return None
    if ordered[cut + 1] - ordered[cut] < 1.5 * max(np.ptp(values[high]), np.ptp(values[~high])):
        return None
    whole = [runs[0] for runs in (_runs(high), _runs(~high)) if len(runs) == 1]
    return min(whole, key=len, default=None)


def _runs(marked: Array) -> list[Array]:
    """Return the positions in each run of marked periods."""
    places = np.flatnonzero(marked)
    return np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []


def _rate(frame: pd.DataFrame) -> float:
    return float(frame["defaults"].sum() / frame["at_risk"].sum())


def _probits(frame: pd.DataFrame) -> Array:
    return ndtri((frame["defaults"].to_numpy() + 0.5) / (frame["at_risk"].to_numpy() + 1))


def _span(frame: pd.DataFrame, run: Array) -> str:
    first, last = frame.index[run[[0, -1]]]
    return f"{first}" if len(run) == 1 else f"{first} to {last}"
