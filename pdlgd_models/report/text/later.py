"""What the report says of a fit's validation on later data."""

from ...loan.evaluation.results import Evaluation, level_of, lgd_rests_on_a_miss, span_of

INTRODUCTION = (
    "The leading fit is scored here, unchanged, on the later data. The first tests ask whether its "
    "PDs and LGDs were right in level, and in ranking, which means in the gaps between safer "
    "and riskier loans. Both allow for the cycle. Supervisors' usual tests stand beside them, but "
    "take defaults as independent, and so reject right models too often."
)
CAPTION = "How well the fit ranks the later loans, and its PDs and LGDs against the outcomes."


def sentence(evaluation: Evaluation) -> str:
    """Give the tests' outcome in one sentence."""
    alpha, misses = level_of(evaluation), []
    sides = {"PD": (evaluation.pd_total, "default_rate")}
    if evaluation.lgd_total is not None:
        sides["LGD"] = evaluation.lgd_total, "realised_lgd"
    for name, (total, observed) in sides.items():
        faults = []
        if total["cycle_p"] < alpha:
            level = f"were too {'low' if total[observed] > total['expected'] else 'high'}"
            if name == "LGD" and lgd_rests_on_a_miss(evaluation):
                level += " (of which the PDs may be the cause)"
            faults.append(level)
        if total["ranking_p"] < alpha:
            faults.append("misjudged the gaps between safer and riskier loans")
        if faults:
            misses.append(f"its {name}s {' and '.join(faults)}")
    span = span_of(evaluation.pd_by_period.index)
    data = f"On the validation data, of {span},"
    if len(evaluation.overlap):
        data = f"On the data of {span}, which overlap the fitted periods and so flatter it,"
    if misses:
        return f"{data} the fit fails validation: {', and '.join(misses)}."
    tested = " and ".join(f"{name}s" for name in sides)
    return f"{data} the fit's {tested} pass the tests that allow for the cycle."
