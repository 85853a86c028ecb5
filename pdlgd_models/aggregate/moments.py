"""The method of moments for rate series: Avusuglo (2020), section 4.3.

Five moments are matched, one equation at a time: E[DR] gives pd, E[DR^2] gives alpha, E[RL] gives
delta1, E[DR RL] gives nu = beta theta_s, and E[RL^2] gives beta. The series cannot determine
theta_i, which is 0 unless the account-level correlation rho_a is given.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .._notes import Note, option, phrase
from ..factor.transform import LossDriver
from ..numerics import Array
from ..numerics.normal import bivariate_cdf, complement, density
from ..numerics.quadrature import hermite
from .kernel import GRID, MOST_BETA, SPACING, Shape, smoothing
from .series import NOT_ANNUALISED, RateSeries

DELTA2 = phrase("delta2", "--delta2")
_MOST_THETA_I = 0.98
_S_B = np.arange(-7, 9.01, 0.1)


def observations(series: RateSeries) -> Array:
    """Return the series' `products`, with shape (T, 5)."""
    return products(series.default_rate, series.loss_rate)


def products(default: Array, loss: Array) -> Array:
    """Return the columns DR, DR^2, RL, RL^2 and DR RL, with shape (n, 5), from two arrays (n,)."""
    return np.column_stack([default, default**2, loss, loss**2, default * loss])


@dataclass(frozen=True)
class Equations:
    """The model's moments, as functions of its parameters. Without `rho_a`, theta_i is 0."""

    shape: Shape
    rho_a: float | None

    def account_correlation(self, alpha: float, nu: float) -> float:
        """Return rho_a = corr(A, B): the given one, or else alpha nu."""
        return alpha * nu if self.rho_a is None else self.rho_a

    def theta_i(self, alpha: float, beta: float, nu: float) -> float:
        """Return the correlation of the idiosyncratic parts that yields `account_correlation`."""
        return (self.account_correlation(alpha, nu) - alpha * nu) / (
            complement(alpha) * complement(beta)
        )

    def mean_loss(self, pd: float, delta1: float, rho_a: float) -> float:
        """Return E[RL]."""
        if self.shape.transform == "corrected":
            return pd * delta1 / (delta1 + self.shape.delta2)
        weights = pd * SPACING * density(GRID) * LossDriver(pd, rho_a).tilt(GRID)
        return float(weights @ self.shape.losses(pd, delta1, rho_a))

    def cross_moment(self, pd: float, alpha: float, delta1: float, nu: float) -> float:
        """Return E[DR RL], the mean loss on one account when it and another both default."""
        c = ndtri(pd)
        own = self.account_correlation(alpha, nu)  # the correlation of B with its own account's A
        other = alpha * nu  # and with another account's
        partial = (alpha**2 - own * other) / (complement(own) * complement(other))
        both = bivariate_cdf(
            (c + own * GRID) / complement(own), (c + other * GRID) / complement(other), partial
        )
        return float(SPACING * (density(GRID) * both) @ self.shape.losses(pd, delta1, own))

    def square_moment(
        self, pd: float, alpha: float, delta1: float, nu: float, beta: float
    ) -> float:
        """Return E[RL^2], by the trapezoid rule over S_B."""
        c = ndtri(pd)
        losses = self.shape.losses(pd, delta1, self.account_correlation(alpha, nu))
        theta_s = np.clip(nu / beta, -1, 1)
        theta_i = self.theta_i(alpha, beta, nu)
        s_b = _S_B[:: 1 if beta > 0.9 else 3]
        noise, weights = smoothing(beta, s_b)
        if theta_i == 0:
            index = (c + alpha * theta_s * s_b) / complement(alpha * theta_s)
            shared = (alpha * complement(theta_s) / complement(alpha * theta_s)) ** 2
            given_s_b = bivariate_cdf(index, index, shared) * (weights @ losses) ** 2
        else:
            rest, rest_weights = hermite(16 if alpha < 0.6 else 40)
            s_a = theta_s * s_b[:, None] + complement(theta_s) * rest
            index = ((c + alpha * s_a) / complement(alpha))[..., None]
            chance = ndtr((index + theta_i * noise[:, None, :]) / complement(theta_i))
            given_s_b = np.einsum("srb,sb->sr", chance, weights * losses) ** 2 @ rest_weights
        return float((s_b[1] - s_b[0]) * density(s_b) @ given_s_b)

    def rates(self, values: Array, s_a: Array, s_b: Array) -> tuple[Array, Array]:
        """Return DR (n,) and RL (n,) at n pairs of factors, for the five parameters `values`."""
        pd, alpha, delta1, beta, theta_s = values
        losses = self.shape.losses(pd, delta1, self.account_correlation(alpha, beta * theta_s))
        index = (ndtri(pd) + alpha * s_a) / complement(alpha)
        theta_i = self.theta_i(alpha, beta, beta * theta_s)
        noise, weights = smoothing(beta, s_b)
        if theta_i == 0:
            return ndtr(index), ndtr(index) * (weights @ losses)
        chance = ndtr((index[:, None] + theta_i * noise) / complement(theta_i))
        return ndtr(index), (chance * weights) @ losses

    def __call__(self, values: Array) -> Array:
        """Return the means of the first k `products`, from the first k parameters in `values`."""
        pd, alpha, delta1, beta, theta_s = np.append(values, np.zeros(5 - len(values)))
        nu = beta * theta_s
        moments = [pd, float(bivariate_cdf(ndtri(pd), ndtri(pd), alpha**2))]
        if len(values) > 2:
            moments.append(self.mean_loss(pd, delta1, self.account_correlation(alpha, nu)))
        if len(values) > 3:
            moments += [
                self.square_moment(pd, alpha, delta1, nu, beta),
                self.cross_moment(pd, alpha, delta1, nu),
            ]
        return np.array(moments[: len(values)])


class _NoSolutionError(Exception):
    """An equation has no root inside the parameter's range. The note's finding says why."""

    def __init__(self, note: Note) -> None:
        super().__init__(note)
        self.note = note


def _root(
    function: Callable[[float], float], low: float, high: float, too_low: Note, too_high: Note
) -> float:
    """Find where an increasing function is 0, or raise the note that says why it never is."""
    from scipy.optimize import brentq

    if function(low) >= 0:
        raise _NoSolutionError(too_low)
    if function(high) <= 0:
        raise _NoSolutionError(too_high)
    return float(brentq(function, low, high, xtol=1e-12, rtol=1e-12))


def solve(equations: Equations, sample: Array) -> tuple[list[float], Note | None]:
    """Solve for pd, alpha, delta1, beta and theta_s, from the means (5,) of `observations`.

    The results are as many of those values as exist, in that order, and None if all do. Otherwise
    the second is a warning whose finding is a clause that says why.
    """
    found = [float(sample[0])]
    try:
        _solve(equations, sample, found)
    except _NoSolutionError as failure:
        return found, failure.note
    return found, None


def _solve(equations: Equations, sample: Array, found: list[float]) -> None:
    """Add each parameter to `found` as its equation is solved."""
    pd, default_square, loss, loss_square, cross = sample
    shape, rho_a = equations.shape, equations.rho_a

    # E[DR^2] gives alpha.
    c = ndtri(pd)
    alpha = _root(
        lambda alpha: float(bivariate_cdf(c, c, alpha**2)) - default_square,
        1e-5,
        0.99,
        Note.warning("the default rate does not vary.", "Check the series."),
        Note.warning("the default rate varies more than any loading allows.", "Check the series."),
    )
    found.append(alpha)

    # E[RL] gives delta1. Under the naive transform that depends on nu, unless rho_a is given.
    _check_mean_loss(pd, loss)

    def delta1_at(nu: float) -> float:
        return _delta1(equations, pd, loss, equations.account_correlation(alpha, nu))

    if shape.transform == "corrected" or rho_a is not None:
        found.append(delta1_at(0))

    # E[DR RL] gives nu.
    allowed = f"Beta(delta1, {shape.delta2:g}) allows."
    widen = "Try a smaller " + DELTA2 + ("." if rho_a is None else ", or another rho_a.")
    low, high = -MOST_BETA, MOST_BETA
    if rho_a is not None:  # where |theta_i| can still be below 1
        centre = alpha * rho_a
        reach = _MOST_THETA_I * complement(alpha) * complement(rho_a)
        low, high = max(low, centre - reach), min(high, centre + reach)
    nu = _root(
        lambda nu: equations.cross_moment(pd, alpha, delta1_at(nu), nu) - cross,
        low,
        high,
        Note.warning(f"the LGD falls with the default rate more than {allowed}", widen),
        Note.warning(f"the LGD rises with the default rate more than {allowed}", widen),
    )
    delta1 = delta1_at(nu)

    # E[RL^2] gives beta, and so theta_s.
    idiosyncratic = abs(equations.account_correlation(alpha, nu) - alpha * nu)
    most_beta = min(MOST_BETA, complement(idiosyncratic / complement(alpha) / _MOST_THETA_I))
    if most_beta <= abs(nu):
        raise _NoSolutionError(
            Note.warning("rho_a would need |theta_i| above 1.", "Try one nearer 0.")
        )
    beta = _root(
        lambda beta: equations.square_moment(pd, alpha, delta1, nu, beta) - loss_square,
        max(abs(nu), 1e-6),
        most_beta,
        Note.warning(
            "the loss rate varies too little apart from the default rate, which needs |theta_s| "
            "above 1.",
            "Try " + option("method", "mle") + ", or another rho_a.",
        ),
        Note.warning(f"the LGD is more volatile than {allowed}", widen),
    )
    found[:] = [float(pd), alpha, delta1, beta, nu / beta]


def _check_mean_loss(pd: float, loss: float) -> None:
    if loss <= 0:
        raise _NoSolutionError(
            Note.warning("the mean loss rate is not positive.", "Use losses gross of recoveries.")
        )
    if loss >= pd:
        raise _NoSolutionError(
            Note.warning(
                "the mean loss rate exceeds the mean default rate, which needs an LGD above 1. "
                "Federal Reserve charge-offs are an annualised flow and delinquency is a stock.",
                "Try " + NOT_ANNUALISED + ".",
            )
        )


def _delta1(equations: Equations, pd: float, loss: float, rho_a: float) -> float:
    """Return the first shape at which the model's mean loss rate is `loss`."""
    matched = equations.shape.delta2 * loss / (pd - loss)
    if equations.shape.transform == "corrected":
        return float(matched)
    extreme = Note.warning("no beta LGD gives the mean loss.", "Try the corrected transform.")
    log_delta1 = _root(
        lambda x: equations.mean_loss(pd, np.exp(x), rho_a) - loss,
        np.log(matched) - 12,
        np.log(matched) + 8,
        too_low=extreme,
        too_high=extreme,
    )
    return float(np.exp(log_delta1))


def covariance(equations: Equations, values: Array, moment_cov: Array) -> Array:
    """Return the covariance (k, k) of the k solved parameters `values`, by the delta method.

    `moment_cov` (5, 5) is the covariance of the sample moments.
    """
    # Steps are relative, except that of theta_s, the last of the five, which may be near 0.
    steps = 1e-5 * np.where(np.arange(len(values)) == 4, 1, values)
    signs = np.where(values > 0, -1, 1)  # one-sided and inwards, so as to stay in range
    centre = equations(values)
    columns = [
        (4 * equations(values + move) - equations(values + 2 * move) - 3 * centre)
        / (2 * move.sum())
        for move in np.diag(steps * signs)
    ]
    inverse = np.linalg.inv(np.column_stack(columns) / centre[:, None]) / centre
    return inverse @ moment_cov[: len(values), : len(values)] @ inverse.T
