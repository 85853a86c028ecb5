"""Where a projection goes beyond what the fit has seen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._errors import warn
from ...data.columns import rows_of
from ...data.outliers import is_far, range_alerts
from ...numerics import Array
from .contracts import IN_DEFAULT
from .covariates import MovingDesign
from .request import Problem


def check_reach(problem: Problem) -> list[str]:
    """Warn of what is far outside the fitted range, and return notes on what is only outside."""
    book, loans, contracts = problem.book, problem.covariates, problem.contracts
    advance = problem.plan.advance
    remarks: list[str] = []
    exogs = {"pd": book.pd_exog, "lgd": book.lgd_exog}
    for side, (which, exog) in zip(problem.plan.sides, exogs.items(), strict=True):
        for scenario, term, past, path in _macro_terms(side, loans, exog):
            low, high = past.min(), past.max()
            far = bool(is_far(path, low, high).any())
            if high > low and max(low - path.min(), path.max() - high) > 1e-9 * (high - low):
                (warn if far else remarks.append)(
                    f"In scenario {problem.probabilities.index[scenario]!r}, {term} runs from "
                    f"{path.min():.4g} to {path.max():.4g}, and so {'far ' * far}outside its "
                    f"fitted range of {low:.4g} to {high:.4g} on the {which.upper()} side."
                    + " Check its unit; the loss is extrapolated."
                    * far
                )
        spans = {name: span for name, span in side.design.spans.items() if name in advance}
        last = {name: loans[name] + advance[name] * (contracts.steps - 1) for name in spans}
        for alert in range_alerts(spans, pd.DataFrame(last), which):
            warn(f"By the end of a loan's life, {alert}")
    if book.times and (odd := (book.times.time > 0) & (contracts.stage != IN_DEFAULT)).any():
        warn(
            f"There is a workout time in {rows_of(loans, odd, show=False)}, which is not used: "
            "the loan is taken as performing. If it is in default, give it stage 3."
        )
    return list(dict.fromkeys(remarks))


def _macro_terms(
    side: MovingDesign, loans: pd.DataFrame, exog: Array
) -> Iterator[tuple[int, str, Array, Array]]:
    """Each scenario and term, with the term's values in the fitted periods and ahead.

    Terms are judged, not variables: an index may trend while its growth stays usual. Each is taken
    for the loan that it moves most.
    """
    if not len(side.columns):
        return
    most_moved = [np.abs(exog[:, place]).argmax() for place in side.columns]
    chosen, which = np.unique(most_moved, return_inverse=True)
    seen = side.history
    for name in seen.columns.intersection(list(side.design.spans)):
        seen = seen[seen[name].between(*side.design.spans[name])]  # LGDs may cover fewer periods
    fitted = side.crossed(loans.take(chosen), seen)
    for scenario, stretches in enumerate(side.stretches):
        for stretch in stretches:
            ahead = side.crossed(loans.take(chosen), pd.DataFrame(stretch.inputs))
            for place in stretch.columns:
                term, loan = side.design.names[side.columns[place]], which[place]
                yield scenario, term, fitted[loan, :, place], ahead[loan, :, place]
