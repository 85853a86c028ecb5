"""The factor model on series of default rates and loss rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import PDLGDError, check_choice, check_count, check_range
from .._notes import option, phrase
from ..data.lgd_limits import Limit
from ..describing import DescribeResult
from ..inference.estimate import all_by_name, by_name
from ..inference.results import announced
from ..numerics import Array
from ..numerics.differences import scores_and_hessian
from .estimation import STATIC_NAMES, FitOptions, checked_vector
from .fit import fit_series
from .kernel import Shape
from .likelihood import NAMES, working_slopes
from .results import AggregateResults
from .sample import SeriesSample
from .series import RateSeries, described, read_series


class AggregatePDLGD:
    """`FactorModel` with a Beta(delta1, delta2) LGD, estimated from two rate series.

    Each period's rates are taken as those of an infinitely fine portfolio.

    Parameters
    ----------
    default_rate, loss_rate : Series or array_like
        Fractions of exposure. Series are aligned on their index, and periods missing in either
        are dropped.
    delta2 : float
        The beta's second shape. Rate series barely tell it from `beta`, so it is chosen.
    transform : {"corrected", "naive"}
        As in `FactorModel`.
    lgd_limit : float or (float, float), optional
        Where the likelihood censors the LGD. By default an LGD outside (0, 1) counts as beyond the
        most extreme one inside.
    periods_per_year : float, optional
        How many of the rates' horizons make a year: 4 for quarterly rates, and 1 for annualised
        ones. By default the labels say, except that `read_fed` marks its rates as annualised.

    References
    ----------
    Avusuglo (2020), "A Treatise of PD-LGD Correlation Modelling", chapter 4.

    Examples
    --------
    >>> rates = pm.datasets.load_rate_series()  # simulated
    >>> fit = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"]).fit()
    >>> fit.params[["pd", "theta_s"]].round(2).to_dict()
    {'pd': 0.05, 'theta_s': 0.71}
    """

    def __init__(
        self,
        default_rate: Any,
        loss_rate: Any,
        *,
        delta2: float = 0.5,
        transform: str = "corrected",
        lgd_limit: Limit | None = None,
        periods_per_year: float | None = None,
    ) -> None:
        check_choice("transform", transform, ["corrected", "naive"])
        shape = Shape(check_range("delta2", delta2, 0, np.inf, closed=False), transform)
        self._sample = SeriesSample(
            read_series(default_rate, loss_rate, periods_per_year), shape, lgd_limit
        )
        self._names = STATIC_NAMES

    @property
    def exog_names(self) -> list[str]:
        """The parameters, where statsmodels' ``summary_col`` looks for them."""
        return list(self._names)

    @property
    def endog_names(self) -> str:
        """The responses."""
        return "default_rate, loss_rate"

    def describe(self) -> DescribeResult:
        """The rates by period and how they were read, before anything is fitted.

        Returns
        -------
        DescribeResult
            To print, plot or export.
        """
        return described(self._sample.series)

    def fit(
        self,
        method: str = "moments",
        *,
        rho_a: float | None = None,
        dynamics: str | None = None,
        start_params: Any = None,
        fixed: Mapping[str, float] | None = None,
        cov_type: str | None = None,
        maxiter: int = 50,
        disp: bool = False,
    ) -> AggregateResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"moments", "mle"}
            Avusuglo's method of moments, or maximum likelihood.
        rho_a : float, optional
            For moments: the account-level correlation, in place of theta_i = 0.
        dynamics : {None, "ar1"}
            For the likelihood: autoregressive factors, which add `phi_a` and `phi_b`.
        start_params, fixed : dict, optional
            For the likelihood. ``fixed={"theta_s": 0}`` is the separate baseline.
        cov_type : {"hac", "hessian"}, optional
            By default standard errors allow for autocorrelation ("hac"), unless `dynamics` does.
            The likelihood's are then Newey and West's, and the moments' those that the fitted
            model implies.
        maxiter : int
            The most Newton steps in one search.
        disp : bool
            Print whether the search converged.

        Returns
        -------
        AggregateResults
            Warnings that it raises are also in its `notes`.
        """
        check_choice("method", method, ["moments", "mle"])
        check_choice("dynamics", dynamics, [None, "ar1"])
        cov_type = cov_type or ("hessian" if dynamics else "hac")
        check_choice("cov_type", cov_type, ["hac", "hessian"])
        if method == "moments" and (
            dynamics or fixed or start_params is not None or cov_type != "hac"
        ):
            others = phrase("dynamics, fixed, start_params and cov_type need", "--dynamics needs")
            raise PDLGDError(others + " " + option("method", "mle") + ".")
        if rho_a is not None:
            check_range("rho_a", rho_a, -0.95, 0.95)
            if method == "mle":
                needs = "rho_a needs " + option("method", "moments")
                raise PDLGDError(needs + "; the likelihood has theta_i = 0.")
        how = FitOptions(method, rho_a, dynamics, cov_type, check_count("maxiter", maxiter))
        held = by_name(fixed, how.names, "fixed")
        start = by_name(start_params, how.names, "start_params")
        return announced(AggregateResults(fit_series(self._sample, how, held, start), self), disp)

    def fix(self, params: Any) -> AggregateResults:
        """Results at the given values, with nothing estimated.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`.

        Returns
        -------
        AggregateResults
            With every parameter 'fixed'.
        """
        names = _names_for(params)
        return self.fit(
            "mle", dynamics="ar1" if names == NAMES else None, fixed=all_by_name(params, names)
        )

    def loglike(self, params: Any) -> float:
        """The log density of the default rates and portfolio LGDs.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`.

        Returns
        -------
        float
            With its constants, as in a fit's `llf`.
        """
        return float(
            self._sample.likelihood.terms(
                checked_vector(all_by_name(params, _names_for(params)), 0)
            ).sum()
        )

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`, by central differences.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`.

        Returns
        -------
        ndarray
            In the parameters' order.
        """
        return self._derivatives(params)[0]

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`, by central differences.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`.

        Returns
        -------
        ndarray
            A square matrix, in the parameters' order.
        """
        return self._derivatives(params)[1]

    def _for_fit(self, sample: SeriesSample, names: list[str]) -> "AggregatePDLGD":
        """Return this model, or a copy that has another fit's data or parameters."""
        if sample is self._sample and names == self._names:
            return self
        model = series_model_on(sample)
        model._names = names
        return model

    def _derivatives(self, params: Any) -> tuple[Array, Array]:
        """Return the gradient (k,) and the Hessian (k, k) of `loglike` in its k parameters."""
        count = len(_names_for(params))
        likelihood = self._sample.likelihood
        values = checked_vector(all_by_name(params, NAMES[:count]), 0)
        units = working_slopes(values)[:count]
        scores, hessian = scores_and_hessian(
            lambda move: likelihood.terms(values + np.pad(move * units, (0, len(NAMES) - count))),
            np.zeros(count),
            3e-4,
        )
        return scores.sum(axis=0) / units, hessian / np.outer(units, units)


def series_model_on(sample: SeriesSample) -> AggregatePDLGD:
    """Build a model on a sample that is already read and checked."""
    model = AggregatePDLGD.__new__(AggregatePDLGD)
    model._sample = sample
    model._names = STATIC_NAMES
    return model


def series_of(model: AggregatePDLGD) -> RateSeries:
    return model._sample.series


def _names_for(params: Any) -> tuple[str, ...]:
    return NAMES if len(params) > len(STATIC_NAMES) else tuple(STATIC_NAMES)
