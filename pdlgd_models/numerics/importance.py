"""Adaptive importance sampling of a density that is known up to a constant.

Points are drawn in rounds from Student t *proposals*. The first is the Laplace approximation at the
mode, and each later one has the weighted mean and covariance of all the points so far. A point's
weight is the density over the mixture of all the proposals, so no round is wasted (Cornuet, Marin,
Mira and Robert, 2012, "Adaptive multiple importance sampling").

A point has d coordinates. The first k are *free-form*: they may have any location, scale and skew.
The caller has arranged for the rest to be nearly independent standard normals. Shapes: B points in
a batch, and N in all the rounds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri, gammaln, logsumexp, ndtri, softmax

from . import Array
from .differences import hessian_on_stencil, slopes_on_stencil, stencil
from .newton import Derivatives, maximize

# From points (B, d) to the log of the density (B,), which is -inf where there is none.
LogDensity = Callable[[Array], Array]

_DEGREES_OF_FREEDOM = 6
_PILOT = 500  # points in a round, until the proposal is known to be good
_SETTLED = 250  # effective points, from which it is
_MOST_ROUNDS = 30
_MOST_EFFORT = 15  # points for each effective one that is wanted
_HEAVY = 3  # a point is heavy if it has the weight of so many of those that are wanted
_HEAVY_ROUNDS, _HEAVY_POINTS = 8, 0.25  # at most; and a round's points for each one that is wanted
_HEAVY_POWER = 3  # of the weights, so that the heaviest points shape such a round's proposal
_DIGITS = 2**30
_STEP = 0.3  # of a difference, in sds


@dataclass(frozen=True)
class Proposal:
    """The distribution of ``mean + root @ t``, where `root` (d, d) is lower triangular.

    The first `free_form` entries of t are one multivariate Student t, and the rest are another. The
    second has lighter tails the longer it is, since a heavy tail wastes draws in many dimensions.
    """

    mean: Array
    root: Array
    free_form: int

    @classmethod
    def at_mode(cls, log_density: LogDensity, start: Array, size: int) -> Self:
        """Return the Laplace approximation in the free-form coordinates, which begin at `start`
        (k,). The others, up to `size`, are held at 0 in the search.
        """

        def of_free_form(points: Array) -> Array:
            return log_density(np.pad(points, [(0, 0), (0, size - len(start))]))

        mode, covariance = _laplace(of_free_form, start)
        root = np.eye(size)
        root[: len(start), : len(start)] = np.linalg.cholesky(covariance)
        return cls(np.pad(mode, (0, size - len(start))), root, len(start))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw so many points (count, d), which are spread more evenly than by chance."""
        uniforms = even_uniforms(rng, count, 2 + len(self.mean))
        t = ndtri(uniforms[:, 2:])
        for uniform, (block, degrees) in zip(uniforms.T, self._blocks, strict=False):
            t[:, block] /= np.sqrt(chdtri(degrees, uniform) / degrees)[:, None]
        return self.mean + t @ self.root.T

    def log_density(self, points: Array) -> Array:
        """Return the log of the density (B,) at these points."""
        from scipy.linalg import solve_triangular

        t = solve_triangular(self.root, (points - self.mean).T, lower=True)
        logs = np.full(len(points), -np.log(np.diag(self.root)).sum())
        for block, degrees in self._blocks:
            size = len(t[block])
            logs += gammaln((degrees + size) / 2) - gammaln(degrees / 2)
            logs -= size * math.log(degrees * math.pi) / 2
            logs -= (degrees + size) / 2 * np.log1p((t[block] ** 2).sum(axis=0) / degrees)
        return logs

    def refitted(self, points: Array, log_weights: Array) -> Self:
        """Return the proposal with the mean and the covariance of these weighted points."""
        weights = _tempered(log_weights, least=20 + 5 * self.free_form)
        mean = weights @ points
        covariance = (points - mean).T * weights @ (points - mean)
        sd = np.sqrt(np.diag(covariance))
        if not (sd > 0).all():
            return self
        correlation = covariance / np.outer(sd, sd)
        # Among many coordinates that should be independent, chance correlations would do harm.
        by_chance = np.abs(correlation) < 3 / math.sqrt(effective_size(weights))
        by_chance[: self.free_form, : self.free_form] = False
        np.fill_diagonal(by_chance, False)
        sizes, axes = np.linalg.eigh(np.where(by_chance, 0, correlation))
        correlation = (axes * np.maximum(np.abs(sizes), 1e-6)) @ axes.T
        return type(self)(mean, sd[:, None] * np.linalg.cholesky(correlation), self.free_form)

    @property
    def _blocks(self) -> list[tuple[slice, int]]:
        """Both parts of t, each with its degrees of freedom."""
        others = len(self.mean) - self.free_form
        return [
            (slice(self.free_form), _DEGREES_OF_FREEDOM),
            (slice(self.free_form, None), _DEGREES_OF_FREEDOM + 2 * others),
        ]


class Rounds:
    """The points that have been drawn so far, in the order that `log_density` was given them."""

    def __init__(
        self, log_density: LogDensity, proposal: Proposal, rng: np.random.Generator
    ) -> None:
        self._log_density, self._proposal, self._rng = log_density, proposal, rng
        self._used: list[tuple[Proposal, int]] = []
        self._logs = self.log_weights = np.empty(0)
        self.points = np.empty((0, len(proposal.mean)))

    def draw_until(self, wanted: int) -> None:
        """Add rounds until there are as many effective points as `wanted`, or hope is lost."""
        count = _PILOT
        while True:
            self._add(self._proposal, count)
            drawn = len(self.points)
            if not np.isfinite(self.log_weights).any():
                return
            effective = effective_size(softmax(self.log_weights))
            if effective >= wanted or self._is_spent(wanted):
                return
            self._proposal, count = self._proposal.refitted(self.points, self.log_weights), _PILOT
            if effective >= _SETTLED:
                lacking = (wanted - effective) * drawn / effective
                count = math.ceil(np.clip(lacking, _PILOT / 2, min(2 * drawn, 2 * wanted)))

    def draw_among(self, region: Array, count: int) -> None:
        """Add so many points around those that `region` (N,) marks, to know that part better."""
        mean = softmax(self.log_weights[region]) @ self.points[region]
        self._add(replace(self._proposal, mean=mean), count)

    def draw_around_heavy_points(self, wanted: int) -> None:
        """Add rounds where the weights are largest, until no point is heavy or hope is lost.

        A heavy point lies where the proposals seldom go, such as on a curved ridge. It can move a
        tail quantile far, even though the effective number of points is as large as `wanted`.
        """
        for _ in range(_HEAVY_ROUNDS):
            if softmax(self.log_weights).max() <= _HEAVY / wanted or self._is_spent(wanted):
                return
            proposal = self._proposal.refitted(self.points, _HEAVY_POWER * self.log_weights)
            self._add(proposal, round(_HEAVY_POINTS * wanted))

    def _is_spent(self, wanted: int) -> bool:
        return len(self.points) >= _MOST_EFFORT * wanted or len(self._used) >= _MOST_ROUNDS

    def _add(self, proposal: Proposal, count: int) -> None:
        new = proposal.draw(self._rng, count)
        self.points = np.vstack([self.points, new])
        self._logs = np.append(self._logs, self._log_density(new))
        self._used.append((proposal, count))
        mixture = [own.log_density(self.points) + math.log(size) for own, size in self._used]
        self.log_weights = self._logs - logsumexp(mixture, axis=0)


def effective_size(weights: Array) -> float:
    """Return Kish's effective number of points: so many of equal weight would be as precise."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def resampled(weights: Array, order: Array, count: int, rng: np.random.Generator) -> Array:
    """Return the positions of `count` points of equal weight, in random order.

    They are taken at even steps through the weights, with the points in this `order`. So a point is
    repeated only if its weight calls for that, and every part of the order gets its due share.
    """
    marks = (np.arange(count) + rng.random()) / count * weights.sum()
    order = order[weights[order] > 0]
    places = np.searchsorted(np.cumsum(weights[order]), marks).clip(max=len(order) - 1)
    return rng.permutation(order[places])


def sobol_points(count: int, size: int) -> Array:
    """Return the first Sobol' points (count, size), which fill the unit cube evenly."""
    from scipy.stats.qmc import Sobol

    return Sobol(size, scramble=False).random_base2(math.ceil(math.log2(count)))[:count]


def even_uniforms(rng: np.random.Generator, count: int, size: int) -> Array:
    """Return Sobol' points (count, size) after a random digital shift, which makes each uniform."""
    points = sobol_points(count, size)
    digits = (points * _DIGITS).astype(np.int64) ^ rng.integers(_DIGITS, size=size)
    return (digits + 0.5) / _DIGITS


def _tempered(log_weights: Array, least: float) -> Array:
    """Return weights that add up to 1, flattened until their effective number is at `least` this.

    A poor proposal is then moved part of the way, and does not collapse onto its best point.
    """
    for power in 0.7 ** np.arange(40):
        weights = softmax(power * log_weights)
        if effective_size(weights) >= least:
            break
    return weights


def _laplace(log_density: LogDensity, start: Array) -> tuple[Array, Array]:
    """Return the mode (k,), and the inverse (k, k) of minus the Hessian there.

    At an edge of the density's support there is no Hessian, and a diagonal matrix stands in.
    """
    if not len(start):
        return start, np.empty((0, 0))
    steps = _steps(log_density, start)

    def derivatives_at(point: Array) -> tuple[Array, Array]:
        logs = log_density(point + steps * stencil(len(point)))
        with np.errstate(invalid="ignore"):
            return slopes_on_stencil(logs, steps), hessian_on_stencil(logs, steps)

    def objective(point: Array) -> tuple[float, Derivatives]:
        return float(log_density(point[None])[0]), lambda: derivatives_at(point)

    ones = np.ones(len(start))
    search = maximize(objective, start, scale=steps / _STEP, max_step=ones, tolerance=0.05)
    steps = _steps(log_density, search.point)
    _, hessian = derivatives_at(search.point)
    sd = steps / _STEP
    if not np.isfinite(hessian).all():
        return search.point, np.diag(sd**2)
    sizes, axes = np.linalg.eigh(-hessian * np.outer(sd, sd))
    return search.point, (axes / np.maximum(np.abs(sizes), 0.01)) @ axes.T * np.outer(sd, sd)


def _steps(log_density: LogDensity, point: Array) -> Array:
    """Return a step (k,) for each coordinate, in proportion to its sd given the others."""
    steps, moves = np.full(len(point), 0.1), stencil(len(point))[: 1 + 2 * len(point)]
    for _ in range(6):
        centre, *others = log_density(point + steps * moves)
        with np.errstate(invalid="ignore"):
            bend = np.abs(np.reshape(others, (2, -1)).sum(axis=0) - 2 * centre)
        change = np.where(np.isfinite(bend), _STEP / np.sqrt(np.maximum(bend, 1e-6)), 0.5)
        steps, last = np.minimum(steps * change, _STEP), steps
        if (np.abs(np.log(steps / last)) < 1).all():
            break
    return steps
