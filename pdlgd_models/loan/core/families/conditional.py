"""Each side's log-likelihood given the factors, which is what an integrator averages over them.

For both the defaults and the LGDs, period t has sum_i g(x_i'coef + shift_t) over its rows i, where
the shift is what the factors add to the index. Shapes: T periods, M shifts in each, and p
coefficients, which for LGDs end with the family's shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ....numerics import Array


@dataclass(frozen=True)
class NodeTerms:
    """One side's log-likelihood at M shifts per period. Derivatives are in (coef, shift), with the
    shift last.
    """

    value: Array  # (T, M)
    gradient: Array  # (T, M, p + 1)
    cross: Array  # (T, M, p + 1): the gradient's derivative in the shift
    curvature: Callable[[Array], Array]  # weights (T, M) -> mean Hessians (T, p, p)


class ConditionalLikelihood(Protocol):
    """Each period's log-likelihood of its defaults, or of its LGDs, as a function of the shift."""

    gaussian: bool  # quadratic in the shift, so that three nodes integrate it exactly

    def set_coef(self, coef: Array) -> None:
        """Take the coefficients (p,), in the form of the core vector, for all the calls that
        follow.
        """

    def slopes(self, shift: Array) -> tuple[Array, Array]:
        """Return the first and the second derivative in the shift (T,), at one shift per period
        (T,).
        """

    def at(self, shift: Array) -> NodeTerms:
        """Return the log-likelihood and its derivatives at the shifts (T, M)."""

    def confirm_accuracy(self, shift: Array, weights: Array) -> bool:
        """Return whether `at` was accurate at these shifts, which have the posterior `weights` (T,
        M).

        If it was not, prepare a better approximation. The integrator then evaluates again.
        """
