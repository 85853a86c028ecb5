"""What a loan-level fit must tell its reader."""

import numpy as np

from ..._errors import listing
from ...inference.estimate import Status
from ..core.panel import Cells
from ..core.parameters import PERSISTENCE
from ..estimation.solution import Solution
from ..sample.info import Sample

# Errors in the log-likelihood from which a summary speaks of them, and warns.
_COARSE, _VERY_COARSE = 0.05, 0.5


def fit_alerts(fit: Solution, sample: Sample) -> list[str]:
    alerts, problem = [], fit.problem
    unknown = np.array(problem.specification.layout.names)[problem.unidentified]
    if len(unknown):
        causes = _separated_classes(problem.separated, sample) if problem.separated else []
        causes.append(f"Not identified: {listing(unknown, 8)}. The others are right.")
        if problem.separated and (problem.separated.sign < 0).any():
            causes.append("For a prudent PD where there are no defaults, see low_default_pd.")
        alerts.append(" ".join(causes))
    if fit.splits_perfectly:
        alerts.append(
            "The PD terms predict defaults almost perfectly, so their coefficients have no finite "
            "estimate. Drop a term that is known only after default."
        )
    elif not fit.converged:
        cause = f"it stopped after {fit.peak.iterations} iterations"
        if not np.isfinite(fit.llf):
            cause = "the factors could not be integrated out"
        elif not fit.peak.integrated:
            cause = f"the quadrature error is {fit.peak.quadrature_error:.1g}"
        alerts.append(
            f"The fit did not converge: {cause}. Do not rely on it; try start_params or fewer "
            "terms."
        )
    elif np.isnan(fit.cov).any():
        alerts.append("The likelihood is flat in some direction, so there are no standard errors.")
    return alerts + _coarseness(fit, _VERY_COARSE, np.inf)


def _separated_classes(separated: Cells, sample: Sample) -> list[str]:
    causes = []
    for grouping in sample.designs.pd.groupings:
        size = len(grouping.levels)
        everyone = np.bincount(grouping.level_of(sample.panel.pd.cells.exog), minlength=size)
        level = grouping.level_of(separated.exog)
        for sign, outcome in ((-1, "no defaults"), (1, "only defaults")):
            alone = np.bincount(level[separated.sign == sign], minlength=size) == everyone
            for place in np.flatnonzero(alone & (everyone > 0)):
                causes.append(f"Class {grouping.levels[place]!r} of {grouping.name} has {outcome}.")
                if not grouping.coding[place].any():
                    column = grouping.name.removeprefix("C(").split(",")[0].removesuffix(")")
                    other = grouping.levels[int(np.argmax(everyone * ~alone))]
                    causes.append(
                        f"It is the reference level: pick another, as in C({column}, "
                        f"Treatment({other!r})), or merge it with a neighbour."
                    )
    return causes or ["Some combination of the PD terms has no defaults, or only defaults."]


def fit_remarks(fit: Solution) -> list[str]:
    specification, remarks = fit.problem.specification, _coarseness(fit, _COARSE, _VERY_COARSE)
    status = dict(zip(specification.layout.names, fit.status, strict=True))
    if status["rho"] is Status.NOT_IDENTIFIED:
        remarks.append("rho is not identified, because one of the factors has no effect.")
    remarks += [
        f"{name} is not identified, because its factor has no effect."
        for name in PERSISTENCE
        if status.get(name) is Status.NOT_IDENTIFIED
    ]
    if "phi_f" in status and specification.coordinates.on_boundary(fit.values):
        remarks.append(
            "One shock drives both factors, so rho is as far from 0 as their persistence allows."
        )
    return remarks


def _coarseness(fit: Solution, least: float, most: float) -> list[str]:
    error = fit.peak.approximation_error
    return [
        "The integration over the factors' path is coarse, as it is where periods have few "
        f"defaults: the log-likelihood may be off by about {error:.1g}, and a likelihood-ratio "
        "statistic by twice that. Longer periods would help."
    ] * (least <= error < most)
