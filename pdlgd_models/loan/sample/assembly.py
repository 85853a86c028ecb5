"""From each side's usable rows to a `Sample`: sorted by period, checked, and with its notes."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing
from ..._progress import stage
from ...data.checks import findings
from ...data.formula.design import Design
from ...data.macro.history import Macro
from ...data.periods.calendar import YEAR_OR_QUARTER
from ...data.periods.reading import Periods
from ...numerics import Array
from ..core.designs import Designs
from ..core.families import FAMILIES, LgdFamily, TotalLoss
from ..core.panel import (
    DefaultRows,
    LossRows,
    Panel,
    Records,
    Workouts,
    collapsed,
    in_order,
    no_columns,
    sort_by_period,
)
from . import requirements
from .bounds import bounded, read_lgds
from .cases import WorkoutSide
from .description import describe_sample
from .info import Columns, Counts, Sample, SampleInfo, digest_of
from .log import Log
from .options import SampleOptions
from .segments import RowSegments, check_segments, segment_counts
from .time_checks import time_alerts

_MUCH_BEYOND = 0.1  # a share of workouts that outlast the longest time seen


class OutcomeNames(NamedTuple):
    """The names of the PD side's response, and of its trials and weights if it has them."""

    default: str
    trials: str | None
    weights: str | None


@dataclass
class DefaultSide:
    """The PD side's usable rows, in the user's order.

    `exog` is their design matrix, `period` their positions in the calendar, and `index` their
    labels in the user's table. `trials` and `weight` are None where every row has 1.
    """

    design: Design
    exog: Array
    period: Array
    index: pd.Index
    defaults: Array
    trials: Array | None
    weight: Array | None
    names: OutcomeNames


@dataclass(frozen=True)
class LossSide:
    """The usable LGDs, in the user's order. `rows` marks them in their table.

    `record` is each one's position among the PD side's rows, or None if the LGDs have a table of
    their own. Calling `own_covariates` gives the LGD design matrix of the PD side's rows.
    """

    rows: Array
    design: Design
    exog: Array
    period: Array
    response: pd.Series
    weight: Array | None
    record: Array | None
    own_covariates: Callable[[], Array]
    workouts: WorkoutSide | None

    @property
    def periods(self) -> Array:
        """The period of each case that this side uses, open ones included."""
        return self.period if self.workouts is None else self.workouts.period


@stage("Checking the data")
def assemble(
    side: DefaultSide,
    lgd_side: LossSide | None,
    periods: Periods,
    options: SampleOptions,
    log: Log,
    *,
    macro: Macro | None = None,
    obligor: Hashable | None = None,
    segments: RowSegments | None = None,
) -> Sample:
    """Sort both sides by period, check that the model can be fitted to them, and take notes."""
    labels = periods.labels
    at_risk = np.bincount(side.period, minlength=len(labels)) > 0
    if lgd_side is not None and not at_risk[lgd_side.periods].all():
        strays = labels[np.unique(lgd_side.periods[~at_risk[lgd_side.periods]])]
        remedy: str = "Add those periods to the PD side, or leave out their LGDs."
        if options.freq is None:
            remedy += " If they are dates, group them with " + YEAR_OR_QUARTER + "."
        raise PDLGDError(
            f"There are LGDs in {listing(strays)}, when nobody is at risk; the PD side has "
            f"{listing(labels[at_risk], 3)}. " + remedy
        )
    # Periods in which nobody is at risk become gaps, and the rest are numbered afresh.
    position = (np.cumsum(at_risk) - 1).astype(np.int32)
    calendar = periods.calendar.where(at_risk)
    labels = calendar.labels
    per_year = calendar.length(options.periods_per_year)

    own = lgd_side.own_covariates if lgd_side else no_columns(len(side.period))
    codes = segments or RowSegments()
    rows, records = _default_rows(side, position[side.period], len(labels), own, codes.pd)
    family: LgdFamily = TotalLoss()
    losses, workouts = LossRows.none(len(labels)), None
    designs = Designs(side.design, freq=options.freq, periods_per_year=per_year, macro=macro)
    designs = replace(designs, segments=codes.segments)
    if lgd_side is not None:
        given = read_lgds(lgd_side.response, log)
        lgd, limits = bounded(given, lgd_side.response, lgd_side.weight, options, log)
        family = FAMILIES[options.lgd_family].for_data(lgd, limits)
        period = position[lgd_side.period]
        losses = _loss_rows(lgd_side, lgd, given, period, len(labels), codes.of_lgds(lgd_side.rows))
        designs = replace(designs, lgd=lgd_side.design)
        if cases := lgd_side.workouts:
            period = position[cases.period]
            workouts = _workouts(cases, period, len(labels), codes.of_lgds(cases.rows))
            designs = replace(designs, workout=cases.columns)
    panel = Panel(rows, losses, records, workouts)

    requirements.check_enough(panel, family)
    if designs.segments:
        check_segments(panel, designs.segments)
    terms = requirements.check_terms(panel, family, designs.pd.names, designs.lgd_terms)
    _note_terms(designs, log)
    log.notes += time_alerts(panel, family, designs.lgd.names)
    _note_long_workouts(panel, log)
    separate_lgds = lgd_side is not None and lgd_side.record is None
    columns = Columns(
        default=side.names.default,
        lgd=None if lgd_side is None else str(lgd_side.response.name),
        time=str(labels.name),
        trials=side.names.trials,
        weights=side.names.weights,
        obligor=None if obligor is None else str(obligor),
    )
    description = describe_sample(
        panel,
        designs,
        log,
        calendar=calendar,
        columns=columns,
        periods=periods,
        options=options,
        own_lgd_table=separate_lgds,
    )
    log.notes += findings(description)

    layout = designs.layout(family)
    names = np.array(layout.names)[layout.positions("pd", "lgd")]
    sums = np.hstack(
        [
            _signature(rows.exog, rows.defaults, rows.trials),
            _signature(losses.exog, losses.lgd * losses.weights, losses.weight),
        ]
    )
    info = SampleInfo(
        calendar=calendar,
        columns=columns,
        separate_lgds=separate_lgds,
        lgd_bounds=options.lgd_bounds,
        clip=options.clip,
        counts=Counts.of(panel),
        period_terms=[found.rank for found in terms],
        period_level=names[np.concatenate([found.involved for found in terms])].tolist(),
        digest=digest_of(panel),
        signatures=dict(zip(names.tolist(), sums.T.tolist(), strict=True)),
        notes=log.notes,
        segment_counts=segment_counts(panel, designs.segments) if designs.segments else None,
    )
    return Sample(panel, designs, family.for_workouts(panel), info, options.lgd_limit, description)


def _default_rows(
    side: DefaultSide,
    period: Array,
    n_periods: int,
    own_covariates: Callable[[], Array],
    segment: Array | None,
) -> tuple[DefaultRows, Records]:
    """Return the PD rows sorted by period with equal ones pooled, and the record of the user's."""
    bounds, order = sort_by_period(period, n_periods, segment)
    side.exog = in_order(side.exog, order)  # frees the unsorted copy
    row = np.empty(len(period), dtype=np.int32)
    records = Records(side.index, row, side.defaults, side.trials, side.weight, own_covariates)
    defaults = side.defaults if side.weight is None else side.defaults * side.weight
    trials = None if records.at_risk is None else in_order(records.at_risk, order)
    defaults, segment = in_order(defaults, order), _in_order(segment, order)
    rows, merged = collapsed(DefaultRows(side.exog, defaults, trials, bounds, segment))
    places = np.arange(len(row), dtype=np.int32) if merged is None else merged
    row[slice(None) if order is None else order] = places
    return rows, records


def _loss_rows(
    side: LossSide, lgd: Array, given: Array, period: Array, n_periods: int, segment: Array | None
) -> LossRows:
    """Return the LGDs sorted by period. `lgd` is fitted, and `given` is the same before capping."""
    bounds, order = sort_by_period(period, n_periods, segment)
    exog = side.exog
    if side.workouts:
        exog = np.column_stack([exog, np.log(side.workouts.lgd_times)])
    return LossRows(
        in_order(exog, order),
        in_order(lgd, order),
        bounds,
        weight=_in_order(side.weight, order),
        record=_in_order(side.record, order),
        timed=side.workouts is not None,
        given=None if np.array_equal(given, lgd) else in_order(given, order),
        segment=_in_order(segment, order),
    )


def _workouts(side: WorkoutSide, period: Array, n_periods: int, segment: Array | None) -> Workouts:
    bounds, order = sort_by_period(period, n_periods)
    weights = np.ones(len(period)) if side.weight is None else in_order(side.weight, order)
    record, segment = _in_order(side.record, order), _in_order(segment, order)
    times = side.times if order is None else side.times.take(order)
    return Workouts(times, in_order(side.exog, order), bounds, weights, record, segment)


def _in_order(values: Array | None, order: Array | None) -> Array | None:
    return None if values is None else in_order(values, order)


def _signature(exog: Array, response: Array, trials: Array | None) -> Array:
    """Return sums by which to recognise each column of `exog`, with shape (2, columns).

    They are its inner product with the response, and the root of its sum of squares.
    """
    squares = [column @ (column if trials is None else trials * column) for column in exog.T]
    return np.array([response.astype(float) @ exog, np.sqrt(squares)])


def _note_terms(designs: Designs, log: Log) -> None:
    """Add the designs' warnings, and say only once what holds for both sides."""
    log.notes += dict.fromkeys(designs.pd.notes)
    own = [alert for alert in designs.lgd.notes if alert not in log.notes]
    log.notes += dict.fromkeys(alert.about("On the LGD side: ") for alert in own)


def _note_long_workouts(panel: Panel, log: Log) -> None:
    if (distribution := panel.workout_distribution) and distribution.beyond:
        log.note(
            f"An estimated {distribution.beyond:.1%} of workouts outlast the longest time seen, "
            f"{distribution.times[-1]:.4g}, and are taken at that time. If longer ones lose more, "
            "the mean LGD is still too low.",
            serious=distribution.beyond > _MUCH_BEYOND,
        )
