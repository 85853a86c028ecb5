"""The run of periods in which each loan of a tape is at risk.

Periods are given as ticks: whole periods counted from the year 0.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._errors import PDLGDError
from ..data.description import SHORTER_PERIODS, LeftOut
from ..data.periods.numeric_labels import ONE_DAY, month_of
from ..data.periods.reading import MONTHS_IN, period_label
from ..numerics import Array
from .dates import TapeDates

_NEVER = np.datetime64("9999-12-31")


@dataclass(frozen=True)
class Spells:
    """The loans that are ever at risk. Each array has one entry for each of them.

    `loan` is its row in the tape. `events` marks, for "default" and perhaps for "prepaid", the
    loans that end so in their `last` period. `left_out` accounts for the other loans and defaults.
    """

    loan: Array
    first: Array
    last: Array
    events: dict[str, Array]
    left_out: list[LeftOut]

    @classmethod
    def of(cls, dates: TapeDates, freq: str, with_prepaid: bool) -> Self:
        """Apply the rule that `panel_from_loans` states."""
        months = MONTHS_IN[freq]

        def tick(days: Any) -> Array:
            return (month_of(np.fmin(days, _NEVER)) // months).astype(np.int32)

        undated, defaults = np.isnat(dates.began), ~np.isnat(dates.failed)
        final = int(tick(dates.last_day + ONE_DAY)) - 1  # the last period that is observed in full
        first = tick(dates.began - ONE_DAY) + 1
        # A loan that defaults after its scheduled end was still owed, and so is at risk until then.
        leaves = tick(np.where(defaults, dates.failed, np.fmin(dates.ended, dates.repaid)))
        last = np.minimum(leaves, final)
        at_risk = first <= last
        if not at_risk.any():
            raise PDLGDError(f"No loan is at risk for a {freq} that ends by {dates.last_day}.")
        events = {"default": defaults & at_risk & (leaves <= final)}
        if with_prepaid:
            early = ~np.isnat(dates.repaid) & ~(dates.repaid > dates.ended)
            events["prepaid"] = early & ~defaults & (leaves <= final)

        beyond = f"after {period_label(final, months)}, the last whole {freq}"
        late = ~undated & (first > final)
        brief = ~(at_risk | late | undated)
        failed_at_once = int(np.sum(brief & defaults))
        failed_later = int(np.sum(defaults & ~events["default"] & ~brief & ~undated))
        parts = [
            LeftOut(
                "loans with no start",
                int(undated.sum()),
                int(np.sum(undated & defaults)),
                remedy="Find those loans' starts.",
            ),
            LeftOut(f"loans first at risk {beyond}", int(late.sum())),
            LeftOut(
                f"loans that started and ended in the same {freq}",
                int(np.sum(brief & ~defaults)),
                defaults=0,
            ),
            LeftOut(
                f"loans that started and defaulted in the same {freq}",
                failed_at_once,
                defaults=failed_at_once,
                remedy=SHORTER_PERIODS,
            ),
            LeftOut(f"defaults {beyond}", failed_later, defaults=failed_later),
        ]
        return cls(
            loan=np.flatnonzero(at_risk),
            first=first[at_risk],
            last=last[at_risk],
            events={name: marked[at_risk] for name, marked in events.items()},
            left_out=[part for part in parts if part.count],
        )
