"""Whether a term's value for one row depends on the other rows, as a rank's does."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError
from ...numerics import Array
from ..columns import is_missing
from .transforms import Categories

_SPREAD, _HEAD = 64, 10_000


def depends_on_other_rows(
    evaluate: Callable[[Mapping[str, pd.Series]], Any], inputs: Mapping[str, pd.Series], value: Any
) -> bool:
    """Return whether a term changes when it is computed on only some of the rows.

    `value` is the term on all of `inputs`. It is tried on rows spread over the table, and alone on
    the rows most likely to tell: the first, the last, the extremes and a missing one.
    """
    whole = _cells(value)
    count = len(whole)
    telling = {0, count - 1}
    for values in [*inputs.values(), *([pd.Series(whole)] if np.ndim(whole) == 1 else [])]:
        telling.add(int(is_missing(values).argmax()))
        if values.dtype.kind in "if" and values.notna().any():
            telling |= {int(values.argmin()), int(values.argmax())}
        else:
            telling.add(int(pd.factorize(values.head(_HEAD))[0].argmax()))
    spread = np.linspace(count - 1, 0, min(_SPREAD, count)).astype(int)
    for rows in (spread, *([row, row] for row in telling)):
        try:
            part = _cells(evaluate({name: cells.iloc[rows] for name, cells in inputs.items()}))
        except PDLGDError:
            return True
        if not _same(np.asarray(part), np.asarray(whole[rows])):
            return True
    return False


def rows_digest(inputs: Mapping[str, pd.Series]) -> str:
    """Return a hash by which to recognise the fitted rows, the only ones on which such a term
    holds.
    """
    hashes = [pd.util.hash_pandas_object(values, index=False) for values in inputs.values()]
    return hashlib.sha256(np.array(hashes).tobytes()).hexdigest()


def _cells(value: Any) -> Any:
    cells = value.data if isinstance(value, Categories) else value
    return cells.array if isinstance(cells, pd.Series) else np.asarray(cells)


def _same(one: Array, other: Array) -> bool:
    if one.shape != other.shape:
        return False
    if one.dtype.kind in "biuf" and other.dtype.kind in "biuf":
        return np.allclose(one, other, rtol=1e-9, atol=1e-12, equal_nan=True)
    return bool((one.astype(str) == other.astype(str)).all())
