"""Results of the loan-level models."""

from collections.abc import Hashable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_count, check_level, warn
from .._parallel import Rng
from ..data.calendar import labels_after, with_horizon
from ..data.columns import check_frame, has_column
from ..inference.bootstrap import BootstrapResults
from ..inference.prediction import Prediction, rows_to_predict
from ..inference.results import Results, require_data
from ..inference.storage import write_fit
from ..risk.distribution import LossDistribution
from . import schema
from .draws.tables import TableSimulator
from .fit import LoanFit
from .margins import MarginalEffects, marginal_effects
from .portfolio.book import Book
from .portfolio.forecast import forecast_book
from .portfolio.scenarios import Window, simulate_book
from .prediction import Covariates, Quantity, fitted_rows, new_rows
from .process import Process
from .summary import describe
from .uncertainty import drawn_laws, prediction_errors
from .validation.backtest import Backtest, run_backtest
from .validation.diagnostics import Diagnostics


class LoanResults(Results):
    """A fit to loan-level data. See `Results` for inference."""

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
        return self._fit.process.designs.periods_per_year

    @property
    def factors(self) -> pd.DataFrame:
        """The factors' mean and sd given the data, by period. F drives defaults and G losses.

        With AR(1) factors they are smoothed: later periods count too.
        """
        columns = ["F", "F_sd", "G", "G_sd"]
        frame = pd.DataFrame(self._fit.findings.factors, self.periods, columns, copy=True)
        return frame if self._fit.process.has_lgd else frame[["F", "F_sd"]]

    @property
    def factor_correlation(self) -> float:
        """The correlation of the two estimated factor series, over the periods with LGDs."""
        return self._fit.findings.factor_correlation

    @property
    def fittedvalues(self) -> pd.Series:
        """The through-the-cycle PD of each row that was fitted: `predict()`, not its probit."""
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
        process = self._fit.process.with_rho(rho)
        quantity = Quantity.asked(which, stress, self._ahead(ahead))
        index, exogs = self._rows(process, quantity, rows_to_predict(newdata, exog))
        return _predicted(process, quantity, index, exogs)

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
        process = self._fit.process.with_rho(rho)
        quantity = Quantity.asked(which, stress, self._ahead(ahead))
        index, exogs = self._rows(process, quantity, rows_to_predict(newdata, exog))
        values = _predicted(process, quantity, index, exogs)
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

    def simulate_losses(
        self,
        portfolio: pd.DataFrame,
        *,
        ead: Any = None,
        nsim: int = 100_000,
        rng: Rng = None,
        n_jobs: int | None = None,
        obligor: Hashable | None = None,
        rho: float | None = None,
        ahead: int | None = None,
        horizon: int = 1,
        importance: float | None = None,
        parameter_uncertainty: bool | BootstrapResults = False,
        progress: bool = True,
    ) -> LossDistribution:
        """Simulate the loss on a portfolio, by default over one period and through the cycle.

        Parameters
        ----------
        portfolio : DataFrame
            One row for each loan or bond, with the covariates of both formulas. Workout times are
            read as in `predict`, and drawn where they are not known.
        ead : str, array or float, optional
            Exposures, or their column. By default they are equal.
        nsim : int
            The number of scenarios.
        rng : int or Generator, optional
            A seed gives the same numbers for any `n_jobs` and any joblib backend.
        n_jobs : int, optional
            The number of joblib workers; -1 is every core.
        obligor : str, optional
            A column of identifiers. Rows that share one default together.
        rho : float, optional
            As in `predict`.
        ahead : int, optional
            Start so many periods after the last, given the factors so far, as in `predict`.
        horizon : int
            The number of periods: 4 gives a year's loss from a quarterly fit. An obligor defaults
            at most once, and covariates and exposures stay as they are.
        importance : float, optional
            Aim the scenarios at this level, such as 0.999, and weight them.
        parameter_uncertainty : bool or BootstrapResults
            Draw the parameters too: from their normal approximation, or from a bootstrap.
        progress : bool
            Show a progress bar once a run proves long.

        Returns
        -------
        LossDistribution
            As shares of total exposure.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> fit = model.fit()
        >>> losses = fit.simulate_losses(pm.datasets.load_bond_portfolio(), nsim=50_000, rng=1)
        >>> round(losses.expected_loss(), 2)
        0.03
        """
        require_lgd(self, "A loss distribution")
        process, generator = self._fit.process.with_rho(rho), np.random.default_rng(rng)
        book = Book.read(process, portfolio, ead, obligor)
        window = Window(self._horizon(horizon), self._ahead(ahead))
        draws = drawn_laws(self._fit, parameter_uncertainty, generator)
        return simulate_book(
            process,
            book,
            nsim,
            generator,
            window=window,
            draws=[law if rho is None else replace(law, rho=process.rho) for law in draws],
            n_jobs=n_jobs,
            importance=importance,
            progress=progress,
        )

    def forecast(
        self,
        steps: int = 1,
        alpha: float = 0.05,
        *,
        portfolio: pd.DataFrame | None = None,
        ead: Any = None,
    ) -> pd.DataFrame:
        """The mean, median and band of the default rate, LGD and loss rate in the periods ahead.

        They are those of an infinitely fine book that stays as it is, macro terms included. The
        bands cover the factors; the parameters are taken as known.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        alpha : float
            One less the band's probability.
        portfolio, ead : optional
            As in `simulate_losses`. By default the book is everyone at risk in the last period,
            with equal exposures. A saved fit does not hold that.

        Returns
        -------
        DataFrame
            A row for each period ahead, and columns (rate, statistic).

        Examples
        --------
        >>> loans = pm.simulation.simulate_panel(40, 1000, w=0.3, phi_f=0.8, phi_g=0.6, rng=1)
        >>> model = pm.JointPDLGD.from_formula("default ~ 1", "lgd ~ 1", loans, time="period")
        >>> model.fit(dynamics="ar1").forecast(2)["default_rate", "upper"].round(3).to_dict()
        {41: 0.035, 42: 0.041}
        """
        fit, process = self._fit, self._fit.process
        if process.history is None:
            raise PDLGDError("A forecast needs fit(dynamics='ar1').")
        ahead = labels_after(self.periods, check_count("steps", steps))
        if portfolio is not None:
            book = Book.read(process, portfolio, ead, None)
        elif ead is not None:
            raise PDLGDError("ead needs a portfolio.")
        else:
            require_data(self, "A forecast without portfolio=")
            book = Book.latest(fit.population)
        table = forecast_book(process, book, ahead, check_level(alpha, "alpha"))
        return with_horizon(table, self.periods_per_year)

    def simulate(
        self,
        data: pd.DataFrame,
        *,
        time: Hashable | None = None,
        rho: float | None = None,
        rng: Rng = None,
        trials: Hashable | None = None,
        lgd_data: pd.DataFrame | None = None,
    ) -> Any:
        """New defaults and LGDs for a table's rows, in the form that the fit read.

        Dates are grouped as in the fit. If a response is a term, such as ``I(1 - recovery)``, the
        column behind it changes to match. A row of weight k is k obligors, and becomes a row for
        each default and one for the survivors. An LGD covariate that is recorded only at default is
        borrowed from the table's defaults. Workout times are drawn anew, and stay open as the
        table's own do; only in a table with no defaults are they read as in `predict`.

        Parameters
        ----------
        data : DataFrame
            One row for each obligor and period, or for each group of them.
        time, trials : str, optional
            The columns of periods and of obligors at risk. By default, the fit's.
        rho : float, optional
            As in `predict`.
        rng : int or Generator, optional
            A seed, or a source of randomness.
        lgd_data : DataFrame, optional
            A table of LGDs, whose rows lend the covariates that `data` lacks.

        Returns
        -------
        DataFrame or (DataFrame, DataFrame)
            A copy of `data`. A row with defaults holds one LGD, if `data` has the LGD covariates.
            With `lgd_data`, that copy without LGDs, and a table with a row for each default.
        """
        data, names = check_frame(data, "data"), self._fit.info.columns
        if trials is None and has_column(data, names.trials):
            trials = names.trials
        simulator = TableSimulator(
            self._fit.process.with_rho(rho),
            self._fit.info,
            names.time if time is None else time,
            trials,
            np.random.default_rng(rng),
        )
        if lgd_data is None:
            return simulator.one_table(data)
        require_lgd(self, "lgd_data")
        return simulator.two_tables(data, check_frame(lgd_data, "lgd_data"))

    def simulate_model(self, rng: Rng = None) -> Any:
        """This fit's model on new outcomes simulated on its own design, ready to `fit`.

        Parameters
        ----------
        rng : int or Generator, optional
            A seed, or a source of randomness.

        Returns
        -------
        model
            Of the same class as `model`.
        """
        require_data(self, "Simulating on the fit's own design")
        return self.model._with_sample(self._fit.resampled(np.random.default_rng(rng)))

    def diagnostics(self, *, rng: Rng = 0) -> Diagnostics:
        """Calibration by period and grade, discrimination, residuals and factor autocorrelation.

        Parameters
        ----------
        rng : int or Generator
            For the residuals of LGDs at 0 and 1, which are random. By default they repeat.

        Returns
        -------
        Diagnostics
            Print it for all of the checks.
        """
        require_data(self, "Diagnostics")
        return Diagnostics(self._fit, np.random.default_rng(rng))

    def backtest(
        self, min_periods: int = 10, *, nsim: int = 20_000, rng: Rng = None, progress: bool = True
    ) -> Backtest:
        """Score one-period-ahead loss forecasts of the joint and the separate model.

        Both are refitted on an expanding window, with this fit's dynamics and fixed values. Each
        forecast is for everyone at risk in the period, with their own covariates and equal
        exposures, and with AR(1) factors it is point in time.

        Parameters
        ----------
        min_periods : int
            The length of the first window.
        nsim : int
            The scenarios behind each forecast; at least 2,000.
        rng : int or Generator, optional
            A seed, or a source of randomness.
        progress : bool
            Show a progress bar once a run proves long.

        Returns
        -------
        Backtest
            The forecasts, their exceedances and their log scores.
        """
        require_data(self, "A backtest")
        return run_backtest(self._fit, min_periods, nsim, rng, progress)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as versioned JSON, for `pdlgd_models.load`. No loan rows are written.

        Parameters
        ----------
        path : path
            The file to write. An old one is replaced only when the new one is whole.
        """
        write_fit(path, self._fit.kind, schema.to_document(self._fit))

    def _ahead(self, ahead: int | None) -> int | None:
        if ahead is None:
            return None
        count = check_count("ahead", ahead)
        if self._fit.process.history is None:
            warn(
                "This fit takes periods as independent, so every period ahead is as through the "
                "cycle. For a point-in-time figure, fit with dynamics='ar1'."
            )
        return count

    def _horizon(self, periods: int) -> int:
        count, labelled = check_count("horizon", periods), self._fit.info.calendar.per_year
        if count > 1 and (self.periods_per_year or np.inf) < 0.99 * (labelled or 0):
            raise PDLGDError(
                "Each outcome of this fit covers several of its periods, so they cannot be added "
                "up. Leave horizon= out."
            )
        return count

    def _rows(
        self, process: Process, quantity: Quantity, newdata: Any
    ) -> tuple[pd.Index, Covariates]:
        if quantity.which != "pd":
            require_lgd(self, f"which={quantity.which!r}")
        if newdata is not None:
            return new_rows(process, quantity, newdata)
        require_data(self, "Predicting without newdata")
        return fitted_rows(process, quantity, self._fit.sample.panel)


class JointResults(LoanResults):
    """A fit of `JointPDLGD`."""


class SeparateResults(LoanResults):
    """A fit of `SeparatePDLGD`.

    Predictions, losses, simulations and bootstraps use `factor_correlation` for rho.
    """


class FactorProbitResults(LoanResults):
    """A fit of `FactorProbit`. It has every member of `JointResults` that needs no LGD."""


RESULTS = {"joint": JointResults, "separate": SeparateResults, "probit": FactorProbitResults}


def _predicted(
    process: Process, quantity: Quantity, index: pd.Index, exogs: Covariates
) -> pd.Series:
    values = pd.Series(quantity(process, process.score(*exogs)), index=index, name=quantity.which)
    return with_horizon(values, process.designs.periods_per_year)


def loan_fit_of(results: LoanResults) -> LoanFit:
    return results._fit


def require_lgd(results: LoanResults, task: str) -> None:
    if not results._fit.process.has_lgd:
        raise PDLGDError(
            f"{task} needs a model of the LGD, which FactorProbit lacks. Use JointPDLGD."
        )
