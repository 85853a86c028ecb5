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
    """

    def __init__(
        self, exog: Array, bounds: Array, weights: Array, segment: Array | None = None
    ) -> None:
        sizes, self._bounds, self._exog = np.diff(bounds), bounds, exog
        self._home, self._totals = nearest(sizes > 0), np.append(0, np.cumsum(weights))
        self.steady = _steady(exog, bounds)
        counts = group_sums(weights, bounds)[self._home]
        self._own_share = counts / (counts + _shrinkage(exog[:, ~self.steady], bounds, weights))
        self._by_segment: dict[int, tuple[Array, Donors]] = {}
        for code, rows in rows_by_segment(segment) if segment is not None else ():
            if len(rows) >= _FEWEST:
                own_bounds = bounds_of(codes_of(bounds)[rows], len(sizes))
                self._by_segment[code] = rows, Donors(exog[rows], own_bounds, weights[rows])

    def draw(
        self, period: Array, rng: np.random.Generator, segment: Array | None = None
    ) -> tuple[Array, Array]:
        """Return a donor's row for each of these periods, and a row of the period itself, for the
        `steady` columns.
        """
        own, home = rng.random(len(period)) < self._own_share[period], self._home[period]
        first = np.where(own, self._bounds[home], 0)
        stop = np.where(own, self._bounds[home + 1], self._bounds[-1])
        low, high = self._totals[first], self._totals[stop]
        donor = np.searchsorted(self._totals, low + (high - low) * rng.random(len(own)), "right")
        donor = np.minimum(donor, stop) - 1
        for code, (rows, donors) in self._by_segment.items():
            wanting = segment == code
            donor[wanting] = rows[donors.draw(period[wanting], rng)[0]]
        return donor, self._bounds[home]

    def filled(
        self, exog: Array, period: Array, rng: np.random.Generator, segment: Array | None
    ) -> Array:
        """Return these rows of the design, with a donor's values wherever they are NaN."""
        donor, home = self.draw(period, rng, segment)
        borrowed = np.where(self.steady, self._exog[home], self._exog[donor])
        return np.where(np.isnan(exog), borrowed, exog)


def _steady(exog: Array, bounds: Array) -> Array:
    """Mark the columns that vary only by period, as macro terms do."""
    return (exog == exog[np.repeat(bounds[:-1], np.diff(bounds))]).all(axis=0)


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
