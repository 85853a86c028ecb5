"""A projection's band for estimation error: by the delta method, or over draws of the parameters.

Either way a sample of the book is projected again many times.
Shapes: S scenarios, and K losses in each, as `losses_so_far` gives them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from ..._parallel import run_tasks
from ...numerics import Array
from ...numerics.grouped import blocks
from ..core.draws import ParameterDraws
from ..core.fitted_model import FittedModel
from ..fit.record import LoanFit
from ..uncertainty.delta_method import deviations
from .chunk import STEP_FIGURES, Chunk
from .integral import PathIntegral
from .sample import BookSample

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


def normal_band(sample: BookSample, fit: LoanFit, rho: float | None) -> NormalBand:
    chunks = sample.chunks()

    def losses(model: FittedModel) -> Array:
        return _losses(sample, chunks, model, lambda chunk: chunk.checked_indexes(model))

    at_estimate = np.maximum(losses(fit.fitted_model.with_rho(rho)), 1e-300)
    return NormalBand(deviations(fit, rho, losses) / at_estimate)


def drawn_band(
    sample: BookSample, draws: ParameterDraws, n_jobs: int | None, progress: bool
) -> DrawnBand:
    tasks = [
        (sample, draws, range(len(draws))[rows]) for rows in blocks(len(draws), _DRAWS_IN_TASK)
    ]
    done = run_tasks(
        _drawn_losses, tasks, n_jobs=n_jobs, progress=progress, label="Draws", threads=True
    )
    at_estimate = _drawn_losses(sample, ParameterDraws.at_estimate(draws.estimate), range(1))
    return DrawnBand(np.concatenate(list(done)) / np.maximum(at_estimate, 1e-300))


def _drawn_losses(sample: BookSample, draws: ParameterDraws, chosen: range) -> Array:
    def indexes(draw: int, chunk: Chunk) -> Array:
        return np.array(draws.completed(draw, chunk.indexes))

    chunks = sample.chunks()  # they have working arrays, so threads cannot share them
    return np.array(
        [_losses(sample, chunks, draws.models[draw], partial(indexes, draw)) for draw in chosen]
    )


def _losses(
    sample: BookSample,
    chunks: dict[int, Chunk],
    model: FittedModel,
    indexes_of: Callable[[Chunk], Array],
) -> Array:
    by_step = []
    for code, chunk in chunks.items():
        integral = PathIntegral(model.of_segment(code), sample.ahead)
        by_step.append(chunk.figures(integral, sample.expansion, indexes_of(chunk)).by_step)
    return losses_so_far(np.sum(by_step, axis=0))
