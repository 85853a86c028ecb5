"""Simulating the factor model: a finite portfolio's defaults and losses, and the factors' paths.

Given S_A, each account defaults with the conditional PD. Only for those that do is B then drawn, as
beta S_B + sqrt(1 - beta^2) I_B, where I_B has correlation theta_i with an I_A that is known to lie
beyond the default threshold. The account loses H(B).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._errors import PDLGDError, check_count, check_range
from ..numerics import Array
from ..numerics.chain import Chain, consecutive, greatest_correlation
from ..numerics.normal import complement
from ..risk.defaults import draw_defaults, noise_given_default
from .conditional import ConditionalRates


@dataclass(frozen=True)
class FactorScenarios:
    """A portfolio as the `Scenarios` of `risk.engine`. `shares` are the loans' exposure shares."""

    rates: ConditionalRates
    theta_s: float
    shares: Array
    n_factors: int = 2

    @property
    def n_positions(self) -> int:
        return len(self.shares)

    @property
    def expected_defaults(self) -> float:
        return self.rates.pd * len(self.shares)

    def draw(
        self, rng: np.random.Generator, factors: Array, chunk: int
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield batches of defaults, as their scenarios, their loans and their shares of loss.

        `factors` has shape (2, scenarios). Its rows are S_A, sorted, and the standardised part of
        S_B that is independent of S_A.
        """
        rates = self.rates
        s_a, rest = factors
        index = rates.index(s_a)
        chance = ndtr(index)
        mean = rates.beta * (self.theta_s * s_a + complement(self.theta_s) * rest)
        for scenario, loan in draw_defaults(rng, index, np.zeros(len(self.shares))):
            noise = rng.standard_normal(len(loan))
            if rates.theta_i:
                own = noise_given_default(rng, chance[scenario])
                noise = rates.theta_i * own + complement(rates.theta_i) * noise
            loss = rates.loss_map(mean[scenario] + complement(rates.beta) * noise)
            yield scenario, loan, loss * self.shares[loan]

    def period_rates(
        self, rng: np.random.Generator, s_a: Array, rest: Array
    ) -> tuple[Array, Array]:
        """Draw a default rate and a loss rate for each period, each of shape (periods,).

        `s_a` and `rest` are the two factors of `draw`, in any order of periods.
        """
        order = np.argsort(s_a)
        default_rate, loss_rate = np.zeros((2, len(order)))
        for scenario, loan, loss in self.draw(rng, np.array([s_a, rest])[:, order], chunk=0):
            np.add.at(default_rate, order[scenario], self.shares[loan])
            np.add.at(loss_rate, order[scenario], loss)
        return default_rate, loss_rate


def factor_paths(
    rng: np.random.Generator, periods: int, theta_s: float, persistence: tuple[float, float]
) -> Array:
    """Draw S_A and S_B as stationary AR(1) series with correlation `theta_s`.

    `persistence` has their lag-one autocorrelations. The result has shape (2, periods).
    """
    phi_a, phi_b = (check_range("persistence", value, -1, 1, closed=False) for value in persistence)
    if abs(theta_s) > greatest_correlation(phi_a, phi_b) * (1 + 1e-12):
        raise PDLGDError(
            f"Factors of such different persistence cannot have theta_s = {theta_s:g}."
        )
    chain = Chain(phi_a, phi_b, 1.0, theta_s, 1.0)
    return chain.paths(consecutive(periods), rng.standard_normal((2, periods)))


def finite_rates(
    rng: np.random.Generator, rates: ConditionalRates, theta_s: float, paths: Array, obligors: int
) -> tuple[Array, Array]:
    """Draw the default rate and the loss rate of so many equal `obligors` in each period.

    `paths` holds S_A and S_B, with shape (2, periods). Each rate has shape (periods,).
    """
    size = check_count("obligors", obligors)
    s_a, s_b = paths
    rest = (s_b - theta_s * s_a) / (complement(theta_s) or 1)
    return FactorScenarios(rates, theta_s, np.full(size, 1 / size)).period_rates(rng, s_a, rest)
