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

    def by_default(self, failed: BookRows, lgds: BookRows, owner: Array, log: Log) -> Losses:
        """Add up the losses where each LGD has an `owner`: its place among the `failed`, or -1.

        A default with several rows of `lgds` is divided among them: by their exposures if they have
        those, and otherwise equally. The part of a row with no final LGD stays unresolved.
        """
        if strays := np.count_nonzero(owner < 0):
            log.warn(f"Left out {counted(strays, 'LGD')} of loans with no default in that period.")
        lgds, owner = lgds.cut(owner >= 0), owner[owner >= 0]

        def by_owner(values: Array) -> Array:
            return np.bincount(owner, values, len(failed.step))

        in_lgd_table = has_column(lgds.rows.frame, self.at_default)
        parts = self.exposures(lgds) if in_lgd_table else np.ones(len(owner))
        whole, count = by_owner(parts), by_owner(np.ones(len(owner)))
        if in_lgd_table and not has_column(failed.rows.frame, self.at_default):
            exposure = whole.astype(np.float64)
            exposure[count == 0] = self._scheduled(failed.cut(count == 0))
            if unlisted := np.count_nonzero(count == 0):
                log.remark(f"The schedule gives the exposure of {counted(unlisted, 'default')}.")
        else:
            exposure = self.exposures(failed)
        if not in_lgd_table and (several := np.count_nonzero(count > 1)):
            log.remark(f"Several LGDs were averaged for {counted(several, 'default')}.")
        lgd, exposure = lgds.rows.total / lgds.rows.size, exposure * failed.rows.total
        resolved, lost = (
            by_owner(parts * share) / np.maximum(whole, 1e-300)
            for share in (~np.isnan(lgd), np.nan_to_num(lgd))
        )
        return Losses(
            resolved=self._by_step(failed, exposure * resolved),
            loss=self._by_step(failed, exposure * lost),
            unresolved=self._by_step(failed, exposure * (1 - resolved)),
        )

    def by_period(self, failed: BookRows, lgds: BookRows, log: Log) -> Losses:
        """Add up the losses where the LGDs' table does not say whose they are.

        A period may have more defaults than that table has rows. They take the exposure that is
        left over, if the data give that, and otherwise the mean of the table's.
        """
        if self.at_default is not None and not has_column(lgds.rows.frame, self.at_default):
            raise _not_linked(f"lacks {self.at_default!r}", "that column")
        if (failed.rows.weight != 1).any() and (lgds.rows.weight == 1).all():
            raise _not_linked("has no weights", "the column of weights")
        each, size = self.exposures(lgds), lgds.rows.size
        lacking = self._by_step(failed, failed.rows.total) - self._by_step(lgds, size)
        if len(over := self.periods[lacking < -0.5]):
            raise PDLGDError(
                LGD_DATA + f" has more LGDs than the book has defaults, in {listing(over, 3)}. "
                "Keep one for each default, or give every table the column of " + OBLIGOR + "."
            )
        unlisted = np.zeros(len(lacking))
        if (short := lacking > 1e-9).any() and has_column(failed.rows.frame, self.at_default):
            defaulted = self._by_step(failed, self.exposures(failed) * failed.rows.total)
            unlisted = np.maximum(defaulted - self._by_step(lgds, each * size), 0) * short
        elif short.any():
            unlisted = lacking * short * np.average(each, weights=size)
            log.remark("Defaults that " + LGD_DATA + " lacks take the mean of its exposures.")
        pending = np.isnan(lgds.rows.total)
        return Losses(
            resolved=self._by_step(lgds, each * size * ~pending),
            loss=self._by_step(lgds, each * np.nan_to_num(lgds.rows.total)),
            unresolved=self._by_step(lgds, each * size * pending) + unlisted,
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


def _not_linked(fault: str, remedy: str) -> PDLGDError:
    return PDLGDError(
        LGD_DATA + f" {fault}, and does not name its loans. Add {remedy}, or give every table the "
        "column of " + OBLIGOR + "."
    )
