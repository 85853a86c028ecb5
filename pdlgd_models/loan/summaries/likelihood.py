"""The likelihood on the summaries and its derivatives, for a batch of models at once.

At a fixed point of the sweeps, the log-likelihood is that of a linear Gaussian model, plus the
sweeps' corrections, plus each side's remainder in its coefficients. In that model the coefficients
only move the means of the shifts, so the Kalman filter gives its derivatives.

Shapes: T periods, B models, and n parameters in the core vector.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.chain import log_expectation, updated
from ...numerics.grouped import blocks
from ..core.factors.evidence import FactorEstimates, FactorEvidence, SideEvidence
from ..core.parameters import Layout
from ..estimation.site_filter import (
    COEFFICIENTS,
    OF_CHAIN,
    chain_of_shifts,
    filter_derivatives,
    smoothed_factors,
)
from ..estimation.sites import LGD, PD
from .propagation import Fixpoint, Marginal, chain_cavities, marginal_at, propagate
from .side import Curves, Expansion

_BATCH_ELEMENTS = 60_000  # periods x models x nodes, which bounds the memory


class Trial(NamedTuple):
    """One model to evaluate, on the periods that `keep` (T,) marks.

    `nu` and `tau` (2, T) are the sites to start from, as functions of the curves' arguments.
    """

    core: Array
    keep: Array
    nodes: int
    nu: Array
    tau: Array


@dataclass(frozen=True, eq=False)
class SummaryLikelihood:
    """Both sides' summaries, on a calendar whose `steps` are all infinite if periods are
    independent. `layout` is the core vector's.
    """

    curves: Sequence[Curves]
    expansions: Sequence[Expansion]
    layout: Layout
    steps: Array

    @cached_property
    def of_chain(self) -> Array:
        """The positions of the chain's parameters in the core vector."""
        return self.layout.positions(*OF_CHAIN)

    @cached_property
    def of_sides(self) -> tuple[Array, Array]:
        """The positions of each side's coefficients."""
        return side_positions(self.layout)

    def reaches(self, core: Array) -> bool:
        """Return whether both sides' summaries are of any use at this core vector."""
        sides = zip(self.expansions, self.of_sides, strict=True)
        return all(expansion.reaches(core[places]) for expansion, places in sides)

    def evaluate(self, trials: list[Trial]) -> list["SummaryPosterior"]:
        """Evaluate every trial, in batches that share their number of nodes."""
        by_nodes = defaultdict(list)
        for place, trial in enumerate(trials):
            by_nodes[trial.nodes].append(place)
        found: dict[int, SummaryPosterior] = {}
        for nodes, places in by_nodes.items():
            size = _BATCH_ELEMENTS // (len(self.steps) * max(nodes, len(self.layout)))
            for batch in blocks(len(places), size):
                posteriors = self._evaluate_batch([trials[place] for place in places[batch]])
                found.update(zip(places[batch], posteriors, strict=True))
        return [found[place] for place in range(len(trials))]

    @np.errstate(all="ignore")
    def heights(self, cores: Array, nu: Array, tau: Array, nodes: int) -> tuple[Array, Fixpoint]:
        """Evaluate the core vectors (n, B) on all the periods, without derivatives.

        All start from the same sites, as in `Trial`. Return the log-likelihoods (B,), and where
        the sweeps ended.
        """
        keep = np.ones((len(self.steps), cores.shape[1]), dtype=bool)
        end, _ = self._swept(cores, keep, nu[..., None], tau[..., None] * keep, nodes)
        predicted = chain_of_shifts(cores[self.of_chain]).predictions(self.steps, end.sites)
        terms = log_expectation(predicted, end.sites) + end.correction.sum(axis=0)
        for expansion, places in zip(self.expansions, self.of_sides, strict=True):
            terms += expansion.remainder(cores[places].T)[0]
        return terms.sum(axis=0), end

    def _swept(
        self, cores: Array, keep: Array, nu: Array, tau: Array, nodes: int
    ) -> tuple[Fixpoint, Array]:
        """Return the fixed point for each of the core vectors (n, B), and the offsets (2, T, B)."""
        sides = zip(self.expansions, self.of_sides, strict=True)
        offsets = np.array([expansion.shifts(cores[places].T) for expansion, places in sides])
        end = propagate(
            self.curves,
            partial(chain_cavities, cores[self.of_chain], self.steps),
            offsets=offsets,
            keep=keep,
            nu=nu - tau * offsets,
            tau=tau,
            nodes=nodes,
        )
        return end, offsets

    @np.errstate(all="ignore")
    def _evaluate_batch(self, trials: list[Trial]) -> list["SummaryPosterior"]:
        cores, keep, _, nu, tau = (np.stack(part, axis=-1) for part in zip(*trials, strict=True))
        coefs, parameters = [cores[places].T for places in self.of_sides], cores[self.of_chain]
        end, offsets = self._swept(cores, keep, nu, tau, trials[0].nodes)

        # A site's log is nu (x + offset) - tau (x + offset)^2 / 2 in its shift x, for a fixed nu
        # and tau. The filter has the terms in x, and the loop below adds those without.
        typical = self.typical_rows
        nu_slopes = -np.swapaxes(end.tau, 0, 1)[:, :, None] * typical[..., None]
        llf, scores, hessian = filter_derivatives(parameters, self.steps, end.sites, nu_slopes)
        llf = llf + end.correction.sum(axis=(0, 1))
        split = len(self.of_sides[PD])
        for side, own in ((PD, slice(split)), (LGD, slice(split, typical.shape[2]))):
            expansion = self.expansions[side]
            value, gradient = expansion.remainder(coefs[side])
            llf += (keep * value).sum(axis=0)
            gradient = (
                keep[..., None] * gradient + end.nu[side, ..., None] * expansion.typical[:, None]
            )
            scores[..., own] += np.swapaxes(gradient, 0, 1)
            of_sites = (expansion.typical.T * end.tau[side].T[:, None]) @ expansion.typical
            hessian[:, own, own] += expansion.hessian(coefs[side], keep) - of_sites

        order = np.argsort(self.layout.positions(*COEFFICIENTS, *OF_CHAIN))
        scores, hessian = scores[..., order], hessian[:, order][..., order]
        return [
            SummaryPosterior(
                likelihood=self,
                trial=trial,
                llf=float(llf[model]) if np.isfinite(llf[model]) else -np.inf,
                derivatives=(scores[model][trial.keep], hessian[model]),
                end=Fixpoint(*(part[..., model] for part in end)),
                offsets=offsets[..., model],
            )
            for model, trial in enumerate(trials)
        ]

    @cached_property
    def typical_rows(self) -> Array:
        """How each side's offset moves with all the p coefficients: (T, 2, p)."""
        pd, lgd = (expansion.typical for expansion in self.expansions)
        pd_rows = np.pad(pd, [(0, 0), (0, lgd.shape[1])])
        return np.stack([pd_rows, np.pad(lgd, [(0, 0), (pd.shape[1], 0)])], axis=1)


@dataclass(frozen=True)
class SummaryPosterior:
    """A `FactorPosterior` for one trial. Its results are for the kept periods alone.

    The fields of `end`, and the `offsets`, are (2, T).
    """

    likelihood: SummaryLikelihood
    trial: Trial
    llf: float
    derivatives: tuple[Array, Array]
    end: Fixpoint
    offsets: Array
    _marginals: dict[int, list[Marginal]] = field(default_factory=dict, init=False)

    error = 0.0  # the searcher judges that, once it has a peak

    def marginals(self, nodes: int) -> list[Marginal]:
        """Return both sides' tilted distributions on so many nodes."""
        if nodes not in self._marginals:
            curves = self.likelihood.curves
            self._marginals[nodes] = marginals_of(curves, self.end, self.offsets, nodes)
        return self._marginals[nodes]

    def shift_correlation(self) -> Array:
        """Return the correlation (T,) of each period's two shifts, given the data."""
        likelihood, sites = self.likelihood, self.end.sites
        chain = chain_of_shifts(self.trial.core[likelihood.of_chain])
        smoothed = updated(chain.cavities(likelihood.steps, sites), sites)
        return smoothed.fg / np.sqrt(np.maximum(smoothed.ff * smoothed.gg, 1e-300))

    def factor_estimates(self, rho: float) -> FactorEstimates:
        likelihood = self.likelihood
        parameters = self.trial.core[likelihood.of_chain]
        with np.errstate(all="ignore"):
            factors = smoothed_factors(parameters, rho, likelihood.steps, self.end.sites)
        return FactorEstimates(*(part[self.trial.keep] for part in factors))

    @property
    def evidence(self) -> FactorEvidence | None:
        """What forecasts start from, as `ChainPosterior.evidence` has it."""
        steps, keep = self.likelihood.steps, self.trial.keep
        if np.isinf(steps).all():
            return None
        kept_steps = np.append(np.inf, np.diff(np.append(0, np.cumsum(steps[1:]))[keep]))
        return FactorEvidence(kept_steps, self._evidence(PD, "pd"), self._evidence(LGD, "lgd"))

    def _evidence(self, side: int, block: str) -> SideEvidence:
        likelihood, (core, keep, *_) = self.likelihood, self.trial
        expansion, coef = likelihood.expansions[side], core[likelihood.layout[block]]
        nu, tau, shift = (part[side, keep] for part in (self.end.nu, self.end.tau, self.end.shifts))
        precision, rows = np.maximum(tau, 0), expansion.typical[keep, : len(coef)]
        nu = nu - tau * shift + precision * (shift + rows @ coef)
        hessian = expansion.hessian(core[None, likelihood.of_sides[side]], keep[:, None])[0]
        return SideEvidence(nu, precision, rows, -hessian[: len(coef), : len(coef)])


def side_positions(layout: Layout) -> tuple[Array, Array]:
    """Return the positions of the PD's coefficients in the core vector, and those of the LGD's."""
    return layout.positions("pd"), layout.positions("lgd", "shape")


def marginals_of(
    curves: Sequence[Curves], end: Fixpoint, offsets: Array, nodes: int
) -> list[Marginal]:
    """Return both sides' tilted distributions, for one model's `end` and `offsets` (2, T)."""
    with np.errstate(all="ignore"):
        return [
            marginal_at(curves[side], offsets[side], end.of_side(side), nodes) for side in (PD, LGD)
        ]
