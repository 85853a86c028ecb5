"""A scenario's table, brought to the model's periods.

One in finer steps is joined to the history first, and only then averaged.
"""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing, warn
from ...numerics import Array
from ..columns import has_column
from ..periods.calendar import Calendar, horizon
from ..periods.reading import period_label, read_periods
from .history import Macro
from .table import macro_table, periods_of


def scenario_by_period(
    name: Hashable, scenario: Any, history: Macro, calendar: Calendar, has_start: bool
) -> tuple[Macro, list[str]]:
    """Its values, and notes on any rows that are left out. `has_start` means start= is given."""
    try:
        table = macro_table(scenario)
        if absent := [variable for variable in history.history if not has_column(table, variable)]:
            raise PDLGDError(
                f"macro= lacks {listing(absent)}, which the fit reads. It has "
                f"{listing(table.columns, 20)}."
            )
        found = Macro.read(table, history.reads, history.time, calendar)
        # A first or last row that was left empty is a gap, and does not make the scenario shorter.
        dates = pd.DataFrame({history.time: periods_of(table, history.time).dropna(), "row": 1.0})
        rows = Macro.read(dates, {"row": ("row", 0)}, history.time, calendar)
        periods = found.periods.union(rows.periods, sort=False)
        values, notes = pd.DataFrame(found.history, found.periods).reindex(periods), []
        if finer := rows.parts.get("row"):
            start, stop = (finer.months * (finer.ticks[[0, -1]] + [0, 1])).tolist()
            if start % history.months and start // history.months < stop // history.months:
                first, lacking = _first_period(history, found, start)
                values = values.combine_first(first)
                if lacking := [x for x in lacking if np.isnan(values.at[first.index[0], x])]:
                    _report_gap(name, lacking[0], first.index[0], history, calendar, has_start)
            if stop % history.months:
                last = period_label(stop // history.months, history.months)
                notes.append(f"Scenario {name!r} covers only part of {last}, which is not used.")
        elif rows.lag_step > 1 and (between := _between_periods(calendar, rows.periods)):
            note = (
                f"Scenario {name!r} has rows between the fit's periods, which are not used: "
                f"{listing(between)}. Only calendar periods are averaged."
            )
            if history.lag_step > 1:  # the fit read its own history so
                notes.append(note)
            else:
                warn(note)
        if values.empty:
            raise PDLGDError(f"macro= covers no whole period of {horizon(calendar.per_year)}.")
        by_variable = {x: values[x].to_numpy() for x in values}
        return replace(found, periods=values.index, history=by_variable), notes
    except PDLGDError as error:
        cause = re.sub("^macro\\b=?|macro=", "its table", str(error))
        raise PDLGDError(f"Scenario {name!r}: {cause}") from None


def counted_times(calendar: Calendar, columns: list[pd.Series]) -> list[Array]:
    """Of the fitted periods and of these labels, in periods from the last fitted one.

    A label between two periods has a fractional time.
    """
    found = read_periods([calendar.labels.to_series(), *columns])
    found.calendar.require_order("A projection")
    fitted = found.places[0]
    return [(own - fitted[-1]) / np.gcd.reduce(np.diff(fitted)) for own in found.places]


def _first_period(history: Macro, scenario: Macro, start: int) -> tuple[pd.DataFrame, list[str]]:
    """The means over the period that holds the month `start`, before which the history counts.

    Also gives the variables for which the history lacks those earlier months. Their mean is NaN.
    """
    period, before = divmod(start, history.months)
    months = period * history.months + np.arange(history.months)
    means, lacking = dict.fromkeys(scenario.history, np.nan), []
    for variable in means:
        past, own = history.parts.get(variable), scenario.parts.get(variable)
        # A part that runs on past the start holds what really followed.
        if not past or start % past.months or np.isnan(past.in_months(months[:before])).any():
            lacking.append(variable)
        elif own:
            joined = np.append(past.in_months(months[:before]), own.in_months(months[before:]))
            means[variable] = joined.mean()
    return pd.DataFrame(means, [period]), lacking


def _report_gap(
    name: Hashable, variable: str, period: int, history: Macro, calendar: Calendar, has_start: bool
) -> None:
    """A first period that the history cannot complete matters if it is projected, or lagged."""
    label, last_fitted = period_label(int(period), history.months), calendar.ticks[-1]
    cause = (
        f"starts within {label}, and the fit holds no whole value of {variable!r} for {label}'s "
        "earlier months. Add those to the scenario, or fit again with macro data that have them."
    )
    if period > last_fitted and not has_start:
        raise PDLGDError(f"It {cause} To project from a later period, give start=.")
    if period <= last_fitted < period + max(back for _, back in history.reads.values()):
        warn(f"Scenario {name!r} {cause} Until then, lags read the history's {label}.")


def _between_periods(calendar: Calendar, labels: pd.Index) -> list[Any]:
    """Those of these counted labels that follow the fit, and are none of its periods."""
    times = counted_times(calendar, [labels.to_series()])[1]
    return labels[(times > 0) & (times % 1 != 0)].tolist()
