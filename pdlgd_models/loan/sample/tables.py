"""The user's tables with a row for each obligor and period, and their macro columns joined."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, attempt, concerning, counted, listing
from ..._notes import option, phrase
from ...data.columns import check_frame, column, has_column
from ...data.description import LeftOut
from ...data.formula.parsing import checked_text, codes_in, factor_codes, parse, values_in
from ...data.formula.r_syntax import without_period_effect
from ...data.formula.terms import Formula
from ...data.macro.history import Macro
from ...data.macro.lags import Growth, Lags
from ...data.macro.period_column import periods_of
from ...data.macro.table import MACRO, macro_frame, read_macro_table, sought_in
from ...data.periods.reading import Periods, read_periods
from ...numerics import Array
from .cases import check_options
from .description import note_time_column
from .log import Log
from .options import SampleOptions
from .snapshots import Merged, repeats_loans

LGD_DATA = phrase("lgd_data", "--lgd-data")


@dataclass(frozen=True)
class Tables:
    """The arguments of `from_formula` that say where the data are."""

    pd_formula: str
    lgd_formula: str | None
    data: Any
    lgd_data: Any
    time: Hashable
    trials: Hashable | None
    weights: Hashable | None
    obligor: Hashable | None
    macro: Any
    workout_time: Hashable | None = None
    workout_open: Hashable | None = None
    segment: Hashable | None = None


class SideTable(NamedTuple):
    """One side's table, with each row's position in the calendar as `period`.

    Covariates are read from `data`, and the response from `outcomes`. The two differ only where a
    loan's snapshots were merged, since its outcome then stands in a later row than its covariates.
    """

    data: pd.DataFrame
    outcomes: pd.DataFrame
    period: Array


class Prepared(NamedTuple):
    """The formula and the table of the PD side, and then those of the LGD side if there is one."""

    formulas: list[Formula]
    sides: list[SideTable]
    periods: Periods
    macro: Macro | None


def prepared(given: Tables, options: SampleOptions, scope: Mapping[str, Any], log: Log) -> Prepared:
    """Read the periods, merge snapshots, join macro columns, and resolve the formulas' names."""
    check_options(given.workout_time, given.workout_open)
    tables = [check_frame(given.data, "data")]
    if given.lgd_data is not None:
        tables.append(check_frame(given.lgd_data, LGD_DATA))
    if tables[0].empty or tables[-1].empty:
        raise PDLGDError(("data" if tables[0].empty else LGD_DATA) + " has no rows.")
    texts = _texts(given, log)
    periods = read_periods([column(table, given.time) for table in tables], options.freq)
    note_time_column(log, column(tables[0], given.time), periods)
    sides = [SideTable(tables[0], tables[0], periods.codes[0])]
    if given.lgd_formula is not None:
        sides.append(SideTable(tables[-1], tables[-1], periods.codes[-1]))
    if given.obligor is not None:
        sides = _merged(given, options.freq, texts, sides, scope, log)
        periods = replace(periods, merged=1, snapshots=False)
    elif periods.merged > 1 and not periods.snapshots:
        periods = replace(periods, snapshots=repeats_loans(tables[0], given.time, periods.codes[0]))

    macro, computed = _macro(given, texts, scope, periods, log)
    if macro is not None:
        used = [values_in(*(computed.get(code, code) for code in codes_in(t))) for t in texts]
        if given.lgd_data is None:  # survivors have LGD covariates too
            used[0] += used[-1]
        sides = [
            rows._replace(data=macro.fitted(rows.data, names))
            for rows, names in zip(sides, used, strict=True)
        ]
        if given.lgd_data is not None:  # here too, but the fit can do without any that are missing
            others = [name for name in used[-1] if not has_column(sides[0].data, name)]
            sides[0] = sides[0]._replace(data=macro.where_known(sides[0].data, others))
    formulas = []
    for side, text, rows in zip(("PD", "LGD"), texts, sides, strict=False):
        with concerning(f"On the {side} side"), sought_in(given.macro):
            formulas.append(Formula.resolve(text, rows.data, scope, computed))
    return Prepared(formulas, sides, periods, macro)


def _texts(given: Tables, log: Log) -> list[str]:
    """Return the PD formula, and the LGD's if there is one, without any ``(1 | time)``."""
    written = [given.pd_formula, *([] if given.lgd_formula is None else [given.lgd_formula])]
    texts = [without_period_effect(text, given.time) for text in map(checked_text, written)]
    if texts != written:
        log.remark(f"(1 | {given.time}) is the model's own factor, and needs no term.")
    return texts


def _merged(
    given: Tables,
    freq: str | None,
    texts: list[str],
    sides: list[SideTable],
    scope: Mapping[str, Any],
    log: Log,
) -> list[SideTable]:
    """Return each side's table with a loan's snapshots merged into one row for each period."""
    if freq is None or given.trials is not None:
        raise PDLGDError(
            option("obligor")
            + " merges a loan's rows into one for each period. It needs "
            + option("freq")
            + ", such as "
            + option("freq", "year")
            + ", and rows of single loans, with no "
            + option("trials")
            + "."
        )
    data, same_table = sides[0].data, given.lgd_data is None

    def response(text: str) -> Formula:
        left = " + ".join(factor_codes(parse(text).lhs_termlist))
        return Formula.resolve(f"{left} ~ 1", data, scope, {})

    responses = [response(text) for text in (texts if same_table else texts[:1])]
    of_pd, *of_lgd = (values_in(*factor_codes(parse(text).rhs_termlist)) for text in texts)
    lgd_only = [name for own in of_lgd for name in own if name not in of_pd]
    return merged_sides(given, freq, sides, responses, lgd_only, log)


def merged_sides(
    given: Tables,
    freq: str,
    sides: list[SideTable],
    responses: list[Formula],
    lgd_only: list[str],
    log: Log,
) -> list[SideTable]:
    """Do the merging, given the formulas of the PD table's `responses`, and the covariates that
    only the LGD side reads.
    """
    (data, _, period), same_table = sides[0], given.lgd_data is None
    merged = Merged.of(
        data, responses[0], time=given.time, obligor=given.obligor, freq=freq, log=log
    )
    if log.loans and given.weights is not None:  # sampled rows may rightly skip periods
        log.loans = replace(log.loans, judge_gaps=False)
    first = merged.covariates(data, [n for n in lgd_only if same_table and has_column(data, n)])
    at_risk = SideTable(
        first, data.iloc[merged.outcome].set_axis(first.index), period[merged.first]
    )
    if len(sides) == 1:
        return [at_risk]
    if same_table and given.workout_time is not None:
        return [
            at_risk,
            SideTable(first, merged.workouts(data, given.workout_time), at_risk.period),
        ]
    if same_table:
        return [at_risk, SideTable(first, merged.losses(data, responses[1], log), at_risk.period)]

    lgds, _, when = sides[1]
    left = np.isin(when, np.setdiff1d(period, [-1, *np.unique(at_risk.period)]))
    if has_column(lgds, given.obligor):
        left |= merged.is_uncounted(column(data, given.obligor), column(lgds, given.obligor))
    if left.any():
        log.remark(f"Left out {counted(left.sum(), 'LGD')} with those defaults.")
        log.left_out.append(LeftOut("LGDs of those defaults", int(left.sum())))
    return [at_risk, SideTable(lgds[~left], lgds[~left], when[~left])]


def _macro(
    given: Tables, texts: list[str], scope: Mapping[str, Any], periods: Periods, log: Log
) -> tuple[Macro | None, dict[str, str]]:
    """Return the macro history that the terms read, and the new code of those rewritten for it."""
    if given.macro is None:
        return None, {}
    table = macro_frame(given.macro)
    dates = periods_of(table, given.time, MACRO).name
    lags = Lags([name for name in table.columns if name != dates], scope)
    sources = {code: lags.rewritten(code) for text in texts for code in codes_in(text)}
    computed = {code: source for code, source in sources.items() if source != code}
    if not lags.reads:
        log.warn(
            f"No term reads a column of the macro table, which has {listing(table.columns, 8)}."
        )
        return None, computed
    time, calendar = str(given.time), periods.calendar
    read = read_macro_table(table, lags.variables, time, calendar.months)
    macro = Macro.of(read, lags.reads, time, calendar).with_windows(lags.windows)
    log.macro = replace(read, growth_bases=_growth_bases(macro, lags.growths, calendar.labels))
    if macro.lag_step > 1:
        log.remark(
            f"The macro history has {macro.lag_step} steps to each of the model's periods. Only "
            "calendar periods are averaged, so each takes the value at its own label."
        )
    return macro, computed


def _growth_bases(macro: Macro, growths: list[Growth], periods: pd.Index) -> dict[str, pd.Series]:
    """Return the base of each growth rate, over the periods that the fit reads it in."""
    bases = {}
    for growth in sorted(growths, key=lambda growth: growth.back):  # the longest reach stays
        values = attempt(macro.computed, growth.code)
        if isinstance(values, np.ndarray):
            bases[growth.written] = base = macro.around(values, periods, growth.back)
            if (base.iloc[: len(base) - growth.back] == 0).any():
                raise PDLGDError(
                    f"A term takes the growth of {growth.written!r}, which is 0 in "
                    f"{listing(base.index[base == 0])}. Growth through zero is not defined. Use "
                    "the series as it is, or its change."
                )
    return bases
