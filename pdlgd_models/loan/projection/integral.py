"""The mean over the factors' path of each step's default and loss (docs/models.md, "Lifetime
losses").

With the hazard h_t = PD(F_t), a loan's two figures at step t are

    E[prod_{u<t} (1 - h_u) h_t]    and    E[prod_{u<t} (1 - h_u) h_t LGD(G_t)].

At each step F = f + a Z and G = g + b Z + c R, where Z and R are independent standard normals, and
the rest is that period's forecast. A loan carries its chance of having survived as a function of Z
and R, in the form of `numerics.hermite`. Survivors are those who met good periods, and so their
next hazard and LGD are below the unconditional ones.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from ..._errors import warn
from ...numerics import Array
from ...numerics.chain import Moments
from ...numerics.hermite import Expansion, hermite_basis
from ...numerics.interpolation import chebyshev_terms
from ..core.families.mixture import mean_curves
from ..core.fitted_model import FittedModel

_NODES = (6, 8, 10, 12, 16, 20, 26, 34, 48, 64, 96, 128, 192, 256)
_ORDERS = (1, 2, 3, 4, 6, 8, 12)
_PROBE_PDS = (1e-4, 1e-2, 0.1)
_TOLERANCE, _COARSE = 1e-6, 1e-4  # relative to a probe's lifetime figure
_CHEBYSHEV_TOLERANCE = 1e-9
_MOST_RESIDUAL_NODES = 400


class PathIntegral:
    """The integrals for steps whose first lies `ahead` of the last fitted period."""

    def __init__(self, fitted_model: FittedModel, ahead: int) -> None:
        self.fitted_model, self.ahead = fitted_model, ahead
        self._curve = LgdCurve(fitted_model) if fitted_model.has_lgd else None
        self._first = fitted_model.factors_ahead(ahead)

    def __call__(
        self, threshold: Array, location: Array, bounds: Array, expansion: Expansion
    ) -> tuple[Array, Array]:
        """Return each row's chance (N,) of surviving until its step and defaulting then, and that
        times its LGD, which is 1 in a model that has none.

        A row is a loan at one step, and step t has the rows ``bounds[t]:bounds[t + 1]``. They
        continue the first rows of the step before, so the longest lives must come first.
        """
        factors, moments = self.fitted_model.factors, self._first
        probits = factors.over_idiosyncratic_sd(threshold)
        z, one = hermite_basis(expansion.nodes)[0], expansion.one
        alive = np.repeat(one[:, None], bounds[1], axis=1)
        chance, loss = np.empty((2, len(threshold)))
        for start, stop in pairwise(bounds.tolist()):
            shifts = factors.pd_shift(moments.f + np.sqrt(moments.ff) * z)
            hazard = ndtr(probits[start:stop] + shifts[:, None])
            alive = alive[:, : stop - start]
            failing = (alive.reshape(-1, *hazard.shape) * hazard).reshape(alive.shape)
            chance[start:stop] = one[: len(z)] @ failing[: len(z)]
            if self._curve is not None:
                loss[start:stop] = self._lost(moments, location[start:stop], failing, expansion)
            if stop < bounds[-1]:
                before, moments = moments, factors.chain.later(moments, 1)
                alive -= failing
                alive = expansion.transition(*self._correlations(before, moments)) @ alive
        chance = chance.clip(0, 1)
        return chance, chance if self._curve is None else loss.clip(0, chance)

    def expansion(self, steps: int, locations: Array) -> Expansion:
        """Return the smallest expansion that a larger one confirms, on a few trial loans over so
        many steps.
        """
        probes = np.meshgrid(ndtri(_PROBE_PDS), np.quantile(locations, [0.05, 0.5, 0.95]))
        threshold, location = (np.tile(probe.ravel(), steps) for probe in probes)
        bounds = probes[0].size * np.arange(steps + 1)

        @cache
        def totals(nodes: int, orders: int) -> Array:
            figures = self(threshold, location, bounds, Expansion(nodes, orders))
            return np.reshape(figures, (2, steps, -1)).cumsum(axis=1)

        nodes, node_error = _confirmed(lambda count: totals(count, 1), _NODES)
        orders, order_error = _confirmed(partial(totals, nodes), _ORDERS)
        if (error := max(node_error, order_error)) > _COARSE:
            warn(
                "At these loadings the integration over the factors' path is coarse: a loan's "
                f"figures may have a relative error of {error:.1g}."
            )
        return Expansion(nodes, orders)

    def _correlations(self, before: Moments, after: Moments) -> tuple[float, float, float]:
        """Return corr(Z', Z), corr(R', Z) and corr(R', R), where a prime marks the next period."""
        chain, (a, b, c), (next_a, next_b, next_c) = (
            self.fitted_model.factors.chain,
            before.root(),
            after.root(),
        )
        zz = chain.phi_f * a / next_a
        if next_c < 1e-7:  # G is a function of F
            return zz, 0.0, 0.0
        return zz, (chain.phi_g * b - next_b * zz) / next_c, chain.phi_g * c / next_c

    def _lost(
        self, moments: Moments, location: Array, failing: Array, expansion: Expansion
    ) -> Array:
        """Return each row's mean of `failing`, its chance of defaulting given Z and R, times its
        LGD.

        The mean LGD is expanded at a few locations, and interpolated between them.
        """
        curve, factors = self._curve, self.fitted_model.factors
        assert curve is not None
        z, basis = hermite_basis(expansion.nodes)
        _, shared, own = (factors.lgd_shift(part) for part in moments.root())
        count = expansion.orders + math.ceil(12 + 12 * (own / curve.smoothness) ** 2)
        r, r_basis = hermite_basis(min(count, _MOST_RESIDUAL_NODES))
        reach = curve.reach + factors.lgd_shift(9.0)
        index = (location + factors.lgd_shift(moments.g)).clip(-reach, reach)
        points, inverse, terms = chebyshev_terms(
            index, np.pi * curve.smoothness, _CHEBYSHEV_TOLERANCE
        )
        lgd = curve(points[:, None, None] + own * r[:, None] + shared * z)
        expanded = (r_basis[0] * r_basis[: expansion.orders]) @ lgd * basis[0]
        coefficients = inverse @ expanded.reshape(len(points), -1)
        return np.einsum("pi,pi->i", coefficients @ failing, terms)


class LgdCurve:
    """The mean LGD as a function of the index, over all workout times. Beyond `reach`
    it is flat.
    """

    def __init__(self, fitted_model: FittedModel) -> None:
        from scipy.interpolate import CubicSpline

        family = fitted_model.family
        self.smoothness = max(family.smoothness, 0.02 * family.unit)
        parts = list(fitted_model.over_time(None))
        self.reach = 25 * family.unit + 9 * family.noise + max(abs(part.shift) for part in parts)
        step = 0.05 * max(self.smoothness, family.noise / 4)
        eta = np.linspace(-self.reach, self.reach, math.ceil(2 * self.reach / step))
        means = np.sum([weight * curve for weight, curve in mean_curves(parts, eta)], axis=0)
        self._spline = CubicSpline(eta, means)

    def __call__(self, eta: Array) -> Array:
        return self._spline(eta.clip(-self.reach, self.reach))


def _confirmed(totals: Callable[[int], Array], sizes: Sequence[int]) -> tuple[int, float]:
    """Return the first size whose totals agree with those of the next, or else the last; and by how
    much they differ.
    """
    for size, larger in pairwise(sizes):
        finer = totals(larger)
        scale = np.maximum(finer[:, -1:], 1e-3 * finer[0, -1])  # an LGD may be 0
        if (error := float((np.abs(totals(size) - finer) / scale).max())) < _TOLERANCE:
            return size, error
    return sizes[-1], error
