"""The arguments of `project`, and what they come to once they are read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_range, listing, suggestion, warn
from ...data.columns import check_frame, column, match_name, numbers, plain
from ...data.macro.scenarios import Outlook, scenario_probabilities
from ...data.macro.stacked import named_tables, warn_of_unused_weights
from ...data.periods.calendar import Calendar
from ...numerics import Array
from ..core.fitted_model import FittedModel
from ..core.macro_states import MacroStates
from ..core.panel import taken
from ..core.segments import groups_of
from ..portfolio.book import Book
from .chunk import Loans, Plan
from .contracts import Contracts
from .covariates import MovingDesign
from .reversion import LongRun


@dataclass(frozen=True)
class Request:
    """The arguments of `project`, as given. `terms` are the keywords of `Contracts.read`, and
    `states` are those of `long_run`.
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

    @classmethod
    def read(cls, fitted_model: FittedModel, calendar: Calendar, request: Request) -> Self:
        designs, portfolio = fitted_model.designs, check_frame(request.portfolio, "portfolio")
        per_year, years = designs.periods_per_year or 1, request.reversion_years
        years = years if years == np.inf else check_range("reversion_years", years, 0, np.inf)
        tables = named_tables(request.scenarios, designs.macro)
        if request.probabilities is None:
            warn_of_unused_weights(tables)
        outlook = Outlook.read(calendar, designs.macro, tables, request.start)
        names = [path.name for path in outlook.paths]
        index = pd.Index(names, name="scenario", tupleize_cols=False)
        chances = pd.Series(scenario_probabilities(names, request.probabilities), index)

        book = Book.read(fitted_model, _at_last_period(portfolio, outlook), request.ead, None)
        contracts = Contracts.read(portfolio, book.ead, per_year, outlook, **request.terms)
        advance = _advances(request.advance, [n for n in designs.columns if n not in outlook.reads])
        values = {name: plain(column(book.frame, name)).array for name in designs.columns}
        values |= {name: numbers(column(book.frame, name)) for name in advance}
        covariates = pd.DataFrame(values, portfolio.index, copy=False)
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
        plan = Plan(sides, advance, per_year, steps, long_run)
        return cls(
            portfolio=portfolio,
            book=book,
            covariates=covariates,
            contracts=contracts,
            outlook=outlook,
            probabilities=chances,
            plan=plan,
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
        return Loans(self.covariates.take(chosen), self.contracts.take(chosen), times)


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
                f"advance names {name!r}, which is no loan column of the formulas. {choices}"
            )
        found[str(known)] = check_range(f"The step of {name!r}", size, -np.inf, np.inf)
    return found
