"""Run the simulation studies and write docs/studies.md: `python docs/make_studies.py`.

The page's text is studies.md.in. Pass a number below 1 to scale down the runs for a quick look.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from check_studies import (
    ONE_LOAN,
    backtest_tables,
    cures_table,
    each_sample,
    history_table,
    short_history_table,
)
from joblib import Parallel, delayed
from pages import markdown, write_page
from posterior_studies import posterior_tables
from scipy import stats
from scipy.special import ndtr, ndtri
from segment_studies import segment_tables
from validation_studies import validation_tables

import pdlgd_models as pm
from pdlgd_models._errors import attempt
from pdlgd_models.analysis.capital import book_interval, series_interval
from pdlgd_models.analysis.choice import best_row
from pdlgd_models.analysis.systematic import systematic_capital
from pdlgd_models.inference.profile import profile_deviances
from pdlgd_models.inference.results import Results, fit_of
from pdlgd_models.loan.portfolio.book import Book
from pdlgd_models.loan.results import loan_fit_of
from pdlgd_models.numerics.chain import greatest_correlation
from pdlgd_models.simulation import PanelTruth, SeriesTruth, monte_carlo

PAPER = PanelTruth()
SMALL = PanelTruth(40, 200, w=0.45, b1=0.8, b2=1.3, rho=0.8)
RUNS = PanelTruth(34, 8000, pd=ndtr(-2.56), w=0.46, b1=0.3, b2=0.94, rho=0, phi_f=0.86, phi_g=0.73)
PERSISTENT = {"34 years": RUNS, "80 quarters": replace(RUNS, periods=80, phi_f=0.9, phi_g=0.9)}
CORRELATED = {"22 independent years": PAPER} | {
    name: replace(truth, rho=0.5) for name, truth in PERSISTENT.items()
}
HISTORIES = {
    "22 independent years": PAPER,
    "34 independent years": replace(RUNS, phi_f=0, phi_g=0),
    **PERSISTENT,
}
DYNAMICS = {"Independent": None, "AR(1)": "ar1"}
CYCLICAL = ["pd_Intercept", "w", "rho"]
SERIES = pm.FactorModel(0.05, 0.25, 0.25, 0.6, lgd=stats.beta(0.075, 0.5))
ESTIMATORS = ["pooled", "separate", "joint"]
WORKOUTS = PanelTruth(
    15,
    5000,
    pd=ndtr(-2.05),
    w=0.25,
    rho=0.6,
    b1=0.3,
    b2=1,
    lgd_intercept=-0.5 - 0.8 * np.log(2),
    workout_median=2,
    lgd_log_workout_time=0.8,
)
_BETA = {"b2": PanelTruth.b2, "precision": 4}
FAMILIES = {
    "logit": {"p_zero": 0.15, "p_one": 0.08},
    "tobit": {"lgd_intercept": 0.25, "lgd_log_workout_time": 0.2, "b1": 0.075, "b2": 0.3},
    "beta": _BETA | {"p_zero": 0.15, "p_one": 0.08},
    "ordered_beta": _BETA | {"cut_zero": -2.3, "cut_one": 2.2},
}
FAILURES: dict[str, int] = {"runs": 0, "failed": 0}


def study(
    truth: object, estimators: object, runs: float, **options: object
) -> pm.simulation.MonteCarloResults:
    results = monte_carlo(
        truth, estimators, max(4, round(runs)), n_jobs=-1, progress=False, **options
    )
    FAILURES["runs"] += results.nsim * len(results.failures)
    FAILURES["failed"] += sum(sum(causes.values()) for causes in results.failures.values())
    return results


def risk(fit: pm.JointResults | pm.SeparateResults) -> dict[str, float]:
    """Expected loss and 99.9% VaR of an infinite portfolio; a separate fit also with rho = 0."""
    figures = {}
    for suffix, rho in (("", None), (", rho 0", 0))[: 1 + isinstance(fit, pm.SeparateResults)]:
        losses = fit.simulate_losses(ONE_LOAN, nsim=2, rng=0, rho=rho)
        limit, mean = losses._limit
        figures |= {f"EL{suffix}": mean, f"VaR{suffix}": limit.quantile(0.999)}
    return figures


def bias_tables(scale: float) -> dict[str, str]:
    designs = {
        "Hamerle's design": PAPER,
        "... rho 0": replace(PAPER, rho=0),
        "... rho 0.9": replace(PAPER, rho=0.9),
        "... w 0.3": replace(PAPER, w=0.3),
        "... w 0.45": replace(PAPER, w=0.45),
        "... 200 obligors": replace(PAPER, obligors=200),
        "... 10,000 obligors": replace(PAPER, obligors=10_000),
        "... 12 periods": replace(PAPER, periods=12),
        "... 60 periods": replace(PAPER, periods=60),
        "Small and cyclical: 40 x 200, w 0.45, b1 0.8, rho 0.8": SMALL,
    }
    intercepts, risks = [], []
    for seed, (name, truth) in enumerate(designs.items()):
        results = study(truth, ESTIMATORS, 500 * scale, interval=None, function=risk, rng=seed)
        frame, means = (
            results.summary_frame(),
            results.draws.groupby(["estimator", "parameter"])["estimate"],
        )
        row: dict[str, object] = {"Design": name}
        for estimator in ESTIMATORS:
            row[estimator.capitalize()] = "{bias:+.3f} ({bias_se:.3f})".format(
                **frame.loc[estimator, "lgd_Intercept"]
            )
        row["Joint rho at +-1"] = f"{frame.loc[('joint', 'rho'), 'boundary']:.1%}"
        intercepts.append(row)
        row = {"Design": name}
        for figure in ("EL", "VaR"):
            for label, key in {
                "pooled": ("pooled", figure),
                "rho 0": ("separate", f"{figure}, rho 0"),
                "separate": ("separate", figure),
                "joint": ("joint", figure),
            }.items():
                true = results.truth[figure]
                row[f"{figure}, {label}"] = (
                    f"{100 * (means.mean()[key] / true - 1):+.0f} "
                    f"({100 * means.sem()[key] / true:.1f})"
                )
        risks.append(row)
    return {"intercept_bias": markdown(intercepts), "risk_bias": markdown(risks)}


def coverage_tables(scale: float) -> dict[str, str]:
    names, coverage, size = ["w", "b1", "rho"], [], []
    for periods in (15, 22, 40):
        truth = replace(PAPER, periods=periods)
        for interval in ("wald", "profile"):
            results = study(
                truth, ["joint"], 1000 * scale, interval=interval, names=names, rng=periods
            )
            covered = results.summary_frame().loc["joint", "coverage"]
            coverage.append(
                {
                    "Periods": periods,
                    "Interval": interval,
                    **{name: f"{covered[name]:.1%}" for name in names},
                }
            )
        null = study(
            replace(truth, rho=0), ["joint"], 1000 * scale, names=["rho"], rng=100 + periods
        )
        rejects = [f"{run.runs_frame().loc['joint', 'rejects']:.1%}" for run in (null, results)]
        size.append(
            {
                "Periods": periods,
                "Rejects at rho = 0": rejects[0],
                "Rejects at rho = 0.61": rejects[1],
            }
        )
    return {"coverage": markdown(coverage), "size": markdown(size)}


def loading_run(name: str, value: float, seed: int) -> dict[str, bool]:
    model = replace(PAPER, **{name: value}).simulate_model(seed)
    fit = model.fit()
    low, high = fit.conf_int(method="profile", names=name).iloc[0]
    test = pm.compare({"Null": model.fit(fixed={name: 0}), "Free": fit}).lr_test
    return {"covers": low <= value <= high, "rejects": test.pvalue < 0.05}


def loading_table(scale: float) -> str:
    rows = []
    for name, value in (("w", 0), ("w", 0.01), ("w", 0.03), ("b1", 0), ("b1", 0.05)):
        runs = each_sample(partial(loading_run, name, value), 500 * scale)
        row = {"Truth": f"{name} = {value}", "Samples": len(runs)}
        shares = {"Profile covers": "covers", "Test of 0 rejects": "rejects"}
        rows.append(row | {label: f"{runs[key].mean():.1%}" for label, key in shares.items()})
    return markdown(rows)


def sparse_run(seed: int) -> dict[str, bool]:
    model = replace(PAPER, pd=0.005, w=0.75).simulate_model(seed)
    fit = model.fit()
    held = max(model.fit(fixed={"rho": rho}).llf for rho in (-1, -0.5, 0, 0.5, 1))
    limits = fit.conf_int(method="profile", names=["w", "b1", "rho"])
    return {
        "failed": not fit.converged,
        "beaten": held > fit.llf + 1e-3,
        "lost": limits.isna().any(axis=None),
    }


def sparse_counts(scale: float) -> dict[str, str]:
    runs = each_sample(sparse_run, 100 * scale)
    return {
        f"sparse_{name}": str(count) for name, count in [*runs.sum().items(), ("runs", len(runs))]
    }


def ratios_at_truth(fit: Results, truth: pd.Series, names: list[str]) -> dict[str, object]:
    """A profile interval holds the truth if the likelihood ratio there is below its cut-off.

    That takes one refit, where finding both limits takes a dozen.
    """
    ratios = {name: profile_deviances(fit_of(fit), name, [truth[name]])[0] for name in names}
    row: dict[str, object] = {
        "failed": not fit.converged or np.isnan([*ratios.values()]).any(),
        "beaten": any(ratio < -0.02 for ratio in ratios.values()),
    }
    for name, ratio in ratios.items():
        cutoffs = fit_of(fit).parameter_info(name).calibration.cutoffs(0.05)
        row[f"Calibrated {name}"] = ratio < cutoffs[int(fit.params[name] < truth[name])]
        row[f"Chi-squared {name}"] = ratio < stats.chi2(1).ppf(0.95)
    return row


def beaten_from_elsewhere(fit: pm.JointResults, dynamics: str | None, seed: int) -> bool:
    """Whether any of eight climbs from a random rho, b1 and phi_g ends higher."""
    rng, ends = np.random.default_rng([seed, 1]), []
    for tie, b1, z in rng.uniform([-1, 0.05, -1.5], [1, 0.8, 2.5], (8, 3)):
        start = {**fit.params, "rho": tie, "b1": b1}
        if dynamics:
            start["phi_g"] = np.tanh(z)
            start["rho"] *= greatest_correlation(start["phi_f"], start["phi_g"])
        ends.append(fit.model.fit(start, dynamics=dynamics).llf)
    return max(ends) > fit.llf + 0.01


def persistent_run(truth: PanelTruth, dynamics: str | None, seed: int) -> dict[str, object]:
    fit = truth.simulate_model(seed).fit(dynamics=dynamics)
    test, names = fit.test_independence(), [] if truth.rho else CYCLICAL
    row = {"Chi-squared p": test.pvalue, "Calibrated p": test.pvalue_small_sample, **fit.params}
    row["boundary"] = fit.status["rho"] == "boundary"
    row |= ratios_at_truth(fit, truth.params, names)
    if not truth.rho:
        row["beaten"] = row["beaten"] or beaten_from_elsewhere(fit, dynamics, seed)
    return row


def limits_run(truth: PanelTruth, dynamics: str | None, seed: int) -> dict[str, float]:
    fit = truth.simulate_model(seed).fit(dynamics=dynamics)
    limits = fit.conf_int(method="profile", names=CYCLICAL)
    return {f"{name} {end}": value for (name, end), value in limits.stack().items()}


def persistence_tables(scale: float) -> dict[str, str]:
    coverage, tests, estimates, limits, count = [], [], [], [], max(4, round(500 * scale))
    for (design, truth), (label, dynamics) in product(PERSISTENT.items(), DYNAMICS.items()):
        row: dict[str, object] = {"Design": design, "Fit": label}
        null, tied = (
            each_sample(partial(persistent_run, replace(truth, rho=rho), dynamics), runs)
            for rho, runs in ((0, count), (0.5, count / 2))
        )
        for cutoff in ("Chi-squared", "Calibrated"):
            covered = {name: null[f"{cutoff} {name}"].sum() / count for name in CYCLICAL}
            size, power = null[f"{cutoff} p"], tied[f"{cutoff} p"]
            rejected = {"rho = 0": (size < 0.05).mean(), "rho = 0.5": (power < 0.05).mean()}
            rejected["rho = 0.5, at a true 5%"] = (power < size.quantile(0.05)).mean()
            for table, shares in ((coverage, covered), (tests, rejected)):
                table.append(row | {"Cut-off": cutoff} | {k: f"{v:.1%}" for k, v in shares.items()})
        means = null.reindex(columns=["w", "b1", "phi_f", "phi_g"]).mean()
        faults = {"Failed": count - (~null["failed"]).sum(), "Lower peak": null["beaten"].sum()}
        estimates.append(
            row
            | {name: f"{mean:.2f}".replace("nan", "") for name, mean in means.items()}
            | {"rho on its boundary": f"{null['boundary'].mean():.1%}", **faults}
        )
        ends = each_sample(partial(limits_run, truth, dynamics), 30 * scale)
        middle = ends.median(skipna=False)
        limits.append(
            row | {n: f"{middle[f'{n} 0']:.2f} to {middle[f'{n} 1']:.2f}" for n in CYCLICAL}
        )
    tables = {"coverage": coverage, "tests": tests, "estimates": estimates, "limits": limits}
    return {f"persistent_{name}": markdown(rows) for name, rows in tables.items()}


def workout_run(seed: int) -> dict[str, float]:
    data = WORKOUTS.simulate(seed)
    model = partial(pm.JointPDLGD.from_formula, "default ~ 1", data=data, time="period")
    models = {
        "All known": model("final_lgd ~ 1"),
        "Closed cases only": model("lgd ~ 1"),
        "With workout times": model(
            "lgd ~ 1", workout_time="workout_time", workout_open="workout_open"
        ),
    }
    row = {"open": data["workout_open"].mean()}
    for name, one in models.items():
        fit = one.fit()
        row |= {
            f"Mean LGD {name}": fit.predict(ONE_LOAN, "lgd").item(),
            f"rho {name}": fit.params["rho"],
        }
    return row


def workout_tables(scale: float) -> dict[str, str]:
    runs = each_sample(workout_run, 200 * scale)
    rows = [
        {"": figure}
        | {
            name.removeprefix(f"{figure} "): f"{values.mean():.3f} ({values.sem():.3f})"
            for name, values in runs.filter(regex=f"^{figure} ").items()
        }
        for figure in ("Mean LGD", "rho")
    ]
    return {
        "workouts": markdown(rows),
        "workout_runs": str(len(runs)),
        "workouts_open": f"{runs['open'].mean():.0%}",
    }


def mean_lgd(fit: pm.JointResults) -> dict[str, float]:
    return {"LGD": fit.predict(ONE_LOAN, "lgd").item()}


def family_table(scale: float) -> str:
    rows = []
    for seed, (family, own) in enumerate(FAMILIES.items()):
        truth = replace(WORKOUTS, lgd_family=family, **own)
        final = replace(truth, periods=400_000, obligors=50).simulate(seed)["final_lgd"].mean()
        results = study(truth, ["joint", "joint_ar1"], 200 * scale, function=mean_lgd, rng=seed)
        frame, draws = (
            results.summary_frame(),
            results.draws.groupby(["estimator", "parameter"])["estimate"],
        )
        for label, estimator in zip(DYNAMICS, results.failures, strict=True):
            causes = [f"{count}: {cause}" for cause, count in results.failures[estimator].items()]
            row = {
                "Family": family.replace("_", " "),
                "Fit": label,
                "Failed": "; ".join(causes) or 0,
            }
            row["True mean LGD"] = f"{final:.3f}"
            for name, key in {"Mean LGD": "LGD", "rho": "rho"}.items():
                values = draws.get_group((estimator, key))
                row[name] = f"{values.mean():.3f} ({values.sem():.3f})"
            covered = frame.loc[(estimator, "lgd_log_workout_time"), "coverage"]
            rows.append(row | {"Coverage": f"{covered:.1%}"})
    return markdown(rows)


def series_run(names: list[str], seed: int) -> dict[str, object]:
    truth = SeriesTruth(SERIES, 120, persistence=(0.9, 0.9))
    fit = truth.simulate_model(seed).fit("mle", dynamics="ar1")
    return ratios_at_truth(fit, truth.params, names)


def series_coverage(scale: float) -> str:
    names = ["pd", "alpha", "beta", "theta_s"]
    runs = each_sample(partial(series_run, names), 150 * scale)
    return markdown(
        [
            {"Cut-off": cutoff, "Samples": len(runs)}
            | {name: f"{runs[f'{cutoff} {name}'].mean():.1%}" for name in names}
            for cutoff in ("Chi-squared", "Calibrated")
        ]
    )


def series_table(scale: float) -> str:
    rows = []
    for phi, estimators in ((0.0, ["moments", "mle"]), (0.9, ["moments", "mle", "ar1"])):
        results = study(
            SeriesTruth(SERIES, 120, persistence=(phi, phi)), estimators, 400 * scale, rng=1
        )
        frame, runs = results.summary_frame(), results.runs_frame()
        for estimator in estimators:
            row = {
                "Persistence": phi,
                "Estimator": estimator,
                "Solved": f"{runs.loc[estimator, 'converged']:.1%}",
            }
            for name in ("alpha", "beta", "theta_s"):
                row[name] = "{bias:+.3f}, {rmse:.3f}, {coverage:.0%}".format(
                    **frame.loc[estimator, name]
                )
            rows.append(row)
    return markdown(rows)


def algorithm_2(scale: float) -> str:
    """Accounts drawn under the naive transform, with a beta matched to all and to the defaulted."""
    rng, lgd, rows = np.random.default_rng(1), stats.beta(0.3499, 4.0354), []
    for alpha, beta in ((0.6, 1 / 3), (0.52, 0.76), (0.63, 0.95)):
        shapes, rho = [], alpha * beta
        for _ in range(max(4, round(1000 * scale))):
            a, rest = rng.standard_normal((2, 10_000))
            loss = lgd.ppf(ndtr(rho * a + np.sqrt(1 - rho**2) * rest))
            shapes.append(
                [pm.beta_lgd(x.mean(), x.std()).args for x in (loss, loss[a > ndtri(0.95)])]
            )
        exact = pm.FactorModel(0.05, alpha, beta, 1, lgd=lgd, transform="naive").account_lgd
        pairs = [*np.mean(shapes, axis=0), pm.beta_lgd(exact.mean(), exact.std()).args]
        labels = "From all accounts", "From defaults", "From defaults, exact"
        rows.append(
            {
                "rho_a": f"{rho:.2f}",
                **{
                    label: "{:.3f}, {:.3f}".format(*pair)
                    for label, pair in zip(labels, pairs, strict=True)
                },
            }
        )
    return markdown(rows)


def prudent_limits(truth: PanelTruth, seed: int) -> list[float]:
    """Over the truth: the margins' limits, then Wald's, then the ends of a projection's band."""
    asked = ("pd",), ("lgd",), ("lgd", 0.999)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.PDLGDWarning)
        model = truth.simulate_model(seed)
        fit, known = model.fit(dynamics="ar1" if truth.phi_f else None), model.fix(truth.params)
        true = np.array([known.predict(ONE_LOAN, *one).item() for one in asked])
        margins = attempt(fit.margin_of_conservatism, ONE_LOAN)
        if isinstance(margins, str):
            return [np.nan] * 8
        wald = [fit.get_prediction(ONE_LOAN, *one).conf_int(0.2).iloc[0, 1] for one in asked]
        band = fit.project(ONE_LOAN, remaining=10, parameter_uncertainty=True).conf_int()
        ends = band.iloc[0][["lower", "upper"]] / known.project(ONE_LOAN, remaining=10).total
    return [*margins["upper"] / true, *wald / true, *ends]


def margin_table(scale: float) -> str:
    rows = []
    for name, truth in CORRELATED.items():
        runs = range(int(400 * scale))
        found = np.array(Parallel(-1)(delayed(prudent_limits)(truth, seed) for seed in runs))
        held, band = (found >= 1).mean(axis=0), np.mean((found[:, 6] <= 1) & (found[:, 7] >= 1))
        cells = {
            label: f"{held[place]:.0%} ({held[place + 3]:.0%})"
            for place, label in enumerate(["PD", "LGD", "Downturn LGD"])
        }
        typical = {"Median PD limit over the truth": f"{np.nanmedian(found[:, 0]):.1f}"}
        rows.append({"Design": name, **cells, **typical, "Projection's 95% band": f"{band:.0%}"})
    return markdown(rows)


def capital_limits(truth: PanelTruth | SeriesTruth, seed: int) -> list[float]:
    """The ends of the interval of the fit that leads the report, over the true capital."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.PDLGDWarning)
        model = truth.simulate_model(seed)
        if isinstance(truth, SeriesTruth):
            fit, true = model.fit("moments"), SERIES.economic_capital(0.999)
            return np.divide(series_interval(fit, 0.999) if fit.converged else [np.nan] * 2, true)
        true_model = loan_fit_of(model.fix(truth.params)).fitted_model
        fits, rows = {}, {}
        book = Book.read(true_model, ONE_LOAN, None, None)
        for dynamics in DYNAMICS.values():
            fit, key = model.fit(dynamics=dynamics), ("logit", dynamics or "independent")
            if fit.converged:
                fits[key] = loan_fit_of(fit)
                capital = systematic_capital(fits[key].fitted_model, book, 0.999)
                rows[key] = {
                    "aic": fit.aic,
                    "passed": fit.history_check().passed,
                    "capital": capital,
                }
        lead = best_row(pd.DataFrame.from_dict(rows, "index"), None, None)
        limits = book_interval(fits[lead], book, rows[lead]["capital"], 0.999)
        return np.divide(limits, systematic_capital(true_model, book, 0.999))


def capital_table(scale: float) -> str:
    designs: dict[str, PanelTruth | SeriesTruth] = {**CORRELATED, "34 years, rho 0": RUNS}
    for phi in (0, 0.9):
        designs[f"Rate series, persistence {phi}"] = SeriesTruth(
            SERIES, 120, persistence=(phi, phi)
        )
    rows = []
    for name, truth in designs.items():
        runs = range(1000, 1000 + int(300 * scale))
        low, high = np.transpose(
            Parallel(-1)(delayed(capital_limits)(truth, seed) for seed in runs)
        )
        shares = {
            "Holds the truth": (low <= 1) & (high >= 1),
            "Too low": high < 1,
            "Too high": low > 1,
            "No upper limit": np.isinf(high),
        }
        rows.append(
            {"Design": name} | {label: f"{own.mean():.0%}" for label, own in shares.items()}
        )
    return markdown(rows)


def tables(scale: float) -> dict[str, str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.PDLGDWarning)  # failures are counted on the page
        parts = coverage_tables(scale)
        parts["coverage_failures"] = "{failed} of {runs:,}".format(**FAILURES)
        FAILURES.update(runs=0, failed=0)
        parts |= bias_tables(scale)
        parts["bias_failures"] = "{failed} of {runs:,}".format(**FAILURES)
        parts |= sparse_counts(scale) | {"loadings": loading_table(scale)}
        parts |= persistence_tables(scale) | {"series_coverage": series_coverage(scale)}
        parts |= workout_tables(scale) | {"families": family_table(scale)}
        parts |= {"margins": margin_table(scale), "capital_intervals": capital_table(scale)}
        parts |= {"short_histories": short_history_table(scale), "cures": cures_table(scale)}
        parts |= {"history_checks": history_table(HISTORIES, scale)} | backtest_tables(scale)
        parts |= posterior_tables(scale) | segment_tables(scale) | validation_tables(scale)
        return parts | {"series": series_table(scale), "algorithm_2": algorithm_2(scale)}


if __name__ == "__main__":
    write_page("studies", tables(float(sys.argv[1]) if len(sys.argv) > 1 else 1))
