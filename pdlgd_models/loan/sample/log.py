"""What to tell the user about rows that were left out or changed."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, counted, listing
from ...data.columns import rows_of
from ...numerics import Array

_MERGED_CELLS = " If those were merged cells in a workbook, fill them down."


@dataclass
class Log:
    """`alerts` are the notes that also raise a warning."""

    missing: str
    alerts: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def complete(
        self, side: str, index: pd.Index, rows: Array, gaps: Iterable[tuple[Any, Array]]
    ) -> Array:
        """`rows` without those that miss a value."""
        gaps = {name: gap & rows for name, gap in gaps if (gap & rows).any()}
        if not gaps:
            return rows
        dropped = np.logical_or.reduce(list(gaps.values()))
        causes = listing([f"{name} ({gap.sum():,})" for name, gap in gaps.items()])
        if self.missing == "raise" or dropped.sum() == rows.sum():
            where = rows_of(index.to_series(), dropped, show=False)
            raise PDLGDError(f"Values are missing in {where}: {causes}. Fill or drop them.")
        self.alerts.append(
            f"Dropped {counted(dropped.sum(), 'row')} from the {side} side for missing values: "
            f"{causes}." + _MERGED_CELLS * bool(dropped.sum() >= rows.sum() / 2)
        )
        return rows & ~dropped

    def observed(self, rows: Array, unknown: Array) -> Array:
        """`rows` without the defaults whose LGD is not in yet."""
        if waiting := np.sum(rows & unknown):
            self.remarks.append(
                f"No LGD yet for {counted(waiting, 'default')}, kept on the PD side."
            )
        if not (rows & ~unknown).any():
            raise PDLGDError("No default has an LGD. Check the LGD column.")
        return rows & ~unknown
