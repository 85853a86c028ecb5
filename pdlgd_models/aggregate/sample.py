"""What a rate-series model is fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._errors import PDLGDError, listing
from .._notes import Note, option
from .._phrases import JOINT_MODEL
from ..data.lgd_limits import Limit, censoring_limits
from ..numerics import Array
from .kernel import Shape
from .likelihood import Likelihood
from .series import NOT_ANNUALISED, RateSeries


@dataclass(frozen=True)
class SeriesSample:
    """The series, with the analyst's choices of the LGD's shape and of where it is censored."""

    series: RateSeries
    shape: Shape
    lgd_limit: Limit | None

    def rows(self, positions: Array) -> Self:
        return replace(self, series=self.series.rows(positions))

    @cached_property
    def likelihood(self) -> Likelihood:
        """The series' likelihood. It raises an error if they have none."""
        series = self.series
        if (extreme := (series.default_rate <= 0) | (series.default_rate >= 1)).any():
            raise PDLGDError(
                Note(
                    f"The default rate is 0 or 1 in {listing(series.periods[extreme])}, which has "
                    "no likelihood in an infinite portfolio.",
                    "Use " + option("method", "moments") + ", or " + JOINT_MODEL + " on counts.",
                )
            )
        likelihood = Likelihood(series, self.shape, censoring_limits(series.lgd, self.lgd_limit))
        inside = series.lgd[likelihood.side == 0]
        if len(inside) < 3:
            raise PDLGDError(
                Note(
                    "Fewer than 3 periods have an LGD inside (0, 1).",
                    "For Federal Reserve series try " + NOT_ANNUALISED + ".",
                )
            )
        if min(np.ptp(inside), np.ptp(series.default_rate)) < 1e-10:
            raise PDLGDError(
                "The default rate or the LGD is constant, so the likelihood has no maximum."
            )
        return likelihood
