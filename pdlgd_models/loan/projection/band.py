"""A projection's estimation error, by the delta method."""

from dataclasses import replace

import numpy as np

from ...numerics import Array
from ...numerics.hermite import Expansion
from ..core.fitted_model import FittedModel
from ..fit.record import LoanFit
from ..uncertainty.delta_method import law_deviations
from .chunk import LOAN_FIGURES, STEP_FIGURES, Chunk, Loans
from .integral import PathIntegral
from .request import Problem

_SAMPLED = 1000  # loans that stand for a larger book


def losses_so_far(by_step: Array) -> Array:
    """By scenario: the loss up to each step, and last the ECL."""
    loss, ecl = (by_step[STEP_FIGURES.index(name)] for name in ("loss", "ecl"))
    return np.column_stack([loss.cumsum(axis=1), ecl.sum(axis=1)])


def log_deviations(
    fit: LoanFit, rho: float | None, problem: Problem, expansion: Expansion, by_loan: Array
) -> Array:
    """How the logs of `losses_so_far` move with each independent error in the estimates."""
    chunk = Chunk(problem.plan, _sample(problem, by_loan))

    def losses(law: FittedModel) -> Array:
        integral = PathIntegral(law, problem.outlook.ahead)
        return losses_so_far(chunk.figures(integral, expansion, chunk.scores(law)).by_step)

    return law_deviations(fit, rho, losses) / np.maximum(
        losses(fit.fitted_model.with_rho(rho)), 1e-300
    )


def _sample(problem: Problem, by_loan: Array) -> Loans:
    """Loans at even steps through the book's loss, each with the exposure that it stands for."""
    order = problem.longest_first
    if len(order) <= _SAMPLED:
        return problem.loans(order)
    losses = by_loan[[LOAN_FIGURES.index(name) for name in ("ecl_lifetime", "ecl")]].sum(axis=1)
    size = (losses / np.maximum(losses.sum(axis=1, keepdims=True), 1e-300)).mean(axis=0)[order]
    size += 1e-3 / len(size)
    marks = (np.arange(_SAMPLED) + 0.5) / _SAMPLED * size.sum()
    places, hits = np.unique(np.searchsorted(size.cumsum(), marks), return_counts=True)
    frame, contracts, times = problem.loans(order[places])
    return Loans(frame, replace(contracts, ead=contracts.ead * hits / size[places]), times)
