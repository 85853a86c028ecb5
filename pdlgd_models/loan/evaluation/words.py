"""An evaluation's verdict, and the notes on how to read it."""

import numpy as np
import pandas as pd

from ..._errors import listing
from ..._notes import Note, option, phrase
from ..core.draws import POSTERIOR
from ..fit.record import LoanFit
from ..sample.later import LaterData
from .calibration import Calibration

_POSTERIOR = phrase("parameter_uncertainty=fit.posterior()", "--posterior")
_SMALLEST_P = 0.001
_LEAST_MEAN_WEIGHT = 0.9


def p_text(pvalue: float) -> str:
    return f"p < {_SMALLEST_P}" if pvalue < _SMALLEST_P else f"p = {pvalue:.3f}"


def overlap_verdict(overlap: pd.Index, periods: pd.Index) -> list[str]:
    """Say which of the data's `periods` the fit was made on, if any."""
    if overlap.empty:
        return []
    which = "all" if len(overlap) == len(periods) else f"{len(overlap)} of {len(periods)}"
    return [
        f"These data overlap the fitted periods ({which}: {listing(overlap, 3)}). So this is not "
        "an out-of-time test, and if the fit saw these rows, the results are too favourable."
    ]


def calibration_verdict(
    name: str, calibration: Calibration, given: list[str], alpha: float, *, rests_on_a_miss: bool
) -> str:
    """Say whether the "PD" or the "LGD" misses in level, and whether it does in ranking.

    `given` is what its range is conditional on. The LGD's is on the defaults, so it
    `rests_on_a_miss` if the PD's level is off.
    """
    total, periods = calibration.total, calibration.by_period
    if name == "PD":
        what, observed, estimate, digits = "default rate", total["default_rate"], total["pd"], ".3g"
    else:
        what, observed, estimate, digits = "mean LGD", total["realised_lgd"], total["lgd"], ".1f"
    figures = observed, estimate, *total[["expected", "lower", "upper"]]
    happened, due, expected, lower, upper = (f"{100 * value:{digits}}%" for value in figures)
    level = f"The {name}'s level holds"
    if total["cycle_p"] < alpha:
        too = "low" if observed > total["expected"] else "high"
        level = f"The {name}'s level is too {too}"
    allowed = f"{lower} to {upper} ({p_text(total['cycle_p'])})"
    if given:
        sentences = [
            f"{level}: the {what} was {happened}. Given {' and '.join(given)}, the fit expects "
            f"{expected} and allows {allowed}. Without that, it predicts {due}."
        ]
    else:
        sentences = [
            f"{level}: the {what} was {happened} against {due} predicted, and the cycle allows "
            f"{allowed}."
        ]
    if rests_on_a_miss and total["cycle_p"] < alpha:
        sentences.append(
            "This range depends on the PD's level, so the PD may be the cause of this miss."
        )
    elif rests_on_a_miss:
        sentences.append("This range depends on the PD's level, which itself fails its test.")
    if len(periods) > 1 and len(outside := periods.index[periods["cycle_p"] < alpha]):
        sentences.append(
            f"Of {len(periods)} periods, {len(outside)} fell outside the range for the period, "
            f"against {alpha * len(periods):.2g} expected by chance: {listing(outside)}."
        )
    if np.isnan(total["ranking_p"]):
        sentences.append("Its ranking cannot be tested on these data.")
    elif total["ranking_p"] < alpha:
        sentences.append(
            "Its ranking misses: within a period, the groups' risks were not in the proportions "
            f"that it gives ({p_text(total['ranking_p'])})."
        )
    else:
        sentences.append(f"Its ranking holds ({p_text(total['ranking_p'])}).")
    return " ".join(sentences)


def method_notes(fit: LoanFit, later: LaterData, source: str) -> list[Note]:
    """Say what the tests assume. `source` names the draws of the parameters, if there are any."""
    notes = [_cycle(fit, later)]
    if source:
        finding, remedy = f"They also allow for estimation error, by draws from {source}.", ""
        if source != POSTERIOR and fit.fitted_model.structure.is_persistent:
            finding += (
                " With few cycles those draws understate the error, so the tests reject too often."
            )
            remedy = "Use " + _POSTERIOR + "."
        notes.append(Note(finding, remedy))
    else:
        notes.append(Note("They take the parameters as exact."))
    if fit.info.calendar.overlaps(fit.fitted_model.designs.periods_per_year):
        finding = (
            "Each outcome covers several periods, so tests that pool periods reject too often."
        )
        notes.append(Note.warning(finding, "Read the table by period."))
    if (mean_weight := later.at_risk.weight.mean()) < _LEAST_MEAN_WEIGHT:
        finding = f"Weights count as copies, and their mean is {mean_weight:.2g}, so the tests "
        finding += f"see only {later.at_risk.size.sum():,.0f} at risk."
        notes.append(Note.warning(finding, "Give each row the number that it stands for."))
    elif (later.at_risk.weight != 1).any():
        notes.append(Note("Weights count as copies, so the tests leave out the noise of sampling."))
    if fit.development is None:
        finding = (
            "This saved fit holds no profile of its development sample, so the later data cannot "
            "be compared with it."
        )
        notes.append(Note(finding, "For the tests of the AUC and the PSI, fit and save it again."))
    return notes


def _cycle(fit: LoanFit, later: LaterData) -> Note:
    whose = "each segment's factors" if fit.fitted_model.segmented else "the factors"
    opening = f"The tests that allow for the cycle draw {whose}"
    if fit.fitted_model.evidence is None:
        remedy = "If bad periods come in runs, fit with " + option("dynamics", "ar1") + "."
        return Note(
            f"{opening} independently in each period.", remedy if len(later.periods) > 1 else ""
        )
    if later.follows_fit:
        return Note(
            f"{opening} forward from their state in {fit.periods[-1]}, with their persistence."
        )
    return Note(f"{opening} through the cycle, with their persistence.")
