"""The package's names, numbers and notes, in words for a reader who writes no code."""

import re

import pandas as pd

from ..._errors import counted
from ..._notes import Note, mentions_interface
from ...analysis.capital import JOINT, Capital
from ...analysis.choice import LIKELIHOOD, MOMENTS, PERSISTENT
from ...analysis.headline import Headline
from ...display.cells import percent_decimals
from ...loan.core.factors.segmented import stem_of

PARAMETERS = {
    **dict.fromkeys(["w", "alpha"], "Loading of defaults on their factor"),
    **dict.fromkeys(["b1", "beta"], "Loading of LGDs on their factor"),
    **dict.fromkeys(["rho", "theta_s"], "Correlation of the two factors"),
    **dict.fromkeys(["phi_f", "phi_a"], "Persistence of the default factor"),
    **dict.fromkeys(["phi_g", "phi_b"], "Persistence of the LGD factor"),
    "common_f": "Common share of a segment's default factor",
    "common_g": "Common share of a segment's LGD factor",
    "rho_own": "Correlation of a segment's own two factors",
    "pd": "Long-run default rate",
    "delta1": "First shape of the LGD's distribution",
    "b2": "Spread of LGDs within a period",
    "precision": "Closeness of LGDs within a period",
    "p_zero": "Share of LGDs at 0%",
    "p_one": "Share of LGDs at 100%",
    "cut_zero": "Cut-off for an LGD of 0%",
    "cut_one": "Cut-off for an LGD of 100%",
}
SHARES = ("pd", "p_zero", "p_one")
FAMILIES = {"logit": "logit-normal", "tobit": "Tobit"}
SERIES_FITS = {
    PERSISTENT: "the fit with persistent factors",
    LIKELIHOOD: "the fit to levels by likelihood",
    MOMENTS: "the fit to levels by moments",
}
ASSET_CLASSES = {
    "corporate": "corporate exposures",
    "sme": "small and medium-sized companies",
    "financial": "large financial institutions",
    "sovereign": "sovereigns",
    "hvcre": "high-volatility commercial real estate",
    "mortgage": "residential mortgages",
    "qrre": "qualifying revolving retail exposures",
    "qrre_transactor": "qualifying revolving retail transactors",
    "other_retail": "other retail exposures",
}
CLASS = r"(?s)\[(T\.)?(.*?)\](?=$|:(?![^\[]*\]))"  # in a term such as rating[T.B]
_TERMS = {
    r"^Intercept$": "Constant",
    r"^log_workout_time$": "Log of the workout time",
    r"\bQ\((['\"])(.*?)\1\)": r"\2",
    r"\bC\(([^,\[\]]*)(,[^\[\]]*)?\)(?=\[)": r"\1",
    CLASS: r" is \2",
    r"\bnp\.log1p\(": "log(1 + ",
    r"\bgrowth\((\w+), (\d+)\)": r"\2-period growth of \1",
    r"\blag\(([^()]+), (\d+)\)": r"\1, lagged by \2",
    r"\bnp\.|\bI(?=\()": "",
}


def family(name: str) -> str:
    return FAMILIES.get(name, name.replace("_", " "))


def fit_label(key: tuple[str, str]) -> str:
    """Name a fit within a sentence, as in 'Tobit LGDs with persistent factors'."""
    name, dynamics = key
    periods = "persistent factors" if dynamics == "ar1" else "independent periods"
    return f"{family(name)} LGDs with {periods}"


def row_fit_label(key: tuple[str, str]) -> str:
    """Name a fit in a row of the report, as in 'Tobit, persistent'."""
    name, dynamics = key
    return f"{opening(family(name))}, {'persistent' if dynamics == 'ar1' else dynamics}"


def short_fit_label(key: tuple[str, str]) -> str:
    """Name a fit for a reader who knows the package's terms, as in 'tobit, AR(1)'."""
    name, dynamics = key
    return f"{name.replace('_', ' ')}, {'AR(1)' if dynamics == 'ar1' else dynamics}"


def term(written: str) -> str:
    """Put a formula's term in words, so that `rating[T.B]` becomes 'rating is B'."""
    for pattern, words in _TERMS.items():
        written = re.sub(pattern, words, written)
    return written


def parameter(name: str, with_side: bool = False) -> str:
    """Put a parameter's name in words. Its symbol stays in brackets, because the notes use it."""
    if stem_of(name) in PARAMETERS:
        return f"{PARAMETERS[stem_of(name)]} ({name})"
    side, _, written = name.partition("_")
    return f"{side.upper()}: {term(written)}" if with_side else term(written)


def for_readers(text: str) -> str:
    """Word a note for the report: its finding, and its remedy unless that mentions the interface.

    The fit's own summary gives that remedy. Text that is not a note stays whole.
    """
    if isinstance(text, Note) and mentions_interface(text.remedy):
        return str(text.finding)
    return str(text)


def opening(text: str) -> str:
    """Capitalise the first letter, and leave the rest as they are."""
    return text[:1].upper() + text[1:]


def level(q: float) -> str:
    """Write a level such as 0.999 as '99.9%'."""
    return f"{100 * q:g}%"


def chance(pvalue: float) -> str:
    """Write a p-value, as in 'p = 0.03' or 'p < 0.001'."""
    return "p < 0.001" if pvalue < 0.0005 else f"p = {pvalue:.2g}"


def capital_decimals(capital: Capital) -> int:
    """Choose the decimals of a percentage that show three digits of economic capital."""
    shares = pd.Series([figures.economic_capital for figures in capital.figures.values()])
    return max(2, percent_decimals(shares))


def amount_format(capital: Capital) -> str:
    """Choose a format for amounts of money that has enough digits for economic capital."""
    size = (capital.exposure or 0) * capital.figures[JOINT].economic_capital
    return ",.0f" if size >= 100 else ",.2f" if size >= 1 else ",.6f"


def years(count: float) -> str:
    """Write a length of time to the nearest year, or below three years to a tenth of one."""
    return counted(count, "year") if count >= 3 or count % 1 == 0 else f"{count:.1f} years"


def one_in(chance: float) -> str:
    """Write the n of a chance of one in n, to two digits."""
    return f"{float(f'{1 / chance:.2g}'):,.10g}" if chance > 0 else "a million or more"


def worst_label(headline: Headline) -> str:
    """Name the worst loss in the data, as in 'worst year seen (2009)'."""
    assert headline.worst is not None
    length = headline.capital.horizon.partition(",")[0].removeprefix("one ")
    ends = (str(end).removesuffix(" 00:00:00") for end in headline.worst[1:])
    return f"worst {length} seen ({' to '.join(dict.fromkeys(ends))})"
