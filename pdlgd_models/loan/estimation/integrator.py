"""What the search asks of whatever integrates the factors out."""

from typing import Protocol

from ...numerics import Array
from ..core.evidence import History
from ..core.families.conditional import ConditionalLikelihood
from ..core.parameters import Layout

NODE_LADDER = (7, 11, 17, 27, 43, 69, 111, 179, 289, 467)
NODE_TOLERANCE = 1e-6


class Posterior(Protocol):
    """The factors given the data. Ask for derivatives before evaluating anywhere else."""

    @property
    def llf(self) -> float: ...

    @property
    def error(self) -> float:
        """About the error in `llf` that more nodes would not remove."""

    @property
    def derivatives(self) -> tuple[Array, Array]:
        """Each period's score, and a Hessian good enough to climb by; in the core vector."""

    @property
    def history(self) -> History | None:
        """What forecasts start from, if the past bears on the future."""

    def factor_moments(self, rho: float) -> Array:
        """By period: the mean and sd of F, then of G."""


class Integrator(Protocol):
    """The likelihood of one panel, as a function of the core vector that `layout` describes.

    `steps` counts the periods from each one back to the one before.
    """

    def __init__(
        self,
        defaults: ConditionalLikelihood,
        losses: ConditionalLikelihood,
        layout: Layout,
        steps: Array,
    ) -> None: ...

    def expect_factor(self, f: Array) -> None:
        """A guess of F, for the next evaluation to start from."""

    def posterior(self, core: Array, nodes: int) -> Posterior: ...

    def converged_posterior(self, core: Array, nodes: int) -> tuple[Posterior, int, float]:
        """The finest posterior tried, the least of NODE_LADDER that sufficed, and its error."""

    def sharpened(self, core: Array, nodes: int, rough: tuple[Array, Array]) -> tuple[Array, Array]:
        """A posterior's derivatives, made good enough for standard errors."""
