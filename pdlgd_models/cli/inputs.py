"""From flags to models and portfolios."""

import sys
from argparse import Namespace
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .. import datasets
from .._errors import PDLGDError, listing
from ..data.columns import column, folded, has_column, is_unnamed, match_name
from ..data.formula.parsing import codes_in, values_in
from ..data.formula.terms import R_CONSTANTS
from ..data.formula.transforms import FORMULA_NAMES
from ..data.histories import sounds_like_identifier
from ..data.macro.table import sought_in
from ..data.periods.dates import parse_dates, starts_with_day_or_month
from ..data.periods.reading import read_periods
from ..datasets.fed_scenarios import is_fed_scenario, with_short_names
from ..display.tables import Summary
from ..files.by_period import read_by_period
from ..files.reader import Dialect, SheetChoice, read_wanted
from ..loan.core.designs import Designs
from ..loan.models import FactorProbit, JointPDLGD, LoanModel, SeparatePDLGD, model_on, sample_of
from ..loan.results import LoanResults, loan_fit_of
from ..loan.sample.description import TAPE_COLUMNS
from ..loan.sample.info import Sample
from ..loan.sample.inputs import from_tables
from ..loan.sample.options import SampleOptions
from ..loan.sample.tables import Tables
from .wording import flag

SIMULATED = "These are the bundled example data, which are simulated."
LOAN_FLAGS = '--pd "default ~ rating" --lgd "lgd ~ 1" --time year'
_EITHER = {*FORMULA_NAMES, *R_CONSTANTS, "pd"}
_DEFAULTS = {"lgd_method": "ml", "lgd_bounds": "mass", "lgd_family": "logit", "missing": "drop"}
WORKOUTS = ["workout_time", "workout_open"]
LGD_MODEL = ["lgd_family", *WORKOUTS]
OF_FILES = ["lgd_data", "trials", "weights", "names", *WORKOUTS]
OF_FITTING = [
    *("data", "pd", "lgd", "weights", "macro", "periods_per_year", "dynamics", "model"),
    *("segment", "vary"),
    *LGD_MODEL,
]


def say(message: str) -> None:
    """Print to standard error, which keeps standard output for results."""
    print(message, file=sys.stderr)


def refuse(arguments: Namespace, names: Iterable[str], reason: str) -> None:
    """Raise if any of these flags was given, since it would otherwise be ignored in silence."""
    for name in names:
        if (given := getattr(arguments, name, None)) and given != _DEFAULTS.get(name):
            raise PDLGDError(f"{flag(name)} {reason}.")


def table(
    arguments: Namespace,
    path: str,
    sheet: str | None,
    names: Iterable[str | None] | None,
    optional: Iterable[str | None] = (),
    text: Iterable[str] = (),
) -> pd.DataFrame:
    """Read the columns `names` of a file, or all of them if that is None.

    `sheet` names the flag that chooses this file's worksheet, if it has one. `optional` columns are
    read if they are there, and those in `text` are kept as labels.
    """
    # A name such as `scale` may be a column or a function.
    given = list(filter(None, names or ()))
    wanted = None if names is None else [name for name in given if name not in _EITHER]
    either = [*filter(None, optional), *(name for name in given if name in _EITHER)]
    labels = [*arguments.text, *filter(None, [getattr(arguments, "obligor", None), *text])]
    is_data = sheet == "sheet"
    return read_wanted(
        path,
        wanted,
        _dialect(arguments),
        _sheet(arguments, sheet),
        text=labels,
        optional=either,
        names=arguments.names if is_data else None,
        unread=_serves_the_checks if is_data and getattr(arguments, "pd", None) else None,
    )


def macro_file(arguments: Namespace, path: str, sheet: str) -> pd.DataFrame:
    """Read a table by period. The Federal Reserve's also get `read_fed_scenario`'s names."""
    file = Path(path).expanduser()
    given = read_by_period(file, _dialect(arguments), _sheet(arguments, sheet), arguments.time)
    return with_short_names(given) if is_fed_scenario(given) else given


def day_or_period(arguments: Namespace, text: str | None) -> str | None:
    """Spell a flag's date year first, if --dayfirst or --monthfirst says how to read it."""
    if text is None or arguments.dayfirst is None or not starts_with_day_or_month(text):
        return text
    return str(parse_dates([text], "A flag", arguments.dayfirst)[text].date())


def _dialect(arguments: Namespace) -> Dialect:
    return Dialect(arguments.encoding, arguments.sep, arguments.decimal, arguments.dayfirst)


def _sheet(arguments: Namespace, option: str | None) -> SheetChoice:
    return SheetChoice(option and getattr(arguments, option), option)


def _serves_the_checks(name: Hashable) -> bool:
    """Tell whether a column that no formula reads can show how a loan's rows belong together."""
    return sounds_like_identifier(name) or folded(name) in TAPE_COLUMNS or is_unnamed(name)


def loan_model(arguments: Namespace, path: str | None) -> JointPDLGD:
    """Build the joint model on the file at `path`, or with None on the bundled bonds."""
    return model_on(JointPDLGD, _sample(arguments, path, ["pd", "lgd", "time"]))


def probit_model(arguments: Namespace, path: str) -> FactorProbit:
    """Build the model of the PD side alone, and refuse any flag that is for LGDs."""
    of_lgd = ["lgd_data", "lgd_sheet", "lgd_limit", "model", "lgd_method", "lgd_bounds", *LGD_MODEL]
    refuse(arguments, of_lgd, "needs --lgd")
    return model_on(FactorProbit, _sample(arguments, path, ["pd", "time"]))


def _sample(arguments: Namespace, path: str | None, needed: list[str]) -> Sample:
    if path and (absent := [f"--{name}" for name in needed if not getattr(arguments, name)]):
        raise PDLGDError(f"{listing(absent)} must be given with a file, as in {LOAN_FLAGS}.")
    source = arguments.macro or (path if arguments.macro_sheet else None)
    macro = macro_file(arguments, source, "macro_sheet") if source else None
    if path is None:
        refuse(arguments, OF_FILES, "needs a DATA file")
        say("No file given: using the bundled bond panel, which is simulated.")
        arguments.pd = arguments.pd or datasets.BOND_PD_FORMULA
        arguments.lgd = arguments.lgd or datasets.BOND_LGD_FORMULA
        arguments.time = arguments.time or "year"
        data, lgd_data = datasets.load_bond_panel(), None
    else:
        with sought_in(macro):
            data, lgd_data = _loan_tables(arguments, path, [] if macro is None else list(macro))
    return sample_from(arguments, path, data, lgd_data, macro)


def sample_from(
    arguments: Namespace,
    path: str | None,
    data: pd.DataFrame,
    lgd_data: pd.DataFrame | None,
    macro: pd.DataFrame | None,
) -> Sample:
    """Build the checked sample from tables that are already read."""
    options = SampleOptions(
        lgd_bounds=arguments.lgd_bounds,
        lgd_limit=arguments.lgd_limit,
        missing=arguments.missing,
        freq=arguments.freq,
        periods_per_year=arguments.periods_per_year,
        lgd_family=arguments.lgd_family,
    )
    arguments.merged_by = _merging(arguments, path, data)
    tables = Tables(
        pd_formula=arguments.pd,
        lgd_formula=arguments.lgd or None,
        data=data,
        lgd_data=lgd_data,
        time=arguments.time,
        trials=arguments.trials,
        weights=arguments.weights,
        obligor=arguments.merged_by,
        macro=macro,
        workout_time=arguments.workout_time,
        workout_open=arguments.workout_open,
        segment=arguments.segment,
    )
    # Unlike from_formula, this gives the formulas no view of our own variables.
    sample = from_tables(tables, options, {}, arguments.vary)
    if new := getattr(arguments, "new_segments", None):
        return replace(sample, designs=sample.designs.with_new_segments(new))
    return sample


def _simulates(arguments: Namespace) -> bool:
    """Tell whether the command draws a portfolio's defaults, which --obligor can tie together."""
    return arguments.command in ("losses", "report")


def _merging(arguments: Namespace, path: str | None, data: pd.DataFrame) -> str | None:
    """Name the column by which the data's rows are merged, or return None if they are not.

    Where there is a portfolio, --obligor may be meant for that alone.
    """
    name: str | None = arguments.obligor
    if getattr(arguments, "against", None) and not arguments.freq:
        return None  # it only links the later rows to the portfolio
    if not _simulates(arguments) or (
        path and not (arguments.portfolio or arguments.portfolio_sheet)
    ):
        return name
    if not (arguments.freq and has_column(data, name)) or arguments.trials:
        return None
    return name if read_periods([column(data, arguments.time)], arguments.freq).merged > 1 else None


def _loan_tables(
    arguments: Namespace, path: str, of_macro: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Read the columns that the formulas need: of the data, and of any table of LGDs."""

    def names_in(formula: str | None) -> list[str]:
        codes = codes_in(formula) if formula else []
        return [arguments.time, *(n for n in values_in(*codes) if match_name(n, of_macro) is None)]

    pd_names = [*names_in(arguments.pd), arguments.trials, arguments.weights, arguments.segment]
    lgd_names = [*names_in(arguments.lgd), arguments.segment]
    optional = [arguments.obligor, *of_macro]
    workouts = [arguments.workout_time, arguments.workout_open]
    if not _simulates(arguments):
        pd_names.append(arguments.obligor)
    if not (arguments.lgd_data or arguments.lgd_sheet):
        names = pd_names + lgd_names + workouts
        return table(arguments, path, "sheet", names, optional), None
    data = table(arguments, path, "sheet", pd_names, [*optional, *lgd_names])
    source = arguments.lgd_data or path
    optional = [arguments.weights, *of_macro]
    return data, table(arguments, source, "lgd_sheet", lgd_names + workouts, optional)


def portfolio(
    arguments: Namespace, sources: Iterable[object], path: str | None, whole: bool = False
) -> pd.DataFrame | None:
    """Read the portfolio that the flags name, or the bundled one if there is no file at all.

    It has the columns that the models and fits in `sources` need, or with `whole` all of its own.
    """
    source = arguments.portfolio or (path if arguments.portfolio_sheet else None)
    merged_by = getattr(arguments, "merged_by", None)
    if source:
        names = [arguments.ead, getattr(arguments, "by", None)]
        optional = ["ead"]
        for designs in filter(None, map(_designs, sources)):
            macro = designs.macro
            joined = [macro.time, *macro.reads, *macro.history] if macro else []
            names += [name for name in designs.columns if name not in joined]
            optional += joined + (designs.workout.names if designs.workout else [])
            optional += [designs.segments.column] if designs.segments else []
        (optional if merged_by else names).append(arguments.obligor)
        book = table(arguments, source, "portfolio_sheet", None if whole else names, optional)
        arguments.obligor = arguments.obligor if has_column(book, arguments.obligor) else None
        return book
    if path is None and not getattr(arguments, "fit", None):
        arguments.ead = arguments.ead or "ead"
        return datasets.load_bond_portfolio()
    refuse(arguments, ["ead"] if merged_by else ["ead", "obligor"], "needs --portfolio")
    return None


def _designs(source: object) -> Designs | None:
    if isinstance(source, LoanModel):
        return sample_of(source).designs
    return loan_fit_of(source).fitted_model.designs if isinstance(source, LoanResults) else None


def both_fits(model: JointPDLGD, dynamics: str | None, lgd_method: str = "ml") -> dict[str, Any]:
    """Fit the separate and the joint model to the same data."""
    separate = SeparatePDLGD.like(model).fit(lgd_method=lgd_method, dynamics=dynamics)
    return {"Separate": separate, "Joint": model.fit(dynamics=dynamics)}


def labelled(arguments: Namespace, summary: Summary, before_last: bool = False) -> Summary:
    """Note in the summary that its data are simulated, since it may be pasted elsewhere."""
    if not arguments.data and not getattr(arguments, "fit", None):
        summary.notes.insert(-1 if before_last else len(summary.notes), SIMULATED)
    return summary
