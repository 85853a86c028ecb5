"""Values of the factors' parameters to start a search from.

The first start comes from the moments of each period's residual shifts. The others each lead to a
kind of second peak that the likelihood is known to have. All are full vectors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....numerics import Array
from ....numerics.normal import complement
from ..parameters import Layout
from .persistence import MOST_PERSISTENCE, shock_correlation

_BLURRED, _FAINT = 0.2, 0.5  # sds of G given the data
_CLOSE = 0.7  # a correlation of the shocks
_BRIEF = 0.6  # a persistence


class ResidualShifts(NamedTuple):
    """Each period's shift (T,) from a regression with no factor, and its sampling variance (T,).

    `sd` is the estimated sd of the true shifts.
    """

    shift: Array
    noise: Array
    sd: float

    def persistence(self, steps: Array) -> float:
        """Return the lag-one autocorrelation of the true shifts, shrunk towards 0."""
        trust = self.sd**2 / (self.sd**2 + self.noise)
        weights = trust[1:] * trust[:-1] * (steps[1:] == 1)
        covariance = weights @ (self.shift[1:] * self.shift[:-1]) / (weights.sum() + 1)
        return float(np.clip(covariance / self.sd**2, -0.5, 0.9))


@dataclass(frozen=True)
class Starts:
    """Starts for a search in which `held`, a full vector, is NaN where a parameter is free."""

    layout: Layout
    held: Array

    def by_moments(
        self, pd: ResidualShifts, lgd: ResidualShifts | None, has_lgds: Array, steps: Array
    ) -> Array:
        """Return a first start, with 0 for all but the factors. `has_lgds` (T,) marks periods."""
        layout, phi = self.layout, self.layout.positions("phi")
        values = np.zeros(len(layout))
        values[layout.at("w")] = pd.sd / np.hypot(1, pd.sd)
        values[phi[:1]] = pd.persistence(steps)
        if lgd is not None:
            values[layout.at("b1")] = lgd.sd
            values[phi[1:]] = lgd.persistence(steps)
            r = np.mean(pd.shift[has_lgds] * lgd.shift[has_lgds]) / (pd.sd * lgd.sd)
            values[layout.at("rho")] = np.clip(r, -0.8, 0.8) / shock_correlation(1, values[phi])
        return values

    def may_have_other_peaks(self, *, sparse: bool, cold: bool) -> bool:
        """Return whether further starts are worth their time.

        They are where LGDs are `sparse`; and where rho is held, if the first start was `cold`,
        which means that it was not the peak of a neighbouring problem.
        """
        held = self.held[self.layout.positions("w", "b1", "rho")]
        if (held == 0).any() or not np.isnan(held).any():
            return False
        return sparse or (cold and self._holds_rho)

    def with_pd_side_found(self, guess: Array, found: Array) -> Array:
        """With AR(1) factors, return `guess` with the PD side of the peak that was `found`.

        The other peaks are the LGD side's, and sweeps may not settle far from this PD side.
        """
        phi = self.layout.positions("phi")
        if not len(phi) or not found[self.layout.at("w")]:
            return guess
        pd_side = [*self.layout.positions("pd", "w"), phi[0]]
        guess = guess.copy()
        guess[pd_side] = found[pd_side]
        return guess

    def correlated(self, guess: Array, level: Array, typical_f: float, unit: float) -> list[Array]:
        """Return starts at which the factors are closely correlated, in either direction.

        If only bad periods have LGDs, a high intercept is hard to tell from a high correlation. So
        each start keeps the LGD's index where it was at `typical_f`, the mean F of those periods.
        `level` is the change in alpha that adds 1 to every index, and `unit` is the family's.
        """
        layout, held = self.layout, self.held
        b1, rho = layout.positions("b1", "rho")
        wide = 3 * guess[b1] + 0.5 * unit
        if self._holds_rho:
            pairs = [(wide, held[rho])]
        else:
            pairs = [(loading, r) for loading in (guess[b1], wide) for r in (0.95, -0.95)]
        starts: list[Array] = []
        for pair in pairs:
            start = guess.copy()
            start[[b1, rho]] = pair
            start = self._with_held(start)
            start[layout["lgd"]] -= level * start[b1] * start[rho] * typical_f
            start = self._with_held(start)
            if not any(np.array_equal(start, other) for other in starts):
                starts.append(start)
        return starts

    def persistent(self, guess: Array, found: Array, g_sd: float) -> list[Array]:
        """Return starts at other persistences, if that of G is free and has an effect.

        `found` is the first peak, and `g_sd` is the typical sd of G there, given the data.
        """
        layout, held = self.layout, self.held
        if not np.isnan(held[layout["phi"]][1:]).any() or held[layout.at("b1")] == 0:
            return []
        if np.nan_to_num(held[layout.at("rho")]):
            return self._near_a_random_walk(guess, found)
        return self._following_noise(guess, found, g_sd)

    def without_a_factor(self) -> list[Array]:
        """Return `held` with each free loading at 0, which escapes a held rho that
        the data reject.
        """
        faces = []
        for loading in self.layout.positions("w", "b1"):
            if self._holds_rho and np.isnan(self.held[loading]):
                face = self.held.copy()
                face[loading] = 0
                faces.append(face)
        return faces

    def _following_noise(self, guess: Array, found: Array, g_sd: float) -> list[Array]:
        """Where noise blurs G, a small loading that follows the noise, or F's shocks, can be a
        peak.

        The more it is blurred, the more pairs of phi_g and the shocks' correlation are tried.
        """
        layout = self.layout
        loadings, phi = layout.positions("w", "b1"), layout.positions("phi")
        pairs = []
        if g_sd > _BLURRED:
            pairs.append((max(found[phi[1]], 0.9), 0.0))
        if g_sd > _FAINT:
            pairs.append((-0.7, 0.0))
            if not self._holds_rho:
                pairs += [(0.95, 0.9), (0.95, -0.9)]
        starts = []
        for persistence, r in pairs:
            start = found.copy()
            start[loadings] = np.maximum(found, guess)[loadings]
            start[phi] = max(found[phi[0]], 0), persistence
            start = self._with_held(start)
            start[layout.at("rho")] = r / shock_correlation(1, start[phi])
            starts.append(start)
        return starts

    def _near_a_random_walk(self, guess: Array, found: Array) -> list[Array]:
        """With rho held near 0, return starts at which the shocks stay closely correlated.

        Unequal persistences make rho smaller than the shocks' correlation. So another peak has one
        factor near a random walk, with a loading that has grown to keep its shocks their size.
        """
        layout = self.layout
        (w, b1), phi = layout.positions("w", "b1"), layout.positions("phi")
        rho = abs(self.held.item(layout.at("rho")))
        if rho >= _CLOSE:
            return []
        starts = []
        for own, other in (phi, phi[::-1]):
            start = found.copy()
            start[[w, b1]] = np.maximum(found, guess)[[w, b1]]
            start[other] = min(found[other], _BRIEF)
            raised = np.tanh(np.arctanh(start[other]) + np.arccosh(_CLOSE / rho))
            start[own] = min(raised, MOST_PERSISTENCE)
            growth = max(complement(found.item(own)) / complement(start.item(own)), 1)
            if own == phi[0]:  # the probit given F keeps its coefficients
                s = growth * start[w] / complement(start.item(w))
                start[layout["pd"]] /= complement(start.item(w)) * np.hypot(1, s)
                start[w] = s / np.hypot(1, s)
            else:
                start[b1] *= growth
            if np.isnan(self.held[own]):
                starts.append(self._with_held(start))
        return starts

    @property
    def _holds_rho(self) -> bool:
        return not np.isnan(self.held[self.layout.at("rho")])

    def _with_held(self, start: Array) -> Array:
        return np.where(np.isnan(self.held), start, self.held)
