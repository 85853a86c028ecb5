"""Checks that there are as many LGDs as the defaults should give."""

from collections.abc import Iterator

import numpy as np

from ..._notes import Note, option
from ..description import DataDescription

_CLEAR_RISE, _MATERIAL_RISE = 3.0, 0.05  # in standard errors, and as a share of the LGDs due


def surplus_lgds(data: DataDescription) -> Iterator[Note]:
    """Warn if a table of LGDs has over five rows for each default. The limit is 1.5 if the extra
    LGDs are zeros, or if there is one for every obligor at risk.

    An obligor may have several bonds, so somewhat more LGDs than defaults are no cause for it.
    """
    assert data.lgds is not None
    table = data.table
    count, defaults = table["lgds"].sum(), table["defaults"].sum()
    zeros = np.nansum(table["lgds"] * table["share_zero"])
    everyone = np.isclose(count, table["at_risk"].sum(), rtol=0.02)
    telling = count > 5 * defaults or round(count - zeros, 6) <= defaults or everyone
    if data.lgds.own_table and count > 1.5 * defaults and telling:
        yield Note.warning(
            f"There are {count:,.0f} LGDs, {zeros:,.0f} of them 0, for {defaults:,.0f} defaults. "
            "If the LGD table has rows for loans that did not default, the mean LGD is badly "
            "wrong.",
            "If so, keep only the defaults.",
        )


def lgds_missing_of_late(data: DataDescription) -> Iterator[Note]:
    """Note if the latest periods have clearly fewer LGDs per default, as with open workouts.

    Each split in the later half of the periods is tried, with a two-sample z test.
    """
    assert data.lgds is not None
    # Losses are often recorded only from some year on.
    table = data.table.take((data.table["defaults"] > 0) & (data.table["lgds"].cumsum() > 0))
    if data.lgds.open_marked or not data.calendar.ordered or len(table) < 2:
        return
    lgds, defaults = table["lgds"], table["defaults"]
    # For each split of the periods: the defaults on either side, and their LGDs per default.
    before = np.cumsum(defaults)[:-1]
    after = defaults.sum() - before
    early_lgds = np.cumsum(lgds)[:-1]
    old, new = early_lgds / before, (lgds.sum() - early_lgds) / after
    rate = lgds.sum() / defaults.sum()
    variance = rate if (lgds > defaults + 1e-9).any() else rate * (1 - rate)  # bonds, or loans
    scores = (old - new) / np.sqrt(max(variance, 1e-12) * (1 / before + 1 / after))
    scores[: (len(table) - 1) // 2] = 0
    at = int(np.argmax(scores))
    lasts = lgds[-1] / defaults[-1] < old[at]
    if scores[at] > _CLEAR_RISE and new[at] < (1 - _MATERIAL_RISE) * old[at] and lasts:
        when = table.without(np.arange(at + 1)).span
        yield Note(
            f"LGDs are missing more often in {when}, with {100 * new[at]:.0f} for every 100 "
            f"defaults, against {100 * old[at]:.0f} before. If those are open workouts, the closed "
            "ones are the quick ones, which mostly lose less.",
            "If so, give " + option("workout_time") + " and " + option("workout_open") + ".",
        )
