"""What the search asks of whatever integrates the factors out."""

from typing import Protocol

from ...numerics import Array
from ..families.half import Half
from ..layout import Layout

NODE_LADDER = (7, 11, 17, 27, 43, 69, 111, 179, 289, 467)
NODE_TOLERANCE = 1e-6


class Posterior(Protocol):
    """The factors given the data. Ask for derivatives before evaluating anywhere else."""

    @property
    def llf(self) -> float: ...

    @property
    def derivatives(self) -> tuple[Array, Array]:
        """Each period's score, and the Hessian, in the core vector."""

    def factor_moments(self, rho: float) -> Array:
        """By period: the mean and sd of F, then of G."""


class Integrator(Protocol):
    """The likelihood of one panel, as a function of the core vector that `layout` describes."""

    def __init__(self, defaults: Half, losses: Half, layout: Layout, periods: int) -> None: ...

    def expect_factor(self, f: Array) -> None:
        """A guess of F, for the next evaluation to start from."""

    def posterior(self, core: Array, nodes: int) -> Posterior: ...

    def converged_posterior(self, core: Array, nodes: int) -> tuple[Posterior, int, float]:
        """The finest posterior tried, the least of NODE_LADDER that sufficed, and its error."""
