"""What an LGD family must say, and what all families share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import logit, ndtr, xlogy

from ....inference.intervals import REAL, UNIT
from ....numerics import Array
from ....numerics.grouped import group_sums
from ....numerics.normal import normal_scores
from ..panel import LossRows, NormalSums, Panel
from ..workouts import WorkoutDistribution
from .conditional import ConditionalLikelihood
from .end_timing import EndTiming
from .masses import MASS_ENDS, mass_loglike, with_ends, with_rest


@dataclass(frozen=True)
class LgdFamily(ABC):
    """The law of one LGD given its index, eta = v'alpha + b1 G.

    A subclass describes the *body* of that law. Point masses of constant probability at 0 and 1
    are handled here. With a `timing`, the chances of those ends depend on the workout's time, and
    the masses are their long-run shares.
    """

    name: ClassVar[str]  # its key in FAMILIES and in saved fits
    title: ClassVar[str]  # of its block in a summary
    body_shape: ClassVar[Mapping[str, tuple[float, float]]]  # its own parameters, with open ranges
    # One of those, if the core vector is to hold its inverse and the index over it (Olsen's form).
    scale: ClassVar[str | None] = None
    unit: ClassVar[float] = 1.0  # the stretch of the index that does what one logit does
    end_parameters: ClassVar[Mapping[str, float]] = MASS_ENDS  # each exists if its end occurs
    at_ends: ClassVar[str] = "are point masses, which do not move with the cycle"
    lgd_bounds: ClassVar[tuple[str, ...]] = ("mass", "raise")  # the choices that it has a use for

    ends: tuple[str, ...] = ()
    limits: tuple[float, float] | None = None  # beyond these an LGD is recorded as 0 or 1
    values: Mapping[str, float] = field(default_factory=dict)
    timing: EndTiming | None = None
    log_time: Array | float | None = None  # that `timing` is taken at: one for all, or one a row

    @classmethod
    def for_data(cls, lgd: Array, limits: tuple[float, float] | None) -> Self:
        """With a parameter for each end that occurs, unless censoring accounts for them."""
        ends = cls.end_parameters.items() if limits is None else ()
        return cls(tuple(name for name, end in ends if (lgd == end).any()), limits)

    @staticmethod
    def link(lgd: Array) -> Array:
        """LGDs inside (0, 1) on the scale of the index."""
        return logit(lgd)

    @abstractmethod
    def likelihood(self, rows: LossRows) -> ConditionalLikelihood:
        """The body's log-likelihood, as a density of the logit LGD so that families compare."""

    @abstractmethod
    def start(self, rows: LossRows, eta: Array, noise: float, held: Array) -> list[float]:
        """A first `shape`, given each row's index and the sd of `link` about it.

        `held` is the shape as far as it is not to be estimated, and otherwise NaN.
        """

    @property
    @abstractmethod
    def noise(self) -> float:
        """About the sd of one LGD on the scale of the index."""

    @abstractmethod
    def body_mean(
        self, location: Array, spread: float, threshold: Array, correlation: float
    ) -> Array:
        """As `mean`, without the masses. `mean_given_default` does the integral."""

    @abstractmethod
    def body_draw(self, rng: np.random.Generator, eta: Array) -> Array: ...

    @abstractmethod
    def residuals(self, lgd: Array, eta: Array) -> Array:
        """For LGDs inside (0, 1), values that are standard normal if the family holds."""

    def end_chances(self, eta: Array) -> tuple[Array, Array]:
        """The probabilities of 0 and of 1."""
        p_zero, p_one = self.at_own_time(*self.shares)
        return np.full(eta.shape, p_zero), np.full(eta.shape, p_one)

    def end_timing(self, rows: LossRows, workouts: WorkoutDistribution) -> EndTiming | None:
        """What these closed workouts show of it."""
        return EndTiming.for_masses(rows, workouts) if self.masses else None

    def conflict(self, values: Mapping[str, float]) -> str:
        """Why these values cannot hold together, if they cannot. Some may be absent."""
        too_much = sum(values.get(name, 0) for name in self.masses) >= 1
        return "p_zero and p_one must add up to less than 1." if too_much else ""

    def unbounded(self, lgd: Array) -> dict[str, float]:
        """Shape parameters that these LGDs send to infinity, each with a value as good as that."""
        return {}

    def rules_out(self, lgd: Array) -> bool:
        """Whether an LGD lies at an end to which such a parameter leaves no chance."""
        never = self.unbounded(np.empty(0))
        ends = [self.end_parameters[name] for name in never if self.values[name] == never[name]]
        return bool(np.isin(lgd, ends).any())

    @property
    def smoothness(self) -> float:
        """The shortest stretch of the index over which the mean can change much."""
        return self.unit

    @property
    def masses(self) -> tuple[str, ...]:
        return tuple(name for name in self.ends if name in MASS_ENDS)

    @property
    def shape(self) -> dict[str, tuple[float, float]]:
        """All its parameters but the masses, which are estimated apart."""
        return {**self.body_shape, **{name: REAL for name in self.ends if name not in MASS_ENDS}}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {**self.shape, **dict.fromkeys(self.masses, UNIT)}

    def at(self, values: Mapping[str, float]) -> Self:
        return replace(self, values={name: values[name] for name in self.ranges})

    def for_workouts(self, panel: Panel) -> Self:
        """With the `timing` of this panel's ends."""
        workouts = panel.workout_distribution
        return replace(
            self, timing=None if workouts is None else self.end_timing(panel.lgd, workouts)
        )

    def at_time(self, log_time: Array | float) -> Self:
        return self if self.timing is None else replace(self, log_time=log_time)

    def at_own_time(self, p_zero: Any, p_one: Any) -> tuple[Any, Any]:
        """These chances of 0 and of 1, as `timing` moves them at `log_time`."""
        if self.timing is None or self.log_time is None:
            return p_zero, p_one
        return self.timing.chances(p_zero, p_one, self.log_time)

    def sums(self, rows: LossRows) -> NormalSums:
        return rows.sums(self.link)

    def mean(
        self,
        location: Array,
        spread: float = 0,
        threshold: Array | None = None,
        correlation: float = 0,
    ) -> Array:
        """E[LGD] for the index location + spread Z, with Z standard normal.

        With a `threshold` it is given default, which has probability Phi(threshold) and whose
        driver has correlation `correlation` with Z.
        """
        threshold = threshold if correlation and threshold is not None else np.zeros(len(location))
        pairs, pair = np.unique(location + 1j * threshold, return_inverse=True)
        known, means = ~np.isnan(pairs), np.full(len(pairs), np.nan)
        means[known] = self.body_mean(pairs[known].real, spread, pairs[known].imag, correlation)
        p_zero, p_one = self.at_own_time(*self.shares)
        return p_one + (1 - p_zero - p_one) * means[pair]

    def draw(self, rng: np.random.Generator, eta: Array) -> Array:
        lgd = self.body_draw(rng, eta)
        return with_ends(rng, lgd, *self.at_own_time(*self.shares)) if any(self.shares) else lgd

    def quantile_residuals(self, rng: np.random.Generator, lgd: Array, eta: Array) -> Array:
        """Dunn and Smyth's (1996): an LGD of 0 or 1 takes a random place within its probability."""
        (p_zero, p_one), inner = self.end_chances(eta), (lgd > 0) & (lgd < 1)
        scores, place = np.zeros(len(lgd)), 1 - rng.random(len(lgd))
        scores[inner] = self.residuals(lgd[inner], eta[inner])
        between, ends = 1 - p_zero - p_one, [lgd == 0, lgd == 1]
        below = np.select(
            ends, [place * p_zero, 1 - place * p_one], p_zero + between * ndtr(scores)
        )
        above = np.select(
            ends, [1 - place * p_zero, place * p_one], p_one + between * ndtr(-scores)
        )
        return normal_scores(below, above)

    def bin_chances(self, edges: Array, eta: Array) -> Array:
        """For each index, the chances of 0, of the bins that `edges` cut (0, 1) into, and of 1."""
        (p_zero, p_one), rows = self.end_chances(eta), len(eta)
        scores = self.residuals(np.tile(edges, rows), np.repeat(eta, len(edges))).reshape(rows, -1)
        inner = np.diff(ndtr(scores), prepend=0, append=1) * (1 - p_zero - p_one)[:, None]
        return np.column_stack([p_zero, inner, p_one])

    def mass_counts(self, rows: LossRows) -> Array:
        """By period, the LGDs at each mass and then the rest.

        With a `timing`, each kind is weighted from its share of the closed cases to its long-run
        one. The masses' estimates are then those shares, with the errors of so many LGDs.
        """
        kinds = [rows.lgd == MASS_ENDS[name] for name in self.masses]
        rest = ~np.any(kinds, axis=0) if kinds else np.ones(len(rows.lgd), dtype=bool)
        counts = group_sums(np.array([*kinds, rest]) * rows.weights, rows.bounds).T
        if self.timing is None or self.timing.shares is None:
            return counts
        by_name, totals = dict(zip(MASS_ENDS, self.timing.shares, strict=True)), counts.sum(axis=0)
        long_run = with_rest(np.array([by_name[name] for name in self.masses]))
        return counts * long_run * totals.sum() / np.where(totals > 0, totals, 1)

    def mass_offset(self, rows: LossRows) -> float:
        """The constant in the masses' log-likelihood, sum_k count_k log p_k + offset.

        At the estimated shares it makes that the log-probability of each closed case's end given
        its time. Away from them the log-likelihood falls as a multinomial one does.
        """
        if self.timing is None or self.timing.shares is None:
            return 0.0
        estimated = replace(self, values=dict(zip(MASS_ENDS, self.timing.shares, strict=True)))
        masses = np.array([estimated.values[name] for name in self.masses])
        return estimated.mass_score(rows) - mass_loglike(masses, self.mass_counts(rows))

    def mass_score(self, rows: LossRows) -> float:
        """The log-probability of which of these LGDs lie at a mass, given their workout times."""
        p_zero, p_one = self.at_time(rows.log_time).at_own_time(*self.shares)
        at_mass = [(rows.lgd == end) & (name in self.masses) for name, end in MASS_ENDS.items()]
        between = np.maximum(1 - p_zero - p_one, 1e-300)
        return float(xlogy(rows.weights, np.select(at_mass, [p_zero, p_one], between)).sum())

    @property
    def shares(self) -> tuple[float, float]:
        """The masses at 0 and at 1."""
        return self.values.get("p_zero", 0.0), self.values.get("p_one", 0.0)
