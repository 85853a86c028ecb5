"""The ordered beta LGD (Kubinec, 2023): one index moves the cures, the total losses and the rest.

P(0) = expit(cut_zero - eta) and P(1) = expit(eta - cut_one). What lies between is beta.
The index holds the workout time, but where the ends have a `timing`, that moves them further.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit, logit

from ....numerics import Array
from ..identification import column_sizes, null_space, pivots
from ..panel import LossRows
from ..workouts import WorkoutDistribution
from .beta import STRIP, Beta, beta_terms
from .end_timing import EndTiming
from .masses import with_ends
from .mean import mean_given_default
from .tabulated import RowTerms, TabulatedLikelihood

# Cuts at which an end's probability is 0 to machine precision.
_NEVER = {"cut_zero": -1000.0, "cut_one": 1000.0}


class OrderedBeta(Beta):
    name = "ordered_beta"
    title = "LGD (ordered beta)"
    end_parameters: ClassVar[Mapping[str, float]] = {"cut_zero": 0.0, "cut_one": 1.0}
    at_ends = "are modelled by thresholds on the LGD's index, so their share moves with the cycle"
    lgd_bounds = ("mass", "raise")

    def likelihood(self, rows: LossRows) -> TabulatedLikelihood:
        if self.timing is None:
            return TabulatedLikelihood(rows, self._row_terms, strip=STRIP)
        # The sum that the multiplied chances are divided by can vanish nearer to the real line.
        return TabulatedLikelihood(rows, self._timed_row_terms, rows.log_time, strip=STRIP / 2)

    def end_timing(self, rows: LossRows, workouts: WorkoutDistribution) -> EndTiming | None:
        """Estimate the timing beyond what the index does, as far as the LGDs between the ends show
        that.
        """
        if rows.interior.all() or not rows.interior.any():
            return None
        eta = _pooled_index(rows)
        low, high = _rough_cuts(rows, eta)
        between = log_expit(eta - low) + log_expit(high - eta)
        return EndTiming.beyond(rows, log_expit([low - eta, eta - high]) - between)

    def start(self, rows: LossRows, eta: Array, noise: float, held: Array) -> list[float]:
        low, high = _rough_cuts(rows, eta)
        fixed = dict(zip(self.shape, held, strict=True))
        cuts = {  # each on its own side of the other, if that is held
            "cut_zero": np.fmin(low, fixed.get("cut_one", np.nan) - (high - low)),
            "cut_one": np.fmax(high, fixed.get("cut_zero", np.nan) + (high - low)),
        }
        return [*super().start(rows, eta, noise, held), *(cuts[name] for name in self.ends)]

    def conflict(self, values: Mapping[str, float]) -> str:
        crossed = values.get("cut_zero", -np.inf) >= values.get("cut_one", np.inf)
        return "cut_zero must be below cut_one." if crossed else ""

    def unbounded(self, lgd: Array) -> dict[str, float]:
        unseen = (name for name in self.ends if not (lgd == self.end_parameters[name]).any())
        return {name: _NEVER[name] for name in unseen}

    def end_chances(self, eta: Array) -> tuple[Array, Array]:
        low, high = (self.values.get(name, never) for name, never in _NEVER.items())
        return self.at_own_time(expit(low - eta), expit(eta - high))

    def body_mean(
        self, location: Array, spread: float, threshold: Array, correlation: float
    ) -> Array:
        return mean_given_default(self._curve, location, spread, threshold, correlation)

    def body_draw(self, rng: np.random.Generator, eta: Array) -> Array:
        return with_ends(rng, super().body_draw(rng, eta), *self.end_chances(eta))

    def _curve(self, eta: Array) -> Array:
        """Return the mean LGD at an index, the ends included."""
        p_zero, p_one = self.end_chances(eta)
        return p_one + (1 - p_zero - p_one) * expit(eta)

    def _row_terms(self, shape: Array, eta: Array, lgd: Array) -> RowTerms:
        """Return the log-likelihood and its derivatives, as `beta_terms` does, with the cuts in
        `shape`.

        The chance of lying between the cuts is (1 - P(0)) (1 - P(1)) (1 - exp(-their gap)). So each
        cut adds a logistic regression, on the LGDs that are not at the other end.
        """
        inner, size = (lgd > 0) & (lgd < 1), 1 + len(shape)
        body = beta_terms(shape[:1], eta, np.where(inner, lgd, 0.5))
        value = body.value * inner
        first, second = np.zeros((size, *eta.shape)), np.zeros((size, size, *eta.shape))
        first[:2], second[:2, :2] = body.first * inner, body.second * inner
        for place, (name, cut) in enumerate(zip(self.ends, shape[1:], strict=True), 2):
            end = self.end_parameters[name]
            counts, sign = lgd != 1 - end, np.where(lgd == end, 1, -1) * (2 * end - 1)
            margin = sign * (eta - cut)
            miss = expit(-margin) * counts
            slope, bend = sign * miss, miss * (miss - 1)
            value += log_expit(margin) * counts
            first[0] += slope
            second[0, 0] += bend
            first[place], second[place, place] = -slope, bend
            second[0, place] = second[place, 0] = -bend
        if len(self.ends) == 2:
            room, ways = -math.expm1(shape[1] - shape[2]), np.array([-1.0, 1.0])
            value += math.log(room) * inner
            first[2:] += np.multiply.outer(ways * (1 - room) / room, inner[None])
            second[2:, 2:] -= (
                np.multiply.outer(np.outer(ways, ways), inner[None]) * (1 - room) / room**2
            )
        return RowTerms(value, first, second)

    def _timed_row_terms(self, shape: Array, eta: Array, lgd: Array, log_time: Array) -> RowTerms:
        """Return `_row_terms` with a timing, whose multipliers of the ends' odds are m0 and m1.

        Each row gains the log of its end's multiplier, and loses that of the new total, Z = 1 + (m0
        - 1) P(0) + (m1 - 1) P(1).
        """
        assert self.timing is not None
        value, first, second = self._row_terms(shape, eta, lgd)
        cuts = _NEVER | dict(zip(self.ends, shape[1:], strict=True))
        chances = expit(cuts["cut_zero"] - eta), expit(eta - cuts["cut_one"])
        total, multipliers = (
            self.timing.total(*chances, log_time),
            self.timing.multipliers(log_time),
        )
        value += np.log(np.select([lgd == 0, lgd == 1], [*multipliers], 1) / total)
        slopes = np.zeros_like(first)  # of log Z
        for place, name in enumerate(self.ends, 2):
            end = int(self.end_parameters[name])
            chance, direction = chances[end], np.zeros(len(first))
            direction[[0, place]] = (1, -1) if end else (-1, 1)
            rise = (multipliers[end] - 1) * chance * (1 - chance) / total
            slopes += np.multiply.outer(direction, rise)
            second -= np.multiply.outer(np.outer(direction, direction), rise * (1 - 2 * chance))
        return RowTerms(value, first - slopes, second + slopes[:, None] * slopes)


def _rough_cuts(rows: LossRows, eta: Array) -> tuple[float, float]:
    """Return the two cuts that give each end its observed share, at the mean index."""
    level, total = np.average(eta, weights=rows.weights), rows.weights.sum() + 1.5
    zeros, ones = ((rows.weights[rows.lgd == end].sum() + 0.5) / total for end in (0, 1))
    return level + logit(zeros), level - logit(ones)


def _pooled_index(rows: LossRows) -> Array:
    """Return each row's index (N,) by a fractional logit on the LGDs between the ends, with no
    factor.
    """
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    inner = rows.subset(rows.interior)
    gram = inner.exog.T @ inner.exog
    sizes = column_sizes(gram)
    # A class with no LGD between the ends would make the regression singular.
    usable = ~pivots(null_space(gram, sizes))
    exog = (rows.exog / sizes)[:, usable]
    regression = GLM(inner.lgd, exog[rows.interior], Binomial(), var_weights=inner.weights)
    return exog @ regression.fit().params
