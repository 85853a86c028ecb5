"""The search on the summaries, which goes back to the loan rows where they are poor.

The starts and the steps are those of the exact search. Each peak that might be the highest is then
checked. If the summaries are too far off there, they are made again about that peak, which reads
the LGDs once, and the obligors only if need be. If that does not help, the exact search takes over.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...inference.fit import Need
from ...numerics import Array
from ...numerics.grouped import codes_of
from ..core.panel import Cells
from ..estimation.exact import ExactSearcher
from ..estimation.peaks import Search, find_peaks, highest
from ..estimation.problem import Problem
from ..estimation.search import Peak, maximize_likelihood
from ..estimation.start import starting_values
from .near_fit import Defaults, Losses, Summaries
from .path import Found, KnownPeakError, OutOfReachError, SearchPath
from .probe import Errors

# The error that is allowed, in standard errors. The promise is 0.05, and errors are only estimated.
_ALLOWED, _ALLOWED_IN_LIMIT = 0.02, 0.01
_TO_BLAME = 0.5  # a share of that allowance, from which one source of error must be mended
_VAGUEST = 5  # beyond this `vagueness` the likelihood is too flat for any approximation
_SAFETY = 5  # times an estimated error, for a bound that is sure
_RENEWALS = 3
_RIVAL = 1.0  # a peak whose log-likelihood is this far below the highest is checked too
_SAME_PEAK = 1e-3  # log-likelihoods closer than this are taken to be of one peak
_ABOVE_FIT = 1e-4  # a refit that beats the fit by this much shows an error, in one or the other


@dataclass(frozen=True)
class Refitting:
    """What a refit needs besides its problem.

    `keep` (T,) marks its periods among those of the summaries, and `thinned` are the whole sample's
    cells for starting values.

    If it has the fit's own data, `fit_llf` is the fit's log-likelihood. All here leave out the
    point masses. `offset` is then `fit_llf` less the summaries', and is added so that it cancels in
    a deviance.
    """

    summaries: Summaries
    keep: Array
    thinned: Cells
    need: Need
    fit_llf: float | None = None
    offset: float = 0.0

    def share_of_allowance(self, errors: Errors, found: Found) -> float:
        """Return these errors, of this peak, over the most that is allowed."""
        if self.need.estimates:
            return max(errors.estimates * self.vagueness(found), errors.llf) / _ALLOWED
        llf = found.peak.llf
        if llf + _SAFETY * errors.llf < self.need.below:
            return 0.0
        # At z standard errors from the fit, the log-likelihood is lower by z^2 / 2. So an error of
        # e in it moves an interval's limit there by e / z standard errors.
        z = 1.0 if self.fit_llf is None else math.sqrt(max(2 * (self.fit_llf - llf), 1))
        return errors.llf / z / _ALLOWED_IN_LIMIT

    def vagueness(self, found: Found) -> float:
        """Return roughly this refit's standard error of rho over the fit's, but at least 1.

        Errors are estimated in the refit's standard errors, but are read in the fit's. The two
        differ where a loading nears 0, which leaves rho all but undetermined.
        """
        at_fit, here = (
            self.summaries.signal(core)
            for core in (self.summaries.core, found.posterior.trial.core)
        )
        # No standard error of a correlation counts as above 1.
        return math.sqrt(max(max(at_fit, 1) / here, 1)) if here else 1.0


class SummarySearcher:
    """A `Searcher` for one refit. Its searches pause, so that many are evaluated in one batch."""

    def __init__(self, refitting: Refitting, problem: Problem, maxiter: int) -> None:
        self._refitting, self._problem, self._maxiter = refitting, problem, maxiter
        self._found: dict[bytes, list[Found]] = {}  # by what was held

    def starting_values(self, problem: Problem) -> tuple[Array, Array]:
        return starting_values(problem, self._refitting.thinned.periods(self._refitting.keep))

    async def peak_from(self, problem: Problem, values: Array, nodes: int) -> Peak:
        known = self._found.setdefault(problem.held.tobytes(), [])
        try:
            found = await self._search(problem, self._refitting.summaries, values, nodes, known)
        except KnownPeakError as arrival:
            return arrival.peak
        except OutOfReachError:
            return await self._exact.peak_from(problem, values, nodes)
        if found.peak.converged:
            known.append(found)
        return found.peak

    async def maximum(self, problem: Problem, search: Search) -> Peak:
        peaks = await find_peaks(problem, self, search)
        if (rough := highest(peaks)).converged:
            best = await self._confirmed(problem, rough)
            others = rivals(rough, peaks, _RIVAL + abs(best.llf - rough.llf))
            best = highest([best, *[await self._confirmed(problem, other) for other in others]])
            if best.converged:
                return best
        return await self._exact.maximum(problem, search)

    @cached_property
    def _exact(self) -> ExactSearcher:
        return ExactSearcher(self._problem, self._maxiter)

    async def _search(
        self, problem: Problem, summaries: Summaries, values: Array, nodes: int, known: list[Found]
    ) -> Found:
        path = SearchPath(summaries, self._refitting.keep, problem.specification.coordinates, known)
        peak = await maximize_likelihood(problem, path, values, nodes, self._maxiter)
        return Found(replace(peak, llf=peak.llf + self._refitting.offset), path.last)

    async def _confirmed(self, problem: Problem, peak: Peak) -> Peak:
        """Return this peak if its errors are small enough, and otherwise a better one near it."""
        refitting, summaries = self._refitting, self._refitting.summaries
        known = self._found[problem.held.tobytes()]
        found = next((own for own in known if own.peak is peak), None)
        if found is None:  # the exact search found it
            return peak
        for renewals_left in range(_RENEWALS, -1, -1):
            peak, errors = found.peak, summaries.errors(found.posterior)
            of_pd, of_lgd, of_sites = (refitting.share_of_allowance(e, found) for e in errors)
            if refitting.fit_llf is not None and peak.llf > refitting.fit_llf + _ABOVE_FIT:
                break
            if refitting.need.estimates and refitting.vagueness(found) > _VAGUEST:
                break
            if of_pd + of_lgd + of_sites < 1:
                return peak
            if not (renewals_left and of_sites < _TO_BLAME and of_pd + of_lgd < math.inf):
                break
            rows = (
                None if of_pd < _TO_BLAME else self._default_rows(),
                loss_rows(problem, refitting.keep),
            )
            summaries = summaries.renewed(rows, found.posterior)
            try:
                found = await self._search(problem, summaries, peak.values, peak.nodes, [])
            except OutOfReachError:
                break
            if not found.peak.converged:
                break
        return await self._exact.peak_from(problem, peak.values, peak.nodes)

    def _default_rows(self) -> Defaults:
        cells, keep = self._problem.defaults.all_cells, self._refitting.keep
        return Defaults(cells if keep.all() else cells.subset(keep[codes_of(cells.bounds)]))


def loss_rows(problem: Problem, keep: Array) -> Losses:
    """Return a problem's LGDs on a longer calendar, in which `keep` (T,) marks its periods."""
    bounds = problem.losses.bounds[np.append(0, np.cumsum(keep))]
    return Losses(problem.specification.family, replace(problem.losses, bounds=bounds))


def rivals(best: Peak, peaks: list[Peak], margin: float) -> list[Peak]:
    """Return the other peaks that are within this margin of the best, each of them once."""
    distinct = [best]
    for peak in peaks:
        is_new = all(abs(peak.llf - other.llf) > _SAME_PEAK for other in distinct)
        if peak.converged and is_new and not peak.llf < best.llf - margin:
            distinct.append(peak)
    return distinct[1:]
