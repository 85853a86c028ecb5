"""What a segment's own cycle adds to the cycle of the segments' mean, for margins of conservatism.

A loan's figures depend on the covariance of its segment's two shifts. As in an analysis of
variance, that is the covariance of the segments' mean plus an *excess*. The first is learnt from
T periods, and the surrogate of `core.one_cycle` carries its error. The excess is learnt from the
T (S - 1) contrasts between segments, so its error is nearly normal, and independent of the first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...numerics import Array
from ..core.factors import FactorStructure
from ..core.fitted_model import FittedModel
from ..core.one_cycle import rescaled_sites

_STEP = 1e-6


@dataclass(frozen=True)
class OwnCycles:
    """The `excess` (2, 2), which is 0 without segments, and what gives its error.

    It is estimated as a sample covariance is, from as good as `n_contrasts` independent contrasts
    between a segment and the mean, which each have the `contrast_cov` (2, 2).
    """

    excess: Array
    contrast_cov: Array
    n_contrasts: float

    @classmethod
    def of(cls, model: FittedModel, mean_cycle: FittedModel, *, are_estimated: bool) -> Self:
        """Take them from an AR(1) `model`, and its reduction to the `mean_cycle`."""
        structure, evidence = model.segmented, model.evidence
        typical = _covariance(model.typical_factors)
        excess = typical - _covariance(mean_cycle.factors)
        if structure is None or evidence is None or not are_estimated:
            return cls(excess, np.zeros((2, 2)), 1)

        # A contrast has the own pair's covariance, and the noise with which a site is seen.
        _, on_own = structure.weights
        own_sds = on_own * np.sqrt(np.diag(typical))
        own = _covariance(structure.own, own_sds)
        noise = np.array([side.noise.ravel() for side in rescaled_sites(model)])
        variances = 1 / np.mean(1 / (noise + own_sds[:, None] ** 2), axis=1)
        count = len(structure.segments)
        contrast_cov = (1 - 1 / count) * (own + np.diag(variances - own_sds**2))

        # The squares of an AR(1) series have the autocorrelation phi^2, and so count for fewer.
        of_squares = structure.persistence**2
        n_contrasts = len(evidence.steps) * (count - 1) * (1 - of_squares) / (1 + of_squares)
        return cls(excess, contrast_cov, max(n_contrasts, 1))

    @property
    def exist(self) -> bool:
        """Whether a segment's cycle differs at all from the mean's."""
        return bool(self.excess.any())

    def variance_of(self, figure: Callable[[Array], float]) -> float:
        """Return the variance that the excess gives a `figure` of it, by Wishart's distribution."""
        slopes = np.zeros((2, 2))
        for row, column in ((0, 0), (0, 1), (1, 1)):
            step = np.zeros((2, 2))
            step[row, column] = step[column, row] = _STEP
            change = figure(self.excess + step) - figure(self.excess)
            slopes[row, column] = slopes[column, row] = change / step.sum()
        weighted = slopes @ self.contrast_cov
        return float(2 * np.trace(weighted @ weighted) / self.n_contrasts)


def _covariance(factors: FactorStructure, sds: Array | None = None) -> Array:
    """Return that of the two shifts, or of the two factors at other `sds`."""
    sds = np.array(factors.shift_sds) if sds is None else sds
    return np.outer(sds, sds) * [[1, factors.chain.fg], [factors.chain.fg, 1]]
