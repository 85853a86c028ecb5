"""Distributions and moments of an infinite portfolio's default rate, loss rate and LGD.

In the limit each rate is a function of the systematic factors S_A and S_B (see `conditional`),
which are standard normal with correlation theta_s. So its distribution and its moments are
integrals over those two.

Source: Avusuglo (2020), "A Treatise of PD-LGD Correlation Modelling", PhD thesis.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._errors import PDLGDError, check_choice
from ..numerics import Array
from ..numerics.normal import bivariate_cdf, complement, density
from ..numerics.quadrature import normal_panels
from ..risk.limit import FactorLimit
from .conditional import ConditionalRates
from .transform import SPAN

QUANTITIES = ("default_rate", "loss_rate", "lgd")


class RateMoments(NamedTuple):
    """Moments of the portfolio's rates by name: by quadrature, and by a Taylor expansion."""

    exact: pd.Series
    taylor: pd.Series


def distribution_of(rates: ConditionalRates, theta_s: float, which: str) -> FactorLimit:
    """Return the distribution of one of the `QUANTITIES`."""
    check_choice("which", which, QUANTITIES)
    smooth = max(rates.alpha, rates.beta) < 0.97
    if which == "default_rate":
        return FactorLimit(lambda s_a, _: rates.default_rate(s_a), 1, span=(0, 1))
    least, most = rates.loss_map(np.array([-SPAN, SPAN])).tolist()
    span = min(least, 0), max(most, 0)
    if which == "loss_rate":
        return FactorLimit(rates.loss_rate, theta_s, smooth=smooth, span=span)
    if rates.theta_i == 0:
        return FactorLimit(rates.lgd, 1, span=span)
    # With theta_i > 0 a bad period admits milder defaults, so the LGD falls with S_A.
    sign = -math.copysign(1, rates.theta_i)
    return FactorLimit(
        lambda s_a, s_b: rates.lgd(sign * s_a, s_b), sign * theta_s, smooth=smooth, span=span
    )


def marginal_density(limit: FactorLimit, x: Array) -> Array:
    """Return the density at `x`, of shape (n,), as a central difference of the upper tail."""
    step = 1e-4 * np.maximum(np.minimum(np.abs(x), np.abs(1 - x)), 1e-8)
    return (limit.sf(x - step) - limit.sf(x + step)) / (2 * step)


def joint_density(
    rates: ConditionalRates, theta_s: float, default_rate: Array, lgd: Array
) -> Array:
    """Return the joint density at pairs of default rate and LGD, all of shape (n,).

    It is the density of the factors that give each pair, over the Jacobian. The default rate does
    not depend on S_B, so that is the product of two slopes.
    """
    if abs(theta_s) == 1 or rates.alpha in (0, 1) or rates.beta == 0:
        raise PDLGDError(
            "With theta_s = +-1, alpha = 0 or 1, or beta = 0 there is no joint density."
        )
    s_a, s_b = rates.factors(default_rate, lgd)
    result = np.where(np.isnan(default_rate + lgd), np.nan, 0.0)
    inside = ~np.isnan(s_b)
    s_a, s_b = s_a[inside], s_b[inside]
    root = complement(theta_s)
    default_slope = density(rates.index(s_a)) * rates.alpha / complement(rates.alpha)
    lgd_slope = (rates.lgd(s_a, s_b + 1e-3) - rates.lgd(s_a, s_b - 1e-3)) / 2e-3
    factors = density(s_a) * density((s_b - theta_s * s_a) / root) / root
    result[inside] = factors / np.where(lgd_slope > 0, default_slope * lgd_slope, np.inf)
    return result


def downturn_lgd(rates: ConditionalRates, theta_s: float, s_a: float) -> float:
    """Return E[portfolio LGD | S_A = s_a], by quadrature over the rest of S_B."""
    spread = complement(theta_s)
    kinks = rates.loss_map.edges - theta_s * s_a
    rest, weights = normal_panels(kinks / spread if spread else np.empty(0))
    return float(weights @ rates.lgd(np.full(len(rest), s_a), theta_s * s_a + spread * rest))


def moments(rates: ConditionalRates, theta_s: float) -> RateMoments:
    """Return the moments of the rates.

    The Taylor ones are the LGD's alone, from expanding loss rate over default rate about their
    means.
    """
    s_a, s_b, weights = rates.rule(theta_s)
    default, lgd = rates.default_rate(s_a), rates.lgd(s_a, s_b)
    loss = default * lgd

    def central(values: Array, power: int) -> float:
        return float(weights @ (values - weights @ values) ** power)

    def over(value: float, spread: float) -> float:
        return value / spread if min(sd_lgd, sd_default) > 1e-9 else np.nan

    sd_default, sd_loss, sd_lgd = (math.sqrt(central(x, 2)) for x in (default, loss, lgd))
    expected_loss, mean_lgd = weights @ loss, weights @ lgd
    varies = sd_lgd > 1e-9
    exact = {
        "mean_default_rate": rates.pd,
        "sd_default_rate": sd_default,
        "mean_loss_rate": expected_loss,
        "sd_loss_rate": sd_loss,
        "mean_lgd": mean_lgd,
        "median_lgd": distribution_of(rates, theta_s, "lgd").quantile(0.5),
        "sd_lgd": sd_lgd,
        "skew_lgd": central(lgd, 3) / sd_lgd**3 if varies else np.nan,
        "kurtosis_lgd": central(lgd, 4) / sd_lgd**4 if varies else np.nan,
        "covariance": expected_loss - rates.pd * mean_lgd,
        "correlation": over(expected_loss - rates.pd * mean_lgd, sd_default * sd_lgd),
    }
    account_lgd = expected_loss / rates.pd
    covariance = weights @ (default * (loss - account_lgd * default)) / rates.pd
    taylor_sd = math.sqrt(central(loss - account_lgd * default, 2)) / rates.pd
    taylor = {
        "mean_lgd": account_lgd - covariance / rates.pd,
        "sd_lgd": taylor_sd,
        "covariance": covariance,
        "correlation": over(covariance, sd_default * taylor_sd),
    }
    return RateMoments(pd.Series(exact), pd.Series(taylor))


def sign_threshold(pd: float, alpha: float, beta: float) -> float:
    """Return the theta_s / theta_i at which default rate and LGD are uncorrelated, to first order.

    There, a second default says nothing about the first one's loss driver. Write D1 and D2 for the
    defaults, u = alpha beta theta_s, v = rho_a - u, c = Phi^-1(PD) and zeta = P(D2 | A1 = -c). Then

        E[B1 | D1] = (u + v) phi(c) / PD,
        E[B1 | D1, D2] = (2u + v) phi(c) zeta / P(D1, D2),

    and setting the two equal gives u / v.
    """
    if not (0 < alpha < 1 and beta > 0):
        raise PDLGDError("The threshold needs 0 < alpha < 1 and beta > 0.")
    c = ndtri(pd)
    both = bivariate_cdf(c, c, alpha**2)
    zeta = ndtr(c * (1 - alpha**2) / complement(alpha**2))
    u_over_v = (both - zeta * pd) / (2 * zeta * pd - both)
    return float(u_over_v * complement(alpha) * complement(beta) / (alpha * beta))
