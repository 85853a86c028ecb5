"""The command line, beside Python's own start-up and beside release 0.1.0."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import Row, timed

ROOT = Path(__file__).parents[1]
RELEASE = "eff4162"


def _seconds(*arguments: str, repeats: int, folder: str | Path = ROOT) -> float:
    command = [sys.executable, *arguments]
    return timed(
        lambda: subprocess.run(command, capture_output=True, check=True, cwd=folder), repeats
    )[0]


def _row(work: str, beside: str, ours: float, theirs: float) -> Row:
    return Row(
        work, beside, f"{ours:.3g} s", f"{theirs:.3g} s", f"{ours / theirs:.2g}x the time", ""
    )


def start_up() -> Iterator[Row]:
    ours = _seconds("-m", "pdlgd_models", "--help", repeats=5)
    theirs = _seconds("-c", "import pandas, scipy.stats", repeats=5)
    yield _row("`pdlgd --help`", "Importing pandas and scipy.stats", ours, theirs)


def report() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        old = subprocess.run(["git", "archive", RELEASE], capture_output=True, check=True, cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=old.stdout, check=True)
        command = "-m", "pdlgd_models", "report", "-o", f"{folder}/report.html"
        ours = _seconds(*command, "--jobs", "1", repeats=3)
        theirs = _seconds(*command, repeats=3, folder=folder)
    yield _row("The example report, of six models", "Release 0.1.0's, of one", ours, theirs)
