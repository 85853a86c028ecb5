"""The logit-normal LGD of Hamerle, Knapp and Wildenauer (2007): logit LGD = eta + b2 E, perhaps
censored.
"""

import numpy as np
from scipy.special import expit, logit, ndtri

from ....numerics import Array
from .latent_normal import LatentNormal


class LogitNormal(LatentNormal):
    name = "logit"
    title = "LGD (logit)"
    lgd_bounds = ("mass", "censor", "clip", "raise")

    @staticmethod
    def inverse_link(latent: Array) -> Array:
        return expit(latent)

    @property
    def censoring(self) -> tuple[float, float] | None:
        return None if self.limits is None else (logit(self.limits[0]), logit(self.limits[1]))

    def rules_out(self, lgd: Array) -> bool:
        """Return whether any LGD lies at an end with no censoring limit, which has no chance."""
        unreached = [end for end in self.limits or () if end in (0, 1)]
        return bool(np.isin(lgd, unreached).any())

    def body_draw(self, rng: np.random.Generator, eta: Array) -> Array:
        lgd = rng.standard_normal(len(eta))
        lgd *= -self.noise
        lgd -= eta
        with np.errstate(over="ignore"):  # np.exp is several times faster than expit
            np.exp(lgd, out=lgd)
        lgd += 1
        np.reciprocal(lgd, out=lgd)
        if self.limits is not None:
            lgd *= lgd >= self.limits[0]
            lgd[lgd > self.limits[1]] = 1
        return lgd

    def residuals(self, lgd: Array, eta: Array) -> Array:
        scores = super().residuals(lgd, eta)
        if self.limits is None:
            return scores
        edge = ndtri(0.5 / len(eta))  # the limits are themselves observed LGDs
        return scores.clip(edge, -edge)
