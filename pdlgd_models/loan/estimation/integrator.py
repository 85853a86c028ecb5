"""What the search asks of whatever integrates the factors out of the likelihood.

Shapes: T periods, and n parameters in the core vector of `core.factors.coordinates`.
"""

from typing import Protocol

from ...numerics import Array
from ..core.factors.evidence import FactorEstimates, FactorEvidence
from ..core.families.conditional import ConditionalLikelihood
from ..core.parameters import Layout

NODE_LADDER = (7, 11, 17, 27, 43, 69, 111, 179, 289, 467)  # the numbers of nodes that are tried
NODE_TOLERANCE = 1e-6  # on the log-likelihood


class FactorPosterior(Protocol):
    """The factors given the data, at one value of the parameters, and the likelihood there.

    Its derivatives read the integrator's working arrays. So ask for them before evaluating the
    likelihood anywhere else.
    """

    @property
    def llf(self) -> float:
        """The log-likelihood, without the point masses at 0 and 1."""

    @property
    def error(self) -> float:
        """An estimate of the error in `llf` that more nodes would not remove."""

    @property
    def derivatives(self) -> tuple[Array, Array]:
        """Each period's score (T, n), and a Hessian (n, n) that is good enough for the search."""

    @property
    def evidence(self) -> FactorEvidence | None:
        """What forecasts start from. It is None if the past does not bear on the future."""

    def factor_estimates(self, rho: float) -> FactorEstimates:
        """Return F and G by period. The core vector does not show `rho` where a loading is 0."""


class Integrator(Protocol):
    """The likelihood of one panel, as a function of the core vector that `layout` describes.

    `steps` (T,) counts the periods from each one back to the one before.
    """

    def __init__(
        self,
        defaults: ConditionalLikelihood,
        losses: ConditionalLikelihood,
        layout: Layout,
        steps: Array,
    ) -> None: ...

    def expect_factor(self, f: Array) -> None:
        """Take a guess of F (T,), for the next evaluation to start from."""

    def posterior(self, core: Array, nodes: int) -> FactorPosterior:
        """Evaluate the likelihood with so many quadrature nodes."""

    def converged_posterior(self, core: Array, nodes: int) -> tuple[FactorPosterior, int, float]:
        """Add nodes until the likelihood stops moving.

        Return the finest posterior tried, the least of NODE_LADDER that sufficed, and its error.
        """

    def exact_derivatives(
        self, core: Array, nodes: int, rough: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """Improve a posterior's `derivatives` until they are good enough for standard errors."""
