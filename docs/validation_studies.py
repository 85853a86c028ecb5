"""The studies of `evaluate`, for make_studies.py. All data are simulated.

`python docs/validation_studies.py` writes their section of studies.md alone.
"""

import sys
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from check_studies import FIRST_SEED, each_sample
from pages import markdown, write_section

import pdlgd_models as pm
from pdlgd_models.simulation import PanelTruth

ALPHA, BANDS, OUTCOMES = 0.05, 5, 5000
BOOK = PanelTruth(obligors=4000, w=0.3, rho=0.5, pd_slopes=[0.4], lgd_slopes=[0.4], p_zero=0.2)
RUNS = replace(BOOK, phi_f=0.7, phi_g=0.5)
SEGMENTS = replace(BOOK, segments=4, common_f=0.5, common_g=0.5, rho_own=0.2)
WORKOUTS = replace(BOOK, workout_median=1.5, lgd_log_workout_time=0.5, p_zero=0)


class Design(NamedTuple):
    """A truth, how many periods are `fitted` and `later`, and where the parameters come from."""

    truth: PanelTruth
    later: int
    parameters: str
    fitted: int = 20
    samples: int = 1000


RIGHT = {
    "One period": Design(BOOK, 1, "true"),
    "Five periods": Design(BOOK, 5, "true"),
    "... of 300 obligors": Design(replace(BOOK, obligors=300), 5, "true"),
    "... AR(1)": Design(RUNS, 5, "true"),
    "... four segments": Design(SEGMENTS, 5, "true"),
    "... open workouts": Design(WORKOUTS, 5, "true"),
}
ESTIMATED = {
    "One period": Design(BOOK, 1, "normal"),
    "Five periods": Design(BOOK, 5, "normal"),
    "... taken as exact": Design(BOOK, 5, "exact"),
    "... four segments": Design(SEGMENTS, 5, "normal", samples=600),
    "... AR(1)": Design(RUNS, 5, "normal"),
    "... AR(1), with a posterior": Design(RUNS, 5, "posterior", samples=600),
}
# What is added to the true values, to make a wrong model.
WRONG = {
    "A PD of half the truth": {"pd_Intercept": -0.3},
    "A PD slope of 0.3 for 0.4": {"pd_x1": -0.1, "pd_Intercept": 0.07},
    "An LGD 9 points too low": {"lgd_Intercept": -0.62},
    "An LGD slope of 0.1 for 0.4": {"lgd_x1": -0.3, "lgd_Intercept": 0.25},
}


def evaluated(design: Design, seed: int, error: dict[str, float] | None = None) -> Any:
    truth = replace(design.truth, periods=design.fitted + design.later)
    data = truth.simulate(seed)
    options = {"time": "period", "segment": "segment" if truth.segments > 1 else None}
    if truth.workout_median:
        options |= {name: name for name in ("workout_time", "workout_open")}
    early, later = data[data["period"] <= design.fitted], data[data["period"] > design.fitted]
    model = pm.JointPDLGD.from_formula("default ~ x1", "lgd ~ x1", early, **options)
    if design.parameters == "true":
        fit = model.fix(truth.params.add(pd.Series(error, dtype=float), fill_value=0))
    else:
        fit = model.fit(dynamics="ar1" if truth.phi_f else None)
    source: Any = design.parameters == "normal"
    if design.parameters == "posterior":
        source = fit.posterior(draws=400, rng=seed, progress=False)
    return fit.evaluate(later, bands=BANDS, parameter_uncertainty=source, nsim=OUTCOMES, rng=seed)


def rejected(design: Design, error: dict[str, float] | None, seed: int) -> dict[str, float]:
    """Whether each test rejects; for the tests of bands, the share of them that do."""
    found = evaluated(design, seed, error)
    pvalues = {
        "Jeffreys": found.pd_total["jeffreys_p"],
        "Binomial": found.pd_total["binomial_p"],
        "PD level": found.pd_total["cycle_p"],
        "Jeffreys, a band": found.pd["jeffreys_p"],
        "Cycle, a band": found.pd["cycle_p"],
        "PD ranking": found.pd_total["ranking_p"],
        "t-test": found.lgd_total["t_test_p"],
        "LGD level": found.lgd_total["cycle_p"],
        "LGD ranking": found.lgd_total["ranking_p"],
        "AUC, ECB": found.discrimination.at["auc", "ecb_p"],
        "AUC, two-sample": found.discrimination.at["auc", "two_sample_p"],
    }
    return {name: (pd.Series(own) < ALPHA).mean() for name, own in pvalues.items()}


def rates(name: str, design: Design, scale: float, error: Any = None) -> dict[str, object]:
    runs = each_sample(partial(rejected, design, error), design.samples * scale, FIRST_SEED)
    row = {"Design": name, "Samples": len(runs)} | {n: f"{x:.1%}" for n, x in runs.mean().items()}
    print(row, file=sys.stderr)
    return row


def validation_tables(scale: float) -> dict[str, str]:
    right, estimated = (
        [rates(name, design, scale) for name, design in designs.items()]
        for designs in (RIGHT, ESTIMATED)
    )
    five = Design(BOOK, 5, "true", samples=300)
    wrong = [rates(name, five, scale, error) for name, error in WRONG.items()]
    shown = ["Design", "PD level", "PD ranking", "LGD level", "LGD ranking"]
    return {
        "validation_right": markdown(right),
        "validation_estimated": markdown(estimated),
        "validation_wrong": markdown([{name: row[name] for name in shown} for row in wrong]),
    }


if __name__ == "__main__":
    import validation_studies  # so that workers can find its functions by name

    scale = float(sys.argv[1]) if len(sys.argv) > 1 else 1
    write_section("studies", "## Tests on later data", validation_studies.validation_tables(scale))
