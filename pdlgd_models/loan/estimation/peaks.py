"""Finding the highest of the likelihood's peaks, by searching from several starts.

There is usually one. Others appear where LGDs are sparse, where rho is held at a value that the
data reject, and where G's persistence is hard to see. Only then are further starts tried.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...numerics import Array
from ...numerics.lockstep import together
from ..core.families.masses import fit_masses
from .integrator import NODE_LADDER
from .problem import Problem
from .search import Peak
from .start import level_direction

_FEW_LGDS, _SPARSE = 2, 0.2  # a sample is sparse if over this share of periods has fewer LGDs
_HIGHER = 1e-5  # a second peak must beat the first by more than their errors


@dataclass(frozen=True)
class Search:
    """How to look for the maximum. The defaults suit a first fit, and refits can do less."""

    start: Mapping[str, float] | None = None  # for some parameters, or for all
    nodes: int = NODE_LADDER[0]
    explore: bool = True  # whether to look for other peaks, where there may be some
    exact_cov: bool = True  # whether the covariance must be good enough for standard errors
    quick: bool = False  # whether a search with segments may end as early as one on summaries


class Height(Protocol):
    """How high a search ended, and whether that is a maximum."""

    @property
    def llf(self) -> float: ...

    @property
    def converged(self) -> bool: ...


class Searcher(Protocol):
    """A way to maximise one sample's likelihood: on its rows, or on their summaries."""

    def starting_values(self, problem: Problem) -> tuple[Array, Array]:
        """Return a full vector to start from, with 0 for the masses, and a guess of F (T,)."""

    async def peak_from(self, problem: Problem, values: Array, nodes: int) -> Peak:
        """Search from one full vector, with at least so many quadrature nodes."""

    async def maximum(self, problem: Problem, search: Search) -> Peak:
        """Return the highest peak that this search finds."""


async def find_peaks(problem: Problem, searcher: Searcher, search: Search) -> list[Peak]:
    """Return where the search ends from its own start, and then from any others."""
    specification, held = problem.specification, problem.held
    layout, family = specification.layout, specification.family
    factor_starts, sums = specification.factors.starts(layout, held), family.sums(problem.losses)
    values = first_start(problem, search)
    cold = bool(np.isnan(values).any())
    sparse = bool(np.mean(sums.count < _FEW_LGDS) > _SPARSE)
    doubtful = search.explore and factor_starts.may_have_other_peaks(sparse=sparse, cold=cold)
    if cold or doubtful:
        guess, f = searcher.starting_values(problem)
        guess[layout["masses"]] = values[layout["masses"]]
        values = np.where(np.isnan(values), guess, values)
        guess = np.where(np.isnan(held), guess, held)
    first = await searcher.peak_from(problem, values, search.nodes)

    starts, faces = [], []
    if doubtful:
        if first.converged:
            guess = factor_starts.with_pd_side_found(guess, first.values)
        typical_f = f[sums.count > 0].mean()
        starts += factor_starts.correlated(guess, level_direction(problem), typical_f, family.unit)
        faces = factor_starts.without_a_factor()
    if search.explore and cold:
        g_sd = float(np.median(first.factors.g_sd))
        starts += factor_starts.persistent(guess, first.values, g_sd)

    async def by_way_of(face: Array) -> Peak:
        on_face = await searcher.peak_from(replace(problem, held=face), guess, first.nodes)
        return await searcher.peak_from(problem, on_face.values, first.nodes)

    direct = [searcher.peak_from(problem, start, first.nodes) for start in starts]
    return [first, *await together([*direct, *map(by_way_of, faces)])]


def first_start(problem: Problem, search: Search) -> Array:
    """Return the full vector of the held values and the search's own start; NaN elsewhere."""
    layout, held = problem.specification.layout, problem.held
    values = np.where(np.isnan(held), layout.vector(search.start or {}, np.nan), held)
    values[layout["masses"]] = fit_masses(problem.mass_counts, held[layout["masses"]])
    if problem.unidentified.any():  # a start may sit anywhere along the directions just pinned
        coefficients = layout.positions("pd", "lgd")
        values[coefficients] = held[coefficients]
    return values


def highest(peaks: Iterable[Peak]) -> Peak:
    """Return the highest peak. Of equals it is the first, unless only a later one converged."""
    best, *others = peaks
    for peak in others:
        if is_higher(peak, best):
            best = peak
    return best


def is_higher(peak: Height, best: Height) -> bool:
    """Tell whether a later peak should take the place of the best so far."""
    margin = _HIGHER if best.converged or not peak.converged else -_HIGHER
    return peak.llf > best.llf + margin
