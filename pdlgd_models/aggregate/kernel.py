"""The loss map H of a beta LGD on a fixed grid of B, and the portfolio LGD that follows.

With theta_i = 0 the portfolio LGD given S_B is E[H(beta S_B + sqrt(1 - beta^2) I_B)], an integral
over B that the trapezoid rule takes on `GRID`.

Estimation differentiates numerically, so it needs sums that are smooth in the parameters, which
`FactorModel`'s adaptive tables are not. For a beta LGD, H is analytic and the trapezoid rule
converges geometrically.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainccinv, betaincinv, logit

from ..factor.transform import LossDriver, LossMap
from ..numerics import Array
from ..numerics.normal import complement, density

SPACING = 0.08
GRID = SPACING * np.arange(-150, 151)
MOST_BETA = 0.995  # beyond it the grid no longer resolves the idiosyncratic part
_FACTOR_GRID = np.linspace(-10, 10, 81)


@dataclass(frozen=True)
class _Beta:
    """SciPy's beta quantiles without a frozen distribution's overhead."""

    a: float
    b: float

    def ppf(self, q: Array) -> Array:
        return betaincinv(self.a, self.b, q)

    def isf(self, q: Array) -> Array:
        return betainccinv(self.a, self.b, q)


@dataclass(frozen=True)
class Shape:
    """What the analyst chooses of the LGD: the beta's second shape, and the transform."""

    delta2: float
    transform: str

    def losses(self, pd: float, delta1: float, rho_a: float) -> Array:
        """Return H at each point of `GRID`, with shape (grid,)."""
        driver = LossDriver(pd, rho_a if self.transform == "corrected" else 0.0)
        return LossMap(_Beta(delta1, self.delta2), driver).exact(GRID)


def smoothing(beta: float, s_b: Array) -> tuple[Array, Array]:
    """Return the quadrature over B given each of n values of `s_b`, as two arrays (n, grid).

    The first is the I_B that puts B at each grid point, and the second is that point's weight. So
    ``weights @ losses`` is the portfolio LGD at each S_B.
    """
    noise = (GRID - beta * s_b[:, None]) / complement(beta)
    return noise, density(noise) * (SPACING / complement(beta))


def invert(losses: Array, beta: float, lgd: Array) -> tuple[Array, Array]:
    """Find the S_B that gives each portfolio LGD in `lgd` (T,), when H is `losses` (grid,).

    The results are S_B (T,) and the LGD's derivative in S_B there (T,). Both are NaN for an LGD
    that no S_B can give.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        table = logit(np.minimum(smoothing(beta, _FACTOR_GRID)[1] @ losses, 1))
        target = logit(lgd)
        usable = np.isfinite(table) & (
            table > np.maximum.accumulate(np.append(-np.inf, table[:-1]))
        )
        if usable.sum() < 2:
            return lgd * np.nan, lgd * np.nan
        s_b = np.interp(target, table[usable], _FACTOR_GRID[usable], left=np.nan, right=np.nan)
        for _ in range(3):  # Newton's method on the logit scale, where the map is nearly linear
            noise, weights = smoothing(beta, s_b)
            mean = weights @ losses
            slope = (weights * noise) @ losses * beta / complement(beta)
            s_b = s_b + (target - logit(mean)) * mean * (1 - mean) / slope
    return s_b, slope
