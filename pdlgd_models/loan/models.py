"""The public classes of the loan-level models, which read the data and hand the fitting down."""

import sys
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from .._errors import PDLGDError
from .._notes import option
from .._phrases import PD_MODEL
from ..data.lgd_limits import Limit
from ..describing import DescribeResult
from ..inference.estimate import all_by_name, by_name
from ..inference.results import announced
from ..numerics import Array
from .core.factors import FactorStructure
from .core.families import TotalLoss
from .core.kinds import check_values, checked_vector, shown_names
from .estimation.likelihood import Specification, specification_of
from .estimation.peaks import Search
from .fit.estimator import FitOptions
from .fit.record import fit_sample
from .results import RESULTS, FactorProbitResults, JointResults, SeparateResults
from .sample.description import described
from .sample.info import Sample
from .sample.inputs import Arrays, from_arrays, from_tables
from .sample.options import SampleOptions
from .sample.tables import Tables

AnyModel = TypeVar("AnyModel", bound="LoanModel")


class LoanModel:
    """A sample and its likelihood."""

    _kind: ClassVar[str]
    _sample: Sample
    _dynamics: str | None = None  # of the fit that this is the model of

    @classmethod
    def like(cls, other: "LoanModel") -> Self:
        """This kind of model on another's data and formulas, without reading them again.

        Parameters
        ----------
        other : JointPDLGD, SeparatePDLGD or FactorProbit
            The model whose data to share.

        Returns
        -------
        model
            Of the class that this is called on.
        """
        sample = other._sample
        if cls._kind == "probit":
            return model_on(cls, sample.defaults_only())
        if isinstance(sample.family, TotalLoss):
            raise PDLGDError(f"{cls.__name__} needs LGDs, which " + PD_MODEL + " does not hold.")
        return model_on(cls, sample)

    @property
    def param_names(self) -> list[str]:
        """The parameters, in the order of `params`."""
        return self._names(self._dynamics)

    @property
    def exog_names(self) -> list[str]:
        """`param_names`, where statsmodels' ``summary_col`` looks for them."""
        return self.param_names

    @property
    def endog_names(self) -> str:
        """The responses."""
        names = self._sample.info.columns
        return ", ".join(filter(None, [names.default, names.lgd]))

    def describe(self) -> DescribeResult:
        """The data by period and how each input was read, before anything is fitted.

        Returns
        -------
        DescribeResult
            To print, plot or export. Its notes hold the warnings on the data that `fit` will raise.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> model.describe().frame.loc[1982, ["at_risk", "defaults", "mean_lgd"]].round(2).to_dict()
        {'at_risk': 800.0, 'defaults': 20.0, 'mean_lgd': 0.37}
        """
        return described(self._sample)

    def loglike(self, params: Any) -> float:
        """The log-likelihood.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`. With the
            persistence among them, the factors are autoregressive.

        Returns
        -------
        float
            With its constants, as in a fit's `llf`.
        """
        specification, values = self._at(params)
        return specification.loglike(self._sample.panel, values)

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`. With the
            persistence among them, the factors are autoregressive.

        Returns
        -------
        ndarray
            In the parameters' order.
        """
        return self._derivatives(params)[0].sum(axis=0)

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`. With the
            persistence among them, the factors are autoregressive.

        Returns
        -------
        ndarray
            A square matrix, in the parameters' order.
        """
        return self._derivatives(params)[1]

    def _with_sample(self, sample: Sample, dynamics: str | None = None) -> Self:
        if sample is self._sample and dynamics == self._dynamics:
            return self
        model = model_on(type(self), sample)
        model._dynamics = dynamics
        return model

    def _names(self, dynamics: str | None) -> list[str]:
        return shown_names(self._kind, self._sample.designs.layout(self._sample.family, dynamics))

    def _named(self, params: Any) -> tuple[dict[str, float], str | None]:
        """Return every parameter by name, and the dynamics that they imply."""
        if hasattr(params, "keys"):
            persistent = FactorStructure.names_persistence(params)
        else:
            persistent = np.size(params) == len(self._names("ar1"))
        dynamics = "ar1" if persistent else None
        return all_by_name(params, self._names(dynamics)), dynamics

    def _at(self, params: Any) -> tuple[Specification, Array]:
        values, dynamics = self._named(params)
        specification = specification_of(self._sample, dynamics)
        vector = checked_vector(self._kind, specification.layout, specification.family, values)
        return specification, vector

    def _derivatives(self, params: Any) -> tuple[Array, Array]:
        specification, values = self._at(params)
        scores, hessian = specification.derivatives(self._sample.panel, values)
        layout = specification.layout
        shown = [layout.at(name) for name in shown_names(self._kind, layout)]
        return scores[:, shown], hessian[shown][:, shown]

    def _results(self, start_params: Any, fixed: Any, options: FitOptions, disp: bool) -> Any:
        """Check the user's values, fit, and raise the fit's warnings."""
        names, sample = self._names(options.dynamics), self._sample
        if isinstance(start_params, pd.Series):
            start_params = start_params.dropna()
        for given in (fixed, start_params):
            names_phi = hasattr(given, "keys") and FactorStructure.names_persistence(given)
            if names_phi and not options.dynamics:
                ar1 = option("dynamics", "ar1")
                raise PDLGDError("phi_f and phi_g are parameters only with " + ar1 + ".")
        held, start = by_name(fixed, names, "fixed"), by_name(start_params, names, "start_params")
        check_values(sample.family, start)
        fit = fit_sample(self._kind, sample, held, options, Search(start))
        return announced(RESULTS[self._kind](fit, self), disp)

    def _fixed_at(self, params: Any) -> Any:
        values, dynamics = self._named(params)
        return self._results(None, values, FitOptions(dynamics=dynamics), False)


class PDLGDModel(LoanModel):
    """A model of defaults and LGDs."""

    def __init__(
        self,
        endog_pd: Any,
        exog_pd: Any,
        time_pd: Any,
        endog_lgd: Any,
        exog_lgd: Any,
        time_lgd: Any,
        *,
        trials: Any = None,
        lgd_bounds: str = "mass",
        lgd_limit: Limit | None = None,
        missing: str = "drop",
        freq: str | None = None,
        weights: Any = None,
        lgd_weights: Any = None,
        periods_per_year: float | None = None,
        lgd_family: str = "logit",
        workout_time: Any = None,
        workout_open: Any = None,
        segment: Any = None,
        lgd_segment: Any = None,
        vary: str | Sequence[str] = (),
    ) -> None:
        self._sample = from_arrays(
            Arrays("_pd", endog_pd, exog_pd, time_pd, trials, weights, segment=segment),
            Arrays(
                "_lgd",
                endog_lgd,
                exog_lgd,
                time_lgd,
                weights=lgd_weights,
                workout_time=workout_time,
                workout_open=workout_open,
                segment=lgd_segment,
            ),
            SampleOptions(lgd_bounds, lgd_limit, missing, freq, periods_per_year, lgd_family),
            vary,
        )

    @classmethod
    def from_formula(
        cls,
        pd_formula: str,
        lgd_formula: str,
        data: pd.DataFrame,
        *,
        time: Hashable,
        lgd_data: pd.DataFrame | None = None,
        trials: Hashable | None = None,
        lgd_bounds: str = "mass",
        lgd_limit: Limit | None = None,
        missing: str = "drop",
        freq: str | None = None,
        weights: Hashable | None = None,
        obligor: Hashable | None = None,
        macro: pd.DataFrame | None = None,
        periods_per_year: float | None = None,
        lgd_family: str = "logit",
        workout_time: Hashable | None = None,
        workout_open: Hashable | None = None,
        segment: Hashable | None = None,
        vary: str | Sequence[str] = (),
    ) -> Self:
        """Build the model from patsy formulas.

        Parameters
        ----------
        pd_formula : str
            Such as ``"default ~ rating"``. The response is 0 or 1, or a count with `trials`.
        lgd_formula : str
            Such as ``"lgd ~ seniority"``. The response is a fraction, and is capped at 0 and 1.
        data : DataFrame
            One row for each obligor and period at risk, or for each group of them. A Polars or
            Arrow table will do, here and wherever a DataFrame is asked for.
        time : str
            The column of periods, in both tables.
        lgd_data : DataFrame, optional
            One row for each defaulted loan or bond. Without it, LGDs come from the defaulted rows
            of `data`, and the LGD column is ignored on the others.
        trials : str, optional
            The column that counts the obligors at risk in each row.
        lgd_bounds : {"mass", "censor", "clip", "raise"}
            What an LGD of 0 or 1 is: a point mass of constant probability; a latent logit beyond
            a limit, so that cures move with the cycle; a value to move inside; or an error. The
            Tobit and ordered beta families model those LGDs directly, and only the logit can be
            censored.
        lgd_limit : float or (float, float), optional
            Where to clip (by default 0.001 from each end) or censor (by default at the most
            extreme LGDs strictly between 0 and 1).
        missing : {"drop", "raise"}
            What to do with a row that lacks a covariate or period.
        freq : {"year", "quarter", "month"}, optional
            Group the dates in `time` into such periods. If a loan has several rows in one, give
            `obligor` too.
        weights : str, optional
            A column of weights, as when survivors were undersampled. A weight of k is k copies of
            the row, and need not be whole. Rows of `lgd_data` are weighted if it has the column.
        obligor : str, optional
            The column of loan identifiers. With `freq`, a loan's monthly rows are merged into one
            for each period at whose start it is on the book and has not defaulted. That row has the
            covariates of the period's first one.
        macro : DataFrame, optional
            Variables by period, in a column named like `time` or as the index. Its columns are
            terms, and so are ``lag(x, k)`` and ``growth(x, k)``, which is ``x / lag(x, k) - 1``.
            Windows such as ``x.rolling(4).mean()`` run over periods. Finer data are averaged. The
            fit keeps the history of those that it reads.
        periods_per_year : float, optional
            The length of a period, where its labels do not show it: 4 for quarters.
        lgd_family : {"logit", "tobit", "beta", "ordered_beta"}
            The LGD's distribution given its index: logit-normal; normal and censored at 0 and 1;
            beta, with constant masses at 0 and 1; or beta, with masses that follow the index.
        workout_time : str, optional
            The column of times from default to the end of the workout, in any unit; for an open
            one, the time so far. Its log becomes an LGD term, and its distribution is estimated.
        workout_open : str, optional
            The column that is 1, Yes or "open" where the workout has not ended. Those rows' LGDs
            are not read.
        segment : str, optional
            The column of segments, such as regions or industries, in both tables. Each gets factors
            of its own, which are in part common to all. That adds the parameters `common_f`,
            `common_g` and `rho_own`. For a level of its own too, put it in the formulas. There may
            be at most 200, and no row may lack one.
        vary : list of {"w", "b1"}
            The loadings of which each segment has its own, named as in ``w[North]``.

        Returns
        -------
        JointPDLGD or SeparatePDLGD
            The model, checked and ready to `fit`.
        """
        if lgd_formula is None:
            raise PDLGDError(
                "A formula is text such as 'lgd ~ 1'. With no LGDs, use " + PD_MODEL + "."
            )
        tables = Tables(
            pd_formula=pd_formula,
            lgd_formula=lgd_formula,
            data=data,
            lgd_data=lgd_data,
            time=time,
            trials=trials,
            weights=weights,
            obligor=obligor,
            macro=macro,
            workout_time=workout_time,
            workout_open=workout_open,
            segment=segment,
        )
        options = SampleOptions(lgd_bounds, lgd_limit, missing, freq, periods_per_year, lgd_family)
        return model_on(cls, from_tables(tables, options, callers_names(), vary))


class JointPDLGD(PDLGDModel):
    r"""Defaults and losses driven by two correlated factors, estimated together.

    .. math::

        P(\text{default}_{it} \mid F_t)
            = \Phi\left(\frac{x_{it}'\beta + w F_t}{\sqrt{1-w^2}}\right),
        \qquad \operatorname{logit} \text{LGD}_{tj} = v_{tj}'\alpha + b_1 G_t + b_2 E_{tj},

    with corr(F, G) = rho. A high factor is a bad period. `lgd_family` chooses another distribution
    for the LGD. Most users start from `from_formula`.

    Parameters
    ----------
    endog_pd, exog_pd, time_pd : array_like
        Default flags or counts, covariates and periods, matched by position. No constant is added.
    endog_lgd, exog_lgd, time_lgd : array_like
        The same for each observed LGD.
    trials : array_like, optional
        The obligors at risk in each row.
    lgd_bounds, lgd_limit, missing, freq, periods_per_year, lgd_family
        As in `from_formula`.
    weights, lgd_weights : array_like, optional
        How many times each PD row counts, and each LGD.
    workout_time, workout_open : array_like, optional
        As the columns in `from_formula`, with a value for each row of `endog_lgd`.
    segment, lgd_segment : array_like, optional
        The segment of each PD row, and of each LGD.
    vary
        As in `from_formula`.

    References
    ----------
    Hamerle, Knapp and Wildenauer (2007), "Default and recovery correlations: a dynamic
    econometric approach", Risk, equation (18).

    Examples
    --------
    >>> bonds = pm.datasets.load_bond_panel()  # simulated
    >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
    >>> model.fit().params[["w", "b1", "rho"]].round(2).to_dict()
    {'w': 0.36, 'b1': 0.38, 'rho': 0.65}
    """

    _kind = "joint"

    def fit(
        self,
        start_params: Any = None,
        fixed: Mapping[str, float] | None = None,
        *,
        dynamics: str | None = None,
        cov_type: str = "hessian",
        maxiter: int = 100,
        disp: bool = False,
    ) -> JointResults:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params : Series, dict or array, optional
            Where to start the search, for some parameters or for all.
        fixed : dict, optional
            Parameters to hold. ``{"rho": 1}`` is the single-factor model of Frye and of Duellmann
            and Trapp.
        dynamics : {None, "ar1"}
            Independent periods, or autoregressive factors, which add `phi_f` and `phi_g`. Use
            those where bad periods come in runs; the summary says when they do.
        cov_type : {"hessian", "cluster"}
            The inverse information, or a sandwich clustered by period.
        maxiter : int
            The most Newton steps in one search.
        disp : bool
            Print whether the search converged.

        Returns
        -------
        JointResults
            Warnings that it raises are also in its `notes`.
        """
        options = FitOptions("ml", cov_type, maxiter, dynamics)
        return self._results(start_params, fixed, options, disp)

    def fix(self, params: Any) -> JointResults:
        """Results at the given values, with nothing estimated.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`.

        Returns
        -------
        JointResults
            With every parameter 'fixed'.
        """
        return self._fixed_at(params)


class SeparatePDLGD(PDLGDModel):
    """The baseline: a random-effects probit, and an LGD model that ignores it.

    This is `JointPDLGD` with rho = 0, and takes the same arguments. The correlation of the two
    estimated factor series is reported afterwards, as Hamerle's separate model does.

    Parameters
    ----------
    endog_pd, exog_pd, time_pd, endog_lgd, exog_lgd, time_lgd : array_like
        As in `JointPDLGD`.
    trials, lgd_bounds, lgd_limit, missing, freq, weights, lgd_weights, periods_per_year
        As in `JointPDLGD`.
    lgd_family, workout_time, workout_open, segment, lgd_segment, vary
        As in `JointPDLGD`.

    Examples
    --------
    >>> bonds = pm.datasets.load_bond_panel()  # simulated
    >>> model = pm.SeparatePDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
    >>> round(model.fit().factor_correlation, 2)
    0.54
    """

    _kind = "separate"

    def fit(
        self,
        start_params: Any = None,
        fixed: Mapping[str, float] | None = None,
        *,
        dynamics: str | None = None,
        lgd_method: str = "ml",
        cov_type: str = "hessian",
        maxiter: int = 100,
        disp: bool = False,
    ) -> SeparateResults:
        """Estimate each side.

        Parameters
        ----------
        start_params, fixed, dynamics, cov_type, maxiter, disp
            As in `JointPDLGD.fit`.
        lgd_method : {"ml", "reml", "pooled"}
            The LGD mixed model by maximum likelihood or REML, or the LGD model with no factor.
            REML is for the logit family and independent periods only.

        Returns
        -------
        SeparateResults
            Warnings that it raises are also in its `notes`.
        """
        options = FitOptions(lgd_method, cov_type, maxiter, dynamics)
        return self._results(start_params, fixed, options, disp)

    def fix(self, params: Any) -> SeparateResults:
        """Results at the given values, with nothing estimated.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`.

        Returns
        -------
        SeparateResults
            With every parameter 'fixed'.
        """
        return self._fixed_at(params)


class FactorProbit(LoanModel):
    r"""The PD side alone: a probit with one normal factor for each period.

    .. math::

        P(\text{default}_{it} \mid F_t) = \Phi\left(\frac{x_{it}'\beta + w F_t}{\sqrt{1-w^2}}\right)

    Its parameters are ``pd_<term>`` and `w`, whose square is the asset correlation. Most users
    start from `from_formula`.

    Parameters
    ----------
    endog, exog, time : array_like
        Default flags or counts, covariates and periods, matched by position. No constant is added.
    trials, weights : array_like, optional
        The obligors at risk in each row, and how many times the row counts.
    segment : array_like, optional
        The segment of each row.
    missing, freq, periods_per_year, vary
        As in `JointPDLGD.from_formula`.

    Examples
    --------
    >>> bonds = pm.datasets.load_bond_panel()  # simulated
    >>> fit = pm.FactorProbit.from_formula("default ~ 0 + rating", bonds, time="year").fit()
    >>> fit.params[["pd_rating[B]", "w"]].round(2).to_dict()
    {'pd_rating[B]': -1.36, 'w': 0.36}
    """

    _kind = "probit"

    def __init__(
        self,
        endog: Any,
        exog: Any,
        time: Any,
        *,
        trials: Any = None,
        weights: Any = None,
        missing: str = "drop",
        freq: str | None = None,
        periods_per_year: float | None = None,
        segment: Any = None,
        vary: str | Sequence[str] = (),
    ) -> None:
        arrays = Arrays("", endog, exog, time, trials, weights, segment=segment)
        self._sample = from_arrays(
            arrays,
            None,
            SampleOptions(missing=missing, freq=freq, periods_per_year=periods_per_year),
            vary,
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        time: Hashable,
        trials: Hashable | None = None,
        weights: Hashable | None = None,
        missing: str = "drop",
        freq: str | None = None,
        obligor: Hashable | None = None,
        macro: pd.DataFrame | None = None,
        periods_per_year: float | None = None,
        segment: Hashable | None = None,
        vary: str | Sequence[str] = (),
    ) -> Self:
        """Build the model from a patsy formula.

        Parameters
        ----------
        formula : str
            Such as ``"default ~ rating"``. The response is 0 or 1, or a count with `trials`.
        data, time, trials, weights, missing, freq, obligor, macro, periods_per_year, segment, vary
            As in `JointPDLGD.from_formula`.

        Returns
        -------
        FactorProbit
            The model, checked and ready to `fit`.
        """
        tables = Tables(
            pd_formula=formula,
            lgd_formula=None,
            data=data,
            lgd_data=None,
            time=time,
            trials=trials,
            weights=weights,
            obligor=obligor,
            macro=macro,
            segment=segment,
        )
        options = SampleOptions(missing=missing, freq=freq, periods_per_year=periods_per_year)
        return model_on(cls, from_tables(tables, options, callers_names(), vary))

    def fit(
        self,
        start_params: Any = None,
        fixed: Mapping[str, float] | None = None,
        *,
        dynamics: str | None = None,
        cov_type: str = "hessian",
        maxiter: int = 100,
        disp: bool = False,
    ) -> FactorProbitResults:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params, fixed, dynamics, cov_type, maxiter, disp
            As in `JointPDLGD.fit`.

        Returns
        -------
        FactorProbitResults
            With every member of `JointResults` that needs no LGD.
        """
        options = FitOptions("ml", cov_type, maxiter, dynamics)
        return self._results(start_params, fixed, options, disp)

    def fix(self, params: Any) -> FactorProbitResults:
        """Results at the given values, with nothing estimated.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`.

        Returns
        -------
        FactorProbitResults
            With every parameter 'fixed'.
        """
        return self._fixed_at(params)


def model_on(kind: type[AnyModel], sample: Sample) -> AnyModel:
    """Return a model of this class on a sample that has already been read."""
    model = kind.__new__(kind)
    model._sample = sample
    return model


def sample_of(model: LoanModel) -> Sample:
    return model._sample


def callers_names() -> Mapping[str, Any]:
    """Return the variables of whoever called `from_formula`."""
    caller = sys._getframe(2)
    return ChainMap(dict(caller.f_locals), caller.f_globals)
