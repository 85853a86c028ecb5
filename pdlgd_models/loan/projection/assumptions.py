"""A projection's assumptions, in words."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import attempt, counted, listing
from ..._notes import Note, option
from ...data.macro.scenarios import Outlook
from ...data.periods.calendar import Calendar, period_word
from ...numerics import Array
from ..core.fitted_model import FittedModel
from ..core.macro_states import LONG_RUN, MacroStates
from .chunk import Plan
from .prepayment import PrepaymentModel, annual_prepayment
from .request import Inputs, Request
from .reversion import shortfall_of_mean_terms

_LEAST_GAP = 0.005  # which prints as 1%
_AMORTIZATIONS = (  # in the order of their codes
    "none until the end (bullet)",
    "in equal parts (linear)",
    "by level payments at the loan's rate (annuity)",
)


def assumptions(
    fitted_model: FittedModel, calendar: Calendar, request: Request, inputs: Inputs
) -> list[Note]:
    """Return a note on each thing that the projection took as given."""
    outlook, per_year = inputs.outlook, fitted_model.designs.periods_per_year
    notes = [*map(Note, _defaults_taken(request, outlook) + _contracts(inputs, per_year))]
    if per_year is None:
        finding = (
            "The length of a period is not known, so discounting and the 12-month figures take it "
            "as a year."
        )
        notes.append(Note(finding, "Otherwise fit with " + option("periods_per_year") + "."))
    notes.append(_factors(fitted_model, outlook))
    if outlook.reads:
        notes.append(Note(_macro(outlook, inputs.plan, float(request.reversion_years))))
        notes += _gap_to_long_run(fitted_model, calendar, inputs)
    notes += outlook.notes
    if (prepayment := inputs.plan.prepayment) and prepayment.outlook.reads:
        if inputs.plan.long_run or not outlook.reads:
            plan, years = replace(inputs.plan, long_run=None), float(request.reversion_years)
            notes.append(
                Note(_macro(prepayment.outlook, plan, years, "The prepayment model's macro"))
            )
        notes += [note for note in prepayment.outlook.notes if note not in outlook.notes]
    if moves := _moves(per_year, inputs):
        notes.append(Note(f"Covariates: {'; '.join(moves)}."))
    return notes


def _defaults_taken(request: Request, outlook: Outlook) -> list[str]:
    """Say how the stages count, and what stands in for an argument that was not given."""
    if request.terms["stage"] is None:
        said = ["No stages were given, so every loan takes its lifetime loss."]
    else:
        said = [
            "Stage 1 takes the first year, stage 2 the whole life, and stage 3 LGD times exposure."
        ]
    if request.probabilities is None and len(outlook.paths) > 1:
        said.append("No probabilities were given, so the scenarios are weighted equally.")
    if request.terms["maturity"] is not None:
        said.append(f"Terms run from the start of {outlook.label(outlook.ahead)} to maturity.")
    if request.ead is None:
        said.append("No exposures were given, so each loan's is 1.")
    return said


def _moves(per_year: float | None, inputs: Inputs) -> list[str]:
    """Say how the loans' own covariates move over time, or that they do not."""
    advance, period = inputs.plan.advance, period_word(per_year)
    moves = [f"{name} moves by {size:g} a {period}" for name, size in advance.items()]
    moving = {*advance, *(name for outlook in inputs.outlooks for name in outlook.reads)}
    still = [name for name in inputs.covariates if name not in moving]
    if still:
        verb = "stays" if len(still) == 1 else "stay"
        moves.append(f"{listing(still, 10)} {verb} as in the portfolio")
    return moves


def _contracts(inputs: Inputs, per_year: float | None) -> list[str]:
    """State the terms of the loans that are not in default, each with its unit."""
    contracts = inputs.contracts
    loans = contracts.take(np.flatnonzero(contracts.performing))
    if not len(loans.ead):
        return []
    period, count = period_word(per_year), per_year or 1
    left = f"{_range(loans.remaining, '.4g')} {period}{'' if (loans.remaining == 1).all() else 's'}"
    if count != 1:
        years = _range(loans.remaining / count, ".3g")
        left += f", or {years} {'year' if years == '1' else 'years'}"
    kinds = [
        words if (loans.amortization == code).all() else f"{words} for {counted(own, 'loan')}"
        for code, words in enumerate(_AMORTIZATIONS)
        if (own := np.sum(loans.amortization == code))
    ]
    discounting = "The rate is 0, so nothing is discounted."
    if loans.force.any():
        rates = _range(np.expm1(loans.force * count), ".2%")
        discounting = f"Losses are discounted from their period's end, at {rates} a year."
    interest = "plus" if inputs.plan.accrued_interest else "without"
    prepayment = _given_prepayment(loans.prepayment, inputs.probabilities.index, per_year)
    return [
        f"The remaining term is {left}. Amortisation is {'; '.join(kinds)}. A default loses on "
        f"what was owed at its period's start, {interest} that period's accrued interest.",
        _modelled_prepayment(inputs.plan.prepayment) if inputs.plan.prepayment else prepayment,
        discounting,
    ]


def _given_prepayment(shares: Array, scenarios: pd.Index, per_year: float | None) -> str:
    """State the `shares` that prepay, which have one column or one for each scenario."""
    if not shares.any():
        return "There is no prepayment."
    each: list[str] = []
    for scenario, own in zip(scenarios, shares.T, strict=False):
        words = _range(own, ".2%")
        if not each:
            words += f" of the survivors each {period_word(per_year)}"
        if shares.shape[1] > 1:
            words += f" in {scenario!r}"
        if per_year is not None and per_year != 1:
            words += f", which is {_range(annual_prepayment(own, per_year), '.1%')} a year"
        each.append(words)
    return f"Prepayment takes {'; '.join(each)}."


def _modelled_prepayment(prepayment: PrepaymentModel) -> str:
    start = "through the cycle"
    if prepayment.model.evidence is not None:
        start = f"from its state in {prepayment.outlook.label(0)}"
    return (
        f"Prepayment follows a model of {prepayment.response!r}, as a chance among each period's "
        f"survivors. Its factor runs {start}, and is taken as independent of the default and LGD "
        "factors. Its estimates are taken as exact."
    )


def _range(values: Array, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def _factors(fitted_model: FittedModel, outlook: Outlook) -> Note:
    if fitted_model.evidence is None:
        return Note(
            "The fit takes periods as independent, so the factors are through the cycle from the "
            "first period.",
            "To start from the cycle's state, fit with " + option("dynamics", "ar1") + ".",
        )
    if fitted_model.segmented:
        start, whose = fitted_model.segment_state(outlook.ahead).common, "common "
        opening = "Each segment's factors start from their own state"
    else:
        start, whose = fitted_model.factors_ahead(outlook.ahead), ""
        opening = "The factors start from their state"
    gap = f", {counted(outlook.ahead, 'period')} on" if outlook.ahead > 1 else ""
    return Note(
        f"{opening} in {outlook.label(0)}. In {outlook.label(outlook.ahead)}{gap}, the {whose}"
        f"default factor is expected at {start.f:+z.2f} sd and the {whose}LGD factor at "
        f"{start.g:+z.2f}; above 0 is worse than usual."
    )


def _macro(outlook: Outlook, plan: Plan, years: float, opening: str = "Macro") -> str:
    source = "their scenario"
    if outlook.paths[0].end is None:
        source = "the fit's macro history"
    ends = sorted({path.known_until((x, 0) for x in path.values) for path in outlook.paths})
    follow = f"{opening} terms follow {source}, to {listing([outlook.label(end) for end in ends])}"
    if ends[0] >= outlook.ahead + plan.steps - 1:
        return f"{follow}."
    unit = "year" if years == 1 else "years"
    pace = f"in a straight line over {years:g} {unit}" if years else "at once"
    if plan.long_run is not None and not math.isinf(years):
        states = plan.long_run.states
        return f"{follow}. Each PD and loss then returns to its mean over {states}, {pace}."
    then = f"return to their mean over the fitted periods, {pace}"
    return f"{follow}, and then {'stay there' if math.isinf(years) else then}."


def _gap_to_long_run(fitted_model: FittedModel, calendar: Calendar, inputs: Inputs) -> list[Note]:
    """Where the terms return to their mean, say how far that leaves the loss from its own."""
    sides = inputs.plan.sides
    if all((one.kept == 1).all() for side in sides for own in side.stretches for one in own):
        return []
    states = MacroStates.of(fitted_model.designs.macro, calendar)
    loans, ead = inputs.covariates, inputs.book.ead
    gap = attempt(shortfall_of_mean_terms, fitted_model.typical_segment, sides, loans, ead, states)
    if isinstance(gap, str) or not abs(gap) >= _LEAST_GAP:
        return []
    finding = (
        f"With the terms at that mean, a period's loss on this book is {abs(gap):.0%} "
        f"{'below' if gap > 0 else 'above'} its mean over {states}."
    )
    return [
        Note(finding, "To make the losses revert to that historical mean, use " + LONG_RUN + ".")
    ]
