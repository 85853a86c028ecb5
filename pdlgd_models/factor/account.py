"""The distribution of one account's loss rate H(B), over all accounts or over the defaults.

H = L^-1(K(b)) is built for one distribution K of B (see `transform`). If B follows another, K*,
then P(H(B) <= x) = K*(K^-1(L(x))), since H rises. Moments are by quadrature over B.
"""

from typing import Any

import numpy as np

from .._errors import PDLGDError
from ..numerics import Array
from ..numerics.quadrature import normal_panels
from .distributions import atom_of, density_of
from .transform import LossDriver, LossMap


class AccountLoss:
    """H(B) over all accounts, the potential loss, or over those that default, the LGD.

    It has the methods of a frozen SciPy distribution, with `pmf` for its atoms.
    """

    def __init__(self, loss_map: LossMap, driver: LossDriver) -> None:
        self._map, self._driver = loss_map, driver

    def cdf(self, x: Any) -> Array:
        """P(loss <= x).

        Parameters
        ----------
        x : array_like
            The values at which to evaluate.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        x = np.asarray(x, dtype=float)
        least = self._map.lgd.ppf(1e-300 if hasattr(self._map.lgd, "pmf") else 0)
        return np.where(x < least, 0, self._under_driver(self._map.lgd.cdf(x)))[()]

    def pmf(self, x: Any) -> Array:
        """P(loss = x).

        Parameters
        ----------
        x : array_like
            The values at which to evaluate.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        x = np.asarray(x, dtype=float)
        lgd = self._map.lgd
        below = lgd.cdf(x) - atom_of(lgd, x)
        # With a correlation of -1, the accounts that never default all sit at the top of the range.
        at_top = (self._map.driver.rho == -1) & (x == lgd.isf(0))
        before = np.where(below > 1e-15, self._under_driver(np.where(at_top, 1 - 1e-14, below)), 0)
        return np.maximum(self.cdf(x) - before, 0)[()]

    def pdf(self, x: Any) -> Array:
        """The density of the part that is not an atom.

        Parameters
        ----------
        x : array_like
            The values at which to evaluate.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        x = np.asarray(x, dtype=float)
        own = self._map.driver
        b = own.quantile(np.clip(self._map.lgd.cdf(x), 1e-30, 1 - 1e-16))
        return (
            density_of(self._map.lgd, x) * self._driver.tilt(b) / np.maximum(own.tilt(b), 1e-300)
        )[()]

    def ppf(self, q: Any) -> Array:
        """The quantile function.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        q = np.asarray(q, dtype=float)
        if not ((q >= 0) & (q <= 1)).all():
            raise PDLGDError("Probabilities must lie in [0, 1].")
        return self._map.exact(np.asarray(self._driver.quantile(q)))[()]

    def mean(self) -> float:
        """The mean.

        Returns
        -------
        float
            A fraction.
        """
        loss, weights = self._rule()
        return float(weights @ loss)

    def std(self) -> float:
        """The standard deviation.

        Returns
        -------
        float
            A fraction.
        """
        loss, weights = self._rule()
        return float(np.sqrt(weights @ (loss - weights @ loss) ** 2))

    def _rule(self) -> tuple[Array, Array]:
        """Return the loss at each node of a quadrature over B, and the weights of the nodes."""
        b, weights = normal_panels(self._map.edges, self._driver.edges)
        return self._map(b), weights * self._driver.tilt(b)

    def _under_driver(self, probability: Any) -> Array:
        """Convert values of L(x) to P(H(B) <= x) for this distribution of B, elementwise."""
        probability = np.asarray(probability, dtype=float)
        if self._driver == self._map.driver:
            return probability
        b = np.asarray(self._map.driver.quantile(np.nan_to_num(probability)))
        below, _ = self._driver.tails(b)
        return np.where(np.isnan(probability), np.nan, below)
