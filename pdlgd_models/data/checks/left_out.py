"""Checks of what was left out."""

from collections.abc import Iterator

import numpy as np

from ..._errors import counted
from ..._notes import Note
from ..description import DataDescription, LeftOut

_MATERIAL = 0.1  # a change in the default rate, as a share of it
_CLEAR = 3.5  # in standard errors


def most_defaults_left_out(data: DataDescription) -> Iterator[Note]:
    """Warn if over half of the defaults were left out, for reasons that can be corrected."""
    lost = _mendable(data)
    if _most_are_lost(data):
        count = sum(part.defaults for part in lost)
        total = count + data.table["defaults"].sum()
        worst = max(lost, key=lambda part: part.defaults)
        yield Note.warning(
            f"Most defaults in {data.names.default!r} are left out, {count:,.0f} of {total:,.0f}, "
            f"chiefly {worst.reason}. The remaining defaults may not be representative.",
            worst.remedy,
        )


def selective_gaps(data: DataDescription) -> Iterator[Note]:
    """Warn if dropping the rows with missing values biases the PD."""
    if _most_are_lost(data):
        return
    kept = data.table["defaults"].sum()
    for part in _mendable(data):
        found, expected = part.defaults, part.expected
        moves = abs((kept + expected) / (kept + found) - 1) > _MATERIAL
        if moves and abs(found - expected) > _CLEAR * np.sqrt(expected * (1 + expected / kept) + 1):
            yield Note.warning(
                f"The {part.reason} hold {counted(found, 'default')}, where the other rows of "
                f"their periods suggest {expected:,.0f}. Without those rows the PD is too "
                f"{'low' if found > expected else 'high'}.",
                part.remedy,
            )


def _mendable(data: DataDescription) -> list[LeftOut]:
    return [part for part in data.left_out if part.remedy and not np.isnan(part.defaults)]


def _most_are_lost(data: DataDescription) -> bool:
    return bool(sum(part.defaults for part in _mendable(data)) > data.table["defaults"].sum())
