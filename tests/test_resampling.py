"""Bootstraps and simulations reproduce the fit's design and distribution."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import cyclical_loans, fit, loans, model
from numpy.testing import assert_allclose
from scipy import stats

import pdlgd_models as pm
from pdlgd_models.loan.models import sample_of

DATA = loans(periods=20, obligors=300)
CYCLICAL = cyclical_loans()


def counts_of(data, *keys):
    groups = data.groupby(["period", *keys])["default"]
    return groups.agg(default="sum", at_risk="size").reset_index()


def resampled_lgds(results, runs=30):
    """The period and the design of each LGD in some replicates."""
    frames = []
    for seed in range(runs):
        sample = sample_of(results.simulate_model(seed))
        rows = sample.panel.lgd
        frame = pd.DataFrame(rows.exog, columns=sample.designs.lgd.names).assign(lgd=rows.lgd)
        frames.append(frame.assign(period=results.periods.repeat(np.diff(rows.bounds))))
    return pd.concat(frames)


def in_arrays(data):
    columns = data["default"], None, data["period"]
    exog = data[["ltv", "macro"]].assign(const=1)
    return pm.JointPDLGD(*columns, data["lgd"], exog, data["period"]).fit()


FORMULAS = "default ~ 1", "lgd ~ ltv + macro"
WAYS = {
    "one table": lambda d: fit(d, *FORMULAS),
    "arrays": in_arrays,
    "two tables": lambda d: fit(d, *FORMULAS, lgd_data=d.dropna()),
    "counts": lambda d: fit(counts_of(d), *FORMULAS, lgd_data=d.dropna(), trials="at_risk"),
    "counts with an average of the same name": lambda d: fit(
        counts_of(d).assign(ltv=d.groupby("period")["ltv"].mean().to_numpy()),
        *FORMULAS,
        lgd_data=d.dropna(),
        trials="at_risk",
    ),
    "empty for survivors": lambda d: fit(d.assign(ltv=d["ltv"][d["default"] == 1]), *FORMULAS),
    "0 for survivors": lambda d: fit(d.assign(ltv=d["ltv"] * d["default"]), *FORMULAS),
}


@pytest.mark.parametrize("way", WAYS)
def test_each_period_keeps_its_own_lgd_covariates(way):
    drawn, truth = resampled_lgds(WAYS[way](CYCLICAL)), CYCLICAL.groupby("period")
    assert (drawn["macro"] == drawn["period"].map(truth["macro"].first())).all()
    assert_allclose(drawn.groupby("period")["ltv"].mean(), truth["ltv"].mean(), atol=0.035)
    assert drawn.groupby("period")["ltv"].std().mean() == pytest.approx(0.05, rel=0.15)


@pytest.mark.slow
def test_bootstrap_errors_of_period_level_terms_equal_the_hessians():
    results = WAYS["counts"](CYCLICAL)
    names = ["lgd_ltv", "lgd_macro"]
    assert_allclose(results.bootstrap(150, rng=1).bse[names], results.bse[names], rtol=0.2)


def test_a_covariate_of_both_sides_stays_with_its_obligor():
    results = fit(DATA)
    # Defaults have a high x1. Donors would be no further out in a year with few defaults.
    assert resampled_lgds(results)["x1"].mean() == pytest.approx(
        np.average(DATA["x1"], weights=results.predict()), abs=0.04
    )
    assert resampled_lgds(results, 5)["x1"].nunique() > DATA["default"].sum()


def test_a_quiet_period_takes_its_macro_term_from_the_pd_table():
    data = CYCLICAL.assign(default=CYCLICAL["default"] * (CYCLICAL["period"] != 7))
    lost = data[data["default"] == 1]
    results = fit(counts_of(data, "macro"), *FORMULAS, lgd_data=lost, trials="at_risk")
    drawn = resampled_lgds(results).query("period == 7")
    assert set(drawn["macro"]) == set(data.query("period == 7")["macro"])


@pytest.mark.parametrize("term", ["bs(x1, df=4)", "I(x1 - x1.mean())", "np.log(size)", "kind"])
def test_survivors_that_the_formula_cannot_score_do_no_harm(term):
    odd = (DATA["default"] == 0) & (DATA.index % 7 == 0)
    data = DATA.assign(size=np.exp(DATA["x1"]).mask(odd, 0), kind=DATA["grade"].mask(odd, "new"))
    results = fit(data, "default ~ x1", f"lgd ~ {term}")
    drawn, observed = resampled_lgds(results), sample_of(results.model).panel.lgd.exog
    assert np.isfinite(drawn).all(axis=None)
    gap = np.abs(drawn.iloc[:, :-2].mean() - observed.mean(axis=0))
    assert (gap <= 4 * stats.sem(observed)).all()


def test_later_edits_of_the_table_do_not_reach_the_fit():
    data = DATA.copy()
    results = fit(data)
    data.loc[:, "x1"] += 100
    assert resampled_lgds(results, 1)["x1"].max() < 10


def test_open_workouts_stay_in_their_periods():
    drawn = resampled_lgds(fit(DATA.assign(lgd=DATA["lgd"][DATA["period"] < 2016])), 5)
    assert set(drawn["period"]) == set(range(2001, 2016))


def test_replicates_are_clipped_as_the_data_were():
    drawn = resampled_lgds(fit(DATA, lgd_bounds="clip", lgd_limit=0.1), 2)["lgd"]
    assert (drawn.min(), drawn.max()) == (0.1, 0.9)


@pytest.mark.slow
def test_a_separate_fit_is_resampled_with_the_correlation_it_predicts_with():
    data = pm.simulation.simulate_panel(25, 1000, pd=0.05, w=0.3, b1=0.6, rho=0.8, rng=1)

    def refit(table):
        return fit(table, "default ~ 1", "lgd ~ 1", kind=pm.SeparatePDLGD)

    def downturn(results):
        return results.predict(data.head(1), "lgd", stress=0.999).item()

    results = refit(data)
    row = results.bootstrap(100, function=downturn, rng=1).summary_frame().loc["function"]
    plain = [downturn(refit(results.simulate(data, rng=seed))) for seed in range(60)]
    assert row["lower"] < row["estimate"] < row["upper"]
    assert row["estimate"] + row["bias"] == pytest.approx(np.mean(plain), abs=4 * stats.sem(plain))
    study = pm.simulation.monte_carlo(results, ["joint"], 30, interval=None, rng=1)
    assert study.truth["rho"] == results.factor_correlation
    assert abs(study.summary_frame().loc[("joint", "rho"), "bias"]) < 0.1


@pytest.mark.parametrize("freq", ["year", "quarter"])
def test_simulate_draws_one_factor_for_each_group_of_dates(freq, tmp_path):
    days = np.random.default_rng(0).integers(0, 88, len(DATA))
    starts = pd.to_datetime(DATA["period"].astype(str))
    data = DATA.assign(period=starts + pd.to_timedelta(days, "D"))
    results = fit(data, freq=freq)
    results.save(tmp_path / "fit.json")
    plain = fit(DATA).simulate(DATA, rng=1)["default"]
    for source in (results, pm.load(tmp_path / "fit.json")):
        assert source.simulate(data, rng=1)["default"].equals(plain)
    assert results.simulate(DATA.assign(period=DATA["period"] - 2000), rng=1)["default"].equals(
        plain
    )


def test_simulate_gives_counts_for_counts():
    counts = counts_of(CYCLICAL)
    results = WAYS["counts"](CYCLICAL)
    many = pd.DataFrame({"period": range(4000), "at_risk": 500})
    rates, p = results.simulate(many, rng=1)["default"] / 500, results.params
    both = stats.multivariate_normal(cov=[[1, p["w"] ** 2], [p["w"] ** 2, 1]])
    chance, pair = stats.norm.cdf(p["pd_Intercept"]), both.cdf([p["pd_Intercept"]] * 2)
    assert rates.mean() == pytest.approx(chance, abs=4 * rates.sem())
    assert rates.var() == pytest.approx(pair - chance**2 + (chance - pair) / 500, rel=0.12)
    with pytest.raises(pm.PDLGDError, match="look like counts.*trials="):
        results.simulate(counts.drop(columns="at_risk"))


def test_simulate_gives_two_tables_that_refit():
    results, counts = WAYS["counts"](CYCLICAL), counts_of(CYCLICAL)
    data, losses = results.simulate(counts, lgd_data=CYCLICAL.dropna(), rng=1)
    assert losses.groupby("period").size().tolist() == data["default"].tolist()
    assert (
        losses["macro"] == losses["period"].map(CYCLICAL.groupby("period")["macro"].first())
    ).all()
    pairs = (results.simulate(counts, lgd_data=CYCLICAL.dropna(), rng=seed) for seed in range(20))
    again = pd.DataFrame([fit(a, *FORMULAS, lgd_data=b, trials="at_risk").params for a, b in pairs])
    assert (((again.mean() - results.params) / results.bse).abs() < 1).all()


@pytest.mark.parametrize("placeholder", [np.nan, 0.0])
def test_simulate_borrows_a_covariate_that_is_recorded_only_at_default(placeholder):
    data = CYCLICAL.assign(ltv=CYCLICAL["ltv"].where(CYCLICAL["default"] == 1, placeholder))
    data = data.sample(frac=1, random_state=0).set_axis([7] * len(data))
    results = fit(data, *FORMULAS)
    drawn = pd.concat(
        [results.simulate(data, rng=seed).query("default == 1") for seed in range(10)]
    )
    truth = CYCLICAL.groupby("period")["ltv"].mean()
    assert_allclose(drawn.groupby("period")["ltv"].mean(), truth, atol=0.035)
    assert drawn["lgd"].mean() == pytest.approx(results.predict(CYCLICAL, "lgd").mean(), abs=0.02)


def test_simulate_borrows_for_open_workouts_too():
    closed = (CYCLICAL["default"] == 1) & (np.arange(len(CYCLICAL)) % 4 > 0)
    data = CYCLICAL.assign(ltv=CYCLICAL["ltv"].where(closed), lgd=CYCLICAL["lgd"].where(closed))
    results = fit(data, *FORMULAS)
    drawn = pd.concat([results.simulate(data, rng=seed) for seed in range(10)]).query(
        "default == 1"
    )
    assert drawn["ltv"].isin(data["ltv"].dropna()).all()
    truth = CYCLICAL.groupby("period")["ltv"].mean()
    assert_allclose(drawn.groupby("period")["ltv"].mean(), truth, atol=0.035)


TERMS = loans(p_zero=0.1, p_one=0.1).assign(
    status=lambda d: np.where(d["default"], "D", "current"),
    days=lambda d: 120 * d["default"],
    alive=lambda d: 1 - d["default"],
    recovery=lambda d: 1 - d["lgd"],
    ead=lambda d: 7.0 + d.index,
    loss=lambda d: d["lgd"] * d["ead"],
    kept=lambda d: d["ead"] - d["loss"],
    percent=lambda d: 100 * d["lgd"],
    **{"is bad": lambda d: d["default"]},
)


@pytest.mark.parametrize(
    ("default", "lgd"),
    [
        ("I(status == 'D')", "I(1 - recovery)"),
        ("I(days >= 90)", "I(loss / ead)"),
        ("I(1 - alive)", "np.clip(percent / 100, 0, 1)"),
        ("Q('is bad')", "LGD"),
        ("default", "I((ead - kept) / ead)"),
    ],
)
def test_a_response_written_as_a_term_reads_back_the_simulated_outcomes(default, lgd):
    formulas = f"{default} ~ x1", f"{lgd} ~ x1"
    before = TERMS.copy()
    again = fit(fit(TERMS, *formulas).simulate(TERMS, rng=1), *formulas)
    plain = fit(fit(TERMS, "default ~ x1").simulate(TERMS, rng=1), "default ~ x1")
    assert_allclose(again.params, plain.params, atol=1e-6)
    pd.testing.assert_frame_equal(TERMS, before)


def test_both_responses_may_come_from_one_column():
    data = DATA.assign(ead=7.0 + DATA.index).assign(loss=lambda d: d["lgd"].fillna(0) * d["ead"])
    formulas = "I(loss > 0) ~ x1", "I(loss / ead) ~ x1"
    simulated = fit(data, *formulas).simulate(data, rng=1)
    plain = fit(data, "default ~ x1").simulate(data, rng=1)
    assert_allclose(simulated["loss"], plain["lgd"].fillna(0) * data["ead"])
    assert simulated["ead"].equals(data["ead"])


def test_a_term_that_cannot_be_solved_is_named():
    results = fit(TERMS, "default ~ x1", "np.sin(lgd) ~ 1")
    with pytest.warns(pm.PDLGDWarning, match="still hold the old ones"):
        assert "np.sin(lgd)" in results.simulate(TERMS, rng=1)


def test_a_saved_response_runs_no_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit(DATA).save(path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    document["process"]["lgd_design"]["formula"] = "I(lgd.to_csv('ran')) ~ x1"
    document["sample"]["columns"]["lgd"] = "I(lgd.to_csv('ran'))"
    path.write_text(json.dumps(document))
    with pytest.warns(pm.PDLGDWarning, match="old ones"):
        pm.load(path).simulate(DATA, rng=1)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_fdic_bootstrap_agrees_with_the_hessian(fdic):
    results = pm.JointPDLGD.from_formula(**fdic).fit()
    names = ["pd_Intercept", "lgd_np.log(assets_k)", "b2", "p_zero"]
    assert_allclose(results.bootstrap(100, rng=1).bse[names], results.bse[names], rtol=0.25)


def test_simulated_models_keep_their_kind():
    assert type(model(DATA, kind=pm.SeparatePDLGD).fit().simulate_model(1)) is pm.SeparatePDLGD
