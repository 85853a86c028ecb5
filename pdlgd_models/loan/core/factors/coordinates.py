"""Three forms of the parameter vector, and derivatives carried between them.

The *full* vector is what users see: (beta, alpha, w, b1, shape, rho, phi, masses).

The *polar* one drops the masses and holds the angle asin(rho), so that any parameter can be held
and |rho| = 1 is smooth.

The *core* vector is (gamma, s, delta, shape, a, c), in which the integrators work. With F and H
independent standard normals,

    P(default | F) = Phi(x'gamma + s F)        k eta = v'delta + a F + c H

so gamma = beta / sqrt(1 - w^2), s = w / sqrt(1 - w^2), delta = k alpha, a = k b1 rho, and c = k b1
sqrt(1 - rho^2). The indexes are linear in these, and |rho| = 1 is the ordinary point c = 0. If the
family has a scale, k is its inverse and takes its place in the shape (Olsen, 1978); otherwise k is
1.

With AR(1) factors, the polar and the core vector end in atanh(phi), and the shocks' correlation r
takes the place of rho in the angle, in a and in c; see `persistence`.

Shapes: T periods and n parameters. Period scores are (T, n), and a Hessian is (n, n).
"""

import math

import numpy as np

from ....numerics import Array
from ....numerics.normal import complement
from ..families.base import LgdFamily
from ..families.masses import mass_derivatives
from ..parameters import Layout
from .persistence import in_natural_form, shock_correlation, shocks_are_one

# Each block of the core vector is 0 where its counterpart in the full vector is.
_COUNTERPARTS = {
    "pd": "pd",
    "s": "w",
    "lgd": "lgd",
    "shape": "shape",
    "a": "rho",
    "c": "b1",
    "phi": "phi",
}


class Coordinates:
    """The maps between the three vectors. `layout` is the full one's, and `core` is
    the core one's.
    """

    def __init__(self, layout: Layout, family: LgdFamily) -> None:
        self.layout, names = layout, layout.names
        self.core = Layout(
            {
                "pd": names[layout["pd"]],
                "s": ["s"],
                "lgd": names[layout["lgd"]],
                "shape": names[layout["shape"]],
                "a": ["a"],
                "c": ["c"],
                "phi": names[layout["phi"]],
            }
        )
        self.counterparts = layout.positions(*_COUNTERPARTS.values())
        self.polar = slice(len(self.core))
        self._scale = family.scale
        self._factors = layout.positions("w", "b1", "rho")
        self._loadings = self.core.positions("s", "a", "c")
        self._scaled = self.core.positions("lgd", "a", "c")

    def to_polar(self, values: Array) -> Array:
        """Map the full vector to the polar one."""
        polar, rho, phi = values[self.polar].copy(), self.layout.at("rho"), self.layout["phi"]
        polar[rho] = math.asin(np.clip(shock_correlation(values[rho], values[phi]), -1, 1))
        polar[phi] = np.arctanh(values[phi])
        return polar

    def on_boundary(self, values: Array) -> bool:
        """Return whether one shock drives both factors, at a full vector."""
        return shocks_are_one(values[self.layout.at("rho")], values[self.layout["phi"]])

    def correlation(self, values: Array) -> float:
        """Return rho from the full vector."""
        return values.item(self.layout.at("rho"))

    def to_core(self, values: Array) -> Array:
        """Map the full vector to the core one."""
        return self.polar_to_core(self.to_polar(values))

    def to_cores(self, values: Array) -> Array:
        """Do as `to_core` for many full vectors at once, which are the rows of a matrix."""
        w, b1, rho = values[:, self._factors].T
        z = np.arctanh(values[:, self.layout["phi"]])
        r = np.clip(rho * np.cosh(z[:, 0] - z[:, 1]) if z.size else rho, -1, 1)
        stretch, cores = 1 / np.sqrt(1 - w**2), values[:, self.counterparts]
        cores[:, self.core["pd"]] *= stretch[:, None]
        cores[:, self._loadings] = np.column_stack([w * stretch, b1 * r, b1 * np.sqrt(1 - r**2)])
        cores[:, self.core["phi"]] = z
        return self._rescaled(cores.T).T

    def with_usual_signs(self, core: Array) -> Array:
        """Return the same model's core vector in which s and c are not negative."""
        core = core.copy()
        s, a, c = core[self._loadings].tolist()
        core[self._loadings] = abs(s), a if s >= 0 else -a, abs(c)
        return core

    def polar_to_core(self, polar: Array) -> Array:
        """Map the polar vector to the core one."""
        w, b1, angle = polar[self._factors].tolist()
        core = polar[self.counterparts]
        core[self.core["pd"]] /= complement(w)
        core[self._loadings] = w / complement(w), b1 * math.sin(angle), b1 * math.cos(angle)
        return self._rescaled(core)

    def core_to_values(self, core: Array, masses: Array) -> Array:
        """Map the core vector and the masses to the full vector. The factors' signs are chosen so
        that w and b1 are not negative.
        """
        core = self._rescaled(core.copy())
        s, a, c = core[self._loadings].tolist()
        root, b1 = math.hypot(1, s), math.hypot(a, c)
        values = np.empty(len(self.layout))
        values[self.counterparts], values[self.layout["masses"]] = core, masses
        values[self.layout["pd"]] /= root
        values[self._factors] = abs(s) / root, b1, (a if s >= 0 else -a) / b1 if b1 else 0.0
        phi = values[self.layout["phi"]] = np.tanh(core[self.core["phi"]])
        values[self.layout.at("rho")] /= shock_correlation(1, phi)
        return values

    def polar_derivatives(self, polar: Array, scores: Array, hessian: Array) -> tuple[Array, Array]:
        """Carry period scores and the Hessian from the core vector to the polar one.

        By the chain rule, with the Jacobian J of the core vector, the Hessian is J'HJ plus the
        second derivatives of the map, weighted by the score.
        """
        layout, core, size = self.layout, self.core, len(polar)
        (w, b1, angle), (at_w, at_b1, at_angle) = polar[self._factors], self._factors
        beta, gamma, s, ac = layout["pd"], core["pd"], core.at("s"), core.positions("a", "c")
        stretch = 1 / complement(w)
        k = 1 / polar[layout.at(self._scale)] if self._scale else 1.0
        along = k * np.array([math.sin(angle), math.cos(angle)])
        across = np.array([along[1], -along[0]])

        jacobian = np.zeros((size, size))
        jacobian[core.positions("pd"), layout.positions("pd")] = stretch
        jacobian[gamma, at_w] = polar[beta] * w * stretch**3
        jacobian[s, at_w] = stretch**3
        jacobian[core.positions("lgd"), layout.positions("lgd")] = k
        jacobian[core.positions("shape"), layout.positions("shape")] = 1
        jacobian[core.positions("phi"), layout.positions("phi")] = 1
        jacobian[ac, at_b1], jacobian[ac, at_angle] = along, b1 * across
        if self._scale:
            over_scale = [*self._scaled, core.at(self._scale)]
            jacobian[over_scale, layout.at(self._scale)] = (
                -k * self.polar_to_core(polar)[over_scale]
            )
        polar_scores = scores @ jacobian

        # The map's own curvature, weighted by the score. It is mirrored, so its diagonal is halved.
        score, bend = scores.sum(axis=0), np.zeros((size, size))
        bend[beta, at_w] = score[gamma] * w * stretch**3
        bend[at_w, at_w] = (
            (score[gamma] @ polar[beta] * (1 + 2 * w * w) + 3 * w * score[s]) * stretch**5 / 2
        )
        bend[at_b1, at_angle] = score[ac] @ across
        bend[at_angle, at_angle] = -b1 * (score[ac] @ along) / 2
        if self._scale:
            divided = self.counterparts[over_scale]
            bend[divided, layout.at(self._scale)] = -k * polar_scores.sum(axis=0)[divided]
        return polar_scores, jacobian.T @ hessian @ jacobian + bend + bend.T

    def full_derivatives(
        self, values: Array, core_derivatives: tuple[Array, Array], mass_counts: Array
    ) -> tuple[Array, Array]:
        """Carry period scores and the Hessian from the core vector to the full one, and add the
        masses'.

        Those in rho are NaN on its boundary.
        """
        polar, on_boundary = self.to_polar(values), self.on_boundary(values)
        scores, hessian = self.polar_derivatives(polar, *core_derivatives)
        at, masses = self.layout.at("rho"), self.layout["masses"]
        r = math.sin(polar[at])
        slope = 0.0 if on_boundary else 1 / complement(r)
        hessian[at] *= slope
        hessian[:, at] *= slope
        hessian[at, at] += scores[:, at].sum() * r * slope**3
        scores[:, at] *= slope
        if len(places := self.layout.positions("rho", "phi")) > 1:
            scores, hessian = in_natural_form(values, places, scores, hessian, on_boundary)
        if on_boundary:
            scores[:, at] = hessian[at] = hessian[:, at] = np.nan

        full = np.zeros((len(values), len(values)))
        full[self.polar, self.polar] = hessian
        mass_scores, full[masses, masses] = mass_derivatives(values[masses], mass_counts)
        return np.column_stack([scores, mass_scores]), full

    def _rescaled(self, core: Array) -> Array:
        """Turn a core vector into Olsen's form or out of it, in place. The map is its
        own inverse.
        """
        if self._scale:
            at = self.core.at(self._scale)
            core[self._scaled] /= core[at]
            core[at] = 1 / core[at]
        return core
