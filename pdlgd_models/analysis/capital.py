"""A portfolio's LGDs, losses and capital, with and without the factors' correlation.

Economic capital is the loss's q-quantile less its mean, over one period and through the cycle. Its
interval is `inference.intervals.capital_interval`, from a standard error by the delta method. LGDs
are shares of defaulted exposure, and losses are shares of total exposure.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._progress import stage
from ..aggregate.results import AggregateResults, series_fit_of
from ..data.periods.calendar import horizon
from ..data.portfolio import BY_NUMBER
from ..factor.model import FactorModel
from ..inference.intervals import capital_interval
from ..loan.core.factors import FactorStructure
from ..loan.core.fitted_model import FittedModel
from ..loan.fit.record import LoanFit
from ..loan.portfolio.book import Book
from ..loan.uncertainty.delta_method import capital_error
from ..risk.distribution import LossDistribution
from .downturn import long_run_and_downturn_lgd, systematic_capital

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
    interval: tuple[float, float]  # at 95%, on the joint model's economic capital
    q: float
    horizon: str
    exposure: float | None = None  # the total, if the loans have amounts

    @property
    def baseline(self) -> str:
        """The name of the model that ignores the correlation."""
        return list(self.figures)[-1]


@stage("Capital")
def of_book(
    fit: LoanFit,
    book: Book,
    models: Mapping[str, FittedModel],
    losses: Mapping[str, LossDistribution],
    q: float,
) -> Capital:
    """Gather a book's figures under each of `models`, whose simulated `losses` have the same names.

    The one named `JOINT` is that of `fit`.
    """
    figures = {}
    for name, model in models.items():
        mean_lgd, downturn_lgd = long_run_and_downturn_lgd(model, book, q)
        # Scenarios that are aimed at the tail give the mean only roughly, and it is known.
        expected_loss = float(book.shares @ model.mean_loss(book.predictors(model)))
        figures[name] = replace(
            _figures(losses[name], q, mean_lgd, downturn_lgd),
            expected_loss=expected_loss,
            economic_capital=losses[name].value_at_risk(q) - expected_loss,
            systematic_capital=systematic_capital(model, book, q),
        )
    return Capital(
        figures,
        interval=book_interval(fit, book, figures[JOINT].economic_capital, q),
        q=q,
        horizon=horizon(fit.fitted_model.designs.periods_per_year),
        exposure=None if book.weighting == BY_NUMBER else float(book.ead.sum()),
    )


@stage("Capital")
def of_series(results: AggregateResults, q: float) -> Capital:
    """Gather the figures of a fit to rate series, and of the same fit with theta_s set to 0."""
    joint = results.factor_model
    # A refit would also move pd and alpha, which persistent series hardly pin down.
    models = {JOINT: joint, UNCORRELATED: replace(joint, theta_s=0.0)}
    figures = {
        name: _figures(model, q, model.account_lgd.mean(), model.downturn_lgd(q))
        for name, model in models.items()
    }
    return Capital(figures, series_interval(results, q), q, horizon(results.periods_per_year))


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
    losses: LossDistribution | FactorModel, q: float, mean_lgd: float, downturn_lgd: float
) -> RiskFigures:
    return RiskFigures(
        mean_lgd=mean_lgd,
        downturn_lgd=downturn_lgd,
        expected_loss=losses.expected_loss(),
        value_at_risk={level: losses.value_at_risk(level) for level in sorted({0.99, q})},
        expected_shortfall=losses.expected_shortfall(q),
        economic_capital=losses.economic_capital(q),
    )
