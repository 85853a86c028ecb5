"""No model of the LGD. Each default counts in full, so that a loss rate is a default rate."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ....numerics import Array
from ..panel import LossRows
from .base import LgdFamily
from .conditional import NodeTerms


class TotalLoss(LgdFamily):
    name = "none"
    title = ""
    body_shape: ClassVar[Mapping[str, tuple[float, float]]] = {}

    def likelihood(self, rows: LossRows) -> "_NoTerms":
        return _NoTerms()

    def start(self, rows: LossRows, eta: Array, noise: float, held: Array) -> list[float]:
        return []

    @property
    def noise(self) -> float:
        return 0.0

    def body_mean(
        self, location: Array, spread: float, threshold: Array, correlation: float
    ) -> Array:
        return np.ones(len(location))

    def body_draw(self, rng: np.random.Generator, eta: Array) -> Array:
        return np.ones(len(eta))

    def residuals(self, lgd: Array, eta: Array) -> Array:
        return np.empty(0)


class _NoTerms:
    gaussian = True

    def set_coef(self, coef: Array) -> None:
        """There are none."""

    def slopes(self, shift: Array) -> tuple[Array, Array]:
        return np.zeros(len(shift)), np.zeros(len(shift))

    def at(self, shift: Array) -> NodeTerms:
        flat = np.zeros((*shift.shape, 1))
        return NodeTerms(flat[..., 0], flat, flat, lambda weights: np.zeros((len(shift), 0, 0)))

    def confirm_accuracy(self, shift: Array, weights: Array) -> bool:
        return True
