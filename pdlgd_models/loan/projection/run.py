"""From a book and scenarios to a `Projection`."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_range, listing, suggestion, warn
from ..._parallel import run_tasks
from ...data.columns import (
    check_frame,
    column,
    match_name,
    numbers,
    plain,
    rows_of,
)
from ...data.scenarios import Outlook, scenario_probabilities
from ...numerics import Array
from ...numerics.grouped import blocks
from ...numerics.hermite import Expansion
from ..fit import LoanFit
from ..portfolio.book import Book
from ..process import Process
from ..uncertainty import law_deviations
from .alerts import advance_alerts, scenario_caveats
from .chunk import LOAN_FIGURES, STEP_FIGURES, Chunk, Figures, Loans, Plan, project_chunk
from .contracts import IN_DEFAULT, Contracts
from .covariates import MovingDesign
from .integral import PathIntegral
from .notes import assumptions
from .results import Outcome, Projection, losses_so_far

_CHUNK_LOANS, _CHUNK_ELEMENTS = 2048, 2**22
_SAMPLED = 1000  # loans that stand for the book in its estimation error


@dataclass(frozen=True)
class Request:
    """The arguments of `project`. `terms` are those of `Contracts.read`."""

    scenarios: Any
    probabilities: Any
    ead: Any
    terms: dict[str, Any]
    advance: Any
    start: Any
    reversion_years: float
    rho: float | None
    parameter_uncertainty: bool
    n_jobs: int | None
    progress: bool


def project_book(fit: LoanFit, portfolio: Any, request: Request) -> Projection:
    process = fit.process.with_rho(request.rho)
    given, per_year = check_frame(portfolio, "portfolio"), process.designs.periods_per_year or 1
    outlook = Outlook.read(
        fit.info.calendar, process.designs.macro, request.scenarios, request.start
    )
    names = [path.name for path in outlook.paths]
    weights = scenario_probabilities(names, request.probabilities)
    book = Book.read(process, _at_last_period(given, outlook), request.ead, None)
    contracts = Contracts.read(given, book.ead, per_year, **request.terms)
    locations, steps = book.scores(process).location, contracts.steps
    advance = _advances(request.advance, process, outlook)
    frame = _covariates(book.frame, process, advance)

    reversion = per_year * _reversion_years(request.reversion_years)
    pd_side, lgd_side = (
        MovingDesign.of(design, frame.head(1), outlook, int(steps.max()), reversion)
        for design in (process.designs.pd, process.designs.lgd)
    )
    plan = Plan((pd_side, lgd_side), advance, per_year, int(steps.max()))
    alerts, remarks = _caveats(fit, plan, book, frame, contracts, names)
    for alert in alerts:
        warn(alert)

    def loans(chosen: Array) -> Loans:
        return Loans(
            frame.take(chosen), contracts.take(chosen), book.times and book.times.take(chosen)
        )

    integral = PathIntegral(process, outlook.ahead)
    laws = [(integral, integral.expansion(plan.steps, locations))]
    if process.rho:  # without it, survival says nothing of G
        apart = PathIntegral(process.with_rho(0), outlook.ahead)
        laws.append((apart, replace(laws[0][1], orders=1)))
    order = np.argsort(-steps, kind="stable")
    width = plan.steps * (len(process.beta) + len(process.alpha) + 12 * len(names))
    chunks = [
        order[part] for part in blocks(len(order), min(_CHUNK_LOANS, _CHUNK_ELEMENTS // width))
    ]
    parts = run_tasks(
        project_chunk,
        [(plan, laws, loans(chosen)) for chosen in chunks],
        n_jobs=request.n_jobs,
        progress=request.progress,
        label="Projection",
        threads=True,
    )
    by_loan = np.empty((len(LOAN_FIGURES) + 1, len(names), len(order)))
    by_step = np.zeros((len(STEP_FIGURES), len(names), 1 + plan.steps))
    for chosen, figures in zip(chunks, parts, strict=True):
        by_loan[:-1, :, chosen], by_loan[-1][:, chosen] = (
            figures[0].by_loan,
            figures[-1].by_loan[-1],
        )
        by_step += figures[0].by_step

    deviations = None
    if request.parameter_uncertainty:
        sample, counts = _sample(by_loan, order)
        some = loans(sample)
        some = Loans(
            some.frame, replace(some.contracts, ead=some.contracts.ead * counts), some.times
        )
        deviations = _log_deviations(fit, request.rho, Chunk(plan, some), *laws[0])
    staged = request.terms["stage"] is not None
    notes = assumptions(process, outlook, plan, request.reversion_years, staged)
    if request.probabilities is None and len(names) > 1:
        notes.append("No probabilities were given, so the scenarios are weighted equally.")
    outcome = Outcome(
        pd.Series(weights, pd.Index(names, name="scenario", tupleize_cols=False)),
        outlook.labels(plan.steps),
        process.designs.periods_per_year,
        book.ead,
        contracts.stage if staged else None,
        Figures(by_loan, by_step),
        deviations,
    )
    return Projection(given, outcome, [*alerts, *notes, *remarks])


def _at_last_period(portfolio: pd.DataFrame, outlook: Outlook) -> pd.DataFrame:
    """With the macro values that the fit ended on, so that it can be checked as any book is."""
    if not outlook.reads:
        return portfolio
    names = {*outlook.reads, *outlook.history.values}
    own = [label for name in sorted(names) if (label := match_name(name, portfolio.columns))]
    if own and outlook.paths[0].end is None:
        warn(
            f"The portfolio's {listing(own)} is not used: macro values come from the fit's "
            "history. To set them, give a scenario."
        )
    return portfolio.drop(columns=own).assign(**outlook.fitted_values().ffill().iloc[-1])


def _advances(advance: Any, process: Process, outlook: Outlook) -> dict[str, float]:
    if not isinstance(advance, Mapping):
        advance = dict.fromkeys([advance] if isinstance(advance, str) else advance or (), 1)
    covariates = [name for name in process.designs.columns if name not in outlook.reads]
    found = {}
    for name, size in advance.items():
        if (known := match_name(name, covariates)) is None:
            choices = suggestion(name, covariates) if covariates else "They have none."
            raise PDLGDError(
                f"advance names {name!r}, which is no loan column of the formulas. {choices}"
            )
        found[str(known)] = check_range(f"The step of {name!r}", size, -np.inf, np.inf)
    return found


def _covariates(
    frame: pd.DataFrame, process: Process, advance: Mapping[str, float]
) -> pd.DataFrame:
    """The columns that the formulas read, under the names that they use."""
    values = {name: plain(column(frame, name)).array for name in process.designs.columns}
    values |= {name: numbers(column(frame, name)) for name in advance}
    return pd.DataFrame(values, frame.index, copy=False)


def _reversion_years(years: float) -> float:
    return np.inf if years == np.inf else check_range("reversion_years", years, 0, np.inf)


def _caveats(
    fit: LoanFit,
    plan: Plan,
    book: Book,
    frame: pd.DataFrame,
    contracts: Contracts,
    names: list[Hashable],
) -> tuple[list[str], list[str]]:
    """Those that warn, and the others."""
    found = [("The fit did not converge. Do not rely on its projection.", True)] * (
        not fit.estimate.converged
    )
    for side, exog in zip(plan.sides, (book.pd_exog, book.lgd_exog), strict=True):
        found += scenario_caveats(side, frame, exog, names)
        found += [
            (a, True) for a in advance_alerts(side.design, frame, plan.advance, contracts.steps)
        ]
    if book.times and (odd := (book.times.time > 0) & (contracts.stage != IN_DEFAULT)).any():
        found.append(
            (
                f"There is a workout time in {rows_of(frame, odd, show=False)}, which is not used: "
                "the loan is taken as performing. If it is in default, give it stage 3.",
                True,
            )
        )
    alerts, remarks = ([text for text, far in dict.fromkeys(found) if far == f] for f in (1, 0))
    return alerts, remarks


def _sample(by_loan: Array, order: Array) -> tuple[Array, Array]:
    """Loans at even steps through the book's loss, and how many each stands for."""
    if len(order) <= _SAMPLED:
        return order, np.ones(len(order))
    losses = by_loan[[LOAN_FIGURES.index(name) for name in ("ecl_lifetime", "ecl")]].sum(axis=1)
    size = (losses / np.maximum(losses.sum(axis=1, keepdims=True), 1e-300)).mean(axis=0)[order]
    size += 1e-3 / len(size)
    marks = (np.arange(_SAMPLED) + 0.5) / _SAMPLED * size.sum()
    places, hits = np.unique(np.searchsorted(size.cumsum(), marks), return_counts=True)
    return order[places], hits / size[places]


def _log_deviations(
    fit: LoanFit, rho: float | None, chunk: Chunk, integral: PathIntegral, expansion: Expansion
) -> Array:
    """How the logs of `losses_so_far` move with each independent error in the estimates."""

    def losses(law: Process) -> Array:
        moved = PathIntegral(law, integral.ahead)
        return losses_so_far(chunk.figures(moved, expansion, chunk.scores(law)).by_step)

    return law_deviations(fit, rho, losses) / np.maximum(losses(integral.process), 1e-300)
