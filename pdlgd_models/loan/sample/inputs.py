"""The usable rows of the user's tables or arrays."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, concerning, counted
from ...data.columns import as_series, column, columns_at, has_column, is_missing, match_name
from ...data.formula.design import Design
from ...data.formula.terms import Formula
from ...data.periods.reading import read_periods
from ...data.workout_columns import open_flags
from ...numerics import Array
from .assembly import DefaultSide, LossSide, assemble
from .cases import Cases, WorkoutSide, check_options
from .checks import checked_counts, checked_weights
from .info import Sample
from .log import Log
from .options import SampleOptions
from .survivors import OwnCovariates, snapshot
from .tables import Rows, Tables, prepared

_BLANKS_ITSELF = re.compile(r"\bnp\.nan\b|\.(where|mask)\(")
_AVERAGED = (
    "Some rows count several defaults but hold one LGD, which is taken as one loan's. "
    "If it is an average, the LGD's spread is too small: give each default's LGD in lgd_data."
)


@dataclass(frozen=True)
class Arrays:
    """One side's arguments of a model's constructor. `suffix` ends their names."""

    suffix: str
    endog: Any
    exog: Any
    time: Any
    trials: Any = None
    weights: Any = None
    workout_time: Any = None
    workout_open: Any = None


def from_tables(given: Tables, options: SampleOptions, scope: Mapping[str, Any]) -> Sample:
    """`scope` holds the names, other than columns, that the formulas may use."""
    log = Log(options.missing)
    formulas, sides, periods, macro = prepared(given, options, scope, log)
    side, rows = _default_side(given, formulas[0], sides[0], log)
    lgd_side = None
    if len(sides) > 1:
        lgd_side = _loss_side(given, formulas[1], sides, side, rows, log)
    return assemble(side, lgd_side, periods, options, log, macro, given.obligor)


def _default_side(
    given: Tables, formula: Formula, table: Rows, log: Log
) -> tuple[DefaultSide, Array]:
    """The side, and which rows it has."""
    data, outcomes, period = table
    trials, weights = (
        None if n is None else column(data, n) for n in (given.trials, given.weights)
    )
    gaps = [(given.time, period < 0), *formula.missing(outcomes, formula.response)]
    gaps += formula.missing(data, *formula.predictors)
    gaps += [
        (values.name, is_missing(values)) for values in (trials, weights) if values is not None
    ]
    rows = log.complete("PD", data.index, np.ones(len(data), dtype=bool), gaps)
    rows, outcome = _counted(formula.response_of(outcomes, rows), trials, weights, rows)
    with concerning("On the PD side"):
        design, exog = Design.learn(formula, data, rows)
    return DefaultSide(design, exog, period[rows], **outcome), rows


def _loss_side(
    given: Tables, formula: Formula, tables: list[Rows], side: DefaultSide, rows: Array, log: Log
) -> LossSide:
    at_risk, (losses, outcomes, period) = tables
    same_table, lost = given.lgd_data is None, np.ones(len(losses), dtype=bool)
    if same_table:
        lost[~rows], lost[rows] = False, side.defaults > 0
        if side.defaults.max() > 1:
            log.alerts.append(_AVERAGED)
    weights = column(losses, given.weights) if has_column(losses, given.weights) else None
    if weights is None and given.weights is not None:
        log.remarks.append(f"lgd_data has no {given.weights!r}, so each LGD counts once.")
    cases = _cases(given, formula, outcomes, lost)
    closed = lost if cases is None else lost & ~cases.times.is_open
    known = closed & formula.complete(outcomes, formula.response)
    if known.any() and _BLANKS_ITSELF.search(formula.response):
        known[known] = ~is_missing(formula.response_of(outcomes, known))
    gaps = [(given.time, period < 0), *formula.missing(losses, *formula.predictors)]
    gaps += [] if weights is None else [(weights.name, is_missing(weights))]
    lost, weight = _usable_lgds(closed, ~known, losses.index, gaps, weights, cases, log)
    response = formula.response_of(outcomes, lost)
    with concerning("On the LGD side"):
        design, exog = Design.learn(formula, losses, lost)
    observed = columns_at(losses, design.columns, lost)
    own = OwnCovariates(
        design,
        snapshot(at_risk.data, design.columns),
        rows,
        side.defaults,
        observed,
        exog,
        None if same_table else (side.period, period[lost]),
    )

    def covariates(marked: Array) -> Array:
        table = {name: column(losses, name) for name in design.columns}
        return OwnCovariates(design, table, marked, np.ones(marked.sum()), observed, exog, None)()

    linked = rows if same_table else None
    workouts = _workout_side(cases, lost, period, weights, linked, covariates)
    record = np.flatnonzero(lost[rows]) if same_table else None
    return LossSide(design, exog, period[lost], response, weight, record, own, workouts)


def _cases(given: Tables, formula: Formula, table: pd.DataFrame, defaults: Array) -> Cases | None:
    if given.workout_time is None:
        return None
    names = {"workout_time": given.workout_time, "workout_open": given.workout_open}
    for option, name in names.items():
        if name is not None and match_name(name, formula.columns_of(*formula.predictors)):
            raise PDLGDError(
                f"{name!r} is both {option}= and a term of the LGD formula. Take it out of the "
                "formula; the log of the time is added to that."
            )
    flags = None if given.workout_open is None else column(table, given.workout_open)
    return Cases.read(column(table, given.workout_time), flags, defaults)


def _usable_lgds(
    closed: Array,
    unknown: Array,
    index: pd.Index,
    gaps: list[tuple[Any, Array]],
    weights: pd.Series | None,
    cases: Cases | None,
    log: Log,
) -> tuple[Array, Array | None]:
    """Those of the closed cases that have all they need, and their weights."""
    if cases is not None:
        gaps = [*gaps, (cases.columns.time, cases.untimed)]
        if cases.columns.is_open is None and (doubtful := np.sum(unknown & ~cases.untimed)):
            log.alerts.append(
                f"A workout time but no LGD is given for {counted(doubtful, 'default')}, taken as "
                "closed. If those are open, the mean LGD is too low: mark them with workout_open=."
            )
    return _weighted(weights, log.complete("LGD", index, log.observed(closed, unknown), gaps))


def _workout_side(
    cases: Cases | None,
    lost: Array,
    period: Array,
    weights: pd.Series | None,
    at_risk: Array | None,
    covariates: Callable[[Array], Array],
) -> WorkoutSide | None:
    """A case counts towards the law of the time even if it lacks an LGD or a covariate."""
    if cases is None:
        return None
    placed = period >= 0
    if weights is not None:
        placed &= ~is_missing(weights)
    if (astray := cases.times.is_open & ~placed).any():
        raise PDLGDError(
            f"The period or weight is missing for {counted(astray.sum(), 'open workout')}. Fill it."
        )
    rows, weight = _weighted(weights, placed & ~cases.untimed)
    times = cases.times.take(rows)
    of_open = covariates(rows & cases.times.is_open)
    exog = np.full((rows.sum(), of_open.shape[1]), np.nan)
    exog[times.is_open] = of_open
    record = None if at_risk is None else np.flatnonzero(rows[at_risk])
    lgd_times = cases.times.time[lost]
    return WorkoutSide(cases.columns, times, period[rows], weight, record, exog, lgd_times)


def from_arrays(defaults: Arrays, losses: Arrays | None, options: SampleOptions) -> Sample:
    sides = [defaults] if losses is None else [defaults, losses]
    times = [as_series(arrays.time, f"time{arrays.suffix}") for arrays in sides]
    periods, log = read_periods(times, options.freq), Log(options.missing)

    design, exog, series, gaps = _read_arrays(defaults, periods.codes[0])
    rows = log.complete("PD", series[0].index, np.ones(len(exog), dtype=bool), gaps)
    rows, outcome = _counted(series[0][rows], series[1], series[2], rows)
    side = DefaultSide(
        design, exog if rows.all() else exog[rows], periods.codes[0][rows], **outcome
    )
    if losses is None:
        return assemble(side, None, periods, options, log)

    period = periods.codes[1]
    design, exog, series, gaps = _read_arrays(losses, period)
    unknown, cases = is_missing(series[0]), _array_cases(losses, series[0])
    closed = np.ones(len(exog), dtype=bool) if cases is None else ~cases.times.is_open
    lost, weight = _usable_lgds(closed, unknown, series[0].index, gaps, series[2], cases, log)
    frame = pd.DataFrame(exog, columns=design.names)
    observed = dict(frame[lost].items())
    # LGD arrays as long as the PD's, and empty for the survivors, describe the same rows.
    given = lost if cases is None else ~cases.untimed
    aligned = np.array_equal(period, periods.codes[0]) and not (given & ~rows).any()
    aligned = aligned and bool((side.defaults[given[rows]] > 0).all())
    table = dict(frame.items()) if aligned else {}
    own = OwnCovariates(design, table, rows, side.defaults, observed, exog[lost], None)
    record = np.flatnonzero(lost[rows]) if aligned else None
    linked = rows if aligned else None
    workouts = _workout_side(cases, lost, period, series[2], linked, exog.__getitem__)
    lgd_side = LossSide(
        design, exog[lost], period[lost], series[0][lost], weight, record, own, workouts
    )
    return assemble(side, lgd_side, periods, options, log)


def _array_cases(arrays: Arrays, lgd: pd.Series) -> Cases | None:
    """A row with no LGD that is not marked as open may be a survivor's, and is no case."""
    check_options(arrays.workout_time, arrays.workout_open)
    if arrays.workout_time is None:
        return None
    times = as_series(arrays.workout_time, "workout_time")
    flags = None if arrays.workout_open is None else as_series(arrays.workout_open, "workout_open")
    for name, given in {"workout_time": times, "workout_open": flags}.items():
        if given is not None and len(given) != len(lgd):
            raise PDLGDError(f"{name} has {len(given):,} rows but endog_lgd has {len(lgd):,}.")
    return Cases.read(times, flags, ~is_missing(lgd) | (flags is not None and open_flags(flags)))


def _counted(
    response: pd.Series, trials: pd.Series | None, weights: pd.Series | None, rows: Array
) -> tuple[Array, dict[str, Any]]:
    """The rows with somebody at risk, and their part of a `DefaultSide`.

    An empty class must not become a term.
    """
    defaults, at_risk = checked_counts(response, None if trials is None else trials[rows])
    if not defaults.any():
        raise PDLGDError(f"There are no defaults in {response.name!r}. Check that 1 is a default.")
    weight = None if weights is None else checked_weights(weights[rows])
    fields = {"index": response.index, "defaults": defaults, "trials": at_risk, "weight": weight}
    occupied = np.all([size > 0 for size in (at_risk, weight) if size is not None], axis=0)
    if not occupied.all():
        fields = {name: None if part is None else part[occupied] for name, part in fields.items()}
        rows = rows.copy()
        rows[np.flatnonzero(rows)[~occupied]] = False
    names = [None if given is None else str(given.name) for given in (response, trials, weights)]
    return rows, fields | {"names": names}


def _weighted(weights: pd.Series | None, rows: Array) -> tuple[Array, Array | None]:
    """The rows whose weight is not 0, and their weights."""
    if weights is None:
        return rows, None
    weight, kept = checked_weights(weights[rows]), rows.copy()
    kept[rows] = weight > 0
    return kept, weight[weight > 0]


def _read_arrays(
    arrays: Arrays, period: Array
) -> tuple[Design, Array, list[Any], list[tuple[str, Array]]]:
    """The design, its matrix, the (endog, trials, weights), and where each misses a value."""
    suffix = arrays.suffix
    names = f"endog{suffix}", "trials", "lgd_weights" if suffix == "_lgd" else "weights"
    series = [as_series(arrays.endog, names[0])] + [
        None if given is None else as_series(given, name)
        for given, name in zip((arrays.trials, arrays.weights), names[1:], strict=True)
    ]
    count = len(series[0])
    exog = np.ones(count) if arrays.exog is None else arrays.exog
    design, matrix = Design.of_array(exog, f"exog{suffix}")
    gaps = [
        (n, is_missing(given)) for n, given in zip(names, series, strict=True) if given is not None
    ]
    gaps[1:1] = [(f"exog{suffix}", np.isnan(matrix.sum(axis=1))), (f"time{suffix}", period < 0)]
    for name, gap in gaps:
        if len(gap) != count:
            raise PDLGDError(f"{name} has {len(gap):,} rows but endog{suffix} has {count:,}.")
    return design, matrix, series, gaps
