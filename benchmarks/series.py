"""A whole likelihood fit on rate series, beside one evaluation as Avusuglo writes it."""

from collections.abc import Iterator

import numpy as np
from common import Row, agree, race, timed
from scipy import integrate, optimize, special, stats

import pdlgd_models as pm


def _nested_loglike(default_rate: np.ndarray, lgd: np.ndarray, params: np.ndarray) -> float:
    """In each period, adaptive quadrature inside a root finder."""
    pd, alpha, delta1, beta, theta = params
    c, rho, own = special.ndtri(pd), alpha * beta * theta, np.sqrt(1 - beta**2)
    drivers = stats.multivariate_normal(cov=[[1, -rho], [-rho, 1]])

    def potential_loss(b: float) -> float:
        return special.betaincinv(delta1, 0.5, np.clip(drivers.cdf([b, c]) / pd, 0, 1))

    def mean(s: float, power: int = 0) -> float:
        def integrand(e: float) -> float:
            return e**power * potential_loss(beta * s + own * e) * np.exp(-e * e / 2)

        return integrate.quad(integrand, -8, 8)[0] / np.sqrt(2 * np.pi)

    total, factors = 0.0, stats.multivariate_normal(cov=[[1, theta], [theta, 1]])
    for rate, observed in zip(special.ndtri(default_rate), lgd, strict=True):
        s_a = (np.sqrt(1 - alpha**2) * rate - c) / alpha
        s_b = optimize.brentq(lambda s, target=observed: mean(s) - target, -6, 6, xtol=1e-8)
        jacobian = stats.norm.pdf(rate) * alpha / np.sqrt(1 - alpha**2) * mean(s_b, 1) * beta / own
        total += factors.logpdf([s_a, s_b]) - np.log(jacobian)
    return total


def rate_series() -> Iterator[Row]:
    rates = pm.datasets.load_rate_series()
    default, loss = rates["default_rate"], rates["loss_rate"]
    ours, fit = timed(lambda: pm.AggregatePDLGD(default, loss).fit("mle"), 3)
    theirs, llf = timed(lambda: _nested_loglike(default, loss / default, fit.params.to_numpy()))
    check = agree("log-likelihoods", abs(llf - fit.llf), 1e-3)
    yield race(
        "Whole likelihood fit, 120 quarters", "One evaluation by nested `quad`", ours, theirs, check
    )
