"""The estimates with each period left out in turn.

Periods, not loans, are the observations of the factors, so a single one can decide a correlation. A
period's influence is the largest |estimate without it - estimate| / se over the parameters.
"""

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempted, quietly, warn
from .._parallel import run_tasks
from ..numerics.grouped import blocks
from ..numerics.lockstep import run, together
from .fit import LOG_LIKELIHOOD, Fit, can_test_independence
from .intervals import Calibration
from .lrtest import likelihood_ratio
from .persistent import PersistentCalibration

_SLACK = 0.1  # in a likelihood-ratio statistic, for the errors of two quick refits


def leave_one_out(fit: Fit, n_jobs: int | None, progress: bool) -> pd.DataFrame:
    """Refit once for each period, and return the frame that `Results.influence` describes."""
    estimate = fit.estimate
    count = len(fit.periods)
    columns = list(estimate.names)
    shared = None
    if can_test_independence(fit):
        columns.append("lr_pvalue")
        calibration = fit.parameter_info(fit.dependence).calibration
        # One period less hardly moves a simulated calibration, and a new one would add noise.
        if isinstance(calibration, PersistentCalibration):
            shared = calibration
    tasks = [(fit, shared, range(count)[rows]) for rows in blocks(count, fit.refits_together)]
    batches = run_tasks(_batch, tasks, n_jobs=n_jobs, progress=progress, label="Influence")
    rows = []
    for period, row in zip(fit.periods, (row for batch in batches for row in batch), strict=True):
        if isinstance(row, str):
            warn(f"The fit without period {period} failed: " + row + ".")
        rows.append({} if isinstance(row, str) else row)
    frame = pd.DataFrame(rows, index=fit.periods, columns=columns)
    shifts = ((frame[estimate.names] - estimate.shown) / np.sqrt(np.diag(estimate.shown_cov))).abs()
    known = shifts.notna().any(axis=1)
    return frame.assign(largest_shift=shifts.max(axis=1), moves=shifts[known].idxmax(axis=1))


def _batch(
    fit: Fit, calibration: Calibration | None, positions: range
) -> list[dict[str, float] | str]:
    with quietly():
        return run(together(attempted(_without(fit, calibration, at)) for at in positions))


async def _without(fit: Fit, calibration: Calibration | None, position: int) -> dict[str, float]:
    """Return the estimates, and any test of independence, without the period at `position`."""
    fixed, keep = fit.estimate.fixed, np.arange(len(fit.periods)) != position
    refit = await fit.quick_refit(fixed, keep=keep)
    if fit.estimate.converged and not refit.estimate.converged:
        raise PDLGDError("It did not converge")
    row = dict(zip(refit.estimate.names, refit.estimate.limiting.tolist(), strict=True))
    if can_test_independence(fit):
        null = await fit.quick_refit(
            {**fixed, fit.dependence: 0.0}, keep=keep, near=refit, need=LOG_LIKELIHOOD
        )
        test = likelihood_ratio(null, refit, calibration, slack=_SLACK)
        row["lr_pvalue"] = test.pvalue_small_sample
    return row
