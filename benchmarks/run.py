"""Run us and each peer on the same data, check that the answers agree, and print the ratios.

    python benchmarks/run.py [NAME ...]

docs/performance.md says what to install.
"""

import os
import shutil
import sys
from importlib.util import find_spec

# Before NumPy loads, and for R and every other child too: one core each.
os.environ.update(
    dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
)

import commands
import describing
import fitting
import posterior
import projection
import refits
import scenarios
import segments
import series
import tapes
import validation

# Each benchmark, and whether its peer is here.
BENCHMARKS = {
    fitting.r_packages: shutil.which("Rscript"),
    fitting.bootstrap: shutil.which("Rscript"),
    fitting.autoregressive_in_r: shutil.which("Rscript"),
    fitting.autoregressive: True,
    fitting.families: True,
    fitting.ordered_beta_in_r: shutil.which("Rscript"),
    fitting.python_packages: find_spec("gpboost"),
    fitting.ten_million: True,
    segments.segments: True,
    segments.segments_in_r: shutil.which("Rscript"),
    validation.later_data: True,
    posterior.posterior_of_many_rows: True,
    posterior.posterior_of_bank_failures: refits.REAL_DATA,
    scenarios.dense_draws: True,
    scenarios.creditriskengine: os.environ.get("CREDITRISKENGINE_PYTHON"),
    scenarios.importance_sampling: True,
    projection.lifetime_losses: find_spec("distributed"),
    series.rate_series: True,
    tapes.loan_tape: True,
    describing.description: True,
    commands.start_up: True,
    refits.many_refits: (refits.ROOT / ".git").exists(),
    refits.real_reports: (refits.ROOT / ".git").exists() and refits.REAL_DATA,
}


def main(names: list[str]) -> None:
    known = [benchmark.__name__ for benchmark in BENCHMARKS]
    if set(names) - set(known):
        raise SystemExit(f"Choose from: {', '.join(known)}.")
    print("| Work | Beside | Ours | Theirs | Ratio | Agreement |\n|---|---|---|---|---|---|")
    for benchmark, available in BENCHMARKS.items():
        if names and benchmark.__name__ not in names:
            continue
        if not available:
            print(
                f"Skipped {benchmark.__name__}: its peer or its data are not here.", file=sys.stderr
            )
            continue
        for row in benchmark():
            print(row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
