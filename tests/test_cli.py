import io
import json
import re

import pandas as pd
import pytest
from helpers import fit, loans

import pdlgd_models as pm
from pdlgd_models.cli import main

DATA = loans()
FLAGS = "--pd", "default ~ x1 + grade", "--lgd", "lgd ~ x1", "--time", "period"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("loans.csv", index=False)
    DATA.head(60).assign(ead=range(1, 61)).to_csv("book.csv", index=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["compare"], "Likelihood-ratio test of rho = 0"),
        (["fit", "--model", "separate", "--lgd-method", "reml"], "REML"),
        (["aggregate"], "Capital under each transform"),
        (["aggregate", "--dynamics", "ar1"], "Forecast"),
        (["losses", "--nsim", "3e4", "--by", "rating"], "Frye-Jacobs"),
        (["validate", "--nsim", "4", "--jobs", "1", "--truth", "periods=12"], "coverage"),
    ],
)
def test_with_no_file_a_command_runs_on_an_example_and_says_so(pdlgd, arguments, shown):
    status, out, err = pdlgd(*arguments)
    assert status == 0
    assert shown in out
    assert "simulated" in err
    assert isinstance(json.loads(pdlgd(*arguments, "--format", "json")[1]), dict)


@pytest.mark.slow
def test_fit_as_json_equals_the_library(pdlgd):
    status, out, err = pdlgd("fit", "loans.csv", *FLAGS, "--format", "json", "--profile")
    record, expected = json.loads(out), fit(DATA)
    assert (status, err) == (0, "")
    assert record["params"] == pytest.approx(expected.params.to_dict())
    assert record["bse"] == pytest.approx(expected.bse.to_dict())


@pytest.mark.slow
def test_an_untidy_workbook_gives_the_same_fit_and_a_report(pdlgd, tmp_path, only_family):
    only_family("logit")
    untidy = DATA.assign(
        default=DATA["default"].map({1: "Yes", 0: "no"}), lgd=DATA["lgd"].astype(object).fillna("-")
    )
    with pd.ExcelWriter("bank.xlsx") as book:
        untidy.rename(columns=lambda name: f" {name.upper()}").to_excel(
            book, sheet_name="History", index=False, startrow=2
        )
        pd.read_csv("book.csv")[["x1", "grade", "ead"]].to_excel(
            book, sheet_name="Book", index=False
        )
    record = json.loads(pdlgd("fit", "bank.xlsx", *FLAGS, "--format", "json")[1])
    assert record["params"] == pytest.approx(fit(DATA).params.to_dict())
    assert (
        pdlgd(
            "report",
            "bank.xlsx",
            *FLAGS,
            "--portfolio-sheet",
            "Book",
            "--ead",
            "ead",
            "--nsim",
            20000,
            "--jobs",
            1,
        )[0]
        == 0
    )
    assert "portfolio of 60 positions" in (tmp_path / "pdlgd_report.html").read_text()


def test_a_saved_fit_gives_the_same_losses(pdlgd):
    pdlgd("fit", "loans.csv", *FLAGS, "--save", "Joint.json")
    flags = "--portfolio", "book.csv", "--ead", "ead", "--nsim", 30000, "--format", "json"
    fresh, saved = (
        json.loads(pdlgd("losses", *source, *flags)[1])
        for source in (("loans.csv", *FLAGS), ("--fit", "Joint.json"))
    )
    assert saved["losses"]["VaR 99.9%"]["Joint"] == fresh["losses"]["VaR 99.9%"]["Joint"]


@pytest.mark.parametrize(
    ("name", "start"),
    [("t.tex", b"\\begin"), ("t.html", b"<meta"), ("t.csv", b"Comparison"), ("t.xlsx", b"PK")],
)
def test_output_follows_its_ending(pdlgd, tmp_path, name, start):
    assert pdlgd("compare", "loans.csv", *FLAGS, "-o", name) == (0, "", "")
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    "arguments",
    [
        *(["compare", "-o", name] for name in ("r.pdf", "r.docx", "r.XLS", "r.parquet")),
        *(["report", "-o", name] for name in ("r.pdf", "r.docx", "r.xlsx", "r.txt")),
        ["report", "--excel", "r.xls"],
        ["fit", "--save", "r.xlsx"],
        ["fit", "--format", "json", "-o", "r.csv"],
        ["fit", "--format", "excel", "-o", "r.txt"],
    ],
)
def test_an_ending_that_promises_another_format_is_refused(pdlgd, tmp_path, arguments):
    status, _, err = pdlgd(*arguments)
    assert (status, "would not be a real" in err) == (2, True)
    assert list(tmp_path.glob("r.*")) == []


def test_an_ending_that_promises_nothing_is_written(pdlgd, tmp_path):
    assert pdlgd("fit", "loans.csv", *FLAGS, "-o", "run.log", "--save", "fit.pkl")[0] == 0
    assert pdlgd("fit", "loans.csv", *FLAGS, "-o", "fit.txt", "--format", "json")[0] == 0
    assert "Joint PD-LGD model" in (tmp_path / "run.log").read_text()
    assert json.loads((tmp_path / "fit.txt").read_text())["llf"] == pm.load("fit.pkl").llf


@pytest.mark.slow
def test_own_rate_series_and_their_report(pdlgd, tmp_path):
    pm.datasets.load_rate_series().to_csv("rates.csv")
    flags = (
        "rates.csv",
        "--time",
        "quarter",
        "--default-rate",
        "default_rate",
        "--loss-rate",
        "loss_rate",
        "--end",
        "1999Q4",
    )
    assert json.loads(pdlgd("aggregate", *flags, "--format", "json")[1])["nobs"] == 40
    assert pdlgd("report", *flags, "-o", "r.html")[0] == 0
    assert "theta_s, is" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_aggregate_on_the_federal_reserves_files(pdlgd, real_data):
    status, out, _ = pdlgd("aggregate", *real_data.glob("fed/*top100.csv"), "--end", "2019Q2")
    assert status == 0
    assert "0.0450  0.0611   0.1118  0.1541   0.5467" in " ".join(out.splitlines()).replace(
        "0.0450   0", "0.0450  0"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv", *FLAGS], "Cannot read absent.csv"),
        (["fit", "loans.csv"], "--pd, --lgd, --time must be given"),
        (["fit", "loans.csv", *FLAGS, "--time", "perod"], "Did you mean 'period'"),
        (["fit", "loans.csv", *FLAGS, "--fix", "rho"], "NAME=NUMBER"),
        (["fit", "loans.csv", *FLAGS, "--save", "loans.csv"], "already an input"),
        (["compare", "-o", "nowhere/t.txt"], "folder does not exist"),
        (["losses", "loans.csv", *FLAGS], "--portfolio must be given"),
        (["aggregate", "loans.csv"], "not a Federal Reserve file"),
        (["validate", "--truth", "rh=1"], "Did you mean 'rho'"),
        (["report", "loans.csv", "--time", "period"], "--pd, --lgd must be given"),
    ],
)
def test_errors_take_a_line_or_two_and_exit_2(pdlgd, arguments, message):
    status, out, err = pdlgd(*arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) <= 2


@pytest.mark.parametrize("cell", ["tbc", "inf", "1_000"])
def test_a_bad_cell_names_its_row_in_the_file(pdlgd, cell):
    DATA.astype({"x1": object}).assign(
        x1=lambda rows: rows["x1"].mask(rows.index == 10, cell)
    ).to_csv("loans.csv", index=False)
    assert f"row 12 ('{cell}')" in pdlgd("fit", "loans.csv", *FLAGS)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["report", "loans.csv"], "error: --pd, --lgd and --time must be given"),
        (
            ["aggregate", "loans.csv"],
            "error: For your own rate series, give --time, --default-rate",
        ),
        (["fit", "loans.csv", *FLAGS, "--periods-per-year", 4], "--periods-per-year 4 contradicts"),
        (["fit", "loans.csv", *FLAGS, "--obligor", "grade"], "--obligor merges.*--freq year"),
        (
            ["fit", "loans.csv", *FLAGS, "--lgd-limit", 0.1],
            "--lgd-limit applies to --lgd-bounds censor",
        ),
        (["fit", "loans.csv", "--pd", "default ~ lag(x1)", "--time", "period"], "given as --macro"),
        (["fit", "bare.csv", *FLAGS], "give the columns with --names"),
        (["fit", "dates.csv", *FLAGS], "with --dayfirst or --monthfirst.$"),
        (
            ["panel", "loans.csv", "--start", "period", "--default", "default"],
            "dates it with --end",
        ),
        (
            ["panel", "loans.csv", "--start", "a", "--default", "b", "-o", "p.pdf"],
            "must end in .csv",
        ),
    ],
)
def test_messages_speak_of_flags(pdlgd, arguments, message):
    DATA.to_csv("bare.csv", index=False, header=False)
    DATA.assign(period="01/02/" + DATA["period"].astype(str)).to_csv("dates.csv", index=False)
    status, _, err = pdlgd(*arguments)
    assert status == 2
    assert re.search(message, err)
    assert not re.search(r"\w=", err)


def test_notes_speak_of_flags(pdlgd):
    DATA.assign(period=DATA["period"] - 2000).to_csv("counted.csv", index=False)
    record = json.loads(pdlgd("fit", "counted.csv", *FLAGS, "--format", "json")[1])
    assert record["horizon"] == "one period, assumed to be a year"
    assert any(note.endswith("give --periods-per-year.") for note in record["notes"])


def test_a_file_with_no_header(pdlgd):
    DATA.to_csv("bare.csv", index=False, header=False)
    named = pdlgd("compare", "bare.csv", *FLAGS, "--names", ",".join(DATA))
    assert named == pdlgd("compare", "loans.csv", *FLAGS)


@pytest.mark.slow
def test_own_series_in_percent_or_with_a_mean_lgd(pdlgd, series_model):
    rates, expected = pm.datasets.load_rate_series(), series_model.fit().params
    lgd = rates["loss_rate"] / rates["default_rate"]
    table = (100 * rates).assign(
        when=rates.index.strftime("%qQ%y"),
        lgd=lgd,
        lgd_percent=100 * lgd,
        signed=(100 * rates["default_rate"]).map("{}%".format),
    )
    table.sample(frac=1, random_state=1).to_csv("rates.csv", index=False)
    common = "aggregate", "rates.csv", "--time", "when", "--format", "json", "--default-rate"
    for flags in (
        ["default_rate", "--loss-rate", "loss_rate", "--percent"],
        ["signed", "--loss-rate", "loss_rate", "--percent"],
        ["default_rate", "--mean-lgd", "lgd_percent", "--percent"],
        ["default_rate", "--mean-lgd", "lgd", "--percent"],
        ["signed", "--mean-lgd", "lgd"],
    ):
        record = json.loads(pdlgd(*common, *flags)[1])
        assert record["params"] == pytest.approx(expected.to_dict(), abs=1e-6)
    ends = "--start", table["when"].iloc[8], "--end", rates.index[-5].year
    assert json.loads(pdlgd(*common, *flags, *ends)[1])["nobs"] == len(
        rates.loc[rates.index[8] : str(ends[-1])]
    )
    assert "add --percent" in pdlgd(*common, "default_rate", "--loss-rate", "loss_rate")[2]
    assert "add --percent" in pdlgd(*common, "signed", "--mean-lgd", "lgd_percent")[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["compare"], "phi_g"),
        (["fit", "--model", "separate"], "Forecast, with 95% bands"),
        (["losses", "--portfolio", "book.csv", "--nsim", "3e4", "--ahead", "2"], "2 periods ahead"),
        (["validate", "--nsim", "2", "--jobs", "1"], "joint_ar1"),
    ],
)
def test_each_command_takes_dynamics(pdlgd, arguments, shown):
    status, out, _ = pdlgd(arguments[0], "loans.csv", *FLAGS, "--dynamics", "ar1", *arguments[1:])
    assert (status, shown in " ".join(out.split())) == (0, True)


@pytest.mark.slow
def test_the_report_takes_dynamics(pdlgd, tmp_path, only_family):
    only_family("logit")
    DATA[DATA["period"] < 2009].to_csv("short.csv", index=False)
    flags = "--pd", "default ~ 1", "--lgd", "lgd ~ 1", "--time", "period", "--nsim", "2e4"
    flags += "--jobs", "1"
    assert pdlgd("report", "short.csv", *flags, "--dynamics", "ar1", "-o", "report.html")[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert "phi_g" in page
    assert "The loss rate ahead" in page


@pytest.mark.slow
def test_a_saved_ar1_fit_gives_the_librarys_losses_ahead(pdlgd):
    assert pdlgd("fit", "loans.csv", *FLAGS, "--dynamics", "ar1", "--save", "fit.json")[0] == 0
    flags = "--ahead", "1", "--horizon", "2", "--nsim", "3e4", "--seed", "1", "--format", "json"
    record = json.loads(pdlgd("losses", "--fit", "fit.json", "--portfolio", "book.csv", *flags)[1])
    losses = pm.load("fit.json").simulate_losses(
        DATA.head(60), ahead=1, horizon=2, nsim=30_000, rng=1, importance=0.999
    )
    assert record["horizon"] == "2 years, starting 1 period ahead"
    assert repr(losses.expected_loss())[:12] in json.dumps(record["losses"])


def test_redirected_output_keeps_what_its_code_page_lacks(capsys, monkeypatch):
    tape = {"town": ["Łódź"], "opened": ["2010-01-01"], "failed": ["2011-12-31"]}
    pd.DataFrame(tape).to_csv("tape.csv", index=False)
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(file := io.BytesIO(), "cp1252"))
    assert main(["panel", "tape.csv", "--start", "opened", "--default", "failed"]) == 0
    assert "Łódź,2010-01-01" in file.getvalue().decode("utf-8")
    assert "so the output is in UTF-8" in capsys.readouterr().err
