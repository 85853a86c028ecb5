"""Marginal effects of the PD terms on the through-the-cycle PD, Phi(x'beta).

That of column j is beta_j phi(x'beta), averaged over the obligors or taken at one point. Errors are
by the delta method, with analytic gradients.
"""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, ndtri

from ..._errors import PDLGDError, check_choice, check_level
from ..._notes import option
from ...data.periods.calendar import horizon
from ...display.tables import Printable, Summary, Table
from ...inference.prediction import delta_errors
from ...numerics import Array
from ...numerics.normal import log_density
from ..fit.record import LoanFit

_METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class MarginalEffects(Printable):
    """How the through-the-cycle PD moves with each column of the PD design.

    Attributes
    ----------
    margeff : Series
        The effects. NaN for a term that is not identified.
    margeff_se : Series
        Their delta-method errors.
    tvalues : Series
        The effects over their errors.
    pvalues : Series
        Of the normal test of 0.
    """

    def __init__(self, effects: pd.Series, errors: Array, method: str, at: str, span: str) -> None:
        self.margeff, self.margeff_se = effects, pd.Series(errors, index=effects.index)
        self.tvalues = self.margeff / self.margeff_se
        self.pvalues = 2 * ndtr(-self.tvalues.abs())
        self._method, self._at, self._span = method, at, span

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal confidence intervals.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The limits, in columns 0 and 1.
        """
        reach = ndtri(1 - check_level(alpha, "alpha") / 2) * self.margeff_se
        return pd.DataFrame({0: self.margeff - reach, 1: self.margeff + reach})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects, their errors, tests and intervals, under statsmodels' headers.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each term.
        """
        parts = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        headers = [_METHODS[self._method], "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low"]
        return pd.concat(parts, axis=1).set_axis([*headers, "Conf. Int. Hi."], axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table of effects.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        Summary
            To print, display or export.
        """
        where = "averaged over the obligors" if self._at == "overall" else f"at the {self._at}"
        notes = [
            f"Effects on the through-the-cycle PD, {where}. Each column moves alone, also where "
            "others are computed from it.",
            f"The PD is for {self._span}.",
        ]
        return Summary("Marginal effects", [Table.of("", self.summary_frame(alpha))], notes)


def marginal_effects(fit: LoanFit, at: str, method: str, dummy: bool) -> MarginalEffects:
    """Compute them for each column of the PD design that varies, with the arguments of
    `get_margeff`.
    """
    check_choice("at", at, ["overall", "mean", "median", "zero"])
    check_choice("method", method, _METHODS)
    if dummy and method.endswith("ex"):
        remedy = "Use " + option("method", "dydx") + " or 'eydx' with " + option("dummy", True)
        raise PDLGDError("A dummy has no elasticity. " + remedy + ".")
    rows, fitted_model = fit.sample.panel.pd, fit.fitted_model
    exog, weights = _points(rows.exog, rows.at_risk / rows.at_risk.sum(), at)
    beta = fitted_model.designs.layout(fitted_model.family)["pd"]
    columns = np.flatnonzero(np.ptp(rows.exog, axis=0) > 0)
    unknown = np.isnan(fit.estimate.shown[beta])
    effects, gradients = np.zeros(len(columns)), np.zeros((len(columns), len(fitted_model.beta)))
    _, slope, bend = _response(fitted_model.threshold(exog), method)
    for place, j in enumerate(columns):
        if dummy and np.isin(rows.exog[:, j], (0, 1)).all():
            for sign, value in ((1, 1.0), (-1, 0.0)):
                switched = exog.copy()
                switched[:, j] = value
                level, rise, _ = _response(fitted_model.threshold(switched), method)
                effects[place] += sign * weights @ level
                gradients[place] += sign * (weights * rise) @ switched
        else:
            reach = weights * exog[:, j] if method.endswith("ex") else weights
            effects[place] = fitted_model.beta[j] * reach @ slope
            gradients[place] = fitted_model.beta[j] * (reach * bend) @ exog
            gradients[place, j] += reach @ slope
    effects[unknown[columns]] = np.nan
    errors = delta_errors(gradients, fit.estimate.cov[beta, beta])
    errors[np.isnan(effects) | (errors == 0)] = np.nan
    names = np.array(fitted_model.designs.pd.names)[columns]
    span = horizon(fit.fitted_model.designs.periods_per_year)
    return MarginalEffects(pd.Series(effects, index=names), errors, method, at, span)


def _points(exog: Array, weights: Array, at: str) -> tuple[Array, Array]:
    """Return the rows at which to evaluate, and their weights."""
    if at == "overall":
        return exog, weights
    if at == "mean":
        point = weights @ exog
    elif at == "median":
        point = np.array([_median(column, weights) for column in exog.T])
    else:
        point = np.where(np.ptp(exog, axis=0) == 0, exog[0], 0)
    return point[None, :], np.ones(1)


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    middle = np.searchsorted(np.cumsum(weights[order]), [0.5 - 1e-12, 0.5 + 1e-12])
    return float(values[order[middle]].mean())


def _response(threshold: Array, method: str) -> tuple[Array, Array, Array]:
    """Return the PD, or its log, and its first two derivatives in the threshold. A PD of 0 has no
    log.
    """
    if method.startswith("dy"):
        slope = np.exp(log_density(threshold))
        return ndtr(threshold), slope, -np.nan_to_num(threshold, posinf=0, neginf=0) * slope
    threshold = np.where(np.isinf(threshold), np.nan, threshold)
    slope = np.exp(log_density(threshold) - log_ndtr(threshold))
    return log_ndtr(threshold), slope, -slope * (threshold + slope)
