"""Write reports on the real data, and their opening figures: `python docs/make_reports.py FOLDER`.

It writes one section of real_data.md, from real_data.md.in, and takes about two minutes. The
reports themselves are kept in any second folder that is named.
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from pages import markdown, write_section

import pdlgd_models as pm

HEADING = "## What does the report tell a committee?"


def bank_failures(folder: Path, **options: Any) -> Any:
    years, failures = (pd.read_csv(folder / f"fdic/bank_{x}.csv") for x in ("years", "failures"))
    formulas = "defaults ~ 1", "lgd ~ np.log(assets_k)"
    return pm.JointPDLGD.from_formula(
        *formulas, years, lgd_data=failures, time="year", trials="at_risk", **options
    )


def bank_panel(folder: Path) -> Any:
    formulas = "default ~ np.log(assets_k) + tier1_ratio", "lgd ~ np.log(assets_k)"
    banks = pd.read_csv(folder / "fdic/bank_panel_1993_2015.csv.gz")
    return pm.JointPDLGD.from_formula(*formulas, banks, time="year")


def sba_loans(folder: Path, freq: str = "quarter") -> Any:
    tape = pd.read_csv(folder / "sba/loans_504.csv")
    lgd = (tape["GrossChargeOffAmount"] / tape["GrossApproval"]).clip(upper=1)
    tape["lgd"] = lgd.where(lgd > 0)  # the agency recorded unknown losses as 0
    dates = {"start": "ApprovalDate", "end": "EndDate", "default": "ChargeOffDate"}
    panel = pm.panel_from_loans(tape, **dates, freq=freq)
    return pm.JointPDLGD.from_formula("default ~ 1", "lgd ~ 1", panel, time="period")


def business_loans(folder: Path) -> Any:
    rates = pm.datasets.read_fed(*folder.glob("fed/*_rates_all.csv"))["c_and_i"]
    return pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"])


def opening_figures(model: Any, path: Path) -> dict[str, str]:
    """Write a report, and read the table of its finding back from its workbook."""
    pm.write_report(path, model, excel=path.with_suffix(".xlsx"), rng=1, n_jobs=-1)
    table = pd.read_excel(path.with_suffix(".xlsx"), header=3, nrows=3, engine="calamine")
    at_estimates, with_risk, separate = table["Economic capital"]
    figures = {
        "Expected loss": table["Expected loss"].iloc[0],
        "Capital at the estimates": at_estimates,
        "With estimation risk": with_risk,
        "Ignoring the correlation": separate,
        "Worst year's loss": table.filter(like="Worst").iloc[0, 0],
    }
    return {name: f"{share:.2%}" for name, share in figures.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.PDLGDWarning)  # the reports print them
    folder = Path(sys.argv[1])
    models = {
        "Bank failures": bank_failures(folder),
        "Bank panel": bank_panel(folder),
        "SBA loans, by quarter": sba_loans(folder),
        "SBA loans, by year": sba_loans(folder, "year"),
        "Federal Reserve, business loans": business_loans(folder),
    }
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(sys.argv[2] if len(sys.argv) > 2 else scratch)
        rows: list[dict[str, object]] = [
            {"Data": name, **opening_figures(model, kept / f"{name}.html")}
            for name, model in models.items()
        ]
    write_section("real_data", HEADING, {"table": markdown(rows)})
