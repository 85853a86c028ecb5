"""A fitted law with no data. Predictions, simulations, resampling and losses all come from it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from pandas import DataFrame
from scipy.special import ndtr, ndtri

from ..._errors import PDLGDError, check_range, concerning, warn
from ...data.columns import rows_of
from ...data.outliers import range_alerts
from ...numerics import Array
from ...numerics.chain import Chain, Moments, absorb, greatest_correlation
from ...numerics.normal import complement
from .designs import Designs
from .evidence import History
from .families import LgdFamily, TotalLoss
from .families.mixture import Component, mixed_mean, time_components
from .identification import Undetermined
from .parameters import PERSISTENCE, Layout
from .workouts import WorkoutDistribution, WorkoutTimes

# The mean LGD given default has no useful limit as the PD goes to 0. Basel's floor stands in.
FLOOR_PD = 0.0005
_SURE = 40.0  # a threshold whose probability is 1 to machine precision


class LinearPredictors(NamedTuple):
    """Loans as the law sees them: x'beta and v'alpha.

    The threshold is infinite in a class that had one outcome only. Either is NaN where a
    covariate is missing or the data did not determine it. The location leaves out the workout's
    time, and without `times` nothing is known of that.
    """

    threshold: Array
    location: Array
    times: WorkoutTimes | None = None

    @property
    def indexes(self) -> tuple[Array, Array]:
        return self.threshold, self.location

    def floored(self) -> "LinearPredictors":
        """With finite thresholds: a PD of 0 is raised to the floor."""
        threshold = np.where(self.threshold == -np.inf, ndtri(FLOOR_PD), self.threshold)
        return LinearPredictors(np.minimum(threshold, _SURE), self.location, self.times)


@dataclass(frozen=True)
class FittedModel:
    """P(default | F) = Phi((x'beta + w F) / sqrt(1 - w^2)), and LGD ~ family(v'alpha + b1 G).

    With `phi`, the factors are AR(1). If there is a `history`, its last period is the present.
    With `workouts`, the last of `alpha` is on the log of the workout's time.
    """

    beta: Array
    alpha: Array
    w: float
    b1: float
    rho: float
    family: LgdFamily
    designs: Designs = field(default_factory=Designs)
    undetermined: Undetermined = field(default_factory=Undetermined)
    phi: tuple[float, ...] = ()
    history: History | None = None
    workouts: WorkoutDistribution | None = None

    @classmethod
    def of(
        cls,
        values: Mapping[str, float],
        family: LgdFamily,
        designs: Designs,
        undetermined: Undetermined,
        history: History | None = None,
        workouts: WorkoutDistribution | None = None,
    ) -> Self:
        """From parameters by name. One that a model lacks is 0."""
        layout = designs.layout(family)
        vector = layout.vector(values, 0.0)
        w, b1, rho = vector[layout.positions("w", "b1", "rho")].tolist()
        beta, alpha = vector[layout["pd"]], vector[layout["lgd"]]
        phi = tuple(float(values.get(name, 0)) for name in PERSISTENCE if "phi_f" in values)
        law = family.at(values)
        return cls(beta, alpha, w, b1, rho, law, designs, undetermined, phi, history, workouts)

    @property
    def dynamics(self) -> str | None:
        return "ar1" if self.phi else None

    @property
    def layout(self) -> Layout:
        return self.designs.layout(self.family, self.dynamics)

    @property
    def values(self) -> dict[str, float]:
        """Every parameter by name."""
        coefficients = dict(zip(self.layout.names, [*self.beta, *self.alpha], strict=False))
        factors = {"w": self.w, "b1": self.b1, "rho": self.rho}
        persistence = dict(zip(PERSISTENCE, self.phi, strict=False))
        return coefficients | factors | persistence | dict(self.family.values)

    @property
    def has_lgd(self) -> bool:
        return not isinstance(self.family, TotalLoss)

    def at(self, changes: Mapping[str, float]) -> Self:
        values = {**self.values, **changes}
        return self.of(
            values, self.family, self.designs, self.undetermined, self.history, self.workouts
        )

    def with_rho(self, rho: float | None) -> Self:
        if rho is None:
            return self
        return replace(self, rho=check_correlation(check_range("rho", rho, -1, 1), self.phi))

    @property
    def chain(self) -> Chain:
        """The factors' law in time. A rho that the persistence rules out is cut to fit."""
        phi_f, phi_g = self.phi or (0.0, 0.0)
        most = float(greatest_correlation(phi_f, phi_g))
        return Chain(phi_f, phi_g, 1.0, min(max(self.rho, -most), most), 1.0)

    @property
    def sites(self) -> Moments:
        """What the fitted periods say of F and G, under these parameters."""
        assert self.history is not None
        root = complement(self.w)
        return self.history.sites(self.beta / root, self.alpha, self.w / root, self.b1)

    def outlook(self, ahead: int | None) -> Moments:
        """The law of F and G so many periods after the last; with None, through the cycle."""
        if ahead is None or self.history is None:
            return self.chain.stationary
        sites = self.sites
        filtered = absorb(self.chain.predictions(self.history.steps, sites), sites)
        return self.chain.later([float(field[-1]) for field in filtered], ahead)

    def in_period(
        self, ahead: int | None, loans: LinearPredictors
    ) -> tuple[Self, LinearPredictors]:
        """That period's law as one of standard normal factors, with the loans' scores under it."""
        if ahead is None or self.history is None:
            return self, loans
        factors = self.outlook(ahead)
        sd_f, sd_g, rho = factors.spread()
        total = math.hypot(complement(self.w), self.w * sd_f)
        w, b1 = self.w * sd_f / total, self.b1 * sd_g
        return replace(self, w=w, b1=b1, rho=rho, phi=(), history=None), LinearPredictors(
            (loans.threshold + self.w * factors.f) / total,
            loans.location + self.b1 * factors.g,
            loans.times,
        )

    def threshold(self, exog: Array) -> Array:
        return self.undetermined.resolve_pd(exog, _product(exog, self.beta))

    def location(self, exog: Array) -> Array:
        """From the covariates, which leave out the workout's time."""
        alpha = self.alpha if self.workouts is None else self.alpha[:-1]
        return self.undetermined.resolve_lgd(exog, _product(exog, alpha))

    def score(
        self, pd_exog: Array, lgd_exog: Array, times: WorkoutTimes | None = None
    ) -> LinearPredictors:
        return LinearPredictors(self.threshold(pd_exog), self.location(lgd_exog), times)

    @cached_property
    def workout_distribution(self) -> WorkoutDistribution | None:
        """The distribution of the time under this process's own masses.

        Cures, total losses and the rest each have their own times, and `workouts` mixes them in
        their estimated shares. Other shares, as when one is held or drawn, mix them otherwise.
        """
        law, timing = self.workouts, self.family.timing
        if law is None or timing is None or timing.shares is None:
            return law
        own, estimated = (
            timing.total(*shares, np.log(law.times))
            for shares in (self.family.shares, timing.shares)
        )
        return law.reweighted(own / estimated)

    def over_time(self, times: WorkoutTimes | None) -> Iterable[Component]:
        """The LGD as a mixture over the workout time. Without `times`, nothing is known of that."""
        if self.workout_distribution is None:
            return [Component(self.family, 0.0, np.ones(1))]
        seen = WorkoutTimes.unknown(1) if times is None else times
        return time_components(self.family, self.alpha[-1], self.workout_distribution, seen)

    def read_times(self, data: DataFrame) -> WorkoutTimes | None:
        """A table's workout times, if it has them and the law has a use for them."""
        columns, law = self.designs.workout, self.workouts
        if columns is None or law is None or not columns.are_in(data):
            return None
        survived = self.designs.survivors_in(data)
        survived = np.zeros(len(data), dtype=bool) if survived is None else survived
        times = WorkoutTimes(*columns.read(data, survived, law.median, float(law.times[-1])))
        return times if (times.time > 0).any() else None

    def read(self, data: DataFrame, side: str) -> Array:
        """A table's "pd" or "lgd" matrix, with a warning of rows that the fit says little of."""
        design = self.designs.pd if side == "pd" else self.designs.lgd
        with concerning(f"On the {side.upper()} side"):
            exog = design.full_matrix(data)
        for alert in range_alerts(design.spans, data, side):
            warn(alert)
        self.check_rows(data, exog, side)
        return exog

    def check_rows(self, data: DataFrame, exog: Array, side: str) -> None:
        if not (self.undetermined.pd if side == "pd" else self.undetermined.lgd).size:
            return
        index = self.threshold(exog) if side == "pd" else self.location(exog)
        if (limiting := np.isinf(index)).any():
            lgd = f" At a PD of 0, the LGD is taken at {FLOOR_PD:.2%}." * self.has_lgd
            warn(
                f"The PD is not identified in {rows_of(data, limiting, show=False)}: such a class "
                f"had no defaults, or only defaults, and gets its limit of 0 or 1.{lgd} Merge the "
                "class, or hold its coefficient with fixed=, at a bound from low_default_pd."
            )
        if (unknown := np.isnan(index) & ~np.isnan(exog).any(axis=1)).any():
            warn(
                f"The {side.upper()} is not identified in {rows_of(data, unknown, show=False)}: "
                "the fitted data held nothing of such a class, so it has no value."
            )

    def default_probability(self, threshold: Array, factor: Array | float | None = None) -> Array:
        """Through the cycle, or given F."""
        if factor is None:
            return ndtr(threshold)
        return ndtr((threshold + self.w * factor) / complement(self.w))

    def mean_lgd(self, loans: LinearPredictors, factor: float | None = None) -> Array:
        """Given default, and perhaps F. Defaults fall in bad periods, which raises it."""
        if factor is not None:  # given F, default says nothing more about G
            return self.mean_lgd_at(loans, self.rho * factor, complement(self.rho))
        return self._mean(loans.floored(), 0.0, self.b1, self.w * self.rho * bool(self.b1))

    def mean_lgd_at(self, loans: LinearPredictors, g: float, sd: float = 0.0) -> Array:
        """Given G, or given its mean and sd."""
        return self._mean(loans, self.b1 * g, self.b1 * sd, 0.0)

    def mean_loss(self, loans: LinearPredictors, factor: float | None = None) -> Array:
        return self.default_probability(loans.threshold, factor) * self.mean_lgd(loans, factor)

    def draw_factors(self, rng: np.random.Generator, steps: Array) -> Array:
        """F and G from their stationary law, on a calendar with these steps."""
        return self.chain.paths(steps, rng.standard_normal((2, len(steps))))

    def draw_defaults(
        self, rng: np.random.Generator, threshold: Array, f: Array, trials: Array | int | None
    ) -> Array:
        """Each row's number of defaults. Without `trials` a row is one obligor."""
        chance = self.default_probability(threshold, f)
        if trials is None:
            return (rng.random(len(chance)) < chance).astype(np.int8)
        return rng.binomial(trials, chance)

    def draw_times(self, rng: np.random.Generator, seen: WorkoutTimes) -> Array:
        """The workouts' final times."""
        assert self.workout_distribution is not None
        return self.workout_distribution.draw(rng, seen)

    def draw_lgd(self, rng: np.random.Generator, index: Array, time: Array | None = None) -> Array:
        """`index` is the location plus b1 G. A fit with workouts needs their final `time` too."""
        if time is None:
            return self.family.draw(rng, index)
        log_time = np.log(time)
        return self.family.at_time(log_time).draw(rng, index + self.alpha[-1] * log_time)

    def _mean(self, loans: LinearPredictors, level: float, spread: float, tie: float) -> Array:
        location = loans.location + level
        if self.workouts is None:
            return self.family.mean(location, spread, loans.threshold, tie)
        components = self.over_time(loans.times)
        return mixed_mean(
            components, location, spread, loans.threshold, tie, self.family.smoothness
        )


def check_correlation(rho: float, phi: Sequence[float]) -> float:
    if len(phi) and abs(rho) > (most := greatest_correlation(*phi)) + 1e-12:
        raise PDLGDError(
            f"Factors with persistences of {phi[0]:.3g} and {phi[1]:.3g} cannot have a correlation "
            f"of {rho:g}. The most is {math.floor(most * 1e4) / 1e4:g}, where their shocks are one."
        )
    return rho


def _product(exog: Array, coefficients: Array) -> Array:
    return np.einsum("ij,j->i", exog, coefficients)  # BLAS would vary by worker
