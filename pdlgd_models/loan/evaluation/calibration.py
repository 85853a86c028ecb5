"""One side's tables of calibration: supervisors' tests, beside those that allow for the cycle."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ...numerics import Array
from ...scoring.calibration import binomial_test, jeffreys_test, paired_t_test
from .cells import Cells
from .cycle import Paths, Totals, cycle_test, totals_on_paths
from .groups import Groups
from .ranking import RankingTest, ranking_test
from .sides import Defaults, Lgds, Side

# These are in probits or logits. The grid of shifts reaches somewhat beyond the factor's own.
_REACHES, _FOR_ERRORS = (3.0, 8.0), 1.0
_LEAST_SHIFT_SD = 0.25


class Calibration(NamedTuple):
    """The figures of each group, of each period, and of all the rows. The last also has the
    p-value of the ranking as a whole.
    """

    by_group: pd.DataFrame
    by_period: pd.DataFrame
    total: pd.Series


@dataclass(frozen=True)
class Simulated:
    """A side's `cells` by its `groups`, and their totals on every path.

    `errors` (cells, draws) are the shifts that come from the error in the coefficients.
    """

    side: Side
    groups: Groups
    paths: Paths
    cells: Cells
    errors: Array
    by_group: Totals
    by_period: Totals
    by_site: Totals

    @classmethod
    def of(cls, side: Side, groups: Groups, paths: Paths, periods: int) -> Self:
        cells, errors = _cells(side, groups, paths, periods)
        scaled = errors * paths.parameters.scales[side.name]
        groupings = [cells.group, cells.period, cells.site]
        totals = totals_on_paths(cells, paths.shifts[side.name], scaled, groupings)
        return cls(side, groups, paths, cells, errors, *totals)

    def calibration(
        self, bands: Groups, periods: pd.Index, alpha: float, rng: np.random.Generator
    ) -> Calibration:
        """Run the tests. The ranking as a whole is tested on the `bands` of the prediction too."""
        side, cells, rows = self.side, self.cells, self.side.rows
        whole = Totals(*(own.sum(axis=0, keepdims=True) for own in self.by_period))
        everyone = Groups(np.zeros_like(rows.period), pd.Index(["All"]))
        by_group, by_period, total = (
            _table(side, cells, groups, of_cells, totals, alpha=alpha, rng=rng)
            for groups, of_cells, totals in (
                (self.groups, cells.group, self.by_group),
                (Groups(rows.period, periods), cells.period, self.by_period),
                (everyone, np.zeros_like(cells.group), whole),
            )
        )
        tests = [self._ranking(cells, self.errors)]
        if bands is not self.groups:
            tests.append(self._ranking(*_cells(side, bands, self.paths, len(periods))))
        pvalues = [test.pvalue for test in tests if not np.isnan(test.pvalue)]
        # Where there are two tests, Bonferroni's rule holds them to one level together.
        total["ranking_p"] = min(1, len(pvalues) * min(pvalues)) if pvalues else np.nan
        rescaled = tests[0].expected / np.bincount(cells.group, cells.size)[np.unique(cells.group)]
        by_group = by_group.assign(rescaled=rescaled, ranking_p=tests[0].by_group)
        level_is_off = total["cycle_p"].item() < alpha
        for table in (by_group, total):
            table["miss"] = _misses(table, level_is_off, alpha)
        return Calibration(by_group, by_period, total.iloc[0].rename(side.name))

    def _ranking(self, cells: Cells, errors: Array) -> RankingTest:
        spread = float(self.paths.shifts[self.side.name].std())
        shift_sd = max(spread, _LEAST_SHIFT_SD * _unit(self.side))
        return ranking_test(cells, errors, shift_sd, of_defaults=isinstance(self.side, Defaults))


def _unit(side: Side) -> float:
    return side.model.family.unit if isinstance(side, Lgds) else 1.0


def _cells(side: Side, groups: Groups, paths: Paths, periods: int) -> tuple[Cells, Array]:
    """Return the side's cells in these groups, and their errors under the paths' draws."""
    shifts, unit = paths.shifts[side.name], _unit(side)
    reach = unit * np.clip(np.abs(shifts).max() / unit + _FOR_ERRORS, *_REACHES)
    cells = Cells.of(side, groups.code, len(shifts) // periods, reach)
    return cells, side.errors(paths.parameters.models, cells.exog, cells.segment)


def _table(
    side: Side,
    cells: Cells,
    groups: Groups,
    of_cells: Array,
    totals: Totals,
    *,
    alpha: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return a row for each of the `groups` that is not empty. `of_cells` has the cells' codes."""
    used = np.unique(of_cells)
    size, observed, predicted = (
        np.bincount(of_cells, own)[used] for own in (cells.size, cells.observed, cells.predicted)
    )
    estimate = (predicted / size).clip(0, 1)
    if isinstance(side, Lgds):
        differences, weights = side.realised - side.predicted, side.rows.size
        members = [groups.code == code for code in used]
        tests = [paired_t_test(differences[rows], weights[rows]) for rows in members]
        columns = {
            "lgds": _whole(size),
            "lgd": estimate,
            "realised_lgd": observed / size,
            "t_statistic": [test.statistic for test in tests],
            "t_test_p": [test.pvalue for test in tests],
        }
    else:
        observed = np.minimum(observed, size)  # weights add up with rounding errors
        columns = {
            "obligors": _whole(size),
            "defaults": _whole(observed),
            "pd": estimate,
            "default_rate": observed / size,
            "jeffreys_p": jeffreys_test(estimate, observed, size),
            "binomial_p": binomial_test(estimate, observed, size),
        }
    test = cycle_test(side, totals, observed, size, alpha, rng)
    columns["expected"] = totals.means.mean(axis=1) / size
    columns |= {"lower": test.lower / size, "upper": test.upper / size, "cycle_p": test.pvalue}
    return pd.DataFrame(columns, groups.labels[used])


def _whole(totals: Array) -> Array:
    """Return totals as integers, unless weights make them fractional."""
    return totals.astype(np.int64) if (totals % 1 == 0).all() else totals


def _misses(table: pd.DataFrame, level_is_off: bool, alpha: float) -> Array:
    """Name each row's miss. One that is out of line with the others is not also said to miss in
    level, unless all the rows together do.
    """
    in_ranking = table["ranking_p"] < alpha
    in_level = (table["cycle_p"] < alpha) & (level_is_off | ~in_ranking)
    return np.select(
        [in_level & in_ranking, in_level, in_ranking], ["both", "level", "ranking"], ""
    )
