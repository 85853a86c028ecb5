import re
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT
from matplotlib import pyplot

import pdlgd_models as pm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [
        shlex.split(line)[1:] for line in lines if line.startswith(("pdlgd ", ".venv/bin/pdlgd "))
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
@pytest.mark.filterwarnings("ignore:Of .* loans and")  # what a tape leaves out
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile("".join(blocks(page, "python")), page.name, "exec"), names)
    pyplot.close("all")
    assert "pm" in names
    if page.name == "provisions.md":
        assert blocks(page, "text")[0] in capsys.readouterr().out


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page)], ids=lambda page: page.name
)
def test_command_examples_run(page, pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "datasets").symlink_to(ROOT / "datasets")
    if "loans.xlsx" in page.read_text():
        pm.datasets.load_bond_panel().iloc[::3].to_excel("loans.xlsx", index=False)
    for arguments in commands(page):
        status, _, err = pdlgd(*arguments)
        assert status == 0, err


def test_the_readmes_table_is_what_the_package_prints(fdic):
    fits = {
        "Separate": pm.SeparatePDLGD.from_formula(**fdic).fit(),
        "Joint": pm.JointPDLGD.from_formula(**fdic).fit(),
    }
    printed = str(pm.compare(fits)).splitlines()
    assert [line for line in blocks(PAGES[0], "text")[0].splitlines() if line not in printed] == []


def test_the_manual_builds_without_warnings(tmp_path):
    build = subprocess.run(
        [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path],
        capture_output=True,
        text=True,
    )
    assert build.returncode == 0, build.stderr
