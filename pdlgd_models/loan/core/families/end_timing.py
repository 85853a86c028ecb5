"""How the chances of an LGD of 0 and of 1 depend on the workout's time.

Cures mostly close sooner than other workouts. A family that ignored this would count them twice:
once in their share, and again among the short times over which the other LGDs are averaged.

So each end's log odds against an LGD in between gain a polynomial in the log of the time. That is a
line, or a parabola where cures come after quick write-offs but before long workouts. It comes from
a multinomial logit on the closed cases. Like the distribution of the time itself, it is estimated
before the other parameters, and then taken as known.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval, polyvander
from scipy.special import log_softmax, softmax

from ....numerics import Array
from ....numerics.newton import Derivatives, maximize
from ..panel import LossRows
from ..workouts import WorkoutDistribution

# The sd of a normal penalty on each slope. It keeps a slope finite where every cure is quicker than
# every other workout.
_SLOPE_SD = 2.5
_MOST_LOG_ODDS = 200.0
DEGREE = 2


@dataclass(frozen=True)
class EndTiming:
    """At time t, the odds of each end are multiplied by exp(polynomial(log t - centre)).

    `coefficients` (DEGREE + 1, 2) has a row for each power, and columns for 0 and for 1. Outside
    `span`, the closed cases' log times, the polynomial stays level. `shares` are the long-run
    shares of the two ends in a family of constant masses, and otherwise None.
    """

    centre: float
    span: tuple[float, float]
    coefficients: Array
    shares: tuple[float, float] | None = None

    @classmethod
    def for_masses(cls, rows: LossRows, workouts: WorkoutDistribution) -> Self | None:
        """Estimate it for constant masses, whose long-run shares are their mean chances over
        `workouts`.
        """
        fitted = cls._fitted(rows, np.zeros((2, len(rows.lgd))))
        if fitted is None:
            return None
        occurs = _at_ends(rows).sum(axis=1) > 0
        log_odds = np.where(occurs[:, None], fitted._log_odds(np.log(workouts.times)), -np.inf)
        zero, one, between = softmax(_with_between(log_odds), axis=0) @ workouts.chances
        # The multipliers act on the shares, and so must not hold those a second time.
        coefficients = fitted.coefficients.copy()
        coefficients[0, occurs] += np.log(between / np.array([zero, one])[occurs])
        return replace(fitted, coefficients=coefficients, shares=(float(zero), float(one)))

    @classmethod
    def beyond(cls, rows: LossRows, log_odds: Array) -> Self | None:
        """Estimate it for a family that already gives each row these log odds (2, N) of the ends,
        up to a constant.
        """
        fitted = cls._fitted(rows, log_odds)
        if fitted is not None:
            fitted.coefficients[0] = 0  # the family's own parameters set the level
        return fitted

    @classmethod
    def _fitted(cls, rows: LossRows, offsets: Array) -> Self | None:
        """Fit each degree, and return the one with the lowest Schwarz criterion; None
        if that is 0.
        """
        at_end = _at_ends(rows)
        occurs = at_end.any(axis=1)
        if not occurs.any() or not rows.interior.any():
            return None
        centre = float(np.average(rows.log_time, weights=rows.weights))
        powers = polyvander(rows.log_time - centre, DEGREE)
        fits = [
            _multinomial_logit(
                powers[:, : degree + 1], at_end[occurs], offsets[occurs], rows.weights
            )
            for degree in range(DEGREE + 1)
        ]
        price = occurs.sum() * math.log(max(rows.weights.sum(), 10)) / 2
        degree = int(np.argmax([llf - price * degree for degree, (_, llf) in enumerate(fits)]))
        if degree == 0:
            return None
        coefficients = np.zeros((DEGREE + 1, 2))
        coefficients[: degree + 1, occurs] = fits[degree][0].T
        return cls(centre, (float(rows.log_time.min()), float(rows.log_time.max())), coefficients)

    @property
    def n_slopes(self) -> int:
        """The number of parameters that it adds to the likelihood."""
        return int(np.count_nonzero(self.coefficients[1:]))

    @property
    def steepness(self) -> float:
        """The fastest that the log odds of any two outcomes move with the log time."""
        slopes = polyval(np.subtract(self.span, self.centre), polyder(self.coefficients))
        return float(np.ptp(_with_between(slopes), axis=0).max())

    def multipliers(self, log_time: Array | float) -> Array:
        """Return the factors on the odds of 0 and of 1, along a new first axis."""
        return np.exp(self._log_odds(log_time))

    def total(self, p_zero: Array | float, p_one: Array | float, log_time: Array | float) -> Array:
        """Return what the three chances add up to, once those of the ends are multiplied."""
        zero, one = self.multipliers(log_time)
        return p_zero * zero + p_one * one + np.maximum(1 - p_zero - p_one, 1e-300)

    def chances(
        self, p_zero: Array | float, p_one: Array | float, log_time: Array | float
    ) -> tuple[Array, Array]:
        """Return the chances of 0 and of 1 at this time, given what they would be
        with no timing.
        """
        (zero, one), total = self.multipliers(log_time), self.total(p_zero, p_one, log_time)
        return p_zero * zero / total, p_one * one / total

    def _log_odds(self, log_time: Array | float) -> Array:
        values = polyval(np.clip(log_time, *self.span) - self.centre, self.coefficients)
        return np.clip(values, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)


def _at_ends(rows: LossRows) -> Array:
    return np.array([rows.lgd == 0, rows.lgd == 1])


def _multinomial_logit(
    exog: Array, at_end: Array, offsets: Array, weights: Array
) -> tuple[Array, float]:
    """Fit K ends on `exog` (N, p), with `at_end` and `offsets` (K, N). Return the coefficients (K,
    p) and the penalised log-likelihood.
    """
    shape, outcomes = (len(at_end), exog.shape[1]), np.vstack([at_end, ~at_end.any(axis=0)])
    penalty = np.tile(np.arange(exog.shape[1]) > 0, len(at_end)) / _SLOPE_SD**2

    def objective(point: Array) -> tuple[float, Derivatives]:
        logs = log_softmax(_with_between(point.reshape(shape) @ exog.T + offsets), axis=0)

        def derivatives() -> tuple[Array, Array]:
            chances = np.exp(logs[:-1])
            score = ((at_end - chances) * weights @ exog).ravel()
            covariance = chances[:, None] * (np.eye(len(chances))[..., None] - chances) * weights
            information = np.einsum("jkn,np,nq->jpkq", covariance, exog, exog)
            return score - penalty * point, -information.reshape(len(point), -1) - np.diag(penalty)

        return float((logs * outcomes).sum(axis=0) @ weights - penalty @ point**2 / 2), derivatives

    ones = np.ones(len(penalty))
    best = maximize(objective, 0 * ones, scale=ones, max_step=3 * ones).point
    return best.reshape(shape), objective(best)[0]


def _with_between(log_odds: Array) -> Array:
    """Add a last row for the LGDs between the ends, whose log odds are 0."""
    return np.vstack([log_odds, np.zeros(log_odds.shape[1])])
