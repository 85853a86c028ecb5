"""Avusuglo's method of moments, section 4.3: one equation at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..factor.transform import Driver
from ..numerics import Array
from ..numerics.normal import bivariate_cdf, complement, density
from ..numerics.quadrature import hermite
from .kernel import GRID, MOST_BETA, SPACING, Shape, smoothing
from .series import RateSeries

_MOST_THETA_I = 0.98
_S_B = np.arange(-7, 9.01, 0.1)


def observations(series: RateSeries) -> Array:
    return products(series.default_rate, series.loss_rate)


def products(default: Array, loss: Array) -> Array:
    """Columns whose means are matched, in the order of the parameters they determine."""
    return np.column_stack([default, default**2, loss, loss**2, default * loss])


@dataclass(frozen=True)
class Equations:
    """The model's moments. Without `rho_a`, theta_i is 0. Below, nu is beta theta_s."""

    shape: Shape
    rho_a: float | None

    def link(self, alpha: float, nu: float) -> float:
        return alpha * nu if self.rho_a is None else self.rho_a

    def theta_i(self, alpha: float, beta: float, nu: float) -> float:
        return (self.link(alpha, nu) - alpha * nu) / (complement(alpha) * complement(beta))

    def mean_loss(self, pd: float, delta1: float, rho_a: float) -> float:
        if self.shape.transform == "corrected":
            return pd * delta1 / (delta1 + self.shape.delta2)
        weights = pd * SPACING * density(GRID) * Driver(pd, rho_a).tilt(GRID)
        return float(weights @ self.shape.losses(pd, delta1, rho_a))

    def cross_moment(self, pd: float, alpha: float, delta1: float, nu: float) -> float:
        """E[DR RL]: the loss on one account when it and another both default."""
        c, own, other = ndtri(pd), self.link(alpha, nu), alpha * nu
        partial = (alpha**2 - own * other) / (complement(own) * complement(other))
        both = bivariate_cdf(
            (c + own * GRID) / complement(own), (c + other * GRID) / complement(other), partial
        )
        return float(SPACING * (density(GRID) * both) @ self.shape.losses(pd, delta1, own))

    def square_moment(
        self, pd: float, alpha: float, delta1: float, nu: float, beta: float
    ) -> float:
        """E[RL^2]."""
        c, losses = ndtri(pd), self.shape.losses(pd, delta1, self.link(alpha, nu))
        theta_s, theta_i = np.clip(nu / beta, -1, 1), self.theta_i(alpha, beta, nu)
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
        """The default rate and the loss rate at pairs of factors."""
        pd, alpha, delta1, beta, theta_s = values
        losses = self.shape.losses(pd, delta1, self.link(alpha, beta * theta_s))
        index = (ndtri(pd) + alpha * s_a) / complement(alpha)
        theta_i, (noise, weights) = self.theta_i(alpha, beta, beta * theta_s), smoothing(beta, s_b)
        if theta_i == 0:
            return ndtr(index), ndtr(index) * (weights @ losses)
        chance = ndtr((index[:, None] + theta_i * noise) / complement(theta_i))
        return ndtr(index), (chance * weights) @ losses

    def __call__(self, values: Array) -> Array:
        """The moments of `observations`, as far as the leading parameters in `values` give them."""
        pd, alpha, delta1, beta, theta_s = np.append(values, np.zeros(5 - len(values)))
        nu = beta * theta_s
        moments = [pd, float(bivariate_cdf(ndtri(pd), ndtri(pd), alpha**2))]
        if len(values) > 2:
            moments.append(self.mean_loss(pd, delta1, self.link(alpha, nu)))
        if len(values) > 3:
            moments += [
                self.square_moment(pd, alpha, delta1, nu, beta),
                self.cross_moment(pd, alpha, delta1, nu),
            ]
        return np.array(moments[: len(values)])


class _NoSolutionError(Exception):
    """An equation has no root inside the parameter's range."""


def _root(
    function: Callable[[float], float], low: float, high: float, too_low: str, too_high: str
) -> float:
    """Where an increasing function is 0. The messages say why the target is out of its reach."""
    from scipy.optimize import brentq

    if function(low) >= 0:
        raise _NoSolutionError(too_low)
    if function(high) <= 0:
        raise _NoSolutionError(too_high)
    return float(brentq(function, low, high, xtol=1e-12, rtol=1e-12))


def solve(equations: Equations, sample: Array) -> tuple[list[float], str]:
    """As many of (pd, alpha, delta1, beta, theta_s) as exist, and why the rest do not."""
    found = [float(sample[0])]
    try:
        _solve(equations, sample, found)
    except _NoSolutionError as reason:
        return found, str(reason)
    return found, ""


def _solve(equations: Equations, sample: Array, found: list[float]) -> None:
    pd, default_square, loss, loss_square, cross = sample
    c, shape, rho_a = ndtri(pd), equations.shape, equations.rho_a
    alpha = _root(
        lambda alpha: float(bivariate_cdf(c, c, alpha**2)) - default_square,
        1e-5,
        0.99,
        "the default rate does not vary. Check the series.",
        "the default rate varies more than any loading allows. Check the series.",
    )
    found.append(alpha)
    if loss <= 0:
        raise _NoSolutionError(
            "the mean loss rate is not positive. Use losses gross of recoveries."
        )
    if loss >= pd:
        raise _NoSolutionError(
            "the mean loss rate exceeds the mean default rate, which needs an LGD above 1. Federal "
            "Reserve charge-offs are an annualised flow and delinquency is a stock: try "
            "annualized=False."
        )
    matched = shape.delta2 * loss / (pd - loss)

    def delta1_at(nu: float) -> float:
        if shape.transform == "corrected":
            return float(matched)
        link, extreme = (
            equations.link(alpha, nu),
            "no beta LGD gives the mean loss. Try the corrected transform.",
        )
        return float(
            np.exp(
                _root(
                    lambda x: equations.mean_loss(pd, np.exp(x), link) - loss,
                    np.log(matched) - 12,
                    np.log(matched) + 8,
                    extreme,
                    extreme,
                )
            )
        )

    if shape.transform == "corrected" or rho_a is not None:
        found.append(delta1_at(0))
    wider = f"Beta(delta1, {shape.delta2:g}) allows. Try a smaller delta2"
    wider += "." if rho_a is None else ", or another rho_a."
    low, high = -MOST_BETA, MOST_BETA
    if rho_a is not None:  # where |theta_i| can still be below 1
        centre, half = alpha * rho_a, _MOST_THETA_I * complement(alpha) * complement(rho_a)
        low, high = max(low, centre - half), min(high, centre + half)
    nu = _root(
        lambda nu: equations.cross_moment(pd, alpha, delta1_at(nu), nu) - cross,
        low,
        high,
        f"the LGD falls with the default rate more than {wider}",
        f"the LGD rises with the default rate more than {wider}",
    )
    delta1, own = delta1_at(nu), abs(equations.link(alpha, nu) - alpha * nu)
    most_beta = min(MOST_BETA, complement(own / complement(alpha) / _MOST_THETA_I))
    if most_beta <= abs(nu):
        raise _NoSolutionError("rho_a would need |theta_i| above 1. Try one nearer 0.")
    beta = _root(
        lambda beta: equations.square_moment(pd, alpha, delta1, nu, beta) - loss_square,
        max(abs(nu), 1e-6),
        most_beta,
        "the loss rate varies too little apart from the default rate, which needs |theta_s| "
        "above 1. Try method='mle', or another rho_a.",
        f"the LGD is more volatile than {wider}",
    )
    found[2:] = [delta1, beta, nu / beta]


def covariance(equations: Equations, values: Array, long_run: Array) -> Array:
    """The delta method, from the covariance of the sample moments."""
    steps = 1e-5 * np.where(np.arange(len(values)) == 4, 1, values)
    signs = np.where(values > 0, -1, 1)  # one-sided and inwards, so as to stay in range
    centre = equations(values)
    columns = [
        (4 * equations(values + move) - equations(values + 2 * move) - 3 * centre)
        / (2 * move.sum())
        for move in np.diag(steps * signs)
    ]
    inverse = np.linalg.inv(np.column_stack(columns) / centre[:, None]) / centre
    return inverse @ long_run[: len(values), : len(values)] @ inverse.T
