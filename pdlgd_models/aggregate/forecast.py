"""Rates ahead, from the last state of autoregressive factors."""

import pandas as pd

from ..factor.model import FactorModel
from ..numerics import Array
from ..numerics.chain import Chain, Moments
from ..risk.forecast import Rate, forecast_frame
from ..risk.limit import FactorLimit


def forecast(
    model: FactorModel, phi: tuple[float, float], state: Array, ahead: pd.Index, alpha: float
) -> pd.DataFrame:
    """`state` is the last S_A, its sd, S_B and its sd."""
    chain = Chain(*phi, 1.0, model.theta_s, 1.0)
    last = Moments(state[0], state[2], state[1] ** 2, 0.0, state[3] ** 2)
    periods = [_rates(model, chain.later(last, step + 1)) for step in range(len(ahead))]
    return forecast_frame(periods, ahead, alpha)


def _rates(model: FactorModel, factors: Moments) -> list[Rate]:
    sd_a, sd_b, correlation = factors.spread()
    return [
        lambda z: model.default_rate(factors.f + sd_a * z),
        lambda z: model.portfolio_lgd(0, factors.g + sd_b * z),
        FactorLimit(
            lambda f, g: model.loss_rate(factors.f + sd_a * f, factors.g + sd_b * g),
            correlation,
            span=(0, 1),
        ),
    ]
