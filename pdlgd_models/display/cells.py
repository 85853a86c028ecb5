"""How a number or a label reads in a table's cell, and how text stays text in LaTeX and CSV."""

import math
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd


def _greek(letter: str) -> str:
    """Write a Greek letter as mathematics, which is where pdfLaTeX has it."""
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.title() if letter.isupper() else name.lower()}$"


_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # these extend a preceding \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "\N{MINUS SIGN}": "$-$",
    **{letter: _greek(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"},
}
_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?\**", re.IGNORECASE)


class Shown(float):
    """A number that prints in a set form, such as ".2%" or ",.0f", and exports as a number."""

    form: str
    around = ("", "")  # what a worksheet shows before it and after it

    def __new__(cls, value: float, form: str = "") -> "Shown":
        number = super().__new__(cls, value)
        number.form = form
        return number

    def between(self, before: str, after: str) -> "Shown":
        """Return the number with this text around it, such as brackets, in a worksheet."""
        number = Shown(self, self.form)
        number.around = before, after
        return number

    def __str__(self) -> str:
        text = format(float(self), self.form)
        return text if text.strip("-0.%") else text.lstrip("-")  # no minus zero


def number(value: Any, digits: int = 4) -> str:
    """Write any value as a cell's text, with `digits` decimals. A missing value is blank.

    With four decimals or more, very small and very large numbers keep their leading digits.
    """
    if isinstance(value, Shown) and not math.isnan(value):
        return str(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if not isinstance(value, float | np.floating):
        return str(value)
    if math.isnan(value):
        return ""
    value = float(value)
    extreme = value != 0 and not 1e-4 <= abs(value) < 1e7
    if digits >= 4 and extreme:
        return f"{value:.1e}"
    if digits >= 4 and 0 < abs(value) < 1e-3:
        digits += 1
    return f"{round(value, digits) + 0.0:.{digits}f}"


def percent(shares: pd.Series, decimals: int | None = None) -> pd.Series:
    """Mark fractions to print as percentages, by default with three digits of a typical one."""
    return shown(shares, f".{percent_decimals(shares) if decimals is None else decimals}%")


def percent_decimals(shares: pd.Series) -> int:
    """Choose the decimals that show three digits of the median share, as a percentage."""
    sizes = shares.astype(float).abs()
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return int(np.clip(-np.floor(np.log10(sizes.median())), 1, 5)) if len(sizes) else 2


def shown(values: pd.Series, form: str) -> pd.Series:
    """Mark each value to print in the format `form`. It remains a number for export."""
    return pd.Series([Shown(x, form) for x in values], values.index, object, values.name)


def stars_for(pvalue: float) -> str:
    """Return three stars below 1%, two below 5% and one below 10%. NaN has none."""
    return "*" * sum(bool(pvalue < level) for level in (0.01, 0.05, 0.1))


def label(key: Any) -> str:
    """Write an index's key as text, joining the levels of a MultiIndex."""
    return " ".join(map(str, key)).strip() if isinstance(key, tuple) else str(key)


def is_number(cell: Any) -> bool:
    numeric = isinstance(cell, int | float | np.number) and not isinstance(cell, bool)
    return numeric and math.isfinite(cell)


def one_line(text: str) -> str:
    """Replace line breaks and other control characters by spaces."""
    return re.sub(r"[\x00-\x1f\x7f]+", " ", text)


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in one_line(text))


def csv_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    text = one_line(text)
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if runs else text
