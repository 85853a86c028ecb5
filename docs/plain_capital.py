"""The loss of an infinitely fine book of like loans, by plain formulas of its own.

The studies judge a VaR by it, and so do the tests.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import expit, ndtr, ndtri

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_G = np.linspace(-6, 6, 97)
_OF_G = np.exp(-(_G**2) / 2) / np.exp(-(_G**2) / 2).sum()


class InfiniteBook:
    """The mixture over `draws` of the parameters, with a logit-normal LGD.

    `location` is the loans' LGD index under each draw, and by default the intercept.
    """

    def __init__(self, draws: Mapping[str, Any], location: Any = None) -> None:
        p = {name: np.reshape(own, (-1, 1)).astype(float) for name, own in draws.items()}
        self._threshold = p["pd_Intercept"]
        self._w, self._rho = p["w"].clip(1e-4), np.nan_to_num(p["rho"]).clip(-0.995, 0.995)
        level = p["lgd_Intercept"] if location is None else np.reshape(location, (-1, 1))
        latent = (level + p["b1"] * _G)[..., None] + p["b2"][..., None] * _NODES
        self._lgd = (1 - p.get("p_zero", 0)) * (expit(latent) @ _WEIGHTS) / _WEIGHTS.sum()

    def chance_above(self, loss: float) -> float:
        """Given G, the loss is above that if F gives a default rate above loss / LGD."""
        rate = np.minimum(loss / self._lgd, 1)
        f = (np.sqrt(1 - self._w**2) * ndtri(rate) - self._threshold) / self._w
        return float((ndtr((self._rho * _G - f) / np.sqrt(1 - self._rho**2)) @ _OF_G).mean())

    def var(self, q: float) -> float:
        return optimize.brentq(lambda x: self.chance_above(x) - (1 - q), 1e-12, 1, rtol=1e-6)

    def mean(self) -> float:
        r = self._w * self._rho
        chance = ndtr((self._threshold + r * _G) / np.sqrt(1 - r**2))
        return float(((chance * self._lgd) @ _OF_G).mean())
