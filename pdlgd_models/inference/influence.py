"""The estimates with each period left out in turn."""

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt, warn
from ..numerics import Array
from .fit import Fit, can_test_independence
from .lrtest import independence_test


def leave_one_out(fit: Fit) -> pd.DataFrame:
    estimate, rows = fit.estimate, []
    for position, period in enumerate(fit.periods):
        row = attempt(_refitted, fit, np.arange(len(fit.periods)) != position)
        if isinstance(row, str):
            warn(f"The fit without period {period} failed: {row}.")
        rows.append({} if isinstance(row, str) else row)
    columns = [*estimate.names, *["lr_pvalue"] * can_test_independence(fit)]
    frame = pd.DataFrame(rows, index=fit.periods, columns=columns)
    shifts = ((frame[estimate.names] - estimate.shown) / np.sqrt(np.diag(estimate.shown_cov))).abs()
    known = shifts.notna().any(axis=1)
    return frame.assign(largest_shift=shifts.max(axis=1), moves=shifts[known].idxmax(axis=1))


def _refitted(fit: Fit, keep: Array) -> dict[str, float]:
    refit = fit.refit(fit.estimate.fixed, keep=keep)
    if fit.estimate.converged and not refit.estimate.converged:
        raise PDLGDError("It did not converge")
    row = dict(zip(refit.estimate.names, refit.estimate.limiting.tolist(), strict=True))
    if can_test_independence(fit):
        row["lr_pvalue"] = independence_test(refit).pvalue_small_sample
    return row
