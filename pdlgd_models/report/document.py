"""The report for a validation committee."""

import datetime
import platform
from collections.abc import Mapping
from importlib.metadata import version
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt, check_choice, check_count, check_level, quietly, warn
from .._files import check_ending, write_text
from .._notes import option
from .._progress import showing_progress
from .._version import __version__
from ..aggregate.model import AggregatePDLGD
from ..aggregate.results import AggregateResults
from ..analysis.choice import is_sound
from ..analysis.robustness import DYNAMICS
from ..display.tables import Summary, Table
from ..display.workbook import write_workbook
from ..inference.posterior.results import Posterior
from ..inference.results import Results, warnings_of
from ..loan.core.families import FAMILIES
from ..loan.models import LoanModel
from ..loan.results import JointResults
from ..risk.basel import ASSET_CLASSES
from .loan_report import LoanReport
from .page import Page
from .preparation import LoanOptions, Settings, loan_report, series_report
from .series_report import SeriesReport
from .text import background

_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "statsmodels", "matplotlib")


def write_report(
    path: str | PathLike[str],
    model: LoanModel | AggregatePDLGD | JointResults | AggregateResults | Posterior,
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
    horizon: int | None = None,
    posterior: bool | Mapping[str, Any] = True,
    later: pd.DataFrame | None = None,
    evaluation: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> None:
    """Write one self-contained HTML file, which a committee can read without the manual.

    It opens with capital for one year, at the estimates and with estimation risk.

    For loan-level data it leads with the best-supported fit of those in `robustness`. For rate
    series it prefers persistent factors, unless levels and changes disagree. A fit that fails
    `history_check` gives way to one that passes, but never to one that the data reject and that
    gives less capital. It warns if the leading fit does not pass.

    Parameters
    ----------
    path : path
        The file to write. An old one is replaced only when the new one is whole.
    model : model, results or Posterior
        A model, which carries the data; or the fit to lead with. A loan-level fit that was loaded
        from a file gives a shorter report. A fit to rate series that fails may be replaced. A
        posterior leads with its fit, and gives the estimation risk.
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
    horizon : int, optional
        The number of periods that capital covers. By default, those of one year.
    posterior : bool or dict
        Whether to give capital with estimation risk. It comes from the `posterior` of the leading
        model with persistent factors, wherever that can be fitted. A dict gives that method's
        arguments, such as `priors`.
    later : DataFrame, optional
        Add the leading fit's validation on these later data, as in `JointResults.evaluate`.
    evaluation : dict, optional
        That method's other arguments, such as `by` or `lgd_data`.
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
    if not isinstance(posterior, bool | Mapping):
        raise PDLGDError(
            "posterior is True, False, or a dict of arguments such as {'priors': ...}, and not a "
            f"{type(posterior).__name__}. To use a posterior of your own, give it as the model."
        )
    given = model if isinstance(model, Posterior) else None
    subject = given.fit if given else model
    if given and posterior is not True:
        raise PDLGDError("The model is a posterior already. Leave " + option("posterior") + " out.")
    if isinstance(subject, Results) and (dynamics or lgd_family):
        raise PDLGDError("A fit has its own dynamics and LGD family. Leave them out.")
    seed = rng if isinstance(rng, int) else int(np.random.default_rng(rng).integers(2**31))
    settings = Settings(
        q=q,
        horizon=None if horizon is None else check_count("horizon", horizon),
        dynamics=dynamics,
        posterior=given or posterior,
        asset_class=asset_class,
        seed=seed,
        n_jobs=n_jobs,
    )
    loans = LoanOptions(
        portfolio=portfolio,
        ead=ead,
        obligor=obligor,
        nsim=nsim,
        lgd_family=lgd_family,
        scenarios=scenarios,
        projection=projection,
        later=later,
        evaluation=evaluation,
    )
    with showing_progress(progress):
        report: LoanReport | SeriesReport
        if isinstance(subject, AggregatePDLGD | AggregateResults):
            loans.refuse()
            report = series_report(subject, settings)
        else:
            report = loan_report(subject, loans, settings)
        for note in warnings_of(report.lead):
            warn(note)
        if attempt(is_sound, report.lead) is not True:
            warn("The report's leading fit does not pass the check against history, as it says.")
        page = Page(title, source)
        with quietly():  # the page prints each caveat
            report.write(page)
        _close(page, q, seed)
        write_text(path, page.as_html())
        if excel is not None:
            write_workbook(excel, page.summaries)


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
