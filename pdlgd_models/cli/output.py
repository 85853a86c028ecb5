"""Results to standard output or a file, in the format asked for."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, listing, warn
from .._files import ENDINGS, check_ending, format_of, replacing, write_text
from ..data.columns import by_cell
from ..display.cells import csv_text
from ..display.tables import Summary
from ..display.workbook import Sheet, check_fits_sheet, write_workbook
from ..inference.results import Results, description_of, notes_of
from .wording import flag, with_flags

_INPUTS = (
    "data",
    "lgd_data",
    "portfolio",
    "macro",
    "fit",
    "past_defaults",
    "against",
    "against_lgds",
    "later",
    "later_lgd_data",
)
_TABLE_ENDINGS = ("", ".csv", ".parquet", ".xlsx")
_PICTURE_ENDINGS = (".png", ".svg", ".pdf")


def check_targets(arguments: Namespace) -> None:
    """Refuse, before any work, to write over an input, into no folder, or under a wrong name."""
    given = vars(arguments)
    sources = [given.get(name) for name in _INPUTS]
    sources += [named_file(text)[1] for text in given.get("scenarios") or ()]
    sources += given.get("prepayment") or ()
    taken = {Path(path).resolve() for source in sources if source for path in np.atleast_1d(source)}
    for target in filter(
        None, (given.get(name) for name in ("output", "save", "excel", "by_loan", "plot", "table"))
    ):
        if Path(target).resolve() in taken:
            raise PDLGDError(
                f"{target} is already an input or another output. Choose another name."
            )
        if not Path(target).expanduser().resolve().parent.is_dir():
            raise PDLGDError(f"Cannot write {target}: its folder does not exist.")
        taken.add(Path(target).resolve())
    table = "output" if arguments.command in ("panel", "predict") else "by_loan"
    if _ending(given.get(table)) not in _TABLE_ENDINGS:
        raise PDLGDError(f"{flag(table)} must end in {listing(_TABLE_ENDINGS[1:])}.")
    if given.get("plot") and _ending(arguments.plot) not in _PICTURE_ENDINGS:
        raise PDLGDError(f"--plot must end in {listing(_PICTURE_ENDINGS)}.")
    if given.get("format") == "excel" and not arguments.output:
        raise PDLGDError("--format excel needs --output FILE.xlsx.")
    formats = {"save": ["json", "text"], "excel": ["excel"]}
    if arguments.command == "report":
        formats["output"] = ["html"]
    elif chosen := given.get("format"):
        formats["output"] = [chosen] if chosen in ("text", "excel") else [chosen, "text"]
    elif table != "output":
        formats["output"] = list(ENDINGS)
    for name, allowed in formats.items():
        if given.get(name):
            check_ending(given[name], *allowed)


def named_file(text: str) -> tuple[str | None, str]:
    """Split NAME=FILE into its two parts. A FILE alone has None for its name."""
    name, equals, path = text.partition("=")
    return (name, path) if equals and not Path(text).exists() else (None, text)


def fit_record(fit: Results) -> dict[str, Any]:
    """Gather a fit's figures and notes for JSON."""
    names = ("params", "bse", "status", "llf", "aic", "bic", "nobs", "converged")
    record = {name: getattr(fit, name) for name in names}
    return record | {"notes": notes_of(fit), "horizon": description_of(fit).facts["Horizon"]}


def emit(
    arguments: Namespace,
    summaries: Sequence[Summary],
    record: dict[str, Any],
    sheets: Callable[[], Sequence[Sheet]] = tuple,
) -> None:
    """Write a command's output: `record` as JSON, or else `summaries` in the format asked for.

    `sheets` gives any further worksheets, which only a workbook has room for.
    """
    kind = arguments.format or format_of(arguments.output) or "text"
    for summary in summaries:
        summary.notes = [with_flags(note, vars(arguments)) for note in summary.notes]
    if kind == "excel":
        write_workbook(arguments.output, [*summaries, *sheets()])
        return
    if kind == "json":
        text = json.dumps(_plain(record, vars(arguments)), indent=2, allow_nan=False)
    else:
        text = "\n\n".join(getattr(summary, f"as_{kind}")() for summary in summaries)
    if not arguments.output:
        _print(text)
        return
    if kind == "html":
        text = '<meta charset="utf-8">\n' + text
    write_text(arguments.output, text + "\n")


def write_table(table: pd.DataFrame, path: str | None) -> None:
    """Write a table that `read_table` can read back. With no path it is printed as CSV."""
    ending = _ending(path)
    if ending == ".xlsx":
        check_fits_sheet(table)
    as_text = csv_text if ending in ("", ".csv") else str
    texts = {name: cells for name, cells in table.items() if cells.dtype.kind == "O"}
    for name, cells in texts.items():
        table = table.assign(
            **{name: by_cell(cells, lambda cell: as_text(str(cell)), None, object)}
        )
    table = table.rename(columns=as_text)
    if path is None:
        _print(table.to_csv(index=False, lineterminator="\n").removesuffix("\n"))
        return
    with replacing(path) as temporary:
        if ending == ".parquet":
            table.to_parquet(temporary, index=False)
        elif ending == ".xlsx":
            options = {"options": {"strings_to_formulas": False, "strings_to_urls": False}}
            table.to_excel(temporary, index=False, engine="xlsxwriter", engine_kwargs=options)
        else:
            table.to_csv(temporary, index=False)


def write_picture(draw: Callable[..., Any], path: str, height: float) -> None:
    """Write what `draw` puts on its argument `ax`, in the format of the path's ending."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, height), layout="constrained")
    draw(ax=figure.subplots())
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150)


def _ending(path: str | None) -> str:
    return Path(path or "").suffix.lower()


def _print(text: str) -> None:
    """Print a result. If the stream's code page lacks a character, a file gets UTF-8 instead."""
    encoding = sys.stdout.encoding or "utf-8"
    shown = text.encode(encoding, "backslashreplace").decode(encoding)
    if shown == text:
        print(text, flush=True)
    elif sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        warn(f"The encoding {encoding} lacks some characters, shown as codes. Use --output.")
        print(shown, flush=True)
    else:
        warn(f"The encoding {encoding} lacks some characters, so the output is in UTF-8.")
        sys.stdout.flush()
        sys.stdout.buffer.write(f"{text}\n".encode("utf-8", "backslashreplace"))
        sys.stdout.buffer.flush()


def _plain(value: Any, options: Collection[str]) -> Any:
    """Convert for JSON: a frame is an object of rows, NaN is null, and messages name flags."""
    if isinstance(value, pd.DataFrame):
        value = {
            key: dict(zip(value.columns, row, strict=True))
            for key, *row in value.itertuples(name=None)
        }
    if isinstance(value, dict | pd.Series):
        return {_key(key, options): _plain(item, options) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, options) for item in value]
    if isinstance(value, str):
        return with_flags(value, options)
    if isinstance(value, np.generic):
        value = value.item()
    missing = value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value


def _key(key: Any, options: Collection[str]) -> str:
    return " ".join(map(str, key)) if isinstance(key, tuple) else with_flags(key, options)
