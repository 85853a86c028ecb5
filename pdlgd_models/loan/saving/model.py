"""A fitted model in a saved file: all but the estimates themselves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.periods.calendar import Calendar
from ...data.periods.reading import MONTHS_IN
from ...data.workout_columns import WorkoutColumns
from ...inference.estimate import Estimate
from ...inference.fields import (
    PAIR,
    Converted,
    Key,
    Nullable,
    Record,
    is_finite,
    is_not_negative,
    is_pair,
    is_positive,
    require_shape,
)
from ..core.designs import Designs
from ..core.factors import FactorStructure
from ..core.factors.evidence import FactorEvidence, SideEvidence
from ..core.families import SAVED_FAMILIES, LgdFamily
from ..core.families.end_timing import DEGREE, EndTiming
from ..core.families.masses import MASS_ENDS
from ..core.fitted_model import FittedModel
from ..core.identification import Push, Undetermined
from ..core.kinds import check_values, predicting_values, shown_names
from ..core.segments import MOST_SEGMENTS, Segments
from ..core.workouts import WorkoutDistribution
from .designs import DESIGN, MACRO

_LARGEST_SCALE = 1e4  # of the LGD's shift and noise; grids over its index grow with them
_LARGEST_TIMING = 200  # likewise, of a log time or a slope on it


def _timing(**fields: Any) -> EndTiming:
    """Build an `EndTiming`, and refuse one too steep or too large for any fit."""
    timing = EndTiming(**fields)
    require_shape(timing.coefficients, (DEGREE + 1, 2), "the timing of the ends")
    sizes = [*timing.coefficients[1:].ravel(), timing.centre, *timing.span]
    if not (np.abs(sizes) < _LARGEST_TIMING).all() or sum(timing.shares or ()) >= 1:
        raise ValueError("the timing of the ends is not one that a fit gives")
    return timing


def _family(name: str, masses: list[str], cuts: list[str], **fields: Any) -> LgdFamily:
    """Build the LGD family, and refuse ends, limits or a timing that it cannot have."""
    family = SAVED_FAMILIES[name]((*masses, *cuts), **fields)
    in_order = [end for end in family.end_parameters if end in family.ends]
    if list(family.ends) != in_order or list(family.masses) != masses:
        raise ValueError("the LGD family has no such ends")
    if family.limits is not None and not 0 <= family.limits[0] < family.limits[1] <= 1:
        raise ValueError("the censoring limits are not in [0, 1]")
    if family.limits is not None and "censor" not in family.lgd_bounds:
        raise ValueError("the LGD family has no censoring limits")
    if family.timing is not None and masses:
        require_shape(family.timing.shares, (2,), "the timing of the ends")
    elif family.timing is not None and family.timing.shares is not None:
        raise ValueError("the timing of the ends is not one that a fit gives")
    return family


_FAMILY = Record(
    _family,
    name=set(SAVED_FAMILIES),
    masses=[set(MASS_ENDS)],
    cuts=Key([str], lambda family: [end for end in family.ends if end not in family.masses]),
    limits=Nullable(PAIR),
    timing=Nullable(
        Record(
            _timing,
            centre=float,
            span=PAIR,
            coefficients=is_finite,
            shares=Nullable(Converted([is_not_negative], tuple)),
        )
    ),
)
_SIDE = Record(
    SideEvidence,
    pull=Key(np.ndarray, "nu"),
    precision=np.ndarray,
    rows=np.ndarray,
    within=np.ndarray,
)
_UNDETERMINED = Record(
    Undetermined,
    pd=is_finite,
    lgd=is_finite,
    pushes=[Record(Push, sign=lambda sign: sign in (-1, 1), direction=is_finite)],
)


def _segments(**fields: Any) -> Segments:
    segments = Segments(**fields)
    distinct = len({*segments.all_labels}) == len(segments.all_labels)
    if not (0 < len(segments) <= MOST_SEGMENTS and distinct):
        raise ValueError("the segments are none, too many or repeated")
    return segments


_SEGMENTS = Record(
    _segments,
    column=str,
    labels=Converted([str], tuple),
    vary=Converted([set(FactorStructure.LOADINGS)], tuple),
    new=Converted([str], tuple),
)


@dataclass(frozen=True)
class SavedWorkouts:
    """All that a file keeps of workouts. `counts` are the open ones and all of them."""

    columns: WorkoutColumns
    distribution: WorkoutDistribution
    counts: tuple[float, float]
    mean_lgds: tuple[float, float]


def _workouts(time: str, open: str | None, instant: float, **fields: Any) -> SavedWorkouts:
    """Gather the keys on workouts, and refuse times that are no distribution."""
    counts, mean_lgds = fields.pop("counts"), fields.pop("mean_lgds")
    distribution = WorkoutDistribution(**fields)
    times, chances = distribution.times, distribution.chances
    require_shape(times, (None,), "the workout times")
    require_shape(chances, times.shape, "the workout times")
    rising = (np.diff(times, prepend=0) > 0).all()
    if not (rising and (chances > 0).all() and abs(chances.sum() - 1) < 1e-9 and max(counts) > 0):
        raise ValueError("the workout times are not a distribution")
    return SavedWorkouts(WorkoutColumns(time, open, instant), distribution, counts, mean_lgds)


WORKOUTS = Record(
    _workouts,
    time=Key(str, "columns.time"),
    open=Key(Nullable(str), "columns.is_open"),
    instant=Key(is_positive, "columns.instant"),
    times=Key(is_finite, "distribution.times"),
    chances=Key(is_finite, "distribution.chances"),
    beyond=Key(lambda share: is_not_negative(share) and share < 1, "distribution.beyond"),
    counts=PAIR,
    mean_lgds=Converted(lambda means: isinstance(means, list) and is_pair(sorted(means)), tuple),
)


@dataclass(frozen=True)
class SavedModel:
    """The parts of a fitted model as they were read, before they are checked against each other."""

    designs: Designs
    family: LgdFamily
    undetermined: Undetermined
    sides: dict[str, SideEvidence] | None

    def at_estimate(
        self,
        kind: str,
        estimate: Estimate,
        *,
        dynamics: str | None,
        correlations: list[float],
        calendar: Calendar,
        workouts: SavedWorkouts | None,
    ) -> FittedModel:
        """Put the model together, or raise ValueError if its parts do not agree."""
        designs = replace(self.designs, workout=workouts.columns if workouts else None)
        if self.family.timing is not None and not (workouts and self.family.ends):
            raise ValueError("the timing of the ends needs workouts, and ends")
        if estimate.names != shown_names(kind, designs.layout(self.family, dynamics)):
            raise ValueError("the estimates do not match the formulas")
        terms = {"pd": len(designs.pd.names), "lgd": len(designs.lgd_terms)}
        require_shape(self.undetermined.pd, (terms["pd"], None), "undetermined")
        require_shape(self.undetermined.lgd, (terms["lgd"], None), "undetermined")
        for push in self.undetermined.pushes:
            require_shape(push.direction, (terms["pd"],), "undetermined")
        if (self.sides is None) != (dynamics is None):
            raise ValueError("the history does not match the dynamics")

        check_values(self.family, estimate.by_name)
        model = FittedModel.of(
            predicting_values(kind, estimate.by_name, correlations),
            self.family,
            designs,
            self.undetermined,
            evidence=self._evidence(calendar, terms, estimate.converged),
            workouts=workouts.distribution if workouts else None,
        )
        noise = model.family.noise if model.family.scale else 0
        if max(float(model.typical_factors.lgd_shift(1.0)), noise) > _LARGEST_SCALE:
            raise ValueError("the spread of the LGD is beyond any fit's")
        return model

    def _evidence(
        self, calendar: Calendar, terms: dict[str, int], converged: bool
    ) -> FactorEvidence | None:
        if self.sides is None:
            return None
        sites = len(calendar.labels) * len(self.designs.segments or [None])
        for name, side in self.sides.items():
            require_shape(side.nu, (sites,), "the history")
            require_shape(side.precision, (sites,), "the history")
            require_shape(side.rows, (sites, terms[name]), "the history")
            require_shape(side.within, (terms[name], terms[name]), "the history")
            if converged and not all(map(is_finite, vars(side).values())):
                raise ValueError("the history is not finite")
            if (calendar.steps < 1).any() or (side.precision < 0).any():
                raise ValueError("the history is not that of a calendar's periods")
        return FactorEvidence(calendar.steps_back, **self.sides)


def _saved_model(
    pd_design: Any, lgd_design: Any, family: Any, evidence: Any, undetermined: Any, **designs: Any
) -> SavedModel:
    """Gather the keys of `MODEL`. Those that are not named here are fields of `Designs`."""
    return SavedModel(Designs(pd_design, lgd_design, **designs), family, undetermined, evidence)


MODEL = Record(
    _saved_model,
    pd_design=Key(DESIGN, "designs.pd"),
    lgd_design=Key(DESIGN, "designs.lgd"),
    freq=Key(Nullable(set(MONTHS_IN)), "designs.freq"),
    periods_per_year=Key(Nullable(is_positive), "designs.periods_per_year"),
    macro=Key(Nullable(MACRO), "designs.macro"),
    segments=Key(Nullable(_SEGMENTS), "designs.segments"),
    lgd_family=Key(_FAMILY, "family"),
    history=Key(Nullable(Record(dict, pd=_SIDE, lgd=_SIDE)), "evidence"),
    undetermined=_UNDETERMINED,
)
