"""The order of periods, the gaps between them and their length, for every model."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_range, listing
from ...numerics import Array
from .numeric_labels import DAY_COUNTS, Dated, dated, spacing

Figures = TypeVar("Figures", pd.Series, pd.DataFrame)

_DAYS_A_YEAR = 365.25
_UNITS = {1: "year", 2: "half-year", 4: "quarter", 12: "month", _DAYS_A_YEAR / 7: "week"}


@dataclass(frozen=True)
class Calendar:
    """Periods in order. `ticks` are their places in time, so that a gap shows as a jump.

    Where the labels are dates, a period has `months` months, and its tick counts such periods from
    the year 0. Labels that show no order are not `ordered`, and stand as they were sorted.
    """

    labels: pd.Index
    ticks: Array
    per_year: float | None = None
    months: int = 0
    ordered: bool = True
    reading: str | None = None
    stride: int = 0  # the ticks in a period, if these are only some of the periods

    @classmethod
    def of(cls, labels: Sequence[Any], name: Any = None, declared: Sequence[Any] = ()) -> Self:
        """From distinct labels in any order. `declared` orders those that show no order."""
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
        return replace(self, labels=self.labels[keep], ticks=self.ticks[keep], stride=self._stride)

    @property
    def steps(self) -> Array:
        """How many periods lie from each label to the next; more than 1 across a gap."""
        return np.diff(self.ticks) // self._stride

    @property
    def places(self) -> Array:
        """How many periods each label lies after the first."""
        return np.append(0, np.cumsum(self.steps))

    @property
    def steps_back(self) -> Array:
        """From each period to the one before, which for the first is infinitely far."""
        return np.append(np.inf, self.steps)

    @property
    def _stride(self) -> int:
        return self.stride or max(1, int(np.gcd.reduce(np.diff(self.ticks))))

    def state(self) -> dict[str, Any]:
        """What a saved fit keeps besides the labels."""
        return {
            "ticks": self.ticks.astype(float),
            "per_year": self.per_year,
            "months": self.months,
            "ordered": self.ordered,
            "reading": self.reading,
        }

    def require_order(self, task: str) -> None:
        if self.disorder:
            raise PDLGDError(f"{task} needs the periods' order. {self.disorder}")

    @property
    def is_daily(self) -> bool:
        """Whether the labels look like the dates of single events."""
        when = dated(self.labels.tolist(), self.reading, counts=True)
        if when is None or when.months or len(self.labels) < 2:
            return False
        return bool(np.median(np.diff(when.days).astype(int)) < 28)

    @property
    def disorder(self) -> str:
        """Why anything that rests on the order may be wrong, if it may."""
        return (
            f"The periods {listing(self.labels, 3)} show no order in time. Write them as 2009Q1, "
            "2009-03 or 1, 2, 3."
        ) * (not self.ordered)

    def length(self, stated: float | None) -> float | None:
        """Periods a year: as the user states it, or else as the labels show it.

        An outcome may cover more than its period, as an annualised rate does, but not less.
        """
        if stated is None:
            return self.per_year
        stated = check_range("periods_per_year", stated, 0.01, 366)
        if self.per_year is not None and stated > 1.01 * self.per_year:
            raise PDLGDError(
                f"periods_per_year={stated:g} contradicts the periods {listing(self.labels, 3)}, "
                f"which are {horizon(self.per_year)} apart. Leave it out, or relabel them."
            )
        return stated


def period_word(per_year: float | None) -> str:
    return _UNITS.get(per_year or 0, "period")


def horizon(per_year: float | None, periods: int = 1) -> str:
    """What a PD or a loss over so many periods covers, in words."""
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
    figures.attrs["horizon"] = horizon(per_year)
    return figures


def horizon_remarks(per_year: float | None) -> list[str]:
    if per_year is None:
        return [
            "The length of a period is not known, so Basel figures assume a year. Otherwise give "
            "periods_per_year=."
        ]
    return [f"PDs, losses and capital are for {horizon(per_year)}."] * (per_year != 1)


def reading_remarks(name: Any, reading: str | None, labels: pd.Index) -> list[str]:
    """Day numbers from another origin would look the same."""
    if reading not in DAY_COUNTS:
        return []
    when = dated(labels.tolist(), reading)
    first, last = (labels if when is None or when.months else when.days)[[0, -1]]
    return [f"{name!r} is read as {reading}, from {first} to {last}."]


def labels_after(labels: pd.Index, count: int) -> pd.Index:
    """The next labels, or the steps ahead where the labels give no rule."""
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


def kind_of(label: Any) -> str:
    if isinstance(label, pd.Period):
        return str(label.freqstr)
    return "number" if isinstance(label, int | float) else type(label).__name__


def _index(labels: list[Any], name: Any) -> pd.Index:
    return pd.Index(labels, name=name, tupleize_cols=False)


def _pieces(text: str) -> list[Any]:
    pieces = re.split(r"(\d+)", text.casefold())
    return [int(piece) if odd % 2 else piece for odd, piece in enumerate(pieces)]


def _natural(label: Any) -> tuple[str, Any]:
    """'wave 9' before 'wave 10'."""
    return kind_of(label), _pieces(label) if isinstance(label, str) else label


def _counts(labels: list[Any], doubtful: Dated | None) -> Array | None:
    """The ticks of sorted labels that are no dates, if that order is theirs in time."""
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
    """Years of two digits, on both sides of 2000."""
    short = all(0 <= number <= 99 for number in numbers)
    return short and bool(np.any(np.diff(numbers) > 50))
