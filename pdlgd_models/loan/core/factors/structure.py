"""The factors F and G, and how they enter the model (docs/models.md, "The loan-level model").

    P(default | F) = Phi((x'beta + w F) / sqrt(1 - w^2))        eta = v'alpha + b1 G

Both are standard normal in every period, with corr(F, G) = rho. Periods are independent, or else
the factors are AR(1) with the persistences phi_f and phi_g. A loan's *threshold* is x'beta, and its
*location* is v'alpha. A *shift* is what a factor adds to an index: s F to the probit given F, with
s = w / sqrt(1 - w^2), and b1 G to eta.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtr

from ...._errors import PDLGDError, check_range
from ...._notes import Note
from ....inference.intervals import CORRELATION, POSITIVE, UNIT
from ....numerics import Array
from ....numerics.chain import Chain, Moments, greatest_correlation, updated
from ....numerics.normal import complement
from ....risk.limit import FactorLimit
from ..families import LgdFamily
from ..parameters import Layout
from .boundaries import Boundaries
from .coordinates import Coordinates
from .evidence import FactorEvidence
from .persistence import MOST_PERSISTENCE, nearest_partner
from .starts import Starts

Span = tuple[float, float]

# Each kind of model, and the parameters that it holds at 0 and does not show.
HIDDEN = {
    "joint": (),
    "separate": ("rho", "rho_own"),
    "probit": ("b1", "common_g", "rho", "rho_own", "phi_g"),
}
_MOST_W = 0.99  # at which a profile or a draw may hold it


@dataclass(frozen=True)
class FactorStructure:
    """The factors' parameters: their names, ranges and values, and all that follows from them.

    `phi` is (phi_f, phi_g) for AR(1) factors, and empty for independent periods. As with an LGD
    family, the structure exists before its values do: `of_dynamics` gives it, and `at` fills it in.
    """

    LOADINGS: ClassVar[tuple[str, str]] = ("w", "b1")
    DEPENDENCE: ClassVar[str] = "rho"
    PERSISTENCE: ClassVar[tuple[str, str]] = ("phi_f", "phi_g")
    RANGES: ClassVar[Mapping[str, Span]] = {
        "w": UNIT,
        "b1": POSITIVE,
        "rho": CORRELATION,
        "phi_f": CORRELATION,
        "phi_g": CORRELATION,
    }

    w: float = 0.0
    b1: float = 0.0
    rho: float = 0.0
    phi: tuple[float, ...] = ()

    # Names and values

    @classmethod
    def of_dynamics(cls, dynamics: str | None) -> Self:
        """Return the structure for "ar1", or for independent periods, with every value at 0."""
        return cls(phi=(0.0, 0.0) if dynamics else ())

    @classmethod
    def at(cls, values: Mapping[str, float]) -> Self:
        """Take the values by name. One that is absent is 0, and phi_f makes the factors AR(1)."""
        w, b1, rho, *phi = (float(values.get(name, 0)) for name in cls.RANGES)
        return cls(w, b1, rho, tuple(phi) if "phi_f" in values else ())

    @property
    def dynamics(self) -> str | None:
        return "ar1" if self.phi else None

    @property
    def values(self) -> dict[str, float]:
        """The parameters that this structure has, by name."""
        return dict(zip(self.RANGES, (self.w, self.b1, self.rho, *self.phi), strict=False))

    @property
    def is_persistent(self) -> bool:
        """Whether either factor depends on its own past."""
        return any(self.phi)

    @property
    def asset_correlation(self) -> float:
        return self.w**2

    def lgd_correlation(self, noise: float) -> float:
        """Return the correlation of two latent LGDs in one period, each with this sd of its own."""
        return self.b1**2 / (self.b1**2 + noise**2)

    @property
    def persistence(self) -> float:
        """The larger of the two persistences, or 0 for independent periods."""
        return max(self.phi, default=0.0)

    @property
    def shock_correlation(self) -> float:
        """The correlation r of the AR(1) shocks, which equals rho for independent periods."""
        return float(self.chain.fg / self._greatest_rho)

    def layout(
        self, pd_terms: Sequence[str], lgd_terms: Sequence[str], family: LgdFamily
    ) -> Layout:
        """Lay out every parameter in the order of `params`, those that a model hides included."""
        loadings = {"w": ["w"], "b1": ["b1"]}
        dependence = {"rho": ["rho"], "phi": self.PERSISTENCE if self.phi else ()}
        return full_layout(pd_terms, lgd_terms, family, loadings, dependence)

    def with_rho(self, rho: float) -> Self:
        """Return the structure with a correlation that the user chose, once that is checked."""
        changed = replace(self, rho=check_range("rho", rho, -1, 1))
        self.check(changed.values)
        return changed

    def with_nearest_rho(self, correlation: float | None = None) -> Self:
        """Return the structure with the rho nearest to `correlation` that its persistences allow.

        By default that is its own rho, and NaN counts as 0.
        """
        most = self._greatest_rho
        correlation = self.rho if correlation is None else correlation
        return replace(self, rho=float(np.clip(np.nan_to_num(correlation), -most, most)))

    def notes_on_weaker_rho(self, drawn: Sequence[Self]) -> list[Note]:
        """Say how many of the `drawn` structures could only take the nearest rho to this one's."""
        each = np.array([own.rho for own in drawn])
        if not (weaker := np.count_nonzero(~np.isclose(each, self.rho))):
            return []
        finding = (
            f"In {weaker:,} of {len(each):,} draws, the two persistences differ too much to allow "
            f"a correlation of {self.rho:.3g}. Those draws take the nearest possible correlation, "
            f"so its mean over all the draws is {each.mean():.3g}."
        )
        return [Note(finding)]

    def with_lgd_noise(self, variance: float) -> Self:
        """Add this variance to the LGD's shift, independently of the defaults."""
        b1 = math.sqrt(self.b1**2 + variance)
        return replace(self, b1=b1, rho=self.rho * self.b1 / b1)

    # Ranges and boundaries

    @classmethod
    def check(cls, values: Mapping[str, float]) -> None:
        """Raise an error unless these values can hold together. Some may be absent."""
        for name, span in cls.RANGES.items():
            if name in values:
                check_range(name, values[name], *span, closed=name not in cls.PERSISTENCE)
        if values.get("w") == 1:
            raise PDLGDError("w must be below 1, or the likelihood has no density.")
        if {"rho", *cls.PERSISTENCE} <= set(values):
            rho, phi_f, phi_g = values["rho"], values["phi_f"], values["phi_g"]
            most = greatest_correlation(phi_f, phi_g)
            if abs(rho) > most + 1e-12:
                raise PDLGDError(
                    f"Factors with persistences of {phi_f:.3g} and {phi_g:.3g} cannot have a "
                    f"correlation of {rho:g}. The most is {math.floor(most * 1e4) / 1e4:g}, where "
                    "one shock drives both."
                )

    @classmethod
    def span(cls, name: str, held: Mapping[str, float]) -> Span:
        """Return a parameter's range. Holding two of rho, phi_f and phi_g narrows the third's."""
        others = [held.get(other) for other in ("rho", *cls.PERSISTENCE) if other != name]
        if name in cls.LOADINGS or others[0] is None or others[1] is None:
            return cls.RANGES[name]
        if name == "rho":
            most = float(greatest_correlation(others[0], others[1]))
            return -most, most
        rho, other_phi = others[0], others[1]
        if rho == 0:
            return cls.RANGES[name]
        low, high = (nearest_partner(rho, other_phi, end * (1 - 1e-15)) for end in (-1, 1))
        return low, high

    @classmethod
    def reachable(cls, name: str, held: Mapping[str, float]) -> Span:
        """Return the most extreme values at which a parameter can be held, within its `span`."""
        low, high = cls.span(name, held)
        if name == "w":
            return low, _MOST_W
        if name in cls.PERSISTENCE:
            return max(low, -MOST_PERSISTENCE), min(high, MOST_PERSISTENCE)
        return low, high

    @classmethod
    def idle(cls, held: Mapping[str, float]) -> set[str]:
        """Return the parameters that holding these values leaves with no effect, or no freedom."""
        idle = set()
        for loading, phi in zip(cls.LOADINGS, cls.PERSISTENCE, strict=True):
            if held.get(loading) == 0:
                idle |= {"rho", phi}
        if abs(held.get("rho", 0)) == 1 and not idle:  # a single factor has a single persistence
            free = [name for name in cls.PERSISTENCE if name not in held]
            idle = set(free[-1:])
        return idle

    @classmethod
    def names_persistence(cls, names: Collection[str]) -> bool:
        """Return whether a persistence is among these names."""
        return any(name in names for name in cls.PERSISTENCE)

    # The search

    def coordinates(self, layout: Layout, family: LgdFamily) -> Coordinates:
        """Return the maps between the parameters and the vectors that the search moves."""
        return Coordinates(layout, family)

    def boundaries(self, coordinates: Coordinates, held: Array) -> Boundaries:
        """Return the limits on a search in which `held`, a full vector, is NaN where free."""
        return Boundaries(coordinates, held)

    def starts(self, layout: Layout, held: Array) -> Starts:
        """Return the values that such a search may start from."""
        return Starts(layout, held)

    # Loans given the factors

    @property
    def idiosyncratic_sd(self) -> float:
        """The sd sqrt(1 - w^2) of the part of a loan's default driver that is its own."""
        return complement(self.w)

    @property
    def pd_loading(self) -> float:
        """The sd w of what F adds to a loan's threshold."""
        return self.w

    def over_idiosyncratic_sd(self, values: Array) -> Array:
        """Divide thresholds, or beta, by sqrt(1 - w^2), which gives those of the probit given F."""
        return values / self.idiosyncratic_sd

    def pd_shift(self, f: Array | float) -> Array:
        """Return s F, which the factor adds to the probit given F."""
        s, _ = self.shift_sds
        return np.multiply(s, f)

    def lgd_shift(self, g: Array | float) -> Array:
        """Return b1 G, which the factor adds to the LGD's index."""
        return np.multiply(self.b1, g)

    @property
    def shift_sds(self) -> tuple[float, float]:
        """The stationary sds of the two shifts, s and b1."""
        return self.w / self.idiosyncratic_sd, self.b1

    @property
    def as_shifts(self) -> Array:
        """The AR(1) shifts' own parameters: s, b1, the shocks' correlation, and both atanh(phi)."""
        return np.array([*self.shift_sds, self.shock_correlation, *np.arctanh(self.phi)])

    def conditional_probit(self, threshold: Array, f: Array | float) -> Array:
        """Return the probit of the PD given F. The two arguments broadcast."""
        return self.over_idiosyncratic_sd(threshold + self.w * f)

    def conditional_pd(self, threshold: Array, f: Array | float) -> Array:
        """Return the PD given F. The two arguments broadcast."""
        return ndtr(self.conditional_probit(threshold, f))

    def g_given_f(self, f: Any) -> tuple[Any, float]:
        """Return the mean and the sd of G, given F in the same period."""
        return self.rho * f, complement(self.rho)

    @property
    def default_lgd_correlation(self) -> float:
        """The correlation w rho of a loan's default driver with the LGD's shift, if that varies."""
        return self.w * self.rho if self.b1 else 0.0

    # Draws and forecasts

    @property
    def chain(self) -> Chain:
        """The factors as time series. A rho that the persistences rule out is cut to fit."""
        phi_f, phi_g = self.phi or (0.0, 0.0)
        most = self._greatest_rho
        return Chain(phi_f, phi_g, 1.0, min(max(self.rho, -most), most), 1.0)

    def correlated(self, f: Array, h: Array) -> tuple[Array, Array]:
        """Turn two independent standard normals into one period's F and G."""
        return f, self.rho * f + complement(self.rho) * h

    def distribution_of(self, rate: Callable[[Array, Array], Array]) -> FactorLimit:
        """Return the distribution of a rate, in [0, 1], that rises with one period's F and G."""
        return FactorLimit(rate, self.rho, span=(0, 1))

    def draw(self, rng: np.random.Generator, steps: Array, *paths: int) -> Array:
        """Draw stationary F and G on a calendar with these `steps`, as an array (2, T, *paths)."""
        return self.chain.paths(steps, rng.standard_normal((2, len(steps), *paths)))

    def forecast(self, evidence: FactorEvidence, beta: Array, alpha: Array, ahead: int) -> Moments:
        """Return the distribution of F and G so many periods after the last one in `evidence`."""
        on_shifts = evidence.sites(self.over_idiosyncratic_sd(beta), alpha)
        sites = on_shifts.on_factors(*self.shift_sds)
        filtered = updated(self.chain.predictions(evidence.steps, sites), sites)
        return self.chain.later(Moments(*(float(field[-1]) for field in filtered)), ahead)

    def innovations(
        self, evidence: FactorEvidence, beta: Array, alpha: Array
    ) -> tuple[Array, Array]:
        """Return the shifts' standardised one-step prediction errors (2, T).

        Also return the variance (2, T) with which each period's own data show its shifts.
        """
        observed, noise = evidence.observed_shifts(self.over_idiosyncratic_sd(beta), alpha)
        shifts = self.chain.scaled(*self.shift_sds)
        errors, variances = shifts.innovations(evidence.steps, observed, noise)
        return errors / np.sqrt(variances), noise

    def standardized(
        self, moments: Moments, threshold: Array, location: Array
    ) -> tuple[Self, Array, Array]:
        """Rewrite one period, whose factors have these `moments`, with standard normal factors.

        Return the new structure, and the loans' thresholds and locations under it. So every
        through-the-cycle formula also serves for a point in time.
        """
        sd_f, sd_g, rho = moments.spread()
        total = math.hypot(self.idiosyncratic_sd, self.w * sd_f)
        return (
            type(self)(self.w * sd_f / total, self.b1 * sd_g, rho),
            (threshold + self.w * moments.f) / total,
            location + self.b1 * moments.g,
        )

    @property
    def _greatest_rho(self) -> float:
        return float(greatest_correlation(*self.phi)) if self.phi else 1.0


def full_layout(
    pd_terms: Sequence[str],
    lgd_terms: Sequence[str],
    family: LgdFamily,
    loadings: Mapping[str, Sequence[str]],
    dependence: Mapping[str, Sequence[str]],
) -> Layout:
    """Put the factors' two sets of blocks in their places among the other parameters."""
    return Layout(
        {
            "pd": [f"pd_{term}" for term in pd_terms],
            "lgd": [f"lgd_{term}" for term in lgd_terms],
            **loadings,
            "shape": list(family.shape),
            **dependence,
            "masses": family.masses,
        }
    )
