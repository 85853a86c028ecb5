"""The losses on a projected book's defaults, from their exposures and their LGDs."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, counted, listing
from ..._notes import option
from ...data.columns import column, has_column, numbers, require
from ...numerics import Array
from ..sample.log import Log
from ..sample.tables import LGD_DATA
from .contracts import Contracts
from .matching import OBLIGOR, BookRows


class Losses(NamedTuple):
    """By step, the exposure of the defaults that an LGD has `resolved`, the `loss` on it, and the
    exposure of the `unresolved` ones.
    """

    resolved: Array
    loss: Array
    unresolved: Array


@dataclass(frozen=True)
class LossReader:
    """How to find a default's exposure: in the column `at_default`, or else from the `contracts`.

    `ead` is that argument of `project`, and `periods` are the projected ones.
    """

    contracts: Contracts
    ead: Any
    at_default: Hashable | None
    accrued_interest: bool
    periods: pd.Index

    def by_default(self, failed: BookRows, closed: BookRows, owner: Array, log: Log) -> Losses:
        """Add up the losses where each LGD has an `owner`: its place among the `failed`, or -1."""
        if strays := np.count_nonzero(owner < 0):
            log.warn(f"Left out {counted(strays, 'LGD')} of loans with no default in that period.")
        closed, owner = closed.cut(owner >= 0), owner[owner >= 0]
        count = np.bincount(owner, minlength=len(failed.step))
        has_lgd, weight = count > 0, np.ones(len(owner))
        in_lgd_table = has_column(closed.rows.frame, self.at_default)
        if in_lgd_table and not has_column(failed.rows.frame, self.at_default):
            weight, each = self.exposures(closed), np.empty(len(count))
            each[~has_lgd] = self._scheduled(failed.cut(~has_lgd))
            each[has_lgd] = np.bincount(owner, weight, len(count))[has_lgd]
        else:
            each = self.exposures(failed)
            if several := np.count_nonzero(count > 1):
                log.remark(f"Several LGDs were averaged for {counted(several, 'default')}.")
        sums = np.bincount(owner, weight * closed.rows.total / closed.rows.size, len(count))
        lgd = sums / np.maximum(np.bincount(owner, weight, len(count)), 1e-300)
        exposure = each * failed.rows.total
        return Losses(
            resolved=self._by_step(failed, exposure * has_lgd),
            loss=self._by_step(failed, exposure * lgd),
            unresolved=self._by_step(failed, exposure * ~has_lgd),
        )

    def by_period(self, failed: BookRows, closed: BookRows) -> Losses:
        """Add up the losses where the LGDs' table does not say whose they are.

        A period's defaults beyond its number of LGDs take the mean exposure of those that have one.
        """
        exposure, lgds = self.exposures(closed), closed.rows.size
        lacking = self._by_step(failed, failed.rows.total) - self._by_step(closed, lgds)
        if len(over := self.periods[lacking < -0.5]):
            raise PDLGDError(
                LGD_DATA + f" has more LGDs than the book has defaults, in {listing(over, 3)}. "
                "Keep one for each default, or give every table the column of " + OBLIGOR + "."
            )
        return Losses(
            resolved=self._by_step(closed, exposure * lgds),
            loss=self._by_step(closed, exposure * closed.rows.total),
            unresolved=np.maximum(lacking, 0) * np.average(exposure, weights=lgds),
        )

    def exposures(self, defaults: BookRows) -> Array:
        """Return the exposure of one default in each row."""
        if self.at_default is None:
            return self._scheduled(defaults)
        return _amounts(defaults, self.at_default)

    def _scheduled(self, defaults: BookRows) -> Array:
        contracts, accrued = self.contracts, self.accrued_interest
        if defaults.loan is not None:
            loans = contracts.take(defaults.loan)
            return loans.at_default(np.minimum(defaults.step, loans.steps - 1), accrued)
        book = contracts.take(np.flatnonzero(contracts.performing))
        first, last = (book.at_default(step, accrued) for step in (0, book.steps - 1))
        if np.ptp([first, last]) == 0 or not len(defaults.step):
            return np.full(len(defaults.step), first[0])
        is_constant = np.array_equal(last, book.ead) and isinstance(self.ead, str)
        if is_constant and has_column(defaults.rows.frame, self.ead):
            return _amounts(defaults, self.ead)
        raise PDLGDError(
            "Realised losses need each default's exposure. Name its column with "
            + option("ead")
            + ". Or, to take it from the loans' schedules, give every table the column of "
            + OBLIGOR
            + "."
        )

    def _by_step(self, rows: BookRows, values: Array) -> Array:
        return np.bincount(rows.step, values, len(self.periods))


def _amounts(defaults: BookRows, name: Hashable) -> Array:
    values = column(defaults.rows.frame, name)
    amounts = numbers(values)
    require(amounts >= 0, values, "is missing or negative", "Give each default its exposure.")
    return amounts
