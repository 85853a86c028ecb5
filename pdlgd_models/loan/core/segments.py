"""A fit's segments: their labels, and how a column of a table is read as them.

A row's *code* is its segment's position among the labels, or `MISSING`.
"""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing, suggestion
from ..._notes import option, phrase
from ...data.columns import column, has_column, require
from ...numerics import Array

MOST_SEGMENTS = 200
MISSING = -1
SEGMENT = option("segment")
FILL_SEGMENT = "Give each row its segment. Rows that have none can be a segment of their own."
_NEW_SEGMENTS = phrase("fit.with_new_segments", "--new-segments")


@dataclass(frozen=True)
class Segments:
    """The `labels` of the fitted segments, as text, and the `column` that holds them.

    `vary` names the loadings of which each segment has its own. `new` are the labels of further
    segments that the user added after the fit. Their codes follow the others'.
    """

    column: str
    labels: tuple[str, ...]
    vary: tuple[str, ...] = ()
    new: tuple[str, ...] = ()

    @classmethod
    def found_in(cls, values: pd.Series, vary: Sequence[str]) -> tuple[Self, Array]:
        """Return the segments in a column that has no gaps, and each row's code.

        They come in the column's own order if it is categorical, and otherwise sorted.
        """
        codes, distinct = _factorized(values)
        if len(distinct) > MOST_SEGMENTS:
            raise PDLGDError(
                f"{values.name!r} has {len(distinct):,} different values, and looks like an "
                "identifier or an amount. " + SEGMENT + f" takes at most {MOST_SEGMENTS}: group "
                "them into regions, industries or products."
            )
        try:
            order = distinct.argsort()
        except TypeError:  # numbers among text
            order = distinct.astype(str).argsort()
        labels = tuple(dict.fromkeys(label_of(value) for value in distinct[order]))
        segments = cls(str(values.name), labels, tuple(vary))
        require(codes >= 0, values, "is missing", FILL_SEGMENT)
        return segments, segments._positions(distinct)[codes]

    def __len__(self) -> int:
        """The number of fitted segments."""
        return len(self.labels)

    @property
    def all_labels(self) -> tuple[str, ...]:
        return (*self.labels, *self.new)

    def with_new(self, labels: Iterable[Any]) -> Self:
        """Return the segments with these labels added as new ones."""
        added = [label_of(label) for label in labels]
        if fitted := [label for label in added if label in self.labels]:
            raise PDLGDError(f"The segment {fitted[0]!r} is not new: the fit has it.")
        return replace(self, new=tuple(dict.fromkeys([*self.new, *added])))

    def codes_of(self, values: pd.Series, remedy: str | None = None) -> Array:
        """Return each row's code. A label that is not among these is an error, with this `remedy`
        or the usual one.
        """
        codes, distinct = _factorized(values)
        positions = self._positions(distinct)
        if unknown := [label_of(value) for value in distinct[positions == MISSING]]:
            if remedy is None:
                remedy = suggestion(unknown[0], self.all_labels) + " To score a new segment, whose "
                remedy += "own cycle is not known, name it in " + _NEW_SEGMENTS + "."
            raise PDLGDError(
                f"{values.name!r} holds {listing([repr(label) for label in unknown])}, which the "
                "fit has no segment for. " + remedy
            )
        return np.append(positions, np.int16(MISSING))[codes]

    def codes_in(self, data: pd.DataFrame, *, needed: bool) -> Array:
        """Return the code of each row of a table. Unless they are `needed`, a row with no segment
        counts as one of the first.
        """
        if has_column(data, self.column):
            codes = self.codes_of(column(data, self.column))
            return codes if needed else np.maximum(codes, 0)
        if needed:
            raise PDLGDError(
                f"These figures depend on each loan's segment, so add the column {self.column!r}. "
                f"The fit has {listing(self.all_labels, 8)}."
            )
        return np.zeros(len(data), dtype=np.int16)

    def complete_codes_in(self, data: pd.DataFrame) -> Array:
        """Return the codes of a table in which every row must have its segment."""
        codes = self.codes_in(data, needed=True)
        require(codes != MISSING, column(data, self.column), "is missing", "Fill it in.")
        return codes

    def _positions(self, distinct: pd.Index) -> Array:
        known = {label: code for code, label in enumerate(self.all_labels)}
        # A file whose labels are all digits is read as numbers, which turns "01" into 1.
        padded = [label for label in self.all_labels if label.isdecimal() and label[0] == "0"]
        numbers = [str(int(label)) for label in padded]
        if distinct.dtype.kind in "iuf" and len(set(numbers)) == len(numbers):
            known = {n: known[label] for n, label in zip(numbers, padded, strict=True)} | known
        return np.array([known.get(label_of(value), MISSING) for value in distinct], dtype=np.int16)


def label_of(value: Any) -> str:
    """Return a segment's label. 7, 7.0 and "7" are one, since files do not keep them apart."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return unicodedata.normalize("NFC", str(value).strip())  # an accent can be stored in two ways


def rows_by_segment(codes: Array) -> list[tuple[int, Array]]:
    """Return each code that occurs, with the positions of its rows. `MISSING` is left out."""
    order = np.argsort(codes, kind="stable")
    distinct, starts = np.unique(codes[order], return_index=True)
    groups = zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)
    return [(code, rows) for code, rows in groups if code != MISSING]


def groups_of(codes: Array | None, rows: int) -> list[tuple[int, Array]]:
    """Do as `rows_by_segment`, for so many `rows`. If they have no codes, they are one group."""
    return [(0, np.arange(rows))] if codes is None else rows_by_segment(codes)


def _factorized(values: pd.Series) -> tuple[Array, pd.Index]:
    """Do as `pandas.factorize`, but take blank text as missing."""
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise PDLGDError(f"{values.name!r} must hold labels, as text or numbers.") from None
    if len(distinct) > 100 * MOST_SEGMENTS:  # this is an error anyway, and must be a quick one
        return codes, distinct
    filled = np.array([label_of(value) != "" for value in distinct], dtype=bool)
    if filled.all():
        return codes, distinct
    renumbered = np.where(filled, np.cumsum(filled) - 1, MISSING)
    return np.append(renumbered, MISSING)[codes], distinct[filled]
