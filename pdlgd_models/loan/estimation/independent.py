"""The likelihood with independent periods: equation (18) of Hamerle, Knapp and Wildenauer (2007).

    log L = sum_t log E[L_t(s F, a F + c H)]

L_t is the likelihood of period t's defaults and LGDs given its two shifts, and F and H are
independent standard normals. `quadrature` does each period's integral.
"""

import numpy as np

from ...numerics import Array
from ..core.families.conditional import ConditionalLikelihood
from ..core.parameters import Layout
from .quadrature import NodePosterior, PeriodQuadrature, Shifts


class IndependentPeriods:
    """An `Integrator`, in which the quadrature's f is the default factor itself."""

    def __init__(
        self,
        defaults: ConditionalLikelihood,
        losses: ConditionalLikelihood,
        layout: Layout,
        steps: Array,
    ) -> None:
        self._quadrature = PeriodQuadrature(defaults, losses, layout, len(steps))
        self._layout, self._ones = layout, np.ones(len(steps))
        self._loadings = layout.positions("s", "a", "c")
        self._core = np.empty(0)
        self._typical_row: Array | None = None

    def expect_factor(self, f: Array) -> None:
        self._quadrature.mode[0] = f

    def posterior(self, core: Array, nodes: int) -> NodePosterior:
        posterior = self._quadrature.integrate(core, self._shifts(core), nodes)
        self._core, self._typical_row = core, posterior.pd.cross[:, nodes // 2]
        return posterior

    def converged_posterior(self, core: Array, nodes: int) -> tuple[NodePosterior, int, float]:
        shifts, self._core = self._shifts(core), core
        return self._quadrature.refined(core, shifts, nodes)

    def exact_derivatives(
        self, core: Array, nodes: int, rough: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        return rough

    def _shifts(self, core: Array) -> Shifts:
        self._carry_mode(core)
        return Shifts(*np.append([0, 0], core[self._loadings])[:, None] * self._ones)

    def _carry_mode(self, core: Array) -> None:
        """Move the last mode of F so that it offsets the change in the parameters, as far as the
        data pin it down. That saves Newton steps.
        """
        if self._typical_row is None:
            return
        at, change, row = self._layout.at("s"), core - self._core, -self._typical_row
        s, f, drift = core[at], self._quadrature.mode[0], row[:, :-1] @ change[self._layout["pd"]]
        drift += row[:, -1] * change[at] * f
        f -= s * drift / (1 + s * s * row[:, -1])
