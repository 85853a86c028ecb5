"""The opening figures of a report on rate series, and the posterior that they need."""

from collections.abc import Mapping
from typing import Any

from .._errors import attempt
from .._progress import stage
from ..aggregate.estimation_risk import series_predictive
from ..aggregate.results import AggregateResults, series_fit_of
from ..aggregate.series import ANNUALISED
from ..data.periods.calendar import Calendar
from ..inference.posterior.results import Posterior
from ..predictive import Tail
from . import capital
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


def of_series(
    lead: AggregateResults, posterior: Posterior | str, q: float, periods: int, seed: int
) -> Headline:
    """Gather the figures over so many periods. Text for a `posterior` says why there is none."""
    series = series_fit_of(lead).sample.series
    annualised, per_year, length = ANNUALISED in series.notes, series.per_year, periods
    calendar = Calendar.of(series.periods.tolist())
    if annualised:  # each rate stands for a year, but a real year has several of them
        per_year = calendar.observed_per_year
        length = periods_in_a_year(per_year)
    runs_off = not (annualised or series.fed_category)
    worst = Worst.of(lead.history_check(), series.steps, length, runs_off=runs_off)
    if worst and annualised:
        worst = worst._replace(loss=worst.loss / length)
    return Headline(
        capital=capital.of_series(lead, q, periods, seed),
        risk=posterior if isinstance(posterior, str) else _risk(lead, posterior, q, periods, seed),
        worst=worst,
        history=History.of(len(series.periods), per_year, series.persistence),
        book="a very large portfolio of these loans",
    )


@stage("Estimation risk")
def _risk(
    lead: AggregateResults, posterior: Posterior, q: float, periods: int, seed: int
) -> EstimationRisk:
    fit, at_estimates = posterior.fit, None
    assert isinstance(fit, AggregateResults)
    if fit is not lead and fit.converged:
        figures = capital.series_figures(fit, fit.factor_model, q, periods, seed)
        at_estimates = Tail(figures.expected_loss, figures.value_at_risk[q])
    return EstimationRisk(posterior, series_predictive(posterior, q, periods, seed), at_estimates)
