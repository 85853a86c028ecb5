"""A projection's assumptions, in words."""

import math

import numpy as np

from ..._errors import counted, listing
from ...data.macro.scenarios import Outlook
from ...data.periods.calendar import period_word
from ...numerics import Array
from ..core.fitted_model import FittedModel
from .chunk import Plan
from .contracts import IN_DEFAULT, Contracts, annual_prepayment
from .request import Problem, Request

_AMORTIZATIONS = (  # in the order of their codes
    "none until the end (bullet)",
    "in equal parts (linear)",
    "by level payments at the loan's rate (annuity)",
)


def assumptions(fitted_model: FittedModel, request: Request, problem: Problem) -> list[str]:
    outlook, plan, staged = problem.outlook, problem.plan, request.terms["stage"] is not None
    stages = "Stage 1 takes the first year, stage 2 the whole life, and stage 3 LGD times exposure."
    notes = [stages if staged else "No stages were given, so every loan takes its lifetime loss."]
    if request.probabilities is None and len(outlook.paths) > 1:
        notes.append("No probabilities were given, so the scenarios are weighted equally.")
    if request.ead is None:
        notes.append("No exposures were given, so each loan's is 1.")
    notes += _contracts(problem.contracts, fitted_model.designs.periods_per_year)
    if fitted_model.designs.periods_per_year is None:
        notes.append(
            "The length of a period is not known, so discounting and the 12-month figures take it "
            "as a year. Otherwise fit with periods_per_year=."
        )
    notes.append(_factors(fitted_model, outlook))
    if outlook.reads:
        notes.append(_macro(outlook, plan, float(request.reversion_years)))
    notes += outlook.notes
    still = [
        n for n in fitted_model.designs.columns if n not in plan.advance and n not in outlook.reads
    ]
    period = period_word(fitted_model.designs.periods_per_year)
    moves = [f"{name} moves by {size:g} a {period}" for name, size in plan.advance.items()]
    moves += [f"{listing(still, 10)} stay{'s' * (len(still) == 1)} as in the portfolio"] * bool(
        still
    )
    return notes + [f"Covariates: {'; '.join(moves)}."] * bool(moves)


def _contracts(contracts: Contracts, per_year: float | None) -> list[str]:
    """The terms of the loans that are not in default, each with its unit."""
    loans = contracts.take(np.flatnonzero(contracts.stage != IN_DEFAULT))
    if not len(loans.ead):
        return []
    period, count = period_word(per_year), per_year or 1
    left = f"{_range(loans.remaining, '.4g')} {period}{'' if (loans.remaining == 1).all() else 's'}"
    leaving = f"{_range(loans.prepayment, '.2%')} of the survivors each {period}"
    if count != 1:
        left += f", or {_range(loans.remaining / count, '.3g')} years"
        leaving += f", which is {_range(annual_prepayment(loans.prepayment, count), '.1%')} a year"
    kinds = [
        words if (loans.amortization == code).all() else f"{words} for {counted(own, 'loan')}"
        for code, words in enumerate(_AMORTIZATIONS)
        if (own := np.sum(loans.amortization == code))
    ]
    discounting = "The rate is 0, so nothing is discounted."
    if loans.force.any():
        rates = _range(np.expm1(loans.force * count), ".2%")
        discounting = f"Losses are discounted from their period's end, at {rates} a year."
    return [
        f"The remaining term is {left}. Amortisation is {'; '.join(kinds)}. A default loses on "
        "what was owed at its period's start.",
        f"Prepayment takes {leaving}." if loans.prepayment.any() else "There is no prepayment.",
        discounting,
    ]


def _range(values: Array, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def _factors(fitted_model: FittedModel, outlook: Outlook) -> str:
    if fitted_model.history is None:
        return (
            "The fit takes periods as independent, so the factors are through the cycle from the "
            "first period. To start from the cycle's state, fit with dynamics='ar1'."
        )
    start = fitted_model.outlook(outlook.ahead)
    gap = f", {counted(outlook.ahead, 'period')} on" * (outlook.ahead > 1)
    return (
        f"The factors start from their state in {outlook.label(0)}. In "
        f"{outlook.label(outlook.ahead)}{gap}, the default factor is expected at {start.f:+z.2f} "
        f"sd and the LGD factor at {start.g:+z.2f}; above 0 is worse than usual."
    )


def _macro(outlook: Outlook, plan: Plan, years: float) -> str:
    source = "their scenario"
    if outlook.paths[0].end is None:
        source = "the fit's macro history"
    ends = sorted({path.known_until((x, 0) for x in path.values) for path in outlook.paths})
    follow = f"Macro terms follow {source}, to {listing([outlook.label(end) for end in ends])}"
    if ends[0] >= outlook.ahead + plan.steps - 1:
        return f"{follow}."
    pace = f"in a straight line over {years:g} year{'s' * (years != 1)}" if years else "at once"
    then = f"return to their mean over the fitted periods, {pace}"
    return f"{follow}, and then {'stay there' if math.isinf(years) else then}."
