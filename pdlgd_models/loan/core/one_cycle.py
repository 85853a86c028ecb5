"""A model with segments, reduced to the one cycle of its segments' mean.

What a short history leaves unknown is mostly that mean's: the level of PD and LGD, the loadings and
the common correlation. So it stands in for the segments where intervals are calibrated for
persistence, for margins of conservatism, and where the innovations are checked. It gives no figure
of a loan or of a book.

Where loadings vary, each segment's data are first rescaled so that it has the typical ones. A
segment with twice the typical loading then shows twice the error in its level, as it should.

Shapes: T periods, S segments, and p coefficients on one side.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from .factors.evidence import FactorEvidence, SideEvidence, as_observed
from .fitted_model import FittedModel

_LEAST_RATIO = 1e-3  # of a segment's loading to the typical one, since its data are divided by it


class RescaledSites(NamedTuple):
    """What each site's data say of one side's factor, if its segment had the typical loading.

    They are the `observed` shifts (T, S), the variances (T, S) of their `noise`, and the `rows`
    (T, S, p) of the sites' typical loans.
    """

    observed: Array
    noise: Array
    rows: Array


def rescaled_sites(model: FittedModel) -> tuple[RescaledSites, RescaledSites]:
    """Return the sites of the defaults and of the LGDs, for a model with segments and evidence."""
    structure, evidence, typical = model.segmented, model.evidence, model.typical_factors
    assert structure is not None and evidence is not None
    shape = len(evidence.steps), len(structure.segments)
    sites = evidence.segment_sites(model.beta, model.alpha, structure.idiosyncratic_sds)
    observed, noise = (values.reshape(2, *shape) for values in as_observed(sites))
    of_shifts = _ratios(structure.shift_sds.T, typical.shift_sds)
    of_loadings = _ratios(np.array([structure.w, structure.b1]), (typical.w, typical.b1))
    pd, lgd = (
        RescaledSites(
            observed[place] / of_shifts[place],
            noise[place] / of_shifts[place] ** 2,
            side.rows.reshape(*shape, side.rows.shape[1]) / of_loadings[place, :, None],
        )
        for place, side in enumerate((evidence.pd, evidence.lgd))
    )
    return pd, lgd


def as_one_cycle(model: FittedModel) -> FittedModel:
    """Return a model without segments, whose evidence is on the mean of their shifts."""
    structure, evidence, typical = model.segmented, model.evidence, model.typical_factors
    if structure is None or evidence is None:
        return model
    sites = rescaled_sites(model)
    noise = np.array([side.noise for side in sites])
    _, on_own = structure.weights
    own_variances = ((on_own * typical.shift_sds) ** 2)[:, None, None]
    # A site tells of the common pair as far as its noise and its own pair allow.
    precisions = 1 / (noise + own_variances)
    factors = structure.of_average(precisions.sum(axis=1) / precisions.sum(axis=(1, 2))[:, None])

    # The mean of a long AR(1) series has (1 + phi) / (1 - phi) times the variance of an independent
    # one's. So own cycles that persist hide more of a permanent gap between two segments.
    phi = np.maximum(structure.own.phi, 0)
    inflation = np.minimum((1 + phi) / (1 - phi), len(evidence.steps))[:, None, None]
    gap_precisions = 1 / (noise + inflation * own_variances)

    coefs = factors.over_idiosyncratic_sd(model.beta), model.alpha
    within = evidence.pd.within, evidence.lgd.within
    each = zip(sites, coefs, within, precisions, gap_precisions, strict=True)
    return replace(
        model,
        structure=factors,
        designs=replace(model.designs, segments=None),
        evidence=FactorEvidence(evidence.steps, *(_pooled(*side) for side in each)),
    )


def _ratios(own: Array, typical: tuple[float, float]) -> Array:
    """Return the segments' values (2, S) over the typical ones, and 1 on a side with no cycle."""
    divisors = np.array(typical)[:, None]
    ratios = np.divide(own, divisors, out=np.ones(own.shape), where=divisors > 0)
    return np.maximum(ratios, _LEAST_RATIO)


def _pooled(
    sites: RescaledSites, coef: Array, within: Array, precisions: Array, gap_precisions: Array
) -> SideEvidence:
    """Average one side's sites within each period, with these `precisions` (T, S) as weights.

    Comparing a period's segments adds to the information `within` periods, by the `gap_precisions`.
    """
    weights = precisions / precisions.sum(axis=1, keepdims=True)
    typical = np.einsum("ts,tsp->tp", weights, sites.rows)
    gaps = sites.rows - typical[:, None]
    precision = 1 / (weights**2 * sites.noise).sum(axis=1)
    nu = precision * ((weights * sites.observed).sum(axis=1) + typical @ coef)
    between_segments = np.einsum("ts,tsp,tsq->pq", gap_precisions, gaps, gaps)
    return SideEvidence(nu, precision, typical, within + between_segments)
