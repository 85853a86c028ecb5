"""The projection of some loans: all that a worker does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing
from ...data.columns import rows_of
from ...numerics import Array
from ...numerics.grouped import group_sums
from ...numerics.hermite import Expansion
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.workouts import WorkoutTimes
from .contracts import IN_DEFAULT, Contracts
from .covariates import MovingDesign, Rows
from .integral import PathIntegral

LOAN_FIGURES = ["pd_12m", "pd_lifetime", "ecl_12m", "ecl_lifetime", "ecl"]
STEP_FIGURES = ["pd", "defaulted", "loss_undiscounted", "loss", "ecl"]


class Loans(NamedTuple):
    """With the longest lives first."""

    frame: pd.DataFrame
    contracts: Contracts
    times: WorkoutTimes | None


class Figures(NamedTuple):
    """By figure, scenario, and loan or step. Step 0 holds the loans in default.

    A step's `pd` is times the exposure at the start.
    """

    by_loan: Array
    by_step: Array


@dataclass(frozen=True)
class Plan:
    """What all chunks share."""

    sides: list[MovingDesign]  # of the PD, and of the LGD
    advance: Mapping[str, float]
    per_year: float
    steps: int


class Chunk:
    """Loans with their covariates laid out, to be projected under any law of the same designs."""

    def __init__(self, plan: Plan, loans: Loans) -> None:
        self._plan, self._loans = plan, loans
        self._rows = rows = Rows.of(loans.frame, plan.advance, loans.contracts.steps)
        try:
            self._matrices = [side.matrices(rows) for side in plan.sides]
        except PDLGDError as error:
            raise PDLGDError(f"In the periods ahead: {error}{self._remedy}") from None
        terms, step = loans.contracts.take(rows.loan), rows.step
        self._in_default = np.flatnonzero(terms.stage == IN_DEFAULT)
        # A part of a period counts in part.
        life, year = ((end - step).clip(0, 1) for end in (terms.remaining, plan.per_year))
        year[self._in_default] = 1
        year = np.minimum(life, year)
        staying = np.exp(step * np.log1p(-terms.prepayment))
        owed, discount = terms.ead * terms.owed(step), np.exp(-terms.force * (step + 1))
        staged = np.where(terms.stage == 1, year, life)
        # What a row's chance of default, and that times its LGD, count for in each figure.
        self._of_chance = {
            "pd_12m": staying * year,
            "pd_lifetime": staying * life,
            "pd": staying * (life * terms.ead),
            "defaulted": staying * (life * owed),
        }
        exposed = staying * owed
        self._of_loss = {
            "ecl_12m": exposed * (year * discount),
            "ecl_lifetime": exposed * (life * discount),
            "ecl": exposed * (staged * discount),
            "loss_undiscounted": exposed * life,
        }

    def scores(self, fitted_model: FittedModel) -> Array:
        """The thresholds and the locations, by row and scenario."""
        pd_side, lgd_side = (side.by_scenario() for side in self._matrices)
        scores = np.array(
            [[*map(fitted_model.threshold, pd_side)], [*map(fitted_model.location, lgd_side)]]
        )
        if (unknown := np.isnan(scores).any(axis=(0, 1))).any():
            loans = np.isin(np.arange(len(self._loans.frame)), self._rows.loan[unknown])
            raise PDLGDError(
                f"In the periods ahead, {rows_of(self._loans.frame, loans, show=False)} would be "
                f"in a class that the fitted data held nothing of.{self._remedy}"
            )
        return np.ascontiguousarray(scores.swapaxes(1, 2))

    def figures(self, integral: PathIntegral, expansion: Expansion, scores: Array) -> Figures:
        rows, scenarios = self._rows, scores.shape[2]
        threshold, location = scores.reshape(2, -1)
        found = integral(threshold, location, scenarios * rows.bounds, expansion)
        chance, loss = (np.ascontiguousarray(part.reshape(-1, scenarios).T) for part in found)
        if len(lost := self._in_default):
            chance[:, lost] = 1
            loss[:, lost] = [self._lgd(integral, own) for own in scores[:, lost].transpose(2, 0, 1)]
        by_row = {name: weights * chance for name, weights in self._of_chance.items()}
        by_row |= {name: weights * loss for name, weights in self._of_loss.items()}
        by_row["loss"] = by_row["ecl_lifetime"]
        by_loan = [[np.bincount(rows.loan, own) for own in by_row[name]] for name in LOAN_FIGURES]
        by_step = np.zeros((len(STEP_FIGURES), scenarios, 1 + self._plan.steps))
        for total, name in zip(by_step, STEP_FIGURES, strict=True):
            values = by_row[name]
            total[:, 0], values[:, lost] = values[:, lost].sum(axis=1), 0
            total[:, 1 : len(rows.bounds)] = group_sums(values, rows.bounds)
        return Figures(np.array(by_loan), by_step)

    def _lgd(self, integral: PathIntegral, scores: Array) -> Array:
        """Of the loans in default, whose rows are in the first step."""
        times = self._loans.times and self._loans.times.take(self._in_default)
        law, loans = integral.fitted_model.in_period(
            integral.ahead, LinearPredictors(scores[0], scores[1], times)
        )
        return law.mean_lgd(loans)

    @property
    def _remedy(self) -> str:
        moving = list(self._plan.advance)
        return (
            f" If {listing(moving)} has advanced beyond the fitted values, cap it in the formula "
            "with np.minimum."
        ) * bool(moving)


def project_chunk(
    plan: Plan, laws: list[tuple[PathIntegral, Expansion]], loans: Loans
) -> list[Figures]:
    """Under each of some laws that share their coefficients."""
    chunk = Chunk(plan, loans)
    scores = chunk.scores(laws[0][0].fitted_model)
    return [chunk.figures(*law, scores) for law in laws]
