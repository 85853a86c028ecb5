"""The arguments of `project`, and what they come to once they are read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_range, concerning, listing, suggestion, warn
from ...data.columns import check_frame, column, has_column, match_name, numbers, plain
from ...data.macro.history import Macro
from ...data.macro.scenarios import Outlook, scenario_probabilities
from ...data.macro.stacked import named_tables, warn_of_unused_weights
from ...data.periods.calendar import Calendar
from ...numerics import Array
from ..core.designs import Designs
from ..core.fitted_model import FittedModel
from ..core.macro_states import MacroStates
from ..core.panel import taken
from ..core.segments import groups_of
from ..fit.record import LoanFit
from ..portfolio.book import Book
from .chunk import Loans, Plan
from .contracts import Contracts
from .covariates import MovingDesign
from .prepayment import SUBJECT, PrepaymentModel, check_prepayment_fit
from .reversion import LongRun


@dataclass(frozen=True)
class Request:
    """The arguments of `project`, as given. `terms` are the keywords of `Contracts.read`, and
    `states` are those of `long_run`. With a `prepayment_fit`, the terms' prepayment is 0.
    """

    portfolio: Any
    scenarios: Any
    probabilities: Any
    ead: Any
    terms: dict[str, Any]
    advance: Any
    start: Any
    reversion_years: float
    states: MacroStates | None
    prepayment_fit: LoanFit | None
    accrued_interest: bool


@dataclass(frozen=True)
class Inputs:
    """The same, read and checked. `covariates` are the columns that the formulas read, under the
    names that they use.
    """

    portfolio: pd.DataFrame
    book: Book
    covariates: pd.DataFrame
    contracts: Contracts
    outlook: Outlook
    probabilities: pd.Series
    plan: Plan
    prepayment_book: Book | None  # as a model of prepayment reads it

    @classmethod
    def read(cls, fitted_model: FittedModel, calendar: Calendar, request: Request) -> Self:
        designs, portfolio = fitted_model.designs, check_frame(request.portfolio, "portfolio")
        per_year, years = designs.periods_per_year or 1, request.reversion_years
        years = years if years == np.inf else check_range("reversion_years", years, 0, np.inf)
        of_prepayment = request.prepayment_fit
        if of_prepayment is not None:
            check_prepayment_fit(of_prepayment, fitted_model)
        outlook, prepayment_outlook = _outlooks(designs, calendar, request)
        names = [path.name for path in outlook.paths]
        index = pd.Index(names, name="scenario", tupleize_cols=False)
        chances = pd.Series(scenario_probabilities(names, request.probabilities), index)

        book = Book.read(fitted_model, _at_last_period(portfolio, outlook), request.ead, None)
        contracts = Contracts.read(portfolio, book.ead, per_year, outlook, **request.terms)
        books, columns, reads = [book], designs.columns, [*outlook.reads]
        if of_prepayment is not None and prepayment_outlook is not None:
            own = of_prepayment.fitted_model
            with concerning(SUBJECT):
                frame = _at_last_period(portfolio, prepayment_outlook)
                books.append(Book.read(own, frame, book.ead, None))
            columns, reads = columns + own.designs.columns, [*reads, *prepayment_outlook.reads]
        advance = _advances(request.advance, [name for name in columns if name not in reads])
        covariates = _covariates([own.frame for own in books], columns, list(advance))
        steps, reversion = int(contracts.steps.max()), per_year * years
        of_terms = reversion if request.states is None else np.inf
        sides = [
            MovingDesign.of(design, covariates.head(1), outlook, steps, of_terms)
            for design in (designs.pd, designs.lgd)
        ]
        long_run = None
        if request.states is not None:
            times = outlook.ahead + np.arange(steps)
            kept = [side.shares_kept(times, reversion) for side in sides]
            long_run = LongRun(request.states, kept, fitted_model)
        prepayment = None
        if of_prepayment is not None and prepayment_outlook is not None:
            with concerning(SUBJECT):
                prepayment = PrepaymentModel.of(
                    of_prepayment, prepayment_outlook, covariates.head(1), steps, reversion
                )
        plan = Plan(
            sides,
            advance,
            per_year,
            steps,
            long_run=long_run,
            prepayment=prepayment,
            accrued_interest=request.accrued_interest,
        )
        return cls(
            portfolio=portfolio,
            book=book,
            covariates=covariates,
            contracts=contracts,
            outlook=outlook,
            probabilities=chances,
            plan=plan,
            prepayment_book=books[1] if prepayment else None,
        )

    @property
    def outlooks(self) -> list[Outlook]:
        """The fit's own, and then that of any model of prepayment."""
        return (
            [self.outlook, self.plan.prepayment.outlook] if self.plan.prepayment else [self.outlook]
        )

    @property
    def longest_first(self) -> Array:
        return np.argsort(-self.contracts.steps, kind="stable")

    def by_segment(self, chosen: Array) -> list[tuple[int, Array]]:
        """Return each segment's code, with the places in `chosen` of its loans, in their order.

        A book without segments counts as one.
        """
        return groups_of(taken(self.book.segment, chosen), len(chosen))

    def loans(self, chosen: Array) -> Loans:
        times = self.book.times and self.book.times.take(chosen)
        segment = taken(self.prepayment_book.segment, chosen) if self.prepayment_book else None
        return Loans(self.covariates.take(chosen), self.contracts.take(chosen), times, segment)


def _outlooks(
    designs: Designs, calendar: Calendar, request: Request
) -> tuple[Outlook, Outlook | None]:
    """Join the scenarios to the fit's macro history, and to that of any model of prepayment.

    The two fits may end in different periods, but must be projected over the same ones. So the
    first of them that reads macro variables settles the start, and the other is given that.
    A fit that reads none gets its own history under each scenario's name.
    """
    fit = request.prepayment_fit
    other = None if fit is None else fit.fitted_model.designs.macro
    tables = named_tables(request.scenarios, designs.macro or other)
    if request.probabilities is None:
        warn_of_unused_weights(tables)

    def outlook(calendar: Calendar, macro: Macro | None, start: Any) -> Outlook:
        if macro is not None or not tables:
            return Outlook.read(calendar, macro, tables, start)
        found = Outlook.read(calendar, None, {}, start)
        return replace(found, paths=[replace(found.history, name=name) for name in tables])

    def start_for(leading: Outlook, calendar: Calendar) -> Any:
        """Return the `leading` outlook's first period, or None if it is the calendar's next."""
        is_next = leading.ahead == 1 and calendar.labels[-1] == leading.calendar.labels[-1]
        return None if is_next and not tables else leading.label(leading.ahead)

    if fit is None:
        return outlook(calendar, designs.macro, request.start), None
    if designs.macro is None and tables:
        with concerning(SUBJECT):
            of_prepayment = outlook(fit.info.calendar, other, request.start)
        return outlook(calendar, None, start_for(of_prepayment, calendar)), of_prepayment
    own = outlook(calendar, designs.macro, request.start)
    with concerning(SUBJECT):
        return own, outlook(fit.info.calendar, other, start_for(own, fit.info.calendar))


def _covariates(frames: list[pd.DataFrame], columns: list[str], moving: list[str]) -> pd.DataFrame:
    """Take the `columns`, each from the first table that has it, and the `moving` as numbers."""
    values = {}
    for name in columns:
        given = column(next(frame for frame in frames if has_column(frame, name)), name)
        values[name] = numbers(given) if name in moving else plain(given).array
    return pd.DataFrame(values, frames[0].index, copy=False)


def _at_last_period(portfolio: pd.DataFrame, outlook: Outlook) -> pd.DataFrame:
    """Return the portfolio with the macro values that the fit ended on, so that it can be checked
    as any book is.
    """
    if outlook.macro is None:
        return portfolio
    own = outlook.macro.columns_in(portfolio)
    if own and outlook.paths[0].end is None:
        warn(
            f"The portfolio's {listing(own)} is not used: macro values come from the fit's "
            "history. To set them, give a scenario."
        )
    return outlook.macro.set_in(portfolio, outlook.fitted_values().ffill().iloc[-1])


def _advances(advance: Any, covariates: list[str]) -> dict[str, float]:
    if not isinstance(advance, Mapping):
        names = [] if advance is None else [advance] if isinstance(advance, str) else advance
        advance = dict.fromkeys(names, 1)
    found = {}
    for name, size in advance.items():
        if (known := match_name(name, covariates)) is None:
            choices = suggestion(name, covariates) if covariates else "They have none."
            raise PDLGDError(
                f"advance names {name!r}, which is not a loan covariate in the formulas. {choices}"
            )
        found[str(known)] = check_range(f"The step of {name!r}", size, -np.inf, np.inf)
    return found
