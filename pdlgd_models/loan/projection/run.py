"""From a book and scenarios to a `Projection`, in chunks of loans."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import quietly, warn
from ..._notes import Note
from ..._parallel import run_tasks
from ...numerics import Array
from ...numerics.grouped import blocks
from ...numerics.hermite import Expansion
from ..core.draws import ParameterDraws
from ..core.fitted_model import FittedModel
from ..fit.record import LoanFit
from ..uncertainty.sources import Source
from .adverse import adverse_warnings
from .against import Replay
from .assumptions import assumptions
from .attribution import Attribution
from .band import DrawnBand, NormalBand, drawn_band, normal_band
from .chunk import LOAN_FIGURES, STEP_FIGURES, Figures, project_chunk
from .extrapolation import check_reach
from .integral import PathIntegral
from .request import Inputs, Request
from .results import Outcome, Projection
from .sample import BookSample

_CHUNK_LOANS, _CHUNK_ELEMENTS = 2048, 2**22
_WORTH_PROCESSES = 32  # chunks; fewer are done before processes would have started
_WORK = 12  # numbers held for each row and scenario


def project_book(
    fit: LoanFit,
    request: Request,
    *,
    rho: float | None,
    uncertainty: Source,
    n_jobs: int | None,
    progress: bool,
) -> Projection:
    """Check the request, project every loan under every scenario, and add the band if asked."""
    fitted_model = fit.fitted_model.with_rho(rho)
    band: NormalBand | DrawnBand | None = None
    with quietly() as warnings:  # so that the summary has them too
        if not fit.estimate.converged:
            warn("The fit did not converge. Do not rely on its projection.")
        inputs = Inputs.read(fitted_model, fit.info.calendar, request)
        locations = inputs.book.predictors(fitted_model).location
        remarks = check_reach(inputs)
        expansion = _expansion(fitted_model, inputs, locations)
        figures = _in_chunks(inputs, fitted_model, expansion, n_jobs, progress)
        sample = BookSample.by_loss(inputs, figures.by_loan, expansion)
        if isinstance(uncertainty, ParameterDraws):
            finer = _expansion_for(uncertainty, inputs, locations, expansion)
            band = drawn_band(replace(sample, expansion=finer), uncertainty, n_jobs, progress)
            remarks.append(Note(f"The band is between percentiles of {uncertainty}."))
            remarks += [note for note in uncertainty.caveats if not note.is_warning]
        elif uncertainty:
            band = normal_band(sample, fit, rho)
    sums = figures.by_loan[: len(LOAN_FIGURES)].sum(axis=2).T
    losses = pd.DataFrame(sums, inputs.probabilities.index, LOAN_FIGURES)
    attribution = Attribution(sample, fitted_model, losses)
    warnings += adverse_warnings(inputs.outlooks, inputs.plan.steps, attribution)
    notes = [
        text if isinstance(text, Note) else Note.warning(text) for text in dict.fromkeys(warnings)
    ]
    for note in notes:
        warn(note)
    outcome = Outcome(
        probabilities=inputs.probabilities,
        periods=inputs.outlook.labels(inputs.plan.steps),
        per_year=fitted_model.designs.periods_per_year,
        ead=inputs.book.ead,
        stage=None if request.terms["stage"] is None else inputs.contracts.stage,
        figures=figures,
        band=band,
        attribution=attribution,
        replay=Replay.of(fit, fitted_model, request, inputs, figures, expansion),
    )
    notes += assumptions(fitted_model, fit.info.calendar, request, inputs) + remarks
    return Projection(inputs.portfolio, outcome, notes)


def _expansion(model: FittedModel, inputs: Inputs, locations: Array) -> Expansion:
    """Return an expansion that serves every segment of the book."""
    each = [
        PathIntegral(model.of_segment(code), inputs.outlook.ahead).expansion(
            inputs.plan.steps, locations[rows]
        )
        for code, rows in inputs.by_segment(np.arange(len(locations)))
    ]
    return _finest(each)


def _finest(expansions: list[Expansion]) -> Expansion:
    return Expansion(max(own.nodes for own in expansions), max(own.orders for own in expansions))


def _expansion_for(
    draws: ParameterDraws, inputs: Inputs, locations: Array, at_estimate: Expansion
) -> Expansion:
    """Return an expansion that also serves a typical draw. A loading may be estimated at 0, which
    needs hardly any nodes, and yet be drawn far above that.
    """
    by_loading = sorted(draws.models, key=lambda model: model.typical_factors.shift_sds)
    return _finest([at_estimate, _expansion(by_loading[len(by_loading) // 2], inputs, locations)])


def _in_chunks(
    inputs: Inputs, model: FittedModel, expansion: Expansion, n_jobs: int | None, progress: bool
) -> Figures:
    """Return the figures, with the ECL at rho = 0 as a last one by loan.

    The chunks do not depend on the number of workers, and so neither do the results.
    """
    plan, order, scenarios = inputs.plan, inputs.longest_first, len(inputs.probabilities)
    models, uncorrelated = [(model, expansion)], model.with_rho(0)
    if uncorrelated.structure != model.structure:
        # Survival then says nothing of G, so one order of the expansion is enough.
        models.append((uncorrelated, replace(expansion, orders=1)))
    width = plan.steps * (sum(len(side.design.names) for side in plan.designs) + _WORK * scenarios)
    size = min(_CHUNK_LOANS, _CHUNK_ELEMENTS // width)
    chunks, tasks, ahead = [], [], inputs.outlook.ahead
    for code, rows in inputs.by_segment(order):
        integrals = [(PathIntegral(own.of_segment(code), ahead), terms) for own, terms in models]
        for part in blocks(len(rows), size):
            chunks.append(order[rows[part]])
            tasks.append((plan, integrals, inputs.loans(chunks[-1])))
    few = len(tasks) < _WORTH_PROCESSES
    parts = run_tasks(
        project_chunk, tasks, n_jobs=n_jobs, progress=progress, label="Projection", threads=few
    )
    by_loan = np.empty((len(LOAN_FIGURES) + 1, scenarios, len(order)))
    by_step = np.zeros((len(STEP_FIGURES), scenarios, 1 + plan.steps))
    for chosen, results in zip(chunks, parts, strict=True):
        figures, without_rho = results[0], results[-1]
        ecl_without_rho = without_rho.by_loan[[LOAN_FIGURES.index("ecl")]]
        by_loan[..., chosen] = np.concatenate([figures.by_loan, ecl_without_rho])
        by_step += figures.by_step
    return Figures(by_loan, by_step)
