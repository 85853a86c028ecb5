"""Checks on the arguments that several methods of `LoanResults` share."""

from .._errors import PDLGDError, check_count, warn
from .._notes import Note, option
from .fit.record import LoanFit


def checked_ahead(fit: LoanFit, ahead: int | None) -> int | None:
    """Return `ahead` as a count, with a warning if the fit has no use for it."""
    if ahead is None:
        return None
    count = check_count("ahead", ahead)
    if fit.fitted_model.evidence is None:
        finding = (
            "This fit takes periods as independent, so every period ahead is as through the cycle."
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
