"""The parts that both kinds of report have."""

from functools import partial

from ..aggregate.results import AggregateResults
from ..inference.history_check import HistoryCheck
from ..inference.tables import Summary
from ..loan.results import LoanResults
from .page import Page
from .plots import fit_plots

UNCORRELATED_NOTE = "'Uncorrelated' is the joint fit with its correlation set to 0."
INTERVAL_NOTE = (
    "The interval on capital, in the finding, is for estimation error within this model. It is "
    "approximate, and too narrow where the data hold only a cycle or two."
)


def history_section(page: Page, fit: LoanResults | AggregateResults, check: HistoryCheck) -> None:
    def summary() -> Summary:
        whole = check.summary()
        whole.title = "The leading fit against what happened"
        whole.notes.remove(check.verdict)  # the finding gives it
        return whole

    page.section("Check against history")
    page.picture(
        partial(fit_plots.history, fit),
        "Bars should average about the expected loss, seldom pass the 99% VaR, and never the "
        "99.9%.",
    )
    page.tables(summary)


def forecast_picture(page: Page, fit: LoanResults | AggregateResults, whose: str) -> None:
    page.picture(
        partial(fit_plots.forecast, fit, 12),
        f"The loss rate ahead{whose}. Unlike capital, it starts from the last period's state.",
    )
