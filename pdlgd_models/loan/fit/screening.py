"""Exact fits of several models to one sample, with most of the searching done on summaries.

A fit on its own tries each of its starts on the loan rows. Here only one search reads them. The
other starts are tried on the summaries about its peak, and the rows are read again only if one of
those leads higher. The result is a maximum of the exact likelihood either way.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...inference.fit import LOG_LIKELIHOOD
from ...numerics.lockstep import run, together
from ..core.factors import FactorStructure, SegmentedFactors
from ..core.factors.segmented import stem_of
from ..estimation.peaks import Search
from ..sample.info import Sample
from .estimator import FitOptions
from .record import LoanFit, fit_sample

_HIGHER = 1e-4  # in log-likelihood


def shared_start(sample: Sample, dynamics: str | None) -> dict[str, float]:
    """Fit the joint model once, and return what would be much the same under any LGD family.

    That is the PD side, and the factors' parameters but b1. It is empty if the search fails.
    """
    search = Search(explore=False, exact_cov=False)
    estimate = fit_sample("joint", sample, {}, FitOptions(dynamics=dynamics), search).estimate
    _, lgd_loading = FactorStructure.LOADINGS
    of_factors = set(SegmentedFactors.RANGES) - {lgd_loading}
    return {
        name: value
        for name, value in estimate.by_name.items()
        if estimate.converged and (name.startswith("pd_") or stem_of(name) in of_factors)
    }


def joint_fit(
    sample: Sample, dynamics: str | None, start: Mapping[str, float]
) -> tuple[LoanFit, LoanFit]:
    """Fit the joint model, with a `start` for some of its parameters.

    Also return its quick refit with rho at 0, from which `separate_fit` can start.
    """
    options = FitOptions(dynamics=dynamics)
    joint = fit_sample("joint", sample, {}, options, Search(start, explore=False, exact_cov=False))
    if not joint.estimate.converged:
        joint = fit_sample("joint", sample, {}, options)
    if not joint.estimate.converged:
        return joint, joint

    uncorrelated = dict.fromkeys(set(SegmentedFactors.CORRELATIONS) & {*joint.estimate.names}, 0.0)
    refits = [
        joint.quick_refit({}, start="cold", need=LOG_LIKELIHOOD),
        joint.quick_refit(uncorrelated, need=LOG_LIKELIHOOD),
        joint.quick_refit(uncorrelated, start="cold", need=LOG_LIKELIHOOD),
    ]
    best, *nulls = run(together(refits))
    if best.estimate.converged and best.estimate.llf > joint.estimate.llf + _HIGHER:
        joint = _exactly("joint", sample, best)
    if np.isnan(joint.estimate.cov).any():  # a rough covariance will do, but not a false warning
        joint = with_standard_errors(joint)
    return joint, max(nulls, key=lambda null: (null.estimate.converged, null.estimate.llf))


def separate_fit(sample: Sample, null: LoanFit) -> LoanFit:
    """Fit the separate model, from a refit of the joint one that holds rho at 0."""
    separate = _exactly("separate", sample, null)
    return with_standard_errors(separate) if np.isnan(separate.estimate.cov).any() else separate


def with_standard_errors(fit: LoanFit) -> LoanFit:
    """Return one of these fits with its exact covariance. Until then it has the search's."""
    exact = _exactly(fit.kind, fit.sample, fit, exact_cov=True)
    return replace(exact, findings=replace(exact.findings, track_record=fit.findings.track_record))


def _exactly(kind: str, sample: Sample, near: LoanFit, exact_cov: bool = False) -> LoanFit:
    search = Search(near.estimate.by_name, near.findings.nodes, explore=False, exact_cov=exact_cov)
    return fit_sample(kind, sample, {}, near.options, search)
