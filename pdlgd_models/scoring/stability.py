"""The population stability index."""

import math
from typing import Any

import numpy as np

from .._errors import PDLGDError, check_range, counted, warn
from .arguments import amounts, matched


def psi(before: Any, after: Any, *, empty: float = 0.0) -> float:
    """The population stability index, sum (p2 - p1) log(p2 / p1), of two samples' shares by class.

    Under 0.1 is commonly read as no shift, and over 0.25 as a large one.

    Parameters
    ----------
    before, after : array
        Each class's count, or its share, in the two samples.
    empty : float
        What a class counts as where only the other sample has it, such as 0.5 for counts. Left at
        0, such a class makes the index infinite, with a warning.

    Returns
    -------
    float
        It is 0 for equal shares. A class that neither sample has adds nothing.

    Examples
    --------
    >>> round(pm.validation.psi([0.3, 0.3, 0.2, 0.2], [0.4, 0.3, 0.2, 0.1]), 4)
    0.0981
    """
    counts = np.array([amounts(own) for own in matched(before=before, after=after)])
    if not counts.any(axis=1).all():
        raise PDLGDError("Each sample needs some class that is not empty.")
    counts = counts[:, counts.any(axis=0)]
    counts = np.where(counts > 0, counts, check_range("empty", empty, 0, math.inf))
    if lacking := np.count_nonzero(counts == 0):
        warn(
            f"The PSI is infinite: one sample is empty in {counted(lacking, 'place')} where the "
            "other is not. Merge classes, or give counts with empty=0.5."
        )
        return math.inf
    first, second = counts / counts.sum(axis=1, keepdims=True)
    return float((second - first) @ np.log(second / first))
