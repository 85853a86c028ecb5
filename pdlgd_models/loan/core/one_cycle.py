"""A model with segments, reduced to the one cycle of its segments' mean.

What a short history leaves unknown is mostly that mean's: the level of PD and LGD, the loadings and
the common correlation. So it stands in for the segments where intervals are calibrated for
persistence, for margins of conservatism, and where the innovations are checked. It gives no figure
of a loan or of a book.

Shapes: T periods, S segments, and p coefficients on one side.
"""

from dataclasses import replace

import numpy as np

from ...numerics import Array
from .factors.evidence import FactorEvidence, SideEvidence, as_observed
from .fitted_model import FittedModel


def as_one_cycle(model: FittedModel) -> FittedModel:
    """Return a model without segments, whose evidence is on the mean of their shifts."""
    structure, evidence = model.segmented, model.evidence
    if structure is None or evidence is None:
        return model
    sites = evidence.segment_sites(model.beta, model.alpha, structure.idiosyncratic_sds)
    observed, noise = (own.reshape(2, len(evidence.steps), -1) for own in as_observed(sites))
    # A site tells of the common pair as far as its noise and its own pair allow.
    own_variances = (structure.weights[1, :, None] * structure.shift_sds.T) ** 2
    precisions = 1 / (noise + own_variances[:, None])
    factors = structure.of_average(precisions.sum(axis=1) / precisions.sum(axis=(1, 2))[:, None])
    coefs = factors.over_idiosyncratic_sd(model.beta), model.alpha
    # An own cycle that persists also makes the lasting gaps between segments harder to learn.
    phi = np.maximum(structure.own.phi, 0)
    runs = np.minimum((1 + phi) / (1 - phi), len(evidence.steps))
    lasting = 1 / (noise + (runs[:, None] * own_variances)[:, None])
    sides = evidence.pd, evidence.lgd
    each = zip(sides, coefs, observed, noise, precisions, lasting, strict=True)
    return replace(
        model,
        structure=factors,
        designs=replace(model.designs, segments=None),
        evidence=FactorEvidence(evidence.steps, *(_pooled(*side) for side in each)),
    )


def _pooled(
    side: SideEvidence,
    coef: Array,
    observed: Array,
    noise: Array,
    precisions: Array,
    lasting: Array,
) -> SideEvidence:
    """Average one side's sites within each period, with these `precisions` (T, S) as weights.

    `lasting` (T, S) are the sites' precisions for a gap between segments that lasts.
    """
    weights = precisions / precisions.sum(axis=1, keepdims=True)
    rows = side.rows.reshape(*weights.shape, len(coef))
    typical = np.einsum("ts,tsp->tp", weights, rows)
    gaps = rows - typical[:, None]
    precision = 1 / (weights**2 * noise).sum(axis=1)
    nu = precision * ((weights * observed).sum(axis=1) + typical @ coef)
    between_segments = np.einsum("ts,tsp,tsq->pq", lasting, gaps, gaps)
    return SideEvidence(nu, precision, typical, side.within + between_segments)
