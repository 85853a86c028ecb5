"""Raw cells as numbers, flags, dates or labels."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, listing, warn
from ..data.columns import FLAGS, by_cell, folded, require, rows_of
from ..data.periods.dates import looks_like_date, parse_dates
from ..numerics import Array
from .codes import are_codes, is_identifier, one_vocabulary, were_rounded
from .workbooks import NO_VALUE

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "null", "<na>", "nat", "\\n"}
_MISSING_NUMBER = _MISSING | {"nd", ".", "none"}
_CURRENCY = re.compile(r"[$€£¥₹]|\b(?:USD|EUR|GBP|CHF)\b")
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?",
        re.IGNORECASE,
    )
    for mark, group in ((".", ", '\u2019"), (",", ". '\u2019"))
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_ERROR = re.compile(rf"#[A-Z/0_]+[!?]|#GETTING_DATA|#{{4,}}|Err:\d{{3}}|{NO_VALUE}")
_SAMPLE = 2000
_COMMON = 5
_FIX_THE_SHEET = "Open the workbook, correct or empty such cells, and save it again."


def tidy(cell: Any) -> Any:
    """Text without stray spaces, invisible characters or a spreadsheet's guards."""
    if not isinstance(cell, str):
        return cell
    text = " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())
    if text.startswith(("'=", "'+", "'-", "'@")):
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def marked(values: pd.Series, test: Callable[[Any], bool]) -> Array:
    """The rows whose cell passes, asking once for each distinct cell."""
    return by_cell(
        values, lambda cell: test(cell.strip() if isinstance(cell, str) else cell), False, bool
    )


def number_in(text: str, decimal: str) -> float | None:
    """The number that `text` spells with this decimal mark, if it spells one."""
    text = (
        _CURRENCY.sub("", unicodedata.normalize("NFKC", text).removeprefix("'"))
        .replace("\u2212", "-")
        .replace("\u2013", "-")
        .strip()
    )
    negative = text.startswith("(") and text.endswith(")")
    text = text[1:-1].strip() if negative else text
    percent = text.endswith("%")
    text = text.removesuffix("%").strip()
    if text.startswith(("-", "+")):
        negative, text = text[0] == "-", text[1:].strip()
    elif text.endswith("-"):
        negative, text = True, text[:-1]
    if not _DIGITS[decimal].fullmatch(text):
        return None
    try:
        value = float(re.sub(rf"[^\d{decimal}eE+-]", "", text).replace(",", "."))
    except ValueError:
        return None
    return (-value if negative else value) / (100 if percent else 1)


def is_value(cell: Any) -> bool:
    """Whether a cell is a number or a date, and no word."""
    if not isinstance(cell, str):
        return True
    return looks_like_date(cell) or any(number_in(cell, mark) is not None for mark in ".,")


def decimal_votes(cells: Iterable[Any]) -> int:
    """Cells that are numbers only with a decimal point, less those only with a comma."""
    texts = [tidy(cell) for cell in cells if isinstance(cell, str)]
    return sum((number_in(t, ".") is not None) - (number_in(t, ",") is not None) for t in texts)


def decimal_mark(columns: Iterable[pd.Series]) -> str | None:
    """The mark that the columns prove, if they prove one."""
    votes = [
        decimal_votes(values.iloc[:: max(1, len(values) // _SAMPLE)].unique()) for values in columns
    ]
    marks = {"." if vote > 0 else "," for vote in votes if vote}
    return marks.pop() if len(marks) == 1 else None


class CellReader:
    """Reads the columns of one table. A number column keeps its bad cells as text."""

    def __init__(
        self, table: pd.DataFrame, sep: str | None, decimal: str | None, dayfirst: bool | None
    ) -> None:
        self._table, self._sep, self._decimal, self._dayfirst = table, sep, decimal, dayfirst

    def read(self, values: pd.Series, *, as_text: bool = False) -> pd.Series:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        raw, name = np.asarray(distinct, dtype=object), str(values.name)
        spellings = _spellings(raw)
        if were_rounded(spellings, name, as_text):
            warn(
                f"{name!r} has identifiers that a spreadsheet rounded, as in 1.23457E+17, so "
                "different ones may now be the same. Export the column as text."
            )
        numeric = not as_text and not are_codes(spellings, name, len(values))
        if numeric and (plain := self._plain_numbers(raw)) is not None:
            return _whole(pd.Series(plain[codes], index=values.index, name=values.name))
        cells = ["" if pd.isna(cell) else tidy(cell) for cell in raw]
        counts, read = np.bincount(codes, minlength=len(cells)), None
        if numeric:
            read = (
                _flags(cells)
                or self._dates(cells, name)
                or self._numbers(cells, counts, values, codes)
            )
        if read is None:
            errors = np.array([_is_error(cell) for cell in cells])
            require(~errors[codes], values, "has a spreadsheet's error", _FIX_THE_SHEET)
            read = _labels(cells, counts, name, exact=as_text)
        kinds = pd.Series(read, dtype=object).infer_objects()
        return _whole(kinds.take(codes).set_axis(values.index).rename(values.name))

    def _plain_numbers(self, cells: Array) -> Array | None:
        """The quick way, for cells that Python itself reads and that can mean nothing else."""
        try:
            parsed = np.where(cells == "", np.nan, cells).astype(float)
        except (TypeError, ValueError):
            return None
        texts = [cell for cell in cells[:_SAMPLE] if isinstance(cell, str)]
        if any("_" in text for text in texts) or np.isinf(parsed).any():
            return None
        doubtful = self._sep != "," and any(_EITHER.fullmatch(text.strip()) for text in texts)
        return None if self._decimal == "," or (doubtful and decimal_votes(texts) <= 0) else parsed

    def _dates(self, cells: list[Any], name: str) -> list[Any] | None:
        known = [cell for cell in cells if folded(cell) not in _MISSING]
        texts = [cell for cell in known if isinstance(cell, str)]
        if not known or not all(isinstance(cell, str | datetime.date) for cell in known):
            return None
        if sum(map(looks_like_date, texts[:20])) < len(texts[:20]) / 2:
            return None
        dates = parse_dates(texts, name, self._dayfirst)
        if len(dates) < len(set(texts)):
            return [None if folded(cell) in _MISSING else dates.get(cell, cell) for cell in cells]
        return [
            pd.NaT if folded(cell) in _MISSING else pd.Timestamp(dates.get(cell, cell))
            for cell in cells
        ]

    def _numbers(
        self, cells: list[Any], counts: Array, values: pd.Series, codes: Array
    ) -> list[Any] | None:
        def with_mark(mark: str) -> list[Any]:
            return [
                float(cell)
                if isinstance(cell, Real)
                else np.nan
                if folded(cell) in _MISSING_NUMBER
                else number_in(str(cell), mark)
                for cell in cells
            ]

        likely = [cells[counts.argmax()], *cells[:: max(1, len(cells) // _SAMPLE)]]
        if len(cells) > _SAMPLE and not any(map(is_value, likely)):
            return None  # names or identifiers, which are slow to try one by one
        point, comma = with_mark("."), with_mark(",")
        known = np.array([folded(c) not in _MISSING_NUMBER and not _is_error(c) for c in cells])
        numeric = known & [
            a is not None or b is not None for a, b in zip(point, comma, strict=True)
        ]
        by_cells, by_values = (
            counts[numeric].sum() > counts[known].sum() / 2,
            numeric.sum() >= 0.8 * known.sum(),
        )
        words = any(folded(cell) in ("nd", "none") for cell in cells)  # alone, these are labels
        if not (by_cells or by_values) or (words and not numeric.any()):
            return None
        mark = self._decimal or decimal_mark([pd.Series(cells, dtype=object)])
        differ = np.array([a != b for a, b in zip(point, comma, strict=True)]) & numeric
        if mark is None and differ.any():
            mark = decimal_mark(column for _, column in self._table.items())
            if mark is None and (
                self._sep not in (",", None) or any("," in str(cell) for cell in cells)
            ):
                raise PDLGDError(
                    f"{values.name!r} is ambiguous in {rows_of(values, differ[codes])}: the mark "
                    "may be a decimal or a thousands separator. Give decimal='.' or decimal=','."
                )
        chosen = comma if mark == "," else point
        return [
            str(cell) if number is None else number
            for cell, number in zip(cells, chosen, strict=True)
        ]


def _spellings(cells: Array) -> list[str]:
    """The filled cells as written. A whole number counts, since a float may not hold it."""
    texts = (
        cell.strip() if type(cell) is str else str(cell)
        for cell in cells
        if type(cell) in (str, int)
    )
    unguarded = (tidy(text).removeprefix("'") if text[:1] in "='" else text for text in texts)
    return [
        text for text in dict.fromkeys(unguarded) if len(text) > 4 or text.lower() not in _MISSING
    ]


def _is_error(cell: Any) -> bool:
    return isinstance(cell, str) and _ERROR.fullmatch(cell) is not None


def check_clean(values: pd.Series) -> None:
    """Raise if a number column has kept a bad cell."""
    if values.dtype.kind != "O" or isinstance(values.dtype, pd.CategoricalDtype):
        return
    if pd.api.types.infer_dtype(values) in ("string", "empty"):
        stray = marked(values, _is_error)
    else:
        stray = marked(values, lambda cell: isinstance(cell, str))
    remedy = f"Correct the cell, or if these are labels pass text=[{values.name!r}]."
    if any(map(_is_error, values[stray].head(3))):
        remedy = _FIX_THE_SHEET
    elif stray[0] and stray.sum() == 1:
        remedy += " If that row is a second line of the header, delete it."
    require(~stray, values, "has a stray cell", remedy)


def _whole(values: pd.Series) -> pd.Series:
    array = values.to_numpy()
    if (
        array.dtype == float
        and np.isfinite(array).all()
        and (array == np.floor(array)).all()
        and (np.abs(array) <= 2**53).all()
    ):
        return values.astype(np.int64)
    return values


def _flags(cells: list[Any]) -> list[Any] | None:
    words, spellings = [folded(cell) for cell in cells], FLAGS | {"0": 0, "1": 1}
    used = set(words) - _MISSING
    if not used <= spellings.keys() or not one_vocabulary(used):
        return None
    return [float(spellings.get(word, np.nan)) for word in words]


def _labels(cells: list[Any], counts: Array, name: str, exact: bool) -> list[Any]:
    """Each label in its commonest spelling. Letter case tells identifiers apart."""
    keys = [folded(cell) for cell in cells]
    if "na" in keys:
        warn(
            f"In {name!r}, {cells[keys.index('na')]!r} is read as missing. If it is a label, "
            "rename it."
        )
    texts = [
        cell if isinstance(cell, str) else folded(cell) if isinstance(cell, float) else str(cell)
        for cell in cells
    ]
    if not (exact or is_identifier(name, len(set(keys)), int(counts.sum()))):
        uses = (
            pd.Series(counts)
            .groupby(texts, sort=False)
            .sum()
            .sort_values(ascending=False, kind="stable")
        )
        spelling: dict[str, str] = {}
        for text in uses.index:
            spelling.setdefault(folded(text), text)
        merged = [
            f"{text!r} as {usual!r}"
            for text, count in uses.items()
            if text != (usual := spelling[folded(text)])
            and len(text) <= 3
            and count >= max(_COMMON, uses[usual] / 4)
        ]
        if merged:
            warn(f"In {name!r}, read {listing(merged)}. If they differ, pass text=[{name!r}].")
        texts = [spelling[key] for key in keys]
    return [None if key in _MISSING else text for key, text in zip(keys, texts, strict=True)]
