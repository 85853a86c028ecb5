"""How later rows are spread over the development sample's classes, and the PSI of each."""

import numpy as np
import pandas as pd

from ...scoring.stability import psi
from ..fit.development import SideProfile
from .groups import range_labels
from .sides import Side

_EMPTY = 0.5  # what a class counts as where only the other sample has it


def class_counts(side: Side, profile: SideProfile) -> dict[str, pd.DataFrame]:
    """Count both samples in the classes of the side's score and of each term.

    The keys are "pd" or "lgd" for the score, and for a term are prefixed as `params` are.
    """
    terms = {f"{side.name}_{term}": classes for term, classes in profile.terms.items()}
    tables = {}
    for name, classes in ({side.name: profile.score} | terms).items():
        later = classes.counts_in(side.predicted, side.exog, side.rows.size)
        labels = classes.levels or range_labels(classes.edges, percent=name == side.name)
        index = pd.Index(labels, name="class")
        tables[name] = pd.DataFrame({"fitted": classes.counts, "later": later}, index)
    return tables


def stability_indexes(counts: dict[str, pd.DataFrame]) -> pd.Series:
    values = {name: psi(own["fitted"], own["later"], empty=_EMPTY) for name, own in counts.items()}
    return pd.Series(values, dtype=np.float64, name="psi")
