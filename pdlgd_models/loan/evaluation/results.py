"""What `evaluate` found, to print, plot or export."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from pandas import Index

from ..._notes import Note
from ...data.periods.calendar import horizon
from ...display.cells import Shown, percent_decimals, shown
from ...display.tables import Printable, Summary, Table
from ...display.workbook import Sheet, write_workbook
from ...scoring.discrimination import AucResult, Ranking
from .calibration import Calibration
from .picture import draw_evaluation
from .stability import stability_indexes
from .words import calibration_verdict, overlap_verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADERS = {
    "obligors": "Obligors",
    "defaults": "Defaults",
    "lgds": "LGDs",
    "pd": "PD",
    "lgd": "LGD",
    "default_rate": "Realised",
    "realised_lgd": "Realised",
    "jeffreys_p": "Jeffreys p",
    "binomial_p": "Binomial p",
    "t_statistic": "t",
    "t_test_p": "t-test p",
    "expected": "Expected",
    "lower": "Lower",
    "upper": "Upper",
    "cycle_p": "Cycle p",
    "rescaled": "Rescaled",
    "ranking_p": "Ranking p",
    "miss": "Miss",
    "estimate": "These data",
    "fitted": "Fitted sample",
    "ecb_p": "ECB p",
    "two_sample_p": "Two-sample p",
}
_COUNTS = ("obligors", "defaults", "lgds")
_RATES = ("pd", "lgd", "default_rate", "realised_lgd", "expected", "lower", "upper", "rescaled")
_MEASURES = {"auc": "AUC", "gini": "Gini", "generalized_auc": "Generalised AUC of the LGD"}
_SOME_SHIFT, _LARGE_SHIFT = 0.1, 0.25
_LEGEND = (
    "The Jeffreys, binomial and t-tests ask whether an estimate is too low, and take outcomes as "
    "independent. Cycle p is two-sided, and goes with the Expected outcome and its {level} range, "
    "Lower to Upper. "
    "Rescaled is the estimate once each period is brought to its realised level, and ranking p "
    "tests the outcome against that."
)
_OF_AUCS = (
    "ECB p and two-sample p ask whether the figure has fallen. Only the second counts the fitted "
    "sample's own error, and neither allows for the cycle."
)


class SideScores(NamedTuple):
    """One side's figures. `classes` has both samples' counts, for its score and for each term.

    `given` names what the tests that allow for the cycle know, and the prediction does not.
    """

    calibration: Calibration
    auc: AucResult
    fitted_auc: AucResult | None
    classes: dict[str, pd.DataFrame]
    given: list[str]


@dataclass(frozen=True)
class Scores:
    """All that an evaluation computed. `overlap` are those of its `periods` that were fitted, and
    `is_joint` says whether the model lets LGDs move with defaults.
    """

    pd: SideScores
    lgd: SideScores | None
    ranking: Ranking
    brier: float
    periods: Index
    overlap: Index
    fitted_periods: Index
    per_year: float | None
    alpha: float
    is_joint: bool


class Evaluation(Printable):
    """A fit's calibration, discrimination and stability on other data.

    Attributes
    ----------
    verdict : list of str
        Whether the data overlap the fitted periods, and whether each side misses in level or in
        ranking.
    pd : DataFrame
        By group: the `obligors` and `defaults`, their mean `pd` and their `default_rate`.
        `jeffreys_p` and `binomial_p` are small if the PD is too low, and take defaults as
        independent. `cycle_p` is two-sided and allows for the cycle, under which the rate has the
        mean `expected`, and should lie from `lower` to `upper`. With AR(1) factors those are point
        in time, whereas `pd` is through the cycle. `rescaled` is the PD once each period is brought
        to its realised level, and `ranking_p` is small if the rate is far from that. `miss` is
        "level", "ranking", "both" or empty.
    lgd : DataFrame or None
        The same for closed workouts: the number of `lgds`, their mean estimate `lgd`, the
        `realised_lgd`, and the ECB's `t_statistic` and `t_test_p`. None if there are no LGDs.
    pd_by_period : DataFrame
        The figures of `pd` by period, without the ranking. `lgd_by_period` has those of `lgd`.
    pd_total : Series
        Those of all the rows, and likewise `lgd_total`. Here `cycle_p` tests the level, and
        `ranking_p` the whole ranking.
    auc, gini, brier : float
        Of the PD, over all the rows.
    discrimination : DataFrame
        Rows `auc`, `gini` and `generalized_auc`, which is the LGD's: the `estimate` with its
        `lower` and `upper` limit, and the `fitted` sample's. `ecb_p` is small if it has fallen
        below that; `two_sample_p` also counts the fitted sample's error.
    psi : Series
        The population stability index against the fitted sample: of the scores `pd` and `lgd`, and
        of each term, named as in ``pd_rating``.
    classes : DataFrame
        The counts behind each PSI, `fitted` and `later`. Each class includes its lower end.
    overlap : Index
        The periods of these data that the fit was made on.
    notes : list of str
        What was left out and what the tests assume, with the warnings first.
    """

    def __init__(self, scores: Scores, notes: list[Note]) -> None:
        self._scores = scores
        self._sides = {"PD": scores.pd} | ({"LGD": scores.lgd} if scores.lgd else {})
        self.pd, self.pd_by_period, self.pd_total = scores.pd.calibration
        self.lgd = self.lgd_by_period = self.lgd_total = None
        if scores.lgd is not None:
            self.lgd, self.lgd_by_period, self.lgd_total = scores.lgd.calibration
        self.auc, self.gini, self.brier = scores.pd.auc.value, scores.pd.auc.gini, scores.brier
        self.discrimination = _discrimination(scores)
        counts = {name: own for side in self._sides.values() for name, own in side.classes.items()}
        self.psi = stability_indexes(counts)
        self.classes = pd.DataFrame(columns=["fitted", "later"], dtype=float)
        if counts:
            self.classes = pd.concat(counts, names=["term"])
        self.overlap = scores.overlap
        self.verdict = overlap_verdict(scores.overlap, scores.periods)
        self._pd_is_off = scores.is_joint and self.pd_total["cycle_p"] < scores.alpha
        for name, side in self._sides.items():
            verdict = calibration_verdict(
                name,
                side.calibration,
                side.given,
                scores.alpha,
                rests_on_a_miss=name == "LGD" and self._pd_is_off,
            )
            self.verdict.append(verdict)
        self.notes: list[str] = [*notes]

    def summary(self) -> Summary:
        """All the tables, with the verdict and the notes.

        Returns
        -------
        Summary
            To print, display or export.
        """
        scores, level = self._scores, f"{100 * (1 - self._scores.alpha):g}%"
        facts = {
            "Data": f"{span_of(scores.periods)}, each period {horizon(scores.per_year)}",
            "Fitted on": span_of(scores.fitted_periods),
            "Brier score": Shown(self.brier, ".4g"),
        }
        measures = self.discrimination.dropna(how="all").dropna(how="all", axis=1)
        measures = measures.apply(shown, form=".3f").rename(index=_MEASURES, columns=_HEADERS)
        tables = [Table.of_facts(facts), Table.of(f"Discrimination, with {level} limits", measures)]
        for name, side in self._sides.items():
            by_group, by_period, total = side.calibration
            grouped = "band" if by_group.index.name == name else by_group.index.name
            whole = total.to_frame("All").T.infer_objects()
            decimals = max(2, percent_decimals(whole["pd"])) if name == "PD" else 1
            with_total = pd.concat([by_group, whole])
            tables.append(Table.of(f"{name} by {grouped}", _for_print(with_total, decimals)))
            if len(by_period) > 1:
                tables.append(Table.of(f"{name} by period", _for_print(by_period, decimals)))
        sizes = np.select([self.psi > _LARGE_SHIFT, self.psi >= _SOME_SHIFT], ["large", "some"], "")
        stability = pd.DataFrame({"PSI": shown(self.psi, ".3f"), "Shift": sizes})
        tables.append(Table.of("Stability", stability))
        legend = [_LEGEND.format(level=level)]
        if self.discrimination["ecb_p"].notna().any():
            legend.append(_OF_AUCS)
        return Summary("Validation on other data", tables, [*self.verdict, *legend, *self.notes])

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the ROC curve, and each side's calibration with the range that the cycle allows.

        Parameters
        ----------
        ax : Axes, optional
            The space to divide into those panels. By default, a new figure.

        Returns
        -------
        Figure
            The figure that holds them.
        """
        scores = self._scores
        calibrations = {name: side.calibration for name, side in self._sides.items()}
        return draw_evaluation(scores.ranking, calibrations, scores.alpha, ax)

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write a workbook: the summary, and the counts behind each PSI.

        Parameters
        ----------
        path : path
            The file to write. An old one is replaced only when the new one is whole.
        """
        write_workbook(path, [self.summary(), *class_sheets(self)])


def lgd_rests_on_a_miss(evaluation: Evaluation) -> bool:
    """Tell whether the test of the LGD's level depends on a PD that fails its own."""
    return bool(evaluation._pd_is_off)


def level_of(evaluation: Evaluation) -> float:
    """Return the level of its tests."""
    return evaluation._scores.alpha


def class_sheets(evaluation: Evaluation) -> list[Sheet]:
    return [Sheet("PSI classes", evaluation.classes.reset_index())] if len(evaluation.psi) else []


def _discrimination(scores: Scores) -> pd.DataFrame:
    def row(side: SideScores) -> list[float]:
        own, fitted = side.auc, side.fitted_auc or AucResult(np.nan, np.nan)
        tests = own.test(AucResult(fitted.value, 0.0)), own.test(fitted)
        return [own.value, *own.conf_int(scores.alpha), fitted.value, *(t.pvalue for t in tests)]

    of_pd = row(scores.pd)
    rows = {"auc": of_pd, "gini": [*(2 * np.array(of_pd[:4]) - 1), *of_pd[4:]]}
    if scores.lgd is not None:
        rows["generalized_auc"] = row(scores.lgd)
    columns = ["estimate", "lower", "upper", "fitted", "ecb_p", "two_sample_p"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)


def span_of(periods: pd.Index) -> str:
    """Name the first and last of these periods, or the only one."""
    return " to ".join(dict.fromkeys(periods[[0, -1]].astype(str)))


def _for_print(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """Return a table of calibration with its headers in words, and its figures' formats marked."""
    columns = {}
    for name, values in table.items():
        form = ".2f" if name == "t_statistic" else ".3f"
        if name in _COUNTS:
            form = ",.0f" if (values % 1 == 0).all() else ",.1f"
        elif name in _RATES:
            form = f".{decimals}%"
        columns[_HEADERS[str(name)]] = values if name == "miss" else shown(values, form)
    return pd.DataFrame(columns).rename_axis(None)
