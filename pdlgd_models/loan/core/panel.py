"""Defaults and LGDs as arrays sorted by period, and their link to the rows that they came from.

Each class has `bounds` (T + 1,), as in `numerics.grouped`, and arrays with one entry for each of
its N rows. `exog` is a design matrix (N, p). A weight of None means that every weight is 1.

With segments, `segment` has each row's code, and a period's rows are sorted by that. A *site* is
one segment in one period, and `by_site` gives the same rows with the sites as their periods.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from pandas import Index, factorize

from ...numerics import Array
from ...numerics.grouped import bounds_of, codes_of, group_slices, group_sums, members_of
from .workouts import WorkoutDistribution, WorkoutTimes


@dataclass(frozen=True)
class Cells:
    """Probit outcomes. Each adds ``weight * log Phi(sign * (exog @ coef + shift))``."""

    exog: Array
    sign: Array
    weight: Array | None
    bounds: Array
    segment: Array | None = None

    def subset(self, keep: Array) -> "Cells":
        return Cells(
            self.exog[keep],
            self.sign[keep],
            taken(self.weight, keep),
            _kept_bounds(self.bounds, keep),
            taken(self.segment, keep),
        )

    def periods(self, keep: Array) -> "Cells":
        """Return the cells of the periods that are marked in `keep` (T,)."""
        cells = self.subset(keep[codes_of(self.bounds)])
        return replace(cells, bounds=cells.bounds[np.append(keep, True)])


@dataclass(frozen=True)
class DefaultRows:
    """The obligors at risk. `trials` is None when each row is one obligor. Counts include any
    weights.
    """

    exog: Array
    defaults: Array
    trials: Array | None
    bounds: Array
    segment: Array | None = None

    @cached_property
    def cells(self) -> Cells:
        """The rows as probit outcomes. A row of counts gives one cell for its defaults and one for
        its survivors.
        """
        if self.trials is None:
            sign = 2 * self.defaults.astype(np.int8) - 1
            return Cells(self.exog, sign, None, self.bounds, self.segment)
        counts = np.column_stack([self.defaults, self.trials - self.defaults]).astype(float)
        row, survived = np.nonzero(counts)
        bounds, segment = np.searchsorted(row, self.bounds), taken(self.segment, row)
        return Cells(self.exog[row], 1.0 - 2 * survived, counts[row, survived], bounds, segment)

    @cached_property
    def gram(self) -> Array:
        return self.exog.T @ self.exog

    @property
    def at_risk(self) -> Array:
        return np.ones(len(self.exog)) if self.trials is None else self.trials

    @cached_property
    def period_defaults(self) -> Array:
        return group_sums(self.defaults, self.bounds)

    @cached_property
    def period_trials(self) -> Array:
        if self.trials is None:
            return np.diff(self.bounds).astype(float)
        return group_sums(self.trials, self.bounds)

    def totals(self) -> "DefaultRows":
        """Return one row of counts for each period, with no covariates."""
        periods = len(self.bounds) - 1
        exog = np.empty((periods, 0))
        return DefaultRows(exog, self.period_defaults, self.period_trials, np.arange(periods + 1))

    def periods(self, keep: Array) -> "DefaultRows":
        """Return the rows of the periods that are marked in `keep` (T,)."""
        sizes = np.diff(self.bounds)
        rows, bounds = np.flatnonzero(np.repeat(keep, sizes)), np.append(0, np.cumsum(sizes[keep]))
        trials, segment = taken(self.trials, rows), taken(self.segment, rows)
        return DefaultRows(self.exog[rows], self.defaults[rows], trials, bounds, segment)


@dataclass(frozen=True)
class NormalSums:
    """What a normal regression of y on v needs of its rows (v, -y), period by period.

    That is their weighted `count` (T,), their `mean` (T, p + 1), and their cross-products about
    that mean, `within` (T, p + 1, p + 1).
    """

    count: Array
    mean: Array
    within: Array

    @cached_property
    def gram(self) -> Array:
        """The cross-products (p + 1, p + 1) of all the rows, about 0."""
        return self.within.sum(axis=0) + (self.mean.T * self.count) @ self.mean

    @cached_property
    def period_grams(self) -> Array:
        """The same for each period's rows, (T, p + 1, p + 1)."""
        return self.within + self.count[:, None, None] * self.mean[:, None] * self.mean[..., None]

    @property
    def exog_gram(self) -> Array:
        return self.gram[:-1, :-1]

    def of_terms(self, keep: Array) -> "NormalSums":
        """Return the sums for the marked columns of v alone."""
        keep = np.append(keep, True)
        return NormalSums(self.count, self.mean[:, keep], self.within[:, keep][:, :, keep])


@dataclass(frozen=True)
class LossRows:
    """Observed LGDs in [0, 1]. `record` is each one's place in `Records`, where that is known.

    If they are `timed`, the last column of `exog` is the log of the workout time. `given` has the
    LGDs before they were capped, clipped or censored, if that changed any.
    """

    exog: Array
    lgd: Array
    bounds: Array
    weight: Array | None = None
    record: Array | None = None
    timed: bool = False
    given: Array | None = None
    segment: Array | None = None
    _sums: dict[Callable, NormalSums] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def none(cls, periods: int) -> "LossRows":
        """Return no rows, for a model of the PD side alone."""
        bounds, segment = np.zeros(periods + 1, dtype=np.intp), np.empty(0, dtype=np.int16)
        return cls(np.empty((0, 0)), np.empty(0), bounds, segment=segment)

    @cached_property
    def interior(self) -> Array:
        """Whether each LGD is strictly between 0 and 1."""
        return (self.lgd > 0) & (self.lgd < 1)

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.lgd)) if self.weight is None else self.weight

    @property
    def covariates(self) -> Array:
        """The design without the workout time."""
        return self.exog[:, :-1] if self.timed else self.exog

    @property
    def realised(self) -> Array:
        """The LGDs as supervisors count them: floored at 0, and not capped."""
        return self.lgd if self.given is None else np.maximum(self.given, 0)

    @property
    def log_time(self) -> Array:
        """The log of each row's workout time, or zeros unless the rows are `timed`."""
        return self.exog[:, -1] if self.timed else np.zeros(len(self.lgd))

    @property
    def times(self) -> WorkoutTimes | None:
        closed = np.zeros(len(self.lgd), dtype=bool)
        return WorkoutTimes(np.exp(self.log_time), closed) if self.timed else None

    def sums(self, link: Callable[[Array], Array]) -> NormalSums:
        """Return the sums of the LGDs strictly between 0 and 1, with y = link(LGD)."""
        if link not in self._sums:
            inner = self.subset(self.interior)
            rows, bounds = np.column_stack([inner.exog, -link(inner.lgd)]), inner.bounds
            count = group_sums(inner.weights, bounds)
            mean = (group_sums(rows.T * inner.weights, bounds) / np.where(count > 0, count, 1)).T
            rows -= np.repeat(mean, np.diff(bounds), axis=0)
            rows *= np.sqrt(inner.weights)[:, None]
            within = np.zeros((len(count), rows.shape[1], rows.shape[1]))
            for period, piece in group_slices(bounds):
                within[period] += rows[piece].T @ rows[piece]
            self._sums[link] = NormalSums(count, mean, within)
        return self._sums[link]

    def subset(self, keep: Array) -> "LossRows":
        return replace(
            self,
            exog=self.exog[keep],
            lgd=self.lgd[keep],
            bounds=_kept_bounds(self.bounds, keep),
            weight=taken(self.weight, keep),
            record=taken(self.record, keep),
            given=taken(self.given, keep),
            segment=taken(self.segment, keep),
        )


@dataclass(frozen=True)
class Workouts:
    """Every default's workout that has a time. `exog` has the open ones' covariates, or NaN."""

    times: WorkoutTimes
    exog: Array
    bounds: Array
    weights: Array
    record: Array | None = None
    segment: Array | None = None

    def subset(self, keep: Array) -> "Workouts":
        times, bounds = self.times.take(keep), _kept_bounds(self.bounds, keep)
        segment = taken(self.segment, keep)
        return Workouts(times, self.exog[keep], bounds, self.weights[keep], segment=segment)


@dataclass(frozen=True)
class Records:
    """The usable rows of the PD table as they were given: unsorted, unmerged and unweighted."""

    index: Index
    row: Array  # each one's place in `DefaultRows`
    defaults: Array
    trials: Array | None
    weight: Array | None
    lgd_exog: Callable[[], Array]  # their own LGD design, NaN where the table does not give it

    @property
    def at_risk(self) -> Array | None:
        """The obligors that each record stands for, or None if that is always one."""
        if self.trials is None or self.weight is None:
            return self.weight if self.trials is None else self.trials
        return self.trials * self.weight


@dataclass(frozen=True)
class Panel:
    """A sample's defaults and LGDs. A panel of only some periods is for refitting, and has no
    `records`.
    """

    pd: DefaultRows
    lgd: LossRows
    records: Records | None = None
    workouts: Workouts | None = None

    def defaults_only(self) -> "Panel":
        records = self.records and replace(self.records, lgd_exog=no_columns(len(self.records.row)))
        return Panel(self.pd, LossRows.none(self.n_periods), records)

    @property
    def n_periods(self) -> int:
        return len(self.pd.bounds) - 1

    @cached_property
    def workout_distribution(self) -> WorkoutDistribution | None:
        cases = self.workouts
        return None if cases is None else WorkoutDistribution.estimate(cases.times, cases.weights)

    def periods(self, keep: Array) -> "Panel":
        """Return the panel of the periods that are marked in `keep` (T,)."""
        lgd = self.lgd.subset(keep[codes_of(self.lgd.bounds)])
        edges = np.append(keep, True)
        cases = self.workouts and self.workouts.subset(keep[codes_of(self.workouts.bounds)])
        return Panel(
            self.pd.periods(keep),
            replace(lgd, bounds=lgd.bounds[edges], record=None),
            workouts=cases and replace(cases, bounds=cases.bounds[edges]),
        )


def no_columns(rows: int) -> Callable[[], Array]:
    """Return the `lgd_exog` of so many records that have no LGD side."""
    return partial(np.empty, (rows, 0))


Rows = TypeVar("Rows", Cells, DefaultRows, LossRows)


def by_site(rows: Rows, segments: int) -> Rows:
    """Return the rows with `bounds` (T S + 1,) by site, for so many segments. With one segment
    that is by period, whatever their codes.
    """
    if segments == 1:
        return rows
    assert rows.segment is not None
    sites = codes_of(rows.bounds) * segments + rows.segment
    assert (sites[1:] >= sites[:-1]).all()
    return replace(rows, bounds=bounds_of(sites, segments * (len(rows.bounds) - 1)))


def taken(values: Array | None, rows: Array | slice) -> Array | None:
    """Return these rows of an array that may be absent."""
    return None if values is None else values[rows]


def _kept_bounds(bounds: Array, keep: Array) -> Array:
    return np.searchsorted(np.flatnonzero(keep), bounds)


def sort_by_period(
    period: Array, n_periods: int, segment: Array | None = None
) -> tuple[Array, Array | None]:
    """From each row's period (N,), return the bounds and the order that sorts the rows, by period
    and then by any `segment`. That is None if they are sorted.
    """
    bounds, key, keys = bounds_of(period, n_periods), period, n_periods
    if segment is not None:
        count = int(segment.max(initial=0)) + 1
        key, keys = period * count + segment, n_periods * count
    if (key[1:] >= key[:-1]).all():
        return bounds, None
    return bounds, np.argsort(key.astype(np.min_scalar_type(keys)), kind="stable")


def in_order(array: Array, order: Array | None) -> Array:
    """Return the rows of an array in the order from `sort_by_period`."""
    return array if order is None else array.T.take(order, axis=-1).T


def collapsed(rows: DefaultRows) -> tuple[DefaultRows, Array | None]:
    """Merge a period's identical rows into one binomial row, where that shrinks the panel.

    Also return each old row's place among the new ones, or None if nothing is merged.
    """
    size = np.sqrt(np.diag(rows.gram) / len(rows.exog))
    probe = np.cos(np.arange(1, len(size) + 1)) / np.where(size > 0, size, 1)
    sample = rows.exog[: min(rows.bounds[1], 1024)]
    if len(np.unique((sample * probe).sum(axis=1))) > 0.9 * len(sample):
        return rows, None
    period = codes_of(rows.bounds)
    site = period if rows.segment is None else period * (int(rows.segment.max()) + 1) + rows.segment
    key = site * np.sqrt(2)
    for column, weight in zip(rows.exog.T, probe, strict=True):
        key += column * weight
    cell, keys = factorize(key)
    member = members_of(cell)
    # Different rows can share a key, so the merge is verified.
    if len(keys) > 0.5 * len(cell) or any(
        (column[member][cell] != column).any() for column in (site, *rows.exog.T)
    ):
        return rows, None
    merged = DefaultRows(
        rows.exog[member],
        np.bincount(cell, rows.defaults),
        np.bincount(cell, rows.trials).astype(float),
        bounds_of(period[member], len(rows.bounds) - 1),
        taken(rows.segment, member),
    )
    return merged, cell
