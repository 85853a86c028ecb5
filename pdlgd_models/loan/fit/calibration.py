"""How a loan-level fit's likelihood ratios are calibrated for the number of periods.

Parameters that are learnt from comparing periods have only T observations, however many loans there
are, so chi-squared is too rough for them. With independent periods they behave as in a regression
on T points (`FewPeriods`). With AR(1) factors, the fit is reduced to a `GaussianSurrogate`, which
`inference.persistent` simulates.
"""

from collections.abc import Collection
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from ...inference.estimate import Estimate
from ...inference.intervals import FewPeriods
from ...inference.persistent import PersistentCalibration, chain_targets, level_target
from ...inference.surrogate import GaussianSurrogate
from ...numerics import Array
from ..core.factors import FactorStructure, SegmentedFactors
from ..core.factors.evidence import SideEvidence
from ..core.factors.segmented import stem_of
from ..core.fitted_model import FittedModel
from ..core.identification import column_sizes
from ..core.one_cycle import as_one_cycle
from ..sample.info import SampleInfo

_SLIGHT = 0.1  # an LGD coefficient that moves less with the levels is learnt within periods


def for_few_periods(info: SampleInfo, name: str) -> FewPeriods | None:
    """Return a parameter's calibration for independent periods, or None if it needs none."""
    pd_terms, lgd_terms = info.period_terms
    periods, lgd_periods = len(info.calendar.labels), info.counts.lgd_periods
    pd_loading, lgd_loading = FactorStructure.LOADINGS
    name = _stand_in(name)
    if name == FactorStructure.DEPENDENCE:
        return FewPeriods(lgd_periods, lgd_periods - max(pd_terms, lgd_terms) - 1)
    if name not in (pd_loading, lgd_loading, *info.period_level):
        return None
    if name == pd_loading or name.startswith("pd_"):
        return FewPeriods(periods, periods - pd_terms, is_scale=name == pd_loading)
    return FewPeriods(lgd_periods, lgd_periods - lgd_terms, is_scale=name == lgd_loading)


def for_persistence(
    fitted_model: FittedModel, estimate: Estimate
) -> dict[str, PersistentCalibration]:
    """Return by name the calibrations of the parameters that are learnt from persistent factors."""
    free = {_stand_in(name) for name in estimate.free}
    is_persistent = fitted_model.structure.is_persistent or FactorStructure.names_persistence(free)
    if fitted_model.evidence is None or not is_persistent:
        return {}
    fitted_model = as_one_cycle(fitted_model)
    layout, factors = fitted_model.layout, fitted_model.factors
    vanished = {name: 0.0 for name in factors.LOADINGS if factors.values[name] == 0}
    if factors.DEPENDENCE not in estimate.names:
        fitted_model = fitted_model.with_rho(0)
    surrogate, pd, lgd = reduced(fitted_model, free - set(vanished) - factors.idle(vanished))

    targets = dict(compress(zip(factors.RANGES, chain_targets(), strict=True), surrogate.free))
    pd_sd, lgd_sd = factors.shift_sds
    gamma = factors.over_idiosyncratic_sd(fitted_model.beta)
    pd_errors = np.linalg.norm(pd.within, axis=1) * factors.idiosyncratic_sd
    for place, name in enumerate(layout.names[layout["pd"]]):
        if pd_sd and name in free:  # every one is reported over sqrt(1 + s^2), and so moves with s
            targets[name] = level_target(gamma[place], pd.levels[place], pd_errors[place], True)
    lgd_errors = np.linalg.norm(lgd.within, axis=1)
    for place, name in enumerate(layout.names[layout["lgd"]]):
        if lgd_sd and np.linalg.norm(lgd.levels[place]) > _SLIGHT * lgd_errors[place]:
            targets[name] = level_target(0.0, lgd.levels[place], lgd_errors[place], False)
    found = {name: PersistentCalibration(surrogate, target) for name, target in targets.items()}
    return {name: found[_stand_in(name)] for name in estimate.names if _stand_in(name) in found}


def _stand_in(name: str) -> str:
    """Return the parameter of a model without segments whose calibration serves for this one.

    A share is as little known as the variance of the common factor, and so takes its loading's.
    """
    loadings = dict(zip(SegmentedFactors.SHARES, FactorStructure.LOADINGS, strict=True))
    return loadings.get(name, stem_of(name))


class Directions(NamedTuple):
    """Directions in one side's p coefficients, as columns that are each one standard error long.

    The `levels` are learnt mostly from comparing periods, and become the surrogate's. The others
    are learnt `within` periods, and have errors that are independent of the factors. The PD's
    coefficients are gamma, those of the probit given F.
    """

    levels: Array
    within: Array

    @classmethod
    def of(cls, side: SideEvidence, shift_sd: float, free: Array) -> Self:
        """Split the information on the `free` coefficients by its generalised eigenvectors."""
        between = side.between(shift_sd)[np.ix_(free, free)]
        total = between + side.within[np.ix_(free, free)]
        units = column_sizes(np.abs(total))
        sizes, axes = np.linalg.eigh(total / np.outer(units, units))
        axes = axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9]) / units[:, None]
        shares, turn = np.linalg.eigh(axes.T @ between @ axes)
        directions = np.zeros((len(free), len(shares)))
        directions[free] = axes @ turn
        return cls(directions[:, shares > 0.5], directions[:, shares <= 0.5])


class Reduced(NamedTuple):
    """A fit as a surrogate. Each side's `levels` has a column for every level of the surrogate."""

    surrogate: GaussianSurrogate
    pd: Directions
    lgd: Directions


def reduced(fitted_model: FittedModel, free: Collection[str]) -> Reduced:
    """Reduce a model with AR(1) factors to a surrogate in which the `free` parameters move."""
    evidence, layout, factors = fitted_model.evidence, fitted_model.layout, fitted_model.factors
    assert evidence is not None
    pd_sd, lgd_sd = factors.shift_sds
    moving = np.array([name in free for name in layout.names])
    pd = Directions.of(evidence.pd, pd_sd, moving[layout["pd"]])
    lgd = Directions.of(evidence.lgd, lgd_sd, moving[layout["lgd"]])
    pd_levels = np.pad(pd.levels, [(0, 0), (0, lgd.levels.shape[1])])
    lgd_levels = np.pad(lgd.levels, [(0, 0), (pd.levels.shape[1], 0)])
    gamma = factors.over_idiosyncratic_sd(fitted_model.beta)
    observed, noise = evidence.observed_shifts(gamma, fitted_model.alpha)
    surrogate = GaussianSurrogate(
        steps=evidence.steps,
        observed=observed,
        noise=noise,
        columns=np.array([evidence.pd.rows @ pd_levels, evidence.lgd.rows @ lgd_levels]),
        estimate=factors.as_shifts,
        free=np.array([name in free for name in factors.RANGES]),
    )
    return Reduced(surrogate, pd._replace(levels=pd_levels), lgd._replace(levels=lgd_levels))
