"""A book's figures that do not depend on its concentration: its LGDs, and systematic capital."""

import numpy as np
from scipy.special import ndtri

from ..loan.core.fitted_model import FittedModel
from ..loan.portfolio.book import Book
from ..loan.portfolio.infinite import expected_losses, simulate_infinite
from ..loan.portfolio.limit import infinite_limit
from ..numerics import Array


def defaulting_exposure(fitted_model: FittedModel, book: Book) -> Array:
    """Return each loan's exposure times its long-run PD, which is its weight in the mean LGD."""
    threshold = book.predictors(fitted_model).floored().threshold
    return book.ead * fitted_model.default_probability(threshold)


def long_run_and_downturn_lgd(fitted_model: FittedModel, book: Book, q: float) -> list[float]:
    """Return a book's mean LGD through the cycle, and with F at its `q`-quantile."""
    loans, weights = book.predictors(fitted_model), defaulting_exposure(fitted_model, book)
    lgds = (fitted_model.mean_lgd(loans, factor) for factor in (None, ndtri(q)))
    return [float(np.average(lgd, weights=weights)) for lgd in lgds]


def systematic_capital(fitted_model: FittedModel, book: Book, q: float, periods: int = 1) -> float:
    """Return the `q`-quantile less the mean of the loss, were the book infinitely fine.

    One period's is integrated. That of several is simulated, always from the same seed.
    """
    if periods == 1:
        losses, mean = infinite_limit(fitted_model, book.predictors(fitted_model), book.shares)
        return losses.quantile(q) - mean
    var = simulate_infinite(fitted_model, book, periods, q).value_at_risk(q)
    return var - float(expected_losses(fitted_model, book, periods).sum())
