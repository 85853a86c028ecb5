"""The report's conclusions, in words."""

import numpy as np
import pandas as pd

from ..._errors import listing
from ...analysis.correlation import SIGNIFICANT, Correlation, turning_periods
from ...inference.results import Results, fit_of
from ...loan.validation.backtest import Backtest, score_gain, winner
from . import words

KEPT = "It still leads, because those that pass fit the data worse and give less capital."


def estimate(found: Correlation) -> str:
    """Write a correlation, with whatever is known of its interval and its test in brackets."""
    parts = []
    if not np.isnan(found.low + found.high):
        parts.append(f"95% interval {found.low:z.2f} to {found.high:z.2f}")
    if not np.isnan(found.pvalue):
        parts.append(f"{words.chance(found.pvalue)} against no correlation")
    value = f"{found.value:z.2f}"
    return f"{value} ({'; '.join(parts)})" if parts else value


def evidence(fit: Results, found: Correlation) -> list[str]:
    """Say whether a converged fit has a correlation: the verdict, and then any grounds."""
    name = fit_of(fit).dependence
    value, low, high, pvalue = found
    if np.isnan(value):
        return [
            "The data show no common movement in defaults or in LGDs, so no correlation between "
            "the two can be estimated."
        ]
    if fit.status[name] == "fixed":
        return [f"The correlation of the two factors, {name}, was set to {value:.2f}, not tested."]
    if np.isnan(pvalue) and np.isnan(low + high):
        why = ", because it was saved without its test" if fit.model is None else ""
        verdict = f"This fit cannot tell whether defaults and losses move together{why}."
    elif not (low * high > 0 if np.isnan(pvalue) else pvalue < SIGNIFICANT):
        verdict = "These data do not establish that defaults and losses move together."
    elif value > 0:
        verdict = "Defaults and losses rise together."
    else:
        verdict = (
            "Losses per default fall when defaults rise, which is unusual; check how the LGDs are "
            "dated."
        )
    return [
        verdict,
        f"The correlation of defaults with losses given default (LGDs) over the cycle, {name}, "
        f"is {estimate(found)}.",
    ]


def fragility(influence: pd.DataFrame, pvalue: float, level: float = SIGNIFICANT) -> str:
    """Say whether a single period decides the verdict. It is '' if there was no test."""
    values = influence["rho"].dropna()
    if values.empty or np.isnan(pvalue):
        return ""
    moves = f"keeps the correlation at {values.min():z.2f}"
    if f"{values.min():z.2f}" != f"{values.max():z.2f}":
        moves = (
            f"moves the correlation between {values.min():z.2f} (without {values.idxmin()}) and "
            f"{values.max():z.2f} (without {values.idxmax()})"
        )
    verdict = "No single period changes the verdict."
    if len(turning := turning_periods(influence, pvalue, level)):
        which = listing(influence.index.intersection(turning))
        if len(turning) > 1:
            which = f"any one of {which}"
        would = "would not" if pvalue < level else "would"
        verdict = f"Without {which}, it {would} be established."
    return f"Leaving out one period at a time {moves}. {verdict}"


def across_fits(table: pd.DataFrame, level: float) -> str:
    """Say how many rows of a `FitGrid` establish a correlation. It is '' if under two tested it."""
    tested = table.dropna(subset=["pvalue", "rho"])
    if len(tested) < 2:
        return ""
    found = tested["pvalue"] < level
    count = "all" if found.all() else str(found.sum()) if found.any() else "none"
    doubters = [
        f"{words.fit_label(key)} ({words.chance(p)})" for key, p in tested["pvalue"][~found].items()
    ]
    exceptions = ""
    if found.any() and 0 < len(doubters) <= 2:
        exceptions = f", but not by {' or '.join(doubters)}"
    return (
        f"The {len(tested)} models that were tested put the correlation at "
        f"{_range(tested['rho'], 'z.2f')}. It is established by {count} of them{exceptions}."
    )


def forecasting(backtest: Backtest) -> str:
    """Say whether the correlation helped out of sample. It is '' if that is not known."""
    if np.isnan(score_gain(backtest)[1]):
        return ""
    ways = {"joint": "better", "separate": "worse", None: "neither clearly better nor worse"}
    how = ways[winner(backtest)]
    return f"In a backtest, the joint model forecast {how} than the separate one."


def survival(table: pd.DataFrame, alpha: float) -> str:
    """Say whether the finding holds in every row of a `FitGrid`, at level `alpha`."""
    tested = table.dropna(subset="pvalue")
    if tested.empty:
        return "Whether the finding survives is unknown: no fit could test rho."
    rho, pvalue = tested["rho"], tested["pvalue"]
    found = pvalue < alpha
    fits = f"{len(tested)} fits"
    if len(tested) < len(table):
        fits += " that could be tested"
    level = f"at {100 * alpha:g}%"
    estimates = f" ({_range(rho, '.2f')})" if rho.notna().any() else ""
    if not found.any():
        return (
            f"There is no finding to survive: in none of the {fits} does rho{estimates} differ "
            f"from 0 {level}, which does not show that it is 0."
        )
    if found.all() and np.sign(rho).nunique() == 1:
        change = (tested["capital_separate"] / tested["capital"] - 1).dropna()
        effect = ""
        if len(change):
            effect = f", and ignoring it changes capital by {_range(change, '+.0%')}"
        verdict = "survives" if len(tested) == len(table) else "survives as far as it was tested"
        sign = "above" if rho.iloc[0] > 0 else "below"
        return f"The finding {verdict}: rho{estimates} is {sign} 0 {level} in all {fits}{effect}."
    best = tested["aic"].idxmin()
    counts = {"above": (found & (rho > 0)).sum(), "below": (found & (rho < 0)).sum()}
    sides = " and ".join(f"{side} 0 in {count}" for side, count in counts.items() if count)
    others = [f"{words.short_fit_label(key)} (p = {p:.2g})" for key, p in pvalue[~found].items()]
    exceptions = f", but not in {' or '.join(others)}" if 0 < len(others) <= 3 else ""
    return (
        f"The finding does not survive every choice: {level}, rho{estimates} is {sides} of the "
        f"{fits}{exceptions}; the fit with the lowest AIC is {words.short_fit_label(best)}, "
        f"with a rho of {rho[best]:.2f} and p = {pvalue[best]:.2g}."
    )


def _range(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))
