"""The recovery-shock models in an infinite portfolio of one sector, by quadrature.

In the limit, the loss rate is E[1(default) LR (1 + Upsilon r) | F, G], in the notation of
`parameters`. Given G and x, the shock r is normal, so the mean LGD depends only on r's mean and is
tabulated once. Folpmers' x is then a function of F; Moody's takes one more integral.
"""

import numpy as np
from scipy.special import betainc, ndtr, ndtri

from ..numerics import Array
from ..numerics.normal import complement, density
from ..numerics.quadrature import REACH, normal_panels, panels
from ..risk.limit import FactorLimit
from .parameters import ShockParameters


class ShockLimit:
    """The loss rate as a function of the default factor F and the recovery factor G."""

    def __init__(self, model: ShockParameters) -> None:
        from scipy.interpolate import CubicSpline

        self._model = model
        self._weight_on_x = complement(model.r_rr) * model.rho_e
        # Tabulate the mean LGD against E[r | G, x], with eta and LR integrated out. Folpmers' x
        # reaches 1 / PD, so the grid is stretched by a sinh map.
        grid = np.linspace(-1, 1, 801) * np.arcsinh((30 + 1 / model.pd) / 2)
        mean = 2 * np.sinh(grid)
        sd = complement(model.r_rr) * complement(model.rho_e)
        # Clipping bends the mean LGD where 1 + Upsilon r is 0, 1 or 1 / lgd.
        bends = np.array([-1, 0, 1 / model.lgd - 1]) / (model.shock or 1)
        kinks = (bends - mean[:, None]) / (sd or 1)
        noise, weights = normal_panels(kinks, intervals=8)
        values = self._scaled_lgd(1 + model.shock * (mean[:, None] + sd * noise))
        self._mean_lgd = CubicSpline(mean, (values * weights).sum(axis=1))

    def _scaled_lgd(self, scale: Array) -> Array:
        """Return E[LR * scale] elementwise, with the product clipped to [0, 1] if asked."""
        model = self._model
        if not model.clip:
            return model.lgd * scale
        if np.isinf(model.certainty):
            return np.clip(model.lgd * scale, 0, 1)
        a, b = model.beta_shapes(model.lgd)
        cap = 1 / np.maximum(scale, 1)  # the LR above which the whole exposure is lost
        return np.maximum(scale, 0) * model.lgd * betainc(a + 1, b, cap) + 1 - betainc(a, b, cap)

    def loss_rate(self, f: Array, g: Array) -> Array:
        """Return the loss rate at each pair of `f` and `g`. All three have shape (n,)."""
        model = self._model
        index = (ndtri(model.pd) + model.r_a * f) / complement(model.r_a)
        if model.method == "folpmers":
            x = ndtr(index) / model.pd - 1
            return ndtr(index) * self._mean_lgd(model.r_rr * g + self._weight_on_x * x)
        # Moody's x is the default noise, which is integrated over the values that cause default.
        start = np.clip(-index, -REACH, REACH)[:, None]
        noise, weights = panels(start + (REACH + 1 - start) * np.linspace(0, 1, 7) ** 1.5)
        lgd = self._mean_lgd(model.r_rr * g[:, None] + self._weight_on_x * noise)
        return (weights * density(noise) * lgd).sum(axis=1)

    def distribution(self) -> FactorLimit:
        """Return the distribution of the loss rate over both factors."""
        span = (0, 1) if self._model.clip else (-np.inf, np.inf)
        return FactorLimit(self.loss_rate, self._model.factor_correlation, span=span)

    def loss_at(self, default_rate: float) -> float:
        """Return the mean loss rate in periods with this default rate, which fixes F."""
        model = self._model
        rest, weights = normal_panels()
        f = (complement(model.r_a) * ndtri(default_rate) - ndtri(model.pd)) / model.r_a
        g = model.recovery_factor(f, rest)
        return float(weights @ self.loss_rate(np.full(len(g), f), g))
