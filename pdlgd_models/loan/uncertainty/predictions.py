"""Predictions with their estimation error, by the delta method or over draws of the parameters."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ...inference.prediction import Prediction
from ...numerics import Array
from ...numerics.grouped import blocks
from ..core.draws import ParameterDraws
from ..core.fitted_model import Covariates
from ..core.macro_states import MacroStates
from ..fit.record import LoanFit
from ..prediction.rows import Quantity, predicted, rows_for
from .delta_method import prediction_errors

_MOST_VALUES = 2**24  # of draws times loans, held at once


def prediction_with_errors(
    fit: LoanFit,
    quantity: Quantity,
    newdata: pd.DataFrame | None,
    rho: float | None,
    draws: ParameterDraws | None,
    states: MacroStates | None,
) -> Prediction:
    """Predict for `newdata` or the fitted rows. Without `draws`, use the delta method."""
    fitted_model = fit.fitted_model.with_rho(rho)
    rows = rows_for(fit, fitted_model, quantity, newdata, states, draws)
    values, loans = predicted(fitted_model, quantity, rows), rows.loans
    # A class with one outcome only is at its limit, where nothing measures its error.
    has_error = np.isfinite(fitted_model.threshold(loans.pd_exog)) & values.notna().to_numpy()
    if draws is None:
        errors = prediction_errors(fit, rho, loans, quantity)
        return Prediction(values, np.where(has_error, errors, np.nan))
    over_draws = partial(_over_draws, draws, quantity, loans, has_error)
    return Prediction(values, over_draws(_sd), over_draws)


def _sd(values: Array, axis: int) -> Array:
    return values.std(axis, ddof=1)


def _over_draws(
    draws: ParameterDraws,
    quantity: Quantity,
    loans: Covariates,
    has_error: Array,
    statistic: Callable[..., Array],
) -> Array:
    """Apply `statistic` along the axis of the draws. The loans are the result's last axis."""
    parts = []
    for rows in blocks(len(has_error), _MOST_VALUES // len(draws)) or [slice(0)]:
        some = loans.take(rows)
        values = [
            quantity(model, draws.predictors(draw, some)) for draw, model in enumerate(draws.models)
        ]
        parts.append(statistic(np.array(values), axis=0))
    return np.where(has_error, np.concatenate(parts, axis=-1), np.nan)
