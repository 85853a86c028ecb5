"""Which rows of each side can be used, whether they come from tables or from arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, attempt, counted
from ..._notes import option
from ...data.columns import is_missing, numbers
from ...data.formula.design import Design
from ...numerics import Array
from .assembly import DefaultSide, OutcomeNames
from .cases import Cases, WorkoutSide
from .log import Log, Tally
from .requirements import checked_counts, checked_weights

Gaps = list[tuple[Any, Array]]  # each column's name, with a mask of its missing cells


class Outcomes(NamedTuple):
    """The checked outcomes of the rows in which somebody is at risk, which `rows` marks."""

    rows: Array
    index: pd.Index
    defaults: Array
    trials: Array | None
    weight: Array | None
    names: OutcomeNames

    def side(self, design: Design, exog: Array, period: Array) -> DefaultSide:
        """Return the PD side. `exog` has the usable rows, and `period` has all the table's."""
        return DefaultSide(
            design=design,
            exog=exog,
            period=period[self.rows],
            index=self.index,
            defaults=self.defaults,
            trials=self.trials,
            weight=self.weight,
            names=self.names,
        )


def tally_of(
    response: Callable[[Array], pd.Series],
    known: Array,
    period: Array,
    trials: pd.Series | None,
    weights: pd.Series | None,
) -> Callable[[Array], Tally]:
    """Return a function that counts the outcomes in marked rows, even those that are left out.

    `response` gives the defaults of marked rows, and `known` marks the rows that have them.
    `period` is each row's position in the calendar, or -1.
    """

    def counts(rows: Array) -> Tally:
        size, copies = (1 if own is None else numbers(own[rows]) for own in (trials, weights))
        defaults = numbers(response(rows), flags=True) * copies
        at_risk = np.broadcast_to(size * copies, defaults.shape)
        place, length = period[rows] + 1, period.max() + 2
        return Tally(*(np.bincount(place, np.nan_to_num(x), length) for x in (defaults, at_risk)))

    def tally(rows: Array) -> Tally:
        found = attempt(counts, rows & known) if (rows & known).any() else ""
        return found if isinstance(found, Tally) else Tally()

    return tally


def checked_outcomes(
    response: pd.Series, trials: pd.Series | None, weights: pd.Series | None, rows: Array
) -> Outcomes:
    """Check the defaults, trials and weights of the marked `rows`, to which `response` is cut.

    Rows with no trials or no weight are left out, so that an empty class does not become a term.
    """
    defaults, at_risk = checked_counts(response, None if trials is None else trials[rows])
    if not defaults.any():
        raise PDLGDError(f"There are no defaults in {response.name!r}. Check that 1 is a default.")
    weight = None if weights is None else checked_weights(weights[rows])
    index = response.index
    occupied = np.all([size > 0 for size in (at_risk, weight) if size is not None], axis=0)
    if not occupied.all():
        index, defaults = index[occupied], defaults[occupied]
        at_risk, weight = (None if size is None else size[occupied] for size in (at_risk, weight))
        rows = rows.copy()
        rows[np.flatnonzero(rows)[~occupied]] = False
    names = OutcomeNames(
        default=str(response.name),
        trials=None if trials is None else str(trials.name),
        weights=None if weights is None else str(weights.name),
    )
    return Outcomes(rows, index, defaults, trials=at_risk, weight=weight, names=names)


def usable_lgds(
    closed: Array,
    *,
    unknown: Array,
    index: pd.Index,
    gaps: Gaps,
    weights: pd.Series | None,
    cases: Cases | None,
    log: Log,
) -> tuple[Array, Array | None]:
    """Return a mask of the `closed` cases that have all that the fit needs, and their weights.

    `unknown` marks the rows that have no LGD, and `index` has every row's label.
    """
    if cases is not None:
        gaps = [*gaps, (cases.columns.time, cases.untimed)]
        if cases.columns.is_open is None and (doubtful := np.sum(unknown & ~cases.untimed)):
            log.warn(
                f"A workout time but no LGD is given for {counted(doubtful, 'default')}, taken as "
                "closed. If those are open, the mean LGD is too low.",
                "Mark any open ones with " + option("workout_open") + ".",
            )
    return _weighted(weights, log.complete("LGD", index, log.observed(closed, unknown), gaps))


def workout_side(
    cases: Cases | None,
    *,
    has_lgd: Array,
    period: Array,
    weights: pd.Series | None,
    at_risk: Array | None,
    covariates: Callable[[Array], Array],
) -> WorkoutSide | None:
    """Return the cases from which the distribution of the workout time is estimated.

    A case counts even if it lacks an LGD or a covariate. `has_lgd` marks the usable LGDs, and
    `at_risk` the PD side's rows if they are in the same table. `covariates` gives the LGD design
    matrix of the rows that a mask marks.
    """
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
    return WorkoutSide(
        rows=rows,
        columns=cases.columns,
        times=times,
        period=period[rows],
        weight=weight,
        record=None if at_risk is None else np.flatnonzero(rows[at_risk]),
        exog=exog,
        lgd_times=cases.times.time[has_lgd],
    )


def _weighted(weights: pd.Series | None, rows: Array) -> tuple[Array, Array | None]:
    """Return the mask `rows` without those of weight 0, and the weights of the rest."""
    if weights is None:
        return rows, None
    weight = checked_weights(weights[rows])
    kept = rows.copy()
    kept[rows] = weight > 0
    return kept, weight[weight > 0]
