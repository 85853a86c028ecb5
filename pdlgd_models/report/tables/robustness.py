"""Does the finding survive another LGD family, or other dynamics?"""

from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_level, warn
from ..._notes import prefixed, warnings_first, warnings_in
from ...analysis.robustness import (
    RISK,
    FitGrid,
    Wanted,
    fit_grid,
    grid_keys,
    read_book,
    require_any_fit,
)
from ...data.periods.calendar import horizon
from ...display.cells import number
from ...display.tables import Printable, Summary, Table, note_owners
from ...inference.history_check import outcome
from ...loan.models import JointPDLGD, LoanModel, sample_of
from ...loan.results import JointResults
from ..text import words
from ..text.findings import survival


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
    q = check_level(q)
    alpha = check_level(alpha, "alpha")
    book = read_book(sample, portfolio, ead)
    for note in warnings_in(sample.info.notes):
        warn(note)
    grid = fit_grid(sample, Wanted(book, q, alpha), grid_keys(), n_jobs=n_jobs, progress=progress)
    if failed := int(grid.frame["aic"].isna().sum()):
        warn(f"{failed} of {len(grid.frame)} fits failed; the `note` column says why.")
    return Robustness(grid)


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

    def __init__(self, grid: FitGrid) -> None:
        assert grid.wanted.alpha is not None
        self._grid, self._alpha = grid, grid.wanted.alpha
        self.frame = grid.frame

    @property
    def best(self) -> JointResults:
        """The joint fit with the lowest AIC. It warns if that fails its `history_check`."""
        require_any_fit(self.frame)
        joint = self._grid.joint_at(self.frame["aic"].idxmin())
        if not (check := joint.history_check()).passed:
            warn(f"The fit with the lowest AIC {outcome(check)}.")
        return joint

    @property
    def verdict(self) -> str:
        """In a sentence, whether the finding survives the choice of family and dynamics."""
        verdict = survival(self._grid.distinct_rows, self._alpha)
        if self._grid.sample.designs.segments:
            verdict += " That is of the cycle that the segments share; rho_own was not tested."
        return verdict

    def summary(self) -> Summary:
        """The table, with the verdict as its last note.

        Returns
        -------
        Summary
            To print, display or export.
        """
        grid, info = self._grid, self._grid.sample.info
        headers = ["", "AIC", "sep.", "rho", f"{100 * (1 - self._alpha):g}% interval", "p"]
        headers += ["LGD", "sep.", "Downturn", "sep.", "Capital", "sep.", "History"]
        rows = []
        for key, row in self.frame.iterrows():
            if np.isnan(row["aic"]):
                rows.append([words.short_fit_label(key), "failed", *("" for _ in headers[2:])])
            else:
                rows.append([words.short_fit_label(key), *_cells(row)])
        owners = note_owners(
            {words.short_fit_label(key): row.notes for key, row in grid.rows.items()}
        )
        book, level = grid.wanted.book.words(info.calendar.labels[-1]), words.level(grid.wanted.q)
        notes = [
            "Each 'sep.' is the figure to its left from the separate fit, with rho = 0. The "
            "interval and the test are profile ones, calibrated for the periods. If bad periods "
            "come in runs, only the AR(1) rows' hold.",
            f"LGDs and capital are in percent, for {book}. LGDs are weighted by expected "
            f"defaulted exposure, and the downturn is the default factor's {level} "
            "quantile. Capital is systematic: that quantile of an infinitely fine book's loss over "
            f"{horizon(grid.sample.designs.periods_per_year)}, less its mean, through the cycle.",
            *warnings_first(info.notes),
            *(prefixed(f"{'; '.join(labels)}: ", note) for note, labels in owners.items()),
            self.verdict,
        ]
        table = Table("", headers, rows, self.frame.drop(columns="note"))
        return Summary("Does the finding survive the choice of model?", [table], notes)


def _cells(row: pd.Series) -> list[str]:
    limits = row["rho_lower"], row["rho_upper"]
    cells = [
        number(row["aic"], 1),
        number(row["aic_separate"], 1),
        number(row["rho"], 2),
        "" if np.isnan(limits).all() else " to ".join(number(end, 2) or "?" for end in limits),
        "<0.001" if row["pvalue"] < 0.0005 else number(row["pvalue"], 3),
    ]
    for name in RISK:
        digits = 2 if name == "capital" else 1
        cells += [number(100 * row[own], digits) for own in (name, f"{name}_separate")]
    return [*cells, "passes" if row["passed"] else "fails"]
