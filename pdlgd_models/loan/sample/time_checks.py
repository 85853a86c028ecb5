"""Do all workouts share one distribution of the time, as the model takes them to?

Each check speaks only if the data clearly say no, and by enough to move an LGD by two points.
"""

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri

from ...numerics import Array
from ...numerics.grouped import codes_of
from ..core.families import LgdFamily
from ..core.identification import column_sizes
from ..core.panel import Panel

_CHANCE = 0.001  # of an alarm, if they do
_MATERIAL = 2.0  # points of LGD
_POINTS_PER_LOGIT = 25  # at an LGD of 50%
_DOWNTURN = 3.09  # sds of the default factor


def time_alerts(panel: Panel, family: LgdFamily, names: list[str]) -> list[str]:
    if panel.workouts is None:
        return []
    # Cross-products within periods, so that the shorter times of recent ones play no part. The
    # columns are the LGD terms, the log time and minus the LGD's link, each of about unit size.
    sums = family.sums(panel.lgd)
    sizes = column_sizes(sums.gram)
    within = sums.within.sum(axis=0) / np.outer(sizes, sizes)
    slope = -(np.linalg.pinv(within[:-1, :-1], 1e-10) @ within[:-1, -1])[-1] * sizes[-1] / sizes[-2]
    points = slope * _POINTS_PER_LOGIT / family.unit  # of LGD, for each unit of log time

    alerts = []
    term, spread = _by_covariates(within[:-1, :-1], sums.count)
    if (error := abs(points) * spread * sizes[-2]) > _MATERIAL:
        alerts.append(
            f"Workout times depend on the LGD term {names[term]}, but a loan whose time is not "
            f"known is averaged over everyone's. Its LGD is then typically off by {error:.0f} "
            "points. Fit loans with long and short workouts apart; or if no workout is open, leave "
            "workout_time= out."
        )
    lengthening = _by_cycle(panel)
    if abs(error := points * lengthening * _DOWNTURN) > _MATERIAL:
        alerts.append(
            f"Workouts take {'longer' if lengthening > 0 else 'less time'} in periods of many "
            "defaults, but the model takes their time to be independent of the cycle. So rho, the "
            f"downturn LGD and capital are too {'low' if error > 0 else 'high'}. Compare a fit to "
            "the periods whose workouts have all closed: leave workout_time= out of it."
        )
    return alerts


def _by_covariates(within: Array, counts: Array) -> tuple[int, float]:
    """The term that predicts the log time best, and the sd of what all the terms predict of it.

    That is 0 unless the regression's F test rejects. The log time is the last column of `within`.
    """
    inverse, with_time = np.linalg.pinv(within[:-1, :-1], 1e-10), within[:-1, -1]
    contributions = inverse @ with_time * with_time
    explained, rank = contributions.sum(), round(np.sum(inverse * within[:-1, :-1]))
    df, residual = counts.sum() - np.count_nonzero(counts) - rank, within[-1, -1] - explained
    if rank == 0 or df < 1 or residual <= 0:
        return 0, 0.0
    if fdtrc(rank, df, (explained / rank) / (residual / df)) > _CHANCE:
        return 0, 0.0
    return int(np.argmax(np.abs(contributions))), float(np.sqrt(explained / counts.sum()))


def _by_cycle(panel: Panel) -> float:
    """About how much the log time rises with each sd of the period's default rate, as a probit.

    It is 0 unless the log-rank test for that trend rejects, which allows for the open cases.
    """
    cases, rows = panel.workouts, panel.pd
    assert cases is not None
    probits = ndtri((rows.period_defaults + 0.5) / (rows.period_trials + 1))
    if not np.ptp(probits):
        return 0.0
    z = (probits / probits.std())[codes_of(cases.bounds)]
    place = np.unique(cases.times.time, return_inverse=True)[1]

    def still_open(values: Array) -> Array:
        """Their sum over the cases at risk of closing, at each time."""
        return np.cumsum(np.bincount(place, cases.weights * values)[::-1])[::-1]

    at_risk, closing = still_open(z**0), cases.weights * ~cases.times.is_open
    mean, square = still_open(z) / at_risk, still_open(z**2) / at_risk
    score, information = closing @ (z - mean[place]), closing @ (square - mean**2)[place]
    if information <= 0 or chdtrc(1, score**2 / information) > _CHANCE:
        return 0.0
    # A hazard that is lower by a share lengthens the log time by about that share of its sd.
    return float(-score / information * panel.lgd.log_time.std())
