import re
import shlex
import subprocess
import sys
from decimal import Decimal

import pytest
from helpers import ROOT
from make_reports import bank_failures, opening_figures
from tutorials import NOTEBOOK, executed, pictures, rendered

import pdlgd_models as pm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def assert_up_to_date(text, page):
    fresh, shown = (re.split(NUMBER, own) for own in (text, page.read_text()))
    assert [part.split() for part in fresh[::2]] == [part.split() for part in shown[::2]]
    for new, old in zip(fresh[1::2], shown[1::2], strict=True):
        # Another processor may round the last digit the other way.
        last_digit = 1.01 * 10.0 ** Decimal(old).as_tuple().exponent
        assert float(new) == pytest.approx(float(old), rel=0, abs=last_digit * ("." in old))


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [
        shlex.split(line)[1:] for line in lines if line.startswith(("pdlgd ", ".venv/bin/pdlgd "))
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
@pytest.mark.filterwarnings("ignore:Of .* loans and")  # what a tape leaves out
def test_python_examples_print_and_draw_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_up_to_date(rendered(page), page)
    assert {path.name for path in tmp_path.glob("*.png")} == set(pictures(page))


@pytest.mark.slow
def test_the_notebook_runs_from_a_tape_to_the_table_and_the_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_up_to_date(executed(NOTEBOOK), NOTEBOOK)
    assert "Loan to value" in (tmp_path / "estimates.tex").read_text()
    assert "Long run, with estimation risk" in (tmp_path / "report.html").read_text()


def test_every_tutorial_shows_output_and_a_picture():
    names = (ROOT / "docs/index.md").read_text().partition(":maxdepth: 1")[2].partition("```")[0]
    assert len(pages := [ROOT / f"docs/{name}.md" for name in names.split()]) == 10
    assert all(blocks(page, "text")[0] and pictures(page) for page in pages)
    stored = {path.name for path in (ROOT / "docs/pictures").iterdir()}
    assert stored == {name for page in PAGES for name in pictures(page)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page)], ids=lambda page: page.name
)
def test_command_examples_run(page, pdlgd, tmp_path, monkeypatch, only_family):
    only_family("logit")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "datasets").symlink_to(ROOT / "datasets")
    if "loans.xlsx" in page.read_text():
        bonds = pm.datasets.load_bond_panel().query("rating in ['B', 'Caa-C'] and year > 1991")
        bonds.to_excel("loans.xlsx", index=False)
    for arguments in commands(page):
        status, _, err = pdlgd(*arguments)
        assert status == 0, err


def test_the_readmes_table_is_what_the_package_prints(fdic):
    joint = pm.JointPDLGD.from_formula(**fdic, lgd_family="tobit")
    models = {"Separate": pm.SeparatePDLGD.like(joint), "Joint": joint}
    fits = {name: model.fit(dynamics="ar1") for name, model in models.items()}
    rows = ["Intercept", "np.log(assets_k)", "w", "b1", "rho"]
    printed = str(pm.estimation_table(fits, rows=rows, labels={"assets_k": "assets"})).splitlines()
    assert [line for line in blocks(PAGES[0], "text")[0].splitlines() if line not in printed] == []


@pytest.mark.slow
def test_the_readmes_capital_is_the_reports(real_data, tmp_path):
    model = bank_failures(real_data, lgd_family="tobit")
    figures = opening_figures(model.fit(dynamics="ar1").posterior(rng=1), tmp_path / "report.html")
    for page in (PAGES[0], ROOT / "docs/real_data.md"):
        row = re.search(r"^\| Bank failures \|( [\d.]+% \|){5}", page.read_text(), re.MULTILINE)[0]
        shown, fresh = (
            list(map(float, re.findall(NUMBER, own))) for own in (row, str([*figures.values()]))
        )
        assert shown.pop(2) == pytest.approx(fresh.pop(2), rel=0.06)  # its Monte Carlo error
        assert shown == pytest.approx(fresh, rel=0.01)


@pytest.mark.slow
def test_the_manual_builds_without_warnings_and_needs_no_network(tmp_path):
    build = subprocess.run(
        [sys.executable, "-m", "sphinx", "-n", "-W", "-q", ROOT / "docs", tmp_path],
        capture_output=True,
        text=True,
    )
    assert build.returncode == 0, build.stderr
    page = (tmp_path / "models.html").read_text()
    assert page.count("<math") > 20
    assert not re.search(r'(src|href)="(https?:)?//[^"]*\.(js|css)|<m\w+>\\[a-z]', page)
