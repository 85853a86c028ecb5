"""What a fit's summary shows: its table of estimates, and its notes in order."""

import numpy as np
import pandas as pd

from .._notes import Note, warnings_in
from .._phrases import PROFILE_INTERVALS
from ..display.cells import number
from ..display.tables import Summary, Table
from .estimate import Status
from .fit import Description, Fit


def all_notes(fit: Fit, description: Description) -> list[Note]:
    """List a fit's warnings, then its parameters on a boundary, then its other remarks."""
    estimate = fit.estimate
    boundaries = [
        _boundary_note(name, value, is_correlation=name == fit.dependence)
        for name, value, status in zip(
            estimate.names, estimate.values, estimate.status, strict=True
        )
        if status is Status.BOUNDARY
    ]
    remarks = [note for note in description.notes if not note.is_warning]
    return [*warnings_in(description.notes), *boundaries, *remarks]


def _boundary_note(name: str, value: float, is_correlation: bool) -> Note:
    where = f"{value:.3g}"
    # Only unequal persistences stop the factors' correlation short of -1 or 1.
    if is_correlation and where not in ("-1", "1"):
        where += f", the {'most' if value > 0 else 'least'} that these persistences allow"
    else:
        where = f"on its boundary at {where}"
    return Note(
        f"{name} is {where}. The fit is valid, but an estimate on its boundary has no Wald "
        "interval, and the other standard errors take it as known.",
        "Use " + PROFILE_INTERVALS + ".",
    )


def fit_summary(fit: Fit, description: Description, frame: pd.DataFrame) -> Summary:
    """Lay out `frame`, from `Results.summary_frame`, in the description's blocks."""
    status = dict(zip(fit.estimate.names, fit.estimate.status, strict=True))
    untested = [name for name in frame.index if not fit.parameter_info(name).has_z_test]
    frame = frame.copy()
    frame.loc[untested, ["z", "P>|z|"]] = np.nan
    tables = [Table.of_facts(description.facts)]
    for title, labels in description.blocks.items():
        rows = []
        for name, label in labels.items():
            coef, se, z, p, lower, upper = frame.loc[name]
            error = number(se) if status[name] is Status.ESTIMATED else status[name].value
            tests = [number(z, 2), number(p, 3), number(lower), number(upper)]
            rows.append([label, number(coef), error, *tests])
        tables.append(Table(title, ["", *frame.columns], rows, frame.loc[list(labels)]))
    tables += [Table.of(title, own) for title, own in description.tables.items()]
    tables.append(Table.of("Implied", pd.Series(description.implied()).to_frame("value")))
    return Summary(description.title, tables, all_notes(fit, description))
