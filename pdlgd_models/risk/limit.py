"""The distribution of a function of two correlated factors, such as an infinite portfolio's loss.

F and G are standard normal with correlation rho. Write them in independent standard normals,

    F = a u + b v,    G = a u - b v,    a = sqrt((1 + rho) / 2),    b = sqrt((1 - rho) / 2).

A function that rises in F and in G rises in u. So on each line of constant v it crosses a level x
once, at some u(x, v), and

    P(function > x) = E[Phi(-u(x, v))].

That one integral over v is done by the trapezoid rule. As rho nears -1, u has no effect, and the
function's values on a fine grid of v are sorted instead.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._errors import PDLGDError, check_level
from ..numerics import Array
from ..numerics.normal import density
from ..numerics.quadrature import REACH, normal_panels, panels
from ..numerics.roots import crossing

_SLACK = 1e-4  # how far the error of quadrature may carry a figure out of its range


class FactorLimit:
    """The distribution of ``function(F, G)``, which must not decrease in either factor.

    `function` takes two arrays of shape (n,) and returns one. If it is not `smooth`, a finer rule
    is used. `span` is the range that it can take; a figure outside that is refused as a failure of
    the quadrature.
    """

    def __init__(
        self,
        function: Callable[[Array, Array], Array],
        correlation: float,
        *,
        smooth: bool = True,
        span: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self._span = span
        if correlation == -1:  # one factor: the function may still be monotone along it
            line = np.linspace(-7.5, 7.5, 301)
            moves = np.diff(function(line, -line))
            if moves.min() >= -1e-12 or moves.max() <= 1e-12:
                sign, of_both = math.copysign(1, moves.sum()), function
                function, correlation = lambda f, _: of_both(sign * f, -sign * f), 1
        self._function = function
        self._along = math.sqrt((1 + correlation) / 2)
        self._across = math.sqrt((1 - correlation) / 2)
        self._on_grid = correlation < -0.9999
        step = (0.25 if smooth else 0.02) * min(1.0, self._along / max(self._across, 1e-9))
        if correlation == 1:
            half = 0  # the number of lines on each side of v = 0
        elif self._on_grid:
            half = 2**16
        else:
            half = min(math.ceil(7.5 / step), 3000)
        self._v = np.linspace(-7.5, 7.5, 2 * half + 1) if half else np.zeros(1)
        self._weights = density(self._v) / density(self._v).sum()

    def _at(self, u: Array, v: Array) -> Array:
        return self._function(
            self._along * u + self._across * v, self._along * u - self._across * v
        )

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        """The function's sorted values along v, at u = 0, and their probabilities."""
        values = self._at(np.zeros(len(self._v)), self._v)
        order = np.argsort(values)
        return values[order], self._weights[order]

    def _crossings(self, x: Array) -> Array:
        """Return the u beyond which the function exceeds each x, with shape (len(x), lines)."""
        level, v = np.repeat(x, len(self._v)), np.tile(self._v, len(x))
        found = crossing(
            lambda u, which: self._at(u, v[which]) - level[which], len(v), -REACH, REACH
        )
        return found.reshape(len(x), -1)

    def sf(self, x: Array) -> Array:
        """Return P(function > x) for each x, of shape (n,)."""
        if self._on_grid:
            values, weights = self._grid
            return np.interp(x, values, 1 - np.cumsum(weights) + weights / 2, left=1, right=0)
        return ndtr(-self._crossings(x)) @ self._weights

    def quantile(self, q: float) -> float:
        """Return the q-quantile."""
        return _possible("quantile", self._quantile(q), *self._span)

    def tail_mean(self, q: float) -> float:
        """Return the mean of the worst 1 - q, which is the expected shortfall."""
        level = self.quantile(q)
        return _possible("tail mean", level + self._excess(level) / (1 - q), level, self._span[1])

    def _quantile(self, q: float) -> float:
        from scipy.optimize import brentq

        z = ndtri(check_level(q))
        if self._on_grid:
            values, weights = self._grid
            return float(np.interp(q, np.cumsum(weights) - weights / 2, values))
        if len(self._v) == 1:
            return float(self._at(np.array([z]), self._v)[0])
        # At u = z every line has passed its own q-quantile, so these values bracket the answer.
        values = self._at(np.full(len(self._v), z), self._v)
        low, high = values.min(), values.max()

        def excess(x: float) -> float:
            return float(ndtri(np.clip(self.sf(np.array([x]))[0], 1e-16, 1 - 1e-16)) + z)

        if high - low <= 1e-12 * abs(high) or excess(low) <= 0:
            return float(low)
        if excess(high) >= 0:
            return float(high)
        return float(brentq(excess, low, high, xtol=1e-15, rtol=1e-9))

    def _excess(self, level: float) -> float:
        """Return E[max(function - level, 0)]."""
        if self._on_grid:
            values, weights = self._grid
            return float(weights @ np.maximum(values - level, 0))
        start = self._crossings(np.array([level]))[0][:, None]
        u, weights = panels(start + (REACH - start) * np.linspace(0, 1, 13) ** 2)
        excess = self._at(u.ravel(), np.repeat(self._v, u.shape[1])).reshape(u.shape) - level
        return float(self._weights @ (excess * weights * density(u)).sum(axis=1))

    def mean_and_sd(self) -> tuple[float, float]:
        """Return the mean and the standard deviation."""
        u, weights = (np.zeros(1), np.ones(1)) if self._on_grid else normal_panels()
        values = self._at(np.tile(u, len(self._v)), np.repeat(self._v, len(u)))
        weights = np.outer(self._weights, weights).ravel()
        mean = _possible("mean", float(weights @ values), *self._span)
        sd = math.sqrt(weights @ (values - mean) ** 2)
        return mean, _possible("sd", sd, 0, (self._span[1] - self._span[0]) / 2)


class MixedLimit:
    """The mixture of several distributions of a positive figure, which are equally likely."""

    def __init__(self, parts: Sequence[FactorLimit]) -> None:
        self._parts = parts

    def quantile(self, q: float) -> float:
        """Return the q-quantile."""
        z = ndtri(check_level(q))

        def chance_above(x: float) -> float:
            return float(np.mean([part.sf(np.array([x]))[0] for part in self._parts]))

        # No part has much weight outside its values at these two corners of the factors.
        corners = np.array([min(z, 0) - 5, max(z, 0) + 5])
        values = np.array([part._function(corners, corners) for part in self._parts])
        return positive_quantile(chance_above, q, values.min(), values.max())

    def tail_mean(self, q: float) -> float:
        """Return the mean of the worst 1 - q, which is the expected shortfall."""
        level = self.quantile(q)
        return level + float(np.mean([part._excess(level) for part in self._parts])) / (1 - q)

    def mean_and_sd(self) -> tuple[float, float]:
        """Return the mean and the standard deviation."""
        means, sds = np.transpose([part.mean_and_sd() for part in self._parts])
        return float(means.mean()), math.sqrt(means.var() + np.mean(sds**2))


class SampledLimit(NamedTuple):
    """A distribution given by its `values` at many points, whose `weights` average 1."""

    values: Array
    weights: Array

    def quantile(self, q: float) -> float:
        """Return the q-quantile."""
        worst = np.argsort(self.values)[::-1]
        weights = self.weights[worst] / len(worst)
        above = np.cumsum(weights) - weights / 2
        return float(np.interp(1 - check_level(q), above, self.values[worst]))

    def tail_mean(self, q: float) -> float:
        """Return the mean of the worst 1 - q, which is the expected shortfall."""
        level = self.quantile(q)
        return level + float(np.mean(self.weights * np.maximum(self.values - level, 0))) / (1 - q)

    def mean_and_sd(self) -> tuple[float, float]:
        """Return the mean and the standard deviation."""
        mean = float(np.mean(self.weights * self.values))
        return mean, math.sqrt(np.mean(self.weights * (self.values - mean) ** 2))


Limit = FactorLimit | MixedLimit | SampledLimit


def positive_quantile(
    chance_above: Callable[[float], float], q: float, low: float, high: float
) -> float:
    """Return the q-quantile of a positive figure, or `low` or `high` if it lies beyond one.

    The root is sought in the figure's log and the chance's probit, which are nearly proportional.
    """
    from scipy.optimize import brentq

    def excess(log_x: float) -> float:
        chance = np.clip(chance_above(np.exp(log_x)), 1e-16, 1 - 1e-16)
        return float(ndtri(chance) + ndtri(q))

    log_low, log_high = np.log(np.maximum([low, high], 1e-300))
    if excess(log_low) <= 0:
        return math.exp(log_low)
    if excess(log_high) >= 0:
        return math.exp(log_high)
    return math.exp(brentq(excess, log_low, log_high, xtol=1e-7))


def _possible(name: str, value: float, low: float, high: float) -> float:
    """Return `value` clipped to its range, or raise if it lies clearly outside."""
    if not low - _SLACK <= value <= high + _SLACK:
        raise PDLGDError(
            f"The infinite portfolio's {name} came out as {value:.4g}, outside its possible range "
            f"[{low:.4g}, {high:.4g}]: the quadrature fails at these parameters. Use simulation."
        )
    return min(max(value, low), high)
