"""Checks that only a loan tape needs."""

import re
from collections.abc import Iterator

from ..._errors import counted, listing
from ..._notes import Note, option
from ..columns import folded
from ..description import DataDescription

_SOUNDS_LIKE_DEFAULT = re.compile(
    r"(?<!non-)(?<!non )(?<!no )(?<!not )(?<!not in )\bdefault|charged?[- _]?off|chgoff"
    r"|writ(e|ten)[- _]?off|foreclos"
)


def long_after_last_event(data: DataDescription) -> Iterator[Note]:
    """Warn if the last day observed is over five years after anything happened."""
    assert data.tape is not None
    if data.tape.ends_long_after:
        yield Note.warning(
            option("until") + f" is {data.tape.until}, but no loan starts or defaults after "
            f"{data.tape.latest}. Open loans count as survivors until then; check that they were "
            "observed."
        )


def other_default_statuses(data: DataDescription) -> Iterator[Note]:
    """Warn of statuses that sound like a default, but were not said to mean one."""
    assert data.tape is not None
    others = data.tape.other_statuses
    alike = [status for status in others if _SOUNDS_LIKE_DEFAULT.search(folded(status))]
    if alike:
        yield Note.warning(
            f"{data.names.default!r} is {listing([repr(status) for status in alike])} for "
            f"{counted(sum(others[status] for status in alike), 'loan')}, counted as no default.",
            "If that means default, add it to " + option("default_values") + ".",
        )


def default_after_payoff(data: DataDescription) -> Iterator[Note]:
    """Warn of loans that default although they had prepaid."""
    assert data.tape is not None
    if count := data.tape.prepaid_then_defaulted:
        yield Note.warning(
            f"{data.names.default!r} has a default for {counted(count, 'loan')} that had prepaid "
            "by then. The default counts, and the prepayment does not.",
            "Check that " + option("prepaid") + " marks only loans that were repaid in full.",
        )
