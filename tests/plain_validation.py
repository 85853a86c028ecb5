"""Validation statistics as their definitions have them, with no regard for speed."""

import numpy as np
from scipy import stats


def pairwise_auc(score, flags):
    """The AUC and its standard error, from every pair of a default and a survivor."""
    score, flags = np.asarray(score), np.asarray(flags, dtype=bool)
    worse = (np.sign(score[flags, None] - score[~flags]) + 1) / 2
    variance = sum(worse.mean(axis).var(ddof=1) / worse.shape[1 - axis] for axis in (0, 1))
    return worse.mean(), np.sqrt(variance)


def correlated_tail(pd, defaults, obligors, correlation):
    """P(D >= defaults), on a fine grid over the factor."""
    factor = np.linspace(-9, 9, 60_001)
    probit = (stats.norm.ppf(pd) + np.sqrt(correlation) * factor) / np.sqrt(1 - correlation)
    tails = stats.binom.sf(defaults - 1, obligors, stats.norm.cdf(probit))
    return np.average(tails, weights=stats.norm.pdf(factor))


def two_sided(simulated, observed):
    """The two-sided mid-p-value of each observed total, among the simulated ones (last axis)."""
    observed = np.asarray(observed)[..., None]
    below = (simulated < observed).mean(axis=-1) + (simulated == observed).mean(axis=-1) / 2
    return 2 * np.minimum(below, 1 - below)
