"""Two stationary AR(1) series: their paths, and the Kalman filter.

`steps` counts the periods from each one back to the one before, and is infinite where the series
start afresh. The arithmetic is written out so that it serves floats and batches of arrays alike.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from . import Array


class Moments(NamedTuple):
    """A vector and a symmetric matrix in two dimensions.

    For a *belief* they are a normal's mean and covariance, which may be singular. For a *site*,
    which is what one period's data say, they are the n and T of exp(n'x - x'Tx / 2).
    """

    f: Any
    g: Any
    ff: Any
    fg: Any
    gg: Any

    def root(self) -> tuple[Any, Any, Any]:
        """The Cholesky factor's entries: top left, bottom left, bottom right."""
        first = np.sqrt(np.maximum(self.ff, 0))
        shared = self.fg / np.where(first > 0, first, np.inf)
        return first, shared, np.sqrt(np.maximum(self.gg - shared**2, 0))

    def spread(self) -> tuple[float, float, float]:
        """The two sds and the correlation."""
        sd_f, sd_g = math.sqrt(self.ff), math.sqrt(self.gg)
        return sd_f, sd_g, min(max(float(self.fg) / (sd_f * sd_g), -1.0), 1.0)

    def by_period(self) -> list[Any]:
        """Each period's five entries, from fields whose first axis is time."""
        fields = (field.tolist() if field.ndim == 1 else field for field in self)
        return list(zip(*fields, strict=True))


def stacked(periods: Sequence[Sequence[Any]]) -> Moments:
    return Moments(*(np.array(field) for field in zip(*periods, strict=True)))


def absorb(belief: Sequence[Any], site: Sequence[Any]) -> tuple[Any, ...]:
    """The belief once it has seen the site. Neither matrix is inverted."""
    f, g, ff, fg, gg = belief
    pull_f, pull_g, t_ff, t_fg, t_gg = site
    area = ff * gg - fg * fg
    new_ff, new_fg, new_gg = ff + area * t_gg, fg - area * t_fg, gg + area * t_ff
    shrink = 1 / (1 + new_ff * t_ff + (fg + new_fg) * t_fg + gg * t_gg)
    ff, fg, gg = new_ff * shrink, new_fg * shrink, new_gg * shrink
    slope_f, slope_g = pull_f - t_ff * f - t_fg * g, pull_g - t_fg * f - t_gg * g
    return f + ff * slope_f + fg * slope_g, g + fg * slope_f + gg * slope_g, ff, fg, gg


def log_expectation(belief: Moments, site: Moments) -> Array:
    """The log of the site's mean under the belief."""
    after = Moments(*absorb(belief, site))
    slope_f = site.f - site.ff * belief.f - site.fg * belief.g
    slope_g = site.g - site.fg * belief.f - site.gg * belief.g
    trace = belief.ff * site.ff + 2 * belief.fg * site.fg + belief.gg * site.gg
    areas = (belief.ff * belief.gg - belief.fg**2) * (site.ff * site.gg - site.fg**2)
    linear = site.f * belief.f + site.g * belief.g + slope_f * after.f + slope_g * after.g
    return (linear - np.log1p(trace + areas)) / 2


def greatest_correlation(phi_f: Any, phi_g: Any) -> Any:
    """That of two series whose shocks are one. Unequal persistence holds it below 1."""
    return np.sqrt((1 - phi_f**2) * (1 - phi_g**2)) / (1 - phi_f * phi_g)


@dataclass(frozen=True)
class Chain:
    """The series' persistence and their stationary covariance. Their mean is 0."""

    phi_f: Any
    phi_g: Any
    ff: Any
    fg: Any
    gg: Any

    @classmethod
    def of_shocks(cls, phi_f: Any, phi_g: Any, sd_f: Any, sd_g: Any, r: Any) -> "Chain":
        """From the series' own sds, and the correlation `r` of their shocks."""
        shared = sd_f * sd_g * r * greatest_correlation(phi_f, phi_g)
        return cls(phi_f, phi_g, sd_f**2, shared, sd_g**2)

    @property
    def stationary(self) -> Moments:
        return Moments(0.0, 0.0, self.ff, self.fg, self.gg)

    def scaled(self, f: float, g: float) -> "Chain":
        return Chain(self.phi_f, self.phi_g, self.ff * f * f, self.fg * f * g, self.gg * g * g)

    def later(self, belief: Sequence[Any], steps: float) -> Moments:
        return Moments(*_moved(belief, self._move(steps)))

    def predictions(self, steps: Array, sites: Moments) -> Moments:
        """Each period's belief given the sites before it."""
        each = sites.by_period()
        belief = absorb(self.stationary, each[0])  # only its shape survives the first move
        beliefs = []
        for move, site in zip(self._moves(steps), each, strict=True):
            beliefs.append(_moved(belief, move))
            belief = absorb(beliefs[-1], site)
        return stacked(beliefs)

    def innovations(self, steps: Array, observed: Array, noise: Array) -> tuple[Array, Array]:
        """For series (2, T, ...) seen with these variances: each error of prediction, and its own.

        F is predicted from the past, and G from the past and that period's F.
        """
        errors, variances = np.empty((2, *observed.shape))
        belief: Sequence[Any] = self.stationary
        for t, (move, own) in enumerate(zip(self._moves(steps), noise.T.tolist(), strict=True)):
            f, g, ff, fg, gg = _moved(belief, move)
            errors[0, t], variances[0, t] = error, variance = observed[0, t] - f, ff + own[0]
            gain, carry = ff / variance, fg / variance
            f, g, gg = f + gain * error, g + carry * error, gg - carry * fg
            ff, fg = gain * own[0], carry * own[0]
            errors[1, t], variances[1, t] = error, variance = observed[1, t] - g, gg + own[1]
            gain, carry = gg / variance, fg / variance
            belief = (
                f + carry * error,
                g + gain * error,
                ff - carry * fg,
                carry * own[1],
                gain * own[1],
            )
        return errors, variances

    def backward_messages(self, steps: Array, sites: Moments) -> Moments:
        """For each period, the one site that stands for all the later ones."""
        messages = [(0.0, 0.0, 0.0, 0.0, 0.0)]
        for move, site in zip(self._moves(steps)[:0:-1], sites.by_period()[:0:-1], strict=True):
            keep_f, keep_g, keep_ff, keep_fg, keep_gg, *shock = move
            # Blurring a site by a shock is the same sum as a belief's taking in a site.
            both = [later + own for later, own in zip(messages[-1], site, strict=True)]
            f, g, ff, fg, gg = absorb(both, (0.0, 0.0, *shock))
            messages.append((keep_f * f, keep_g * g, keep_ff * ff, keep_fg * fg, keep_gg * gg))
        return stacked(messages[::-1])

    def cavities(self, steps: Array, sites: Moments) -> Moments:
        """Each period's belief given every site but its own."""
        return Moments(
            *absorb(self.predictions(steps, sites), self.backward_messages(steps, sites))
        )

    def slopes(self, steps: Array, sites: Moments) -> Array:
        """Given all the sites, each period's regression on the one before: (T, 2, 2)."""
        known = Moments(*np.add(self.backward_messages(steps, sites), sites))
        keep_f, keep_g, *_, ff, fg, gg = np.transpose(self._moves(steps))
        shock = np.array([[ff, fg], [fg, gg]]).T
        precision = np.array([[known.ff, known.fg], [known.fg, known.gg]]).T
        return np.linalg.inv(np.eye(2) + shock @ precision) * np.array([keep_f, keep_g]).T[:, None]

    def paths(self, steps: Array, noise: Array, first: Moments | None = None) -> Array:
        """From standard normals (2, T, ...). `first` is the first period's law, if it has one."""
        if first is None and not (np.any(self.phi_f) or np.any(self.phi_g)):  # needs no loop
            own_f, shared, own_g = self.stationary.root()
            return np.array([own_f * noise[0], shared * noise[0] + own_g * noise[1]])
        paths = np.empty_like(noise)
        f = g = 0.0
        roots = {step: Moments(0, 0, *self._move(step)[5:]).root() for step in set(steps.tolist())}
        for period, (step, move) in enumerate(zip(steps.tolist(), self._moves(steps), strict=True)):
            f, g, (own_f, shared, own_g) = move[0] * f, move[1] * g, roots[step]
            if first is not None and not period:
                f, g, (own_f, shared, own_g) = first.f, first.g, first.root()
            paths[0, period] = f = f + own_f * noise[0, period]
            paths[1, period] = g = g + shared * noise[0, period] + own_g * noise[1, period]
        return paths

    def _move(self, steps: float) -> tuple[Any, ...]:
        """What is kept of the mean and of the covariance, and the covariance of the shocks."""
        f, g = (0 * phi if math.isinf(steps) else phi ** int(steps) for phi in self._phis)
        ff, fg, gg = f * f, f * g, g * g
        return f, g, ff, fg, gg, self.ff * (1 - ff), self.fg * (1 - fg), self.gg * (1 - gg)

    def _moves(self, steps: Array) -> list[tuple[Any, ...]]:
        moves = {step: self._move(step) for step in set(steps.tolist())}
        return [moves[step] for step in steps.tolist()]

    @property
    def _phis(self) -> tuple[Any, Any]:
        return self.phi_f, self.phi_g


def consecutive(periods: int) -> Array:
    """The steps of periods with no gap."""
    return np.append(np.inf, np.ones(periods - 1))


def _moved(belief: Sequence[Any], move: Sequence[Any]) -> tuple[Any, ...]:
    f, g, ff, fg, gg = belief
    keep_f, keep_g, keep_ff, keep_fg, keep_gg, shock_ff, shock_fg, shock_gg = move
    return (
        keep_f * f,
        keep_g * g,
        keep_ff * ff + shock_ff,
        keep_fg * fg + shock_fg,
        keep_gg * gg + shock_gg,
    )
