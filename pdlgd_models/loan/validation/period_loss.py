"""The distribution of one period's observed loss: its default rate times its mean recorded LGD."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

from ...numerics import Array
from ...numerics.quadrature import wide_lattice
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.workouts import WorkoutTimes
from ..portfolio.limit import LossSurface

_TYPICAL = 32  # loans that stand for a book's spread of PDs
_LGD_DRAWS = 10_000

# From each scenario's number of defaults to its number of recorded LGDs.
Recording = Callable[[Array], Array]


class PeriodLoss:
    """The observed loss of a book in which each row of `loans` stands for so many `obligors` of
    equal exposure.

    Given the factors, the defaults are binomial and their mean LGD is beta, each with the mean and
    variance that the book gives it. So the cost does not grow with the number of defaults, and the
    fewer LGDs are recorded, the noisier their mean is.
    """

    def __init__(
        self,
        fitted_model: FittedModel,
        loans: LinearPredictors,
        obligors: Array,
        rng: np.random.Generator,
    ) -> None:
        self._fitted_model, self._size, self._rng = fitted_model, obligors.sum(), rng
        self._surface = LossSurface(fitted_model, loans, obligors / self._size, coarse=True)
        risk = obligors * fitted_model.default_probability(loans.threshold)
        self.default_rate, self.mean = float(risk.sum() / self._size), self._surface.mean
        if self.default_rate:
            self._typical = loans.threshold[_evenly(loans.threshold, risk, _TYPICAL)]
            self._dispersion = _dispersion(fitted_model, loans.location, risk, rng)

    def quantiles(self, levels: Sequence[float], recording: Recording, count: int = 2**13) -> Array:
        """Return a quantile for each level, from `count` scenarios that are spread out to fill the
        tail.

        A scenario with defaults but no LGD has no observed loss, and does not count.
        """
        return upper_quantiles(*self.scenarios(recording, count), levels)

    def scenarios(self, recording: Recording, count: int) -> tuple[Array, Array]:
        """Return the losses (count,) of those scenarios and their probabilities, which add up to 1
        on average.
        """
        if not self.default_rate:
            return np.zeros(count), np.full(count, 1 / count)
        f, h, weights = wide_lattice(count)
        defaults, count_weights = _many_defaults(self._rng, *self._binomial(f))
        recorded = recording(defaults)
        losses = self._losses(defaults, recorded, *self._surface.factors.correlated(f, h))
        weights = weights * count_weights
        unobserved = (defaults > 0) & (recorded == 0)
        return losses, np.where(unobserved, 0, weights) / (count - weights[unobserved].sum())

    def draw(self, f: Array, g: Array, recording: Recording) -> Array:
        """Draw a loss (M,) for each pair of the factors (M,)."""
        if not self.default_rate:
            return np.zeros(len(f))
        defaults = self._rng.binomial(*self._binomial(f))
        return self._losses(defaults, recording(defaults), f, g)

    def _binomial(self, f: Array) -> tuple[Array, Array]:
        """Return the trials and the chance that give the mean and variance of the defaults, given
        F.
        """
        expected = self._size * self._surface.default_rate(f)
        trials = np.round(expected / _defaulters_pd(self._fitted_model, self._typical, f))
        trials = np.maximum(trials, np.ceil(expected - 1e-6)).clip(1)
        return trials.astype(np.int64), (expected / trials).clip(1e-300, 1 - 1e-12)

    def _losses(self, defaults: Array, recorded: Array, f: Array, g: Array) -> Array:
        lgd = self._surface.lgd(f, g)
        if self._dispersion:
            lgd = lgd.clip(1e-9, 1 - 1e-9)
            precision = np.maximum(np.maximum(recorded, 1) / self._dispersion - 1, 1e-3)
            lgd = self._rng.beta(lgd * precision, (1 - lgd) * precision)
        return defaults * lgd / self._size


def upper_quantiles(losses: Array, chances: Array, levels: Sequence[float]) -> Array:
    """Return a quantile for each level, by adding up the scenarios' chances from the worst loss."""
    worst = np.argsort(-losses)
    places = np.searchsorted(np.cumsum(chances[worst]), 1 - np.array(levels))
    return losses[worst[places.clip(max=len(losses) - 1)]]


def _many_defaults(rng: np.random.Generator, trials: Array, chance: Array) -> tuple[Array, Array]:
    """Draw binomial counts, and return them with their importance weights.

    Every second one is drawn at a raised chance, to fill a small book's tail. With probabilities p
    and r under the two chances, a count's weight is p / (p / 2 + r / 2).
    """
    raised = np.minimum(chance + 2 * np.sqrt(chance * (1 - chance) / trials), (1 + chance) / 2)
    counts = rng.binomial(trials, np.where(np.arange(len(trials)) % 2, raised, chance))
    log_ratio = counts * np.log(raised / chance) + (trials - counts) * (
        np.log1p(-raised) - np.log1p(-chance)
    )
    return counts, 2 * expit(-log_ratio)


def _evenly(values: Array, risk: Array, count: int) -> Array:
    """Return so many rows at even steps through the expected defaults, in the order of `values`."""
    order, places = np.argsort(values), (np.arange(count) + 0.5) / count * risk.sum()
    return order[np.searchsorted(np.cumsum(risk[order]), places)]


def _defaulters_pd(fitted_model: FittedModel, typical: Array, f: Array) -> Array:
    """Return sum(p^2) / sum(p) given F, which is the chance of the binomial that has the book's
    variance.

    The `typical` loans were chosen in proportion to their PD, so each is divided by that.
    """
    grid = np.linspace(f.min(), f.max(), 50)
    chances = fitted_model.default_probability(typical, grid[:, None]).clip(1e-100)
    shares = chances / fitted_model.default_probability(typical)
    return np.exp(np.interp(f, grid, np.log((shares * chances).sum(axis=1) / shares.sum(axis=1))))


def _dispersion(
    fitted_model: FittedModel, location: Array, risk: Array, rng: np.random.Generator
) -> float:
    """Return the variance of a default's LGD given its factor, over the most that its
    mean allows.
    """
    if not fitted_model.has_lgd:
        return 0.0
    rows = _evenly(location, risk, _LGD_DRAWS)
    time = (
        fitted_model.draw_times(rng, WorkoutTimes.unknown(len(rows)))
        if fitted_model.workouts
        else None
    )
    lgds = fitted_model.draw_lgd(rng, location[rows], np.zeros(len(rows)), time)
    return float(lgds.var() / max(lgds.mean() * (1 - lgds.mean()), 1e-12))
