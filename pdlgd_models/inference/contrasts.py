"""Wald tests of linear restrictions, as statsmodels' `ContrastResults`."""

from typing import Any

import numpy as np
import patsy

from .._errors import PDLGDError, listing
from ..numerics import Array
from .estimate import Estimate


def t_test(estimate: Estimate, r_matrix: Any) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    effect, target, cov = _contrast(estimate, r_matrix)
    sd = np.sqrt(np.diag(cov))
    return ContrastResults(
        effect=effect, statistic=(effect - target) / sd, sd=sd, df_denom=None, distribution="norm"
    )


def wald_test(estimate: Estimate, r_matrix: Any, scalar: bool) -> Any:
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
    """The restrictions' values, their targets and their covariance."""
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
