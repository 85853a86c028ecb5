"""A Gaussian surrogate for a fit with AR(1) factors, small enough to fit hundreds of samples.

Each period's defaults and LGDs are reduced to two noisy readings of the scaled factors:

    y_t = X_t levels + (sd_f F_t, sd_g G_t) + e_t,

where F and G are the AR(1) factors of docs/models.md, and e is normal with known variances. The
Kalman filter gives the exact likelihood. The parameters are sd_f, sd_g, the shocks' correlation r,
z_f = atanh(phi_f), z_g = atanh(phi_g), and then the levels.

Parameters run along an array's first axis, and samples along its last. The deviance is -2 times the
log-likelihood, less a constant.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics import Array
from ..numerics.chain import Chain
from ..numerics.grouped import blocks

# The parameters' positions. The levels run from FIRST_LEVEL to the end.
SD_F, SD_G, SHOCKS, Z_F, Z_G, FIRST_LEVEL = range(6)
MOST_Z = 3.8  # a persistence of 0.999
_STEP = 1e-6
_ITERATIONS = 30
_ELEMENTS = 60_000  # periods x points x samples in one pass, which stay in the processor's cache
_SHORTEST = 1e-3  # step that the search tries, in `units`
_TOLERANCE = 2e-3  # on the deviance


class Penalty(NamedTuple):
    """Holds a function of the parameters near a value.

    It adds ((function - centre) / sd)^2 to each sample's deviance; `centre` has shape (samples,).
    """

    function: Callable[[Array], Array]
    centre: Array
    sd: float


@dataclass(frozen=True)
class GaussianSurrogate:
    """The surrogate for one fit, over its T periods."""

    steps: Array  # (T,) periods since the one before; infinity starts afresh
    observed: Array  # (2, T) the two series y, less their fitted levels
    noise: Array  # (2, T) the variances of e
    columns: Array  # (2, T, levels) the design X
    estimate: Array  # (5,) the real fit's first five parameters; its levels are 0
    free: Array  # (5,) which of those five are estimated

    @property
    def start(self) -> Array:
        """The real fit's estimates, with shape (parameters, 1)."""
        return np.append(self.estimate, np.zeros(self.columns.shape[2]))[:, None]

    @cached_property
    def units(self) -> Array:
        """About the longest move that the search should make in each parameter: (parameters,)."""
        sizes = np.hypot(self.estimate[[SD_F, SD_G]], (1 / self.noise).sum(axis=1) ** -0.5)
        typical = np.sqrt((self.columns**2).mean(axis=1))
        levels = 2 * (sizes @ (typical > 0)) / typical.sum(axis=0)
        return np.concatenate([sizes / 2, [0.7, 0.7, 0.7], levels])

    def simulate(self, parameters: Array, normals: Array) -> Array:
        """Draw y (2, T, samples) at `parameters` (parameters, 1), from normals (4, T, samples)."""
        paths = _chain(parameters).paths(self.steps, normals[:2])
        noise = np.sqrt(self.noise)[..., None] * normals[2:]
        return self.columns @ parameters[FIRST_LEVEL:] + paths + noise

    def fit(
        self, observed: Array, start: Array, penalty: Penalty | None = None
    ) -> tuple[Array, Array]:
        """Fit each sample of `observed` (2, T, samples), by Fisher scoring within bounds.

        `start` has one column, or one for each sample. The results are the estimates (parameters,
        samples) and the deviances (samples,).
        """
        count = observed.shape[2]
        lower, upper = self._bounds
        if start.shape[1] == 1:
            start = self.onto_near_bounds(start)
        best = np.broadcast_to(start, (len(start), count)).clip(lower, upper)
        deviance = np.full(count, np.inf)
        step = np.zeros_like(best)
        active = np.arange(count)  # the samples whose search goes on
        for _ in range(_ITERATIONS):
            trial = (best + step)[:, active].clip(lower, upper)
            own = penalty and Penalty(penalty.function, penalty.centre[active], penalty.sd)
            height, score, information = self.scored(observed[..., active], trial, own)
            better = height < deviance[active]
            moved, worse = active[better], active[~better]
            best[:, moved], deviance[moved] = trial[:, better], height[better]
            step[:, worse] /= 3
            step[:, moved], promise = self._ascent(
                best[:, moved], score[better], information[better]
            )
            short = np.abs(step[:, worse].T / self.units).max(axis=1) < _SHORTEST
            active = np.append(moved[promise > _TOLERANCE], worse[~short])
            if not len(active):
                break
        return best, deviance

    def scored(
        self, observed: Array, parameters: Array, penalty: Penalty | None = None
    ) -> tuple[Array, Array, Array]:
        """Evaluate `observed` (2, T, samples) at `parameters` (parameters, samples).

        The results are the deviance (samples,), the score (samples, free) and the Fisher
        information (samples, free, free). Derivatives are forward differences, in `units`.
        """
        size = _ELEMENTS // (len(self.steps) * (1 + int(self._moving.sum())))
        parts = [
            self._scored(
                observed[..., own],
                parameters[:, own],
                penalty and penalty._replace(centre=penalty.centre[own]),
            )
            for own in blocks(observed.shape[2], size)
        ]
        deviance, score, information = map(np.concatenate, zip(*parts, strict=True))
        return deviance, score, information

    def _scored(
        self, observed: Array, parameters: Array, penalty: Penalty | None
    ) -> tuple[Array, Array, Array]:
        points = self.around(parameters)
        residuals = observed[:, :, None] - np.tensordot(self.columns, points[FIRST_LEVEL:], 1)
        errors, variances = _chain(points).innovations(self.steps, residuals, self.noise)
        errors, variances = (a.reshape(-1, *points.shape[1:]) for a in (errors, variances))
        # Fisher scoring is least squares in each innovation, and in each variance against the
        # squared innovation. Position 0 of axis 1 is the point itself, and the rest its neighbours.
        sd = np.sqrt(variances[:, 0])
        squares = errors[:, 0] ** 2 / variances[:, 0]
        misfits = [errors[:, 0] / sd, (1 - squares) / np.sqrt(2)]
        slopes = [
            _differences(errors) / sd[:, None],
            _differences(variances) / (np.sqrt(2) * sd**2)[:, None],
        ]
        deviance = (2 * np.log(sd) + squares).sum(axis=0)
        if penalty:
            gaps = (penalty.function(points) - penalty.centre)[None] / penalty.sd
            misfits.append(gaps[:, 0])
            slopes.append(_differences(gaps))
            deviance += gaps[0, 0] ** 2
        jacobian = np.concatenate(slopes)
        score = -np.einsum("ifs,is->sf", jacobian, np.concatenate(misfits)) / _STEP
        return deviance, score, np.einsum("ifs,igs->sfg", jacobian, jacobian) / _STEP**2

    def around(self, parameters: Array) -> Array:
        """Return the point, then each free parameter nudged: (parameters, 1 + free, samples)."""
        moves = np.pad(np.diag(_STEP * self.units)[:, self._moving], [(0, 0), (1, 0)])
        return parameters[:, None] + moves[..., None]

    def slopes_of(self, function: Callable[[Array], Array], parameters: Array) -> Array:
        """Return a function's gradient (samples, free), in the free parameters' `units`."""
        return _differences(function(self.around(parameters))[None])[0].T / _STEP

    @cached_property
    def _moving(self) -> Array:
        return np.append(self.free, np.ones(self.columns.shape[2], dtype=bool))

    @cached_property
    def _bounds(self) -> Array:
        """The lower and upper bounds, (2, parameters, 1). A held parameter's two are equal."""
        lower, upper = np.full((2, len(self.units)), np.inf) * [[-1], [1]]
        lower[:FIRST_LEVEL] = *(1e-3 * self.units[[SD_F, SD_G]]), -1, -MOST_Z, -MOST_Z
        upper[SHOCKS:FIRST_LEVEL] = 1, MOST_Z, MOST_Z
        return np.where(self._moving, [lower, upper], self.start.T)[..., None]

    def onto_near_bounds(self, start: Array) -> Array:
        """Move each parameter of `start` that is within the shortest step of a bound onto it.

        Just inside a bound, as rounding leaves a fit that is on one, the parameter is not held, yet
        every step is cut off there. So the search of every sample would stall where it began.
        """
        for bound in self._bounds:
            start = np.where(np.abs(start - bound) < _SHORTEST * self.units[:, None], bound, start)
        return start

    def _ascent(self, parameters: Array, score: Array, information: Array) -> tuple[Array, Array]:
        """Return the scoring step (parameters, samples) and its predicted gain (samples,).

        A parameter that the step would push through its bound stays where it is.
        """
        lower, upper = self._bounds
        # `wall` is 1 at an upper bound, -1 at a lower one, and otherwise 0.
        wall = ((parameters >= upper).astype(int) - (parameters <= lower))[self._moving].T
        free = wall * score <= 0
        for _ in range(2):
            kept = information * free[:, None] * free[..., None]
            step = ridge_solve(kept, score * free)
            free &= wall * step <= 0
        whole = np.zeros_like(parameters)
        whole[self._moving] = step.T / np.maximum(1, np.abs(step).max(axis=1))
        return whole * self.units[:, None], (step * score).sum(axis=1)


def ridge_solve(information: Array, vector: Array) -> Array:
    """Solve `information` (samples, n, n) against `vector` (samples, n).

    A small ridge bounds the solution in the directions of which the data say nothing.
    """
    ridge = 0.02 * np.eye(vector.shape[1])
    return np.linalg.solve(information + ridge, vector[..., None])[..., 0]


def _differences(values: Array) -> Array:
    return values[:, 1:] - values[:, :1]


def _chain(parameters: Array) -> Chain:
    phi_f, phi_g = np.tanh(parameters[[Z_F, Z_G]])
    return Chain.of_shocks(phi_f, phi_g, *parameters[[SD_F, SD_G, SHOCKS]])
