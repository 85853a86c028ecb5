import csv
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import openpyxl
import pytest
from helpers import fit, loans, model
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import pdlgd_models as pm
from pdlgd_models import plots

LABELS = ["<script>alert(1)</script>", "=1+1", r"50% & $x_1^2$ \input{a} #~ $$", "[a]*"]
DATA = loans(periods=14)
DATA["<b>g</b>"] = [LABELS[row % 4] for row in range(len(DATA))]
FORMULAS = "default ~ x1 + Q('<b>g</b>')", "lgd ~ Q('<b>g</b>')"
RESULTS = fit(DATA, *FORMULAS)
TABLES = [RESULTS.summary(), pm.compare({LABELS[0]: RESULTS, "@b": RESULTS}), RESULTS.diagnostics()]


def parsed(html):
    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = text.append
    parser.feed(html)
    return tags, "".join(text)


@pytest.mark.parametrize("table", TABLES)
def test_labels_stay_text_in_html(table):
    tags, text = parsed(table._repr_html_())
    assert {tag for tag, _ in tags} <= {"h3", "table", "caption", "tr", "th", "td", "ul", "li"}
    assert all(label in text for label in LABELS[:2])


@pytest.mark.parametrize("table", TABLES)
def test_labels_stay_text_in_spreadsheets(table, tmp_path):
    cells = [cell for row in csv.reader(io.StringIO(table.as_csv())) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(("=", "@", "+"))]
    table.to_excel(tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    assert any("=1+1" in str(cell.value) for row in sheet for cell in row)


def test_workbook_holds_full_precision(tmp_path):
    RESULTS.summary().to_excel(tmp_path / "table.xlsx")
    rows = {row[0]: row[1] for row in openpyxl.load_workbook(tmp_path / "table.xlsx").active.values}
    assert rows["rho"] == pytest.approx(RESULTS.params["rho"], rel=1e-14)


def test_labels_stay_text_in_latex(tmp_path):
    latex = "\n".join(table.as_latex() for table in TABLES)
    assert (
        r"50\% \& \$x\_1\textasciicircum{}2\$ \textbackslash{}input\{a\} \#\textasciitilde{} \$\$"
        in latex
    )
    assert not re.search(r"(?<!\\)[%$#_]|\\input", latex)
    if shutil.which("pdflatex"):
        preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        source = preamble + latex + r"\end{document}"
        (tmp_path / "t.tex").write_text(source)
        subprocess.run(
            ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True, capture_output=True
        )


def test_report_is_self_contained_and_opens_with_the_finding(tmp_path):
    path = tmp_path / "report.html"
    pm.write_report(
        path,
        model(DATA, *FORMULAS),
        DATA.head(100),
        nsim=20_000,
        rng=7,
        title=LABELS[0],
        excel=tmp_path / "t.xlsx",
    )
    tags, text = parsed(path.read_text())
    assert not {"script", "link", "b", "a"} & {tag for tag, _ in tags}
    images = [attributes for tag, attributes in tags if tag == "img"]
    assert len(images) == 6
    assert all(image["src"].startswith("data:") and image["alt"] for image in images)
    order = [
        "Finding",
        f"rho, is {RESULTS.params['rho']:.2f}",
        "Ignoring the correlation",
        "Data and exclusions",
        "Estimates",
        "Diagnostics",
        "Seed",
    ]
    assert [text.index(words) for words in order] == sorted(text.index(words) for words in order)
    assert "Not available" not in text
    assert len(openpyxl.load_workbook(tmp_path / "t.xlsx").sheetnames) > 5


def test_report_does_not_claim_a_correlation_that_is_not_shown(tmp_path):
    pm.write_report(
        tmp_path / "report.html", model(loans(5, periods=15, rho=0.3)), nsim=20_000, rng=1
    )
    assert "do not establish" in (tmp_path / "report.html").read_text()


FACTOR = pm.FactorModel(0.05, 0.3, 0.5, 0.6, lgd=stats.beta(2, 3))


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax, ar1: plots.default_rate_against_lgd(RESULTS, ax=ax),
        lambda ax, ar1: plots.default_rate_against_lgd(ar1, ax=ax),
        lambda ax, ar1: plots.factors(ar1, ax=ax),
        lambda ax, ar1: plots.coefficients({"_$a^$": RESULTS}, ax=ax),
        lambda ax, ar1: plots.loss_distribution(FACTOR.simulate_losses(50, rng=1), ax=ax),
        lambda ax, ar1: plots.profile(RESULTS, ax=ax),
        lambda ax, ar1: plots.potential_loss(FACTOR, ax=ax),
        lambda ax, ar1: plots.joint_density(FACTOR, ax=ax),
        lambda ax, ar1: plots.forecast(ar1, 3, ax=ax),
        lambda ax, ar1: plots.sensitivity(pm.witzany.default_threshold_table(), ax=ax),
        lambda ax, ar1: plots.sensitivity(
            pm.RecoveryShockModel().sweep({"shock": [0, 1], "r_rr": [0, 0.5]}), ax=ax
        ),
    ],
)
def test_plots_draw_on_the_given_axes(draw, ar1):
    ax = Figure().subplots()
    assert draw(ax, ar1) is ax.figure
    ax.figure.savefig(io.BytesIO())
    assert ax.has_data()
    assert ax.get_legend().get_texts()


def test_a_plot_makes_its_own_figure_and_shows_the_numbers():
    assert_allclose(plots.factors(RESULTS).axes[0].lines[1].get_ydata(), RESULTS.factors["G"])
