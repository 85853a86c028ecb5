"""From flags to models and portfolios."""

import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from .. import datasets
from .._errors import PDLGDError, check_choice, listing
from ..aggregate.model import AggregatePDLGD
from ..data.columns import require
from ..data.formula import names_in
from ..data.periods import read_periods
from ..data.transforms import FORMULA_NAMES
from ..files.reader import Dialect, read_wanted
from ..loan.base_model import LoanModel, model_on, sample_of
from ..loan.factor_probit import FactorProbit
from ..loan.model import JointPDLGD
from ..loan.results import LoanResults, loan_fit_of
from ..loan.sample.assembly import SampleOptions
from ..loan.sample.info import Sample
from ..loan.sample.inputs import Tables, from_tables


def say(message: str) -> None:
    print(message, file=sys.stderr)


def refuse(arguments: Namespace, names: Iterable[str], reason: str) -> None:
    """A flag that would be ignored is an error."""
    for name in names:
        if getattr(arguments, name, None):
            raise PDLGDError(f"--{name.replace('_', '-')} {reason}.")


def _table(
    arguments: Namespace,
    path: str,
    sheet: str | None,
    names: list[str | None],
    optional: Iterable[str] = (),
) -> pd.DataFrame:
    dialect = Dialect(arguments.encoding, arguments.sep, arguments.decimal, arguments.dayfirst)
    # A name such as `scale` may be a column or a function.
    wanted = [name for name in names if name and name not in FORMULA_NAMES]
    either = [name for name in FORMULA_NAMES if name in names]
    return read_wanted(path, wanted, dialect, sheet, optional=[*optional, *either])


def loan_model(arguments: Namespace, path: str | None) -> JointPDLGD:
    return model_on(JointPDLGD, _sample(arguments, path, ["pd", "lgd", "time"]))


def probit_model(arguments: Namespace, path: str) -> FactorProbit:
    refuse(arguments, ["lgd_data", "lgd_sheet", "lgd_limit"], "needs --lgd")
    for name, usual in {"model": None, "lgd_method": "ml", "lgd_bounds": "mass"}.items():
        refuse(arguments, [name] * (getattr(arguments, name) != usual), "needs --lgd")
    return model_on(FactorProbit, _sample(arguments, path, ["pd", "time"]))


def _sample(arguments: Namespace, path: str | None, needed: list[str]) -> Sample:
    if path is None:
        refuse(arguments, ["lgd_data", "trials", "weights"], "needs a DATA file")
        say("No file given: using the bundled bond panel, which is simulated.")
        arguments.pd = arguments.pd or datasets.BOND_PD_FORMULA
        arguments.lgd = arguments.lgd or datasets.BOND_LGD_FORMULA
        arguments.time = arguments.time or "year"
        data, lgd_data = datasets.load_bond_panel(), None
    else:
        data, lgd_data = _loan_tables(arguments, path, needed)
    options = SampleOptions(
        arguments.lgd_bounds, arguments.lgd_limit, arguments.missing, arguments.freq
    )
    columns = arguments.time, arguments.trials, arguments.weights
    tables = Tables(arguments.pd, arguments.lgd or None, data, lgd_data, *columns)
    # Unlike from_formula, this gives the formulas no view of our own variables.
    return from_tables(tables, options, {})


def _loan_tables(
    arguments: Namespace, path: str, needed: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    if absent := [f"--{name}" for name in needed if not getattr(arguments, name)]:
        raise PDLGDError(
            f"{listing(absent)} must be given with a file, as in "
            '--pd "default ~ rating" --lgd "lgd ~ 1" --time year.'
        )
    pd_names = [arguments.time, arguments.trials, arguments.weights, *names_in(arguments.pd)]
    lgd_names = [arguments.time, *(names_in(arguments.lgd) if arguments.lgd else [])]
    if not (arguments.lgd_data or arguments.lgd_sheet):
        return _table(arguments, path, arguments.sheet, pd_names + lgd_names), None
    data = _table(arguments, path, arguments.sheet, pd_names, optional=lgd_names)
    source, weights = arguments.lgd_data or path, filter(None, [arguments.weights])
    return data, _table(arguments, source, arguments.lgd_sheet, lgd_names, optional=weights)


def portfolio(arguments: Namespace, columns: list[str], path: str | None) -> pd.DataFrame | None:
    """The portfolio named by the flags; the bundled one if there is no file at all."""
    source = arguments.portfolio or (path if arguments.portfolio_sheet else None)
    if source:
        names = [*columns, arguments.ead, arguments.obligor, getattr(arguments, "by", None)]
        return _table(arguments, source, arguments.portfolio_sheet, names, optional=["ead"])
    if path is None and not getattr(arguments, "fit", None):
        arguments.ead = arguments.ead or "ead"
        return datasets.load_bond_portfolio()
    refuse(arguments, ["ead", "obligor"], "needs --portfolio")
    return None


def covariates(sources: Iterable[object]) -> list[str]:
    """The columns that loan-level models and fits need of a portfolio."""
    names = []
    for source in sources:
        if isinstance(source, LoanModel):
            names += sample_of(source).designs.columns
        elif isinstance(source, LoanResults):
            names += loan_fit_of(source).process.designs.columns
    return names


def rate_series(arguments: Namespace) -> pd.DataFrame:
    """Columns (category, rate), from Federal Reserve files, the user's table or the example."""
    own = [arguments.time, arguments.default_rate, arguments.loss_rate]
    if arguments.data and not any(own):
        rates = datasets.read_fed(
            *arguments.data,
            annualized=not arguments.not_annualized,
            banks=arguments.banks,
            encoding=arguments.encoding,
            decimal=arguments.decimal,
            dayfirst=arguments.dayfirst,
        )
        if arguments.category:
            check_choice(
                "category in these files,", arguments.category, list(rates.columns.unique(0))
            )
            rates = rates[[arguments.category]]
        return _between(rates, arguments.start, arguments.end)
    refuse(arguments, ["category", "banks", "not_annualized"], "is for Federal Reserve files")
    if not arguments.data:
        refuse(arguments, ["default_rate", "loss_rate"], "needs a DATA file")
        say("No file given: using the bundled rate series, which is simulated.")
        name, table = "simulated example", datasets.load_rate_series()
    elif len(arguments.data) > 1 or not all(own):
        raise PDLGDError(
            "Your own series need one file, with --time, --default-rate and --loss-rate."
        )
    else:
        name, table = (
            Path(arguments.data[0]).name,
            _table(arguments, arguments.data[0], arguments.sheet, own),
        )
        periods = read_periods([table[own[0]]])
        require(periods.codes[0] >= 0, table[own[0]], "is empty", "Give each row its period.")
        table = (
            table[own[1:]]
            .set_axis(["default_rate", "loss_rate"], axis=1)
            .set_axis(periods.labels[periods.codes[0]])
        )
    return _between(pd.concat({name: table}, axis=1), arguments.start, arguments.end)


def _between(rates: pd.DataFrame, start: str | None, end: str | None) -> pd.DataFrame:
    rates = rates.sort_index()
    try:
        ends = [
            float(text) if text and pd.api.types.is_numeric_dtype(rates.index) else text
            for text in (start, end)
        ]
        return rates.loc[ends[0] : ends[1]]
    except (KeyError, TypeError, ValueError):
        raise PDLGDError(f"--start and --end must be periods such as {rates.index[0]}.") from None


def series_model(arguments: Namespace, rates: pd.DataFrame) -> AggregatePDLGD:
    categories = rates.columns.unique(0)
    if len(categories) > 1:
        raise PDLGDError(f"Choose one --category of {listing(categories, 11)}.")
    series = rates[categories[0]]
    if absent := series.columns[series.isna().all()].tolist():
        raise PDLGDError(
            f"There is no {listing(absent)} for {categories[0]}. Give both a delinquency and a "
            "charge-off file."
        )
    return AggregatePDLGD(
        series["default_rate"],
        series["loss_rate"],
        delta2=arguments.delta2,
        transform=arguments.transform,
    )
