"""Results of the loan-level models."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._errors import attempt
from .._parallel import Rng
from ..data.columns import check_frame, has_column
from ..inference.fit import can_test_independence
from ..inference.history_check import HistoryCheck, TrackRecord
from ..inference.results import require_data
from ..inference.storage import write_fit
from .book_results import BookResults
from .fit.record import LoanFit
from .row_results import require_lgd
from .saving import schema
from .simulate.tables import TableSimulator
from .validation.backtest import FIRST_WINDOW, Backtest, run_backtest
from .validation.diagnostics import Diagnostics
from .validation.track_record import check_history, track_record


class LoanResults(BookResults):
    """A fit to loan-level data. See `Results` for inference."""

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
            self._fit.fitted_model.with_rho(rho),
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

    def history_check(self) -> HistoryCheck:
        """Set the fit's long-run losses beside those of each period that it was fitted to.

        It fails if the mean loss is outside the range of the fit's own histories, or if a period
        lost more than its 99.9% VaR. Do not use the capital of a fit that fails. A period's book is
        everyone at risk in it, with equal exposures, and its VaR is good to about 2%.

        Returns
        -------
        HistoryCheck
            With `frame` and `passed`. Print it for the means, the exceedances and the verdict.
        """
        return check_history(self._fit, self._track_record)

    def backtest(
        self,
        min_periods: int = FIRST_WINDOW,
        *,
        nsim: int = 20_000,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Backtest:
        """Score one-period-ahead loss forecasts of the joint and the separate model.

        Both are refitted on an expanding window, with this fit's dynamics and fixed values. Each
        forecast is for everyone at risk in the period, with their own covariates and equal
        exposures, and with AR(1) factors it is point in time. It uses only what was known when the
        period began, and the summary says where the data cannot tell.

        Parameters
        ----------
        min_periods : int
            The length of the first window. A sample too short for the default gets one that leaves
            about three forecasts.
        nsim : int
            The scenarios behind each forecast; at least 2,000.
        rng : int or Generator, optional
            A seed, or a source of randomness.
        n_jobs : int, optional
            The number of joblib workers; -1 is every core.
        progress : bool
            Show a progress bar once a run proves long.

        Returns
        -------
        Backtest
            The forecasts, their exceedances and their log scores.
        """
        require_data(self, "A backtest")
        return run_backtest(self._fit, min_periods, nsim, rng, n_jobs, progress)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as versioned JSON, for `pdlgd_models.load`. No loan rows are written.

        It first runs `history_check` and `test_independence`, whose results the file keeps.

        Parameters
        ----------
        path : path
            The file to write. An old one is replaced only when the new one is whole.
        """
        fit = self._fit
        findings = replace(
            fit.findings, track_record=self._track_record, independence_pvalue=self._pvalue
        )
        write_fit(path, fit.kind, schema.to_document(replace(fit, findings=findings)))

    @cached_property
    def _pvalue(self) -> float:
        """The small-sample one for rho = 0, which needs the rows; NaN if there is none."""
        if self._fit.data is None or not can_test_independence(self._fit):
            return self._fit.findings.independence_pvalue
        test = attempt(self.test_independence)
        return np.nan if isinstance(test, str) else test.pvalue_small_sample

    @cached_property
    def _track_record(self) -> TrackRecord | None:
        return track_record(self._fit)


class JointResults(LoanResults):
    """A fit of `JointPDLGD`."""


class SeparateResults(LoanResults):
    """A fit of `SeparatePDLGD`.

    Predictions, losses, simulations and bootstraps use `factor_correlation` for rho.
    """


class FactorProbitResults(LoanResults):
    """A fit of `FactorProbit`. It has every member of `JointResults` that needs no LGD."""


RESULTS = {"joint": JointResults, "separate": SeparateResults, "probit": FactorProbitResults}


def loan_fit_of(results: LoanResults) -> LoanFit:
    return results._fit
