"""Work that fits many times: whole reports on real data, and refits of a million rows.

Each case runs in a process of its own, once here and once in the last release, so that its peak
memory is its own. The release is stopped once it has taken `PATIENCE` times as long.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from common import Row, agree, growth, model, panel, peak_megabytes, timed

import pdlgd_models as pm

ROOT = Path(__file__).parents[1]
RELEASE = "83f4f9a"
PATIENCE = 9
REAL_DATA = os.environ.get("PDLGD_REAL_DATA")


def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(f"{REAL_DATA}/{name}")


def fdic_model() -> Any:
    tables = {"data": _read("fdic/bank_years.csv"), "lgd_data": _read("fdic/bank_failures.csv")}
    formulas = "defaults ~ 1", "lgd ~ np.log(assets_k)"
    return pm.JointPDLGD.from_formula(*formulas, **tables, time="year", trials="at_risk")


def _sba() -> Any:
    tape = _read("sba/loans_504.csv")
    lgd = (tape["GrossChargeOffAmount"] / tape["GrossApproval"]).clip(upper=1)
    tape["lgd"] = lgd.where(lgd > 0)  # the agency recorded unknown losses as 0
    dates = {"start": "ApprovalDate", "end": "EndDate", "default": "ChargeOffDate"}
    quarters = pm.panel_from_loans(tape, **dates, freq="quarter")
    return pm.JointPDLGD.from_formula("default ~ 1", "lgd ~ 1", quarters, time="period")


def _banks() -> Any:
    formulas = "default ~ np.log(assets_k) + tier1_ratio", "lgd ~ np.log(assets_k)"
    banks = _read("fdic/bank_panel_1993_2015.csv.gz")
    return pm.JointPDLGD.from_formula(*formulas, banks, time="year")


REPORTS = {
    "Report on the FDIC's failures, 34 years": fdic_model,
    "Report on the SBA's loans, 95 quarters": _sba,
    "Report on the bank panel, 220,000 rows": _banks,
}
REFITS: dict[str, Callable[[Any], Any]] = {
    "`influence()`": lambda fit: fit.influence()["w"],
    "`backtest()`": lambda fit: fit.backtest(rng=1).frame["expected"],
    "Profile intervals of w, b1 and rho": lambda fit: fit.conf_int(
        method="profile", names=["w", "b1", "rho"]
    ).stack(),
}


def real_reports() -> Iterator[Row]:
    with _release() as release:
        for work in REPORTS:
            ours = _in_a_process(ROOT, work)
            yield from _beside(work, ours, _in_a_process(release, work, ours["seconds"]))


def many_refits() -> Iterator[Row]:
    with _release() as release:
        for name in REFITS:
            ours, work = _in_a_process(ROOT, name), f"{name}, 1,000,000 rows"
            yield growth(work, "One fit", ours["seconds"], ours["fit"], "")
            yield from _beside(work, ours, _in_a_process(release, name, ours["seconds"]))


def _beside(work: str, ours: dict[str, Any], theirs: dict[str, Any]) -> Iterator[Row]:
    """A run that was stopped gives only a lower bound on its time and its memory."""
    over, check = "over ", ""
    if "figures" in theirs:
        gaps = (pd.Series(ours["figures"]) / pd.Series(theirs["figures"]) - 1).abs()
        over, check = "", agree("figures, as a share,", gaps.max(), 0.01)
    ratio = f"{over}{theirs['seconds'] / ours['seconds']:.1f}x faster"
    seconds = f"{ours['seconds']:.3g} s", f"{over}{theirs['seconds']:.4g} s"
    yield Row(work, RELEASE, *seconds, ratio, check)
    peaks = f"{ours['peak']:,.0f} MB", f"{over}{theirs['peak']:,.0f} MB"
    yield Row("Its peak memory", RELEASE, *peaks, f"{ours['peak'] / theirs['peak']:.2f}x", "")


@contextmanager
def _release() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        old = subprocess.run(["git", "archive", RELEASE], capture_output=True, check=True, cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=old.stdout, check=True)
        yield Path(folder)


def _in_a_process(package: Path, case: str, ours: float = 1e5) -> dict[str, Any]:
    command = [sys.executable, __file__, case, str(PATIENCE * ours)]
    environment = os.environ | {"PYTHONPATH": str(package)}
    done = subprocess.run(command, capture_output=True, check=True, env=environment)
    result: dict[str, Any] = json.loads(done.stdout)
    return result


def _report_figures(report_on: Any) -> pd.Series:
    """Write the report, and return each fit's correlation from its workbook."""
    with tempfile.TemporaryDirectory() as folder:
        tables = f"{folder}/tables.xlsx"
        pm.write_report(f"{folder}/report.html", report_on, rng=1, excel=tables, n_jobs=1)
        sheets = pd.read_excel(tables, sheet_name=None, header=None, engine="calamine")
    sheet = next(own for own in sheets.values() if (own == "AIC above the lowest").any(axis=None))
    rho = sheet.loc[:, (sheet == "Correlation").any()].iloc[:, 0]
    return pd.to_numeric(rho, errors="coerce").dropna()


def _measure(case: str, limit: float) -> None:
    """Print one case's seconds and peak memory, from when its data have been read or fitted."""
    warnings.simplefilter("ignore")
    found: dict[str, Any] = {}
    if case in REPORTS:
        task, subject = _report_figures, REPORTS[case]()
    else:
        data, task = panel(1_000_000), REFITS[case]
        found["fit"], subject = timed(lambda: model(data).fit(), 3)
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts afresh
    start = time.perf_counter()

    def finish() -> None:
        found.update(seconds=time.perf_counter() - start, peak=peak_megabytes())
        print(json.dumps(found), flush=True)
        os._exit(0)

    alarm = threading.Timer(limit, finish)
    alarm.daemon = True
    alarm.start()
    found["figures"] = task(subject).tolist()
    finish()


if __name__ == "__main__":
    _measure(sys.argv[1], float(sys.argv[2]))
