import runpy
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from helpers import ROOT

import pdlgd_models as pm
from pdlgd_models._files import ENDINGS
from pdlgd_models.cli import choices
from pdlgd_models.data.periods.reading import MONTHS_IN
from pdlgd_models.datasets import fed_series
from pdlgd_models.loan.core.families import FAMILIES
from pdlgd_models.report.text import words
from pdlgd_models.risk.basel import ASSET_CLASSES


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def loaded_by(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.slow
def test_help_loads_no_library_and_a_fit_no_matplotlib():
    assert not {"numpy", "pandas"} & loaded_by("-m", "pdlgd_models", "report", "--help")
    used = loaded_by("-c", "from pdlgd_models import *; JointPDLGD, plots.history")
    assert "pandas" in used
    assert "matplotlib" not in used


@pytest.mark.slow
def test_the_package_lists_its_names_before_it_has_loaded_them():
    code = "import pdlgd_models as pm; print(hasattr(pm, '_nothing'), 'robustness' in dir(pm))"
    assert run(sys.executable, "-c", code).split() == ["False", "True"]
    assert not hasattr(pm, "nothing")
    assert dir(pm) == sorted(pm.__all__)


def test_the_flags_offer_what_the_library_has():
    tables = {
        "FAMILIES": FAMILIES,
        "FREQUENCIES": MONTHS_IN,
        "BANKS": fed_series.BANKS,
        "CATEGORIES": fed_series.CATEGORIES,
        "ASSET_CLASSES": ASSET_CLASSES,
        "FORMATS": ENDINGS,
    }
    offered = {name: value for name, value in vars(choices).items() if name.isupper()}
    assert offered == {name: tuple(table) for name, table in tables.items()}
    assert tuple(words.ASSET_CLASSES) == ASSET_CLASSES


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["numpy", "pandas", "matplotlib"])
def test_ctrl_c_prints_no_traceback(moment, tmp_path):
    """The first two load at start-up, and the last well into the work."""
    code = f"""
import signal, sys
from pdlgd_models.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, details: event == "import" and details[0] == "{moment}"
                 and signal.raise_signal(signal.SIGINT))
sys.exit(main(["report", "rates.csv", "--time=t", "--default-rate=d", "--loss-rate=l"]))
"""
    (tmp_path / "rates.csv").write_text("t,d,l\n1,.01,.004\n2,.03,.015\n3,0,0\n4,.02,.007\n")
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.returncode, "Traceback" in done.stderr) == (130, False)
    assert [path.name for path in tmp_path.iterdir()] == ["rates.csv"]


def test_bundled_files_are_what_their_script_makes():
    for name, frame in runpy.run_path(ROOT / "datasets/make_examples.py")["examples"]().items():
        stored = pd.read_csv(ROOT / f"datasets/simulated_{name}.csv")
        pd.testing.assert_frame_equal(frame, stored, check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(tmp_path, route):
    source, target = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, source)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            run("git", *step, cwd=source)
        requirement = f"git+{source.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, requirement)
    shutil.rmtree(source)
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(target)}}
    assert str(target) in run(
        sys.executable, "-c", "import pdlgd_models as pm; print(pm.datasets.__file__)", **options
    )
    assert "Likelihood-ratio test" in run(
        sys.executable, target / "bin/pdlgd", "compare", **options
    )
    assert (target / "pdlgd_models/py.typed").exists()
    assert len(list(target.glob("pdlgd_models/datasets/files/*.csv"))) == len(
        list((ROOT / "datasets").glob("*.csv"))
    )
