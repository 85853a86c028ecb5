"""The default side where each segment has a loading of its own.

Segment s then has the probit coefficients gamma_s = k_s beta, with the *stretch* k_s = 1 / sqrt(1 -
w_s^2). `ProbitLikelihood` gives each site's derivatives in its own gamma_s, and the chain rule
carries them to beta and the stretches.

Shapes: N sites, with the S segments of a period side by side; M shifts in each; and p terms.
"""

import numpy as np

from ....numerics import Array
from ..panel import Cells
from .conditional import NodeTerms
from .probit import ProbitLikelihood


class StretchedProbit:
    """A `ConditionalLikelihood` of `cells` by site. Its coefficients are beta, then the k_s."""

    gaussian = False

    def __init__(self, cells: Cells, segments: int) -> None:
        self._probit = ProbitLikelihood(cells)
        self._segment = np.arange(len(cells.bounds) - 1) % segments
        self._terms = cells.exog.shape[1]

    def set_coef(self, coef: Array) -> None:
        beta, stretches = np.split(coef, [self._terms])
        self._probit.set_coef(stretches[self._segment, None] * beta)
        # Each site's Jacobian (p + 1, p + S + 1), from (beta, stretches, shift) to (gamma, shift).
        jacobians = np.zeros((len(stretches), len(beta) + 1, len(coef) + 1))
        jacobians[:, :-1, : len(beta)] = stretches[:, None, None] * np.eye(len(beta))
        jacobians[np.arange(len(stretches)), :-1, len(beta) + np.arange(len(stretches))] = beta
        jacobians[:, -1, -1] = 1
        self._jacobians = jacobians[self._segment]

    def slopes(self, shift: Array) -> tuple[Array, Array]:
        return self._probit.slopes(shift)

    def at(self, shift: Array) -> NodeTerms:
        terms, jacobians, size = self._probit.at(shift), self._jacobians, self._terms

        def curvature(weights: Array) -> Array:
            of_coef = jacobians[:, :-1, :-1]
            hessians = np.swapaxes(of_coef, 1, 2) @ terms.curvature(weights) @ of_coef
            # The product k_s beta has a second derivative of its own, which the score weights.
            scores, sites = (weights[:, None] @ terms.gradient)[:, 0, :-1], np.arange(len(shift))
            hessians[sites, size + self._segment, :size] += scores
            hessians[sites, :size, size + self._segment] += scores
            return hessians

        return NodeTerms(
            terms.value, terms.gradient @ jacobians, terms.cross @ jacobians, curvature
        )

    def confirm_accuracy(self, shift: Array, weights: Array) -> bool:
        return self._probit.confirm_accuracy(shift, weights)
