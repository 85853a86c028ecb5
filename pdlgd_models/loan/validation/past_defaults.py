"""A table of past defaults, read as the fit read its own."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, counted, listing, warn
from ...data.columns import column, has_column, is_missing, numbers, require
from ...data.lgd_limits import without_residue
from ...data.periods.reading import Periods, read_periods
from ...data.workout_columns import open_flags
from ...numerics import Array
from ..core.fitted_model import LinearPredictors
from ..core.new_rows import read_design, read_times
from ..core.workouts import WorkoutTimes
from ..fit.open_workouts import expected_lgds, typical_covariates
from ..fit.record import LoanFit
from ..sample.requirements import checked_weights


@dataclass(frozen=True)
class PastDefaults:
    """The defaults that have an LGD, which is floored at 0; and the open ones, at the LGD that is
    expected of them.
    """

    lgd: Array
    exposure: Array
    weights: Array
    periods: Periods
    any_open: bool

    @classmethod
    def read(cls, fit: LoanFit, table: pd.DataFrame, ead: str) -> Self:
        designs, names = fit.fitted_model.designs, fit.info.columns
        if (defaults := designs.defaults_in(table, names.default)) is not None:
            table = table[defaults != 0]  # survivors may carry an LGD too
        times, is_open = _open_workouts(fit, table)
        lgd = _recorded_lgds(fit, table, ~is_open)
        if np.isnan(lgd).all():
            raise PDLGDError("No row has an LGD.")
        used = is_open | ~np.isnan(lgd)
        table, lgd, is_open = table[used], lgd[used], is_open[used]

        amounts, dates = column(table, ead), column(table, names.time)
        exposure, periods = numbers(amounts), read_periods([dates], designs.freq)
        require(exposure > 0, amounts, "is not a positive exposure", "Correct it.")
        require(periods.codes[0] >= 0, dates, "is empty", "Give each default its period.")
        weights = np.ones(len(table))
        if has_column(table, names.weights):
            weights = checked_weights(column(table, names.weights))
        if is_open.any():
            location = _open_locations(fit, table, is_open, weights)
            segment = (
                designs.segments.complete_codes_in(table[is_open]) if designs.segments else None
            )
            g, g_sd = _lgd_factor(fit, periods, is_open, segment)
            so_far = times.take(used).take(is_open)
            loans = LinearPredictors(0 * location, location, so_far, segment=segment)
            lgd[is_open] = expected_lgds(fit.fitted_model, loans, g, g_sd)
        return cls(lgd, exposure, weights, periods, bool(is_open.any()))


def _open_workouts(fit: LoanFit, table: pd.DataFrame) -> tuple[WorkoutTimes, Array]:
    """Return the times so far, and mark the rows that are flagged as open. A closed one needs no
    time.
    """
    times = read_times(fit.fitted_model, table) or WorkoutTimes.unknown(len(table))
    columns = fit.fitted_model.designs.workout
    if columns is None or not has_column(table, columns.is_open):
        if columns and fit.info.counts.open_workouts and not has_column(table, columns.time):
            warn(
                f"past_defaults lacks {listing(columns.names)}, so every LGD in it is taken as "
                "final. If some workouts are open, add those columns."
            )
        return times, np.zeros(len(table), dtype=bool)
    return times, open_flags(column(table, columns.is_open))


def _recorded_lgds(fit: LoanFit, table: pd.DataFrame, closed: Array) -> Array:
    """Return each row's LGD, or NaN where there is none. What an open case holds is not read."""
    formula, lgd = fit.fitted_model.designs.lgd.formula, np.full(len(table), np.nan)
    if formula is None:
        known = closed & ~is_missing(values := column(table, fit.info.columns.lgd))
        given = values[known]
    else:
        known = closed & formula.complete(table, formula.response)
        if not known.any():
            return lgd
        given = formula.response_of(table, known)
    present = ~is_missing(given)  # a response may blank some rows itself
    lgd[np.flatnonzero(known)[present]] = _realised(given[present])
    return lgd


def _realised(given: pd.Series) -> Array:
    """Check LGDs and floor them at 0. That of a small exposure may be far above 1, but most cannot
    be.
    """
    lgd = numbers(given)
    require(lgd >= -5, given, "is far below 0", "That looks like a code for missing; blank it.")
    if len(lgd) and np.median(lgd[lgd > 0].tolist() or [0]) > 2:
        raise PDLGDError(f"{given.name!r} looks like percent. Give fractions.")
    return without_residue(lgd).clip(0)


def _open_locations(fit: LoanFit, table: pd.DataFrame, is_open: Array, weights: Array) -> Array:
    """Return the open cases' locations, at their own covariates or else at the closed
    cases' mean.
    """
    fitted_model, designs = fit.fitted_model, fit.fitted_model.designs
    table = designs.joined(table, designs.lgd.columns)
    absent = [name for name in designs.lgd.columns if not has_column(table, name)]
    location = np.full(len(table), np.nan)
    if not absent:
        location = fitted_model.location(read_design(fitted_model, table, "lgd"))
    if (closed := ~is_open & ~np.isnan(location)).any():
        typical = np.average(location[closed], weights=weights[closed])
    elif fit.data is not None:
        typical = fitted_model.location(typical_covariates(fit.data.panel)[None]).item()
    else:
        raise PDLGDError(
            f"The LGD expected of {counted(is_open.sum(), 'open workout')} needs the LGD "
            f"covariates. Add {listing(absent or designs.lgd.columns)}."
        )
    return np.where(np.isnan(location), typical, location)[is_open]


def _lgd_factor(
    fit: LoanFit, periods: Periods, rows: Array, segment: Array | None
) -> tuple[Array, Array]:
    """Return the mean and the sd of G for the marked rows: as fitted, or in any other period or in
    a new segment as through the cycle.
    """
    place = fit.periods.get_indexer(periods.labels)[periods.codes[0][rows]]
    fitted, segments = place >= 0, fit.fitted_model.designs.segments
    if segments and segment is not None:
        fitted &= segment < len(segments)
        segment = np.where(fitted, segment, 0)
    factors = fit.findings.factors_of(place, segment)
    return np.where(fitted, factors.g, 0.0), np.where(fitted, factors.g_sd, 1.0)
