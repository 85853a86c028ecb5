"""The report for a validation committee."""

import datetime
import platform
from collections.abc import Mapping
from functools import partial
from importlib.metadata import version
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt, check_choice, check_count, check_level, quietly, warn
from .._files import check_ending, write_text
from .._notes import Note, option, phrase
from .._progress import showing_progress
from .._version import __version__
from ..aggregate.model import AggregatePDLGD
from ..aggregate.results import AggregateResults
from ..analysis.choice import SeriesFits, best_row, is_sound
from ..analysis.robustness import DYNAMICS, FitGrid, fit_grid, grid_keys, read_book
from ..data.columns import check_frame, has_column
from ..display.tables import Summary, Table
from ..display.workbook import write_workbook
from ..inference.posterior.results import Posterior
from ..inference.results import warnings_of
from ..loan.core.designs import Designs
from ..loan.core.factors import HIDDEN
from ..loan.core.families import FAMILIES
from ..loan.models import JointPDLGD, LoanModel, SeparatePDLGD, sample_of
from ..loan.portfolio.book import Book
from ..loan.results import JointResults, LoanResults, loan_fit_of
from ..loan.sample.info import SampleInfo
from ..risk.basel import ASSET_CLASSES
from .loan_report import LoanReport
from .page import Page
from .plots import posterior_plots
from .series_report import SeriesReport
from .tables.capital import estimation_risk_summary
from .text import background

_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "statsmodels", "matplotlib")


def write_report(
    path: str | PathLike[str],
    model: LoanModel | AggregatePDLGD | JointResults | AggregateResults,
    portfolio: pd.DataFrame | None = None,
    *,
    ead: Any = None,
    obligor: str | None = None,
    q: float = 0.999,
    asset_class: str | None = None,
    nsim: int | None = None,
    rng: int | np.random.Generator | None = None,
    title: str = "Do defaults and losses move together?",
    source: str = "",
    excel: str | PathLike[str] | None = None,
    dynamics: str | None = None,
    lgd_family: str | None = None,
    scenarios: Mapping[Any, pd.DataFrame] | pd.DataFrame | None = None,
    projection: Mapping[str, Any] | None = None,
    posterior: bool | Mapping[str, Any] = False,
    n_jobs: int | None = None,
    progress: bool = True,
) -> None:
    """Write one self-contained HTML file, which a committee can read without the manual.

    For loan-level data it leads with the best-supported fit of those in `robustness`. For rate
    series it prefers persistent factors, unless levels and changes disagree. A fit that fails
    `history_check` gives way to one that passes, but never to one that the data reject and that
    gives less capital. It warns if the leading fit does not pass.

    Parameters
    ----------
    path : path
        The file to write. An old one is replaced only when the new one is whole.
    model : model or results
        A model, which carries the data; or the fit to lead with. A loan-level fit that was loaded
        from a file gives a shorter report. A fit to rate series that fails may be replaced.
    portfolio : DataFrame, optional
        For loan-level data, the loans to hold capital against. By default, the last period's
        obligors with equal exposures. If it has no periods, its macro terms are that period's.
    ead, obligor
        As in `JointResults.simulate_losses`.
    q : float
        The level of capital and of the downturn.
    asset_class : str, optional
        For the Basel figures. By default, that of the Federal Reserve's category; or else
        "corporate", which the report asks the reader to confirm.
    nsim : int, optional
        The number of scenarios, which are importance sampled. By default, as many as bring the
        Monte Carlo error of capital under 0.5%.
    rng : int or Generator, optional
        The report prints a seed that repeats it, within one release.
    title : str
        The page's heading.
    source : str
        A line on where the data come from.
    excel : path, optional
        Also write the report's tables to this workbook.
    dynamics : {"ar1", "independent"}, optional
        Fit only these dynamics. For rate series, lead with them.
    lgd_family : str, optional
        Fit only this family. A model whose family is not "logit" names its own.
    scenarios : dict of DataFrame, optional
        Add the portfolio's expected credit loss under these, as in `JointResults.project`.
    projection : dict, optional
        That method's other arguments, of which `remaining` or `maturity` is needed.
    posterior : bool or dict
        Add a section on estimation risk, from the leading fit's `posterior`. A dict gives that
        method's arguments.
    n_jobs : int, optional
        The number of joblib workers for the fits; -1 is every core.
    progress : bool
        Show the progress of each stage that proves long.
    """
    check_ending(path, "html")
    if excel is not None:
        check_ending(excel, "excel")
    q = check_level(q)
    nsim = None if nsim is None else check_count("nsim", nsim)
    check_choice("dynamics", dynamics, [None, *DYNAMICS])
    check_choice("lgd_family", lgd_family, [None, *FAMILIES])
    check_choice("asset class", asset_class, [None, *ASSET_CLASSES])
    if isinstance(model, LoanResults | AggregateResults) and (dynamics or lgd_family):
        raise PDLGDError("A fit has its own dynamics and LGD family. Leave them out.")
    if not isinstance(posterior, bool | Mapping):
        raise PDLGDError(
            "The report finds its leading fit's own posterior, so posterior is True, False, or a "
            "dict of arguments such as {'priors': ...}, and not a " + type(posterior).__name__ + "."
        )
    seed = rng if isinstance(rng, int) else int(np.random.default_rng(rng).integers(2**31))
    with showing_progress(progress):
        report: LoanReport | SeriesReport
        if isinstance(model, AggregatePDLGD | AggregateResults):
            if any(part is not None for part in (portfolio, lgd_family, scenarios, projection)):
                raise PDLGDError(
                    "Rate series describe one homogeneous portfolio, with no loans to project. "
                    "Leave out portfolio, lgd_family, scenarios and projection."
                )
            named = model if isinstance(model, AggregateResults) else None
            series = model.model if isinstance(model, AggregateResults) else model
            choice = SeriesFits.of(series, dynamics, named, q)
            lead = choice.fits[choice.lead]
            report = SeriesReport(choice, q, asset_class)
            of_book: dict[str, Any] = {}
        else:
            projected = scenarios is not None or projection is not None
            if projected and (
                portfolio is None or not {"remaining", "maturity"} & {*(projection or {})}
            ):
                raise PDLGDError(
                    "A projection needs a portfolio, and its loans' periods left, as in "
                    + phrase("projection={'remaining': 'periods_left'}", "--remaining periods_left")
                    + ", or their dates of maturity."
                )
            book = _book(model, portfolio, ead, obligor)
            lead, separate, grid, reason = _loan_fits(model, book, q, lgd_family, dynamics, n_jobs)
            lead_fit = loan_fit_of(lead)
            of_book = {"portfolio": _dated(portfolio, lead_fit.fitted_model.designs, lead_fit.info)}
            of_book |= {"ead": ead, "obligor": obligor, "n_jobs": n_jobs}
            options = {"ead": ead, "n_jobs": n_jobs, **(projection or {})}
            ahead = lead.project(portfolio, scenarios, **options) if projected else None
            report = LoanReport(
                joint=lead,
                separate=separate,
                grid=grid,
                reason=reason,
                book=book,
                projection=ahead,
                q=q,
                asset_class=asset_class,
                nsim=nsim,
                seed=seed,
                n_jobs=n_jobs,
            )
        for note in warnings_of(lead):
            warn(note)
        if attempt(is_sound, lead) is not True:
            warn("The report's leading fit does not pass the check against history, as it says.")
        drawn = None
        if posterior is not False:
            drawn = lead.posterior(**{"rng": seed, **({} if posterior is True else posterior)})
        page = Page(title, source)
        with quietly():  # the page prints each caveat
            report.write(page)
            if drawn is not None:
                _estimation_risk(page, drawn, drawn.capital(q=q, rng=seed, **of_book), q)
        _close(page, q, seed)
        write_text(path, page.as_html())
        if excel is not None:
            write_workbook(excel, page.summaries)


def _book(model: Any, portfolio: pd.DataFrame | None, ead: Any, obligor: str | None) -> Book:
    """Read the loans to hold capital against, before anything is fitted."""
    if isinstance(model, LoanResults) and not isinstance(model, JointResults):
        raise PDLGDError("The report leads with a joint fit. Give it one, or the model.")
    if isinstance(model, LoanModel):
        sample = sample_of(JointPDLGD.like(model))
        return read_book(sample, _dated(portfolio, sample.designs, sample.info), ead, obligor)
    if not isinstance(model, JointResults):
        raise PDLGDError("write_report takes a model, or a fit of one.")
    if portfolio is not None:
        fit = loan_fit_of(model)
        return Book.read(
            fit.fitted_model, _dated(portfolio, fit.fitted_model.designs, fit.info), ead, obligor
        )
    if model.model is None:
        remedy = "Give " + option("portfolio") + "."
        raise PDLGDError(Note("A saved fit holds no loans to hold capital against.", remedy))
    return read_book(sample_of(model.model), None, ead)


def _dated(portfolio: Any, designs: Designs, info: SampleInfo) -> pd.DataFrame | None:
    """Give a book that names no period the last fitted one, from which it takes its macro terms."""
    if portfolio is None:
        return None
    frame = check_frame(portfolio, "portfolio")
    macro = designs.macro
    if macro is None or has_column(frame, macro.time):
        return frame
    return frame.assign(**{macro.time: info.calendar.labels[-1]})


def _loan_fits(
    model: Any, book: Book, q: float, family: str | None, dynamics: str | None, n_jobs: int | None
) -> tuple[Any, LoanResults | None, FitGrid | None, str]:
    """Return the joint fit that leads, its separate counterpart, all the fits, and why it leads."""
    named = model if isinstance(model, JointResults) else None
    if named and named.model is None:
        return named, None, None, "which was saved earlier"
    sample = sample_of(JointPDLGD.like(named.model if named else model))
    if not named and sample.family.name != "logit":
        family = family or sample.family.name
    grid = fit_grid(sample, book, grid_keys(family, dynamics), q=q, alpha=0.05, n_jobs=n_jobs)
    if named:
        fit = loan_fit_of(named)
        held = {name: value for name, value in fit.held.items() if name not in HIDDEN["separate"]}
        options: dict[str, Any] = {
            "dynamics": fit.options.dynamics,
            "cov_type": fit.options.cov_type,
        }
        twin = attempt(lambda: SeparatePDLGD.like(named.model).fit(fixed=held, **options))
        return named, None if isinstance(twin, str) else twin, grid, "which was asked for"
    frame = grid.frame
    key = best_row(frame)
    reason = f"the best supported of {grid.distinct_rows['aic'].count()} that were tried"
    if family or dynamics:
        reason = "which was asked for" if family and dynamics else "the best of those asked for"
    elif frame.at[key, "aic"] > frame["aic"].min() + 0.01:
        reason = "which takes the place of a better-supported one that fails against history"
    return *grid.fits_at(key), grid, reason


def _estimation_risk(page: Page, posterior: Posterior, capital: pd.DataFrame, q: float) -> None:
    page.section("Estimation risk")
    page.text(
        "The capital above takes the estimates as true. This section also allows for their being "
        "wrong. It averages over every value of the parameters that the data leave possible, "
        "starting from weak assumptions, which are called priors."
    )
    page.tables(partial(estimation_risk_summary, capital, q))
    page.picture(
        partial(posterior_plots.posterior, posterior),
        "What was assumed of each parameter, and what is known of it after the data.",
    )
    page.tables(posterior.summary)


def _close(page: Page, q: float, seed: int) -> None:
    """End the page with its glossary, and with what is needed to repeat the run."""
    page.section("Glossary")
    page.definitions(background.glossary(page.said, q))
    page.section("Versions and seed")
    libraries = [f"{name} {version(name)}" for name in _LIBRARIES]
    facts = {
        "Written": datetime.date.today().isoformat(),
        "Seed": str(seed),
        "pdlgd_models": __version__,
        "Libraries": ", ".join([f"Python {platform.python_version()}", *libraries]),
    }
    page.tables(lambda: Summary("This run", [Table.of_facts(facts)]))
