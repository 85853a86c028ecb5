"""The economy that a book's figures are for, and the same book in the long run.

Macro variables usually come in a table of their own, whose whole history makes the long run. They
can also be columns of the loan rows that vary only by period. The fitted periods are then all the
history that there is.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._errors import PDLGDError
from ..data.formula.design import Design
from ..data.periods.calendar import period_word
from ..loan.core.economy import economy_in, long_run_words
from ..loan.core.macro_states import LoanHistory, MacroStates, SideHistory
from ..loan.fit.record import LoanFit
from ..loan.portfolio.book import Book
from ..numerics import Array

_NEEDS_TABLE = "It needs the macro variables in a table of their own, with a row for each period."


def economy_of(fit: LoanFit, book: Book) -> str:
    """Say which state of the economy the book is in. It is '' if the fit has no macro terms."""
    if not fit.fitted_model.designs.macro and max(fit.info.period_terms) <= 1:  # the constant alone
        return ""
    if book.obligor is None:
        return economy_in(fit.periods[-1])
    return book.economy or "the economy that the portfolio's own macro values describe"


def in_long_run(fit: LoanFit, book: Book) -> Book:
    """Return the book over every state of the economy, or raise an error that says why not."""
    model = fit.fitted_model
    if model.designs.macro is None:
        return _over_fitted_periods(fit, book)
    states = MacroStates.of(model.designs.macro, fit.info.calendar)
    if book.obligor is None:
        return book.in_economy(model, fit.periods[-1], states)
    return replace(Book.read(model, book.frame, book.ead, None, states), obligor=book.obligor)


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
        if not (is_whole and _stand_alone(design, list(terms), fit.info.columns.time)):
            raise PDLGDError(_NEEDS_TABLE)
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
        economy=long_run_words(states),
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


def _stand_alone(design: Design, terms: list[str], time: object) -> bool:
    """Tell whether these terms can be varied by themselves, as states of the economy.

    They cannot if another term reads one of their variables. Nor is a trend in time such a state.
    """
    variables = [str(name) for name in design.columns if any(str(name) in term for term in terms)]
    others = [name for name in design.names if name not in terms]
    shared = any(variable in other for variable in variables for other in others)
    return not shared and str(time) not in variables
