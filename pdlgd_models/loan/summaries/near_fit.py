"""The summaries of one sample about a fit: building them, and judging them at a refit.

Sites, cavities and tilted distributions are as in `estimation.autoregressive`.
Shapes: T periods. An axis of length 2 runs over the two sides.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol, Self

import numpy as np

from ...numerics import Array
from ...numerics.grouped import group_sums
from ..core.factors.evidence import FactorEstimates
from ..core.families import LgdFamily
from ..core.families.conditional import ConditionalLikelihood
from ..core.families.probit import ProbitLikelihood
from ..core.panel import Cells, LossRows
from ..core.parameters import Layout
from ..estimation.integrator import NODE_LADDER
from ..estimation.problem import Problem
from ..estimation.site_filter import OF_CHAIN
from ..estimation.sites import LGD, PD
from .likelihood import SummaryLikelihood, SummaryPosterior, Trial, marginals_of, side_positions
from .probe import Errors, Probe, probe_cells, probe_losses
from .propagation import Cavities, Fixpoint, Marginal, chain_cavities, propagate
from .side import Curves, Expansion, Precision

_STRAY = 1e-6  # a posterior weight beyond the curves' knots that does no harm
_UNKNOWN = Errors(np.inf, np.inf)


class Rows(Protocol):
    """One side's rows, on the summaries' calendar."""

    @property
    def precision(self) -> Precision | None: ...

    def likelihood(self) -> ConditionalLikelihood: ...

    def sampled(self, coef: Array, shift: Array) -> "Rows":
        """Return the rows of the probe, for a fit with these coefficients and shifts (T,)."""


@dataclass(frozen=True)
class Defaults:
    """The `Rows` of the default side."""

    cells: Cells
    precision = None

    def likelihood(self) -> ConditionalLikelihood:
        return ProbitLikelihood(self.cells)

    def sampled(self, coef: Array, shift: Array) -> "Defaults":
        return Defaults(probe_cells(self.cells, coef, shift))


@dataclass(frozen=True)
class Losses:
    """The `Rows` of the LGD side."""

    family: LgdFamily
    rows: LossRows

    @property
    def precision(self) -> Precision | None:
        rows, weight = self.rows, self.family.log_precision_weight
        counts = group_sums(rows.weights * rows.interior, rows.bounds)
        return Precision(rows.exog.shape[1], weight * counts) if weight else None

    def likelihood(self) -> ConditionalLikelihood:
        return self.family.likelihood(self.rows)

    def sampled(self, coef: Array, shift: Array) -> "Losses":
        return Losses(self.family, probe_losses(self.rows))


class Side(NamedTuple):
    """One side's summary, and its probe. An exact summary needs none."""

    curves: Curves
    expansion: Expansion
    probe: Probe | None


@dataclass(frozen=True)
class Summaries:
    """Both sides' summaries, for use near the core vector `core`, whose layout is `layout`.

    `nu` and `tau` (2, T) are the sites there, as a `Trial` takes them, found with so many `nodes`.
    """

    sides: Sequence[Side]
    layout: Layout
    steps: Array
    core: Array
    nodes: int
    nu: Array
    tau: Array

    @classmethod
    def of(cls, problem: Problem, values: Array, factors: FactorEstimates, nodes: int) -> Self:
        """Summarise a problem's rows about its solution, the full vector `values`."""
        specification = problem.specification
        layout, core = specification.coordinates.core, specification.coordinates.to_core(values)
        steps = specification.steps
        if not specification.factors.dynamics:
            steps = np.full(len(steps), np.inf)
        s, a, c = core[layout.positions("s", "a", "c")]
        rows = Defaults(problem.defaults.cells), Losses(specification.family, problem.losses)
        shifts = np.array([s * factors.f, np.hypot(a, c) * factors.g])
        return cls._about(core, shifts, rows, layout, steps, nodes)

    def renewed(self, rows: Sequence[Rows | None], near: SummaryPosterior | None = None) -> Self:
        """Summarise again each side for which `rows` are given, about this fit or
        `near` a refit.
        """
        parts = [own or side for own, side in zip(rows, self.sides, strict=True)]
        core, shifts = self.core, np.array([side.curves.splines.centre for side in self.sides])
        if near is not None:
            core, shifts = near.trial.core, near.end.shifts
        return self._about(core, shifts, parts, self.layout, self.steps, self.nodes)

    @classmethod
    def _about(
        cls,
        core: Array,
        shifts: Array,
        parts: Sequence[Rows | Side],
        layout: Layout,
        steps: Array,
        nodes: int,
    ) -> Self:
        """Summarise those `parts` that are still rows, about one core vector."""
        coefs = [core[places] for places in side_positions(layout)]
        cavities_of = partial(chain_cavities, core[layout.positions(*OF_CHAIN), None], steps)
        sides, nu, tau = summarised_sides(parts, coefs, shifts, cavities_of, nodes)
        return cls(sides, layout, steps, core, nodes, nu=nu, tau=tau)

    @cached_property
    def likelihood(self) -> SummaryLikelihood:
        curves, expansions, _ = zip(*self.sides, strict=True)
        return SummaryLikelihood(curves, expansions, self.layout, self.steps)

    @cached_property
    def llf(self) -> float:
        """The summaries' own log-likelihood at `core`."""
        trial = Trial(self.core, np.ones(len(self.steps), bool), self.nodes, self.nu, self.tau)
        return self.likelihood.evaluate([trial])[0].llf

    def signal(self, core: Array) -> float:
        """Return about the information on rho at a core vector. A period adds the product of its
        two sides' reliabilities, each the share of an observed shift's variance that is the
        factor's.
        """
        s, a, c = core[self.layout.positions("s", "a", "c")]
        ratios = np.maximum(self.tau, 0) * [[s * s], [a * a + c * c]]
        return float((ratios / (1 + ratios)).prod(axis=0).sum())

    @np.errstate(all="ignore")
    def errors(self, posterior: SummaryPosterior) -> tuple[Errors, Errors, Errors]:
        """Estimate the errors of a refit that ended here: those from the default side's summary,
        from the LGD side's, and from giving each side a site of its own.
        """
        finer = NODE_LADDER[NODE_LADDER.index(posterior.trial.nodes) + 1]  # known from the search
        keep, tilted = posterior.trial.keep, posterior.marginals(finer)
        of_pd, of_lgd = (self._of_side(side, posterior, tilted[side]) for side in (PD, LGD))

        # Separate sites miss the product of the two sides' cumulants, as in `ChainPosterior.error`.
        # Near a maximum, that changes by about twice its size over one standard error.
        (skew, kurtosis), (other_skew, other_kurtosis) = (own.cumulants() for own in tilted)
        r = posterior.shift_correlation()
        of_sites = skew * other_skew * r**3 / 6 + kurtosis * other_kurtosis * r**4 / 24
        apart = float(np.abs(of_sites[keep]).sum())
        return of_pd, of_lgd, Errors(apart, 2 * apart)

    def _of_side(self, side: int, posterior: SummaryPosterior, tilted: Marginal) -> Errors:
        (curves, expansion, probe), keep = self.sides[side], posterior.trial.keep
        stray = curves.share_beyond(tilted.points, tilted.weights)
        if not (np.isfinite(tilted.log_z).all() and stray[keep].sum() < _STRAY):
            return _UNKNOWN
        if probe is None:
            return Errors(0.0, 0.0)
        coef = posterior.trial.core[self.likelihood.of_sides[side]]
        return probe.errors(coef, tilted, keep, expansion, posterior.end.variance[side])


@np.errstate(all="ignore")
def summarised_sides(
    parts: Sequence[Rows | Side],
    coefs: Sequence[Array],
    shifts: Array,
    cavities_of: Cavities,
    nodes: int,
) -> tuple[list[Side], Array, Array]:
    """Summarise those `parts` that are still rows, where the `shifts` (2, T) are likeliest.

    The curves come first. They give the shifts' posterior, over which the rest is averaged.
    Also return the `nu` and `tau` of `Summaries`.
    """
    likelihoods, curves, offsets = {}, [], np.zeros_like(shifts)
    for side, part in enumerate(parts):
        if isinstance(part, Side):
            curves.append(part.curves)
            offsets[side] = part.expansion.shifts(coefs[side][None])[:, 0]
        else:
            likelihoods[side] = part.likelihood()
            curves.append(Curves.of(likelihoods[side], coefs[side], shifts[side]))
    end = _fixpoint(curves, cavities_of, shifts, offsets, nodes)

    sides = []
    for side, tilted in enumerate(marginals_of(curves, end, offsets, nodes)):
        part, coef = parts[side], coefs[side]
        if not isinstance(part, Side):
            points, weights = tilted.points, tilted.weights
            expansion = Expansion.of(likelihoods.pop(side), coef, points, weights, part.precision)
            probe = None
            if not (curves[side].gaussian or expansion.is_flat):
                sampled = part.sampled(coef, shifts[side])
                probe = Probe.of(sampled.likelihood, coef, tilted, sampled.precision)
            part = Side(curves[side], expansion, probe)
        sides.append(part)
    return sides, end.nu + end.tau * offsets, end.tau


def _fixpoint(
    curves: Sequence[Curves],
    cavities_of: Cavities,
    shifts: Array,
    offsets: Array,
    nodes: int,
) -> Fixpoint:
    """Find one model's sites, starting from each curve's parabola at the `shifts` (2, T)."""
    at_shifts = [own.splines(at) for own, at in zip(curves, shifts + offsets, strict=True)]
    _, slope, curvature = np.swapaxes(at_shifts, 0, 1)
    tau = np.maximum(-curvature, 0)
    batch = propagate(
        curves,
        cavities_of,
        offsets=offsets[..., None],
        keep=np.ones((shifts.shape[1], 1), dtype=bool),
        nu=(slope + tau * shifts)[..., None],
        tau=tau[..., None],
        nodes=nodes,
    )
    return Fixpoint(*(field[..., 0] for field in batch))
