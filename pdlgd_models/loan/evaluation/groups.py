"""The groups that calibration is shown by: a column's values, or bands of the prediction."""

from collections.abc import Hashable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_count
from ..._notes import option
from ...data.columns import column, numbers, plain
from ...numerics import Array
from ...scoring.classes import (
    LGD_EDGES,
    MOST_GRADES,
    between,
    class_of,
    even_edges,
    grades_of,
    lgd_segments,
)
from .sides import Side

_FIFTHS, _TENTHS, _MOST_GROUPS = 5, 10, 200
_MISSING = "(missing)"


class Groups(NamedTuple):
    """Each row's `code` (N,), which is its group's place among the `labels`. Some may be empty."""

    code: Array
    labels: pd.Index


def pd_bands(side: Side, bands: Any) -> Groups:
    """Group the rows by their PD. `bands` is as in `evaluate`."""
    chance = side.predicted
    if bands is None and (grades := grades_of(chance)) is not None:
        return _by_grade(chance, grades, "PD")
    if bands is None or np.ndim(bands) == 0:
        count = _TENTHS if bands is None else check_count("bands", bands)
        edges = _rounded(even_edges(chance, side.rows.size, min(count, _MOST_GROUPS)), chance)
    else:
        edges = numbers(pd.Series(list(bands), name="bands"))
        if not (len(edges) and (np.diff(edges) > 0).all() and edges[0] >= 0 and edges[-1] <= 1):
            raise PDLGDError(
                option("bands") + " takes a number of bands, or rising PDs as fractions, such as "
                "0.001, 0.01 and 0.1."
            )
        edges = edges[(edges > 0) & (edges < 1)]
    labels = range_labels(edges, percent=True)
    return Groups(class_of(chance, edges), pd.Index(labels, name="PD"))


def lgd_bands(side: Side) -> Groups:
    """Group the LGDs by their estimate: each value if there are few, or else the ECB's segments.

    If one segment holds them all, they go in fifths.
    """
    if (grades := grades_of(side.predicted)) is not None:
        return _by_grade(side.predicted, grades, "LGD")
    edges, segment = LGD_EDGES, lgd_segments(side.predicted)
    if segment.min() == segment.max():
        edges = _rounded(even_edges(side.predicted, side.rows.size, _FIFTHS), side.predicted)
        segment = class_of(side.predicted, edges)
    return Groups(segment, pd.Index(range_labels(edges, percent=True), name="LGD"))


def by_column(side: Side, name: Hashable) -> Groups:
    """Group the rows by a column, in its own order. Rows with no value are a last group."""
    values = plain(column(side.rows.frame, name))
    code, distinct = pd.factorize(values)
    if (
        values.dtype.kind in "iuf"
        and len(distinct) > MOST_GRADES
        and (values.dtype.kind == "f" or len(distinct) > _MOST_GROUPS)
    ):
        known, cells = code >= 0, values.to_numpy(float)
        edges = _rounded(even_edges(cells[known], side.rows.size[known], _TENTHS), cells[known])
        place, labels = class_of(cells, edges), range_labels(edges, percent=False)
    elif len(distinct) > _MOST_GROUPS:
        raise PDLGDError(
            f"{values.name!r} has {len(distinct):,} different values, and looks like an "
            "identifier. " + option("by") + f" takes at most {_MOST_GROUPS}."
        )
    else:
        try:
            order = distinct.argsort()
        except TypeError:  # numbers among text
            order = distinct.astype(str).argsort()
        place, labels = np.append(np.argsort(order), 0)[code], distinct[order].tolist()
    if (code < 0).any():
        place, labels = np.where(code < 0, len(labels), place), [*labels, _MISSING]
    return Groups(place, pd.Index(labels, name=values.name, tupleize_cols=False))


def range_labels(edges: Array, *, percent: bool) -> list[str]:
    """Name the classes that these edges make, each of which includes its lower end."""
    ends = _distinct_texts(edges, percent)
    if not ends:
        return ["any"]
    inner = [f"{low} to {high}" for low, high in pairwise(ends)]
    return [f"under {ends[0]}", *inner, f"{ends[-1]} and over"]


def _by_grade(values: Array, grades: Array, name: str) -> Groups:
    labels = pd.Index(_distinct_texts(grades, percent=True), name=name)
    return Groups(class_of(values, between(grades)), labels)


def _distinct_texts(values: Array, percent: bool) -> list[str]:
    """Write rising numbers with the fewest digits, from three, that keep them apart."""
    scale, unit = (100, "%") if percent else (1, "")
    for digits in range(3, 17):
        texts = [f"{float(f'{scale * value:.{digits}g}'):,.15g}{unit}" for value in values]
        if len(set(texts)) == len(texts):
            break
    return texts


def _rounded(edges: Array, values: Array) -> Array:
    """Round the edges to the digits that their labels show, so that a reader can form the same
    bands. They keep enough to stay apart, and inside the range of the `values`.
    """
    for digits in range(3, 17):
        rounded = np.array([float(f"{edge:.{digits}g}") for edge in edges])
        if (np.diff([values.min(), *rounded, values.max()]) > 0).all():
            return rounded
    return edges
