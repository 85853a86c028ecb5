"""Refits of one fit's model on the summaries of its rows, with values held or periods left out.

A refit goes to the rows from the start if the summaries cannot serve it: where the fit did not
converge, or where the refit's data determine other coefficients than the fit's do, as when a class
has all its defaults in a period that is left out. So does every refit of a model with segments.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...inference.estimate import Estimate
from ...inference.fit import ESTIMATES, LOG_LIKELIHOOD, Need
from ...numerics import Array
from ...numerics.grouped import codes_of, group_grams
from ...numerics.lockstep import run
from ..core import identification
from ..core.families import LgdFamily
from ..core.families.masses import mass_loglike
from ..core.panel import Cells, LossRows
from ..estimation.likelihood import specification_of
from ..estimation.peaks import Search, find_peaks
from ..estimation.problem import DefaultSide, Problem, problem_of, set_up
from ..estimation.start import thinned
from ..sample.info import Sample
from ..summaries.near_fit import Summaries
from ..summaries.searcher import Refitting, SummarySearcher, loss_rows, rivals
from .estimator import (
    Estimated,
    Findings,
    FitOptions,
    estimate_on,
    estimated,
    held_vector,
    solve_by_method,
)

_MANY_PERIODS = 30
_OUT_OF_REACH = 5.0  # in log-likelihood; one period seldom favours another peak by more


@dataclass(frozen=True)
class Subsample:
    """Some periods of a fit's sample, which `keep` (T,) marks.

    `sample` has their LGDs, perhaps as they stood at an earlier date. But of the obligors it has
    only each period's totals, so that no rows are copied.
    """

    sample: Sample
    keep: Array


@dataclass(frozen=True)
class Refitter:
    """The refits of a fit of this `kind` to `sample`. It reads the rows once, when first asked."""

    kind: str
    sample: Sample
    dynamics: str | None
    fixed: Mapping[str, float]
    estimate: Estimate
    findings: Findings

    async def estimate_on(
        self,
        kind: str,
        part: Subsample | None,
        fixed: Mapping[str, float],
        options: FitOptions,
        search: Search,
        *,
        need: Need = ESTIMATES,
    ) -> Estimated:
        """Do as `estimator.estimate_on`, for the whole sample or a `part`, but with no notes."""
        if self.sample.designs.segments:
            return estimate_on(
                kind, self.with_rows(part), fixed, options, replace(search, quick=True)
            )
        sample = self.sample if part is None else part.sample
        specification = specification_of(sample, options.dynamics)
        held = held_vector(kind, specification, fixed)
        defaults = self._default_side(part, np.isnan(held[specification.layout["pd"]]))
        if defaults is not None:
            problem = problem_of(specification, defaults, sample.panel.lgd, held)
            if refitting := self._refitting(problem, part, need):
                if part and search.start and self._has_one_peak:
                    search = replace(search, explore=False)
                searcher = SummarySearcher(refitting, problem, options.maxiter)
                solution = await solve_by_method(problem, searcher, options, search)
                return estimated(kind, sample, solution, notes=[])
        return estimate_on(kind, self.with_rows(part), fixed, options, search)

    @cached_property
    def summaries(self) -> Summaries | None:
        """The summaries about the fit, or None if it gives none that can be relied on."""
        return self.summarised() if self.estimate.converged else None

    def summarised(self) -> Summaries | None:
        """Read the rows for summaries about wherever the fit ended; None if they are not finite."""
        findings = self.findings
        try:
            summaries = Summaries.of(self.problem, self.values, findings.factors, findings.nodes)
        except np.linalg.LinAlgError:
            return None
        return summaries if np.isfinite(summaries.llf) else None

    @cached_property
    def problem(self) -> Problem:
        """The fit's own problem."""
        specification = specification_of(self.sample, self.dynamics)
        return set_up(
            specification, self.sample.panel, held_vector(self.kind, specification, self.fixed)
        )

    @cached_property
    def values(self) -> Array:
        """The estimates, as a full vector."""
        return self.problem.specification.layout.vector(self.estimate.by_name, 0.0)

    @cached_property
    def _thinned(self) -> Cells:
        return thinned(self.problem.defaults.cells)

    @cached_property
    def _has_one_peak(self) -> bool:
        """Whether one period less can be trusted to leave the fit's own peak the highest.

        It can if many periods have LGDs, and no other start leads to a peak that is nearly as high.
        """
        problem = self.problem
        counts = problem.specification.family.sums(problem.losses).count
        refitting = self._refitting(problem, None, LOG_LIKELIHOOD)
        if refitting is None or np.count_nonzero(counts >= 2) < _MANY_PERIODS:
            return False
        searcher = SummarySearcher(refitting, problem, FitOptions.maxiter)
        search = Search(self.estimate.by_name, self.findings.nodes)
        peaks = run(find_peaks(problem, searcher, search))
        return not rivals(peaks[0], peaks, _OUT_OF_REACH)

    def _refitting(self, problem: Problem, part: Subsample | None, need: Need) -> Refitting | None:
        """Return what the search on the summaries needs, or None if they cannot serve."""
        own, summaries = self.problem, self.summaries
        if summaries is None or not np.array_equal(problem.unidentified, own.unidentified):
            return None
        if part is None:
            masses = self.values[own.specification.layout["masses"]]
            of_masses = mass_loglike(masses, own.mass_counts) + own.mass_offset
            fit_llf, keep = self.estimate.llf - of_masses, np.ones(len(summaries.steps), dtype=bool)
            need = replace(need, below=need.below - of_masses)
            return Refitting(summaries, keep, self._thinned, need, fit_llf, fit_llf - summaries.llf)
        family, rows = problem.specification.family, problem.losses
        same_family = _have_one_likelihood(family, own.specification.family)
        if not (same_family and _are_the_same(rows, own.losses, part.keep)):
            summaries = summaries.renewed([None, loss_rows(problem, part.keep)])
        return Refitting(summaries, part.keep, self._thinned, need)

    def _default_side(self, part: Subsample | None, free: Array) -> DefaultSide | None:
        """Return the fit's default side for a refit in which these coefficients are `free`, or None
        if the refit's would leave others undetermined.
        """
        own = self.problem
        on_pd = own.specification.layout["pd"]
        changed = free != np.isnan(own.fixed[on_pd])
        if (changed & (free | own.unidentified[on_pd])).any():
            return None
        if part is None:
            return own.defaults
        for grams in self._outcome_grams:
            sizes = identification.column_sizes(grams.sum(axis=0))
            if identification.null_space(grams[part.keep].sum(axis=0), sizes).size:
                return None
        return replace(own.defaults, keep=part.keep)

    @cached_property
    def _outcome_grams(self) -> list[Array]:
        """X'X by period for the defaults, for the survivors, and for any separated cells, each in
        the coefficients that those cells determine. While none is singular, no class is lost.
        """
        own = self.problem
        cells, separated = own.defaults.cells, own.defaults.separated
        moving = np.isnan(own.held[own.specification.layout["pd"]])
        grams = [
            group_grams(cells.exog, cells.sign == sign, cells.bounds)[:, moving][..., moving]
            for sign in (1, -1)
        ]
        if separated:
            moves = separated.exog @ own.undetermined.pd
            grams.append(group_grams(moves, np.ones(len(moves)), separated.bounds))
        return grams

    def with_rows(self, part: Subsample | None) -> Sample:
        """Return a part of the sample with its obligors' own rows, which are copied."""
        if part is None:
            return self.sample
        panel = replace(part.sample.panel, pd=self.sample.panel.pd.periods(part.keep))
        return replace(part.sample, panel=panel)


def _have_one_likelihood(family: LgdFamily, other: LgdFamily) -> bool:
    """Return whether two versions of a family give the same LGDs the same likelihood.

    With workouts, each sample estimates how the chances of 0 and 1 depend on the time. That enters
    the likelihood here, unless those LGDs are point masses, which are estimated on their own.
    """
    apart = all(own.timing is None or own.masses for own in (family, other))
    return apart and family.limits == other.limits


def _are_the_same(rows: LossRows, whole: LossRows, keep: Array) -> bool:
    """Return whether `rows` are just those of the `whole` in the periods that `keep` (T,) marks."""
    kept = keep[codes_of(whole.bounds)]
    return np.array_equal(rows.lgd, whole.lgd[kept]) and np.array_equal(rows.exog, whole.exog[kept])
