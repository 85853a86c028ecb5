"""Results of a fit to rate series."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, check_count, check_level
from .._notes import Note, phrase
from .._parallel import Rng
from ..data.columns import in_pandas
from ..data.periods.calendar import horizon, labels_after, with_horizon
from ..data.portfolio import as_portfolio, exposures
from ..factor.model import FactorModel
from ..inference.history_check import HistoryCheck
from ..inference.posterior.results import DRAWS, Posterior, new_sample
from ..inference.prediction import Prediction, rows_to_predict
from ..inference.results import Results
from ..inference.storage import write_fit
from ..numerics import Array
from ..risk.distribution import LossDistribution, simulated_distribution
from ..risk.engine import Run
from ..risk.forecast import forecast_frame
from . import figures, schema
from .description import describe
from .draws import DrawnScenarios
from .estimation import STATIC_NAMES
from .estimation_risk import AggregatePosterior, series_draws
from .fit import AggregateFit
from .posterior import sample_of_posterior


class AggregateResults(Results):
    """A fit of `AggregatePDLGD`. See `Results` for inference."""

    def __init__(self, fit: AggregateFit, model: Any) -> None:
        model = model._for_fit(fit.sample, fit.estimate.names)
        super().__init__(fit, model, len(fit.periods), describe)
        self._fit = fit

    @property
    def factor_model(self) -> FactorModel:
        """The fitted `FactorModel`, for capital, densities and simulation."""
        return self._fit.factor_model

    @property
    def periods_per_year(self) -> float | None:
        """How many of the periods that a rate covers make a year; None if not known."""
        return self._fit.sample.series.per_year

    @property
    def rates(self) -> pd.DataFrame:
        """The default rate, the loss rate and their ratio, the portfolio LGD."""
        return self._fit.sample.series.frame

    @property
    def n_censored(self) -> int:
        """The periods whose LGD the likelihood censored."""
        return self._fit.n_censored

    @property
    def df_model(self) -> int:
        """The number of covariates, which is 0."""
        return 0

    @property
    def fittedvalues(self) -> pd.Series:
        """The long-run PD, in each period."""
        return pd.Series(self._fit.values["pd"], index=self.periods, name="pd")

    @property
    def resid(self) -> pd.Series:
        """Each period's default rate less `fittedvalues`."""
        return (self.rates["default_rate"] - self.fittedvalues).rename("resid")

    @property
    def factors(self) -> pd.DataFrame:
        """The factors that give each period's rates. F is S_A, and G is S_B.

        They are exact, so their sd is 0, except for a censored G. Under the method of moments, G is
        NaN where no value gives the period's LGD.
        """
        return figures.factor_frame(self._fit)

    def moments_table(self) -> pd.DataFrame:
        """The model's moments beside the data's, as in Table 4.6 of Avusuglo (2020).

        Returns
        -------
        DataFrame
            A row for each moment; columns `model` and `observed`.
        """
        return figures.moments_table(self._fit)

    def history_check(self) -> HistoryCheck:
        """Set the fit's long-run losses beside those of each period that it was fitted to.

        It fails if the mean loss is outside the range of the fit's own histories, or if a period
        lost more than its 99.9% VaR. Do not use the capital of a fit that fails.

        Returns
        -------
        HistoryCheck
            With `frame` and `passed`. Print it for the means, the exceedances and the verdict.
        """
        return self._history_check

    def capital_table(self, q: float = 0.99) -> pd.DataFrame:
        """The fit and its capital under each transform, as in Avusuglo's Table 4.7.

        A refit under the naive transform moves `delta1` to match the same data, so its capital is
        close. The middle row is the usual mistake: the observed LGD distribution in the naive H.

        Parameters
        ----------
        q : float
            The level, such as 0.999.

        Returns
        -------
        DataFrame
            A row for each transform; NaN where one fails.
        """
        return with_horizon(figures.capital_table(self._fit, q), self.periods_per_year)

    def sensitivity(
        self,
        rho_a: Iterable[float] = (-0.2, 0.0, 0.2, 0.4, 0.6),
        levels: Iterable[float] = (0.99, 0.999),
    ) -> pd.DataFrame:
        """The moment estimates and their risk at each account-level correlation.

        Rate series cannot determine `rho_a`; this shows how much that matters.

        Parameters
        ----------
        rho_a : list of float
            The account-level correlations to assume.
        levels : list of float
            The levels of VaR and capital.

        Returns
        -------
        DataFrame
            A row for each correlation.
        """
        table = figures.sensitivity(self._fit, rho_a, list(levels))
        return with_horizon(table, self.periods_per_year)

    def posterior(
        self,
        priors: Mapping[str, Any] | None = None,
        *,
        draws: int = DRAWS,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> AggregatePosterior:
        """Draws of the parameters from their posterior, for figures that hold on a short history.

        Parameters
        ----------
        priors, draws, rng, n_jobs, progress
            As in `JointResults.posterior`.

        Returns
        -------
        AggregatePosterior
            With the `draws`, a `summary` and `capital`.
        """
        sampler = partial(sample_of_posterior, self._fit, n_jobs=n_jobs)
        found = new_sample(self, sampler, priors=priors, draws=draws, rng=rng, progress=progress)
        return AggregatePosterior(self, *found)

    def forecast(
        self, steps: int = 1, alpha: float = 0.05, *, parameter_uncertainty: Posterior | None = None
    ) -> pd.DataFrame:
        """The mean, median and band of the default rate, LGD and loss rate in the periods ahead.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        alpha : float
            One less the band's probability.
        parameter_uncertainty : Posterior, optional
            Allow for estimation error too. Each draw has its own state of the factors.

        Returns
        -------
        DataFrame
            A row for each period ahead, and columns (rate, statistic).
        """
        if not self._fit.options.dynamics:
            how = phrase("fit(method='mle', dynamics='ar1')", "--dynamics ar1")
            raise PDLGDError("A forecast needs " + how + ".")
        ahead = labels_after(self.periods, check_count("steps", steps))
        alpha, draws = check_level(alpha, "alpha"), series_draws(self._fit, parameter_uncertainty)
        if draws is None:
            table = figures.forecast(self._fit, ahead, alpha)
        else:
            periods = (draws.rates_ahead(step + 1) for step in range(len(ahead)))
            table = forecast_frame(periods, ahead, alpha)
            note = f"The figures allow for estimation error, over {len(draws):,} posterior draws."
            table.attrs["notes"] = [Note(note)]
        return with_horizon(table, self.periods_per_year)

    def predict(
        self,
        newdata: pd.DataFrame | None = None,
        which: str = "pd",
        stress: float | None = None,
        *,
        exog: pd.DataFrame | None = None,
    ) -> pd.Series:
        """The long-run or stressed PD, LGD or loss. Every row gets the same value.

        Parameters
        ----------
        newdata, exog : DataFrame, optional
            Two names for the rows to label the result with. By default, the periods.
        which : {"pd", "lgd", "loss"}
            The LGD is the mean given default.
        stress : float, optional
            Condition on this quantile of the default factor.

        Returns
        -------
        Series
            Fractions.
        """
        rows = rows_to_predict(newdata, exog)
        index = self.periods if rows is None else pd.DataFrame(in_pandas(rows)).index
        value = figures.predicted(self.factor_model, which, stress)
        values = pd.Series(value, index=index, name=which)
        return with_horizon(values, self.periods_per_year)

    def get_prediction(
        self,
        newdata: pd.DataFrame | None = None,
        which: str = "pd",
        stress: float | None = None,
        *,
        exog: pd.DataFrame | None = None,
        parameter_uncertainty: bool | Posterior = True,
    ) -> Prediction:
        """Predict, with standard errors and intervals for estimation error.

        Parameters
        ----------
        newdata, which, stress, exog
            As in `predict`.
        parameter_uncertainty : True or Posterior
            Take Wald intervals, by the delta method; or the percentiles over a posterior's draws.

        Returns
        -------
        Prediction
            With `conf_int` and `summary_frame`.
        """
        predicted = self.predict(newdata, which, stress, exog=exog)
        if parameter_uncertainty is True:
            error = self._fit.error_of(partial(figures.predicted, which=which, stress=stress))
            return Prediction(predicted, np.full(len(predicted), error))
        draws = series_draws(self._fit, parameter_uncertainty)
        if draws is None:
            raise PDLGDError("For figures with no estimation error, use predict.")
        values = np.broadcast_to(draws.predicted(which, stress), (len(predicted), len(draws))).T
        return Prediction(predicted, values.std(axis=0, ddof=1), partial(_over_draws, values))

    def simulate(self, periods: int | None = None, *, rng: Rng = None) -> pd.DataFrame:
        """Simulated rate series from the fit.

        Parameters
        ----------
        periods : int, optional
            How many. By default, as many as the data have.
        rng : int or Generator, optional
            A seed, or a source of randomness.

        Returns
        -------
        DataFrame
            As from `FactorModel.simulate`.
        """
        count = len(self.periods) if periods is None else periods
        return self.factor_model.simulate(count, persistence=self._fit.persistence, rng=rng)

    def simulate_model(self, rng: Rng = None) -> Any:
        """This fit's model on simulated rates for the same periods, ready to `fit`.

        Parameters
        ----------
        rng : int or Generator, optional
            A seed, or a source of randomness.

        Returns
        -------
        AggregatePDLGD
            With this fit's `delta2`, transform and censoring limits.
        """
        return self.model._for_fit(self._fit.resampled(np.random.default_rng(rng)), STATIC_NAMES)

    def simulate_losses(
        self,
        portfolio: int | pd.DataFrame,
        *,
        ead: Any = None,
        nsim: int = 100_000,
        rng: Rng = None,
        n_jobs: int | None = None,
        importance: float | None = None,
        parameter_uncertainty: Posterior | None = None,
        progress: bool = True,
    ) -> LossDistribution:
        """`FactorModel.simulate_losses` of the fitted model.

        Parameters
        ----------
        portfolio : int or DataFrame
            A number of equal loans, or a table with a row for each.
        ead, nsim, rng, n_jobs, importance, progress
            As in `JointResults.simulate_losses`.
        parameter_uncertainty : Posterior, optional
            Draw the parameters too.

        Returns
        -------
        LossDistribution
            As shares of total exposure.
        """
        draws = series_draws(self._fit, parameter_uncertainty)
        options: dict[str, Any] = {"rng": rng, "n_jobs": n_jobs, "progress": progress}
        if draws is None:
            losses = self.factor_model.simulate_losses(
                portfolio, ead=ead, nsim=nsim, importance=importance, **options
            )
        else:
            frame = as_portfolio(portfolio)
            amounts = exposures(frame, ead)
            scenarios = DrawnScenarios(draws, amounts / amounts.sum())
            run = Run.plan(scenarios, nsim, importance=importance, variants=len(draws), **options)
            losses = simulated_distribution(run, frame, amounts.sum(), None)
        losses.horizon = horizon(self.periods_per_year)
        return losses

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its series as versioned JSON, for `pdlgd_models.load`.

        Parameters
        ----------
        path : path
            The file to write. An old one is replaced only when the new one is whole.
        """
        write_fit(path, *self._saved())

    def _saved(self) -> tuple[str, dict[str, Any]]:
        return "aggregate", schema.to_document(self._fit)

    @cached_property
    def _history_check(self) -> HistoryCheck:
        return figures.history_check(self._fit)


def _over_draws(values: Array, statistic: Callable[..., Array]) -> Array:
    return statistic(values, axis=0)


def series_fit_of(results: AggregateResults) -> AggregateFit:
    return results._fit
