import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
from helpers import fit, loans, model, parsed
from markdown_it import MarkdownIt
from scipy import stats

import pdlgd_models as pm

HOSTILE = [
    "<script>alert(1)</script>",
    r"50% & $x_1^2$ #~ \end{table}",
    "[a](b) [x]:y | *c* `d` --e",
    "=1+1",
]
DATA = loans(periods=14, obligors=400, rho=0.55)
DATA["kind"] = [HOSTILE[row % 4] for row in range(len(DATA))]


@pytest.fixture(scope="module")
def fits():
    joint = fit(DATA)
    return {"Separate": pm.SeparatePDLGD.like(joint.model).fit(), "Joint": joint}


@pytest.fixture(scope="module")
def hostile():
    results = fit(DATA, "default ~ 0 + kind + x1", "lgd ~ x1")
    labels = {"lgd_x1": "two\nlines", "pd_x1": "\N{GREEK SMALL LETTER RHO} ≥ é {"}
    return pm.estimation_table({HOSTILE[3]: results}, labels=labels, caption=HOSTILE[1])


def cells(table):
    """Each row's cells by its label, and under label + '+' those of the row below."""
    rows, last = {}, ""
    for row in re.findall("<tr>(.*?)</tr>", table.as_html()):
        parts = re.findall("<t[hd].*?>(.*?)</t[hd]>", row)
        label, *own = (parsed(part)[1].replace("\N{MINUS SIGN}", "-") for part in parts)
        last = label or last + "+"
        rows.setdefault(last, own)
    return rows


def test_the_cells_are_the_fits_own_figures(fits):
    separate, joint = fits.values()
    table = pm.estimation_table(fits)
    rows = cells(table)
    assert rows["X1"] == [f"{own.params['pd_x1']:.3f}***" for own in fits.values()]
    assert rows["X1+"] == [f"({own.bse['pd_x1']:.3f})" for own in fits.values()]
    assert rows["Default factor loading (w)"][1] == f"{joint.params['w']:.3f}"  # with no stars
    assert rows["Factor correlation (rho)"][0] == ""
    assert rows["Obligor-periods at risk"] == ["5,600"] * 2
    assert rows["Defaults"] == [f"{DATA['default'].sum()}"] * 2
    assert rows["Periods"] == ["14"] * 2
    assert rows["Log-likelihood"] == [f"{own.llf:,.2f}" for own in fits.values()]
    assert rows["LR test of no correlation"] == ["", f"{2 * (joint.llf - separate.llf):.2f}"]
    assert table.frame["Joint", "se"]["rho"] == joint.bse["rho"]
    panels = [label for label, own in rows.items() if not own]
    assert panels[:3] == ["Probability of default", "Loss given default", "Dependence"]
    order = list(rows)
    assert order.index(panels[1]) < order.index("Residual scale (b2)") < order.index(panels[2])


def test_stars_follow_the_p_values_and_the_correlations_follow_its_test(fits):
    joint = fits["Joint"]
    pvalue = joint.test_independence().pvalue_small_sample
    assert joint.pvalues["rho"] < 0.01 < pvalue < 0.05
    for given in (fits, joint):  # by the separate fit, and by a refit
        rows = cells(pm.estimation_table(given))
        assert rows["Factor correlation (rho)"][-1] == f"{joint.params['rho']:.3f}**"
        assert rows["p-value of that test"][-1] == f"{pvalue:.3f}"
    for name in ("B", "C"):
        z = joint.params[f"pd_grade[T.{name}]"] / joint.bse[f"pd_grade[T.{name}]"]
        expected = sum(2 * stats.norm.sf(abs(z)) < level for level in (0.1, 0.05, 0.01))
        assert rows[f"Grade: {name}"][0].count("*") == expected
    plain = pm.estimation_table(fits, stars=False)
    assert "*" not in plain.as_text() + plain.as_html() + plain.as_latex().replace("tabular*", "")


def test_rows_digits_labels_and_intervals(fits):
    labels = {"pd_x1": "Loan to value", "x1": "LTV", "grade": "Rating"}
    options = {"rows": ["rho", "grade", "x1"], "digits": 1, "labels": labels}
    table = pm.estimation_table(fits, intervals="profile", alpha=0.1, **options)
    rows = cells(table)
    shown = [label for label in rows if label + "+" in rows and label]
    assert shown == ["Rating: B", "Rating: C", "Loan to value", "LTV", "Factor correlation (rho)"]
    low, high = fits["Joint"].conf_int(0.1, "profile", names="rho").loc["rho"]
    assert rows["Factor correlation (rho)+"][1] == f"[{low:.1f}, {high:.1f}]"
    assert table.frame["Joint"].loc["rho", ["lower", "upper"]].tolist() == [low, high]
    assert "90% profile-likelihood" in table.as_text()
    wald = pm.estimation_table(fits, intervals=True).frame["Joint"]
    assert wald["upper"].to_dict() == fits["Joint"].conf_int()[1].to_dict()


def test_a_small_coefficient_keeps_its_digits():
    results = fit(DATA.assign(income=1e4 * DATA["x1"]), "default ~ income", "lgd ~ 1")
    estimate, error = (cells(pm.estimation_table(results))[key][0] for key in ("Income", "Income+"))
    assert float(estimate.strip("*")) == pytest.approx(results.params["pd_income"], rel=0.01)
    assert float(error.strip("()")) == pytest.approx(results.bse["pd_income"], rel=0.05)


def test_posteriors_series_held_values_and_saved_fits_share_a_table(fits, ar1, tmp_path):
    joint = fits["Joint"]
    posterior = joint.posterior(draws=200, rng=1)
    joint.save(tmp_path / "fit.json")
    probit = pm.FactorProbit.like(joint.model).fit(fixed={"w": 0.2})
    table = pm.estimation_table([posterior, ar1, probit, pm.load(tmp_path / "fit.json")])
    rows, rho = cells(table), posterior.draws["rho"]
    assert rows["Factor correlation (rho)"][0] == f"{rho.median():.3f}"
    assert rows["Factor correlation (rho)+"][0] == f"({rho.std():.3f})"
    chance = (rho > 0).mean()  # 200 draws cannot show more than 1 - 3 / 200
    shown = rows["Probability of a positive correlation"][0]
    assert shown == (">0.985" if chance > 0.985 else f"{chance:.3f}")
    assert rows["Factor correlation (theta_s)"][1] == f"{ar1.params['theta_s']:.3f}***"
    assert rows["Default factor loading (w)+"][2] == "(fixed)"
    assert rows["Log-likelihood"][0] == rows["Defaults"][1] == rows["LGDs"][2] == ""
    assert rows["p-value of that test"][3] == f"{joint.test_independence().pvalue_small_sample:.3f}"
    assert "not all of the same data" in table._repr_html_()
    limits = pm.estimation_table(posterior, intervals=True).frame["(1)"].loc["rho"]
    assert [limits["lower"], limits["upper"]] == pytest.approx(np.quantile(rho, [0.025, 0.975]))


def test_a_fits_warnings_stand_under_the_table(fits):
    with pytest.warns(pm.PDLGDWarning, match="converge"):
        unfinished = model(DATA).fit(maxiter=1)
    notes = " ".join(pm.estimation_table({**fits, "Short": unfinished}).as_text().split())
    assert re.search("Short: [^:]*converge", notes)


def test_a_likelihood_that_ignores_persistence_says_so_and_gives_no_stars_of_its_own():
    truth = pm.FactorModel(0.02, 0.25, 0.3, 0.4, lgd=stats.beta(0.4, 0.5))
    levels = (
        pm.simulation.SeriesTruth(truth, 80, persistence=(0.6, 0.6)).simulate_model(1).fit("mle")
    )
    table = pm.estimation_table(levels)
    assert table.frame["(1)", "pvalue"]["theta_s"] == levels.pvalues["theta_s"]
    notes = " ".join(table.as_text().split())
    assert "LR test rejects too often" in notes and "errors are Newey-West" in notes
    in_runs = fit(loans(periods=30, obligors=400, phi_f=0.85, rho=0.3))
    assert "takes periods as independent" in " ".join(str(pm.estimation_table(in_runs)).split())


def test_labels_stay_text_in_html_and_markdown(hostile):
    markdown = MarkdownIt("commonmark").enable("table").render(hostile.as_markdown())
    for page in (hostile.as_html(), markdown):
        tags, text = parsed(page)
        assert not {"script", "a", "em", "code"} & {tag for tag, _ in tags}
        assert all(f"Kind: {label}" in text for label in HOSTILE)
        assert "two lines" in text and "***" in text
        assert [tag for tag, _ in tags].count("sup") == hostile.frame.iloc[:, 4].lt(0.1).sum()


def test_a_workbook_holds_numbers_and_no_formula(hostile, tmp_path):
    hostile.save(tmp_path / "table.xlsx")
    table, figures = openpyxl.load_workbook(tmp_path / "table.xlsx")
    kinds = {cell.data_type for sheet in (table, figures) for row in sheet for cell in row}
    assert kinds == {"s", "n"}
    assert table["B2"].value == "=1+1"
    row = next(label.row for label in table["A"] if label.value == "two lines")
    estimate, error = table.cell(row, 2), table.cell(row + 1, 2)
    assert [estimate.value, error.value] == pytest.approx(hostile.frame.loc["lgd_x1"].iloc[:2])
    assert (estimate.number_format, error.number_format) == ('0.000"***"', '"("0.000")"')
    assert figures.max_row == 1 + len(hostile.frame)


@pytest.mark.slow
def test_the_latex_compiles_fits_its_page_and_prints_the_labels(hostile, joint, ar1, tmp_path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("needs pdflatex with booktabs, and pdftotext")
    wide = pm.estimation_table([joint, joint, ar1], intervals=True)
    body = hostile.as_latex("tab:own") + wide.as_latex() + r"See Table~\ref{tab:own}."
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage[T1]{{fontenc}}\usepackage{{lmodern,booktabs}}"
        rf"\begin{{document}}{body}\end{{document}}",
        encoding="utf-8",
    )
    for _ in range(2):
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
        assert done.returncode == 0, done.stdout[-2000:]
    assert not re.search(rb"Overfull|too large", (tmp_path / "paper.log").read_bytes())
    page = subprocess.check_output(["pdftotext", "-layout", tmp_path / "paper.pdf", "-"], text=True)
    page = " ".join(page.split())
    assert all(f"Kind: {label}" in page for label in HOSTILE)
    assert f"Table 1: {HOSTILE[1]}" in page and "See Table 1." in page
    assert f"({joint.bse['rho']:.3f})" not in page and f"{joint.params['rho']:.3f}" in page
    assert body.count(r"\begin{table}") == body.count(r"\toprule") == 2


def test_a_table_too_large_for_a_page_is_warned_of(fits):
    with pytest.warns(pm.PDLGDWarning, match="may not fit on one page"):
        pm.estimation_table([fits["Separate"]] * 9).as_latex()


def test_bad_arguments_are_named(fits, tmp_path):
    for message, models, options in (
        ("takes fits by name", {}, {}),
        ("call fit", [fits["Joint"].model], {}),
        ("Did you mean 'rho'", fits, {"rows": ["rh0"]}),
        ("digits must be a whole number", fits, {"digits": -1}),
        ("Unknown intervals", fits, {"intervals": "exact"}),
        ("labels is a dict", fits, {"labels": ["a"]}),
    ):
        with pytest.raises(pm.PDLGDError, match=message):
            pm.estimation_table(models, **options)
    with pytest.warns(pm.PDLGDWarning, match="No row takes the label for 'pd_ltv'"):
        table = pm.estimation_table(fits, labels={"pd_ltv": "Loan to value"})
    with pytest.raises(pm.PDLGDError, match="no LaTeX key"):
        table.as_latex(r"}\input{x")
    with pytest.raises(pm.PDLGDError, match="End it in"):
        table.save(tmp_path / "table.pdf")


def test_the_command_writes_it_and_prints_what_it_did_before(pdlgd, fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("loans.csv", index=False)
    flags = "loans.csv", "--pd", "default ~ x1 + grade", "--lgd", "lgd ~ x1", "--time", "period"
    own = "--labels", "x1=A = B", "--rows", "x1", "rho", "--digits", 2, "--no-stars"
    assert pdlgd("compare", *flags, "--table", "t.tex", *own) == pdlgd("compare", *flags)
    options = {"labels": {"x1": "A = B"}, "rows": ["x1", "rho"], "digits": 2, "stars": False}
    assert (tmp_path / "t.tex").read_text() == pm.estimation_table(
        fits, **options
    ).as_latex() + "\n"
    assert "--digits needs --table" in pdlgd("compare", "--digits", 0)[2]
    assert "End it in" in pdlgd("compare", "--table", "t.docx")[2]
    assert pdlgd("compare", "--table", "t.md", "--posterior", "--draws", 200)[0] == 0
    assert re.search("simulated data.*Posterior", (tmp_path / "t.md").read_text(), re.DOTALL)


def test_whatever_prints_as_a_table_shows_as_one_in_a_notebook(fits):
    joint, book = fits["Joint"], DATA.head(3)
    shown = [joint, joint.summary(), pm.compare(fits), joint.get_prediction(book)]
    shown += [joint.get_margeff(), joint.history_check(), joint.model.describe()]
    assert all("<table" in result._repr_html_() for result in shown)
