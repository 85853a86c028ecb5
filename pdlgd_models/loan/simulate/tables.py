"""New outcomes for the rows of a table, in the form that the fit read."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError
from ..._notes import option
from ...data.columns import column, has_column, is_missing, numbers, require, rows_of
from ...data.periods.reading import Periods, read_periods
from ...numerics import Array
from ...numerics.grouped import bounds_of
from ..core.designs import Designs
from ..core.fitted_model import FittedModel
from ..core.new_rows import read_design, read_times
from ..core.panel import taken
from ..core.workouts import WorkoutTimes
from ..sample.info import SampleInfo
from ..sample.requirements import checked_trials, checked_weights
from ..sample.survivors import placeholder_rows
from .censoring import WorkoutCensoring
from .donors import Donors
from .resampling import whole
from .responses import assigned, with_response


@dataclass(frozen=True)
class TableSimulator:
    """The work of `LoanResults.simulate`. `time` and `trials` name columns of the table."""

    fitted_model: FittedModel
    info: SampleInfo
    time: Hashable
    trials: Hashable | None
    rng: np.random.Generator

    def one_table(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return the table with new defaults, and an LGD in each row that has one, unless the LGD
        covariates are elsewhere.
        """
        joined = self._designs.joined(data)
        return self._one_table(joined).drop(columns=joined.columns[data.shape[1] :])

    def two_tables(
        self, data: pd.DataFrame, lgd_data: pd.DataFrame
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the table with new defaults, and a table with a row for each of them.

        Such a row has the default's own covariates, and a donor's from `lgd_data` for those that
        `data` lacks.
        """
        joined, designs = self._designs.joined(data), self._designs
        tables = self._two_tables(joined, designs.joined(lgd_data, designs.lgd.columns))
        added = joined.columns[data.shape[1] :]
        return tables[0].drop(columns=added), tables[1].drop(columns=added, errors="ignore")

    @property
    def _designs(self) -> Designs:
        """The fit's designs, with macro terms that follow the periods of this simulation."""
        designs = self.fitted_model.designs
        macro = designs.macro and replace(designs.macro, time=str(self.time))
        return replace(designs, macro=macro)

    def _one_table(self, data: pd.DataFrame) -> pd.DataFrame:
        fitted_model = self.fitted_model
        periods, threshold = self._periods(data), self._index(data, "pd")
        elsewhere = self.info.separate_lgds and not all(
            has_column(data, name) for name in fitted_model.designs.lgd.columns
        )
        if elsewhere or not fitted_model.has_lgd:
            return self._with_defaults(data, periods, threshold)[0]
        survived = self._survived(data)
        borrowed = self._unrecorded_covariates(data, periods, survived)
        # A class that never defaults needs no LGD, and the LGD formula may not know it.
        exposed, location = threshold > -np.inf, np.full(len(data), np.nan)
        location[exposed] = self._index(assigned(data, borrowed)[exposed], "lgd")
        result, source, defaults, g = self._with_defaults(data, periods, threshold)
        hit, period = defaults > 0, periods.codes[0]
        result = assigned(
            result,
            {n: column(result, n).where(~hit, cells.take(source)) for n, cells in borrowed.items()},
        )
        rows = source[hit]
        # Where there are defaults, the times are their outcomes, as the LGDs are.
        known = read_times(fitted_model, data) if survived.all() else None
        censoring = self._censoring(data[~survived], period[~survived], len(periods.labels))
        times = self._times(known.take(rows) if known else None, censoring, period[rows])
        return self._with_lgds(result, hit, location[rows], g[hit], times)

    def _two_tables(
        self, data: pd.DataFrame, lgd_data: pd.DataFrame
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        design, periods = self.fitted_model.designs.lgd, self._periods(data, lgd_data)
        result, source, defaults, g = self._with_defaults(data, periods, self._index(data, "pd"))
        row = np.repeat(np.arange(len(result)), defaults)
        segments = self.fitted_model.designs.segments
        copied = [self.time, *design.columns, *([segments.column] if segments else [])]
        own = [name for name in copied if has_column(result, name)]
        needed = design.formula.columns if design.formula else design.columns
        names = [name for name in needed if name not in own and has_column(lgd_data, name)]
        period = periods.codes[0][source[row]]
        losses = pd.DataFrame(
            {name: column(result, name).array.take(row) for name in own}
            | self._borrowed(
                lgd_data, periods.codes[1], period, names, taken(self._segment(result), row)
            )
        )
        censoring = self._censoring(lgd_data, periods.codes[1], len(periods.labels))
        times, every = self._times(None, censoring, period), np.ones(len(row), dtype=bool)
        return result, self._with_lgds(losses, every, self._index(losses, "lgd"), g[row], times)

    def _censoring(
        self, defaults: pd.DataFrame, period: Array, n_periods: int
    ) -> WorkoutCensoring | None:
        """Return the censoring that this table of defaults shows, or None if it has no open
        workout.
        """
        if (seen := read_times(self.fitted_model, defaults)) is None:
            return None
        rows = np.flatnonzero(seen.time > 0)
        rows = rows[np.argsort(period[rows], kind="stable")]
        if not seen.is_open[rows].any():
            return None
        bounds = bounds_of(period[rows], n_periods)
        return WorkoutCensoring(seen.take(rows), bounds, self._weights(defaults.iloc[rows]))

    def _times(
        self, known: WorkoutTimes | None, censoring: WorkoutCensoring | None, period: Array
    ) -> WorkoutTimes | None:
        if self.fitted_model.workouts is None:
            return None
        final = self.fitted_model.draw_times(self.rng, known or WorkoutTimes.unknown(len(period)))
        if censoring is None:
            return WorkoutTimes(final, np.zeros(len(final), dtype=bool))
        return censoring.observe(self.rng, period, final)

    def _with_lgds(
        self, data: pd.DataFrame, hit: Array, location: Array, g: Array, times: WorkoutTimes | None
    ) -> pd.DataFrame:
        """Return the table with an LGD, or an open workout, in each of the rows that are `hit`."""
        fitted_model, lgd = self.fitted_model, np.full(len(data), np.nan)
        if times and (columns := fitted_model.designs.workout):
            time, is_open = lgd.copy(), np.zeros(len(data), dtype=bool)
            time[hit], is_open[hit] = times
            time[time == columns.instant] = 0
            data = assigned(data, dict(zip(columns.names, (time, is_open), strict=False)))
        final, segment = times.time if times else None, taken(self._segment(data), hit)
        lgd[hit] = fitted_model.draw_lgd(self.rng, location, g, final, segment)
        if times:
            lgd[np.flatnonzero(hit)[times.is_open]] = np.nan
        return self._written(data, "lgd", lgd)

    def _segment(self, data: pd.DataFrame) -> Array | None:
        segments = self.fitted_model.designs.segments
        return segments.complete_codes_in(data) if segments else None

    def _survived(self, data: pd.DataFrame) -> Array:
        survived = self.fitted_model.designs.survivors_in(data, self.info.columns.default)
        return np.ones(len(data), dtype=bool) if survived is None else survived

    def _weights(self, data: pd.DataFrame) -> Array:
        name = self.info.columns.weights
        return checked_weights(column(data, name)) if has_column(data, name) else np.ones(len(data))

    def _unrecorded_covariates(
        self, data: pd.DataFrame, periods: Periods, survived: Array
    ) -> dict[str, Any]:
        """Return the LGD covariates that the table has only for defaults, filled in for the other
        rows.
        """
        designs, gaps = self.fitted_model.designs, {}
        for name in (name for name in designs.lgd.columns if name not in designs.pd.columns):
            values = column(data, name)
            gap = is_missing(values) & ~is_missing(values[~survived]).all()
            if (gap := gap | placeholder_rows(values, survived)).any() and not survived.all():
                gaps[name] = gap
        if not gaps:
            return {}
        period = periods.codes[0]
        copied = self._borrowed(
            data[~survived], period[~survived], period, list(gaps), self._segment(data)
        )
        return {
            name: column(data, name).where(~gap, copied[name]).array for name, gap in gaps.items()
        }

    def _borrowed(
        self,
        donors: pd.DataFrame,
        donor_period: Array,
        period: Array,
        names: list[str],
        segment: Array | None,
    ) -> dict[str, Any]:
        """Return these columns for a new default in each of `period` and `segment`, copied from the
        rows of `donors`.
        """
        exog, complete = self.fitted_model.designs.lgd.matrix(donors)
        if not complete.any():
            raise PDLGDError("No default has all of the LGD covariates. Fill them in.")
        order = np.argsort(donor_period[complete], kind="stable")
        donors, donor_period = donors[complete].iloc[order], donor_period[complete][order]
        bounds = bounds_of(donor_period, max(donor_period.max(), period.max(initial=0)) + 1)
        segments = self.fitted_model.designs.segments
        codes = None
        if segments and has_column(donors, segments.column):
            codes = segments.codes_in(donors, needed=True)
        pool = Donors(exog[order], bounds, self._weights(donors), codes)
        value_codes = np.zeros((len(donors), len(names)), dtype=np.intp)
        for place, name in enumerate(names):
            value_codes[:, place], _ = pd.factorize(column(donors, name))
        sources = pool.sources(value_codes, period, self.rng, segment)
        return {
            name: column(donors, name).array.take(rows)
            for name, rows in zip(names, sources.T, strict=True)
        }

    def _periods(self, *tables: pd.DataFrame) -> Periods:
        times = [column(table, self.time) for table in tables]
        try:
            periods = read_periods(times, self.fitted_model.designs.freq)
        except PDLGDError:  # labels that are no dates, such as 1, 2, 3, are periods as they stand
            periods = read_periods(times)
        for table, codes in zip(tables, periods.codes, strict=True):
            _refuse_gaps(table, codes < 0)
        if has_column(tables[0], name := self.info.columns.obligor):
            loans = column(tables[0], name)
            again = pd.MultiIndex.from_arrays([loans, periods.codes[0]]).duplicated()
            remedy = "The fit's PD is for a whole period: keep one row of a loan in each."
            require(~again, loans, "is repeated within a period", remedy)
        return periods

    def _index(self, data: pd.DataFrame, side: str) -> Array:
        exog = read_design(self.fitted_model, data, side)
        index = (
            self.fitted_model.threshold(exog) if side == "pd" else self.fitted_model.location(exog)
        )
        _refuse_gaps(data, np.isnan(index))
        return index

    def _with_defaults(
        self, data: pd.DataFrame, periods: Periods, threshold: Array
    ) -> tuple[pd.DataFrame, Array, Array, Array]:
        """Return the new table; and for each of its rows the old row, its defaults and its G."""
        period, trials, weights = periods.codes[0], self._trials(data), self.info.columns.weights
        weighted = has_column(data, weights)
        if weighted:
            weight = checked_weights(column(data, weights))
            copies = whole(weight if trials is None else weight * trials, self.rng)
        if self.fitted_model.structure.is_persistent:
            periods.calendar.require_order("Simulating persistent factors")
        model, segment = self.fitted_model, self._segment(data)
        f, g = model.draw_factors(self.rng, periods.calendar.steps_back, period, segment)
        at_risk = copies if weighted else trials
        defaults = model.draw_defaults(self.rng, threshold, f, at_risk, segment).astype(int)
        source = np.arange(len(data))
        if weighted and trials is not None:
            data = assigned(data, {self.trials: copies, weights: 1})
        elif weighted:  # copies default one by one, so each default becomes a row of its own
            pieces = np.column_stack([defaults, copies > defaults]).ravel()
            source, survives = np.divmod(np.repeat(np.arange(len(pieces)), pieces), 2)
            weight = np.where(survives, (copies - defaults)[source], 1)
            data, defaults = assigned(data.iloc[source], {weights: weight}), 1 - survives
        return self._written(data, "pd", defaults), source, defaults, g[source]

    def _trials(self, data: pd.DataFrame) -> Array | None:
        if self.trials is not None:
            return checked_trials(column(data, self.trials)).astype(np.int64)
        name = self.info.columns.default
        if has_column(data, name) and pd.api.types.is_numeric_dtype(old := column(data, name)):
            remedy = "These look like counts: name the column of obligors at risk with "
            remedy += option("trials") + "."
            require(~(numbers(old) > 1), old, "is above 1", remedy)
        return None

    def _written(self, data: pd.DataFrame, side: str, values: Array) -> pd.DataFrame:
        designs, names = self.fitted_model.designs, self.info.columns
        design, name = (designs.pd, names.default) if side == "pd" else (designs.lgd, names.lgd)
        covariates, flag = [*designs.columns, str(self.time), str(self.trials)], designs.pd.formula
        shared = flag.columns_of(flag.response) if flag and side == "lgd" else []
        return with_response(data, str(name), design.formula, values, covariates, shared)


def _refuse_gaps(data: pd.DataFrame, gaps: Array) -> None:
    if gaps.any():
        raise PDLGDError(
            f"A covariate or period is missing in {rows_of(data, gaps, show=False)}. Fill it."
        )
