"""An infinitely fine book's default rate, LGD and loss rate in the periods ahead.

At known parameters each rate is a function of that period's two factors, and its quantiles come
from quadrature. Over draws of the parameters its distribution is the mixture of each draw's own.
That is taken on a lattice of the factors, with the points of all draws pooled.
"""

import numpy as np
from pandas import DataFrame, Index

from ..._parallel import run_tasks
from ...numerics import Array
from ...numerics.quadrature import wide_lattice
from ...risk.forecast import Rate, WeightedValues, forecast_frame
from ..core.draws import ParameterDraws
from ..core.fitted_model import FittedModel, LinearPredictors
from .book import Book
from .limit import LossSurface


def forecast_book(
    fitted_model: FittedModel,
    book: Book,
    labels: Index,
    alpha: float,
    *,
    draws: ParameterDraws | None,
    progress: bool,
) -> DataFrame:
    """Return a row for each of the periods in `labels`. The book stays as it is throughout."""
    loans, steps = book.predictors(fitted_model), range(1, len(labels) + 1)
    if draws is None:
        periods = [_rates(*fitted_model.in_period(ahead, loans), book.shares) for ahead in steps]
    else:
        tasks = [(draws, book, ahead) for ahead in steps]
        periods = list(
            run_tasks(_mixed_rates, tasks, n_jobs=1, progress=progress, label="Forecast")
        )
    return forecast_frame(periods, labels, alpha)


def _rates(fitted_model: FittedModel, loans: LinearPredictors, shares: Array) -> list[Rate]:
    surface = LossSurface(fitted_model, loans, shares)
    if not fitted_model.has_lgd:
        return [surface.default_rate]
    return [surface.default_rate, surface.lgd_of_expected_defaults, surface.distribution]


def _mixed_rates(draws: ParameterDraws, book: Book, ahead: int) -> list[Rate]:
    f, h, weights = wide_lattice(2**11)
    default_rates, lgds, losses = [], [], []
    for draw, model in enumerate(draws.models):
        loans = draws.predictors(draw, book.covariates)
        surface = LossSurface(*model.in_period(ahead, loans), book.shares, coarse=True)
        default_rates.append(surface.default_rate(f))
        if model.has_lgd:
            lgds.append(surface.lgd_of_expected_defaults(f))  # by itself, G is as normal as F
            losses.append(surface(*surface.factors.correlated(f, h)))
    pooled = np.tile(weights, len(draws))
    rates = (default_rates, lgds, losses)
    return [WeightedValues(np.concatenate(rate), pooled) for rate in rates if rate]
