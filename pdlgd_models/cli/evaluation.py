"""The command `evaluate`: from its flags to later data, and from the result to output."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import pandas as pd

from .. import datasets
from .._errors import PDLGDError
from ..loan.core.designs import Designs
from ..loan.evaluation.picture import HEIGHT
from ..loan.evaluation.results import Evaluation, class_sheets
from ..loan.models import JointPDLGD
from ..loan.results import LoanResults, loan_fit_of
from ..loan.sample.info import Columns
from . import inputs
from .output import emit, write_picture
from .posterior import Saved, posterior_of

_LAST_FITTED = 1997  # the last year of the example that is fitted
_COLUMNS = ("time", "trials", "weights", "obligor")
_TABLES = ("pd", "pd_by_period", "pd_total", "lgd", "lgd_by_period", "lgd_total")
_FIGURES = ("auc", "gini", "brier", "discrimination", "psi", "verdict", "notes")


def evaluate(arguments: Namespace) -> int:
    saved = None
    if arguments.data and arguments.fit:
        saved = Saved.of_loans(arguments.fit, arguments.new_segments)
        results, tables = saved.fit, _tables(arguments, saved.fit)
    elif arguments.data or arguments.fit:
        raise PDLGDError(
            "Give both the later DATA and --fit, a file that pdlgd fit --save has written."
        )
    else:
        results, tables = _example(arguments)
    bands = arguments.bands
    if bands and len(bands) == 1 and bands[0] >= 1:
        bands = bands[0]
    found = results.evaluate(
        **tables,
        **{name: getattr(arguments, name) for name in _COLUMNS},
        by=arguments.by,
        bands=bands,
        alpha=arguments.alpha,
        parameter_uncertainty=posterior_of(arguments, results, saved) or not arguments.exact,
        nsim=arguments.nsim,
        rng=arguments.seed,
    )
    if arguments.plot:
        write_picture(found.plot, arguments.plot, HEIGHT)
    summary = inputs.labelled(arguments, found.summary())
    emit(arguments, [summary], _record(found), partial(class_sheets, found))
    return not results.converged


def _example(arguments: Namespace) -> tuple[LoanResults, dict[str, Any]]:
    of_files = [*_COLUMNS, "lgd_data", "lgd_sheet", "macro", "macro_sheet", "new_segments"]
    inputs.refuse(arguments, of_files, "needs a DATA file")
    inputs.say(
        f"No file given: fitting the bundled bond panel, which is simulated, to {_LAST_FITTED}, "
        "and scoring the years after."
    )
    bonds = datasets.load_bond_panel()
    is_early = bonds["year"] <= _LAST_FITTED
    formulas = datasets.BOND_PD_FORMULA, datasets.BOND_LGD_FORMULA
    model = JointPDLGD.from_formula(*formulas, bonds[is_early], time="year")
    return model.fit(), {"data": bonds[~is_early]}


def _tables(arguments: Namespace, results: LoanResults) -> dict[str, pd.DataFrame]:
    """Read the later data, and any tables of LGDs and of macro variables, by their arguments."""
    fit = loan_fit_of(results)
    designs = fit.fitted_model.designs
    read = later_reader(arguments, designs, fit.info.columns)
    given = [getattr(arguments, name) for name in ("by", *_COLUMNS)]
    tables = {"data": read(arguments.data, "sheet", [*designs.pd.columns, *given])}
    if arguments.lgd_data or arguments.lgd_sheet:
        source = arguments.lgd_data or arguments.data
        tables["lgd_data"] = read(source, "lgd_sheet", designs.lgd.columns)
    if arguments.macro or arguments.macro_sheet:
        source = arguments.macro or arguments.data
        tables["macro"] = inputs.macro_file(arguments, source, "macro_sheet")
    return tables


def later_reader(
    arguments: Namespace, designs: Designs, names: Columns
) -> Callable[[str, str | None, Iterable[str | None]], pd.DataFrame]:
    """Return a function that reads a file of later data, given the flag for its worksheet and the
    columns that it must have. It also reads any others that the model can use.
    """
    macro = [*designs.macro.reads, *designs.macro.history] if designs.macro else []
    optional = [arguments.by, *macro, *designs.columns, names.default, names.lgd]
    for design in (designs.pd, designs.lgd):
        optional += design.formula.columns if design.formula else []
    optional += designs.workout.names if designs.workout else []
    optional += [getattr(arguments, name) or getattr(names, name) for name in _COLUMNS]
    segment = [designs.segments.column] if designs.segments else []

    def read(path: str, sheet: str | None, needed: Iterable[str | None]) -> pd.DataFrame:
        own = [name for name in [*needed, *segment] if name not in macro]
        return inputs.table(arguments, path, sheet, [arguments.time or names.time, *own], optional)

    return read


def _record(found: Evaluation) -> dict[str, Any]:
    """Gather an evaluation's figures and notes for JSON."""
    record = {name: getattr(found, name) for name in (*_TABLES, *_FIGURES)}
    for name in _TABLES:
        if record[name] is not None:
            record[name] = record[name].rename(str)
    return record | {"overlap": found.overlap.astype(str).tolist()}
