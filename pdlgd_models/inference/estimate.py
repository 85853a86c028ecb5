"""What every estimator returns, before any presentation."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from .._errors import PDLGDError, check_range, listing, suggestion
from ..numerics import Array


class Status(StrEnum):
    ESTIMATED = "estimated"
    FIXED = "fixed"
    BOUNDARY = "boundary"
    NOT_IDENTIFIED = "not identified"
    NO_SOLUTION = "no solution"


@dataclass(frozen=True)
class Estimate:
    """Named values and their covariance.

    A value that is not identified is one finite choice among equally good ones; users see NaN.
    `runaway` is -1 or 1 where the likelihood keeps rising as such a value falls or grows.
    """

    names: list[str]
    values: Array
    cov: Array
    status: list[Status]
    llf: float
    converged: bool
    runaway: Array | None = None
    llf_error: float = np.inf  # of a search that ended well, but whose integrals are too rough

    def having(self, *statuses: Status) -> Array:
        """Mark the parameters that have any of these statuses."""
        return np.array([status in statuses for status in self.status])

    @property
    def by_name(self) -> dict[str, float]:
        """Every value by name, with a finite choice for one that is not identified."""
        return dict(zip(self.names, self.values.tolist(), strict=True))

    @property
    def shown(self) -> Array:
        """The values as users see them, with NaN for one that the data do not give."""
        return np.where(self.having(Status.NOT_IDENTIFIED, Status.NO_SOLUTION), np.nan, self.values)

    @property
    def limiting(self) -> Array:
        """The values as `shown`, but infinite where that is where the maximum lies."""
        if self.runaway is None:
            return self.shown
        return np.where(self.runaway != 0, np.copysign(np.inf, self.runaway), self.shown)

    @property
    def free(self) -> list[str]:
        """The names that were not held."""
        pairs = zip(self.names, self.status, strict=True)
        return [name for name, status in pairs if status is not Status.FIXED]

    @property
    def shown_cov(self) -> Array:
        estimated = self.having(Status.ESTIMATED)
        return np.where(np.outer(estimated, estimated), self.cov, np.nan)

    @property
    def fixed(self) -> dict[str, float]:
        pairs = zip(self.names, self.values.tolist(), self.status, strict=True)
        return {name: value for name, value, status in pairs if status is Status.FIXED}


def by_name(params: Any, names: Sequence[str], what: str) -> dict[str, float]:
    """Check values that are given as a mapping, a Series or a full vector, and return
    them by name.
    """
    if params is None:
        return {}
    if not hasattr(params, "keys"):
        if np.shape(params) != (len(names),):
            raise PDLGDError(f"{what} needs {len(names)} values, for {listing(names, 12)}.")
        params = dict(zip(names, params, strict=True))
    unknown = [name for name in params.keys() if name not in names]  # noqa: SIM118
    if unknown:
        raise PDLGDError(
            f"{what} names no parameter {unknown[0]!r}. {suggestion(unknown[0], names)}"
        )
    return {name: check_range(name, value, -np.inf, np.inf) for name, value in params.items()}


def all_by_name(params: Any, names: Sequence[str]) -> dict[str, float]:
    """Do as `by_name`, and require a value for every name."""
    values = by_name(params, names, "params")
    if absent := [name for name in names if name not in values]:
        raise PDLGDError(f"params lacks {listing(absent)}.")
    return values
