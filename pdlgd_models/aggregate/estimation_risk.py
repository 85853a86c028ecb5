"""A rate-series fit's posterior, and the figures that allow for it."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_level
from .._notes import Note
from .._parallel import Rng
from ..data.periods import calendar
from ..inference.fit import Fit
from ..inference.posterior.results import Posterior, posterior_sample, sample_for
from ..inference.results import fit_of
from ..predictive import Predictive, Tail, capital_frame, scenarios_note, simulate_predictive
from ..risk.distribution import LossDistribution
from .draws import SeriesDraws
from .fit import AggregateFit
from .horizon import (
    checked_periods,
    drawn_losses,
    expected_loss_over,
    losses_over,
    persistence_notes,
)
from .posterior import period_length


class AggregatePosterior(Posterior):
    """The posterior of a fit to rate series. See `Posterior` for its draws and its summary."""

    def capital(self, q: float = 0.999, *, horizon: int = 1, rng: Rng = None) -> pd.DataFrame:
        """An infinitely fine portfolio's capital, at the estimates and with estimation risk.

        Parameters
        ----------
        q : float
            The level, such as 0.999.
        horizon : int
            The number of periods that the loss covers, such as 4 quarters. An account defaults at
            most once. Annualised rates cannot be added up.
        rng : int or Generator, optional
            For a horizon of several periods, which is simulated. One period is integrated.

        Returns
        -------
        DataFrame
            As from `LoanPosterior.capital`, and through the cycle.
        """
        if isinstance(q, pd.DataFrame):
            raise PDLGDError("Rate series describe one infinitely fine portfolio. Give no book.")
        q, fit = check_level(q), _fit_of(self)
        periods, model = checked_periods(fit, horizon), fit.factor_model
        predictive = series_predictive(self, q, periods, rng)
        notes = [Note("The figures are shares of an infinitely fine portfolio's exposure.")]
        if periods == 1:
            at_estimates = Tail(model.expected_loss(), model.value_at_risk(q))
        else:
            losses = losses_over(fit, model, periods, q, rng)
            at_estimates = Tail(expected_loss_over(fit, model, periods), losses.value_at_risk(q))
            notes += [*persistence_notes(fit, periods), scenarios_note(losses, predictive, q)]
        length = calendar.horizon(fit.sample.series.per_year, periods)
        return capital_frame(self, at_estimates, predictive, q=q, horizon=length, notes=notes)

    def _has_priors_of(self, fit: Fit) -> bool:
        """The priors of the persistences depend on the length of a period."""
        own = _fit_of(self)
        assert isinstance(fit, AggregateFit)
        return not fit.options.dynamics or period_length(own)[0] == period_length(fit)[0]


def series_predictive(posterior: Posterior, q: float, periods: int, rng: Rng) -> Predictive:
    """Return the posterior predictive distribution of the loss over so many periods."""
    fit, sample = _fit_of(posterior), posterior_sample(posterior)

    def simulate(rows: slice, each: int) -> LossDistribution:
        draws = SeriesDraws.of(sample, fit.sample.shape, rows)
        return drawn_losses(fit, draws, periods, each, q, rng)

    if periods > 1:
        return simulate_predictive(sample, simulate, q)
    draws = SeriesDraws.of(sample, fit.sample.shape, slice(None))  # with the wider priors' draws
    own = (np.arange(len(draws)) < sample.count).astype(float)
    all_weights = [own, *sample.other_weights] if sample.varied else [own]
    tails = [draws.tail(q, weights) for weights in all_weights]
    errors = [
        draws.error_of_quantile(tail.var, weights)
        for tail, weights in zip(tails, all_weights, strict=True)
    ]

    def chance_above(loss: float) -> float:
        return float(np.average(draws.chance_above(loss), weights=own))

    return Predictive(tails[0], chance_above, tails[1:], errors)


def _fit_of(posterior: Posterior) -> AggregateFit:
    fit = fit_of(posterior.fit)
    assert isinstance(fit, AggregateFit)
    return fit


def series_draws(fit: AggregateFit, given: Any) -> SeriesDraws | None:
    """Return the draws of a user's `parameter_uncertainty`, or None if that is False."""
    if isinstance(given, Posterior):
        return SeriesDraws.of(sample_for(given, fit), fit.sample.shape)
    if given is None or given is False:
        return None
    raise PDLGDError(
        f"For rate series, parameter_uncertainty is what posterior() returns, not {given!r:.60}."
    )
