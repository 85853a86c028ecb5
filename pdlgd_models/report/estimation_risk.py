"""The section on estimation risk, which both kinds of report share."""

from functools import partial

import pandas as pd

from ..analysis.headline import EstimationRisk, Headline
from ..display.cells import Shown
from ..display.tables import Summary, Table
from ..inference.posterior.results import Posterior, posterior_notes, posterior_sample
from ..predictive import error_note
from .page import Page
from .plots import posterior_plots
from .text import words

_METHOD = (
    "Capital at the estimates takes the fitted parameters as true. Capital with estimation risk "
    "averages the losses over every value of the parameters that the data leave possible. That "
    "Bayesian calculation starts from assumptions, called priors, and ends in what is known after "
    "the data, called the posterior. The default priors are weak, and do not favour a positive "
    "correlation. They are meant to be prudent: for a calm book they give too much capital."
)


def write_section(page: Page, headline: Headline) -> None:
    """Add the section, if there is a posterior."""
    if isinstance(headline.risk, str):
        return
    page.section("Estimation risk")
    page.text(_METHOD)
    page.picture(
        partial(posterior_plots.posterior, headline.risk.posterior),
        "What was assumed of each parameter, and what is known of it after the data. The table "
        "below names them.",
        4.2,
    )
    page.tables(partial(_summary, headline.risk))


def _summary(risk: EstimationRisk) -> Summary:
    """Tabulate each parameter whose prior is not flat."""
    posterior, sample = risk.posterior, posterior_sample(risk.posterior)
    priors = {name: own.words for name, own in sample.priors.items() if own.quantiles is not None}
    figures = posterior.summary_frame()
    rows = {words.parameter(name, with_side=True): _row(name, figures.loc[name]) for name in priors}
    notes = [
        *posterior_notes(posterior),
        _on_draws(posterior),
        error_note(posterior, risk.predictive),
    ]
    if priors:
        listed = "; ".join(f"{name}: {text}" for name, text in priors.items())
        notes.append(f"In full, the priors are {listed}. All others are flat.")
    return Summary("Priors and posterior", [Table.of("", pd.DataFrame(rows).T)], notes)


def _row(name: str, figures: pd.Series) -> pd.Series:
    form = ".2%" if name in words.SHARES else ".2f"
    cell = {key: Shown(value, form) for key, value in figures.items()}
    cells = {
        "Prior median": cell["prior_median"],
        "95% of the prior": f"{cell['prior_lower']} to {cell['prior_upper']}",
        "Posterior median": cell["median"],
        "95% of the posterior": f"{cell['lower']} to {cell['upper']}",
    }
    return pd.Series(cells, dtype=object)


def _on_draws(posterior: Posterior) -> str:
    return (
        f"The posterior has {len(posterior.draws):,} draws, which are as good as "
        f"{posterior.ess:,.0f} independent ones."
    )
