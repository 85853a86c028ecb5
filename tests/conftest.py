import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

import pdlgd_models as pm
from pdlgd_models.cli import main
from pdlgd_models.loan.core.families import FAMILIES
from pdlgd_models.loan.fit.refits import Refitter

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for pytest's workers, which fill the cores
settings.register_profile("seeded", derandomize=True, max_examples=15, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_progress(monkeypatch):
    """What a test reads from standard error must not depend on how fast the machine is."""
    monkeypatch.setattr("pdlgd_models._progress._QUIET_SECONDS", 3600)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("PDLGD_REAL_DATA")
    if not folder:
        pytest.skip("real data: set PDLGD_REAL_DATA to the folder with fdic/, fed/, sba/ and more")
    return Path(folder)


@pytest.fixture(scope="session")
def fdic(real_data):
    return {
        "pd_formula": "defaults ~ 1",
        "lgd_formula": "lgd ~ np.log(assets_k)",
        "data": pd.read_csv(real_data / "fdic/bank_years.csv"),
        "lgd_data": pd.read_csv(real_data / "fdic/bank_failures.csv"),
        "time": "year",
        "trials": "at_risk",
    }


@pytest.fixture(scope="session")
def bond_model():
    formulas = pm.datasets.BOND_PD_FORMULA, pm.datasets.BOND_LGD_FORMULA
    return pm.JointPDLGD.from_formula(*formulas, pm.datasets.load_bond_panel(), time="year")


@pytest.fixture(scope="session")
def joint(bond_model):
    return bond_model.fit()


@pytest.fixture(scope="session")
def separate(bond_model):
    return pm.SeparatePDLGD.like(bond_model).fit()


@pytest.fixture(scope="session")
def series_model():
    rates = pm.datasets.load_rate_series()
    return pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"])


@pytest.fixture(scope="session")
def ar1(series_model):
    return series_model.fit("mle", dynamics="ar1")


@pytest.fixture
def only_family(monkeypatch):
    """Spare a report the other LGD families, in a test that is not about the choice of one."""

    def keep(name):
        monkeypatch.setattr("pdlgd_models.analysis.robustness.FAMILIES", {name: FAMILIES[name]})

    return keep


@pytest.fixture
def exact_refits(monkeypatch):
    """Make every refit on the loan rows, in a test of what is refitted and not of how."""
    monkeypatch.setattr(Refitter, "summaries", property(lambda _: None))


@pytest.fixture
def portfolio():
    return pm.datasets.load_bond_portfolio()


@pytest.fixture
def pdlgd(capsys):
    """Run the command line: its status, standard output and standard error."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
