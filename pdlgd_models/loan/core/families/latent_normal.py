"""What the logit-normal and the Tobit family share: link(LGD) = eta + b2 E, with E standard normal.

The latent value may be censored, and the LGD is then 0 or 1.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ....inference.intervals import POSITIVE
from ....numerics import Array
from ....numerics.normal import LOG_ROOT_2PI, normal_scores, probability_between
from ..panel import Cells, LossRows, NormalSums
from .base import LgdFamily
from .conditional import NodeTerms
from .mean import mean_given_default
from .probit import ProbitLikelihood


class LatentNormal(LgdFamily):
    body_shape: ClassVar[Mapping[str, tuple[float, float]]] = {"b2": POSITIVE}
    scale = "b2"
    log_precision_weight = 1.0

    @staticmethod
    @abstractmethod
    def inverse_link(latent: Array) -> Array: ...

    @property
    @abstractmethod
    def censoring(self) -> tuple[float, float] | None:
        """The latent values below which an LGD is 0, and above which it is 1."""

    def log_jacobian(self, rows: LossRows) -> Array | float:
        """Return by period the sum of log(d link / d logit), which turns a density of the link into
        one of the logit.
        """
        return 0.0

    def likelihood(self, rows: LossRows) -> "NormalLikelihood":
        return NormalLikelihood(
            self.sums(rows), self._censored_cells(rows), self.log_jacobian(rows)
        )

    def start(self, rows: LossRows, eta: Array, noise: float, held: Array) -> list[float]:
        return [noise]

    @property
    def noise(self) -> float:
        return self.values["b2"]

    @property
    def smoothness(self) -> float:
        return self.unit if self.censoring is None else min(self.unit, self.noise)

    def body_mean(
        self, location: Array, spread: float, threshold: Array, correlation: float
    ) -> Array:
        sd = math.hypot(spread, self.noise)  # the factor and the noise add up to one normal
        cuts = self.censoring or (-np.inf, np.inf)
        return mean_given_default(
            self.inverse_link, location, sd, threshold, correlation * spread / sd, cuts
        )

    def end_chances(self, eta: Array) -> tuple[Array, Array]:
        if self.censoring is None:
            return super().end_chances(eta)
        low, high = ((cut - eta) / self.noise for cut in self.censoring)
        return ndtr(low), ndtr(-high)

    def residuals(self, lgd: Array, eta: Array) -> Array:
        scores = (self.link(lgd) - eta) / self.noise
        if self.censoring is None:
            return scores
        low, high = ((cut - eta) / self.noise for cut in self.censoring)
        scores = np.clip(scores, low, high)
        return normal_scores(probability_between(low, scores), probability_between(scores, high))

    def _censored_cells(self, rows: LossRows) -> Cells | None:
        """Return the censored LGDs as probit outcomes, whose last covariate is minus
        their limit.
        """
        if self.censoring is None or rows.interior.all():
            return None
        beyond = rows.subset(~rows.interior)
        sign = 2 * beyond.lgd - 1
        limit = np.where(sign > 0, self.censoring[1], self.censoring[0])
        return Cells(np.column_stack([beyond.exog, -limit]), sign, beyond.weight, beyond.bounds)


class NormalLikelihood:
    """A `ConditionalLikelihood` for a normal regression of y = link(LGD), in Olsen's (1978) form.

    With coef = (alpha, 1) / b2 on the rows (v, -y), a row's index is minus its standardised
    residual. An uncensored row adds log(1 / b2) + log phi(index + shift), so a period needs only
    its `NormalSums`. A censored row is a probit cell. `constant` is each period's `log_jacobian`.
    """

    def __init__(self, sums: NormalSums, censored: Cells | None, constant: Array | float) -> None:
        self._sums, self._constant, self.gaussian = sums, constant, censored is None
        self._row = np.column_stack([self._sums.mean, np.ones(len(self._sums.count))])
        self.censored = None if censored is None else ProbitLikelihood(censored)

    def set_coef(self, coef: Array) -> None:
        self._coef = coef
        self._index = self._sums.mean @ coef
        if self.censored:
            self.censored.set_coef(coef)

    def slopes(self, shift: Array) -> tuple[Array, Array]:
        first, second = -self._sums.count * (self._index + shift), -self._sums.count
        if self.censored:
            extra = self.censored.slopes(shift)
            return first + extra[0], second + extra[1]
        return first, second

    def at(self, shift: Array) -> NodeTerms:
        count, precision = self._sums.count, self._coef[-1]
        spread = self._sums.within @ self._coef
        residual = self._index[:, None] + shift
        level = count * (np.log(precision) - LOG_ROOT_2PI) - 0.5 * spread @ self._coef
        value = (level + self._constant)[:, None] - 0.5 * count[:, None] * residual**2
        cross = -(count[:, None] * self._row)[:, None, :]
        offset = np.zeros_like(self._row)
        offset[:, :-1] = -spread
        offset[:, -2] += count / precision
        gradient = residual[..., None] * cross + offset[:, None, :]

        def curvature(weights: Array) -> Array:
            hessians = -self._sums.period_grams
            hessians[:, -1, -1] -= count / precision**2
            return hessians

        if not self.censored:
            return NodeTerms(value, gradient, cross, curvature)
        extra = self.censored.at(shift)
        return NodeTerms(
            value + extra.value,
            gradient + extra.gradient,
            cross + extra.cross,
            lambda weights: curvature(weights) + extra.curvature(weights),
        )

    def confirm_accuracy(self, shift: Array, weights: Array) -> bool:
        return self.censored.confirm_accuracy(shift, weights) if self.censored else True
