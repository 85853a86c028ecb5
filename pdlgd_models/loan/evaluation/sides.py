"""Each side's later rows with their predictions, and how those move with the cycle.

The two sides are treated alike. A row has an outcome whose mean lies between 0 and 1, and depends
on an index. The factor and any error in the coefficients add a *shift* to that index: to the probit
given F on the PD side, and to eta on the LGD side.

Shapes: N rows, C cells, G shifts on a grid, and p coefficients.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..._errors import PDLGDError, quietly
from ...data.columns import has_column
from ...numerics import Array
from ...numerics.interpolation import chebyshev_terms
from ...numerics.normal import density
from ...risk.defaults import draw_counts
from ..core.factors import FactorStructure
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.new_rows import read_design, read_times
from ..fit.development import typical_thresholds
from ..prediction.lgd_spread import LgdSpread
from ..sample.later import LaterRows

_BIN = 0.02  # probits; moving rows to points so close changes a mean PD by about 0.03% of itself
_CERTAIN = 8.0  # a probit whose PD is 0 or 1 for any purpose
_TOLERANCE = 1e-4  # of the interpolated mean LGD
_TYPICAL = 100  # LGDs on which the effect of the family's own parameters is measured
_STEP = 1e-4


@dataclass(frozen=True)
class Side(ABC):
    """The `rows`, with their design `exog` (N, p), their `segment` codes and what is `predicted`.

    Without segments, every code is 0.
    """

    name: ClassVar[str]

    model: FittedModel
    rows: LaterRows
    exog: Array
    segment: Array
    predicted: Array

    @abstractmethod
    def tables(self, cell: Array, shifts: Array) -> tuple[Array, Array]:
        """Return the mean and the variance (C, G) of each cell's total, at each of the `shifts`.

        `cell` (N,) numbers each row's cell.
        """

    @property
    @abstractmethod
    def leverage(self) -> Array:
        """Roughly how much each row's expected total (N,) moves with its index."""

    @abstractmethod
    def errors(self, draws: list[FittedModel], exog: Array, segment: Array) -> Array:
        """Return the shift (C, draws) that each draw's coefficients give to cells with these mean
        covariates (C, p) and segments (C,).
        """

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Array, variance: Array, size: Array) -> Array:
        """Draw totals that have these moments, each over `size` obligors or LGDs."""


@dataclass(frozen=True)
class Defaults(Side):
    """The obligors at risk. `probit` (N,) is that of the PD given a factor of 0."""

    name = "pd"

    probit: Array

    @classmethod
    def of(cls, model: FittedModel, rows: LaterRows) -> Self:
        exog = read_design(model, rows.frame, "pd")
        threshold = model.threshold(exog)
        rows, exog, threshold = _identified("PD", rows, exog, threshold)
        segment = _segments(model, rows.frame)
        probit = (threshold / idiosyncratic_sds(model)[segment]).clip(-_CERTAIN, _CERTAIN)
        return cls(model, rows, exog, segment, ndtr(threshold), probit)

    def tables(self, cell: Array, shifts: Array) -> tuple[Array, Array]:
        """Each row is shared between the two nearest of some even points, which keeps its mean
        probit. So the PDs are computed for those points, and not for every row.
        """
        from scipy.sparse import csr_array

        lowest = self.probit.min()
        place = (self.probit - lowest) / _BIN
        below = place.astype(np.intp)
        points = int(below.max()) + 2
        pair, keys = pd.factorize(cell * points + below)
        whole = np.bincount(pair, self.rows.size)
        upper = np.bincount(pair, self.rows.size * (place - below))
        where = np.divmod(np.append(keys, keys + 1), points)
        counts = csr_array((np.append(whole - upper, upper), where), (cell.max() + 1, points))
        probits = lowest + _BIN * np.arange(points)[:, None] + shifts
        return counts @ ndtr(probits), counts @ (ndtr(probits) * ndtr(-probits))

    @property
    def leverage(self) -> Array:
        return self.rows.size * density(self.probit)

    def errors(self, draws: list[FittedModel], exog: Array, segment: Array) -> Array:
        def probits(model: FittedModel) -> Array:
            return exog @ model.beta / idiosyncratic_sds(model)[segment]

        return np.transpose([probits(draw) for draw in draws]) - probits(self.model)[:, None]

    def draw(self, rng: np.random.Generator, mean: Array, variance: Array, size: Array) -> Array:
        return draw_counts(rng, mean, variance, size)


@dataclass(frozen=True)
class Lgds(Side):
    """The closed workouts. `loans` has their linear predictors, and any times that the
    distribution of their LGDs is taken at; what is `predicted` never uses those.
    """

    name = "lgd"

    loans: LinearPredictors
    spread: LgdSpread

    @classmethod
    def of(
        cls, model: FittedModel, rows: LaterRows, defaults: Defaults, rng: np.random.Generator
    ) -> Self:
        exog = read_design(model, rows.frame, "lgd")
        rows, exog, location = _identified("LGD", rows, exog, model.location(exog))
        segment = _segments(model, rows.frame)
        loans = LinearPredictors(_thresholds(model, rows, defaults), location, segment=segment)
        predicted = model.mean_lgd(loans)
        loans = loans._replace(times=read_times(model, rows.frame))
        spread = LgdSpread.of(model, location, rng, loans.times)
        return cls(model, rows, exog, segment, predicted, loans, spread=spread)

    @property
    def realised(self) -> Array:
        return self.rows.total / self.rows.size

    def tables(self, cell: Array, shifts: Array) -> tuple[Array, Array]:
        """The sums are taken at a few Chebyshev points, and interpolated between those."""
        strip = np.pi * self.model.family.smoothness
        points, to_coefficients, terms = chebyshev_terms(shifts, strip, _TOLERANCE)
        means, variances = [], []
        for shift in points:
            lgd = _mean_at(self.model, self.loans, shift)
            means.append(np.bincount(cell, self.rows.size * lgd))
            variances.append(np.bincount(cell, self.rows.size * self.spread.variance_at(lgd)))
        on_grid = to_coefficients.T @ terms
        least = _TOLERANCE**2 * np.bincount(cell, self.rows.size)[:, None]
        mean, variance = (np.transpose(own) @ on_grid for own in (means, variances))
        return np.maximum(mean, least), np.maximum(variance, least)

    @property
    def leverage(self) -> Array:
        return self.rows.size

    def errors(self, draws: list[FittedModel], exog: Array, segment: Array) -> Array:
        """An error in the family's own parameters, or in the slope on the workout's time, counts as
        the shift that moves the mean LGD as much.
        """
        model, terms = self.model, exog.shape[1]
        shifts = exog @ np.transpose([(draw.alpha - model.alpha)[:terms] for draw in draws])
        typical = self.loans.take(np.arange(0, len(self.exog), -(-len(self.exog) // _TYPICAL)))
        mean = _mean_at(model, typical, 0.0).mean()
        by_index = _mean_at(model, typical, _STEP).mean() - mean
        if not by_index > 0:
            return shifts
        names = [*model.family.ranges, *(f"lgd_{term}" for term in model.designs.lgd_terms[terms:])]
        values, drawn = model.values, [draw.values for draw in draws]
        for name in names:
            moved = _mean_at(model.at({name: values[name] + _STEP}), typical, 0.0).mean() - mean
            shifts += moved / by_index * np.array([own[name] - values[name] for own in drawn])
        return shifts

    def draw(self, rng: np.random.Generator, mean: Array, variance: Array, size: Array) -> Array:
        """Given the factors, a sum of LGDs is taken as normal."""
        return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)


def idiosyncratic_sds(model: FittedModel) -> Array:
    """Return sqrt(1 - w^2) for each segment's code."""
    return np.array([own.idiosyncratic_sd for own in factors_by_segment(model)])


def factors_by_segment(model: FittedModel) -> list[FactorStructure]:
    """Return the factors of each segment taken alone, or the one pair of a model without any."""
    if (segmented := model.segmented) is None:
        return [model.factors]
    return [segmented.of_segment(code) for code in range(len(segmented.segments.all_labels))]


def _segments(model: FittedModel, frame: pd.DataFrame) -> Array:
    if (segments := model.designs.segments) is None:
        return np.zeros(len(frame), dtype=np.intp)
    return segments.complete_codes_in(frame).astype(np.intp)


def _identified(
    name: str, rows: LaterRows, exog: Array, index: Array
) -> tuple[LaterRows, Array, Array]:
    """Leave out the rows whose index the fit does not determine, which `read_design` warns of."""
    if (known := ~np.isnan(index)).all():
        return rows, exog, index
    if not known.any():
        raise PDLGDError(f"The fit determines the {name} of none of these rows.")
    return rows.cut(known), exog[known], index[known]


def _thresholds(model: FittedModel, lgds: LaterRows, defaults: Defaults) -> Array:
    """Return the PD threshold behind each LGD, which its mean given default depends on.

    Where the LGDs' table cannot give that, it is a typical default's in the same period, or in all.
    """
    chance, at_risk = defaults.predicted, defaults.rows
    in_all = typical_thresholds(chance, at_risk.size, np.zeros_like(at_risk.period))
    by_period = typical_thresholds(chance, at_risk.size, at_risk.period)
    has_rows = np.isin(lgds.period, np.flatnonzero(np.bincount(at_risk.period)))
    typical = np.where(has_rows, by_period.take(lgds.period, mode="clip"), in_all)
    design = model.designs.pd
    if not all(has_column(lgds.frame, name) for name in design.columns):
        return typical
    with quietly():
        own = model.threshold(design.full_matrix(lgds.frame))
    return np.where(np.isnan(own), typical, own)


def _mean_at(model: FittedModel, loans: LinearPredictors, shift: float) -> Array:
    """Return each mean LGD (N,) when the factor adds this `shift` to the index."""
    return model.mean_lgd_at(loans._replace(location=loans.location + shift), 0.0)
