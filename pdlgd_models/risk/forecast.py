"""The table of a forecast, for every model: each rate's mean, median and band."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..numerics import Array
from ..numerics.quadrature import normal_panels, wide_lattice
from .limit import FactorLimit

_RATES = ["default_rate", "lgd", "loss_rate"]
_FIGURES = ["mean", "median", "lower", "upper"]
_POOLED_POINTS = 2**20


class WeightedValues(NamedTuple):
    """A distribution given by many values and their weights. A value that is NaN is left out."""

    values: Array
    weights: Array

    def mean_and_quantiles(self, levels: Array) -> list[float]:
        known = ~np.isnan(self.values)
        if not known.any():
            return [np.nan] * (1 + len(levels))
        order = np.argsort(self.values[known])
        values, weights = self.values[known][order], self.weights[known][order]
        below = (np.cumsum(weights) - weights / 2) / weights.sum()
        return [float(np.average(values, weights=weights)), *np.interp(levels, below, values)]


# A rate as a rising function of one standard normal, or of two factors, or by its values.
Rate = Callable[[Array], Array] | FactorLimit | WeightedValues


def pooled_lattice(draws: int) -> tuple[Array, Array, Array]:
    """Return the `wide_lattice` of the factors for each of so many draws of the parameters. The
    more draws are pooled, the fewer points each one needs.
    """
    return wide_lattice(int(np.clip(_POOLED_POINTS // draws, 2**9, 2**11)))


def forecast_frame(
    periods: Iterable[Sequence[Rate]], labels: pd.Index, alpha: float
) -> pd.DataFrame:
    """Tabulate each period's default rate, and its LGD and loss rate if it has them."""
    levels = np.array([0.5, alpha / 2, 1 - alpha / 2])
    rows = [np.concatenate([_figures(rate, levels) for rate in rates]) for rates in periods]
    columns = [_RATES[: len(rows[0]) // len(_FIGURES)], _FIGURES]
    return pd.DataFrame(rows, index=labels, columns=pd.MultiIndex.from_product(columns))


def _figures(rate: Rate, levels: Array) -> list[float]:
    if isinstance(rate, WeightedValues):
        return rate.mean_and_quantiles(levels)
    if isinstance(rate, FactorLimit):
        mean, _ = rate.mean_and_sd()
        return [mean, *(rate.quantile(q) for q in levels)]
    nodes, weights = normal_panels()
    return [float(weights @ rate(nodes)), *rate(ndtri(levels))]
