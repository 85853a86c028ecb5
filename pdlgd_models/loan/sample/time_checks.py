"""Checks that all workouts share one distribution of their time, as the model assumes.

One tests whether the time depends on the LGD covariates, and the other whether it depends on the
credit cycle. Each warns only if its test rejects at 0.1%, and the dependence is large enough to
move an LGD by two percentage points.
"""

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri

from ..._notes import Note, option
from ...numerics import Array
from ...numerics.grouped import codes_of
from ..core.families import LgdFamily
from ..core.identification import column_sizes
from ..core.panel import Panel

_CHANCE = 0.001  # the level of each test
_MATERIAL = 2.0  # in percentage points of LGD
_POINTS_PER_LOGIT = 25  # at an LGD of 50%
_DOWNTURN = 3.09  # the default factor's 99.9% quantile


def time_alerts(panel: Panel, family: LgdFamily, names: list[str]) -> list[Note]:
    """Return a warning for each of the two checks that fails. `names` are the LGD terms'."""
    if panel.workouts is None:
        return []
    # Cross-products within periods, so that the shorter times of recent ones play no part. The
    # columns are the LGD terms, the log time and minus the LGD's link, each of about unit size.
    sums = family.sums(panel.lgd)
    sizes = column_sizes(sums.gram)
    within = sums.within.sum(axis=0) / np.outer(sizes, sizes)
    *_, time_size, link_size = sizes
    regressors, with_link = within[:-1, :-1], within[:-1, -1]
    *_, time_coefficient = np.linalg.pinv(regressors, 1e-10) @ with_link
    slope = -time_coefficient * link_size / time_size
    points = slope * _POINTS_PER_LOGIT / family.unit  # of LGD, for each unit of log time

    alerts = []
    term, spread = _by_covariates(regressors, sums.count)
    if (error := abs(points) * spread * time_size) > _MATERIAL:
        finding = (
            f"Workout times depend on the LGD term {names[term]}, but a loan whose time is not "
            "known is averaged over the times of all loans. Its LGD is then typically off by "
            f"{error:.0f} points. Fit separate models to the loans with long and with short "
            "workouts."
        )
        remedy = "Or, if no workout is open, leave "
        alerts.append(Note.warning(finding, remedy + option("workout_time") + " out."))
    lengthening = _by_cycle(panel)
    if abs(error := points * lengthening * _DOWNTURN) > _MATERIAL:
        finding = (
            f"Workouts take {'longer' if lengthening > 0 else 'less time'} in periods of many "
            "defaults, but the model takes their time to be independent of the cycle. So rho, the "
            f"downturn LGD and capital are too {'low' if error > 0 else 'high'}. Compare a fit to "
            "the periods whose workouts have all closed."
        )
        alerts.append(
            Note.warning(finding, "Leave " + option("workout_time") + " out of that fit.")
        )
    return alerts


def _by_covariates(within: Array, counts: Array) -> tuple[int, float]:
    """Regress the log workout time on the LGD terms, within periods.

    `within` holds the cross-products of the terms and, last, the log time. `counts` has each
    period's number of LGDs. Returns the position of the term that explains most, and the sd of the
    fitted values. That sd is 0 unless the F test rejects.
    """
    inverse, with_time = np.linalg.pinv(within[:-1, :-1], 1e-10), within[:-1, -1]
    contributions = inverse @ with_time * with_time
    explained = contributions.sum()
    residual = within[-1, -1] - explained
    rank = round(np.sum(inverse * within[:-1, :-1]))
    df = counts.sum() - np.count_nonzero(counts) - rank
    if rank == 0 or df < 1 or residual <= 0:
        return 0, 0.0
    if fdtrc(rank, df, (explained / rank) / (residual / df)) > _CHANCE:
        return 0, 0.0
    return int(np.argmax(np.abs(contributions))), float(np.sqrt(explained / counts.sum()))


def _by_cycle(panel: Panel) -> float:
    """Estimate how much the log time rises with each sd of the probit of the default rate.

    The result is 0 unless a log-rank test for that trend rejects. The test treats open cases as
    censored.
    """
    cases, rows = panel.workouts, panel.pd
    assert cases is not None
    probits = ndtri((rows.period_defaults + 0.5) / (rows.period_trials + 1))
    if not np.ptp(probits):
        return 0.0
    z = (probits / probits.std())[codes_of(cases.bounds)]
    place = np.unique(cases.times.time, return_inverse=True)[1]

    def still_open(values: Array) -> Array:
        """Sum `values` over the cases that are at risk of closing, at each distinct time."""
        return np.cumsum(np.bincount(place, cases.weights * values)[::-1])[::-1]

    at_risk = still_open(np.ones(len(z)))
    closing = np.where(cases.times.is_open, 0.0, cases.weights)
    mean, square = still_open(z) / at_risk, still_open(z**2) / at_risk
    score, information = closing @ (z - mean[place]), closing @ (square - mean**2)[place]
    if information <= 0 or chdtrc(1, score**2 / information) > _CHANCE:
        return 0.0
    # A hazard that is lower by a share lengthens the log time by about that share of its sd.
    return float(-score / information * panel.lgd.log_time.std())
