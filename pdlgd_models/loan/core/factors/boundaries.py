"""The edges of the factors' parameter space, and how a search keeps within them.

A maximum may lie on an edge, and is then a valid fit:

- w = 0 or b1 = 0. That factor has no effect, so neither have rho and the factor's persistence.
- |r| = 1, where r is the shocks' correlation: one shock drives both factors.
- |phi| = MOST_PERSISTENCE.

`coordinates` describes the full, the polar and the core vector.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....numerics import Array
from .coordinates import Coordinates
from .persistence import MOST_PERSISTENCE, HeldCorrelation, nearest_partner, shock_correlation

_NEGLIGIBLE_GAIN = 2e-6  # twice the log-likelihood that a move to an edge may cost


@dataclass(frozen=True)
class Boundaries:
    """The edges that are left when some parameters are `held`: a full vector, NaN where free."""

    coordinates: Coordinates
    held: Array

    @cached_property
    def held_correlation(self) -> HeldCorrelation | None:
        """The limit that a rho which is held, but not at 0, puts on a free persistence."""
        layout, held = self.coordinates.layout, self.held
        rho, phi = layout.at("rho"), layout.positions("phi").tolist()
        if not (np.nan_to_num(held[rho]) and np.isnan(held[phi]).any()):
            return None
        leader, follower = phi if np.isnan(held[phi[1]]) else phi[::-1]
        return HeldCorrelation(float(held[rho]), rho, leader, follower)

    @property
    def suits_core(self) -> bool:
        """Whether the search can move in the core vector.

        It can if all that is held is a persistence, or a zero that is a zero there too.
        """
        layout, held = self.coordinates.layout, self.held[self.coordinates.polar]
        only_zeros = not np.nan_to_num(np.delete(held, layout["phi"])).any()
        return only_zeros and bool(np.isnan(held[layout["shape"]]).all())

    def with_idle_rho_held(self) -> Array:
        """Return `held`, with a free rho at 0 if a loading is held at 0."""
        layout, held = self.coordinates.layout, self.held.copy()
        if (held[layout.positions("w", "b1")] == 0).any() and np.isnan(held[layout.at("rho")]):
            held[layout.at("rho")] = 0
        return held

    def with_idle_held(self) -> Array:
        """Return `held`, with 0 for rho and the persistence of an AR(1) factor that is held off."""
        layout, held = self.coordinates.layout, self.held.copy()
        for loading, phi in zip(layout.positions("w", "b1"), layout.positions("phi"), strict=False):
            if held[loading] == 0:
                held[[phi, layout.at("rho")]] = 0
        return held

    def search_space(self, values: Array, scale: Array, *, in_core: bool) -> "SearchSpace":
        """Set up Newton's method from the full vector `values`, whose natural sizes are `scale`."""
        coordinates, tie = self.coordinates, self.held_correlation
        layout = coordinates.layout
        held, scale = self.held[coordinates.polar], scale[coordinates.polar]
        point, free = coordinates.to_polar(values), np.isnan(held)
        w, b1, rho = layout.positions("w", "b1", "rho")
        max_step, upper = np.full((2, len(point)), np.inf)
        max_step[layout["phi"]] = 0.7
        upper[layout["phi"]] = np.arctanh(MOST_PERSISTENCE)
        lower = -upper
        if in_core:
            point = coordinates.polar_to_core(point)
            free, scale = free[coordinates.counterparts], scale[coordinates.counterparts]
            loadings = coordinates.core.positions("s", "a", "c")
            max_step[loadings] = 0.5 + np.abs(point[loadings])
        else:
            max_step[[w, rho]] = 0.25, 1.0
            if not free[rho] and held[rho] != 0:
                lower[[w, b1]] = 0  # a negative loading would turn the sign of the rho being held
        if tie:
            point, scale, psi = tie.from_polar(point), scale.copy(), tie.follower
            scale[psi] = max_step[psi] = min(0.7, abs(np.sin(point[rho])))
            free[psi] = abs(tie.rho) < 1
            lower[psi], upper[psi] = -np.inf, np.inf
        return SearchSpace(
            coordinates,
            tie,
            in_core,
            whole=point,
            free=free,
            start=np.clip(point, lower, upper)[free],
            scale=scale[free],
            max_step=max_step[free],
            lower=lower[free],
            upper=upper[free],
        )

    def snapped(self, values: Array, core_hessian: Array) -> Array:
        """Return the full vector, with a parameter put on its edge if it has all but reached it."""
        coordinates, free = self.coordinates, np.isnan(self.held)
        w, b1, rho = coordinates.layout.positions("w", "b1", "rho")
        phi = coordinates.layout.positions("phi")
        loadings = coordinates.core.positions("s", "a", "c")
        core = coordinates.to_core(values)[loadings]
        gains = core**2 * np.abs(np.diag(core_hessian)[loadings])
        no_s, no_a, no_c = (gains < _NEGLIGIBLE_GAIN) & (np.abs(core) < 0.01)

        values = np.where(free, values, self.held)
        if free[w] and no_s:
            values[w] = 0
        if free[b1] and no_a and no_c:
            values[b1] = 0
        if values[w] == 0 or values[b1] == 0:
            if free[rho]:
                values[rho] = 0
            for loading, own, other in zip((w, b1), phi, phi[::-1], strict=False):
                if values[loading] == 0 and free[own]:
                    values[own] = nearest_partner(values[rho], values[other], 0.0, share=0.5)
        elif no_c and free[rho]:
            values[rho] = np.sign(values[rho]) / shock_correlation(1, values[phi])
        elif no_c and (tie := self.held_correlation):
            leader = values[tie.leader]
            beyond = np.copysign(1 - 1e-15, values[tie.follower] - leader)
            values[tie.follower] = nearest_partner(tie.rho, leader, beyond)
        return values

    def on_edge(self, values: Array) -> Array:
        """Mark the entries of the full vector that are factors' parameters on an edge."""
        layout, tie = self.coordinates.layout, self.held_correlation
        loadings, phi = layout.positions("w", "b1"), layout.positions("phi")
        on_edge = np.zeros(len(values), dtype=bool)
        on_edge[loadings] = values[loadings] == 0
        on_edge[phi] = np.abs(values[phi]) > MOST_PERSISTENCE - 1e-9
        if self.coordinates.on_boundary(values):
            on_edge[tie.follower if tie else layout.at("rho")] = True
        return on_edge

    def without_effect(self, values: Array) -> Array:
        """Mark the entries of the full vector that have no effect, because a loading is 0."""
        layout = self.coordinates.layout
        vanished = values[layout.positions("w", "b1")] == 0
        idle = np.zeros(len(values), dtype=bool)
        idle[layout.at("rho")] = vanished.any()
        idle[layout["phi"]] = vanished[: len(layout.positions("phi"))]
        return idle

    def follow_edge(self, values: Array, scores: Array, hessian: Array) -> None:
        """Where a held rho has brought the persistences to their edge, take derivatives along it.

        There the two keep their gap in Fisher's transform, so the follower moves with the leader.
        `scores` (T, n) and `hessian` (n, n) are in the full vector, and are changed in place.
        """
        tie = self.held_correlation
        if tie and self.coordinates.on_boundary(values):
            leader, follower = 1 - values[[tie.leader, tie.follower]] ** 2
            for rows in (scores.T, hessian, hessian.T):
                rows[tie.leader] += rows[tie.follower] * follower / leader


@dataclass(frozen=True)
class SearchSpace:
    """The coordinates that Newton's method moves: the `free` entries of the vector `whole`.

    That is the core vector, or else the polar one, in which a `tie` replaces one persistence by an
    angle. `start` and the fields after it are arguments of the search in `numerics.newton`.
    """

    coordinates: Coordinates
    tie: HeldCorrelation | None
    in_core: bool
    whole: Array
    free: Array
    start: Array
    scale: Array
    max_step: Array
    lower: Array
    upper: Array

    def shape(self, point: Array) -> Array:
        """Return the LGD family's own parameters at a point, perhaps in Olsen's form."""
        layout = self.coordinates.core if self.in_core else self.coordinates.layout
        return self._filled(point)[layout["shape"]]

    def allows(self, point: Array) -> bool:
        """Return whether the factors' parameters have a likelihood at a point."""
        return self.in_core or bool(abs(self._filled(point)[self.coordinates.layout.at("w")]) < 1)

    def to_core(self, point: Array) -> Array:
        """Return the core vector at a point."""
        whole = self._filled(point)
        return whole if self.in_core else self.coordinates.polar_to_core(self._polar(whole))

    def derivatives(self, point: Array, scores: Array, hessian: Array) -> tuple[Array, Array]:
        """Turn period scores and the Hessian in the core vector into the gradient and
        Hessian here.
        """
        whole = self._filled(point)
        if not self.in_core:
            scores, hessian = self.coordinates.polar_derivatives(
                self._polar(whole), scores, hessian
            )
        if self.tie:
            scores, hessian = self.tie.derivatives(whole, scores, hessian)
        return scores.sum(axis=0)[self.free], hessian[self.free][:, self.free]

    def _filled(self, point: Array) -> Array:
        whole = self.whole.copy()
        whole[self.free] = point
        return whole

    def _polar(self, whole: Array) -> Array:
        return self.tie.to_polar(whole) if self.tie else whole
