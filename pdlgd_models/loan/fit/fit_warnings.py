"""What a reader must be told of how a loan-level fit's search ended."""

import numpy as np

from ..._errors import listing
from ..._notes import Note, Severity, phrase
from ..._phrases import LOW_DEFAULT_PD
from ...inference.estimate import Status
from ..core.factors import FactorStructure, SegmentedFactors
from ..core.factors.segmented import stem_of
from ..core.panel import Cells
from ..estimation.problem import Problem
from ..estimation.solution import Solution
from ..sample.info import Sample

# Errors in the log-likelihood from which a summary speaks of them, and from which it warns.
_COARSE, _VERY_COARSE = 0.05, 0.5


def fit_notes(solution: Solution, sample: Sample) -> list[Note]:
    """Return the warnings and remarks on a solution."""
    notes = [
        _on_identification(solution.problem, sample),
        _on_convergence(solution),
        _on_coarseness(solution.peak.approximation_error),
    ]
    return [note for note in notes if note] + _on_factors(solution)


def _on_identification(problem: Problem, sample: Sample) -> Note | None:
    unknown = np.array(problem.specification.layout.names)[problem.unidentified]
    if not len(unknown):
        return None
    separated = problem.defaults.separated
    causes = _separated_classes(separated, sample) if separated else []
    finding = " ".join(
        [*causes, f"Not identified: {listing(unknown, 8)}. The other estimates are not affected."]
    )
    if any(stem_of(name) != name for name in unknown):
        finding += " A segment whose own loading is not identified takes the typical one."
    if separated and (separated.sign < 0).any():
        remedy = "For a prudent PD where there are no defaults, see " + LOW_DEFAULT_PD + "."
        return Note.warning(finding, remedy)
    return Note.warning(finding)


def _separated_classes(separated: Cells, sample: Sample) -> list[str]:
    """Name each class that had no defaults, or only defaults."""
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
                    other = grouping.levels[int(np.argmax(np.where(alone, 0, everyone)))]
                    causes.append(
                        f"It is the reference level: pick another, as in C({column}, "
                        f"Treatment({other!r})), or merge it with a neighbour."
                    )
    return causes or ["Some combination of the PD terms has no defaults, or only defaults."]


def _on_convergence(solution: Solution) -> Note | None:
    if solution.splits_perfectly:
        return Note.warning(
            "The PD terms predict defaults almost perfectly, so their coefficients have no finite "
            "estimate.",
            "Drop a term that is known only after default.",
        )
    if not solution.converged:
        if not np.isfinite(solution.llf):
            cause = "the factors could not be integrated out"
        elif not solution.peak.integrated:
            cause = f"the quadrature error is {solution.peak.quadrature_error:.1g}"
        else:
            cause = f"it stopped after {solution.peak.iterations} iterations"
        return Note.warning(
            f"The fit did not converge: {cause}. Do not rely on it.",
            "Try " + phrase("start_params or ", "") + "fewer terms.",
        )
    if np.isnan(solution.cov).any():
        return Note.warning(
            "The likelihood is flat in some direction, so there are no standard errors."
        )
    return None


def _on_coarseness(error: float) -> Note | None:
    if not _COARSE <= error < np.inf:
        return None
    return Note(
        "The integration over the factors is coarse, as it is where periods have few "
        f"defaults: the log-likelihood may be off by about {error:.1g}, and a likelihood-ratio "
        "statistic by twice that.",
        "Longer periods would help.",
        Severity.WARNING if error >= _VERY_COARSE else Severity.REMARK,
    )


def _on_segments(status: dict[str, Status], count: int) -> list[Note]:
    """Say which of the factors' parameters have no effect at the estimates, and why."""
    names = [n for n in SegmentedFactors.RANGES if status.get(n) is Status.NOT_IDENTIFIED]
    if not names:
        return []
    cause = "a common share of 0 or 1, or a loading of 0, leaves a factor with no effect"
    if count == 1:
        cause = "there is only one segment, so this is the model without segments"
    return [
        Note(f"{listing(names, 6)} {'is' if len(names) == 1 else 'are'} not identified: {cause}.")
    ]


def _on_factors(solution: Solution) -> list[Note]:
    specification, notes = solution.problem.specification, []
    status = dict(zip(specification.layout.names, solution.status, strict=True))
    if specification.segments:
        return _on_segments(status, len(specification.segments))
    if status[FactorStructure.DEPENDENCE] is Status.NOT_IDENTIFIED:
        notes.append(Note("rho is not identified, because one of the factors has no effect."))
    for name in FactorStructure.PERSISTENCE:
        if status.get(name) is Status.NOT_IDENTIFIED:
            notes.append(Note(f"{name} is not identified, because its factor has no effect."))
    if specification.factors.dynamics and specification.coordinates.on_boundary(solution.values):
        finding = (
            "One shock drives both factors, so rho is as far from 0 as their persistence allows."
        )
        notes.append(Note(finding))
    return notes
