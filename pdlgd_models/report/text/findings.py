"""The report's conclusions, in words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, listing
from ...analysis.capital import CAPITAL, JOINT, LGDS, SEPARATE, Capital
from ...inference.results import Results, fit_of
from ...loan.fit.record import LoanFit
from ...loan.validation.backtest import Backtest, score_gain, winner
from . import words

SIGNIFICANT = 0.05
_SLIGHT = 0.005  # a relative change that is not worth naming


class Correlation(NamedTuple):
    """Where there is no profile likelihood, the interval is Wald's. What is not known is NaN."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan
    pvalue: float = np.nan

    def __str__(self) -> str:
        value, low, high, pvalue = self
        parts = [f"95% interval {low:z.2f} to {high:z.2f}"] * (not np.isnan(low + high))
        parts += [] if np.isnan(pvalue) else [f"{words.chance(pvalue)} against no correlation"]
        return f"{value:z.2f}" + f" ({'; '.join(parts)})" * bool(parts)


def correlation(fit: Results) -> Correlation:
    source = fit_of(fit)
    name = source.dependence
    if source.by_likelihood and fit.model is not None and not source.caveat:
        try:
            limits = fit.conf_int(method="profile", names=name).iloc[0]
            pvalue = fit.test_independence().pvalue_small_sample
            return Correlation(fit.params[name], limits[0], limits[1], pvalue)
        except PDLGDError:
            pass
    value, (low, high) = fit.params[name], fit.conf_int(names=name).iloc[0]
    if not isinstance(source, LoanFit) or source.data is not None:
        return Correlation(value, low, high)
    # Wald's interval is too rough to give a saved fit's verdict, or to stand beside another one.
    pvalue = source.findings.independence_pvalue
    if np.isnan(pvalue) or (low * high > 0) != (pvalue < SIGNIFICANT):
        return Correlation(value, pvalue=pvalue)
    return Correlation(value, low, high, pvalue)


def evidence(fit: Results, found: Correlation) -> list[str]:
    """Is there a correlation? The verdict, and its grounds."""
    name, (value, low, high, pvalue) = fit_of(fit).dependence, found
    if not fit.converged:
        return ["The fit did not converge, so none of its figures should be relied on."]
    if np.isnan(value):
        return [
            "The data show no common movement in defaults or in LGDs, so no correlation between "
            "the two can be estimated."
        ]
    if fit.status[name] == "fixed":
        return [f"The correlation of the two factors, {name}, was set to {value:.2f}, not tested."]
    if np.isnan(pvalue) and np.isnan(low + high):
        verdict = "This fit cannot tell whether defaults and losses move together."
        if fit.model is None:
            verdict += " It was saved without its test, so fit it again."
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
        f"Over {len(fit.periods)} periods, the correlation of the two factors, {name}, is {found}.",
    ]


def consequence(capital: Capital, book: str) -> list[str]:
    """How much capital, how sure, and what does ignoring the correlation do?"""
    joint, apart = capital.figures[JOINT], capital.figures.iloc[:, -1]
    held, ignored = (capital.words(figures[CAPITAL]) for figures in (joint, apart))
    low, high = map(capital.words, capital.interval)
    if np.isnan(capital.interval).any():
        reach = "The fit gives it no interval."
    elif np.isinf(capital.interval[1]):
        reach = f"Its 95% interval starts at {low}, and the data set no upper limit."
    else:
        reach = f"Its 95% interval runs from {low} to {high}."
    change = apart[CAPITAL] / joint[CAPITAL] - 1 if joint[CAPITAL] > 0 else 0.0
    effect = "leaves economic capital almost unchanged"
    if abs(change) >= _SLIGHT and held != ignored:
        effect = f"{_verb(change)} economic capital by {abs(change):.0%}, to {ignored}"
    lgds = [
        _move(name.replace("Mean", "mean").replace("Down", "down"), joint[name], apart[name])
        for name in LGDS
    ]
    how = ", as the separate model does," * (apart.name == SEPARATE)
    return [
        f"For {book}, economic capital at {words.level(capital.q)} is "
        f"{capital.words(joint[CAPITAL], ' of exposure')}, over {capital.horizon}. {reach}",
        f"Ignoring the correlation{how} {effect}. It {lgds[0]}, and {lgds[1]}.",
    ]


def _verb(change: float) -> str:
    return "raises" if change > 0 else "lowers"


def _move(name: str, before: float, after: float) -> str:
    if f"{before:.1%}" == f"{after:.1%}":
        return f"leaves the {name} at {before:.1%}"
    if abs(after - before) < _SLIGHT * before:
        return f"leaves the {name} near {before:.1%}"
    return f"{_verb(after - before)} the {name} from {before:.1%} to {after:.1%}"


def turning_periods(influence: pd.DataFrame, pvalue: float) -> pd.Index:
    """Those without which the test gives the other verdict, the most decisive first."""
    if np.isnan(pvalue) or "lr_pvalue" not in influence:
        return influence.index[:0]
    others = influence["lr_pvalue"].dropna().sort_values(ascending=pvalue >= SIGNIFICANT)
    return others.index[(others < SIGNIFICANT) != (pvalue < SIGNIFICANT)]


def fragility(influence: pd.DataFrame, pvalue: float) -> str:
    """Does one period make the result?"""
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
    if len(turning := turning_periods(influence, pvalue)):
        which = "any one of " * (len(turning) > 1) + listing(influence.index.intersection(turning))
        verdict = f"Without {which}, it would {'not ' * bool(pvalue < SIGNIFICANT)}be established."
    return f"Leaving out one period at a time {moves}. {verdict}"


def across_fits(table: pd.DataFrame) -> str:
    """How much does the verdict owe to the choice of model?"""
    tested = table.dropna(subset=["pvalue", "rho"])
    if len(tested) < 2:
        return ""
    found, rho = tested["pvalue"] < SIGNIFICANT, tested["rho"]
    ends = dict.fromkeys(f"{end:z.2f}" for end in (rho.min(), rho.max()))
    count = "all" if found.all() else str(found.sum()) if found.any() else "none"
    doubters = [
        f"{words.fit_label(key)} ({words.chance(p)})" for key, p in tested["pvalue"][~found].items()
    ]
    exceptions = f", but not by {' or '.join(doubters)}" * (
        bool(found.any()) and 0 < len(doubters) <= 2
    )
    return (
        f"The {len(tested)} models that were tested put it at {' to '.join(ends)}. A correlation "
        f"is established by {count} of them{exceptions}."
    )


def forecasting(backtest: Backtest) -> str:
    """Did the correlation help, out of sample?"""
    if np.isnan(score_gain(backtest)[1]):
        return ""
    ways = {"joint": "better", "separate": "worse", None: "neither clearly better nor worse"}
    how = ways[winner(backtest)]
    return f"In a backtest, the joint model forecast {how} than the separate one."
