"""An infinitely fine book's default rate, LGD and loss rate in the periods ahead.

At known parameters each rate is a function of that period's two factors, and its quantiles come
from quadrature. Over draws of the parameters its distribution is the mixture of each draw's own.
That is taken on a lattice of the factors, with the points of all draws pooled. A book with segments
always takes a lattice.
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
from .segment_limit import SegmentedSurface
from .surface import LossSurface

_POOLED_POINTS = 2**19  # for a book with segments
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
    if fitted_model.segmented:
        draws = draws or ParameterDraws.at_estimate(fitted_model)
    if draws is None:
        periods = [_rates(*fitted_model.in_period(ahead, loans), book.shares) for ahead in steps]
        return forecast_frame(periods, labels, alpha)
    tasks = [(draws, book, steps[part]) for part in blocks(len(steps), _STEPS_TOGETHER)]
    rates = _segmented_rates if fitted_model.segmented else _mixed_rates
    done = run_tasks(rates, tasks, n_jobs=1, progress=progress, label="Forecast")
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


def _segmented_rates(draws: ParameterDraws, book: Book, steps: range) -> list[list[Rate]]:
    """Do as `_mixed_rates`, for a book with segments."""
    count = 2 ** int(np.log2(max(_POOLED_POINTS / len(draws), 2**8)))
    found: list[list[Array]] = [[] for _ in steps]
    for draw, model in enumerate(draws.models):
        loans = draws.predictors(draw, book.covariates)
        surfaces = SegmentedSurface.of(model, loans, book.shares)
        for own, ahead in zip(found, steps, strict=True):
            surface = surfaces.in_period(model, ahead)
            normals, weights = surface.lattice(count, block=draw)
            f, g = surface.factors_at(normals)
            rates = [surface.default_rate(f)]
            if model.has_lgd:
                rates += [surface.lgd_of_expected_defaults(g), surface(f, g)]
            own.append(np.array([weights, *rates]))
    pooled = (np.hstack(own) for own in found)
    return [[WeightedValues(rate, weights) for rate in rates] for weights, *rates in pooled]
