"""The distribution of an infinitely fine portfolio's loss, with segments or without."""

import numpy as np

from ...numerics import Array
from ...risk.limit import Limit, MixedLimit, SampledLimit
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.long_run import in_states, long_run_loss
from .segment_limit import SegmentedSurface
from .surface import LossSurface

_POINTS_IN_STATE = 2**12


def coarse_surface(
    fitted_model: FittedModel, loans: LinearPredictors, shares: Array
) -> LossSurface | SegmentedSurface:
    """Return the through-the-cycle loss as a function of the factors, to about four digits."""
    if fitted_model.segmented:
        return SegmentedSurface.of(fitted_model, loans, shares)
    return LossSurface(fitted_model, loans, shares, coarse=True)


def infinite_limit(
    fitted_model: FittedModel, loans: LinearPredictors, shares: Array, ahead: int | None = None
) -> tuple[Limit, float]:
    """Return the distribution of the loss and its mean, through the cycle or a period `ahead`."""
    if loans.history is not None:
        mean = shares @ fitted_model.by_segment(long_run_loss, loans)
        return loss_limit(fitted_model, loans, shares), float(mean)
    if fitted_model.segmented:
        surface = SegmentedSurface.of(fitted_model, loans, shares, ahead)
        return surface.distribution, surface.mean
    model, loans = fitted_model.in_period(ahead, loans)
    return loss_limit(model, loans, shares), float(shares @ model.mean_loss(loans))


def loss_limit(fitted_model: FittedModel, loans: LinearPredictors, shares: Array) -> Limit:
    """Return that distribution alone. In the long run it is a mixture over the economy's states."""
    if loans.history is None and fitted_model.segmented:
        return SegmentedSurface.of(fitted_model, loans, shares).distribution
    if loans.history is None:
        return LossSurface(fitted_model, loans, shares).distribution
    states = in_states(fitted_model, loans)
    if not fitted_model.segmented:
        return MixedLimit([LossSurface(fitted_model, own, shares).distribution for own in states])
    parts = [
        SegmentedSurface.of(fitted_model, own, shares).sampled(_POINTS_IN_STATE, block)
        for block, own in enumerate(states)
    ]
    return SampledLimit(*np.hstack(parts))
