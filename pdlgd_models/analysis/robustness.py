"""Every LGD family under both dynamics, fitted jointly and separately to one sample.

Each joint fit gives its AIC, rho with its profile interval and its test, and its check against
history. Each joint and separate fit gives a book's long-run LGD, downturn LGD and systematic
capital. `report.tables.robustness` presents them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt, quietly
from .._notes import joined, warnings_first, warnings_in
from .._parallel import run_tasks
from .._progress import stage
from ..data.periods.calendar import horizon
from ..display.tables import note_column
from ..inference.fit import information_criteria
from ..inference.lrtest import likelihood_ratio
from ..loan.core.families import FAMILIES
from ..loan.core.fitted_model import FittedModel
from ..loan.core.identification import Undetermined
from ..loan.fit.record import LoanFit
from ..loan.fit.screening import joint_fit, separate_fit, shared_start, with_standard_errors
from ..loan.models import JointPDLGD, SeparatePDLGD, model_on
from ..loan.portfolio.book import Book
from ..loan.results import JointResults, SeparateResults, loan_fit_of
from ..loan.sample.info import Sample
from ..loan.simulate.resampling import Population
from ..loan.validation.track_record import check_history, track_record
from .systematic import long_run_and_downturn_lgd, systematic_capital

DYNAMICS = {"independent": None, "ar1": "ar1"}
RISK = ["lgd", "downturn_lgd", "capital"]
_COLUMNS = [
    *("aic", "aic_separate", "rho", "rho_lower", "rho_upper", "pvalue"),
    *("lgd", "lgd_separate", "downturn_lgd", "downturn_lgd_separate"),
    *("capital", "capital_separate"),
]


class Wanted(NamedTuple):
    """What to work out for every fit in a grid."""

    book: Book
    q: float  # the level of capital and of the downturn
    alpha: float | None  # the level of the test of rho = 0; with None, it is not tested
    periods: int = 1  # that capital covers
    intervals: bool = True  # whether a tested rho also gets its profile interval


@dataclass(frozen=True)
class GridRow:
    """The outcome for one family and dynamics. A fit that failed is None, and a note says why.

    The fits are without their data, which a worker need not send back.
    """

    figures: dict[str, float]
    notes: list[str]
    joint: LoanFit | None = None
    separate: LoanFit | None = None
    passed: bool = False  # the joint fit's check against history


@dataclass(frozen=True)
class FitGrid:
    """Every family under each dynamics. `rows` is keyed by those two, as in ("beta", "ar1")."""

    sample: Sample
    rows: Mapping[tuple[str, str], GridRow]
    wanted: Wanted

    @property
    def is_whole(self) -> bool:
        """Whether every family and both dynamics were tried."""
        return list(self.rows) == grid_keys()

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The figures of each row, as `Robustness.frame` describes them."""
        rows = self.rows.values()
        index = pd.MultiIndex.from_tuples(self.rows, names=["family", "dynamics"])
        frame = pd.DataFrame([row.figures for row in rows], index, _COLUMNS, dtype=float)
        frame["passed"] = [row.passed for row in rows]
        frame["note"] = note_column([joined(row.notes) for row in rows], index)
        frame.attrs["horizon"] = horizon(self.sample.designs.periods_per_year, self.wanted.periods)
        return frame

    @property
    def distinct_rows(self) -> pd.DataFrame:
        """`frame`, where a fit that serves two families appears once, under the first's name."""
        repeated = pd.Index(map(id, self.rows.values())).duplicated()
        return self.frame[~repeated]

    def joint_at(self, key: tuple[str, str]) -> JointResults:
        """Return the joint fit of a row that did not fail, with its data."""
        fit, sample = self.rows[key].joint, self.sample.with_family(key[0])
        assert fit is not None
        exact = with_standard_errors(replace(fit, data=sample))
        return JointResults(exact, model_on(JointPDLGD, sample))

    def separate_at(self, key: tuple[str, str]) -> SeparateResults | None:
        """Return a row's separate fit with its data, or None if that failed."""
        fit, sample = self.rows[key].separate, self.sample.with_family(key[0])
        if fit is None:
            return None
        exact = with_standard_errors(replace(fit, data=sample))
        return SeparateResults(exact, model_on(SeparatePDLGD, sample))


def grid_keys(family: str | None = None, dynamics: str | None = None) -> list[tuple[str, str]]:
    """Return the rows that have this family and these dynamics. None allows any."""
    return list(product([family] if family else FAMILIES, [dynamics] if dynamics else DYNAMICS))


def fit_grid(
    sample: Sample,
    wanted: Wanted,
    keys: Sequence[tuple[str, str]],
    *,
    n_jobs: int | None,
    progress: bool = True,
) -> FitGrid:
    """Fit these rows, and work out what is `wanted` of each.

    The first family's fits are made first, and the other families start from them.
    """
    counts, families = sample.info.counts, list(dict.fromkeys(name for name, _ in keys))
    # Without LGDs at 0 or 1 these two are one model, which is fitted once.
    has_ends = counts.zeros or counts.ones
    same = {"ordered_beta": "beta"} if "beta" in families and not has_ends else {}
    fitted = [(name, kind) for name, kind in keys if name not in same]
    starts: dict[str, dict[str, float]] = {}
    with stage("Fitting", shown=progress):
        for name, kind in fitted:
            if kind not in starts:
                start = attempt(shared_start, sample.with_family(name), DYNAMICS[kind])
                starts[kind] = {} if isinstance(start, str) else start
    tasks = [
        (sample.with_family(name), DYNAMICS[kind], starts[kind], wanted) for name, kind in fitted
    ]
    done = run_tasks(_row, tasks, n_jobs=n_jobs, progress=progress, label="Choice of model")
    found = dict(zip(fitted, done, strict=True))
    rows = {(name, kind): found[same.get(name, name), kind] for name, kind in keys}
    return FitGrid(sample, rows, wanted)


def require_any_fit(frame: pd.DataFrame) -> None:
    """Raise, with the first row's reason, if no row of a grid's frame has a fit."""
    if frame["aic"].isna().all():
        raise PDLGDError("No fit succeeded. " + frame["note"].iloc[0])


def read_book(sample: Sample, portfolio: Any, ead: Any, obligor: str | None = None) -> Book:
    """Read the one book that serves every fit, so that a fault in it is found before any fit.

    Without a portfolio, the book is everyone at risk in the last period.
    """
    if portfolio is not None:
        values = dict.fromkeys(sample.family.ranges, np.nan)
        workouts = sample.panel.workout_distribution
        reader = FittedModel.of(
            values, sample.family, sample.designs, Undetermined(), workouts=workouts
        )
        return Book.read(reader, portfolio, ead, obligor)
    if ead is not None:
        raise PDLGDError("ead needs a portfolio.")
    return Book.latest(Population(sample.panel, sample.info.calendar.steps_back))


def _row(
    sample: Sample, dynamics: str | None, start: Mapping[str, float], wanted: Wanted
) -> GridRow:
    """Fit one family jointly and separately. A step that fails leaves a note for its figures."""
    found = attempt(joint_fit, sample, dynamics, start)
    if isinstance(found, str):
        return GridRow({}, [found + "."])
    joint, null = found
    if isinstance(failure := attempt(_converged, joint), str):
        return GridRow({}, [failure + "."])
    separate = attempt(lambda: _converged(separate_fit(sample, null)))
    record = track_record(joint)
    check = check_history(joint, record)
    results = JointResults(joint, model_on(JointPDLGD, sample))
    figures = {"aic": results.aic, "rho": results.params["rho"]}
    notes: list[str] = [*warnings_first(joint.findings.notes)]
    if not check.passed:
        notes.append(check.verdict)
    parts = {
        "No test or interval": attempt(_evidence, results, separate, wanted, notes),
        "No capital": attempt(_risk, joint.fitted_model, wanted),
        "No separate figures": (
            separate if isinstance(separate, str) else attempt(_separate, separate, wanted)
        ),
    }
    for lack, part in parts.items():
        if isinstance(part, str):
            notes.append(f"{lack}. " + part + ".")
        else:
            figures |= part
    return GridRow(
        figures,
        notes=list(dict.fromkeys(notes)),
        joint=replace(joint, data=None, findings=replace(joint.findings, track_record=record)),
        separate=None if isinstance(separate, str) else replace(separate, data=None),
        passed=check.passed,
    )


def _converged(fit: LoanFit) -> LoanFit:
    """Return the fit, or raise the warning on why it did not converge."""
    if not fit.estimate.converged:
        notes = warnings_in(fit.findings.notes)
        raise PDLGDError(next((note for note in notes if "converge" in note), notes[-1]))
    return fit


def _evidence(
    results: JointResults, separate: LoanFit | str, wanted: Wanted, notes: list[str]
) -> dict[str, float]:
    """Return rho's profile interval and its test's p-value, and add their warnings to `notes`."""
    if wanted.alpha is None:
        return {}
    lower = upper = np.nan
    with quietly() as held_back:
        if wanted.intervals:
            lower, upper = results.conf_int(wanted.alpha, "profile", names="rho").loc["rho"]
        # With segments the separate model also holds rho_own, so it is not the null of this test.
        if isinstance(separate, str) or separate.segmentation:
            test = results.test_independence()
        else:
            test = likelihood_ratio(separate, loan_fit_of(results))
    notes += held_back
    return {"rho_lower": lower, "rho_upper": upper, "pvalue": test.pvalue_small_sample}


def _risk(fitted_model: FittedModel, wanted: Wanted) -> dict[str, float]:
    lgd, downturn_lgd = long_run_and_downturn_lgd(fitted_model, wanted.book, wanted.q)
    capital = systematic_capital(fitted_model, wanted.book, wanted.q, wanted.periods)
    return {"lgd": lgd, "downturn_lgd": downturn_lgd, "capital": capital}


def _separate(fit: LoanFit, wanted: Wanted) -> dict[str, float]:
    aic, _ = information_criteria(fit, fit.info.counts.at_risk)
    figures = {"aic": aic} | _risk(fit.fitted_model.with_rho(0), wanted)
    return {f"{name}_separate": value for name, value in figures.items()}
