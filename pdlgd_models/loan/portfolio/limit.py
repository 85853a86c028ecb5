"""The loss of an infinitely fine portfolio, as a function of the two factors.

With exposure shares e_i, nothing is left to chance once the factors are given (Gordy, 2003):

    L(F, G) = sum_i e_i PD_i(F) E[LGD_i | G].

That is tabulated once on a grid of F and G, and interpolated, so that each further evaluation costs
the same whatever the size of the book.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ...numerics import Array
from ...numerics.quadrature import hermite
from ...risk.limit import FactorLimit
from ..core.families.mixture import mean_curves
from ..core.fitted_model import FittedModel, LinearPredictors

_REACH = 12.5
_MOST_DISTINCT = 2048
_MOST_POINTS = 2500
_BIN = 0.002  # moves a figure by a few millionths of itself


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
        points = 36 if coarse else 126
        f = np.linspace(-_REACH, _REACH, int(points * max(1, 2 * pd_sd)))
        g = np.linspace(
            -_REACH, _REACH, int(min(points * max(1, lgd_sd / smoothness), _MOST_POINTS))
        )
        exposed = (loans.threshold > -np.inf) & (shares > 0)
        self._log_rate = self._lgd = self._expected_lgd = None
        self.factors = factors
        if not exposed.any():
            return

        # `lost` holds, for each distinct threshold and each G, its loans' exposure times LGD.
        thresholds, by_threshold = _levels(loans.floored().threshold[exposed], _BIN)
        locations, by_location = _levels(loans.location[exposed], _BIN * unit)
        exposure, lost = by_threshold.T @ shares[exposed], np.zeros((len(thresholds), len(g)))
        index = locations[:, None] + factors.lgd_shift(g)
        eta = np.arange(
            index[0, 0] - unit, index[-1, -1] + unit, 0.05 * max(smoothness, 0.02 * unit)
        )
        for weights, means in _mean_curves(fitted_model, loans, eta):
            held = by_threshold.T @ by_location.multiply((shares * weights)[exposed, None])
            lost += held @ CubicSpline(eta, means)(index)

        logs = log_ndtr(factors.conditional_probit(thresholds, f[:, None]))
        largest = logs.max(axis=1)
        chances = np.exp(logs - largest[:, None])
        rate = chances @ exposure
        self._log_rate = make_interp_spline(f, largest + np.log(rate), k=5)
        expected = np.exp(log_ndtr(thresholds) - log_ndtr(thresholds[-1]))
        self._lgd = RectBivariateSpline(f, g, chances @ lost / rate[:, None], kx=5, ky=5)
        self._expected_lgd = CubicSpline(g, expected @ lost / (expected @ exposure))

    def __call__(self, f: Array, g: Array) -> Array:
        return self.default_rate(f) * self.lgd(f, g)

    def lgd(self, f: Array, g: Array) -> Array:
        """Return the mean LGD of the exposure that defaults, given F and G."""
        return np.zeros(np.shape(f)) if self._lgd is None else self._lgd.ev(f, g).clip(0, 1)

    def default_rate(self, f: Array) -> Array:
        """Return the share of the exposure that defaults, given F."""
        if self._log_rate is None:
            return np.zeros(np.shape(f))
        return np.exp(np.minimum(self._log_rate(np.clip(f, -_REACH, _REACH)), 0))

    def lgd_of_expected_defaults(self, g: Array) -> Array:
        """Return the mean LGD given G alone, with each loan weighted by its exposure and its PD."""
        return g * np.nan if self._expected_lgd is None else self._expected_lgd(g).clip(0, 1)

    @property
    def mean(self) -> float:
        """The expected loss."""
        nodes, weights = hermite(24)
        return float(weights @ self(*self.factors.correlated(*np.meshgrid(nodes, nodes))) @ weights)

    @property
    def distribution(self) -> FactorLimit:
        """The distribution of the loss."""
        return self.factors.distribution_of(self)


def infinite_limit(
    fitted_model: FittedModel, loans: LinearPredictors, shares: Array
) -> tuple[FactorLimit, float]:
    """Return the distribution of an infinitely fine book's loss, and its mean."""
    return LossSurface(fitted_model, loans, shares).distribution, float(
        shares @ fitted_model.mean_loss(loans)
    )


def _mean_curves(
    fitted_model: FittedModel, loans: LinearPredictors, eta: Array
) -> Iterable[tuple[Array, Array]]:
    """Return curves of the mean LGD at the indexes `eta`, each after the loans' weights on it."""
    curves = mean_curves(fitted_model.over_time(loans.times), eta)
    if loans.times is not None:
        return curves
    return [(np.ones(1), np.sum([weights * means for weights, means in curves], axis=0))]


def _levels(values: Array, width: float) -> tuple[Array, Any]:
    """Return K sorted levels, and a sparse matrix (N, K) that spreads each value over them.

    The levels are the distinct values. If those are many, they are a grid of this `width`, and a
    value is split between its two neighbours.
    """
    from scipy.sparse import csr_array

    levels, place = np.unique(values, return_inverse=True)
    rows, weights = np.arange(len(values)), np.ones(len(values))
    if len(levels) > _MOST_DISTINCT:
        below, part = np.divmod(values / width, 1)
        rows, weights = np.tile(rows, 2), np.append(1 - part, part)
        levels, place = np.unique(np.append(below, below + 1) * width, return_inverse=True)
    return levels, csr_array((weights, (rows, place)), shape=(len(values), len(levels)))
