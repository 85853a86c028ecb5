"""The distribution of one period's observed loss: its default rate times its mean recorded LGD."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from ...numerics import Array
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.segments import groups_of
from ..portfolio.mean_lgd import draw_mean_lgd, evenly, lgd_dispersion
from ..portfolio.segment_limit import SegmentedSurface
from ..portfolio.surface import LossSurface

_TYPICAL = 32  # loans that stand for a book's spread of PDs

# From each scenario's number of defaults to its number of recorded LGDs.
Recording = Callable[[Array], Array]


class PeriodLoss:
    """The observed loss of a book in which each row of `loans` stands for so many `obligors` of
    equal exposure.

    Given the factors, the defaults are binomial and their mean LGD is beta, each with the mean and
    variance that the book gives it. So the cost does not grow with the number of defaults, and the
    fewer LGDs are recorded, the noisier their mean is.

    The period lies `ahead` of the last fitted one, or is any. `lgd_noise` is the variance of a
    further shift that all its LGDs share.
    """

    def __init__(
        self,
        fitted_model: FittedModel,
        loans: LinearPredictors,
        obligors: Array,
        rng: np.random.Generator,
        *,
        ahead: int | None = None,
        lgd_noise: float = 0.0,
    ) -> None:
        self._size, self._rng, shares = obligors.sum(), rng, obligors / obligors.sum()
        self._surface: LossSurface | SegmentedSurface
        if fitted_model.segmented:
            self._surface = SegmentedSurface.of(fitted_model, loans, shares, ahead, lgd_noise)
            self.default_rate = self._surface.mean_default_rate
        else:
            fitted_model, loans = fitted_model.in_period(ahead, loans)
            if lgd_noise:
                wider = fitted_model.factors.with_lgd_noise(lgd_noise)
                fitted_model = replace(fitted_model, structure=wider)
            self._surface = LossSurface(fitted_model, loans, shares, coarse=True)
            self.default_rate = float(shares @ fitted_model.default_probability(loans.threshold))
        self.mean = self._surface.mean
        risk = obligors * fitted_model.default_probability(loans.threshold)

        # Each segment's model, and the thresholds that stand for its loans.
        self._typical = [
            (
                fitted_model.of_segment(code, with_state=False),
                loans.threshold[rows[evenly(loans.threshold[rows], risk[rows], _TYPICAL)]],
            )
            for code, rows in groups_of(loans.segment, len(shares))
        ]
        if self.default_rate:
            # It is taken at G = 0, where the segments' loadings do not matter.
            self._dispersion = lgd_dispersion(
                fitted_model.typical_segment, loans.location, risk, rng
            )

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
        normals, weights = self._surface.lattice(count)
        (f, g), count = self._surface.factors_at(normals), len(weights)
        defaults, count_weights = _many_defaults(self._rng, *self._binomial(f))
        recorded = recording(defaults)
        losses = self._losses(defaults, recorded, f, g)
        weights = weights * count_weights
        unobserved = (defaults > 0) & (recorded == 0)
        return losses, np.where(unobserved, 0, weights) / (count - weights[unobserved].sum())

    def draw(self, f: Array, g: Array, recording: Recording) -> Array:
        """Draw a loss (M,) for each pair of the factors, which are (M,), or by segment (S, M)."""
        if not self.default_rate:
            return np.zeros(f.shape[-1])
        if isinstance(self._surface, SegmentedSurface):
            f, g = f[self._surface.codes], g[self._surface.codes]
        defaults = self._rng.binomial(*self._binomial(f))
        return self._losses(defaults, recording(defaults), f, g)

    def _binomial(self, f: Array) -> tuple[Array, Array]:
        """Return the trials and the chance that give the mean and variance of the defaults, given
        F.
        """
        if isinstance(self._surface, SegmentedSurface):
            rates = self._surface.default_rates(f)
        else:
            rates, f = self._surface.default_rate(f)[None], f[None]
        squares = sum(
            rate * _defaulters_pd(*typical, own)
            for rate, typical, own in zip(rates, self._typical, f, strict=True)
            if rate.any()
        )
        expected = self._size * rates.sum(axis=0)
        trials = np.round(expected * rates.sum(axis=0) / np.maximum(squares, 1e-300))
        trials = np.maximum(trials, np.ceil(expected - 1e-6)).clip(1)
        return trials.astype(np.int64), (expected / trials).clip(1e-300, 1 - 1e-12)

    def _losses(self, defaults: Array, recorded: Array, f: Array, g: Array) -> Array:
        lgd = draw_mean_lgd(self._rng, self._surface.lgd(f, g), recorded, self._dispersion)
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


def _defaulters_pd(fitted_model: FittedModel, typical: Array, f: Array) -> Array:
    """Return sum(p^2) / sum(p) given F, which is the chance of the binomial that has the book's
    variance.

    The `typical` loans were chosen in proportion to their PD, so each is divided by that.
    """
    grid = np.linspace(f.min(), f.max(), 50)
    chances = fitted_model.default_probability(typical, grid[:, None]).clip(1e-100)
    shares = chances / fitted_model.default_probability(typical)
    return np.exp(np.interp(f, grid, np.log((shares * chances).sum(axis=1) / shares.sum(axis=1))))
