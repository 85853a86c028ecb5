"""What an integrator asks of each half of the model, given the factors.

Both halves have the form sum_i g(x_i'coef + shift_t), where the shift is what the factors add.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ....numerics import Array


@dataclass(frozen=True)
class NodeTerms:
    """A half at M shifts per period. Derivatives are in (coef, shift), the shift last."""

    value: Array  # (T, M)
    gradient: Array  # (T, M, p + 1)
    cross: Array  # (T, M, p + 1): the gradient's derivative in the shift
    curvature: Callable[[Array], Array]  # weights (T, M) -> their sum of (p, p) Hessians


class ConditionalLikelihood(Protocol):
    """Each period's log-likelihood of its defaults, or of its LGDs."""

    gaussian: bool  # quadratic in the shift, so that three nodes integrate it exactly

    def set_coef(self, coef: Array) -> None:
        """The coefficients; for LGDs, followed by the family's shape. Both in core form."""

    def slopes(self, shift: Array) -> tuple[Array, Array]:
        """The first two derivatives in the shift, at one shift per period."""

    def at(self, shift: Array) -> NodeTerms: ...

    def confirm_accuracy(self, shift: Array, weights: Array) -> bool:
        """Whether the terms were accurate under these weights; if not, prepare better ones."""
