"""The report's standing text: its method, its glossary, and what both kinds of report say."""

import re

import numpy as np

from ...analysis.capital import Capital
from . import words

UNCORRELATED_NOTE = "'Uncorrelated' is the joint fit with its correlation set to 0."
ANNUALISED_NOTE = (
    "The rates are those of periods shorter than a year, stated at an annual rate. So the VaR is "
    "that of a year as bad throughout as such a period, which is on the prudent side. Rates that "
    "are not annualised would be added up over the year, and give less capital."
)
HISTORY_CAPTION = (
    "Bars should average about the expected loss, seldom pass the 99% VaR, and never the 99.9%."
)
FORECAST_CAPTION = (
    "The loss rate ahead, {}. Unlike capital, it starts from the last period's state."
)
_FACTORS = (
    "Two unseen factors stand for the state of each period. One moves all defaults together, and "
    "the other all LGDs. The joint model lets them be correlated, so that a period of many "
    "defaults can also be one of high LGDs."
)
_SEGMENTS = (
    "Each segment has its own two factors, which are in part common to all the segments. The "
    "section on segments says how far."
)
_CHECK = (
    "Capital is through the cycle: the factors are drawn from their long run, whatever their "
    "present state. Each fit's long-run losses are checked against every period's own. One that "
    "fails gives way to one that passes, unless that fits the data worse and gives less capital."
)
_GLOSSARY = {
    "AIC": "A score of how well a model fits, with a penalty for each parameter. Lower is better, "
    "and a gap below about 4 is slight.",
    "Asset correlation": "The share of the variation in a borrower's risk that all borrowers have "
    "in common. Basel sets it by formula; here it is estimated.",
    "AUC": "The chance that a default had a higher PD than a survivor: 50% is no better than "
    "chance. The Gini coefficient is twice that less 1.",
    "Backtest": "Forecasts of each period from what was known when it began, set against what "
    "happened.",
    "Basel requirement": "The capital that Basel's internal-ratings formula asks for. The risk "
    "weight is 12.5 times that.",
    "Brier score": "The mean squared error of the PDs. Lower is better.",
    "Censored": "Known only to lie beyond a limit.",
    "Charge-off": "A loan written off, net of recoveries.",
    "Delinquency": "The share of loans that are 30 days or more past due, or accrue no interest.",
    "Downturn LGD": "The mean LGD when the default factor is as bad as in all but {tail} of "
    "periods.",
    "EBA": "The European Banking Authority. Its fallback downturn LGD is the long-run one plus 15 "
    "points, and its reference value is the mean LGD of the two worst years.",
    "ECL": "Expected credit loss: the discounted loss that is provided for, over 12 months in "
    "stage 1 and over the loan's life in stages 2 and 3.",
    "Economic capital": "The {level} VaR less the expected loss, for the book as it is.",
    "Estimation risk": "The risk that the model's parameters are wrong, because they were "
    "estimated from a limited history.",
    "Expected loss": "The mean loss over good and bad periods.",
    "Expected shortfall": "The mean of the losses beyond the VaR.",
    "Exposure": "The amount owed. Losses and capital are shares of the book's total.",
    "Factor": "An unseen state of the period, in standard deviations. High is bad. F is the "
    "default factor, and G the LGD factor.",
    "Interval": "The values that the data cannot rule out, at 95% confidence. A Wald interval is "
    "built from the standard error; a profile interval, from the likelihood, is more reliable.",
    "Jeffreys": "The European Central Bank's test of whether a PD is too low. It takes defaults as "
    "independent.",
    "LGD": "Loss given default: the share of the exposure that is lost when a borrower defaults.",
    "Likelihood": "How probable a model makes the data. Estimates maximise it.",
    "Loading": "How strongly defaults or LGDs follow their factor. At 0 they have no cycle.",
    "Mean LGD": "The mean over good and bad periods, with each loan weighted by its exposure "
    "and its PD.",
    "p-value": "The chance of evidence this strong if there were no such effect. Below 0.05 it is "
    "usually taken as established.",
    "PD": "Probability of default, within one period.",
    "Persistence": "How much of a factor's state carries into the next period: 0 is none, and near "
    "1 bad periods come in long runs. Such factors are also called autocorrelated, or AR(1).",
    "Posterior": "What is known of the parameters after the data, as a probability distribution.",
    "Prior": "What is assumed of a parameter before the data are seen.",
    "Probit": "A scale for probabilities, on which 0 is 50% and -2 is 2.3%.",
    "PSI": "Population stability index: how far the later loans' mix differs from the fitted "
    "ones'. Above 0.25 is usually called a large shift.",
    "Standard error": "The typical error of an estimate.",
    "Systematic capital": "The economic capital that would remain if the book were split into "
    "infinitely many small loans, so that only the factors matter.",
    "Tobit": "One of four families of LGD distribution, with logit-normal, beta and ordered beta. "
    "They differ in their shape, and in how LGDs come to be exactly 0% or 100%.",
    "VaR": "Value at risk. The {level} VaR is the loss that is exceeded with a chance of only "
    "{tail}.",
    "Workout": "The recovery process after a default. While it is open, the LGD is not known.",
}


def loan_method(key: tuple[str, str], *, has_segments: bool) -> list[str]:
    """Describe the loan-level model of this family and dynamics, in paragraphs."""
    family, dynamics = key
    runs = (
        "Each factor carries part of its state into the next period."
        if dynamics == "ar1"
        else "Each period's factors are drawn afresh."
    )
    return [
        "Each borrower's chance of default follows its characteristics on a probit scale, and each "
        f"LGD follows the loan's, with the {words.family(family)} distribution. {_FACTORS} {runs} "
        "The separate model is the usual practice: it estimates defaults and LGDs apart, with no "
        "correlation. Both are fitted by maximum likelihood, after Hamerle, Knapp and Wildenauer "
        "(2007).",
        *([_SEGMENTS] if has_segments else []),
        _CHECK,
    ]


def series_method() -> list[str]:
    """Describe the model of rate series, in paragraphs."""
    return [
        "Each period's default rate and loss rate are taken as those of a very large portfolio, "
        f"and the LGD as their ratio. {_FACTORS} The model is Avusuglo's (2020).",
        "A fit to levels matches the long-run mean and spread of the series, by likelihood or by "
        "their moments. A fit with persistent factors allows for bad periods that come in runs; "
        "where the runs are long, it learns mostly from the changes between periods.",
        _CHECK,
    ]


def glossary(text: str, q: float) -> dict[str, str]:
    """Define the terms that the text uses, and those that their definitions use."""
    known = {
        name: meaning.format(level=words.level(q), tail=words.level(round(1 - q, 12)))
        for name, meaning in _GLOSSARY.items()
    }

    def used(text: str) -> dict[str, str]:
        return {n: m for n, m in known.items() if re.search(rf"\b{n}", text, re.IGNORECASE)}

    return used(" ".join([text, *used(text).values()]))


def capital_heading(sound: bool) -> str:
    return "Capital" if sound else "Capital, from a fit that should not be relied on"


def interval_notes(capital: Capital) -> list[str]:
    """Give the confidence interval on capital at the estimates, if it has one."""
    if np.isnan(capital.interval).any():
        return []
    low, high = (f"{limit:.{words.capital_decimals(capital)}%}" for limit in capital.interval)
    reach = f"runs from {low} to {high}"
    if np.isinf(capital.interval[1]):
        reach = f"starts at {low}, and the data set no upper limit"
    return [
        f"The 95% confidence interval on the joint model's economic capital {reach}. It is "
        "approximate, and too narrow where the data hold only a cycle or two."
    ]


def horizon_notes(horizon: str, periods: int, runs_off: bool = True) -> list[str]:
    """Say how a loss over several periods is made up."""
    if periods == 1:
        return []
    note = f"The loss over {horizon} adds up {periods} periods in a row."
    if runs_off:
        note += (
            " A loan defaults at most once and is not replaced, and exposures and characteristics "
            "stay as they are."
        )
    return [note]
