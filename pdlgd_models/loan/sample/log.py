"""What is noted while a sample is read, for its summary and its description."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, counted, listing
from ..._notes import Note
from ...data.columns import rows_of
from ...data.description import Copies, LeftOut, LoanHistories, MacroTable, TapeEvent
from ...numerics import Array


class Tally(NamedTuple):
    """The defaults and the obligors at risk in some rows, by period; NaN if they are not known."""

    defaults: Array = np.array([np.nan])
    at_risk: Array = np.array([np.nan])

    def expected_at(self, other: "Tally") -> float:
        """Return the defaults at the `other` rows' rates, or their own where there
        are no others.
        """
        rate = other.defaults / np.where(other.at_risk == 0, 1, other.at_risk)
        return float(np.where(other.at_risk == 0, self.defaults, self.at_risk * rate).sum())


@dataclass
class Log:
    """The notes on what was changed or left out, and the parts of the sample's description.

    `missing` is the user's option for rows that lack a value: "drop" or "raise". The fields from
    `facts` on are those of `DataDescription`.
    """

    missing: str
    notes: list[Note] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    left_out: list[LeftOut] = field(default_factory=list)
    loans: LoanHistories | None = None
    copies: Copies | None = None
    tape_events: list[TapeEvent] = field(default_factory=list)
    macro: MacroTable | None = None

    def warn(self, finding: str, remedy: str = "") -> None:
        self.notes.append(Note.warning(finding, remedy))

    def remark(self, finding: str, remedy: str = "") -> None:
        self.notes.append(Note(finding, remedy))

    def note(self, finding: str, remedy: str = "", *, serious: bool) -> None:
        """Add a warning if the finding is `serious`, and otherwise a remark."""
        self.notes.append(Note.warning(finding, remedy) if serious else Note(finding, remedy))

    def complete(
        self,
        side: str,
        index: pd.Index,
        rows: Array,
        gaps: Iterable[tuple[Any, Array]],
        tally: Callable[[Array], Tally] = lambda _: Tally(),
    ) -> Array:
        """Return the mask `rows` without those that lack a value, and note how many were dropped.

        `gaps` pairs each column's name with a mask of its missing cells. `side` is "PD" or "LGD",
        and `tally` counts the outcomes in the rows that a mask marks.
        """
        gaps = {name: gap & rows for name, gap in gaps if (gap & rows).any()}
        if not gaps:
            return rows
        dropped = np.logical_or.reduce(list(gaps.values()))
        causes = listing([f"{name} ({gap.sum():,})" for name, gap in gaps.items()])
        if self.missing == "raise" or dropped.sum() == rows.sum():
            where = rows_of(index.to_series(), dropped, show=False)
            raise PDLGDError(f"Values are missing in {where}: {causes}. {_remedy('them')}")
        kept = tally(rows & ~dropped)
        _require_both_outcomes(kept, tally(dropped), causes)
        remedy = ""
        if dropped.sum() >= rows.sum() / 2:
            remedy = "If those were merged cells in a workbook, fill them down."
        self.warn(
            f"Dropped {counted(dropped.sum(), 'row')} from the {side} side for missing values: "
            f"{causes}.",
            remedy,
        )
        for name, gap in gaps.items():
            # A row that lacks several values counts under the first.
            if (own := gap & rows).any():
                reason = f"{'rows' if side == 'PD' else 'LGDs'} with no value in {name!r}"
                lost = tally(own)
                self.left_out.append(
                    LeftOut(
                        reason,
                        count=int(own.sum()),
                        defaults=float(lost.defaults.sum()),
                        expected=lost.expected_at(kept),
                        remedy=_remedy(repr(name)),
                    )
                )
            rows = rows & ~gap
        return rows

    def observed(self, rows: Array, unknown: Array) -> Array:
        """Return the mask `rows` without the defaults whose LGD is `unknown`, and note them."""
        if waiting := np.sum(rows & unknown):
            self.remark(f"No LGD yet for {counted(waiting, 'default')}, kept on the PD side.")
            self.left_out.append(LeftOut("defaults with no LGD, on the LGD side", int(waiting)))
        if not (rows & ~unknown).any():
            raise PDLGDError("No default has an LGD. Check the LGD column.")
        return rows & ~unknown


def _remedy(what: str) -> str:
    return f"Fill {what} with what was known at the period's start, or do without the term."


def _require_both_outcomes(kept: Tally, dropped: Tally, causes: str) -> None:
    """Raise if the missing values would take all the defaults, or all the survivors."""
    lost = None
    if kept.defaults.sum() == 0 < dropped.defaults.sum():
        lost = "default"
    elif (kept.defaults == kept.at_risk).all() and (dropped.defaults < dropped.at_risk).any():
        lost = "survivor"
    if lost:
        raise PDLGDError(f"Every {lost} has a missing value: {causes}. {_remedy('them')}")
