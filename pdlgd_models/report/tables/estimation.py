"""`estimation_table`: one table of several fits' estimates, as a journal would print it."""

import math
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_choice, check_count, check_level, listing
from ..._files import write_text
from ...analysis import comparison
from ...display.cells import Shown, stars_for
from ...display.journal import Cell, Journal, Row
from ...display.tables import note_owners
from ...display.workbook import Sheet, write_workbook
from ...inference.estimate import Status
from ...inference.posterior.results import Posterior, posterior_warnings
from ...inference.results import Results, description_of, fit_of, warnings_of
from ..text import words
from .estimation_columns import FACTS, PVALUE, Column, ignored_persistence
from .estimation_labels import PANELS, check_labels, chosen_rows, label_of, panel_of

ENDINGS = (".txt", ".md", ".html", ".htm", ".tex", ".xlsx")
_DIGITS, _MOST_DIGITS = 3, 7
_LABEL = re.compile(r"[A-Za-z0-9:._/-]+")


def estimation_table(
    models: Mapping[str, Any] | Sequence[Any] | Results | Posterior,
    *,
    labels: Mapping[str, str] | None = None,
    rows: Sequence[str] | None = None,
    digits: int | None = None,
    intervals: bool | str = False,
    alpha: float = 0.05,
    stars: bool = True,
    caption: str = "Parameter estimates",
) -> "EstimationTable":
    """One table of estimates, with a column for each fit, for a paper or a model's documentation.

    It has panels for the PD, the LGD and their dependence. The foot gives the sample sizes, the
    log-likelihood, and the likelihood-ratio test of no correlation.

    Parameters
    ----------
    models : dict, list, results or Posterior
        Fits to loan-level data or to rate series, or their posteriors, by the name to show. Those
        in a list are numbered.
    labels : dict, optional
        Text in place of the default labels. A key is a parameter, such as "pd_ltv", or a term or a
        column, such as "ltv", which then has that label wherever it appears.
    rows : list of str, optional
        The rows to show, in this order within each panel. Each is a parameter, or a term such as
        "rating", which stands for all its classes on both sides. By default, all.
    digits : int, optional
        The number of decimals. By default three, or more in a row whose errors need them.
    intervals : bool or {"wald", "profile"}
        Put intervals under the estimates, in place of standard errors. True means "wald". With few
        periods prefer "profile". A posterior has credible intervals either way.
    alpha : float
        One less the intervals' level.
    stars : bool
        Mark the estimates that differ from 0 at 10%, 5% and 1%.
    caption : str
        The table's title.

    Returns
    -------
    EstimationTable
        Print it, or export it as Markdown, HTML, LaTeX or Excel.

    Examples
    --------
    >>> bonds = pm.datasets.load_bond_panel()  # simulated
    >>> joint = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year").fit()
    >>> separate = pm.SeparatePDLGD.like(joint.model).fit()
    >>> table = pm.estimation_table({"Separate": separate, "Joint": joint}, rows=["w", "rho"])
    >>> table.frame["Joint", "estimate"].round(2).to_dict()
    {'w': 0.36, 'rho': 0.65}
    """
    named, alpha = _named(models), check_level(alpha, "alpha")
    check_choice("intervals", intervals, [False, True, "wald", "profile"])
    digits = None if digits is None else check_count("digits", digits, 0)
    fits = {name: one.fit if isinstance(one, Posterior) else one for name, one in named.items()}
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit.params.index))
    shown, labels = chosen_rows(names, rows), {} if labels is None else labels
    check_labels(labels, names)
    method = "profile" if intervals == "profile" else "wald"
    columns = {
        name: Column.of_posterior(one, alpha)
        if isinstance(one, Posterior)
        else Column.of_fit(one, list(fits.values()), shown, method, alpha)
        for name, one in named.items()
    }
    figures = {name: column.figures.reindex(shown) for name, column in columns.items()}
    panels: dict[str, list[Row]] = {title: [] for title in PANELS}
    for name in shown:
        row = pd.DataFrame([own.loc[name] for own in figures.values()])
        form = _form(row) if digits is None else f".{digits}f"
        label, symbol = label_of(name, labels)
        cells = [_cells(own, form, bool(intervals), stars) for _, own in row.iterrows()]
        estimates, below = zip(*cells, strict=True)
        panels[panel_of(name)] += [Row(label, estimates, symbol), Row("", below)]
    notes = _notes(columns, method if intervals else "", alpha, stars)
    panels = {title: own for title, own in panels.items() if own}
    journal = Journal(str(caption), list(columns), panels, _foot(columns), notes)
    return EstimationTable(journal, pd.concat(figures, axis=1))


class EstimationTable:
    """Estimates in a journal's layout. Print it, display it in a notebook, or export it.

    Labels stay text in every format.

    Attributes
    ----------
    frame : DataFrame
        The numbers at full precision, with a row for each parameter that is shown. Each model has
        the columns `estimate`, `se`, `lower`, `upper`, `pvalue` and `status`.
    """

    def __init__(self, journal: Journal, frame: pd.DataFrame) -> None:
        self._journal, self.frame = journal, frame

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Plain text.

        Returns
        -------
        str
            The table and its notes.
        """
        return self._journal.as_text()

    def as_markdown(self) -> str:
        """A Markdown pipe table.

        Returns
        -------
        str
            The table and its notes.
        """
        return self._journal.as_markdown()

    def as_html(self) -> str:
        """An HTML fragment, which needs no style sheet.

        Returns
        -------
        str
            The table and its notes.
        """
        return self._journal.as_html()

    def as_latex(self, label: str = "tab:estimates") -> str:
        """One LaTeX float, with its caption and label. It needs the booktabs package.

        Parameters
        ----------
        label : str
            The key by which the document refers to the table.

        Returns
        -------
        str
            The table and its notes.
        """
        if not _LABEL.fullmatch(str(label)):
            raise PDLGDError(
                f"The label {label!r} is no LaTeX key. Use letters, digits and the marks : . _ / -"
            )
        return self._journal.as_latex(label)

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write a workbook: the table, whose cells are numbers at full precision, and `frame`.

        Parameters
        ----------
        path : path
            The file to write. An old one is replaced only when the new one is whole.
        """
        figures = self.frame.rename_axis("parameter").reset_index()
        write_workbook(path, [self._journal, Sheet("Figures", figures)])

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table in the format that the file's name ends in.

        Parameters
        ----------
        path : path
            A name that ends in .txt, .md, .html, .tex or .xlsx. An old file is replaced only when
            the new one is whole.
        """
        ending = checked_ending(path)
        if ending == ".xlsx":
            self.to_excel(path)
        elif ending in (".html", ".htm"):
            write_text(path, f'<meta charset="utf-8">\n{self.as_html()}\n')
        else:
            forms = {".txt": self.as_text, ".md": self.as_markdown, ".tex": self.as_latex}
            write_text(path, forms[ending]() + "\n")


def checked_ending(path: str | PathLike[str]) -> str:
    """Return the ending of a table's file, or raise an error if it names none of the formats."""
    if (ending := Path(path).suffix.lower()) not in ENDINGS:
        raise PDLGDError(f"Cannot write a table to {path}. End it in one of {listing(ENDINGS, 6)}.")
    return ending


def _named(models: Any) -> dict[str, Any]:
    """Return the models by the header of their column."""
    if isinstance(models, Results | Posterior):
        models = [models]
    if isinstance(models, list | tuple):
        models = {f"({place})": model for place, model in enumerate(models, start=1)}
    if not isinstance(models, Mapping) or not models:
        raise PDLGDError(
            'estimation_table takes fits by name, as in {"Separate": separate, "Joint": joint}.'
        )
    for name, model in models.items():
        if not isinstance(model, Results | Posterior):
            raise PDLGDError(
                f"{name!r} is a {type(model).__name__}, and not a fit or a posterior. "
                "For a model, call fit() first."
            )
    if len(named := {str(name): model for name, model in models.items()}) < len(models):
        raise PDLGDError("Two of the models' names read the same. Give each its own.")
    return named


def _form(row: pd.DataFrame) -> str:
    """Choose a row's format, so that no error, or estimate without one, is rounded to nothing."""
    sizes = row["se"].fillna(row["estimate"].where(row["status"] == Status.FIXED)).abs()
    smallest = sizes[sizes > 0].min()
    if not smallest < 10.0**-_DIGITS:
        return f".{_DIGITS}f"
    digits = 1 - math.floor(math.log10(smallest))
    return f".{digits}f" if digits <= _MOST_DIGITS else ".2e"


def _cells(figures: pd.Series, form: str, intervals: bool, stars: bool) -> tuple[Cell, Cell]:
    """Write one model's estimate of a parameter, and what stands under it."""
    if pd.isna(status := figures["status"]):
        return Cell(), Cell()
    estimate = Cell()
    if not np.isnan(figures["estimate"]):
        marks = stars_for(figures["pvalue"]) if stars else ""
        value = Shown(figures["estimate"], form)
        estimate = Cell(str(value), marks, value.between("", marks))
    limits = figures[["lower", "upper"]].astype(float)
    if intervals and limits.notna().any():
        low, high = ("?" if np.isnan(limit) else Shown(limit, form) for limit in limits)
        return estimate, Cell(f"[{low}, {high}]")
    if status != Status.ESTIMATED:
        return estimate, Cell(f"({status})")
    if intervals or np.isnan(figures["se"]):
        return estimate, Cell("(unknown)")
    error = Shown(figures["se"], form)
    return estimate, Cell(f"({error})", value=error.between("(", ")"))


def _foot(columns: Mapping[str, Column]) -> list[Row]:
    """Lay out each fact that some column has."""

    def cell(label: str, fact: str | Shown) -> Cell:
        if isinstance(fact, str):
            return Cell(fact)
        if np.isnan(fact):
            return Cell()
        return Cell("<0.001" if label == PVALUE and fact < 0.001 else str(fact), value=fact)

    rows = [
        Row(label, [cell(label, column.facts.get(label, "")) for column in columns.values()])
        for label in FACTS
    ]
    return [row for row in rows if any(own.text for own in row.cells)]


def _notes(columns: Mapping[str, Column], intervals: str, alpha: float, stars: bool) -> list[str]:
    """Say how to read the table, and give each model's warnings."""
    fits = {name: own.fit for name, own in columns.items() if own.posterior is None}
    level, notes = words.level(1 - alpha), []
    if fits and intervals:
        kind = "profile-likelihood" if intervals == "profile" else "Wald"
        notes.append(f"Brackets hold {level} {kind} confidence intervals.")
    elif fits:
        notes.append("Standard errors are in parentheses.")
    if len(fits) < len(columns):
        below = f"{level} credible intervals" if intervals else "standard deviations"
        notes.append(f"A posterior is shown by its medians and {below}.")
    if any("Defaults" in own.facts for own in columns.values()):
        notes.append("PD coefficients are on the probit scale.")
    if any(own.facts["Estimator"] == "ML" for own in columns.values()):
        notes.append("ML is maximum likelihood.")
    tests = [own.test for own in columns.values() if own.test]
    if any(not np.isnan(test.pvalue_small_sample) for test in tests):
        notes.append("The likelihood-ratio (LR) test is calibrated for the number of periods.")
    if fits and stars:
        notes.append(
            "Stars: *** p < 0.01, ** p < 0.05, * p < 0.1, by the Wald test of 0. The factor "
            "correlation takes its stars from any LR test of it with one degree of freedom. "
            "Loadings, scales and shares cannot be negative, and have no stars."
        )
    families = comparison.families({name: own.fit for name, own in columns.items()})
    if len(set(families.values())) > 1:
        notes.append("Each LGD distribution has its own scale, so LGD estimates do not compare.")
    with_likelihood = {name: fit for name, fit in fits.items() if np.isfinite(fit.llf)}
    if len(with_likelihood) > 1 and comparison.aic_above_lowest(with_likelihood) is None:
        notes.append("The fits are not all of the same data, so their AICs do not all compare.")
    owners = note_owners({name: _caveats(column) for name, column in columns.items()})
    for note, names in owners.items():
        notes.append(note if len(names) == len(columns) else f"{', '.join(names)}: {note}")
    return notes


def _caveats(column: Column) -> list[str]:
    """List a model's warnings and its kind of standard errors, without advice on the interface."""
    caveats: list[str] = [*warnings_of(column.fit)]
    if column.posterior:
        caveats += posterior_warnings(column.posterior)
    elif (kind := description_of(column.fit).facts["Covariance"]) != "inverse Hessian":
        caveats.append(f"The standard errors are {kind}.")
    if test := column.test:
        if test.df > 1:
            caveats.append(f"The test is of {test.null}, by chi-squared with {test.df} df.")
        caveats += ignored_persistence(fit_of(column.fit))
    return list(dict.fromkeys(map(words.for_readers, caveats)))
