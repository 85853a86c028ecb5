"""The segments of a sample's rows: reading them, refusing what are none, and counting by them."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pandas import DataFrame, Series

from ..._errors import PDLGDError, check_choice, concerning
from ..._notes import option
from ..._phrases import PD_MODEL
from ...data.columns import column, require
from ...numerics import Array
from ..core.factors import FactorStructure
from ..core.panel import Panel, by_site
from ..core.segments import FILL_SEGMENT, MISSING, SEGMENT, Segments

SEGMENT_COUNTS = ["periods", "at_risk", "defaults", "lgds"]
_NOT_AT_RISK = "Nobody is at risk in such a segment. Check that both sides spell them alike."


@dataclass(frozen=True)
class RowSegments:
    """The `segments`, with the codes of the PD side's usable rows. All is None if there are none.

    `lgd_column` has the segment of every row of the LGD side's table.
    """

    segments: Segments | None = None
    pd: Array | None = None
    lgd_column: Series | None = None

    @classmethod
    def of_tables(
        cls, tables: Sequence[DataFrame], name: Hashable, rows: Array, vary: Sequence[str]
    ) -> Self:
        """Do as `of_columns`, for the column of this `name` in each side's table."""
        columns = [column(tables[0], name)]
        with concerning("On the LGD side"):
            columns += [column(table, name) for table in tables[1:]]
        return cls.of_columns(columns, rows, vary)

    @classmethod
    def of_columns(cls, columns: Sequence[Series], rows: Array, vary: Sequence[str]) -> Self:
        """Read the PD side's column, of which `rows` marks the usable part, and keep any other."""
        segments, codes = Segments.found_in(columns[0] if rows.all() else columns[0][rows], vary)
        return cls(segments, codes, *columns[1:])

    def of_lgds(self, rows: Array) -> Array | None:
        """Return the codes of the rows that a mask marks in the LGD side's table."""
        if self.segments is None or self.lgd_column is None:
            return None
        values = self.lgd_column[rows]
        with concerning("On the LGD side"):
            codes = self.segments.codes_of(values, _NOT_AT_RISK)
            require(codes != MISSING, values, "is missing", FILL_SEGMENT)
        return codes


def checked_vary(vary: Any, has_segments: bool, has_lgd: bool) -> tuple[str, ...]:
    """Return the loadings that the user wants to vary by segment, in their usual order."""
    if vary is None:
        return ()
    names = list(vary) if isinstance(vary, Iterable) and not isinstance(vary, str) else [vary]
    for name in names:
        check_choice("loading to vary", name, FactorStructure.LOADINGS)
    if names and not has_segments:
        raise PDLGDError(
            option("vary") + " gives each segment its own loading. Add " + SEGMENT + "."
        )
    _, lgd_loading = FactorStructure.LOADINGS
    if lgd_loading in names and not has_lgd:
        raise PDLGDError(PD_MODEL + f" has no LGD side, and so no {lgd_loading} to vary.")
    return tuple(name for name in FactorStructure.LOADINGS if name in names)


def check_segments(panel: Panel, segments: Segments) -> None:
    """Raise an error if the labels name loans or periods, which have no cycle to estimate."""
    at_risk = by_site(panel.pd, len(segments)).period_trials
    occupied = at_risk[at_risk > 0]
    if len(occupied) < 2 * len(segments):
        raise PDLGDError(
            f"Most values of {segments.column!r} occur in one period only, as those of an "
            "identifier or a date do. " + SEGMENT + " takes groups that last, such as regions."
        )
    if np.median(occupied) <= 1:
        raise PDLGDError(
            f"Most values of {segments.column!r} have one obligor in a period, so it looks like an "
            "identifier. " + SEGMENT + " takes groups of many loans, such as regions."
        )


def segment_counts(panel: Panel, segments: Segments) -> Array:
    """Return each segment's `SEGMENT_COUNTS`, (S, 4)."""
    count, losses = len(segments), panel.lgd
    rows = by_site(panel.pd, count)
    at_risk, defaults = (
        own.reshape(-1, count) for own in (rows.period_trials, rows.period_defaults)
    )
    lgds = np.zeros(count)
    if losses.segment is not None:
        lgds += np.bincount(losses.segment, losses.weights, count)
    return np.column_stack([(at_risk > 0).sum(0), at_risk.sum(0), defaults.sum(0), lgds])
