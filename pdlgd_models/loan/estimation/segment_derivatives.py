"""The segmented likelihood's derivatives, carried from the core vector to other coordinates.

The map to the core vector is a cheap formula, so its own derivatives are central differences.

Shapes: k coordinates, and n parameters in the core vector.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...numerics import Array
from ...numerics.differences import (
    hessian_on_stencil,
    slopes_on_stencil,
    stencil,
    with_rows_by_differences,
)
from .segmented import SegmentedPeriods, SegmentPosterior

_STEP = 1e-4  # of a coordinate's natural size
_HESSIAN_STEP = 0.02  # in standard errors


class ChainRule:
    """The derivatives at a `point` (k,) of the map `to_cores`, which takes points as rows.

    `scale` (k,) is each coordinate's natural size.
    """

    def __init__(self, to_cores: Callable[[Array], Array], point: Array, scale: Array) -> None:
        self._to_cores, self._point, self._scale = to_cores, point, scale
        self._steps = _STEP * scale

    @cached_property
    def jacobian(self) -> Array:
        """The first derivatives, (k, n)."""
        return slopes_on_stencil(self._on_stencil(1 + 2 * len(self._point)), self._steps[:, None])

    def derivatives(self, posterior: SegmentPosterior) -> tuple[Array, Array]:
        """Return the score (k,), and a Hessian (k, k) that is good enough for the search."""
        jacobian, gradient = self.jacobian, posterior.gradient
        cores = self._on_stencil(None)
        of_map = hessian_on_stencil((cores - cores[0]) @ gradient, self._steps)
        in_core = posterior.hessian(wanted=np.abs(jacobian).sum(axis=0) > 0)
        return jacobian @ gradient, jacobian @ in_core @ jacobian.T + of_map

    def exact_hessian(
        self, likelihood: SegmentedPeriods, nodes: int, rough: Array, of_factors: Array
    ) -> Array:
        """Replace the `rough` Hessian's rows for the coordinates that are marked `of_factors` by
        differences of the score. That lets the sites move.
        """

        def score(point: Array) -> Array:
            posterior = likelihood.posterior(self._to_cores(point[None])[0], nodes)
            return ChainRule(self._to_cores, point, self._scale).jacobian @ posterior.gradient

        places = np.flatnonzero(of_factors)
        steps = _HESSIAN_STEP / np.sqrt(100 + np.abs(np.diag(rough)[places]))
        return with_rows_by_differences(rough, score, self._point, places, steps)

    def _on_stencil(self, points: int | None) -> Array:
        return self._to_cores(self._point + self._steps * stencil(len(self._point))[:points])
