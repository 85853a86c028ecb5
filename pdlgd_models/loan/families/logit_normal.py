"""The logit-normal LGD: logit LGD = eta + b2 E, perhaps censored."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ...inference.intervals import POSITIVE
from ...numerics import Array
from ...numerics.normal import LOG_ROOT_2PI
from ..panel import Cells, LossRows, NormalSums
from .base import LgdFamily, mean_given_default
from .half import NodeTerms
from .probit import ProbitHalf


class LogitNormal(LgdFamily):
    name = "logit"
    title = "LGD (logit)"
    shape: ClassVar[Mapping[str, tuple[float, float]]] = {"b2": POSITIVE}
    scale = "b2"

    def half(self, rows: LossRows) -> "NormalHalf":
        return NormalHalf(self.sums(rows), self._censored_cells(rows))

    def start(self, noise: float) -> list[float]:
        return [noise]

    @property
    def noise(self) -> float:
        return self.values["b2"]

    @property
    def smoothness(self) -> float:
        return 1.0 if self.limits is None else min(1.0, self.noise)

    def body_mean(self, location: Array, spread: float, threshold: Array, tie: float) -> Array:
        sd = math.hypot(spread, self.noise)  # the factor and the noise add up to one normal
        cuts = tuple(logit(self.limits or (0.0, 1.0)))
        return mean_given_default(expit, location, sd, threshold, tie * spread / sd, cuts)

    def body_draw(self, rng: np.random.Generator, eta: Array) -> Array:
        lgd = rng.standard_normal(len(eta))
        lgd *= -self.noise
        lgd -= eta
        with np.errstate(over="ignore"):  # np.exp is several times faster than expit
            np.exp(lgd, out=lgd)
        lgd += 1
        np.reciprocal(lgd, out=lgd)
        if self.limits is not None:
            lgd *= lgd >= self.limits[0]
            lgd[lgd > self.limits[1]] = 1
        return lgd

    def residuals(self, lgd: Array, eta: Array) -> Array:
        residuals = (logit(lgd) - eta) / self.noise
        if self.limits is None:
            return residuals
        low, high = (ndtr((logit(limit) - eta) / self.noise) for limit in self.limits)
        edge = 0.5 / len(eta)  # the limits are themselves observed LGDs
        return ndtri(np.clip((ndtr(residuals) - low) / (high - low), edge, 1 - edge))

    def _censored_cells(self, rows: LossRows) -> Cells | None:
        if self.limits is None or rows.interior.all():
            return None
        beyond = rows.subset(~rows.interior)
        sign = 2 * beyond.lgd - 1
        limit = logit(np.where(sign > 0, self.limits[1], self.limits[0]))
        return Cells(np.column_stack([beyond.exog, -limit]), sign, beyond.weight, beyond.bounds)


class NormalHalf:
    """A normal regression in Olsen's form: coef = (alpha, 1) / b2 on rows (v, -y).

    An uncensored row adds log(1 / b2) + log phi(index); a censored one is a probit cell.
    """

    def __init__(self, sums: NormalSums, censored: Cells | None) -> None:
        self._sums, self.gaussian = sums, censored is None
        self._row = np.column_stack([self._sums.mean, np.ones(len(self._sums.count))])
        self.censored = None if censored is None else ProbitHalf(censored)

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
        value = level[:, None] - 0.5 * count[:, None] * residual**2
        cross = -(count[:, None] * self._row)[:, None, :]
        offset = np.zeros_like(self._row)
        offset[:, :-1] = -spread
        offset[:, -2] += count / precision
        gradient = residual[..., None] * cross + offset[:, None, :]
        hessian = -self._sums.gram
        hessian[-1, -1] -= count.sum() / precision**2
        if not self.censored:
            return NodeTerms(value, gradient, cross, lambda weights: hessian)
        extra = self.censored.at(shift)
        return NodeTerms(
            value + extra.value,
            gradient + extra.gradient,
            cross + extra.cross,
            lambda weights: hessian + extra.curvature(weights),
        )

    def settle(self, shift: Array, weights: Array) -> bool:
        return self.censored.settle(shift, weights) if self.censored else True
