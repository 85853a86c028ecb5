"""The PD side alone."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import pandas as pd

from ..fit.estimator import FitOptions
from ..results import FactorProbitResults
from ..sample.inputs import Arrays, from_arrays, from_tables
from ..sample.options import SampleOptions
from ..sample.tables import Tables
from .base import LoanModel, callers_names, model_on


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
    missing, freq, periods_per_year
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
    ) -> None:
        arrays = Arrays("", endog, exog, time, trials, weights)
        self._sample = from_arrays(
            arrays,
            None,
            SampleOptions(missing=missing, freq=freq, periods_per_year=periods_per_year),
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
    ) -> Self:
        """Build the model from a patsy formula.

        Parameters
        ----------
        formula : str
            Such as ``"default ~ rating"``. The response is 0 or 1, or a count with `trials`.
        data, time, trials, weights, missing, freq, obligor, macro, periods_per_year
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
        )
        options = SampleOptions(missing=missing, freq=freq, periods_per_year=periods_per_year)
        return model_on(cls, from_tables(tables, options, callers_names()))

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
