"""One run of Newton's method on the summaries, whose evaluations wait for a batch."""

from dataclasses import dataclass

import numpy as np

from ...numerics import Array
from ...numerics.lockstep import in_batch
from ..core.factors.coordinates import Coordinates
from ..estimation.integrator import NODE_LADDER
from ..estimation.search import Peak
from .likelihood import SummaryPosterior, Trial
from .near_fit import Summaries

# How near a search must be to a peak, for it to be sure to end there: in the log-likelihood, and in
# each of the chain's parameters.
_SHORTFALL, _NEAR = 0.25, 0.15


@dataclass(frozen=True)
class Found:
    """A peak, and the last evaluation there."""

    peak: Peak
    posterior: SummaryPosterior

    def attracts(self, core: Array, llf: float) -> bool:
        """Return whether a search at this point is so near that it can only end at this peak."""
        gap, (_, hessian) = core - self.posterior.trial.core, self.peak.derivatives
        return bool(
            0 < self.posterior.llf - llf < _SHORTFALL
            and np.abs(gap[self.posterior.likelihood.of_chain]).max() < _NEAR
            and abs(gap @ hessian @ gap) / 2 < _SHORTFALL
        )


class KnownPeakError(Exception):
    """Ends a search that is about to find a peak again, as most from further starts do."""

    def __init__(self, peak: Peak) -> None:
        self.peak = peak


class OutOfReachError(Exception):
    """Ends a search whose coefficients have moved too far for the summaries."""


class SearchPath:
    """The `Likelihood` of one search, on the periods that `keep` (T,) marks.

    Each run of sweeps starts from the last run's sites. `known` are the peaks that other searches
    of the same problem have reached so far.
    """

    early = 1e-3
    node_tolerance = 1e-4
    last: SummaryPosterior

    def __init__(
        self, summaries: Summaries, keep: Array, coordinates: Coordinates, known: list[Found]
    ) -> None:
        self._likelihood, self._nu, self._tau = summaries.likelihood, summaries.nu, summaries.tau
        self._keep, self._coordinates, self._known = keep, coordinates, known

    async def posterior(self, core: Array, nodes: int) -> SummaryPosterior:
        if not self._likelihood.reaches(core):
            raise OutOfReachError
        trial = Trial(core, self._keep, nodes, self._nu, self._tau)
        self.last = await in_batch(self._likelihood.evaluate, trial)
        if self.last.llf > -np.inf:
            end = self.last.end
            self._nu, self._tau = end.nu + end.tau * self.last.offsets, end.tau
        for found in self._known:
            if found.attracts(self._coordinates.with_usual_signs(core), self.last.llf):
                raise KnownPeakError(found.peak)
        return self.last

    async def converged_posterior(
        self, core: Array, nodes: int
    ) -> tuple[SummaryPosterior, int, float]:
        """Try more nodes under fixed cavities, until the integrals stop moving."""
        nodes = min(nodes, NODE_LADDER[-2])
        posterior = await self.posterior(core, nodes)
        if posterior.llf == -np.inf:
            return posterior, nodes, np.inf
        coarse = posterior.end.log_z[:, self._keep]
        for finer in NODE_LADDER[NODE_LADDER.index(nodes) + 1 :]:
            fine = np.array([tilted.log_z[self._keep] for tilted in posterior.marginals(finer)])
            error = float(np.abs(fine - coarse).sum())
            if error < self.node_tolerance:
                break
            nodes, coarse = finer, fine
        return posterior, nodes, error
