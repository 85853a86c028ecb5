import numpy as np
import pandas as pd
import pytest
from helpers import cyclical_loans, fit, loans, model
from scipy import stats
from scipy.special import expit, ndtr

import pdlgd_models as pm


def last(results, kind="Joint", nsim=20_000):
    backtest = results.backtest(len(results.periods) - 1, nsim=nsim, rng=1)
    return backtest.frame.loc[(results.periods[-1], kind)]


def factors(p, count):
    f, h = np.random.default_rng(0).standard_normal((2, count, 1))
    chance = ndtr((p["pd_Intercept"] + p["w"] * f) / np.sqrt(1 - p["w"] ** 2))
    return chance, p["rho"] * f + np.sqrt(1 - p["rho"] ** 2) * h


def test_the_forecast_uses_the_periods_own_covariates():
    data, formulas = cyclical_loans(last_ltv=1.4), ("default ~ 1", "lgd ~ ltv")
    row = last(fit(data, *formulas))
    p, rng = fit(data[data["period"] < 19], *formulas).params, np.random.default_rng(1)
    (chance, g), ltv = factors(p, 20_000), data["ltv"].to_numpy()[-500:]
    noise = rng.standard_normal((20_000, 500))
    lgd = expit(p["lgd_Intercept"] + p["lgd_ltv"] * ltv + p["b1"] * g + p["b2"] * noise)
    losses = ((rng.random(lgd.shape) < chance) * lgd).mean(axis=1)
    assert row["expected"] == pytest.approx(losses.mean(), rel=0.025)
    assert row["q99"] == pytest.approx(np.quantile(losses, 0.99), rel=0.05)


@pytest.mark.parametrize("fixed", [{}, {"rho": 1, "w": 0.6, "p_zero": 0.5}, {"b1": 0.2, "b2": 2}])
@pytest.mark.usefixtures("exact_refits")
def test_the_score_is_the_whole_likelihood_at_what_the_fit_holds(fixed):
    data = loans(p_zero=0.3)
    whole, past = model(data), model(data[data["period"] < 2012]).fit(fixed=fixed)
    assert last(whole.fit(fixed=fixed), nsim=2000)["log_score"] == pytest.approx(
        whole.loglike(past.params) - past.llf, abs=1e-4
    )


@pytest.mark.usefixtures("exact_refits")
def test_a_separate_fit_is_backtested_with_its_own_method():
    data = loans()
    past = model(data[data["period"] < 2012], kind=pm.SeparatePDLGD).fit(lgd_method="pooled")
    whole = model(data, kind=pm.SeparatePDLGD)
    row = last(whole.fit(lgd_method="pooled"), "Separate", 2000)
    assert row["log_score"] == pytest.approx(
        whole.loglike(past.params) - past.model.loglike(past.params), abs=1e-4
    )


@pytest.mark.parametrize(("obligors", "chance"), [(300_000, 0.001), (3_000_000, 0.002)])
def test_a_large_book_has_the_noise_of_its_own_size(obligors, chance):
    truth = pm.simulation.PanelTruth(10, obligors, pd=chance, w=0.01, b1=0.02)
    held = {"w": 0.01, "b1": 0.02, "rho": 0.6}
    results = truth.simulate_model(1).fit(fixed=held)
    row, p = last(results, nsim=10_000), results.influence().iloc[-1]
    rates, g = factors(p, 200_000)
    defaults = np.random.default_rng(1).binomial(obligors, rates[:, 0])
    lgd = expit(p["lgd_Intercept"] + p["b2"] * stats.norm.ppf((np.arange(999) + 0.5) / 999))
    mean = lgd.mean() + p["b1"] * g[:, 0] * (lgd * (1 - lgd)).mean()
    noise = np.random.default_rng(2).standard_normal(len(mean))
    losses = (defaults * mean + np.sqrt(defaults) * lgd.std() * noise) / obligors
    assert row["expected"] == pytest.approx(losses.mean(), rel=0.003)
    assert row["q95"] - row["expected"] == pytest.approx(
        np.quantile(losses, 0.95) - losses.mean(), rel=0.05
    )


@pytest.mark.filterwarnings("ignore:.*Not identified")
def test_a_classs_first_default_is_counted_but_not_scored():
    data = loans()
    early = (data["grade"] == "C") & (data["period"] < 2011)
    backtest = fit(data.assign(default=data["default"] * ~early), lgd="lgd ~ grade").backtest(
        9, nsim=2000, rng=1
    )
    scores = backtest.frame["log_score"].xs("Joint", level="model")
    assert backtest.failures == {}
    assert (scores == -np.inf).to_dict() == {2010: False, 2011: True, 2012: False}
    assert backtest.summary_frame().loc["Joint", "log score"] == scores[2010] + scores[2012]
    assert "leave out 2011" in str(backtest)


def test_periods_that_fail_for_one_cause_share_a_note():
    data = loans()
    late = fit(data.assign(lgd=data["lgd"].where(data["period"] > 2007)))
    with pytest.warns(pm.PDLGDWarning, match="2 of 4 periods could not be forecast"):
        notes = late.backtest(8, nsim=2000, rng=1).summary().notes
    assert [note.split(":")[0] for note in notes if "No forecast" in note] == [
        "No forecast for 2009, 2010"
    ]


@pytest.mark.slow
def test_the_reports_own_book_is_the_last_periods(tmp_path, only_family):
    only_family("logit")
    data, formulas = cyclical_loans(12, last_ltv=1.4), ("default ~ 1", "lgd ~ ltv")
    excel = tmp_path / "tables.xlsx"
    pm.write_report(tmp_path / "r.html", fit(data, *formulas), nsim=5000, rng=1, excel=excel)
    sheets = pd.read_excel(excel, None, index_col=0, engine="calamine")
    table = next(sheet for name, sheet in sheets.items() if "LGD and economic" in name)
    expected = fit(data, *formulas).predict(data.tail(500), "lgd").mean()
    assert table.loc["Mean LGD"].iloc[0] == pytest.approx(expected, rel=1e-9)
