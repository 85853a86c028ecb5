"""What the loan-level models share."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from ..._errors import PDLGDError
from ..._notes import option
from ..._phrases import PD_MODEL
from ...inference.estimate import all_by_name, by_name
from ...inference.results import announced
from ...numerics import Array
from ..core.factors import FactorStructure
from ..core.families import TotalLoss
from ..core.kinds import check_values, checked_vector, shown_names
from ..estimation.likelihood import Specification, specification_of
from ..fit.estimator import FitOptions, Search
from ..fit.record import fit_sample
from ..results import RESULTS
from ..sample.info import Sample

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
