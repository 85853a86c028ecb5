"""A checked panel, and the record of what it holds and what was left out."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._notes import Note
from ...data.description import DataDescription
from ...data.formula.design import Design
from ...data.lgd_limits import Limit
from ...data.periods.calendar import Calendar
from ...numerics import Array
from ...numerics.grouped import codes_of
from ..core.designs import Designs
from ..core.factors import FactorStructure
from ..core.families import FAMILIES, LgdFamily, TotalLoss
from ..core.panel import Panel
from .requirements import check_enough
from .segments import segment_counts

_MOST_COPIES = 10**7


@dataclass(frozen=True)
class Columns:
    """The names of the columns that are not covariates. A response may be a formula's term."""

    default: str
    lgd: str | None
    time: str
    trials: str | None = None
    weights: str | None = None
    obligor: str | None = None


@dataclass(frozen=True)
class Counts:
    """A sample's totals. They are weighted, and so not always whole numbers."""

    at_risk: float
    defaults: float
    lgds: float
    zeros: float
    ones: float
    lgd_periods: int
    workouts: float = 0  # those that have a time, open ones included
    open_workouts: float = 0

    @classmethod
    def of(cls, panel: Panel) -> Self:
        lgd, weights = panel.lgd.lgd, panel.lgd.weights
        cases = panel.workouts
        return cls(
            at_risk=_total(panel.pd.period_trials),
            defaults=_total(panel.pd.period_defaults),
            lgds=_total(weights),
            zeros=_total(weights[lgd <= 0]),
            ones=_total(weights[lgd >= 1]),
            lgd_periods=int(np.count_nonzero(np.diff(panel.lgd.bounds))),
            workouts=_total(cases.weights) if cases else 0,
            open_workouts=_total(cases.weights[cases.times.is_open]) if cases else 0,
        )


@dataclass(frozen=True)
class SampleInfo:
    """All that results need to know of the data. It holds no loan rows, and is saved."""

    calendar: Calendar
    columns: Columns
    separate_lgds: bool  # whether the LGDs came in a table of their own
    lgd_bounds: str
    clip: tuple[float, float] | None
    counts: Counts
    period_terms: list[int]  # on each side, how many combinations of terms vary only by period
    period_level: list[str]  # the coefficients that take part in those
    digest: str  # a hash of the outcomes; see `digest_of`
    signatures: dict[str, list[float]]  # by coefficient, sums that identify its covariate
    notes: list[Note]
    segment_counts: Array | None = None  # (S, 4), in the columns of `SEGMENT_COUNTS`

    def same_data(self, other: "SampleInfo") -> bool:
        """Return whether two samples have the same outcomes, and agree in the terms they share."""
        return self.digest == other.digest and all(
            np.allclose(sums, other.signatures[name], rtol=1e-9, atol=1e-9 * sums[1])
            for name, sums in self.signatures.items()
            if name in other.signatures
        )


@dataclass(frozen=True)
class Sample:
    """What a model is fitted to.

    `family` has no parameter values yet, and `lgd_limit` is the option as the user gave it. Data
    that were resampled, and not read, have no `description`.
    """

    panel: Panel
    designs: Designs
    family: LgdFamily
    info: SampleInfo
    lgd_limit: Limit | None = None
    description: DataDescription | None = None

    def with_panel(self, panel: Panel) -> Self:
        """Return the sample of the same formulas on resampled data."""
        check_enough(panel, self.family)
        counts, digest = Counts.of(panel), digest_of(panel)
        info = replace(self.info, counts=counts, digest=digest, notes=[])
        if self.designs.segments and panel.pd.segment is not None:
            info = replace(info, segment_counts=segment_counts(panel, self.designs.segments))
        family = self.family.for_workouts(panel)
        return replace(self, panel=panel, family=family, info=info, description=None)

    def of_periods(self, keep: Array) -> Self:
        """Return the sample of the periods that the mask `keep` marks."""
        sample = self.with_panel(self.panel.periods(keep))
        return replace(sample, info=replace(sample.info, calendar=self.info.calendar.where(keep)))

    def in_totals(self) -> Self:
        """Return the sample with each period's obligors as one row, without their covariates."""
        return replace(self, panel=replace(self.panel, pd=self.panel.pd.totals(), records=None))

    def with_family(self, name: str) -> Self:
        """Return the same LGDs, clipped or censored as they are, under another family."""
        if name == self.family.name:
            return self
        family = FAMILIES[name].for_data(self.panel.lgd.lgd, None)
        return replace(self, family=family.for_workouts(self.panel))

    def without_segments(self) -> Self:
        """Return the same rows, for a model in which they all have one cycle."""
        panel, cases = self.panel, self.panel.workouts
        panel = replace(
            panel,
            pd=replace(panel.pd, segment=None),
            lgd=replace(panel.lgd, segment=None),
            workouts=cases and replace(cases, segment=None),
        )
        designs = replace(self.designs, segments=None)
        info = replace(self.info, segment_counts=None)
        return replace(self, panel=panel, designs=designs, info=info, description=None)

    def defaults_only(self) -> Self:
        """Return the sample without its LGD side."""
        panel, info = self.panel.defaults_only(), self.info
        info = replace(
            info,
            columns=replace(info.columns, lgd=None),
            counts=Counts.of(panel),
            period_terms=[info.period_terms[0], 0],
            digest=digest_of(panel),
            # Every note on the LGD side has that word.
            notes=[note for note in info.notes if "LGD" not in note],
        )
        designs = replace(self.designs, lgd=Design(None), workout=None)
        if segments := designs.segments:
            pd_loading, _ = FactorStructure.LOADINGS
            vary = tuple(name for name in segments.vary if name == pd_loading)
            designs = replace(designs, segments=replace(segments, vary=vary))
            info = replace(info, segment_counts=segment_counts(panel, segments))
        description = self.description and self.description.without_lgds()
        return type(self)(panel, designs, TotalLoss(), info, description=description)


def digest_of(panel: Panel) -> str:
    """Return a hash of a panel's outcomes.

    It does not depend on the order of the rows, nor on whether they come singly, as counts or with
    whole weights.
    """
    losses = panel.lgd
    weight = losses.weight
    lgds = 2 * codes_of(losses.bounds) + losses.lgd.round(9)  # period and LGD in one number
    if weight is None:
        lgds = np.sort(lgds)
    elif (weight % 1 == 0).all() and weight.sum() <= _MOST_COPIES:
        lgds = np.sort(np.repeat(lgds, weight.astype(np.intp)))
    else:
        order = np.lexsort([weight, lgds])
        lgds = np.append(lgds[order], weight[order])
    # Fractional weights add up a little differently in another order.
    counts = np.round([panel.pd.period_trials, panel.pd.period_defaults], 4)
    return hashlib.sha256(np.append(counts, lgds).astype("<f8").tobytes()).hexdigest()


def _total(values: Array) -> float:
    total = float(values.sum())
    return int(total) if total.is_integer() else total
