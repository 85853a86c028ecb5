"""The robustness table in one sentence."""

import numpy as np
import pandas as pd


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
