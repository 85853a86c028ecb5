"""A projection, set against what happened."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._errors import listing, quietly, warn
from ..._notes import Note, option, warnings_first, warnings_in
from ..._parallel import Rng
from ...numerics import Array
from ...numerics.hermite import Expansion
from ...numerics.importance import effective_size
from ..core.fitted_model import FittedModel
from ..fit.record import LoanFit
from ..sample.later import LaterTables
from ..sample.log import Log
from .check import ProjectionCheck
from .chunk import STEP_FIGURES, Figures
from .outcomes import simulated_outcomes
from .realised import Columns, ProjectedBook, Realised
from .realised_losses import Losses
from .request import Inputs, Request
from .sample import BookSample

_SAMPLED = 250
_CONCENTRATED, _UNEVEN = 100, 0.2  # an effective number of loans, and its share of their number
_PROJECTED = {
    "defaults": "defaults",
    "prepayments": "prepayments",
    "loss": "loss_undiscounted",
    "defaulted": "defaulted",
}


@dataclass(frozen=True)
class Replay:
    """What a projection keeps for that. `by_step` is as in `Figures`."""

    book: ProjectedBook
    model: FittedModel
    sample: BookSample
    by_step: Array

    @classmethod
    def of(
        cls,
        fit: LoanFit,
        model: FittedModel,
        request: Request,
        inputs: Inputs,
        figures: Figures,
        expansion: Expansion,
    ) -> Self:
        book = ProjectedBook(
            designs=model.designs,
            info=fit.info,
            portfolio=inputs.portfolio.copy(deep=False),
            contracts=inputs.contracts,
            ead=request.ead,
            accrued_interest=request.accrued_interest,
            prepayment=inputs.plan.prepayment,
            ahead=inputs.outlook.ahead,
            periods=inputs.outlook.labels(inputs.plan.steps),
        )
        sample = BookSample.for_outcomes(inputs, figures.by_loan, expansion, _SAMPLED)
        return cls(book, model, sample, figures.by_step)

    def against(
        self, tables: LaterTables, columns: Columns, weights: pd.Series, alpha: float, rng: Rng
    ) -> ProjectionCheck:
        """Compare the scenarios, mixed by their `weights`, with the outcomes in the `tables`."""
        log = Log("drop")
        realised = self.book.realised(tables, columns, log)
        projected = {}
        for name, figure in _PROJECTED.items():
            by_step = weights.to_numpy() @ self.by_step[STEP_FIGURES.index(figure)]
            projected[name] = _with_sum(by_step[1 + realised.steps])
        with quietly():  # the projection itself has warned
            simulated = simulated_outcomes(
                self.sample,
                self.model,
                projected,
                steps=realised.steps,
                weights=weights.to_numpy(),
                rng=np.random.default_rng(rng),
            )
        periods = self.book.periods[realised.steps]
        happened = {
            "defaults": realised.defaults,
            "prepayments": realised.prepayments,
            "loss": _whole_loss(realised.losses, projected, periods, log),
        }
        frames = {}
        for name, outcomes in simulated.items():
            levels = [alpha / 2, 1 - alpha / 2]
            lower, upper = np.quantile(outcomes, levels, axis=1, method="inverted_cdf")
            own = np.nan if (values := happened[name]) is None else _with_sum(values)
            frames[name] = pd.DataFrame(
                {"projected": projected[name], "lower": lower, "upper": upper, "realised": own},
                dtype=float,
            )
        notes = warnings_first([*log.notes, *self._notes(weights, columns, realised)])
        for note in warnings_in(notes):
            warn(note)
        table = pd.concat(frames, axis=1)
        return ProjectionCheck(table.iloc[:-1].set_axis(periods), table.iloc[-1], alpha, notes)

    def _notes(self, weights: pd.Series, columns: Columns, realised: Realised) -> list[Note]:
        followed = weights.index[weights > 0]
        if len(weights) == 1 and not self.model.designs.macro and not self.book.prepayment:
            scenario = ""
        elif len(followed) == 1:
            scenario = f" It takes the macro path of {followed[0]!r} as certain."
        else:
            scenario = f" It mixes the scenarios {listing(followed)} by their probabilities."
        notes = [
            Note(
                "The band allows for the factors and for chance in a finite book, but not for "
                f"estimation error.{scenario} Bad periods come together, so several can fall "
                "outside it at once."
            )
        ]
        exposure = "as projected" if columns.ead is None else f"from {columns.ead!r}"
        notes.append(
            Note(
                "Losses are undiscounted, and are counted in the period of default. A realised "
                f"one is the LGD, not capped, times the exposure {exposure}."
            )
        )
        ead = self.book.contracts.ead[self.book.contracts.performing]
        if ead.any() and (effective := effective_size(ead)) < min(
            _CONCENTRATED, _UNEVEN * len(ead)
        ):
            finding = (
                f"A few large loans make the portfolio as concentrated as {effective:.0f} equal "
                "ones, "
            )
            notes.append(Note(finding + "so the limits for the loss are rough."))
        if realised.prepayments is None:
            remedy = "Name their column with " + option("prepaid") + "."
            notes.append(Note("The data show no prepayments.", remedy))
        return notes


def _with_sum(values: Array) -> Array:
    return np.append(values, values.sum())


def _whole_loss(losses: Losses, projected: dict[str, Array], periods: pd.Index, log: Log) -> Array:
    """Return each period's loss, with the defaults that have no LGD at the projected one."""
    lgd = projected["loss"] / np.maximum(projected["defaulted"], 1e-300)
    if (unresolved := losses.unresolved).any():
        share = unresolved.sum() / (unresolved + losses.resolved).sum()
        log.note(
            f"Of the exposure that defaulted, {share:.1%} has no final LGD, and counts at the "
            f"projected one. It is in {listing(periods[unresolved > 0], 3)}.",
            serious=share > 0.5,
        )
    return losses.loss + unresolved * lgd[:-1]
