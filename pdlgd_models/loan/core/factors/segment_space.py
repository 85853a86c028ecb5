"""The space that a search with segments moves in, and how it keeps within the edges of that.

The full, signed and core vectors are those of `segment_coordinates`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....numerics import Array
from ....numerics.chain import greatest_correlation
from ..parameters import Layout
from .persistence import MOST_PERSISTENCE, nearest_partner
from .segment_coordinates import SegmentCoordinates

_NEGLIGIBLE_GAIN = 2e-5  # twice the log-likelihood that a move to an edge may cost
_NEAR = 0.02  # the longest such move


@dataclass(frozen=True)
class SegmentSpace:
    """The coordinates that Newton's method moves, when the full vector `held` is NaN where free.

    A point has an entry for each free parameter but the masses. They are as in the signed vector,
    except for these, which make the likelihood smooth and nearly quadratic:

    - w is s = w / sqrt(1 - w^2), and unless it varies, beta is gamma;
    - a correlation is the angle asin(r), where r is that of the shocks;
    - a persistence is z = atanh(phi). If a correlation is held, and not at 0, that bounds the gap
      between the two z. One of them is then the angle whose sine is the gap's share of its bound.
    """

    coordinates: SegmentCoordinates
    held: Array

    @cached_property
    def free(self) -> Array:
        """The positions of a point's entries in the full vector."""
        free = np.isnan(self._searched)
        free[self._layout["masses"]] = False
        if self._follower is not None and not self._widest_gap:
            free[self._follower] = False
        return np.flatnonzero(free)

    def among(self, *blocks: str) -> Array:
        """Mark the entries of a point that are in these blocks of the full vector."""
        return np.isin(self.free, self._layout.positions(*blocks))

    def point_at(self, values: Array) -> Array:
        """Return the point nearest to one full vector (n,)."""
        layout, values = self._layout, np.where(np.isnan(self._searched), values, self._searched)
        whole, w = self.coordinates.to_signed(values[None])[0], values[layout["w"]]
        whole[layout["w"]] = w / np.sqrt(1 - w**2)
        if not self.coordinates.stretched:
            whole[layout["pd"]] /= np.sqrt(1 - w**2)
        phi = values[layout["phi"]]
        most = greatest_correlation(*phi) if len(phi) else 1
        whole[layout["rho"]] = np.arcsin(np.clip(values[layout["rho"]] / most, -1, 1))
        whole[layout["phi"]] = np.arctanh(phi)
        if self._follower is not None and self._widest_gap:
            gap = whole[self._follower] - whole[self._leader]
            whole[self._follower] = math.asin(np.clip(gap / self._widest_gap, -1, 1))
        return np.clip(whole[self.free], *self.bounds)

    def to_signed(self, points: Array) -> Array:
        """Map points (B, k) to signed vectors, with 0 for the masses."""
        layout, is_free = self._layout, np.isnan(self._searched)
        signed = np.tile(self._held_signed, (len(points), 1))
        signed[:, self.free] = points

        def settle(block: str, found: Array) -> None:
            own = layout[block]
            signed[:, own] = np.where(is_free[own], found, signed[:, own])

        s = signed[:, layout["w"]]
        settle("w", s / np.hypot(1, s))
        if not self.coordinates.stretched:
            settle("pd", signed[:, layout["pd"]] * np.sqrt(1 - signed[:, layout["w"]] ** 2))
        angles = signed[:, layout["phi"]].copy()
        settle("phi", np.tanh(angles))
        if self._follower is not None:
            gap = self._widest_gap * np.sin(angles[:, self._follower - layout["phi"].start])
            signed[:, self._follower] = np.tanh(np.arctanh(signed[:, self._leader]) + gap)
        phi = signed[:, layout["phi"]].T
        most = greatest_correlation(*phi)[:, None] if len(phi) else 1
        settle("rho", np.sin(signed[:, layout["rho"]]) * most)
        return signed

    def to_cores(self, points: Array) -> Array:
        return self.coordinates.signed_to_cores(self.to_signed(points))

    def to_values(self, points: Array) -> Array:
        """Map points (B, k) to full vectors, with 0 for the masses that are free."""
        values = self.coordinates.signed_to_values(self.to_signed(points))
        return np.where(np.isnan(self._searched), values, self._searched)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest point. No sign may turn if that would turn a correlation that
        is held, or one segment's loading against the others'.
        """
        layout = self._layout
        lower, upper = np.full((2, len(layout)), np.inf) * [[-1], [1]]
        holds_common, holds_own = self._held_correlations != 0
        for block in ("w", "b1"):
            if holds_common or holds_own or len(layout.positions(block)) > 1:
                lower[layout[block]] = 0
        if holds_common:
            lower[layout["shares"]], upper[layout["shares"]] = -np.pi / 2, np.pi / 2
        if holds_own:
            lower[layout["shares"]] = 0
            upper[layout["shares"]] = np.minimum(upper[layout["shares"]], np.pi)
        for place in layout.positions("phi"):
            if place != self._follower:
                upper[place] = np.arctanh(MOST_PERSISTENCE)
                lower[place] = -upper[place]
        return lower[self.free], upper[self.free]

    def max_step(self, point: Array) -> Array:
        """Return the longest move of each entry in one step from about this point."""
        steps = np.where(self.among("shares", "rho", "phi"), 0.6, np.inf)
        return np.where(self.among("w", "b1"), 0.3 + np.abs(point), steps)

    def snapped(self, point: Array, hessian: Array) -> Array:
        """Return the point with each entry put on its edge if it has all but reached it."""
        edges = self._nearest_edges(point)
        gaps = np.abs(point - edges)
        reached = (gaps < _NEAR) & (gaps**2 * np.abs(np.diag(hessian)) < _NEGLIGIBLE_GAIN)
        return np.where(reached, edges, point)

    def on_edge(self, point: Array) -> Array:
        """Mark the entries of a point that lie on an edge of the parameters' space."""
        lower, upper = self.bounds
        return (point == self._nearest_edges(point)) | (point <= lower) | (point >= upper)

    def tidied(self, values: Array) -> Array:
        """Return one full vector in which the free entries that have no effect are neutral."""
        layout, coordinates = self._layout, self.coordinates
        idle = coordinates.marks(coordinates.structure.without_effect, values) & np.isnan(self.held)
        values = coordinates.with_idle_held(np.where(idle, np.nan, values))
        strongest, phi = np.abs(values[layout["rho"]]).max(), layout.positions("phi")
        for own, other in zip(phi, phi[::-1], strict=True):
            if idle[own]:  # a correlation that is held must stay possible
                values[own] = nearest_partner(strongest, values[other], 0.0, share=0.5)
        return values

    def _nearest_edges(self, point: Array) -> Array:
        """Return the nearest value of each entry that is an edge, or NaN if it has none."""
        edges, quarter = np.full(len(point), np.nan), np.pi / 2
        edges[self.among("w", "b1")] = 0
        edges = np.where(self.among("shares"), quarter * np.round(point / quarter), edges)
        is_sine = self.among("rho") | (self.free == self._follower)
        return np.where(is_sine, quarter + np.pi * np.round((point - quarter) / np.pi), edges)

    @property
    def _layout(self) -> Layout:
        return self.coordinates.layout

    @cached_property
    def _searched(self) -> Array:
        return self.coordinates.with_idle_held(self.held)

    @cached_property
    def _held_signed(self) -> Array:
        return np.nan_to_num(self.coordinates.to_signed(self._searched[None])[0])

    @cached_property
    def _held_correlations(self) -> Array:
        """Both correlations (2,), with 0 for one that is free or has no effect."""
        idle = self.coordinates.marks(self.coordinates.structure.without_effect, self.held)
        return np.nan_to_num(np.where(idle, 0, self.held))[self._layout["rho"]]

    @cached_property
    def _follower(self) -> int | None:
        """The position of the persistence that an angle stands for, if there is one."""
        free = [at for at in self._layout.positions("phi").tolist() if np.isnan(self._searched[at])]
        return free[-1] if free and self._held_correlations.any() else None

    @property
    def _leader(self) -> int:
        return next(at for at in self._layout.positions("phi").tolist() if at != self._follower)

    @cached_property
    def _widest_gap(self) -> float:
        return math.acosh(1 / np.abs(self._held_correlations).max())
