"""LGD distributions that SciPy lacks, for the L of the factor model.

Each has those methods of a frozen SciPy distribution that the models use, with `pmf` for its atom
at 0 and `pdf` for the rest.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import PDLGDError, check_range
from ..numerics import Array


def beta_lgd(mean: float, sd: float) -> Any:
    """The frozen SciPy beta distribution with this mean and standard deviation.

    Parameters
    ----------
    mean, sd : float
        Fractions. The sd must be below sqrt(mean (1 - mean)).

    Returns
    -------
    frozen SciPy distribution
        For the `lgd` of a `FactorModel`.
    """
    from scipy import stats

    check_range("The mean LGD", mean, 0, 1, closed=False)
    check_range(
        f"The sd of an LGD with mean {mean:g}", sd, 0, (mean * (1 - mean)) ** 0.5, closed=False
    )
    certainty = mean * (1 - mean) / sd**2 - 1
    return stats.beta(mean * certainty, (1 - mean) * certainty)


def check_distribution(lgd: Any) -> None:
    """Raise unless `lgd` is one frozen distribution of a loss rate, in fractions."""
    # A histogram has no shapes to freeze, but a bare `stats.norm` would pass for N(0, 1).
    unfrozen = callable(lgd) and type(lgd).__name__.endswith("_gen")
    if unfrozen or not all(hasattr(lgd, method) for method in ("cdf", "ppf", "isf")):
        raise PDLGDError(
            f"lgd must be a frozen SciPy distribution, such as stats.beta(2, 3), not {lgd!r:.60}."
        )
    median = np.asarray(lgd.ppf(0.5))
    if median.ndim or not np.isfinite(median):
        raise PDLGDError("The parameters of lgd are not those of one valid distribution.")
    if median > 1.5:
        raise PDLGDError(
            f"The median of lgd is {median:g}. That looks like percent; use fractions."
        )


def density_of(lgd: Any, x: Array) -> Array:
    """Return the density of `lgd` at `x`, which is 0 if it has none."""
    return lgd.pdf(x) if hasattr(lgd, "pdf") else np.zeros(np.shape(x))


def atom_of(lgd: Any, x: Array) -> Array:
    """Return P(LGD = x), which is 0 if `lgd` has no atoms."""
    return lgd.pmf(x) if hasattr(lgd, "pmf") else np.zeros(np.shape(x))


@dataclass(frozen=True)
class CureMixture:
    """An LGD that is 0 with probability `p_cure`, and otherwise drawn from `lgd`.

    Parameters
    ----------
    lgd : frozen SciPy distribution
        The LGD of defaults that do not cure.
    p_cure : float
        The share of defaults that cure, with no loss.
    """

    lgd: Any
    p_cure: float

    def __post_init__(self) -> None:
        check_distribution(self.lgd)
        if check_range("p_cure", self.p_cure, 0, 1) == 1 or self.lgd.cdf(-1e-12) > 1e-12:
            raise PDLGDError("A cure mixture needs p_cure below 1 and an LGD that is not negative.")

    def cdf(self, x: Any) -> Array:
        """P(LGD <= x).

        Parameters
        ----------
        x : array_like
            The values at which to evaluate.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        return np.where(np.asarray(x) >= 0, self.p_cure, 0) + (1 - self.p_cure) * self.lgd.cdf(x)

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
        return (1 - self.p_cure) * density_of(self.lgd, x)

    def pmf(self, x: Any) -> Array:
        """P(LGD = x).

        Parameters
        ----------
        x : array_like
            The values at which to evaluate.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        return np.where(np.asarray(x) == 0, self.p_cure, 0) + (1 - self.p_cure) * atom_of(
            self.lgd, x
        )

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
        share = (np.asarray(q) - self.p_cure) / (1 - self.p_cure)
        return np.where(share > 0, self.lgd.ppf(np.clip(share, 1e-300, 1)), 0)

    def isf(self, q: Any) -> Array:
        """The value exceeded with probability q.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        ndarray or float
            In the shape of the input.
        """
        share = np.asarray(q) / (1 - self.p_cure)
        return np.where(share < 1, self.lgd.isf(np.minimum(share, 1 - 1e-16)), 0)


@dataclass(frozen=True)
class Shortfall:
    """The distribution of max(0, 1 - collateral), the LGD in Frye's and Pykhtin's models."""

    collateral: Any

    def cdf(self, x: Any) -> Array:
        return np.where(np.asarray(x) >= 0, self.collateral.sf(1 - np.asarray(x)), 0)[()]

    def pdf(self, x: Any) -> Array:
        return np.where(np.asarray(x) > 0, self.collateral.pdf(1 - np.asarray(x)), 0)[()]

    def pmf(self, x: Any) -> Array:
        return np.where(np.asarray(x) == 0, self.collateral.sf(1), 0)[()]

    def ppf(self, q: Any) -> Array:
        return np.maximum(0, 1 - self.collateral.isf(q))

    def isf(self, q: Any) -> Array:
        return np.maximum(0, 1 - self.collateral.ppf(q))
