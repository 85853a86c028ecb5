"""Calibration tests that allow for the cycle (docs/models.md, "Tests on later data").

Paths of the factors are drawn from the fit, each with one draw of the parameters. Given a path,
outcomes are independent, and a group's total is drawn from its mean and its variance. The observed
total is then placed among the simulated ones.

Shapes: K paths, M outcomes, C cells, and R totals that are tested.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from ...numerics import Array
from ...numerics.grouped import blocks
from ...numerics.normal import stratified_normals
from ..portfolio.window import Window
from .cells import Cells
from .parameters import Parameters
from .sides import Side, factors_by_segment

OUTCOMES_ON_PATH = 5
_BLOCK_ELEMENTS = 2**17


@dataclass(frozen=True)
class Paths:
    """What each side's factor adds to its index in every site, as `shifts` (sites, K) by the side's
    name. The paths are shared equally among the draws of the `parameters`, in their order.
    """

    shifts: dict[str, Array]
    parameters: Parameters

    @classmethod
    def drawn(
        cls, parameters: Parameters, times: Array, count: int, rng: np.random.Generator
    ) -> Self:
        """Draw about `count` paths through the periods at these `times`.

        If they all follow the fit, AR(1) factors start from its last state. Otherwise the paths are
        through the cycle, since that state was estimated from the very outcomes under test.
        """
        draws = parameters.models
        model, each = draws[0], -(-count // len(draws))
        first = int(times.min())
        places = times - first if model.structure.dynamics else np.arange(len(times))
        window = Window(int(places.max()) + 1, first if first > 0 else None)
        normals = stratified_normals(rng, window.n_normals(model), each * len(draws))
        parts = []
        for draw, own in zip(draws, np.split(normals, len(draws), axis=1), strict=True):
            sds = np.transpose([factors.shift_sds for factors in factors_by_segment(draw)])
            parts.append(window.factors(draw, own)[:, places] * sds[:, None, :, None])
        both = np.concatenate(parts, axis=-1).reshape(2, -1, normals.shape[1])
        shifts = {}
        for (side, scales), own in zip(parameters.scales.items(), both, strict=True):
            centre = own.mean(axis=1, keepdims=True)
            shifts[side] = centre + (own - centre) * scales.repeat(each)
        return cls(shifts, parameters)

    def given_defaults(
        self, side: Side, cells: Cells, totals: "Totals", rng: np.random.Generator
    ) -> Self:
        """Return the paths with each site's LGD shift moved to suit the defaults that it had.

        Bad periods supply most of the LGDs, so a test that ignored this would find them too high.
        On each path the site's default rate is drawn, and the shift moves along its regression on
        that rate's probit, to the one observed.
        """
        sites = np.unique(cells.site)
        size, observed = (
            np.bincount(cells.site, own)[sites, None] for own in (cells.size, cells.observed)
        )
        drawn = side.draw(rng, totals.means, totals.variances, size)
        simulated, actual = (
            ndtri((np.minimum(own, size) + 0.5) / (size + 1)) for own in (drawn, observed)
        )
        shifts, centred = (
            self.shifts["lgd"].copy(),
            simulated - simulated.mean(axis=1, keepdims=True),
        )
        spread = (centred**2).sum(axis=1)
        slope = (shifts[sites] * centred).sum(axis=1) / np.where(spread > 1e-12, spread, np.inf)
        shifts[sites] += slope[:, None] * (actual - simulated)
        return replace(self, shifts=self.shifts | {"lgd": shifts})


class Totals(NamedTuple):
    """The mean and the variance (R, K) of some totals on each path."""

    means: Array
    variances: Array


def totals_on_paths(
    cells: Cells, shifts: Array, errors: Array, groupings: list[Array]
) -> list[Totals]:
    """Add up the cells on every path, in each of several ways.

    `shifts` (sites, K) come from the factor and `errors` (C, draws) from the coefficients. Each of
    the `groupings` (C,) gives a total for each code that occurs in it, in rising order.
    """
    from scipy.sparse import csc_array

    codes = [np.unique(grouping, return_inverse=True)[1] for grouping in groupings]
    ends = np.cumsum([own.max() + 1 for own in codes])
    rows = np.concatenate([own + start for own, start in zip(codes, [0, *ends], strict=False)])
    columns = np.tile(np.arange(len(cells.size)), len(codes))
    adding = csc_array((np.ones(len(rows)), (rows, columns)))
    paths = shifts.shape[1]
    means, variances = np.zeros((2, ends[-1], paths))
    for block in blocks(len(cells.size), _BLOCK_ELEMENTS // paths):
        own = shifts[cells.site[block]] + np.repeat(errors[block], paths // errors.shape[1], axis=1)
        mean, variance = cells.moments(own, block)
        part = adding[:, block].tocsr()
        touched = np.flatnonzero(np.diff(part.indptr))
        means[touched] += part[touched] @ mean
        variances[touched] += part[touched] @ variance
    return [
        Totals(*pair)
        for pair in zip(np.split(means, ends[:-1]), np.split(variances, ends[:-1]), strict=True)
    ]


class CycleTest(NamedTuple):
    """For R totals, the limits of the central range of the simulated ones, and the two-sided
    p-value of the one observed.
    """

    lower: Array
    upper: Array
    pvalue: Array


def cycle_test(
    side: Side, totals: Totals, observed: Array, size: Array, alpha: float, rng: np.random.Generator
) -> CycleTest:
    """Test the `observed` totals (R,), each over `size` obligors or LGDs.

    A simulated total that equals the observed one counts half to each side, so that the test keeps
    near its level with few defaults.
    """
    means, variances = (np.tile(own, OUTCOMES_ON_PATH) for own in totals)
    outcomes = side.draw(rng, means, variances, size[:, None])
    below = (outcomes < observed[:, None] - 1e-9).sum(axis=1)
    above = (outcomes > observed[:, None] + 1e-9).sum(axis=1)
    count = outcomes.shape[1]
    in_tail = np.minimum(below, above) + (count - below - above) / 2
    lower, upper = np.quantile(outcomes, [alpha / 2, 1 - alpha / 2], axis=1, method="inverted_cdf")
    return CycleTest(lower.clip(0, size), upper.clip(0, size), (2 * in_tail + 1) / (count + 1))
