"""How the persistences limit rho (docs/models.md, "Autoregressive factors").

With z = atanh(phi), the factors' shocks have the correlation r = rho cosh(z_f - z_g), and |r|
cannot pass 1. With rho free, the search moves the angle asin(r). With rho held, the gap between the
two z is bounded, and the search moves the angle psi of

    sinh(z_f - z_g) = sin(psi) sqrt(1 - rho^2) / rho        cos(asin r) = cos(psi) sqrt(1 - rho^2)

Either way the boundary |r| = 1 is an ordinary point.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....numerics import Array
from ....numerics.normal import complement

MOST_PERSISTENCE = 0.999


def shock_correlation(rho: float, phi: Array) -> float:
    """Return the correlation of the AR(1) shocks, rho cosh(z_f - z_g). It is rho itself if `phi` is
    empty.
    """
    return rho * math.cosh(np.subtract(*np.arctanh(phi))) if len(phi) else rho


def shocks_are_one(rho: float, phi: Array) -> bool:
    """Return whether |r| = 1, up to rounding."""
    return abs(shock_correlation(rho, phi)) >= 1 - 1e-12 * len(phi)


def nearest_partner(rho: float, phi: float, partner: float, share: float = 1.0) -> float:
    """Return the persistence nearest to `partner` that can go with `rho` and the other factor's
    `phi`.

    It uses at most this `share` of the gap in z that rho allows.
    """
    reach = share * math.acosh(1 / abs(rho)) if rho else np.inf
    return math.tanh(np.clip(math.atanh(partner), math.atanh(phi) - reach, math.atanh(phi) + reach))


def in_natural_form(
    values: Array, places: Array, scores: Array, hessian: Array, on_boundary: bool
) -> tuple[Array, Array]:
    """Carry period scores and the Hessian from (r, z_f, z_g), at `places`, to (rho, phi_f, phi_g).

    On the boundary they are taken along it, with r held.
    """
    (rho, *phi), score = values[places], scores.sum(axis=0)[places]
    gap, ways = np.subtract(*np.arctanh(phi)), np.array([1.0, -1.0])
    first, bend = np.eye(3), np.zeros((3, 3))
    if not on_boundary:
        first[0] = math.cosh(gap), *(rho * math.sinh(gap) * ways)
        bend[0, 1:] = bend[1:, 0] = score[0] * math.sinh(gap) * ways
        bend[1:, 1:] = score[0] * rho * math.cosh(gap) * np.outer(ways, ways)
    slopes = np.append(1, 1 / (1 - np.square(phi)))
    bend[[1, 2], [1, 2]] += 2 * np.multiply(phi, (score @ first)[1:])
    jacobian = np.eye(len(hessian))
    jacobian[np.ix_(places, places)] = first * slopes
    hessian = jacobian.T @ hessian @ jacobian
    hessian[np.ix_(places, places)] += bend * np.outer(slopes, slopes)
    return scores @ jacobian, hessian


@dataclass(frozen=True)
class HeldCorrelation:
    """The map to the polar vector from one that has psi in the place of one factor's z.

    The other fields are positions in the vector: of the angle, of the z that moves freely
    (`leader`), and of the z that psi replaces (`follower`).
    """

    rho: float
    angle: int
    leader: int
    follower: int

    def from_polar(self, polar: Array) -> Array:
        point, room = polar.copy(), complement(self.rho)
        gap = self.rho * math.sinh(polar[self.leader] - polar[self.follower])
        point[self.follower] = math.asin(np.clip(gap / room, -1, 1)) if room else 0.0
        return point

    def to_polar(self, point: Array) -> Array:
        polar, (cos, sin, _) = point.copy(), self._parts(point)
        polar[self.angle] = math.copysign(math.acos(cos), self.rho)
        polar[self.follower] = point[self.leader] - math.asinh(sin / self.rho)
        return polar

    def derivatives(self, point: Array, scores: Array, hessian: Array) -> tuple[Array, Array]:
        """Carry period scores and the Hessian from the polar vector to this one."""
        cos, sin, r = self._parts(point)
        moving, turn = [self.angle, self.follower], sin / r
        jacobian = np.eye(len(point))
        jacobian[moving, self.follower] = turn, -cos / r
        jacobian[self.follower, self.leader] = 1
        bend = scores.sum(axis=0)[moving] @ [cos * (1 - turn**2) / r, turn / r**2]
        hessian = jacobian.T @ hessian @ jacobian
        hessian[self.follower, self.follower] += bend
        return scores @ jacobian, hessian

    def _parts(self, point: Array) -> tuple[float, float, float]:
        """Return cos(psi) and sin(psi), each times sqrt(1 - rho^2), and r."""
        room, psi = complement(self.rho), point[self.follower]
        cos, sin = room * math.cos(psi), room * math.sin(psi)
        return cos, sin, math.copysign(math.hypot(self.rho, sin), self.rho)
