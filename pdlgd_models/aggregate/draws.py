"""An infinitely fine portfolio's rates under many draws of the parameters at once.

A `FactorModel` for each draw would take minutes. With theta_i = 0 all that is needed of one is its
loss map H, on the fixed grid of `kernel`, from which the portfolio LGD is tabulated against S_B.

Shapes: D draws, and K points of a grid.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from ..factor.conditional import ConditionalRates
from ..factor.scenarios import FactorScenarios
from ..inference.posterior.sampling import PosteriorSample
from ..numerics import Array
from ..numerics.chain import Chain, Moments
from ..numerics.normal import density
from ..predictive import Tail
from ..risk.engine import Defaults
from ..risk.forecast import Rate, WeightedValues, pooled_lattice
from ..risk.limit import positive_quantile
from .kernel import GRID, SPACING, Shape, smoothing
from .likelihood import NAMES

_S_B = np.linspace(-8, 8, 201)
_TINY = 1e-300


@dataclass(frozen=True)
class SeriesDraws:
    """Each parameter's draws (D,), and the factors' `states` (D, 5) in the last period."""

    pd: Array
    alpha: Array
    delta1: Array
    beta: Array
    theta_s: Array
    phi_a: Array
    phi_b: Array
    states: Array
    shape: Shape

    @classmethod
    def of(cls, sample: PosteriorSample, shape: Shape, rows: slice | None = None) -> Self:
        """Take the posterior's draws, or these `rows` of the sample."""
        values = sample.values[rows or slice(sample.count)]
        columns = dict.fromkeys(NAMES, np.zeros(len(values)))  # without dynamics, phi is 0
        columns |= dict(zip(sample.names, values.T, strict=True))
        return cls(**columns, states=sample.states[rows or slice(sample.count)], shape=shape)

    def __len__(self) -> int:
        return len(self.pd)

    @property
    def rho_a(self) -> Array:
        """The correlation of an account's default driver and its loss driver B."""
        return self.alpha * self.beta * self.theta_s

    @cached_property
    def losses(self) -> Array:
        """H at each point of `GRID`: (D, K)."""
        each = zip(self.pd.tolist(), self.delta1.tolist(), self.rho_a.tolist(), strict=True)
        return np.array([self.shape.losses(*own) for own in each])

    @cached_property
    def _lgds(self) -> Array:
        """The portfolio LGD at each S_B of a grid: (D, K)."""
        each = zip(self.beta.tolist(), self.losses, strict=True)
        return np.array([smoothing(beta, _S_B)[1] @ own for beta, own in each]).clip(_TINY, 1)

    def default_rate(self, s_a: Array | float) -> Array:
        """Return the default rates (D, M) at one value of S_A, or at values (D, M)."""
        pd, alpha = self.pd[:, None], self.alpha[:, None]
        return ndtr((ndtri(pd) + alpha * s_a) / np.sqrt(1 - alpha**2))

    def rates(self, draw: int, s_a: Array, s_b: Array) -> tuple[Array, Array]:
        """Return one draw's default rates and loss rates at these values of the factors."""
        alpha = self.alpha[draw]
        default_rate = ndtr((ndtri(self.pd[draw]) + alpha * s_a) / np.sqrt(1 - alpha**2))
        return default_rate, default_rate * np.exp(np.interp(s_b, _S_B, np.log(self._lgds[draw])))

    @property
    def expected_loss(self) -> Array:
        """Each draw's E[H(B) P(default | B)]."""
        rho_a = self.rho_a[:, None]
        chance = ndtr((ndtri(self.pd)[:, None] + rho_a * GRID) / np.sqrt(1 - rho_a**2))
        return (chance * self.losses) @ (SPACING * density(GRID))

    def predicted(self, which: str, stress: float | None) -> Array:
        """Return each draw's PD, LGD or loss: long-run, or with S_A at its quantile `stress`."""
        s_a = None if stress is None else float(ndtri(stress))
        chance = self.pd if s_a is None else self.default_rate(s_a)[:, 0]
        if which == "pd":
            return chance
        if s_a is None:
            lgd = self.expected_loss / chance
        else:  # given S_A, the loss driver is normal
            shared = (self.beta * self.theta_s)[:, None]
            sd = np.sqrt(1 - shared**2)
            lgd = (SPACING * density((GRID - shared * s_a) / sd) / sd * self.losses).sum(axis=1)
        return lgd if which == "lgd" else chance * lgd

    def chance_above(self, loss: float) -> Array:
        """Return each draw's chance that the loss rate exceeds `loss`.

        Given S_B, it does if S_A is above the value that gives the default rate loss / LGD.
        """
        pd, alpha, theta_s = self.pd[:, None], self.alpha[:, None], self.theta_s[:, None]
        needed = ndtri(np.minimum(loss / self._lgds, 1))
        s_a = (np.sqrt(1 - alpha**2) * needed - ndtri(pd)) / alpha
        weights = density(_S_B) / density(_S_B).sum()
        return ndtr((theta_s * _S_B - s_a) / np.sqrt(1 - theta_s**2)) @ weights

    def tail(self, q: float, weights: Array) -> Tail:
        """Return the mean and the q-quantile of the mixture of the draws with these weights."""

        def chance_above(loss: float) -> float:
            return float(np.average(self.chance_above(loss), weights=weights))

        mean = float(np.average(self.expected_loss, weights=weights))
        return Tail(mean, positive_quantile(chance_above, q, 0, 1))

    def error_of_quantile(self, loss: float, weights: Array) -> float:
        """Return the standard error of a quantile `loss` of that mixture, for independent draws.

        It is the error of the mean chance above `loss`, over the mixture's density there.
        """
        shares, chances = weights / weights.sum(), self.chance_above(loss)
        error = np.linalg.norm(shares * (chances - shares @ chances))
        step = 0.01 * loss
        return float(error * step / (shares @ (self.chance_above(loss - step) - chances)))

    def rates_ahead(self, steps: int) -> Sequence[Rate]:
        """Return the default rate, the LGD and the loss rate so many periods after the last one,
        each on a lattice of the factors, with the points of all the draws pooled.
        """
        ones = np.ones(len(self))
        chain = Chain(self.phi_a, self.phi_b, ones, self.theta_s, ones)
        ahead = Moments(*(field[:, None] for field in chain.later(Moments(*self.states.T), steps)))
        own_a, shared, own_b = ahead.root()
        z, rest, weights = pooled_lattice(len(self))
        default_rate = self.default_rate(ahead.f + own_a * z)
        lgd = self._lgd_at(ahead.g + np.sqrt(ahead.gg) * z)
        loss_rate = default_rate * self._lgd_at(ahead.g + shared * z + own_b * rest)
        pooled = np.tile(weights, len(self))
        return [WeightedValues(rate.ravel(), pooled) for rate in (default_rate, lgd, loss_rate)]

    def _lgd_at(self, s_b: Array) -> Array:
        """Return the portfolio LGDs at values (D, ...) of S_B. Their log is nearly a line."""
        each = zip(s_b, np.log(self._lgds), strict=True)
        return np.exp([np.interp(own, _S_B, logs) for own, logs in each])


@dataclass(frozen=True)
class DrawnScenarios:
    """A portfolio as the `Scenarios` of `risk.engine`, in which each chunk takes the next draw."""

    draws: SeriesDraws
    shares: Array
    n_factors: int = 2

    @property
    def n_positions(self) -> int:
        return len(self.shares)

    @property
    def expected_defaults(self) -> float:
        return float(self.draws.pd.mean()) * len(self.shares)

    def draw(self, rng: np.random.Generator, factors: Array, chunk: int) -> Iterator[Defaults]:
        draws, own = self.draws, chunk % len(self.draws)
        loss_map = partial(np.interp, xp=GRID, fp=draws.losses[own])
        rates = ConditionalRates(draws.pd[own], draws.alpha[own], draws.beta[own], 0.0, loss_map)  # type: ignore[arg-type]
        return FactorScenarios(rates, draws.theta_s[own], self.shares).draw(rng, factors, chunk)
