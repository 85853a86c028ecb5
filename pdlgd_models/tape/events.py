"""A tape's column of defaults or of prepayments: dates, a flag, or statuses."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from .._errors import PDLGDError, attempt, listing, suggestion
from .._notes import option
from ..data.columns import FLAGS, by_cell, folded, numbers
from ..data.periods.dates import looks_like_date
from ..data.periods.days import read_days
from ..numerics import Array

_MOST_STATUSES = 50
_LARGEST_CODE = 999


@dataclass(frozen=True)
class Event:
    """The column `values`, which was given as the argument `name`.

    `marked` (N,) is None if it holds dates, and otherwise marks the loans that had the event.
    `chosen` and `others` count the loans in the statuses that mean the event, and in the rest.
    """

    name: str
    values: pd.Series
    marked: Array | None = None
    chosen: dict[Hashable, int] = field(default_factory=dict)
    others: dict[Hashable, int] = field(default_factory=dict)

    @classmethod
    def read(cls, name: str, values: pd.Series, statuses: Any) -> Self:
        """Read a column. `statuses` are its values that mean the event, if the user gave any."""
        if statuses is not None:
            return cls._of_statuses(name, values, statuses)
        if values.dtype.kind == "M":
            return cls(name, values)
        cells = values.dropna().unique().tolist()
        if {folded(cell) for cell in cells} <= {"", "0", "1", *FLAGS}:
            blank = by_cell(values, lambda cell: folded(cell) == "", True, bool)
            return cls(name, values, numbers(values.mask(blank), flags=True) == 1)
        if _are_statuses(cells):
            raise PDLGDError(
                f"{values.name!r} holds statuses, such as {listing([repr(c) for c in cells], 8)}. "
                f"Say which mean {name} with "
                + option(f"{name}_values")
                + ", or give "
                + option(name)
                + " a column of dates, or a flag of 0 and 1."
            )
        return cls(name, values)

    @classmethod
    def _of_statuses(cls, name: str, values: pd.Series, statuses: Any) -> Self:
        wanted = list(statuses) if pd.api.types.is_list_like(statuses) else [statuses]
        counts = {cell: count for cell, count in values.value_counts().items() if count}
        keys, present = {_key(one) for one in wanted}, {_key(cell) for cell in counts}
        if not wanted:
            raise PDLGDError(option(f"{name}_values") + " is empty. Give it a status or more.")
        if absent := [one for one in wanted if _key(one) not in present]:
            raise PDLGDError(
                option(f"{name}_values") + f" names {absent[0]!r}, which no loan has in "
                f"{values.name!r}. {suggestion(absent[0], counts)}"
            )
        return cls(
            name,
            values,
            marked=by_cell(values, lambda cell: _key(cell) in keys, False, bool),
            chosen={cell: count for cell, count in counts.items() if _key(cell) in keys},
            others={cell: count for cell, count in counts.items() if _key(cell) not in keys},
        )


def _key(status: Any) -> str:
    """Return a status for comparisons, so that 3, 3.0 and '03' are one."""
    text = folded(status)
    return str(int(text)) if text.isdecimal() else text


def _are_statuses(cells: list[Any]) -> bool:
    """Tell whether these distinct cells are few, and all words or small codes."""

    def is_date(cell: Any) -> bool:
        if _key(cell).lstrip("-").isdecimal():
            return int(_key(cell)) > _LARGEST_CODE
        alone = [pd.Series([cell], dtype=object)]
        return looks_like_date(str(cell)) or not isinstance(attempt(read_days, alone), str)

    return len(cells) <= _MOST_STATUSES and not any(map(is_date, cells))
