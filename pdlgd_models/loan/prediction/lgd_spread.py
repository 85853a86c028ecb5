"""How much one LGD varies about its mean, given the factors."""

from typing import NamedTuple, Self

import numpy as np

from ...numerics import Array
from ..core.fitted_model import FittedModel
from ..core.workouts import WorkoutTimes

_POINTS, _DRAWS = 25, 2000
_REACH = 6  # logits beyond the loans' own locations


class LgdSpread(NamedTuple):
    """Rising mean LGDs, and the variance of one LGD at each, from draws of the fitted family."""

    means: Array
    variances: Array

    @classmethod
    def of(
        cls,
        model: FittedModel,
        location: Array,
        rng: np.random.Generator,
        times: WorkoutTimes | None = None,
    ) -> Self:
        """Cover loans at these locations, whose workouts' `times` may be known."""
        reach = _REACH * model.family.unit
        index = np.linspace(location.min() - reach, location.max() + reach, _POINTS).repeat(_DRAWS)
        time = None
        if model.workouts is not None:
            seen = times or WorkoutTimes.unknown(1)
            time = model.draw_times(rng, seen.take(rng.integers(len(seen.time), size=len(index))))
        lgd = model.typical_segment.draw_lgd(rng, index, np.zeros(len(index)), time)
        lgd = lgd.reshape(_POINTS, _DRAWS)
        return cls(np.maximum.accumulate(lgd.mean(axis=1)), lgd.var(axis=1))

    def variance_at(self, mean: Array) -> Array:
        return np.interp(mean, self.means, self.variances)
