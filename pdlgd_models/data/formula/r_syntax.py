"""What users of R and SAS write in a formula, and our spelling of it."""

import re
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from patsy.parse_formula import parse_formula

from ..._errors import PDLGDError
from ..._notes import Note, option
from ..._phrases import FIXED
from ..columns import match_name

_SPLINE = "cr(x, df=4, constraints='center') or bs(x, df=4)"
_COUNTS = "the count of defaults left of '~', and name the obligors at risk with " + option(
    "trials"
)
# What to write in place of each function that formulas lack, and of each pattern of text.
FUNCTIONS = {
    "poly": "x + I(x**2) for a quadratic, or bs(x, df=4) for a spline",
    **dict.fromkeys(["factor", "ordered"], "C(x)"),
    "relevel": "C(x, Treatment('B'))",
    **dict.fromkeys(["ns", "s", "rcs"], _SPLINE),
    **dict.fromkeys(["ifelse", "if_else"], "np.where(condition, a, b)"),
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
    "cut": "C(np.digitize(x, [0.6, 0.8]))",
    "c": "a list as [a, b]",
    "cbind": _COUNTS,
    "offset": "the term itself, and hold its coefficient with " + FIXED,
    "interaction": "a:b",
    "ln": "np.log(x)",
    "mean": "x.mean(), or center(x)",
    "sd": "x.std(), or standardize(x)",
    **dict.fromkeys(["qlogis", "logit"], "np.log(x / (1 - x)). An LGD needs none"),
    **dict.fromkeys(["lag", "growth"], "it for a column of the table given as " + option("macro")),
    "diff": "I(x - lag(x, 1)) for a column of the table given as " + option("macro"),
}
_TEXTS = {
    r"\bas\.(factor|character)\b": "C(x) for as.factor(x)",
    r"\bas\.(numeric|integer)\b": "x.astype(float) for as.numeric(x)",
    r"\bis\.na\b": "x.isna() for is.na(x)",
    r"% ?in ?%": "x.isin(['a', 'b']) for %in%",
    r"\| ?\||& ?&": "I((a > 1) & (b > 1)), with one & or |. The only random effect is the period's",
    r"`": "Q('loan size') in place of backticks",
    r"!(?!=)": "I(x == 0) for !x",
    r"\^": "I(x**2) for a square, and (a + b)**2 for all pairs",
    r"(^|[~+])\s*\.\s*($|[-+])": "out each column; '.' does not stand for the rest",
    r"\$": "the column's name alone, without the table's",
    r"\b(min|max)\(.*,": "np.minimum(a, b) or np.maximum(a, b)",
    r"\b(and|or|not)\b|[<>=]\s*[\w.']+\s*[&|]": "each condition in brackets: I((a > 1) & (b > 1))",
    r"[*/]\s*\d|\d\s*[*/]": "arithmetic inside I(), as in I(x / 100)",
}
_RANDOM_INTERCEPT = r"\(\s*1\s*\|\s*(?:Q\(\s*['\"](?P<quoted>.+?)['\"]\s*\)|(?P<name>\w+))\s*\)"


def spelling_hint(text: str) -> str:
    """Return advice on the first piece of R or SAS syntax in `text`, or '' if there is none."""
    found = (advice for pattern, advice in _TEXTS.items() if re.search(pattern, text[:2000]))
    return next((f"Write {advice}." for advice in found), "")


def without_period_effect(text: str, time: Hashable) -> str:
    """Remove lme4's ``(1 | time)`` from a formula, since that is the model's own factor."""

    def dropped(match: re.Match[str]) -> str:
        if match_name(match["quoted"] or match["name"], [time]) is None:
            return match[0]
        return "" if match["before"] == "+" else " ~ 1"

    return re.sub(rf"\s*(?P<before>[+~])\s*{_RANDOM_INTERCEPT}(?=\s*([-+]|$))", dropped, text)


def formula_alerts(text: str, is_quantity: Callable[[str], bool]) -> list[Note]:
    """Return warnings of operators that look like arithmetic, but that a formula reads otherwise.

    ``x**2`` is refused outright. `is_quantity` tells whether an expression is numeric.
    """
    alerts = []
    right_side = parse_formula(text).args[-1]
    for node in _nodes(right_side):
        if node.type not in ("**", "*", ":", "/", "-") or len(node.args) < 2:
            continue
        left, right = (part.token.extra if not part.args else None for part in node.args)
        if node.type == "**" and left is not None:
            raise PDLGDError(
                f"In a formula, {left}**{right} is just {left}. For the power, write "
                f"I({left}**{right})."
            )
        if right is None or node.args[1].type != "PYTHON_EXPR" or not is_quantity(right):
            continue
        if node.type in ("*", ":") and left == right:
            finding = f"In a formula, {left}{node.type}{left} is just {left}."
            alerts.append(Note.warning(finding, f"For the square, write I({left}**2)."))
        if node.type == "/" and left is not None and is_quantity(left):
            finding = f"In a formula, {left}/{right} is {left} + {left}:{right}."
            alerts.append(Note.warning(finding, f"For the ratio, write I({left} / {right})."))
        others = [part.token.extra for part in _nodes(node.args[0]) if not part.args]
        if node.type == "-" and right not in others:
            finding = f"In a formula, '- {right}' leaves that term out."
            alerts.append(Note.warning(finding, f"For a difference, write I(x - {right})."))
    return alerts


def _nodes(root: Any) -> Iterator[Any]:
    waiting = [root]
    while waiting:
        yield (node := waiting.pop())
        waiting += node.args
