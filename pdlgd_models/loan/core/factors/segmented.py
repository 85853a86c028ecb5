"""Factors for each segment of a book (docs/models.md, "Segments").

    F_s = sqrt(common_f) F + sqrt(1 - common_f) U_s        corr(F, G) = rho
    G_s = sqrt(common_g) G + sqrt(1 - common_g) V_s        corr(U_s, V_s) = rho_own

(F, G) is the *common* pair, and each segment's *own* pair (U_s, V_s) is independent of all the
others. Every pair has the same persistences. So one segment taken alone has an ordinary
`FactorStructure`, and whatever concerns single loans is computed with that.

Shapes: T periods, and S segments.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ...._errors import PDLGDError, check_range
from ...._notes import Note
from ....inference.intervals import CORRELATION, UNIT
from ....numerics import Array
from ..families import LgdFamily
from ..parameters import Layout
from ..segments import Segments
from .structure import FactorStructure, Span, full_layout


@dataclass(frozen=True)
class SegmentedFactors:
    """The parameters of all the segments' factors, with the members that `FactorStructure` has for
    their names and ranges.

    `w` and `b1` have a value for each fitted segment, whether or not they vary. `common` and `own`
    are the two kinds of pair, each with its correlation and no loadings.
    """

    SHARES: ClassVar[tuple[str, str]] = ("common_f", "common_g")
    CORRELATIONS: ClassVar[tuple[str, str]] = ("rho", "rho_own")
    RANGES: ClassVar[Mapping[str, Span]] = {
        **FactorStructure.RANGES,
        "common_f": UNIT,
        "common_g": UNIT,
        "rho_own": CORRELATION,
    }

    segments: Segments
    w: tuple[float, ...]
    b1: tuple[float, ...]
    shares: tuple[float, float]
    common: FactorStructure
    own: FactorStructure

    # Names and values

    @classmethod
    def at(cls, segments: Segments, values: Mapping[str, float]) -> Self:
        """Take the values by name. A share that is absent is 1, and anything else 0."""
        w, b1 = (
            np.broadcast_to([values.get(name, 0.0) for name in names], len(segments)).tolist()
            for names in (loading_names(segments, loading) for loading in FactorStructure.LOADINGS)
        )
        common_f, common_g = (float(values.get(name, 1)) for name in cls.SHARES)
        pair = replace(FactorStructure.at(values), w=0.0, b1=0.0)
        own = replace(pair, rho=float(values.get("rho_own", 0)))
        return cls(segments, tuple(w), tuple(b1), (common_f, common_g), pair, own)

    @property
    def values(self) -> dict[str, float]:
        """The parameters by name."""
        values = dict(zip(loading_names(self.segments, "w"), self.w, strict=False))
        values |= dict(zip(loading_names(self.segments, "b1"), self.b1, strict=False))
        values |= dict(zip(self.SHARES, self.shares, strict=True))
        values |= {"rho": self.common.rho, "rho_own": self.own.rho}
        return values | dict(zip(FactorStructure.PERSISTENCE, self.common.phi, strict=False))

    @property
    def dynamics(self) -> str | None:
        return self.common.dynamics

    @property
    def is_persistent(self) -> bool:
        return self.common.is_persistent

    @property
    def persistence(self) -> float:
        return self.common.persistence

    def layout(
        self, pd_terms: Sequence[str], lgd_terms: Sequence[str], family: LgdFamily
    ) -> Layout:
        """Lay out every parameter in the order of `params`, those that a model hides included."""
        loadings = {name: loading_names(self.segments, name) for name in FactorStructure.LOADINGS}
        phi = FactorStructure.PERSISTENCE if self.dynamics else ()
        dependence = {"shares": self.SHARES, "rho": self.CORRELATIONS, "phi": phi}
        return full_layout(pd_terms, lgd_terms, family, loadings, dependence)

    def with_rho(self, rho: float) -> Self:
        """Give both kinds of pair a correlation that the user chose, so that 0 is independence."""
        return replace(self, common=self.common.with_rho(rho), own=self.own.with_rho(rho))

    def with_nearest_rho(self, correlation: float | None = None) -> Self:
        """Do as `FactorStructure.with_nearest_rho`, to both kinds of pair."""
        common, own = (pair.with_nearest_rho(correlation) for pair in (self.common, self.own))
        return replace(self, common=common, own=own)

    def notes_on_weaker_rho(self, drawn: Sequence[Self]) -> list[Note]:
        return self.common.notes_on_weaker_rho([structure.common for structure in drawn])

    # Ranges and boundaries

    @classmethod
    def check(cls, values: Mapping[str, float]) -> None:
        """Raise an error unless these values can hold together. Some may be absent, and so they
        may be those of a model without segments.
        """
        FactorStructure.check(values)
        for name, value in values.items():
            if (stem := stem_of(name)) in cls.RANGES and name not in FactorStructure.RANGES:
                check_range(name, value, *cls.RANGES[stem])
                if stem == "w" and value == 1:
                    raise PDLGDError(f"{name} must be below 1, or the likelihood has no density.")
        if "rho_own" in values:
            FactorStructure.check({**values, "rho": values["rho_own"]})

    def span(self, name: str, held: Mapping[str, float]) -> Span:
        """Return a parameter's range, which the values that are `held` may narrow."""
        if name in self.SHARES:
            return UNIT
        return FactorStructure.span(_as_in_one_pair(name), _strongest_as_rho(held))

    def reachable(self, name: str, held: Mapping[str, float]) -> Span:
        """Return the most extreme values at which a parameter can be held, within its `span`."""
        if name in self.SHARES:
            return UNIT
        return FactorStructure.reachable(_as_in_one_pair(name), _strongest_as_rho(held))

    def idle(self, held: Mapping[str, float]) -> set[str]:
        """Return the parameters that holding these values leaves with no effect, or no freedom."""
        idle = self.without_effect(held)
        acting = {name: value for name, value in held.items() if name not in idle}
        if not idle & set(FactorStructure.PERSISTENCE):
            idle |= FactorStructure.idle(_strongest_as_rho(acting)) - {"rho"}
        return idle

    def without_effect(self, values: Mapping[str, float]) -> set[str]:
        """Return the parameters that have no effect at these values, of which some may be absent.

        A correlation has none if one of its two series has no share.
        """
        idle: set[str] = set()
        sides = zip(FactorStructure.LOADINGS, self.SHARES, FactorStructure.PERSISTENCE, strict=True)
        for loading, share, phi in sides:
            if all(values.get(name) == 0 for name in loading_names(self.segments, loading)):
                idle |= {share, phi, *self.CORRELATIONS}
            elif values.get(share) in (0, 1):
                idle.add("rho_own" if values[share] else "rho")
        if len(self.segments) == 1:
            idle |= {*self.SHARES, "rho_own"}
        return idle

    # Single segments

    @property
    def is_one_cycle(self) -> bool:
        """Whether all the fitted segments have the same shifts, as without segments."""
        sides = zip((self.w, self.b1), self.shares, strict=True)
        return not self.segments.vary and all(share == 1 or not any(own) for own, share in sides)

    @property
    def segment_rho(self) -> float:
        """The correlation of one segment's two factors."""
        (f, g), (own_f, own_g) = self.weights
        return float(f * g * self.common.rho + own_f * own_g * self.own.rho)

    @property
    def weights(self) -> Array:
        """The weights (2, 2) of a segment's two factors: on the common pair, then on its own."""
        return np.sqrt([self.shares, 1 - np.array(self.shares)])

    @property
    def asset_correlations(self) -> Array:
        """The correlations (S, S) of the default drivers of two loans, by their fitted segments."""
        common_f, _ = self.shares
        return np.outer(self.w, self.w) * (common_f + (1 - common_f) * np.eye(len(self.w)))

    @cached_property
    def covariance(self) -> Array:
        """The stationary covariance of the common pair, and then of each segment's own pair."""
        count = len(self.segments.all_labels)
        covariance = np.eye(2 + 2 * count)
        for pair, correlation in enumerate([self.common.chain.fg, *[self.own.chain.fg] * count]):
            covariance[2 * pair, 2 * pair + 1] = covariance[2 * pair + 1, 2 * pair] = correlation
        return covariance

    def of_segment(self, code: int) -> FactorStructure:
        """Return the structure of one segment taken alone. A new one has the typical loadings."""
        w, b1 = (
            own[code] if code < len(own) else typical_loading(own) for own in (self.w, self.b1)
        )
        return FactorStructure(w, b1, self.segment_rho, self.common.phi)

    def of_average(self, weights: Array) -> FactorStructure:
        """Return the structure of the mean shift of S segments that have the typical loadings,
        under `weights` (2, S) that add up to 1 on each side.
        """
        typical_sds = np.array(self.of_segment(len(self.segments)).shift_sds)
        on_common, on_own = self.weights[..., None] * (weights * typical_sds[:, None])
        f, g = on_common.sum(axis=1)
        s, b1 = np.sqrt(np.square([f, g]) + (on_own**2).sum(axis=1)).tolist()
        covariance = f * g * self.common.rho + on_own[0] @ on_own[1] * self.own.rho
        rho = covariance / (s * b1) if s * b1 else 0.0
        return FactorStructure(s / math.hypot(1, s), b1, float(rho), self.common.phi)

    @property
    def shift_sds(self) -> Array:
        """The sds (S, 2) of each fitted segment's two shifts."""
        return np.column_stack([self.w / self.idiosyncratic_sds, self.b1])

    @property
    def idiosyncratic_sds(self) -> Array:
        """Each fitted segment's sqrt(1 - w^2), (S,)."""
        return np.sqrt(1 - np.square(self.w))

    # Draws

    def combined(self, common: Array, own: Array) -> Array:
        """Return the segments' factors (2, T, S, ...), from the common pair (2, T, ...) and the own
        pairs (2, T, S, ...).
        """
        on_common, on_own = self.weights.reshape(2, 2, *[1] * (own.ndim - 1))
        return on_common * common[:, :, None] + on_own * own

    def draw(self, rng: np.random.Generator, steps: Array, *paths: int) -> Array:
        """Draw every segment's stationary factors, new ones' too, as an array (2, T, S, *paths)."""
        common = self.common.draw(rng, steps, *paths)
        own = self.own.draw(rng, steps, len(self.segments.all_labels), *paths)
        return self.combined(common, own)


def loading_names(segments: Segments, loading: str) -> list[str]:
    """Return the parameters that stand for "w" or for "b1": itself, or one for each segment."""
    if loading not in segments.vary:
        return [loading]
    return [f"{loading}[{label}]" for label in segments.labels]


def stem_of(name: str) -> str:
    """Return a parameter's name without its segment, so that "w[North]" gives "w"."""
    stem, _, _ = name.partition("[")
    return stem if stem in FactorStructure.LOADINGS else name


def typical_loading(loadings: Collection[float]) -> float:
    """Return the root mean square, which keeps the mean of the segments' asset correlations."""
    return math.sqrt(sum(loading**2 for loading in loadings) / len(loadings))


def _as_in_one_pair(name: str) -> str:
    return "rho" if name == "rho_own" else stem_of(name)


def _strongest_as_rho(held: Mapping[str, float]) -> dict[str, float]:
    """Return the held persistences, and as rho the held correlation that limits them most."""
    found = {name: held[name] for name in FactorStructure.PERSISTENCE if name in held}
    if correlations := [held[name] for name in SegmentedFactors.CORRELATIONS if name in held]:
        found["rho"] = max(correlations, key=abs)
    return found
