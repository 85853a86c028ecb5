"""Checks for a run of periods unlike the rest.

A credit cycle makes such runs too. So each check asks for more than a cycle gives, judged by how
much the other periods vary. docs/checks.md says how often they fire on a right model.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from ..._errors import counted
from ..._notes import Note, option
from ...numerics import Array
from ..description import ByPeriod, DataDescription

_LEAST_OTHERS = 3  # periods to compare a run with
_LEAST_SPREAD = 0.15  # of the probits of the default rates
_MISSED_DEFAULTS = 7  # none happen, where so many are expected, once in a thousand times
_SEASONING = 2  # the years in which new loans may well have no default
_MANY_DEFAULTS, _MANY_LGDS = 10, 20
_SHIFT_PERIODS, _SHIFT_YEARS = 4, 3  # the least on either side of a shift
_SHIFT_IN_RATE, _SHIFT_IN_LGD = 4, 0.25  # as a ratio, and as a difference


def run_without_defaults(data: DataDescription) -> Iterator[Note]:
    """Warn of a run of periods with no defaults, where even a very good cycle would give some.

    That stretch is better than both the other periods and the years beside it, by five standard
    deviations over the root of its length in years, and never by less than 1.5.
    """
    table, per_year = data.table, data.calendar.per_year or 1
    if np.sum(table["defaults"] > 0) < _LEAST_OTHERS or not data.calendar.ordered:
        return
    runs, year = _runs(table["defaults"] == 0), max(round(per_year), 1)
    # Records most often fail at either end, so those runs are no measure of the others.
    at_ends = [place for run in runs if run[0] == 0 or run[-1] == len(table) - 1 for place in run]
    for run in runs:
        at_risk = table["at_risk"][run].sum()
        if at_risk * table.rate < 1 or _has_another_cause(data, run):
            continue
        others = table.without(np.array([*run, *at_ends]))
        around = np.arange(max(run[0] - year, 0), min(run[-1] + year + 1, len(table)))
        # A cycle glides into a good stretch, and a fault does not.
        start = min(others.rate, table.take(np.setdiff1d(around, run)).rate)
        deviations = np.clip(5 / np.sqrt(len(run) / per_year), 1.5, 5)
        benign = ndtr(ndtri(start) - deviations * _spread(others, min(len(run), year)))
        if at_risk * benign > _MISSED_DEFAULTS:
            yield Note.warning(
                f"{data.names.default!r} has no default in {table.take(run).span}, where the other "
                f"periods' rate of {others.rate:.2%} would give {at_risk * others.rate:,.0f}. If "
                "none was recorded then, the PD is too low and the cycle too strong.",
                _remedy_for_no_defaults(data, run),
            )


def _spread(table: ByPeriod, length: int) -> float:
    """Return the sd of the probit of the default rate, over stretches of so many periods."""
    stretch = np.arange(len(table)) // length
    probits = _probits(*(np.bincount(stretch, table[name]) for name in ("defaults", "at_risk")))
    return max(probits.std(ddof=1) if len(probits) > 1 else 0, _LEAST_SPREAD)


def _has_another_cause(data: DataDescription, run: Array) -> bool:
    """Tell whether a run is the start of a young book, or a tape's end that has its own warning."""
    at_risk = data.table["at_risk"]
    if run[-1] < _SEASONING * (data.calendar.per_year or 1):
        return bool(at_risk[0] < np.median(at_risk) / 4)
    return bool(run[-1] == len(at_risk) - 1 and data.tape and data.tape.ends_long_after)


def _remedy_for_no_defaults(data: DataDescription, run: Array) -> str:
    if run[0] == 0:
        return (
            "Look for placeholder dates. If the data omit loans that closed before some date, "
            "start every loan at that date."
        )
    if run[-1] == len(data.table) - 1 and data.tape is not None:
        return "If so, end the panel where the records end, with " + option("until") + "."
    return "If so, add the defaults, or leave out those whole periods."


def run_of_only_defaults(data: DataDescription) -> Iterator[Note]:
    """Warn of periods in which nearly everyone defaults, while few do in the others."""
    nearly_all = data.table["default_rate"] >= 0.9
    others = data.table.take(~nearly_all)
    if len(others) < _LEAST_OTHERS or others.rate > 0.2:
        return
    for run in map(data.table.take, _runs(nearly_all)):
        if run["defaults"].sum() >= _MANY_DEFAULTS:
            yield Note.warning(
                f"{data.names.default!r} has a default rate of {run.rate:.0%} in {run.span}, "
                f"against {others.rate:.2%} in the other periods. That looks as if only the "
                "defaults were recorded then.",
                "If so, add the survivors, or leave out those whole periods.",
            )


def shift_in_default_rate(data: DataDescription) -> Iterator[Note]:
    """Warn if some years' default rates differ fourfold from the rest, with none in between."""
    rates = data.table["default_rate"]
    table = data.table.take((rates > 0) & (rates < 0.9))
    run = _shifted_run(_probits(table["defaults"], table["at_risk"]), data)
    if run is None:
        return
    own, others = table.take(run), table.without(run)
    enough = table["defaults"].mean() * (data.calendar.per_year or 1) >= _MANY_DEFAULTS
    if enough and max(own.rate / others.rate, others.rate / own.rate) >= _SHIFT_IN_RATE:
        yield Note.warning(
            f"{data.names.default!r} has a default rate of {own.rate:.2%} in {own.span} and of "
            f"{others.rate:.2%} in the other periods, with none in between. If the definition or "
            "the sampling changed, the model takes that for the cycle.",
            "If so, use one definition throughout, or add a dummy variable for those periods.",
        )


def run_of_equal_lgds(data: DataDescription) -> Iterator[Note]:
    """Warn of periods in which every LGD is the same, while the others' mostly differ."""
    table = data.table.take(data.table["lgd_rows"] > 0)
    lowest, constant = table["lowest_lgd"], table["lowest_lgd"] == table["highest_lgd"]
    for value in np.unique(lowest[constant]).tolist():
        for run in _runs(constant & (lowest == value)):
            count = table["lgd_rows"][run].sum()
            if count < _MANY_LGDS or len(others := table.without(run)) < _LEAST_OTHERS:
                continue
            share = 0.0  # of the other periods' LGDs that have this value
            if value in (0, 1):
                column = others["share_zero" if value == 0 else "share_one"]
                share = np.average(column, weights=others["lgds"])
            if count * (1 - share) ** 2 >= _MANY_LGDS:
                yield Note.warning(
                    f"{data.names.lgd!r} is {value:g} in all {counted(count, 'LGD')} of "
                    f"{table.take(run).span}. That looks like a placeholder for losses that were "
                    "not recorded, and it distorts the LGD's cycle and rho.",
                    "If so, blank those periods' LGDs, and keep their defaults.",
                )


def shift_in_mean_lgd(data: DataDescription) -> Iterator[Note]:
    """Warn if some years' mean LGDs are 25 points from the rest, with none in between."""
    varied = data.table["lowest_lgd"] < data.table["highest_lgd"]
    table = data.table.take(varied & (data.table["lgd_rows"] >= _MANY_DEFAULTS))
    run = _shifted_run(table["mean_lgd"], data)
    if run is None:
        return
    own, other = table["mean_lgd"][run].mean(), table.without(run)["mean_lgd"].mean()
    if abs(own - other) >= _SHIFT_IN_LGD:
        yield Note.warning(
            f"{data.names.lgd!r} has a mean LGD of {own:.1%} in {table.take(run).span} and of "
            f"{other:.1%} in the other periods, with none in between. If its definition or unit "
            "changed, the model takes that for the cycle.",
            "If so, use one definition throughout, or add a dummy variable for those periods.",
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


def _probits(defaults: Array, at_risk: Array) -> Array:
    return ndtri((defaults + 0.5) / (at_risk + 1))
