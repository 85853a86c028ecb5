"""A rate-series fit's posterior, and the figures that allow for it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_level
from .._notes import Note
from ..data.periods.calendar import horizon
from ..inference.fit import Fit
from ..inference.posterior.capital import Tail, capital_frame, error_words
from ..inference.posterior.results import Posterior, posterior_sample, sample_for
from ..inference.results import fit_of
from .draws import SeriesDraws
from .fit import AggregateFit
from .posterior import period_length


class AggregatePosterior(Posterior):
    """The posterior of a fit to rate series. See `Posterior` for its draws and its summary."""

    def capital(self, q: float = 0.999, *, rng: Any = None) -> pd.DataFrame:
        """An infinitely fine portfolio's capital, at the estimates and with estimation risk.

        Parameters
        ----------
        q : float
            The level, such as 0.999.
        rng : int or Generator, optional
            Not used, since nothing is simulated. It lets one call serve every kind of posterior.

        Returns
        -------
        DataFrame
            As from `LoanPosterior.capital`, for one period and through the cycle.
        """
        if isinstance(q, pd.DataFrame):
            raise PDLGDError("Rate series describe one infinitely fine portfolio. Give no book.")
        q, sample, fit = check_level(q), posterior_sample(self), fit_of(self.fit)
        assert isinstance(fit, AggregateFit)
        draws, model = self._all_draws, fit.factor_model
        own = (np.arange(len(draws)) < sample.count).astype(float)
        tails = [Tail(model.expected_loss(), model.value_at_risk(q)), draws.tail(q, own)]
        other_weights = list(sample.other_weights) if sample.varied else []
        others = [draws.tail(q, weights) for weights in other_weights]
        errors = [
            draws.error_of_quantile(tail.var, weights)
            for tail, weights in zip([tails[1], *others], [own, *other_weights], strict=True)
        ]
        return capital_frame(
            self,
            tails=tails,
            chances=[float(np.average(draws.chance_above(t.var), weights=own)) for t in tails],
            others=others,
            q=q,
            horizon=horizon(fit.sample.series.per_year),
            notes=[
                Note("The figures are shares of an infinitely fine portfolio's exposure."),
                Note(error_words(sample, errors)),
            ],
        )

    def _has_priors_of(self, fit: Fit) -> bool:
        """The priors of the persistences depend on the length of a period."""
        own = fit_of(self.fit)
        assert isinstance(own, AggregateFit) and isinstance(fit, AggregateFit)
        return not fit.options.dynamics or period_length(own)[0] == period_length(fit)[0]

    @cached_property
    def _all_draws(self) -> SeriesDraws:
        """The sample's every row, with those from the wider priors."""
        fit = fit_of(self.fit)
        assert isinstance(fit, AggregateFit)
        return SeriesDraws.of(posterior_sample(self), fit.sample.shape, slice(None))


def series_draws(fit: AggregateFit, given: Any) -> SeriesDraws | None:
    """Return the draws of a user's `parameter_uncertainty`, or None if that is False."""
    if isinstance(given, Posterior):
        return SeriesDraws.of(sample_for(given, fit), fit.sample.shape)
    if given is None or given is False:
        return None
    raise PDLGDError(
        f"For rate series, parameter_uncertainty is what posterior() returns, not {given!r:.60}."
    )
