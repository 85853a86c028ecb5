import os
import signal
import subprocess
import sys
import warnings
from functools import partial

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import fit, loans
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import pdlgd_models as pm
from pdlgd_models.simulation import PanelTruth, monte_carlo

DATA = loans()
RESULTS = fit(DATA)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def everything(n_jobs):
    return (
        RESULTS.bootstrap(
            20, function=lambda one: one.params["w"] ** 2, rng=1, n_jobs=n_jobs
        ).draws,
        monte_carlo(PanelTruth(12, 500), nsim=10, rng=1, n_jobs=n_jobs).draws,
        RESULTS.simulate_losses(DATA.head(30), nsim=500_000, rng=1, n_jobs=n_jobs).losses,
        RESULTS.project(pd.concat([DATA] * 3), remaining=5, n_jobs=n_jobs).by_loan,
    )


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "dask", "threading", "multiprocessing", "sequential"])
def test_results_equal_the_serial_ones(client, backend):
    serial = everything(1)
    with joblib.parallel_config(backend=backend):
        parallel = everything(2)
    assert_frame_equal(parallel[0], serial[0], check_exact=True)
    assert_frame_equal(parallel[1], serial[1], check_exact=True)
    assert_array_equal(parallel[2], serial[2])
    assert_frame_equal(parallel[3], serial[3], rtol=1e-12, atol=0)


@pytest.mark.slow
def test_a_worker_killed_mid_run_changes_nothing(client, tmp_path):
    def w_or_die(parent, folder, results):
        """The first worker to get here is killed, holding unfinished work."""
        if os.getpid() != parent:
            try:
                os.mkdir(folder / "killed")
            except FileExistsError:
                pass
            else:
                os.kill(os.getpid(), signal.SIGKILL)
        return results.params["w"]

    function = partial(w_or_die, os.getpid(), tmp_path)
    with joblib.parallel_config(backend="dask"):
        survived = RESULTS.bootstrap(40, function=function, rng=1, n_jobs=-1)
    assert (tmp_path / "killed").exists()
    assert_frame_equal(
        survived.draws, RESULTS.bootstrap(40, function=function, rng=1).draws, check_exact=True
    )


@pytest.mark.slow
def test_threads_neither_leak_warnings_nor_silence_later_ones():
    with pytest.warns(pm.PDLGDWarning, match="only 6 periods"):
        short = fit(DATA[DATA["period"] < 2007])
    filters = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        study = monte_carlo(PanelTruth(6, 500), nsim=30, rng=1, n_jobs=4)
    assert (study.runs_frame()["converged"] == 1).all()
    assert warnings.filters == filters
    with pytest.warns(pm.PDLGDWarning, match="only 6 periods"):
        short.model.fit()


@pytest.mark.slow
def test_it_runs_with_no_standard_streams(tmp_path):
    script = """
import sys
sys.stdout = sys.stderr = None
import pdlgd_models as pm
from pdlgd_models.cli import main
fit = pm.simulation.PanelTruth(12, 500).simulate_model(1).fit(disp=True)
assert len(fit.bootstrap(4, rng=1, n_jobs=2).draws) == 4
assert main(["fit"]) == main(["fit", "-o", "fit.txt"]) == 0
assert sys.stdout is sys.stderr is None
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"")
    assert "Joint PD-LGD model" in (tmp_path / "fit.txt").read_text()
