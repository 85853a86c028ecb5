"""The checks that ask whether data can mean what we took them to.

Each is a function of a `DataDescription`, or of one of its parts, that yields its notes. None sees
a row. A note names the column, shows a value, and gives a remedy that cannot bias the fit.
docs/checks.md lists them all, and a test holds that list to the tables below.
"""

from ..._notes import Note
from ..description import DataDescription, MacroTable
from . import dates, left_out, lgds, loans, macro, periods, runs, tapes, weights

OF_ANY_DATA = [
    left_out.most_defaults_left_out,
    left_out.selective_gaps,
    loans.duplicated_defaults,
    dates.placeholder_dates,
    dates.far_dates,
    dates.doubtful_epoch,
    runs.run_without_defaults,
    runs.run_of_only_defaults,
    runs.shift_in_default_rate,
]
OF_A_TAPE = [
    tapes.long_after_last_event,
    tapes.other_default_statuses,
    tapes.blank_statuses,
    tapes.closed_without_an_end,
    tapes.defaults_dated_by_schedule,
    tapes.one_day_for_late_defaults,
    tapes.default_after_payoff,
]
OF_A_MODEL = [
    periods.few_periods,
    periods.periods_without_defaults,
    periods.unordered_periods,
    periods.period_of_a_row,
    loans.tape_column_as_response,
    weights.light_weights,
    weights.money_as_weights,
    weights.money_as_trials,
]
OF_LOANS = [loans.repeated_defaults, loans.flagged_from_the_start, loans.skipped_periods]
OF_LGDS = [
    lgds.surplus_lgds,
    lgds.lgds_missing_of_late,
    runs.run_of_equal_lgds,
    runs.shift_in_mean_lgd,
]
OF_A_MACRO_TABLE = [
    macro.codes_for_unknown,
    macro.far_values,
    macro.change_of_unit,
    macro.publication_dates,
    macro.rival_period_column,
    macro.growth_through_zero,
]


def findings(description: DataDescription) -> list[Note]:
    """Run every check that applies, and return the notes."""
    checks = [*OF_ANY_DATA, *(OF_A_MODEL if description.tape is None else OF_A_TAPE)]
    if description.lgds is not None:
        checks += OF_LGDS
    notes = [note for check in checks for note in check(description)]
    if description.loans is not None:
        notes += [note for check in OF_LOANS for note in check(description.loans)]
    if description.macro is not None:
        notes += macro_findings(description.macro)
    return notes


def macro_findings(table: MacroTable) -> list[Note]:
    """Run the checks of a macro table, which serve a scenario too."""
    return [note for check in OF_A_MACRO_TABLE for note in check(table)]
