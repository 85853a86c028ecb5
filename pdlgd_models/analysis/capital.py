"""The report's capital figures, under one name each."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..aggregate.results import AggregateResults, series_fit_of
from ..data.periods.calendar import horizon
from ..data.portfolio import BY_NUMBER
from ..factor.model import FactorModel
from ..inference.cells import percent, percent_decimals, shown
from ..inference.intervals import capital_interval
from ..inference.tables import Summary, Table
from ..loan.core.fitted_model import FittedModel
from ..loan.core.parameters import PERSISTENCE
from ..loan.fit.record import LoanFit
from ..loan.portfolio.book import Book
from ..loan.uncertainty.delta_method import capital_error
from ..report.text import words
from ..risk.distribution import LossDistribution
from .downturn import long_run_and_downturn_lgd, systematic_capital

JOINT, SEPARATE, UNCORRELATED = "Joint", "Separate", "Uncorrelated"
LGDS, CAPITAL = ["Mean LGD", "Downturn LGD"], "Economic capital"
_WEIGHTS = "The LGDs are weighted by expected defaulted exposure, so weaker loans count for more."


@dataclass(frozen=True)
class Capital:
    """`figures` has a row for each quantity. Its last column ignores the correlation."""

    figures: pd.DataFrame
    interval: tuple[float, float]
    q: float
    horizon: str
    exposure: float | None = None

    def summary(self, *notes: str) -> Summary:
        gap = f"{self.figures.columns[-1]} less joint"
        frame = self.figures.assign(**{gap: self.figures.iloc[:, -1] - self.figures[JOINT]})
        losses = frame.drop(index=LGDS)
        tables = [
            Table.of("Share of defaulted exposure", frame.loc[LGDS].apply(percent, decimals=1)),
            Table.of("Share of exposure", losses.apply(percent, decimals=self.decimals)),
        ]
        if self.exposure is not None:
            amounts = (self.exposure * losses).apply(shown, form=self.amount_form)
            tables.append(Table.of(f"Amounts, of {self.exposure:{self.amount_form}}", amounts))
        return Summary(f"LGD and economic capital, over {self.horizon}", tables, [*notes, _WEIGHTS])

    def words(self, share: float, of: str = "") -> str:
        """With its amount to three digits, if there are exposures."""
        text = f"{share:.{self.decimals}%}{of}"
        if self.exposure is None or not np.isfinite(share):
            return text
        return f"{text} ({float(f'{share * self.exposure:.3g}'):,.12g})"

    @property
    def decimals(self) -> int:
        return max(2, percent_decimals(self.figures.loc[CAPITAL]))

    @property
    def amount_form(self) -> str:
        """Enough digits for the capital."""
        size = (self.exposure or 0) * self.figures.at[CAPITAL, JOINT]
        return ",.0f" if size >= 100 else ",.2f" if size >= 1 else ",.6f"


def book_figures(
    law: FittedModel, book: Book, losses: LossDistribution, q: float
) -> dict[str, float]:
    lgds = dict(zip(LGDS, long_run_and_downturn_lgd(law, book, q), strict=True))
    return lgds | _losses(losses, q) | {"Systematic capital": systematic_capital(law, book, q)}


def series_figures(model: FactorModel, q: float) -> dict[str, float]:
    lgds = model.account_lgd.mean(), model.downturn_lgd(q)
    return dict(zip(LGDS, lgds, strict=True)) | _losses(model, q)


def of_book(fit: LoanFit, book: Book, figures: Mapping[str, dict[str, float]], q: float) -> Capital:
    capital, span = figures[JOINT][CAPITAL], horizon(fit.fitted_model.designs.periods_per_year)
    exposure = None if book.weighting == BY_NUMBER else float(book.ead.sum())
    return Capital(pd.DataFrame(figures), book_interval(fit, book, capital, q), q, span, exposure)


def book_interval(fit: LoanFit, book: Book, capital: float, q: float) -> tuple[float, float]:
    if not fit.estimate.free or np.isnan(fit.estimate.cov).any():
        return np.nan, np.nan
    error = capital_error(fit, book, q, capital)
    estimated = any(name in fit.estimate.free for name in PERSISTENCE)
    return capital_interval(
        capital, error, len(fit.periods), max([0, *fit.fitted_model.phi]), estimated
    )


def series_interval(results: AggregateResults, q: float) -> tuple[float, float]:
    fit = series_fit_of(results)
    persistence = fit.findings.persistence or [*fit.persistence, fit.sample.series.persistence]
    error = fit.error_of(lambda model: model.economic_capital(q))
    capital = fit.factor_model.economic_capital(q)
    return capital_interval(capital, error, len(fit.periods), max(0, *persistence))


def _losses(law: LossDistribution | FactorModel, q: float) -> dict[str, float]:
    return {
        "Expected loss": law.expected_loss(),
        **{f"{words.level(one)} VaR": law.value_at_risk(one) for one in sorted({0.99, q})},
        f"{words.level(q)} expected shortfall": law.expected_shortfall(q),
        CAPITAL: law.economic_capital(q),
    }
