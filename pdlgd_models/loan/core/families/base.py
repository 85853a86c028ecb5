"""What an LGD family must say, and what all families share (docs/models.md, "LGD families").

A family is the distribution of one LGD given its index, eta = v'alpha + b1 G. A subclass describes
the *body* of that distribution. The *ends* are the LGDs of exactly 0 and 1. By default they are
point masses of constant probability, p_zero and p_one, which are handled here.

docs/architecture.md, "Adding an LGD family", lists what to write. Shapes: N rows and T periods.
"""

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
    """The distribution of one LGD given its index.

    An instance is made by `for_data`, which decides which `ends` have a parameter, and gets its
    fitted `values` from `at`. With a `timing`, the chances of the ends depend on the workout's
    time, and the masses are their long-run shares.

    Attributes
    ----------
    name, title : str
        Its value of `lgd_family`, which saved fits keep, and its heading in a summary.
    body_shape : dict
        Its own parameters, each with its open range.
    scale : str, optional
        For a normal family, the one of those that is its sd. The search then moves 1 / sd and
        index / sd, in which the likelihood is concave (Olsen, 1978). Others leave it as None.
    log_precision_weight : float
        If the first of its own parameters is a precision k (or a `scale`, with k its inverse), an
        LGD's log density holds about this multiple of log k. It only makes refits quicker.
    unit : float
        The change in the index that moves the LGD as much as one logit does.
    end_parameters : dict
        The parameter that governs each end, with that end, 0 or 1.
    at_ends : str
        How a summary's sentence "LGDs of 0 and 1 ..." goes on.
    lgd_bounds : tuple of str
        The values of the option `lgd_bounds` that this family accepts.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    body_shape: ClassVar[Mapping[str, tuple[float, float]]]
    scale: ClassVar[str | None] = None
    log_precision_weight: ClassVar[float] = 0.0
    unit: ClassVar[float] = 1.0
    end_parameters: ClassVar[Mapping[str, float]] = MASS_ENDS
    at_ends: ClassVar[str] = "are point masses, which do not move with the cycle"
    lgd_bounds: ClassVar[tuple[str, ...]] = ("mass", "raise")

    ends: tuple[str, ...] = ()  # those of `end_parameters` whose end occurs in the data
    limits: tuple[float, float] | None = None  # beyond these an LGD is recorded as 0 or 1
    values: Mapping[str, float] = field(default_factory=dict)
    timing: EndTiming | None = None
    log_time: Array | float | None = None  # that `timing` is taken at: one for all, or one a row

    @classmethod
    def for_data(cls, lgd: Array, limits: tuple[float, float] | None) -> Self:
        """Return the family for these LGDs, with a parameter for each end that occurs, unless
        censoring at `limits` accounts for them.
        """
        ends = cls.end_parameters.items() if limits is None else ()
        return cls(tuple(name for name, end in ends if (lgd == end).any()), limits)

    @staticmethod
    def link(lgd: Array) -> Array:
        """Map LGDs inside (0, 1) to the scale of the index. Least squares on this gives the
        starting values.
        """
        return logit(lgd)

    @abstractmethod
    def likelihood(self, rows: LossRows) -> ConditionalLikelihood:
        """Return the body's log-likelihood of these rows, by period and given the factors.

        It leaves out the constant masses, so a family that has them takes only
        ``rows.subset(rows.interior)``. It must be a density of the *logit* LGD, so that families
        compare: one of the LGD y itself gains log y (1 - y). This is called before the fit, when
        `values` is still empty.
        """

    @abstractmethod
    def start(self, rows: LossRows, eta: Array, noise: float, held: Array) -> list[float]:
        """Return a first value for each parameter of `shape`, in its order.

        `eta` (N,) is each row's index by least squares, and `noise` is the sd of `link` about it
        within periods. `held` has the values of `shape` that are not to be estimated, and NaN for
        the others.
        """

    @property
    @abstractmethod
    def noise(self) -> float:
        """Roughly the sd of one LGD on the scale of the index, at the fitted `values`. It only
        sizes grids and steps.
        """

    @abstractmethod
    def body_mean(
        self, location: Array, spread: float, threshold: Array, correlation: float
    ) -> Array:
        """Return what `mean` does, for the body alone. Its arrays are (N,) and hold no NaN.

        Pass the body's mean as a function of the index to `mean_given_default`, which does the
        integral.
        """

    @abstractmethod
    def body_draw(self, rng: np.random.Generator, eta: Array) -> Array:
        """Draw an LGD from the body at each index (N,). Where the ends are constant masses, none
        may be exactly 0 or 1.
        """

    @abstractmethod
    def residuals(self, lgd: Array, eta: Array) -> Array:
        """Return Phi^-1 of the body's distribution function, at LGDs (N,) inside (0, 1) and their
        indexes.

        It is given that the LGD is inside (0, 1), so these are standard normal if the family holds.
        """

    def end_chances(self, eta: Array) -> tuple[Array, Array]:
        """Return the probabilities of 0 and of 1 at each index."""
        p_zero, p_one = self.at_own_time(*self.shares)
        return np.full(eta.shape, p_zero), np.full(eta.shape, p_one)

    def end_timing(self, rows: LossRows, workouts: WorkoutDistribution) -> EndTiming | None:
        """Estimate from these closed workouts how the ends' chances depend on the time; None if
        they do not.
        """
        return EndTiming.for_masses(rows, workouts) if self.masses else None

    def conflict(self, values: Mapping[str, float]) -> str:
        """Return why these values cannot hold together, or "" if they can. Some may be absent."""
        too_much = sum(values.get(name, 0) for name in self.masses) >= 1
        return "p_zero and p_one must add up to less than 1." if too_much else ""

    def unbounded(self, lgd: Array) -> dict[str, float]:
        """Return the shape parameters that these LGDs send to infinity, each with a value as good
        as that.
        """
        return {}

    def rules_out(self, lgd: Array) -> bool:
        """Return whether any of these LGDs lies at an end to which the fitted values leave no
        chance.
        """
        never = self.unbounded(np.empty(0))
        ends = [self.end_parameters[name] for name in never if self.values[name] == never[name]]
        return bool(np.isin(lgd, ends).any())

    @property
    def smoothness(self) -> float:
        """The shortest stretch of the index over which the mean can change much."""
        return self.unit

    @property
    def masses(self) -> tuple[str, ...]:
        """The names of the constant point masses that this instance has."""
        return tuple(name for name in self.ends if name in MASS_ENDS)

    @property
    def shape(self) -> dict[str, tuple[float, float]]:
        """All its parameters but the masses, which are estimated apart, each with its
        open range.
        """
        return {**self.body_shape, **{name: REAL for name in self.ends if name not in MASS_ENDS}}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """All its parameters, each with its range."""
        return {**self.shape, **dict.fromkeys(self.masses, UNIT)}

    def at(self, values: Mapping[str, float]) -> Self:
        """Return the family at its own parameters among these values."""
        return replace(self, values={name: values[name] for name in self.ranges})

    def for_workouts(self, panel: Panel) -> Self:
        """Return the family with the `timing` of this panel's ends."""
        workouts = panel.workout_distribution
        return replace(
            self, timing=None if workouts is None else self.end_timing(panel.lgd, workouts)
        )

    def at_time(self, log_time: Array | float) -> Self:
        """Return the family at one log workout time, or at one for each row."""
        return self if self.timing is None else replace(self, log_time=log_time)

    def at_own_time(self, p_zero: Any, p_one: Any) -> tuple[Any, Any]:
        """Return these chances of 0 and of 1 as `timing` moves them at `log_time`."""
        if self.timing is None or self.log_time is None:
            return p_zero, p_one
        return self.timing.chances(p_zero, p_one, self.log_time)

    def sums(self, rows: LossRows) -> NormalSums:
        """Return the cross-products for a normal regression of `link`."""
        return rows.sums(self.link)

    def mean(
        self,
        location: Array,
        spread: float = 0,
        threshold: Array | None = None,
        correlation: float = 0,
    ) -> Array:
        """Return the mean LGD (N,) at the index location + spread Z, where Z is standard normal.

        With a `threshold` (N,) the mean is given default. A default has the probability
        Phi(threshold), and its normal driver has this `correlation` with Z.
        """
        threshold = threshold if correlation and threshold is not None else np.zeros(len(location))
        pairs, pair = np.unique(location + 1j * threshold, return_inverse=True)
        known, means = ~np.isnan(pairs), np.full(len(pairs), np.nan)
        means[known] = self.body_mean(pairs[known].real, spread, pairs[known].imag, correlation)
        p_zero, p_one = self.at_own_time(*self.shares)
        return p_one + (1 - p_zero - p_one) * means[pair]

    def draw(self, rng: np.random.Generator, eta: Array) -> Array:
        """Draw an LGD at each index (N,), the ends included."""
        lgd = self.body_draw(rng, eta)
        return with_ends(rng, lgd, *self.at_own_time(*self.shares)) if any(self.shares) else lgd

    def quantile_residuals(self, rng: np.random.Generator, lgd: Array, eta: Array) -> Array:
        """Return Dunn and Smyth's (1996) residuals (N,). An LGD of 0 or 1 takes a random place
        within its probability.
        """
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
        """Return for each index the chances of 0, of the K + 1 bins that K `edges` cut (0, 1) into,
        and of 1: (N, K + 3).
        """
        (p_zero, p_one), rows = self.end_chances(eta), len(eta)
        scores = self.residuals(np.tile(edges, rows), np.repeat(eta, len(edges))).reshape(rows, -1)
        inner = np.diff(ndtr(scores), prepend=0, append=1) * (1 - p_zero - p_one)[:, None]
        return np.column_stack([p_zero, inner, p_one])

    def mass_counts(self, rows: LossRows) -> Array:
        """Count by period the LGDs at each mass, and then the rest: (T, masses + 1).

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
        """Return the constant in the masses' log-likelihood, sum_k count_k log p_k + offset.

        At the estimated shares it makes that the log-probability of each closed case's end given
        its time. Away from them the log-likelihood falls as a multinomial one does.
        """
        if self.timing is None or self.timing.shares is None:
            return 0.0
        estimated = replace(self, values=dict(zip(MASS_ENDS, self.timing.shares, strict=True)))
        masses = np.array([estimated.values[name] for name in self.masses])
        return estimated.mass_score(rows) - mass_loglike(masses, self.mass_counts(rows))

    def mass_score(self, rows: LossRows) -> float:
        """Return the log-probability of which of these LGDs lie at a mass, given their workout
        times.
        """
        p_zero, p_one = self.at_time(rows.log_time).at_own_time(*self.shares)
        at_mass = [(rows.lgd == end) & (name in self.masses) for name, end in MASS_ENDS.items()]
        between = np.maximum(1 - p_zero - p_one, 1e-300)
        return float(xlogy(rows.weights, np.select(at_mass, [p_zero, p_one], between)).sum())

    @property
    def shares(self) -> tuple[float, float]:
        """The masses at 0 and at 1."""
        return self.values.get("p_zero", 0.0), self.values.get("p_one", 0.0)
