import csv
import io
import re
import shutil
import subprocess

import openpyxl
import pytest
from helpers import fit, loans, parsed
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


def test_csv_cells_are_plain_numbers_at_full_precision():
    separate = pm.SeparatePDLGD.like(RESULTS.model).fit()
    tables = [
        pm.compare({"Separate": separate, "Joint": RESULTS}),
        pm.compare({"Joint": RESULTS.simulate_losses(DATA.head(50), nsim=30_000, rng=1)}),
        RESULTS.project(DATA.head(50), ead=1e6, remaining=2),
        RESULTS.history_check(),
        *TABLES,
    ]
    for table in tables:
        cells = [cell for row in csv.reader(io.StringIO(table.as_csv())) for cell in row[1:]]
        dressed = [
            c for c in cells if re.fullmatch(r"[-\d.,()%* ]+", c) and re.search(r"[^-\d.]", c)
        ]
        assert dressed == []
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(tables[0].as_csv())) if row}
    assert ",Joint se,Joint - Separate\n" in tables[0].as_csv()
    expected = RESULTS.params["w"], RESULTS.bse["w"], RESULTS.params["w"] - separate.params["w"]
    assert_allclose([float(cell) for cell in rows["w"][2:]], expected, rtol=1e-13)


def test_a_workbook_needs_its_own_ending(tmp_path):
    with pytest.raises(pm.PDLGDError, match=r"would not be a real .xls file. End it in .xlsx"):
        RESULTS.summary().to_excel(tmp_path / "table.xls")
    assert list(tmp_path.iterdir()) == []


FACTOR = pm.FactorModel(0.05, 0.3, 0.5, 0.6, lgd=stats.beta(2, 3))


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax, ar1: plots.default_rate_against_lgd(RESULTS, ax=ax),
        lambda ax, ar1: plots.default_rate_against_lgd(ar1, ax=ax),
        lambda ax, ar1: plots.factors(ar1, ax=ax),
        lambda ax, ar1: plots.history(ar1, ax=ax),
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


def test_the_coefficient_plot_shows_small_units():
    results = fit(DATA.assign(amount=1e5 * DATA["x1"]), "default ~ amount", "lgd ~ x1")
    ax = plots.coefficients(results, names=["pd_amount", "lgd_x1"]).axes[0]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["pd_amount (x 100,000)", "lgd_x1"]
    assert_allclose(ax.lines[0].get_xdata(), results.params[["pd_amount", "lgd_x1"]] * [1e5, 1])


def test_the_scatter_plot_names_both_crises(fdic):
    ax = plots.default_rate_against_lgd(pm.JointPDLGD.from_formula(**fdic).fit()).axes[0]
    named = {int(text.get_text()): text.xy for text in ax.texts}
    assert {1988, 2008, 2009, 2010} <= set(named) <= {*range(1986, 1993), *range(2008, 2012)}
    assert named[2009][0] == pytest.approx(120 / 7022)
