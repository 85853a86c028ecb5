"""How well PDs and LGDs rank what happened: the AUC and the generalised AUC."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._errors import PDLGDError, check_level, check_range
from ..data.columns import as_series, require
from ..numerics import Array
from .arguments import amounts, defaults_among, lgds, matched
from .calibration import OneSidedTest
from .classes import LGD_EDGES, MOST_GRADES, between, class_of, grades_of, lgd_segments


@dataclass(frozen=True)
class AucResult:
    """An AUC or a generalised AUC. One half is no better than chance, and 1 is perfect.

    Attributes
    ----------
    value : float
        It is NaN if there is nothing to rank, as with no defaults.
    se : float
        Its standard error, which takes the rows as independent.
    """

    value: float
    se: float

    @property
    def gini(self) -> float:
        """The accuracy ratio, 2 AUC - 1. Of a generalised AUC, that is Somers' D."""
        return 2 * self.value - 1

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The normal confidence interval, kept inside 0 to 1.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        (float, float)
            Its lower and upper limit.
        """
        reach = ndtri(1 - check_level(alpha, "alpha") / 2) * self.se
        lower, upper = np.clip([self.value - reach, self.value + reach], 0, 1).tolist()
        return lower, upper

    def test(self, initial: "float | AucResult") -> OneSidedTest:
        """Test whether this has fallen below an earlier figure.

        Parameters
        ----------
        initial : float or AucResult
            A number counts as exact, as in the ECB's test. The result for another sample brings
            its own standard error.

        Returns
        -------
        OneSidedTest
            The p-value is small where the ranking has got worse.
        """
        if not isinstance(initial, AucResult):
            initial = AucResult(check_range("initial", initial, 0, 1), 0.0)
        se = math.hypot(self.se, initial.se)
        statistic = (initial.value - self.value) / se if se > 0 else math.nan
        return OneSidedTest(statistic, float(ndtr(-statistic)))


_UNDEFINED = AucResult(math.nan, math.nan)


def auc(score: Any, defaults: Any, obligors: Any = 1, *, periods: Any = None) -> AucResult:
    """The chance that a default was scored worse than a survivor. Ties count half.

    Parameters
    ----------
    score : array
        A PD, or any number that is higher for a worse grade. The ECB asks for grades, so map a
        continuous PD to the master scale first.
    defaults : array
        Each obligor's flag, or each grade's count.
    obligors : array, optional
        With counts, the obligors at risk.
    periods : array, optional
        Each row's year, to pool years as the ECB does. A score is then replaced by its place
        among that year's obligors.

    Returns
    -------
    AucResult
        With DeLong's standard error, the Gini coefficient, and the test against an earlier AUC.

    Examples
    --------
    >>> found = pm.validation.auc([1, 2, 3, 4], [2, 6, 10, 12], [400, 300, 200, 100])
    >>> round(found.value, 4), round(found.test(0.85).pvalue, 4)
    (0.7784, 0.0356)
    """
    scores, *outcomes = matched(score=score, defaults=defaults, obligors=obligors)
    fallen, at_risk = defaults_among(*outcomes)
    values = scores.to_numpy()
    if periods is not None:
        values = -_share_no_better(values, at_risk, as_series(periods, "periods"))
    return Ranking.of(values, fallen, at_risk).auc


def _share_no_better(score: Array, at_risk: Array, periods: pd.Series) -> Array:
    """Return for each row the share of its period's obligors whose score is at least as high."""
    if len(periods) != len(score):
        raise PDLGDError(f"periods has {len(periods):,} rows but score has {len(score):,}.")
    period = pd.factorize(periods)[0]
    require(period >= 0, periods, "is missing", "Give each row its period.")
    shares = np.empty(len(score))
    for code in range(period.max() + 1):
        rows = period == code
        grade = np.unique(-score[rows], return_inverse=True)[1]
        from_worst = np.bincount(grade, at_risk[rows]).cumsum()
        shares[rows] = from_worst[grade] / max(from_worst[-1], 1e-300)
    return shares


@dataclass(frozen=True)
class Ranking:
    """The `defaults` and the `survivors` (C,) in classes of rising score.

    Only the order of a default and a survivor matters. So each score that a default has is one
    class, and so is each stretch below, between and above those.
    """

    defaults: Array
    survivors: Array

    @classmethod
    def of(cls, score: Array, defaults: Array, at_risk: Array) -> "Ranking":
        """Rank N rows, each with its score and its counts."""
        failed, survived = defaults > 0, at_risk - defaults
        levels, level = np.unique(score[failed], return_inverse=True)
        if ((survived == 0) | (survived == 1)).all():  # sorting values alone is much quicker
            ordered = np.sort(score[survived > 0])
            so_far = np.arange(len(ordered) + 1.0)
        else:
            order = np.argsort(score)
            ordered, so_far = score[order], np.append(0, survived[order].cumsum())
        limits = np.column_stack([ordered.searchsorted(levels, side) for side in ("left", "right")])
        survivors = np.diff(so_far[limits.ravel()], prepend=0, append=so_far[-1])
        return cls(np.bincount(2 * level + 1, defaults[failed], len(survivors)), survivors)

    @property
    def auc(self) -> AucResult:
        """The AUC, with the standard error of DeLong, DeLong and Clarke-Pearson (1988)."""
        defaults, survivors = self.defaults, self.survivors
        if not (defaults.any() and survivors.any()):
            return _UNDEFINED
        survivors_below = (survivors.cumsum() - survivors / 2) / survivors.sum()
        defaults_above = 1 - (defaults.cumsum() - defaults / 2) / defaults.sum()
        value = float(defaults @ survivors_below / defaults.sum())
        variance = 0.0
        for counts, shares in ((defaults, survivors_below), (survivors, defaults_above)):
            total = counts.sum()
            if total <= 1:
                return AucResult(value, math.nan)
            variance += counts @ (shares - value) ** 2 / (total - 1) / total
        return AucResult(value, math.sqrt(variance))

    @property
    def roc(self) -> tuple[Array, Array]:
        """The shares of the survivors and of the defaults that lie above each cut-off."""
        survivors, defaults = (
            np.append(0, counts[::-1].cumsum()) / max(counts.sum(), 1e-300)
            for counts in (self.survivors, self.defaults)
        )
        return survivors, defaults


def generalized_auc(
    realised: Any, estimated: Any, weights: Any = 1, *, graded: bool | None = None
) -> AucResult:
    """The ECB's measure of how well estimated LGDs rank realised ones: (Somers' D + 1) / 2.

    Parameters
    ----------
    realised, estimated, weights
        As in `lgd_t_test`.
    graded : bool, optional
        Whether each estimate is a grade, at which the realised LGDs are cut. Otherwise both are put
        in the 12 segments that start at 0, 5%, 10%, 20% and so on to 100%. By default, up to 20
        different estimates are grades.

    Returns
    -------
    AucResult
        It is NaN if all the estimates fall in one segment.
    """
    outcomes, estimates, copies = matched(realised=realised, estimated=estimated, weights=weights)
    grades = None if graded is False else grades_of(lgds(estimates))
    if graded and grades is None:
        raise PDLGDError(
            f"There are over {MOST_GRADES} different estimates, which is too many to treat as "
            "grades."
        )
    return lgd_ranking(lgds(outcomes), lgds(estimates), amounts(copies), grades)


def lgd_ranking(
    realised: Array, estimated: Array, weights: Array, grades: Array | None
) -> AucResult:
    """Return the generalised AUC, by these `grades` or with None by the 12 segments."""
    if grades is None:
        rows, columns, width = lgd_segments(estimated), lgd_segments(realised), len(LGD_EDGES) + 1
    else:
        rows = class_of(estimated, between(grades))
        columns, width = np.searchsorted(grades, realised, "left"), len(grades) + 1
    return _from_table(np.bincount(rows * width + columns, weights, width**2).reshape(width, width))


def _from_table(table: Array) -> AucResult:
    """Return the generalised AUC of counts by estimated class (rows) and realised class (columns).

    The standard error is half that of Somers' D (Goodman and Kruskal, 1972).
    """
    places = np.arange(len(table))
    order = np.sign(places[:, None] - places)
    net_concordant = order @ table @ order.T  # of each cell, with all the others
    total, in_row = table.sum(), table.sum(axis=1, keepdims=True)
    if np.count_nonzero(in_row) < 2:
        return _UNDEFINED
    untied_pairs = total**2 - (in_row**2).sum()
    net = (table * net_concordant).sum()
    spread = (table * (untied_pairs * net_concordant - net * (total - in_row)) ** 2).sum()
    return AucResult(float(net / untied_pairs + 1) / 2, float(np.sqrt(spread) / untied_pairs**2))
