"""How a loan-level fit's likelihood ratios are calibrated."""

from collections.abc import Collection
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from ...inference.estimate import Estimate
from ...inference.intervals import FewPeriods
from ...inference.persistent import PersistentCalibration, chain_targets, level_target
from ...inference.surrogate import GaussianSurrogate
from ...numerics import Array
from ...numerics.chain import greatest_correlation
from ...numerics.normal import complement
from ..core.evidence import Evidence
from ..core.fitted_model import FittedModel
from ..core.identification import column_sizes
from ..core.parameters import PERSISTENCE
from ..sample.info import SampleInfo

_CHAIN = ("w", "b1", "rho", *PERSISTENCE)
_SLIGHT = 0.1


def for_few_periods(info: SampleInfo, name: str) -> FewPeriods | None:
    pd_terms, lgd_terms = info.period_terms
    periods, lgd_periods = len(info.calendar.labels), info.counts.lgd_periods
    if name == "rho":
        return FewPeriods(lgd_periods, lgd_periods - max(pd_terms, lgd_terms) - 1)
    if name not in ("w", "b1", *info.period_level):
        return None
    if name == "w" or name.startswith("pd_"):
        return FewPeriods(periods, periods - pd_terms, is_scale=name == "w")
    return FewPeriods(lgd_periods, lgd_periods - lgd_terms, is_scale=name == "b1")


def for_persistence(
    fitted_model: FittedModel, estimate: Estimate
) -> dict[str, PersistentCalibration]:
    """By name, for the parameters that are learnt from persistent factors."""
    layout, free = fitted_model.layout, set(estimate.free)
    if fitted_model.history is None or not (any(fitted_model.phi) or free & set(PERSISTENCE)):
        return {}
    root = complement(fitted_model.w)
    s, b1 = fitted_model.w / root, fitted_model.b1
    idle = compress(_CHAIN, np.array([s, b1, s * b1, s, b1]) == 0)
    law = fitted_model if "rho" in estimate.names else fitted_model.with_rho(0)
    model, weights, blurs = reduced(law, free - set(idle))
    pd_blur, lgd_blur = (np.linalg.norm(own, axis=1) for own in blurs)
    targets = dict(compress(zip(_CHAIN, chain_targets(), strict=True), model.free))
    for place, name in enumerate(layout.names[layout["pd"]]):
        if s and name in free:  # every one is reported over sqrt(1 + s^2), and so moves with s
            targets[name] = level_target(
                fitted_model.beta[place] / root, weights[0][place], pd_blur[place] * root, True
            )
    for place, name in enumerate(layout.names[layout["lgd"]]):
        if b1 and np.linalg.norm(weights[1][place]) > _SLIGHT * lgd_blur[place]:
            targets[name] = level_target(0.0, weights[1][place], lgd_blur[place], False)
    return {name: PersistentCalibration(model, target) for name, target in targets.items()}


class Reduced(NamedTuple):
    """A fit as a stand-in. For each side, columns that are directions in its coefficients.

    `weights` has one for each of the stand-in's levels, and `blurs` one for each independent error
    that comes from within periods. The PD's coefficients are those of the probit given F.
    """

    model: GaussianSurrogate
    weights: tuple[Array, Array]
    blurs: tuple[Array, Array]


def reduced(fitted_model: FittedModel, free: Collection[str]) -> Reduced:
    history, layout, root = fitted_model.history, fitted_model.layout, complement(fitted_model.w)
    assert history is not None
    s, moving = fitted_model.w / root, np.array([name in free for name in layout.names])
    pd = _Levels.of(history.pd, s, moving[layout["pd"]])
    lgd = _Levels.of(history.lgd, fitted_model.b1, moving[layout["lgd"]])
    before, after = pd.directions.shape[1], lgd.directions.shape[1]
    weights = (
        np.pad(pd.directions, [(0, 0), (0, after)]),
        np.pad(lgd.directions, [(0, 0), (before, 0)]),
    )
    r = fitted_model.chain.fg / greatest_correlation(*fitted_model.phi)
    model = GaussianSurrogate(
        history.steps,
        *history.seen(fitted_model.beta / root, fitted_model.alpha),
        np.array([history.pd.rows @ weights[0], history.lgd.rows @ weights[1]]),
        np.array([s, fitted_model.b1, r, *np.arctanh(fitted_model.phi)]),
        np.array([name in free for name in _CHAIN]),
    )
    return Reduced(model, weights, (pd.blur, lgd.blur))


class _Levels(NamedTuple):
    """The directions in one side's coefficients that are learnt mostly from comparing periods.

    `blur` has the other directions, each one standard error long.
    """

    directions: Array
    blur: Array

    @classmethod
    def of(cls, side: Evidence, loading: float, free: Array) -> Self:
        rows = side.rows[:, free]
        between = (rows.T * (side.precision / (1 + side.precision * loading**2))) @ rows
        total = between + side.within[np.ix_(free, free)]
        units = column_sizes(np.abs(total))
        sizes, axes = np.linalg.eigh(total / np.outer(units, units))
        axes = axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9]) / units[:, None]
        shares, turn = np.linalg.eigh(axes.T @ between @ axes)
        directions = np.zeros((len(free), len(shares)))
        directions[free] = axes @ turn
        return cls(directions[:, shares > 0.5], directions[:, shares <= 0.5])
