"""A posterior and its capital, plainly: the default priors as densities, a grid, and Metropolis."""

import numpy as np
from scipy import optimize
from scipy.special import expit, ndtr, ndtri

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


class InfiniteBook:
    """Like loans with a logit-normal LGD, under each row of `draws`. `location` is their index."""

    def __init__(self, draws, location):
        p = {name: np.asarray(own, float)[:, None] for name, own in draws.items()}
        self.p, self.g = p, np.linspace(-6, 6, 49)
        index = np.asarray(location, float)[:, None] + p["b1"] * self.g
        lgd = expit(index[..., None] + p["b2"][..., None] * NODES) @ WEIGHTS
        self.lgd = (1 - p.get("p_zero", 0)) * lgd
        self.weights = np.exp(-(self.g**2) / 2) / np.exp(-(self.g**2) / 2).sum()

    def chance_above(self, loss):
        p, rate = self.p, np.minimum(loss / self.lgd, 1)
        f = (np.sqrt(1 - p["w"] ** 2) * ndtri(rate) - p["pd_Intercept"]) / p["w"]
        return (ndtr((p["rho"] * self.g - f) / np.sqrt(1 - p["rho"] ** 2)) @ self.weights).mean()

    def var(self, q):
        return optimize.brentq(lambda loss: self.chance_above(loss) - (1 - q), 1e-9, 1, rtol=1e-6)

    def mean(self):
        p, r = self.p, self.p["w"] * self.p["rho"]
        chance = ndtr((p["pd_Intercept"] + r * self.g) / np.sqrt(1 - r**2))
        return ((chance * self.lgd) @ self.weights).mean()
