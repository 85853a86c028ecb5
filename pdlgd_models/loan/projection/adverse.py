"""The warning that a scenario which is plainly the worse one loses less.

Two things make that plain: the scenarios' names, or else variables whose bad direction is common
knowledge. The model's own coefficients cannot, since they are what is in doubt.
"""

import re
from collections.abc import Hashable
from itertools import permutations

import numpy as np

from ..._errors import listing
from ..._notes import Note
from ...data.columns import words_of
from ...data.macro.scenarios import MacroPath, Outlook
from ...numerics import Array
from .attribution import Attribution

_USUAL = 1
_SEVERITIES = {  # the first that matches a name counts
    r"\b(no|non|not|without) ?(stress|recession|shock|downturn)|\bunstressed": _USUAL,
    r"\b(severe|worst|extreme|depression)": 3,
    r"\b(adverse|stress|downside|downturn|down\b|recession|pessimistic|crisis|bad\b)": 2,
    r"\b(upside|optimistic|up\b|best\b(?! estimate)|good\b|benign|boom)": 0,
    r"\b(base|central|best estimate|consensus|neutral|most likely)": _USUAL,
}
_WORSE_IF_HIGHER = re.compile(r"\b(unemp|jobless|unrate|ur\b|spread|volatility|vix)")
_WORSE_IF_LOWER = re.compile(
    r"\b(r?gdp|hpi|(house|home|property|real estate|cre|stock|equity) price|income|employment|dow)"
)
_FIGURES = {"ecl": "ECL", "ecl_lifetime": "lifetime loss"}
_LEAST_GAP = 5e-4  # of the loss


def adverse_warnings(outlooks: list[Outlook], steps: int, attribution: Attribution) -> list[Note]:
    """Return a warning for each scenario that loses less than a plainly milder one."""
    losses, names = attribution.losses, attribution.losses.index
    notes: dict[int, Note] = {}
    for milder, worse in permutations(range(len(names)), 2):
        less = [
            figure
            for figure in _FIGURES
            if losses[figure].iloc[worse] < (1 - _LEAST_GAP) * losses[figure].iloc[milder]
        ]
        if not less or worse in notes or not (why := _why_worse(outlooks, steps, worse, milder)):
            continue
        figure = less[0]
        parts = attribution.against(milder, figure).iloc[:, worse].sort_values()
        base = losses[figure].iloc[milder]
        culprits = parts[parts <= parts.iloc[0] / 10] / base
        causes = [f"{term} ({share:+.1%})" for term, share in culprits.items()]
        notes[worse] = Note.warning(
            f"Scenario {names[worse]!r} {why} {names[milder]!r}, but its "
            f"{_FIGURES[figure]} is {1 - losses[figure].iloc[worse] / base:.1%} lower. "
            f"That comes from {listing(causes)}.",
            "Check the sign of each such coefficient. A wrong one often comes from too short a "
            "history, the wrong lag, or terms that move together.",
        )
    return list(notes.values())


def _why_worse(outlooks: list[Outlook], steps: int, worse: int, milder: int) -> str:
    """Say what makes one scenario plainly worse than another, or return '' if nothing does."""
    own, other = (_severity(outlooks[0].paths[place].name) for place in (worse, milder))
    if other is None and milder == 0 and own is not None and own > _USUAL:
        other = _USUAL  # the first scenario is by custom the baseline
    if own is not None and other is not None and own != other:
        return "is by its name worse than" if own > other else ""
    gaps: dict[str, float] = {}
    for outlook in outlooks:
        times = outlook.ahead + np.arange(steps)
        for variable in outlook.macro.variables if outlook.macro else []:
            gaps[variable] = _gap(variable, outlook.paths[worse], outlook.paths[milder], times)
    found = [variable for variable, gap in gaps.items() if gap > 0]
    if not found or min(gaps.values()) < 0:
        return ""
    return f"has worse {listing(found, 3)} than"


def _severity(name: Hashable) -> int | None:
    words = words_of(name)
    return next((rank for pattern, rank in _SEVERITIES.items() if re.search(pattern, words)), None)


def _gap(variable: str, path: MacroPath, other: MacroPath, times: Array) -> float:
    """Return by how much a variable is worse on one path, summed over the times that both have.

    It is 0 for a variable whose bad direction is not known.
    """
    words = words_of(variable)
    direction = 1 if _WORSE_IF_HIGHER.search(words) else -1 if _WORSE_IF_LOWER.search(words) else 0
    return direction * float(np.nansum(path.at(variable, times) - other.at(variable, times)))
