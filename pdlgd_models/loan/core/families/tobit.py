"""The two-limit Tobit LGD: eta + b2 E on the LGD's own scale, censored at 0 and 1."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ....numerics import Array
from ....numerics.grouped import group_sums
from ..panel import LossRows
from .latent_normal import LatentNormal


class Tobit(LatentNormal):
    name = "tobit"
    title = "LGD (Tobit)"
    unit = 0.25
    end_parameters: ClassVar[Mapping[str, float]] = {}
    at_ends = "are censored, so their share moves with the cycle"

    @staticmethod
    def link(lgd: Array) -> Array:
        return lgd

    @staticmethod
    def inverse_link(latent: Array) -> Array:
        return latent.clip(0, 1)

    @property
    def censoring(self) -> tuple[float, float]:
        return 0.0, 1.0

    def log_jacobian(self, rows: LossRows) -> Array:
        slope = np.where(rows.interior, rows.lgd * (1 - rows.lgd), 1)
        return group_sums(rows.weights * np.log(slope), rows.bounds)

    def body_draw(self, rng: np.random.Generator, eta: Array) -> Array:
        return self.inverse_link(eta + self.noise * rng.standard_normal(len(eta)))
