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
from .._notes import option, phrase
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
    """Strip a text of stray spaces, invisible characters and a spreadsheet's protective quotes."""
    if not isinstance(cell, str):
        return cell
    text = " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())
    if text.startswith(("'=", "'+", "'-", "'@")):
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def marked(values: pd.Series, test: Callable[[Any], bool]) -> Array:
    """Mark the rows whose cell passes `test`, which runs once for each distinct cell."""
    return by_cell(
        values, lambda cell: test(cell.strip() if isinstance(cell, str) else cell), False, bool
    )


def number_in(text: str, decimal: str) -> float | None:
    """Return the number that `text` spells with this `decimal` mark, or None if it spells none."""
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
    """Return whether a cell is a number or a date, rather than a word."""
    if not isinstance(cell, str):
        return True
    return looks_like_date(cell) or any(number_in(cell, mark) is not None for mark in ".,")


def decimal_votes(cells: Iterable[Any]) -> int:
    """Count the cells that are numbers only with a decimal point, less those only with a comma."""
    texts = [tidy(cell) for cell in cells if isinstance(cell, str)]
    return sum((number_in(t, ".") is not None) - (number_in(t, ",") is not None) for t in texts)


def decimal_mark(columns: Iterable[pd.Series]) -> str | None:
    """Return the decimal mark that the columns prove, or None if they prove none or disagree."""
    votes = [
        decimal_votes(values.iloc[:: max(1, len(values) // _SAMPLE)].unique()) for values in columns
    ]
    marks = {"." if vote > 0 else "," for vote in votes if vote}
    return marks.pop() if len(marks) == 1 else None


class CellReader:
    """Reads the columns of one table, whose other columns can show its decimal mark.

    A column of numbers keeps its bad cells as text, so that an error can name them later.
    """

    def __init__(
        self, table: pd.DataFrame, sep: str | None, decimal: str | None, dayfirst: bool | None
    ) -> None:
        self._table, self._sep, self._decimal, self._dayfirst = table, sep, decimal, dayfirst

    def read(self, values: pd.Series, *, as_text: bool = False) -> pd.Series:
        """Return a column as flags, dates or numbers if it holds those, and else as labels."""
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        raw = np.asarray(distinct, dtype=object)
        name = str(values.name)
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
        counts = np.bincount(codes, minlength=len(cells))
        read = None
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
        """Return the cells as floats if Python reads them all without ambiguity; else None."""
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
        """Return the distinct `cells` as dates, or None if most do not look like dates."""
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
        """Return the distinct `cells` as numbers, or None if most are not numbers.

        `counts` has the number of rows that hold each cell. `values` is the whole column, and
        `codes` each row's position in `cells`; an error needs them to name rows.
        """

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
        most_rows = counts[numeric].sum() > counts[known].sum() / 2
        most_values = numeric.sum() >= 0.8 * known.sum()
        words = any(folded(cell) in ("nd", "none") for cell in cells)  # alone, these are labels
        if not (most_rows or most_values) or (words and not numeric.any()):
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
                    "may be a decimal or a thousands separator. Give "
                    + option("decimal", ".")
                    + " or "
                    + option("decimal", ",")
                    + "."
                )
        chosen = comma if mark == "," else point
        return [
            str(cell) if number is None else number
            for cell, number in zip(cells, chosen, strict=True)
        ]


def _spellings(cells: Array) -> list[str]:
    """Return the filled cells as written, with integers, which a float may not hold exactly."""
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


def check_clean(values: pd.Series, remedy: str = "") -> None:
    """Raise if a column of numbers has kept a bad cell as text. `remedy` replaces the usual one."""
    if values.dtype.kind != "O" or isinstance(values.dtype, pd.CategoricalDtype):
        return
    if pd.api.types.infer_dtype(values) in ("string", "empty"):
        stray = marked(values, _is_error)
    else:
        stray = marked(values, lambda cell: isinstance(cell, str))
    remedy = (
        remedy or "Correct the cell, or if these are labels pass " + _as_text(values.name) + "."
    )
    if any(map(_is_error, values[stray].head(3))):
        remedy = _FIX_THE_SHEET
    elif stray[0] and stray.sum() == 1:
        remedy += " If that row is a second line of the header, delete it."
    require(~stray, values, "has a stray cell", remedy)


def _as_text(name: Any) -> str:
    """Mention, in a message, the option that keeps this column as labels."""
    word = name if re.fullmatch(r"\w[\w.]*", str(name)) else repr(name)
    return phrase(f"text=[{name!r}]", f"--text {word}")


def _whole(values: pd.Series) -> pd.Series:
    """Return a column of floats as integers if all are whole, and otherwise as it is."""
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
    """Return the distinct `cells` as 1, 0 and NaN if they are Yes/No or the like; else None."""
    words = [folded(cell) for cell in cells]
    spellings = FLAGS | {"0": 0, "1": 1}
    used = set(words) - _MISSING
    if not used <= spellings.keys() or not one_vocabulary(used):
        return None
    return [float(spellings.get(word, np.nan)) for word in words]


def _labels(cells: list[Any], counts: Array, name: str, exact: bool) -> list[Any]:
    """Return each of the distinct `cells` in its commonest spelling, or None if it is missing.

    Spellings that differ in letter case are kept apart in identifiers, and if `exact`.
    """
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
            warn(
                f"In {name!r}, read {listing(merged)}. If they differ, pass " + _as_text(name) + "."
            )
        texts = [spelling[key] for key in keys]
    return [None if key in _MISSING else text for key, text in zip(keys, texts, strict=True)]
