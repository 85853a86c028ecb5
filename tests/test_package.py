import runpy
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from helpers import ROOT


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_import_and_help_do_not_load_matplotlib():
    imported = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pdlgd_models", "--help"],
        capture_output=True,
        text=True,
    )
    assert "compare" in imported.stdout
    assert "pdlgd_models.plots" in imported.stderr
    assert "matplotlib" not in imported.stderr


def test_bundled_files_are_what_their_script_makes():
    for name, frame in runpy.run_path(ROOT / "datasets/make_examples.py")["examples"]().items():
        stored = pd.read_csv(ROOT / f"datasets/simulated_{name}.csv")
        pd.testing.assert_frame_equal(frame, stored, check_dtype=False)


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
