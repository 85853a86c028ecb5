"""What every fit offers, under statsmodels' names."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._errors import PDLGDError, check_choice, check_count, check_level, counted, warn
from .._notes import Note, option, warnings_in
from .._parallel import Rng
from .._progress import stage
from ..display.tables import Summary
from ..numerics import Array
from . import wald
from .bootstrap import BootstrapResults, named_values, run_bootstrap
from .fit import Description, Fit, information_criteria, n_parameters
from .influence import leave_one_out
from .lrtest import LikelihoodRatioTest, independence_test
from .profile import has_profile, profile_deviances, profile_intervals
from .summary import all_notes, fit_summary

AnyResults = TypeVar("AnyResults", bound="Results")


class Results:
    """The estimates of a model, and inference on them.

    A subclass is built from a `Fit` and a model, and gives any fit of that model its own.

    Attributes
    ----------
    model
        The model that was fitted. None for a loan-level fit that was loaded from a file.
    periods : Index
    nobs : int
        Obligor-periods at risk, or periods of a rate series.
    """

    def __init__(
        self, fit: Fit, model: Any, nobs: float, describe: Callable[[Any], Description]
    ) -> None:
        self._source = fit
        self._estimate = fit.estimate
        self._describe = describe
        self.model = model
        self.periods = fit.periods
        self.nobs = nobs

    @property
    def params(self) -> pd.Series:
        """The estimates; NaN where not identified."""
        return pd.Series(self._estimate.shown, index=self._estimate.names)

    @property
    def bse(self) -> pd.Series:
        """Standard errors; NaN for a parameter that is fixed, on a boundary or not identified."""
        return pd.Series(np.sqrt(np.diag(self._estimate.shown_cov)), index=self._estimate.names)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided normal p-values of `tvalues`."""
        return 2 * ndtr(-self.tvalues.abs())

    @property
    def status(self) -> pd.Series:
        """Each parameter as 'estimated', 'fixed', 'boundary', 'not identified' or 'no solution'."""
        return pd.Series([s.value for s in self._estimate.status], index=self._estimate.names)

    @property
    def llf(self) -> float:
        """The log-likelihood; NaN for the method of moments."""
        return self._estimate.llf

    @property
    def converged(self) -> bool:
        """Whether the search found its maximum, or solved its equations."""
        return self._estimate.converged

    @property
    def aic(self) -> float:
        """Akaike's information criterion, which is -2 `llf` plus 2 for each parameter."""
        return information_criteria(self._source, self.nobs)[0]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which is -2 `llf` plus log(`nobs`) for each parameter."""
        return information_criteria(self._source, self.nobs)[1]

    @property
    def df_resid(self) -> float:
        """`nobs` less the number of estimated parameters."""
        return self.nobs - n_parameters(self._source)

    @property
    def factors(self) -> pd.DataFrame:
        """The factors by period. F drives defaults and G losses. High is bad."""
        raise NotImplementedError

    @property
    def notes(self) -> list[str]:
        """Every caveat that applies, as the summary prints them."""
        return [str(note) for note in notes_of(self)]

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates.

        Returns
        -------
        DataFrame
            NaN for a parameter that has no standard error.
        """
        names = self._estimate.names
        return pd.DataFrame(self._estimate.shown_cov, index=names, columns=names)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        *,
        names: str | Sequence[str] | None = None,
        small_sample: bool = True,
        nboot: int = 999,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Confidence intervals, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        method : {"wald", "profile", "bootstrap"}
            Wald intervals are built on a log, logit or Fisher scale, so they stay in range. With
            few periods prefer profile intervals, which also hold on a boundary.
        names : list of str, optional
            The parameters wanted. By default, all.
        small_sample : bool
            Calibrate profile intervals for the number of periods and for a loading near 0, instead
            of using chi-squared.
        nboot, rng, n_jobs
            Passed to `bootstrap`.
        progress : bool
            Show progress once a run proves long.

        Returns
        -------
        DataFrame
            A row for each parameter; NaN where it has no interval.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> fit = model.fit()
        >>> fit.conf_int(method="profile", names="rho").round(2)
                0     1
        rho  0.19  0.88
        """
        check_level(alpha, "alpha")
        check_choice("method", method, ["wald", "profile", "bootstrap"])
        estimate = self._estimate
        wanted = estimate.names if names is None else [names] if isinstance(names, str) else names
        for name in wanted:
            check_choice("parameter", name, estimate.names)
        if method == "bootstrap":
            bootstrap = self.bootstrap(nboot, rng=rng, n_jobs=n_jobs, progress=progress)
            return bootstrap.conf_int(alpha).loc[list(wanted)]
        if method == "wald":
            limits = wald.wald_intervals(self._source, wanted, alpha)
        else:
            if self._source.caveat:
                warn(self._source.caveat)
            if any(has_profile(self._source, name) for name in wanted):
                self._require_likelihood("A profile likelihood")
            with stage("Profile intervals", shown=progress):
                limits = profile_intervals(self._source, wanted, alpha, small_sample)
        return pd.DataFrame(limits, index=list(wanted))

    def profile(
        self, name: str, values: Sequence[float] | Array, *, progress: bool = True
    ) -> pd.Series:
        """The log-likelihood with one parameter held at each of `values`; NaN if a refit fails.

        Parameters
        ----------
        name : str
            The parameter to hold.
        values : array_like
            Where to hold it.
        progress : bool
            Show progress once a run proves long.

        Returns
        -------
        Series
            The log-likelihood, indexed by those values.
        """
        check_choice("free parameter", name, self._estimate.free)
        self._require_likelihood("A profile likelihood")
        with stage("Profile likelihood", shown=progress):
            deviances = profile_deviances(self._source, name, [float(value) for value in values])
        heights = [self.llf - deviance / 2 for deviance in deviances]
        return pd.Series(heights, index=pd.Index(values, name=name), name="llf")

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear restrictions one by one, as in ``t_test("w = 0.2")``.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions, written with the parameters' names or as in statsmodels.

        Returns
        -------
        ContrastResults
            statsmodels' own, with normal p-values.
        """
        return wald.t_test(self._estimate, r_matrix)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> Any:
        """Test linear restrictions together.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions, written with the parameters' names or as in statsmodels.
        scalar : bool
            Give the statistic as a number, not as a 1 x 1 array.

        Returns
        -------
        ContrastResults
            statsmodels' own, with a chi-squared p-value.
        """
        return wald.wald_test(self._estimate, r_matrix, scalar)

    def test_independence(
        self, nboot: int = 0, *, rng: Rng = None, n_jobs: int | None = None, progress: bool = True
    ) -> LikelihoodRatioTest:
        """Test that the two factors are uncorrelated, by likelihood ratio.

        Parameters
        ----------
        nboot : int
            If above 0, also simulate this many samples under the null, for a bootstrap p-value.
        rng : int or Generator, optional
            A seed, or a source of randomness.
        n_jobs : int, optional
            The number of joblib workers; -1 is every core.
        progress : bool
            Show a progress bar once a run proves long.

        Returns
        -------
        LikelihoodRatioTest
            Prefer its `pvalue_small_sample`.
        """
        count = check_count("nboot", nboot, 0)
        self._require_likelihood("A likelihood-ratio test")
        return independence_test(self._source, count, rng, n_jobs, progress)

    def bootstrap(
        self,
        nboot: int = 999,
        *,
        function: Callable[[Any], Any] | None = None,
        method: str = "parametric",
        block_length: int | None = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> BootstrapResults:
        """Refit on resampled data.

        Parameters
        ----------
        nboot : int
            The number of replicates.
        function : callable, optional
            Takes results and returns a number, or a dict or Series of them, such as capital. A
            forecast takes each replicate's parameters, but starts from the real last periods.
        method : {"parametric", "block"}
            Simulate from the fit, or, for rate series, draw runs of consecutive periods.
        block_length : int, optional
            The length of those runs. By default it follows the series' persistence.
        rng : int or Generator, optional
            A seed gives the same result for any `n_jobs` and any joblib backend.
        n_jobs : int, optional
            The number of joblib workers; -1 is every core.
        progress : bool
            Show a progress bar once a run proves long.

        Returns
        -------
        BootstrapResults
            The replicates, their bias and spread, and intervals.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> fit = model.fit()
        >>> bootstrap = fit.bootstrap(20, function=lambda fit: fit.params["w"] ** 2, rng=1)
        >>> bootstrap.draws.shape
        (20, 11)
        """
        check_choice("method", method, ["parametric", "block"])
        require_data(self, "A bootstrap")
        if method == "parametric" and block_length is not None:
            raise PDLGDError("block_length needs " + option("method", "block") + ".")
        resampler = self._source.resampler(method, block_length)
        count = check_count("nboot", nboot, 2)
        of_fit = None if function is None else partial(self._apply, function)
        return run_bootstrap(
            self._source, resampler, count, of_fit, rng=rng, n_jobs=n_jobs, progress=progress
        )

    def influence(self, *, n_jobs: int | None = None, progress: bool = True) -> pd.DataFrame:
        """The estimates with each period left out in turn.

        `largest_shift` is the largest move of an estimate, in its standard errors, and `moves`
        names it. Likelihood fits that estimate the dependence also get its test's `lr_pvalue`.

        Parameters
        ----------
        n_jobs : int, optional
            The number of joblib workers; -1 is every core.
        progress : bool
            Show a progress bar once a run proves long.

        Returns
        -------
        DataFrame
            A row for each period. A coefficient is infinite if that period holds all of its class's
            defaults.
        """
        require_data(self, "Influence")
        return leave_one_out(self._source, n_jobs, progress)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimates, standard errors, z statistics, p-values and Wald intervals.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each parameter.
        """
        limits = self.conf_int(alpha)
        columns = {
            "coef": self.params,
            "std err": self.bse,
            "z": self.tvalues,
            "P>|z|": self.pvalues,
        }
        return pd.DataFrame(
            {**columns, f"[{alpha / 2:g}": limits[0], f"{1 - alpha / 2:g}]": limits[1]}
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimation table, with every caveat that applies.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        Summary
            To print, display or export.
        """
        return fit_summary(self._source, self._description, self.summary_frame(alpha))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.periods)} periods, llf {self.llf:.3f}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @cached_property
    def _description(self) -> Description:
        return self._describe(self._source)

    def _apply(self, function: Callable[[Any], Any], fit: Fit) -> dict[str, float]:
        subclass: Callable[..., Results] = type(self)
        return named_values(function, subclass(fit, self.model))

    def _saved(self) -> tuple[str, dict[str, Any]]:
        raise NotImplementedError

    def _require_likelihood(self, task: str) -> None:
        require_data(self, task)
        if not self._source.by_likelihood:
            raise PDLGDError(f"{task} needs a maximum-likelihood fit. Use the bootstrap instead.")


# Every plain member of results is public for good, so the package's own access goes through these.


def fit_of(results: Results) -> Fit:
    return results._source


def description_of(results: Results) -> Description:
    return results._description


def saved_form(results: Results) -> tuple[str, dict[str, Any]]:
    """Return the kind of fit, and what a file holds of it."""
    return results._saved()


def notes_of(results: Results) -> list[Note]:
    """Return `results.notes` with each one's finding, remedy and severity."""
    return all_notes(results._source, results._description)


def warnings_of(results: Results) -> list[Note]:
    """Return those of a fit's notes that were raised as warnings."""
    return warnings_in(results._description.notes)


def require_data(results: Results, task: str) -> None:
    """Refuse `task`, such as 'A bootstrap', for a fit that was loaded without its rows."""
    if results.model is None:
        raise lacks_rows(task)


def lacks_rows(task: str) -> PDLGDError:
    return PDLGDError(task + " needs the loan rows, which a saved fit omits. Fit again.")


def announced(results: AnyResults, disp: bool) -> AnyResults:
    """Raise a new fit's warnings, print its outcome if `disp`, and return it."""
    for note in warnings_of(results):
        warn(note)
    if disp:
        outcome = "converged" if results.converged else "did not converge"
        height = f"; log-likelihood {results.llf:.4f}" if math.isfinite(results.llf) else ""
        print(f"The fit {outcome} on {counted(len(results.periods), 'period')}{height}.")
    return results
