"""Fits, beside lme4, glmmTMB, gpboost and statsmodels. Peers have no joint model, so their
answers are checked against our separate fit."""

import json
import subprocess
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import TERMS, Row, agree, growth, joint_errors, model, panel, race, timed

import pdlgd_models as pm

RUNS = {"w": 0.3, "rho": 0.5, "phi_f": 0.8, "phi_g": 0.7}
ENDS = {"lgd_family": "ordered_beta", "precision": 4, "cut_zero": -1.5, "cut_one": 2.0}


def in_r(script: str, *arguments: pd.DataFrame | str) -> dict[str, Any]:
    """A table is passed as a file."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["Rscript", script]
        for place, argument in enumerate(arguments):
            if isinstance(argument, pd.DataFrame):
                argument.to_csv(argument := f"{folder}/{place}.csv", index=False)
            command.append(argument)
        done = subprocess.run(command, capture_output=True, check=True, cwd=Path(__file__).parent)
        return json.loads(done.stdout)


def r_packages() -> Iterator[Row]:
    data, work = panel(27_500), "Joint fit, 27,500 rows"
    ours, _ = timed(lambda: joint_errors(data), 100)
    peers = in_r("peers.R", data, TERMS)
    separate = model(data, pm.SeparatePDLGD).fit().params.iloc[:14]
    for peer in peers["lme4"]:
        # With no nodes it does not maximise the likelihood, and its row shows by how much.
        tolerance = 1e-3 if peer["nodes"] else 1e-2
        check = agree("coefficients", np.abs(separate - peer["params"]).max(), tolerance)
        name = f"lme4, `glmer(nAGQ={peer['nodes']})` + `lmer`"
        yield race(work, name, ours, peer["seconds"], check)
    check = agree("coefficients", np.abs(separate - peers["tmb"]["params"]).max(), 1e-3)
    yield race(work, "glmmTMB", ours, peers["tmb"]["seconds"], check)


def bootstrap() -> Iterator[Row]:
    """Both get the bond panel's defaults as counts by cell, and its LGDs as rows."""
    bonds, count = pm.datasets.load_bond_panel(), 50
    keys = ["year", "rating", "fed_funds_lag", "default_rate_lag"]
    cells = bonds.groupby(keys, observed=True)["default"].agg(default="sum", n="size").reset_index()
    cells["survived"], lgds = cells["n"] - cells["default"], bonds[bonds["default"] == 1]
    formulas = pm.datasets.BOND_PD_FORMULA, pm.datasets.BOND_LGD_FORMULA
    joint = pm.JointPDLGD.from_formula(*formulas, cells, time="year", trials="n", lgd_data=lgds)
    fit = joint.fit()
    ours, _ = timed(lambda: fit.bootstrap(count, rng=1, progress=False), 3)
    pd_terms, lgd_terms = (formula.split("~")[1] for formula in formulas)
    peer = in_r("bootstrap.R", cells, pd_terms, lgds, lgd_terms, str(count))
    separate = pm.SeparatePDLGD.like(joint).fit().params
    theirs = peer["loading"] / np.hypot(1, peer["loading"]), peer["b2"]
    check = agree("w and b2", np.abs(separate[["w", "b2"]] - theirs).max(), 1e-3)
    work = f"{count} bootstrap refits, {len(cells)} cells"
    yield race(work, "lme4 on those cells, `nAGQ=1`", ours, peer["seconds"], check)


def autoregressive_in_r() -> Iterator[Row]:
    data = panel(27_500, **RUNS)
    ours, _ = timed(lambda: joint_errors(data, "ar1"), 10)
    peer = in_r("ar1.R", data, TERMS)
    separate = model(data, pm.SeparatePDLGD).fit(dynamics="ar1").params
    check = agree("parameters", np.abs(separate - peer["params"]).max(), 2e-3)
    yield race("Joint AR(1) fit, 27,500 rows", "glmmTMB, two `ar1`", ours, peer["seconds"], check)


def autoregressive() -> Iterator[Row]:
    data = panel(1_000_000, **RUNS)
    base, _ = timed(lambda: joint_errors(data), 5)
    seconds, _ = timed(lambda: joint_errors(data, "ar1"), 5)
    held = model(data).fit(dynamics="ar1", fixed={"phi_f": 0, "phi_g": 0})
    check = agree("log-likelihoods at phi = 0", abs(held.llf - model(data).fit().llf), 1e-4)
    yield growth("Joint AR(1) fit, 1,000,000 rows", "Our independent periods", seconds, base, check)

    short, long = (panel(1250 * periods, periods, **RUNS) for periods in (60, 600))
    base, _ = timed(lambda: joint_errors(short, "ar1"), 5)
    seconds, errors = timed(lambda: joint_errors(long, "ar1"), 5)
    whole = model(long).fit(dynamics="ar1")
    gaps = (whole.params - pd.Series(RUNS)) / errors
    check = agree("w, rho, phi and their truth, in standard errors,", gaps.abs().max(), 3)
    yield growth("Joint AR(1) fit, 600 periods of 1,250", "Our 60 periods", seconds, base, check)

    # How many starts a fit tries depends on the sample, so the growth of one climb is shown too.
    (base, _), (seconds, climbed) = (_one_climb(data) for data in (short, long))
    check = agree("log-likelihoods of both searches", abs(climbed - whole.llf), 1e-3)
    yield growth("... from one given start", "Our 60 periods", seconds, base, check)


def _one_climb(data: pd.DataFrame) -> tuple[float, float]:
    start = {**model(data).fit().params, "phi_f": 0.5, "phi_g": 0.5}
    return timed(lambda: model(data).fit(start, dynamics="ar1").llf, 5)


def families() -> Iterator[Row]:
    data = panel(1_000_000, **RUNS, **ENDS)
    for dynamics, work in ((None, "Joint"), ("ar1", "Joint AR(1)")):
        base, _ = timed(partial(joint_errors, data, dynamics), 5)
        logit = model(data).fit(dynamics=dynamics).params
        for family in ("tobit", "beta", "ordered_beta"):
            seconds, _ = timed(partial(joint_errors, data, dynamics, family), 5)
            params = model(data, family=family).fit(dynamics=dynamics).params
            check = agree("PD slopes", (params - logit).filter(like="pd_x").abs().max(), 5e-3)
            name = f"{work} {family.replace('_', ' ')} fit, 1,000,000 rows"
            yield growth(name, "Our logit fit", seconds, base, check)


def ordered_beta_in_r() -> Iterator[Row]:
    data = panel(27_500, **ENDS)
    ours, _ = timed(lambda: joint_errors(data, None, "ordered_beta"), 10)
    peer = in_r("ordered_beta.R", data, TERMS)
    separate = model(data, pm.SeparatePDLGD, "ordered_beta").fit().params
    check = agree("parameters", np.abs(separate - peer["params"]).max(), 2e-3)
    work = "Joint ordered beta fit, 27,500 rows"
    yield race(work, "glmmTMB, probit + `ordbeta`", ours, peer["seconds"], check)
    yield race(work, "Its `ordbeta` fit alone", ours, peer["lgd_seconds"], "")


def _gpboost(data: pd.DataFrame) -> np.ndarray:
    import gpboost

    exog = np.column_stack([np.ones(len(data)), data[TERMS.split(" + ")]])
    peer = gpboost.GPModel(group_data=data["period"].to_numpy(), likelihood="bernoulli_probit")
    # On a million rows its default tolerance stops the optimiser at its starting variance.
    tolerance = {"delta_rel_conv": 1e-9} if len(data) > 100_000 else {}
    peer.fit(y=data["default"].to_numpy(), X=exog, params=tolerance)
    coefficients = np.asarray(peer.get_coef(std_err=True))[0]
    return coefficients / np.sqrt(1 + np.asarray(peer.get_cov_pars()).flat[0])


def python_packages() -> Iterator[Row]:
    import statsmodels.formula.api as smf

    for rows, repeats in ((27_500, 5), (1_000_000, 1)):
        data = panel(rows)
        ours, _ = timed(lambda data=data: joint_errors(data), 3 * repeats)
        theirs, coefficients = timed(lambda data=data: _gpboost(data), repeats)
        separate = model(data, pm.SeparatePDLGD).fit().params.iloc[:7]
        check = agree("coefficients", np.abs(separate - coefficients).max(), 5e-3)
        yield race(f"Joint fit, {rows:,} rows", "gpboost, PD side only", ours, theirs, check)

    def probit() -> pd.DataFrame:
        fit = smf.probit(f"default ~ {TERMS}", data).fit(disp=False)
        return pd.DataFrame({"params": fit.params, "bse": fit.bse})

    theirs, plain = timed(probit, 3)
    no_factor = model(data, pm.SeparatePDLGD).fit(fixed={"w": 0}).params.iloc[:7].to_numpy()
    check = agree("coefficients at w = 0", np.abs(no_factor - plain["params"]).max(), 1e-6)
    yield race("Joint fit, 1,000,000 rows", "statsmodels' probit, no factor", ours, theirs, check)


def ten_million() -> Iterator[Row]:
    small, large = panel(1_000_000), panel(10_000_000)
    base, _ = timed(lambda: joint_errors(small), 3)
    seconds, _ = timed(lambda: joint_errors(large), 2)
    tracemalloc.start()
    fit = model(large).fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    check = agree("slopes and their truth", (fit.params.iloc[1:7] - 0.15).abs().max(), 0.005)
    work, design = "Joint fit, 10,000,000 rows", 8 * 7 * len(large)
    yield growth(work, "Our 1,000,000 rows", seconds, base, check)
    sizes = f"{peak / 1e6:,.0f} MB", f"{design / 1e6:,.0f} MB", f"{peak / design:.1f}x its size"
    yield Row("Its peak memory above the input", "The design matrix", *sizes, "")
