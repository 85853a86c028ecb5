"""Drawing from a loan-level fit's posterior, and the model at each draw."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._errors import PDLGDError
from ..._notes import Note, option
from ...inference.posterior.priors import JointPrior, Prior
from ...inference.posterior.sampling import PosteriorSample, sample_posterior
from ...numerics.chain import Moments
from ..core.draws import POSTERIOR, ParameterDraws
from ..core.kinds import predicting_values
from ..estimation.solution import splits_perfectly
from ..fit.record import LoanFit
from .priors import joint_prior
from .segment_target import SegmentTarget
from .target import LoanTarget

_KNOWN_CORRELATION = Note(
    "A separate model has no rho. Figures from its posterior take the correlation of its two "
    "estimated factors as known.",
    "To vary it, use the joint model.",
)


def sample_of_posterior(
    fit: LoanFit,
    priors: Mapping[str, Prior],
    count: int,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> PosteriorSample:
    """Return `count` draws of the parameters that the fit shows, under the user's `priors` and the
    defaults.
    """
    refitter, (prior, notes) = fit.refitter, joint_prior(fit, priors)
    target = _target(fit, prior)
    if target is None:
        raise PDLGDError(
            "This fit did not converge, and its likelihood has no maximum from which to compute a "
            "posterior. Its notes say why. Try fewer terms, or hold some with "
            + option("fixed")
            + "."
        )
    sample = sample_posterior(target, count, rng, n_jobs, notes)
    shown = [sample.names.index(name) for name in fit.estimate.names]
    unidentified = [
        n for n, own in zip(prior.names, refitter.problem.unidentified, strict=True) if own
    ]
    sample = replace(
        sample,
        names=fit.estimate.names,
        values=sample.values[:, shown],
        priors={name: own for name, own in sample.priors.items() if name not in unidentified},
    )
    if fit.kind == "separate":
        weaker = models_of(fit, sample).notes_on_weaker_rho()
        return replace(sample, notes=[*sample.notes, _KNOWN_CORRELATION, *weaker])
    return sample


def models_of(fit: LoanFit, sample: PosteriorSample, rows: slice | None = None) -> ParameterDraws:
    """Return the model at each of the posterior's draws, or at these `rows` of the sample."""
    rows, own, models = rows or slice(sample.count), fit.fitted_model, []
    for row, state in zip(sample.values[rows].tolist(), sample.states[rows].tolist(), strict=True):
        values = dict(zip(sample.names, row, strict=True))
        model = own.at(predicting_values(fit.kind, values, fit.findings.correlations))
        # A separate model predicts with another correlation than it was fitted with, and one with
        # segments has too many states to keep. Both read theirs from the fit's evidence.
        has_state = own.evidence is not None and fit.kind != "separate" and not own.segmented
        models.append(replace(model, state=Moments(*state)) if has_state else model)
    return ParameterDraws(own, models, POSTERIOR, sample.notes)


def _target(fit: LoanFit, prior: JointPrior) -> LoanTarget | None:
    """Return the posterior's density, or None if the fit gives no summaries to compute it on."""
    refitter, findings = fit.refitter, fit.findings
    if findings.segment_factors is not None:
        if not np.isfinite(fit.estimate.llf) or _splits_perfectly(fit):
            return None
        return SegmentTarget.about(
            prior, refitter.problem, findings.segment_factors, findings.nodes
        )
    summaries = refitter.summaries
    if summaries is None and not _splits_perfectly(fit):
        summaries = refitter.summarised()
    return None if summaries is None else LoanTarget.of(prior, refitter.problem, summaries)


def _splits_perfectly(fit: LoanFit) -> bool:
    """Tell whether terms split defaults from survivors, so that flat priors leave no posterior."""
    problem, estimate = fit.refitter.problem, fit.estimate
    layout = problem.specification.layout
    variances = layout.vector(dict(zip(estimate.names, np.diag(estimate.cov), strict=True)), 0.0)
    return splits_perfectly(problem, fit.refitter.values, np.diag(variances))
