"""New outcomes on a panel's own design: one sample of the parametric bootstrap.

The obligors, their covariates and the calendar stay. The factors, the defaults, the LGDs and the
workouts are drawn anew, and each period records as many LGDs per default as it did. With segments,
so does each segment in each period.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...numerics import Array
from ...numerics.grouped import bounds_of, codes_of
from ..core.fitted_model import FittedModel
from ..core.panel import DefaultRows, LossRows, Panel, Workouts, by_site, taken
from ..core.workouts import WorkoutTimes
from .censoring import WorkoutCensoring
from .donors import Donors, nearest


def whole(counts: Array, rng: np.random.Generator) -> Array:
    """Round counts up or down at random, so as to keep their mean."""
    floor = np.floor(counts)
    if (floor != counts).any():
        floor += rng.random(len(counts)) < counts - floor
    return floor.astype(np.int64)


def lgds_per_default(lgds: Array, defaults: Array) -> Array:
    """Return the ratio (T, S) by period and segment. It is low where workouts are open, and above 1
    with several bonds to a name. A segment that has no default takes the whole book's.
    """
    ratios = []
    for own_lgds, own_defaults in zip(lgds.T, defaults.T, strict=True):
        if not own_defaults.any():
            own_lgds, own_defaults = lgds.sum(axis=1), defaults.sum(axis=1)
        home = nearest(own_defaults > 0)
        ratios.append(own_lgds[home] / own_defaults[home])
    return np.column_stack(ratios)


def draw_lgd_counts(rng: np.random.Generator, ratio: Array | float, defaults: Array) -> Array:
    """Draw how many LGDs are recorded for so many defaults, if each has `ratio` of
    them on average.
    """
    count, part = np.divmod(ratio, 1)
    return count.astype(np.int64) * defaults + rng.binomial(defaults, part)


def repeated(defaults: Array, ratio: Array, rng: np.random.Generator) -> Array:
    """Draw the row behind each LGD, when each default of row i has ratio[i] of them on average."""
    return np.repeat(np.arange(len(defaults)), draw_lgd_counts(rng, ratio, defaults))


class Population:
    """Everyone at risk in a panel, with the covariates of both sides."""

    def __init__(self, panel: Panel, steps: Array) -> None:
        assert panel.records is not None
        self._steps = steps
        self.panel, self.records = panel, panel.records
        self.period = codes_of(panel.pd.bounds).astype(np.int32)[self.records.row]
        self.segment = taken(panel.pd.segment, self.records.row)
        self._own, losses = self.records.lgd_exog(), panel.lgd
        codes = [rows.segment for rows in (panel.pd, losses, panel.workouts) if rows]
        self._n_segments = 1 + max(0 if own is None else int(own.max(initial=0)) for own in codes)
        lgds = due = self._site_sums(losses, losses.weights)
        if cases := panel.workouts:
            self._censoring = WorkoutCensoring(cases.times, cases.bounds, cases.weights)
            due = self._site_sums(cases, cases.weights)
            closed = self._site_sums(cases, cases.weights * ~cases.times.is_open)
            self._recorded = np.divide(lgds, closed, out=np.ones(lgds.shape), where=closed > 0)
        defaults = by_site(panel.pd, self._n_segments).period_defaults
        self._ratio = lgds_per_default(due, defaults.reshape(due.shape))
        self.borrows = bool(np.isnan(self._own).any())
        self._donors = donors_of(losses) if self.borrows else None

    def _site_sums(self, rows: LossRows | Workouts, values: Array) -> Array:
        """Add up a value of each row by period and segment: (T, S)."""
        sums = np.zeros((self.panel.n_periods, self._n_segments))
        segment = np.zeros(len(values), dtype=int) if rows.segment is None else rows.segment
        np.add.at(sums, (codes_of(rows.bounds), segment), values)
        return sums

    def _site(self, record: Array) -> tuple[Array, Array | int]:
        """Return these records' places in an array (T, S)."""
        return self.period[record], 0 if self.segment is None else self.segment[record]

    def own_exog(self, record: Array) -> Array:
        """Return these records' LGD design, which is NaN where the PD table does not give it."""
        return self._own[record]

    def lgd_exog(self, record: Array, rng: np.random.Generator) -> Array:
        """Return these records' LGD design: their own where it is known, and
        otherwise a donor's.
        """
        exog = self._own[record]
        if self._donors is None:
            return exog
        return self._donors.filled(exog, self.period[record], rng, taken(self.segment, record))

    def recorded_at_default(self, period: int) -> Array:
        """Mark the LGD design's columns that most survivors lacked, before this period."""
        survivors, lacking = self._survivors_lacking
        return lacking[:period].sum(axis=0) > survivors[:period].sum() / 2

    @cached_property
    def _survivors_lacking(self) -> tuple[Array, Array]:
        """Each period's survivors (T,), and how many of them lack each LGD column (T, q)."""
        survived, periods = self.records.defaults == 0, self.panel.n_periods
        lacking = np.zeros((periods, self._own.shape[1]))
        for column, values in enumerate(self._own.T if self.borrows else ()):
            lacking[:, column] = np.bincount(self.period, survived & np.isnan(values), periods)
        return np.bincount(self.period, survived, periods), lacking

    def draw(
        self, fitted_model: FittedModel, clip: tuple[float, float] | None, rng: np.random.Generator
    ) -> Panel:
        """Return a panel with new factors, defaults and LGDs, which are clipped to `clip`. A row of
        weight k is k obligors.
        """
        rows, records = self.panel.pd, self.records
        f, g = fitted_model.draw_factors(rng, self._steps, self.period, self.segment)
        trials = None if records.at_risk is None else whole(records.at_risk, rng)
        threshold = fitted_model.threshold(rows.exog)[records.row]
        defaults = fitted_model.draw_defaults(rng, threshold, f, trials, self.segment)

        hit = np.flatnonzero(defaults)
        keys = [self.period[hit]] if self.segment is None else [self.segment[hit], self.period[hit]]
        hit = hit[np.lexsort(keys)]
        record = hit[repeated(defaults[hit].astype(np.int64), self._ratio[self._site(hit)], rng)]
        exog = self.lgd_exog(record, rng)
        location = fitted_model.location(exog)
        record, exog, location = (a[~np.isnan(location)] for a in (record, exog, location))
        cases, time, timed = None, None, fitted_model.workouts is not None
        if timed:
            cases, usable = self._workouts(fitted_model, record, exog, rng)
            record, location, time = record[usable], location[usable], cases.times.time[usable]
            exog = np.column_stack([exog[usable], np.log(time)])
        segment = taken(self.segment, record)
        lgd = fitted_model.draw_lgd(rng, location, g[record], time, segment)
        lgd = lgd.clip(*clip) if clip else lgd
        bounds = bounds_of(self.period[record], self.panel.n_periods)

        size = len(rows.exog)
        return Panel(
            DefaultRows(
                rows.exog,
                np.bincount(records.row[hit], defaults[hit], size),
                rows.trials if trials is None else np.bincount(records.row, trials, size),
                rows.bounds,
                rows.segment,
            ),
            LossRows(exog, lgd, bounds, record=record, timed=timed, segment=segment),
            replace(records, defaults=defaults, trials=trials, weight=None),
            cases,
        )

    def _workouts(
        self, fitted_model: FittedModel, record: Array, exog: Array, rng: np.random.Generator
    ) -> tuple[Workouts, Array]:
        """Draw these defaults' workouts so far, and mark those that have an LGD to show."""
        period, count = self.period[record], len(record)
        final = fitted_model.draw_times(rng, WorkoutTimes.unknown(count))
        times = self._censoring.observe(rng, period, final)
        bounds = bounds_of(period, self.panel.n_periods)
        usable = ~times.is_open & (rng.random(count) < self._recorded[self._site(record)])
        segment = taken(self.segment, record)
        return Workouts(times, exog, bounds, np.ones(count), record, segment), usable


def donors_of(losses: LossRows) -> Donors:
    return Donors(losses.covariates, losses.bounds, losses.weights, losses.segment)
