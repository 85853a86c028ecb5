"""The posterior density of a loan-level fit's parameters, for a batch of points at once.

The factors are integrated out of the likelihood on the fit's summaries, as in a refit, so no point
reads the loan rows. That also gives each point the state of the factors in the last period.

Shapes: T periods, B points, and n parameters in the full vector.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr, xlogy

from ...inference.intervals import REAL
from ...inference.posterior.priors import JointPrior
from ...inference.posterior.sampling import STRESS, Evaluated, joined_batches
from ...numerics import Array
from ...numerics.chain import Moments, updated
from ...numerics.grouped import blocks
from ..core.factors.priors import CYCLE_PARAMETERS, factor_chains, stressed_indexes
from ..estimation.integrator import NODE_LADDER
from ..estimation.likelihood import Specification
from ..estimation.problem import Problem
from ..estimation.site_filter import COEFFICIENTS, chain_of_shifts
from ..summaries.near_fit import Summaries
from ..summaries.propagation import Fixpoint
from .coefficients import CoefficientProposal
from .correction import Correction

# An approximation serves if its error varies by less than this over the posterior, in the log of
# the density. No posterior mean then moves by more than so many sds.
_TOLERANCE = 0.04
_MOST_NODES = 69
_BATCH_ELEMENTS = 120_000  # periods x points x nodes or coefficients, which bounds the memory


@dataclass(frozen=True)
class LoanTarget:
    """An `inference.posterior.sampling.Target`.

    The `linear` parameters are the coefficients with a flat or a normal prior. `mass_counts` are
    the LGDs at each point mass and then the rest, and `corrections` are by side.
    """

    prior: JointPrior
    specification: Specification
    summaries: Summaries
    mass_counts: Array
    linear: Sequence[str]
    nodes: int = NODE_LADDER[1]
    corrections: Sequence[Correction | None] = (None, None)

    cycle_parameters = CYCLE_PARAMETERS

    @classmethod
    def of(cls, prior: JointPrior, problem: Problem, summaries: Summaries) -> Self:
        layout, family = problem.specification.layout, problem.specification.family
        coefficients = [layout.names[place] for place in layout.positions(*COEFFICIENTS)]
        linear = [
            name
            for name in coefficients
            if name in prior.priors
            and prior.priors[name].normal
            and family.shape.get(name, REAL) == REAL
        ]
        return cls(prior, problem.specification, summaries, problem.mass_counts.sum(axis=0), linear)

    @property
    def scored(self) -> list[str]:
        return [name for name in self.prior.priors if name not in self.linear]

    @property
    def size(self) -> int:
        return len(self.prior.priors)

    def __call__(self, points: Array) -> Evaluated:
        size = _BATCH_ELEMENTS // (self.summaries.nu.shape[1] * max(self.nodes, self.size))
        parts = [self._evaluated(points[rows]) for rows in blocks(len(points), size)]
        return joined_batches(parts)

    def checked_at(self, points: Array) -> Self:
        """Add quadrature nodes, and then each side's correction, where these points need them."""
        target, heights = self, self(points).log_density
        for nodes in NODE_LADDER[2 : NODE_LADDER.index(_MOST_NODES) + 1]:
            finer = replace(target, nodes=nodes)
            if _agree(heights, finer_heights := finer(points).log_density):
                break
            target, heights = finer, finer_heights
        for side, summary in enumerate(self.summaries.sides):
            corrections = list(target.corrections)
            corrections[side] = Correction.of(summary)
            if corrections[side] is not None:
                finer = replace(target, corrections=corrections)
                if not _agree(heights, finer_heights := finer(points).log_density):
                    target, heights = finer, finer_heights
        return target

    @np.errstate(all="ignore")
    def _evaluated(self, points: Array) -> Evaluated:
        scores, normals = np.split(points, [len(self.scored)], axis=1)
        values, log_density = self._prior_at(scores)
        states = np.zeros((len(points), len(Moments._fields)))
        if self.linear and (rows := np.isfinite(log_density)).any():
            values[rows], of_coefficients = self._with_coefficients(values[rows], normals[rows])
            log_density[rows] += of_coefficients
        log_density[self._conflicts(values)] = -np.inf
        if (rows := np.isfinite(log_density)).any():
            llf, end = self._log_likelihood(values[rows])
            log_density[rows] += np.where(llf < np.inf, llf, np.nan)
            if self.specification.factors.dynamics:
                states[rows] = self._last_states(values[rows], end)
        return Evaluated(log_density, values, states, self._severity(values))

    def _prior_at(self, scores: Array) -> tuple[Array, Array]:
        return self.prior.at(scores, self.scored)

    def _with_coefficients(self, values: Array, normals: Array) -> tuple[Array, Array]:
        """Fill in the linear coefficients. Also return the log of their prior density (B,), as a
        density of the `normals`.
        """
        proposal, places = self._proposal, [self.prior.names.index(name) for name in self.linear]
        # With each of these coefficients at 1, its entry in the core vector is its unit there.
        values[:, places] = 1
        cores = self.specification.coordinates.to_cores(values)
        values[:, places], log_jacobian = proposal.drawn(cores, cores[:, proposal.places], normals)
        mean, sd = proposal.prior
        return values, log_jacobian - (((values[:, places] - mean) / sd) ** 2).sum(axis=1) / 2

    @cached_property
    def _proposal(self) -> CoefficientProposal:
        places = np.array([self.summaries.layout.at(name) for name in self.linear])
        prior = np.array([self.prior.priors[name].normal for name in self.linear]).T
        return CoefficientProposal.of(self.summaries, places, prior)

    def _conflicts(self, values: Array) -> Array:
        """Mark the points (B,) at which the LGD family's parameters cannot hold together."""
        layout, family = self.specification.layout, self.specification.family
        rows = values[:, [layout.at(name) for name in family.ranges]].tolist()
        return np.array(
            [bool(family.conflict(dict(zip(family.ranges, row, strict=True)))) for row in rows]
        )

    def _log_likelihood(self, values: Array) -> tuple[Array, Fixpoint]:
        """Return the log-likelihood (B,) up to a constant, and each point's sites and cavities."""
        summaries, likelihood = self.summaries, self.summaries.likelihood
        cores = self.specification.coordinates.to_cores(values)
        llf, end = likelihood.heights(cores.T, summaries.nu, summaries.tau, self.nodes)
        coefs = [cores[:, places] for places in likelihood.of_sides]
        return llf + self._corrected(coefs, end) + self._of_masses(values), end

    def _corrected(self, coefs: Sequence[Array], end: Fixpoint) -> Array:
        """Return what the `corrections` add (B,), at each side's coefficients."""
        total = np.zeros(end.nu.shape[2])
        for side, correction in enumerate(self.corrections):
            if correction is not None:
                total += correction(coefs[side], end.of_side(side))
        return total

    def _of_masses(self, values: Array) -> Array:
        masses = values[:, self.specification.layout["masses"]]
        shares = np.column_stack([masses, 1 - masses.sum(axis=1)])
        return xlogy(self.mass_counts, shares).sum(axis=1)

    def _severity(self, values: Array) -> Array:
        """Return about the log of a typical loan's stressed loss (B,), up to a constant."""
        layout, (pd, lgd) = self.specification.layout, self.summaries.likelihood.expansions
        alpha, (of_pd, of_lgd) = values[:, layout["lgd"]], np.maximum(self.summaries.tau, 1e-9)
        threshold = values[:, layout["pd"]] @ np.average(pd.typical, 0, of_pd)
        location = alpha @ np.average(lgd.typical[:, : alpha.shape[1]], 0, of_lgd)
        probit, index = stressed_indexes(layout, values, threshold, location, STRESS)
        # A logit more adds about 1 - LGD to the log of the LGD.
        return log_ndtr(probit) + 0.6 * index / self.specification.family.unit

    def _last_states(self, values: Array, end: Fixpoint) -> Array:
        """Return the `Moments` (B, 5) of F and G in the last period."""
        cores = self.specification.coordinates.to_cores(values)
        shifts = chain_of_shifts(cores[:, self.summaries.likelihood.of_chain].T)
        sites = end.sites.on_factors(np.sqrt(shifts.ff), np.sqrt(shifts.gg))
        chains = factor_chains(self.specification.layout, values)
        filtered = updated(chains.predictions(self.summaries.steps, sites), sites)
        return np.column_stack([field[-1] for field in filtered])


def _agree(rough: Array, fine: Array) -> bool:
    """Tell whether two versions of the log density differ by all but a constant."""
    both = np.isfinite(rough) & np.isfinite(fine)
    return both.sum() > 2 and bool(np.std(fine[both] - rough[both]) < _TOLERANCE)
