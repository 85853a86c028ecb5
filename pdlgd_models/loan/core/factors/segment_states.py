"""The joint distribution of all the segments' factors in one period, and their paths from there.

A *state* lists the common pair, and then each segment's own pair, new segments included. So it has
d = 2 + 2 S entries, of which the even ones drive defaults and the odd ones LGDs.

Shapes: T fitted periods, S segments, H periods in a path, and M scenarios.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ....numerics import Array
from ....numerics.chain import Moments, consecutive
from .evidence import FactorEvidence
from .segmented import SegmentedFactors


class PeriodFactors(NamedTuple):
    """Some segments' F and G in one period, as `mean` (2, S) plus `root` (2, S, k) times k
    independent standard normals.
    """

    mean: Array
    root: Array

    def at(self, normals: Array) -> Array:
        """Turn standard normals (k, M) into the factors (2, S, M)."""
        return self.mean[..., None] + self.root @ normals

    def with_shared_noise(self, kept: Array) -> "PeriodFactors":
        """Keep these parts (S,) of the segments' G, and fill them up with one more normal."""
        mean, root = self.mean.copy(), np.pad(self.root, [(0, 0), (0, 0), (0, 1)])
        mean[1] *= kept
        root[1] *= kept[:, None]
        root[1, :, -1] = np.sqrt(1 - kept**2)
        return PeriodFactors(mean, root)

    def of_segment(self, place: int) -> Moments:
        return _as_moments(self.mean[:, place], self.root[:, place] @ self.root[:, place].T)


@dataclass(frozen=True)
class SegmentState:
    """A normal distribution of the state, with this `mean` (d,) and `covariance` (d, d)."""

    structure: SegmentedFactors
    mean: Array
    covariance: Array

    @classmethod
    def stationary(cls, structure: SegmentedFactors) -> Self:
        """Return the distribution of any one period, when nothing has been observed."""
        covariance = structure.covariance
        return cls(structure, np.zeros(len(covariance)), covariance)

    @classmethod
    def filtered(
        cls, structure: SegmentedFactors, evidence: FactorEvidence, beta: Array, alpha: Array
    ) -> Self:
        """Return the distribution in the last fitted period, by Kalman's filter."""
        state = cls.stationary(structure)
        sites = evidence.segment_sites(beta, alpha, structure.idiosyncratic_sds)
        nu, tau = (
            np.stack(fields, axis=1).reshape(len(evidence.steps), -1)
            for fields in ((sites.nu_f, sites.nu_g), (sites.tau_ff, sites.tau_gg))
        )
        to_shifts, identity = state._to_shifts, np.eye(len(state.mean))
        for step, own_nu, own_tau in zip(evidence.steps.tolist(), nu, tau, strict=True):
            state = state if np.isinf(step) else state.later(step)
            precision = (to_shifts.T * own_tau) @ to_shifts
            covariance = np.linalg.solve(identity + state.covariance @ precision, state.covariance)
            mean = state.mean + covariance @ (own_nu @ to_shifts - precision @ state.mean)
            state = cls(structure, mean, covariance)
        return state

    def later(self, steps: float) -> Self:
        """Forecast so many periods on, with nothing observed in between."""
        kept = np.tile(self.structure.common.phi, len(self.mean) // 2) ** int(steps)
        stationary = self.structure.covariance
        covariance = stationary + np.outer(kept, kept) * (self.covariance - stationary)
        return replace(self, mean=kept * self.mean, covariance=covariance)

    @property
    def _to_shifts(self) -> Array:
        """The map (2 S, d) from the state to the fitted segments' shifts, pair by pair."""
        sds = self.structure.shift_sds
        rows = np.swapaxes(self._to_factors, 0, 1)[: len(sds)] * sds[..., None]
        return rows.reshape(sds.size, -1)

    @property
    def common(self) -> Moments:
        """The distribution of the common pair."""
        return _as_moments(self.mean[:2], self.covariance[:2, :2])

    def of_segment(self, code: int) -> Moments:
        """Return the distribution of one segment's two factors."""
        rows = self._to_factors[:, code]
        return _as_moments(rows @ self.mean, rows @ self.covariance @ rows.T)

    def factors(self, codes: list[int]) -> PeriodFactors:
        """Return the joint distribution of these segments' factors."""
        rows = self._to_factors[:, codes]
        return PeriodFactors(rows @ self.mean, rows @ self._root)

    def paths(self, normals: Array) -> Array:
        """Turn standard normals (H d, M) into every segment's factors (2, H, S, M), over H periods
        of which this is the first.
        """
        normals = normals.reshape(-1, len(self.mean), normals.shape[1])
        first = self.mean[:, None] + self._root @ normals[0]
        # From here the axes are the side, the period, the pair and the scenario.
        noise = normals.reshape(len(normals), -1, 2, normals.shape[2]).transpose(2, 0, 1, 3)
        structure, steps = self.structure, consecutive(len(normals))
        f, g = first[::2], first[1::2]
        common = structure.common.chain.paths(steps, noise[:, :, 0], Moments(f[0], g[0], 0, 0, 0))
        own = structure.own.chain.paths(steps, noise[:, :, 1:], Moments(f[1:], g[1:], 0, 0, 0))
        return structure.combined(common, own)

    @cached_property
    def _to_factors(self) -> Array:
        """The map (2, S, d) from the state to each segment's factors."""
        count = len(self.mean) // 2 - 1
        rows, each = np.zeros((2, count, len(self.mean))), np.arange(count)
        for side, (on_common, on_own) in enumerate(self.structure.weights.T):
            rows[side, :, side] = on_common
            rows[side, each, 2 + 2 * each + side] = on_own
        return rows

    @cached_property
    def _root(self) -> Array:
        """The symmetric square root of the covariance. Under it each normal stands for much the
        same factor at any parameters, so that one aim of importance sampling serves all draws.
        """
        sizes, axes = np.linalg.eigh(self.covariance)
        return (axes * np.sqrt(sizes.clip(0))) @ axes.T


def _as_moments(mean: Array, covariance: Array) -> Moments:
    (f, g), ((ff, fg), (_, gg)) = mean.tolist(), covariance.tolist()
    return Moments(f, g, ff, fg, gg)
