"""The model with segments, computed plainly: every factor in one vector, and every loan drawn.

`p` holds a fit's parameters by name. Arrays of factors are (side, period, segment, draw).
"""

from typing import NamedTuple

import numpy as np
from helpers import loans
from plain_families import TRUTHS, log_density
from scipy import stats
from scipy.special import expit, log_ndtr, logsumexp

SEGMENTS = {"segments": 3, "common_f": 0.55, "common_g": 0.45, "rho": 0.7, "rho_own": -0.3}
FORMULAS = "default ~ x1", "lgd ~ x1"


def segmented_loans(rng=3, periods=10, obligors=300, family=None, **truth):
    of_family = {"lgd_family": family, **TRUTHS[family]} if family else {}
    data = loans(rng, periods, obligors, **SEGMENTS | {"w": 0.45} | of_family | truth)
    return data.astype({"segment": str})


def loading(p, name, label):
    return p[name] if name in p else p[f"{name}[{label}]"]


def covariance(p, periods, count):
    """Of all the segments' factors, flattened from (side, period, segment)."""
    lags = np.subtract.outer(periods, periods)
    phi, shares = [p.get("phi_f", 0), p.get("phi_g", 0)], np.array([p["common_f"], p["common_g"]])
    blocks = [[None, None], [None, None]]
    for i, j in np.ndindex(2, 2):
        decay = np.where(lags >= 0, phi[i] ** np.abs(lags), phi[j] ** np.abs(lags))
        common = np.sqrt(shares[i] * shares[j]) * (1 if i == j else p.get("rho", 0))
        own = np.sqrt((1 - shares[i]) * (1 - shares[j])) * (1 if i == j else p.get("rho_own", 0))
        between_segments = np.nan_to_num(common) + np.nan_to_num(own) * np.eye(count)
        blocks[i][j] = np.kron(decay, between_segments)
    return np.block(blocks)


def root_of(matrix):
    """The symmetric root, which exists for a singular matrix and moves smoothly with it."""
    variances, axes = np.linalg.eigh(matrix)
    return (axes * np.sqrt(variances.clip(0))) @ axes.T


def site_loglikes(data, p, family, factors):
    """The log-likelihood of each side of each segment in each period, given its factor."""
    periods, labels = np.unique(data["period"]), np.unique(data["segment"])
    total = np.zeros_like(factors)
    for (period, label), rows in data.groupby(["period", "segment"]):
        t, s = np.searchsorted(periods, period), np.searchsorted(labels, label)
        w, b1 = loading(p, "w", label), loading(p, "b1", label)
        threshold = (p["pd_Intercept"] + p["pd_x1"] * rows["x1"]).to_numpy()[:, None]
        index = (threshold + w * factors[0, t, s]) / np.sqrt(1 - w**2)
        total[0, t, s] = log_ndtr((2 * rows[["default"]].to_numpy() - 1) * index).sum(axis=0)
        for x1, lgd in rows[["x1", "lgd"]].dropna().to_numpy():
            eta = p["lgd_Intercept"] + p["lgd_x1"] * x1 + b1 * factors[1, t, s]
            total[1, t, s] += log_density(family, p, lgd, eta)
    return total


class Sampled(NamedTuple):
    llf: float
    error: float
    factors: np.ndarray
    weights: np.ndarray

    def moments(self):
        mean = self.factors @ self.weights
        return mean, np.sqrt(self.factors**2 @ self.weights - mean**2)


def importance_sample(data, p, family="logit", draws=4000):
    """Sample all the factors at once, from the normal distribution at their mode."""
    periods, count = np.unique(data["period"]), data["segment"].nunique()
    root = root_of(covariance(p, periods, count))

    def factors_at(shocks):
        return (root @ shocks).reshape(2, len(periods), count, -1)

    mode, step = np.zeros((len(root), 1)), 1e-3
    for _ in range(8):
        around = factors_at(mode) + step * np.array([-1, 0, 1])
        below, at, above = site_loglikes(data, p, family, around).reshape(-1, 3).T
        slope, curvature = (above - below) / (2 * step), (2 * at - above - below) / step**2
        precision = np.eye(len(root)) + root.T @ (curvature[:, None] * root)
        mode += np.linalg.solve(precision, root.T @ slope[:, None] - mode)

    noise = np.random.default_rng(0).standard_normal((len(root), draws // 2))
    noise = np.hstack([noise, -noise])
    spread = np.linalg.cholesky(np.linalg.inv(precision))
    shocks = mode + spread @ noise
    factors = factors_at(shocks)
    logs = site_loglikes(data, p, family, factors).sum(axis=(0, 1, 2))
    logs += (noise**2 - shocks**2).sum(axis=0) / 2 + np.log(np.diag(spread)).sum()
    weights = np.exp(logs - logsumexp(logs))
    error = np.sqrt(draws) * weights.std()
    return Sampled(logsumexp(logs) - np.log(draws), error, factors, weights)


def long_run_factors(p, count, periods, draws, rng):
    root = root_of(covariance(p, np.arange(periods), count))
    return (root @ rng.standard_normal((len(root), draws))).reshape(2, periods, count, draws)


def factors_after(last, p, periods, rng):
    """Continue each draw of the `last` period's factors (side, segment, draw) for so many more."""
    _, count, draws = last.shape
    phi = np.repeat([p["phi_f"], p["phi_g"]], count)
    root = root_of(covariance(p, np.arange(1), count) * (1 - np.outer(phi, phi)))
    path = [last.reshape(-1, draws)]
    for _ in range(periods):
        path.append(phi[:, None] * path[-1] + root @ rng.standard_normal((len(root), draws)))
    return np.stack(path[1:]).reshape(periods, 2, count, draws).swapaxes(0, 1)


def loan_losses(p, book, factors, rng):
    """Each loan's loss (loan, draw) as a share of the book's `ead`. None defaults twice."""
    labels = sorted(book["segment"].unique())
    losses = np.zeros((len(book), factors.shape[-1]))
    for row, loan in enumerate(book.itertuples()):
        f, g = factors[:, :, labels.index(loan.segment)]
        w, b1 = loading(p, "w", loan.segment), loading(p, "b1", loan.segment)
        threshold = p["pd_Intercept"] + p["pd_x1"] * loan.x1
        fails = rng.random(f.shape) < stats.norm.cdf((threshold + w * f) / np.sqrt(1 - w**2))
        first = fails & (fails.cumsum(axis=0) == 1)
        index = p["lgd_Intercept"] + p["lgd_x1"] * loan.x1 + b1 * g
        lgd = expit(index + p["b2"] * rng.standard_normal(f.shape))
        losses[row] = loan.ead * (first * lgd).sum(axis=0)
    return losses / book["ead"].sum()
