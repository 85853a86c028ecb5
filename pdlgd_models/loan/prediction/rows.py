"""PD, LGD and loss for new rows, or for the rows that were fitted."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._errors import PDLGDError, check_choice, check_level, listing
from ...data.columns import check_frame, has_column
from ...numerics import Array
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.panel import Panel
from ..core.workouts import WorkoutTimes

# The PD design, the LGD covariates and the workout times: the arguments of `FittedModel.score`.
Covariates = tuple[Array, Array, WorkoutTimes | None]


@dataclass(frozen=True)
class Quantity:
    """What to predict: through the cycle or `ahead`, and perhaps given F, in its own sds."""

    which: str
    factor: float | None
    ahead: int | None = None

    @classmethod
    def asked(cls, which: str, stress: float | None, ahead: int | None) -> Self:
        check_choice("which", which, ["pd", "lgd", "loss"])
        factor = None if stress is None else float(ndtri(check_level(stress, "stress")))
        return cls(which, factor, ahead)

    def __call__(self, fitted_model: FittedModel, loans: LinearPredictors) -> Array:
        fitted_model, loans = fitted_model.in_period(self.ahead, loans)
        if self.which == "pd":
            return fitted_model.default_probability(loans.threshold, self.factor)
        return (fitted_model.mean_lgd if self.which == "lgd" else fitted_model.mean_loss)(
            loans, self.factor
        )

    def sides(self, fitted_model: FittedModel) -> tuple[bool, bool]:
        """Whether it needs the PD covariates, and the LGD's."""
        # Through the cycle, the LGD depends on the PD: safe names default in the worst periods.
        tied = self.factor is None and fitted_model.w * fitted_model.b1 * fitted_model.rho != 0
        return self.which != "lgd" or tied, self.which != "pd"


def new_rows(
    fitted_model: FittedModel, quantity: Quantity, newdata: Any
) -> tuple[pd.Index, Covariates]:
    """The rows' labels and their covariates; zeros for a side that is not needed."""
    designs, (needs_pd, needs_lgd) = fitted_model.designs, quantity.sides(fitted_model)
    if isinstance(newdata, np.ndarray | list):
        matrix = _design_matrix(fitted_model, quantity, newdata)
        return pd.RangeIndex(len(matrix)), (matrix, _no_lgd_side(fitted_model, len(matrix)), None)
    needed = designs.pd.columns * needs_pd + designs.lgd.columns * needs_lgd
    data = designs.joined(check_frame(newdata, "newdata"), needed)
    absent = [name for name in designs.pd.columns if not has_column(data, name)]
    if needs_pd and quantity.which == "lgd" and absent:
        raise PDLGDError(
            f"The mean LGD given default depends on the PD, so it needs {listing(absent)} too. "
            "Add the PD covariates; or pass stress=, or rho=0 for the mean over all periods."
        )
    return data.index, (
        fitted_model.read(data, "pd")
        if needs_pd
        else np.zeros((len(data), len(fitted_model.beta))),
        fitted_model.read(data, "lgd") if needs_lgd else _no_lgd_side(fitted_model, len(data)),
        fitted_model.read_times(data) if needs_lgd else None,
    )


def fitted_rows(
    fitted_model: FittedModel, quantity: Quantity, panel: Panel
) -> tuple[pd.Index, Covariates]:
    """The same for the usable rows of the PD table, in their own order."""
    records, (needs_pd, needs_lgd) = panel.records, quantity.sides(fitted_model)
    assert records is not None
    pd_exog = panel.pd.exog[records.row] * needs_pd
    fitted_model.check_rows(pd.DataFrame(index=records.index), pd_exog, "pd")
    if not needs_lgd:
        return records.index, (pd_exog, _no_lgd_side(fitted_model, len(pd_exog)), None)
    if np.isnan(records.lgd_exog()).any(axis=1).all():
        raise PDLGDError("The PD table does not hold the LGD covariates. Give rows that have both.")
    times, cases = None, panel.workouts
    if cases is not None and cases.record is not None:
        times = WorkoutTimes.unknown(len(pd_exog))
        times.time[cases.record], times.is_open[cases.record] = cases.times
    return records.index, (pd_exog, records.lgd_exog(), times)


def _no_lgd_side(fitted_model: FittedModel, rows: int) -> Array:
    return np.zeros((rows, len(fitted_model.designs.lgd.names)))


def _design_matrix(fitted_model: FittedModel, quantity: Quantity, exog: Any) -> Array:
    names = fitted_model.designs.pd.names
    try:
        matrix = np.array(exog, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        matrix = np.empty((0, 0))
    matrix = matrix.T if np.ndim(exog) == len(names) == 1 else matrix
    if quantity.which != "pd" or matrix.shape[1:] != (len(names),):
        raise PDLGDError(
            f"An array can give only the PD, and must hold its design: {listing(names, 12)}. "
            "Otherwise give a DataFrame."
        )
    fitted_model.check_rows(pd.DataFrame(index=range(len(matrix))), matrix, "pd")
    return matrix
