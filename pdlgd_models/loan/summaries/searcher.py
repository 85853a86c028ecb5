"""The search on the summaries, which falls back on the loan rows where they are poor.

The starts and the steps are those of the exact search. Each peak that might be the highest is then
checked, and if the summaries are too far off there, the exact search goes on from it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics import Array
from ...numerics.lockstep import in_batch
from ..estimation.exact import ExactSearcher
from ..estimation.integrator import NODE_LADDER
from ..estimation.peaks import Search, find_peaks, highest
from ..estimation.problem import Problem
from ..estimation.search import Peak, maximize_likelihood
from ..estimation.start import DefaultShifts, starting_values
from .likelihood import SummaryPosterior, Trial
from .near_fit import Errors, Summaries

# The error that is allowed, in standard errors. The promise is 0.05, and errors are only estimated.
ALLOWED = 0.02
_RIVAL = 1.0  # a peak this far below the highest is checked too
_SAME_PEAK = 1e-3  # log-likelihoods closer than this are taken to be of one peak
_ABOVE_FIT = 1e-4  # a refit that beats the fit by this much shows an error, in one or the other


@dataclass(frozen=True)
class Refitting:
    """What a refit needs besides its problem.

    `keep` (T,) marks its periods among those of the summaries, and `defaults` are the whole
    sample's. If it has the fit's own data, `fit_llf` is the exact log-likelihood at the fit,
    without the point masses. With `llf_only`, its estimates are not used, except as a start.
    """

    summaries: Summaries
    keep: Array
    defaults: DefaultShifts
    fit_llf: float | None
    llf_only: bool


class SummarySearcher:
    """A `Searcher` for one refit. Its searches pause, so that many are evaluated in one batch."""

    def __init__(self, refitting: Refitting, problem: Problem, maxiter: int) -> None:
        self._refitting, self._problem, self._maxiter = refitting, problem, maxiter
        self._posteriors: dict[int, SummaryPosterior] = {}  # by the id of their peak

    def starting_values(self, problem: Problem) -> tuple[Array, Array]:
        (beta, shift, noise), keep = self._refitting.defaults, self._refitting.keep
        return starting_values(problem, DefaultShifts(beta, shift[keep], noise[keep]))

    async def peak_from(self, problem: Problem, values: Array, nodes: int) -> Peak:
        summaries, fit_llf = self._refitting.summaries, self._refitting.fit_llf
        path = _Path(summaries, self._refitting.keep)
        peak = await maximize_likelihood(problem, path, values, nodes, self._maxiter)
        if fit_llf is not None:  # so that the summaries' error at the fit cancels in a deviance
            peak = replace(peak, llf=peak.llf + fit_llf - summaries.llf)
        self._posteriors[id(peak)] = path.last
        return peak

    async def maximum(self, problem: Problem, search: Search) -> Peak:
        peaks = await find_peaks(problem, self, search)
        best = highest(peaks)
        if best.converged:
            errors = self._errors(best)
            confirmed = [await self._confirmed(problem, best, errors)]
            for rival in rivals(best, peaks, _RIVAL + errors.llf):
                confirmed.append(await self._confirmed(problem, rival, self._errors(rival)))
            best = highest(confirmed)
        return best if best.converged else await self._exact.maximum(problem, search)

    @cached_property
    def _exact(self) -> ExactSearcher:
        return ExactSearcher(self._problem, self._maxiter)

    def _errors(self, peak: Peak) -> Errors:
        return self._refitting.summaries.errors(self._posteriors[id(peak)])

    async def _confirmed(self, problem: Problem, peak: Peak, errors: Errors) -> Peak:
        """Return the peak if these errors are small enough, and otherwise the exact one near it."""
        fit_llf = self._refitting.fit_llf
        if fit_llf is None:
            accurate = (
                errors.llf < ALLOWED / 2 if self._refitting.llf_only else errors.estimates < ALLOWED
            )
        else:
            # So many standard errors from the fit, the log-likelihood falls by that much over one.
            fall = fit_llf - peak.llf
            distance = math.sqrt(max(2 * fall, 1))
            accurate = errors.llf < ALLOWED / 2 * distance and fall > -_ABOVE_FIT
        return peak if accurate else await self._exact.peak_from(problem, peak.values, peak.nodes)


def rivals(best: Peak, peaks: list[Peak], margin: float) -> list[Peak]:
    """Return the other peaks that are within this margin of the best, each of them once."""
    distinct = [best]
    for peak in peaks:
        is_new = all(abs(peak.llf - other.llf) > _SAME_PEAK for other in distinct)
        if peak.converged and is_new and not peak.llf < best.llf - margin:
            distinct.append(peak)
    return distinct[1:]


class _Path:
    """The `Likelihood` of one search, which starts each run of sweeps from the last run's sites."""

    tolerance = 1e-5
    node_tolerance = 1e-4
    last: SummaryPosterior

    def __init__(self, summaries: Summaries, keep: Array) -> None:
        self._likelihood, self._keep = summaries.likelihood, keep
        self._nu, self._tau = summaries.nu, summaries.tau

    async def posterior(self, core: Array, nodes: int) -> SummaryPosterior:
        trial = Trial(core, self._keep, nodes, self._nu, self._tau)
        self.last = await in_batch(self._likelihood.evaluate, trial)
        if self.last.llf > -np.inf:
            end = self.last.end
            self._nu, self._tau = end.nu + end.tau * self.last.offsets, end.tau
        return self.last

    async def converged_posterior(
        self, core: Array, nodes: int
    ) -> tuple[SummaryPosterior, int, float]:
        """Try more nodes under fixed cavities, until the integrals stop moving."""
        nodes = min(nodes, NODE_LADDER[-2])
        posterior = await self.posterior(core, nodes)
        if posterior.llf == -np.inf:
            return posterior, nodes, np.inf
        coarse = self._integrals(posterior, nodes)
        for finer in NODE_LADDER[NODE_LADDER.index(nodes) + 1 :]:
            fine = self._integrals(posterior, finer)
            error = float(np.abs(fine - coarse).sum())
            if error < self.node_tolerance:
                break
            nodes, coarse = finer, fine
        return posterior, nodes, error

    def _integrals(self, posterior: SummaryPosterior, nodes: int) -> Array:
        return np.array([tilted.log_z[self._keep] for tilted in posterior.marginals(nodes)])
