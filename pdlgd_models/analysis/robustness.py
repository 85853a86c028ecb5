"""Does the finding survive another LGD family, or other dynamics?"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt, check_level, quietly, warn
from .._parallel import run_tasks
from ..data.periods.calendar import horizon, with_horizon
from ..inference.cells import number
from ..inference.fit import information_criteria
from ..inference.history_check import outcome
from ..inference.tables import Printable, Summary, Table, note_owners
from ..loan.core.families import FAMILIES
from ..loan.core.fitted_model import FittedModel
from ..loan.core.identification import Undetermined
from ..loan.fit.record import FitOptions, LoanFit, fit_sample
from ..loan.models.base import LoanModel, model_on, sample_of
from ..loan.models.pdlgd import JointPDLGD, SeparatePDLGD
from ..loan.portfolio.book import Book
from ..loan.results import JointResults, SeparateResults
from ..loan.sample.info import Sample
from ..loan.simulate.resampling import Population
from ..loan.validation.track_record import track_record
from ..report.text.verdict import label_of, survival
from .downturn import long_run_and_downturn_lgd, systematic_capital

DYNAMICS = {"independent": None, "ar1": "ar1"}
_RISK = ["lgd", "downturn_lgd", "capital"]
_PAIRS = {name: [name, f"{name}_separate"] for name in ["aic", *_RISK]}
_TEST = ["rho", "rho_lower", "rho_upper", "pvalue"]
_COLUMNS = [*_PAIRS["aic"], *_TEST, *(name for risk in _RISK for name in _PAIRS[risk])]


def robustness(
    model: LoanModel,
    portfolio: pd.DataFrame | None = None,
    *,
    ead: Any = None,
    q: float = 0.999,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    progress: bool = True,
) -> "Robustness":
    """Fit every LGD family under both dynamics, jointly and separately, and compare the findings.

    Parameters
    ----------
    model : JointPDLGD or SeparatePDLGD
        An unfitted model, which carries the data. If it clips or censors its LGDs, every family
        gets them so.
    portfolio, ead : optional
        As in `JointResults.simulate_losses`. By default the book is everyone at risk in the last
        period, with equal exposures.
    q : float
        The level of capital and of the downturn.
    alpha : float
        The level of the test of rho = 0, and one less that of its interval.
    n_jobs : int, optional
        The number of joblib workers; -1 is every core.
    progress : bool
        Show a progress bar once a run proves long.

    Returns
    -------
    Robustness
        Print it for the table and the verdict.
    """
    if not isinstance(model, LoanModel):
        raise PDLGDError("robustness takes a loan-level model. For a fit, pass results.model.")
    sample = sample_of(JointPDLGD.like(model))
    q, alpha = check_level(q), check_level(alpha, "alpha")
    book = read_book(sample, portfolio, ead)
    for alert in sample.info.alerts:
        warn(alert)
    result = every_fit(sample, book, q, alpha, n_jobs, progress)
    if failed := int(result.frame["aic"].isna().sum()):
        warn(f"{failed} of {len(result.frame)} fits failed; the `note` column says why.")
    return result


def every_fit(
    sample: Sample, book: Book, q: float, alpha: float, n_jobs: int | None, progress: bool
) -> "Robustness":
    counts, keys = sample.info.counts, list(product(FAMILIES, DYNAMICS))
    # Without LGDs at 0 or 1 these two are one model, which is fitted once.
    same = {} if counts.zeros or counts.ones else {"ordered_beta": "beta"}
    fitted = [key for key in keys if key[0] not in same]
    tasks = [(sample.with_family(name), DYNAMICS[kind], book, q, alpha) for name, kind in fitted]
    done = run_tasks(_row, tasks, n_jobs=n_jobs, progress=progress, label="Robustness")
    found = dict(zip(fitted, done, strict=True))
    rows = {(name, kind): found[same.get(name, name), kind] for name, kind in keys}
    return Robustness(sample, rows, book.words(sample.info.calendar.labels[-1]), q, alpha)


def read_book(sample: Sample, portfolio: Any, ead: Any, obligor: str | None = None) -> Book:
    """One book for every fit. It is read first, so that a fault in it stops all."""
    if portfolio is not None:
        values = dict.fromkeys(sample.family.ranges, np.nan)
        law = sample.panel.workout_distribution
        reader = FittedModel.of(values, sample.family, sample.designs, Undetermined(), workouts=law)
        return Book.read(reader, portfolio, ead, obligor)
    if ead is not None:
        raise PDLGDError("ead needs a portfolio.")
    return Book.latest(Population(sample.panel, sample.info.calendar.steps_back))


@dataclass(frozen=True)
class _Row:
    """The fits are without their data, which a worker need not send back."""

    figures: dict[str, float]
    notes: list[str]
    fit: LoanFit | None = None
    separate: LoanFit | None = None
    passed: bool = False


def _row(sample: Sample, dynamics: str | None, book: Book, q: float, alpha: float) -> _Row:
    joint = attempt(_converged, "joint", sample, dynamics)
    if isinstance(joint, str):
        return _Row({}, [f"{joint}."])
    joint = replace(joint, findings=replace(joint.findings, track_record=track_record(joint)))
    results = JointResults(joint, model_on(JointPDLGD, sample))
    check, separate = results.history_check(), attempt(_converged, "separate", sample, dynamics)
    figures = {"aic": results.aic, "rho": results.params["rho"]}
    notes = joint.findings.alerts + joint.findings.remarks + [check.verdict] * (not check.passed)
    parts = {
        "No test or interval": attempt(_evidence, results, alpha, notes),
        "No capital": attempt(_risk, joint.fitted_model, book, q),
        "No separate figures": (
            separate if isinstance(separate, str) else attempt(_separate, separate, book, q)
        ),
    }
    for lack, part in parts.items():
        if isinstance(part, str):
            notes.append(f"{lack}. {part}.")
        else:
            figures |= part
    apart = None if isinstance(separate, str) else replace(separate, data=None)
    return _Row(figures, list(dict.fromkeys(notes)), replace(joint, data=None), apart, check.passed)


def _converged(kind: str, sample: Sample, dynamics: str | None) -> LoanFit:
    fit = fit_sample(kind, sample, {}, FitOptions(dynamics=dynamics))
    if not fit.estimate.converged:
        alerts = fit.findings.alerts
        raise PDLGDError(next((alert for alert in alerts if "converge" in alert), alerts[-1]))
    return fit


def _evidence(results: JointResults, alpha: float, notes: list[str]) -> dict[str, float]:
    with quietly() as held_back:
        lower, upper = results.conf_int(alpha, "profile", names="rho").iloc[0]
        pvalue = results.test_independence().pvalue_small_sample
    notes += held_back
    return {"rho_lower": lower, "rho_upper": upper, "pvalue": pvalue}


def _risk(fitted_model: FittedModel, book: Book, q: float) -> dict[str, float]:
    values = (
        *long_run_and_downturn_lgd(fitted_model, book, q),
        systematic_capital(fitted_model, book, q),
    )
    return dict(zip(_RISK, values, strict=True))


def _separate(fit: LoanFit, book: Book, q: float) -> dict[str, float]:
    aic = information_criteria(fit, fit.info.counts.at_risk)[0]
    figures = {"aic": aic} | _risk(fit.fitted_model.with_rho(0), book, q)
    return {_PAIRS[name][1]: value for name, value in figures.items()}


class Robustness(Printable):
    """Each LGD family under each dynamics. Print it, or export it.

    Attributes
    ----------
    frame : DataFrame
        A row for each family and dynamics, "independent" or "ar1". It has the joint fit's `aic`;
        `rho`, its profile interval and the `pvalue` of its test, both calibrated; the long-run
        `lgd`, the `downturn_lgd` and `capital`, as fractions. Columns that end in `_separate` are
        the separate fit's, with rho = 0. `passed` is the joint fit's `history_check`. Where a
        figure is NaN, or the check fails, `note` says why.
    """

    def __init__(
        self,
        sample: Sample,
        rows: Mapping[tuple[str, str], _Row],
        book: str,
        q: float,
        alpha: float,
    ) -> None:
        self._sample, self._rows, self._book, self._q, self._alpha = sample, rows, book, q, alpha
        index = pd.MultiIndex.from_tuples(rows, names=["family", "dynamics"])
        frame = pd.DataFrame([row.figures for row in rows.values()], index, _COLUMNS, dtype=float)
        frame["passed"] = [row.passed for row in rows.values()]
        frame["note"] = [" ".join(row.notes) for row in rows.values()]
        self.frame = with_horizon(frame, sample.designs.periods_per_year)

    @property
    def best(self) -> JointResults:
        """The joint fit with the lowest AIC. It warns if that fails its `history_check`."""
        if self.frame["aic"].isna().all():
            raise PDLGDError(f"No fit succeeded. {self.frame['note'].iloc[0]}")
        joint = fits_at(self, self.frame["aic"].idxmin())[0]
        if not (check := joint.history_check()).passed:
            warn(f"The fit with the lowest AIC {outcome(check)}.")
        return joint

    @property
    def verdict(self) -> str:
        """In a sentence, whether the finding survives the choice of family and dynamics."""
        return survival(distinct_rows(self), self._alpha)

    def summary(self) -> Summary:
        """The table, with the verdict as its last note.

        Returns
        -------
        Summary
            To print, display or export.
        """
        level, info = f"{100 * (1 - self._alpha):g}%", self._sample.info
        headers = ["", "AIC", "sep.", "rho", f"{level} interval", "p"]
        headers += [part for name in ("LGD", "Downturn", "Capital") for part in (name, "sep.")]
        headers.append("History")
        rows = [[label_of(key), *_cells(row)] for key, row in self.frame.iterrows()]
        owners = note_owners({label_of(key): row.notes for key, row in self._rows.items()})
        notes = [
            "Each 'sep.' is the figure to its left from the separate fit, with rho = 0. The "
            "interval and the test are profile ones, calibrated for the periods. If bad periods "
            "come in runs, only the AR(1) rows' hold.",
            f"LGDs and capital are in percent, for {self._book}. LGDs are weighted by expected "
            f"defaulted exposure, and the downturn is the default factor's {100 * self._q:g}% "
            "quantile. Capital is systematic: that quantile of an infinitely fine book's loss over "
            f"{horizon(self._sample.designs.periods_per_year)}, less its mean, through the cycle.",
            *info.alerts,
            *info.remarks,
            *(f"{'; '.join(labels)}: {note}" for note, labels in owners.items()),
            self.verdict,
        ]
        table = Table("", headers, rows, self.frame.drop(columns="note"))
        return Summary("Does the finding survive the choice of model?", [table], notes)


def distinct_rows(table: Robustness) -> pd.DataFrame:
    """A fit that serves two families is one piece of evidence, under the first one's name."""
    repeated = pd.Index(map(id, table._rows.values())).duplicated()
    return table.frame[~repeated]


def fits_at(table: Robustness, key: tuple[str, str]) -> tuple[JointResults, SeparateResults | None]:
    """The fits of a row that did not fail."""
    row, sample = table._rows[key], table._sample.with_family(key[0])

    def whole(fit: LoanFit) -> LoanFit:
        family = sample.family.at(fit.fitted_model.family.values)
        return replace(fit, data=sample, fitted_model=replace(fit.fitted_model, family=family))

    assert row.fit is not None
    joint = JointResults(whole(row.fit), model_on(JointPDLGD, sample))
    if row.separate is None:
        return joint, None
    return joint, SeparateResults(whole(row.separate), model_on(SeparatePDLGD, sample))


def notes_by_fit(table: Robustness) -> dict[tuple[str, str], list[str]]:
    return {key: row.notes for key, row in table._rows.items()}


def _cells(row: pd.Series) -> list[str]:
    if np.isnan(row["aic"]):
        return ["failed", *[""] * (len(_COLUMNS) - 1)]
    limits = row["rho_lower"], row["rho_upper"]
    return [
        *(number(row[name], 1) for name in _PAIRS["aic"]),
        number(row["rho"], 2),
        "" if np.isnan(limits).all() else " to ".join(number(end, 2) or "?" for end in limits),
        "<0.001" if row["pvalue"] < 0.0005 else number(row["pvalue"], 3),
        *(
            number(100 * row[name], 1 + (risk == "capital"))
            for risk in _RISK
            for name in _PAIRS[risk]
        ),
        "passes" if row["passed"] else "fails",
    ]
