"""The model's parts put together, and its likelihood at given values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics import Array
from ..families.base import LgdFamily, mass_loglike
from ..families.probit import ProbitHalf
from ..layout import Layout
from ..panel import Cells, LossRows, Panel
from ..process import Process
from .coordinates import Coordinates
from .independent import IndependentPeriods
from .integrator import NODE_LADDER, Integrator, Posterior


@dataclass(frozen=True)
class Specification:
    """A model without its data or its parameters' values."""

    layout: Layout
    family: LgdFamily
    integrator: type[Integrator] = IndependentPeriods

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.layout, self.family)

    def likelihood(self, cells: Cells, losses: LossRows) -> Integrator:
        halves = ProbitHalf(cells), self.family.half(losses)
        return self.integrator(*halves, self.coordinates.core, len(cells.bounds) - 1)

    def loglike(self, panel: Panel, values: Array) -> float:
        return self._loglike(panel.pd.cells, panel.lgd, values)

    def derivatives(self, panel: Panel, values: Array) -> tuple[Array, Array]:
        """Period scores and the Hessian."""
        posterior = self._posterior(panel.pd.cells, panel.lgd, values)
        counts = self.family.mass_counts(panel.lgd)
        return self.coordinates.full_derivatives(values, posterior.derivatives, counts)

    def log_score(self, panel: Panel, process: Process) -> float:
        """The log density of new data under a fitted law; NaN if that does not determine it."""
        cells = panel.pd.cells
        margins = cells.sign * process.threshold(cells.exog)
        if (margins == -np.inf).any():
            return -np.inf
        if np.isnan(margins).any() or np.isnan(process.location(panel.lgd.exog)).any():
            return np.nan
        values = self.layout.vector(process.values, 0.0)
        return self._loglike(cells.subset(np.isfinite(margins)), panel.lgd, values)

    def _loglike(self, cells: Cells, losses: LossRows, values: Array) -> float:
        masses = mass_loglike(values[self.layout["masses"]], self.family.mass_counts(losses))
        return self._posterior(cells, losses, values).llf + masses

    def _posterior(self, cells: Cells, losses: LossRows, values: Array) -> Posterior:
        core = self.coordinates.to_core(values)
        return self.likelihood(cells, losses).converged_posterior(core, NODE_LADDER[2])[0]
