"""One self-contained HTML page of sections, tables and pictures."""

import base64
import html
import io
import re
from collections.abc import Callable, Iterable, Mapping
from importlib.resources import files
from typing import Any

from .._errors import PDLGDError, message_of
from .._notes import prefixed
from .._progress import stage
from ..describing import PANEL_HEIGHT, DescribeResult, panels_of
from ..display.tables import Summary, Table, html_of
from .text.words import for_readers

_HEADER_ROW = re.compile(
    r'(<table class="simpletable">(?:<caption>.*?</caption>)?)\s*(<tr>.*?</tr>)', re.S
)
_MANY_ROWS, _MANY_COLUMNS = 25, 10
_WARNING = ' class="warning"'


class Page:
    """A page that is written from top to bottom.

    All text is escaped, and a note is shown only once. `said` is the text so far, and `summaries`
    are the tables so far, for a workbook.
    """

    def __init__(self, title: str, subtitle: str) -> None:
        self._title = html.escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]
        self.summaries: list[Summary] = []
        self.said = ""
        self._heading = title
        self.text(subtitle)

    def section(self, heading: str) -> None:
        self._heading = heading
        self._parts.append(f"<h2>{html.escape(heading)}</h2>")

    def text(self, *paragraphs: str) -> None:
        self._parts += [f"<p>{html.escape(paragraph)}</p>" for paragraph in self._new(paragraphs)]

    def finding(
        self, table: Table | None, sentences: Iterable[str], notes: Iterable[str], *, sound: bool
    ) -> None:
        """Add the box of conclusions, in a warning colour unless the fit is `sound`, and the notes
        that go below it.
        """
        self.section("Finding")
        blocks = [table] if table else []
        said, below = self._new(sentences), self._new(notes)
        below.sort(key=lambda note: not note.startswith("Warning"))
        self.summaries.append(Summary("Finding", blocks, [*said, *below]))
        self._parts.append(f'<div class="finding{"" if sound else " failed"}">')
        self._parts += [self._table(html_of(block)) for block in blocks]
        self._parts += [*(f"<p>{html.escape(sentence)}</p>" for sentence in said), "</div>"]
        items = "".join(
            f"<li{_WARNING if note.startswith('Warning') else ''}>{html.escape(note)}</li>"
            for note in below
        )
        self._parts.append(f'<h3>Notes on the finding</h3><ul class="notes">{items}</ul>')

    def tables(self, make: Callable[[], Summary]) -> None:
        """Add a summary, or the reason why these data give none."""
        try:
            with stage(self._heading):
                summary = make()
        except PDLGDError as error:
            self.text(prefixed("Not available: ", message_of(error)))
            return
        summary.notes = self._new(summary.notes)
        self.summaries.append(summary)
        body = self._table(summary.as_html())
        classes = "tables"
        if any(len(table) > _MANY_ROWS for table in summary.tables):
            classes += " long"
        if any(len(table[0]) > _MANY_COLUMNS for table in summary.tables):
            classes += " wide"  # or a browser would shrink every printed page to suit it
        self._parts.append(f'<div class="{classes}">{body}</div>')

    def picture(self, draw: Callable[..., Any], caption: str, height: float = 3.6) -> None:
        """Embed what `draw` puts on its argument `ax`, or the reason why it cannot draw."""
        from matplotlib.figure import Figure
        from matplotlib.layout_engine import ConstrainedLayoutEngine

        figure = Figure(figsize=(7.5, height), dpi=150)
        image = io.BytesIO()
        try:
            with stage(self._heading):
                draw(ax=figure.subplots())
        except PDLGDError as error:
            self.text(prefixed("No picture: ", message_of(error)))
            return
        # Laying it out here spares savefig from drawing it twice.
        ConstrainedLayoutEngine().execute(figure)
        figure.savefig(image, format="png", metadata={"Software": None})
        figure.clear()  # or its memory waits for the garbage collector
        source = base64.b64encode(image.getvalue()).decode()
        text = html.escape(caption)
        self.said += caption
        self._parts.append(
            f'<figure><img alt="{text}" '
            f'src="data:image/png;base64,{source}"><figcaption>{text}</figcaption></figure>'
        )

    def data(self, described: DescribeResult) -> None:
        """Add the data by period, as a picture and as a table, and how they were read."""
        height = PANEL_HEIGHT * len(panels_of(described))
        self.picture(described.plot, "The data by period, before any model.", height)
        self.tables(described.summary)

    def definitions(self, meanings: Mapping[str, str]) -> None:
        items = (f"<dt>{html.escape(a)}</dt><dd>{html.escape(b)}</dd>" for a, b in meanings.items())
        self._parts.append(f"<dl>{''.join(items)}</dl>")

    def as_html(self) -> str:
        style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width, '
            'initial-scale=1">'
            f"<title>{self._title}</title><style>\n{style}</style>"
        )
        body = "\n".join(self._parts)
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        )

    def _table(self, tables: str) -> str:
        """Note what these HTML tables say, and mark their headers, to repeat on a printed page."""
        self.said += html.unescape(re.sub("<.*?>", " ", tables))
        return _HEADER_ROW.sub(r"\1<thead>\2</thead>", tables)

    def _new(self, notes: Iterable[str]) -> list[str]:
        """Word these notes for the report's readers, and return those not yet on the page."""
        fresh = []
        for note in map(for_readers, notes):
            if note not in self.said:
                self.said += f" {note}"
                fresh.append(note)
        return fresh
