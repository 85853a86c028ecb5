"""The report for a validation committee."""

import datetime
import platform
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_choice, check_count, check_level, quietly
from .._files import write_text
from .._version import __version__
from ..aggregate.model import AggregatePDLGD, series_of
from ..data.calendar import horizon
from ..factor.model import FactorModel
from ..inference.results import Results, description_of
from ..inference.tables import Summary, Table, write_workbook
from ..loan.base_model import LoanModel
from ..loan.layout import PERSISTENCE
from ..loan.model import JointPDLGD, SeparatePDLGD
from ..loan.portfolio.book import Book
from ..loan.portfolio.scenarios import simulate_book
from ..loan.results import LoanResults, loan_fit_of
from . import findings, plots, risk_plots
from .comparison import Comparison, LossComparison
from .downturn import downturn_summary, downturn_table, long_run_and_downturn_lgd, of_book
from .page import Page

_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "statsmodels", "matplotlib")


def write_report(
    path: str | PathLike[str],
    model: LoanModel | AggregatePDLGD,
    portfolio: pd.DataFrame | None = None,
    *,
    ead: Any = None,
    obligor: str | None = None,
    q: float = 0.999,
    asset_class: str = "corporate",
    nsim: int = 200_000,
    rng: int | np.random.Generator | None = None,
    title: str = "Do defaults and losses move together?",
    source: str = "",
    excel: str | PathLike[str] | None = None,
    dynamics: str | None = None,
) -> None:
    """Fit the joint and the separate model, and write one self-contained HTML file.

    Parameters
    ----------
    path : path
        The file to write. An old one is replaced only when the new one is whole.
    model : JointPDLGD, SeparatePDLGD or AggregatePDLGD
        An unfitted model, which carries the data.
    portfolio : DataFrame, optional
        For loan-level data, the loans to hold capital against, with `ead` and `obligor` as in
        `simulate_losses`. By default, the last period's obligors with equal exposures.
    ead, obligor, nsim
        As in `JointResults.simulate_losses`.
    q : float
        The level of capital and of the downturn.
    asset_class : str
        For the Basel figures.
    rng : int or Generator, optional
        The report prints a seed that repeats it.
    title : str
        The page's heading.
    source : str
        A line on where the data come from.
    excel : path, optional
        Also write the report's tables to this workbook.
    dynamics : {None, "ar1"}
        As in `JointPDLGD.fit`. Rate series that are autocorrelated get "ar1" in any case.
    """
    if not isinstance(model, LoanModel | AggregatePDLGD):
        raise PDLGDError("write_report takes a model. For a fit, pass results.model.")
    check_level(q)
    check_choice("dynamics", dynamics, [None, "ar1"])
    seed = rng if isinstance(rng, int) else int(np.random.default_rng(rng).integers(2**31))
    page = Page(title, source)
    if isinstance(model, AggregatePDLGD):
        if portfolio is not None:
            raise PDLGDError("Rate series describe one homogeneous portfolio. Leave portfolio out.")
        _series_report(page, model, q, asset_class, dynamics)
    else:
        joint = JointPDLGD.like(model).fit(dynamics=dynamics)
        fit = loan_fit_of(joint)
        if portfolio is None:
            book = Book.of_period(fit.population, len(fit.periods) - 1, np.random.default_rng(seed))
        else:
            book = Book.read(fit.process, portfolio, ead, obligor)
        with quietly():  # the page prints each caveat
            _loan_report(page, joint, book, q, asset_class, check_count("nsim", nsim), seed)
    page.section("Versions and seed")
    facts = {
        "Written": datetime.date.today().isoformat(),
        "Seed": str(seed),
        "pdlgd_models": __version__,
    }
    facts["Libraries"] = ", ".join(
        [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in _LIBRARIES)]
    )
    page.tables(lambda: Summary("This run", [Table.of_facts(facts)]))
    write_text(path, page.as_html())
    if excel is not None:
        write_workbook(excel, page.summaries)


def _data_section(page: Page, fit: Results) -> None:
    page.section("Data and exclusions")
    page.tables(
        lambda: Summary(
            "The sample",
            [Table.of_facts(description_of(fit).facts)],
            fit.notes or ["Nothing was excluded."],
        )
    )


def _loan_report(
    page: Page,
    joint: LoanResults,
    book: Book,
    q: float,
    asset_class: str,
    nsim: int,
    seed: int,
) -> None:
    fit = loan_fit_of(joint)
    separate = SeparatePDLGD.like(joint.model).fit(dynamics=fit.options.dynamics)
    apart, persistence = loan_fit_of(separate).process, list(PERSISTENCE[: len(fit.process.phi)])
    variants = {"Independent": apart.with_rho(0.0), "Separate": apart, "Joint": fit.process}
    losses, effect = {}, {}
    for name, law in variants.items():
        losses[name] = simulate_book(law, book, nsim, np.random.default_rng(seed), importance=q)
        effect[name] = [*long_run_and_downturn_lgd(law, book, q), losses[name].economic_capital(q)]
    effects = pd.DataFrame(effect, index=["mean_lgd", "downturn_lgd", "capital"]).T
    influence, diagnostics = joint.influence(), joint.diagnostics()
    where = book.words(joint.periods[-1])
    if book.obligor is None and fit.population.borrows:
        where += " and the LGD covariates of observed defaults"
    span = horizon(joint.periods_per_year)
    alerts = len(description_of(joint).alerts)
    page.finding(
        findings.evidence(joint),
        f"{findings.consequence(effects, q, span)} These figures are for {where}.",
        findings.fragility(influence, "rho"),
        " ".join(diagnostics.notes),
        f"The fit raised {alerts} warning{'s' * (alerts > 1)}; see Data and exclusions."
        * bool(alerts),
    )
    _data_section(page, joint)

    page.section("Estimates")
    fits = {"Separate": separate, "Joint": joint}
    page.tables(Comparison(fits).summary)
    cyclical = ["w", "b1", *fit.process.family.body_shape, "rho", *persistence]
    page.tables(
        lambda: Summary.of(
            "95% profile intervals",
            joint.conf_int(method="profile", names=cyclical).set_axis(["lower", "upper"], axis=1),
        )
    )
    page.picture(
        partial(plots.default_rate_against_lgd, joint),
        "A larger point has more LGDs. The curve holds the covariates at their sample mix.",
    )
    page.picture(
        partial(plots.factors, joint), "What the covariates leave unexplained in each period."
    )
    page.picture(
        partial(plots.coefficients, fits),
        "Separate and joint estimates.",
        1.5 + 0.24 * min(len(joint.params), 80),
    )
    page.picture(partial(plots.profile, joint), "How well the data determine the correlation.")

    page.section("Capital")
    page.text(
        "'Independent' is the separate fit with no correlation. 'Separate' adds the correlation "
        "of its two estimated factor series. Mean and downturn LGD are weighted by expected "
        "defaulted exposure."
    )
    page.tables(lambda: Summary.of(f"LGD and economic capital, as fractions, over {span}", effects))
    page.tables(LossComparison(losses, sorted({0.99, q})).summary)
    page.picture(
        partial(risk_plots.loss_distribution, losses, q=q),
        "The tail of each model's simulated losses.",
    )
    page.tables(
        lambda: downturn_summary(
            of_book(fit, book, q, {"asset_class": asset_class}), q, asset_class, "Joint"
        )
    )

    if persistence:
        page.text("Capital above is through the cycle. The forecast starts from the last period.")
        page.picture(
            partial(plots.forecast, joint, 12), "The loss rate ahead, for the last period's book."
        )

    page.section("Diagnostics")
    page.tables(diagnostics.summary)
    page.picture(partial(plots.lgd_histogram, joint), "The LGDs, and what the fit expects of them.")
    page.tables(lambda: _influence_summary(influence, ["w", "b1", "rho", *persistence]))
    page.tables(
        lambda: joint.backtest(
            max(10, len(joint.periods) - 20), nsim=5000, rng=seed, progress=False
        ).summary()
    )


def _influence_summary(influence: pd.DataFrame, names: list[str]) -> Summary:
    worst = influence.nlargest(5, "largest_shift")[[*names, "lr_pvalue", "largest_shift", "moves"]]
    return Summary.of(
        "Without each of the five most influential periods",
        worst,
        "The shift is in standard errors.",
    )


def _series_report(
    page: Page, model: AggregatePDLGD, q: float, asset_class: str, dynamics: str | None
) -> None:
    persistent = series_of(model).persistence > 0.3
    dynamics = "ar1" if persistent else dynamics
    joint = model.fit("mle", dynamics=dynamics)
    with quietly():
        separate = model.fit("mle", dynamics=dynamics, fixed={"theta_s": 0})
        moments = model.fit("moments")
        # A refit would also move pd and alpha, which persistent series hardly pin down.
        models = {
            "Independent": replace(joint.factor_model, theta_s=0.0),
            "Joint": joint.factor_model,
        }
        if moments.converged:
            models["Moments"] = moments.factor_model
        effects = pd.DataFrame({name: _series_effect(m, q) for name, m in models.items()}).T
        span = horizon(joint.periods_per_year)
        basis = (
            "The series are autocorrelated, so this rests on the likelihood with autoregressive "
            "factors."
        )
        other = (
            f"The method of moments gives theta_s = {moments.params['theta_s']:.2f} and capital "
            f"of {effects.at['Moments', 'capital']:.2%}."
            if moments.converged
            else "The moment equations have no solution."
        )
        page.finding(
            findings.evidence(joint),
            findings.consequence(effects, q, span),
            f"{basis * persistent} {other}".strip(),
            *description_of(joint).alerts,
        )
        _data_section(page, joint)

        page.section("Estimates")
        page.tables(Comparison({"Moments": moments, "Separate": separate, "Joint": joint}).summary)
        page.picture(
            partial(plots.default_rate_against_lgd, joint),
            "Each period's rates, and the joint fit.",
        )
        page.picture(partial(plots.factors, joint), "The factors that each period's rates imply.")
        page.picture(
            partial(risk_plots.joint_density, joint.factor_model),
            "Where the joint fit puts a period's rates in the long run.",
        )

        page.section("Capital")
        page.text("'Independent' is the joint fit with theta_s set to 0 and nothing else changed.")
        page.tables(
            lambda: Summary.of(f"LGD and economic capital, as fractions, over {span}", effects)
        )
        page.tables(
            lambda: downturn_summary(
                downturn_table(joint, q=q, asset_class=asset_class), q, asset_class, "Joint"
            )
        )
        page.tables(
            lambda: Summary.of(f"Capital under each transform, over {span}", joint.capital_table(q))
        )
        if dynamics:
            page.picture(
                partial(plots.forecast, joint, 12),
                "The loss rate ahead, from the last period's state.",
            )

        page.section("Diagnostics")
        page.tables(lambda: Summary.of("Model against observed moments", joint.moments_table()))
        autocorrelation = joint.factors[["F", "G"]].apply(pd.Series.autocorr).to_frame("lag one")
        page.tables(lambda: Summary.of("Autocorrelation of the factors", autocorrelation))


def _series_effect(model: FactorModel, q: float) -> dict[str, float]:
    return {
        "mean_lgd": model.account_lgd.mean(),
        "downturn_lgd": model.downturn_lgd(q),
        "capital": model.economic_capital(q),
    }
