"""Upper confidence limits under persistent factors, by a bootstrap-t of the stand-in.

A short sample takes part of a long cycle for its mean, and so understates the loadings and the
persistence. The samples are therefore drawn with that bias taken out (Kilian, 1998).
"""

from collections.abc import Sequence

import numpy as np

from ..numerics import Array
from .persistent import Target
from .standin import LEVELS, MOST_Z, SD_F, SD_G, Z_F, Z_G, StandIn, solved

_SEED = 19980501  # the draws serve as a quadrature rule, which must not change from run to run
_FOR_BIAS, _FOR_LIMIT = 200, 1000


def upper_limits(model: StandIn, targets: Sequence[Target], level: float) -> list[float]:
    rng, observed = np.random.default_rng(_SEED), model.observed[..., None]
    best = model.fit(observed, model.start)[0]
    truth = _unbiased(model, best, model.fit(_samples(model, best, _FOR_BIAS, rng), best)[0])
    samples = _samples(model, truth, _FOR_LIMIT, rng)
    fits, noise = model.fit(samples, truth)[0], rng.standard_normal(_FOR_LIMIT)
    own, theirs = model.scored(observed, best)[2], model.scored(samples, fits)[2]
    limits = []
    for target in targets:
        misses = target.function(truth) - target.function(fits) + target.blur * noise
        ratio = np.quantile(misses / _errors(model, target, fits, theirs), level)
        limits.append((target.function(best) + ratio * _errors(model, target, best, own)).item())
    return limits


def _samples(model: StandIn, truth: Array, count: int, rng: np.random.Generator) -> Array:
    normals = rng.standard_normal((4, len(model.steps), count // 2))
    return model.simulate(truth, np.concatenate([normals, -normals], axis=2))


def _unbiased(model: StandIn, best: Array, fits: Array) -> Array:
    truth, typical = best.copy(), np.median(fits, axis=1, keepdims=True)
    for at in (SD_F, SD_G):
        truth[at] *= np.clip(best[at] / np.maximum(typical[at], 1e-300), 1, 2)
    for at in (Z_F, Z_G):
        truth[at] = np.clip(2 * best[at] - typical[at], -MOST_Z, MOST_Z)
    truth[:LEVELS][~model.free] = best[:LEVELS][~model.free]
    return truth


def _errors(model: StandIn, target: Target, parameters: Array, information: Array) -> Array:
    slopes = model.slopes_of(target.function, parameters)
    return np.sqrt((slopes * solved(information, slopes)).sum(axis=1) + target.blur**2 + 1e-300)
