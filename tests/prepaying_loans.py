"""Known models of default and prepayment, and a plain simulation of a book under them."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from helpers import loans, model
from plain_projection import factor_paths
from scipy.special import expit, ndtr

import pdlgd_models as pm
from pdlgd_models.loan.results import loan_fit_of

_QUARTERS = pd.period_range("2000Q4", "2007Q4", freq="Q", name="period")
_WAVE = np.arange(len(_QUARTERS), dtype=float)
MACRO = pd.DataFrame(
    {
        "unemployment": 6 + 2 * np.sin(_WAVE),
        "prices": 2 * np.cos(2 * _WAVE),
        "mortgage_rate": 5 + 2 * np.sin(_WAVE / 2),
    },
    _QUARTERS,
)
PATHS = {
    "Base": MACRO["2006Q1":] * 0.5 + [2.5, 0.5, 2],
    "Adverse": MACRO["2006Q1":] * 0.5 + [5, -1, 4],
}
BOOK = pd.DataFrame(
    {
        "loan": ["a", "b", "c"],
        "x1": [-0.5, 0.3, 1.0],
        "age": [0, 4, 9],
        "balance": [900.0, 400, 250],
        "left": [8, 5, 7],
        "eir": [0.04, 0.1, 0.2],
        "slow": [0.01, 0.02, 0.0],
    }
)
TERMS = {"ead": "balance", "remaining": "left", "rate": "eir", "amortization": "linear"}
TERMS["advance"] = ["age"]


@cache
def fits(dynamics=None):
    """The joint model and that of prepayment, at chosen values, after 20 quarters."""
    rng, data = np.random.default_rng(5), loans(periods=20, obligors=200, phi_f=0.7)
    data["period"] = _QUARTERS[data["period"] - 2000]
    data["age"] = rng.integers(0, 30, len(data))
    data["prepaid"] = (rng.random(len(data)) < 0.05 + 0.1 * (data["period"].dt.year == 2005)) * 1
    history = MACRO[:"2005Q4"]
    joint = model(data, "default ~ x1 + age + lag(unemployment, 1)", "lgd ~ prices", macro=history)
    prepay = pm.FactorProbit.from_formula(
        "prepaid ~ age + lag(mortgage_rate, 1)", data, time="period", macro=history
    )
    of_joint = {"pd_Intercept": -2.4, "pd_x1": 0.3, "pd_lag(unemployment, 1)": 0.15, "w": 0.3}
    of_joint["pd_age"] = -0.01
    of_joint |= {"lgd_Intercept": -0.3, "lgd_prices": -0.3, "b1": 0.5, "b2": 1.0, "rho": 0.6}
    of_prepay = {"pd_Intercept": -0.4, "pd_age": 0.04, "pd_lag(mortgage_rate, 1)": -0.2, "w": 0.5}
    if dynamics:
        of_joint |= {"phi_f": 0.7, "phi_g": 0.5}
        of_prepay |= {"phi_f": 0.85}
    return joint.fix(of_joint), prepay.fix(of_prepay)


class Followed(NamedTuple):
    """What happened, as arrays (steps, loans, paths). The loss is on the opening balance."""

    defaults: np.ndarray
    prepayments: np.ndarray
    lgd: np.ndarray
    loss: np.ndarray


def _factors(results, steps, count, rng):
    p, last = {"rho": 0} | results.params.to_dict(), None
    if "phi_f" in p:
        state = loan_fit_of(results).fitted_model.factors_ahead(0)
        last = rng.multivariate_normal(state[:2], [state[2:4], state[3:]], count)
    return factor_paths(p, last, 1, steps, rng, count)


def followed(fit, prepay, book, path, count, rng):
    """Draw every loan's fate on `count` paths. Loans are repaid in a straight line."""
    p, q, macro = fit.params, prepay.params, pd.concat([MACRO[:"2005Q4"], path])
    x1, age, balance, left = (book[n].to_numpy()[:, None] for n in ("x1", "age", "balance", "left"))
    cycle, of_prepayment = (_factors(own, left.max(), count, rng) for own in (fit, prepay))
    alive, steps = np.ones((len(book), count), dtype=bool), []

    def happens(index, w, factor):
        return rng.random(alive.shape) < ndtr((index + w * factor) / np.sqrt(1 - w**2))

    for step, period in enumerate(path.index[: left.max()]):
        before, (f, g), alive = macro.loc[period - 1], cycle[step], alive & (step < left)
        index = p["pd_Intercept"] + p["pd_x1"] * x1 + p["pd_age"] * (age + step)
        index = index + p["pd_lag(unemployment, 1)"] * before["unemployment"]
        defaults = alive & happens(index, p["w"], f)
        index = q["pd_Intercept"] + q["pd_age"] * (age + step)
        index = index + q["pd_lag(mortgage_rate, 1)"] * before["mortgage_rate"]
        prepayments = alive & ~defaults & happens(index, q["w"], of_prepayment[step, 0])
        eta = p["lgd_Intercept"] + p["lgd_prices"] * macro.at[period, "prices"] + p["b1"] * g
        lgd = expit(eta + p["b2"] * rng.standard_normal(alive.shape))
        steps.append((defaults, prepayments, lgd, defaults * lgd * balance * (1 - step / left)))
        alive = alive & ~defaults & ~prepayments
    return Followed(*map(np.array, zip(*steps, strict=True)))
