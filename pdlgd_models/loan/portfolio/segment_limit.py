"""The loss of an infinitely fine portfolio with segments.

That is the sum of each segment's own `LossSurface`, at that segment's own two factors. With 2 + 2 S
normals behind those, no quadrature is possible. So its distribution is taken on Sobol' points.
They are turned so that their first axis follows the steepest rise of the loss, and are spread wide
along it to fill the tails. The points are fixed, and serve as a rule of integration.

Shapes: S segments that the portfolio holds, k standard normals, and M scenarios.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.special import ndtri

from ...numerics import Array
from ...numerics.importance import even_uniforms
from ...numerics.quadrature import hermite
from ...risk.limit import SampledLimit
from ..core.factors.segment_states import PeriodFactors
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.segments import rows_by_segment
from .surface import LossSurface

_SEED = 0
_MOST_POINTS, _MOST_ELEMENTS = 2**16, 2**22
_SPREAD = 1.8  # of the first axis
_STRESS = 3.0  # the distance from the mean at which the steepest rise is sought


@dataclass(frozen=True)
class SegmentedSurface:
    """The surfaces of the segments with these `codes`, and their `factors` in one period.

    Methods take F and G as (S, M).
    """

    codes: list[int]
    parts: list[LossSurface]
    factors: PeriodFactors

    @classmethod
    def of(
        cls,
        model: FittedModel,
        loans: LinearPredictors,
        shares: Array,
        ahead: int | None = None,
        lgd_noise: float = 0.0,
    ) -> Self:
        """Tabulate the loans' loss, for a period `ahead` or through the cycle.

        `lgd_noise` is the variance of a further shift that all the LGDs share.
        """
        assert loans.segment is not None
        groups = rows_by_segment(loans.segment)
        codes, parts, kept = [code for code, _ in groups], [], []
        for code, rows in groups:
            own = model.of_segment(code, with_state=False)
            if lgd_noise:
                wider = replace(own, structure=own.factors.with_lgd_noise(lgd_noise))
                kept.append(float(own.factors.lgd_shift(1.0) / wider.factors.lgd_shift(1.0)))
                own = wider
            parts.append(LossSurface(own, loans.take(rows), shares[rows], coarse=True))
        factors = model.segment_state(ahead).factors(codes)
        return cls(codes, parts, factors.with_shared_noise(np.array(kept)) if kept else factors)

    def in_period(self, model: FittedModel, ahead: int | None) -> Self:
        """Return the same surfaces with the factors of another period."""
        return replace(self, factors=model.segment_state(ahead).factors(self.codes))

    def __call__(self, f: Array, g: Array) -> Array:
        return np.sum([part(*own) for part, *own in zip(self.parts, f, g, strict=True)], axis=0)

    def default_rates(self, f: Array) -> Array:
        """Return the share (S, M) of the whole exposure that defaults in each segment."""
        return np.array([part.default_rate(own) for part, own in zip(self.parts, f, strict=True)])

    def default_rate(self, f: Array) -> Array:
        return self.default_rates(f).sum(axis=0)

    def lgd(self, f: Array, g: Array) -> Array:
        """Return the mean LGD of the exposure that defaults."""
        return (self(f, g) / np.maximum(self.default_rate(f), 1e-300)).clip(0, 1)

    def lgd_of_expected_defaults(self, g: Array) -> Array:
        """Do as `LossSurface.lgd_of_expected_defaults`, in this surface's period."""
        total, (rates, _) = np.zeros(g.shape[1]), self._means
        for place in np.flatnonzero(rates).tolist():
            period = self.factors.of_segment(place)
            total += rates[place] * self.parts[place].lgd_of_expected_defaults(g[place], period)
        return total / rates.sum() if rates.any() else total * np.nan

    @property
    def mean(self) -> float:
        """The expected loss."""
        _, losses = self._means
        return float(losses.sum())

    @property
    def mean_default_rate(self) -> float:
        rates, _ = self._means
        return float(rates.sum())

    def factors_at(self, normals: Array) -> Array:
        """Turn standard normals (k, M) into F and G (2, S, M)."""
        return self.factors.at(normals)

    def lattice(self, count: int = _MOST_POINTS, block: int = 0) -> tuple[Array, Array]:
        """Return standard normals (k, M), and their weights (M,), which average 1.

        M is `count` rounded up to a power of 2, as far as memory allows. Each `block` has others.
        """
        points = _even_normals(self.factors.root.shape[2])
        count = min(2 ** math.ceil(math.log2(count)), points.shape[1])
        start = block * count % points.shape[1]
        normals = points[:, start : start + count].copy()
        normals[0] *= _SPREAD
        weights = np.exp(normals[0] ** 2 * (_SPREAD**-2 - 1) / 2)
        # Householder's reflection takes the first axis to the steepest rise, up to its sign.
        mirror = self._steepest_rise()
        mirror[0] += math.copysign(1, mirror[0])
        normals -= np.outer(mirror, 2 * mirror @ normals / (mirror @ mirror))
        return normals, weights / weights.mean()

    @property
    def distribution(self) -> SampledLimit:
        """The distribution of the loss."""
        return self.sampled(_MOST_POINTS)

    def sampled(self, count: int, block: int = 0) -> SampledLimit:
        """Return that distribution from the points of one `lattice`."""
        normals, weights = self.lattice(count, block)
        return SampledLimit(self(*self.factors_at(normals)), weights)

    @cached_property
    def _means(self) -> Array:
        """Each segment's expected default rate and loss (2, S), as shares of the whole exposure."""
        nodes, weights = hermite(24)
        z, rest = np.meshgrid(nodes, nodes)
        means = []
        for place, part in enumerate(self.parts):
            period = self.factors.of_segment(place)
            sd_f, shared, sd_rest = period.root()
            f, g = period.f + sd_f * z, period.g + shared * z + sd_rest * rest
            means.append([weights @ own @ weights for own in (part.default_rate(f), part(f, g))])
        return np.transpose(means)

    def _steepest_rise(self) -> Array:
        """Return the unit vector (k,) along which the loss rises fastest, far out along it."""
        identity = np.eye(self.factors.root.shape[2])
        direction = np.zeros(len(identity))
        for _ in range(3):
            centre = _STRESS * direction[:, None]
            losses = self(*self.factors_at(np.hstack([centre, centre + 0.1 * identity])))
            rises = losses[1:] - losses[0]
            direction = rises / np.linalg.norm(rises) if rises.any() else identity[0]
        return direction


@lru_cache(maxsize=2)
def _even_normals(size: int) -> Array:
    """Return so many rows of standard normals, with as many points as the memory allows."""
    count = min(_MOST_POINTS, 2 ** int(math.log2(_MOST_ELEMENTS / size)))
    return ndtri(even_uniforms(np.random.default_rng(_SEED), count, size)).T
