"""The three kinds of model, "joint", "separate" and "probit", and the values that they can take.

All three have the same full vector of parameters. A kind holds its `HIDDEN` ones at 0.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._errors import PDLGDError, check_range
from ...numerics import Array
from .factors import HIDDEN, FactorStructure, SegmentedFactors
from .factors.segmented import stem_of
from .families import LgdFamily
from .parameters import Layout


def shown_names(kind: str, layout: Layout) -> list[str]:
    """Return the parameters of this kind of model, in the order of `params`."""
    return [name for name in layout.names if stem_of(name) not in HIDDEN[kind]]


def check_values(family: LgdFamily, values: Mapping[str, float]) -> None:
    """Raise an error unless these values can hold together. Some may be absent."""
    SegmentedFactors.check(values)
    for name, span in family.ranges.items():
        if name in values:
            check_range(name, values[name], *span, closed=name not in family.shape)
    if conflict := family.conflict(values):
        raise PDLGDError(conflict)


def checked_vector(
    kind: str, layout: Layout, family: LgdFamily, values: Mapping[str, float]
) -> Array:
    """Return the full vector: NaN where `values` is silent, and 0 where the kind has
    no parameter.
    """
    check_values(family, values)
    return layout.vector({**values, **dict.fromkeys(HIDDEN[kind], 0.0)}, np.nan)


def predicting_values(
    kind: str, estimates: Mapping[str, float], correlations: Sequence[float]
) -> dict[str, float]:
    """Return the values that a fit predicts with.

    A separate fit estimates no rho, and takes the correlation of its two factor series. With
    segments there are two `correlations`: of the common series, and of the segments' own.
    """
    if kind != "separate":
        return dict(estimates)
    values, pair = dict(estimates), FactorStructure.at(estimates)
    for name, correlation in zip(SegmentedFactors.CORRELATIONS, correlations, strict=False):
        values[name] = pair.with_nearest_rho(correlation).chain.fg
    return values
