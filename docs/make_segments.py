"""Write the section on segments of real_data.md: `python docs/make_segments.py DATA_FOLDER`.

The section's text is in real_data.md.in. It takes about ten minutes.
"""

import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from pages import markdown, write_section

import pdlgd_models as pm

LEVEL = 0.999
SHARES = ["common_f", "common_g"]


class Case(NamedTuple):
    """The arguments of `from_formula`, the column of segments, and a book of one year's loans."""

    arguments: dict[str, Any]
    segment: str
    book: pd.DataFrame


def size_classes(folder: Path) -> Case:
    years, failures = (
        pd.read_csv(folder / "fdic" / name).replace({"1B-15B": ">1B", ">15B": ">1B"})
        for name in ("bank_years_by_size.csv", "bank_failures.csv")
    )
    last = years[years["year"] == years["year"].max()]
    book = last.loc[last.index.repeat(last["at_risk"]), ["size_class"]].reset_index(drop=True)
    book["assets_k"] = book["size_class"].map(failures.groupby("size_class")["assets_k"].median())
    formulas = {"pd_formula": "defaults ~ 0 + size_class", "lgd_formula": "lgd ~ np.log(assets_k)"}
    tables = {"data": years, "lgd_data": failures, "time": "year", "trials": "at_risk"}
    return Case(formulas | tables, "size_class", book)


def industries(folder: Path) -> Case:
    tape = pm.read_table(folder / "sba/loans_504_industry.csv.gz")
    tape["Industry"] = tape["Industry"].fillna("Not recorded")
    dates = {"start": "ApprovalDate", "end": "EndDate", "default": "ChargeOffDate"}
    rows = pm.panel_from_loans(tape, **dates, until="2014-01-31")
    lgd = rows["GrossChargeOffAmount"] / rows["GrossApproval"]
    rows["lgd"] = lgd.where((rows["default"] == 1) & (lgd > 0))  # unknown losses are recorded as 0
    book = rows.loc[rows["period"] == rows["period"].max(), ["Industry", "age"]]
    formulas = {"pd_formula": "default ~ Industry + bs(age, df=4)", "lgd_formula": "lgd ~ Industry"}
    return Case(formulas | {"data": rows, "time": "period"}, "Industry", book)


def regions(folder: Path) -> Case:
    banks = pd.read_csv(folder / "fdic/bank_quarters_by_state_2009_2015.csv.gz")
    book = banks.loc[banks["quarter"] == banks["quarter"].max(), ["region"]]
    formulas = {"pd_formula": "default ~ region", "lgd_formula": "lgd ~ region"}
    return Case(formulas | {"data": banks, "time": "quarter"}, "region", book)


def figures(case: Case) -> dict[str, object]:
    """Fit without the segments and with them, and simulate the book's losses over one year."""
    fits = plain, segmented = [
        pm.JointPDLGD.from_formula(**case.arguments, segment=column).fit(dynamics="ar1")
        for column in (None, case.segment)
    ]
    test = pm.compare({"One cycle": plain, "Segments": segmented}).lr_test
    column = {
        "Segments, and periods": f"{len(segmented.segments)}, {len(segmented.periods)}",
        "Gain in log-likelihood": f"{test.statistic / 2:.1f}",
        "p-value of one cycle": f"{test.pvalue:.2f}" if test.pvalue >= 0.001 else "below 0.001",
    }
    for name, (low, high) in segmented.conf_int(method="profile", names=SHARES).iterrows():
        column[f"`{name}`"] = f"{segmented.params[name]:.2f} ({low:.2f} to {high:.2f})"
    for name in ("w", "phi_f"):
        column[f"`{name}`"] = change([fit.params[name] for fit in fits], ".2f")
    correlations = [plain.params["rho"], segmented.segments["pd_lgd_correlation"].iloc[0]]
    column["A loan's PD-LGD correlation"] = change(correlations, ".2f")

    options = {"horizon": round(plain.periods_per_year), "importance": LEVEL, "rng": 1}
    at_estimates = [fit.simulate_losses(case.book, **options) for fit in fits]
    with_risk = [
        fit.simulate_losses(case.book, parameter_uncertainty=fit.posterior(rng=1), **options)
        for fit in fits
    ]
    for name, pair in {"at the estimates": at_estimates, "with estimation risk": with_risk}.items():
        column[f"Capital {name}"] = change([own.economic_capital(LEVEL) for own in pair], ".1%")
    whole = at_estimates[1].by_segment(LEVEL).iloc[-1]
    benefit = whole["diversification"] / whole["capital_alone"]
    return column | {"Diversification, as a share of capital alone": f"{benefit:.0%}"}


def change(values: list[float], style: str) -> str:
    return " → ".join(format(value, style) for value in values)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.PDLGDWarning)  # on capped LGDs, and what a tape leaves out
    folder = Path(sys.argv[1])
    cases = {
        "FDIC size classes": size_classes(folder),
        "SBA industries": industries(folder),
        "FDIC regions": regions(folder),
    }
    columns = pd.DataFrame({name: figures(case) for name, case in cases.items()})
    table = markdown(columns.reset_index(names="").to_dict("records"))
    write_section("real_data", "## Do segments have cycles of their own?", {"segments": table})
