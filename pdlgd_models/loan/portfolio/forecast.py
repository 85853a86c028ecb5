"""An infinitely fine book's default rate, LGD and loss rate in the periods ahead.

At known parameters each rate is a function of that period's two factors, and its quantiles come
from quadrature. Over draws of the parameters its distribution is the mixture of each draw's own.
That is taken on a lattice of the factors, with the points of all draws pooled.
"""

from itertools import chain

import numpy as np
from pandas import DataFrame, Index

from ..._parallel import run_tasks
from ...numerics import Array
from ...numerics.grouped import blocks
from ...risk.forecast import Rate, WeightedValues, forecast_frame, pooled_lattice
from ..core.draws import ParameterDraws
from ..core.fitted_model import FittedModel, LinearPredictors
from .book import Book
from .limit import LossSurface

_STEPS_TOGETHER = 8  # which bounds the memory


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
        return forecast_frame(periods, labels, alpha)
    tasks = [(draws, book, steps[part]) for part in blocks(len(steps), _STEPS_TOGETHER)]
    done = run_tasks(_mixed_rates, tasks, n_jobs=1, progress=progress, label="Forecast")
    return forecast_frame(chain.from_iterable(done), labels, alpha)


def _rates(fitted_model: FittedModel, loans: LinearPredictors, shares: Array) -> list[Rate]:
    surface = LossSurface(fitted_model, loans, shares)
    if not fitted_model.has_lgd:
        return [surface.default_rate]
    return [surface.default_rate, surface.lgd_of_expected_defaults, surface.distribution]


def _mixed_rates(draws: ParameterDraws, book: Book, steps: range) -> list[list[Rate]]:
    """Return each step's rates. One surface for each draw serves all the steps."""
    z, rest, weights = pooled_lattice(len(draws))
    has_lgd = draws.estimate.has_lgd
    rates = np.empty((len(steps), 3 if has_lgd else 1, len(draws), len(z)))
    for draw, model in enumerate(draws.models):
        loans = draws.predictors(draw, book.covariates)
        surface = LossSurface(model, loans, book.shares, coarse=True)
        for own, factors in zip(rates[:, :, draw], map(model.factors_ahead, steps), strict=True):
            sd_f, shared, sd_rest = factors.root()
            f = factors.f + sd_f * z
            own[0] = surface.default_rate(f)
            if has_lgd:
                own[1] = surface.lgd_of_expected_defaults(
                    factors.g + np.sqrt(factors.gg) * z, factors
                )
                own[2] = own[0] * surface.lgd(f, factors.g + shared * z + sd_rest * rest)
    pooled = np.tile(weights, len(draws))
    return [[WeightedValues(rate.ravel(), pooled) for rate in step] for step in rates]
