"""Lifetime losses under scenarios, against simulation of the factors' paths."""

import math
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd
from common import Row, agree, growth, peak_megabytes, race, timed
from scipy.special import expit, ndtr, roots_hermitenorm

import pdlgd_models as pm

QUARTERS, PREPAYMENT, ERROR = 40, 0.02, 0.001
WEIGHTS = {"Base": 0.5, "Adverse": 0.3, "Mild": 0.2}
TERMS = {
    "probabilities": WEIGHTS,
    "ead": "balance",
    "remaining": QUARTERS,
    "amortization": "linear",
    "rate": "rate",
    "prepayment": PREPAYMENT,
    "advance": ["age"],
    "progress": False,
}
WORK = "loans, 40 quarters, 3 scenarios"


def lifetime_losses() -> Iterator[Row]:
    """One core each. Their time is scaled to the paths that bring one standard error to 0.1%."""
    seconds, losses, peak = _on_one_core(100_000)
    fit, book, work = _fit(), _book(100_000), f"100,000 {WORK} (peak {peak:,.0f} MB)"
    plain = _Plain(fit, book)

    each = timed(lambda: plain.pairs(6, shared=True))[0] / 6
    few = _Plain(fit, book.head(200)).pairs(1500, shared=True)  # they show the spread as all would
    error = few.std() / few.mean()
    gap = abs(few.mean() / losses[:200].sum() - 1) / error * len(few) ** 0.5
    pairs = math.ceil((error / ERROR) ** 2)
    beside = f"{2 * pairs:,} antithetic factor paths, scaled from 12"
    yield race(
        work, beside, seconds, each * pairs, agree("200 loans, in Monte Carlo errors,", gap, 4)
    )

    spent, totals = timed(lambda: plain.pairs(24, shared=False))
    pairs = math.ceil((totals.std(ddof=1) / totals.mean() / ERROR) ** 2)
    beside = f"{2 * pairs:,} such paths for each loan, which give only the total"
    agreement = agree("totals, as a share,", abs(totals.mean() / losses.sum() - 1), ERROR)
    yield race(work, beside, seconds, spent / 24 * pairs, agreement)

    long, million, peak = _on_one_core(1_000_000)
    agreement = agree("those loans", np.abs(million[:100_000] / losses - 1).max(), 1e-5)
    yield growth(f"1,000,000 {WORK} (peak {peak:,.0f} MB)", "Our 100,000", long, seconds, agreement)
    spent, spread = _on_dask(fit, _book(1_000_000))
    agreement = agree("loans", np.abs(spread / million - 1).max(), 1e-10)
    yield growth("... on two Dask workers", "Our one core", spent, long, agreement)


def _on_dask(fit: Any, book: pd.DataFrame) -> tuple[float, np.ndarray]:
    import dask
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}):
        cluster = LocalCluster(n_workers=2, **options)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        return timed(lambda: _project(fit, book, n_jobs=-1))


def _on_one_core(loans: int) -> tuple[float, np.ndarray, float]:
    """In a fresh process, so that its peak is its own."""
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"), fresh:
        return fresh.submit(_measured, loans).result()


def _measured(loans: int) -> tuple[float, np.ndarray, float]:
    fit, book = _fit(), _book(loans)
    return *timed(lambda: _project(fit, book), 2), peak_megabytes()


def _project(fit: Any, book: pd.DataFrame, **options: Any) -> np.ndarray:
    return fit.project(book, _scenarios(), **TERMS, **options).by_loan["ecl"].to_numpy()


def _fit() -> Any:
    dates = {"start": "opened", "end": "closed", "default": "defaulted", "until": "2023-12-31"}
    panel = pm.panel_from_loans(pm.datasets.load_mortgage_tape(), **dates, freq="quarter")
    formulas = pm.datasets.MORTGAGE_PD_FORMULA, pm.datasets.MORTGAGE_LGD_FORMULA
    history = pm.datasets.load_macro_history()
    model = pm.JointPDLGD.from_formula(*formulas, panel, time="period", macro=history)
    return model.fit(dynamics="ar1")


def _book(loans: int) -> pd.DataFrame:
    """Simulated, with no two loans alike. A larger book begins with a smaller one."""
    u = np.random.default_rng(1).random((loans, 5)).T
    columns = {"grade": np.array(list("ABC"))[(3 * u[0]).astype(int)], "ltv": 0.4 + 0.6 * u[1]}
    columns |= {"age": (20 * u[2]).astype(int), "balance": 5e4 * np.exp(2 * u[3])}
    return pd.DataFrame(columns | {"rate": 0.03 + 0.04 * u[4]})


def _scenarios() -> dict[str, pd.DataFrame]:
    """The bundled ones and their mean, each held at its end so as to cover the whole life."""
    given = pm.datasets.load_scenarios()
    given["Mild"] = (given["Base"] + given["Adverse"]) / 2
    quarters = pd.period_range("2024Q1", periods=QUARTERS, freq="Q")
    return {name: path.reindex(quarters).ffill() for name, path in given.items()}


class _Plain:
    """Given a path the loss is exact, with the mean LGD from a table. Set-up is not timed."""

    def __init__(self, fit: Any, book: pd.DataFrame) -> None:
        self._p = p = fit.params
        self._last = fit.factors.iloc[-1]
        step, ltv = np.arange(QUARTERS)[:, None], book["ltv"].to_numpy()
        grades = {"A": 0, "B": p["pd_grade[T.B]"], "C": p["pd_grade[T.C]"]}
        self._risk = p["pd_Intercept"] + p["pd_ltv"] * ltv + book["grade"].map(grades).to_numpy()
        self._risk = self._risk + p["pd_np.log1p(age)"] * np.log1p(book["age"].to_numpy() + step)
        self._location = p["lgd_Intercept"] + p["lgd_ltv"] * ltv
        self._worth = book["balance"].to_numpy() * (1 - step / QUARTERS) * (1 - PREPAYMENT) ** step
        self._worth *= (1 + book["rate"].to_numpy()) ** (-(step + 1) / 4)
        self._macro = {}
        for name, path in _scenarios().items():
            joined = pd.concat([pm.datasets.load_macro_history(), path]).shift(1)
            change = joined["house_prices"].pct_change(4)
            self._macro[name] = (
                p["pd_lag(unemployment, 1)"] * joined["unemployment"].to_numpy()[-QUARTERS:],
                p["lgd_lag(growth(house_prices, 4), 1)"] * change.to_numpy()[-QUARTERS:],
            )
        nodes, weights = roots_hermitenorm(40)
        eta = np.arange(-10, 10, 0.001)[:, None]
        self._lgds = expit(eta + p["b2"] * nodes) @ weights / weights.sum()

    def pairs(self, count: int, shared: bool, seed: int = 1) -> np.ndarray:
        """The book's loss, averaged over each pair of opposite paths."""
        rng, width = np.random.default_rng(seed), 1 if shared else len(self._location)
        noise = (rng.standard_normal((QUARTERS + 1, 2, width)) for _ in range(count))
        return np.array([(self._loss(own) + self._loss(-own)) / 2 for own in noise])

    def _loss(self, noise: np.ndarray) -> float:
        p, last, total = self._p, self._last, 0.0
        root, (keep_f, keep_g) = np.sqrt(1 - p["w"] ** 2), p[["phi_f", "phi_g"]]
        sd_f, sd_g = np.sqrt(1 - keep_f**2), np.sqrt(1 - keep_g**2)
        r = p["rho"] * (1 - keep_f * keep_g) / (sd_f * sd_g)
        f, g = last["F"] + last["F_sd"] * noise[0, 0], last["G"] + last["G_sd"] * noise[0, 1]
        alive = dict.fromkeys(WEIGHTS, 1.0)
        for t, (own, rest) in enumerate(noise[1:]):
            f, g = (
                keep_f * f + sd_f * own,
                keep_g * g + sd_g * (r * own + np.sqrt(1 - r * r) * rest),
            )
            risk, location = self._risk[t] + p["w"] * f, self._location + p["b1"] * g
            for name, (on_pd, on_lgd) in self._macro.items():
                failing = alive[name] * ndtr((risk + on_pd[t]) / root)
                lgd = self._lgds[(1000 * location + (1000 * on_lgd[t] + 10_000.5)).astype(np.intp)]
                total += WEIGHTS[name] * ((failing * lgd) @ self._worth[t])
                alive[name] = alive[name] - failing
        return total
