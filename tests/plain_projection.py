"""A lifetime loss as the textbook has it: by drawing factor paths and defaults, or on a grid."""

import numpy as np
from scipy import stats
from scipy.special import ndtr


def factor_paths(p, last, ahead, steps, rng, count):
    """(steps, 2, count). `last` is a draw of the last period's factors, if they persist."""
    phi = np.array([p.get("phi_f", 0), p.get("phi_g", 0)])
    cov = np.array([[1, p["rho"]], [p["rho"], 1]]) * (1 - np.outer(phi, phi))
    state, paths = 0 if last is None else last, []
    for _ in range(ahead - 1 + steps):
        paths.append((state := phi * state + rng.multivariate_normal([0, 0], cov, count)).T)
    return np.array(paths[-steps:])


def balances(ead, periods, kind, rate):
    """At each period's start, by paying the loan down. `rate` is for one period."""
    payment = ead * rate / (1 - (1 + rate) ** -periods) if kind == "annuity" else None
    owed = [ead]
    for _ in range(periods - 1):
        repaid = {"bullet": 0, "linear": ead / periods}.get(kind)
        owed.append(owed[-1] - (payment - rate * owed[-1] if repaid is None else repaid))
    return np.array(owed)


def drawn_losses(p, thresholds, locations, paths, prepayment, draw_lgd, rng):
    """One loan on each path: whether it defaults at each step, and its LGD if so."""
    alive, defaults, losses = np.ones(paths.shape[2], dtype=bool), [], []
    for threshold, location, (f, g) in zip(thresholds, locations, paths, strict=False):
        own = np.sqrt(1 - p["w"] ** 2) * rng.standard_normal(len(f))
        defaults.append(alive & (threshold + p["w"] * f + own > 0))
        losses.append(np.zeros(len(f)))
        losses[-1][defaults[-1]] = draw_lgd(location + p["b1"] * g[defaults[-1]])
        alive = alive & ~defaults[-1] & (rng.random(len(f)) >= prepayment)
    return np.array(defaults), np.array(losses)


def grid_losses(p, thresholds, locations, mean_lgd, points=161):
    """From the stationary distribution. The shock to H = G - k F is independent of F's."""
    phi_f, phi_g, rho = p["phi_f"], p["phi_g"], p["rho"]
    k = rho * (1 - phi_f * phi_g) / (1 - phi_f**2)
    f, h = np.linspace(-7, 7, points), np.linspace(-7, 7, points) * np.sqrt(1 + k * k - 2 * k * rho)
    g = h + k * f[:, None]
    mass = stats.norm.pdf(f[:, None]) * stats.norm.pdf(g, rho * f[:, None], np.sqrt(1 - rho**2))
    mass /= mass.sum()
    sd_f, sd_h = np.sqrt([1 - phi_f**2, 1 - phi_g**2 - k * k * (1 - phi_f**2)])
    move_f = stats.norm.pdf(f, phi_f * f[:, None], sd_f) * (f[1] - f[0])
    centre = phi_g * g - k * phi_f * f[:, None]
    move_h = stats.norm.pdf(h, centre[..., None], sd_h) * (h[1] - h[0])
    figures = []
    for threshold, location in zip(thresholds, locations, strict=True):
        failing = mass * ndtr((threshold + p["w"] * f[:, None]) / np.sqrt(1 - p["w"] ** 2))
        figures.append([failing.sum(), (failing * mean_lgd(location + p["b1"] * g)).sum()])
        mass = move_f.T @ np.einsum("ij,ijk->ik", mass - failing, move_h)
    return np.transpose(figures)
