"""One table in a journal's layout, as text, Markdown, HTML, LaTeX and the rows of a worksheet."""

import html
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._errors import warn
from .cells import Shown, latex_text, one_line

_LEAST_WIDTH = 60
_LONG_LABEL = 48  # characters, beyond which LaTeX wraps the first column
_PAGE_WIDTH, _PAGE_HEIGHT = 345, 550  # of the text in LaTeX's article class, in points
# For each size of type, a typical character's width and a line's height, in points.
_SIZES = {
    r"\small": (4.2, 11),
    r"\footnotesize": (3.9, 9.5),
    r"\scriptsize": (3.7, 8),
    r"\tiny": (3.2, 6),
}
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|$&~#]|:(?=//)|^[-+]|(?<=^\d)\.")
_RULE = "solid currentColor"


class Cell(NamedTuple):
    """A cell's `text`, with any `stars`. If it is one number, a worksheet gets that `value`."""

    text: str = ""
    stars: str = ""
    value: Shown | None = None


class Row(NamedTuple):
    """A label and its cells. `symbol` follows the label, as plain text and as LaTeX mathematics."""

    label: str
    cells: Sequence[Cell]
    symbol: tuple[str, str] | None = None

    @property
    def text(self) -> str:
        return one_line(f"{self.label} ({self.symbol[0]})" if self.symbol else self.label)


@dataclass(frozen=True)
class Journal:
    """A table with a `title`, a header for each column, `panels` of rows, a `foot` and `notes`."""

    title: str
    headers: Sequence[str]
    panels: Mapping[str, Sequence[Row]]
    foot: Sequence[Row]
    notes: Sequence[str]

    @property
    def _rows(self) -> list[Row]:
        return [*(row for rows in self.panels.values() for row in rows), *self.foot]

    def as_text(self) -> str:
        def padded(cell: Cell) -> str:
            """Pad on the right, so that the last digits of a column are in line."""
            closed = cell.text.startswith(("(", "["))
            return cell.text + cell.stars.ljust(2 if closed else 3)

        headers = [padded(Cell(one_line(header))) for header in self.headers]
        columns = zip(headers, *(map(padded, row.cells) for row in self._rows), strict=True)
        widths = [max(map(len, column)) for column in columns]
        stub = 2 + max(len(row.text) for row in self._rows)

        def line(label: str, cells: Iterable[str]) -> str:
            aligned = (cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
            return "  ".join([label.ljust(stub), *aligned]).rstrip()

        width = stub + sum(widths) + 2 * len(widths)
        lines = [one_line(self.title), "=" * width, line("", headers), "-" * width]
        for title, rows in self.panels.items():
            lines += [title, *(line(f"  {row.text}", map(padded, row.cells)) for row in rows)]
        lines += ["-" * width, *(line(row.text, map(padded, row.cells)) for row in self.foot)]
        notes = textwrap.wrap(" ".join(self.notes), max(width, _LEAST_WIDTH))
        return "\n".join([*lines, "=" * width, *notes])

    def as_markdown(self) -> str:
        def line(label: str, cells: Iterable[str]) -> str:
            return f"| {' | '.join([label, *cells])} |"

        def of_row(row: Row) -> str:
            cells = [
                f"{cell.text}<sup>{_markdown(cell.stars)}</sup>" if cell.stars else cell.text
                for cell in row.cells
            ]
            return line(_markdown(row.text), cells)

        count = len(self.headers)
        lines = [line("", map(_markdown, self.headers)), line(":--", [":-:"] * count)]
        for title, rows in {**self.panels, "Sample and fit": self.foot}.items():
            lines += [line(f"**{title}**", [""] * count), *map(of_row, rows)]
        return "\n\n".join(
            [_markdown(self.title), "\n".join(lines), _markdown(" ".join(self.notes))]
        )

    def as_html(self) -> str:
        """Styles are inline, so that the table keeps them in a notebook or a pasted page."""

        def of_row(row: Row, indent: float = 0) -> str:
            style = f"text-align:left;font-weight:normal;padding-left:{indent}em"
            label = f'<th scope="row" style="{style}">{html.escape(row.text)}</th>'
            return f"<tr>{label}{''.join(map(_html_cell, row.cells))}</tr>"

        span = len(self.headers) + 1
        headers = "".join(
            f'<th scope="col" style="text-align:center;padding:.2em 1.2em">{html.escape(text)}</th>'
            for text in self.headers
        )
        lines = [
            # Without these classes, a notebook would read dollar signs as mathematics.
            '<table class="estimation tex2jax_ignore mathjax_ignore" '
            'style="border-collapse:collapse;font-variant-numeric:tabular-nums">',
            f'<caption style="caption-side:top">{html.escape(self.title)}</caption>',
            f'<thead style="border-top:2px {_RULE};border-bottom:1px {_RULE}">'
            f"<tr><td></td>{headers}</tr></thead>",
        ]
        for title, rows in self.panels.items():
            style = "text-align:left;font-weight:normal;font-style:italic;padding-top:.5em"
            lines.append(f'<tbody><tr><th colspan="{span}" style="{style}">{title}</th></tr>')
            lines += [*(of_row(row, 1) for row in rows), "</tbody>"]
        lines.append(f'<tbody style="border-top:1px {_RULE};border-bottom:2px {_RULE}">')
        lines += [*map(of_row, self.foot), "</tbody>"]
        # With no width of their own, the notes wrap to the table's.
        style = "text-align:left;font-size:.85em;max-width:0"
        notes = html.escape(" ".join(self.notes))
        lines.append(f'<tfoot><tr><td colspan="{span}" style="{style}">{notes}</td></tr></tfoot>')
        return "\n".join([*lines, "</table>"])

    def as_latex(self, label: str) -> str:
        def of_row(row: Row, indent: str = "") -> str:
            text = _latex(row.label) + (f" (${row.symbol[1]}$)" if row.symbol else "")
            return (
                " & ".join([indent + text if text else "", *map(_latex_cell, row.cells)]) + r" \\"
            )

        count = len(self.headers)
        is_long = max(_width(row.text) for row in self._rows) > _LONG_LABEL
        first = f"p{{{_LONG_LABEL / 2:g}em}}" if is_long else "l"
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{_latex(self.title)}}}",
            rf"\label{{{label}}}",
            r"\smallskip",
            self._latex_size() + r"\setlength{\tabcolsep}{3pt}",
            rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{first}{'c' * count}}}",
            r"\toprule",
            " & ".join(["", *map(_latex, self.headers)]) + r" \\",
        ]
        for place, (title, rows) in enumerate(self.panels.items()):
            lines.append(r"\addlinespace" if place else r"\midrule")
            lines.append(rf"\multicolumn{{{count + 1}}}{{@{{}}l}}{{\textit{{{title}}}}} \\")
            lines += [of_row(row, r"\quad ") for row in rows]
        lines += [r"\midrule", *map(of_row, self.foot), r"\bottomrule", r"\end{tabular*}"]
        notes = _latex(" ".join(self.notes))
        lines += [rf"\par\smallskip\parbox{{\linewidth}}{{\scriptsize {notes}}}", r"\end{table}"]
        return "\n".join(lines)

    def _latex_size(self) -> str:
        """Choose the largest type in which the table should fit on a page."""
        stub = min(2 + max(_width(row.text) for row in self._rows), _LONG_LABEL)
        columns = zip(
            self.headers, *([cell.text for cell in row.cells] for row in self._rows), strict=True
        )
        characters = stub + sum(2 + max(map(_width, column)) for column in columns)
        lines = len(self._rows) + 1.5 * len(self.panels) + 3
        of_notes = 40 + 8 * len(" ".join(self.notes)) / 85  # in points, with the caption
        for size, (character, line) in _SIZES.items():
            if characters * character <= _PAGE_WIDTH and lines * line + of_notes <= _PAGE_HEIGHT:
                return size
        warn(
            "The table may not fit on one page, and LaTeX does not break a float. Choose fewer "
            "models or rows, or shorter labels."
        )
        return size

    def _sheet_rows(self) -> Iterable[tuple[list[Any], bool]]:
        yield [self.title], True
        yield ["", *self.headers], True
        for title, rows in {**self.panels, "Sample and fit": self.foot}.items():
            yield [title], True
            for row in rows:
                cells = (cell.text if cell.value is None else cell.value for cell in row.cells)
                yield [row.text, *cells], False
        yield [], False
        yield from (([note], False) for note in self.notes)


def _width(text: str) -> float:
    """Return about how many typical characters wide a text prints. Capitals are wider."""
    return len(text) + 0.7 * sum(character.isupper() for character in text)


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(lambda mark: "\\" + mark[0], one_line(text))


def _html_cell(cell: Cell) -> str:
    """A minus sign and stars take no width, so that the digits of a centred column are in line."""
    text = _with_minus_signs(html.escape(cell.text), "&minus;")
    if cell.text.startswith("-"):
        sign = '<span style="display:inline-block;width:0;direction:rtl">&minus;</span>'
        text = sign + text.removeprefix("&minus;")
    if cell.stars:
        text += f'<sup style="display:inline-block;width:0;line-height:0">{cell.stars}</sup>'
    return f'<td style="text-align:center;white-space:nowrap;padding:0 1.2em">{text}</td>'


def _latex(text: str) -> str:
    """Escape text, and keep LaTeX from joining two of its hyphens or quotes into one sign."""
    return re.sub(r"([-',])(?=\1)", r"\1{}", latex_text(text))


def _latex_cell(cell: Cell) -> str:
    text = _with_minus_signs(latex_text(cell.text), "$-$")
    if cell.text.startswith("-"):
        text = r"\llap{$-$}" + text.removeprefix("$-$")
    return text + (rf"\rlap{{$^{{{cell.stars}}}$}}" if cell.stars else "")


def _with_minus_signs(text: str, sign: str) -> str:
    return re.sub(r"-(?=\d)", lambda _: sign, text)
