"""LGD covariates for obligors whose own are unknown, copied from observed defaults (*donors*)."""

import numpy as np

from ...numerics import Array
from ...numerics.grouped import bounds_of, codes_of, group_sums
from ..core.segments import rows_by_segment

_FEWEST = 10  # donors in a segment; with fewer it borrows from the whole book


def nearest(marked: Array) -> Array:
    """Return for each period the number of the nearest marked one."""
    places = np.flatnonzero(marked)
    return places[np.searchsorted((places[1:] + places[:-1]) / 2, np.arange(len(marked)))]


class Donors:
    """Draws donors from a period's own defaults, as far as the covariates differ between periods.

    In a period with n defaults, covariates are copied from one of those with probability n / (n +
    k), and otherwise from a default in any period. Here k is the least ratio of a column's variance
    within periods to that between them, as in Buhlmann's credibility. So a covariate that follows
    the cycle keeps its period, and a thin period keeps its variety. A period with no LGD is like
    its nearest neighbour. If rows have a `segment`, all this is done within it.

    A column with one value in each period, such as a macro term, always takes its period's. One
    with one value in each segment and period, such as a region's house prices, takes that.
    """

    def __init__(
        self, exog: Array, bounds: Array, weights: Array, segment: Array | None = None
    ) -> None:
        self._exog, self._bounds, self._totals = exog, bounds, np.append(0, np.cumsum(weights))
        self._home = nearest(np.diff(bounds) > 0)
        period = codes_of(bounds)
        self._first_of_period = bounds[period]
        varying = exog[:, ~_are_steady(exog, self._first_of_period)]
        counts = group_sums(weights, bounds)[self._home]
        self._own_share = counts / (counts + _shrinkage(varying, bounds, weights))

        self._first_of_site = self._first_of_period.copy()
        self._by_segment: dict[int, tuple[Array, Donors]] = {}
        for code, rows in rows_by_segment(segment) if segment is not None else ():
            own = Donors(exog[rows], bounds_of(period[rows], len(self._home)), weights[rows])
            self._by_segment[code] = rows, own
            self._first_of_site[rows] = rows[own._first_of_period]

    def sources(
        self, columns: Array, period: Array, rng: np.random.Generator, segment: Array | None
    ) -> Array:
        """Return the rows (n, k) from which n new defaults, of these periods and segments, copy
        each of the donors' k `columns`.
        """
        donor, of_period = self._draw(period, rng), self._row_of(period)
        of_site = donor.copy() if self._by_segment else of_period
        for code, (rows, own) in self._by_segment.items():
            wanting = segment == code
            of_site[wanting] = rows[own._row_of(period[wanting])]
            if len(rows) >= _FEWEST:
                donor[wanting] = rows[own._draw(period[wanting], rng)]
        found = np.repeat(donor[:, None], columns.shape[1], axis=1)
        found[:, _are_steady(columns, self._first_of_site)] = of_site[:, None]
        found[:, _are_steady(columns, self._first_of_period)] = of_period[:, None]
        return found

    def filled(
        self, exog: Array, period: Array, rng: np.random.Generator, segment: Array | None
    ) -> Array:
        """Return these rows of the design, with a donor's values wherever they are NaN."""
        rows = self.sources(self._exog, period, rng, segment)
        return np.where(np.isnan(exog), np.take_along_axis(self._exog, rows, axis=0), exog)

    def _draw(self, period: Array, rng: np.random.Generator) -> Array:
        """Return a donor's row for each of these periods."""
        own, home = rng.random(len(period)) < self._own_share[period], self._home[period]
        first = np.where(own, self._bounds[home], 0)
        stop = np.where(own, self._bounds[home + 1], self._bounds[-1])
        low, high = self._totals[first], self._totals[stop]
        donor = np.searchsorted(self._totals, low + (high - low) * rng.random(len(own)), "right")
        return np.minimum(donor, stop) - 1

    def _row_of(self, period: Array) -> Array:
        """Return a row of each of these periods, or of the nearest that has one."""
        return self._bounds[self._home[period]]


def _are_steady(columns: Array, first: Array) -> Array:
    """Mark the columns in which every row has the value of the `first` of its group."""
    return (columns == columns[first]).all(axis=0)


def _shrinkage(exog: Array, bounds: Array, weights: Array) -> float:
    """Return the least ratio of within to between variance, by one-way analysis of variance."""
    counts = group_sums(weights, bounds)
    periods, total = np.count_nonzero(counts), counts.sum()
    if periods < 2 or total <= periods:
        return np.inf
    centred = exog - weights @ exog / total
    sums = group_sums(centred.T * weights, bounds)
    explained = (sums**2 / np.where(counts > 0, counts, 1)).sum(axis=1)
    within = (weights @ centred**2 - explained) / (total - periods)
    between = (explained - (periods - 1) * within) / (total - counts @ counts / total)
    return float(np.min(within[between > 0] / between[between > 0], initial=np.inf))
