"""The parameter vectors of a model with segments.

As in `coordinates`, the *full* vector is what users see. The *core* vector is what the likelihood
is computed in: each side's coefficients as there, the sds of the two shifts, the covariances ff, fg
and gg of the common and of the own pairs, and both phi. If w varies, the PD's coefficients are beta
itself, followed by each segment's 1 / sqrt(1 - w^2).

Between the two lies the *signed* vector. It is the full one with each share replaced by the angle
whose cosine is its root, and any entry may be negative. A share of 0 or 1, or a loading of 0, is
then an ordinary point, through which a search can pass to the other sign of a correlation.

Every map takes vectors as the rows of a matrix (B, n).
"""

from collections.abc import Callable

import numpy as np

from ....numerics import Array
from ....numerics.chain import Chain
from ....numerics.shared_chains import ChainGradient, SharedChains
from ..families.base import LgdFamily
from ..parameters import Layout
from .persistence import shocks_are_one
from .segmented import SegmentedFactors

CHAIN_BLOCKS = ("s", "b", "common", "own", "phi")  # those that only the factors' paths depend on


class SegmentCoordinates:
    """The maps between the three vectors. `layout` is the full one's, and `core` the core one's."""

    def __init__(self, layout: Layout, family: LgdFamily, structure: SegmentedFactors) -> None:
        self.layout, self.structure, names = layout, structure, layout.names
        self.stretched = "w" in structure.segments.vary
        stretches = [f"stretch of {name}" for name in names[layout["w"]] if self.stretched]
        self.core = Layout(
            {
                "pd": [*names[layout["pd"]], *stretches],
                "lgd": names[layout["lgd"]],
                "shape": names[layout["shape"]],
                "s": names[layout["w"]],
                "b": names[layout["b1"]],
                "common": ["ff", "fg", "gg"],
                "own": ["own ff", "own fg", "own gg"],
                "phi": names[layout["phi"]],
            }
        )
        self._scale = family.scale

    def to_cores(self, values: Array) -> Array:
        """Map full vectors to core ones."""
        return self.signed_to_cores(self.to_signed(values))

    def to_core(self, values: Array) -> Array:
        """Map one full vector (n,) to its core one."""
        return self.to_cores(values[None])[0]

    def correlation(self, values: Array) -> float:
        """Return rho from one full vector (n,)."""
        return values.item(self.layout.at("rho"))

    def to_signed(self, values: Array) -> Array:
        """Map full vectors to signed ones."""
        signed, shares = values.copy(), self.layout["shares"]
        signed[:, shares] = np.arccos(np.sqrt(values[:, shares]))
        return signed

    def signed_to_values(self, signed: Array) -> Array:
        """Map signed vectors to full ones, in which no loading is negative."""
        layout, values = self.layout, signed.copy()
        angles, loadings = signed[:, layout["shares"]], layout.positions("w", "b1")
        # Loadings that vary are kept above 0, so the first segment's signs are those of all.
        flips = (signed[:, layout["w"]][:, 0] < 0) != (signed[:, layout["b1"]][:, 0] < 0)
        weights = np.column_stack([np.cos(angles).prod(axis=1), np.sin(angles).prod(axis=1)])
        values[:, layout["rho"]] *= np.where(flips[:, None] != (weights < 0), -1, 1)
        values[:, layout["shares"]] = 1 - np.sin(angles) ** 2
        values[:, loadings] = np.abs(signed[:, loadings])
        return values

    def signed_to_cores(self, signed: Array) -> Array:
        """Map signed vectors to core ones."""
        layout = self.layout
        blocks = ("pd", "lgd", "w", "b1", "shape", "shares", "rho", "phi")
        beta, alpha, w, b1, shape, angles, correlations, phi = (
            signed[:, layout[b]] for b in blocks
        )
        stretch = 1 / np.sqrt(1 - w**2)
        of_pd = [beta, stretch] if self.stretched else [beta * stretch]
        if self._scale:  # Olsen's form
            place, shape = layout.at(self._scale) - layout["shape"].start, shape.copy()
            k = 1 / shape[:, [place]]
            alpha, b1, shape[:, [place]] = k * alpha, k * b1, k
        covariances = [
            np.column_stack([f * f, f * g * correlation, g * g])
            for (f, g), correlation in zip(
                (np.cos(angles).T, np.sin(angles).T), correlations.T, strict=True
            )
        ]
        return np.hstack([*of_pd, alpha, shape, w * stretch, b1, *covariances, phi])

    def chains(self, cores: Array, segments: int) -> SharedChains:
        """Return the shifts of so many segments as time series."""
        core = self.core
        phi = cores[:, core["phi"]].T if self.structure.dynamics else np.zeros((2, len(cores)))
        loadings = np.empty((len(cores), segments, 2))
        loadings[..., 0], loadings[..., 1] = cores[:, core["s"]], cores[:, core["b"]]
        common, own = (Chain(*phi, *cores[:, core[block]].T) for block in ("common", "own"))
        return SharedChains(common, own, loadings)

    def chain_gradient(self, gradient: ChainGradient) -> Array:
        """Arrange the derivatives in the parameters of `chains` as the `CHAIN_BLOCKS`: (B, k)."""
        of_loadings = [
            own if len(self.core.positions(block)) > 1 else own.sum(axis=1, keepdims=True)
            for block, own in zip("sb", np.moveaxis(gradient.loadings, 2, 0), strict=True)
        ]
        of_phi = gradient.phi[:, : len(self.core.positions("phi"))]
        return np.hstack([*of_loadings, gradient.common, gradient.own, of_phi])

    def is_one_cycle(self, values: Array) -> bool:
        """Tell whether all the segments have the same shifts, at one full vector (n,)."""
        by_name = dict(zip(self.layout.names, values.tolist(), strict=True))
        return SegmentedFactors.at(self.structure.segments, by_name).is_one_cycle

    def at_the_limit(self, values: Array) -> Array:
        """Mark the shares and the correlations of one full vector (n,) that can move no further."""
        layout, marked = self.layout, np.zeros(len(values), dtype=bool)
        marked[layout["shares"]] = np.isin(values[layout["shares"]], (0, 1))
        for place in layout.positions("rho"):
            marked[place] = shocks_are_one(values[place], values[layout["phi"]])
        return marked

    def marks(self, rule: Callable[[dict[str, float]], set[str]], values: Array) -> Array:
        """Mark the entries that a `rule` of the structure names, given one full vector (n,) in
        which those that are NaN count as absent.
        """
        names = self.layout.names
        known = {
            n: value for n, value in zip(names, values.tolist(), strict=True) if value == value
        }
        return np.isin(names, list(rule(known)))

    def with_idle_held(self, held: Array) -> Array:
        """Return the full vector `held`, with a value for each free entry that has no effect.

        That is 1 for a share, and otherwise 0.
        """
        neutral = self.layout.vector(dict.fromkeys(SegmentedFactors.SHARES, 1.0), 0.0)
        idle = self.marks(self.structure.without_effect, held)
        return np.where(np.isnan(held) & idle, neutral, held)
