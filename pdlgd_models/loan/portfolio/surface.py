"""The loss of an infinitely fine portfolio, as a function of the two factors.

With exposure shares e_i, nothing is left to chance once the factors are given (Gordy, 2003):

    L(F, G) = sum_i e_i PD_i(F) E[LGD_i | G].

That is tabulated once on a grid of F and G, and interpolated, so that each further evaluation costs
the same whatever the size of the book.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ...numerics import Array
from ...numerics.chain import Moments
from ...numerics.even_table import EvenTable
from ...numerics.quadrature import hermite, wide_lattice
from ...risk.limit import FactorLimit
from ..core.families import LgdFamily
from ..core.families.mixture import mean_curves
from ..core.fitted_model import FittedModel, LinearPredictors

_REACH = 12.5
_MOST_POINTS = 2500
_BIN = 0.002  # moves a figure by a few millionths of itself
_COARSE_BIN = 0.008
_MOST_TABULATED = 150  # points on an axis, beyond which a table costs more than it saves


class LossSurface:
    """L(F, G), as the default rate given F times the mean LGD of those defaults given both factors.

    Each is interpolated apart. The first is smooth in logs. The second is not, since censoring
    takes it to 0, but it lies in [0, 1]. A `coarse` surface is quicker, and good to about four
    digits. Methods work elementwise.
    """

    def __init__(
        self,
        fitted_model: FittedModel,
        loans: LinearPredictors,
        shares: Array,
        coarse: bool = False,
    ) -> None:
        from scipy.interpolate import CubicSpline, RectBivariateSpline, make_interp_spline

        factors, family = fitted_model.factors, fitted_model.family
        smoothness, unit = family.smoothness, family.unit
        pd_sd, lgd_sd = factors.shift_sds
        points, width = (36, _COARSE_BIN) if coarse else (126, _BIN)
        f = np.linspace(-_REACH, _REACH, int(points * max(1, 2 * pd_sd)))
        g = np.linspace(
            -_REACH, _REACH, int(min(points * max(1, lgd_sd / smoothness), _MOST_POINTS))
        )
        exposed = (loans.threshold > -np.inf) & (shares > 0)
        self._log_rate: Callable[[Array], Array] | None = None
        self._lgd: Callable[[Array, Array], Array] | None = None
        self._by_threshold: tuple[Array, Array, Array, Array] | None = None
        self.factors = factors
        if not exposed.any():
            return

        # `lost` holds, for each distinct threshold and each G, its loans' exposure times LGD.
        thresholds, by_threshold = _levels(loans.floored().threshold[exposed], width)
        locations, by_location = _levels(loans.location[exposed], width * unit)
        exposure, lost = by_threshold.T @ shares[exposed], np.zeros((len(thresholds), len(g)))
        index = locations[:, None] + factors.lgd_shift(g)
        eta = np.arange(index[0, 0] - unit, index[-1, -1] + unit, index_step(family))
        for weights, means in lgd_curves(fitted_model, loans, eta):
            held = by_threshold.T @ by_location.multiply((shares * weights)[exposed, None])
            lost += held @ (
                np.interp(index, eta, means) if coarse else CubicSpline(eta, means)(index)
            )

        logs = log_ndtr(factors.conditional_probit(thresholds, f[:, None]))
        largest = logs.max(axis=1)
        chances = np.exp(logs - largest[:, None])
        rate = chances @ exposure
        log_rate, lgd = largest + np.log(rate), chances @ lost / rate[:, None]
        if coarse and max(lgd.shape) <= _MOST_TABULATED:
            self._log_rate, self._lgd = EvenTable(log_rate, _REACH), EvenTable(lgd, _REACH)
        else:
            self._log_rate = make_interp_spline(f, log_rate, k=5)
            self._lgd = RectBivariateSpline(f, g, lgd, kx=5, ky=5).ev
        self._by_threshold = thresholds, exposure, g, lost

    def __call__(self, f: Array, g: Array) -> Array:
        return self.default_rate(f) * self.lgd(f, g)

    def lgd(self, f: Array, g: Array) -> Array:
        """Return the mean LGD of the exposure that defaults, given F and G."""
        return np.zeros(np.shape(f)) if self._lgd is None else self._lgd(f, g).clip(0, 1)

    def default_rate(self, f: Array) -> Array:
        """Return the share of the exposure that defaults, given F."""
        if self._log_rate is None:
            return np.zeros(np.shape(f))
        return np.exp(np.minimum(self._log_rate(np.clip(f, -_REACH, _REACH)), 0))

    def lgd_of_expected_defaults(self, g: Array, period: Moments | None = None) -> Array:
        """Return the mean LGD given G alone, with each loan weighted by its exposure and its PD.

        That PD is through the cycle, or for a `period` whose factors have these moments.
        """
        from scipy.interpolate import CubicSpline

        if self._by_threshold is None:
            return g * np.nan
        thresholds, exposure, grid, lost = self._by_threshold
        if period is not None:
            _, thresholds, _ = self.factors.standardized(period, thresholds, thresholds)
        expected = np.exp(log_ndtr(thresholds) - log_ndtr(thresholds[-1]))
        return CubicSpline(grid, expected @ lost / (expected @ exposure))(g).clip(0, 1)

    @property
    def mean(self) -> float:
        """The expected loss."""
        nodes, weights = hermite(24)
        return float(weights @ self(*self.factors.correlated(*np.meshgrid(nodes, nodes))) @ weights)

    def lattice(self, count: int = 2**13) -> tuple[Array, Array]:
        """Return standard normals (2, count) that fill the tails, and weights that average 1."""
        f, h, weights = wide_lattice(count)
        return np.array([f, h]), weights

    def factors_at(self, normals: Array) -> Array:
        """Turn those normals into F and G."""
        return np.array(self.factors.correlated(*normals))

    @property
    def distribution(self) -> FactorLimit:
        """The distribution of the loss."""
        return self.factors.distribution_of(self)


def index_step(family: LgdFamily) -> float:
    """Return a step in the LGD's index over which the mean LGD is nearly a line."""
    return 0.05 * max(family.smoothness, 0.02 * family.unit)


def lgd_curves(
    fitted_model: FittedModel, loans: LinearPredictors, eta: Array
) -> Iterable[tuple[Array, Array]]:
    """Return curves of the mean LGD at the indexes `eta`, each after the loans' weights on it."""
    curves = mean_curves(fitted_model.over_time(loans.times), eta)
    if loans.times is not None:
        return curves
    return [(np.ones(1), np.sum([weights * means for weights, means in curves], axis=0))]


def _levels(values: Array, width: float) -> tuple[Array, Any]:
    """Return K sorted levels, and a sparse matrix (N, K) that spreads each value over them.

    The levels are the distinct values. If it gives fewer, they are those points of a grid of this
    `width` that lie beside a value, and the value is split between its two neighbours.
    """
    from scipy.sparse import csr_array

    part, below = np.modf((values - values.min()) / width)
    levels, weights = values, np.ones((len(values), 1))
    if len(pd.unique(values)) > 2 * len(pd.unique(below)):
        levels = values.min() + width * np.column_stack([below, below + 1])
        weights = np.column_stack([1 - part, part])
    place, levels = pd.factorize(levels.ravel(), sort=True)
    starts = np.arange(0, weights.size + 1, weights.shape[1])
    return levels, csr_array((weights.ravel(), place, starts), shape=(len(values), len(levels)))
