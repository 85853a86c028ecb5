"""The mean LGD of several defaults given the factors, drawn without drawing each of their LGDs.

It is taken to be beta, with the mean and the variance that the book gives it.
"""

import numpy as np

from ...numerics import Array
from ..core.fitted_model import FittedModel
from ..core.workouts import WorkoutTimes

_LGD_DRAWS = 10_000


def draw_mean_lgd(rng: np.random.Generator, mean: Array, count: Array, dispersion: float) -> Array:
    """Draw the mean (S,) of `count` (S,) LGDs, of which each has this `mean` and `dispersion`."""
    if not dispersion:
        return mean
    mean = mean.clip(1e-9, 1 - 1e-9)
    precision = np.maximum(np.maximum(count, 1) / dispersion - 1, 1e-3)
    return rng.beta(mean * precision, (1 - mean) * precision)


def lgd_dispersion(
    fitted_model: FittedModel, location: Array, risk: Array, rng: np.random.Generator
) -> float:
    """Return the variance of a default's LGD given its factor, over the most that its mean
    allows. The loans have these `location`s, and `risk` is their expected number of defaults.
    """
    if not fitted_model.has_lgd:
        return 0.0
    rows = evenly(location, risk, _LGD_DRAWS)
    time = (
        fitted_model.draw_times(rng, WorkoutTimes.unknown(len(rows)))
        if fitted_model.workouts
        else None
    )
    lgds = fitted_model.draw_lgd(rng, location[rows], np.zeros(len(rows)), time)
    return float(lgds.var() / max(lgds.mean() * (1 - lgds.mean()), 1e-12))


def evenly(values: Array, risk: Array, count: int) -> Array:
    """Return so many rows at even steps through the expected defaults, in the order of `values`."""
    order, places = np.argsort(values), (np.arange(count) + 0.5) / count * risk.sum()
    return order[np.searchsorted(np.cumsum(risk[order]), places)]
