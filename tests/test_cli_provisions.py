"""`pdlgd predict` and `pdlgd project`."""

import io
import json

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from test_scenarios import BOOK, DATA, FORMULAS, HISTORY, MODEL, PATH, WORSE

import pdlgd_models as pm

FIT = MODEL.fit()
LOANS = BOOK.assign(id=["007", "=1+1", "x"], owed=[100, 250, 80], left=[9, 3, 5], period="2005Q4")
FROM_DATA = "data.csv", "--pd", FORMULAS[0], "--lgd", FORMULAS[1], "--time", "period"
SOURCES = [(*FROM_DATA, "--macro", "macro.csv"), ("--fit", "fit.json")]
SAVED = "--fit", "fit.json", "--portfolio", "book.csv"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIT.save("fit.json")
    DATA.to_csv("data.csv", index=False)
    LOANS.to_csv("book.csv", index=False)
    for name, table in {"macro": HISTORY, "base": PATH, "worse": WORSE}.items():
        table.to_csv(f"{name}.csv", index_label="Date")


@pytest.mark.parametrize("source", SOURCES)
def test_predict_adds_columns_to_the_book(pdlgd, source):
    flags = "--portfolio", "book.csv", "--ead", "owed", "--stress", 0.99, "--rho", 0.2
    status, out, err = pdlgd("predict", *source, *flags)
    found = pd.read_csv(io.StringIO(out))
    assert (status, found["id"].tolist()) == (0, ["007", "'=1+1", "x"])
    for which in ("pd", "lgd", "loss"):
        assert_allclose(found[which], FIT.predict(LOANS, which, 0.99, rho=0.2), rtol=1e-5)
    assert_allclose(found["expected_loss"], found["loss"] * LOANS["owed"])
    assert "one quarter, through the cycle, at the 0.99 quantile" in err


def test_predict_overwrites_no_column_and_names_what_it_leaves_empty(pdlgd):
    LOANS.assign(lgd=0.5, x1=[0, None, 1]).to_csv("book.csv", index=False)
    status, _, err = pdlgd("predict", *SAVED, "-o", "out.parquet")
    found = pd.read_parquet("out.parquet")
    assert (status, "empty in row 3" in err, found["lgd"].tolist()) == (0, True, [0.5] * 3)
    assert found["predicted_lgd"].isna().tolist() == [False, True, False]


def test_predict_with_no_lgd_side(pdlgd):
    flags = "--pd", "default ~ x1", "--time", "period", "--portfolio", "book.csv"
    status, out, _ = pdlgd("predict", "data.csv", *flags)
    assert (status, out.splitlines()[0]) == (0, ",".join([*LOANS, "pd"]))


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES)
def test_project_passes_every_flag_on(pdlgd, source):
    status, out, _ = pdlgd(
        *("project", *source, "--portfolio", "book.csv", "--ead", "owed", "--remaining", "left"),
        *("--scenarios", "base.csv", "Bad=worse.csv", "--probabilities", "Bad=0.4", "base=0.6"),
        *("--rate", 0.05, "--prepayment", 0.03, "--stage", 1, "--amortization", "annuity"),
        *("--advance", "age=0.25", "--start", "2006Q4", "--reversion-years", 1, "--rho", 0.3),
        *("--by", "grade", "--by-loan", "loans.csv", "--parameter-uncertainty", "--format", "json"),
    )
    expected = FIT.project(
        LOANS,
        {"base": PATH, "Bad": WORSE},
        probabilities=[0.6, 0.4],
        ead="owed",
        remaining="left",
        rate=0.05,
        prepayment=0.03,
        stage=1,
        amortization="annuity",
        advance={"age": 0.25},
        start="2006Q4",
        rho=0.3,
        reversion_years=1,
        parameter_uncertainty=True,
    )
    record = json.loads(out)
    assert (status, record["total"]) == (0, pytest.approx(expected.total, rel=1e-5))
    assert record["band"]["Weighted"] == pytest.approx(dict(expected.conf_int().iloc[-1]), rel=1e-4)
    assert sum(row["ecl"] for row in record["by_segment"].values()) == pytest.approx(
        record["total"]
    )
    found = pd.read_csv("loans.csv")["ecl_lifetime"]
    assert_allclose(found, expected.by_loan["ecl_lifetime"], rtol=1e-5)


@pytest.mark.slow
def test_with_no_file_they_run_on_simulated_mortgages(pdlgd):
    status, _, err = pdlgd("project", "-o", "ecl.xlsx")
    assert (status, err.count("simulated"), "warning" in err) == (0, 2, False)
    summary, _, by_loan = openpyxl.load_workbook("ecl.xlsx").worksheets
    cells = [row[0] for row in summary.values]
    assert {"Base", "Adverse", "Weighted"} < set(cells)
    assert ("simulated" in cells[-1], by_loan.max_row) == (
        True,
        len(pm.datasets.load_mortgage_book()) + 1,
    )
    status, out, err = pdlgd("predict", "--ahead", 1)
    assert (status, "simulated" in err, len(out.splitlines())) == (0, True, by_loan.max_row)


def test_losses_takes_past_defaults(pdlgd):
    lost = DATA.dropna().assign(owed=1)
    lost.to_csv("lost.csv", index=False)
    flags = "--ead", "owed", "--past-defaults", "lost.csv", "--nsim", 20_000, "--format", "json"
    found = json.loads(pdlgd("losses", *SAVED, *flags)[1])["downturn"]["EBA reference"]["lgd"]
    years = lost.groupby(pd.PeriodIndex(lost["period"]).year)["lgd"].mean()
    assert found == pytest.approx(years.nlargest(2).mean())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("project", *SAVED), "--remaining must be given"),
        (("project", "--fit", "fit.json", "--remaining", 4), "--portfolio must be given"),
        (("predict", *SAVED, "--macro", "macro.csv"), "--macro cannot be given with --fit"),
        (("predict", *SAVED, "-o", "book.csv"), "already an input"),
        (("predict", *SAVED, "-o", "out.txt"), "--output must end in .csv"),
        (("project", *SAVED, "--scenarios", "A=base.csv", "-o", "base.csv"), "already an input"),
        (("project", *SAVED, "--by-loan", "loans.html"), "--by-loan must end in"),
        (("project", *SAVED, "--scenarios", "base.csv", "base.csv"), "Two scenarios are called"),
        (("project", *SAVED, "--remaining", 4, "--rate", 5), "rate in percent"),
        (("project", *SAVED, "--remaining", 4, "--rate", "5%"), "no column '5%'"),
        (("project", *SAVED, "--remaining", 4, "--probabilities", "A=1", 0), "name each scenario"),
        (("project", *SAVED, "--remaining", 4, "--probabilities", 0.9), "must add to 1"),
        (("project", *SAVED, "--remaining", 4, "--advance", "age=x"), "must be a number"),
        (("project", "--time", "year"), "--time needs a DATA file"),
    ],
)
def test_bad_flags_are_named(pdlgd, arguments, message):
    status, out, err = pdlgd(*arguments)
    assert (status, out) == (2, "")
    assert message in err
