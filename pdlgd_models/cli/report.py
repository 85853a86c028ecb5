"""From flags to what `report` and `describe` take, which may be loan-level data or rate series."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from .._errors import PDLGDError, listing
from ..aggregate.model import AggregatePDLGD
from ..aggregate.results import AggregateResults
from ..loan.models import LoanModel
from ..loan.results import JointResults, loan_fit_of
from ..report.preparation import designs_and_info
from . import inputs, provisions, series
from .evaluation import later_reader
from .posterior import Saved, posterior_options

_OF_PROJECTION = [
    *("scenarios", "scenario_sheet", "probabilities", "remaining", "maturity", "rate"),
    *("prepayment", "stage", "amortization", "advance", "parameter_uncertainty"),
    "accrued_interest",
]
_OF_SERIES = ["category", "banks", "not_annualized", "end", *series.OWN_SERIES]
_OF_LATER = ["later_sheet", "later_lgd_data", "by"]
_OF_LOANS = [
    *("portfolio", "lgd_data", "trials", "weights", "macro", "later"),
    *(*inputs.LGD_MODEL, *_OF_LATER),
]
_SAME_LLF = 1e-2


def report_inputs(arguments: Namespace) -> dict[str, Any]:
    """Return `write_report`'s model, its posterior, and the arguments for this kind of data."""
    saved = Saved.read(arguments.fit, arguments.new_segments) if arguments.fit else None
    found = _model_inputs(arguments, saved and saved.fit)
    if not arguments.posterior:
        return found | {"posterior": False}
    if saved and (posterior := saved.posterior):
        inputs.refuse(
            arguments, ["priors", "draws"], f"cannot change the posterior in {saved.path}"
        )
        posterior.fit = found["model"]  # the same fit, perhaps with its data again
        return found | {"model": posterior}
    if arguments.priors or arguments.draws is not None:
        return found | {"posterior": posterior_options(arguments)}
    return found


def _model_inputs(arguments: Namespace, saved: Any) -> dict[str, Any]:
    if saved is not None and any(arguments.named.values()):
        raise PDLGDError("--fit names the model. Leave out --dynamics and --lgd-family.")
    if isinstance(saved, AggregateResults):
        others = [*inputs.OF_FITTING, *_OF_SERIES, *_OF_LOANS, *_OF_PROJECTION, "start", "time"]
        inputs.refuse(arguments, others, "cannot be given with a saved fit to rate series")
        return {"model": saved}
    if saved is None and _are_series(arguments):
        reason = "is for loan-level data, with --pd and --lgd"
        inputs.refuse(arguments, [*_OF_LOANS, *_OF_PROJECTION], reason)
        model = series.series_model(arguments, series.rate_series(arguments))
        return {"model": model, "dynamics": arguments.named["dynamics"]}
    return _of_loans(arguments, saved)


def model_to_describe(arguments: Namespace) -> LoanModel | AggregatePDLGD:
    """Build the model of whichever kind of data the flags name."""
    if _are_series(arguments):
        inputs.refuse(arguments, _OF_LOANS, "is for loan-level data, with --pd")
        return series.series_model(arguments, series.rate_series(arguments))
    inputs.refuse(arguments, [*_OF_SERIES, "start"], "needs a file of rate series, and no --pd")
    path = _one_file(arguments)
    if path and not arguments.lgd:
        return inputs.probit_model(arguments, path)
    return inputs.loan_model(arguments, path)


def _are_series(arguments: Namespace) -> bool:
    """Tell whether the files hold rate series, and not loan-level data."""
    own_series = any(getattr(arguments, name) for name in series.OWN_SERIES)
    of_loans = arguments.pd or arguments.lgd or (arguments.time and not own_series)
    return bool(arguments.data and not of_loans)


def _one_file(arguments: Namespace) -> str | None:
    if len(arguments.data) > 1:
        raise PDLGDError(
            "Loan-level data come in one DATA file; give the LGD table with --lgd-data."
        )
    return next(iter(arguments.data), None)


def source_of(arguments: Namespace) -> str:
    """Write the report's line on where its data come from."""
    others = [arguments.lgd_data, arguments.macro, arguments.fit, arguments.portfolio]
    others += [arguments.later, arguments.later_lgd_data]
    names = [Path(path).name for path in [*arguments.data, *others] if path]
    category = f" ({arguments.category.replace('_', ' ')})" if arguments.category else ""
    given = f"Data: {listing(names, 10)}{category}." if names else ""
    return given if arguments.data or arguments.fit else f"{inputs.SIMULATED} {given}".strip()


def _of_loans(arguments: Namespace, saved: Any) -> dict[str, Any]:
    projects = bool(arguments.scenarios or arguments.remaining or arguments.maturity)
    of_series = _OF_SERIES if projects else [*_OF_SERIES, "start"]
    inputs.refuse(arguments, of_series, "needs a file of rate series, and no --pd")
    if not projects:
        inputs.refuse(arguments, _OF_PROJECTION, "needs --scenarios or --remaining")
    if projects and not (arguments.portfolio or arguments.portfolio_sheet):
        raise PDLGDError("A projection needs --portfolio, a table with a row for each loan.")
    path = _one_file(arguments)
    if saved is None:
        found = {"model": inputs.loan_model(arguments, path), **arguments.named}
    elif not isinstance(saved, JointResults):
        raise PDLGDError(f"The report leads with a joint fit, and {arguments.fit} is not one.")
    elif path is None:
        inputs.refuse(arguments, inputs.OF_FITTING, "needs the fit's DATA too")
        found = {"model": saved}
    else:
        found = {"model": _with_data(arguments, saved, path)}
    book = found["portfolio"] = inputs.portfolio(arguments, [found["model"]], path, whole=projects)
    if not (path or saved or arguments.portfolio):
        arguments.asset_class = arguments.asset_class or "corporate"  # the bundled bonds
    if projects:
        found["scenarios"] = provisions.named_scenarios(arguments)
        found["projection"] = provisions.projection_options(arguments, book)
    return found | _later(arguments, found["model"])


def _later(arguments: Namespace, subject: LoanModel | JointResults) -> dict[str, Any]:
    """Read any later data, as `write_report`'s arguments for them."""
    if not arguments.later:
        inputs.refuse(arguments, _OF_LATER, "needs --later")
        return {}
    designs, info = designs_and_info(subject)
    read = later_reader(arguments, designs, info.columns)
    later = read(arguments.later, "later_sheet", [*designs.pd.columns, arguments.by])
    options = {"by": arguments.by}
    if arguments.later_lgd_data:
        options["lgd_data"] = read(arguments.later_lgd_data, None, designs.lgd.columns)
    return {"later": later, "evaluation": options}


def _with_data(arguments: Namespace, saved: JointResults, path: str) -> JointResults:
    """Repeat a saved fit on its own rows, taking from it the flags that were not given."""
    fit = loan_fit_of(saved)
    designs = fit.fitted_model.designs
    names = fit.info.columns
    known = {
        "pd": designs.pd.formula and designs.pd.formula.text,
        "lgd": designs.lgd.formula and designs.lgd.formula.text,
        "time": names.time,
        "trials": names.trials,
        "weights": names.weights,
        "obligor": names.obligor,
        "freq": designs.freq,
        "segment": designs.segments and designs.segments.column,
        "vary": designs.segments and list(designs.segments.vary),
        "periods_per_year": designs.periods_per_year,
        "workout_time": designs.workout and designs.workout.time,
        "workout_open": designs.workout and designs.workout.is_open,
    }
    for name, value in known.items():
        setattr(arguments, name, getattr(arguments, name) or value)
    arguments.lgd_family = fit.family
    arguments.lgd_bounds = fit.info.lgd_bounds
    model = inputs.loan_model(arguments, path)
    options = fit.options
    again = model.fit(fixed=fit.held, cov_type=options.cov_type, dynamics=options.dynamics)
    same = fit.same_data(loan_fit_of(again)) and again.params.index.equals(saved.params.index)
    if not (same and abs(again.llf - saved.llf) < _SAME_LLF):
        raise PDLGDError(
            f"{path} does not give the fit in {arguments.fit}. Give the files and flags that it "
            "was fitted with, or leave DATA out."
        )
    return again
