"""A loan-level fit: the estimates, the law that they give, and how to fit again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._errors import PDLGDError, check_choice, check_count, check_range
from ..._notes import Note
from ...inference.estimate import Estimate
from ...inference.fit import Fit, ParameterInfo, Resampler, Start
from ...inference.history_check import TrackRecord
from ...inference.intervals import CORRELATION, POSITIVE, REAL
from ...inference.persistent import PersistentCalibration
from ...numerics import Array
from ...numerics.chain import greatest_correlation
from ...numerics.grouped import group_sums
from ...numerics.normal import density
from ..core.designs import Designs
from ..core.families import LgdFamily
from ..core.fitted_model import FittedModel, check_correlation
from ..core.parameters import FACTOR_RANGES, PERSISTENCE, Layout
from ..estimation import separate
from ..estimation.integrator import NODE_LADDER
from ..estimation.likelihood import INTEGRATORS, specification_of
from ..estimation.persistence import MOST_PERSISTENCE, nearest_partner
from ..estimation.problem import set_up
from ..estimation.solution import Solution, solve
from ..sample.info import Sample, SampleInfo
from ..simulate.resampling import Population
from . import calibration, fit_warnings
from .open_workouts import completed_lgds

# Each kind of model, and the parameters that it holds at 0 and does not show.
HIDDEN = {"joint": (), "separate": ("rho",), "probit": ("b1", "rho", "phi_g")}
LEAST_PERIODS = 6  # to estimate a persistence


@dataclass(frozen=True)
class FitOptions:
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

    factors: Array
    factor_correlation: float
    nodes: int
    iterations: int
    notes: list[Note]
    mean_lgds: tuple[float, float] | None = None  # `LoanFit.mean_lgds`, once the data are gone
    lgd_sums: Array | None = None  # likewise
    realised_lgds: Array | None = None  # likewise
    track_record: TrackRecord | None = None  # likewise, for the check against history
    independence_pvalue: float = np.nan  # likewise, for the report's verdict
    refit_reasons: tuple[str, ...] = ()  # what an earlier release got wrong in this fit

    @property
    def alerts(self) -> list[str]:  # TRANSITIONAL
        return [note for note in self.notes if note.is_warning]

    @property
    def remarks(self) -> list[str]:  # TRANSITIONAL
        return [note for note in self.notes if not note.is_warning]


@dataclass(frozen=True)
class LoanFit:
    """An `inference.fit.Fit`. One that was loaded from a file has no `data`."""

    kind: str
    estimate: Estimate
    fitted_model: FittedModel
    info: SampleInfo
    options: FitOptions
    findings: Findings
    data: Sample | None

    dependence = "rho"
    caveat = ""

    @property
    def sample(self) -> Sample:
        assert self.data is not None
        return self.data

    @property
    def periods(self) -> pd.Index:
        return self.info.calendar.labels

    @property
    def by_likelihood(self) -> bool:
        return self.options.lgd_method == "ml"

    @property
    def family(self) -> str:
        return self.fitted_model.family.name * self.fitted_model.has_lgd

    @property
    def n_nuisance(self) -> int:
        timing = self.fitted_model.family.timing
        return 0 if timing is None else timing.n_slopes

    @property
    def bare_model(self) -> FittedModel:
        """Without the formulas, which may hold a user's functions, and without its own past."""
        return replace(self.fitted_model, designs=Designs(), history=None)

    @property
    def held(self) -> dict[str, float]:
        """What the user fixed. Pooling holds b1 of its own accord."""
        return self._chosen(self.estimate.fixed)

    @cached_property
    def population(self) -> Population:
        return Population(self.sample.panel, self.info.calendar.steps_back)

    @cached_property
    def completed(self) -> tuple[Array, Array]:
        return completed_lgds(self.fitted_model, self.sample.panel, self.findings.factors)

    @property
    def mean_lgds(self) -> tuple[float, float] | None:
        """With workouts: the closed cases' mean LGD, and that with the open ones as expected."""
        if self.data is None or self.fitted_model.workouts is None:
            return self.findings.mean_lgds
        losses, (totals, counts) = self.data.panel.lgd, self.completed
        closed = np.average(losses.lgd, weights=losses.weights)
        return float(closed), float(totals.sum() / counts.sum())

    @property
    def lgd_sums(self) -> Array | None:
        """`completed`, as far as a saved fit has it."""
        if self.data is None or not self.fitted_model.has_lgd:
            return self.findings.lgd_sums
        return np.array(self.completed)

    @property
    def realised_lgds(self) -> Array | None:
        """The totals of `completed`, with the closed cases' LGDs floored at 0 but not capped."""
        if self.data is None or not self.fitted_model.has_lgd:
            return self.findings.realised_lgds
        losses = self.data.panel.lgd
        excess = group_sums(losses.weights * (losses.realised - losses.lgd), losses.bounds)
        return self.completed[0] + excess

    def parameter_info(self, name: str) -> ParameterInfo:
        family = self.fitted_model.family
        span = (
            self._feasible(name)
            if name in ("rho", *PERSISTENCE)
            else ranges(family).get(name, REAL)
        )
        inner = {"w": (0.0, 0.99), **dict.fromkeys(family.masses, (1e-12, 1 - 1e-9))}
        inner |= {own: (1e-6, np.inf) for own, reach in family.shape.items() if reach == POSITIVE}
        inner |= dict.fromkeys(
            PERSISTENCE, (max(span[0], -MOST_PERSISTENCE), min(span[1], MOST_PERSISTENCE))
        )
        law = self._persistent.get(name) or calibration.for_few_periods(self.info, name)
        return ParameterInfo(span, inner.get(name, span), law, self._resolution(name))

    def idle(self, held: Mapping[str, float]) -> set[str]:
        pairs = zip(("w", "b1"), PERSISTENCE, strict=True)
        idle = {name for loading, phi in pairs if held.get(loading) == 0 for name in ("rho", phi)}
        if abs(held.get("rho", 0)) == 1 and not idle:  # one factor has one persistence
            idle = set([name for name in PERSISTENCE if name not in held][-1:])
        return idle & set(self.estimate.names)

    def refit(
        self, fixed: dict[str, float], *, keep: Array | None = None, start: Start = "warm"
    ) -> "LoanFit":
        sample = self.sample if keep is None else self.sample.of_periods(keep)
        return self._again(sample, self._chosen(fixed), start, sharp=False)

    def resampler(self, method: str, block_length: int | None) -> Resampler:
        if method == "block":
            raise PDLGDError("The block bootstrap is for rate series. Use method='parametric'.")
        _ = self.population  # built once here, and not on every worker
        return Resampler("parametric", self._resampled_fit)

    def resampled(self, rng: np.random.Generator) -> Sample:
        return self.sample.with_panel(self.population.draw(self.fitted_model, self.info.clip, rng))

    def same_data(self, other: Fit) -> bool:
        return (
            isinstance(other, LoanFit)
            and (
                self.family != other.family
                or self.fitted_model.family.limits == other.fitted_model.family.limits
            )
            and self.info.same_data(other.info)
        )

    def _chosen(self, fixed: dict[str, float]) -> dict[str, float]:
        pooled = self.options.lgd_method == "pooled"
        return {name: value for name, value in fixed.items() if not (pooled and name == "b1")}

    def _resampled_fit(self, rng: np.random.Generator) -> "LoanFit":
        """Whatever a replicate's parameters, its forecasts start from what really happened."""
        fit = self._again(self.resampled(rng), self.held, "warm", sharp=True)
        return replace(
            fit, fitted_model=replace(fit.fitted_model, history=self.fitted_model.history)
        )

    def _again(
        self, sample: Sample, fixed: dict[str, float], start: Start, sharp: bool
    ) -> "LoanFit":
        values, undetermined = None, self.fitted_model.undetermined
        if start != "cold" and not (undetermined.pd.size or undetermined.lgd.size):
            values = dict(zip(self.estimate.names, self.estimate.values, strict=True))
        options, nodes = replace(self.options, maxiter=FitOptions.maxiter), self.findings.nodes
        return fit_sample(
            self.kind, sample, fixed, options, values, nodes, explore=start != "near", sharp=sharp
        )

    @cached_property
    def _persistent(self) -> dict[str, PersistentCalibration]:
        return calibration.for_persistence(self.fitted_model, self.estimate)

    def _feasible(self, name: str) -> tuple[float, float]:
        """The range of rho or of a persistence, which holding the other two narrows."""
        held = self.estimate.fixed
        first, second = (held.get(other) for other in ("rho", *PERSISTENCE) if other != name)
        if first is None or second is None:
            return CORRELATION
        if name == "rho":
            most = float(greatest_correlation(first, second))
            return -most, most
        low, high = (nearest_partner(first, second, end * (1 - 1e-15)) for end in CORRELATION)
        return (low, high) if first else CORRELATION

    def _resolution(self, name: str) -> float:
        """The standard error of a shift that every period shared."""
        counts = self.info.counts
        if name == "w":
            rate = counts.defaults / counts.at_risk
            return math.sqrt(rate * (1 - rate) / counts.at_risk) / float(density(ndtri(rate)))
        return self.fitted_model.family.noise / math.sqrt(counts.lgds) if name == "b1" else 0.0


def ranges(family: LgdFamily) -> dict[str, tuple[float, float]]:
    return FACTOR_RANGES | family.ranges


def shown_names(kind: str, layout: Layout) -> list[str]:
    return [name for name in layout.names if name not in HIDDEN[kind]]


def checked_vector(
    kind: str, layout: Layout, family: LgdFamily, values: Mapping[str, float]
) -> Array:
    """The full vector: NaN where `values` is silent, and 0 where the model has no parameter."""
    for name, span in ranges(family).items():
        if name in values:
            check_range(name, values[name], *span, closed=name not in [*family.shape, *PERSISTENCE])
    if values.get("w") == 1:
        raise PDLGDError("w must be below 1, or the likelihood has no density.")
    if conflict := family.conflict(values):
        raise PDLGDError(conflict)
    if {"rho", *PERSISTENCE} <= set(values):
        check_correlation(values["rho"], [values[name] for name in PERSISTENCE])
    return layout.vector({**values, **dict.fromkeys(HIDDEN[kind], 0.0)}, np.nan)


def predicting_values(kind: str, estimate: Estimate, correlation: float) -> dict[str, float]:
    """The parameters of the fitted law. A separate fit takes its factor series' correlation."""
    values = dict(zip(estimate.names, estimate.values.tolist(), strict=True))
    if kind == "separate":
        most = greatest_correlation(*(values.get(name, 0.0) for name in PERSISTENCE))
        values["rho"] = float(np.clip(np.nan_to_num(correlation), -most, most))
    return values


def fit_sample(
    kind: str,
    sample: Sample,
    fixed: Mapping[str, float],
    options: FitOptions,
    start: Mapping[str, float] | None = None,
    nodes: int = NODE_LADDER[0],
    *,
    explore: bool = True,
    sharp: bool = True,
) -> LoanFit:
    specification = specification_of(sample, options.dynamics)
    held = checked_vector(kind, specification.layout, sample.family, fixed)
    if np.isnan(held[specification.layout["phi"]]).any() and sample.panel.n_periods < LEAST_PERIODS:
        raise PDLGDError(
            f"There are only {sample.panel.n_periods} periods, and a persistence needs at least "
            f"{LEAST_PERIODS}. Leave dynamics out, or hold the persistence with fixed=."
        )
    problem, clustered = set_up(specification, sample.panel, held), options.cov_type == "cluster"
    solver = partial(
        solve,
        start=None if start is None else specification.layout.vector(start, np.nan),
        nodes=nodes,
        maxiter=options.maxiter,
        clustered=clustered,
        explore=explore,
        sharp=sharp,
    )
    if options.lgd_method == "ml":
        return _presented(kind, sample, options, solver(problem))
    separate.check_lgd_method(options.lgd_method, problem, clustered)
    if options.lgd_method == "reml":
        return _presented(kind, sample, options, separate.by_reml(problem, solver))
    return _presented(kind, sample, options, separate.pooled(problem, solver, clustered))


def _presented(kind: str, sample: Sample, options: FitOptions, solution: Solution) -> LoanFit:
    problem, peak = solution.problem, solution.peak
    names = shown_names(kind, problem.specification.layout)
    shown = [problem.specification.layout.at(name) for name in names]
    estimate = Estimate(
        names,
        solution.values[shown],
        solution.cov[shown][:, shown],
        [solution.status[place] for place in shown],
        solution.llf,
        solution.converged,
        problem.runaway[shown],
        peak.quadrature_error if peak.stationary and not solution.splits_perfectly else np.inf,
    )
    series = peak.factors[np.diff(sample.panel.lgd.bounds) > 0][:, ::2]
    varies = len(series) > 0 and (series.std(axis=0) > 1e-9).all()
    correlation = float(np.corrcoef(series.T)[0, 1]) if varies else np.nan
    findings = Findings(
        peak.factors,
        correlation,
        peak.nodes,
        peak.iterations,
        [
            *map(Note.warning, fit_warnings.fit_alerts(solution, sample)),
            *map(Note, fit_warnings.fit_remarks(solution)),
        ],
    )
    values = predicting_values(kind, estimate, correlation)
    history = peak.history
    if history and sample.family.scale:  # the search had the LGD's index over its scale
        history = replace(history, lgd=history.lgd.in_units(values[sample.family.scale]))
    workouts = sample.panel.workout_distribution
    fitted_model = FittedModel.of(
        values, sample.family, sample.designs, problem.undetermined, history, workouts
    )
    return LoanFit(kind, estimate, fitted_model, sample.info, options, findings, sample)
