"""Whether a fit leaves runs of good and bad periods unexplained."""

import numpy as np

from ...inference.intervals import chi2_pvalue
from ...numerics import Array
from ...numerics.normal import complement
from .record import LoanFit

_SIGNIFICANT = 0.05
_UNSEEN = 1e5  # the variance of a shift of which a period says nothing


def innovations(fit: LoanFit) -> Array:
    """What the model takes to be independent over time: a row for F, and one for G if it has one.

    With persistence, these are the standardised errors of predicting each period from those before.
    """
    fitted_model, history = fit.fitted_model, fit.fitted_model.history
    if history is None:
        return fit.findings.factors[:, ::2].T[: 1 + fitted_model.has_lgd]
    law = fitted_model if fit.kind == "joint" else fitted_model.with_rho(0)
    root = complement(law.w)
    observed, noise = history.seen(law.beta / root, law.alpha)
    shifts = law.chain.scaled(law.w / root, law.b1)
    errors, variances = shifts.innovations(history.steps, observed, noise)
    return np.where(noise < _UNSEEN, errors / np.sqrt(variances), np.nan)[
        : 1 + fitted_model.has_lgd
    ]


def lag_one(fit: LoanFit) -> dict[str, tuple[float, float]]:
    """Each row of `innovations`' autocorrelation, and its Ljung-Box test. No pair spans a gap."""
    rows = {}
    for name, series in zip("FG", innovations(fit), strict=False):
        centred, count = series - np.nanmean(series), np.count_nonzero(~np.isnan(series))
        products = (centred[1:] * centred[:-1])[fit.info.calendar.steps == 1]
        products, value = products[~np.isnan(products)], np.nan
        if np.nanstd(centred) > 1e-9 and len(products):
            value = products.mean() * (count - 1) / np.nansum(centred**2)
        statistic = count * (count + 2) * len(products) * (value / (count - 1)) ** 2
        rows[name] = value, chi2_pvalue(statistic, 1)
    return rows


def remarks(fit: LoanFit) -> list[str]:
    if not (fit.estimate.converged and fit.info.calendar.ordered):
        return []
    found = {name: value for name, (value, p) in lag_one(fit).items() if p < _SIGNIFICANT}
    if not found:
        return []
    which = ", ".join(f"{name} {value:.2f}" for name, value in found.items())
    if fit.options.dynamics:
        return [
            f"The one-step innovations are autocorrelated ({which}), so these AR(1) factors do not "
            "capture the whole cycle. Lagged macro terms may."
        ]
    effect = "too narrow and tests reject too often" if max(found.values()) > 0 else "off"
    return [
        f"The factors are autocorrelated ({which}), but this fit takes periods as independent, so "
        f"intervals are {effect}. Fit with dynamics='ar1'."
    ]
