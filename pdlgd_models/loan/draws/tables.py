"""New outcomes for the rows of a table, in the form that the fit read."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._errors import PDLGDError
from ...data.columns import column, has_column, numbers, require, rows_of
from ...data.periods import Periods, read_periods
from ...numerics import Array
from ...numerics.grouped import bounds_of
from ..process import Process
from ..sample.checks import checked_trials, checked_weights
from ..sample.info import SampleInfo
from .donors import Donors
from .resampling import whole
from .responses import with_response


@dataclass(frozen=True)
class TableSimulator:
    process: Process
    info: SampleInfo
    time: Hashable
    trials: Hashable | None
    rng: np.random.Generator

    def one_table(self, data: pd.DataFrame) -> pd.DataFrame:
        """With an LGD in each row that has a default, unless the LGD covariates are elsewhere."""
        process = self.process
        periods = self._periods(data)
        elsewhere = self.info.separate_lgds and not all(
            has_column(data, name) for name in process.designs.lgd.columns
        )
        if elsewhere or not process.has_lgd:
            return self._with_defaults(data, periods)[0]
        location = self._index(data, "lgd")
        result, source, defaults, g = self._with_defaults(data, periods)
        lgd, hit = np.full(len(result), np.nan), defaults > 0
        lgd[hit] = process.draw_lgd(self.rng, location[source[hit]], g[hit])
        return self._written(result, "lgd", lgd)

    def two_tables(
        self, data: pd.DataFrame, lgd_data: pd.DataFrame
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each default gets a row of `lgd_data`, with its own values of the columns both have."""
        design, periods = self.process.designs.lgd, self._periods(data, lgd_data)
        exog, complete = design.matrix(lgd_data)
        lgd_period = periods.codes[1][complete]
        order = np.argsort(lgd_period, kind="stable")
        lenders = lgd_data[complete].iloc[order]
        if lenders.empty:
            raise PDLGDError("lgd_data has no row with all of the LGD covariates.")
        bounds = bounds_of(lgd_period, len(periods.labels))

        result, source, defaults, g = self._with_defaults(data, periods)
        row = np.repeat(np.arange(len(result)), defaults)
        donors = Donors(exog[order], bounds, np.ones(len(order)))
        donor, home = donors.draw(periods.codes[0][source[row]], self.rng)
        losses = pd.DataFrame(index=pd.RangeIndex(len(row)))
        formula = design.formula
        for name in dict.fromkeys([self.time, *(formula.columns if formula else design.columns)]):
            if name in [self.time, *design.columns] and has_column(result, name):
                losses[name] = column(result, name).array.take(row)
            elif has_column(lenders, name):
                values = column(lenders, name)
                by_period = values.groupby(lgd_period[order]).nunique().max() == 1
                losses[name] = values.array.take(home if by_period else donor)
        lgd = self.process.draw_lgd(self.rng, self._index(losses, "lgd"), g[row])
        return result, self._written(losses, "lgd", lgd)

    def _periods(self, *tables: pd.DataFrame) -> Periods:
        times = [column(table, self.time) for table in tables]
        try:
            periods = read_periods(times, self.process.designs.freq)
        except PDLGDError:  # labels that are no dates, such as 1, 2, 3, are periods as they stand
            periods = read_periods(times)
        for table, codes in zip(tables, periods.codes, strict=True):
            _refuse_gaps(table, codes < 0)
        return periods

    def _index(self, data: pd.DataFrame, side: str) -> Array:
        exog = self.process.read(data, side)
        index = self.process.threshold(exog) if side == "pd" else self.process.location(exog)
        _refuse_gaps(data, np.isnan(index))
        return index

    def _with_defaults(
        self, data: pd.DataFrame, periods: Periods
    ) -> tuple[pd.DataFrame, Array, Array, Array]:
        """The new table; and for each of its rows the old one, its defaults and its G."""
        threshold, period = self._index(data, "pd"), periods.codes[0]
        trials, weights = self._trials(data), self.info.columns.weights
        weighted = has_column(data, weights)
        if weighted:
            weight = checked_weights(column(data, weights))
            copies = whole(weight if trials is None else weight * trials, self.rng)
        f, g = self.process.draw_factors(self.rng, len(periods.labels))
        at_risk = copies if weighted else trials
        defaults = self.process.draw_defaults(self.rng, threshold, f[period], at_risk).astype(int)
        source = np.arange(len(data))
        if weighted and trials is not None:
            data = self._with_columns(data, {self.trials: copies, weights: 1})
        elif weighted:  # copies default one by one, so each default becomes a row of its own
            pieces = np.column_stack([defaults, copies > defaults]).ravel()
            source, survives = np.divmod(np.repeat(np.arange(len(pieces)), pieces), 2)
            weight = np.where(survives, (copies - defaults)[source], 1)
            data, defaults = self._with_columns(data.iloc[source], {weights: weight}), 1 - survives
        return self._written(data, "pd", defaults), source, defaults, g[period[source]]

    def _trials(self, data: pd.DataFrame) -> Array | None:
        if self.trials is not None:
            return checked_trials(column(data, self.trials)).astype(np.int64)
        name = self.info.columns.default
        if has_column(data, name) and pd.api.types.is_numeric_dtype(old := column(data, name)):
            remedy = "These look like counts: name the column of obligors at risk with trials=."
            require(~(numbers(old) > 1), old, "is above 1", remedy)
        return None

    def _with_columns(self, data: pd.DataFrame, columns: dict) -> pd.DataFrame:
        result = data.copy()
        for name, values in columns.items():
            result[column(data, name).name] = values
        return result

    def _written(self, data: pd.DataFrame, side: str, values: Array) -> pd.DataFrame:
        designs, names = self.process.designs, self.info.columns
        design, name = (designs.pd, names.default) if side == "pd" else (designs.lgd, names.lgd)
        covariates, flag = [*designs.columns, str(self.time), str(self.trials)], designs.pd.formula
        shared = flag.columns_of(flag.response) if flag and side == "lgd" else []
        return with_response(data, str(name), design.formula, values, covariates, shared)


def _refuse_gaps(data: pd.DataFrame, gaps: Array) -> None:
    if gaps.any():
        raise PDLGDError(
            f"A covariate or period is missing in {rows_of(data, gaps, show=False)}. Fill it."
        )
