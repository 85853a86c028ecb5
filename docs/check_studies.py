"""The studies of the checks and rules of choice, for make_studies.py. All data are simulated."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import markdown
from scipy.special import expit, ndtr, ndtri

import pdlgd_models as pm
from pdlgd_models._errors import attempt
from pdlgd_models.loan.validation.backtest import LEVELS, winner
from pdlgd_models.simulation import PanelTruth

ONE_LOAN = pd.DataFrame(index=[0])
FIRST_SEED = 10_000  # no rule was chosen on these samples
SHORT = {
    "1,000 obligors, PD 5%, w 0.25, b1 0.48": PanelTruth(obligors=1000, pd=0.05, w=0.25),
    "2,000 obligors, PD 2%, w 0.3, b1 0.3": PanelTruth(obligors=2000, w=0.3, b1=0.3, b2=1),
}


def each_sample(function: Callable[[int], object], runs: float, first: int = 0) -> pd.DataFrame:
    """A row from each seed that gives a usable sample."""
    seeds = range(first, first + max(4, round(runs)))
    rows = Parallel(-1)(delayed(attempt)(function, seed) for seed in seeds)
    return pd.DataFrame([row for row in rows if not isinstance(row, str)])


def null_run(truth: PanelTruth, seed: int) -> dict[str, float]:
    test = truth.simulate_model(seed).fit(dynamics="ar1").test_independence()
    return {"Chi-squared": test.pvalue, "Calibrated": test.pvalue_small_sample}


def short_history_table(scale: float) -> str:
    rows = []
    for name, design in SHORT.items():
        for periods in (10, 15, 20):
            truth = replace(design, periods=periods, rho=0, phi_f=0.7, phi_g=0.7)
            runs = each_sample(partial(null_run, truth), 1000 * scale, FIRST_SEED)
            row = {"Design": name, "Periods": periods, "Samples": len(runs)}
            row["Chi-squared, at 5%"] = f"{(runs['Chi-squared'] < 0.05).mean():.1%}"
            for alpha in (0.05, 0.01, 0.1):
                row[f"Calibrated, at {alpha:.0%}"] = f"{(runs['Calibrated'] < alpha).mean():.1%}"
            rows.append(row)
    return markdown(rows)


def history_run(truth: PanelTruth, seed: int) -> dict[str, bool]:
    model, dynamics = truth.simulate_model(seed), "ar1" if truth.phi_f else None
    third = {"pd_Intercept": float(ndtri(truth.pd / 3))}
    fits = {
        "The right model, fitted": model.fit(dynamics=dynamics),
        "The true values": model.fix(truth.params),
        "A third of the PD": model.fix({**truth.params, **third}),
        "The same, with the rest fitted": model.fit(fixed=third, dynamics=dynamics),
    }
    return {name: not fit.history_check().passed for name, fit in fits.items()}


def history_table(designs: dict[str, PanelTruth], scale: float) -> str:
    rows = []
    for name, truth in designs.items():
        runs = each_sample(partial(history_run, truth), 300 * scale, FIRST_SEED)
        shares = {label: f"{share:.1%}" for label, share in runs.mean().items()}
        rows.append({"Design": name, "Samples": len(runs), **shares})
    return markdown(rows)


def backtest_run(truth: PanelTruth, recorded: float, seed: int) -> dict[str, float]:
    """Held at the true values, so that only the quantiles are on trial."""
    data, rng = truth.simulate(seed), np.random.default_rng([seed, 1])
    options = {}
    if truth.workout_median:
        options = {name: name for name in ("workout_time", "workout_open")}
    data["lgd"] = data["lgd"].where(rng.random(len(data)) < recorded)
    model = pm.JointPDLGD.from_formula("default ~ 1", "lgd ~ 1", data, time="period", **options)
    frame = model.fix(truth.params).backtest(nsim=4000, rng=seed, progress=False).frame
    joint = frame.xs("Joint", level="model").dropna(subset="observed")
    above = {f"{100 * q:g}%": (joint["observed"] > joint[f"q{100 * q:g}"]).sum() for q in LEVELS}
    return {"forecasts": len(joint), **above}


def winner_run(truth: PanelTruth, seed: int) -> dict[str, str | None]:
    fit = truth.simulate_model(seed).fit()
    return {"winner": winner(fit.backtest(nsim=2000, rng=seed, progress=False))}


def backtest_tables(scale: float) -> dict[str, str]:
    calm = PanelTruth(20, 4000, pd=0.05, w=0.05, b1=0.1)
    workouts = replace(calm, periods=15, workout_median=2, lgd_log_workout_time=0.8)
    designs = {
        "Every LGD recorded": (calm, 1.0),
        "One LGD in thirty recorded": (calm, 1 / 30),
        "The last five years, with open workouts": (workouts, 1.0),
    }
    rows = []
    for name, (truth, recorded) in designs.items():
        runs = each_sample(partial(backtest_run, truth, recorded), 200 * scale, FIRST_SEED).sum()
        count = runs.pop("forecasts")
        shares = {f"Above the {level}": f"{above / count:.1%}" for level, above in runs.items()}
        rows.append({"Design": name, "Forecasts": f"{count:,}", **shares})
    winners = each_sample(partial(winner_run, PanelTruth(8, rho=0)), 300 * scale, FIRST_SEED)
    return {"backtests": markdown(rows), "winners": f"{winners['winner'].notna().mean():.1%}"}


def cures_run(seed: int) -> dict[tuple[str, str], float]:
    """Each fit's mean LGD, less that of all the final LGDs."""
    rng, years, obligors = np.random.default_rng(seed), 12, 6000
    f, h = rng.standard_normal((2, years))
    defaults = rng.binomial(obligors, ndtr((-2.05 + 0.25 * f) / np.sqrt(1 - 0.25**2)))
    year = np.repeat(np.arange(years), defaults)
    cured, (z, noise) = rng.random(len(year)) < 0.35, rng.standard_normal((2, len(year)))
    time = np.where(cured, 0.4 * np.exp(0.5 * z), 3 * np.exp(0.6 * z))
    index = -0.2 + 0.8 * np.log(time / 3) + 0.3 * (0.6 * f + 0.8 * h)[year]
    final = pd.DataFrame(
        {"year": year, "lgd": ~cured * expit(index + noise), "time": time, "open": 0}
    )
    watched = years - year - rng.random(len(year))
    so_far = final.assign(
        lgd=final["lgd"].mask(time > watched), time=np.minimum(time, watched), open=time > watched
    )
    counts = pd.DataFrame({"year": range(years), "n": obligors, "d": defaults})
    timed = {"workout_time": "time", "workout_open": "open"}
    ways = {
        "All known": (final, {}),
        "All known, with times": (final, timed),
        "Closed cases only": (so_far, {}),
        "With times and open cases": (so_far, timed),
    }
    model = partial(pm.JointPDLGD.from_formula, "d ~ 1", "lgd ~ 1", counts, time="year", trials="n")
    row = {}
    for family in ("logit", "tobit", "beta", "ordered_beta"):
        for way, (table, options) in ways.items():
            fit = model(lgd_data=table, lgd_family=family, **options).fit()
            row[family, way] = fit.predict(ONE_LOAN, "lgd").item() - final["lgd"].mean()
    return row


def cures_table(scale: float) -> str:
    rows: dict[str, dict[str, object]] = {}
    for (family, way), gaps in each_sample(cures_run, 100 * scale, FIRST_SEED).items():
        row = rows.setdefault(family, {"Family": family.replace("_", " ")})
        row[way] = f"{gaps.mean():+.3f} ({gaps.sem():.3f})"
    return markdown(list(rows.values()))
