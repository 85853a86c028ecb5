"""Each LGD family as its textbook writes it, and simulated loans with LGDs at both ends."""

import numpy as np
from helpers import loans
from scipy import stats
from scipy.special import expit, log_ndtr, logit

TRUTHS = {
    "logit": {"p_zero": 0.15, "p_one": 0.1},
    "tobit": {"lgd_intercept": 0.45, "lgd_slopes": [0.1], "b1": 0.17, "b2": 0.35},
    "beta": {"precision": 4, "p_zero": 0.15, "p_one": 0.1},
    "ordered_beta": {"precision": 4, "cut_zero": -1.8, "cut_one": 2.2},
}


def loans_of(family, rng=3, **truth):
    return loans(rng, lgd_family=family, **TRUTHS[family] | truth)


def end_chances(family, p, eta):
    if family == "tobit":
        return stats.norm.cdf(0, eta, p["b2"]), stats.norm.sf(1, eta, p["b2"])
    if family == "ordered_beta":
        return expit(p.get("cut_zero", -np.inf) - eta), expit(eta - p.get("cut_one", np.inf))
    return p.get("p_zero", 0) + 0 * eta, p.get("p_one", 0) + 0 * eta


def log_density(family, p, lgd, eta):
    """Of one LGD: its probability at an end, and otherwise the density of its logit."""
    if family == "tobit" and lgd in (0, 1):
        return log_ndtr((1 - 2 * lgd) * (lgd - eta) / p["b2"])
    zero, one = end_chances(family, p, eta)
    if lgd in (0, 1):
        return np.log(one if lgd else zero)
    if family == "tobit":
        return stats.norm.logpdf(lgd, eta, p["b2"]) + np.log(lgd * (1 - lgd))
    if family == "logit":
        return np.log1p(-zero - one) + stats.norm.logpdf(logit(lgd), eta, p["b2"])
    inside = stats.beta.logpdf(lgd, p["precision"] * expit(eta), p["precision"] * expit(-eta))
    return np.log1p(-zero - one) + inside + np.log(lgd * (1 - lgd))


def cdf(family, p, lgd, eta):
    """P(LGD <= lgd), for an lgd below 1."""
    if family == "tobit":
        return stats.norm.cdf(lgd, eta, p["b2"])
    zero, one = end_chances(family, p, eta)
    if family == "logit":
        return zero + (1 - zero - one) * stats.norm.cdf(logit(lgd), eta, p["b2"])
    a, b = p["precision"] * expit(eta), p["precision"] * expit(-eta)
    return zero + (1 - zero - one) * stats.beta.cdf(lgd, a, b)


def mean(family, p, eta):
    """The integral of the survival function, in the logit of the LGD."""
    y = expit(np.linspace(-20, 20, 161))
    return (1 - cdf(family, p, y, np.asarray(eta)[..., None])) @ (y * (1 - y)) / 4


def mean_given_default(family, p, threshold, location):
    """On a grid over G, given which the default's driver is normal."""
    g, tie = np.linspace(-7, 7, 57), p["w"] * p["rho"]
    weights = stats.norm.pdf(g) * stats.norm.cdf((threshold + tie * g) / np.sqrt(1 - tie**2))
    return mean(family, p, np.asarray(location)[..., None] + p["b1"] * g) @ weights / weights.sum()
