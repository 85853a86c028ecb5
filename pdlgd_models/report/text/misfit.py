"""Where a fit misses its data by enough to matter.

Each `of_` function returns a clause for each miss that it finds, and `sentence` joins them.
"""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from ...aggregate.results import AggregateResults
from ...analysis.correlation import SIGNIFICANT
from ...display.cells import percent
from ...inference.history_check import HistoryCheck
from ...loan.validation.backtest import LEVELS, Backtest
from ...loan.validation.diagnostics import Diagnostics
from . import words

_ERRORS = 3  # standard errors, since many classes are looked at
_RATE_GAP = 0.25  # as a share of the fitted default rate
_LGD_GAP = 0.05
_SPREAD_GAP = 1 / 3  # as a share of the observed sd
_SKEW = 0.5
_KURTOSIS = 1.0  # away from 3


def sentence(clauses: list[str]) -> str:
    if not clauses:
        return ""
    return f"The fit misses the data in places: {'; '.join(clauses)}."


def of_tail(check: HistoryCheck, serial: bool) -> list[str]:
    """Look for too many periods above the 99% VaR.

    `serial` periods exceed it in runs, so their count must be less likely before it is named.
    """
    above = int(check.frame["above_99"].sum())
    count = len(check.frame)
    if not _too_many(above, count, 0.99, 0.01 if serial else SIGNIFICANT):
        return []
    return [f"{above} of {count} periods lost more than its 99% VaR, where {count / 100:.1f} would"]


def of_loans(diagnostics: Diagnostics) -> list[str]:
    """Look at the default rates and LGDs by class, the LGDs' shape, and runs in the factors."""
    rates = diagnostics.by_grade()
    expected = rates["fitted_dr"] * rates["at_risk"]
    gap = (rates["observed_dr"] * rates["at_risk"] - expected).abs()
    off = (gap > _RATE_GAP * expected) & (gap > _ERRORS * np.sqrt(expected + 1))
    clauses = _worst("default rate", rates, "dr", (gap / np.sqrt(expected + 1))[off])

    lgds = diagnostics.lgd_by_grade()
    gap = (lgds["observed_lgd"] - lgds["fitted_lgd"]).abs()
    most_sd = np.sqrt(lgds["fitted_lgd"] * (1 - lgds["fitted_lgd"]) / lgds["lgds"])
    off = (gap > _LGD_GAP) & (gap > _ERRORS * most_sd)
    clauses += _worst("mean LGD", lgds, "lgd", (gap / most_sd)[off])

    shape = diagnostics.normality(ends=True)
    if shape["pvalue"] < 0.01 and (
        abs(shape["skew"]) > _SKEW or abs(shape["kurtosis"] - 3) > _KURTOSIS
    ):
        clauses.append(
            "single LGDs do not have the shape that it gives them, which matters most for a book "
            "of few large loans"
        )
    serial = diagnostics.autocorrelation().query("pvalue < @SIGNIFICANT")["autocorrelation"]
    if len(serial):
        sides = " and ".join(serial.index.map({"F": "defaults", "G": "LGDs"}))
        pattern = "runs" if serial.max() > 0 else "swings"
        clauses.append(f"it leaves {pattern} in {sides} unexplained, so its intervals are rough")
    return clauses


def of_backtest(backtest: Backtest) -> list[str]:
    """Look for too many periods above their forecast VaR, at the highest level first."""
    row = backtest.summary_frame().loc["Joint"]
    count = int(backtest.frame["observed"].xs("Joint", level="model").count())
    for q in reversed(LEVELS):
        above = int(row[f"above {words.level(q)}"])
        if _too_many(above, count, q, SIGNIFICANT):
            return [
                f"in the backtest, {above} of {count} periods lost more than their forecast "
                f"{words.level(q)} VaR"
            ]
    return []


def _too_many(above: int, count: int, q: float, alpha: float) -> bool:
    """Test by the binomial whether `above` of `count` periods are too many for a `q`-quantile."""
    return above > 0 and bool(bdtrc(above - 1, count, 1 - q) < alpha)


def of_series(results: AggregateResults) -> list[str]:
    """Look at the rates' standard deviations, and for LGDs outside 0 to 1."""
    moments = results.moments_table()
    clauses = []
    for name, label in (("default_rate", "default rate"), ("loss_rate", "loss rate")):
        model, observed = percent(moments.loc[f"sd_{name}"])
        if abs(model - observed) > _SPREAD_GAP * observed:
            clauses.append(
                f"it gives the {label} a standard deviation of {model}, against the observed "
                f"{observed}"
            )
    lgd = results.rates["lgd"]
    if (outside := int(((lgd <= 0) | (lgd >= 1)).sum())) > 0.05 * len(lgd):
        clauses.append(f"it cannot produce an LGD beyond 0% to 100%, as {outside} periods have")
    return clauses


def _worst(name: str, table: pd.DataFrame, suffix: str, errors: pd.Series) -> list[str]:
    """Describe the class that is off by the most standard errors, if `errors` holds any."""
    if errors.empty:
        return []
    label = errors.idxmax()
    observed, fitted = percent(table.loc[label, [f"observed_{suffix}", f"fitted_{suffix}"]])
    group = f"{words.term(str(table.index.name))} {label}"
    return [f"for {group} its {name} is {fitted}, against the observed {observed}"]
