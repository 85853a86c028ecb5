"""From a book and scenarios to a `Projection`, in chunks of loans."""

from dataclasses import replace

import numpy as np

from ..._errors import quietly, warn
from ..._parallel import run_tasks
from ...numerics.grouped import blocks
from ...numerics.hermite import Expansion
from ..fit.record import LoanFit
from .assumptions import assumptions
from .band import log_deviations
from .chunk import LOAN_FIGURES, STEP_FIGURES, Figures, project_chunk
from .extrapolation import check_reach
from .integral import PathIntegral
from .request import Problem, Request
from .results import Outcome, Projection

_CHUNK_LOANS, _CHUNK_ELEMENTS = 2048, 2**22
_WORTH_PROCESSES = 32  # chunks; fewer are done before processes would have started
_WORK = 12  # numbers held for each row and scenario


def project_book(
    fit: LoanFit,
    request: Request,
    rho: float | None,
    with_band: bool,
    n_jobs: int | None,
    progress: bool,
) -> Projection:
    fitted_model = fit.fitted_model.with_rho(rho)
    with quietly() as alerts:  # so that the summary has them too
        if not fit.estimate.converged:
            warn("The fit did not converge. Do not rely on its projection.")
        problem = Problem.read(fitted_model, fit.info.calendar, request)
        locations, remarks = problem.book.scores(fitted_model).location, check_reach(problem)
        integral = PathIntegral(fitted_model, problem.outlook.ahead)
        expansion = integral.expansion(problem.plan.steps, locations)
        figures = _in_chunks(problem, integral, expansion, n_jobs, progress)
        band = log_deviations(fit, rho, problem, expansion, figures.by_loan) if with_band else None
    for alert in dict.fromkeys(alerts):
        warn(alert)
    outcome = Outcome(
        problem.probabilities,
        problem.outlook.labels(problem.plan.steps),
        fitted_model.designs.periods_per_year,
        problem.book.ead,
        None if request.terms["stage"] is None else problem.contracts.stage,
        figures,
        band,
    )
    notes = [*dict.fromkeys(alerts), *assumptions(fitted_model, request, problem), *remarks]
    return Projection(problem.portfolio, outcome, notes)


def _in_chunks(
    problem: Problem, own: PathIntegral, expansion: Expansion, n_jobs: int | None, progress: bool
) -> Figures:
    """The figures by loan end with the ECL at rho = 0. Chunks do not depend on the workers."""
    plan, order, scenarios = problem.plan, problem.longest_first, len(problem.probabilities)
    laws = [(own, expansion)]
    if own.fitted_model.rho:  # without it, survival says nothing of G
        apart = PathIntegral(own.fitted_model.with_rho(0), own.ahead)
        laws.append((apart, replace(expansion, orders=1)))
    width = plan.steps * (sum(len(side.design.names) for side in plan.sides) + _WORK * scenarios)
    size = min(_CHUNK_LOANS, _CHUNK_ELEMENTS // width)
    chunks = [order[part] for part in blocks(len(order), size)]
    tasks = [(plan, laws, problem.loans(chosen)) for chosen in chunks]
    few = len(tasks) < _WORTH_PROCESSES
    parts = run_tasks(
        project_chunk, tasks, n_jobs=n_jobs, progress=progress, label="Projection", threads=few
    )
    by_loan = np.empty((len(LOAN_FIGURES) + 1, scenarios, len(order)))
    by_step = np.zeros((len(STEP_FIGURES), scenarios, 1 + plan.steps))
    for chosen, figures in zip(chunks, parts, strict=True):
        by_loan[..., chosen] = np.concatenate([figures[0].by_loan, figures[-1].by_loan[-1:]])
        by_step += figures[0].by_step
    return Figures(by_loan, by_step)
