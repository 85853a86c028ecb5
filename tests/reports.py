"""Reading a report back, as its reader sees it."""

import re

import openpyxl
import pandas as pd
from helpers import parsed

import pdlgd_models as pm


def _words(html):
    return " ".join(parsed(html)[1].split())


def sentences(path):
    """The paragraphs in the box that opens the report."""
    box = re.search(r'<div class="finding.*?</div>', path.read_text(), re.DOTALL)[0]
    return [_words(paragraph) for paragraph in re.findall("<p>(.*?)</p>", box, re.DOTALL)]


def finding(path):
    """Those, and the notes below them."""
    notes = re.search(r"<h3>Notes on the finding</h3>(.*?)</ul>", path.read_text(), re.DOTALL)[1]
    return " ".join([*sentences(path), _words(notes.replace("</li>", " "))])


def rows_of(workbook, title):
    sheet = next(sheet for sheet in openpyxl.load_workbook(workbook) if title in sheet["A1"].value)
    return [row for row in sheet.values if row[0] or row[1]]


def opening_table(path):
    """The finding's table, from the workbook beside the report. Its name is its caption."""
    _, (caption, *_), headers, *rows = rows_of(path.with_suffix(".xlsx"), "Finding")
    table = pd.DataFrame([row for row in rows if row[1] is not None], columns=["row", *headers[1:]])
    return table.set_index("row").rename_axis(caption)


def written(folder, subject, *arguments, **options):
    """Write a report and its workbook, and return the report's path."""
    path = folder / "report.html"
    pm.write_report(path, subject, *arguments, excel=path.with_suffix(".xlsx"), rng=1, **options)
    return path
