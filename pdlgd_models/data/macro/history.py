"""The history of the macro variables, averaged over the model's periods and joined to rows.

A tick is a period's place in time, as an integer; see `data.periods`.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing, warn
from ..._notes import option
from ...numerics import Array
from ..columns import column, has_column, match_name
from ..description import MacroTable
from ..formula.parsing import values_in
from ..periods.calendar import Calendar, horizon
from ..periods.reading import period_label, read_periods, row_ticks
from .table import MACRO
from .windows import over_periods

EARLIER_GAP = ". That window reads earlier periods too, so the gap may be before those"


class _Placed(NamedTuple):
    """A table's rows and the macro history, placed on one scale of ticks."""

    times: pd.Series  # the rows' labels
    history: Array  # the ticks of the history's periods
    ticks: Array  # the rows' ticks; -1 for a row with no period
    disorder: str  # why the periods have no order, if they have none


@dataclass(frozen=True)
class Parts:
    """A variable at the frequency at which it was given, where that is finer than the model's.

    Each of the `values` covers so many `months`, and `ticks` counts such spans from the year 0.
    """

    months: int
    ticks: Array
    values: Array

    def in_months(self, months: Array) -> Array:
        """Return the value that covers each month, counted from the year 0; NaN if none does."""
        return pd.Series(self.values, self.ticks).reindex(months // self.months).to_numpy()


@dataclass(frozen=True)
class Macro:
    """The macro variables that the formulas read, by the model's periods.

    Attributes
    ----------
    time : str
        The name of the data's column of periods.
    reads : dict
        For each column to add to the data, such as 'lag(gdp, 1)', its variable and its lag.
    periods : Index
        The history's periods: ticks if `months` is not 0, and otherwise labels.
    history : dict of ndarray
        Each variable's values in those periods.
    months, reading
        As in the model's `Calendar`.
    parts : dict of Parts
        The variables that were given more finely, before they were averaged. With these, a
        scenario can take over in the middle of a period.
    lag_step : int
        The history's steps in one of the model's periods. It is above 1 only for periods that are
        numbered and not dated, since those are not averaged.
    windows : dict
        The code of each variable in `history` that is computed from the others.
    """

    time: str
    reads: dict[str, tuple[str, int]]
    periods: pd.Index
    history: dict[str, Array]
    months: int
    reading: str | None
    parts: dict[str, Parts]
    lag_step: int = 1
    windows: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls, table: MacroTable, reads: dict[str, tuple[str, int]], time: str, calendar: Calendar
    ) -> Self:
        """Bring a table's variables to the periods of `calendar`."""
        history, parts = table.values, {}
        if calendar.months:
            means = {}
            for x, own in history.items():
                means[x], finer = _averaged(
                    own.dropna(), calendar.months, table.calendar.reading, table.source
                )
                if finer.months < calendar.months:
                    parts[x] = finer
            history = pd.DataFrame(means).sort_index()
        columns = {name: own.to_numpy(float) for name, own in history.items()}
        return cls(
            time=time,
            reads=reads,
            periods=history.index,
            history=columns,
            months=calendar.months,
            reading=calendar.reading,
            parts=parts,
            lag_step=1 if calendar.months else steps_in_period(calendar.labels, history.index),
        )

    @property
    def variables(self) -> list[str]:
        """The variables that come from the user's table, and so must come from a scenario's."""
        return [name for name in self.history if name not in self.windows]

    def with_windows(self, windows: dict[str, str]) -> Self:
        """Return the history with these further variables, each computed from its code."""
        computed = {name: self.computed(code) for name, code in windows.items()}
        return replace(self, history=self.history | computed, windows=windows)

    def continued(self, table: MacroTable, calendar: Calendar) -> Self:
        """Return the history with a later `table`'s values, and its own where that has none."""
        later = self.of(table, self.reads, self.time, calendar)
        own, new = (pd.DataFrame(m.history, m.periods)[self.variables] for m in (self, later))
        for variable, values in new.items():
            if not _agree(values, own[variable].reindex(new.index).to_numpy()):
                warn(
                    MACRO
                    + f" revises the fit's history of {variable!r}, and its values are the ones "
                    "used. Check that the unit is the same, and that an index has the same "
                    "base period."
                )
        both = new.combine_first(own)
        history = {name: values.to_numpy(float) for name, values in both.items()}
        return replace(self, periods=both.index, history=history).with_windows(self.windows)

    def computed(self, code: str) -> Array:
        """Compute a window's code over the model's periods, for each period of the history."""
        ticks = self.periods.to_numpy()
        if not self.months:
            found = read_periods([self.periods.to_series()])
            found.calendar.require_order("A moving average, a change or a growth rate")
            ticks = found.places[0]
        values = np.full(len(ticks), np.nan)
        step, phase = np.divmod(ticks, self.lag_step)
        for rows in (phase == own for own in np.unique(phase)):
            variables = {x: pd.Series(own[rows], step[rows]) for x, own in self.history.items()}
            values[rows] = over_periods(code, variables).reindex(step[rows])
        return values

    def around(self, values: Array, periods: pd.Index, back: int) -> pd.Series:
        """Cut `values`, which are by the history's periods, to these and `back` more before."""
        rows = self._placed(pd.DataFrame({self.time: periods}))
        start = rows.ticks.min() - back * self.lag_step
        within = (rows.history >= start) & (rows.history <= rows.ticks.max())
        return pd.Series(values[within], self._names(np.asarray(self.periods)[within]))

    def fitted(self, data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """Add these macro columns to the data of a fit. Any that it has must match the history."""
        wanted = [name for name in dict.fromkeys(names) if name in self.reads]
        added = self._columns(self._placed(data), wanted) if wanted else {}
        for name in [name for name in added if has_column(data, name)]:
            if not _agree(column(data, name), added[name]):
                raise PDLGDError(
                    f"{name!r} is a column of both the data and " + MACRO + ", with different "
                    "values. Drop or rename one."
                )
            added[str(column(data, name).name)] = added.pop(name)
        return data.assign(**added)

    def joined(self, data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """Add those of these macro columns that `data` lacks, so that its rows can be scored."""
        absent = [name for name in names if name in self.reads and not has_column(data, name)]
        if absent and not has_column(data, self.time):
            known = self._names(np.asarray(self.periods)[[0, -1]])
            raise PDLGDError(
                f"The fit reads {listing(absent)} by period. Add the column {self.time!r}, with "
                f"the period to score; the macro history runs from {known[0]} to {known[1]}. Or "
                f"give the values themselves, in a column named {absent[0]!r}."
            )
        if not absent:
            return data
        rows = self._placed(data)
        read = {self.reads[name][0] for name in absent}
        read |= {*values_in(*(self.windows.get(name, "0") for name in read))} & {*self.history}
        for variable in read - set(self.reads):
            if has_column(data, variable) and not _agree(
                column(data, variable), self._values(rows, variable, 0)[0]
            ):
                warn(
                    f"The column {variable!r} is not used: its lags come from the fit's macro "
                    f"history. To set one, name a column {absent[0]!r}."
                )
        return data.assign(**self._columns(rows, absent))

    def set_in(self, data: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
        """Give every row these `values` of the macro columns, in place of any of its own."""
        return data.drop(columns=self.columns_in(data)).assign(**values)

    def columns_in(self, data: pd.DataFrame) -> list[Hashable]:
        """List the columns of `data` that are named as a macro variable or one of its lags."""
        names = sorted({*self.reads, *self.history})
        return [label for name in names if (label := match_name(name, data.columns))]

    def where_known(self, data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """Add these macro columns to `data`, with NaN in the periods that the history lacks."""
        rows, wanted = self._placed(data), [name for name in names if name in self.reads]
        return data.assign(**{name: self._values(rows, *self.reads[name])[0] for name in wanted})

    def _placed(self, data: pd.DataFrame) -> _Placed:
        times = column(data, self.time)
        if self.months:
            return _Placed(
                times, self.periods.to_numpy(), row_ticks(times, self.months, self.reading), ""
            )
        found = read_periods([self.periods.to_series(), times])
        history, ticks = found.places
        return _Placed(times, history, ticks, found.calendar.disorder)

    def _columns(self, rows: _Placed, names: list[str]) -> dict[str, Array]:
        columns = {}
        for name in names:
            variable, back = self.reads[name]
            columns[name], lacking = self._values(rows, variable, back)
            if lacking:
                needed = f", which {name} needs" if back else ""
                if variable in self.windows:
                    needed += EARLIER_GAP
                raise PDLGDError(
                    f"The macro history has no complete value of {variable!r} for "
                    f"{listing(lacking)}{needed}. Extend "
                    + MACRO
                    + ", or leave out the whole periods that need it."
                )
        return columns

    def _values(self, rows: _Placed, variable: str, back: int) -> tuple[Array, list[Any]]:
        """Return each row's value `back` periods earlier, and the periods that the history lacks.

        The value is NaN for a row that needs one of those, or that has no period.
        """
        times, own, ticks, disorder = rows
        if back and disorder:
            raise PDLGDError(f"A lag needs periods in order. {disorder}")
        values = (
            pd.Series(self.history[variable], own).reindex(ticks - back * self.lag_step).to_numpy()
        )
        values = np.where(ticks < 0, np.nan, values)
        lacking = np.isnan(values) & (ticks >= 0)
        if self.months:
            return values, self._names(np.unique(ticks[lacking]) - back)
        before = f"the period {back} before " if back else ""
        return values, [f"{before}{label}" for label in times[lacking].unique()]

    def _names(self, ticks: Array) -> list[Any]:
        return [period_label(tick, self.months) if self.months else tick for tick in ticks.tolist()]


def steps_in_period(periods: pd.Index, history: pd.Index) -> int:
    """Return how many steps of a numbered history make one of the model's `periods`."""
    found = read_periods([periods.to_series(), history.to_series()])
    return max(1, int(np.gcd.reduce(np.diff(found.places[0])))) if found.calendar.ordered else 1


def _averaged(
    values: pd.Series, months: int, reading: str | None, source: str
) -> tuple[pd.Series, Parts]:
    """Average one variable over the model's periods of so many `months`.

    Returns the means, indexed by tick, and the values at their own frequency. A period that the
    values cover only in part gets no mean.
    """
    if values.empty:
        raise PDLGDError(f"{values.name!r} is empty in " + source + ".")
    when = values.index.to_series()
    shows_span = len(values) > 1 or isinstance(values.index, pd.PeriodIndex)
    span = Calendar.of(values.index.tolist()).months if shows_span else months
    if span > months or months % (span or 1):
        raise PDLGDError(
            "In " + source + f", {values.name!r} has a value for {horizon(12 / span)}, but the "
            f"model's period is {horizon(12 / months)}. Give a value for each period, or lengthen "
            "the periods with " + option("freq") + "."
        )
    span = span or 1
    part = row_ticks(when, span, reading)
    period = part * span // months
    whole = pd.Series(part).groupby(period).nunique() == months // span
    by_part = values.groupby(part).mean()
    parts = Parts(span, by_part.index.to_numpy(), by_part.to_numpy(float))
    return values.groupby(period).mean()[whole], parts


def _agree(own: pd.Series, history: Array) -> bool:
    """Return whether a column of the data equals the history's values wherever both are known."""
    values = pd.to_numeric(own, errors="coerce").to_numpy(float, na_value=np.nan)
    both = ~np.isnan(history) & own.notna().to_numpy()
    return np.allclose(values[both], history[both], rtol=1e-6, atol=1e-12)
