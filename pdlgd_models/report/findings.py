"""The report's conclusions, in words."""

import numpy as np
import pandas as pd

from .._errors import PDLGDError
from ..inference.results import Results, fit_of


def evidence(fit: Results) -> str:
    """Is there a correlation?"""
    name = fit_of(fit).dependence
    value = fit.params[name]
    if not fit.converged:
        return (
            "The fit did not converge, so nothing below should be relied on. The notes under the "
            "estimates say more."
        )
    if np.isnan(value):
        return (
            "The data show no common movement in defaults or in LGDs, so no correlation between "
            "the two can be estimated."
        )
    try:
        pvalue = fit.test_independence().pvalue_small_sample
        low, high = fit.conf_int(method="profile", names=[name]).iloc[0]
    except PDLGDError as error:
        return f"The correlation of the two factors is estimated at {value:.2f}. {error}"
    if pvalue >= 0.05:
        verdict = "These data do not establish that defaults and losses move together."
    elif value > 0:
        verdict = "Defaults and losses rise together."
    else:
        verdict = (
            "Losses per default fall when defaults rise, which is unusual; check how the LGDs are "
            "dated."
        )
    return (
        f"{verdict} The correlation of the two factors, {name}, is {value:.2f}, with a 95% profile "
        f"interval from {low:.2f} to {high:.2f}; the test of no correlation has p = {pvalue:.2g} "
        f"over {len(fit.periods)} periods."
    )


def consequence(table: pd.DataFrame, q: float, horizon: str) -> str:
    """What does ignoring it do? `table` has rows Joint and Independent."""
    joint, apart = table.loc["Joint"], table.loc["Independent"]
    change = apart["capital"] / joint["capital"] - 1 if joint["capital"] > 0 else 0.0
    direction = "raises" if change > 0 else "lowers"
    return (
        f"Ignoring the correlation {direction} {100 * q:g}% economic capital by {abs(change):.0%}, "
        f"from {joint['capital']:.2%} of exposure to {apart['capital']:.2%}, over {horizon}. It "
        f"moves the mean LGD from {joint['mean_lgd']:.1%} to {apart['mean_lgd']:.1%}, and the "
        f"downturn LGD from {joint['downturn_lgd']:.1%} to {apart['downturn_lgd']:.1%}."
    )


def fragility(influence: pd.DataFrame, name: str) -> str:
    """Does one period make the result?"""
    values = influence[name].dropna()
    if values.empty:
        return ""
    pvalues = influence["lr_pvalue"].dropna()
    turns = pvalues.min() < 0.05 <= pvalues.max()
    return (
        f"Leaving out one period at a time moves {name} between {values.min():.2f} (without "
        f"{values.idxmin()}) and {values.max():.2f} (without {values.idxmax()})"
        + (", and can change the verdict of the test." if turns else ".")
    )


def label_of(key: tuple[str, str]) -> str:
    """A row of the robustness table, by its family and dynamics."""
    return f"{key[0].replace('_', ' ')}, {'AR(1)' if key[1] == 'ar1' else key[1]}"


def survival(table: pd.DataFrame, alpha: float) -> str:
    """Does the finding hold in every row of the robustness table?"""
    tested = table.dropna(subset="pvalue")
    if tested.empty:
        return "Whether the finding survives is unknown: no fit could test rho."
    rho, found = tested["rho"], tested["pvalue"] < alpha
    fits = f"{len(tested)} fits" + " that could be tested" * (len(tested) < len(table))
    level = f"at {100 * alpha:g}%"
    estimates = f" ({_range(rho, '.2f')})" if rho.notna().any() else ""
    if not found.any():
        return (
            f"There is no finding to survive: in none of the {fits} does rho{estimates} differ "
            f"from 0 {level}, which does not show that it is 0."
        )
    if found.all() and np.sign(rho).nunique() == 1:
        change = (tested["capital_separate"] / tested["capital"] - 1).dropna()
        effect = f", and ignoring it changes capital by {_range(change, '+.0%')}" * len(change[:1])
        verdict = "survives" if len(tested) == len(table) else "survives as far as it was tested"
        sign = "above" if rho.iloc[0] > 0 else "below"
        return f"The finding {verdict}: rho{estimates} is {sign} 0 {level} in all {fits}{effect}."
    best, pvalue = tested["aic"].idxmin(), tested["pvalue"]
    counts = {"above": (found & (rho > 0)).sum(), "below": (found & (rho < 0)).sum()}
    sides = " and ".join(f"{side} 0 in {count}" for side, count in counts.items() if count)
    others = [f"{label_of(key)} (p = {p:.2g})" for key, p in pvalue[~found].items()]
    exceptions = f", but not in {' or '.join(others)}" * (0 < len(others) <= 3)
    return (
        f"The finding does not survive every choice: {level}, rho{estimates} is {sides} of the "
        f"{fits}{exceptions}; the fit with the lowest AIC is {label_of(best)}, with a rho of "
        f"{rho[best]:.2f} and p = {pvalue[best]:.2g}."
    )


def _range(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))
