"""What the fitted periods say of the factors, in forms that need no loan rows.

`FactorEstimates` are the factors at the fitted parameters. `FactorEvidence` is the likelihood
itself, approximated as a normal one, and so gives the factors at other parameters too. Forecasts
start from it, and a saved fit keeps it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ....numerics import Array
from ....numerics.chain import Site

_LEAST_PRECISION = 1e-6


class FactorEstimates(NamedTuple):
    """The mean and the sd of F and of G given all the data.

    Each has a value for each period, (T,), or for each segment in each period, (T, S).
    """

    f: Array
    f_sd: Array
    g: Array
    g_sd: Array

    def correlation(self, periods: Array) -> float:
        """Return the correlation of the two means where they are marked; NaN if one is flat."""
        series = np.array([self.f[periods], self.g[periods]])
        if not periods.any() or not (series.std(axis=1) > 1e-9).all():
            return np.nan
        return float(np.corrcoef(series)[0, 1])


@dataclass(frozen=True)
class SideEvidence:
    """The log-likelihood of the defaults, or of the LGDs, as a quadratic near the fit.

    Period t adds nu_t y_t - precision_t y_t^2 / 2, where y_t is the index of its typical loan:
    ``rows[t]`` times the p coefficients, plus the factor's shift. `nu` and `precision` are (T,),
    and `rows` is (T, p). `within` (p, p) is the information on the coefficients that comes from
    comparing the loans of one period with each other.
    """

    nu: Array
    precision: Array
    rows: Array
    within: Array

    def in_units(self, unit: float) -> Self:
        """Return the same evidence for an index that is `unit` times as large."""
        return type(self)(
            self.nu / unit, self.precision / unit**2, self.rows, self.within / unit**2
        )

    def between(self, shift_sd: float) -> Array:
        """Return the information (p, p) that comes from comparing periods, whose shifts have this
        sd.
        """
        return (self.rows.T * (self.precision / (1 + self.precision * shift_sd**2))) @ self.rows

    def completed(self, coef: Array, loose: Array, own: Array, shift_sd: float) -> Array:
        """Move `coef` (p,) along the directions `loose` (p, k), to where it fits this evidence
        best.

        `own` are the coefficients that were estimated with it. The result does not depend on how
        the classes are coded.
        """
        if not loose.size:
            return coef
        pull = loose.T @ (self.within + self.between(shift_sd))
        return coef + loose @ np.linalg.lstsq(pull @ loose, pull @ (own - coef), rcond=None)[0]

    def nu_on_shift(self, coef: Array) -> Array:
        """Return each period's linear term (T,) in the shift alone, at these coefficients."""
        return self.nu - self.precision * (self.rows @ coef)


@dataclass(frozen=True)
class FactorEvidence:
    """Both sides' evidence, on a calendar with these `steps`.

    The PD side's index is the probit given F, so its coefficients are gamma = beta / sqrt(1 - w^2).
    With S segments, each side has T S entries in place of T, with those of one period side by side.
    """

    steps: Array
    pd: SideEvidence
    lgd: SideEvidence

    def sites(self, gamma: Array, alpha: Array) -> Site:
        """Return each period's site on the two shifts, s F and b1 G, at these coefficients."""
        return Site(
            nu_f=self.pd.nu_on_shift(gamma),
            nu_g=self.lgd.nu_on_shift(alpha),
            tau_ff=self.pd.precision,
            tau_fg=np.zeros(len(self.pd.nu)),
            tau_gg=self.lgd.precision,
        )

    def segment_sites(self, beta: Array, alpha: Array, idiosyncratic_sds: Array) -> Site:
        """Return the sites (T S,) of segments that each have their own sqrt(1 - w^2), (S,)."""
        rows = self.pd.rows / np.tile(idiosyncratic_sds, len(self.steps))[:, None]
        return replace(self, pd=replace(self.pd, rows=rows)).sites(beta, alpha)

    def observed_shifts(self, gamma: Array, alpha: Array) -> tuple[Array, Array]:
        """Return the shifts (2, T) that each period's own data give, and their variances (2, T)."""
        return as_observed(self.sites(gamma, alpha))


def as_observed(sites: Site) -> tuple[Array, Array]:
    """Return both sides' sites as noisy observations of their shifts, and the noise's variances."""
    noise = 1 / np.maximum([sites.tau_ff, sites.tau_gg], _LEAST_PRECISION)
    return noise * [sites.nu_f, sites.nu_g], noise
