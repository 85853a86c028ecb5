"""All that a report on rate series says of capital, and the posterior that it needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._errors import attempt
from .._progress import stage
from ..aggregate.estimation_risk import series_predictive
from ..aggregate.results import AggregateResults, series_fit_of
from ..aggregate.series import ANNUALISED, RateSeries
from ..data.periods.calendar import Calendar
from ..inference.posterior.results import Posterior
from ..predictive import Tail
from . import capital
from .capital import RiskFigures
from .choice import LIKELIHOOD, PERSISTENT, SeriesFits
from .headline import EstimationRisk, Headline, History, Worst, first_posterior, periods_in_a_year


def posterior_of(choice: SeriesFits, options: Mapping[str, Any]) -> Posterior | str:
    """Return the posterior that gives estimation risk, or the reason why there is none.

    As for loans, it is that of the fit with persistent factors wherever that can be fitted.
    """
    lead = choice.fits[choice.lead]
    if not lead.converged:
        return "No fit converged"
    persistent = choice.fits.get(PERSISTENT) or choice.failures.get(PERSISTENT)
    if persistent is None:
        persistent = attempt(lambda: lead.model.fit("mle", dynamics="ar1"))
    fits = [persistent, choice.fits.get(LIKELIHOOD, lead)]
    return first_posterior([fit for fit in fits if not isinstance(fit, str)], options)


@dataclass(frozen=True, kw_only=True)
class SeriesCapital:
    """Capital over so many `periods`. Text for a `posterior` says why there is none."""

    choice: SeriesFits
    posterior: Posterior | str
    q: float
    periods: int
    seed: int

    @cached_property
    def figures(self) -> dict[str, RiskFigures]:
        """The figures of each fit that converged, by its name."""
        with stage("Capital"):
            fits = self.choice.fits
            return {name: self._figures_of(fit) for name, fit in fits.items() if fit.converged}

    @cached_property
    def headline(self) -> Headline:
        """The figures of the leading fit, which must have converged."""
        name = self.choice.lead
        lead = self.choice.fits[name]
        series = series_fit_of(lead).sample.series
        return Headline(
            capital=capital.of_series(lead, self.figures[name], self.q, self.periods, self.seed),
            risk=self.posterior if isinstance(self.posterior, str) else self._risk(self.posterior),
            worst=_worst(lead, self.periods),
            history=History.of(len(series.periods), _real_per_year(series), series.persistence),
            book="a very large portfolio of these loans",
        )

    def _figures_of(self, fit: AggregateResults) -> RiskFigures:
        return capital.series_figures(fit, fit.factor_model, self.q, self.periods, self.seed)

    @stage("Estimation risk")
    def _risk(self, posterior: Posterior) -> EstimationRisk:
        fit, at_estimates = posterior.fit, None
        assert isinstance(fit, AggregateResults)
        if fit is not self.choice.fits[self.choice.lead] and fit.converged:
            # The posterior may be of a fit that was made for it alone.
            names = [name for name, chosen in self.choice.fits.items() if chosen is fit]
            figures = self.figures[names[0]] if names else self._figures_of(fit)
            at_estimates = Tail(figures.expected_loss, figures.value_at_risk[self.q])
        predictive = series_predictive(posterior, self.q, self.periods, self.seed)
        return EstimationRisk(posterior, predictive, at_estimates)


def _worst(lead: AggregateResults, periods: int) -> Worst | None:
    """Find the worst loss over so many periods, or for annualised rates, over a real year."""
    series, check = series_fit_of(lead).sample.series, lead.history_check()
    if ANNUALISED not in series.notes:
        return Worst.of(check, series.steps, periods, runs_off=series.runs_off)
    length = periods_in_a_year(_real_per_year(series))
    worst = Worst.of(check, series.steps, length, runs_off=False)
    return worst._replace(loss=worst.loss / length) if worst else None


def _real_per_year(series: RateSeries) -> float | None:
    """Count the periods in a year. An annualised rate stands for a year, yet a year has several."""
    if ANNUALISED in series.notes:
        return Calendar.of(series.periods.tolist()).observed_per_year
    return series.per_year
