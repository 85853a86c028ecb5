"""The PD, the LGD and the loss of new rows, or of the rows that were fitted."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._errors import PDLGDError, check_choice, check_level, listing
from ..._notes import option
from ...data.columns import check_frame, has_column
from ...data.periods.calendar import with_horizon
from ...numerics import Array
from ..core.draws import ParameterDraws
from ..core.economy import OWN_PERIODS, joined_economy, long_run_words, over_history
from ..core.fitted_model import Covariates, FittedModel, LinearPredictors
from ..core.long_run import long_run_lgd, long_run_loss, long_run_pd
from ..core.macro_states import MacroStates
from ..core.new_rows import check_identified, read_design, read_times
from ..core.panel import Panel
from ..core.workouts import WorkoutTimes
from ..fit.record import LoanFit

_IN_LONG_RUN = {"pd": long_run_pd, "lgd": long_run_lgd, "loss": long_run_loss}


@dataclass(frozen=True)
class Quantity:
    """What to predict: "pd", "lgd" or "loss", through the cycle or so many periods `ahead`.

    With a `factor`, it is given that F lies so many of that period's sds above its mean. Of loans
    that have a macro history, it is the figure for the long run.
    """

    which: str
    factor: float | None
    ahead: int | None = None

    @classmethod
    def asked(cls, which: str, stress: float | None, ahead: int | None) -> Self:
        """Check a user's arguments. `stress` is a quantile of F."""
        check_choice("which", which, ["pd", "lgd", "loss"])
        factor = None if stress is None else float(ndtri(check_level(stress, "stress")))
        return cls(which, factor, ahead)

    def __call__(self, fitted_model: FittedModel, loans: LinearPredictors) -> Array:
        """Return its value (N,) for each loan."""
        if fitted_model.segmented:
            return fitted_model.by_segment(self, loans, with_state=self.ahead is not None)
        if loans.history is not None:
            return _IN_LONG_RUN[self.which](fitted_model, loans, self.factor)
        fitted_model, loans = fitted_model.in_period(self.ahead, loans)
        if self.which == "pd":
            return fitted_model.default_probability(loans.threshold, self.factor)
        if self.which == "lgd":
            return fitted_model.mean_lgd(loans, self.factor)
        return fitted_model.mean_loss(loans, self.factor)

    def depends_on_segment(self, fitted_model: FittedModel) -> bool:
        """Tell whether loans that differ only in their segment can differ in this quantity."""
        segments = fitted_model.designs.segments
        if self.ahead is not None and fitted_model.evidence is not None:
            return True
        return bool(segments and segments.vary) and (self.which != "pd" or self.factor is not None)


class Rows(NamedTuple):
    """The rows to predict for: their labels, their covariates, and which `economy` those are in."""

    labels: pd.Index
    loans: Covariates
    economy: str


class _Needs(NamedTuple):
    """Whether a quantity needs the covariates of each side."""

    pd: bool
    lgd: bool


def predicted(fitted_model: FittedModel, quantity: Quantity, rows: Rows) -> pd.Series:
    """Return the quantity for these rows, labelled with its horizon and any economy."""
    values = quantity(fitted_model, fitted_model.predictors(rows.loans))
    series = pd.Series(values, index=rows.labels, name=quantity.which)
    if rows.economy:
        series.attrs["economy"] = rows.economy
    return with_horizon(series, fitted_model.designs.periods_per_year)


def rows_for(
    fit: LoanFit,
    fitted_model: FittedModel,
    quantity: Quantity,
    newdata: Any,
    states: MacroStates | None,
    draws: ParameterDraws | None = None,
) -> Rows:
    """Read `newdata`, or without it the fitted rows. With `states`, that is for the long run.

    A side that neither the model nor any of the `draws` needs is not read, and is all zeros.
    """
    # Through the cycle, the LGD depends on the PD: safe names default in the worst periods.
    models = [fitted_model, *draws.models] if draws else [fitted_model]
    correlated = any(model.typical_factors.default_lgd_correlation for model in models)
    needs = _Needs(
        pd=quantity.which != "lgd" or (correlated and quantity.factor is None) or bool(states),
        lgd=quantity.which != "pd",
    )
    designs, data, economy = fitted_model.designs, None, ""
    if newdata is None:
        labels, loans = _fitted_rows(fitted_model, needs, fit.sample.panel)
        economy = OWN_PERIODS if designs.macro else ""
    elif isinstance(newdata, np.ndarray | list):
        matrix = _design_matrix(fitted_model, quantity, newdata)
        labels = pd.RangeIndex(len(matrix))
        loans = Covariates(matrix, _no_lgd_side(fitted_model, len(matrix)))
    else:
        sides = zip((designs.pd, designs.lgd), needs, strict=True)
        needed = [name for design, is_needed in sides if is_needed for name in design.columns]
        data, economy = joined_economy(designs, check_frame(newdata, "newdata"), states, needed)
        labels, loans = data.index, _new_rows(fitted_model, quantity, needs, data, bool(states))
    if designs.segments and newdata is not None:
        table = pd.DataFrame(index=labels) if data is None else data
        needed_here = quantity.depends_on_segment(fitted_model)
        loans = loans._replace(segment=designs.segments.codes_in(table, needed=needed_here))
    elif designs.segments:
        loans = loans._replace(segment=fit.population.segment)
    if states is None:
        return Rows(labels, loans, economy)
    return Rows(
        labels, over_history(fitted_model, loans, states, data, needs), long_run_words(states)
    )


def _new_rows(
    fitted_model: FittedModel,
    quantity: Quantity,
    needs: _Needs,
    data: pd.DataFrame,
    is_long_run: bool,
) -> Covariates:
    designs = fitted_model.designs

    pd_exog = np.zeros((len(data), len(fitted_model.beta)))
    if needs.pd:
        absent = [name for name in designs.pd.columns if not has_column(data, name)]
        if quantity.which == "lgd" and absent and not is_long_run:
            raise PDLGDError(
                f"The mean LGD given default depends on the PD, so it needs {listing(absent)} too. "
                "Add the PD covariates; or pass "
                + option("stress")
                + ", or "
                + option("rho", 0)
                + " for the mean over all periods."
            )
        pd_exog = read_design(fitted_model, data, "pd")
    if not needs.lgd:
        return Covariates(pd_exog, _no_lgd_side(fitted_model, len(data)))
    lgd_exog = read_design(fitted_model, data, "lgd")
    return Covariates(pd_exog, lgd_exog, read_times(fitted_model, data))


def _fitted_rows(
    fitted_model: FittedModel, needs: _Needs, panel: Panel
) -> tuple[pd.Index, Covariates]:
    """These are the usable rows of the PD table, in their own order."""
    records = panel.records
    assert records is not None
    pd_exog = panel.pd.exog[records.row]
    if not needs.pd:
        pd_exog = np.zeros_like(pd_exog)
    check_identified(fitted_model, pd.DataFrame(index=records.index), pd_exog, "pd")
    if not needs.lgd:
        return records.index, Covariates(pd_exog, _no_lgd_side(fitted_model, len(pd_exog)))
    if np.isnan(records.lgd_exog()).any(axis=1).all():
        raise PDLGDError("The PD table does not hold the LGD covariates. Give rows that have both.")
    times, cases = None, panel.workouts
    if cases is not None and cases.record is not None:
        times = WorkoutTimes.unknown(len(pd_exog))
        times.time[cases.record] = cases.times.time
        times.is_open[cases.record] = cases.times.is_open
    return records.index, Covariates(pd_exog, records.lgd_exog(), times)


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
    check_identified(fitted_model, pd.DataFrame(index=range(len(matrix))), matrix, "pd")
    return matrix
