"""From flags to what `predict` and `project` take: one fit, a whole portfolio, and scenarios."""

from argparse import Namespace
from collections.abc import Hashable
from typing import Any

import pandas as pd

from .. import datasets
from .._errors import PDLGDError, listing
from ..data.columns import has_column
from ..loan.models import JointPDLGD, LoanModel, SeparatePDLGD, model_on
from ..loan.projection.check import ProjectionCheck, height_of
from ..loan.projection.results import Projection, has_band
from ..loan.results import LoanResults
from ..tape.panel import panel_from_loans
from . import inputs
from .output import named_file, write_picture
from .posterior import Saved

_OF_DATA = ["time", "trials", "freq", "obligor", "lgd_data", "lgd_bounds", "lgd_limit", "missing"]
OF_AGAINST = [
    "against_sheet",
    "against_lgds",
    "against_scenario",
    "prepaid",
    "ead_at_default",
    "plot",
]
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
    of_data = [name for name in _OF_DATA if not (name == "obligor" and _compares(arguments))]
    inputs.refuse(arguments, [*inputs.OF_FITTING, *of_data], "cannot be given with --fit")
    saved = Saved.of_loans(arguments.fit, arguments.new_segments)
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
    if arguments.prepayment:  # which may be given several times, and is read below
        del terms["prepayment"]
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
        **({"prepayment": _prepayment(arguments, book)} if arguments.prepayment else {}),
        "accrued_interest": arguments.accrued_interest,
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
    names = ("total", "total_independent", "by_scenario", "by_period", "run_off", "notes")
    record = {name: getattr(projection, name) for name in names}
    record["periods"] = projection.periods.astype(str)
    if len(projection.by_scenario) > 1:
        record["by_term"] = projection.by_term()
    if arguments.by:
        record["by_segment"] = projection.by_segment(arguments.by)
    if has_band(projection):
        record["band"] = projection.conf_int()
    return record


def compared(arguments: Namespace, projection: Projection) -> ProjectionCheck | None:
    """Set the projection against the file of --against, if there is one."""
    if not arguments.against:
        return None
    lgds = arguments.against_lgds and inputs.table(arguments, arguments.against_lgds, None, None)
    check = projection.against(
        inputs.table(arguments, arguments.against, "against_sheet", None),
        _scenario_named(projection, arguments.against_scenario),
        obligor=arguments.obligor,
        prepaid=arguments.prepaid,
        ead=arguments.ead_at_default,
        lgd_data=lgds,
        rng=arguments.seed,
    )
    if arguments.plot:
        write_picture(check.plot, arguments.plot, height_of(check))
    return check


def check_record(check: ProjectionCheck) -> dict[str, Any]:
    """Gather a comparison's figures and notes for JSON."""
    by_period = {name: check.frame[name].rename(str) for name in check.total.index}
    return by_period | {"total": check.total, "verdict": check.verdict, "notes": check.notes}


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


def _compares(arguments: Namespace) -> bool:
    return bool(getattr(arguments, "against", None))


def _scenario_named(projection: Projection, text: str | None) -> Hashable | None:
    """Return the scenario that a flag names. Its own name may be a number."""
    return next((name for name in projection.by_scenario.index if str(name) == text), text)


def _prepayment(arguments: Namespace, book: pd.DataFrame) -> Any:
    """Read --prepayment: a saved fit; or a column or a number, perhaps for each scenario."""
    given = arguments.prepayment
    named = [text.rpartition("=") for text in given if "=" in text and not has_column(book, text)]
    if named:
        by_scenario = {name: _column_or_number(book, text) for name, _, text in named}
        if len(by_scenario) < len(given):
            raise PDLGDError("In --prepayment, name each scenario once, or name none.")
        return by_scenario
    if given[-1].lower().endswith(".json") and not has_column(book, given[-1]):
        return Saved.of_loans(given[-1], None).fit
    return _column_or_number(book, given[-1])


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
