"""The likelihood with AR(1) factors, plainly: a forward filter on a fixed grid."""

from dataclasses import dataclass

import numpy as np
from plain_families import log_density
from scipy import stats
from scipy.special import log_ndtr, logit


@dataclass
class Filtered:
    llf: float
    f: np.ndarray
    g: np.ndarray
    last: np.ndarray  # the last period's probabilities on the grid

    def moments(self):
        """The mean and sd of F, then of G."""
        means = [(self.last * x).sum() for x in (self.f, self.g)]
        squares = [(self.last * x**2).sum() for x in (self.f, self.g)]
        return np.column_stack([means, np.sqrt(squares - np.square(means))]).ravel()


def _period_logs(rows, p, f, g, limits, family):
    trials = rows["at_risk"].to_numpy() if "at_risk" in rows else 1
    defaults, x = rows["default"].to_numpy(), rows["x1"].to_numpy()
    index = (p["pd_Intercept"] + p.get("pd_x1", 0) * x + p["w"] * f) / np.sqrt(1 - p["w"] ** 2)
    logs = (defaults * log_ndtr(index) + (trials - defaults) * log_ndtr(-index)).sum(axis=1)[
        :, None
    ]
    for own, lgd in rows.dropna(subset="lgd")[["x1", "lgd"]].to_numpy():
        eta = p["lgd_Intercept"] + p.get("lgd_x1", 0) * own + p["b1"] * g
        if limits and lgd in (0, 1):
            logs = logs + log_ndtr((1 - 2 * lgd) * (logit(limits[int(lgd)]) - eta) / p["b2"])
        else:
            logs = logs + log_density(family, p, lgd, eta)
    return logs


def grid_filter(data, p, limits=None, points=161, family="logit"):
    """Periods are whole numbers, and one with no rows is a gap.

    The grid is over F and D = G - k F, where k makes the two shocks independent. D then depends on
    the last F as well as on the last D, and so is moved first.
    """
    phi_f, phi_g, rho = p.get("phi_f", 0), p.get("phi_g", 0), p.get("rho", 0)
    k = rho * (1 - phi_f * phi_g) / (1 - phi_f**2)
    shock_d = np.sqrt(1 - phi_g**2 - k**2 * (1 - phi_f**2))
    axis = np.linspace(-6.5, 6.5, points)
    f, d = axis[:, None], np.sqrt(1 + k * k - 2 * k * rho) * axis
    g, df, dd = d + k * f, axis[1] - axis[0], d[1] - d[0]
    move_f = stats.norm.pdf(axis, phi_f * f, np.sqrt(1 - phi_f**2)) * df
    move_d = stats.norm.pdf(d, (phi_g * g - k * phi_f * f)[..., None], shock_d) * dd
    belief = stats.norm.pdf(f) * stats.norm.pdf(g, rho * f, np.sqrt(1 - rho**2)) * df * dd
    llf, now = 0.0, data["period"].min()
    for period, rows in data.groupby("period"):
        for _ in range(period - now):
            belief = move_f.T @ (belief[:, None] @ move_d)[:, 0]
        logs, now = _period_logs(rows, p, f, g, limits, family), period
        belief = belief * np.exp(logs - logs.max())
        llf += logs.max() + np.log(belief.sum())
        belief /= belief.sum()
    return Filtered(llf, f, g, belief)
