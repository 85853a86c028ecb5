"""Wald tests and intervals, which treat the estimates as normal.

For estimates theta with covariance V, the restrictions R theta = q are tested one by one with z =
(R theta - q) / sqrt(diag(R V R')), or together with the chi-squared statistic (R theta - q)' (R V
R')^-1 (R theta - q).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import patsy
from scipy.special import expit, logit, ndtri

from .._errors import PDLGDError, listing
from ..numerics import Array
from .estimate import Estimate
from .fit import Fit
from .intervals import POSITIVE, REAL


def t_test(estimate: Estimate, r_matrix: Any) -> Any:
    """Test each restriction with its z statistic, and return statsmodels' `ContrastResults`."""
    from statsmodels.stats.contrast import ContrastResults

    effect, target, cov = _contrast(estimate, r_matrix)
    sd = np.sqrt(np.diag(cov))
    return ContrastResults(
        effect=effect, statistic=(effect - target) / sd, sd=sd, df_denom=None, distribution="norm"
    )


def wald_test(estimate: Estimate, r_matrix: Any, scalar: bool) -> Any:
    """Test the restrictions together, and return statsmodels' `ContrastResults`.

    The degrees of freedom are the rank of R V R', so a redundant restriction does no harm.
    """
    from statsmodels.stats.contrast import ContrastResults

    effect, target, cov = _contrast(estimate, r_matrix)
    sd = np.sqrt(np.diag(cov))
    z, correlation = (effect - target) / sd, cov / np.outer(sd, sd)
    df = int(np.linalg.matrix_rank(correlation))
    statistic = float(z @ np.linalg.pinv(correlation) @ z)
    return ContrastResults(
        statistic=statistic if scalar else np.array([[statistic]]),
        df_denom=df,
        distribution="chi2",
        dist_args=(df,),
    )


def _contrast(estimate: Estimate, r_matrix: Any) -> tuple[Array, Array, Array]:
    """Return R theta (m,), q (m,) and R V R' (m, m) for m restrictions."""
    try:
        constraint = patsy.DesignInfo(estimate.names).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError) as error:
        raise PDLGDError(
            f"The restriction cannot be read: {getattr(error, 'message', error)}. "
            f"The parameters are {listing(estimate.names, 30)}."
        ) from None
    used = constraint.coefs.any(axis=0)
    cov = estimate.shown_cov[used][:, used]
    if np.isnan(cov).any():
        lacking = np.array(estimate.names)[used][np.isnan(np.diag(cov))]
        raise PDLGDError(f"{listing(lacking)} has no standard error, so it has no Wald test.")
    weights = constraint.coefs[:, used]
    return weights @ estimate.values[used], constraint.constants[:, 0], weights @ cov @ weights.T


def wald_interval(
    value: float, se: float, span: tuple[float, float], alpha: float
) -> tuple[float, float]:
    """Return the two limits of a 1 - `alpha` interval for a parameter whose range is `span`.

    The interval is symmetric on the log scale for a positive parameter, and on the logit scale for
    one with two bounds, so that it stays inside the range.
    """
    low, high = span
    reach = ndtri(1 - alpha / 2) * se * np.array([-1.0, 1.0])
    if np.isnan(se) or span == REAL:
        ends = value + reach
    elif span == POSITIVE:
        ends = value * np.exp(np.minimum(reach / value, 700))
    else:
        share = (value - low) / (high - low)
        ends = low + (high - low) * expit(logit(share) + reach / (high - low) / share / (1 - share))
    return float(ends[0]), float(ends[1])


def wald_intervals(fit: Fit, names: Sequence[str], alpha: float) -> list[tuple[float, float]]:
    """Return the Wald interval of each named parameter. It is NaN without a standard error."""
    estimate = fit.estimate
    values = dict(zip(estimate.names, estimate.shown, strict=True))
    errors = dict(zip(estimate.names, np.sqrt(np.diag(estimate.shown_cov)), strict=True))
    return [
        wald_interval(values[name], errors[name], fit.parameter_info(name).span, alpha)
        for name in names
    ]
