"""A posterior in a saved file, beside its fit. docs/saving.md describes the format."""

from typing import Any

import numpy as np

from ..._notes import Severity
from ...numerics.chain import Moments
from ..fields import Converted, Nullable, Record, is_finite, is_positive, require_shape
from ..records import notes_key
from .priors import QUANTILES
from .sampling import LEAST_DRAWS, VARIANCES, PosteriorSample, PriorFigures


def _prior(**fields: Any) -> PriorFigures:
    prior = PriorFigures(**fields)
    if prior.quantiles is not None or prior.score is not None:
        require_shape(prior.quantiles, QUANTILES.shape, "a prior's quantiles")
        require_shape(prior.score, (2,), "a prior's score")
    return prior


def _sample(alerts: Any, remarks: Any, **fields: Any) -> PosteriorSample:
    """Build a `PosteriorSample`, and refuse one whose parts do not agree."""
    sample = PosteriorSample(notes=alerts + remarks, **fields)
    require_shape(sample.values, (None, len(sample.names)), "the posterior's values")
    rows = len(sample.values)
    require_shape(sample.states, (rows, len(Moments._fields)), "the posterior's states")
    require_shape(sample.other_weights, (len(VARIANCES), rows), "the posterior's other_weights")
    states, weights = Moments(*sample.states.T), sample.other_weights
    if not (
        LEAST_DRAWS <= sample.count <= rows
        and {*sample.varied} <= {*sample.priors} <= {*sample.names}
        and (np.array([states.ff, states.gg]) >= 0).all()
        and (weights >= 0).all()
        and weights.any(axis=1).all()
    ):
        raise ValueError("the parts of the posterior contradict each other")
    return sample


SAMPLE = Record(
    _sample,
    names=[str],
    count=int,
    ess=is_positive,
    priors={
        str: Record(
            _prior,
            words=str,
            is_given=bool,
            quantiles=Nullable(is_finite),
            score=Nullable(Converted([float], tuple)),
        )
    },
    varied=[str],
    alerts=notes_key(Severity.WARNING),
    remarks=notes_key(Severity.REMARK),
    values=is_finite,
    states=is_finite,
    other_weights=is_finite,
)
