"""Results of the loan-level models."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt, check_count, check_level, check_range
from .._notes import Note, option, phrase
from .._parallel import Rng
from ..data.columns import check_frame, has_column
from ..data.periods.calendar import labels_after, with_horizon
from ..inference.bootstrap import BootstrapResults
from ..inference.fit import can_test_independence
from ..inference.history_check import HistoryCheck, TrackRecord
from ..inference.posterior.results import DRAWS, Posterior, new_sample
from ..inference.prediction import Prediction, rows_to_predict
from ..inference.results import Results, require_data
from ..inference.storage import write_fit
from ..risk.distribution import LossDistribution
from .arguments import (
    checked_ahead,
    checked_book,
    checked_flag,
    checked_states,
    checked_window,
    require_disjoint_periods,
    require_lgd_side,
)
from .evaluation.results import Evaluation
from .evaluation.run import OUTCOMES, EvaluationOptions, evaluate_fit
from .fit.record import LoanFit
from .fit.segment_summary import segment_frame
from .fit.summary import describe, factor_frame
from .portfolio.book import Book
from .portfolio.forecast import forecast_book
from .portfolio.scenarios import simulate_book
from .posterior.draws import sample_of_posterior
from .prediction.marginal_effects import MarginalEffects, marginal_effects
from .prediction.rows import Quantity, predicted, rows_for
from .projection.request import Request
from .projection.results import Projection
from .projection.run import project_book
from .sample.later import LaterTables
from .saving import schema
from .simulate.tables import TableSimulator
from .uncertainty.capital import LoanPosterior
from .uncertainty.conservatism import margins
from .uncertainty.predictions import prediction_with_errors
from .uncertainty.sources import parameter_draws, read_source
from .validation.backtest import FIRST_WINDOW, Backtest, priors_to_score, run_backtest
from .validation.diagnostics import Diagnostics
from .validation.track_record import check_history, track_record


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
            estimated = sum(name.startswith(side) for name in free)
            count += estimated if held else max(estimated - 1, 0)
        return count

    @property
    def periods_per_year(self) -> float | None:
        """How many of the periods that a PD or loss covers make a year; None if not known."""
        return self._fit.fitted_model.designs.periods_per_year

    @property
    def factors(self) -> pd.DataFrame:
        """The factors' mean and sd given the data, by period. F drives defaults and G losses.

        With AR(1) factors they are smoothed: later periods count too. With segments they are the
        common factors, and each segment's whole factors follow, as in ``F[North]``.
        """
        return factor_frame(self._fit)

    @property
    def segments(self) -> pd.DataFrame | None:
        """Each segment's counts, its asset correlation, and the correlation of its two factors.

        It is None for a fit without segments.
        """
        return segment_frame(self._fit) if self._fit.fitted_model.segmented else None

    def with_new_segments(self, labels: Any) -> Self:
        """These results, able to score loans in segments that the fit never saw.

        A new segment shares the common cycle, and nothing is known of its own. If loadings vary,
        it takes their root mean square. The formulas must not need a level for it.

        Parameters
        ----------
        labels : list
            The new segments, as the portfolio names them. Each has a cycle of its own.

        Returns
        -------
        results
            Of the same class. The original is not changed.
        """
        labels = [labels] if np.isscalar(labels) else labels
        return type(self)(self._fit.with_new_segments(labels), self.model)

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
        long_run: bool = False,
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
            Condition on this quantile of F: the stressed PD and the downturn LGD. With segments,
            that is the F of the row's own segment.
        rho : float, optional
            The factors' correlation. By default the estimate, or for separate results
            `factor_correlation`. Pass 0 to see what independence gives. With segments it sets
            `rho_own` too. Unless the two common shares are equal, a loan then meets less than this.
        ahead : int, optional
            Point in time: for the period so many after the last, given the factors so far. `stress`
            is then a quantile of that period's F. Without it, figures are through the cycle.
        long_run : bool
            With macro terms, average over every period of the macro history up to the last fitted
            one, in place of one state of the economy. `stress` is then a quantile of F and the
            PD's macro terms together.
        exog : DataFrame, optional
            statsmodels' name for `newdata`.

        Returns
        -------
        Series
            Fractions for one period, on the rows' own index. ``attrs["horizon"]`` names its length,
            and with macro terms ``attrs["economy"]`` names the state of the economy.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> fit = model.fit()
        >>> fit.predict({"rating": ["Ba", "B"]}, "loss", stress=0.999).round(3).tolist()
        [0.115, 0.257]
        """
        fitted_model, newdata = self._fit.fitted_model.with_rho(rho), rows_to_predict(newdata, exog)
        quantity = self._quantity(which, stress, ahead, newdata)
        states = checked_states(self._fit, long_run, ahead)
        rows = rows_for(self._fit, fitted_model, quantity, newdata, states)
        return predicted(fitted_model, quantity, rows)

    def get_prediction(
        self,
        newdata: Any = None,
        which: str = "pd",
        stress: float | None = None,
        *,
        rho: float | None = None,
        ahead: int | None = None,
        long_run: bool = False,
        exog: Any = None,
        parameter_uncertainty: bool | BootstrapResults | Posterior = True,
    ) -> Prediction:
        """Predict, with standard errors and intervals for estimation error.

        They are rough with few periods.

        Parameters
        ----------
        newdata, which, stress, rho, ahead, long_run, exog
            As in `predict`.
        parameter_uncertainty : True, BootstrapResults or Posterior
            Take the estimates' normal approximation, by the delta method; or the spread and the
            percentiles over a bootstrap's replicates or a posterior's draws.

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
        newdata = rows_to_predict(newdata, exog)
        quantity = self._quantity(which, stress, ahead, newdata)
        source = read_source(self._fit, parameter_uncertainty, rho)
        if source is False:
            raise PDLGDError("For figures with no estimation error, use predict.")
        draws = None if source is True else source
        states = checked_states(self._fit, long_run, ahead)
        return prediction_with_errors(self._fit, quantity, newdata, rho, draws, states)

    def posterior(
        self,
        priors: Mapping[str, Any] | None = None,
        *,
        draws: int = DRAWS,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> LoanPosterior:
        """Draws of the parameters from their posterior, for figures that hold on a short history.

        The default priors are weak, and do not favour a positive rho. The fit is not changed.

        Parameters
        ----------
        priors : dict, optional
            By parameter, a continuous SciPy distribution in place of its default prior, as in
            ``{"w": scipy.stats.uniform(0.1, 0.4)}``. That of a persistence is for one period.
        draws : int
            How many. About five in six are effective.
        rng : int or Generator, optional
            A seed gives the same draws for any `n_jobs` and any joblib backend.
        n_jobs : int, optional
            The number of joblib workers; -1 is every core.
        progress : bool
            Show progress once a run proves long.

        Returns
        -------
        LoanPosterior
            With the `draws`, a `summary` and `capital`. It warns if they cannot be trusted.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> posterior = model.fit().posterior(rng=1)
        >>> posterior.draws[["w", "b1"]].median().round(1).to_dict()
        {'w': 0.4, 'b1': 0.4}
        """
        sampler = partial(sample_of_posterior, self._fit, n_jobs=n_jobs)
        found = new_sample(self, sampler, priors=priors, draws=draws, rng=rng, progress=progress)
        return LoanPosterior(self, *found)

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
        long_run: bool = False,
        importance: float | None = None,
        parameter_uncertainty: bool | BootstrapResults | Posterior = False,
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
        long_run : bool
            With macro terms, give each scenario a run of consecutive periods from the macro
            history, up to the last fitted one. Otherwise the economy stays as the portfolio has it.
        importance : float, optional
            Aim the scenarios at this level, such as 0.999, and weight them.
        parameter_uncertainty : bool, BootstrapResults or Posterior
            Draw the parameters too: from their normal approximation, a bootstrap or a posterior.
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
        fitted_model, generator = self._fit.fitted_model.with_rho(rho), np.random.default_rng(rng)
        states = checked_states(self._fit, long_run, ahead)
        book = Book.read(fitted_model, portfolio, ead, obligor, states)
        window = checked_window(self._fit, horizon, ahead)
        draws = parameter_draws(self._fit, parameter_uncertainty, generator, rho)
        return simulate_book(
            fitted_model,
            book,
            nsim,
            generator,
            window=window,
            draws=draws,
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
        parameter_uncertainty: bool | BootstrapResults | Posterior = False,
        rng: Rng = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """The mean, median and band of the default rate, LGD and loss rate in the periods ahead.

        They are those of an infinitely fine book that stays as it is, macro terms included. The
        bands cover the factors, and with `parameter_uncertainty` the estimation error too. The LGD
        is the mean of the expected defaults' LGDs given the LGD factor, and so is not the loss rate
        over the default rate.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        alpha : float
            One less the band's probability.
        portfolio, ead : optional
            As in `simulate_losses`. By default the book is everyone at risk in the last period,
            with equal exposures. A saved fit does not hold that.
        parameter_uncertainty : bool, BootstrapResults or Posterior
            As in `simulate_losses`. Each draw has its own state of the factors.
        rng : int or Generator, optional
            A seed, or a source of randomness, for draws from the normal approximation.
        progress : bool
            Show a progress bar once a run proves long.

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
        fitted_model = self._fit.fitted_model
        if fitted_model.evidence is None:
            raise PDLGDError(
                "A forecast needs "
                + phrase("fit(dynamics='ar1')", "a fit with --dynamics ar1")
                + "."
            )
        ahead = labels_after(self.periods, check_count("steps", steps))
        book = checked_book(self._fit, portfolio, "A forecast", ead=ead)
        draws = parameter_draws(self._fit, parameter_uncertainty, rng)
        alpha = check_level(alpha, "alpha")
        table = forecast_book(fitted_model, book, ahead, alpha, draws=draws, progress=progress)
        if draws:
            note = Note(f"The figures allow for estimation error, over {draws}.")
            table.attrs["notes"] = [note, *draws.caveats]
        if book.economy:
            note = Note(f"Every period ahead has {book.economy}.")
            table.attrs["notes"] = [*table.attrs.get("notes", []), note]
        table.attrs["weighting"] = book.weighting
        return with_horizon(table, self.periods_per_year)

    def project(
        self,
        portfolio: pd.DataFrame,
        scenarios: Mapping[Any, pd.DataFrame] | pd.DataFrame | None = None,
        *,
        remaining: Any = None,
        maturity: Any = None,
        probabilities: Any = None,
        ead: Any = None,
        amortization: Any = "bullet",
        rate: Any = 0.0,
        prepayment: Any = 0.0,
        accrued_interest: bool = False,
        stage: Any = None,
        advance: Sequence[str] | Mapping[str, float] = (),
        start: Any = None,
        reversion_years: float = 2.0,
        long_run: bool = False,
        rho: float | None = None,
        parameter_uncertainty: bool | BootstrapResults | Posterior = False,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Projection:
        """Expected loss over each loan's life, for provisions and stress tests.

        With hazard h, prepayment q, annual rate i and m periods a year, it is
        E sum_t [prod_{u<t} (1 - h_u)(1 - q)] h_t LGD_t EAD_t (1 + i)^(-t/m). The mean is over the
        factors' path from the last fitted period, by quadrature.

        Parameters
        ----------
        portfolio : DataFrame
            One row for each loan, with its covariates as they are in the first period projected.
        scenarios : dict of DataFrame, optional
            By name, tables like the fit's `macro`, which continue its history. One table will do,
            and may name several in a column `scenario`. Without any, macro terms follow that
            history as far as it goes.
        remaining : str, array or float
            The periods left, counted in the fit's. A part of one counts in part.
        maturity : str, array or date
            In place of `remaining`, each loan's last day. The term runs from the first day of the
            first period projected.
        probabilities : dict or list, optional
            The scenarios' weights, which add to 1. By default they are equal.
        ead : str, array or float, optional
            Exposures today, or their column. By default 1 each.
        amortization : {"bullet", "linear", "annuity"}, or a column of these
            How the exposure is repaid. An annuity is at `rate`.
        rate : str, array or float
            The effective annual rate that losses are discounted at, as a fraction.
        prepayment : str, array or float; dict of these; or FactorProbitResults
            The share of a period's survivors that repays in full. It is per period, not per year.
            A dict gives it by scenario. A fit of prepayments gives it for each loan and period: its
            terms follow the scenarios and `advance`, and its factor is taken as independent of the
            default and LGD factors.
        accrued_interest : bool
            Add the interest of the period of default, at `rate`, to the exposure.
        stage : str, array or int, optional
            IFRS 9's. Stage 1 takes the first year and stage 2 the whole life, as all do by default.
            Stage 3 takes the exposure times the LGD of a default in the first period.
        advance : list of str, or dict
            Covariates, such as age, that rise by 1 each period, or by the amounts given.
        start : period, optional
            The first period projected. By default the scenarios' first after the fit, or else the
            next one. The factors move on across any gap.
        reversion_years : float
            Past a scenario's end, each macro term returns to its mean over the fitted periods, in a
            straight line over so many years. With infinity it stays.
        long_run : bool
            Let each loan's PD and loss return to their means over the whole macro history instead.
            Bad periods add more loss than good ones take away, so those are usually the higher.
        rho : float, optional
            As in `predict`.
        parameter_uncertainty : bool, BootstrapResults or Posterior
            Add a band for estimation error, as `Projection.conf_int`: from the estimates' normal
            approximation by the delta method, or from the draws of a bootstrap or a posterior.
        n_jobs : int, optional
            The number of joblib workers, which take the loans in chunks; -1 is every core.
        progress : bool
            Show a progress bar once a run proves long.

        Returns
        -------
        Projection
            The losses by loan, period, scenario and segment.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> book = {"rating": ["Ba", "B"], "stage": [1, 2]}
        >>> losses = model.fit().project(book, ead=1000, remaining=5, rate=0.04, stage="stage")
        >>> losses.by_loan[["ecl_12m", "ecl_lifetime", "ecl"]].round(1)
           ecl_12m  ecl_lifetime    ecl
        0     12.6          55.9   12.6
        1     45.1         176.7  176.7
        """
        require_lgd(self, "A projection")
        require_disjoint_periods(self._fit, "Fit outcomes that cover one period each.")
        uncertainty = read_source(self._fit, parameter_uncertainty, rho)
        is_modelled = isinstance(prepayment, LoanResults)
        terms = {
            "remaining": remaining,
            "maturity": maturity,
            "rate": rate,
            "prepayment": 0.0 if is_modelled else prepayment,
            "amortization": amortization,
            "stage": stage,
        }
        request = Request(
            portfolio=portfolio,
            scenarios=scenarios,
            probabilities=probabilities,
            ead=ead,
            terms=terms,
            advance=advance,
            start=start,
            reversion_years=reversion_years,
            states=checked_states(self._fit, long_run),
            prepayment_fit=loan_fit_of(prepayment) if is_modelled else None,
            accrued_interest=checked_flag("accrued_interest", accrued_interest),
        )
        return project_book(
            self._fit, request, rho=rho, uncertainty=uncertainty, n_jobs=n_jobs, progress=progress
        )

    def margin_of_conservatism(
        self,
        portfolio: pd.DataFrame | None = None,
        level: float = 0.9,
        *,
        ead: Any = None,
        q: float = 0.999,
        long_run: bool = False,
        parameter_uncertainty: bool | BootstrapResults | Posterior = False,
        rng: Rng = None,
    ) -> pd.DataFrame:
        """Upper confidence limits for a book's long-run PD, long-run LGD and downturn LGD.

        They cover estimation error, the EBA's category C, and allow for dependence over time: a
        fit of independent periods is fitted again with AR(1) factors for them. They are limits of
        the profile likelihood, calibrated as `conf_int`'s are. A few long cycles give wide ones.

        Parameters
        ----------
        portfolio, ead : optional
            As in `forecast`. Figures are means over its loans, by exposure or else by number.
        level : float
            The confidence of each one-sided limit, from 0.5 to 0.99.
        q : float
            The downturn's quantile of F.
        long_run : bool
            As in `predict`.
        parameter_uncertainty : bool, BootstrapResults or Posterior
            In place of the profile likelihood, take quantiles over draws of the parameters, as in
            `simulate_losses`. Those keep the fit's own dynamics. With few cycles they are too low,
            unless they come from a posterior.
        rng : int or Generator, optional
            A seed, or a source of randomness, for draws from the normal approximation.

        Returns
        -------
        DataFrame
            Rows `pd`, `lgd` and `downturn_lgd`, with the `estimate`, its `upper` limit, and the
            `margin` between them, which is 0 for a figure that `fixed` determines, and NaN for a
            PD of 0. The PD is for one of the fit's periods. ``attrs["notes"]`` gives that horizon
            and the weighting, and so does the table's corner unless the period is a year.
        """
        draws = parameter_draws(self._fit, parameter_uncertainty, rng)
        if draws is None and self._fit.fitted_model.evidence is None:
            require_data(self, "A margin of conservatism without " + option("dynamics", "ar1"))
        states = checked_states(self._fit, long_run)
        book = checked_book(
            self._fit, portfolio, "A margin of conservatism", ead=ead, states=states
        )
        level = check_range("level", check_level(level, "level"), 0.5, 0.99)
        return margins(self._fit, book, level, check_level(q, "q"), draws)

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

    def evaluate(
        self,
        data: pd.DataFrame,
        by: Hashable | None = None,
        *,
        bands: int | Sequence[float] | None = None,
        lgd_data: pd.DataFrame | None = None,
        macro: pd.DataFrame | None = None,
        time: Hashable | None = None,
        trials: Hashable | None = None,
        weights: Hashable | None = None,
        obligor: Hashable | None = None,
        alpha: float = 0.05,
        parameter_uncertainty: bool | BootstrapResults | Posterior = True,
        nsim: int = OUTCOMES,
        rng: Rng = 0,
    ) -> Evaluation:
        """Validate the fit on other data: its calibration, discrimination and stability.

        It runs supervisors' tests, which take defaults as independent, and beside them tests that
        allow for the cycle. The PDs and LGDs that it tests are those of `predict`.

        Parameters
        ----------
        data : DataFrame
            Rows or counts in the form that was fitted, usually of later periods.
        by : str, optional
            Any column to give calibration by, such as a rating. One of over 20 different numbers is
            cut into tenths. By default, bands of the PD and the ECB's segments of the LGD.
        bands : int or list of float, optional
            How many bands of the PD, or the PDs at which each further one starts, as on a master
            scale. By default, each PD if there are up to 20, and otherwise tenths.
        lgd_data : DataFrame, optional
            One row for each default, if the LGDs have a table of their own.
        macro : DataFrame, optional
            The macro variables in those periods, if the fit's own history ends before them.
        time, trials, weights, obligor : str, optional
            As in `from_formula`. By default, the fit's columns.
        alpha : float
            The level of the tests, and one less that of the intervals and bands.
        parameter_uncertainty : bool, BootstrapResults or Posterior
            How the tests that allow for the cycle count estimation error, as in `simulate_losses`.
            With False they take the parameters as exact. With few cycles, give a posterior.
        nsim : int
            The simulated outcomes behind those tests; at least 1,000.
        rng : int or Generator
            A seed, or a source of randomness. By default the figures repeat.

        Returns
        -------
        Evaluation
            To print, plot or export.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> early, later = bonds.query("year < 1998"), bonds.query("year >= 1998")
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", early, time="year")
        >>> round(model.fit().evaluate(later, by="rating").auc, 2)
        0.86
        """
        tables = LaterTables(data, lgd_data, macro, time, trials, weights, obligor=obligor)
        options = EvaluationOptions(by, bands, alpha, parameter_uncertainty, nsim, rng)
        return evaluate_fit(self._fit, tables, options)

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
        parameter_uncertainty: Posterior | None = None,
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
        parameter_uncertainty : Posterior, optional
            Also score forecasts with estimation risk, as the model "Posterior". Each window gets a
            posterior of its own under the same priors, which takes a few seconds.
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
        priors = priors_to_score(self._fit, parameter_uncertainty)
        return run_backtest(
            self._fit, min_periods, nsim, priors=priors, rng=rng, n_jobs=n_jobs, progress=progress
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as versioned JSON, for `pdlgd_models.load`. No loan rows are written.

        It first runs `history_check` and `test_independence`, whose results the file keeps.

        Parameters
        ----------
        path : path
            The file to write. An old one is replaced only when the new one is whole.
        """
        write_fit(path, *self._saved())

    def _saved(self) -> tuple[str, dict[str, Any]]:
        fit = self._fit
        findings = replace(
            fit.findings, track_record=self._track_record, independence_pvalue=self._pvalue
        )
        return fit.kind, schema.to_document(replace(fit, findings=findings))

    def _quantity(
        self, which: str, stress: float | None, ahead: int | None, newdata: Any
    ) -> Quantity:
        """Check what a prediction is asked for."""
        quantity = Quantity.asked(which, stress, checked_ahead(self._fit, ahead))
        if which != "pd":
            require_lgd(self, option("which", which))
        if newdata is None:
            require_data(self, "Predicting without newdata")
        return quantity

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


def require_lgd(results: LoanResults, task: str) -> None:
    """Raise an error, which begins with `task`, if these are results of the PD side alone."""
    require_lgd_side(results._fit, task)
