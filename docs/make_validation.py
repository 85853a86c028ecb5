"""Write what real data say of `evaluate` and `against`: `python docs/make_validation.py FOLDER`.

It writes two sections of real_data.md, from real_data.md.in, and takes under a minute.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pages import markdown, write_section

import pdlgd_models as pm

BANK_FORMULAS = "default ~ np.log(assets_k) + tier1_ratio.clip(0, 30)", "lgd ~ np.log(assets_k)"
SBA_FORMULAS = (
    "default ~ np.log1p(age) + age + lag(unemployment, 1)",
    "lgd ~ growth(house_prices, 8)",
)
MASTER_SCALE = [0.0001, 0.001, 0.01]
TERM = 80  # quarters


def banks_after_2007(folder: Path) -> Any:
    banks = pd.read_csv(folder / "fdic/bank_panel_1993_2015.csv.gz")
    early, later = banks[banks["year"] <= 2007], banks[banks["year"] > 2007]
    fit = pm.JointPDLGD.from_formula(*BANK_FORMULAS, early, time="year").fit(dynamics="ar1")
    posterior = fit.posterior(rng=1, progress=False)
    return fit.evaluate(later, bands=MASTER_SCALE, parameter_uncertainty=posterior)


def sba_book_of_2010(folder: Path) -> Any:
    """Project the loans of 2010Q1 on the economy that followed, from a fit that ends before it."""
    tape = pm.read_table(folder / "sba/loans_504.csv")
    tape["lgd"] = (tape["GrossChargeOffAmount"] / tape["GrossApproval"]).replace(0, np.nan)
    tape["loan"] = range(len(tape))
    dates = {"start": "ApprovalDate", "end": "EndDate", "default": "ChargeOffDate"}
    panel = pm.panel_from_loans(tape, **dates, freq="quarter", until="2014-01-31")
    economy = pm.datasets.read_fed_scenario(folder / "scenarios/fed_2024_historic_domestic.csv")
    early = panel[panel["period"] < "2010Q1"]
    model = pm.JointPDLGD.from_formula(
        *SBA_FORMULAS, early, time="period", macro=economy[:"2009Q4"]
    )
    book = panel[(panel["period"] == "2010Q1") & (panel["age"] < TERM)]
    projection = model.fit(dynamics="ar1").project(
        book, economy["2010Q1":], ead="GrossApproval", remaining=TERM - book["age"], advance=["age"]
    )
    return projection.against(panel)


def bank_parts(found: Any) -> dict[str, str]:
    years = []
    of_pd = pd.concat([found.pd_by_period, found.pd_total.to_frame("All").T])
    of_lgd = pd.concat([found.lgd_by_period, found.lgd_total.to_frame("All").T])
    for (year, own), (_, lgd) in zip(of_pd.iterrows(), of_lgd.iterrows(), strict=True):
        years.append(
            {
                "Year": year,
                "Failures": f"{own['defaults']:.0f}",
                "PD": f"{own['pd']:.2%}",
                "The cycle allows": f"{own['lower']:.2%} to {own['upper']:.2%}",
                "Default rate": f"{own['default_rate']:.2%}",
                "LGD": f"{lgd['lgd']:.0%}",
                "Given the defaults": f"{lgd['lower']:.0%} to {lgd['upper']:.0%}",
                "Realised LGD": f"{lgd['realised_lgd']:.0%}",
            }
        )
    bands = [
        {
            "PD band": band,
            "Bank-years": f"{own['obligors']:,}",
            "PD": f"{own['pd']:.3%}",
            "Rescaled": f"{own['rescaled']:.2%}",
            "Default rate": f"{own['default_rate']:.2%}",
            "Miss": own["miss"],
        }
        for band, own in found.pd.iterrows()
    ]
    return {
        "years": markdown(years),
        "bands": markdown(bands),
        "verdict": "\n>\n".join(f"> {sentence}" for sentence in found.verdict),
        "auc": f"{found.auc:.3f}",
        "fitted_auc": f"{found.discrimination.at['auc', 'fitted']:.3f}",
        "psi": f"{found.psi['pd']:.2f}",
    }


def sba_parts(check: Any) -> dict[str, str]:
    rows = []
    for name, label, unit in (("defaults", "Defaults", 1), ("loss", "Loss, $ million", 1e6)):
        total, quarters = check.total.loc[name] / unit, check.frame[name]
        above = (quarters["realised"] > quarters["upper"]).sum()
        rows.append(
            {
                "2010 to 2013": label,
                "Projected": f"{total['projected']:,.0f}",
                "95% band": f"{total['lower']:,.0f} to {total['upper']:,.0f}",
                "Realised": f"{total['realised']:,.0f}",
                "Quarters above their band": f"{above} of {len(quarters)}",
            }
        )
    return {"table": markdown(rows)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.PDLGDWarning)  # on gaps, and what a tape leaves out
    folder = Path(sys.argv[1])
    banks, sba = bank_parts(banks_after_2007(folder)), sba_parts(sba_book_of_2010(folder))
    write_section("real_data", "## Would a model fitted before 2008 have passed validation?", banks)
    write_section("real_data", "## Would a projection from 2009 have matched the losses?", sba)
