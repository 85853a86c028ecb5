"""Checks that follow single loans: can one default twice, or skip periods?"""

from collections.abc import Iterator

from ..._errors import counted
from ..._notes import Note, option
from ..description import DataDescription, LoanHistories

_MATERIAL = 0.05  # as a share of the defaults, or of the periods at risk
_SEVERAL = 5


def tape_column_as_response(data: DataDescription) -> Iterator[Note]:
    """Warn if the response is a tape's own flag, which every row of a loan repeats."""
    for one in data.tape_events:
        if one.in_both >= 0.9 * one.in_event > 0 and one.in_response > 1.2 * one.in_event:
            yield Note.warning(
                f"{one.response!r} is 1 in {counted(one.in_response, 'row')}, but the panel's "
                f"{one.event!r} in only {one.in_event:,}. A tape's own columns are copied to every "
                "period of a loan, so the PD is far too high.",
                f"Use {one.event} as the response, left of ~.",
            )


def duplicated_defaults(data: DataDescription) -> Iterator[Note]:
    """Warn if defaulted loans have duplicate rows for one date, while survivors do not."""
    if copies := data.copies:
        yield Note.warning(
            f"{copies.extra:,} of the {counted(copies.defaults, 'row')} of defaults repeat a loan, "
            f"such as {copies.column!r} {copies.example}, as after a join to its recoveries. Each "
            "counts as a default, so the PD is too high.",
            "Sum each loan's recoveries into one row.",
        )


def repeated_defaults(loans: LoanHistories) -> Iterator[Note]:
    """Warn if the default flag stays on after a default, so that one default counts many times."""
    usual = loans.repeated > max(0.5, 2 * loans.defaults / loans.rows) * loans.continued
    if not loans.merged and usual and loans.repeated >= max(_SEVERAL, _MATERIAL * loans.defaults):
        yield Note.warning(
            f"{loans.response!r} marks {counted(loans.defaults, 'default')} of only "
            f"{counted(loans.defaulters, 'loan')}: {loans.column!r} {loans.repeater}, for one, "
            "defaults in two periods running. Each such row counts as a new default, so the PD is "
            "too high.",
            "Mark only the period of the default. If the flag stays on from then, give "
            + option("obligor")
            + " and "
            + option("freq")
            + ", which count the first alone.",
        )


def flagged_from_the_start(loans: LoanHistories) -> Iterator[Note]:
    """Warn if most defaulted loans are flagged from their first row, as a final status would be."""
    count = loans.flagged_from_start
    if loans.merged and count >= max(_SEVERAL, loans.defaulters / 2):
        yield Note.warning(
            f"{loans.response!r} is 1 from the very first row for {count:,} of the "
            f"{counted(loans.defaulters, 'loan')} that default. If it says how a loan ended, each "
            "default is dated to the loan's start, and the PD's cycle is wrong.",
            "If so, mark only the row of the default and those after it.",
        )


def skipped_periods(loans: LoanHistories) -> Iterator[Note]:
    """Warn if loans often have no row in the periods between their first and their last."""
    share = loans.skipped / (loans.rows + loans.skipped)
    if loans.judge_gaps and share > _MATERIAL:
        yield Note.warning(
            f"Loans skip periods: between their first and last rows, {share:.0%} of the periods "
            f"have no row, as for {loans.column!r} {loans.skipper}. Those periods do not count as "
            "time at risk. If the loans were at risk then, as in a history of rating changes, the "
            "PD is too high.",
            "If so, repeat each row in every period until the next one, and a survivor's last row "
            "until it leaves or the data end.",
        )
