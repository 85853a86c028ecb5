"""A table of macro variables, joined to rows by period."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing, warn
from ...numerics import Array
from ..columns import column, has_column, numbers, require
from ..periods.calendar import Calendar, horizon
from ..periods.reading import period_label, read_periods, row_ticks
from .table import periods_of


class _Placed(NamedTuple):
    """Rows and the history on one scale of ticks. A row with no period is at -1."""

    times: pd.Series
    history: Array
    ticks: Array
    disorder: str


@dataclass(frozen=True)
class Parts:
    """A variable that was given more finely than the model's periods, by so many months."""

    months: int
    ticks: Array
    values: Array

    def in_months(self, months: Array) -> Array:
        """The value that covers each month, counted from the year 0; NaN if there is none."""
        return pd.Series(self.values, self.ticks).reindex(months // self.months).to_numpy()


@dataclass(frozen=True)
class Macro:
    """The history of the variables that the formulas read, by the model's periods.

    `periods` are a calendar's ticks if a period has so many `months`, and else its labels. `parts`
    has the finer values too, so that a scenario can take over in the middle of a period. Counted
    periods are not averaged, and a lag of one of them goes back `lag_step` of the history's.
    """

    time: str
    reads: dict[str, tuple[str, int]]  # a column to add: its variable, and how many periods back
    periods: pd.Index
    history: dict[str, Array]
    months: int
    reading: str | None
    parts: dict[str, Parts]
    lag_step: int = 1

    @classmethod
    def read(
        cls, table: pd.DataFrame, reads: dict[str, tuple[str, int]], time: str, calendar: Calendar
    ) -> Self:
        when = periods_of(table, time)
        found = read_periods([when])
        period, labels = found.codes[0], {str(label): label for label in table.columns}
        values = {
            x: numbers(column(table, labels.get(x, x)), flags=True) for x, _ in reads.values()
        }
        filled = ~np.isnan(list(values.values())).all(axis=0)
        require((period >= 0) | ~filled, when, "is empty in macro=", "Give each row its period.")
        repeated = pd.Index(period).duplicated() & (period >= 0)
        require(~repeated, when, "repeats a period of macro=", "Keep one row for each period.")
        history = pd.DataFrame(values, index=period).drop(index=-1, errors="ignore").sort_index()
        history = history.set_axis(found.labels)
        parts = {}
        if calendar.months:
            means = {}
            for x, own in history.items():
                means[x], finer = _averaged(own.dropna(), calendar.months, found.calendar.reading)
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

    def fitted(self, data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """`data` with these columns. One that it has already must agree with the history."""
        wanted = [name for name in dict.fromkeys(names) if name in self.reads]
        added = self._columns(self._placed(data), wanted) if wanted else {}
        for name in [name for name in added if has_column(data, name)]:
            if not _agree(column(data, name), added[name]):
                raise PDLGDError(
                    f"{name!r} is a column of both the data and macro=, with different values. "
                    "Drop or rename one."
                )
            added[str(column(data, name).name)] = added.pop(name)
        return data.assign(**added)

    def joined(self, data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """`data` with those of these columns that it lacks."""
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
        for variable in {self.reads[name][0] for name in absent} - set(self.reads):
            if has_column(data, variable) and not _agree(
                column(data, variable), self._values(rows, variable, 0)[0]
            ):
                warn(
                    f"The column {variable!r} is not used: its lags come from the fit's macro "
                    f"history. To set one, name a column {absent[0]!r}."
                )
        return data.assign(**self._columns(rows, absent))

    def where_known(self, data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """`data` with these columns from the history, NaN in the periods that it lacks."""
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
                raise PDLGDError(
                    f"The macro history has no whole value of {variable!r} for {listing(lacking)}"
                    f"{f', which {name} needs' * bool(back)}. Extend macro=, or leave out the "
                    "rows that need it."
                )
        return columns

    def _values(self, rows: _Placed, variable: str, back: int) -> tuple[Array, list[Any]]:
        """Each row's value, NaN if it has no period; and the periods that the history lacks."""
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
        before = f"the period {back} before " * bool(back)
        return values, [f"{before}{label}" for label in times[lacking].unique()]

    def _names(self, ticks: Array) -> list[Any]:
        return [period_label(tick, self.months) if self.months else tick for tick in ticks.tolist()]


def steps_in_period(periods: pd.Index, history: pd.Index) -> int:
    """How many steps of a counted history make one of the model's periods."""
    found = read_periods([periods.to_series(), history.to_series()])
    return max(1, int(np.gcd.reduce(np.diff(found.places[0])))) if found.calendar.ordered else 1


def _averaged(values: pd.Series, months: int, reading: str | None) -> tuple[pd.Series, Parts]:
    """By tick, and by the values' own span. A period that they cover only in part has no mean."""
    if values.empty:
        raise PDLGDError(f"{values.name!r} is empty in macro=.")
    when = values.index.to_series()
    shows_span = len(values) > 1 or isinstance(values.index, pd.PeriodIndex)
    span = Calendar.of(values.index.tolist()).months if shows_span else months
    if span > months or months % (span or 1):
        raise PDLGDError(
            f"In macro=, {values.name!r} has a value for {horizon(12 / span)}, but the model's "
            f"period is {horizon(12 / months)}. Give a value for each period, or lengthen the "
            "periods with freq=."
        )
    span = span or 1
    part = row_ticks(when, span, reading)
    period = part * span // months
    whole = pd.Series(part).groupby(period).nunique() == months // span
    by_part = values.groupby(part).mean()
    parts = Parts(span, by_part.index.to_numpy(), by_part.to_numpy(float))
    return values.groupby(period).mean()[whole], parts


def _agree(own: pd.Series, history: Array) -> bool:
    values = pd.to_numeric(own, errors="coerce").to_numpy(float, na_value=np.nan)
    both = ~np.isnan(history) & own.notna().to_numpy()
    return np.allclose(values[both], history[both], rtol=1e-6, atol=1e-12)
