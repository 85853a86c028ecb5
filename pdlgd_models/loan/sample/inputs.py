"""The two ways into a `Sample`: from formulas and tables, and from arrays."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, concerning
from ..._notes import option
from ...data.columns import as_series, column, columns_at, has_column, is_missing, match_name
from ...data.description import LeftOut, Names
from ...data.formula.design import Design
from ...data.formula.period_terms import PeriodColumns
from ...data.formula.terms import Formula
from ...data.macro.history import Macro
from ...data.periods.reading import read_periods
from ...data.workout_columns import open_flags
from ...numerics import Array
from .assembly import DefaultSide, LossSide, assemble
from .cases import Cases, check_options
from .description import note_loans, note_time_column
from .info import Sample
from .log import Log
from .options import SampleOptions
from .segments import RowSegments, checked_vary
from .survivors import OwnCovariates, copied_columns
from .tables import LGD_DATA, SideTable, Tables, prepared
from .usable_rows import Gaps, checked_outcomes, tally_of, usable_lgds, workout_side

_BLANKS_ITSELF = re.compile(r"\bnp\.nan\b|\.(where|mask)\(")  # a response that can give NaN


@dataclass(frozen=True)
class Arrays:
    """One side's arguments of a model's constructor. `suffix`, such as "_lgd", ends their names."""

    suffix: str
    endog: Any
    exog: Any
    time: Any
    trials: Any = None
    weights: Any = None
    workout_time: Any = None
    workout_open: Any = None
    segment: Any = None


class _Columns(NamedTuple):
    """One side's arrays, read and found to be of one length. No row is left out yet."""

    design: Design
    exog: Array
    endog: pd.Series
    trials: pd.Series | None
    weights: pd.Series | None
    period: Array
    gaps: Gaps


def from_tables(
    given: Tables, options: SampleOptions, scope: Mapping[str, Any], vary: Any = None
) -> Sample:
    """Make the sample of `from_formula`. `scope` has the other names that formulas may use."""
    log = Log(options.missing)
    vary = checked_vary(vary, given.segment is not None, given.lgd_formula is not None)
    formulas, tables, periods, macro = prepared(given, options, scope, log)
    side, rows = _default_side(given, formulas[0], tables[0], macro, log)
    segments = None
    if given.segment is not None:
        segments = RowSegments.of_tables(
            [table.data for table in tables], given.segment, rows, vary
        )
    if given.obligor is None and given.trials is None:
        defaulted, read = _defaulted(side, rows), (given.time, given.weights, given.segment)
        note_loans(
            log,
            tables[0].data,
            tables[0].period,
            defaulted,
            names=Names(str(given.time), side.names.default),
            others=[*read, *(n for one in formulas for n in one.columns)],
            weighted=given.weights is not None,
        )
    lgd_side = None
    if given.lgd_formula is not None:
        lgd_side = _loss_side(given, formulas[1], tables, side, rows, macro=macro, log=log)
    return assemble(
        side, lgd_side, periods, options, log, macro=macro, obligor=given.obligor, segments=segments
    )


def _default_side(
    given: Tables, formula: Formula, table: SideTable, macro: Macro | None, log: Log
) -> tuple[DefaultSide, Array]:
    """Return the PD side, and a mask of the table's rows that it uses."""
    data = table.data
    trials, weights = (
        None if n is None else column(data, n) for n in (given.trials, given.weights)
    )
    gaps = [(given.time, table.period < 0), *formula.missing(table.outcomes, formula.response)]
    gaps += formula.missing(data, *formula.predictors)
    gaps += [
        (values.name, is_missing(values)) for values in (trials, weights) if values is not None
    ]
    response = partial(formula.response_of, table.outcomes)
    tally = tally_of(
        response, formula.complete(table.outcomes, formula.response), table.period, trials, weights
    )
    rows = log.complete("PD", data.index, np.ones(len(data), dtype=bool), gaps, tally)
    outcomes = checked_outcomes(response(rows), trials, weights, rows)
    if empty := int(rows.sum() - outcomes.rows.sum()):
        log.left_out.append(LeftOut("rows with no weight, or nobody at risk", empty, defaults=0))
    with concerning("On the PD side"):
        design, exog = _learnt(formula, table, outcomes.rows, macro)
    return outcomes.side(design, exog, table.period), outcomes.rows


def _defaulted(side: DefaultSide, rows: Array) -> Array:
    """Mark the table's rows that have a default. `rows` marks those that the side uses."""
    if len(side.defaults) == len(rows):
        return side.defaults > 0
    defaulted = rows.copy()
    defaulted[rows] = side.defaults > 0
    return defaulted


def _learnt(
    formula: Formula, table: SideTable, rows: Array, macro: Macro | None
) -> tuple[Design, Array]:
    by_period = PeriodColumns(
        macro.reads if macro else (), table.period if rows.all() else table.period[rows]
    )
    return Design.learn(formula, table.data, rows, by_period)


def _loss_side(
    given: Tables,
    formula: Formula,
    tables: list[SideTable],
    side: DefaultSide,
    rows: Array,
    *,
    macro: Macro | None,
    log: Log,
) -> LossSide:
    """Return the LGD side. `side` is the PD side, and `rows` marks its rows in the PD table."""
    pd_table, (losses, outcomes, period) = tables
    same_table = given.lgd_data is None
    defaulted = _defaulted(side, rows) if same_table else np.ones(len(losses), dtype=bool)
    if same_table and side.defaults.max() > 1:
        log.warn(
            "Some rows count several defaults but hold one LGD, which is taken as one loan's. "
            "If it is an average, the LGD's spread is too small.",
            "If so, give each default's LGD in " + LGD_DATA + ".",
        )
    weights = column(losses, given.weights) if has_column(losses, given.weights) else None
    if weights is None and given.weights is not None:
        log.remark(f"The LGD table has no {given.weights!r}, so each LGD counts once.")

    cases = _table_cases(given, formula, outcomes, defaulted)
    closed = defaulted if cases is None else defaulted & ~cases.times.is_open
    known = closed & formula.complete(outcomes, formula.response)
    if known.any() and _BLANKS_ITSELF.search(formula.response):
        known[known] = ~is_missing(formula.response_of(outcomes, known))
    gaps = [(given.time, period < 0), *formula.missing(losses, *formula.predictors)]
    if weights is not None:
        gaps.append((weights.name, is_missing(weights)))
    has_lgd, weight = usable_lgds(
        closed, unknown=~known, index=losses.index, gaps=gaps, weights=weights, cases=cases, log=log
    )

    response = formula.response_of(outcomes, has_lgd)
    with concerning("On the LGD side"):
        design, exog = _learnt(formula, tables[1], has_lgd, macro)
    observed = columns_at(losses, design.columns, has_lgd)

    def covariates(marked: Array) -> Array:
        table = {name: column(losses, name) for name in design.columns}
        return OwnCovariates(design, table, marked, np.ones(marked.sum()), observed, exog)()

    return LossSide(
        rows=has_lgd,
        design=design,
        exog=exog,
        period=period[has_lgd],
        response=response,
        weight=weight,
        record=np.flatnonzero(has_lgd[rows]) if same_table else None,
        own_covariates=OwnCovariates(
            design,
            table=copied_columns(pd_table.data, design.columns),
            rows=rows,
            defaults=side.defaults,
            observed=observed,
            exog=exog,
            periods=None if same_table else (side.period, period[has_lgd]),
        ),
        workouts=workout_side(
            cases,
            has_lgd=has_lgd,
            period=period,
            weights=weights,
            at_risk=rows if same_table else None,
            covariates=covariates,
        ),
    )


def _table_cases(
    given: Tables, formula: Formula, table: pd.DataFrame, defaults: Array
) -> Cases | None:
    """Read the workouts of the rows that `defaults` marks, if the user named their columns."""
    if given.workout_time is None:
        return None
    names = {"workout_time": given.workout_time, "workout_open": given.workout_open}
    for argument, name in names.items():
        if name is not None and match_name(name, formula.columns_of(*formula.predictors)):
            raise PDLGDError(
                f"{name!r} is both " + option(argument) + " and a term of the LGD formula. Take "
                "it out of the formula; the log of the time is added to that."
            )
    flags = None if given.workout_open is None else column(table, given.workout_open)
    return Cases.read(column(table, given.workout_time), flags, defaults)


def from_arrays(
    defaults: Arrays, losses: Arrays | None, options: SampleOptions, vary: Any = None
) -> Sample:
    """Make the sample of a model's constructor. `losses` is None for a model of defaults alone."""
    sides = [defaults] if losses is None else [defaults, losses]
    times = [as_series(arrays.time, f"time{arrays.suffix}") for arrays in sides]
    periods = read_periods(times, options.freq)
    log = Log(options.missing)
    note_time_column(log, times[0], periods)

    given = _read_arrays(defaults, periods.codes[0])
    tally = tally_of(
        given.endog.__getitem__, ~is_missing(given.endog), given.period, given.trials, given.weights
    )
    every = np.ones(len(given.exog), dtype=bool)
    rows = log.complete("PD", given.endog.index, every, given.gaps, tally)
    outcomes = checked_outcomes(given.endog[rows], given.trials, given.weights, rows)
    rows = outcomes.rows
    side = outcomes.side(given.design, given.exog if rows.all() else given.exog[rows], given.period)
    lgd_side = None
    if losses is not None:
        lgds = _read_arrays(losses, periods.codes[1])
        cases = _array_cases(losses, lgds.endog)
        lgd_side = _array_loss_side(lgds, cases, side, rows, pd_period=given.period, log=log)
    segments = _array_segments(sides, times, rows, vary)
    return assemble(side, lgd_side, periods, options, log, segments=segments)


def _array_segments(
    sides: list[Arrays], times: list[pd.Series], rows: Array, vary: Any
) -> RowSegments | None:
    """Read each side's segments, if the user gave them. `rows` marks the PD side's usable rows."""
    given = [arrays.segment is not None for arrays in sides]
    vary = checked_vary(vary, any(given), len(sides) > 1)
    if not any(given):
        return None
    if not all(given):
        raise PDLGDError("segment and lgd_segment go together. Give both.")
    columns = []
    for name, arrays, time in zip(("segment", "lgd_segment"), sides, times, strict=False):
        columns.append(as_series(arrays.segment, name))
        if len(columns[-1]) != len(time):
            raise PDLGDError(
                f"{name} has {len(columns[-1]):,} rows but endog{arrays.suffix} has {len(time):,}."
            )
    return RowSegments.of_columns(columns, rows, vary)


def _array_loss_side(
    lgds: _Columns,
    cases: Cases | None,
    side: DefaultSide,
    rows: Array,
    *,
    pd_period: Array,
    log: Log,
) -> LossSide:
    """Return the LGD side. `rows` marks the PD arrays' usable rows, of which `side` is made."""
    has_lgd, weight = usable_lgds(
        np.ones(len(lgds.exog), dtype=bool) if cases is None else ~cases.times.is_open,
        unknown=is_missing(lgds.endog),
        index=lgds.endog.index,
        gaps=lgds.gaps,
        weights=lgds.weights,
        cases=cases,
        log=log,
    )
    # LGD arrays as long as the PD's, and empty for the survivors, describe the same rows.
    filled = has_lgd if cases is None else ~cases.untimed
    same_rows = (
        np.array_equal(lgds.period, pd_period)
        and not (filled & ~rows).any()
        and bool((side.defaults[filled[rows]] > 0).all())
    )
    frame = pd.DataFrame(lgds.exog, columns=lgds.design.names)
    return LossSide(
        rows=has_lgd,
        design=lgds.design,
        exog=lgds.exog[has_lgd],
        period=lgds.period[has_lgd],
        response=lgds.endog[has_lgd],
        weight=weight,
        record=np.flatnonzero(has_lgd[rows]) if same_rows else None,
        own_covariates=OwnCovariates(
            lgds.design,
            table=dict(frame.items()) if same_rows else {},
            rows=rows,
            defaults=side.defaults,
            observed=dict(frame[has_lgd].items()),
            exog=lgds.exog[has_lgd],
        ),
        workouts=workout_side(
            cases,
            has_lgd=has_lgd,
            period=lgds.period,
            weights=lgds.weights,
            at_risk=rows if same_rows else None,
            covariates=lgds.exog.__getitem__,
        ),
    )


def _array_cases(arrays: Arrays, lgd: pd.Series) -> Cases | None:
    """Read the workouts, if the user gave their times.

    A row that has no LGD and is not marked as open may be a survivor's, and so is no case.
    """
    check_options(arrays.workout_time, arrays.workout_open)
    if arrays.workout_time is None:
        return None
    times = as_series(arrays.workout_time, "workout_time")
    flags = None if arrays.workout_open is None else as_series(arrays.workout_open, "workout_open")
    for name, given in {"workout_time": times, "workout_open": flags}.items():
        if given is not None and len(given) != len(lgd):
            raise PDLGDError(f"{name} has {len(given):,} rows but endog_lgd has {len(lgd):,}.")
    return Cases.read(times, flags, ~is_missing(lgd) | (flags is not None and open_flags(flags)))


def _read_arrays(arrays: Arrays, period: Array) -> _Columns:
    """Read one side's arrays. `period` has each row's position in the calendar, or -1."""
    suffix = arrays.suffix
    weights_name = "lgd_weights" if suffix == "_lgd" else "weights"
    endog = as_series(arrays.endog, f"endog{suffix}")
    trials = None if arrays.trials is None else as_series(arrays.trials, "trials")
    weights = None if arrays.weights is None else as_series(arrays.weights, weights_name)
    count = len(endog)
    design, exog = Design.of_array(
        np.ones(count) if arrays.exog is None else arrays.exog, f"exog{suffix}"
    )
    gaps = [
        (f"endog{suffix}", is_missing(endog)),
        (f"exog{suffix}", np.isnan(exog.sum(axis=1))),
        (f"time{suffix}", period < 0),
    ]
    for name, given in {"trials": trials, weights_name: weights}.items():
        if given is not None:
            gaps.append((name, is_missing(given)))
    for name, gap in gaps:
        if len(gap) != count:
            raise PDLGDError(f"{name} has {len(gap):,} rows but endog{suffix} has {count:,}.")
    return _Columns(design, exog, endog, trials=trials, weights=weights, period=period, gaps=gaps)
