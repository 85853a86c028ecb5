"""An infinite portfolio's default rate and LGD, given the two systematic factors.

With A = alpha S_A + sqrt(1 - alpha^2) I_A and B = beta S_B + sqrt(1 - beta^2) I_B,

    default rate = Phi((Phi^-1(PD) + alpha S_A) / sqrt(1 - alpha^2)),
    LGD = E[H(B) | default, S_A, S_B],

and the loss rate is their product. The expectation is over I_B. If corr(I_A, I_B) = theta_i is not
0, default shifts I_B's distribution, and the LGD depends on S_A too.

Source: Avusuglo (2020), "A Treatise of PD-LGD Correlation Modelling", PhD thesis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ..numerics import Array
from ..numerics.grouped import blocks
from ..numerics.normal import complement, log_density, scaled_cdf
from ..numerics.quadrature import normal_panels, step_edges
from ..numerics.roots import crossing
from .transform import SPAN, LossMap


@dataclass(frozen=True)
class ConditionalRates:
    """The portfolio's rates as functions of the factors. `loss_map` is H.

    The factors `s_a` and `s_b` have shape (n,), and so does each rate.
    """

    pd: float
    alpha: float
    beta: float
    theta_i: float
    loss_map: LossMap

    def index(self, s_a: Array) -> Array:
        """Return the probit of the default rate. A loading of 1 makes it all but infinite."""
        return (ndtri(self.pd) + self.alpha * s_a) / max(complement(self.alpha), 1e-12)

    def default_rate(self, s_a: Array) -> Array:
        return ndtr(self.index(s_a))

    def loss_rate(self, s_a: Array, s_b: Array) -> Array:
        return self.default_rate(s_a) * self.lgd(s_a, s_b)

    def lgd(self, s_a: Array, s_b: Array) -> Array:
        """Return the mean LGD of the accounts that default."""
        if self.beta == 1:
            return self.loss_map(s_b)
        if self.theta_i == 0 and self.beta < 0.99:
            table, least, most = self._table
            return np.clip(table(np.clip(s_b, -SPAN, SPAN)), least, most)
        return self._integrated(s_a, s_b)

    @cached_property
    def _table(self) -> tuple[Any, float, float]:
        """The LGD as a spline in S_B, for theta_i = 0, with its least and greatest value."""
        from scipy.interpolate import PPoly, make_interp_spline

        s_b = np.linspace(-SPAN, SPAN, int(250 / complement(self.beta)))
        values = self._integrated(s_b, s_b)
        return PPoly.from_spline(make_interp_spline(s_b, values, k=5)), values.min(), values.max()

    def _integrated(self, s_a: Array, s_b: Array) -> Array:
        """Return E[H(B) | default, factors], by quadrature over I_B.

        Given default, I_B has a density proportional to phi(I_B) P(default | I_B, S_A). The nodes
        are centred on its mean, and the panels end at H's kinks and around the step in that
        probability.
        """
        theta = self.theta_i
        sd = complement(self.beta)
        result = np.empty(len(s_b))
        for rows in blocks(len(s_b), 2**13 // len(self.loss_map.edges)):
            index = np.clip(self.index(s_a[rows]), -25, 25)[:, None]
            centre = theta * np.exp(log_density(index) - log_ndtr(index))  # E[I_B | default]
            mean = self.beta * s_b[rows, None] + sd * centre
            breaks = [(self.loss_map.edges - mean) / sd]
            if abs(theta) > 0.7:
                breaks.append(
                    step_edges((-index / theta - centre)[:, 0], complement(theta) / abs(theta))
                )
            offset, weights = normal_panels(*breaks, intervals=8)
            if theta:
                chance = scaled_cdf(index + theta * (centre + offset), complement(theta))
                weights *= chance * np.exp(-centre * offset)
            losses = self.loss_map(mean + sd * offset)
            result[rows] = (weights * losses).sum(axis=1) / weights.sum(axis=1)
        return result

    def factors(self, default_rate: Array, lgd: Array) -> tuple[Array, Array]:
        """Return the S_A and S_B that give these rates, each (n,), and NaN where none do."""
        s_a = (complement(self.alpha) * ndtri(default_rate) - ndtri(self.pd)) / self.alpha
        s_a[~np.isfinite(s_a)] = np.nan
        known = ~np.isnan(s_a + lgd)
        s_b = np.full(len(lgd), np.nan)
        at, target = s_a[known], lgd[known]
        s_b[known] = crossing(
            lambda s, which: self.lgd(at[which], s) - target[which], len(at), -12, 12
        )
        s_b[(np.abs(s_b) > 11.999) | (lgd <= self.loss_map(np.array(-SPAN)))] = np.nan
        return s_a, s_b

    def rule(self, theta_s: float) -> tuple[Array, Array, Array]:
        """Return a quadrature rule for an expectation over factors with correlation `theta_s`.

        The nodes S_A and S_B and their weights each have shape (nodes,).
        """
        kinks = self.loss_map.edges / self.beta if self.beta > 0.99 else np.empty(0)
        step = np.empty(0)
        if self.alpha > 0.7:
            step = step_edges(-ndtri(self.pd) / self.alpha, complement(self.alpha) / self.alpha)
        shared = step / theta_s if abs(theta_s) > 0.7 else np.empty(0)
        s_b, weights = normal_panels(kinks, shared)
        if abs(theta_s) == 1:
            return theta_s * s_b, s_b, weights
        rest, inner = normal_panels(
            (step - theta_s * s_b[:, None]) / complement(theta_s), intervals=8
        )
        s_a = theta_s * s_b[:, None] + complement(theta_s) * rest
        return s_a.ravel(), np.repeat(s_b, rest.shape[1]), (weights[:, None] * inner).ravel()
