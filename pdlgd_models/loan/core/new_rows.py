"""Reading a new table as the fit read its own, with warnings where the fit says little of it."""

import numpy as np
from pandas import DataFrame

from ..._errors import concerning, warn
from ..._notes import Note
from ..._phrases import FIXED, LOW_DEFAULT_PD
from ...data.columns import rows_of
from ...data.outliers import range_alerts
from ...numerics import Array
from .fitted_model import FLOOR_PD, FittedModel
from .workouts import WorkoutTimes


def read_design(fitted_model: FittedModel, data: DataFrame, side: str) -> Array:
    """Return a table's design matrix for the "pd" or the "lgd" side; NaN where a
    value is missing.
    """
    design = fitted_model.designs.pd if side == "pd" else fitted_model.designs.lgd
    with concerning(f"On the {side.upper()} side"):
        exog = design.full_matrix(data)
    for note in range_alerts(design.spans, data, side):
        warn(note)
    check_identified(fitted_model, data, exog, side)
    return exog


def read_times(fitted_model: FittedModel, data: DataFrame) -> WorkoutTimes | None:
    """Return a table's workout times, if it has them and the model has a use for them."""
    columns, workouts = fitted_model.designs.workout, fitted_model.workouts
    if columns is None or workouts is None or not columns.are_in(data):
        return None
    survived = fitted_model.designs.survivors_in(data)
    if survived is None:
        survived = np.zeros(len(data), dtype=bool)
    times = WorkoutTimes(*columns.read(data, survived, workouts.median, float(workouts.times[-1])))
    return times if (times.time > 0).any() else None


def check_identified(fitted_model: FittedModel, data: DataFrame, exog: Array, side: str) -> None:
    """Warn of the rows of `exog` whose PD or LGD the fitted data did not determine."""
    undetermined = fitted_model.undetermined
    if not (undetermined.pd if side == "pd" else undetermined.lgd).size:
        return
    index = fitted_model.threshold(exog) if side == "pd" else fitted_model.location(exog)
    if (limiting := np.isinf(index)).any():
        finding = (
            f"The PD is not identified in {rows_of(data, limiting, show=False)}: such a class had "
            "no defaults, or only defaults, and gets its limit of 0 or 1."
        )
        if fitted_model.has_lgd:
            finding += f" At a PD of 0, the LGD is taken at {FLOOR_PD:.2%}."
        remedy = "Merge the class, or hold its coefficient with " + FIXED
        warn(Note.warning(finding, remedy + ", at a bound from " + LOW_DEFAULT_PD + "."))
    if (unknown := np.isnan(index) & ~np.isnan(exog).any(axis=1)).any():
        warn(
            f"The {side.upper()} is not identified in {rows_of(data, unknown, show=False)}: the "
            "fitted data had no observations of such a class, so it has no value."
        )
