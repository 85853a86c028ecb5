"""A sample's description: its table by period, and what the checks need to know of its rows."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import attempt, listing
from ...data import facts
from ...data.columns import column, folded, has_column, numbers
from ...data.description import (
    LGD_COLUMNS,
    LGD_RANGES,
    ByPeriod,
    DataDescription,
    DateColumn,
    Grouping,
    Lgds,
    Names,
    TapeEvent,
    Weights,
)
from ...data.histories import copies_of, find_identifier, histories_of, numbers_the_rows
from ...data.periods.calendar import Calendar
from ...data.periods.numeric_labels import SAS_COUNTS, dated
from ...data.periods.reading import Periods
from ...describing import DescribeResult, description_in
from ...numerics import Array
from ...numerics.grouped import group_sums
from ..core.designs import Designs
from ..core.panel import LossRows, Panel
from .info import Columns, Sample
from .log import Log
from .options import SampleOptions

TAPE_COLUMNS = ("age", "default", "prepaid")  # with "period", those that panel_from_loans adds
_SAMPLED = 20_000  # weights that are enough to judge them all by


def by_period(panel: Panel, calendar: Calendar) -> ByPeriod:
    """Return the table by period, in the columns that `DescribeResult` lists."""
    at_risk, defaults = panel.pd.period_trials, panel.pd.period_defaults
    columns = {"at_risk": at_risk, "defaults": defaults, "default_rate": defaults / at_risk}
    if len(panel.lgd.lgd):
        losses, lgd = panel.lgd, _as_recorded(panel.lgd)
        count = group_sums(losses.weights, losses.bounds)
        sums = group_sums(np.array([lgd, lgd <= 0, lgd >= 1]) * losses.weights, losses.bounds)
        means = sums / np.where(count > 0, count, np.nan)
        columns |= dict(zip(LGD_COLUMNS, [count, *means], strict=False)) | _lgd_ranges(losses)
    if cases := panel.workouts:
        count, still_open = group_sums(
            np.array([cases.weights, cases.weights * cases.times.is_open]), cases.bounds
        )
        columns["share_open"] = still_open / np.where(count > 0, count, np.nan)
    return ByPeriod(calendar.labels, columns)


def describe_sample(
    panel: Panel,
    designs: Designs,
    log: Log,
    *,
    calendar: Calendar,
    columns: Columns,
    periods: Periods,
    options: SampleOptions,
    own_lgd_table: bool,
) -> DataDescription:
    """Gather the description of a sample that has just been read."""
    stated = options.periods_per_year
    own = {"A period": facts.of_period_length(calendar, stated, options.freq)}
    own["Defaults"] = repr(columns.default)
    if columns.trials:
        own["Defaults"] += f", out of {columns.trials!r}"
    if columns.weights:
        own["Weights"] = f"a row counts {columns.weights!r} times"
    if segments := designs.segments:
        own["Segments"] = f"{segments.column!r}: {listing(segments.labels, 12)}"
    if log.loans:
        own["Loans"] = facts.of_loans(log.loans)
    if columns.lgd:
        own["LGDs"] = f"{columns.lgd!r}, as recorded" + (
            ", in a table of their own" if own_lgd_table else ""
        )
    if log.macro:
        own["Macro table"] = facts.of_macro(log.macro, calendar)
    overlapping = calendar.overlaps(stated)
    marks_open = bool(designs.workout and designs.workout.is_open)
    return DataDescription(
        table=by_period(panel, calendar),
        calendar=calendar,
        names=Names(columns.time, columns.default, columns.lgd),
        macro_terms=_macro_terms(designs, calendar),
        facts=log.facts | own,
        left_out=log.left_out,
        dates=_dates(panel, calendar, joined=designs.macro is not None),
        grouping=Grouping(options.freq, stated, periods.merged, periods.snapshots),
        loans=None if overlapping else log.loans,  # a default is then rightly in several rows
        copies=log.copies,
        tape_events=log.tape_events,
        weights=_weights(panel, columns, own_lgd_table),
        trials=columns.trials,
        lgds=Lgds(own_lgd_table, marks_open) if columns.lgd else None,
        macro=log.macro,
    )


def note_time_column(log: Log, times: pd.Series, periods: Periods) -> None:
    """Note how the column of periods was read, and the tape that its table was made of, if any."""
    tape = times.attrs.get("description")
    if isinstance(tape, DescribeResult):
        log.facts |= {
            f"Tape, {name.lower()}": fact for name, fact in tape.facts.items() if name != "A period"
        }
        log.left_out += [
            replace(part, reason=f"of the whole tape, {part.reason}", remedy="")
            for part in description_in(tape).left_out
        ]
    if (codes := periods.codes[0]).max() >= 0:
        last, calendar = int(codes.argmax()), periods.calendar
        meaning = calendar.labels[codes[last]]
        if calendar.reading and (when := dated(calendar.labels.tolist(), calendar.reading)):
            meaning = facts.period_holding(when.days[codes[last]], when.months)
        how = facts.of_dates(times, times.iloc[last], meaning, calendar.reading)
        log.facts["Periods"] = f"{times.name!r}: {how}"


def note_loans(
    log: Log,
    data: pd.DataFrame,
    period: Array,
    defaulted: Array,
    *,
    names: Names,
    others: list[Hashable],
    weighted: bool,
) -> None:
    """Follow the loans of a table with one row for each loan and period, if it tells them apart.

    `defaulted` (N,) marks its defaults, and `others` are the columns that have another use.
    """
    if "description" in data.attrs or (folded(names.time) == "period" and has_column(data, "age")):
        events = (attempt(_tape_event, data, name, names, defaulted) for name in TAPE_COLUMNS[1:])
        log.tape_events = [event for event in events if isinstance(event, TapeEvent)]
    identifier = find_identifier(data, period, others)
    if identifier is not None and not numbers_the_rows(identifier, period, defaulted):
        log.loans = histories_of(identifier, period, defaulted, names.default, weighted)
        if log.loans.defaults < np.count_nonzero(defaulted):  # some share their loan and period
            log.copies = copies_of(identifier, period, defaulted)


def _tape_event(data: pd.DataFrame, name: str, names: Names, defaulted: Array) -> TapeEvent | None:
    if not has_column(data, name) or folded(names.default) == name:
        return None
    event = numbers(column(data, name), flags=True) == 1
    counts = (int(rows.sum()) for rows in (defaulted, event, defaulted & event))
    return TapeEvent(names.default, name, *counts)


def described(sample: Sample) -> DescribeResult:
    """Return what `describe` shows. A resampled sample has only its table by period."""
    info = sample.info
    description = sample.description or DataDescription(
        table=by_period(sample.panel, info.calendar),
        calendar=info.calendar,
        names=Names(info.columns.time, info.columns.default, info.columns.lgd),
        macro_terms=_macro_terms(sample.designs, info.calendar),
        facts={"Outcomes": "simulated or resampled"},
    )
    return DescribeResult(description, info.notes)


def _as_recorded(losses: LossRows) -> Array:
    return losses.lgd if losses.given is None else losses.given


def _lgd_ranges(losses: LossRows) -> dict[str, Array]:
    rows, lgd = np.diff(losses.bounds), _as_recorded(losses)
    lowest, highest = np.full((2, len(rows)), np.nan)
    starts = losses.bounds[:-1][rows > 0]
    lowest[rows > 0] = np.minimum.reduceat(lgd, starts)
    highest[rows > 0] = np.maximum.reduceat(lgd, starts)
    return dict(zip(LGD_RANGES, [rows, lowest, highest], strict=True))


def _dates(panel: Panel, calendar: Calendar, joined: bool) -> list[DateColumn]:
    """Describe the periods as dates, if they are. Their epoch matters only if data are `joined`."""
    when = dated(calendar.labels.tolist(), calendar.reading, counts=True)
    if when is None or panel.records is None:
        return []
    sizes = panel.pd.period_trials
    if panel.records.trials is not None or panel.records.weight is not None:
        sizes = group_sums(np.bincount(panel.records.row), panel.pd.bounds)
    epoch = 1960 if joined and calendar.reading in SAS_COUNTS else None
    return [DateColumn(str(calendar.labels.name), when.days, sizes, doubtful_epoch=epoch)]


def _weights(panel: Panel, columns: Columns, own_lgd_table: bool) -> list[Weights]:
    """Summarise the PD side's weights, and then those of a table of LGDs."""
    found, records = [], panel.records
    if columns.weights and records is not None and records.weight is not None:
        defaulted = records.defaults > 0
        survived = ~defaulted if records.trials is None else records.defaults < records.trials
        found.append(_summary(columns.weights, records.weight[defaulted], records.weight[survived]))
    if own_lgd_table and panel.lgd.weight is not None:
        found.append(_summary(columns.weights or "lgd_weights", panel.lgd.weight, np.empty(0)))
    return found


def _summary(name: str, of_defaults: Array, of_survivors: Array) -> Weights:
    some, others = (own[:: 1 + len(own) // _SAMPLED] for own in (of_defaults, of_survivors))
    return Weights(
        name,
        distinct=len(np.unique(np.append(some, others))),
        of_defaults=float(np.median(some)),
        mean_of_defaults=float(of_defaults.mean()),
        of_survivors=float(np.median(others)) if len(others) else np.nan,
    )


def _macro_terms(designs: Designs, calendar: Calendar) -> pd.DataFrame | None:
    """Compute each term of macro columns by period. Other terms show the columns that they read."""
    macro = designs.macro
    if macro is None:
        return None
    joined = macro.where_known(pd.DataFrame({macro.time: calendar.labels}), macro.reads)
    terms: dict[str, Array] = {}
    for design in (designs.pd, designs.lgd):
        for code in design.formula.predictors if design.formula else ():
            assert design.formula is not None
            names = design.formula.columns_of(code)
            inputs = {name: joined[name] for name in names if name in macro.reads}
            if inputs and len(inputs) == len(names):
                value = np.asarray(attempt(design.term_values, code, inputs))
                if value.shape == (len(joined),) and value.dtype.kind in "bif":
                    terms[code] = value.astype(float)
                    continue
            terms |= {name: values.to_numpy() for name, values in inputs.items()}
    return pd.DataFrame(terms, calendar.labels)
