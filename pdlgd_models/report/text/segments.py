"""What the report says of a fit's segments."""

import numpy as np
import pandas as pd

from ...analysis.correlation import SIGNIFICANT, Correlation, level_beside
from ...display.cells import percent, shown
from ...display.tables import Summary, Table
from ...inference.lrtest import LikelihoodRatioTest
from ...loan.results import LoanResults
from . import findings, words


def evidence(results: LoanResults, common: Correlation, own: Correlation) -> list[str]:
    """Do as `findings.evidence`, for a fit that has two correlations.

    The `common` one comes last, since the sentences that follow are about it.
    """
    table = results.segments
    assert table is not None
    mixed = table["pd_lgd_correlation"].mean()
    if len(table) == 1 or np.isnan(mixed):
        return findings.evidence(results, common)
    places = {"the cycle that the segments share": common, "each segment's own cycle": own}
    claims = []
    for (place, found), other in zip(places.items(), (own, common), strict=True):
        if found.pvalue < level_beside(other):
            way = "rise together" if found.value > 0 else "move in opposite directions"
            claims.append(f"in {place}, defaults and losses {way}")
    if not claims:
        tested = [place for place, found in places.items() if not np.isnan(found.pvalue)]
        claims = ["This fit cannot tell whether defaults and losses move together"]
        if tested:
            doubt = "These data do not establish that defaults and losses move together"
            claims = [f"{doubt} in {' or in '.join(tested)}"]
    grounds = [
        f"In all, a loan's default factor and its LGD factor have a correlation of {mixed:z.2f}."
    ]
    if SIGNIFICANT / 2 <= np.minimum(common.pvalue, own.pvalue) < SIGNIFICANT:
        grounds.append(
            f"Since two correlations are tested, one must have a p-value below {SIGNIFICANT / 2:g}."
        )
    for name, (place, found) in zip(("rho_own", "rho"), reversed(places.items()), strict=True):
        if not np.isnan(found.value):
            grounds.append(f"In {place} the correlation, {name}, is {findings.estimate(found)}.")
    return [words.opening("; ".join(claims)) + ".", *grounds]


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
    if test.pvalue < SIGNIFICANT:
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
