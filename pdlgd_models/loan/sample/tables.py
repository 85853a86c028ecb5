"""The user's tables with a row for each obligor and period, and their macro columns joined."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, concerning, counted, listing
from ..._notes import option, phrase
from ...data.columns import check_frame, column, has_column
from ...data.formula.parsing import checked_text, codes_in, factor_codes, parse, values_in
from ...data.formula.r_syntax import without_period_effect
from ...data.formula.terms import Formula
from ...data.macro.history import Macro
from ...data.macro.lags import Lags
from ...data.macro.table import macro_table, periods_of, sought_in
from ...data.periods.numeric_labels import SAS_COUNTS
from ...data.periods.reading import Periods, read_periods
from ...numerics import Array
from .cases import check_options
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
    data, _, period = sides[0]

    def response(text: str) -> Formula:
        left = " + ".join(factor_codes(parse(text).lhs_termlist))
        return Formula.resolve(f"{left} ~ 1", data, scope, {})

    merged = Merged.of(
        data, response(texts[0]), time=given.time, obligor=given.obligor, freq=freq, log=log
    )
    same_table = given.lgd_data is None
    of_pd, *of_lgd = (values_in(*factor_codes(parse(text).rhs_termlist)) for text in texts)
    names = of_lgd[0] if of_lgd and same_table else []
    first = merged.covariates(data, [n for n in names if n not in of_pd and has_column(data, n)])
    at_risk = SideTable(
        first, data.iloc[merged.outcome].set_axis(first.index), period[merged.first]
    )
    if not of_lgd:
        return [at_risk]
    if same_table and given.workout_time is not None:
        return [
            at_risk,
            SideTable(first, merged.workouts(data, given.workout_time), at_risk.period),
        ]
    if same_table:
        return [
            at_risk,
            SideTable(first, merged.losses(data, response(texts[1]), log), at_risk.period),
        ]

    lgds, _, when = sides[1]
    left = np.isin(when, np.setdiff1d(period, [-1, *np.unique(at_risk.period)]))
    if has_column(lgds, given.obligor):
        left |= merged.is_uncounted(column(data, given.obligor), column(lgds, given.obligor))
    if left.any():
        log.remark(f"Left out {counted(left.sum(), 'LGD')} with those defaults.")
    return [at_risk, SideTable(lgds[~left], lgds[~left], when[~left])]


def _macro(
    given: Tables, texts: list[str], scope: Mapping[str, Any], periods: Periods, log: Log
) -> tuple[Macro | None, dict[str, str]]:
    """Return the macro history that the terms read, and the new code of those rewritten for it."""
    if given.macro is None:
        return None, {}
    table = macro_table(given.macro)
    dates = periods_of(table, given.time).name
    lags = Lags([name for name in table.columns if name != dates], scope)
    sources = {code: lags.rewritten(code) for text in texts for code in codes_in(text)}
    computed = {code: source for code, source in sources.items() if source != code}
    if not lags.reads:
        log.warn(
            f"No term reads a column of the macro table, which has {listing(table.columns, 8)}."
        )
        return None, computed
    if periods.calendar.reading in SAS_COUNTS:
        log.warn(
            f"The macro history is joined to {given.time!r} as {periods.calendar.reading}, counted "
            "from 1960. If they count from 1970, as in R, it is ten years out.",
            "If so, convert them to dates.",
        )
    macro = Macro.read(table, lags.reads, str(given.time), periods.calendar)
    if macro.lag_step > 1:
        log.remark(
            f"The macro history has {macro.lag_step} steps to each of the model's periods. Only "
            "calendar periods are averaged, so each takes the value at its own label."
        )
    return macro, computed
