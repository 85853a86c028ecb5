"""The bytes of a file, or of the files that it packs."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from .._errors import PDLGDError

ZIP_MARK = b"PK\x03\x04"
_COMPRESSED = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\x00": lzma}
_OTHER_ARCHIVES = {b"7z\xbc\xaf": "7-Zip", b"Rar!\x1a": "RAR"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_NOT_DATA = re.compile(r"(^|/)(__MACOSX/|\.|readme|licen[cs]e)|\.(pdf|docx?|md|xsd)$|/$", re.I)


def file_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise PDLGDError(f"Cannot read {path}: {error.strerror}.") from None


def unpacked(raw: bytes, name: str) -> dict[str, bytes]:
    """Return the contents of a zip archive's data files by name, or else of the file itself."""
    try:
        for mark, codec in _COMPRESSED.items():
            if re.match(mark, raw):
                raw, name = codec.decompress(raw), re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
        members = _members(raw, name) if raw.startswith(ZIP_MARK) else None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise PDLGDError(f"{name} cannot be read: it is cut short or damaged ({error}).") from None
    kind = next((k for mark, k in _OTHER_ARCHIVES.items() if raw.startswith(mark)), None)
    if kind or raw[257:262] == b"ustar":
        raise PDLGDError(f"{name} is an archive ({kind or 'tar'}). Unpack it first.")
    contents = members or {name: raw}
    for member, content in contents.items():
        if not content.strip():
            raise PDLGDError(f"{member} is empty.")
    return contents


def _members(raw: bytes, name: str) -> dict[str, bytes] | None:
    """Return a zip archive's data files by name, or None if the archive is a workbook."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return None
        inside = [member for member in archive.namelist() if not _NOT_DATA.search(member)]
        if not inside:
            raise PDLGDError(f"{name} is a zip archive with no data file in it.")
        short = [PurePosixPath(member).name for member in inside]
        try:
            contents = [archive.read(member) for member in inside]
        except RuntimeError as error:  # a password, or a method that Python lacks
            raise PDLGDError(
                f"{name} is a zip archive that must be unpacked first: {error}."
            ) from None
        return dict(zip(short if len(set(short)) == len(short) else inside, contents, strict=True))
