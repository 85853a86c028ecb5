"""The model's parts put together, and its likelihood at given values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._notes import option
from ...numerics import Array
from ..core.factors import FactorStructure, SegmentedFactors
from ..core.factors.boundaries import Boundaries
from ..core.factors.coordinates import Coordinates
from ..core.factors.segment_coordinates import SegmentCoordinates
from ..core.families.base import LgdFamily
from ..core.families.masses import mass_derivatives, mass_loglike
from ..core.families.probit import ProbitLikelihood
from ..core.fitted_model import FittedModel
from ..core.panel import Cells, LossRows, Panel
from ..core.parameters import Layout
from ..core.segments import Segments
from ..sample.info import Sample
from .autoregressive import AutoregressivePeriods
from .independent import IndependentPeriods
from .integrator import NODE_LADDER, Integrator
from .quadrature import PeriodQuadrature, Shifts
from .segment_derivatives import ChainRule
from .segmented import SegmentedPeriods
from .site_filter import COEFFICIENTS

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
    segments: Segments | None = None

    @cached_property
    def coordinates(self) -> Coordinates:
        assert self.segments is None
        return self.factors.coordinates(self.layout, self.family)

    def boundaries(self, held: Array) -> Boundaries:
        """Return the limits on a search in which the full vector `held` is NaN where free."""
        return self.factors.boundaries(self.coordinates, held)

    def with_idle_held(self, held: Array) -> Array:
        """Return the full vector `held`, with a value for a correlation that it leaves idle."""
        return self.boundaries(held).with_idle_rho_held()

    def likelihood(self, cells: Cells, losses: LossRows) -> Integrator:
        """Return the likelihood of these defaults and LGDs, ready to be evaluated many times."""
        sides = ProbitLikelihood(cells), self.family.likelihood(losses)
        return self.integrator(*sides, self.coordinates.core, self.steps)

    def loglike(self, panel: Panel, values: Array) -> float:
        """Return the log-likelihood at a full vector, point masses included."""
        llf = self._integrated(panel, values)
        masses = mass_loglike(values[self.layout["masses"]], self.family.mass_counts(panel.lgd))
        return llf + masses + self.family.mass_offset(panel.lgd)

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
        rows = cells.subset(np.isfinite(margins)), losses
        return self._predictive(rows, fitted_model, ahead) + family.mass_score(losses)

    def _integrated(self, panel: Panel, values: Array) -> float:
        likelihood = self.likelihood(panel.pd.cells, panel.lgd)
        posterior, _, _ = likelihood.converged_posterior(self.coordinates.to_core(values), _NODES)
        return posterior.llf

    def _predictive(
        self, rows: tuple[Cells, LossRows], fitted_model: FittedModel, ahead: int | None
    ) -> float:
        """Do as `log_score`, without the point masses."""
        cells, losses = rows
        core = self.coordinates.to_core(self.layout.vector(fitted_model.values, 0.0))
        s, a, c = core[self.coordinates.core.positions("s", "a", "c")]
        b, factors = np.hypot(a, c), fitted_model.factors_ahead(ahead)
        shifts = np.array([factors.f, factors.g, *factors.root()]) * [s, b, s, b, b]
        sides = ProbitLikelihood(cells), fitted_model.family.likelihood(losses)
        quadrature = PeriodQuadrature(*sides, self.coordinates.core, 1)
        posterior, _, _ = quadrature.refined(core, Shifts(*shifts[:, None]), _NODES)
        return posterior.llf


class SegmentedSpecification(Specification):
    """The same for a model with segments. Its `factors` only say what its dynamics are."""

    @cached_property
    def segment_coordinates(self) -> SegmentCoordinates:
        assert self.segments is not None
        structure = SegmentedFactors.at(self.segments, self.factors.values)
        return SegmentCoordinates(self.layout, self.family, structure)

    @property
    def linked_steps(self) -> Array:
        """The `steps`, which are all infinite if the periods are independent."""
        return self.steps if self.factors.dynamics else np.full(len(self.steps), np.inf)

    def with_idle_held(self, held: Array) -> Array:
        return held  # the search sees to that

    def segment_likelihood(
        self, rows: tuple[Cells, LossRows], *, merged: bool = False
    ) -> SegmentedPeriods:
        """Do as `likelihood`. `merged` is for parameters that give all the segments one cycle."""
        coordinates = self.segment_coordinates
        return SegmentedPeriods(rows, self.family, coordinates, self.linked_steps, merged=merged)

    @np.errstate(all="ignore")
    def derivatives(self, panel: Panel, values: Array) -> tuple[Array, Array]:
        """Those in a share or a correlation are NaN on its boundary."""
        coordinates, masses = self.segment_coordinates, self.layout["masses"]
        inner = np.flatnonzero(~coordinates.at_the_limit(values)[: masses.start])

        def to_cores(points: Array) -> Array:
            whole = np.tile(values, (len(points), 1))
            whole[:, inner] = points
            return coordinates.to_cores(whole)

        likelihood = self.segment_likelihood((panel.pd.cells, panel.lgd))
        posterior, nodes, _ = likelihood.converged_posterior(coordinates.to_core(values), _NODES)
        rule = ChainRule(to_cores, values[inner], np.full(len(inner), 0.1))
        scores = np.full((len(self.steps), len(values)), np.nan)
        hessian = np.full((len(values), len(values)), np.nan)
        scores[:, inner] = posterior.period_scores @ rule.jacobian.T
        of_factors = ~np.isin(inner, self.layout.positions(*COEFFICIENTS))
        _, rough = rule.derivatives(posterior)
        hessian[np.ix_(inner, inner)] = rule.exact_hessian(likelihood, nodes, rough, of_factors)
        hessian[masses] = hessian[:, masses] = 0
        counts = self.family.mass_counts(panel.lgd)
        scores[:, masses], hessian[masses, masses] = mass_derivatives(values[masses], counts)
        return scores, hessian

    def _integrated(self, panel: Panel, values: Array) -> float:
        coordinates = self.segment_coordinates
        merged = coordinates.is_one_cycle(values)
        likelihood = self.segment_likelihood((panel.pd.cells, panel.lgd), merged=merged)
        posterior, _, _ = likelihood.converged_posterior(coordinates.to_core(values), _NODES)
        return posterior.llf

    def _predictive(
        self, rows: tuple[Cells, LossRows], fitted_model: FittedModel, ahead: int | None
    ) -> float:
        """The new period's sites are swept beside the earlier periods', which stay as they are."""
        structure, evidence = fitted_model.segmented, fitted_model.evidence
        family = fitted_model.family
        assert structure is not None
        coordinates = SegmentCoordinates(fitted_model.layout, family, structure)
        steps, past = np.full(1, np.inf), None
        if evidence is not None and ahead is not None:
            steps = np.append(evidence.steps, ahead)
            sds = structure.idiosyncratic_sds
            past = evidence.segment_sites(fitted_model.beta, fitted_model.alpha, sds)
            past = past.on_factors(1.0, family.values[family.scale] if family.scale else 1.0)
        likelihood = SegmentedPeriods(rows, family, coordinates, steps, past=past)
        core = coordinates.to_core(fitted_model.layout.vector(fitted_model.values, 0.0))
        posterior, _, _ = likelihood.converged_posterior(core, _NODES)
        return posterior.llf


def specification_of(sample: Sample, dynamics: str | None = None) -> Specification:
    """Return the model for a sample's terms and LGD family, with these dynamics."""
    calendar = sample.info.calendar
    if dynamics:
        calendar.require_order(option("dynamics", dynamics))
    segments = sample.designs.segments
    return (SegmentedSpecification if segments else Specification)(
        layout=sample.designs.layout(sample.family, dynamics),
        factors=FactorStructure.of_dynamics(dynamics),
        family=sample.family,
        steps=calendar.steps_back,
        integrator=INTEGRATORS[dynamics],
        segments=segments,
    )
