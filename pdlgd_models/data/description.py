"""What was read from a user's tables, as plain data.

Whoever reads a table fills these records. `data.checks` judges them, and `describing` shows them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._notes import option
from ..numerics import Array
from .periods.calendar import Calendar

SHORTER_PERIODS = "Shorter periods keep more of them: see " + option("freq") + "."
# The columns of the table by period that describe its LGDs. Only the checks read the ranges.
LGD_COLUMNS = ["lgds", "mean_lgd", "share_zero", "share_one", "share_open"]
LGD_RANGES = ["lgd_rows", "lowest_lgd", "highest_lgd"]


@dataclass(frozen=True)
class ByPeriod:
    """The table by period. Its columns are arrays, as pandas would add a third to a small fit."""

    labels: pd.Index
    columns: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def take(self, rows: Array) -> "ByPeriod":
        """Return the periods at these positions, or those that a mask marks."""
        return ByPeriod(self.labels[rows], {name: own[rows] for name, own in self.columns.items()})

    def without(self, rows: Array) -> "ByPeriod":
        return self.take(np.delete(np.arange(len(self)), rows))

    @property
    def rate(self) -> float:
        """The default rate of all these periods together."""
        return float(self["defaults"].sum() / self["at_risk"].sum())

    @property
    def span(self) -> str:
        """The first and the last period, in words."""
        return f"{self.labels[0]}" if len(self) == 1 else f"{self.labels[0]} to {self.labels[-1]}"

    @property
    def frame(self) -> pd.DataFrame:
        """The columns that the user sees."""
        shown = {name: own for name, own in self.columns.items() if name not in LGD_RANGES}
        return pd.DataFrame(shown, self.labels)


class Names(NamedTuple):
    """The user's columns of periods, defaults and LGDs. A response may be a formula's term."""

    time: str
    default: str
    lgd: str | None = None


@dataclass(frozen=True)
class LeftOut:
    """The rows, or a tape's loans, that were left out for one reason.

    They hold so many `defaults`, and would hold the `expected` number at the default rates of the
    rows that are kept in their periods. Either is NaN if it is not known. `remedy` says how to keep
    them, and is empty if they are rightly left out.
    """

    reason: str
    count: int
    defaults: float = np.nan
    expected: float = np.nan
    remedy: str = ""


@dataclass(frozen=True)
class DateColumn:
    """A column of dates: its distinct `days`, the `rows` on each, and those with each placeholder.

    `doubtful_epoch` is the year, 1960 or 1970, that its numbers were counted from, if the other
    would do as well.
    """

    name: str
    days: Array
    rows: Array
    placeholders: Mapping[str, int] = field(default_factory=dict)
    doubtful_epoch: int | None = None


@dataclass(frozen=True)
class Grouping:
    """How a model's rows were put into periods.

    `freq` and `periods_per_year` are the user's options. `most_dates` is the largest number of
    distinct dates in one period, and `snapshots` says that those look like repeated records of the
    same loans.
    """

    freq: str | None
    periods_per_year: float | None
    most_dates: int
    snapshots: bool


@dataclass(frozen=True)
class LoanHistories:
    """What the rows say when they are followed loan by loan.

    Attributes
    ----------
    column, response : str
        The columns that tell the loans apart, and that mark their defaults.
    judge_gaps : bool
        Whether a skipped period is a fault. It is not if the rows were sampled, or if the column
        may be no identifier.
    merged : bool
        Whether a loan's rows were merged, so that only its first default counts.
    rows : int
        The number of rows that were followed.
    skipped : int
        The periods between a loan's first and last in which it has no row.
    defaults, defaulters, defaulters_twice : int
        The rows that mark a default, and the loans that have one such row or more, and two or more.
    continued, repeated : int
        The defaults after which the loan has a later row, and those of them that it repeats in the
        next period.
    flagged_from_start : int
        The loans that have several rows, of which the very first marks a default.
    skipper, repeater
        The identifiers of a loan that skips a period, and of one that repeats a default, or None.
    """

    column: str
    response: str
    judge_gaps: bool
    merged: bool
    rows: int
    skipped: int
    defaults: int
    defaulters: int
    defaulters_twice: int
    continued: int
    repeated: int
    flagged_from_start: int
    skipper: Any
    repeater: Any


class Copies(NamedTuple):
    """Rows of defaults that repeat a loan at one date, in a table whose other rows do not."""

    column: str
    extra: int
    defaults: int
    example: Any


@dataclass(frozen=True)
class TapeEvent:
    """A model's response beside the `event` column that `panel_from_loans` made.

    The three counts are of rows that have a 1: in the response, in that column, and in both.
    """

    response: str
    event: str
    in_response: int
    in_event: int
    in_both: int


@dataclass(frozen=True)
class Weights:
    """A column of weights: its number of `distinct` values, and their medians.

    `of_survivors` is NaN for the weights of a table of LGDs.
    """

    name: str
    distinct: int
    of_defaults: float
    mean_of_defaults: float
    of_survivors: float


@dataclass(frozen=True)
class Lgds:
    """Whether the LGDs came in a table of their own, and whether open workouts are marked."""

    own_table: bool
    open_marked: bool


class Rival(NamedTuple):
    """Another column that could be a macro table's periods, and a row in which it disagrees."""

    name: str
    own_cell: Any
    chosen_cell: Any


@dataclass(frozen=True)
class MacroTable:
    """A macro table or a scenario as it was given, before any averaging.

    Attributes
    ----------
    source : str
        What messages call the table.
    period_column : str
        The column that holds its periods.
    calendar : Calendar
        Those periods.
    values : DataFrame
        The variables that the formulas read, in those periods.
    rival : Rival or None
        A column that puts the rows in other periods.
    growth_bases : dict of Series
        By the model's periods, each expression whose growth a formula takes.
    """

    source: str
    period_column: str
    calendar: Calendar
    values: pd.DataFrame
    rival: Rival | None = None
    growth_bases: Mapping[str, pd.Series] = field(default_factory=dict)


@dataclass(frozen=True)
class Tape:
    """What is peculiar to a loan tape.

    Attributes
    ----------
    until, latest : datetime64
        The last day observed, and that of the latest start, default or prepayment.
    other_statuses : dict
        The number of loans in each status that was not said to mean default.
    blank_statuses : int
        The loans that have no status, in a column that names the survivors' too.
    never_ending : dict
        The loans with no end, for each of those statuses that mostly has none.
    defaults, on_anniversary : int
        All the tape's defaults, and those that the end dates to whole years after their start.
    late_defaults : Series
        The defaults that come after their loans' ends, by day, the commonest first.
    prepaid_then_defaulted : int
        The loans that default on or after the day on which they are said to have prepaid.
    """

    until: np.datetime64
    latest: np.datetime64
    other_statuses: Mapping[str, int]
    blank_statuses: int
    never_ending: Mapping[str, int]
    defaults: int
    on_anniversary: int
    late_defaults: pd.Series
    prepaid_then_defaulted: int

    @property
    def ends_long_after(self) -> bool:
        """Whether the last day observed is over five years after anything happened."""
        return bool(self.until - self.latest > np.timedelta64(5 * 365, "D"))


@dataclass(frozen=True, kw_only=True)
class DataDescription:
    """A table by period, and how it came from the user's own.

    `table` has the columns that `DescribeResult` lists, for the periods of `calendar`, and
    `macro_terms` has a column for each macro term. `facts` says in words how each input was read.
    A part that is None or empty does not apply.
    """

    table: ByPeriod
    calendar: Calendar
    names: Names
    macro_terms: pd.DataFrame | None = None
    facts: Mapping[str, str] = field(default_factory=dict)
    left_out: list[LeftOut] = field(default_factory=list)
    dates: list[DateColumn] = field(default_factory=list)
    grouping: Grouping | None = None
    loans: LoanHistories | None = None
    copies: Copies | None = None
    tape_events: list[TapeEvent] = field(default_factory=list)
    weights: list[Weights] = field(default_factory=list)
    trials: str | None = None
    lgds: Lgds | None = None
    macro: MacroTable | None = None
    tape: Tape | None = None

    def without_lgds(self) -> Self:
        """Return the description of the defaults alone."""
        kept = [name for name in self.table.columns if name not in LGD_COLUMNS + LGD_RANGES]
        return replace(
            self,
            table=ByPeriod(self.table.labels, {name: self.table[name] for name in kept}),
            names=self.names._replace(lgd=None),
            facts={name: fact for name, fact in self.facts.items() if name != "LGDs"},
            left_out=[part for part in self.left_out if "LGD" not in part.reason],
            lgds=None,
        )
