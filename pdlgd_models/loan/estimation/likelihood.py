"""The model's parts put together, and its likelihood at given values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._notes import option
from ...numerics import Array
from ..core.factors import FactorStructure
from ..core.factors.boundaries import Boundaries
from ..core.factors.coordinates import Coordinates
from ..core.families.base import LgdFamily
from ..core.families.masses import mass_loglike
from ..core.families.probit import ProbitLikelihood
from ..core.fitted_model import FittedModel
from ..core.panel import Cells, LossRows, Panel
from ..core.parameters import Layout
from ..sample.info import Sample
from .autoregressive import AutoregressivePeriods
from .independent import IndependentPeriods
from .integrator import NODE_LADDER, Integrator
from .quadrature import PeriodQuadrature, Shifts

INTEGRATORS: dict[str | None, type[Integrator]] = {
    None: IndependentPeriods,
    "ar1": AutoregressivePeriods,
}
_NODES = NODE_LADDER[2]


@dataclass(frozen=True)
class Specification:
    """A model without its data or its parameters' values. `steps` are its calendar's."""

    layout: Layout
    factors: FactorStructure
    family: LgdFamily
    steps: Array
    integrator: type[Integrator]

    @cached_property
    def coordinates(self) -> Coordinates:
        return self.factors.coordinates(self.layout, self.family)

    def boundaries(self, held: Array) -> Boundaries:
        """Return the limits on a search in which the full vector `held` is NaN where free."""
        return self.factors.boundaries(self.coordinates, held)

    def likelihood(self, cells: Cells, losses: LossRows) -> Integrator:
        """Return the likelihood of these defaults and LGDs, ready to be evaluated many times."""
        sides = ProbitLikelihood(cells), self.family.likelihood(losses)
        return self.integrator(*sides, self.coordinates.core, self.steps)

    def loglike(self, panel: Panel, values: Array) -> float:
        """Return the log-likelihood at a full vector, point masses included."""
        likelihood = self.likelihood(panel.pd.cells, panel.lgd)
        posterior, _, _ = likelihood.converged_posterior(self.coordinates.to_core(values), _NODES)
        masses = mass_loglike(values[self.layout["masses"]], self.family.mass_counts(panel.lgd))
        return posterior.llf + masses + self.family.mass_offset(panel.lgd)

    def derivatives(self, panel: Panel, values: Array) -> tuple[Array, Array]:
        """Return the period scores (T, n) and the Hessian (n, n) at a full vector (n,)."""
        likelihood = self.likelihood(panel.pd.cells, panel.lgd)
        core = self.coordinates.to_core(values)
        posterior, nodes, _ = likelihood.converged_posterior(core, _NODES)
        exact = likelihood.exact_derivatives(core, nodes, posterior.derivatives)
        return self.coordinates.full_derivatives(values, exact, self.family.mass_counts(panel.lgd))

    def log_score(self, period: Panel, fitted_model: FittedModel, ahead: int | None) -> float:
        """Return the log density of one new period, which lies `ahead` of the last fitted one.

        It is NaN if the period holds a class that the fitted model says nothing of.
        """
        cells, losses, family = period.pd.cells, period.lgd, fitted_model.family
        margins = cells.sign * fitted_model.threshold(cells.exog)
        if (margins == -np.inf).any() or family.rules_out(losses.lgd):
            return -np.inf
        if np.isnan(margins).any() or np.isnan(fitted_model.location(losses.covariates)).any():
            return np.nan
        core = self.coordinates.to_core(self.layout.vector(fitted_model.values, 0.0))
        s, a, c = core[self.coordinates.core.positions("s", "a", "c")]
        b, factors = np.hypot(a, c), fitted_model.factors_ahead(ahead)
        shifts = np.array([factors.f, factors.g, *factors.root()]) * [s, b, s, b, b]
        sides = ProbitLikelihood(cells.subset(np.isfinite(margins))), family.likelihood(losses)
        quadrature = PeriodQuadrature(*sides, self.coordinates.core, 1)
        posterior, _, _ = quadrature.refined(core, Shifts(*shifts[:, None]), _NODES)
        return posterior.llf + family.mass_score(losses)


def specification_of(sample: Sample, dynamics: str | None = None) -> Specification:
    """Return the model for a sample's terms and LGD family, with these dynamics."""
    calendar = sample.info.calendar
    if dynamics:
        calendar.require_order(option("dynamics", dynamics))
    return Specification(
        layout=sample.designs.layout(sample.family, dynamics),
        factors=FactorStructure.of_dynamics(dynamics),
        family=sample.family,
        steps=calendar.steps_back,
        integrator=INTEGRATORS[dynamics],
    )
