"""Newton's method for likelihoods that may peak on a boundary.

Each step solves with the Hessian's eigenvalues made negative, so it always leads uphill, and is
halved until the objective rises (Nocedal and Wright, 2006, section 3.4). A coordinate that a bound
would stop is held for that step. At a stationary point the search tries the direction of most
negative information, because a loading of 0 is always stationary and need not be a maximum.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from . import Array
from .lockstep import run

Derivatives: TypeAlias = Callable[[], tuple[Array, Array]]
# The gradient and Hessian come as a callable, so that rejected trial points do not pay for them.
Objective: TypeAlias = Callable[[Array], tuple[float, Derivatives]]

_HALVINGS, _STALLS = 25, 3
_SHORT = 0.01  # a step, in each coordinate's natural size


@dataclass(frozen=True)
class Maximum:
    """Where a search ended, after how many steps, and whether that is a maximum."""

    point: Array
    iterations: int
    converged: bool


def maximize(objective: Objective, start: Array, **options: Any) -> Maximum:
    """Do as `maximize_in_lockstep`, for an ordinary function."""

    async def at_once(point: Array) -> tuple[float, Derivatives]:
        return objective(point)

    return run(maximize_in_lockstep(at_once, start, **options))


async def maximize_in_lockstep(
    objective: Callable[[Array], Awaitable[tuple[float, Derivatives]]],
    start: Array,
    *,
    scale: Array,
    max_step: Array,
    lower: Array | None = None,
    upper: Array | None = None,
    tolerance: float = 1e-8,
    early: float = 0.0,
    maxiter: int = 100,
) -> Maximum:
    """Maximise from `start` (n,), until a step promises to gain less than `tolerance`.

    The objective returns its value, which is -inf outside its domain, and a function that gives its
    gradient (n,) and Hessian (n, n). `scale` is the natural size of each coordinate, `max_step` is
    its longest move, and `lower` and `upper` are its bounds.

    The search also ends with a step that promises less than `early`, if that step is short and the
    objective is concave. Such a step is all but exact, as one on a ridge or a saddle is not.
    """
    point = start
    floor = np.full(len(start), -np.inf) if lower is None else lower
    ceiling = np.full(len(start), np.inf) if upper is None else upper
    if not len(start):
        return Maximum(point, 0, True)
    value, derivatives = await objective(point)
    if not np.isfinite(value):
        return Maximum(point, 0, False)
    stalls = 0
    for iteration in range(1, maxiter + 1):
        gradient, hessian = derivatives()
        gradient, curvature = gradient * scale, -hessian * np.outer(scale, scale)
        if not (np.isfinite(gradient).all() and np.isfinite(curvature).all()):
            return Maximum(point, iteration, False)
        wall = (point >= ceiling).astype(int) - (point <= floor)
        step = _ascent_step(gradient, curvature, wall)
        promise = gradient @ step
        step = _shortened(
            step * scale, max_step, np.where(step > 0, ceiling - point, point - floor)
        )
        is_short = np.abs(step / scale).max() < _SHORT
        if promise < early and is_short and not _escapes(gradient, curvature, wall, scale):
            return Maximum(np.clip(point + step, floor, ceiling), iteration, True)
        if promise < tolerance:
            trials = _escapes(gradient, curvature, wall, scale)
            least = value + 10 * tolerance
        else:
            trials = [step * 0.5**halving for halving in range(_HALVINGS)]
            least = value - 1e-9 - 1e-14 * abs(value)  # rounding must not reject a good step
        for tried, trial in enumerate(trials):
            moved = np.clip(point + trial, floor, ceiling)
            trial_value, trial_derivatives = await objective(moved)
            if trial_value > least:
                crept = tried > _HALVINGS // 2 or (tried and trial_value < value + tolerance)
                stalls = stalls + 1 if crept else 0
                point, value, derivatives = moved, trial_value, trial_derivatives
                break
        else:
            if promise < tolerance and is_short:
                point = np.clip(point + step, floor, ceiling)
            return Maximum(point, iteration, bool(promise < 100 * tolerance))
        if stalls == _STALLS:  # the objective is too rough for its derivatives, as with few nodes
            return Maximum(point, iteration, bool(promise < 100 * tolerance))
    return Maximum(point, maxiter, False)


def _ascent_step(gradient: Array, curvature: Array, wall: Array) -> Array:
    """Return Newton's step with the curvature made positive, holding coordinates that a bound would
    stop.

    `wall` is -1 at a lower bound, 1 at an upper one, and otherwise 0.
    """
    free = (wall == 0) | (wall * gradient < 0)
    while True:
        step = np.zeros(len(gradient))
        if free.any():
            sizes, axes = np.linalg.eigh(curvature if free.all() else curvature[free][:, free])
            sizes = np.abs(sizes)
            sizes = np.maximum(sizes, 1e-14 * sizes.max() + 1e-12)
            step[free] = axes @ (gradient[free] @ axes / sizes)
        blocked = wall * step > 0
        if not blocked.any():
            return step
        free &= ~blocked


def _shortened(step: Array, max_step: Array, room: Array) -> Array:
    """Shorten a step, keeping its direction, to `max_step` and to the `room` left before the
    bounds.
    """
    step = step / max(1.0, np.max(np.abs(step) / max_step))
    crossing = np.abs(step) > room
    if crossing.any():  # overshoot a little, so that the projection lands on the bound exactly
        step = step * np.min(room[crossing] / np.abs(step[crossing])) * (1 + 1e-12)
    return step


def _escapes(gradient: Array, curvature: Array, wall: Array, scale: Array) -> list[Array]:
    """Return steps to try away from a saddle point; there are none at a maximum."""
    free = wall * gradient <= 1e-6
    if not free.any():
        return []
    sizes, axes = np.linalg.eigh(curvature[free][:, free])
    if sizes[0] > -1e-5:
        return []
    direction = np.zeros(len(gradient))
    direction[free] = axes[:, 0] * scale[free]
    return [sign * length * direction for length in (0.1, 0.02, 0.004) for sign in (1, -1)]


def inverse_information(information: Array) -> Array:
    """Return the inverse of a positive definite matrix, whatever its units; NaN if it
    is not one.
    """
    diagonal = np.diag(information)
    if np.isfinite(information).all() and (diagonal > 0).all():
        units = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
        sizes, axes = np.linalg.eigh(information / units)
        if (sizes > 1e-14).all():
            return (axes / sizes) @ axes.T / units
    return np.full_like(information, np.nan)
