"""A projection's band for estimation error: by the delta method, or over draws of the parameters.

Either way the book is projected again many times. So a large book is replaced by a sample of its
loans, which gives the ratio in which the loss moves, and the ratio is applied to the whole loss.
Shapes: S scenarios, and K losses in each, as `losses_so_far` gives them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from ..._parallel import run_tasks
from ...numerics import Array
from ...numerics.grouped import blocks
from ...numerics.hermite import Expansion
from ..core.draws import ParameterDraws
from ..core.fitted_model import FittedModel
from ..fit.record import LoanFit
from ..uncertainty.delta_method import deviations
from .chunk import LOAN_FIGURES, STEP_FIGURES, Chunk, Loans, Plan
from .integral import PathIntegral
from .request import Inputs

_SAMPLED = 1000  # loans that stand for a larger book
_DRAWS_IN_TASK = 20


def losses_so_far(by_step: Array) -> Array:
    """Return for each scenario the loss up to each step, and last the ECL: (S, K)."""
    loss, ecl = (by_step[STEP_FIGURES.index(name)] for name in ("loss", "ecl"))
    return np.column_stack([loss.cumsum(axis=1), ecl.sum(axis=1)])


@dataclass(frozen=True)
class NormalBand:
    """How the log of each loss moves with each independent error in the estimates:
    (errors, S, K).
    """

    log_deviations: Array

    def limits(self, amounts: Array, column: int, alpha: float) -> tuple[Array, Array]:
        """Return the limits (M,) of the row sums of `amounts` (M, S), which weight one `column`."""
        estimate = amounts.sum(axis=1)
        errors = np.linalg.norm(self.log_deviations[..., column] @ amounts.T, axis=0)
        reach = ndtri(1 - alpha / 2) * errors / np.maximum(estimate, 1e-300)
        return estimate * np.exp(-reach), estimate * np.exp(reach.clip(0, 100))


@dataclass(frozen=True)
class DrawnBand:
    """Each loss under each draw, over the loss at the estimates: (draws, S, K)."""

    ratios: Array

    def limits(self, amounts: Array, column: int, alpha: float) -> tuple[Array, Array]:
        """Return percentiles over the draws, for the arguments of `NormalBand.limits`."""
        levels = [alpha / 2, 1 - alpha / 2]
        lower, upper = np.quantile(self.ratios[..., column] @ amounts.T, levels, axis=0)
        return lower, upper


@dataclass(frozen=True)
class BookSample:
    """The loans that stand for a book, by their segment's code, and all else that it takes to
    project them again.
    """

    plan: Plan
    loans: dict[int, Loans]
    ahead: int
    expansion: Expansion

    def normal_band(self, fit: LoanFit, rho: float | None) -> NormalBand:
        chunks = self._chunks()

        def losses(model: FittedModel) -> Array:
            return self._losses(chunks, model, lambda chunk: chunk.checked_indexes(model))

        at_estimate = np.maximum(losses(fit.fitted_model.with_rho(rho)), 1e-300)
        return NormalBand(deviations(fit, rho, losses) / at_estimate)

    def drawn_band(self, draws: ParameterDraws, n_jobs: int | None, progress: bool) -> DrawnBand:
        tasks = [(draws, range(len(draws))[rows]) for rows in blocks(len(draws), _DRAWS_IN_TASK)]
        done = run_tasks(
            self._drawn_losses, tasks, n_jobs=n_jobs, progress=progress, label="Draws", threads=True
        )
        at_estimate = self._drawn_losses(ParameterDraws.at_estimate(draws.estimate), range(1))
        return DrawnBand(np.concatenate(list(done)) / np.maximum(at_estimate, 1e-300))

    def _drawn_losses(self, draws: ParameterDraws, chosen: range) -> Array:
        def indexes(draw: int, chunk: Chunk) -> Array:
            return np.array(draws.completed(draw, chunk.indexes))

        chunks = self._chunks()  # they have working arrays, so threads cannot share them
        return np.array(
            [self._losses(chunks, draws.models[draw], partial(indexes, draw)) for draw in chosen]
        )

    def _chunks(self) -> dict[int, Chunk]:
        return {code: Chunk(self.plan, loans) for code, loans in self.loans.items()}

    def _losses(
        self, chunks: dict[int, Chunk], model: FittedModel, indexes_of: Callable[[Chunk], Array]
    ) -> Array:
        by_step = []
        for code, chunk in chunks.items():
            integral = PathIntegral(model.of_segment(code), self.ahead)
            by_step.append(chunk.figures(integral, self.expansion, indexes_of(chunk)).by_step)
        return losses_so_far(np.sum(by_step, axis=0))


def sample_of_book(inputs: Inputs, by_loan: Array, expansion: Expansion) -> BookSample:
    """Take loans at even steps through the book's loss, each with the exposure that
    it stands for.
    """
    order = inputs.longest_first
    chosen, stands_for = order, np.ones(len(order))
    if len(order) > _SAMPLED:
        names = "ecl_lifetime", "ecl"
        losses = by_loan[[LOAN_FIGURES.index(name) for name in names]].sum(axis=1)
        size = (losses / np.maximum(losses.sum(axis=1, keepdims=True), 1e-300)).mean(axis=0)[order]
        size += 1e-3 / len(size)
        marks = (np.arange(_SAMPLED) + 0.5) / _SAMPLED * size.sum()
        places, hits = np.unique(np.searchsorted(size.cumsum(), marks), return_counts=True)
        chosen, stands_for = order[places], hits / size[places]
    loans = {}
    for code, rows in inputs.by_segment(chosen):
        frame, contracts, times = inputs.loans(chosen[rows])
        loans[code] = Loans(frame, replace(contracts, ead=contracts.ead * stands_for[rows]), times)
    return BookSample(inputs.plan, loans, inputs.outlook.ahead, expansion)
