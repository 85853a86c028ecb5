"""The rows of an estimation table: their panels, their order and their labels."""

import re
from collections.abc import Mapping, Sequence

from ..._errors import PDLGDError, listing, suggestion, warn
from ...loan.core.factors.segmented import stem_of
from ..text import words

PANELS = PD, LGD, DEPENDENCE = "Probability of default", "Loss given default", "Dependence"
# Each parameter that is not a coefficient, in the table's order: its panel, label and symbol.
_PARAMETERS = {
    "pd": (PD, "Long-run default rate", ""),
    "delta1": (LGD, "First beta shape", r"\delta_1"),
    "b2": (LGD, "Residual scale", "b_2"),
    "precision": (LGD, "Beta precision", ""),
    "p_zero": (LGD, "Share of LGDs at 0", ""),
    "p_one": (LGD, "Share of LGDs at 1", ""),
    "cut_zero": (LGD, "Cut-off for an LGD of 0", ""),
    "cut_one": (LGD, "Cut-off for an LGD of 1", ""),
    "w": (DEPENDENCE, "Default factor loading", "w"),
    "alpha": (DEPENDENCE, "Default factor loading", r"\alpha"),
    "b1": (DEPENDENCE, "LGD factor loading", "b_1"),
    "beta": (DEPENDENCE, "LGD factor loading", r"\beta"),
    "phi_f": (DEPENDENCE, "Default factor persistence", r"\phi_F"),
    "phi_a": (DEPENDENCE, "Default factor persistence", r"\phi_A"),
    "phi_g": (DEPENDENCE, "LGD factor persistence", r"\phi_G"),
    "phi_b": (DEPENDENCE, "LGD factor persistence", r"\phi_B"),
    "common_f": (DEPENDENCE, "Common share, default factor", ""),
    "common_g": (DEPENDENCE, "Common share, LGD factor", ""),
    "rho": (DEPENDENCE, "Factor correlation", r"\rho"),
    "rho_own": (DEPENDENCE, "Segments' own correlation", r"\rho_{\mathrm{own}}"),
    "theta_s": (DEPENDENCE, "Factor correlation", r"\theta_S"),
}
_SIDES = {"pd": PD, "lgd": LGD}


def panel_of(name: str) -> str:
    if stem_of(name) in _PARAMETERS:
        return _PARAMETERS[stem_of(name)][0]
    return _SIDES[name.partition("_")[0]]


def chosen_rows(names: Sequence[str], rows: str | Sequence[str] | None) -> list[str]:
    """Return the parameters to show, in order.

    Each of `rows` is a parameter, or a term on either side, with all its classes or segments.
    """
    order = {name: place for place, name in enumerate(_PARAMETERS)}
    names = sorted(names, key=lambda name: order.get(stem_of(name), -1))
    if rows is None:
        return names
    chosen = []
    for key in [rows] if isinstance(rows, str) else rows:
        if not (found := [name for name in names if key in _keys_of(name)]):
            raise PDLGDError(f"No model has a parameter {key!r}. {suggestion(key, names)}")
        chosen += found
    if not chosen:
        raise PDLGDError("rows is empty. Name at least one parameter, or leave it out.")
    return list(dict.fromkeys(chosen))


def check_labels(labels: Mapping[str, str], names: Sequence[str]) -> None:
    """Warn of keys that name nothing. It is no error, as labels may serve several tables."""
    if not isinstance(labels, Mapping):
        raise PDLGDError('labels is a dict, as in {"pd_ltv": "Loan to value"}.')
    terms = [term for name in names if (term := _term_of(name))]
    unused = [
        repr(key)
        for key in labels
        if key not in names and not any(re.search(_as_word(key), term) for term in terms)
    ]
    if unused:
        warn(f"No row takes the label for {listing(unused)}. The rows are {listing(names, 12)}.")


def label_of(name: str, labels: Mapping[str, str]) -> tuple[str, tuple[str, str] | None]:
    """Return a parameter's label, and any symbol as text and as LaTeX.

    The user's `labels` are by parameter, by term, or by a column that terms read.
    """
    term = _term_of(name)
    if name in labels or term in labels:
        return str(labels[name if name in labels else term]), None
    if term:
        return _in_words(term, labels), None
    stem = stem_of(name)
    _, label, symbol = _PARAMETERS[stem]
    if stem != name:
        label += f", {name[len(stem) + 1 : -1]}"
    return label, (stem, symbol) if symbol else None


def _in_words(term: str, labels: Mapping[str, str]) -> str:
    """Word a term, as in 'Rating: B'. A class keeps the user's own spelling."""
    classes = iter(re.findall(words.CLASS, term))
    text = words.term(re.sub(words.CLASS, "[\0]", term)).replace(" is \0", "\0")
    keys = "|".join(map(_as_word, sorted(map(str, labels), key=len, reverse=True)))
    worded = ""
    for part in re.split(f"({keys})", text) if keys else [text]:
        if part in labels:
            worded += str(labels[part])
        else:
            part = part.replace("_", " ").replace(":", " x ")
            worded += part if worded or "(" in part else words.opening(part)
    return re.sub("\0", lambda _: f": {next(classes)[1]}", worded)


def _term_of(name: str) -> str:
    """Return the formula's term that a coefficient is for, or '' for any other parameter."""
    return "" if stem_of(name) in _PARAMETERS else name.partition("_")[2]


def _keys_of(name: str) -> set[str]:
    """Return all that `rows` may call a parameter."""
    own = {name, _term_of(name)} - {""}
    return own | {re.sub(words.CLASS, "", key) for key in own}


def _as_word(key: object) -> str:
    return rf"(?<![\w.]){re.escape(str(key))}(?!\w)"
