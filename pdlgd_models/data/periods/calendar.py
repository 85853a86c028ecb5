"""The order of periods, the gaps between them and their length, for every model."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_range, listing
from ..._notes import Note, option
from ...numerics import Array
from .numeric_labels import DAY_COUNTS, Dated, dated, spacing

Figures = TypeVar("Figures", pd.Series, pd.DataFrame)

YEAR_OR_QUARTER = option("freq", "year") + " or " + option("freq", "quarter")
_DAYS_A_YEAR = 365.25
_UNITS = {1: "year", 2: "half-year", 4: "quarter", 12: "month", _DAYS_A_YEAR / 7: "week"}


@dataclass(frozen=True)
class Calendar:
    """The distinct periods of a data set, in order.

    Attributes
    ----------
    labels : Index
        Each period's name.
    ticks : ndarray of int
        Each period's place in time, so that a gap shows as a jump. If `months` is not 0, a tick
        counts periods of that length from the year 0.
    per_year : float or None
        The periods in a year, if the labels show it.
    months : int
        The months in a period; 0 unless the labels are periods of the ordinary calendar.
    ordered : bool
        False if the labels show no order in time. They then stand in the order of their names.
    reading : str or None
        How numeric labels were read as dates, such as "YYYYMM".
    stride : int
        The ticks from one period to the next. It is set when only some of the periods are kept,
        and 0 means that `ticks` show it.
    """

    labels: pd.Index
    ticks: Array
    per_year: float | None = None
    months: int = 0
    ordered: bool = True
    reading: str | None = None
    stride: int = 0

    @classmethod
    def of(cls, labels: Sequence[Any], name: Any = None, declared: Sequence[Any] = ()) -> Self:
        """Make the calendar of distinct labels, given in any order.

        `declared` is the order of an ordered categorical column, used if the labels show none.
        """
        labels = sorted(labels, key=_natural)
        when = dated(labels, counts=True)
        if when is not None and when.rival is None and len(np.unique(when.days)) == len(labels):
            order = np.argsort(when.days, kind="stable")
            when = replace(when, days=when.days[order])
            return cls._of_dates(_index([labels[place] for place in order], name), when)
        ticks = _counts(labels, when)
        if ticks is None and set(labels) <= set(declared):
            ticks = np.flatnonzero([label in labels for label in declared])
            labels = [declared[place] for place in ticks.tolist()]
        if ticks is None:
            return cls(_index(labels, name), np.arange(len(labels)), ordered=False)
        return cls(_index(labels, name), ticks)

    @classmethod
    def _of_dates(cls, labels: pd.Index, when: Dated) -> Self:
        ticks, months = spacing(when)
        gaps = np.diff(ticks)
        if not months:
            days = int(np.gcd.reduce(gaps)) or 1
            weekly = _DAYS_A_YEAR / days if days in (7, 14) else None
            return cls(labels, ticks // days, weekly, reading=when.reading)
        # Dates, or months, that are seldom one step apart do not say what a period is.
        if when.months <= 1 and months < 12 and len(gaps) and np.mean(gaps == 1) < 0.6:
            return cls(labels, ticks, reading=when.reading)
        return cls(labels, ticks, 12 / months, months * when.sure, reading=when.reading)

    def where(self, keep: Array) -> Self:
        """Return the calendar of the periods that the mask `keep` marks; the rest become gaps."""
        return replace(self, labels=self.labels[keep], ticks=self.ticks[keep], stride=self._stride)

    @property
    def steps(self) -> Array:
        """The number of periods from each label to the next, which is above 1 across a gap."""
        return np.diff(self.ticks) // self._stride

    @property
    def places(self) -> Array:
        """The number of periods from the first label to each."""
        return np.append(0, np.cumsum(self.steps))

    @property
    def steps_back(self) -> Array:
        """The number of periods back from each label to the one before; infinite for the first."""
        return np.append(np.inf, self.steps)

    @property
    def _stride(self) -> int:
        return self.stride or max(1, int(np.gcd.reduce(np.diff(self.ticks))))

    def require_order(self, task: str) -> None:
        """Raise if the periods have no order, which `task`, such as 'A projection', needs."""
        if self.disorder:
            raise PDLGDError(task + " needs the periods' order. " + self.disorder)

    @property
    def is_daily(self) -> bool:
        """Whether the labels look like the dates of single events."""
        when = dated(self.labels.tolist(), self.reading, counts=True)
        if when is None or when.months or len(self.labels) < 2:
            return False
        return bool(np.median(np.diff(when.days).astype(int)) < 28)

    @property
    def disorder(self) -> Note:
        """A note that the periods show no order in time. It is empty, and so false, if they do."""
        if self.ordered:
            return Note("")
        return Note(
            f"The periods {listing(self.labels, 3)} show no order in time.",
            "Write them as 2009Q1, 2009-03 or 1, 2, 3.",
        )

    def length(self, stated: float | None) -> float | None:
        """Return the periods in a year: as the user has `stated`, or else as the labels show.

        An outcome may cover more than its period, as an annualised rate does, but not less.
        """
        if stated is None:
            return self.per_year
        stated = check_range("periods_per_year", stated, 0.01, 366)
        if self.per_year is not None and stated > 1.01 * self.per_year:
            raise PDLGDError(
                per_year_option(stated) + f" contradicts the periods {listing(self.labels, 3)}, "
                f"which are {horizon(self.per_year)} apart. Leave it out, or relabel them."
            )
        return stated

    @property
    def observed_per_year(self) -> float | None:
        """How many labels a year has. It is below `per_year` if they skip, as every second year."""
        return self.per_year and self.per_year / self._stride

    def overlaps(self, outcomes_per_year: float | None) -> bool:
        """Return whether an outcome covers several periods, as a one-year PD by quarter does."""
        observed = self.observed_per_year or 0
        return outcomes_per_year is not None and outcomes_per_year < 0.99 * observed


def per_year_option(per_year: float) -> str:
    """Mention ``periods_per_year=`` in a message, with this value to six digits."""
    rounded = float(f"{per_year:g}")
    return option("periods_per_year", int(rounded) if rounded.is_integer() else rounded)


def period_word(per_year: float | None) -> str:
    """Return 'year', 'quarter' or the like, and 'period' for a length that has no name."""
    return _UNITS.get(per_year or 0, "period")


def horizon(per_year: float | None, periods: int = 1) -> str:
    """Say in words what a PD or a loss over so many periods covers, as in 'one quarter'."""
    if periods > 1 and per_year != periods:
        return f"{periods} {period_word(per_year)}s"
    if periods > 1:
        return "one year"
    if per_year is None:
        return "one period, assumed to be a year"
    if per_year in _UNITS:
        return f"one {_UNITS[per_year]}"
    return f"one period, of {per_year:.4g} a year" if per_year > 1 else f"{1 / per_year:.4g} years"


def with_horizon(figures: Figures, per_year: float | None) -> Figures:
    """Record the horizon of one period in the `attrs` of `figures`, and return them."""
    figures.attrs["horizon"] = horizon(per_year)
    return figures


def horizon_remarks(per_year: float | None) -> list[Note]:
    """Return a remark on what the figures cover, unless a period is known to be a year."""
    if per_year is None:
        finding = "The length of a period is not known, so Basel figures assume a year."
        return [Note(finding, "Otherwise give " + option("periods_per_year") + ".")]
    if per_year == 1:
        return []
    return [Note(f"PDs, losses and capital are for {horizon(per_year)}.")]


def reading_remarks(name: Any, reading: str | None, labels: pd.Index) -> list[Note]:
    """Return a remark on how day numbers were read, since another origin would look the same."""
    if reading not in DAY_COUNTS:
        return []
    when = dated(labels.tolist(), reading)
    first, last = (labels if when is None or when.months else when.days)[[0, -1]]
    return [Note(f"{name!r} is read as {reading}, from {first} to {last}.")]


def labels_after(labels: pd.Index, count: int) -> pd.Index:
    """Return the next `count` labels, or 1, 2, ... named "step" if the labels follow no rule."""
    ahead = np.arange(1, count + 1)
    if isinstance(labels, pd.PeriodIndex):
        steps = ahead * np.gcd.reduce(np.diff(labels.asi8))
        return pd.PeriodIndex([labels[-1] + step for step in steps.tolist()], name=labels.name)
    if isinstance(labels, pd.DatetimeIndex):
        with warnings.catch_warnings():  # pandas will return an offset, which serves as well
            warnings.filterwarnings("ignore", ".*BaseOffset")
            freq = pd.infer_freq(labels[-3:])
        if freq:
            return pd.date_range(labels[-1], periods=count + 1, freq=freq, name=labels.name)[1:]
    if pd.api.types.is_integer_dtype(labels.dtype):
        when = dated(labels.tolist(), counts=True)
        if when is None or when.reading == "YYYY":
            return pd.Index(labels[-1] + ahead * np.diff(labels).min(), name=labels.name)
    return pd.Index(ahead, name="step")


def are_off_period(days: Array) -> bool:
    """Tell whether dates that are months apart fall on none of the days that label a period.

    Those are a month's first, middle and last day, and the first and last business days of a
    period. Dates of publication are seldom among them.
    """
    dates = pd.DatetimeIndex(np.unique(days))
    if len(dates) < 3 or (apart := np.median(np.diff(dates).astype("m8[D]").astype(int))) < 25:
        return False
    step = 1 if apart < 45 else 3
    starts = (dates.day <= 4) & ((dates.month - 1) % step == 0)
    ends = (dates.day > dates.days_in_month - 7) & (dates.month % step == 0)
    customary = (starts | ends, dates.day == 1, dates.day.isin([14, 15, 16]), dates.is_month_end)
    return not any(np.mean(own) > 0.8 for own in customary)


def kind_of(label: Any) -> str:
    """Return a label's kind, such as 'number' or a Period's frequency. A column has only one."""
    if isinstance(label, pd.Period):
        return str(label.freqstr)
    return "number" if isinstance(label, int | float) else type(label).__name__


def _index(labels: list[Any], name: Any) -> pd.Index:
    return pd.Index(labels, name=name, tupleize_cols=False)


def _pieces(text: str) -> list[Any]:
    pieces = re.split(r"(\d+)", text.casefold())
    return [int(piece) if odd % 2 else piece for odd, piece in enumerate(pieces)]


def _natural(label: Any) -> tuple[str, Any]:
    """Return a sort key that puts 'wave 9' before 'wave 10'."""
    return kind_of(label), _pieces(label) if isinstance(label, str) else label


def _counts(labels: list[Any], doubtful: Dated | None) -> Array | None:
    """Return the ticks of sorted labels that make no calendar of dates.

    The result is None unless their sorted order is clearly their order in time. `doubtful` is their
    reading as dates, if they have one that is ambiguous.
    """
    each = np.arange(len(labels))
    if doubtful is not None:
        readings = [doubtful, doubtful.rival or doubtful]
        return each if all((np.diff(one.days).astype(int) >= 0).all() for one in readings) else None
    if all(isinstance(label, int) and abs(label) < 2**62 for label in labels):
        return None if _wraps(labels) else np.array(labels, dtype=np.int64)
    if all(isinstance(label, int | float) for label in labels):
        # 2009.1, 2009.11 and 2009.2 may be months that were taken for numbers.
        gaps = np.diff(labels)
        return (
            None
            if 1800 < labels[0] < 2200 and gaps.max(initial=0) > 2 * gaps.min(initial=1)
            else each
        )
    if not all(isinstance(label, str) for label in labels):
        return None
    pieces = [_pieces(label) for label in labels]
    if len({tuple(piece[::2]) for piece in pieces}) > 1 or len(pieces[0]) == 1:
        return None
    first = [piece[1] for piece in pieces]
    if len(pieces[0]) > 3:  # 2009 P01
        return each if 1800 <= first[0] <= first[-1] <= 2200 else None
    distinct = len(set(first)) == len(first) and first[-1] < 2**62
    return np.array(first) if distinct and not _wraps(first) else None


def _wraps(numbers: list[int]) -> bool:
    """Return whether sorted numbers look like two-digit years on both sides of 2000."""
    short = all(0 <= number <= 99 for number in numbers)
    return short and bool(np.any(np.diff(numbers) > 50))
