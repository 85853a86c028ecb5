"""The evidence on the factors' correlation: rho for loans, and theta_s for rate series.

It is the estimate, its 95% interval and the p-value of the test that it is 0. The interval is a
profile one and the test a calibrated likelihood ratio, wherever the fit allows them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt
from ..inference.lrtest import likelihood_ratio
from ..inference.results import Results, fit_of
from ..loan.core.factors import SegmentedFactors
from ..loan.fit.record import LoanFit

SIGNIFICANT = 0.05


class Correlation(NamedTuple):
    """An estimate with its interval and its p-value. Whatever is not known is NaN."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan
    pvalue: float = np.nan


def correlation(fit: Results) -> Correlation:
    """Gather a fit's evidence. Where it has no profile likelihood, the interval is Wald's."""
    source = fit_of(fit)
    name = source.dependence
    if source.by_likelihood and fit.model is not None and not source.caveat:
        try:
            low, high = fit.conf_int(method="profile", names=name).loc[name]
            pvalue = fit.test_independence().pvalue_small_sample
            return Correlation(fit.params[name], low, high, pvalue)
        except PDLGDError:
            pass
    value = fit.params[name]
    low, high = fit.conf_int(names=name).loc[name]
    if not isinstance(source, LoanFit) or source.data is not None:
        return Correlation(value, low, high)
    # Wald's interval is too rough to give a saved fit's verdict, or to stand beside another one.
    pvalue = source.findings.independence_pvalue
    if np.isnan(pvalue) or (low * high > 0) != (pvalue < SIGNIFICANT):
        return Correlation(value, pvalue=pvalue)
    return Correlation(value, low, high, pvalue)


def own_correlation(results: Results) -> Correlation:
    """Gather the evidence on the correlation of a segment's own two factors, with no interval."""
    fit, (_, name) = fit_of(results), SegmentedFactors.CORRELATIONS
    if not isinstance(fit, LoanFit) or name not in fit.estimate.free:
        return Correlation()
    value = results.params[name]
    if fit.data is None or np.isnan(value):
        return Correlation(value)
    test = attempt(lambda: likelihood_ratio(fit.refit({**fit.estimate.fixed, name: 0.0}), fit))
    return Correlation(value, pvalue=np.nan if isinstance(test, str) else test.pvalue)


def level_beside(other: Correlation) -> float:
    """Return the level at which to test one of two correlations, given the `other`.

    By Holm's rule, the chance of a false claim about either is then at most `SIGNIFICANT`.
    """
    return SIGNIFICANT / 2 if other.pvalue >= SIGNIFICANT / 2 else SIGNIFICANT


def turning_periods(influence: pd.DataFrame, pvalue: float, level: float = SIGNIFICANT) -> pd.Index:
    """Find the periods without which the test would give the other verdict, most decisive first.

    `influence` is from `Results.influence`, and `pvalue` is the whole sample's.
    """
    if np.isnan(pvalue) or "lr_pvalue" not in influence:
        return influence.index[:0]
    others = influence["lr_pvalue"].dropna().sort_values(ascending=pvalue >= level)
    return others.index[(others < level) != (pvalue < level)]
