"""What a loan-level fit says of its periods, and of single rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_count, warn
from ..data.periods.calendar import with_horizon
from ..inference.prediction import Prediction, rows_to_predict
from ..inference.results import Results, require_data
from .core.fitted_model import FittedModel
from .fit.record import LoanFit
from .fit.summary import describe
from .prediction.marginal_effects import MarginalEffects, marginal_effects
from .prediction.rows import Covariates, Quantity, fitted_rows, new_rows
from .uncertainty.delta_method import prediction_errors


class RowResults(Results):
    """The first part of `LoanResults`."""

    def __init__(self, fit: LoanFit, model: Any) -> None:
        model = None if model is None else model._with_sample(fit.sample, fit.options.dynamics)
        super().__init__(fit, model, fit.info.counts.at_risk, describe)
        self._fit = fit

    @property
    def df_model(self) -> int:
        """The number of estimated coefficients, less one on each side for its constant."""
        names, free = self._fit.estimate.names, self._fit.estimate.free
        count = 0
        for side in ("pd_", "lgd_"):
            held = {f"{side}Intercept", f"{side}const"} & (set(names) - set(free))
            count += max(sum(name.startswith(side) for name in free) - (not held), 0)
        return count

    @property
    def periods_per_year(self) -> float | None:
        """How many of the periods that a PD or loss covers make a year; None if not known."""
        return self._fit.fitted_model.designs.periods_per_year

    @property
    def factors(self) -> pd.DataFrame:
        """The factors' mean and sd given the data, by period. F drives defaults and G losses.

        With AR(1) factors they are smoothed: later periods count too.
        """
        columns = ["F", "F_sd", "G", "G_sd"]
        frame = pd.DataFrame(self._fit.findings.factors, self.periods, columns, copy=True)
        return frame if self._fit.fitted_model.has_lgd else frame[["F", "F_sd"]]

    @property
    def factor_correlation(self) -> float:
        """The correlation of the two estimated factor series, over the periods with LGDs."""
        return self._fit.findings.factor_correlation

    @property
    def fittedvalues(self) -> pd.Series:
        """Each fitted row's through-the-cycle PD, as from `predict()`, and not its probit."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """Each fitted row's default flag, or for counts its default rate, less `fittedvalues`."""
        fitted, records = self.fittedvalues, self._fit.sample.panel.records
        assert records is not None
        trials = (
            1 if records.trials is None else np.where(records.trials > 0, records.trials, np.nan)
        )
        return (records.defaults / trials - fitted).rename("resid")

    def predict(
        self,
        newdata: Any = None,
        which: str = "pd",
        stress: float | None = None,
        *,
        rho: float | None = None,
        ahead: int | None = None,
        exog: Any = None,
    ) -> pd.Series:
        """Predict for each row; NaN where a covariate is missing.

        Parameters
        ----------
        newdata : DataFrame, optional
            By default the rows that were fitted. For the PD it may be a design matrix. Macro terms
            are looked up by its time column, unless it has their columns. If the fit has
            `workout_time`, a row with a time is predicted at it, or if open, over the times beyond
            it. Other rows are averaged over all times.
        which : {"pd", "lgd", "loss"}
            LGD is the mean given default, so that ``pd * lgd == loss``.
        stress : float, optional
            Condition on this quantile of F: the stressed PD and the downturn LGD.
        rho : float, optional
            The factors' correlation. By default the estimate, or for separate results
            `factor_correlation`. Pass 0 to see what independence gives.
        ahead : int, optional
            Point in time: for the period so many after the last, given the factors so far. `stress`
            is then a quantile of that period's F. Without it, figures are through the cycle.
        exog : DataFrame, optional
            statsmodels' name for `newdata`.

        Returns
        -------
        Series
            Fractions for one period, on the rows' own index. ``attrs["horizon"]`` names its length.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> fit = model.fit()
        >>> fit.predict({"rating": ["Ba", "B"]}, "loss", stress=0.999).round(3).tolist()
        [0.115, 0.257]
        """
        fitted_model = self._fit.fitted_model.with_rho(rho)
        quantity = Quantity.asked(which, stress, self._ahead(ahead))
        index, exogs = self._rows(fitted_model, quantity, rows_to_predict(newdata, exog))
        return _predicted(fitted_model, quantity, index, exogs)

    def get_prediction(
        self,
        newdata: Any = None,
        which: str = "pd",
        stress: float | None = None,
        *,
        rho: float | None = None,
        ahead: int | None = None,
        exog: Any = None,
    ) -> Prediction:
        """Predict, with standard errors and intervals for estimation error.

        They are Wald intervals, and rough with few periods; `bootstrap` takes a function too.

        Parameters
        ----------
        newdata, which, stress, rho, ahead, exog
            As in `predict`.

        Returns
        -------
        Prediction
            With `conf_int` and `summary_frame`.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> fit = model.fit()
        >>> fit.get_prediction({"rating": ["B"]}).summary_frame().round(3)
           predicted     se  ci_lower  ci_upper
        0      0.087  0.013     0.064     0.116
        """
        fitted_model = self._fit.fitted_model.with_rho(rho)
        quantity = Quantity.asked(which, stress, self._ahead(ahead))
        index, exogs = self._rows(fitted_model, quantity, rows_to_predict(newdata, exog))
        values = _predicted(fitted_model, quantity, index, exogs)
        return Prediction(values, prediction_errors(self._fit, rho, exogs, quantity))

    def get_margeff(
        self, at: str = "overall", method: str = "dydx", *, dummy: bool = False
    ) -> MarginalEffects:
        """The marginal effect of each PD term on the through-the-cycle PD.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the effects over the obligors, or take them at that value of the covariates.
        method : {"dydx", "eyex", "dyex", "eydx"}
            A slope, an elasticity, or a semi-elasticity, as in statsmodels.
        dummy : bool
            For a column of 0 and 1, give the change from the one to the other.

        Returns
        -------
        MarginalEffects
            The effects, with standard errors.
        """
        require_data(self, "A marginal effect")
        return marginal_effects(self._fit, at, method, dummy)

    def _ahead(self, ahead: int | None) -> int | None:
        if ahead is None:
            return None
        count = check_count("ahead", ahead)
        if self._fit.fitted_model.history is None:
            warn(
                "This fit takes periods as independent, so every period ahead is as through the "
                "cycle. For a point-in-time figure, fit with dynamics='ar1'."
            )
        return count

    def _rows(
        self, fitted_model: FittedModel, quantity: Quantity, newdata: Any
    ) -> tuple[pd.Index, Covariates]:
        if quantity.which != "pd":
            require_lgd(self, f"which={quantity.which!r}")
        if newdata is not None:
            return new_rows(fitted_model, quantity, newdata)
        require_data(self, "Predicting without newdata")
        return fitted_rows(fitted_model, quantity, self._fit.sample.panel)


def _predicted(
    fitted_model: FittedModel, quantity: Quantity, index: pd.Index, exogs: Covariates
) -> pd.Series:
    values = pd.Series(
        quantity(fitted_model, fitted_model.score(*exogs)), index=index, name=quantity.which
    )
    return with_horizon(values, fitted_model.designs.periods_per_year)


def require_lgd(results: RowResults, task: str) -> None:
    if not results._fit.fitted_model.has_lgd:
        raise PDLGDError(
            f"{task} needs a model of the LGD, which FactorProbit lacks. Use JointPDLGD."
        )
