"""The beta LGD (Ferrari and Cribari-Neto, 2004), with mean expit(eta) inside (0, 1)."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy.special import betainc, digamma, expit, gammaln, logit

from ....inference.intervals import POSITIVE
from ....numerics import Array
from ....numerics.gamma import trigamma
from ....numerics.normal import normal_scores
from ..panel import LossRows
from .base import LgdFamily
from .mean import mean_given_default
from .tabulated import RowTerms, TabulatedLikelihood

_SQUEEZE = 0.02
_TINY = 1e-300


class Beta(LgdFamily):
    name = "beta"
    title = "LGD (beta)"
    body_shape: ClassVar[Mapping[str, tuple[float, float]]] = {"precision": POSITIVE}
    lgd_bounds: ClassVar[tuple[str, ...]] = ("mass", "clip", "raise")

    @staticmethod
    def link(lgd: Array) -> Array:
        """Drawn in from the ends, where plain logits would throw the starting values far out."""
        return logit(_SQUEEZE + (1 - 2 * _SQUEEZE) * lgd)

    def likelihood(self, rows: LossRows) -> TabulatedLikelihood:
        return TabulatedLikelihood(rows.subset(rows.interior), beta_terms)

    def start(self, rows: LossRows, eta: Array, noise: float, held: Array) -> list[float]:
        """An LGD's variance is mean (1 - mean) / (1 + precision), and its link's is noise^2."""
        lgd, squeezed = rows.lgd, expit(self.link(rows.lgd))
        slope = (1 - 2 * _SQUEEZE) / (squeezed * (1 - squeezed))
        most = np.average(slope**2 * lgd * (1 - lgd), weights=rows.weights * rows.interior)
        return [max(most / noise**2 - 1, 0.5)]

    @property
    def noise(self) -> float:
        return 2 / math.sqrt(1 + self.values["precision"])

    def body_mean(
        self, location: Array, spread: float, threshold: Array, correlation: float
    ) -> Array:
        return mean_given_default(expit, location, spread, threshold, correlation)

    def body_draw(self, rng: np.random.Generator, eta: Array) -> Array:
        # With a small shape, a draw can round to an end, where it would be read as a cure.
        return np.clip(rng.beta(*self._shapes(eta)), _TINY, np.nextafter(1, 0))

    def residuals(self, lgd: Array, eta: Array) -> Array:
        a, b = self._shapes(eta)
        return normal_scores(betainc(a, b, lgd), betainc(b, a, 1 - lgd))

    def _shapes(self, eta: Array) -> Array:
        return np.maximum(self.values["precision"] * expit([eta, -eta]), _TINY)


def beta_terms(shape: Array, eta: Array, lgd: Array) -> RowTerms:
    """The log density of the logit LGD, a log y + b log(1 - y) - log B(a, b).

    Gamma(a) is written as Gamma(1 + a) / a, which keeps every term finite as the mean nears an end.
    """
    (k,), log_lost, log_kept = shape, np.log(lgd), np.log1p(-lgd)
    mean, rest = expit(eta), expit(-eta)
    a, b, rise = k * mean, k * rest, mean * rest
    log_rise = 2 * np.log(np.maximum(mean, rest)) - np.abs(eta)
    value = a * log_lost + b * log_kept - gammaln(1 + a) - gammaln(1 + b) + log_rise
    value += gammaln(k) + 2 * math.log(k)

    in_a, in_b = log_lost - digamma(1 + a), log_kept - digamma(1 + b)
    bend_a, bend_b, pull = trigamma(1 + a), trigamma(1 + b), rise * (in_a - in_b)
    e = k * pull + rest - mean
    ee = k * pull * (rest - mean) - (k * rise) ** 2 * (bend_a + bend_b) - 2 * rise
    in_k = mean * in_a + rest * in_b + (digamma(k) + 2 / k)
    ek = pull - rise * (a * bend_a - b * bend_b)
    kk = (trigamma(k) - 2 / k**2) - mean**2 * bend_a - rest**2 * bend_b
    return RowTerms(value, np.array([e, in_k]), np.array([[ee, ek], [ek, kk]]))
