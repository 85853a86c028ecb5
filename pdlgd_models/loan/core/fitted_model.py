"""The loan-level model at given parameters, with no data.

    P(default | F) = Phi((x'beta + w F) / sqrt(1 - w^2))        LGD ~ family(v'alpha + b1 G)

This is the model of Hamerle, Knapp and Wildenauer (2007), with a choice of LGD family. Predictions,
simulations, resampling and losses all come from it. It holds the coefficients, and leaves the
factors to its `FactorStructure` and the LGD's distribution to its `LgdFamily`. A model with
segments gives one of this same kind for each segment, and computes a loan's figures under its own.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from ...numerics import Array
from ...numerics.chain import Moments
from .designs import Designs
from .factors import FactorStructure, SegmentedFactors
from .factors.evidence import FactorEvidence
from .factors.segment_states import SegmentState
from .families import LgdFamily, TotalLoss
from .families.mixture import Component, mixed_mean, time_components
from .identification import Undetermined
from .macro_states import LoanHistory
from .panel import taken
from .parameters import Layout
from .segments import rows_by_segment
from .workouts import WorkoutDistribution, WorkoutTimes

# The mean LGD given default has no useful limit as the PD goes to 0. Basel's floor stands in.
FLOOR_PD = 0.0005
_SURE = 40.0  # a threshold whose probability is 1 to machine precision


class Covariates(NamedTuple):
    """N loans' design matrices, x (N, p) and v (N, q), and their workout times if any are known.

    With a `history` they stand for the long run, and figures average over its states. `segment`
    has their codes, for a model with segments.
    """

    pd_exog: Array
    lgd_exog: Array
    times: WorkoutTimes | None = None
    history: LoanHistory | None = None
    segment: Array | None = None

    def take(self, rows: Array | slice) -> "Covariates":
        times = self.times and self.times.take(rows)
        history, segment = self.history and self.history.take(rows), taken(self.segment, rows)
        return Covariates(self.pd_exog[rows], self.lgd_exog[rows], times, history, segment)


class LinearPredictors(NamedTuple):
    """N loans' thresholds x'beta and locations v'alpha, and their workout times if any are known.

    The threshold is infinite in a class that had one outcome only. Either is NaN where a covariate
    is missing or the data did not determine it. The location leaves out the workout's time.
    Only the functions of `long_run` read the `history`.
    """

    threshold: Array
    location: Array
    times: WorkoutTimes | None = None
    history: LoanHistory | None = None
    segment: Array | None = None

    def take(self, rows: Array) -> "LinearPredictors":
        times = self.times and self.times.take(rows)
        history, segment = self.history and self.history.take(rows), taken(self.segment, rows)
        return LinearPredictors(self.threshold[rows], self.location[rows], times, history, segment)

    def floored(self) -> "LinearPredictors":
        """Return the loans with finite thresholds: a PD of 0 is raised to the floor."""
        threshold = np.where(self.threshold == -np.inf, ndtri(FLOOR_PD), self.threshold)
        return self._replace(threshold=np.minimum(threshold, _SURE))


@dataclass(frozen=True)
class FittedModel:
    """The model's parameters, and what is needed to apply them to new loans.

    With `evidence`, its last period is the present, from which forecasts start. A `state` is the
    factors' distribution then, where it is known more exactly than that gives it. With `workouts`,
    the last of `alpha` is the coefficient on the log of the workout's time.
    """

    beta: Array
    alpha: Array
    structure: FactorStructure | SegmentedFactors
    family: LgdFamily
    designs: Designs = field(default_factory=Designs)
    undetermined: Undetermined = field(default_factory=Undetermined)
    evidence: FactorEvidence | None = None
    workouts: WorkoutDistribution | None = None
    state: Moments | None = None

    @classmethod
    def of(
        cls,
        values: Mapping[str, float],
        family: LgdFamily,
        designs: Designs,
        undetermined: Undetermined,
        evidence: FactorEvidence | None = None,
        workouts: WorkoutDistribution | None = None,
    ) -> Self:
        """Build the model from its parameters by name. One that a kind of model lacks is 0."""
        layout = designs.layout(family)
        vector = layout.vector(values, 0.0)
        return cls(
            beta=vector[layout["pd"]],
            alpha=vector[layout["lgd"]],
            structure=designs.structure(values),
            family=family.at(values),
            designs=designs,
            undetermined=undetermined,
            evidence=evidence,
            workouts=workouts,
        )

    @property
    def factors(self) -> FactorStructure:
        """The one pair of factors of a model without segments. Others have one `of_segment`."""
        assert isinstance(self.structure, FactorStructure)
        return self.structure

    @property
    def segmented(self) -> SegmentedFactors | None:
        """The factors, if the model has segments."""
        return self.structure if isinstance(self.structure, SegmentedFactors) else None

    @property
    def layout(self) -> Layout:
        return self.designs.layout(self.family, self.structure.dynamics)

    @property
    def values(self) -> dict[str, float]:
        """Every parameter by name."""
        coefficients = dict(zip(self.layout.names, [*self.beta, *self.alpha], strict=False))
        return coefficients | self.structure.values | dict(self.family.values)

    @property
    def has_lgd(self) -> bool:
        return not isinstance(self.family, TotalLoss)

    def at(self, changes: Mapping[str, float]) -> Self:
        """Return the model with these parameters changed."""
        values = {**self.values, **changes}
        return self.of(
            values, self.family, self.designs, self.undetermined, self.evidence, self.workouts
        )

    def with_designs(self, designs: Designs) -> Self:
        """Return the model with these designs, which may know of new segments."""
        return replace(self, designs=designs, structure=designs.structure(self.structure.values))

    def with_rho(self, rho: float | None) -> Self:
        """Return the model with a correlation that the user chose; with None, as it is."""
        if rho is None:
            return self
        return replace(self, structure=self.structure.with_rho(rho), state=None)

    def with_nearest_rho(self, rho: float | None = None) -> Self:
        """Return the model with the nearest to `rho`, or to its own, that its
        persistences allow.
        """
        return replace(self, structure=self.structure.with_nearest_rho(rho), state=None)

    def with_evidence_of(self, original: Self) -> Self:
        """Return a bootstrap replicate's model, set to forecast from the `original` fit's periods.

        A class that the replicate held nothing of has an arbitrary coefficient. The real periods do
        hold that class, so it would move their factors. It is therefore set to suit them, which
        changes none of the replicate's through-the-cycle figures.
        """
        evidence, loose = original.evidence, self.undetermined
        if evidence is None:
            return self
        factors, of_original = self.typical_factors, original.typical_factors
        pd_sd, lgd_sd = of_original.shift_sds
        own_beta = of_original.over_idiosyncratic_sd(original.beta) * factors.idiosyncratic_sd
        return replace(
            self,
            beta=evidence.pd.completed(self.beta, loose.pd, own_beta, pd_sd),
            alpha=evidence.lgd.completed(self.alpha, loose.lgd, original.alpha, lgd_sd),
            evidence=evidence,
        )

    # Segments

    @property
    def typical_factors(self) -> FactorStructure:
        """The `factors`, or with segments those of one that has the typical loadings.

        That is a new segment, and the first code after the fitted ones names one.
        """
        segmented = self.segmented
        return segmented.of_segment(len(segmented.segments)) if segmented else self.factors

    @property
    def typical_segment(self) -> Self:
        """The through-the-cycle model of such a segment, or this one if it has no segments."""
        return self.of_segment(len(self.designs.segments or ()), with_state=False)

    def of_segment(self, code: int, *, with_state: bool = True) -> Self:
        """Return the model of one segment taken alone, or this one if it has no segments.

        Its state is what all the segments' data say of that one's factors. Through-the-cycle
        figures need none, which saves the filter.
        """
        if self.segmented is None:
            return self
        has_state = with_state and self.evidence is not None
        return replace(
            self,
            structure=self.segmented.of_segment(code),
            designs=replace(self.designs, segments=None),
            evidence=None,
            state=self._last_state.of_segment(code) if has_state else None,
        )

    def by_segment(
        self,
        figure: Callable[[Self, LinearPredictors], Array],
        loans: LinearPredictors,
        *,
        with_state: bool = False,
    ) -> Array:
        """Return a `figure` (N,) of each loan under its own segment's model; NaN if it has none."""
        if self.segmented is None:
            return figure(self, loans)
        assert loans.segment is not None
        alike = not (self.segmented.segments.vary or (with_state and self.evidence))
        values = np.full(len(loans.segment), np.nan)
        # Where all the segments have one model, the first serves them all. Missing codes stay so.
        codes = np.minimum(loans.segment, 0) if alike else loans.segment
        for code, rows in rows_by_segment(codes):
            values[rows] = figure(self.of_segment(code, with_state=with_state), loans.take(rows))
        return values

    def segment_state(self, ahead: int | None) -> SegmentState:
        """Do as `factors_ahead`, for all the segments together."""
        assert self.segmented is not None
        if ahead is None or self.evidence is None:
            return SegmentState.stationary(self.segmented)
        return self._last_state.later(ahead)

    @cached_property
    def _last_state(self) -> SegmentState:
        assert self.segmented is not None and self.evidence is not None
        return SegmentState.filtered(self.segmented, self.evidence, self.beta, self.alpha)

    def _with_factors(
        self,
        function: Callable[[FactorStructure, Array | slice], Array],
        segment: Array | None,
    ) -> Array:
        """Return ``function(factors, rows)`` for all rows (N,), each with its segment's factors."""
        if self.segmented is None or not self.segmented.segments.vary:
            return function(self.typical_factors, slice(None))
        assert segment is not None
        values = np.full(len(segment), np.nan)
        for code, rows in rows_by_segment(segment):
            values[rows] = function(self.segmented.of_segment(code), rows)
        return values

    # Loans

    def threshold(self, exog: Array) -> Array:
        """Return x'beta (N,) for a PD design (N, p)."""
        return self.undetermined.resolve_pd(exog, _product(exog, self.beta))

    def location(self, exog: Array) -> Array:
        """Return v'alpha (N,) for the LGD covariates (N, q), which leave out the workout's time."""
        alpha = self.alpha if self.workouts is None else self.alpha[:-1]
        return self.undetermined.resolve_lgd(exog, _product(exog, alpha))

    def predictors(self, loans: Covariates) -> LinearPredictors:
        """Return both linear predictors of these loans."""
        threshold, location = self.threshold(loans.pd_exog), self.location(loans.lgd_exog)
        return LinearPredictors(threshold, location, loans.times, loans.history, loans.segment)

    def pd_given(self, threshold: Array, f: Array, segment: Array | None) -> Array:
        """Return each row's PD (N,), given its own value of the default factor."""
        return self._with_factors(
            lambda factors, rows: factors.conditional_pd(threshold[rows], f[rows]), segment
        )

    def lgd_shift(self, g: Array, segment: Array | None) -> Array:
        """Return what each row's own value (N,) of the LGD factor adds to its index."""
        return self._with_factors(lambda factors, rows: factors.lgd_shift(g[rows]), segment)

    # The periods ahead

    def factors_ahead(self, ahead: int | None) -> Moments:
        """Return the distribution of F and G so many periods after the last fitted one.

        With None, or for independent periods, that is the through-the-cycle distribution.
        """
        if ahead is not None and self.state is not None:
            return self.factors.chain.later(self.state, ahead)
        if ahead is None or self.evidence is None:
            return self.factors.chain.stationary
        return self.factors.forecast(self.evidence, self.beta, self.alpha, ahead)

    def in_period(
        self, ahead: int | None, loans: LinearPredictors
    ) -> tuple[Self, LinearPredictors]:
        """Return a model and loans whose through-the-cycle figures are those of a period ahead."""
        if ahead is None or (self.evidence is None and self.state is None):
            return self, loans
        factors, threshold, location = self.factors.standardized(
            self.factors_ahead(ahead), loans.threshold, loans.location
        )
        standardized = replace(self, structure=factors, evidence=None, state=None)
        return standardized, LinearPredictors(threshold, location, loans.times)

    # Means

    def default_probability(self, threshold: Array, factor: Array | float | None = None) -> Array:
        """Return the PD through the cycle, or given F."""
        if factor is None:
            return ndtr(threshold)
        return self.factors.conditional_pd(threshold, factor)

    def mean_lgd(self, loans: LinearPredictors, factor: float | None = None) -> Array:
        """Return the mean LGD (N,) given default, through the cycle or also given F.

        Defaults fall in bad periods, so with rho > 0 it is above the mean over all periods.
        """
        if self.segmented:
            return self.by_segment(lambda model, own: model.mean_lgd(own, factor), loans)
        if factor is not None:  # given F, default says nothing more about G
            return self.mean_lgd_at(loans, *self.factors.g_given_f(factor))
        return self._mean(loans.floored(), 0.0, 1.0, self.factors.default_lgd_correlation)

    def mean_lgd_at(self, loans: LinearPredictors, g: float, sd: float = 0.0) -> Array:
        """Return the mean LGD (N,) given G, or where G is normal with this mean and sd."""
        return self.by_segment(lambda model, own: model._mean(own, g, sd, 0.0), loans)

    def mean_loss(self, loans: LinearPredictors, factor: float | None = None) -> Array:
        """Return the expected loss (N,) per unit of exposure, through the cycle or given F."""
        if self.segmented:
            return self.by_segment(lambda model, own: model.mean_loss(own, factor), loans)
        return self.default_probability(loans.threshold, factor) * self.mean_lgd(loans, factor)

    def _mean(self, loans: LinearPredictors, g: float, sd: float, correlation: float) -> Array:
        location = loans.location + self.factors.lgd_shift(g)
        spread = float(self.factors.lgd_shift(sd))
        components = self.over_time(loans.times)
        return mixed_mean(
            components, location, spread, loans.threshold, correlation, self.family.smoothness
        )

    # Workout times

    @cached_property
    def workout_distribution(self) -> WorkoutDistribution | None:
        """The distribution of the workout time under this model's own masses at 0 and 1.

        Cures, total losses and the rest each have their own times, and `workouts` mixes them in
        their estimated shares. Other shares, as when one is held or drawn, mix them otherwise.
        """
        workouts, timing = self.workouts, self.family.timing
        if workouts is None or timing is None or timing.shares is None:
            return workouts
        own = timing.total(*self.family.shares, np.log(workouts.times))
        estimated = timing.total(*timing.shares, np.log(workouts.times))
        return workouts.reweighted(own / estimated)

    def over_time(self, times: WorkoutTimes | None) -> Iterable[Component]:
        """Return the LGD as a mixture over the workout time, given what `times` shows of it."""
        if self.workout_distribution is None:
            return [Component(self.family, 0.0, np.ones(1))]
        seen = WorkoutTimes.unknown(1) if times is None else times
        return time_components(self.family, self.alpha[-1], self.workout_distribution, seen)

    # Draws

    def draw_factors(
        self, rng: np.random.Generator, steps: Array, period: Array, segment: Array | None
    ) -> Array:
        """Draw the factors on a calendar with these `steps`, and return each row's: (2, N)."""
        factors = self.structure.draw(rng, steps)
        return factors[:, period] if self.segmented is None else factors[:, period, segment]

    def draw_defaults(
        self,
        rng: np.random.Generator,
        threshold: Array,
        f: Array,
        trials: Array | int | None,
        segment: Array | None = None,
    ) -> Array:
        """Draw each row's number of defaults given its F. Without `trials` a row is one obligor."""
        chance = self.pd_given(threshold, f, segment)
        if trials is None:
            return (rng.random(len(chance)) < chance).astype(np.int8)
        return rng.binomial(trials, chance)

    def draw_times(self, rng: np.random.Generator, seen: WorkoutTimes) -> Array:
        """Draw the workouts' final times, each beyond its time so far."""
        assert self.workout_distribution is not None
        return self.workout_distribution.draw(rng, seen)

    def draw_lgd(
        self,
        rng: np.random.Generator,
        location: Array,
        g: Array,
        time: Array | None = None,
        segment: Array | None = None,
    ) -> Array:
        """Draw an LGD for each location, given its G and, with workouts, its final `time`."""
        index = self.lgd_shift(g, segment)
        index += location
        if time is None:
            return self.family.draw(rng, index)
        log_time = np.log(time)
        return self.family.at_time(log_time).draw(rng, index + self.alpha[-1] * log_time)


def _product(exog: Array, coefficients: Array) -> Array:
    return np.einsum("ij,j->i", exog, coefficients)  # BLAS would vary by worker
