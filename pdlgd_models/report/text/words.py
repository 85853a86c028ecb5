"""The package's names and notes, in words for a reader who writes no code."""

import re

PARAMETERS = {
    **dict.fromkeys(["w", "alpha"], "Loading of defaults on their factor"),
    **dict.fromkeys(["b1", "beta"], "Loading of LGDs on their factor"),
    **dict.fromkeys(["rho", "theta_s"], "Correlation of the two factors"),
    **dict.fromkeys(["phi_f", "phi_a"], "Persistence of the default factor"),
    **dict.fromkeys(["phi_g", "phi_b"], "Persistence of the LGD factor"),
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
_TERMS = {
    r"^Intercept$": "Constant",
    r"^log_workout_time$": "Log of the workout time",
    r"\bQ\((['\"])(.*?)\1\)": r"\2",
    r"\bC\(([^,\[\]]*)(,[^\[\]]*)?\)(?=\[)": r"\1",
    r"\[(T\.)?(.*?)\](?=$|:)": r" is \2",
    r"\bnp\.log1p\(": "log(1 + ",
    r"\bgrowth\((\w+), (\d+)\)": r"\2-period growth of \1",
    r"\blag\(([^()]+), (\d+)\)": r"\1, lagged by \2",
    r"\bnp\.|\bI(?=\()": "",
}
_CODE = re.compile(
    r"\b(dynamics|method|fixed|freq|obligor|annualized|periods_per_year|past_defaults|lgd_\w+"
    r"|workout_\w+)=|\b(conf_int|low_default_pd|start_params|Prefer profile|smaller delta2)\b"
)


def family(name: str) -> str:
    return FAMILIES.get(name, name.replace("_", " "))


def fit_label(key: tuple[str, str]) -> str:
    """A row of the robustness table, as it reads within a sentence."""
    dynamics = "persistent factors" if key[1] == "ar1" else "independent periods"
    return f"{family(key[0])} LGDs with {dynamics}"


def term(written: str) -> str:
    """A formula's term: `rating[T.B]` is 'rating is B'."""
    for pattern, words in _TERMS.items():
        written = re.sub(pattern, words, written)
    return written


def parameter(name: str, with_side: bool = False) -> str:
    """Its symbol stays in brackets, because the notes use it."""
    if name in PARAMETERS:
        return f"{PARAMETERS[name]} ({name})"
    side, _, written = name.partition("_")
    return f"{side.upper()}: " * with_side + term(written)


def for_readers(note: str) -> str:
    """Without the advice on which argument to pass. Whoever ran the report has had that."""
    kept: list[str] = []
    for sentence in re.split(r"(?<=\.) (?=[A-Z])", note):
        if not (code := _CODE.search(sentence)):
            kept.append(sentence)
        elif (cut := max(sentence.rfind(mark, 0, code.start()) for mark in ("; ", ": "))) > 0:
            rest = sentence[code.end() :].partition("; ")[2]
            kept.append(f"{sentence[:cut]}; {rest}" if rest else f"{sentence[:cut]}.")
        elif not kept:
            kept.append(sentence)
    return " ".join(kept)


def opening(text: str) -> str:
    return text[:1].upper() + text[1:]


def level(q: float) -> str:
    return f"{100 * q:g}%"


def chance(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.0005 else f"p = {pvalue:.2g}"
