"""Whether a fit leaves runs of good and bad periods unexplained.

The test is Ljung and Box's (1978) at lag one, on whatever the model takes as independent over time.
"""

from typing import NamedTuple

import numpy as np

from ..._notes import Note, option
from ...inference.intervals import chi2_pvalue
from ...numerics import Array
from ..core.one_cycle import as_one_cycle
from .record import LoanFit

_SIGNIFICANT = 0.05
_UNSEEN = 1e5  # the variance of a shift of which a period says nothing


class LagOne(NamedTuple):
    autocorrelation: float
    pvalue: float


def innovations(fit: LoanFit) -> dict[str, Array]:
    """Return the series (T,) that should be independent over time, for "F" and perhaps "G".

    For independent periods these are the factors. For AR(1) factors they are the standardised
    errors of predicting each period from those before, and NaN where a period says nothing. With
    segments, both are those of the segments' mean.
    """
    fitted_model, each = as_one_cycle(fit.fitted_model), fit.findings.segment_factors
    evidence = fitted_model.evidence
    if evidence is None and each is not None:
        f, g = each.f.mean(axis=1), each.g.mean(axis=1)
    elif evidence is None:
        f, g = fit.findings.factors.f, fit.findings.factors.g
    else:
        factors = fitted_model.factors if fit.kind == "joint" else fitted_model.factors.with_rho(0)
        errors, noise = factors.innovations(evidence, fitted_model.beta, fitted_model.alpha)
        f, g = np.where(noise < _UNSEEN, errors, np.nan)
    return {"F": f, "G": g} if fitted_model.has_lgd else {"F": f}


def lag_one(fit: LoanFit) -> dict[str, LagOne]:
    """Test each series of `innovations`. No pair of periods spans a gap in the calendar."""
    tests = {}
    for name, series in innovations(fit).items():
        centred, count = series - np.nanmean(series), np.count_nonzero(~np.isnan(series))
        products = (centred[1:] * centred[:-1])[fit.info.calendar.steps == 1]
        products = products[~np.isnan(products)]
        value = np.nan
        if np.nanstd(centred) > 1e-9 and len(products):
            value = products.mean() * (count - 1) / np.nansum(centred**2)
        statistic = count * (count + 2) * len(products) * (value / (count - 1)) ** 2
        tests[name] = LagOne(value, chi2_pvalue(statistic, 1))
    return tests


def remarks(fit: LoanFit) -> list[Note]:
    """Return a note if the test finds autocorrelation."""
    if not (fit.estimate.converged and fit.info.calendar.ordered):
        return []
    found = {name: value for name, (value, p) in lag_one(fit).items() if p < _SIGNIFICANT}
    if not found:
        return []
    which = ", ".join(f"{name} {value:.2f}" for name, value in found.items())
    if fit.options.dynamics:
        finding = (
            f"The one-step innovations are autocorrelated ({which}), so these AR(1) factors do not "
            "capture the whole cycle."
        )
        return [Note(finding, "Lagged macro terms may.")]
    effect = "too narrow and tests reject too often" if max(found.values()) > 0 else "off"
    finding = (
        f"The factors are autocorrelated ({which}), but this fit takes periods as independent, so "
        f"intervals are {effect}."
    )
    return [Note(finding, "Fit with " + option("dynamics", "ar1") + ".")]
