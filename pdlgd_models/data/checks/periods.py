"""Checks of a model's periods: how many there are, their order, and what a row covers."""

from collections.abc import Iterator

from ..._errors import listing
from ..._notes import Note, Severity, option
from ..description import DataDescription
from ..periods.calendar import YEAR_OR_QUARTER, horizon, per_year_option, reading_remarks

_FEW_PERIODS = 10


def few_periods(data: DataDescription) -> Iterator[Note]:
    """Warn of fewer than ten periods."""
    if len(data.table) < _FEW_PERIODS:
        yield Note.warning(
            f"There are only {len(data.table)} periods. The factors' parameters are estimated "
            "from the periods, however many loans there are, so they are poorly determined."
        )


def periods_without_defaults(data: DataDescription) -> Iterator[Note]:
    """Name the periods that have no defaults, and warn if they have LGDs even so."""
    table = data.table
    quiet = table["defaults"] == 0
    if (odd := quiet & (table.columns.get("lgds", 0) > 0)).any():
        yield Note.warning(
            f"There are LGDs but no defaults in {listing(table.labels[odd])}.",
            "Date each LGD by its default.",
        )
    elif quiet.any():
        yield Note(f"No defaults in {listing(table.labels[quiet])}; kept on the PD side.")


def unordered_periods(data: DataDescription) -> Iterator[Note]:
    """Say how numeric dates were read, and note if the period labels have no order in time."""
    calendar = data.calendar
    yield from reading_remarks(data.names.time, calendar.reading, calendar.labels)
    if calendar.disorder:
        yield calendar.disorder.about("The factors are listed by name. ")


def period_of_a_row(data: DataDescription) -> Iterator[Note]:
    """Warn if a row seems to cover less or more than one period. Otherwise note missing periods."""
    assert data.grouping is not None
    calendar, grouping, labels = data.calendar, data.grouping, data.calendar.labels
    stated, freq = grouping.periods_per_year, grouping.freq
    if grouping.most_dates > 1 and stated is None:
        assert calendar.per_year is not None  # dates are merged only into periods of known length
        yield Note(
            f"Up to {grouping.most_dates:,} dates of {data.names.time!r} fall in one {freq}, and "
            f"the PD is per row. If a loan has several rows in a {freq}, that PD and capital are "
            "far too low.",
            "If so, name the loan's column with "
            + option("obligor")
            + f". If each row covers a whole {freq}, say so with "
            + per_year_option(calendar.per_year)
            + ".",
            Severity.WARNING if grouping.snapshots else Severity.REMARK,
        )
    elif calendar.is_daily and stated is None:
        yield Note.warning(
            f"Each of {len(labels):,} dates is a period of its own.",
            "To group them, pass " + YEAR_OR_QUARTER + ".",
        )
    elif stated is not None and calendar.overlaps(stated):
        yield Note.warning(
            f"The periods are {horizon(calendar.per_year)} apart, but each outcome is said to "
            f"cover {horizon(stated)}. Such outcomes overlap, so the standard errors are too "
            "small.",
            "Check " + per_year_option(stated) + ".",
        )
    elif calendar.months and (gaps := calendar.steps > 1).any():
        yield Note(f"The calendar has a gap after {listing(labels[:-1][gaps])}.")
