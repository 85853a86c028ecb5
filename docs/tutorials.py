"""Run the manual's Python blocks, and write what they print and draw: `python docs/tutorials.py`.

A `text` block that follows a `python` block is its output. The tests run the same code, and fail if
a page is out of date. The notebook is run and checked in the same way.
"""

import contextlib
import io
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import nbformat
import pandas as pd
from matplotlib import pyplot
from nbclient import NotebookClient

DOCS = Path(__file__).parent
NOTEBOOK = DOCS.resolve() / "from_tape_to_report.ipynb"
_BLOCK = re.compile(r"^(```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL)


def rendered(page: Path) -> str:
    """The page with fresh output. Its files are left in the working folder."""
    names: dict[str, object] = {}

    def run(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block[2], page.name, "exec"), names)
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"{block[1]}\n```text\n{lines}```\n" if block[3] else block[1]

    with pd.option_context("display.width", 110, "display.max_columns", 20):
        text = _BLOCK.sub(run, page.read_text(encoding="utf-8"))
    pyplot.close("all")
    return text


def executed(path: Path) -> str:
    """The notebook with fresh output. Its files are left in the working folder."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False).execute()
    del notebook.metadata["language_info"]
    for cell in notebook.cells:
        if "outputs" in cell:  # a warning names the file that raised it, on this machine
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return f"{nbformat.writes(notebook)}\n"


def pictures(page: Path) -> list[str]:
    return re.findall(r"\]\(pictures/(.+?)\)", page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Of .* loans and")  # what a tape leaves out
    for page in sorted(DOCS.resolve().glob("*.md")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(rendered(page), encoding="utf-8")
            for name in pictures(page):
                shutil.copy(name, page.parent / "pictures")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        NOTEBOOK.write_text(executed(NOTEBOOK), encoding="utf-8")
