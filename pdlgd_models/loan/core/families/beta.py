"""The beta LGD of Ferrari and Cribari-Neto (2004).

Inside (0, 1) the LGD is Beta(k mu, k (1 - mu)), with the mean mu = expit(eta) and the `precision`
k. This is the shortest whole example of a family.
"""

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

STRIP = np.pi  # eta enters through expit, whose nearest poles are this far from the real line
_SQUEEZE = 0.02
_TINY = 1e-300


class Beta(LgdFamily):
    name = "beta"
    title = "LGD (beta)"
    body_shape: ClassVar[Mapping[str, tuple[float, float]]] = {"precision": POSITIVE}
    log_precision_weight = 0.5
    lgd_bounds: ClassVar[tuple[str, ...]] = ("mass", "clip", "raise")

    @staticmethod
    def link(lgd: Array) -> Array:
        """Return the logit of LGDs that are first drawn in from the ends, where plain logits would
        throw the starting values far out.
        """
        return logit(_SQUEEZE + (1 - 2 * _SQUEEZE) * lgd)

    def likelihood(self, rows: LossRows) -> TabulatedLikelihood:
        return TabulatedLikelihood(rows.subset(rows.interior), beta_terms, strip=STRIP)

    def start(self, rows: LossRows, eta: Array, noise: float, held: Array) -> list[float]:
        """Match variances: an LGD's is mean (1 - mean) / (1 + precision), and its link's is
        noise^2.
        """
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
    """Return the log density of the logit LGD, a log y + b log(1 - y) - log B(a, b), with
    derivatives.

    This is a `row_terms` for `TabulatedLikelihood`. Gamma(a) is written as Gamma(1 + a) / a, which
    keeps every term finite as the mean nears an end.
    """
    (k,) = shape
    log_lost, log_kept = np.log(lgd), np.log1p(-lgd)
    mean, rest = expit(eta), expit(-eta)
    a, b = k * mean, k * rest
    slope = mean * rest  # of the mean in eta
    log_slope = 2 * np.log(np.maximum(mean, rest)) - np.abs(eta)
    value = a * log_lost + b * log_kept - gammaln(1 + a) - gammaln(1 + b) + log_slope
    value += gammaln(k) + 2 * math.log(k)

    in_a, in_b = log_lost - digamma(1 + a), log_kept - digamma(1 + b)
    trigamma_a, trigamma_b, score = trigamma(1 + a), trigamma(1 + b), slope * (in_a - in_b)
    in_eta = k * score + rest - mean
    in_eta_eta = (
        k * score * (rest - mean) - (k * slope) ** 2 * (trigamma_a + trigamma_b) - 2 * slope
    )
    in_k = mean * in_a + rest * in_b + (digamma(k) + 2 / k)
    in_eta_k = score - slope * (a * trigamma_a - b * trigamma_b)
    in_k_k = (trigamma(k) - 2 / k**2) - mean**2 * trigamma_a - rest**2 * trigamma_b
    return RowTerms(
        value, np.array([in_eta, in_k]), np.array([[in_eta_eta, in_eta_k], [in_eta_k, in_k_k]])
    )
