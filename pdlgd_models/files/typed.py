"""Formats that know their own columns: Parquet, Stata and SAS."""

import io
import re
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import PDLGDError
from ..data.columns import FLAGS, folded, unnamed_column
from .cells import tidy
from .grids import warn_of_code_page

_SAS_DATETIME = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|[BE]8601D[NTXZ]|IS8601D[NTZ]|NLDATM")
_SAS_DATE = re.compile(
    r"DATE|DDMMYY|MMDDYY|YYMM|YYMON|YYQ|MMYY|MONYY|YEAR|JULIAN|WEEKDAT|WORDDAT|NLDATE|EURDF"
    r"|[BE]8601DA|IS8601DA"
)
_STATA_IN_UNICODE = rb"<stata_dta><header><release>(11[89]|1[2-9]\d)"
_CARD = 80  # a transport file is made of such records


def typed_table(
    raw: bytes, name: str, encoding: str | None, text: Collection[str]
) -> pd.DataFrame | None:
    """Read a Parquet, Stata or SAS file, or return None if it is in another format.

    `text` has the names, as `folded` gives them, of the columns that should be labels.
    """
    suffix = Path(name.lower()).suffix
    try:
        if raw.startswith(b"PAR1") or suffix in (".parquet", ".pq"):
            import pyarrow.parquet

            # As floats, long identifiers in a column with gaps would run together.
            table = pyarrow.parquet.read_table(io.BytesIO(raw)).to_pandas(integer_object_nulls=True)
        elif suffix == ".dta":
            table = _stata(raw, name, encoding, text)
        elif suffix == ".sas7bdat":
            table = _sas("read_sas7bdat", raw, name, encoding)
        elif suffix in (".xpt", ".xport", ".v8xpt") or raw.startswith(b"HEADER RECORD*******LIB"):
            if len(raw) % _CARD:
                raise ValueError("it is cut short")
            table = _sas("read_xport", raw, name, encoding)
        else:
            return None
    except Exception as error:  # each engine has its own kinds for a damaged file
        raise PDLGDError(f"{name} cannot be read in the {suffix} format: {error}") from None
    if any(table.index.names) or not table.index.equals(pd.RangeIndex(len(table))):
        levels = [own or unnamed_column(place) for place, own in enumerate(table.index.names)]
        table = table.rename_axis(levels).reset_index()
    return table.rename(columns=tidy).set_axis(pd.RangeIndex(1, len(table) + 1))


def _readstat(reader: str, raw: bytes, **options: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(raw)
        table, about = getattr(pyreadstat, reader)(str(path), **options)
    return table, about


def _sas(reader: str, raw: bytes, name: str, encoding: str | None) -> pd.DataFrame:
    options = {"disable_datetime_conversion": True}  # it knows only some of SAS's date formats
    try:
        table, about = _readstat(reader, raw, encoding=encoding, **options)
    except Exception:  # a transport file does not name its code page
        table, about = _readstat(reader, raw, encoding=encoding or "windows-1252", **options)
        if encoding is None:
            warn_of_code_page(name)
    for column, shown in about.original_variable_types.items():
        shown = str(shown).upper()
        per_day = 86_400 if _SAS_DATETIME.match(shown) else bool(_SAS_DATE.match(shown))
        if per_day and table[column].dtype.kind == "f":
            seconds = (table[column] * (86_400 / per_day)).round().to_numpy().astype("m8[s]")
            table[column] = pd.Timestamp("1960-01-01").to_numpy().astype("M8[s]") + seconds
    return table


def _stata(raw: bytes, name: str, encoding: str | None, text: Collection[str]) -> pd.DataFrame:
    table = pd.read_stata(io.BytesIO(raw), convert_categoricals=False)
    in_unicode = re.match(_STATA_IN_UNICODE, raw) is not None
    options = {} if in_unicode else {"encoding": "latin1"}
    about = _readstat("read_dta", raw, metadataonly=True, **options)[1]
    for column, labels in about.variable_value_labels.items():
        if column in table and table[column].dtype.kind in "if":
            table[column] = _labelled(table[column], labels, folded(column) in text)
    return table if in_unicode else _recoded(table, name, encoding)


def _recoded(table: pd.DataFrame, name: str, encoding: str | None) -> pd.DataFrame:
    """Decode the texts of a Stata file from before version 14, which does not name its code page.

    They come as Latin-1, which keeps every byte.
    """
    labels = [column for column, values in table.items() if values.dtype.kind == "O"]
    texts = {*table.columns, *(cell for own in labels for cell in table[own].dropna().unique())}
    stored = {text: text.encode("latin-1") for text in texts if not str(text).isascii()}
    try:
        spelt = {text: raw.decode(encoding or "utf-8") for text, raw in stored.items()}
    except UnicodeError:
        if encoding:
            raise ValueError(f"its texts are not valid {encoding}") from None
        spelt = {text: raw.decode("cp1252", "backslashreplace") for text, raw in stored.items()}
        warn_of_code_page(name)
    for column in labels if spelt else ():
        table[column] = table[column].map(lambda cell: spelt.get(cell, cell))
    return table.rename(columns=spelt)


def _labelled(values: pd.Series, labels: dict[Any, str], as_text: bool) -> pd.Series:
    """Apply Stata's value labels to a column, if most of its values have one.

    A flag stays a number, and so does a quantity of which only a few values are labelled.
    """
    seen = sorted(values.dropna().unique().tolist())
    named = {value: labels.get(value, folded(value)) for value in seen}
    if not as_text:
        if len(seen) > 1 and all(folded(label) in FLAGS for label in named.values()):
            return values.map({value: FLAGS[folded(label)] for value, label in named.items()})
        if set(seen) <= {0, 1} or sum(value in labels for value in seen) <= len(seen) / 2:
            return values
    levels = pd.CategoricalDtype(list(dict.fromkeys(named.values())), ordered=True)
    return values.map(named).astype(levels)
