"""How a table of loans becomes the design matrices of both sides."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from pandas import DataFrame

from ..._errors import PDLGDError, attempt
from ...data.columns import column, has_column, numbers
from ...data.formula.design import Design
from ...data.macro.history import Macro
from ...data.workout_columns import WorkoutColumns
from ...numerics import Array
from .factors import FactorStructure, SegmentedFactors
from .families import LgdFamily
from .parameters import Layout
from .segments import SEGMENT, Segments
from .workouts import TIME_TERM


@dataclass(frozen=True)
class Designs:
    """All that a fit knows of how to read a table: each side's design, the periods, the macro
    history, the workout columns and the segments.
    """

    pd: Design = field(default_factory=lambda: Design(None))
    lgd: Design = field(default_factory=lambda: Design(None))
    freq: str | None = None
    periods_per_year: float | None = None  # None if the length of a period is not known
    macro: Macro | None = None
    workout: WorkoutColumns | None = None
    segments: Segments | None = None

    @property
    def lgd_terms(self) -> list[str]:
        """The names of alpha, which end with that of the workout time if there is one."""
        return [*self.lgd.names] if self.workout is None else [*self.lgd.names, TIME_TERM]

    @property
    def columns(self) -> list[str]:
        """The covariates that either formula reads."""
        return list(dict.fromkeys(self.pd.columns + self.lgd.columns))

    def with_new_segments(self, labels: Iterable[object]) -> "Designs":
        """Return the designs with further segments, of which there are no data."""
        if self.segments is None:
            raise PDLGDError("New segments need a model that has segments, from " + SEGMENT + ".")
        return replace(self, segments=self.segments.with_new(labels))

    def joined(self, data: DataFrame, names: list[str] | None = None) -> DataFrame:
        """Return `data` with the macro columns among `names`, which are by default those of both
        formulas.
        """
        if self.macro is None:
            return data
        return self.macro.joined(data, self.columns if names is None else names)

    def defaults_in(self, data: DataFrame, name: str | None = None) -> Array | None:
        """Return each row's defaults, or None if the table has no such column.

        A fit from arrays has no formula, and finds them only by the column's `name`.
        """
        formula = self.pd.formula
        names = formula.columns_of(formula.response) if formula else [name]
        if not all(has_column(data, own) for own in names):
            return None
        every = np.ones(len(data), dtype=bool)
        return numbers(
            formula.response_of(data, every) if formula else column(data, name), flags=True
        )

    def survivors_in(self, data: DataFrame, name: str | None = None) -> Array | None:
        """Mark the rows with no default. Return None if the table has no outcomes, or none that can
        be read.
        """
        defaults = attempt(self.defaults_in, data, name)
        return defaults == 0 if isinstance(defaults, np.ndarray) else None

    def layout(self, family: LgdFamily, dynamics: str | None = None) -> Layout:
        """Return the layout of the full vector, for these designs with this family and these
        dynamics.
        """
        structure = self.structure(FactorStructure.of_dynamics(dynamics).values)
        return structure.layout(self.pd.names, self.lgd_terms, family)

    def structure(self, values: Mapping[str, float]) -> FactorStructure | SegmentedFactors:
        """Return the factors at these values by name."""
        if self.segments is None:
            return FactorStructure.at(values)
        return SegmentedFactors.at(self.segments, values)
