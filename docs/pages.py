"""Filling a page's text with computed tables."""

import re
from collections.abc import Mapping
from pathlib import Path
from string import Template


def markdown(rows: list[dict[str, object]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_page(name: str, parts: Mapping[str, str]) -> None:
    template = Template(Path(__file__).with_name(f"{name}.md.in").read_text())
    Path(__file__).with_name(f"{name}.md").write_text(template.substitute(parts))


def write_section(name: str, heading: str, parts: Mapping[str, str]) -> None:
    """Write one section of a page, and leave the others as they are."""
    section = re.compile(rf"^{re.escape(heading)}\n.*?(?=^## |\Z)", re.MULTILINE | re.DOTALL)
    page = Path(__file__).with_name(f"{name}.md")
    (template,) = section.findall(page.with_suffix(".md.in").read_text())
    text = Template(template).substitute(parts)
    page.write_text(section.sub(lambda _: text, page.read_text()))
