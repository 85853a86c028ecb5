"""Checks on the arguments that several methods of `LoanResults` share."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._errors import PDLGDError, check_count, warn
from .._notes import Note, option
from .._phrases import JOINT_MODEL, PD_MODEL
from ..inference.results import lacks_rows
from .core.macro_states import LONG_RUN, MacroStates
from .fit.record import LoanFit
from .portfolio.book import Book
from .portfolio.window import Window


def checked_ahead(fit: LoanFit, ahead: int | None) -> int | None:
    """Return `ahead` as a count, with a warning if the fit has no use for it."""
    if ahead is None:
        return None
    count = check_count("ahead", ahead)
    if fit.fitted_model.evidence is None:
        finding = (
            "This fit takes periods as independent, so the figure for any period ahead is the "
            "through-the-cycle one."
        )
        remedy = "For a point-in-time figure, fit with " + option("dynamics", "ar1") + "."
        warn(Note.warning(finding, remedy))
    return count


def checked_horizon(fit: LoanFit, periods: int) -> int:
    """Return the number of periods that a loss covers."""
    count = check_count("horizon", periods)
    if count > 1:
        require_disjoint_periods(fit, "Leave " + option("horizon") + " out.")
    return count


def require_disjoint_periods(fit: LoanFit, remedy: str) -> None:
    """Raise an error if the fit's outcomes overlap, as one-year outcomes by quarter do."""
    if fit.info.calendar.overlaps(fit.fitted_model.designs.periods_per_year):
        raise PDLGDError(
            "Each outcome of this fit covers several of its periods, so they cannot be added up. "
            + remedy
        )


def checked_window(fit: LoanFit, horizon: int, ahead: int | None) -> Window:
    """Return the periods that a loss covers."""
    return Window(checked_horizon(fit, horizon), checked_ahead(fit, ahead))


def checked_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise PDLGDError(f"{name} is True or False, not {value!r:.60}.")
    return bool(value)


def checked_states(fit: LoanFit, long_run: Any, ahead: int | None = None) -> MacroStates | None:
    """Return the states of the economy that `long_run` asks for, or None if it is False."""
    if not checked_flag("long_run", long_run):
        return None
    if ahead is not None:
        raise PDLGDError(
            LONG_RUN
            + " averages over all periods, whereas "
            + option("ahead")
            + " is for one given period. Choose one."
        )
    return MacroStates.of(fit.fitted_model.designs.macro, fit.info.calendar)


def checked_book(
    fit: LoanFit,
    portfolio: Any,
    task: str,
    *,
    ead: Any,
    obligor: Hashable | None = None,
    states: MacroStates | None = None,
) -> Book:
    """Read the portfolio for a `task`, or without one take everyone at risk in the last period."""
    if portfolio is not None:
        return Book.read(fit.fitted_model, portfolio, ead, obligor, states)
    if ead is not None or obligor is not None:
        raise PDLGDError(("ead" if obligor is None else "obligor") + " needs a portfolio.")
    if fit.data is None:
        raise lacks_rows(f"{task} without " + option("portfolio"))
    return Book.latest(fit.population).in_economy(fit.fitted_model, fit.periods[-1], states)


def require_lgd_side(fit: LoanFit, task: str) -> None:
    """Raise an error, which begins with `task`, if this is a fit of the PD side alone."""
    if not fit.fitted_model.has_lgd:
        lack = task + " needs a model of the LGD, which " + PD_MODEL + " lacks."
        raise PDLGDError(lack + " Use " + JOINT_MODEL + ".")
