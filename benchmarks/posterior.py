"""The posterior, beside the fit that it starts from and beside a general sampler."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from common import Row, agree, growth, model, panel, race, timed
from fitting import RUNS
from refits import fdic_model

DRAWS = 1500  # enough to be as good as 1,000 independent ones


def _timed_posterior(build: Any) -> tuple[float, float, Any]:
    """The seconds of the AR(1) fit and of its posterior, and the posterior.

    Each posterior has a new fit, so that it makes its own summaries of the rows.
    """
    fitting, drawing = [], []
    for _ in range(3):
        seconds, fit = timed(lambda: build().fit(dynamics="ar1"))
        fitting.append(seconds)
        seconds, posterior = timed(lambda f=fit: f.posterior(draws=DRAWS, rng=1, progress=False))
        drawing.append(seconds)
    if posterior.ess < 1000:
        sys.exit(f"The posterior has only {posterior.ess:.0f} effective draws.")
    return min(fitting), min(drawing), posterior


def posterior_of_many_rows() -> Iterator[Row]:
    data = panel(1_000_000, **RUNS)
    fitting, drawing, posterior = _timed_posterior(lambda: model(data))
    slopes = posterior.draws.filter(regex="lgd_x")  # the PD's move with w
    gaps = (slopes.median() - posterior.fit.params[slopes.columns]) / slopes.std()
    check = agree("LGD slopes and their estimates, in sds,", gaps.abs().max(), 0.15)
    work = f"Posterior, 1,000,000 rows, {posterior.ess:,.0f} effective draws"
    yield growth(work, "Our AR(1) fit", drawing, fitting, check)


def posterior_of_bank_failures() -> Iterator[Row]:
    fitting, drawing, posterior = _timed_posterior(fdic_model)
    work = f"Posterior, FDIC, {posterior.ess:,.0f} effective draws"
    yield growth(work, "Our AR(1) fit", drawing, fitting, "")
    if "NUMPYRO_PYTHON" not in os.environ:
        return
    draws = posterior.draws.drop(columns="p_zero")
    runs = [_nuts(mass, list(draws)) for mass in ("diagonal", "dense")]
    best = min(runs, key=lambda run: run["seconds"])
    gaps = (pd.Series(best["medians"]) - draws.median()) / draws.std()
    check = agree("medians, in sds,", gaps.abs().max(), 0.2)
    yield race("... with the fit", "NumPyro's NUTS", fitting + drawing, best["seconds"], check)
    compiled = min(run["drawing"] for run in runs)
    yield race("... without the fit", "NUTS, once compiled and warmed up", drawing, compiled, "")


def _nuts(mass: str, names: list[str]) -> dict[str, Any]:
    one_core = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]  # JAX has threads of its own
    script = Path(__file__).with_name("nuts.py")
    command = [*one_core, os.environ["NUMPYRO_PYTHON"], script, mass, *names]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
