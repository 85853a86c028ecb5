"""The table of a forecast, for every model."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..numerics import Array
from ..numerics.quadrature import normal_panels
from .limit import FactorLimit

_RATES = ["default_rate", "lgd", "loss_rate"]

# A rate as a rising function of a standard normal, or else its law.
Rate = Callable[[Array], Array] | FactorLimit


def forecast_frame(
    periods: Sequence[Sequence[Rate]], labels: pd.Index, alpha: float
) -> pd.DataFrame:
    """Each period gives its default rate, and perhaps its LGD and loss rate."""
    levels = np.array([0.5, alpha / 2, 1 - alpha / 2])
    rows = [np.concatenate([_figures(rate, levels) for rate in rates]) for rates in periods]
    columns = [_RATES[: len(periods[0])], ["mean", "median", "lower", "upper"]]
    return pd.DataFrame(rows, index=labels, columns=pd.MultiIndex.from_product(columns))


def _figures(rate: Rate, levels: Array) -> list[float]:
    if isinstance(rate, FactorLimit):
        return [rate.mean_and_sd()[0], *(rate.quantile(q) for q in levels)]
    nodes, weights = normal_panels()
    return [float(weights @ rate(nodes)), *rate(ndtri(levels))]
