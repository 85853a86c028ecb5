"""A portfolio's capital by segment: each one's alone, and its contribution to the whole.

A contribution to VaR is Euler's: the segment's mean loss in the scenarios where the whole loss is
at its VaR (Tasche, 2008). Those are taken to be the scenarios between the tail probabilities
(1 - q) / 2 and 3 (1 - q) / 2, and the parts are scaled to add up to the VaR itself.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ..numerics import Array

WINDOW = 0.5  # how far the scenarios near the VaR reach on each side, as a share of the tail
TOTAL = "Whole book"


class HasCapital(Protocol):
    def economic_capital(self, q: float) -> float: ...


class Segmentation(NamedTuple):
    """The S segments of a simulated portfolio, with their `labels` and `shares` of its exposure.

    `of_position` has the place among those of each position of the run. ``alone(place, q)``
    simulates one segment by itself, for its capital at the level q.
    """

    labels: pd.Index
    shares: Array
    of_position: Array
    alone: Callable[[int, float], HasCapital]

    def sums(self, by_position: Array) -> Array:
        """Add up a figure of each position by segment."""
        return np.bincount(self.of_position, by_position, len(self.labels))


def capital_by_segment(
    segmentation: Segmentation, expected: Array, near_var: Array, var: float, q: float
) -> pd.DataFrame:
    """Return the frame that `LossDistribution.by_segment` describes.

    `expected` is each position's expected loss, and `near_var` its loss in the scenarios near the
    VaR, on any scale.
    """
    expected, near_var = segmentation.sums(expected), segmentation.sums(near_var)
    of_var = var * near_var / near_var.sum() if near_var.any() else near_var
    alone = [
        share * segmentation.alone(place, q).economic_capital(q) if share else 0.0
        for place, share in enumerate(segmentation.shares.tolist())
    ]
    columns = {
        "exposure": segmentation.shares,
        "expected_loss": expected,
        "capital_alone": alone,
        "contribution": of_var - expected,
    }
    frame = pd.DataFrame(columns, segmentation.labels)
    frame = pd.concat([frame, frame.sum().to_frame(TOTAL).T]).rename_axis(frame.index.name)
    return frame.assign(diversification=frame["capital_alone"] - frame["contribution"])
