"""Small simulated data, and plain slow computations to check the package against."""

from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, log_ndtr, logit, logsumexp

import pdlgd_models as pm

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests/reference"


def loans(rng=3, periods=12, obligors=150, **truth):
    """A panel with a covariate `x1`, a class `grade` and a flag `secured`."""
    truth = {"pd": 0.1, "w": 0.35, "b1": 0.7, "pd_slopes": [0.3], "lgd_slopes": [0.4]} | truth
    data = pm.simulation.simulate_panel(periods, obligors, rng=rng, **truth)
    generator = np.random.default_rng(rng + 1000)
    data["period"] += 2000
    data["grade"] = generator.choice(["A", "B", "C"], len(data))
    data["secured"] = generator.random(len(data)) < 0.4
    return data.drop(columns=["F", "G"])


def model(data, default="default ~ x1 + grade", lgd="lgd ~ x1", kind=pm.JointPDLGD, **options):
    return kind.from_formula(default, lgd, data, **{"time": "period", **options})


def fit(data, *formulas, **options):
    return model(data, *formulas, **options).fit()


def _default_terms(rows, p, f):
    index = (
        p["pd_Intercept"] + p["pd_x1"] * rows["x1"].to_numpy() + p["w"] * f[:, None]
    ) / np.sqrt(1 - p["w"] ** 2)
    return log_ndtr(np.where(rows["default"] == 1, index, -index)).sum(axis=1)


def dense_loglike(data, p):
    """Equation (18) as printed: a fine grid over F, and the full covariance of a period's LGDs."""
    f, total = np.linspace(-20, 20, 4001), 0.0
    for _, rows in data.groupby("period"):
        logs = stats.norm.logpdf(f) + np.log(f[1] - f[0]) + _default_terms(rows, p, f)
        lost = rows[(rows["lgd"] > 0) & (rows["lgd"] < 1)]
        if len(lost):
            residual = (
                logit(lost["lgd"].to_numpy())
                - p["lgd_Intercept"]
                - p["lgd_x1"] * lost["x1"].to_numpy()
            )
            cov = p["b1"] ** 2 * (1 - p["rho"] ** 2) + p["b2"] ** 2 * np.eye(len(lost))
            logs += stats.multivariate_normal(cov=cov).logpdf(
                residual - p["b1"] * p["rho"] * f[:, None]
            )
        total += logsumexp(logs)
    shares = {0.0: p.get("p_zero", 0), 1.0: p.get("p_one", 0)}
    return total + sum(
        np.log(shares.get(lgd, 1 - sum(shares.values()))) for lgd in data["lgd"].dropna()
    )


def censored_loglike(data, p, limits):
    """The censored likelihood on a grid over both factors."""
    grid, total = np.linspace(-10, 10, 501), 0.0
    pairs = np.dstack(np.meshgrid(grid, grid, indexing="ij"))
    prior = stats.multivariate_normal(cov=[[1, p["rho"]], [p["rho"], 1]]).logpdf(pairs)
    for _, rows in data.groupby("period"):
        lost = rows[rows["default"] == 1]
        lgd = lost["lgd"].to_numpy()
        mean = p["lgd_Intercept"] + p["lgd_x1"] * lost["x1"].to_numpy() + p["b1"] * grid[:, None]
        latent = stats.norm(mean, p["b2"])
        at = logit(lgd.clip(*limits))
        losses = np.select(
            [lgd == 0, lgd == 1], [latent.logcdf(at), latent.logsf(at)], latent.logpdf(at)
        )
        logs = prior + _default_terms(rows, p, grid)[:, None] + losses.sum(axis=1)
        total += logsumexp(logs) + 2 * np.log(grid[1] - grid[0])
    return total


def within_error(losses, measure, expected, q=None, errors=4):
    value = getattr(losses, measure)(*[q] * (q is not None))
    return abs(value - expected) < errors * losses.standard_error(measure, q)


def same_distribution(losses, other, q=0.99):
    """Whether two simulations agree in mean, VaR and shortfall, within Monte Carlo error."""
    for measure, *level in (("expected_loss",), ("value_at_risk", q), ("expected_shortfall", q)):
        gap = getattr(losses, measure)(*level) - getattr(other, measure)(*level)
        if abs(gap) > 4 * np.hypot(*(d.standard_error(measure, *level) for d in (losses, other))):
            return False
    return True


def cyclical_loans(periods=20, obligors=500, last_ltv=None):
    """`ltv` moves mostly with the period, and `macro` only with it. Neither affects defaults."""
    rng = np.random.default_rng(0)
    period = np.repeat(np.arange(periods), obligors)
    level, macro, f, h = rng.standard_normal((4, periods))
    level = 0.8 + 0.15 * level
    level[-1] = level[-1] if last_ltv is None else last_ltv
    ltv = level[period] + 0.05 * rng.standard_normal(len(period))
    default = rng.random(len(period)) < stats.norm.cdf((-1.6 + 0.2 * f[period]) / np.sqrt(0.96))
    cycle = 0.3 * macro + 0.4 * (0.6 * f + 0.8 * h)
    lgd = expit(-3 + 3 * ltv + cycle[period] + rng.standard_normal(len(period)))
    outcomes = {"default": default.astype(int), "lgd": np.where(default, lgd, np.nan)}
    return pd.DataFrame({"period": period, "ltv": ltv, "macro": macro[period], **outcomes})


def parsed(html):
    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = text.append
    parser.feed(html)
    return tags, "".join(text)
