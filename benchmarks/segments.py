"""Fits with segments: beside the fit without, beside fewer segments, and beside glmmTMB."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import TERMS, Row, agree, growth, joint_errors, model, panel, race, timed
from fitting import in_r

import pdlgd_models as pm

TRUTH = {"w": 0.3, "rho": 0.5, "common_f": 0.6, "common_g": 0.5, "rho_own": 0.2}
RUNS = {"phi_f": 0.8, "phi_g": 0.7}


def _fit(data: pd.DataFrame, dynamics: str | None = None, **options: Any) -> pm.JointResults:
    """What is timed: from the DataFrame to the estimates and their standard errors."""
    return model(data, segment="segment").fit(dynamics=dynamics, **options)


def _checked(data: pd.DataFrame, dynamics: str | None) -> str:
    held = _fit(data, dynamics, fixed={"common_f": 1, "common_g": 1})
    gap = abs(held.llf - model(data).fit(dynamics=dynamics).llf)
    return agree("log-likelihoods at shares of 1", gap, 1e-4)


def segments() -> Iterator[Row]:
    for dynamics, runs, name in ((None, {}, "Joint fit"), ("ar1", RUNS, "Joint AR(1) fit")):
        data = panel(1_000_000, segments=10, **TRUTH, **runs)
        base, _ = timed(partial(joint_errors, data, dynamics), 5)
        seconds, _ = timed(partial(_fit, data, dynamics), 5)
        work = f"{name}, 10 segments, 1,000,000 rows"
        yield growth(work, "Our fit without segments", seconds, base, _checked(data, dynamics))

        few, many = (panel(22_000 * count, segments=count, **TRUTH, **runs) for count in (10, 50))
        base, _ = timed(partial(_fit, few, dynamics), 3)
        seconds, _ = timed(partial(_fit, many, dynamics), 3)
        work = f"{name}, 50 segments of 22,000 rows"
        yield growth(work, "Our 10 such segments", seconds, base, _checked(many, dynamics))


def segments_in_r() -> Iterator[Row]:
    data = panel(27_500, segments=6, **TRUTH)
    ours, _ = timed(lambda: _fit(data), 10)
    peer = in_r("segments.R", data, TERMS)
    probit = pm.FactorProbit.from_formula(
        f"default ~ {TERMS}", data, time="period", segment="segment"
    ).fit()
    gap = (np.abs(probit.params - peer["params"]) / probit.bse).max()
    check = agree("PD parameters, in standard errors,", gap, 0.15)
    yield race(
        "Joint fit, 6 segments, 27,500 rows", "glmmTMB, the PD side", ours, peer["seconds"], check
    )
