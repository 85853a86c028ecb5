"""The projection of some loans, which is all that one worker does.

`integral` gives each step's chance of default and its loss per unit of exposure. Here those are
multiplied by the chance of not having prepaid, by the exposure and by the discount factor, and
added up by loan and by step.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing, message_of
from ...data.columns import rows_of
from ...numerics import Array
from ...numerics.grouped import group_sums
from ...numerics.hermite import Expansion
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.workouts import WorkoutTimes
from .contracts import IN_DEFAULT, Contracts
from .covariates import MovingDesign, Rows
from .integral import PathIntegral
from .prepayment import PrepaymentModel
from .reversion import LongRun, Reversion

LOAN_FIGURES = ["pd_12m", "pd_lifetime", "ecl_12m", "ecl_lifetime", "ecl"]
STEP_FIGURES = ["pd", "defaulted", "loss_undiscounted", "loss", "ecl", "defaults", "prepayments"]


class Loans(NamedTuple):
    """Some loans' covariates and terms, with the longest lives first.

    `prepayment_segment` has their codes in a model of prepayment, if that has segments.
    """

    frame: pd.DataFrame
    contracts: Contracts
    times: WorkoutTimes | None
    prepayment_segment: Array | None = None


class Figures(NamedTuple):
    """Arrays (figures, scenarios, loans) and (figures, scenarios, 1 + steps), in the order of
    `LOAN_FIGURES` and `STEP_FIGURES`.

    Step 0 holds the loans in default. A step's `pd` is multiplied by the exposure at the start.
    `defaults` and `prepayments` are numbers of loans.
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
    long_run: LongRun | None = None  # if it is the losses that return to their mean
    prepayment: PrepaymentModel | None = None  # in place of the contracts' shares
    accrued_interest: bool = False

    @property
    def designs(self) -> list[MovingDesign]:
        """The `sides`, and then the design of any model of prepayment."""
        return [*self.sides, self.prepayment.design] if self.prepayment else self.sides


class Chunk:
    """Loans with their covariates laid out by step, to be projected under any model of the same
    designs.

    For each of the `rows`, `life` is the part of its period that the loan lives, and `owed` the
    exposure of a default.
    """

    def __init__(self, plan: Plan, loans: Loans) -> None:
        self.plan, self._loans = plan, loans
        self.rows = rows = Rows.of(loans.frame, plan.advance, loans.contracts.steps)
        terms, step = loans.contracts.take(rows.loan), rows.step
        in_default = terms.stage == IN_DEFAULT
        try:
            self._matrices = [side.matrices(rows) for side in plan.sides]
            self._reversions = self._reversions_of(in_default)
            staying, prepaying = self._run_off(terms)
        except PDLGDError as error:
            raise PDLGDError("In the periods ahead: " + message_of(error) + self._remedy) from None
        self._in_default = np.flatnonzero(in_default)
        # A part of a period counts in part.
        life, year = ((end - step).clip(0, 1) for end in (terms.remaining, plan.per_year))
        year[self._in_default] = 1
        year = np.minimum(life, year)
        owed = terms.at_default(step, plan.accrued_interest)
        discount = np.exp(-terms.force * (step + 1))
        self.life, self.owed = life, owed
        self._prepaying = prepaying * life if prepaying.any() else None
        staged = np.where(terms.stage == 1, year, life)
        # What a row's chance of default, and that times its LGD, count for in each figure.
        self._of_chance = {
            "pd_12m": staying * year,
            "pd_lifetime": staying * life,
            "pd": staying * (life * terms.ead),
            "defaulted": staying * (life * owed),
            "defaults": staying * life,
        }
        exposed = staying * owed
        self._of_loss = {
            "ecl_12m": exposed * (year * discount),
            "ecl_lifetime": exposed * (life * discount),
            "ecl": exposed * (staged * discount),
            "loss_undiscounted": exposed * life,
        }

    def indexes(self, fitted_model: FittedModel) -> Array:
        """Return the thresholds and the locations (2, rows, scenarios); NaN in an unknown class."""
        pd_side, lgd_side = (side.by_scenario() for side in self._matrices)
        thresholds = [fitted_model.threshold(exog) for exog in pd_side]
        locations = [fitted_model.location(exog) for exog in lgd_side]
        return np.ascontiguousarray(np.swapaxes([thresholds, locations], 1, 2))

    def checked_indexes(self, fitted_model: FittedModel) -> Array:
        """Return `indexes`, or raise an error if a loan moves into an unknown class."""
        indexes = self.indexes(fitted_model)
        if (unknown := np.isnan(indexes).any(axis=(0, 2))).any():
            loans = np.isin(np.arange(len(self._loans.frame)), self.rows.loan[unknown])
            raise PDLGDError(
                f"In the periods ahead, {rows_of(self._loans.frame, loans, show=False)} would be "
                f"in a class that does not occur in the fitted data.{self._remedy}"
            )
        return indexes

    def figures(self, integral: PathIntegral, expansion: Expansion, indexes: Array) -> Figures:
        """Project the loans, whose `indexes` are those of the integral's model."""
        rows, scenarios = self.rows, indexes.shape[2]
        indexes, lgd_factors = self.reverted(integral.fitted_model, indexes)
        threshold, location = indexes.reshape(2, -1)
        found = integral(threshold, location, scenarios * rows.bounds, expansion)
        chance, loss = (np.ascontiguousarray(part.reshape(-1, scenarios).T) for part in found)
        if len(lost := self._in_default):
            chance[:, lost] = 1
            loss[:, lost] = [
                self._lgd(integral, own) for own in indexes[:, lost].transpose(2, 0, 1)
            ]
        for reverting, of_lgd in lgd_factors:
            loss[:, reverting] = np.minimum(loss[:, reverting] * of_lgd.T, chance[:, reverting])
        by_row = {name: weights * chance for name, weights in self._of_chance.items()}
        by_row |= {name: weights * loss for name, weights in self._of_loss.items()}
        by_row["loss"] = by_row["ecl_lifetime"]
        by_row["prepayments"] = np.zeros_like(chance)
        if self._prepaying is not None:  # only a period's survivors can
            surviving = 1 - chance - rows.sums_before(chance.T).T
            by_row["prepayments"] = self._prepaying * surviving.clip(0)
        by_loan = [[np.bincount(rows.loan, own) for own in by_row[name]] for name in LOAN_FIGURES]
        by_step = np.zeros((len(STEP_FIGURES), scenarios, 1 + self.plan.steps))
        for total, name in zip(by_step, STEP_FIGURES, strict=True):
            values = by_row[name]
            total[:, 0], values[:, lost] = values[:, lost].sum(axis=1), 0
            total[:, 1 : len(rows.bounds)] = group_sums(values, rows.bounds)
        return Figures(np.array(by_loan), by_step)

    def reverted(
        self, model: FittedModel, indexes: Array
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """Return the `indexes` as they are once losses return to their long run, if they do.

        Also return pairs of rows and the factors for their LGDs, as from `Reversion.applied`.
        """
        lgd_factors = []
        for reversion in self._reversions:
            indexes, of_lgd = reversion.applied(model, indexes)
            lgd_factors.append((reversion.rows, of_lgd))
        return indexes, lgd_factors

    def _run_off(self, terms: Contracts) -> tuple[Array, Array]:
        """Return each row's chance of not having prepaid before its step, and that of prepaying at
        it, for a loan that never defaults. Both are (scenarios, rows), or (1, rows) for them all.
        """
        if self.plan.prepayment is None:
            staying = np.exp(self.rows.step * np.log1p(-terms.prepayment.T))
            return staying, staying * terms.prepayment.T
        prepaying = self.plan.prepayment.chances(self.rows, self._loans.prepayment_segment)
        return (1 - self.rows.sums_before(prepaying)).T.clip(0), prepaying.T

    def _reversions_of(self, in_default: Array) -> list[Reversion]:
        """Return those of the performing rows and of the others, whose workouts' times count."""
        if (long_run := self.plan.long_run) is None:
            return []
        performing = Reversion.of(long_run, self.rows, ~in_default)
        defaulted = Reversion.of(long_run, self.rows, in_default, self._loans.times)
        return [reversion for reversion in (performing, defaulted) if reversion is not None]

    def _lgd(self, integral: PathIntegral, indexes: Array) -> Array:
        """Return the LGD of the loans in default, whose rows are in the first step."""
        times = self._loans.times and self._loans.times.take(self._in_default)
        threshold, location = indexes
        loans = LinearPredictors(threshold, location, times)
        model, loans = integral.fitted_model.in_period(integral.ahead, loans)
        return model.mean_lgd(loans)

    @property
    def _remedy(self) -> str:
        if not self.plan.advance:
            return ""
        return (
            f" If {listing(list(self.plan.advance))} has advanced beyond the fitted values, cap "
            "it in the formula with np.minimum."
        )


def project_chunk(
    plan: Plan, integrals: list[tuple[PathIntegral, Expansion]], loans: Loans
) -> list[Figures]:
    """Project the loans with each of some integrals, whose models share their coefficients."""
    chunk = Chunk(plan, loans)
    first, _ = integrals[0]
    indexes = chunk.checked_indexes(first.fitted_model)
    return [chunk.figures(integral, expansion, indexes) for integral, expansion in integrals]
