"""What to tell the user about rows that were left out or changed."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, counted, listing
from ..._notes import Note
from ...data.columns import rows_of
from ...numerics import Array


@dataclass
class Log:
    """The notes that are gathered while a sample is read.

    `missing` is the user's option for rows that lack a value: "drop" or "raise".
    """

    missing: str
    notes: list[Note] = field(default_factory=list)

    def warn(self, finding: str, remedy: str = "") -> None:
        self.notes.append(Note.warning(finding, remedy))

    def remark(self, finding: str, remedy: str = "") -> None:
        self.notes.append(Note(finding, remedy))

    def note(self, finding: str, remedy: str = "", *, serious: bool) -> None:
        """Add a warning if the finding is `serious`, and otherwise a remark."""
        self.notes.append(Note.warning(finding, remedy) if serious else Note(finding, remedy))

    def complete(
        self, side: str, index: pd.Index, rows: Array, gaps: Iterable[tuple[Any, Array]]
    ) -> Array:
        """Return the mask `rows` without those that lack a value, and note how many were dropped.

        `gaps` pairs each column's name with a mask of its missing cells. `side` is "PD" or "LGD".
        """
        gaps = {name: gap & rows for name, gap in gaps if (gap & rows).any()}
        if not gaps:
            return rows
        dropped = np.logical_or.reduce(list(gaps.values()))
        causes = listing([f"{name} ({gap.sum():,})" for name, gap in gaps.items()])
        if self.missing == "raise" or dropped.sum() == rows.sum():
            where = rows_of(index.to_series(), dropped, show=False)
            raise PDLGDError(f"Values are missing in {where}: {causes}. Fill or drop them.")
        remedy = ""
        if dropped.sum() >= rows.sum() / 2:
            remedy = "If those were merged cells in a workbook, fill them down."
        self.warn(
            f"Dropped {counted(dropped.sum(), 'row')} from the {side} side for missing values: "
            f"{causes}.",
            remedy,
        )
        return rows & ~dropped

    def observed(self, rows: Array, unknown: Array) -> Array:
        """Return the mask `rows` without the defaults whose LGD is `unknown`, and note them."""
        if waiting := np.sum(rows & unknown):
            self.remark(f"No LGD yet for {counted(waiting, 'default')}, kept on the PD side.")
        if not (rows & ~unknown).any():
            raise PDLGDError("No default has an LGD. Check the LGD column.")
        return rows & ~unknown
