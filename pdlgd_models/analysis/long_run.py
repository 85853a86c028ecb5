"""The economy that a book's figures are for, and the same book in the long run.

Macro variables usually come in a table of their own, whose whole history makes the long run. They
can also be columns of the loan rows that vary only by period. The fitted periods are then all the
history that there is.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt, counted, listing
from ..data.formula.design import Design
from ..data.periods.calendar import period_word
from ..loan.core.economy import economy_in
from ..loan.core.macro_states import LoanHistory, MacroStates, SideHistory
from ..loan.fit.record import LoanFit
from ..loan.portfolio.book import Book
from ..numerics import Array

_CONSTANTS = ("Intercept", "const")
_NEEDS_TABLE = "It needs the macro variables in a table of their own, with a row for each period."


def period_terms_in_rows(fit: LoanFit) -> list[str]:
    """Name the terms that vary only by period, but do not come from a macro table."""
    names, variables = fit.info.period_level, _macro_variables(fit)
    found = []
    for side, rank in zip(("pd_", "lgd_"), fit.info.period_terms, strict=True):
        terms = [name.removeprefix(side) for name in names if name.startswith(side)]
        # With no constant, the classes of some term stand for it. Their names lack the "[T." that
        # marks a contrast, and they do not describe the economy.
        if not set(terms) & set(_CONSTANTS):
            terms = [term for term in terms if "[" not in term or "[T." in term]
        if rank > 1:  # the rank counts the constant, so there is some term besides
            found += [term for term in terms if term not in _CONSTANTS]
    own = [term for term in found if not any(_reads(term, variable) for variable in variables)]
    return list(dict.fromkeys(own))


def economy_of(fit: LoanFit, book: Book) -> str:
    """Say which state of the economy the book is in. It is '' if the fit has no macro terms."""
    if not (fit.fitted_model.designs.macro or period_terms_in_rows(fit)):
        return ""
    if book.obligor is None:
        return economy_in(fit.periods[-1])
    return book.economy or "the economy that the portfolio's own values describe"


def in_long_run(fit: LoanFit, book: Book) -> Book:
    """Return the book over every state of the economy, or raise an error that says why not.

    Terms in the rows are known only for the fitted periods. So if there are any, those periods are
    the history of the macro table's terms too. Failing that, the table's terms are varied alone.
    """
    model = fit.fitted_model
    if model.designs.macro is None:
        return _over_fitted_periods(fit, book)
    if in_rows := period_terms_in_rows(fit):
        whole = attempt(_over_fitted_periods, fit, book)
        if not isinstance(whole, str):
            return whole
    states = MacroStates.of(model.designs.macro, fit.info.calendar)
    if book.obligor is None:
        found = book.in_economy(model, fit.periods[-1], states)
    else:
        found = replace(Book.read(model, book.frame, book.ead, None, states), obligor=book.obligor)
    held = f", with {listing(in_rows)} left unchanged" if in_rows else ""
    return replace(found, economy=found.economy + held)


def why_terms_are_held(fit: LoanFit, book: Book) -> str:
    """Say why `in_long_run` cannot vary the terms in the rows. It is '' if it can, or has none."""
    if not period_terms_in_rows(fit):
        return ""
    whole = attempt(_over_fitted_periods, fit, book)
    return whole if isinstance(whole, str) else ""


def _over_fitted_periods(fit: LoanFit, book: Book) -> Book:
    """Take as states the fitted periods' values of the terms that vary only by period."""
    if fit.data is None:
        raise PDLGDError(_NEEDS_TABLE)
    panel, designs, calendar = fit.data.panel, fit.fitted_model.designs, fit.info.calendar
    of_pd = _period_terms(designs.pd, panel.pd.exog, panel.pd.bounds)
    of_lgd = _period_terms(designs.lgd, panel.lgd.covariates, panel.lgd.bounds)
    of_lgd = of_lgd.fillna(of_pd)  # a period without LGDs shows its values on the PD side alone
    sides = []
    for design, terms, rank in zip(
        (designs.pd, designs.lgd), (of_pd, of_lgd), fit.info.period_terms, strict=True
    ):
        is_whole = terms.notna().all(axis=None) and len(terms.columns) >= rank - 1
        if not (is_whole and _stand_alone(design, list(terms), _macro_variables(fit))):
            raise PDLGDError(_NEEDS_TABLE)
        if trends := [name for name in terms if _is_trend(terms[name])]:
            raise PDLGDError(
                f"A trend, such as {trends[0]}, has no long-run state to average over."
            )
        values = terms.to_numpy()[:, None]
        columns = np.array([design.names.index(name) for name in terms], dtype=np.intp)
        one_kind, means = np.zeros(len(book.ead), dtype=np.intp), values.mean(axis=0)
        sides.append(SideHistory(columns, one_kind, means, values - means))
    times = pd.DataFrame(index=calendar.places - calendar.places[-1])
    states = MacroStates(times, fit.periods.tolist(), period_word(calendar.per_year))
    history = LoanHistory(states, *sides)
    return replace(
        book,
        pd_exog=history.pd.at_means(book.pd_exog),
        lgd_exog=history.lgd.at_means(book.lgd_exog),
        history=history,
        economy=f"the long run, over the {counted(len(states), f'fitted {states.period}')}",
    )


def _period_terms(design: Design, exog: Array, bounds: Array) -> pd.DataFrame:
    """Return by period the columns of a design that vary, but never within a period. A period that
    has no rows gets NaN.
    """
    has_rows = np.diff(bounds) > 0
    starts = bounds[:-1][has_rows]
    low, high = np.minimum.reduceat(exog, starts), np.maximum.reduceat(exog, starts)
    by_period = (low == high).all(axis=0) & (np.ptp(low, axis=0) > 0)
    values = pd.DataFrame(low, np.flatnonzero(has_rows), design.names).loc[:, by_period]
    return values.reindex(range(len(has_rows)))


def _stand_alone(design: Design, terms: list[str], macro: list[str]) -> bool:
    """Tell whether these terms can be varied alone, since no other reads one of their variables."""
    variables = [x for x in [*design.columns, *macro] if any(_reads(term, x) for term in terms)]
    others = [name for name in design.names if name not in terms]
    return not any(_reads(other, variable) for variable in variables for other in others)


def _macro_variables(fit: LoanFit) -> list[str]:
    macro = fit.fitted_model.designs.macro
    return [variable for variable, _ in macro.reads.values()] if macro else []


def _reads(term: str, variable: object) -> bool:
    """Tell whether a term, as it was written, names this variable."""
    return bool(re.search(rf"(?<!\w){re.escape(str(variable))}(?!\w)", term))


def _is_trend(values: pd.Series) -> bool:
    """Tell whether a term rises in every period, or falls in every one."""
    changes = np.diff(values)
    return bool((changes > 0).all() or (changes < 0).all())
