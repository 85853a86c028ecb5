"""A portfolio's LGDs, losses and capital, with and without the factors' correlation.

Economic capital is the loss's q-quantile less its mean, through the cycle. Over one period it has
an interval, `inference.intervals.capital_interval`, from a standard error by the delta method. LGDs
are shares of defaulted exposure, and losses are shares of total exposure.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._progress import stage
from ..aggregate.horizon import expected_loss_over, losses_over
from ..aggregate.results import AggregateResults, series_fit_of
from ..data.periods.calendar import horizon
from ..data.portfolio import BY_NUMBER
from ..factor.model import FactorModel
from ..inference.intervals import capital_interval
from ..loan.core.factors import FactorStructure
from ..loan.core.fitted_model import FittedModel
from ..loan.fit.record import LoanFit
from ..loan.portfolio.book import Book
from ..loan.portfolio.infinite import expected_losses
from ..loan.uncertainty.capital import LossRequest
from ..loan.uncertainty.delta_method import capital_error
from ..predictive import Tail
from ..risk.distribution import LossDistribution
from .systematic import long_run_and_downturn_lgd, systematic_capital

JOINT, SEPARATE, UNCORRELATED = "Joint", "Separate", "Uncorrelated"


@dataclass(frozen=True)
class RiskFigures:
    """One model's figures for one portfolio, at a level q."""

    mean_lgd: float
    downturn_lgd: float
    expected_loss: float
    value_at_risk: dict[float, float]  # by level: 99% and q
    expected_shortfall: float
    economic_capital: float
    systematic_capital: float | None = None  # None if the portfolio is infinitely fine already


@dataclass(frozen=True)
class Capital:
    """The figures of several models, by name. The last one ignores the correlation."""

    figures: Mapping[str, RiskFigures]
    interval: tuple[float, float]  # at 95%, on the joint model's economic capital; or NaN
    q: float
    horizon: str
    exposure: float | None = None  # the total, if the loans have amounts

    @property
    def baseline(self) -> str:
        """The name of the model that ignores the correlation."""
        return list(self.figures)[-1]

    def tail(self, name: str) -> Tail:
        """Return one model's expected loss, and its VaR at the level of capital."""
        figures = self.figures[name]
        return Tail(figures.expected_loss, figures.value_at_risk[self.q])


@stage("Capital")
def of_book(
    fit: LoanFit,
    request: LossRequest,
    models: Mapping[str, FittedModel],
    losses: Mapping[str, LossDistribution],
) -> Capital:
    """Gather a book's figures under each of `models`, whose simulated `losses` have the same names.

    The one named `JOINT` is that of `fit`.
    """
    book, q, periods = request.book, request.q, request.window.periods
    figures = {}
    for name, model in models.items():
        expected_loss = request.tail(model, losses[name]).expected_loss
        lgds = long_run_and_downturn_lgd(model, book, q)
        figures[name] = replace(
            _figures(losses[name], q, expected_loss, lgds),
            systematic_capital=systematic_capital(model, book, q, periods),
        )
    interval = np.nan, np.nan
    if periods == 1:
        interval = book_interval(fit, book, figures[JOINT].economic_capital, q)
    return Capital(
        figures,
        interval,
        q=q,
        horizon=horizon(fit.fitted_model.designs.periods_per_year, periods),
        exposure=None if book.weighting == BY_NUMBER else float(book.ead.sum()),
    )


def by_segment(model: FittedModel, request: LossRequest, losses: LossDistribution) -> pd.DataFrame:
    """Return `losses.by_segment` with computed expected losses in the place of simulated ones, so
    that its totals are the figures of `of_book`.
    """
    table = losses.by_segment(request.q)
    expected = expected_losses(model, request.book, request.window.periods)
    excess = table["expected_loss"] - np.append(expected, expected.sum())
    table["expected_loss"] -= excess
    table["contribution"] += excess
    table["diversification"] -= excess
    return table


@stage("Capital")
def of_series(
    results: AggregateResults, joint: RiskFigures, q: float, periods: int, seed: int
) -> Capital:
    """Put the `joint` figures of a fit to rate series beside those with theta_s set to 0."""
    # A refit would also move pd and alpha, which persistent series hardly pin down.
    uncorrelated = replace(results.factor_model, theta_s=0.0)
    figures = {JOINT: joint, UNCORRELATED: series_figures(results, uncorrelated, q, periods, seed)}
    interval = series_interval(results, q) if periods == 1 else (np.nan, np.nan)
    return Capital(figures, interval, q, horizon(results.periods_per_year, periods))


def series_figures(
    results: AggregateResults, model: FactorModel, q: float, periods: int, seed: int
) -> RiskFigures:
    """Return the figures of a `model` that has the fit's persistence, over so many periods."""
    fit, lgds = series_fit_of(results), [model.account_lgd.mean(), model.downturn_lgd(q)]
    if periods == 1:
        return _figures(model, q, model.expected_loss(), lgds)
    losses = losses_over(fit, model, periods, q, seed)
    return _figures(losses, q, expected_loss_over(fit, model, periods), lgds)


def book_interval(fit: LoanFit, book: Book, capital: float, q: float) -> tuple[float, float]:
    """Return the 95% interval on a book's `capital`, or NaN if the fit has no covariance."""
    if not fit.estimate.free or np.isnan(fit.estimate.cov).any():
        return np.nan, np.nan
    error = capital_error(fit, book, q, capital)
    estimated = FactorStructure.names_persistence(fit.estimate.free)
    return capital_interval(
        capital, error, len(fit.periods), max(fit.fitted_model.structure.persistence, 0), estimated
    )


def series_interval(results: AggregateResults, q: float) -> tuple[float, float]:
    """Return the 95% interval on the economic capital of a fit to rate series."""
    fit = series_fit_of(results)
    persistence = fit.findings.persistence or [*fit.persistence, fit.sample.series.persistence]
    error = fit.error_of(lambda model: model.economic_capital(q))
    capital = fit.factor_model.economic_capital(q)
    return capital_interval(capital, error, len(fit.periods), max(0, *persistence))


def _figures(
    losses: LossDistribution | FactorModel, q: float, expected_loss: float, lgds: list[float]
) -> RiskFigures:
    """Gather the figures. `lgds` are the mean LGD and the downturn LGD."""
    value_at_risk = {level: losses.value_at_risk(level) for level in sorted({0.99, q})}
    return RiskFigures(
        mean_lgd=lgds[0],
        downturn_lgd=lgds[1],
        expected_loss=expected_loss,
        value_at_risk=value_at_risk,
        expected_shortfall=losses.expected_shortfall(q),
        economic_capital=value_at_risk[q] - expected_loss,
    )
