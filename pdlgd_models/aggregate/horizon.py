"""The loss of rate series' portfolio over several periods, such as the four quarters of a year.

An account defaults at most once. So with default rates D_t and loss rates L_t, the loss is

    sum_t L_t prod_{s < t} (1 - D_s),

where S_A and S_B follow their AR(1) chain. It is simulated, with importance sampling.

The Federal Reserve's delinquency rate is a stock of late loans, and not those that leave the book.
So its loss rates are simply added up.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_count
from .._notes import Note, option
from .._parallel import Rng
from ..factor.model import FactorModel
from ..numerics import Array
from ..numerics.chain import Chain
from ..risk.accuracy import simulate_enough
from ..risk.distribution import LossDistribution, simulated_distribution
from ..risk.engine import Defaults, Run
from ..risk.horizon import loss_with_run_off, run_off_share
from .draws import SeriesDraws
from .fit import AggregateFit
from .series import ANNUALISED

# Gives the default rates and the loss rates at values of S_A and S_B, all of one shape.
Rates = Callable[[Array, Array], tuple[Array, Array]]


def checked_periods(fit: AggregateFit, horizon: int) -> int:
    """Return the number of periods that a loss covers."""
    periods = check_count("horizon", horizon)
    if periods > 1 and ANNUALISED in fit.sample.series.notes:
        raise PDLGDError(
            "These rates are annualised, so each one already stands for a year, and they cannot be "
            "added up. Leave " + option("horizon") + " out."
        )
    return periods


def persistence_notes(fit: AggregateFit, periods: int) -> list[Note]:
    """Say how a fit that has no persistence of its own joins several periods."""
    if periods == 1 or fit.options.dynamics:
        return []
    finding = (
        "A fit to levels says nothing of how one period follows another. To add periods up, both "
        f"factors are given the series' own autocorrelation, {_series_persistence(fit):.2f}."
    )
    return [Note(finding)]


def losses_over(
    fit: AggregateFit, model: FactorModel, periods: int, q: float, rng: Rng
) -> LossDistribution:
    """Simulate the loss of a `model` with the fit's persistence, aiming at the level q."""
    loss = partial(_loss, fit, _rates_of(model))
    paths = _Paths([_chain(fit, *fit.persistence, model.theta_s)], [loss], periods)
    return simulate_enough(partial(_simulate, paths, q=q, rng=rng), [q], None)


def expected_loss_over(fit: AggregateFit, model: FactorModel, periods: int) -> float:
    """Return the mean of that loss, with far less error than the simulation's."""
    chain = _chain(fit, *fit.persistence, model.theta_s)
    share = run_off_share(partial(_loss, fit, _rates_of(model)), chain, periods)
    return periods * model.expected_loss() * share


def drawn_losses(
    fit: AggregateFit, draws: SeriesDraws, periods: int, each: int, q: float, rng: Rng
) -> LossDistribution:
    """Simulate `each` scenarios under every one of the `draws`."""
    chains = [
        _chain(fit, *own) for own in zip(draws.phi_a, draws.phi_b, draws.theta_s, strict=True)
    ]
    losses = [partial(_loss, fit, partial(draws.rates, draw)) for draw in range(len(draws))]
    return _simulate(_Paths(chains, losses, periods), each * len(draws), q, rng)


@dataclass(frozen=True)
class _Paths:
    """`Scenarios` of one position, in which each chunk takes the next chain and its loss."""

    chains: Sequence[Chain]
    losses: Sequence[Callable[[Array], Array]]
    periods: int
    n_positions: int = 1
    expected_defaults: float = 100.0  # which sets only the size of a chunk

    @property
    def n_factors(self) -> int:
        return 2 * self.periods

    def draw(self, rng: np.random.Generator, factors: Array, chunk: int) -> Iterator[Defaults]:
        own, count = chunk % len(self.chains), factors.shape[1]
        paths = self.chains[own].consecutive_paths(factors)
        yield np.arange(count), np.zeros(count, dtype=np.intp), self.losses[own](paths)


def _simulate(paths: _Paths, nsim: int, q: float, rng: Rng) -> LossDistribution:
    run = Run.plan(
        paths, nsim, rng=rng, n_jobs=None, importance=q, progress=False, variants=len(paths.chains)
    )
    return simulated_distribution(run, pd.DataFrame(index=[0]), 1.0, None)


def _loss(fit: AggregateFit, rates: Rates, paths: Array) -> Array:
    """Return the loss (S,) on paths (2, periods, S) of the factors."""
    default_rate, loss_rate = rates(*paths)
    if fit.sample.series.runs_off:
        return loss_with_run_off(default_rate, loss_rate)
    return loss_rate.sum(axis=0)


def _rates_of(model: FactorModel) -> Rates:
    return lambda s_a, s_b: (model.default_rate(s_a), model.loss_rate(s_a, s_b))


def _chain(fit: AggregateFit, phi_a: float, phi_b: float, theta_s: float) -> Chain:
    """Return the factors' chain. Persistent series that were added up as independent periods would
    get far too little capital, so a fit to levels borrows their persistence.
    """
    if not fit.options.dynamics:
        phi_a = phi_b = _series_persistence(fit)
    return Chain(phi_a, phi_b, 1.0, theta_s, 1.0)


def _series_persistence(fit: AggregateFit) -> float:
    return max(fit.sample.series.persistence, 0.0)
