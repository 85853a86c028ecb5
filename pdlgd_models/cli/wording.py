"""The library's messages in the command line's terms: flags, not arguments."""

import re
from collections.abc import Collection

_PHRASES = {
    r"conf_int\(method='profile'\)": "pdlgd fit --profile",
    r"dayfirst=True": "--dayfirst",
    r"dayfirst=False": "--monthfirst",
    r"annualized=False": "--not-annualized",
    r"\bfixed=": "pdlgd fit --fix",
    r"\bimportance=[\d.]*\d": "--importance",
    r"\btry start_params or ": "try ",
    r"\bdivide the rates by 100": "add --percent",
    r"give loss over exposure as a fraction, which is the default rate times the mean LGD": (
        "name a column of mean LGDs with --mean-lgd"
    ),
    r"; read_table reads % and decimal commas": "",
    r" when (reading the file|the file is read)| in the model(?=,)": "",
    r"\bAggregatePDLGD\b": "pdlgd aggregate",
    r"\bJointPDLGD\b": "pdlgd fit with --lgd",
    r"\bFactorProbit\b": "a fit without --lgd",
    r"(?<!')\b(lgd_data|lgd_limit|lgd_bounds|lgd_method|cov_type)\b(?![='])": r"--\1",
    r"\bUse robustness\b": "Use pdlgd compare --robustness",
    r"\blow_default_pd\b": "low_default_pd in the Python package",
    r"\bRaise nsim\b": "Raise --nsim",
}
_ARGUMENT = re.compile(
    r"(?<![\w'(])(?P<name>[a-z_]+)=(?:\[?'(?P<text>[^']*)'\]?|(?P<number>\d[\d,.]*\d|\d))?"
)


def with_flags(message: str, options: Collection[str]) -> str:
    """`options` are the names of the command's flags, as arguments spell them."""

    def flag(match: re.Match[str]) -> str:
        if match["name"] not in options:
            return match[0]
        value = match["text"] or (match["number"] or "").replace(",", "")
        value = value if re.fullmatch(r"\w[\w.]*|", value) else repr(value)
        return f"--{match['name']} {value}".rstrip()

    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)
    return re.sub(
        r"(?<!\S)--\w+", lambda match: match[0].replace("_", "-"), _ARGUMENT.sub(flag, message)
    )
