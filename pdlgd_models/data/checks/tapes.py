"""Checks that only a loan tape needs."""

import re
from collections.abc import Iterator

from ..._errors import counted, listing
from ..._notes import Note, option
from ..columns import words_of
from ..description import DataDescription

_SOUNDS_LIKE_DEFAULT = re.compile(
    r"(?<!non )(?<!no )(?<!not )(?<!not in )\bdefault"
    r"|charged? ?off|chgoff|writ(e|ten) ?off|foreclos"
)
_SOUNDS_CLOSED = re.compile(r"\b((re|pre)?paid|closed|matured|settled|redeemed|sold|pif)\b")
_SEVERAL = 10


def long_after_last_event(data: DataDescription) -> Iterator[Note]:
    """Warn if the last day observed is over five years after the last start or default."""
    assert data.tape is not None
    if data.tape.ends_long_after:
        yield Note.warning(
            option("until") + f" is {data.tape.until}, but no loan starts or defaults after "
            f"{data.tape.latest}. Open loans count as survivors until then; check that they were "
            "observed."
        )


def other_default_statuses(data: DataDescription) -> Iterator[Note]:
    """Warn of statuses that sound like a default, but are not among the `default_values`."""
    assert data.tape is not None
    others = data.tape.other_statuses
    alike = [status for status in others if _SOUNDS_LIKE_DEFAULT.search(words_of(status))]
    if alike:
        yield Note.warning(
            f"{data.names.default!r} is {listing([repr(status) for status in alike])} for "
            f"{counted(sum(others[status] for status in alike), 'loan')}, counted as no default.",
            "If that means default, add it to " + option("default_values") + ".",
        )


def blank_statuses(data: DataDescription) -> Iterator[Note]:
    """Warn of loans with no status, where the other survivors have one."""
    assert data.tape is not None
    if count := data.tape.blank_statuses:
        yield Note.warning(
            f"{data.names.default!r} is empty for {counted(count, 'loan')}, counted as no default.",
            "Find their statuses.",
        )


def closed_without_an_end(data: DataDescription) -> Iterator[Note]:
    """Warn if loans with a status such as Repaid mostly have no end date, and so stay at risk."""
    assert data.tape is not None
    for status, count in data.tape.never_ending.items():
        if _SOUNDS_CLOSED.search(words_of(status)):
            yield Note.warning(
                f"{data.names.default!r} is {status!r} for {counted(count, 'loan')} with no end. "
                "They stay at risk to the last day, so the PD is too low.",
                "Give each the day on which it ended, or your best guess of it.",
            )


def defaults_dated_by_schedule(data: DataDescription) -> Iterator[Note]:
    """Warn if most defaults fall whole years after the start, as scheduled maturities do."""
    assert data.tape is not None
    count, defaults = data.tape.on_anniversary, data.tape.defaults
    if count >= max(_SEVERAL, 0.6 * defaults):
        yield Note.warning(
            f"{data.names.default!r} is dated by the end, which for {count:,} of "
            f"{counted(defaults, 'default')} is whole years after the start. If that is the "
            "scheduled end, those defaults are in the wrong periods.",
            "If so, give " + option("default") + " the day of default, or of the last payment.",
        )


def one_day_for_late_defaults(data: DataDescription) -> Iterator[Note]:
    """Warn if a fifth of the defaults share one date, which is after their loans' ends."""
    assert data.tape is not None
    for day, count in data.tape.late_defaults.head(1).items():
        if count >= max(_SEVERAL, data.tape.defaults / 5):
            yield Note.warning(
                f"{data.names.default!r} is {day.date()} for {counted(count, 'loan')} that had "
                "ended before. That looks like a placeholder for no default, but it counts as one, "
                "and keeps those loans at risk until then.",
                "If so, leave those cells empty.",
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
