"""The recovery-shock models in an infinite portfolio of one sector, by quadrature."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betainc, ndtr, ndtri

from ..numerics import Array
from ..numerics.normal import complement, density
from ..numerics.quadrature import REACH, normal_panels, panels
from ..risk.limit import FactorLimit

if TYPE_CHECKING:
    from .model import RecoveryShockModel


class ShockLimit:
    """The loss rate as a function of the default factor F and the recovery factor G."""

    def __init__(self, model: "RecoveryShockModel") -> None:
        from scipy.interpolate import CubicSpline

        self._model = model
        self._own = complement(model.r_rr) * model.rho_e
        # The mean LGD by the shock's mean. Folpmers' term reaches 1 / PD, so the grid stretches.
        grid = np.linspace(-1, 1, 801) * np.arcsinh((30 + 1 / model.pd) / 2)
        mean = 2 * np.sinh(grid)
        sd = complement(model.r_rr) * complement(model.rho_e)
        kinks = (np.array([-1, 0, 1 / model.lgd - 1]) / (model.shock or 1) - mean[:, None]) / (
            sd or 1
        )
        noise, weights = normal_panels(kinks, intervals=8)
        values = self._scaled_lgd(1 + model.shock * (mean[:, None] + sd * noise))
        self._spline = CubicSpline(mean, (values * weights).sum(axis=1))

    def _scaled_lgd(self, scale: Array) -> Array:
        """E[loss rate x scale], clipped to [0, 1] if the model clips."""
        model = self._model
        if not model.clip:
            return model.lgd * scale
        if np.isinf(model.certainty):
            return np.clip(model.lgd * scale, 0, 1)
        a, b, cap = (
            model.lgd * model.certainty,
            (1 - model.lgd) * model.certainty,
            1 / np.maximum(scale, 1),
        )
        return np.maximum(scale, 0) * model.lgd * betainc(a + 1, b, cap) + 1 - betainc(a, b, cap)

    def loss_rate(self, f: Array, g: Array) -> Array:
        model = self._model
        index = (ndtri(model.pd) + model.r_a * f) / complement(model.r_a)
        if model.method == "folpmers":
            return ndtr(index) * self._spline(
                model.r_rr * g + self._own * (ndtr(index) / model.pd - 1)
            )
        start = np.clip(-index, -REACH, REACH)[:, None]
        noise, weights = panels(start + (REACH + 1 - start) * np.linspace(0, 1, 7) ** 1.5)
        lgd = self._spline(model.r_rr * g[:, None] + self._own * noise)
        return (weights * density(noise) * lgd).sum(axis=1)

    def law(self) -> FactorLimit:
        span = (0, 1) if self._model.clip else (-np.inf, np.inf)
        return FactorLimit(self.loss_rate, self._model.factor_correlation, span=span)

    def loss_at(self, default_rate: float) -> float:
        """The mean loss rate in periods with this default rate."""
        model, (rest, weights) = self._model, normal_panels()
        f = (complement(model.r_a) * ndtri(default_rate) - ndtri(model.pd)) / model.r_a
        g = model.factor_correlation * f + complement(model.factor_correlation) * rest
        return float(weights @ self.loss_rate(np.full(len(g), f), g))
