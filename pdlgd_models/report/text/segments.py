"""What the report says of a fit's segments."""

import numpy as np
import pandas as pd

from ...display.cells import percent, shown
from ...display.tables import Summary, Table
from ...inference.lrtest import LikelihoodRatioTest
from ...loan.results import LoanResults
from . import words

_SIGNIFICANT = 0.05


def account(results: LoanResults, test: LikelihoodRatioTest | str) -> list[str]:
    """Write the section's paragraphs. `test` is that of the segments, or why there is none."""
    table = results.segments
    assert table is not None
    opening = (
        f"The loans fall into {len(table)} segments, by {table.index.name}. Each has a default "
        "factor and an LGD factor, which are in part common to all segments and in part its own."
    )
    shares = {"default": results.params["common_f"], "LGD": results.params["common_g"]}
    if known := [f"{x:.0%} of the {side} factor's" for side, x in shares.items() if np.isfinite(x)]:
        opening += (
            f" The common part is {' and '.join(known)} variance. The less is common, the more the "
            "segments offset each other."
        )
    if isinstance(test, str):
        return [opening]
    if test.pvalue < _SIGNIFICANT:
        verdict = "The data reject one cycle for all the segments"
    else:
        verdict = (
            "Do not count on any benefit of diversification: the data are consistent with one "
            "cycle for all the segments"
        )
    return [opening, f"{verdict} ({words.chance(test.pvalue)})."]


def summary(results: LoanResults) -> Summary:
    """Tabulate each segment's data and correlations."""
    table = results.segments
    assert table is not None
    counts = {"periods": "Periods", "at_risk": "At risk", "defaults": "Defaults", "lgds": "LGDs"}
    columns = {title: shown(table[name], ",.0f") for name, title in counts.items()}
    columns["Asset correlation"] = percent(table["asset_correlation"], 1)
    columns["Correlation of its two factors"] = shown(table["pd_lgd_correlation"], ".2f")
    return Summary("The segments", [Table.of("", pd.DataFrame(columns).rename_axis(None))])
