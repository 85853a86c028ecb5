"""Finite portfolios under the structural models."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..numerics import Array
from ..numerics.normal import complement
from ..risk.defaults import draw_defaults, noise_given_default
from .conditional import Rates


@dataclass(frozen=True)
class FactorScenarios:
    rates: Rates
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
        rates = self.rates
        index = rates.index(factors[0])
        chance = ndtr(index)
        mean = rates.beta * (self.theta_s * factors[0] + complement(self.theta_s) * factors[1])
        for scenario, loan in draw_defaults(rng, index, np.zeros(len(self.shares))):
            noise = rng.standard_normal(len(loan))
            if rates.theta_i:
                own = noise_given_default(rng, chance[scenario])
                noise = rates.theta_i * own + complement(rates.theta_i) * noise
            loss = rates.loss_map(mean[scenario] + complement(rates.beta) * noise)
            yield scenario, loan, loss * self.shares[loan]

    def period_rates(self, rng: np.random.Generator, factors: Array) -> Array:
        """The default rate and the loss rate in each column of `factors`."""
        order = np.argsort(factors[0])
        totals = np.zeros((2, len(order)))
        for scenario, loan, loss in self.draw(rng, factors[:, order], 0):
            np.add.at(totals[0], order[scenario], self.shares[loan])
            np.add.at(totals[1], order[scenario], loss)
        return totals
