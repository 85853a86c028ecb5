"""The command line, beside Python's own start-up."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from common import Row, timed


def _seconds(*arguments: str) -> float:
    command, root = [sys.executable, *arguments], Path(__file__).parents[1]
    return timed(lambda: subprocess.run(command, capture_output=True, check=True, cwd=root), 5)[0]


def start_up() -> Iterator[Row]:
    ours = _seconds("-m", "pdlgd_models", "--help")
    theirs = _seconds("-c", "import pandas, scipy.stats")
    times = f"{ours:.3g} s", f"{theirs:.3g} s", f"{ours / theirs:.2g}x the time"
    yield Row("`pdlgd --help`", "Importing pandas and scipy.stats", *times, "")
