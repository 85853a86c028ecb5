"""The model's parts put together, and its likelihood at given values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics import Array
from ..core.families.base import LgdFamily, mass_loglike
from ..core.families.probit import ProbitLikelihood
from ..core.fitted_model import FittedModel
from ..core.panel import Cells, LossRows, Panel
from ..core.parameters import Layout
from ..sample.info import Sample
from .autoregressive import AutoregressivePeriods
from .coordinates import Coordinates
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
    family: LgdFamily
    steps: Array
    integrator: type[Integrator]

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.layout, self.family)

    def likelihood(self, cells: Cells, losses: LossRows) -> Integrator:
        halves = ProbitLikelihood(cells), self.family.half(losses)
        return self.integrator(*halves, self.coordinates.core, self.steps)

    def loglike(self, panel: Panel, values: Array) -> float:
        likelihood, core = (
            self.likelihood(panel.pd.cells, panel.lgd),
            self.coordinates.to_core(values),
        )
        posterior = likelihood.converged_posterior(core, _NODES)[0]
        masses = mass_loglike(values[self.layout["masses"]], self.family.mass_counts(panel.lgd))
        return posterior.llf + masses + self.family.mass_offset(panel.lgd)

    def derivatives(self, panel: Panel, values: Array) -> tuple[Array, Array]:
        """Period scores and the Hessian."""
        likelihood, core = (
            self.likelihood(panel.pd.cells, panel.lgd),
            self.coordinates.to_core(values),
        )
        posterior, nodes, _ = likelihood.converged_posterior(core, _NODES)
        exact = likelihood.sharpened(core, nodes, posterior.derivatives)
        return self.coordinates.full_derivatives(values, exact, self.family.mass_counts(panel.lgd))

    def log_score(self, period: Panel, fitted_model: FittedModel, ahead: int | None) -> float:
        """The log density of one new period under a fitted law; NaN if that does not give it."""
        cells = period.pd.cells
        margins = cells.sign * fitted_model.threshold(cells.exog)
        if (margins == -np.inf).any() or fitted_model.family.rules_out(period.lgd.lgd):
            return -np.inf
        if np.isnan(margins).any() or np.isnan(fitted_model.location(period.lgd.covariates)).any():
            return np.nan
        values, layout = self.layout.vector(fitted_model.values, 0.0), self.coordinates.core
        core, factors = self.coordinates.to_core(values), fitted_model.outlook(ahead)
        s, a, c = core[layout.positions("s", "a", "c")]
        b = np.hypot(a, c)
        shifts = np.array([factors.f, factors.g, *factors.root()]) * [s, b, s, b, b]
        halves = (
            ProbitLikelihood(cells.subset(np.isfinite(margins))),
            fitted_model.family.half(period.lgd),
        )
        quadrature = PeriodQuadrature(*halves, layout, 1)
        posterior = quadrature.refined(core, Shifts(*shifts[:, None]), _NODES)[0]
        return posterior.llf + fitted_model.family.mass_score(period.lgd)


def specification_of(sample: Sample, dynamics: str | None = None) -> Specification:
    layout, calendar = sample.designs.layout(sample.family, dynamics), sample.info.calendar
    if dynamics:
        calendar.require_order(f"dynamics={dynamics!r}")
    return Specification(layout, sample.family, calendar.steps_back, INTEGRATORS[dynamics])
