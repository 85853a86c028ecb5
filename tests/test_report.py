import re
from collections import Counter

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ROOT, fit, loans, model, parsed
from plain_families import loans_of
from reports import finding, opening_table, rows_of, sentences

import pdlgd_models as pm
from pdlgd_models.analysis.capital import Capital, RiskFigures
from pdlgd_models.analysis.choice import best_row
from pdlgd_models.analysis.correlation import turning_periods
from pdlgd_models.analysis.downturn import class_of
from pdlgd_models.inference.intervals import capital_interval
from pdlgd_models.loan.portfolio.book import Book
from pdlgd_models.loan.results import loan_fit_of
from pdlgd_models.loan.uncertainty.delta_method import capital_error
from pdlgd_models.report.tables import exhibits
from pdlgd_models.report.text import findings, headline, words

LABELS = ["<script>alert(1)</script>", "=1+1", "50% & $x_1^2$"]
DATA = loans_of("tobit", periods=12, obligors=600, pd=0.04, w=0.25, rho=0.85)
DATA["<b>g</b>"] = [LABELS[row % 3] for row in range(len(DATA))]
FORMULAS = "default ~ x1 + Q('<b>g</b>')", "lgd ~ x1"
BOOK = DATA.head(90).assign(balance=1000.0 * np.arange(1, 91))
FLAGS = "--pd", "default ~ x1", "--lgd", "lgd ~ 1", "--time", "period"
QUICK = "--nsim", 20_000, "--jobs", 1


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    options = {"nsim": 20_000, "rng": 7, "title": LABELS[0], "excel": path.with_suffix(".xlsx")}
    pm.write_report(path, model(DATA, *FORMULAS), BOOK, ead="balance", **options)
    return path


@pytest.fixture(scope="module")
def fed_files(real_data):
    return list(real_data.glob("fed/*_rates_all.csv"))


@pytest.mark.slow
def test_it_is_self_contained_and_keeps_labels_as_text(report):
    tags, text = parsed(report.read_text())
    assert ".finding {" in report.read_text()  # the style sheet
    assert not {"script", "link", "b", "a"} & {tag for tag, _ in tags}
    assert all(label in text for label in LABELS[:2])
    images = [attributes for tag, attributes in tags if tag == "img"]
    assert len(images) == 8
    assert all(image["src"].startswith("data:") and image["alt"] for image in images)
    assert re.findall("<h2>(.*?)</h2>", report.read_text()) == [
        *("Finding", "Method", "Data and exclusions", "Choice of model", "Check against history"),
        *(
            "Estimates",
            "Capital",
            "Estimation risk",
            "Diagnostics",
            "Glossary",
            "Versions and seed",
        ),
    ]
    assert (
        text.index("Data and exclusions")
        < text.index("The data, as read")
        < text.index("Choice of")
    )
    assert not re.search("Not available|No picture|nan", text.replace("financial", ""))
    book = openpyxl.load_workbook(report.with_suffix(".xlsx"))
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}


@pytest.mark.slow
def test_it_speaks_in_words_and_says_each_thing_once(report):
    page = report.read_text()
    headers = parsed(" ".join(re.findall("<thead>.*?</thead>", page, re.DOTALL)))[1]
    assert "Joint less separate" in headers
    assert "_" not in headers
    notes = re.findall("<(?:li|p)>(.*?)</(?:li|p)>", page)
    assert max(Counter(notes).values()) == 1
    with_code = [note for note in notes if re.search(r"\w=|\w\(", note)]
    assert [note.partition(" w:")[0] for note in with_code] == ["In full, the priors are"]
    terms = re.findall("<dt>(.*?)</dt>", page)
    assert {"LGD", "VaR", "Economic capital", "Systematic capital", "Tobit"} <= set(terms)
    assert not {"Delinquency", "ECL", "Workout"} & set(terms)


@pytest.mark.slow
def test_it_leads_with_the_best_fit_and_its_figures_are_the_librarys(report):
    best = model(DATA, *FORMULAS, lgd_family="tobit").fit()
    apart = pm.SeparatePDLGD.like(best.model).fit()
    options = {"ead": "balance", "nsim": 20_000, "rng": 7, "importance": 0.999}
    held, ignored = (
        own.simulate_losses(BOOK, rho=rho, **options).value_at_risk(0.999)
        - np.average(own.predict(BOOK, "loss", rho=rho), weights=BOOK["balance"])
        for own, rho in ((best, None), (apart, 0))
    )
    text, total = finding(report), BOOK["balance"].sum()
    assert text.startswith("Defaults and losses rise together.")
    assert f"rho, is {best.params['rho']:.2f} (95% interval" in text
    assert "Tobit LGDs with independent periods, the best supported of 8" in text
    assert f"lowers economic capital by {1 - ignored / held:.0%}." in text
    assert [len(re.findall(r"\.( |$)", one)) for one in sentences(report)] == [1] * 5
    opening = opening_table(report)
    assert opening["Economic capital"].iloc[[0, 2]].tolist() == pytest.approx([held, ignored])
    assert opening.iloc[0, 3] == pytest.approx(held * total)
    limits = re.search(r"runs from ([\d.]+)% to ([\d.]+)%", report.read_text())
    low, high = map(float, limits.groups())
    assert 50 * held < low < 90 * held and 110 * held < high < 300 * held

    workbook = report.with_suffix(".xlsx")
    table = rows_of(workbook, "LGD and economic capital")
    share, amount = (row[1:5] for row in table if row[0] == "Economic capital")
    assert (share[0], *share[2:]) == pytest.approx((held, ignored, ignored - held))
    assert amount == pytest.approx([total * value for value in share])
    # One quantity has one value, in the three tables that give it.
    systematic = next(row[1] for row in table if row[0] == "Systematic capital")
    leading = next(
        row for row in rows_of(workbook, "The models that") if "(leads)" in (row[0] or "")
    )
    quantile = next(row for row in rows_of(workbook, "Which downturn") if row[0] == "Loss quantile")
    assert [leading[4], quantile[2]] == pytest.approx([systematic] * 2, rel=1e-4)
    lgds = [row[1] for row in table if row[0] in ("Mean LGD", "Downturn LGD")]
    downturn = {row[0]: row[1] for row in rows_of(workbook, "Which downturn")}
    assert [downturn["Long-run"], downturn["This model"]] == pytest.approx(lgds)
    weights = BOOK["balance"] * best.predict(BOOK, "pd")
    assert lgds[0] == pytest.approx(np.average(best.predict(BOOK, "lgd"), weights=weights), 1e-4)


def test_the_best_row_passes_if_any_does():
    index = pd.MultiIndex.from_product([["logit", "beta"], ["independent", "ar1"]])
    table = pd.DataFrame({"aic": [4, 3, 2, 1], "passed": [True, False, True, False]}, index)
    table["capital"] = 0.03
    assert best_row(table) == ("beta", "independent")
    assert best_row(table.assign(passed=False)) == ("beta", "ar1")


@pytest.mark.slow
def test_a_saved_fit_with_and_without_its_data(pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = loans(5, periods=5, rho=0.3)
    data.to_csv("loans.csv", index=False)
    data.head(40).assign(balance=100).to_csv("book.csv", index=False)
    pdlgd("fit", "loans.csv", *FLAGS, "--lgd-family", "beta", "--save", "fit.json")
    rho, page = pm.load("fit.json").params["rho"], tmp_path / "pdlgd_report.html"
    assert "Give --portfolio" in pdlgd("report", "--fit", "fit.json")[2]
    for more, words_ in (([], "A saved fit holds no loan rows"), (["loans.csv"], "was asked for")):
        flags = "--fit", "fit.json", "--portfolio", "book.csv", "--ead", "balance", *QUICK
        status, _, err = pdlgd("report", *more, *flags)
        assert (status, "Name the class with --asset-class" in err) == (0, True)
        for part in (
            words_,
            f"rho, is {rho:.2f}",
            "beta LGDs",
            "passes the check",
            "not establish",
        ):
            assert part in finding(page)
    data.iloc[1:].to_csv("other.csv", index=False)
    assert "does not give the fit" in pdlgd("report", "other.csv", "--fit", "fit.json")[2]


@pytest.mark.slow
def test_a_fit_that_fails_or_cannot_be_checked_opens_the_finding(tmp_path):
    wrong = model(DATA, *FORMULAS).fit(fixed={"pd_Intercept": -2.5, "w": 0.1})
    wrong.save(tmp_path / "wrong.json")
    old = pm.load(ROOT / "tests/fixtures/version_1_joint.json")
    cases = [
        (pm.load(tmp_path / "wrong.json"), BOOK, "The fit fails the check against history, so"),
        (old, loans().head(30).assign(x1=0.3), "The fit could not be checked against history"),
    ]
    for results, book, opening in cases:
        with pytest.warns(pm.PDLGDWarning, match="does not pass the check"):
            pm.write_report(path := tmp_path / "r.html", results, book, nsim=20_000, rng=1)
        assert finding(path).startswith(opening)
        assert "Capital, from a fit that should not be relied on" in path.read_text()


def test_scenarios_add_the_provision(pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = loans(periods=12)
    history = pd.DataFrame({"period": range(2000, 2013), "jobless": np.cos(np.arange(13))})
    results = fit(data, "default ~ x1 + lag(jobless, 1)", "lgd ~ 1", macro=history)
    results.save("fit.json")
    book, bad = data[["x1"]].head(50), pd.DataFrame({"period": [2013, 2014], "jobless": 0.9})
    book.assign(balance=1e4).to_csv("book.csv", index=False)
    bad.to_csv("bad.csv", index=False)
    flags = "--fit", "fit.json", "--portfolio", "book.csv", "--ead", "balance", *QUICK
    assert "--remaining must be given" in pdlgd("report", *flags, "--scenarios", "bad.csv")[2]
    assert "--rate needs --scenarios" in pdlgd("report", *flags, "--rate", "0.1")[2]
    more = "--scenarios", "Slump=bad.csv", "--remaining", 3, "--rate", 0.1
    assert pdlgd("report", *flags, *more)[0] == 0
    total = results.project(book, {"Slump": bad}, ead=1e4, remaining=3, rate=0.1).total
    page = tmp_path / "pdlgd_report.html"
    assert f"(ECL) to provide for is {total:,.0f}," in finding(page)
    assert "Capital is for the economy of 2012, except in the rows" in finding(page)
    assert "Slump" in page.read_text().partition("Provisions and scenarios")[2]


@pytest.mark.slow
def test_levels_lead_where_changes_fail(fed_files, tmp_path):
    rates = pm.datasets.read_fed(*fed_files)["residential"]
    series = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"])
    with pytest.warns(pm.PDLGDWarning, match="very persistent"):
        pm.write_report(
            path := tmp_path / "r.html", series, dynamics="ar1", rng=1, posterior={"draws": 200}
        )
    text = finding(path)
    assert text.startswith("Levels and changes disagree")
    assert "The figures come from the fit to levels by moments." in text
    assert "The leading fit passes" in text
    assert "it is below the leading fit's" in text
    assert "A history of 29 years is too short" in text
    assert "in 2009Q4 the loss was 2.72%, above its 99.9% VaR of 2.59%" in text
    assert "Delinquency stands in for default" in text
    assert "Ignoring the correlation leaves the mean LGD at" in text
    assert "figures are for residential mortgages" in path.read_text()


@pytest.mark.slow
def test_credit_cards_get_no_capital(pdlgd, fed_files, tmp_path):
    path = tmp_path / "r.html"
    assert pdlgd("report", *fed_files, "--category", "credit_cards", "-o", path)[0] == 0
    assert finding(path).startswith("No fit passes the check against history")
    assert "<h2>Capital" not in path.read_text()


def test_the_basel_class_follows_the_category_through_slices_and_saving(fed_files, tmp_path):
    fed = pm.datasets.read_fed(*fed_files)
    fed.to_parquet(tmp_path / "fed.parquet")
    classes = {"other_consumer": "other_retail", "leases": "corporate", "total": None}
    for category, expected in classes.items():
        rates = fed.loc["2000":"2015"][category]
        series = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"])
        with pytest.warns(pm.PDLGDWarning, match="persistent"):
            series.fit().save(tmp_path / "fit.json")
        assert class_of(series) == class_of(pm.load(tmp_path / "fit.json")) == expected


@pytest.mark.slow
def test_series_with_zero_rates_get_a_report(tmp_path):
    data = loans(periods=40, obligors=100, pd=0.015, pd_slopes=[]).groupby("period")
    series = pm.AggregatePDLGD(data["default"].mean(), data["lgd"].sum() / 100)
    pm.write_report(path := tmp_path / "r.html", series, rng=1, posterior=False)
    zeros = (data["default"].sum() == 0).sum()
    assert f"0 in {zeros} of 40 periods, so the portfolio is small enough for sampling" in finding(
        path
    )
    assert "Joint model, at the estimates" in path.read_text()


@pytest.mark.slow
def test_capitals_error_is_its_spread_over_samples():
    truth = pm.simulation.PanelTruth(100, 400, pd=0.05, w=0.3, b1=0.4, rho=0.5)
    one = pd.DataFrame(index=[0])

    def capital(results):
        limit, mean = results.simulate_losses(one, nsim=2, rng=0)._limit
        return limit.quantile(0.999) - mean

    results = truth.simulate_model(1).fit()
    spread = results.bootstrap(120, function=capital, rng=1).draws.iloc[:, -1].std()
    source = loan_fit_of(results)
    book = Book.read(source.fitted_model, one, None, None)
    assert capital_error(source, book, 0.999, capital(results)) == pytest.approx(spread, rel=0.15)


def test_capitals_interval_widens_with_persistence():
    # t(0.975, 19) is 2.093, so the reach is 2.093 x 0.3 / 2.
    assert capital_interval(0.02, 0.006, 20, 0) == pytest.approx((0.011584, 0.042494), rel=1e-4)
    assert capital_interval(0.02, 0.006, 20, 0.9)[1] == np.inf


def test_a_figure_that_does_not_move_is_not_said_to():
    def said(joint_lgd, uncorrelated_lgd):
        figures = {
            "Joint": RiskFigures(joint_lgd, 0.1, 0.01, {0.999: 0.03}, 0.04, 0.02),
            "Uncorrelated": RiskFigures(
                uncorrelated_lgd, 0.08, 0.01, {0.999: 0.03001}, 0.04, 0.02001
            ),
        }
        capital = Capital(figures, (0.01, np.inf), 0.999, "one year")
        return f"{headline.ignoring(capital)} {headline.lgds(capital)}"

    assert said(0.06501, 0.06503) == (
        "Ignoring the correlation leaves economic capital almost unchanged. Ignoring the "
        "correlation leaves the mean LGD at 6.5%, and lowers the downturn LGD from 10.0% to 8.0%."
    )
    assert "leaves the mean LGD near 79.8%," in said(0.7984, 0.7987)


def test_the_period_that_changes_the_verdict_is_in_the_table():
    influence = pd.DataFrame(
        {"rho": 0.5, "lr_pvalue": 0.03, "largest_shift": np.arange(8.0), "moves": "w"},
        index=range(2001, 2009),
    )
    influence.loc[2001, ["rho", "lr_pvalue"]] = 0.4, 0.08
    influence.loc[2003, "rho"] = 0.6
    assert findings.fragility(influence, 0.03).endswith(
        "Without 2001, it would not be established."
    )
    table = exhibits.influence(influence, turning_periods(influence, 0.03))
    assert re.search(r"2001 .* 0.080 +yes", str(table))
    assert ("2002" in str(table), "2003" in str(table)) == (False, True)


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("C(rating, Treatment('A'))[T.B]", "rating is B"),
        ("Q('loan size'):grade[T.C]", "loan size:grade is C"),
        ("np.log1p(age)", "log(1 + age)"),
        ("lag(growth(prices, 4), 1)", "4-period growth of prices, lagged by 1"),
    ],
)
def test_terms_read_as_words(written, shown):
    assert words.term(written) == shown


def test_a_caveat_that_names_an_argument_is_not_dropped(tmp_path):
    """The only statement that the periods and the outcomes disagree also names an argument."""
    data = loans(periods=12)
    data["period"] = pd.PeriodIndex.from_ordinals(data["period"] - 1840, freq="Q")
    with pytest.warns(pm.PDLGDWarning, match="outcomes overlap") as caught:
        results = model(data, "default ~ x1", "lgd ~ 1", periods_per_year=1).fit()
    note = next(w.message.args[0] for w in caught if "outcomes overlap" in str(w.message))
    results.save(tmp_path / "fit.json")
    with pytest.warns(pm.PDLGDWarning):
        pm.write_report(
            tmp_path / "r.html", pm.load(tmp_path / "fit.json"), data.head(20), nsim=20_000, rng=1
        )
    assert note.finding.startswith("The periods are")
    assert f"Warning: {note.finding}" in finding(tmp_path / "r.html")


def test_bad_arguments_stop_it_before_any_fit(tmp_path, series_model, separate):
    path, loan_model = tmp_path / "r.html", model(DATA, *FORMULAS)
    for message, arguments, options in (
        ("not be a real .pdf", [tmp_path / "r.pdf", loan_model], {}),
        ("Unknown asset class", [path, loan_model], {"asset_class": "retail"}),
        ("needs a portfolio", [path, loan_model], {"scenarios": {}}),
        ("one homogeneous portfolio", [path, series_model, BOOK], {}),
        ("leads with a joint fit", [path, separate], {}),
        ("has its own dynamics", [path, separate], {"dynamics": "ar1"}),
        ("takes a model", [path, DATA], {}),
        ("horizon must be a whole number", [path, loan_model], {"horizon": 0.5}),
        ("needs the later data", [path, loan_model], {"evaluation": {"by": "grade"}}),
        ("Leave out later", [path, series_model], {"later": DATA}),
    ):
        with pytest.raises(pm.PDLGDError, match=message):
            pm.write_report(*arguments, **options)


@pytest.mark.slow
def test_a_report_fits_only_the_models_that_are_named(tmp_path, pdlgd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("loans.csv", index=False)
    named = "--lgd-family", "tobit", "--dynamics", "independent"
    assert pdlgd("report", "loans.csv", *FLAGS, *named, "--jobs", 1, "-o", "r.html")[0] == 0
    text = (tmp_path / "r.html").read_text().partition("<h2>Glossary")[0]
    assert "Tobit" in text and "logit-normal" not in text.lower()
    assert "which was asked for" in finding(tmp_path / "r.html")
