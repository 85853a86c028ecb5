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
    losses, names = attribution.losses, attribution.losses.index.tolist()
    notes: dict[int, Note] = {}
    for milder, worse in permutations(range(len(names)), 2):
        less = [
            figure
            for figure in _FIGURES
            if losses[figure].iloc[worse] < (1 - _LEAST_GAP) * losses[figure].iloc[milder]
        ]
        if not less or worse in notes:
            continue
        by_name = _order_by_name(outlooks[0].paths, worse, milder)
        variables = [] if by_name else _worse_variables(outlooks, steps, worse, milder)
        if by_name <= 0 and not variables:
            continue
        figure, base = less[0], losses[less[0]].iloc[milder]
        parts = attribution.against(milder, figure).iloc[:, worse].sort_values()
        culprits = parts[parts <= parts.iloc[0] / 10] / base
        if variables and not any(name in term for name in variables for term in culprits.index):
            continue  # the gap comes from other variables, which may well be milder
        why = f"has worse {listing(variables, 3)}" if variables else "is by its name worse"
        causes = [f"{term} ({share:+.1%})" for term, share in culprits.items()]
        notes[worse] = Note.warning(
            f"Scenario {names[worse]!r} {why} than {names[milder]!r}, but its "
            f"{_FIGURES[figure]} is {1 - losses[figure].iloc[worse] / base:.1%} lower. "
            f"That comes from {listing(causes)}.",
            "Check the sign of each such coefficient. A wrong one often comes from too short a "
            "history, the wrong lag, or terms that move together.",
        )
    return list(notes.values())


def _order_by_name(paths: list[MacroPath], one: int, other: int) -> int:
    """Return a positive number if the scenario at `one` is named as the worse, a negative one if it
    is named as the milder, and 0 if the names do not tell.
    """
    own, others = (_severity(paths[place].name) for place in (one, other))
    if others is None and other == 0 and own is not None and own > _USUAL:
        others = _USUAL  # the first scenario is by custom the baseline
    return 0 if own is None or others is None else own - others


def _worse_variables(outlooks: list[Outlook], steps: int, one: int, other: int) -> list[str]:
    """List the variables that are worse in the scenario at `one`, unless any is better there."""
    gaps: dict[str, float] = {}
    for outlook in outlooks:
        times = outlook.ahead + np.arange(steps)
        for variable in outlook.macro.variables if outlook.macro else []:
            gaps[variable] = _gap(variable, outlook.paths[one], outlook.paths[other], times)
    if any(gap < 0 for gap in gaps.values()):
        return []
    return [variable for variable, gap in gaps.items() if gap > 0]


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
