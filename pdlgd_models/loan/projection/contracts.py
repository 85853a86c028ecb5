"""Each loan's exposure, term, rate, repayment and stage, read and checked."""

import re
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_choice, suggestion, warn
from ...data.columns import by_cell, folded, has_column, numbers, require
from ...data.macro.scenarios import Outlook
from ...data.periods.calendar import horizon
from ...data.portfolio import aligned
from ...numerics import Array
from .terms import check_terms, periods_to_maturity, refuse_dates, require_one_term

_KINDS = {"bullet": 0, "linear": 1, "annuity": 2}
IN_DEFAULT = 3
_LARGE_SHARE, _FAST_RUN_OFF = 0.4, 0.6
_PERCENT = "Give a fraction, such as 0.05 for 5%."


@dataclass(frozen=True)
class Contracts:
    """The loans' terms, as arrays (N,). `force` is the log of one period's growth at the loan's
    rate.
    """

    ead: Array
    remaining: Array
    force: Array
    prepayment: Array
    amortization: Array  # a code of _KINDS
    stage: Array

    @classmethod
    def read(
        cls,
        book: pd.DataFrame,
        ead: Array,
        per_year: float,
        outlook: Outlook,
        *,
        remaining: Any,
        maturity: Any,
        rate: Any,
        prepayment: Any,
        amortization: Any,
        stage: Any,
    ) -> Self:
        stages = _stages(aligned(book, 2 if stage is None else stage, "stage"))
        performing = stages != IN_DEFAULT
        require_one_term(remaining, maturity)
        if maturity is None:
            refuse_dates(aligned(book, remaining, "remaining"))
            left, periods = _filled(book, remaining, "remaining", performing)
        else:
            left, periods = periods_to_maturity(book, maturity, outlook, performing)
        check_terms(left, periods, per_year, performing & (ead > 0))
        given, rates = _filled(book, rate, "rate", performing)
        require(np.abs(rates) < 1, given, "looks like a rate in percent", _PERCENT)
        _doubt_unit(given, rates[performing])
        given, leaving = _filled(book, prepayment, "prepayment", performing)
        require(leaving >= 0, given, "is a negative prepayment", "Give 0 for none.")
        require(leaving < 1, given, "looks like a prepayment in percent", _PERCENT)
        _doubt_prepayment(given, leaving[performing], per_year)
        return cls(
            ead,
            np.where(performing, periods, 1),
            np.log1p(rates) / per_year,
            leaving,
            _amortizations(book, amortization),
            stages,
        )

    @property
    def steps(self) -> Array:
        """How many periods each loan is followed for."""
        return np.maximum(np.ceil(self.remaining - 1e-9), 1).astype(np.intp)

    def take(self, loans: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[loans] for field in fields(self)))

    def owed(self, step: Array) -> Array:
        """Return the share of the exposure that is left when so many periods have passed."""
        left = self.remaining - step
        share = np.where(
            self.amortization == _KINDS["bullet"], 1, left / np.maximum(self.remaining, 1e-300)
        )
        rows = (self.amortization == _KINDS["annuity"]) & (self.force * self.remaining != 0)
        force = self.force[rows]
        share[rows] = np.expm1(-force * left[rows]) / np.expm1(-force * self.remaining[rows])
        return share


def _filled(book: pd.DataFrame, given: Any, name: str, needed: Array) -> tuple[pd.Series, Array]:
    """Return an argument as given and as numbers. A loan in default needs no value, and gets 0."""
    if given is None:
        raise PDLGDError(f"{name} needs a column's name or a number.")
    series = aligned(book, given, name)
    values = np.where(needed, numbers(series), 0)
    require(~np.isnan(values), series, "is missing", "Fill it in; no loan is dropped.")
    return series, values


def _doubt_unit(given: pd.Series, shares: Array) -> None:
    if len(shares) and (typical := np.median(shares)) > _LARGE_SHARE:
        warn(f"{given.name!r} is typically {typical:.3g}, taken as {typical:.0%}. {_PERCENT}")


def annual_prepayment(shares: Array, per_year: float) -> Array:
    """Turn shares that prepay in one period into those that prepay in a year."""
    return 1 - (1 - shares) ** per_year


def _doubt_prepayment(given: pd.Series, shares: Array, per_year: float) -> None:
    """Warn of a prepayment that looks like an annual rate, which is how it is usually quoted."""
    if per_year <= 1 or not len(shares) or np.median(shares) > _LARGE_SHARE:
        _doubt_unit(given, shares)
    elif (annual := annual_prepayment(typical := np.median(shares), per_year)) > _FAST_RUN_OFF:
        warn(
            f"{given.name!r} is typically {typical:.3g}, taken as the prepayment in "
            f"{horizon(per_year)}, which is {annual:.0%} a year. If {typical:.3g} is the annual "
            f"rate, give {annual_prepayment(typical, 1 / per_year):.4g}."
        )


def _stages(given: pd.Series) -> Array:
    def stage(cell: Any) -> int:
        match = re.fullmatch(r"(?:s|stage)?[ _]?([123])", folded(cell))
        return int(match[1]) if match else 0

    stages = by_cell(given, stage, 0, np.int8)
    require(stages > 0, given, "is an unknown stage", "The stages are 1, 2 and 3.")
    return stages


def _amortizations(book: pd.DataFrame, given: Any) -> Array:
    if isinstance(given, str) and (given in _KINDS or not has_column(book, given)):
        check_choice("amortization", given, _KINDS)
        return np.full(len(book), _KINDS[given], np.int8)
    series = aligned(book, given, "amortization")
    kinds = by_cell(series, lambda cell: _KINDS.get(folded(cell), -1), -1, np.int8)
    require(kinds >= 0, series, "is an unknown amortization", suggestion("", _KINDS))
    return kinds
