"""From flags to what `predict` and `project` take: one fit, a whole portfolio, and scenarios."""

from argparse import Namespace
from collections.abc import Hashable
from typing import Any

import pandas as pd

from .. import datasets
from .._errors import PDLGDError, listing
from ..data.columns import has_column
from ..loan.models import JointPDLGD, LoanModel, SeparatePDLGD, model_on
from ..loan.projection.results import Projection, has_band
from ..loan.results import LoanResults
from ..tape.panel import panel_from_loans
from . import inputs
from .output import named_file
from .posterior import Saved

_OF_DATA = ["time", "trials", "freq", "obligor", "lgd_data", "lgd_bounds", "lgd_limit", "missing"]
_TERMS = ("ead", "remaining", "rate", "prepayment", "stage", "amortization")
_EXAMPLE_TERMS = {
    "ead": "balance",
    "remaining": "quarters_left",
    "rate": "rate",
    "prepayment": "0.02",
    "stage": "stage",
    "amortization": "annuity",
}


def fit_and_book(arguments: Namespace) -> tuple[LoanResults, pd.DataFrame, Saved | None]:
    """Load or make the fit, and read the whole portfolio, which is to be written out again.

    Also return the file that the fit came from, if any.
    """
    source = arguments.portfolio or (arguments.data if arguments.portfolio_sheet else None)
    if source:
        book = inputs.table(arguments, source, "portfolio_sheet", None)
    elif _is_example(arguments):
        book = datasets.load_mortgage_book()
    else:
        raise PDLGDError("--portfolio must be given: a table with a row for each loan.")
    if not arguments.fit:
        return _model(arguments).fit(dynamics=arguments.dynamics), book, None
    inputs.refuse(arguments, [*inputs.OF_FITTING, *_OF_DATA], "cannot be given with --fit")
    saved = Saved.read(arguments.fit, arguments.new_segments)
    if not isinstance(saved.fit, LoanResults):
        raise PDLGDError(
            f"{arguments.fit} is a fit to rate series, and this needs a loan-level one."
        )
    return saved.fit, book, saved


def scenarios(arguments: Namespace) -> dict[Hashable, pd.DataFrame] | None:
    """Read the scenarios that the flags name, or take the bundled ones for the example."""
    if not arguments.scenarios and _is_example(arguments) and not arguments.macro:
        inputs.say("No scenarios given: using the bundled ones, which are simulated.")
        arguments.probabilities = arguments.probabilities or ["0.7", "0.3"]
        return dict(datasets.load_scenarios().items())
    return named_scenarios(arguments)


def named_scenarios(arguments: Namespace) -> dict[Hashable, pd.DataFrame] | None:
    """Read the files of --scenarios by name, or return None if there are none."""
    tables: dict[Hashable, pd.DataFrame] = {}
    for given, path in map(named_file, arguments.scenarios or ()):
        table = inputs.macro_file(arguments, path, "scenario_sheet")
        name = given or table.attrs["scenario"]
        if name in tables:
            raise PDLGDError(f"Two scenarios are called {name!r}. Name each, as NAME=FILE.")
        tables[name] = table
    return tables or None


def projection_options(arguments: Namespace, book: pd.DataFrame) -> dict[str, Any]:
    """Turn the flags into the keyword arguments of `project`."""
    bundled = _is_example(arguments) and not arguments.portfolio
    defaults = _EXAMPLE_TERMS if bundled else {}
    terms = {name: getattr(arguments, name) or defaults.get(name) for name in _TERMS}
    maturity = arguments.maturity
    if maturity and not has_column(book, maturity):
        maturity = inputs.day_or_period(arguments, maturity)
    if maturity:
        terms["remaining"] = arguments.remaining
    elif not terms["remaining"]:
        raise PDLGDError(
            "--remaining must be given: the column of periods left, or one number. Or else give "
            "--maturity, the column of the loans' last days."
        )
    start = inputs.day_or_period(arguments, arguments.start)
    advance = arguments.advance or []
    if not advance and bundled and arguments.pd == datasets.MORTGAGE_PD_FORMULA:
        advance = ["age"]
    steps = [text.partition("=") for text in advance]
    return {
        **{name: _column_or_number(book, text) for name, text in terms.items() if text},
        "maturity": maturity,
        "advance": {name: size or 1 for name, _, size in steps},
        "probabilities": _probabilities(arguments.probabilities),
        "start": start and _number_or_text(start),
        "reversion_years": arguments.reversion_years,
        "rho": getattr(arguments, "rho", None),
        "parameter_uncertainty": arguments.parameter_uncertainty,
        "n_jobs": arguments.jobs or None,
    }


def projection_record(arguments: Namespace, projection: Projection) -> dict[str, Any]:
    """Gather a projection's figures and notes for JSON."""
    names = ("total", "total_independent", "by_scenario", "by_period", "notes")
    record = {name: getattr(projection, name) for name in names}
    record["periods"] = projection.periods.astype(str)
    if arguments.by:
        record["by_segment"] = projection.by_segment(arguments.by)
    if has_band(projection):
        record["band"] = projection.conf_int()
    return record


def with_figures(book: pd.DataFrame, figures: pd.DataFrame) -> pd.DataFrame:
    """Add the figures to the book, with a prefix if they would overwrite any of its columns."""
    clashing = [name for name in figures if has_column(book, name)]
    while any(has_column(book, name) for name in figures):
        figures = figures.add_prefix("predicted_")
    if clashing:
        inputs.say(
            f"The portfolio has {listing(clashing)}, so ours are {listing(figures.columns)}."
        )
    return pd.concat([book, figures], axis=1)


def _is_example(arguments: Namespace) -> bool:
    return not (arguments.data or arguments.fit)


def _model(arguments: Namespace) -> Any:
    if arguments.data and arguments.pd and not arguments.lgd:
        return inputs.probit_model(arguments, arguments.data)
    model = inputs.loan_model(arguments, arguments.data) if arguments.data else _example(arguments)
    return SeparatePDLGD.like(model) if arguments.model == "separate" else model


def _example(arguments: Namespace) -> LoanModel:
    inputs.refuse(arguments, [*inputs.OF_FILES, "time", "freq", "obligor"], "needs a DATA file")
    inputs.say("No file given: using the bundled mortgages, which are simulated.")
    arguments.pd = arguments.pd or datasets.MORTGAGE_PD_FORMULA
    arguments.lgd = arguments.lgd or datasets.MORTGAGE_LGD_FORMULA
    arguments.time = "period"
    arguments.dynamics = "ar1"
    panel = panel_from_loans(
        datasets.load_mortgage_tape(),
        start="opened",
        end="closed",
        default="defaulted",
        freq="quarter",
        until="2023-12-31",
    )
    macro = datasets.load_macro_history()
    if arguments.macro:
        macro = inputs.macro_file(arguments, arguments.macro, "macro_sheet")
    return model_on(JointPDLGD, inputs.sample_from(arguments, None, panel, None, macro))


def _column_or_number(book: pd.DataFrame, text: str) -> str | float:
    return text if has_column(book, text) else _number_or_text(text)


def _number_or_text(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def _probabilities(given: list[str] | None) -> Any:
    if not given:
        return None
    names, _, values = zip(*(text.rpartition("=") for text in given), strict=True)
    if not any(names):
        return values
    if not all(names) or len(set(names)) < len(names):
        raise PDLGDError("In --probabilities, name each scenario once, or name none.")
    return dict(zip(names, values, strict=True))
