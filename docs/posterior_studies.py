"""The studies of estimation risk, for make_studies.py.

`python docs/posterior_studies.py` writes their section of studies.md alone. Those on real data
need PDLGD_REAL_DATA, as the tests do.
"""

import os
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from check_studies import FIRST_SEED, each_sample
from joblib import Parallel, delayed
from pages import markdown, write_section
from plain_capital import InfiniteBook
from scipy import stats
from scipy.special import expit, logit, ndtr, ndtri

import pdlgd_models as pm
from pdlgd_models._errors import attempt
from pdlgd_models.loan.results import loan_fit_of
from pdlgd_models.loan.uncertainty.sources import normal_draws
from pdlgd_models.simulation import PanelTruth

SHORT = PanelTruth(
    10,
    5000,
    pd=ndtr(-2.05),
    lgd_intercept=-0.4,
    w=0.3,
    b1=0.3,
    b2=1,
    rho=0.5,
    phi_f=0.75,
    phi_g=0.5,
)
# Each design, and its number of samples.
DESIGNS = {
    "The short design": (SHORT, 600),
    "... with 20 years": (replace(SHORT, periods=20), 200),
    "... with w 0.15, phi_f 0.4": (replace(SHORT, w=0.15, phi_f=0.4), 200),
    "... with w 0.45, phi_f 0.85": (replace(SHORT, w=0.45, phi_f=0.85), 200),
}
WINDOW = 8
_PROBITS = np.linspace(-7, 2, 1801)  # of a year's default rate


def real_data(path: str) -> Path:
    return Path(os.environ["PDLGD_REAL_DATA"]) / path


def posterior_of(fit, seed: int, draws: int = 1000):
    return fit.posterior(draws=draws, rng=seed, progress=False)


def truth_from_priors(rng: np.random.Generator) -> PanelTruth:
    """The short design, with its factors' parameters drawn from the default priors."""
    phi_f, phi_g = rng.beta(2.5, 1.5), rng.beta(1.5, 1.5)
    most = np.sqrt((1 - phi_f**2) * (1 - phi_g**2)) / (1 - phi_f * phi_g)
    return replace(
        SHORT,
        w=np.sqrt(expit(rng.normal(logit(0.08), 1))),
        b1=abs(rng.normal(0, 0.5)),
        rho=(2 * rng.beta(2, 2) - 1) * most,
        phi_f=phi_f,
        phi_g=phi_g,
    )


def under_priors(seed: int) -> dict[str, float]:
    """Each truth's rank among the draws, how often each VaR is exceeded, and the notes."""
    rng = np.random.default_rng(seed)
    truth = truth_from_priors(rng)
    fit = truth.simulate_model(rng).fit(dynamics="ar1")
    posterior, true = posterior_of(fit, seed), InfiniteBook(truth.params)
    mixed, notes = InfiniteBook(posterior.draws), " ".join(posterior.notes)
    return {
        **(posterior.draws < truth.params).mean(),
        **{f"{q:.1%}": true.chance_above(mixed.var(q)) for q in (0.99, 0.999)},
        "doubted": "cannot be trusted" in notes or "could not be computed" in notes,
        "conflict": "conflict with the prior" in notes,
        "not converged": not fit.converged,
    }


def calibration_tables(scale: float) -> dict[str, str]:
    runs = round(1200 * scale)
    found = each_sample(under_priors, runs, FIRST_SEED)
    rows = []
    for name in SHORT.params.index:
        shares = np.histogram(found[name], [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])[0] / len(found)
        labels = ["Lowest 5%", "Next 20%", "Next 25%", "Next 25% ", "Next 20% ", "Highest 5%"]
        row = {label: f"{share:.1%}" for label, share in zip(labels, shares, strict=True)}
        uniform = stats.kstest(found[name], "uniform").pvalue
        rows.append({"Rank of the truth": f"`{name}`", **row, "p of uniformity": f"{uniform:.2f}"})
    figures = {
        "rank_samples": f"{len(found):,} of {runs:,}",
        "above_99": f"{found['99.0%'].mean():.2%} (error {found['99.0%'].sem():.2%})",
        "above_999": f"{found['99.9%'].mean():.2%} (error {found['99.9%'].sem():.2%})",
        "doubted": f"{found['doubted'].mean():.1%}",
        "conflicts": f"{found['conflict'].mean():.1%}",
    }
    return {"ranks": markdown(rows), **figures}


def each_var(truth: PanelTruth, seed: int) -> dict[str, float]:
    """The 99.9% VaR of one sample, by each method."""
    model = truth.simulate_model(seed)
    independent, persistent = model.fit(), model.fit(dynamics="ar1")
    normal = attempt(normal_draws, loan_fit_of(persistent), np.random.default_rng(seed))
    values = loan_fit_of(persistent).fitted_model.values
    sources = {
        "Independent": loan_fit_of(independent).fitted_model.values,
        "AR(1)": values,
        "AR(1), normal draws": values
        if isinstance(normal, str)
        else pd.DataFrame([model.values for model in normal.models]),
        "Independent, posterior": posterior_of(independent, seed).draws,
        "AR(1), posterior": posterior_of(persistent, seed).draws,
    }
    return {name: InfiniteBook(draws).var(0.999) for name, draws in sources.items()}


def design_table(scale: float) -> str:
    rows = []
    for name, (truth, runs) in DESIGNS.items():
        found = each_sample(partial(each_var, truth), runs * scale, FIRST_SEED)
        true = InfiniteBook(truth.params)
        above, ratio = found.map(true.chance_above), found.median() / true.var(0.999)
        cells = {m: f"{above[m].mean():.2%} at {ratio[m]:.1f}" for m in found}
        error = above["AR(1), posterior"].sem()
        rows.append({"Design": name, "Samples": len(found), **cells, "Its error": f"{error:.2%}"})
    return markdown(rows)


def fed_rates(banks: str = "all") -> pd.DataFrame:
    files = (real_data(f"fed/{kind}_rates_{banks}.csv") for kind in ("chargeoff", "delinquency"))
    return pm.datasets.read_fed(*files)


def default_histories() -> dict[str, pd.DataFrame]:
    tape = pm.read_table(real_data("sba/loans_504.csv"))
    dates = {"start": "ApprovalDate", "end": "EndDate", "default": "ChargeOffDate"}
    sba = attempt(partial(pm.panel_from_loans, tape, **dates, until="2014-01-31", by=[]))
    sba = sba.rename(columns={"default": "defaults"}).assign(
        year=sba["period"].astype(str).astype(int)
    )
    banks = pd.read_csv(real_data("fdic/bank_years.csv"))
    return {"FDIC": banks, "SBA": sba[["year", "at_risk", "defaults"]]}


def scored(draws: pd.DataFrame, states: np.ndarray, others: pd.DataFrame) -> dict[str, float]:
    """Judge the mixture over these draws and states of the macro term on the `others` years."""
    slope = draws.get("pd_lag(fed, 1)", 0 * draws["w"]).to_numpy()[:, None]
    threshold = draws[["pd_Intercept"]].to_numpy() + slope * states
    w = draws[["w"]].to_numpy().clip(1e-4)
    below = np.array([ndtr((np.sqrt(1 - w**2) * x - threshold) / w).mean() for x in _PROBITS])
    chances, rates = np.diff(below, prepend=0), ndtr(_PROBITS - 0.0025)
    counts = stats.binom(others[["at_risk"]].to_numpy(), rates)
    defaults = others[["defaults"]].to_numpy()
    as_many = counts.sf(defaults - 1) @ chances + 1 - below[-1]
    return {
        "years": len(others),
        "above 99": (as_many < 0.01).sum(),
        "above 99.9": (as_many < 0.001).sum(),
        "pd": ndtr(threshold).mean(),
        "quantile": ndtr(np.interp(0.999, below, _PROBITS)),
        "log score": np.log(np.maximum(counts.pmf(defaults) @ chances, 1e-300)).mean(),
    }


def window_scores(history: pd.DataFrame, fed: pd.DataFrame, first: int) -> dict[str, dict]:
    """Fit the PD side to one window, with and without the Fed's series, and score each."""
    inside = history["year"].between(first, first + WINDOW - 1)
    window, others = history[inside], history[~inside]
    build = partial(pm.FactorProbit.from_formula, data=window, time="year", trials="at_risk")
    plain = build("defaults ~ 1").fit(dynamics="ar1")
    macro = build("defaults ~ lag(fed, 1)", macro=fed).fit(dynamics="ar1")
    by_year = fed.groupby(fed.index.year)["fed"].agg(["mean", "size"]).query("size == 4")["mean"]
    known, whole = by_year.loc[: first + WINDOW - 2].to_numpy(), by_year.to_numpy()
    found = {}
    for name, draws_of in {
        "At the estimates": lambda fit: fit.params.to_frame().T,
        "Posterior": lambda fit: posterior_of(fit, first).draws,
    }.items():
        with_macro = draws_of(macro)
        found[name] = scored(draws_of(plain), np.zeros(1), others)
        found[f"{name}, Fed to the window's end"] = scored(with_macro, known, others)
        found[f"{name}, Fed to 2019"] = scored(with_macro, whole, others)
    return found


def window_table() -> str:
    fed, rows = ndtri(fed_rates()["total", "default_rate"]).dropna().to_frame("fed"), []
    for series, history in default_histories().items():
        firsts = history["year"].iloc[: len(history) - WINDOW + 1]
        done = Parallel(-1)(delayed(attempt)(window_scores, history, fed, y) for y in firsts)
        done = [own for own in done if not isinstance(own, str)]
        rates = history["defaults"] / history["at_risk"]
        for method in done[0]:
            found = pd.DataFrame([own[method] for own in done])
            factor = np.exp(np.abs(np.log(found["pd"] / rates.mean())).median())
            rows.append(
                {
                    "Data": f"{series}, {len(done)} of {len(firsts)} windows",
                    "Forecast": method,
                    "Above 99%": f"{found['above 99'].sum() / found['years'].sum():.1%}",
                    "Above 99.9%": f"{found['above 99.9'].sum() / found['years'].sum():.1%}",
                    "PD off by": f"{factor:.1f}",
                    "99.9% over the worst year": f"{found['quantile'].median() / rates.max():.1f}",
                    "Log score": f"{found['log score'].median():.1f}",
                }
            )
    return markdown(rows)


def category_row(name: str, rates: pd.DataFrame) -> dict[str, str]:
    fit = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"]).fit("mle", dynamics="ar1")
    posterior = posterior_of(fit, 0, 2000)
    table = posterior.capital()
    plain, mixed = table["capital"]
    tighter, wider = table.attrs["sensitivity"].values()
    doubted = any("cannot be trusted" in note for note in posterior.notes)
    return {
        "Category": f"`{name}`",
        "At the estimates": f"{plain:.1%}" if fit.converged else "Did not converge",
        "Chance above that VaR": f"{table['chance_exceeded'].iloc[0]:.2%}" if fit.converged else "",
        "With estimation risk": f"{mixed:.1%}",
        "Tighter priors": f"{tighter:.1%}",
        "Wider priors": f"{wider:.1%}",
        "Effective draws": f"{posterior.ess:,.0f}" + (", with a warning" if doubted else ""),
    }


def category_table() -> str:
    rates = fed_rates()
    names = rates.columns.unique(0)
    return markdown(Parallel(-1)(delayed(attempt)(category_row, n, rates[n]) for n in names))


def fdic_figures(last: int, seed: int) -> dict[str, float]:
    banks, failures = (
        pd.read_csv(real_data(f"fdic/bank_{name}.csv")).query(f"year <= {last}")
        for name in ("years", "failures")
    )
    fit = pm.JointPDLGD.from_formula(
        "defaults ~ 1",
        "lgd ~ np.log(assets_k)",
        banks,
        lgd_data=failures,
        time="year",
        trials="at_risk",
    ).fit(dynamics="ar1")

    def book(p: pd.DataFrame) -> InfiniteBook:
        return InfiniteBook(p, p["lgd_Intercept"] + p["lgd_np.log(assets_k)"] * np.log(1e5))

    draws = posterior_of(fit, seed, 2000).draws
    plain, mixed = book(fit.params.to_frame().T).var(0.999), book(draws)
    return {
        "plain": plain,
        "mixed": mixed.var(0.999),
        "above": mixed.chance_above(plain),
        "positive": (draws["rho"] > 0).mean(),
        **draws.quantile(0.025).add_prefix("lower "),
        **draws.quantile(0.975).add_prefix("upper "),
        **draws.std().add_prefix("sd "),
    }


def fdic_table(scale: float) -> str:
    rows = []
    for last in (2019, 1995):
        found = each_sample(partial(fdic_figures, last), 30 * scale)
        mean = found.mean()
        sds = mean.filter(regex="^sd ").to_numpy()
        noise = max(
            (found.filter(regex=f"^{end} ").std() / sds).max() for end in ("lower", "upper")
        )
        rows.append(
            {
                "Years": f"1986 to {last}",
                "VaR at the estimates": f"{mean['plain']:.2%}",
                "Chance above it": f"{mean['above']:.2%}",
                "VaR with estimation risk": f"{mean['mixed']:.1%}",
                "Its sd over seeds": f"{found['mixed'].std():.2%}",
                "Chance that `rho` > 0": f"{mean['positive']:.0%}",
                "Noise in a limit": f"{noise:.2f} sd",
            }
        )
    return markdown(rows)


def posterior_tables(scale: float) -> dict[str, str]:
    return {
        **calibration_tables(scale),
        "short_designs": design_table(scale),
        "fdic_posterior": fdic_table(scale),
        "windows": window_table(),
        "fed_posteriors": category_table(),
    }


if __name__ == "__main__":
    # Workers cannot unpickle a script's functions that use SciPy's, so they get this module's.
    import posterior_studies

    scale = float(sys.argv[1]) if len(sys.argv) > 1 else 1
    write_section("studies", "## Estimation risk", posterior_studies.posterior_tables(scale))
