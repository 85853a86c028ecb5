"""Estimating a model on a sample: the options, the search, and what it found."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._errors import PDLGDError, check_choice, check_count
from ..._notes import Note
from ..._phrases import FIXED
from ...inference.estimate import Estimate, Status
from ...inference.history_check import TrackRecord
from ...numerics import Array
from ...numerics.lockstep import run
from ..core.factors.evidence import FactorEstimates
from ..core.factors.segmented import SegmentedFactors, stem_of
from ..core.fitted_model import FittedModel
from ..core.kinds import checked_vector, predicting_values, shown_names
from ..core.panel import by_site
from ..estimation import separate
from ..estimation.exact import ExactSearcher
from ..estimation.likelihood import INTEGRATORS, Specification, specification_of
from ..estimation.peaks import Search, Searcher, is_higher
from ..estimation.problem import Problem, set_up
from ..estimation.segment_search import RIVAL, solve_segments
from ..estimation.solution import Solution, solve
from ..sample.info import Sample
from .development import Development
from .fit_warnings import fit_notes
from .open_workouts import LgdSums

LEAST_PERIODS = 6  # to estimate a persistence
_SAME_PEAK = 1e-5  # a difference of log-likelihoods


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `fit` that choose the estimator."""

    lgd_method: str = "ml"
    cov_type: str = "hessian"
    maxiter: int = 100
    dynamics: str | None = None

    def __post_init__(self) -> None:
        check_choice("lgd_method", self.lgd_method, ["ml", "reml", "pooled"])
        check_choice("dynamics", self.dynamics, INTEGRATORS)
        check_choice("cov_type", self.cov_type, ["hessian", "cluster"])
        object.__setattr__(self, "maxiter", check_count("maxiter", self.maxiter))


@dataclass(frozen=True)
class Findings:
    """What a fit found besides its estimates."""

    factors: FactorEstimates
    factor_correlation: float
    nodes: int
    iterations: int
    notes: list[Note]

    # A fit computes these from its loan rows when asked. A saved one has no rows, and keeps them.
    mean_lgds: tuple[float, float] | None = None
    lgd_sums: LgdSums | None = None
    realised_lgds: Array | None = None
    track_record: TrackRecord | None = None
    development: Development | None = None
    independence_pvalue: float = np.nan
    refit_reasons: tuple[str, ...] = ()  # what an earlier release got wrong in this fit
    # With segments, `factors` are the common ones. These are each segment's, and the correlation
    # of the parts of those that are its own.
    segment_factors: FactorEstimates | None = None
    own_correlation: float | None = None

    @property
    def correlations(self) -> list[float]:
        """The correlation of the estimated factors, and with segments that of their own parts."""
        own = [] if self.own_correlation is None else [self.own_correlation]
        return [self.factor_correlation, *own]

    def factors_of(self, period: Array, segment: Array | None) -> FactorEstimates:
        """Return the factors (N,) of rows in these periods and segments."""
        if self.segment_factors is None:
            return FactorEstimates(*(field[period] for field in self.factors))
        assert segment is not None
        return FactorEstimates(*(field[period, segment] for field in self.segment_factors))


class Estimated(NamedTuple):
    estimate: Estimate
    fitted_model: FittedModel
    findings: Findings


def estimate_on(
    kind: str, sample: Sample, fixed: Mapping[str, float], options: FitOptions, search: Search
) -> Estimated:
    """Estimate this kind of model on the sample's rows, with the `fixed` parameters held."""
    solution = _solved(kind, sample, fixed, options, search)
    is_doubtful = Status.BOUNDARY in solution.status or not solution.converged
    if sample.designs.segments and is_doubtful and search.explore and not search.start:
        solution = _by_way_of_one_cycle(kind, sample, fixed, options, solution)
    return estimated(kind, sample, solution, fit_notes(solution, sample))


def _solved(
    kind: str, sample: Sample, fixed: Mapping[str, float], options: FitOptions, search: Search
) -> Solution:
    specification = specification_of(sample, options.dynamics)
    problem = set_up(specification, sample.panel, held_vector(kind, specification, fixed))
    searcher = None if specification.segments else ExactSearcher(problem, options.maxiter)
    return run(solve_by_method(problem, searcher, options, search))


def with_one_cycle(
    sample: Sample, fixed: Mapping[str, float], options: FitOptions
) -> tuple[Sample, dict[str, float]]:
    """Return the sample without its segments, and those of the `fixed` values that still apply."""
    plain = sample.without_segments()
    names = plain.designs.layout(plain.family, options.dynamics).names
    return plain, {name: value for name, value in fixed.items() if name in names}


def _by_way_of_one_cycle(
    kind: str, sample: Sample, fixed: Mapping[str, float], options: FitOptions, found: Solution
) -> Solution:
    """Search again from the peak of the model without segments, if that rivals the one `found`.

    That model's search knows more kinds of second peak, and a fit must not end below it.
    """
    plain_sample, held = with_one_cycle(sample, fixed, options)
    plain = _solved(kind, plain_sample, held, options, Search(exact_cov=False))
    gain = plain.llf - found.llf
    if gain < -RIVAL or (abs(gain) < _SAME_PEAK and found.converged):
        return found
    values = dict(zip(plain.problem.specification.layout.names, plain.values.tolist(), strict=True))
    values |= {**dict.fromkeys(SegmentedFactors.SHARES, 1.0), "rho_own": 0.0}
    names = found.problem.specification.layout.names
    start = {name: values[name if name in values else stem_of(name)] for name in names}
    other = _solved(kind, sample, fixed, options, Search(start, explore=False))
    return other if is_higher(other, found) else found


def held_vector(kind: str, specification: Specification, fixed: Mapping[str, float]) -> Array:
    """Check the `fixed` values, and return the full vector that is NaN where a
    parameter is free.
    """
    layout, periods = specification.layout, len(specification.steps)
    held = checked_vector(kind, layout, specification.family, fixed)
    if np.isnan(held[layout["phi"]]).any() and periods < LEAST_PERIODS:
        raise PDLGDError(
            f"There are only {periods} periods, and a persistence needs at least {LEAST_PERIODS}. "
            "Leave dynamics out, or hold the persistence with " + FIXED + "."
        )
    return held


async def solve_by_method(
    problem: Problem, searcher: Searcher | None, options: FitOptions, search: Search
) -> Solution:
    """Solve the problem by the estimator that the options choose.

    One with segments has a search of its own, and takes no `searcher`.
    """
    clustered = options.cov_type == "cluster"

    async def solver(problem: Problem) -> Solution:
        if searcher is None:
            return solve_segments(problem, search, options.maxiter, clustered=clustered)
        return await solve(problem, searcher, search, clustered=clustered)

    if options.lgd_method == "ml":
        return await solver(problem)
    separate.check_lgd_method(options.lgd_method, problem, clustered)
    if options.lgd_method == "reml":
        return await separate.by_reml(problem, solver)
    return await separate.pooled(problem, solver, clustered)


def estimated(kind: str, sample: Sample, solution: Solution, notes: list[Note]) -> Estimated:
    """Take from the full vector what this kind of model shows, and build the model
    that it gives.
    """
    problem, peak = solution.problem, solution.peak
    names = shown_names(kind, problem.specification.layout)
    shown = [problem.specification.layout.at(name) for name in names]
    ended_well = peak.stationary and not solution.splits_perfectly
    estimate = Estimate(
        names=names,
        values=solution.values[shown],
        cov=solution.cov[shown][:, shown],
        status=[solution.status[place] for place in shown],
        llf=solution.llf,
        converged=solution.converged,
        runaway=problem.runaway[shown],
        llf_error=peak.quadrature_error if ended_well else np.inf,
    )
    correlation = peak.factors.correlation(np.diff(sample.panel.lgd.bounds) > 0)
    findings = Findings(
        factors=peak.factors,
        factor_correlation=correlation,
        nodes=peak.nodes,
        iterations=peak.iterations,
        notes=notes,
        segment_factors=peak.segment_factors,
        own_correlation=_own_correlation(sample, solution),
    )
    values = predicting_values(kind, estimate.by_name, findings.correlations)
    evidence = peak.evidence
    if evidence and sample.family.scale:  # the search had the LGD's index over its scale
        evidence = replace(evidence, lgd=evidence.lgd.in_units(values[sample.family.scale]))
    fitted_model = FittedModel.of(
        values,
        sample.family,
        sample.designs,
        problem.undetermined,
        evidence=evidence,
        workouts=sample.panel.workout_distribution,
    )
    return Estimated(estimate, fitted_model, findings)


def _own_correlation(sample: Sample, solution: Solution) -> float | None:
    """Return the correlation of the segments' own estimated factors, over the sites with LGDs."""
    peak, segments = solution.peak, sample.designs.segments
    if segments is None or peak.segment_factors is None:
        return None
    common_f, common_g = np.sqrt(solution.values[solution.problem.specification.layout["shares"]])
    own = peak.segment_factors._replace(
        f=peak.segment_factors.f - common_f * peak.factors.f[:, None],
        g=peak.segment_factors.g - common_g * peak.factors.g[:, None],
    )
    has_lgds = np.diff(by_site(sample.panel.lgd, len(segments)).bounds) > 0
    return own.correlation(has_lgds.reshape(own.f.shape))
