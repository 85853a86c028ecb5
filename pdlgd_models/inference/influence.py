"""The estimates with each period left out in turn."""

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt, warn
from .._parallel import run_tasks
from ..numerics.grouped import blocks
from .fit import Fit, can_test_independence
from .intervals import Calibration
from .lrtest import likelihood_ratio
from .persistent import PersistentCalibration

_BATCHES = 8  # each carries the data to its worker


def leave_one_out(fit: Fit, n_jobs: int | None) -> pd.DataFrame:
    estimate, count = fit.estimate, len(fit.periods)
    law = fit.parameter_info(fit.dependence).calibration if can_test_independence(fit) else None
    # One period less hardly moves a simulated law, and simulating it again would add noise.
    shared = law if isinstance(law, PersistentCalibration) else None
    tasks = [(fit, shared, range(count)[rows]) for rows in blocks(count, -(-count // _BATCHES))]
    batches = run_tasks(_batch, tasks, n_jobs=n_jobs, progress=False, label="Influence")
    rows = []
    for period, row in zip(fit.periods, (row for batch in batches for row in batch), strict=True):
        if isinstance(row, str):
            warn(f"The fit without period {period} failed: {row}.")
        rows.append({} if isinstance(row, str) else row)
    columns = [*estimate.names, *["lr_pvalue"] * can_test_independence(fit)]
    frame = pd.DataFrame(rows, index=fit.periods, columns=columns)
    shifts = ((frame[estimate.names] - estimate.shown) / np.sqrt(np.diag(estimate.shown_cov))).abs()
    known = shifts.notna().any(axis=1)
    return frame.assign(largest_shift=shifts.max(axis=1), moves=shifts[known].idxmax(axis=1))


def _batch(fit: Fit, law: Calibration | None, positions: range) -> list[dict[str, float] | str]:
    return [attempt(_without, fit, law, position) for position in positions]


def _without(fit: Fit, law: Calibration | None, position: int) -> dict[str, float]:
    fixed = fit.estimate.fixed
    refit = fit.refit(fixed, keep=np.arange(len(fit.periods)) != position)
    if fit.estimate.converged and not refit.estimate.converged:
        raise PDLGDError("It did not converge")
    row = dict(zip(refit.estimate.names, refit.estimate.limiting.tolist(), strict=True))
    if can_test_independence(fit):
        null = refit.refit({**fixed, fit.dependence: 0.0})
        row["lr_pvalue"] = likelihood_ratio(null, refit, law).pvalue_small_sample
    return row
