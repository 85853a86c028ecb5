"""Tables that render as text, HTML, LaTeX, CSV and Excel, through statsmodels' own."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import SimpleTable

from .._notes import prefixed
from .cells import csv_text, is_number, label, latex_text, number, one_line
from .workbook import write_workbook

_LEAST_WIDTH = 78


def _headers(frame: pd.DataFrame) -> list[str]:
    corner = label(tuple(name for name in frame.index.names if name is not None))
    return [corner, *map(label, frame.columns)]


def _as_text(note: Any) -> str:
    """Convert anything to text, but leave a message its parts, which `str` would drop."""
    return note if isinstance(note, str) else str(note)


def _csv_cell(cell: Any) -> str:
    return f"{cell:.15g}" if is_number(cell) else csv_text(number(cell))


@dataclass(frozen=True)
class Table:
    """Formatted cells, and the numbers behind them for a spreadsheet."""

    title: str
    headers: list[str] | None
    rows: list[list[str]]
    frame: pd.DataFrame

    @classmethod
    def of(cls, title: str, frame: pd.DataFrame, digits: int = 4) -> "Table":
        """Format a frame, with `digits` decimals for numbers that have no form of their own."""
        rows = [
            [label(key), *(number(cell, digits) for cell in cells)]
            for key, *cells in frame.itertuples(name=None)
        ]
        return cls(title, _headers(frame), rows, frame)

    @classmethod
    def of_facts(cls, facts: dict[str, Any]) -> "Table":
        """Make a table of names and values, with no headers."""
        frame = pd.Series(facts, dtype=object).rename(lambda name: f"{name}:").to_frame()
        return cls("", None, [[name, number(value)] for name, value in frame[0].items()], frame)

    def simple(self, escape: Callable[[str], str], stub_width: int = 0) -> SimpleTable:
        """Convert to a statsmodels table, which escapes nothing, with each cell escaped."""
        rows = [[escape(cell) for cell in row] for row in self.rows]
        stubs = [row[0].ljust(stub_width) for row in rows]
        headers = [escape(header) for header in (self.headers or [])[1:]]
        align = "r" if self.headers else "l"
        layout = {"data_aligns": align, "header_align": "r", "stubs_align": "l"}
        rules = {"table_dec_above": "", "table_dec_below": "", "header_dec_below": "-"}
        table = SimpleTable(
            [row[1:] for row in rows],
            headers or None,
            stubs,
            txt_fmt={**layout, **rules, "colsep": "  "},
            ltx_fmt={**layout, "replacements": {}, "data_fmts": ["%s"]},
            html_fmt={"data_fmts": ["<td>%s</td>"]},
        )
        if self.headers and self.headers[0]:
            corner = table[0][0]
            corner.data = escape(self.headers[0]).ljust(stub_width)
            corner.datatype = "stub"
        return table


class Summary(StatsmodelsSummary):
    """A titled set of tables with notes.

    Print it, display it in a notebook, or export it. Labels stay text in every format.

    Parameters
    ----------
    title : str
        The heading.
    blocks : list
        The tables. To build a summary of your own, use `of`.
    notes : list of str
        Printed below them. The package's own are of a subclass; ``str(note)`` is plain text.
    """

    def __init__(self, title: str, blocks: Iterable[Table], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.title = title
        self.notes = list(notes)
        self._blocks = [block for block in blocks if block.rows]
        self.tables = [block.simple(one_line) for block in self._blocks]

    @classmethod
    def of(cls, title: str, frame: pd.DataFrame, *notes: str) -> "Summary":
        """Any frame as a table, to print or export. A `note` column moves below it.

        Parameters
        ----------
        title : str
            The heading.
        frame : DataFrame
            The table.
        *notes : str
            Printed below it.

        Returns
        -------
        Summary
            To print, display or export.
        """
        remarks = [
            prefixed(f"{label(key)}: ", _as_text(text))
            for key, text in frame.get("note", {}).items()
            if text
        ]
        return cls(
            title,
            [Table.of("", frame.drop(columns=[c for c in frame if c == "note"]))],
            [*remarks, *notes],
        )

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes below the tables, in every format.

        Parameters
        ----------
        etext : list of str
            The lines to add.
        """
        self.notes += [etext] if isinstance(etext, str) else map(_as_text, etext)

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Plain text.

        Returns
        -------
        str
            The tables and their notes.
        """
        bodies = [_text(block, self._blocks) for block in self._blocks]
        width = max([_LEAST_WIDTH, *(len(line) for body in bodies for line in body)])
        lines = [one_line(self.title).center(width), "=" * width]
        for position, body in enumerate(bodies):
            if position > 0:
                lines.append("")
            lines += body
        lines.append("=" * width)
        for note in self.notes:
            lines += textwrap.wrap(
                note, min(width, 100), initial_indent="- ", subsequent_indent="  "
            )
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """An HTML fragment.

        Returns
        -------
        str
            The tables and their notes.
        """
        parts = [f"<h3>{html.escape(self.title)}</h3>"]
        parts += map(html_of, self._blocks)
        if self.notes:
            items = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
            parts.append(f'<ul class="notes">{items}</ul>')
        return "\n".join(parts)

    def as_latex(self) -> str:
        """A LaTeX fragment. It needs the booktabs package.

        Returns
        -------
        str
            The tables and their notes.
        """
        parts = [rf"\begin{{center}}\textbf{{{latex_text(self.title)}}}\end{{center}}"]
        for block in self._blocks:
            parts.append(r"\begin{center}")
            if block.title:
                parts.append(rf"\textit{{{latex_text(block.title)}}}\par\nopagebreak")
            parts += [block.simple(latex_text).as_latex_tabular(center=False), r"\end{center}"]
        parts += [rf"\noindent{{\footnotesize {latex_text(note)}\par}}" for note in self.notes]
        return "\n".join(parts)

    def as_csv(self) -> str:
        """Comma-separated text, one table after another, with plain numbers at full precision.

        Returns
        -------
        str
            The tables and their notes.
        """
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            map(_csv_cell, cells) for cells, _ in self._sheet_rows()
        )
        return text.getvalue()

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write a workbook, with numbers at full precision.

        Parameters
        ----------
        path : path
            The file to write. An old one is replaced only when the new one is whole.
        """
        write_workbook(path, [self])

    def _repr_latex_(self) -> None:
        """Notebooks show the HTML; their LaTeX is for mathematics only."""

    def _sheet_rows(self) -> Iterable[tuple[list[Any], bool]]:
        yield [self.title], True
        for block in self._blocks:
            yield [], False
            if block.title:
                yield [block.title], True
            if block.headers:
                yield _headers(block.frame), True
            for key, *cells in block.frame.itertuples(name=None):
                yield [label(key), *cells], False
        yield [], False
        yield from (([note], False) for note in self.notes)


def html_of(block: Table) -> str:
    """Write one table as HTML, with its title as the caption."""
    table = block.simple(html.escape).as_html()
    caption = f"<caption>{html.escape(block.title)}</caption>" if block.title else ""
    kind = "simpletable" if block.headers else "simpletable facts"
    return str(table.replace('<table class="simpletable">', f'<table class="{kind}">{caption}', 1))


def _text(block: Table, blocks: list[Table]) -> list[str]:
    """Return a table's lines, aligned with the other tables that have the same columns."""
    alike = [b for b in blocks if (b.headers or [])[1:] == (block.headers or [])[1:]]
    cells = [row for other in alike for row in [*other.rows, *filter(None, [other.headers])]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if not block.headers:
        return block.simple(one_line).as_text().splitlines()
    titles = [other.title for other in alike if not (other.headers or [""])[0]]
    stub_width = max([widths[0], *(len(title) for title in titles if len(title) <= 30)])
    table = block.simple(one_line, stub_width)
    lines = table.as_text(colwidths=[stub_width, *widths[1:]]).splitlines()
    # A short title sits in the empty corner.
    inline = not block.headers[0] and len(block.title) <= stub_width
    if inline:
        lines[0] = one_line(block.title) + lines[0][len(block.title) :]
    return lines if inline or not block.title else [one_line(block.title), *lines]


def note_column(notes: Sequence[str], index: pd.Index) -> pd.Series:
    """Make a frame's `note` column. Its dtype is object, since pandas' own text drops the parts."""
    return pd.Series(list(notes), index, dtype=object)


def note_owners(notes: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """Turn notes by label into labels by note, so that a shared note is printed once."""
    owners: dict[str, list[str]] = {}
    for owner, own in notes.items():
        for note in own:
            owners.setdefault(note, []).append(owner)
    return owners


class Printable:
    """Something with a `summary()`, which then prints, displays and exports as that does."""

    def summary(self) -> Summary:
        """The tables, ready to print or export."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Plain text.

        Returns
        -------
        str
            The tables and their notes.
        """
        return self.summary().as_text()

    def as_html(self) -> str:
        """An HTML fragment.

        Returns
        -------
        str
            The tables and their notes.
        """
        return self.summary().as_html()

    def as_latex(self) -> str:
        """A LaTeX fragment. It needs the booktabs package.

        Returns
        -------
        str
            The tables and their notes.
        """
        return self.summary().as_latex()

    def as_csv(self) -> str:
        """Comma-separated text.

        Returns
        -------
        str
            The tables and their notes.
        """
        return self.summary().as_csv()

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write a workbook, with numbers at full precision.

        Parameters
        ----------
        path : path
            The file to write. An old one is replaced only when the new one is whole.
        """
        self.summary().to_excel(path)
