"""The order of rating grades, where their names show it."""

import re

import numpy as np
import pandas as pd

from ..numerics import Array

_RANKS = ("aaa", "aa", "a", "bbb baa", "bb ba", "b", "ccc caa ccc/c caa-c", "cc ca ca-c", "c", "d")
_AGENCY_SCALE = {name: rank for rank, names in enumerate(_RANKS) for name in names.split()}
_NOTCHES = {"+": 1, "1": 1, "": 2, "2": 2, "-": 3, "3": 3}
_RATING = re.compile(r"(.+?)([-+123]?)")
_NUMBERED = re.compile(r"(\D*)(\d+)([-+]?)")


def best_first(grades: pd.Index) -> Array:
    """Return the positions that put the grades in order, from the best to the worst.

    Agency ratings go by their scale, and numbered grades that were sorted as text by their numbers.
    Any other grades, and those of an ordered categorical, stay as they are.
    """
    names = [str(grade).strip().casefold() for grade in grades]
    ranks = None
    if not getattr(grades.dtype, "ordered", False):
        ranks = _agency_ranks(names) or _numbered_ranks(names)
    if ranks is None:
        return np.arange(len(names))
    return np.array(sorted(range(len(names)), key=ranks.__getitem__))


def _agency_ranks(names: list[str]) -> list[tuple[int, int]] | None:
    ranks = []
    for name in names:
        match = _RATING.fullmatch(name)
        if match is None or match[1] not in _AGENCY_SCALE:
            return None
        ranks.append((_AGENCY_SCALE[match[1]], _NOTCHES[match[2]]))
    return ranks


def _numbered_ranks(names: list[str]) -> list[tuple[int, int]] | None:
    """Rank grades such as 1, 10, 2. Unless they are sorted so, a high number may be the best."""
    matches = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    if len(matches) < len(names) or len({match[1] for match in matches}) > 1:
        return None
    if names != sorted(names):
        return None
    return [(int(match[2]), _NOTCHES[match[3]]) for match in matches]
