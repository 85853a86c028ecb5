"""A scenario's table, brought to the model's periods.

A scenario in finer steps than the model's is joined to the history first, and only then averaged,
so that it may start in the middle of a period.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, concerning, listing, warn
from ..._notes import Note, option
from ...numerics import Array
from ..checks import macro_findings
from ..columns import has_column
from ..description import MacroTable
from ..periods.calendar import Calendar, horizon
from ..periods.reading import period_label, read_periods
from .history import Macro
from .stacked import SOURCE
from .table import read_macro_table


def scenario_by_period(
    name: Hashable, scenario: pd.DataFrame, history: Macro, calendar: Calendar, has_start: bool
) -> tuple[Macro, list[Note]]:
    """Return a scenario's values by the model's periods, and notes on any rows left out.

    `has_start` says whether the user chose the period in which the projection starts.
    """
    with concerning(f"Scenario {name!r}"):
        table = _read(scenario, history)
        for note in macro_findings(table):
            warn(note.about(f"Scenario {name!r}: "))
        found = Macro.of(table, history.reads, history.time, calendar)
        # A variable that is 1 in every row shows how far the table runs: a first or last row that
        # was left empty is a gap, and does not make the scenario shorter.
        marks = replace(table, values=pd.DataFrame({"row": 1.0}, table.values.index))
        rows = Macro.of(marks, {}, history.time, calendar)
        periods = found.periods.union(rows.periods, sort=False)
        values = pd.DataFrame(found.history, found.periods).reindex(periods)
        notes = []
        if finer := rows.parts.get("row"):
            # The scenario covers the months from `start` up to, but not including, `stop`.
            start, stop = (finer.months * (finer.ticks[[0, -1]] + [0, 1])).tolist()
            if start % history.months and start // history.months < stop // history.months:
                first, lacking = _first_period(history, found, start)
                values = values.combine_first(first)
                if lacking := [x for x in lacking if np.isnan(values.at[first.index[0], x])]:
                    _report_gap(name, lacking[0], first.index[0], history, calendar, has_start)
            if stop % history.months:
                last = period_label(stop // history.months, history.months)
                notes.append(
                    Note(f"Scenario {name!r} covers only part of {last}, which is not used.")
                )
        elif rows.lag_step > 1 and (between := _between_periods(calendar, rows.periods)):
            finding = (
                f"Scenario {name!r} has rows between the fit's periods, which are not used: "
                f"{listing(between)}. Only calendar periods are averaged."
            )
            if history.lag_step > 1:  # the fit read its own history in the same way
                notes.append(Note(finding))
            else:
                warn(Note.warning(finding))
        if values.empty:
            raise PDLGDError(f"{SOURCE} covers no whole period of {horizon(calendar.per_year)}.")
    by_variable = {x: values[x].to_numpy() for x in values}
    return replace(found, periods=values.index, history=by_variable), notes


def _read(table: pd.DataFrame, history: Macro) -> MacroTable:
    if absent := [variable for variable in history.variables if not has_column(table, variable)]:
        raise PDLGDError(
            f"{SOURCE} lacks {listing(absent)}, which the fit reads. It has "
            f"{listing(table.columns, 20)}."
        )
    return read_macro_table(table, history.variables, history.time, history.months, SOURCE)


def counted_times(calendar: Calendar, columns: list[pd.Series]) -> list[Array]:
    """Return the times of the fitted periods, and then those of each of `columns`.

    It serves periods that are numbered and not dated. Time is counted in periods from the last
    fitted one, and a label between two periods has a fractional time.
    """
    found = read_periods([calendar.labels.to_series(), *columns])
    found.calendar.require_order("A projection")
    fitted = found.places[0]
    return [(own - fitted[-1]) / np.gcd.reduce(np.diff(fitted)) for own in found.places]


def _first_period(history: Macro, scenario: Macro, start: int) -> tuple[pd.DataFrame, list[str]]:
    """Average each variable over the period in which a scenario starts, in the month `start`.

    The months before that come from the history. Returns one row of means, and the variables for
    which the history lacks those months, whose mean is NaN.
    """
    period, before = divmod(start, history.months)
    months = period * history.months + np.arange(history.months)
    means = dict.fromkeys(scenario.history, np.nan)
    lacking = []
    for variable in means:
        past, own = history.parts.get(variable), scenario.parts.get(variable)
        # A value of the history that runs past the scenario's start holds what really followed.
        if not past or start % past.months or np.isnan(past.in_months(months[:before])).any():
            lacking.append(variable)
        elif own:
            joined = np.append(past.in_months(months[:before]), own.in_months(months[before:]))
            means[variable] = joined.mean()
    return pd.DataFrame(means, [period]), lacking


def _report_gap(
    name: Hashable, variable: str, period: int, history: Macro, calendar: Calendar, has_start: bool
) -> None:
    """Report that the history cannot complete a scenario's first period.

    That is an error if the period is projected, and a warning if only a lag reads it.
    """
    label = period_label(int(period), history.months)
    last_fitted = calendar.ticks[-1]
    cause = (
        f"starts within {label}, and the fit holds no complete value of {variable!r} for "
        f"{label}'s earlier months. Add those to the scenario, or fit again with macro data that "
        "have them."
    )
    if period > last_fitted and not has_start:
        raise PDLGDError(
            f"It {cause} To project from a later period, give " + option("start") + "."
        )
    if period <= last_fitted < period + max(back for _, back in history.reads.values()):
        warn(f"Scenario {name!r} {cause} Until then, lags read the history's {label}.")


def _between_periods(calendar: Calendar, labels: pd.Index) -> list[Any]:
    """Return the numbered labels that come after the fit and fall between two periods."""
    _, times = counted_times(calendar, [labels.to_series()])
    return labels[(times > 0) & (times % 1 != 0)].tolist()
