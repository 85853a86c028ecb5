"""Outcomes that a fit was not made on, read as its own were.

Unlike a sample, they may have one period and no default. Nothing is learnt from them, so a saved
fit can read them too.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, counted, listing
from ..._notes import option
from ...data.columns import check_frame, column, has_column, is_missing, require, rows_of
from ...data.formula.design import Design
from ...data.formula.terms import Formula
from ...data.lgd_limits import without_residue
from ...data.macro.table import MACRO, macro_frame, read_macro_table
from ...data.periods.placing import times_on
from ...data.periods.reading import read_periods
from ...data.workout_columns import open_flags
from ...numerics import Array
from ..core.designs import Designs
from .info import SampleInfo
from .log import Log
from .requirements import checked_counts, checked_lgd, checked_weights
from .snapshots import repeats_loans
from .tables import LGD_DATA, SideTable, Tables, merged_sides
from .usable_rows import Gaps, tally_of


@dataclass(frozen=True)
class LaterTables:
    """The user's tables, and the names of any columns that are not called as the fit's were.

    Where monthly rows are merged, the column `at_default` is read from the row of the default.
    """

    data: Any
    lgd_data: Any = None
    macro: Any = None
    time: Hashable | None = None
    trials: Hashable | None = None
    weights: Hashable | None = None
    obligor: Hashable | None = None
    at_default: Hashable | None = None


class LaterRows(NamedTuple):
    """One side's usable rows, and for each (N,) its position among the periods and its outcome.

    A row stands for `size` obligors or LGDs, which have the `total` of defaults or of LGDs. Both
    include its `weight`.
    """

    frame: pd.DataFrame
    period: Array
    size: Array
    total: Array
    weight: Array

    def cut(self, keep: Array) -> "LaterRows":
        """Return the rows that the mask `keep` marks."""
        return self if keep.all() else LaterRows(*(part[keep] for part in self))


@dataclass(frozen=True)
class LaterData:
    """Those at risk, and the realised LGDs of closed workouts, which are not capped.

    `times` counts each of the `periods` from the last fitted one, which is 0. `lgds` is None if
    there are none.
    """

    periods: pd.Index
    times: Array
    at_risk: LaterRows
    lgds: LaterRows | None
    open_workouts: int

    @property
    def follows_fit(self) -> bool:
        """Whether every period comes after the last fitted one."""
        return bool(self.times.min() > 0)


def read_later(
    designs: Designs, info: SampleInfo, later: LaterTables, log: Log, *, to_score: bool
) -> LaterData:
    """Read the outcomes in a user's tables. Rows that are `to_score` get their macro columns, and
    must have their covariates. Otherwise the defaults with no final LGD are kept too, as NaN.
    """
    given = _named(designs, info, later, log)
    responses = [_response(designs.pd, info.columns.default)]
    tables = [given.data] if given.lgd_data is None else [given.data, given.lgd_data]
    periods = read_periods([column(table, given.time) for table in tables], designs.freq)
    sides = [SideTable(given.data, given.data, periods.codes[0])]
    if (of_lgds := _lgd_response(designs, info, given, log)) is not None:
        responses.append(of_lgds)
        sides.append(SideTable(tables[-1], tables[-1], periods.codes[-1]))
    if given.obligor is not None and designs.freq is not None:
        lgd_only = [name for name in designs.lgd.columns if name not in designs.pd.columns]
        sides = merged_sides(given, designs.freq, sides, responses, lgd_only, log)
        if has_column(given.data, later.at_default):
            values = column(sides[0].outcomes, later.at_default)
            sides[0].data[values.name] = values.array  # the merged table is a copy
    elif periods.merged > 1 and repeats_loans(given.data, given.time, periods.codes[0]):
        log.warn(
            f"Loans seem to have several rows in one {designs.freq}, and each is taken as a "
            f"whole {designs.freq} at risk.",
            "To merge them, name their identifier with " + option("obligor") + ".",
        )
    times = times_on(info.calendar, periods.labels, str(given.time))
    if to_score:
        designs = _with_macro(designs, info, given)
        sides[0] = sides[0]._replace(data=_joined(designs, sides[0].data, designs.pd.columns))
    scored = designs if to_score else None
    at_risk, rows = _at_risk(given, responses[0], sides[0], scored, log)
    lgds, still_open = None, 0
    if of_lgds is not None:
        defaulted = np.ones(len(sides[1].data), dtype=bool)
        if given.lgd_data is None:
            defaulted = rows.copy()
            defaulted[rows] = at_risk.total > 0
        table = SideTable(*(part[defaulted] for part in sides[1]))
        if to_score:
            lgds, still_open = _closed_lgds(given, of_lgds, table, designs, log)
        else:
            lgds = _all_lgds(given, of_lgds, table, log)
    return LaterData(periods.labels, times, at_risk.cut(at_risk.size > 0), lgds, still_open)


def _named(designs: Designs, info: SampleInfo, later: LaterTables, log: Log) -> Tables:
    """Check the tables, and take the fit's name for each column that the user did not name."""
    data, fitted = check_frame(later.data, "data"), info.columns
    lgd_data = None if later.lgd_data is None else check_frame(later.lgd_data, LGD_DATA)
    if data.empty:
        raise PDLGDError("data has no rows.")
    names: dict[str, Any] = {"time": fitted.time if later.time is None else later.time}
    if not has_column(data, names["time"]):
        raise PDLGDError(
            f"There is no column {names['time']!r}, for the rows' periods. Add it, or name "
            "another with " + option("time") + "."
        )
    if_absent = {
        "trials": "each row is taken as one obligor",
        "weights": "each row counts once",
        "obligor": "each row is taken as a whole period at risk",
    }
    for argument, consequence in if_absent.items():
        own, name = getattr(later, argument), getattr(fitted, argument)
        if own is None and name is not None and not has_column(data, name):
            remedy = "If the column has another name, give it as " + option(argument) + "."
            log.warn(f"The fit read {name!r}, which these data lack, so {consequence}.", remedy)
            name = None
        names[argument] = name if own is None else own
    if names["obligor"] is not None and (designs.freq is None or names["trials"] is not None):
        raise PDLGDError(
            option("obligor") + " merges a loan's rows into one for each period. It needs rows "
            "of single loans, and a fit that was made with " + option("freq") + "."
        )
    cases, workouts = data if lgd_data is None else lgd_data, designs.workout
    return Tables(
        pd_formula="",
        lgd_formula=None,
        data=data,
        lgd_data=lgd_data,
        macro=later.macro,
        workout_time=workouts.time if workouts and has_column(cases, workouts.time) else None,
        workout_open=workouts and workouts.is_open,
        **names,
    )


def _response(design: Design, name: str) -> Formula:
    """Return the formula that gives a side's outcome. A fit from arrays finds it by its `name`."""
    return design.formula or Formula(f"Q({name!r}) ~ 1", [name], from_file=True)


def _lgd_response(designs: Designs, info: SampleInfo, given: Tables, log: Log) -> Formula | None:
    """Return the formula that gives the LGDs, or None if the fit or the data have none."""
    if info.columns.lgd is None:
        if given.lgd_data is not None:
            raise PDLGDError(LGD_DATA + " needs a fit that has an LGD side.")
        return None
    formula = _response(designs.lgd, info.columns.lgd)
    absent = [n for n in formula.columns_of(formula.response) if not has_column(given.data, n)]
    if absent and given.lgd_data is None:
        log.remark(
            f"The data have no {listing(absent)}, so no LGD is checked.",
            "If the LGDs have a table of their own, give it as " + LGD_DATA + ".",
        )
        return None
    return formula


def _with_macro(designs: Designs, info: SampleInfo, given: Tables) -> Designs:
    """Return the designs with the macro history continued, and joined by these data's column."""
    macro = designs.macro
    if macro is None:
        if given.macro is not None:
            raise PDLGDError("This fit reads no macro variable. Leave " + MACRO + " out.")
        return designs
    macro = replace(macro, time=str(given.time))
    if given.macro is not None:
        frame = macro_frame(given.macro)
        table = read_macro_table(frame, macro.variables, macro.time, macro.months)
        macro = macro.continued(table, info.calendar)
    return replace(designs, macro=macro)


def _joined(designs: Designs, data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Add these macro columns as for a fit: any that the rows have must match the history."""
    return data if designs.macro is None else designs.macro.fitted(data, names)


def _at_risk(
    given: Tables, response: Formula, table: SideTable, scored: Designs | None, log: Log
) -> tuple[LaterRows, Array]:
    """Return the usable rows at risk, and a mask of them in the table."""
    data, outcomes, period = table
    trials, weights = (
        None if name is None else column(data, name) for name in (given.trials, given.weights)
    )
    gaps = [(given.time, period < 0), *response.missing(outcomes, response.response)]
    gaps += [(own.name, is_missing(own)) for own in (trials, weights) if own is not None]
    if scored is not None:
        gaps += _covariate_gaps(scored.pd, data)
    outcome = partial(response.response_of, outcomes)
    known = response.complete(outcomes, response.response)
    tally = tally_of(outcome, known, period, trials, weights)
    rows = log.complete("PD", data.index, np.ones(len(data), dtype=bool), gaps, tally)
    if not rows.all() and (lost := tally(~rows).defaults.sum()) > 0:
        log.remark(f"The rows that were dropped hold {counted(lost, 'default')}.")
    defaults, size = checked_counts(outcome(rows), None if trials is None else trials[rows])
    copies = np.ones(len(defaults)) if weights is None else checked_weights(weights[rows])
    size = copies if size is None else size * copies
    if not size.any():
        raise PDLGDError(f"Nobody is at risk: {given.trials!r} is 0 in every row.")
    frame, period = (data, period) if rows.all() else (data[rows], period[rows])
    return LaterRows(frame, period, size, defaults * copies, copies), rows


def _closed_lgds(
    given: Tables, response: Formula, table: SideTable, designs: Designs, log: Log
) -> tuple[LaterRows | None, int]:
    """Return the LGDs of the closed workouts among these defaults, or None if there are none; and
    the number that are still open.
    """
    data, outcomes, period = table
    rows, is_open = _final(given, response, outcomes, log)
    if waiting := np.sum(~is_open & ~rows):
        log.remark(f"There is no LGD for {counted(waiting, 'default')}.")
    if not rows.any():
        log.remark("No default has a closed workout with an LGD, so no LGD is checked.")
        return None, int(is_open.sum())
    data = _joined(designs, data, designs.columns)
    rows, size = _usable(given, table, rows, _covariate_gaps(designs.lgd, data), log)
    if (unseen := designs.lgd.in_new_levels(data, rows)).any():
        log.warn(
            f"Left out the LGD in {rows_of(data, unseen, show=False)}: the fit saw no LGD of such "
            "a class, so it has no estimate."
        )
        rows, size = rows & ~unseen, size[~unseen[rows]]
        if not rows.any():
            return None, int(is_open.sum())
    lgd = without_residue(checked_lgd(response.response_of(outcomes, rows)))
    # Of merged snapshots, it is the row with the outcome that tells of the workout.
    of_workout = [n for n in (given.workout_time, given.workout_open) if has_column(outcomes, n)]
    frame = data.assign(
        **{str(column(outcomes, n).name): column(outcomes, n).array for n in of_workout}
    )
    return LaterRows(frame[rows], period[rows], size, size * lgd, size), int(is_open.sum())


def _all_lgds(given: Tables, response: Formula, table: SideTable, log: Log) -> LaterRows:
    """Return every one of these defaults, with a total of NaN where it has no final LGD."""
    data, outcomes, period = table
    final, _ = _final(given, response, outcomes, log)
    rows, size = _usable(given, table, np.ones(len(data), dtype=bool), [], log)
    lgd = np.full(len(data), np.nan)
    if (final := final & rows).any():
        lgd[final] = without_residue(checked_lgd(response.response_of(outcomes, final)))
    return LaterRows(data[rows], period[rows], size, size * lgd[rows], size)


def _final(
    given: Tables, response: Formula, defaults: pd.DataFrame, log: Log
) -> tuple[Array, Array]:
    """Mark the defaults that have a final LGD, and those whose workout is open."""
    is_open = _open_workouts(given, defaults, log)
    rows = ~is_open & response.complete(defaults, response.response)
    if rows.any():
        rows[rows] = ~is_missing(response.response_of(defaults, rows.copy()))
    return rows, is_open


def _usable(
    given: Tables, table: SideTable, rows: Array, gaps: Gaps, log: Log
) -> tuple[Array, Array]:
    """Return the mask `rows` without those that have `gaps`, no period or no weight; and the
    weights of the others.
    """
    undated = [(given.time, table.period < 0)]
    if not has_column(table.data, given.weights):
        rows = log.complete("LGD", table.data.index, rows, [*undated, *gaps])
        return rows, np.ones(rows.sum())
    weights = column(table.data, given.weights)
    gaps = [*undated, (weights.name, is_missing(weights)), *gaps]
    rows = log.complete("LGD", table.data.index, rows, gaps)
    rows[rows] = checked_weights(weights[rows]) > 0
    return rows, checked_weights(weights[rows])


def _open_workouts(given: Tables, defaults: pd.DataFrame, log: Log) -> Array:
    """Mark the defaults whose workout has not ended."""
    if has_column(defaults, given.workout_open):
        flags = column(defaults, given.workout_open)
        require(~is_missing(flags), flags, "is missing", "Mark each default as open or closed.")
        return open_flags(flags)
    if given.workout_open is not None and len(defaults):
        log.warn(
            f"There is no column {given.workout_open!r}, so every workout with an LGD is taken as "
            "closed.",
            "If some are open, add that column.",
        )
    return np.zeros(len(defaults), dtype=bool)


def _covariate_gaps(design: Design, data: pd.DataFrame) -> Gaps:
    if design.formula is None:
        return [(name, is_missing(column(data, name))) for name in design.columns]
    return list(design.formula.missing(data, *design.formula.predictors))
