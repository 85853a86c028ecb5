"""What the loan-level models share."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar

import pandas as pd

from .._errors import PDLGDError
from ..inference.estimate import all_by_name, by_name
from ..inference.results import announced
from ..numerics import Array
from .families import TotalLoss
from .fit import FitOptions, checked_vector, fit_sample, shown_names, specification_of
from .results import RESULTS
from .sample.info import Sample

AnyModel = TypeVar("AnyModel", bound="LoanModel")


class LoanModel:
    """A sample and its likelihood."""

    _kind: ClassVar[str]
    _sample: Sample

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
            raise PDLGDError(f"{cls.__name__} needs LGDs, which a FactorProbit does not hold.")
        return model_on(cls, sample)

    @property
    def param_names(self) -> list[str]:
        """The parameters, in the order of `params`."""
        return shown_names(self._kind, specification_of(self._sample).layout)

    @property
    def exog_names(self) -> list[str]:
        """`param_names`, where statsmodels' ``summary_col`` looks for them."""
        return self.param_names

    @property
    def endog_names(self) -> str:
        """The responses."""
        names = self._sample.info.columns
        return ", ".join(filter(None, [names.default, names.lgd]))

    def loglike(self, params: Any) -> float:
        """The log-likelihood.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`.

        Returns
        -------
        float
            With its constants, as in a fit's `llf`.
        """
        return specification_of(self._sample).loglike(self._sample.panel, self._vector(params))

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`.

        Parameters
        ----------
        params : Series, dict or array
            A value for every parameter; an array is in the order of a fit's `params`.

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
            A value for every parameter; an array is in the order of a fit's `params`.

        Returns
        -------
        ndarray
            A square matrix, in the parameters' order.
        """
        return self._derivatives(params)[1]

    def _with_sample(self, sample: Sample) -> Self:
        return self if sample is self._sample else model_on(type(self), sample)

    def _vector(self, params: Any) -> Array:
        values = all_by_name(params, self.param_names)
        return checked_vector(self._kind, specification_of(self._sample), values)

    def _derivatives(self, params: Any) -> tuple[Array, Array]:
        specification = specification_of(self._sample)
        scores, hessian = specification.derivatives(self._sample.panel, self._vector(params))
        shown = [specification.layout.at(name) for name in self.param_names]
        return scores[:, shown], hessian[shown][:, shown]

    def _results(self, start_params: Any, fixed: Any, options: FitOptions, disp: bool) -> Any:
        held = by_name(fixed, self.param_names, "fixed")
        if isinstance(start_params, pd.Series):
            start_params = start_params.dropna()
        start = by_name(start_params, self.param_names, "start_params")
        checked_vector(self._kind, specification_of(self._sample), start)
        fit = fit_sample(self._kind, self._sample, held, options, start)
        return announced(RESULTS[self._kind](fit, self), disp)


def model_on(kind: type[AnyModel], sample: Sample) -> AnyModel:
    model = kind.__new__(kind)
    model._sample = sample
    return model


def sample_of(model: LoanModel) -> Sample:
    return model._sample


def callers_names() -> Mapping[str, Any]:
    """The variables of whoever called `from_formula`."""
    caller = sys._getframe(2)
    return ChainMap(dict(caller.f_locals), caller.f_globals)
