"""Writing a file so that a reader sees the old one or the whole new one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ._errors import PDLGDError

# Each format that we write, and its endings.
ENDINGS = {
    "text": (".txt",),
    "json": (".json",),
    "csv": (".csv",),
    "html": (".html", ".htm"),
    "latex": (".tex",),
    "excel": (".xlsx",),
}
_OTHER_FORMATS = (
    *(".pdf", ".doc", ".docx", ".odt", ".rtf", ".ppt", ".pptx", ".odp", ".xml", ".ipynb"),
    *(".xls", ".xlsm", ".xlsb", ".ods", ".tsv", ".parquet", ".feather", ".dta", ".sas7bdat"),
    *(".png", ".jpg", ".jpeg", ".gif", ".svg", ".zip", ".gz", ".yaml", ".yml"),
)


def format_of(path: str | os.PathLike[str] | None) -> str | None:
    """Return the format that the path's ending stands for, or None if we do not write it."""
    ending = Path(path or "").suffix.lower()
    return next((name for name, endings in ENDINGS.items() if ending in endings), None)


def check_ending(path: str | os.PathLike[str], *formats: str) -> None:
    """Refuse a name that promises another format. One that promises none, such as .log, is fine."""
    ending, promised = Path(path).suffix.lower(), format_of(path)
    if promised not in formats and (promised or ending in _OTHER_FORMATS):
        endings = " or ".join(ENDINGS[name][0] for name in formats)
        message = f"{path} would not be a real {ending} file. End it in {endings}."
        if ending == ".pdf" and "html" in formats:
            message += " For a PDF, print the HTML from a browser."
        raise PDLGDError(message)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block succeeds."""
    target = Path(path).expanduser().resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        temporary.touch()
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        raise PDLGDError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        if temporary.parent.is_dir():
            temporary.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
