"""Macro scenarios, joined to the history that a fit holds.

Time is counted here in the fit's periods: the last fitted period is 0, and the next one is 1.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_range, counted, listing, suggestion, warn
from ..._notes import Note, option, phrase
from ...numerics import Array
from ..periods.calendar import Calendar, labels_after
from ..periods.reading import period_label, row_ticks
from .history import EARLIER_GAP, Macro, steps_in_period
from .scenario_tables import counted_times, scenario_by_period
from .windows import over_periods

NO_SCENARIO = "Base"


@dataclass(frozen=True)
class MacroPath:
    """One path of the macro variables: the history alone, or the history and then a scenario.

    `values` has a Series for each variable, indexed by time. `end` is the time of the scenario's
    last period, and None for the history alone.
    """

    name: Hashable
    values: Mapping[str, pd.Series]
    end: int | None = None

    def known_until(self, reads: Iterable[tuple[str, int]]) -> int:
        """Return the last time at which all these pairs of variable and lag have a value."""
        return min(
            back + (int(self.values[variable].index.max()) if self.end is None else self.end)
            for variable, back in reads
        )

    def at(self, variable: str, times: Array) -> Array:
        """Return a variable's values at these times, NaN where it has none."""
        return self.values[variable].reindex(times).to_numpy(float)


@dataclass(frozen=True)
class Outlook:
    """When a projection starts, and the macro paths that it follows from there.

    `ahead` is the time of the first projected period, and `fitted` has the times of the fitted
    ones. `paths` has one path for each scenario, or only the `history` if there is none. `notes`
    tell of any rows of a scenario that are not used.
    """

    calendar: Calendar
    macro: Macro | None
    ahead: int
    fitted: Array
    history: MacroPath
    paths: list[MacroPath]
    notes: list[Note] = field(default_factory=list)

    @classmethod
    def read(
        cls,
        calendar: Calendar,
        macro: Macro | None,
        tables: Mapping[Hashable, pd.DataFrame],
        start: Any = None,
    ) -> Self:
        """Join the scenarios' `tables` to a fit's `macro` history, and find the
        period of `start`.
        """
        if macro is not None or start is not None:
            calendar.require_order("A projection")
        macros, notes = [], []
        if macro is not None:
            _check_lags(calendar, macro)
            macros.append(macro)
            for name, table in tables.items():
                scenario, unused = scenario_by_period(
                    name, table, macro, calendar, start is not None
                )
                macros.append(scenario)
                notes += unused
        fitted, asked, *times = _times(calendar, start, macros)
        history, *own = [_by_time(*pair) for pair in zip(macros, times, strict=True)] or [{}]
        history = {variable: values.dropna() for variable, values in history.items()}
        outlook = cls(
            calendar,
            macro,
            ahead=1,
            fitted=fitted,
            history=MacroPath(NO_SCENARIO, history),
            paths=[],
        )
        given = dict(zip(tables, own, strict=True))
        paths = [outlook._joined(name, values) for name, values in given.items()]
        ahead = outlook._start(given, int(asked[0]) if len(asked) else None)
        if start is None:
            outlook._doubt_history_rows(tables, ahead)
        return replace(outlook, ahead=ahead, paths=paths or [outlook.history], notes=notes)

    @property
    def reads(self) -> dict[str, tuple[str, int]]:
        """The variable and the lag behind each macro column of the formulas."""
        return self.macro.reads if self.macro else {}

    def fitted_values(self) -> pd.DataFrame:
        """Return the formulas' macro columns, with a row for each fitted period."""
        reads = self.reads.items()
        return pd.DataFrame({name: self.history.at(x, self.fitted - k) for name, (x, k) in reads})

    def labels(self, steps: int) -> pd.Index:
        """Return the labels of the first `steps` projected periods."""
        return pd.Index([self.label(self.ahead + step) for step in range(steps)], name="period")

    def label(self, time: int) -> Any:
        """Return a time's label, or an offset such as 'wave 9 +2' if labels follow no rule."""
        calendar = self.calendar
        if calendar.months:
            return period_label(int(calendar.ticks[-1]) + time, calendar.months)
        if time in self.fitted:
            return calendar.labels[int(np.argmax(self.fitted == time))]
        if time > 0 and (later := labels_after(calendar.labels, time)).name != "step":
            return later[-1]
        return f"{calendar.labels[-1]} {time:+d}"

    def values(self, path: MacroPath, read: str, times: Array) -> Array:
        """Return the column `read`, such as 'lag(x, 1)', at these times. A gap is an error."""
        variable, back = self.reads[read]
        values = path.at(variable, times - back)
        if len(gaps := np.unique(times[np.isnan(values)]) - back):
            holder = "The macro history has"
            if path.end is not None:
                holder = f"Scenario {path.name!r} leaves a gap: it and the fit's history have"
            needed = f", which {read} needs" if back else ""
            if self.macro and variable in self.macro.windows:
                needed += EARLIER_GAP
            raise PDLGDError(
                f"{holder} no complete value of {variable!r} for "
                f"{listing([self.label(gap) for gap in gaps.tolist()])}{needed}. Add those "
                "periods to the scenario; if they come before the projection, say where it begins "
                "with " + option("start") + "."
            )
        return values

    def _joined(self, name: Hashable, own: Mapping[str, pd.Series]) -> MacroPath:
        """Return the path that follows the history up to a scenario, and then its `own` values.

        Later history is never used, even to fill a gap, since it may hold what really followed.
        """
        if not (times := _all_times(own)):
            raise PDLGDError(f"Scenario {name!r} has no row for any of the fit's periods.")
        if times[-1] < 1:
            raise PDLGDError(
                f"Scenario {name!r} ends in {self.label(times[-1])}, but the fit runs to "
                f"{self.label(0)}. A scenario must go on from there; relabel its periods."
            )
        first = min(time for time in times if time > 0)
        joined = {}
        for variable, values in own.items():
            past = self.history.values[variable]
            if len(revised := _differing(values[values.index < 1], past)):
                warn(
                    f"Scenario {name!r} differs from the fit's history of {variable!r} in "
                    f"{listing([self.label(time) for time in revised], 3)}. Periods up to "
                    f"{self.label(0)} are not projected, and serve only for lags."
                )
            joined[variable] = values.combine_first(past[past.index < first])
        assert self.macro is not None
        windows = {label: over_periods(code, joined) for label, code in self.macro.windows.items()}
        return MacroPath(name, joined | windows, times[-1])

    def _doubt_history_rows(self, tables: Mapping[Hashable, pd.DataFrame], ahead: int) -> None:
        """Warn if a projection starts among the rows that a file heads as history."""
        for name, table in tables.items():
            begins = table.attrs.get("scenario_start")
            if begins and self.calendar.months and _times(self.calendar, begins, [])[1][0] > ahead:
                warn(
                    f"Scenario {name!r} holds history until its own path begins in {begins}, but "
                    f"the projection starts in {self.label(ahead)}. To start with that path, pass "
                    + option("start", begins)
                    + "."
                )

    def _start(self, given: Mapping[Hashable, Mapping[str, pd.Series]], asked: int | None) -> int:
        """Return the first projected time: the one `asked` for, or where the scenarios start."""
        times = {name: [t for t in _all_times(own) if t > 0] for name, own in given.items()}
        if asked is not None:
            if asked < 1:
                raise PDLGDError(
                    _start_option(self.label(asked)) + " must come after the last fitted period, "
                    f"{self.label(0)}."
                )
            if early := [name for name, own in times.items() if own[-1] < asked]:
                raise PDLGDError(f"Scenario {early[0]!r} ends before {self.label(asked)}.")
            return asked
        firsts = {name: own[0] for name, own in times.items()}
        if len(set(firsts.values())) > 1:
            starts = [f"{name!r} in {self.label(first)}" for name, first in firsts.items()]
            raise PDLGDError(
                f"The scenarios start in different periods: {listing(starts)}. Align them, or "
                "choose one with " + option("start") + "."
            )
        for name, own in given.items():
            new = min(
                (t for x in own for t in _new_times(own[x], self.history.values[x])), default=0
            )
            if new > firsts[name]:
                warn(
                    f"Scenario {name!r} repeats the fit's macro history from "
                    f"{self.label(firsts[name])}, and the projection starts there. If its own "
                    "path is meant to come first, pass "
                    + option("start", str(self.label(new)))
                    + "."
                )
        return max(firsts.values(), default=1)


def history_by_time(calendar: Calendar, macro: Macro) -> tuple[MacroPath, pd.Series]:
    """Return a fit's macro history, and by time the label of each period that it reaches.

    A lag reaches beyond the table's end, as far as the last fitted period.
    """
    outlook, (_, _, times) = Outlook.read(calendar, macro, {}), _times(calendar, None, [macro])
    whole = times % 1 == 0
    labels = dict(zip(times[whole].astype(int).tolist(), macro.periods[whole], strict=True))
    if calendar.months:
        labels = {time: outlook.label(time) for time in labels}
    reached = range(min(labels), max(*labels, 0) + 1)
    return outlook.history, pd.Series(
        [labels[time] if time in labels else outlook.label(time) for time in reached],
        reached,
        object,
    )


def scenario_probabilities(names: list[Hashable], probabilities: Any) -> Array:
    """Return the scenarios' probabilities in the order of `names`. By default they are equal."""
    if probabilities is None:
        return np.full(len(names), 1 / len(names))
    if not hasattr(probabilities, "keys"):
        if np.shape(probabilities) != (len(names),):
            raise PDLGDError(
                f"probabilities needs {counted(len(names), 'value')}, for {listing(names)}."
            )
        probabilities = dict(zip(names, probabilities, strict=True))
    spelt = {str(name): name for name in names}  # a command gives numbered scenarios as text
    given = {
        key if key in names else spelt.get(str(key), key): p
        for key, p in dict(probabilities).items()
    }
    if strays := [name for name in given if name not in names]:
        raise PDLGDError(
            f"probabilities names no scenario {strays[0]!r}. {suggestion(strays[0], names)}"
        )
    if absent := [name for name in names if name not in given]:
        raise PDLGDError(
            f"probabilities lacks {listing(absent)}. Give every scenario a probability, even if "
            "it is 0."
        )
    values = np.array([check_range(f"The probability of {n!r}", given[n], 0, 1) for n in names])
    if abs(values.sum() - 1) > 1e-6:
        raise PDLGDError(f"probabilities must add to 1, but they add to {values.sum():.7g}.")
    return values


def _start_option(label: Any) -> str:
    """Mention ``start=`` with a period's label, which is shown without quotes or commas."""
    return phrase(f"start={label}", f"--start {label}")


def _check_lags(calendar: Calendar, macro: Macro) -> None:
    lagged = any(back for _, back in macro.reads.values())
    if (
        lagged
        and not macro.months
        and macro.lag_step != steps_in_period(calendar.labels, macro.periods)
    ):
        raise PDLGDError(
            "This saved fit counts its lags in steps that are shorter than its periods, so it "
            "cannot project. Fit it again."
        )


def _times(calendar: Calendar, start: Any, macros: list[Macro]) -> list[Array]:
    """Return the times of the fitted periods, of `start` if given, and of each table's rows."""
    asked = pd.Series([] if start is None else [start], name="start", dtype=object)
    if calendar.months:
        ticks = [calendar.ticks, row_ticks(asked, calendar.months, calendar.reading)]
        ticks += [macro.periods.to_numpy() for macro in macros]
        return [own - calendar.ticks[-1] for own in ticks]
    if start is None and not macros:
        return [calendar.places - calendar.places[-1], np.empty(0, dtype=int)]
    fitted, first, *others = counted_times(
        calendar, [asked, *(m.periods.to_series() for m in macros)]
    )
    if (first % 1).any():
        raise PDLGDError(
            _start_option(start) + " falls between two of the fit's periods, which run "
            f"{listing(calendar.labels[-3:])}."
        )
    return [fitted.astype(int), first.astype(int), *others]


def _by_time(macro: Macro, times: Array) -> dict[str, pd.Series]:
    """Return each variable as a Series indexed by time, without the rows between two periods."""
    whole = times % 1 == 0
    return {
        x: pd.Series(values[whole], times[whole].astype(int)).sort_index()
        for x, values in macro.history.items()
    }


def _all_times(values: Mapping[str, pd.Series]) -> list[int]:
    return sorted({time for own in values.values() for time in own.index.tolist()})


def _differing(values: pd.Series, history: pd.Series) -> list[int]:
    """Return the times at which both `values` and `history` are known, and differ."""
    known = history.reindex(values.index)
    return list(
        values.index[known.notna() & values.notna() & ~np.isclose(values, known, rtol=1e-6)]
    )


def _new_times(values: pd.Series, history: pd.Series) -> list[int]:
    """Return the times after the fit at which `values` are not the history's."""
    same = np.isclose(values, history.reindex(values.index), rtol=1e-6)
    return list(values.index[~same & (values.index > 0)])
