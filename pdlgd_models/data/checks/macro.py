"""Checks of a macro table, made on its values before they are averaged."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._errors import listing
from ..._notes import Note
from ..columns import sounds_like_publication
from ..description import MacroTable
from ..facts import without_time
from ..outliers import is_code
from ..periods.calendar import are_off_period

_LEAST_VALUES = 8
_FAR = 5  # in ranges of the other values
_NEW_UNIT = 50  # percent against fractions is 100
_FILL = "Replace it with the true value, or interpolate between its neighbours."
_NAME_THE_PERIOD = "Give the table one column of the periods that its values describe."


def codes_for_unknown(table: MacroTable) -> Iterator[Note]:
    """Warn of a likely missing-value code, such as -999 or 0, that lies far from the rest."""
    for name, values in _series(table):
        if (code := _code_in(values)) is not None:
            yield _stands_apart(name, values, [code], "a code for unknown")


def far_values(table: MacroTable) -> Iterator[Note]:
    """Warn of up to three outliers that lie beyond the other values by five times their range."""
    for name, values in _series(table):
        if _code_in(values) is not None:
            continue
        for ordered in (np.sort(values), np.sort(values)[::-1]):
            for count in range(1, min(3, len(values) // _LEAST_VALUES) + 1):
                if abs(ordered[count] - ordered[count - 1]) > _FAR * np.ptp(ordered[count:]):
                    yield _stands_apart(
                        name, values, ordered[:count].tolist(), "a misplaced decimal mark"
                    )
                    break


def change_of_unit(table: MacroTable) -> Iterator[Note]:
    """Warn of a positive series that moves fiftyfold in one step, and is steady on either side."""
    for name, values in _series(table):
        if values.min() <= 0:
            continue
        steps = np.abs(np.diff(np.log(values.to_numpy())))
        steady = np.maximum(steps[:-2], steps[2:]) < np.log(2)
        for place in np.flatnonzero(steady & (steps[1:-1] > np.log(_NEW_UNIT)))[:1] + 2:
            yield Note.warning(
                f"{name!r} goes from {values.iloc[place - 1]:.6g} to {values.iloc[place]:.6g} in "
                f"{without_time(values.index[place])}. That looks like a change of unit.",
                "If so, give the whole series in one unit.",
            )


def publication_dates(table: MacroTable) -> Iterator[Note]:
    """Warn if the periods are dates of publication, by their column's name or by their days."""
    labels = table.calendar.labels
    off_period = isinstance(labels, pd.DatetimeIndex) and are_off_period(labels.to_numpy())
    if off_period or sounds_like_publication(table.period_column):
        yield Note.warning(
            "In " + table.source + f", the periods come from {table.period_column!r}, with dates "
            f"such as {without_time(labels[-1])}. If those are days of publication, each value "
            "is joined to a later period than it describes, and every lag is too long.",
            _NAME_THE_PERIOD,
        )


def rival_period_column(table: MacroTable) -> Iterator[Note]:
    """Warn if a second column could hold the periods, and disagrees with the one that is used."""
    if rival := table.rival:
        yield Note.warning(
            "In " + table.source + f", the periods come from {table.period_column!r}, but "
            f"{rival.name!r} disagrees: it is {without_time(rival.own_cell)} where that is "
            f"{without_time(rival.chosen_cell)}.",
            _NAME_THE_PERIOD,
        )


def growth_through_zero(table: MacroTable) -> Iterator[Note]:
    """Warn if a formula takes the growth rate of a series that is not always positive."""
    for code, values in table.growth_bases.items():
        if (values <= 0).any():
            yield Note.warning(
                f"A term takes the growth of {code!r}, which is {values.min():.6g} in "
                f"{values.idxmin()}. Growth through zero means nothing: a rise from -2 to 1 counts "
                "as -150%.",
                f"Use the series as it is, or its change, as in I({code} - lag({code}, 1)).",
            )


def _series(table: MacroTable) -> Iterator[tuple[str, pd.Series]]:
    """Yield each variable that has enough distinct values to judge one by, without its gaps."""
    for name, values in table.values.items():
        if values.nunique() >= _LEAST_VALUES:
            yield str(name), values.dropna()


def _code_in(values: pd.Series) -> float | None:
    """Return the lowest or highest value if it is a code, and far from the series' own path."""
    for end in (values.min(), values.max()):
        if end == 0 or is_code(end):
            rest = values[values != end].to_numpy()
            gap = max(rest.min() - end, end - rest.max())
            if gap > min(np.ptp(rest), 2 * np.abs(np.diff(rest)).max()):
                return float(end)
    return None


def _stands_apart(name: str, values: pd.Series, odd: list[float], cause: str) -> Note:
    rest = values[~values.isin(odd)]
    periods = listing([without_time(label) for label in values.index[values.isin(odd)]], 3)
    shown = listing([f"{value:.10g}" for value in odd])
    return Note.warning(
        f"{name!r} is {shown} in {periods}, and otherwise from {rest.min():.6g} to "
        f"{rest.max():.6g}. That looks like {cause}, but it is used as a number.",
        _FILL,
    )
