"""Where a projection goes beyond what the fit has seen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._errors import warn
from ..._notes import Note
from ...data.columns import rows_of
from ...data.outliers import is_far, range_alerts
from ...numerics import Array
from .covariates import MovingDesign
from .request import Inputs
from .reversion import in_long_run

_CHECKED = 1000  # loans, over the macro history
_SIDES = {"pd": "PD", "lgd": "LGD", "prepayment": "prepayment"}


def check_reach(inputs: Inputs) -> list[Note]:
    """Warn of what is far outside the fitted range, and return notes on what is only outside."""
    book, loans, contracts = inputs.book, inputs.covariates, inputs.contracts
    advance = inputs.plan.advance
    remarks: list[Note] = []
    exogs = {"pd": book.pd_exog, "lgd": book.lgd_exog}
    if inputs.prepayment_book is not None:
        exogs["prepayment"] = inputs.prepayment_book.pd_exog
    for side, (which, exog) in zip(inputs.plan.designs, exogs.items(), strict=True):
        for scenario, term, past, path in _macro_terms(side, loans, exog):
            low, high = past.min(), past.max()
            if high <= low or max(low - path.min(), path.max() - high) <= 1e-9 * (high - low):
                continue
            runs = (
                f"In scenario {inputs.probabilities.index[scenario]!r}, {term} runs from "
                f"{path.min():.4g} to {path.max():.4g}, and so"
            )
            outside = (
                f"outside its fitted range of {low:.4g} to {high:.4g} on the {_SIDES[which]} side."
            )
            if is_far(path, low, high).any():
                warn(
                    Note.warning(
                        f"{runs} far {outside}", "Check its unit; the loss is extrapolated."
                    )
                )
            else:
                remarks.append(Note(f"{runs} {outside}"))
        spans = {name: span for name, span in side.design.spans.items() if name in advance}
        last = {name: loans[name] + advance[name] * (contracts.steps - 1) for name in spans}
        for note in range_alerts(spans, pd.DataFrame(last), which):
            warn(note.about("By the end of a loan's life, "))
    if long_run := inputs.plan.long_run:
        in_long_run(long_run.model, loans.head(_CHECKED), long_run.states)  # for its warnings
    if book.times and (odd := (book.times.time > 0) & contracts.performing).any():
        warn(
            f"There is a workout time in {rows_of(loans, odd, show=False)}, which is not used: "
            "the loan is taken as performing. If it is in default, give it stage 3."
        )
    return list(dict.fromkeys(remarks))


def _macro_terms(
    side: MovingDesign, loans: pd.DataFrame, exog: Array
) -> Iterator[tuple[int, str, Array, Array]]:
    """Yield each scenario and term, with the term's values in the fitted periods and ahead.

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
