"""Draws of the parameters, which stand for the error in their estimates.

Every figure that allows for estimation error takes a `ParameterDraws`, and does not ask how the
draws were made. `loan.uncertainty.sources` makes them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._notes import Note
from ...numerics import Array
from .fitted_model import Covariates, FittedModel, LinearPredictors

POSTERIOR = "the posterior"  # as a `source`


@dataclass(frozen=True)
class ParameterDraws:
    """The model at each draw, all of equal weight, and the model at the `estimate`.

    Each holds the fit's own evidence on the factors. So a forecast from it starts from the real
    last periods, as its own parameters read them. `source` says in words where the draws came from,
    as in "a bootstrap", and `caveats` say what they leave out.
    """

    estimate: FittedModel
    models: Sequence[FittedModel]
    source: str
    caveats: Sequence[Note] = ()

    @classmethod
    def at_estimate(cls, estimate: FittedModel) -> Self:
        """Return a single draw, for parameters that are taken as known."""
        return cls(estimate, [estimate], "the estimates")

    def __len__(self) -> int:
        return len(self.models)

    def __str__(self) -> str:
        return f"{len(self):,} draws from {self.source}"

    def with_rho(self, rho: float | None) -> Self:
        """Give every draw a correlation that the user chose, or the nearest that it can have."""
        if rho is None:
            return self
        estimate = self.estimate.with_rho(rho)
        models = [model.with_nearest_rho(float(rho)) for model in self.models]
        return replace(self, estimate=estimate, models=models).noting_weaker_rho()

    def noting_weaker_rho(self) -> Self:
        """Add any `notes_on_weaker_rho` to the caveats."""
        return replace(self, caveats=[*self.caveats, *self.notes_on_weaker_rho()])

    def notes_on_weaker_rho(self) -> list[Note]:
        """Where every draw was to have the estimate's correlation, say how many cannot."""
        drawn: list[Any] = [model.structure for model in self.models]
        return self.estimate.structure.notes_on_weaker_rho(drawn)

    def predictors(self, draw: int, loans: Covariates) -> LinearPredictors:
        """Return the loans' linear predictors under one draw, `completed` where it lacks them."""

        def indexes(model: FittedModel) -> tuple[Array, Array]:
            return model.threshold(loans.pd_exog), model.location(loans.lgd_exog)

        threshold, location = self.completed(draw, indexes)
        return LinearPredictors(threshold, location, loans.times, loans.history, loans.segment)

    def completed(
        self, draw: int, indexes: Callable[[FittedModel], Iterable[Array]]
    ) -> list[Array]:
        """Return the arrays `indexes` gives for one draw, with their NaNs filled in.

        A bootstrap replicate may hold nothing of some class. That class then takes its value from
        the next draw that has one, or else from the estimate.
        """
        own = list(indexes(self.models[draw]))
        if not any(np.isnan(index).any() for index in own):
            return own
        # What even the estimate lacks, as where a covariate is missing, no draw can supply.
        at_estimate = list(indexes(self.estimate))
        known = [~np.isnan(index) for index in at_estimate]
        for model in self.models[draw + 1 :]:
            if not any(np.isnan(a[rows]).any() for a, rows in zip(own, known, strict=True)):
                return own
            own = _filled(own, indexes(model))
        return _filled(own, at_estimate)


def _filled(indexes: Iterable[Array], others: Iterable[Array]) -> list[Array]:
    return [np.where(np.isnan(a), b, a) for a, b in zip(indexes, others, strict=True)]
