"""What a model cannot be fitted to. Each error names the column and the remedy.

Data that can be fitted, but may not mean what they seem to, are for `data.checks`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing
from ..._notes import option, phrase
from ...data.columns import numbers, require
from ...numerics import Array
from ...numerics.grouped import group_sums
from ..core.families import LgdFamily, TotalLoss
from ..core.identification import column_sizes, involved, null_space
from ..core.panel import LossRows, NormalSums, Panel

LEAST_PERIODS = 3
_RATE_MODEL = phrase("AggregatePDLGD", "pdlgd aggregate")


class PeriodTerms(NamedTuple):
    """The combinations of one side's terms that vary only by period, as macro variables do."""

    rank: int  # how many independent ones there are
    involved: Array  # a mask of the terms that take part in them


def checked_counts(defaults: pd.Series, trials: pd.Series | None) -> tuple[Array, Array | None]:
    """Return each row's defaults and obligors at risk. The second is None without `trials`."""
    count = numbers(defaults, flags=True)
    require(count >= 0, defaults, "is negative or missing", "Defaults are 0 or 1, or counts.")
    remedy: str = (
        "That looks like a rate. Give counts with "
        + option("trials")
        + ", or use "
        + _RATE_MODEL
        + "."
    )
    require(count == np.floor(count), defaults, "is not a whole number", remedy)
    if trials is None:
        remedy = (
            "That looks like a count or a status code. Recode it to 0 and 1, or name the column "
            "of obligors at risk with " + option("trials") + "."
        )
        require(count <= 1, defaults, "is neither 0 nor 1", remedy)
        return count.astype(np.int8), None
    at_risk = checked_trials(trials)
    remedy = "Trials include the defaults; the two columns may be swapped."
    require(count <= at_risk, defaults, f"is above {trials.name!r}", remedy)
    return count, at_risk


def checked_trials(trials: pd.Series) -> Array:
    at_risk = numbers(trials)
    whole = (at_risk >= 0) & (at_risk == np.floor(at_risk))
    require(whole, trials, "is not a count", "Give the number of obligors at risk.")
    return at_risk


def checked_weights(values: pd.Series) -> Array:
    weights = numbers(values)
    require(
        weights >= 0,
        values,
        "is negative or missing",
        "A weight is the number of obligors that a row stands for.",
    )
    if not weights.any():
        raise PDLGDError(f"Every weight in {values.name!r} is 0.")
    return weights


def checked_lgd(values: pd.Series) -> Array:
    """Return the LGDs as floats, refusing those that look like percentages, amounts or codes."""
    lgd = numbers(values)
    require(~np.isnan(lgd), values, "is undefined", "Correct it, or leave the LGD empty.")
    limit = 1.5 if np.sum(lgd > 1.5) > 0.2 * len(lgd) else 5
    looks = (
        "percent; divide it by 100" if lgd.max(initial=0) <= 200 else "an amount, not a fraction"
    )
    require(lgd <= limit, values, "is far above 1", f"That looks like {looks}.")
    require(lgd >= -5, values, "is far below 0", "That looks like a code for missing; blank it.")
    return lgd


def check_enough(panel: Panel, family: LgdFamily) -> None:
    """Raise unless the panel has enough periods, defaults and LGDs. Resamples must pass too."""
    defaults = panel.pd.period_defaults.sum()
    if panel.n_periods < LEAST_PERIODS:
        raise PDLGDError(
            f"There are only {panel.n_periods} periods. The factors need at least {LEAST_PERIODS}, "
            "and about 10 to be estimated well; check the time column."
        )
    if defaults == 0:
        raise PDLGDError("There are no defaults. Check the coding: 1 is a default.")
    if defaults == panel.pd.period_trials.sum():
        raise PDLGDError("Every row is a default. Include the obligors that survived.")
    if not isinstance(family, TotalLoss):
        _check_enough_lgds(panel.lgd, family.sums(panel.lgd))


def _check_enough_lgds(losses: LossRows, sums: NormalSums) -> None:
    count = group_sums(losses.interior, losses.bounds)
    if np.count_nonzero(count) < LEAST_PERIODS:
        raise PDLGDError(
            f"Fewer than {LEAST_PERIODS} periods have an LGD strictly between 0 and 1. "
            "The LGD factor cannot be estimated from so few."
        )
    if count.max() < 2 or count.sum() < sums.mean.shape[1] + 2:
        raise PDLGDError(
            "There are too few LGDs to separate the LGD factor's loading, b1, from the spread "
            "within a period. Give one LGD for each default; for one average a period, use "
            + _RATE_MODEL
            + "."
        )
    within = sums.within.sum(axis=0)
    if involved(null_space(within, column_sizes(sums.gram)))[-1]:
        raise PDLGDError(
            "The LGDs do not vary within a period, given the LGD terms. That looks like an "
            "assumed or averaged LGD; give each default its realised one."
        )


def check_terms(
    panel: Panel, family: LgdFamily, pd_names: list[str], lgd_names: list[str]
) -> list[PeriodTerms]:
    """Raise if either side's terms are collinear, or would absorb its factor.

    Returns the terms that vary only by period, for the PD side and then for the LGD side.
    """
    rows, sums = panel.pd, family.sums(panel.lgd)
    totals = group_sums(rows.exog.T, rows.bounds)
    within = rows.gram - (totals / np.diff(rows.bounds)) @ totals.T
    lgd_within = sums.within.sum(axis=0)[:-1, :-1]  # the last row and column are the LGD itself
    lgd_periods = int(np.sum(sums.count > 0))
    return [
        _check_side("PD", pd_names, rows.gram, within, panel.n_periods),
        _check_side("LGD", lgd_names, sums.exog_gram, lgd_within, lgd_periods),
    ]


def _check_side(
    side: str, names: list[str], gram: Array, within: Array, periods: int
) -> PeriodTerms:
    """Check one side, given the cross-products of its terms.

    `gram` is X'X, and `within` is the same after each period's means are taken off X.
    """
    sizes, labels = column_sizes(gram), np.array(names)
    redundant = involved(null_space(gram, sizes))
    if redundant.any():
        where = " among the LGDs strictly between 0 and 1" if side == "LGD" else ""
        raise PDLGDError(
            f"The {side} terms {listing(labels[redundant], 8)} are collinear or empty{where}. "
            "Drop one, merge classes, or center a column that hardly varies."
        )
    between = null_space(within, sizes, 1e-11)
    if names and between.shape[1] >= periods:
        raise PDLGDError(
            f"The {side} terms {listing(labels[involved(between)], 8)} give every period its own "
            "level, as period dummies do, and so absorb the factor. Drop them; a few macro terms "
            "are fine."
        )
    return PeriodTerms(between.shape[1], involved(between))
