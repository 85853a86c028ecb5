"""The summaries of one fit's sample: building them, and judging them at a refit.

Shapes: T periods. An axis of length 2 runs over the two sides.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...numerics import Array
from ...numerics.grouped import group_sums
from ..core.factors.evidence import FactorEstimates
from ..core.families import LgdFamily
from ..core.families.conditional import ConditionalLikelihood
from ..core.families.probit import ProbitLikelihood
from ..core.panel import LossRows
from ..estimation.problem import Problem
from ..estimation.site_filter import OF_CHAIN
from ..estimation.sites import LGD, PD
from .likelihood import SummaryLikelihood, SummaryPosterior, Trial, marginals_of, side_positions
from .probe import Probe, probe_cells, probe_losses
from .propagation import Fixpoint, Marginal, propagate
from .side import Curves, Expansion, Precision

_STRAY = 1e-6  # a posterior weight beyond the curves' knots that does no harm


class Errors(NamedTuple):
    """How far a refit on the summaries is from the exact one: in its log-likelihood, and in its
    estimates, as a number of standard errors.
    """

    llf: float
    estimates: float


@dataclass(frozen=True)
class Summaries:
    """The summaries about a fit whose core vector is `core`, and each side's probe.

    `nu` and `tau` (2, T) are the sites at the fit, found with so many `nodes`.
    """

    likelihood: SummaryLikelihood
    probes: tuple[Probe, Probe]
    core: Array
    nodes: int
    nu: Array
    tau: Array

    @classmethod
    def of(cls, problem: Problem, values: Array, factors: FactorEstimates, nodes: int) -> Self:
        """Summarise a problem's rows about its solution, the full vector `values`."""
        specification, cells = problem.specification, problem.defaults.cells
        layout, core = specification.coordinates.core, specification.coordinates.to_core(values)
        steps = specification.steps if specification.factors.dynamics else np.inf + 0 * factors.f
        s, a, c = core[layout.positions("s", "a", "c")]
        pd_coef, lgd_coef = (core[places] for places in side_positions(layout))

        defaults, losses = ProbitLikelihood(cells), _LossSide(specification.family, problem.losses)
        curves = (
            Curves.of(defaults, pd_coef, s * factors.f),
            Curves.of(losses.likelihood, lgd_coef, np.hypot(a, c) * factors.g),
        )
        end, tilted = _at_fit(curves, steps, core[layout.positions(*OF_CHAIN)], nodes)
        expansions = (
            Expansion.of(defaults, pd_coef, tilted[PD].points, tilted[PD].weights, None),
            losses.expansion(lgd_coef, tilted[LGD]),
        )
        sampled = ProbitLikelihood(probe_cells(cells, pd_coef, s * factors.f))
        probes = Probe.of(sampled, pd_coef, tilted[PD], None), losses.probe(lgd_coef, tilted[LGD])
        likelihood = SummaryLikelihood(curves, expansions, layout, steps)
        return cls(likelihood, probes, core, nodes, end.nu, end.tau)

    def with_lgds(self, family: LgdFamily, rows: LossRows) -> Self:
        """Return the summaries with other LGDs on the same calendar, about the same fit."""
        old, losses = self.likelihood, _LossSide(family, rows)
        coef = old.expansions[LGD].coef
        curves = old.curves[PD], Curves.of(losses.likelihood, coef, old.curves[LGD].splines.centre)
        end, tilted = _at_fit(curves, old.steps, self.core[old.of_chain], self.nodes)
        expansions = old.expansions[PD], losses.expansion(coef, tilted[LGD])
        return replace(
            self,
            likelihood=replace(old, curves=curves, expansions=expansions),
            probes=(self.probes[PD], losses.probe(coef, tilted[LGD])),
            nu=end.nu,
            tau=end.tau,
        )

    @cached_property
    def llf(self) -> float:
        """The summaries' own log-likelihood at the fit."""
        every_period = np.ones(len(self.likelihood.steps), dtype=bool)
        trial = Trial(self.core, every_period, self.nodes, self.nu, self.tau)
        return self.likelihood.evaluate([trial])[0].llf

    @np.errstate(all="ignore")
    def errors(self, posterior: SummaryPosterior) -> Errors:
        """Estimate the errors of a refit that ended here. NaN or infinity means that they are
        unknown.
        """
        likelihood, (core, keep, nodes, *_) = self.likelihood, posterior.trial
        tilted = posterior.marginals(nodes)
        in_llf = squared_errors = 0.0
        for side, own in enumerate(tilted):
            stray = likelihood.curves[side].share_beyond(own.points, own.weights)
            if not (np.isfinite(own.log_z).all() and stray[keep].sum() < _STRAY):
                return Errors(np.inf, np.inf)
            missed = self.probes[side].discrepancy(
                core[likelihood.of_sides[side]],
                own,
                keep,
                likelihood.expansions[side],
                posterior.end.variance[side],
            )
            in_llf, squared_errors = in_llf + missed.llf, squared_errors + missed.squared_errors

        # Separate sites miss the product of the two sides' cumulants, as in `ChainPosterior.error`.
        # Near a maximum, that changes by about its own size over one standard error.
        (skew, kurtosis), (other_skew, other_kurtosis) = (own.cumulants() for own in tilted)
        r = posterior.shift_correlation()
        of_sites = skew * other_skew * r**3 / 6 + kurtosis * other_kurtosis * r**4 / 24
        apart = float(np.abs(of_sites[keep]).sum())
        return Errors(in_llf + apart + squared_errors / 2, np.sqrt(squared_errors) + 2 * apart)


@dataclass(frozen=True)
class _LossSide:
    """The LGD side's rows under a family."""

    family: LgdFamily
    rows: LossRows

    @cached_property
    def likelihood(self) -> ConditionalLikelihood:
        return self.family.likelihood(self.rows)

    def expansion(self, coef: Array, tilted: Marginal) -> Expansion:
        return Expansion.of(self.likelihood, coef, tilted.points, tilted.weights, self._precision)

    def probe(self, coef: Array, tilted: Marginal) -> Probe:
        sampled = _LossSide(self.family, probe_losses(self.rows))
        return Probe.of(sampled.likelihood, coef, tilted, sampled._precision)

    @property
    def _precision(self) -> Precision | None:
        rows, weight = self.rows, self.family.log_precision_weight
        if not weight:
            return None
        counts = group_sums(rows.weights * rows.interior, rows.bounds)
        return Precision(rows.exog.shape[1], weight * counts)


@np.errstate(all="ignore")
def _at_fit(
    curves: tuple[Curves, Curves], steps: Array, parameters: Array, nodes: int
) -> tuple[Fixpoint, list[Marginal]]:
    """Find the sites and the tilted distributions at the fit, from each curve's own parabola."""
    centre = np.array([own.splines.centre for own in curves])
    _, slope, curvature = np.swapaxes([own.splines(own.splines.centre) for own in curves], 0, 1)
    tau, offsets = np.maximum(-curvature, 0), np.zeros_like(centre)
    batch = propagate(
        curves,
        steps,
        parameters[:, None],
        offsets=offsets[..., None],
        keep=np.ones((len(steps), 1), dtype=bool),
        nu=(slope + tau * centre)[..., None],
        tau=tau[..., None],
        nodes=nodes,
    )
    end = Fixpoint(*(field[..., 0] for field in batch))
    return end, marginals_of(curves, end, offsets, nodes)
