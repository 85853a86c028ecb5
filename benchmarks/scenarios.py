"""Loss simulation, beside dense NumPy draws and creditriskengine."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import Row, agree, bond_model, peak_megabytes, race, timed
from scipy import stats
from scipy.special import expit

import pdlgd_models as pm
from pdlgd_models.loan.portfolio.book import Book
from pdlgd_models.loan.results import loan_fit_of


def _large_book() -> pd.DataFrame:
    """Simulated: 100,000 obligors, each with a PD, an LGD and an exposure of its own."""
    rng = np.random.default_rng(1)
    book = pm.datasets.load_bond_portfolio().sample(100_000, replace=True, random_state=1)
    book["fed_funds_lag"] += rng.uniform(0, 4, len(book))
    book["maturity"] += rng.random(len(book))
    return book.assign(ead=rng.lognormal(0, 1, len(book)))


def _dense(fit: pm.JointResults, book: pd.DataFrame, nsim: int) -> np.ndarray:
    """A draw for every obligor in every scenario, and an LGD for each default.

    It has our generator, and works in blocks that stay in cache.
    """
    rng, p = np.random.Generator(np.random.SFC64(1)), fit.params
    fitted_model, root = loan_fit_of(fit).fitted_model, np.sqrt(1 - p["w"] ** 2)
    threshold, location, _ = Book.read(fitted_model, book, None, None).predictors(fitted_model)
    share, losses = (book["ead"] / book["ead"].sum()).to_numpy(), []
    size, cut = max(1, 2**17 // len(book)), -threshold / root
    for _ in range(nsim // size):
        f, h = rng.standard_normal((2, size))
        cycle = p["b1"] * (p["rho"] * f + np.sqrt(1 - p["rho"] ** 2) * h)
        drivers = rng.standard_normal((size, len(book)))
        drivers += p["w"] / root * f[:, None]
        row, who = np.divmod(np.flatnonzero(drivers > cut), len(book))
        lgd = expit(location[who] + cycle[row] + p["b2"] * rng.standard_normal(len(who)))
        losses.append(np.bincount(row, lgd * share[who], size))
    return np.concatenate(losses)


def _in_errors(ours: pm.LossDistribution, theirs: pm.LossDistribution, q: float) -> str:
    gaps = [
        abs(getattr(ours, name)(*level) - getattr(theirs, name)(*level))
        / np.hypot(ours.standard_error(name, *level), theirs.standard_error(name, *level))
        for name, *level in (("expected_loss",), ("value_at_risk", q))
    ]
    return agree("EL and VaR, in Monte Carlo errors,", max(gaps), 4)


def _peak_in_new_process(case: str) -> str:
    run = subprocess.run(
        [sys.executable, __file__, case], capture_output=True, check=True, text=True
    )
    return f"peak {float(run.stdout):.0f} MB"


def dense_draws() -> Iterator[Row]:
    fit = bond_model().fit()
    cases = {
        "small": (
            "5,000,000 scenarios, 586 obligors",
            pm.datasets.load_bond_portfolio(),
            5_000_000,
            500_000,
        ),
        "large": ("100,000 scenarios, 100,000 obligors", _large_book(), 100_000, 3000),
    }
    for case, (work, book, nsim, dense_nsim) in cases.items():
        options = {"ead": "ead", "nsim": nsim, "rng": 1, "progress": False}
        ours, losses = timed(lambda b=book, o=options: fit.simulate_losses(b, **o), 2)
        theirs, dense = timed(lambda b=book, n=dense_nsim: _dense(fit, b, n), 2)
        yield race(
            f"{work} ({_peak_in_new_process(case)})",
            f"Dense NumPy draws, scaled from {dense_nsim:,}",
            ours,
            theirs * nsim / len(dense),
            _in_errors(losses, pm.LossDistribution(dense), 0.99),
        )


_PEER = """
import json, time
import numpy as np
from creditriskengine.portfolio.copula import simulate_single_factor
book = [np.full(586, value) for value in (.02, .45, 1 / 586)]
start = time.perf_counter()
losses = simulate_single_factor(*book, .12, 200_000, 1, False)
print(json.dumps([time.perf_counter() - start, np.asarray(losses).tolist()]))
"""


def creditriskengine() -> Iterator[Row]:
    """It has a fixed LGD and one factor, so both run that model. We still draw each LGD."""
    python = os.environ["CREDITRISKENGINE_PYTHON"]
    theirs, losses = json.loads(
        subprocess.run([python, "-c", _PEER], capture_output=True, check=True).stdout
    )
    model = pm.FactorModel(0.02, 0.12**0.5, 0, 0, lgd=stats.uniform(0.45, 1e-12))
    ours, simulated = timed(lambda: model.simulate_losses(586, nsim=200_000, rng=1), 3)
    peer = pm.LossDistribution(losses)
    gap = abs(simulated.expected_shortfall(0.99) - peer.expected_shortfall(0.99))
    check = agree(
        "ES, in Monte Carlo errors,",
        gap / peer.standard_error("expected_shortfall", 0.99) / 2**0.5,
        4,
    )
    yield race(
        "200,000 scenarios, 586 obligors, fixed LGD", "creditriskengine", ours, theirs, check
    )


def importance_sampling() -> Iterator[Row]:
    """The variance of the 99.9% VaR over seeds, times the seconds that each run takes."""
    fit, small = bond_model().fit(), pm.datasets.load_bond_portfolio()
    for book, nsim in ((small, 200_000), (pd.concat([small] * 10), 40_000)):
        cost, means, errors = [], [], []
        for importance in (0.999, None):
            options = {"nsim": nsim, "importance": importance, "progress": False}
            seconds, values = timed(
                lambda b=book, o=options: [
                    fit.simulate_losses(b, rng=seed, **o).value_at_risk(0.999)
                    for seed in range(200)
                ]
            )
            cost.append(np.var(values, ddof=1) * seconds / len(values))
            means.append(np.mean(values))
            errors.append(stats.sem(values))
        check = agree("mean VaR, in its errors,", abs(means[0] - means[1]) / np.hypot(*errors), 4)
        ratio = f"{cost[1] / cost[0]:.1f}x less variance"
        work = f"Importance sampling, {len(book):,} obligors: variance x seconds"
        yield Row(work, "Plain sampling", f"{cost[0]:.2g}", f"{cost[1]:.2g}", ratio, check)


def _memory_case(case: str) -> None:
    """Table B, both models with every figure; or the large book."""
    fits = {"Separate": bond_model(pm.SeparatePDLGD).fit(), "Joint": bond_model().fit()}
    options = {"ead": "ead", "rng": 1, "progress": False}
    if case == "small":
        book = pm.datasets.load_bond_portfolio()
        str(
            pm.compare(
                {
                    name: fit.simulate_losses(book, nsim=5_000_000, **options)
                    for name, fit in fits.items()
                }
            )
        )
    else:
        fits["Joint"].simulate_losses(_large_book(), nsim=100_000, **options).summary_frame()
    print(peak_megabytes())


if __name__ == "__main__":
    _memory_case(sys.argv[1])
