"""What each fitted period said of the factors, in a form that needs no loan rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...numerics import Array
from ...numerics.chain import Moments

_LEAST_PRECISION = 1e-6


@dataclass(frozen=True)
class Evidence:
    """One side's likelihood near the fit, as a normal one.

    A period adds pull y - precision y^2 / 2, where y is the index of its typical row: `rows` times
    the coefficients, plus the factor's shift. `within` is the information on the coefficients that
    comes from comparing the rows of one period.
    """

    pull: Array
    precision: Array
    rows: Array
    within: Array

    def in_units(self, unit: float) -> Self:
        """For an index that is `unit` times as large."""
        return type(self)(
            self.pull / unit, self.precision / unit**2, self.rows, self.within / unit**2
        )

    def pull_on_shift(self, coef: Array) -> Array:
        return self.pull - self.precision * (self.rows @ coef)


@dataclass(frozen=True)
class History:
    """The PD's index is the probit given F, and so its coefficients are beta / sqrt(1 - w^2)."""

    steps: Array
    pd: Evidence
    lgd: Evidence

    def seen(self, gamma: Array, alpha: Array) -> tuple[Array, Array]:
        """Each period's two shifts as its own data give them, and their variances: (2, T) each."""
        noise = 1 / np.maximum([self.pd.precision, self.lgd.precision], _LEAST_PRECISION)
        return noise * [self.pd.pull_on_shift(gamma), self.lgd.pull_on_shift(alpha)], noise

    def sites(self, gamma: Array, alpha: Array, s: float, b1: float) -> Moments:
        """On F and G, under these coefficients and loadings."""
        return Moments(
            s * self.pd.pull_on_shift(gamma),
            b1 * self.lgd.pull_on_shift(alpha),
            s**2 * self.pd.precision,
            np.zeros(len(self.steps)),
            b1**2 * self.lgd.precision,
        )
