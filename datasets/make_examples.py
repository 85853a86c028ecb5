"""Make the simulated example files: `python datasets/make_examples.py`.

The bond and mortgage data are drawn here directly from the model's equations, not by the package,
so that fitting them is a check of it.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import pdlgd_models as pm

SEED, MORTGAGE_SEED = 0, 2
YEARS = range(1982, 2004)

# Hamerle, Knapp and Wildenauer (2007), Table A, model B. Rates are in percent, volumes in $m.
PD_INTERCEPT, PD_SLOPES = -1.7945, {"fed_funds_lag": 0.09333, "default_rate_lag": 0.09769}
RATINGS = {"Aaa-A3": -2.5870, "Baa": -1.8141, "Ba": -1.2678, "B": -0.5770, "Caa-C": 0.0}
LGD_INTERCEPT = -1.7240
SENIORITIES = {
    "senior secured": 0.0,
    "senior unsecured": 0.5806,
    "senior subordinated": 0.6648,
    "subordinated": 1.0262,
}
LGD_SLOPES = {
    "rated_ba3_b3": -0.1912,
    "junior": 0.4963,
    "backed": -0.2728,
    "maturity": 0.03607,
    "volume": 0.001059,
    "default_rate_lag": 0.1496,
}
W, B1, B2, RHO = 0.1334, 0.4849, 1.3081, 0.6088

# The mortgages' parameters are invented.
QUARTERS, TERM = pd.period_range("1997Q1", "2023Q4", freq="Q"), 40
RECESSIONS = {22: 0.45, 52: 1.0, 88: 0.6}  # the quarter of the peak, and its size
GRADES = {"A": 0.0, "B": 0.25, "C": 0.6}
MORTGAGES = {
    "pd_Intercept": -4.1,
    "pd_ltv": 0.7,
    "pd_np.log1p(age)": 0.12,
    "pd_lag(unemployment, 1)": 0.11,
    "lgd_Intercept": -2.6,
    "lgd_ltv": 2.2,
    "lgd_lag(growth(house_prices, 4), 1)": -3.0,
    "w": 0.15,
    "b1": 0.35,
    "b2": 0.9,
    "rho": 0.6,
    "phi_f": 0.75,
}


def issuers(rng: np.random.Generator, count: int, rating_shares: list[float]) -> pd.DataFrame:
    """Invented issuers with one bond each; the paper does not give its covariates' distribution."""
    rating = rng.choice(list(RATINGS), count, p=rating_shares)
    return pd.DataFrame(
        {
            "rating": rating,
            "seniority": rng.choice(list(SENIORITIES), count, p=[0.15, 0.45, 0.25, 0.15]),
            "rated_ba3_b3": (np.isin(rating, ["Ba", "B"]) & (rng.random(count) < 0.7)).astype(int),
            "junior": rng.binomial(1, 0.25, count),
            "backed": rng.binomial(1, 0.2, count),
            "maturity": rng.gamma(3, 2.5, count).round(1) + 0.5,
            "volume": rng.lognormal(5, 0.6, count).round().astype(int),
        }
    ).round(1)


def bond_data(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    years, fed_funds, default_rate = [], 8.0, 1.0
    for year, count in zip(YEARS, np.linspace(800, 1700, len(YEARS)).astype(int), strict=True):
        frame = issuers(rng, count, [0.25, 0.20, 0.20, 0.27, 0.08])
        frame = frame.assign(fed_funds_lag=fed_funds, default_rate_lag=default_rate)
        f, h = rng.standard_normal(2)
        g = RHO * f + np.sqrt(1 - RHO**2) * h
        index = (
            PD_INTERCEPT
            + frame["rating"].map(RATINGS)
            + frame[list(PD_SLOPES)] @ pd.Series(PD_SLOPES)
        )
        default = index + W * f + np.sqrt(1 - W**2) * rng.standard_normal(count) > 0
        logit = (
            LGD_INTERCEPT
            + frame["seniority"].map(SENIORITIES)
            + frame[list(LGD_SLOPES)] @ pd.Series(LGD_SLOPES)
        )
        lgd = expit(logit + B1 * g + B2 * rng.standard_normal(count)).round(5).where(default)
        frame.insert(0, "year", year)
        years.append(frame.assign(default=default.astype(int), lgd=lgd))
        default_rate = round(100 * default.mean(), 2)
        fed_funds = round(max(1.0, 5 + 0.7 * (fed_funds - 5) + 1.4 * rng.standard_normal()), 2)
    portfolio = issuers(rng, 586, [0.15, 0.15, 0.20, 0.35, 0.15])
    portfolio.insert(0, "issuer", np.arange(1, 587))
    return pd.concat(years, ignore_index=True), portfolio.assign(
        fed_funds_lag=fed_funds, default_rate_lag=default_rate, ead=100
    )


def rate_series(rng: np.random.Generator) -> pd.DataFrame:
    """Avusuglo (2020), Table 4.5, residential. The persistence is invented."""
    model = pm.FactorModel(0.045, 0.1118**0.5, 0.1548**0.5, 0.5447, lgd=stats.beta(0.0611, 0.5))
    rates = model.simulate(120, persistence=(0.6, 0.6), rng=rng)[["default_rate", "loss_rate"]]
    rates.insert(0, "quarter", pd.period_range("1990Q1", periods=120, freq="Q").astype(str))
    return rates.round(7)


def economy(rng: np.random.Generator) -> pd.DataFrame:
    """Invented: three recessions, in which unemployment rises and house prices fall."""
    time = np.arange(len(QUARTERS))
    slump = sum(size * np.exp(-(((time - at) / 6) ** 2)) for at, size in RECESSIONS.items())
    unemployment = 4.5 + 5 * slump + rng.normal(0, 0.15, len(time))
    growth = 0.012 - 0.06 * np.roll(slump, -2) + rng.normal(0, 0.004, len(time))
    values = {"unemployment": unemployment, "house_prices": 100 * np.exp(growth.cumsum())}
    return pd.DataFrame(values, QUARTERS).round(1)


def scenario(history: pd.DataFrame, severity: float) -> pd.DataFrame:
    (unemployment, prices), time = history.iloc[-1], np.arange(1, 14)
    slump = severity * np.sin(np.pi * time / 14) ** 2
    values = {
        "unemployment": unemployment + 5 * slump,
        "house_prices": prices * np.exp((0.008 - 0.045 * slump).cumsum()),
    }
    return pd.DataFrame(values, pd.period_range(QUARTERS[-1] + 1, periods=len(time))).round(1)


def mortgages(rng: np.random.Generator, history: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Ten-year annuities. A loan opens on a quarter's first day, and ends on one's last."""
    count, quarters, p = 8000, QUARTERS[8:], MORTGAGES
    first = np.sort(rng.integers(0, len(quarters), count))
    grade, ltv = rng.choice(list("ABC"), count, p=[0.4, 0.4, 0.2]), rng.uniform(0.4, 1, count)
    ltv = ltv.round(2)
    risk = p["pd_Intercept"] + p["pd_ltv"] * ltv + pd.Series(grade).map(GRADES).to_numpy()
    unemployment = history["unemployment"].shift(1)
    growth = history["house_prices"].pct_change(4).shift(1)
    last, lgd = np.full(count, -1), np.full(count, np.nan)
    f = h = 0.0
    for now, quarter in enumerate(quarters):
        kept = p["phi_f"] if now else 0.0  # the two factors have one persistence
        f, h = kept * np.array([f, h]) + np.sqrt(1 - kept**2) * rng.standard_normal(2)
        g, age = p["rho"] * f + np.sqrt(1 - p["rho"] ** 2) * h, now - first
        index = risk + p["pd_np.log1p(age)"] * np.log1p(age.clip(0)) + p["w"] * f
        index += p["pd_lag(unemployment, 1)"] * unemployment[quarter]
        live = (age >= 0) & (last < 0)
        default = live & (index + np.sqrt(1 - p["w"] ** 2) * rng.standard_normal(count) > 0)
        logit = p["lgd_Intercept"] + p["lgd_ltv"] * ltv + p["b1"] * g
        logit += p["lgd_lag(growth(house_prices, 4), 1)"] * growth[quarter]
        lgd[default] = expit(logit + p["b2"] * rng.standard_normal(count))[default].round(4)
        last[default | (live & ((rng.random(count) < 0.02) | (age == TERM - 1)))] = now
    closed = pd.Series(quarters[last].strftime("%Y-%m-%d")).where(last >= 0)
    loans = pd.DataFrame({"loan": np.arange(1, count + 1), "grade": grade, "ltv": ltv})
    tape = loans.assign(
        opened=quarters[first].start_time.strftime("%Y-%m-%d"),
        closed=closed,
        defaulted=closed.where(~np.isnan(lgd)),
        lgd=lgd,
    )
    age, rate = len(quarters) - first, rng.uniform(0.03, 0.07, count).round(4)
    owed = (1 - (1 + rate) ** ((age - TERM).clip(max=-1) / 4)) / (1 - (1 + rate) ** (-TERM / 4))
    unresolved = ~np.isnan(lgd) & (last == len(quarters) - 1)
    watched = rng.random(count) < np.where(grade == "C", 0.4, 0.08)
    book = loans.assign(
        period=str(QUARTERS[-1] + 1),
        age=age,
        balance=(rng.lognormal(12, 0.4, count) * owed).round().astype(int),
        quarters_left=(TERM - age).clip(0),
        rate=rate,
        stage=np.where(unresolved, 3, 1 + watched),
    )
    return tape, book[(last < 0) | unresolved].reset_index(drop=True)


def examples() -> dict[str, pd.DataFrame]:
    panel, portfolio = bond_data(np.random.default_rng(SEED))
    series = rate_series(np.random.default_rng(SEED))
    rng = np.random.default_rng(MORTGAGE_SEED)
    history = economy(rng)
    tape, book = mortgages(rng, history)
    macro = {
        "macro_history": history,
        "scenario_base": scenario(history, 0),
        "scenario_adverse": scenario(history, 1),
    }
    return {
        "bond_panel": panel,
        "bond_portfolio": portfolio,
        "rate_series": series,
        "mortgage_tape": tape,
        "mortgage_book": book,
        **{
            name: frame.rename(index=str).reset_index(names="quarter")
            for name, frame in macro.items()
        },
    }


if __name__ == "__main__":
    for name, frame in examples().items():
        frame.to_csv(Path(__file__).with_name(f"simulated_{name}.csv"), index=False)
