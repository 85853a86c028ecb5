"""A stand-in for a fit with AR(1) factors, so small that hundreds of samples are fitted at once.

Two AR(1) series, around levels that are linear in some columns, are each seen with normal noise of
a known variance. Parameters run along the first axis, and samples along the last.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics import Array
from ..numerics.chain import Chain

SD_F, SD_G, SHOCKS, Z_F, Z_G, LEVELS = range(6)  # z is atanh(phi), and the levels come last
MOST_Z = 3.8
_STEP = 1e-6
_ITERATIONS, _TOLERANCE = 30, 2e-3  # on the deviance


class Restraint(NamedTuple):
    """Adds ((function - aim) / slack)^2 to each sample's deviance."""

    function: Callable[[Array], Array]
    aim: Array
    slack: float


@dataclass(frozen=True)
class GaussianSurrogate:
    steps: Array
    observed: Array  # (2, T), less the fitted levels
    noise: Array  # (2, T)
    columns: Array  # (2, T, levels)
    estimate: Array  # of the first five parameters; the levels' is 0
    free: Array  # likewise

    @property
    def start(self) -> Array:
        return np.append(self.estimate, np.zeros(self.columns.shape[2]))[:, None]

    @cached_property
    def units(self) -> Array:
        """About the longest move of each parameter that the search should make."""
        sizes = np.hypot(self.estimate[:2], (1 / self.noise).sum(axis=1) ** -0.5)
        typical = np.sqrt((self.columns**2).mean(axis=1))
        levels = 2 * (sizes @ (typical > 0)) / typical.sum(axis=0)
        return np.concatenate([sizes / 2, [0.7, 0.7, 0.7], levels])

    def simulate(self, parameters: Array, normals: Array) -> Array:
        """From standard normals (4, T, samples)."""
        paths = _chain(parameters).paths(self.steps, normals[:2])
        noise = np.sqrt(self.noise)[..., None] * normals[2:]
        return self.columns @ parameters[LEVELS:] + paths + noise

    def fit(
        self, observed: Array, start: Array, restraint: Restraint | None = None
    ) -> tuple[Array, Array]:
        """Each sample's estimates and deviance, by Fisher scoring within bounds."""
        count, (lower, upper) = observed.shape[2], self._bounds
        best = np.broadcast_to(start, (len(start), count)).clip(lower, upper)
        deviance, step, active = np.full(count, np.inf), np.zeros_like(best), np.arange(count)
        for _ in range(_ITERATIONS):
            trial = (best + step)[:, active].clip(lower, upper)
            own = restraint and Restraint(
                restraint.function, restraint.aim[active], restraint.slack
            )
            height, score, information = self.scored(observed[..., active], trial, own)
            better = height < deviance[active]
            moved, worse = active[better], active[~better]
            best[:, moved], deviance[moved] = trial[:, better], height[better]
            step[:, worse] /= 3
            step[:, moved], promise = self._ascent(
                best[:, moved], score[better], information[better]
            )
            short = np.abs(step[:, worse].T / self.units).max(axis=1) < 1e-3
            active = np.append(moved[promise > _TOLERANCE], worse[~short])
            if not len(active):
                break
        return best, deviance

    def scored(
        self, observed: Array, parameters: Array, restraint: Restraint | None = None
    ) -> tuple[Array, Array, Array]:
        """By sample: the deviance, and the score and Fisher information in `units`."""
        points = self.around(parameters)
        residuals = observed[:, :, None] - np.tensordot(self.columns, points[LEVELS:], 1)
        errors, variances = _chain(points).innovations(self.steps, residuals, self.noise)
        errors, variances = (a.reshape(-1, *points.shape[1:]) for a in (errors, variances))
        # Least squares in each error, and in each variance against its squared error.
        sd, squares = np.sqrt(variances[:, 0]), errors[:, 0] ** 2 / variances[:, 0]
        misfits = [errors[:, 0] / sd, (1 - squares) / np.sqrt(2)]
        slopes = [_rises(errors) / sd[:, None], _rises(variances) / (np.sqrt(2) * sd**2)[:, None]]
        deviance = (2 * np.log(sd) + squares).sum(axis=0)
        if restraint:
            gaps = (restraint.function(points) - restraint.aim)[None] / restraint.slack
            misfits, slopes = [*misfits, gaps[:, 0]], [*slopes, _rises(gaps)]
            deviance += gaps[0, 0] ** 2
        jacobian = np.ascontiguousarray(np.concatenate(slopes).T) / _STEP
        score = -(jacobian @ np.concatenate(misfits).T[..., None])[..., 0]
        return deviance, score, jacobian @ np.swapaxes(jacobian, 1, 2)

    def around(self, parameters: Array) -> Array:
        """The parameters, then each free one moved a little: (parameters, 1 + free, samples)."""
        moves = np.pad(np.diag(_STEP * self.units)[:, self._moving], [(0, 0), (1, 0)])
        return parameters[:, None] + moves[..., None]

    def slopes_of(self, function: Callable[[Array], Array], parameters: Array) -> Array:
        """By sample, in the free parameters' `units`."""
        return _rises(function(self.around(parameters))[None])[0].T / _STEP

    @cached_property
    def _moving(self) -> Array:
        return np.append(self.free, np.ones(self.columns.shape[2], dtype=bool))

    @cached_property
    def _bounds(self) -> Array:
        lower, upper = np.full((2, len(self.units)), np.inf) * [[-1], [1]]
        lower[:LEVELS] = *(1e-3 * self.units[:2]), -1, -MOST_Z, -MOST_Z
        upper[SHOCKS:LEVELS] = 1, MOST_Z, MOST_Z
        return np.where(self._moving, [lower, upper], self.start.T)[..., None]

    def _ascent(self, parameters: Array, score: Array, information: Array) -> tuple[Array, Array]:
        """The step, holding what a bound would stop, and the fall in deviance that it promises."""
        lower, upper = self._bounds
        wall = (1 * (parameters >= upper) - (parameters <= lower))[self._moving].T
        free = wall * score <= 0
        for _ in range(2):
            kept = information * free[:, None] * free[..., None]
            step = solved(kept, score * free)
            free &= wall * step <= 0
        whole = np.zeros_like(parameters)
        whole[self._moving] = step.T / np.maximum(1, np.abs(step).max(axis=1))
        return whole * self.units[:, None], (step * score).sum(axis=1)


def solved(information: Array, vector: Array) -> Array:
    """With a ridge, for the directions of which the data say nothing."""
    ridge = 0.02 * np.eye(vector.shape[1])
    return np.linalg.solve(information + ridge, vector[..., None])[..., 0]


def _rises(values: Array) -> Array:
    return values[:, 1:] - values[:, :1]


def _chain(parameters: Array) -> Chain:
    phi_f, phi_g = np.tanh(parameters[[Z_F, Z_G]])
    return Chain.of_shocks(phi_f, phi_g, *parameters[[SD_F, SD_G, SHOCKS]])
