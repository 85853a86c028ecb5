"""Telling identifiers, grades and codes from the numbers and flags that they resemble."""

import re
from collections.abc import Sequence

from ..data.columns import words_of

_NAMED = re.compile(
    r"\b(id|key|ref|code|zip|zipcode|postcode|cusip|isin|sic|naics|nace|branch|grade|rating)\b"
    r"|\b(loan|acct|account|cust|customer|client|obligor|borrower|contract|facility|issuer)"
    r" ?(id|no|nr|num|number)?$"
)
_IDENTIFIER = re.compile(r"\b(id|key|ref)$|(loan|acct|account|cust|customer|obligor) ?(id|no|nr)$")
_LONG = re.compile(r"[-+]?\d{16,}")
_NO_EXPONENT = re.compile(r"\d{3,}[eE]\d+|\d+[eE](0\d|1[6-9]|[2-9]\d|\d{3,})")
_NOTCHED = re.compile(r"\d\d?[-+]?")
_DOTTED = re.compile(r"\d+\.\d+")
_SIGNED = re.compile(r"(?m)^[-+(]\d|\d,\d|^\d+ ?[-%]$")
_SINGLE_LETTERS = ({"y", "n"}, {"t", "f"}, {"0", "1"})
_FEW = 30


def is_identifier(name: str, distinct: int, rows: int) -> bool:
    """Return whether a column looks like an identifier, by its name or its many values."""
    return bool(_IDENTIFIER.search(words_of(name))) or distinct > max(_FEW, rows / 2)


def are_codes(texts: Sequence[str], name: str, rows: int) -> bool:
    """Return whether reading these distinct, filled cells as numbers would change their meaning."""
    if not texts:
        return False
    named, joined = bool(_NAMED.search(words_of(name))), "\n".join(texts)
    if len(texts) <= _FEW and all(map(_NOTCHED.fullmatch, texts)):  # grades such as 2+, 2 and 2-
        signed = "+" in joined or (named and "-" in joined)
        if signed or any(f"{text}-" in texts for text in texts):
            return True
    if _DOTTED.search(joined):  # 2009.1 and 2009.10 are January and October
        dotted = named or all(re.fullmatch(r"(19|20)\d\d\.(\d|1[0-2])", text) for text in texts)
        dotted = dotted and all(map(_DOTTED.fullmatch, texts))
        return dotted and len({float(text) for text in texts}) < len(texts)
    if max(map(len, texts)) > 15 and any(map(_LONG.fullmatch, texts)):
        return True
    if "e" in joined.lower() and any(map(_NO_EXPONENT.fullmatch, texts)):
        return True
    if named and re.search(r"(?mi)^(\+\d+|\d+e\d+)$", joined):
        return True
    padded = re.findall(r"(?m)^0\d+$", joined)
    if not padded or _SIGNED.search(joined):
        return False
    digits = [text for text in texts if text.isdecimal()]
    if named or len({int(text) for text in digits}) < len(texts):
        return True
    # Amounts and ages are padded too, in fixed-width extracts. They have many values, and repeat.
    return max(map(len, padded)) > 2 and (len(texts) <= _FEW or len(texts) == rows)


def were_rounded(texts: Sequence[str], name: str, as_text: bool) -> bool:
    """Return whether a spreadsheet has cut long identifiers to the likes of 1.23457E+17."""
    named = as_text or _IDENTIFIER.search(words_of(name))
    return bool(named and re.search(r"(?m)^\d[.,]\d{1,6}E\+[12]\d$", "\n".join(texts)))


def one_vocabulary(words: set[str]) -> bool:
    """Return whether the single letters among these words come from one pair, such as Y and N.

    Y, N, T and 0 together are codes and not a flag, and so is a lone F.
    """
    letters = {word for word in words if len(word) == 1}
    return not (len(words) == len(letters) == 1) and any(
        letters <= pair for pair in _SINGLE_LETTERS
    )
