"""One self-contained HTML page of sections, tables and pictures."""

import base64
import html
import io
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .._errors import PDLGDError
from ..inference.tables import Summary
from .text.words import for_readers

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 54em; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { font-size: 1.7em; margin-bottom: .2em }
h2 { border-bottom: 2px solid #0b5394; margin-top: 1.8em }
h3 { font-size: 1.05em; margin: 1.4em 0 .3em }
h2, h3, caption, dt { break-after: avoid }
.finding { background: #eef4fa; border-left: 4px solid #0b5394; padding: .2em 1em }
.failed { background: #fdf1e8; border-color: #d55e00 }
.finding > :first-child { font-weight: 600 }
.tables { overflow-x: auto }
table { border-collapse: collapse; margin: .5em 0 1em; font-size: .9em; width: 100%;
        font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; color: #0b5394 }
th, td { padding: .15em .5em; border-bottom: 1px solid #e2e2e2; text-align: right }
td { white-space: nowrap }
tr > :first-child { text-align: left; font-weight: normal; width: 36%; white-space: normal }
.long tr > :first-child { width: auto }
thead tr > * { font-weight: 600; vertical-align: bottom; border-color: #888; overflow-wrap: normal }
.facts td { text-align: left; white-space: normal }
.facts tr > :first-child { width: 22% }
.notes { font-size: .87em; color: #444; padding-left: 1.2em }
dl { font-size: .9em; display: grid; grid-template-columns: 11em 1fr; gap: .3em 1em }
dt { font-weight: 600 } dd { margin: 0; break-inside: avoid }
figure { margin: 1em 0 } img { max-width: 100% }
figcaption { font-size: .87em; color: #444 }
table, tr, figure { break-inside: avoid }
.long table { break-inside: auto }
@page { margin: 16mm; @bottom-right { content: counter(page); font: 9pt sans-serif } }
@media print { body { font-size: 10pt; margin: 0; max-width: none } .tables { overflow: visible }
               img { max-height: 85mm } }
"""
_HEADER_ROW = re.compile(
    r'(<table class="simpletable">(?:<caption>.*?</caption>)?)\s*(<tr>.*?</tr>)', re.S
)
_MANY_ROWS = 25


class Page:
    """Everything given to it as text stays text, and a note that it has shown is not repeated."""

    def __init__(self, title: str, subtitle: str) -> None:
        self._title = html.escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]
        self.summaries: list[Summary] = []
        self.said = ""
        self.text(subtitle)

    def section(self, heading: str) -> None:
        self._parts.append(f"<h2>{html.escape(heading)}</h2>")

    def text(self, *paragraphs: str) -> None:
        self._parts += [f"<p>{html.escape(paragraph)}</p>" for paragraph in self._new(paragraphs)]

    def finding(self, paragraphs: Iterable[str], sound: bool) -> None:
        self.section("Finding")
        self._parts.append(f'<div class="finding{"" if sound else " failed"}">')
        shown = self._new(paragraphs)
        self._parts += [*(f"<p>{html.escape(paragraph)}</p>" for paragraph in shown), "</div>"]
        self.summaries.append(Summary("Finding", [], shown))

    def tables(self, make: Callable[[], Summary]) -> None:
        """Add a summary, or the reason why these data give none."""
        try:
            summary = make()
        except PDLGDError as error:
            self.text(f"Not available: {error}")
            return
        summary.notes = self._new(summary.notes)
        self.summaries.append(summary)
        body = _HEADER_ROW.sub(r"\1<thead>\2</thead>", summary.as_html())
        self.said += html.unescape(re.sub("<.*?>", " ", body))
        long = any(len(table) > _MANY_ROWS for table in summary.tables)
        self._parts.append(f'<div class="tables{" long" * long}">{body}</div>')

    def picture(self, draw: Callable[..., Any], caption: str, height: float = 3.6) -> None:
        from matplotlib.figure import Figure

        figure, image = Figure(figsize=(7.5, height), layout="constrained"), io.BytesIO()
        try:
            draw(ax=figure.subplots())
        except PDLGDError as error:
            self.text(f"No picture: {error}")
            return
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
        source, text = base64.b64encode(image.getvalue()).decode(), html.escape(caption)
        self.said += caption
        self._parts.append(
            f'<figure><img alt="{text}" '
            f'src="data:image/png;base64,{source}"><figcaption>{text}</figcaption></figure>'
        )

    def definitions(self, meanings: Mapping[str, str]) -> None:
        items = (f"<dt>{html.escape(a)}</dt><dd>{html.escape(b)}</dd>" for a, b in meanings.items())
        self._parts.append(f"<dl>{''.join(items)}</dl>")

    def as_html(self) -> str:
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width, '
            'initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style>"
        )
        body = "\n".join(self._parts)
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        )

    def _new(self, notes: Iterable[str]) -> list[str]:
        fresh = []
        for note in map(for_readers, notes):
            if note not in self.said:
                self.said += f" {note}"
                fresh.append(note)
        return fresh
