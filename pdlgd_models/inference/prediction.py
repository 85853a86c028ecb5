"""Predictions with their standard errors and intervals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._errors import PDLGDError, check_level
from ..numerics import Array
from ..numerics.normal import density


class Prediction:
    """Predicted rates, and how well the fit determines them.

    The intervals are for the rate itself, not for what one period will show. They come from the
    delta method on the probit scale, so they stay in (0, 1); or from percentiles over the draws
    of a bootstrap or a posterior.

    Attributes
    ----------
    predicted : Series
        The predictions; also `predicted_mean`, as in statsmodels.
    se : Series
        Their standard errors; also `se_mean`. NaN in a class with no defaults.
    """

    def __init__(
        self,
        predicted: pd.Series,
        se: Array,
        over_draws: Callable[[Callable[..., Array]], Array] | None = None,
    ) -> None:
        self._over_draws = over_draws  # applies a statistic to each prediction's draws
        self.predicted = self.predicted_mean = predicted
        self.se = self.se_mean = pd.Series(se, index=predicted.index, name="se")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the predicted rates.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The limits, in columns 0 and 1.
        """
        tail = check_level(alpha, "alpha") / 2
        if self._over_draws is not None:
            percentiles = self._over_draws(partial(np.quantile, q=[tail, 1 - tail]))
            return pd.DataFrame(percentiles.T, index=self.predicted.index)
        probit = ndtri(self.predicted.to_numpy())
        slope = np.where(np.isfinite(probit), density(probit), np.nan)
        reach = ndtri(1 - tail) * self.se.to_numpy() / slope
        limits = ndtr(probit[:, None] + reach[:, None] * [-1, 1])
        return pd.DataFrame(limits, index=self.predicted.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions, their standard errors and their intervals.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each prediction.
        """
        values = np.column_stack([self.predicted, self.se, self.conf_int(alpha)])
        columns = ["predicted", "se", "ci_lower", "ci_upper"]
        frame = pd.DataFrame(values, index=self.predicted.index, columns=columns)
        frame.attrs = dict(self.predicted.attrs)
        return frame

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str:
        return str(self.summary_frame().to_html(notebook=True, max_rows=60))


def delta_errors(gradients: Array, cov: Array) -> Array:
    """Return the standard errors (N,) of N quantities, from their gradients (N, n) and the
    covariance (n, n).
    """
    return np.sqrt(np.maximum(((gradients @ cov) * gradients).sum(axis=1), 0))


def rows_to_predict(newdata: Any, exog: Any) -> Any:
    if newdata is not None and exog is not None:
        raise PDLGDError("exog is another name for newdata. Give one of them.")
    return exog if newdata is None else newdata
