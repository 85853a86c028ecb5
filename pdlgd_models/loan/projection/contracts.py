"""Each loan's exposure, term, rate, repayment and stage, read and checked."""

import re
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._errors import check_choice, suggestion
from ...data.columns import by_cell, folded, has_column, require
from ...data.macro.scenarios import Outlook
from ...data.portfolio import aligned
from ...numerics import Array
from .prepayment import given_shares
from .terms import (
    PERCENT,
    check_terms,
    doubt_unit,
    filled,
    periods_to_maturity,
    refuse_dates,
    require_one_term,
)

_KINDS = {"bullet": 0, "linear": 1, "annuity": 2}
IN_DEFAULT = 3


@dataclass(frozen=True)
class Contracts:
    """The loans' terms, as arrays (N,). `force` is the log of one period's growth at the loan's
    rate. `prepayment` is (N, 1), or has a column for each scenario.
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
            left, periods = filled(book, remaining, "remaining", performing)
        else:
            left, periods = periods_to_maturity(book, maturity, outlook, performing)
        check_terms(left, periods, per_year, performing & (ead > 0))
        given, rates = filled(book, rate, "rate", performing)
        require(np.abs(rates) < 1, given, "looks like a rate in percent", PERCENT)
        doubt_unit(given, rates[performing])
        names = [path.name for path in outlook.paths]
        leaving = given_shares(book, prepayment, names, performing, per_year)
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

    @property
    def performing(self) -> Array:
        return self.stage != IN_DEFAULT

    def take(self, loans: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[loans] for field in fields(self)))

    def at_default(self, step: Array | int, accrued_interest: bool) -> Array:
        """Return the exposure of a default once so many periods have passed: what is owed at its
        period's start, with or without that period's interest.
        """
        owed = self.ead * self._share_owed(step)
        return owed * np.exp(self.force) if accrued_interest else owed

    def _share_owed(self, step: Array | int) -> Array:
        left = self.remaining - step
        share = np.where(
            self.amortization == _KINDS["bullet"], 1, left / np.maximum(self.remaining, 1e-300)
        )
        rows = (self.amortization == _KINDS["annuity"]) & (self.force * self.remaining != 0)
        force = self.force[rows]
        share[rows] = np.expm1(-force * left[rows]) / np.expm1(-force * self.remaining[rows])
        return share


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
