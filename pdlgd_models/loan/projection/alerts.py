"""Where a projection goes beyond what the fit has seen."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ...data.design import Design
from ...data.ranges import is_far, range_alerts
from ...numerics import Array
from .covariates import MovingDesign


def scenario_caveats(
    side: MovingDesign, loans: pd.DataFrame, exog: Array, names: Sequence[Hashable]
) -> Iterator[tuple[str, bool]]:
    """Macro terms outside their fitted range, and whether far.

    Terms are judged, not variables: an index may trend while its growth stays usual. Each is taken
    for the loan that it moves most.
    """
    if not len(side.columns):
        return
    most_moved = [int(np.abs(exog[:, place]).argmax()) for place in side.columns]
    chosen, which = np.unique(most_moved, return_inverse=True)
    seen = side.history
    for name in seen.columns.intersection(list(side.design.spans)):
        seen = seen[seen[name].between(*side.design.spans[name])]  # LGDs may cover fewer periods
    fitted = side.crossed(loans.take(chosen), seen)
    for name, stretches in zip(names, side.stretches, strict=True):
        for stretch in stretches:
            ahead = side.crossed(loans.take(chosen), pd.DataFrame(stretch.inputs))
            for place in stretch.columns:
                past, path = (terms[which[place], :, place] for terms in (fitted, ahead))
                low, high = past.min(), past.max()
                far = is_far(path, low, high)
                beyond = np.maximum(low - path, path - high)
                if high > low and beyond.max() > 1e-9 * (high - low):
                    yield (
                        f"In scenario {name!r}, {side.design.names[side.columns[place]]} reaches "
                        f"{path[beyond.argmax()]:.4g}, {'far ' * bool(far.any())}outside its "
                        f"fitted range of {low:.4g} to {high:.4g}."
                        + " Check its unit; the loss is an extrapolation."
                        * bool(far.any()),
                        bool(far.any()),
                    )


def advance_alerts(
    design: Design, loans: pd.DataFrame, advance: Mapping[str, float], steps: Array
) -> Iterator[str]:
    spans = {name: span for name, span in design.spans.items() if name in advance}
    last = pd.DataFrame({name: loans[name] + advance[name] * (steps - 1) for name in spans})
    for alert in range_alerts(spans, last):
        yield f"By the end of a loan's life, {alert}"
