"""A class with no default, in the data or in a replicate, gets its limit and no stand-in."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, loans, model
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, ndtr, ndtri

import pdlgd_models as pm

pytestmark = pytest.mark.filterwarnings("ignore:.*(not identified|Not identified)")
BASE = pm.simulation.simulate_panel(20, 500, pd=0.04, w=0.35, b1=0.8, rho=0.8, rng=1)
BOOK = pd.DataFrame({"grade": ["A", "B"]})


def with_safe_class(defaults):
    safe = BASE.iloc[::5].assign(grade="A", default=0, lgd=np.nan)
    safe.loc[safe.index[700 : 700 + defaults], ["default", "lgd"]] = 1, 0.6
    return pd.concat([BASE.assign(grade="B"), safe], ignore_index=True)


@pytest.mark.slow
@pytest.mark.parametrize("term", ["grade", "0 + grade"])
def test_one_default_in_two_thousand_gets_a_wide_interval(term):
    results = fit(with_safe_class(1), f"default ~ {term}", "lgd ~ 1")
    bootstrap = results.bootstrap(300, function=lambda one: one.predict(BOOK).iloc[0], rng=1)
    exact = stats.binomtest(1, 2000).proportion_ci()
    limits, first = bootstrap.conf_int(), bootstrap.draws.iloc[:, 0]
    assert bootstrap.failed == 0
    assert np.mean(first == -np.inf) == pytest.approx(np.exp(-1), abs=0.1)
    assert ((first == -np.inf) == (bootstrap.draws["function"] == 0)).all()
    for low, high in (ndtr(limits.iloc[0]), limits.loc["function"]):
        assert low <= exact.low
        assert 0.65 * exact.high < high < 1.4 * exact.high
    if term == "grade":  # B against the reference, which has gone to -inf
        assert limits.iloc[1, 1] == np.inf
    assert np.isfinite(bootstrap.bse.drop(results.params.index[:2])).all()
    assert "is infinite in" in str(bootstrap)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, {}),
        ({"kind": pm.SeparatePDLGD}, {"lgd_method": "reml"}),
        ({"kind": pm.SeparatePDLGD}, {"lgd_method": "pooled"}),
        ({"lgd_bounds": "censor", "lgd_limit": 0.3}, {}),
    ],
)
def test_a_replicate_that_lacks_an_lgd_class_is_kept_and_says_nothing_of_it(options, method):
    results = model(with_safe_class(1), "default ~ grade", "lgd ~ grade", **options).fit(**method)

    def lgds(one):
        return one.predict(BOOK, "lgd", stress=0.9).set_axis(["A", "B"])

    with pytest.warns(pm.PDLGDWarning, match="undetermined in up to"):
        bootstrap = results.bootstrap(40, function=lgds, rng=1)
    draws = bootstrap.draws
    assert bootstrap.failed == 0
    assert 8 <= draws["A"].isna().sum() <= 35
    assert draws["A"].isna().equals(draws["lgd_Intercept"].isna())
    assert draws["B"].mean() == pytest.approx(lgds(results)["B"], abs=0.04)
    assert draws["b2"].mean() == pytest.approx(results.params["b2"], rel=0.05)


@pytest.mark.filterwarnings("ignore:.*undetermined in up to")
def test_losses_and_functions_survive_replicates_that_lack_a_class():
    results = fit(with_safe_class(1), "default ~ grade", "lgd ~ grade")
    bootstrap = results.bootstrap(
        30, function=lambda one: pm.downturn_table(one, BOOK).iloc[0, 0], rng=1
    )
    assert (bootstrap.failed, len(bootstrap.draws)) == (0, 30)
    assert "The function has no value in" in str(bootstrap)
    book = BOOK.loc[[0] * 2000]
    drawn = results.simulate_losses(book, nsim=30_000, rng=1, parameter_uncertainty=bootstrap)
    assert drawn.expected_loss() == pytest.approx(results.predict(book, "loss").mean(), rel=0.5)


def test_the_lgd_of_a_class_with_no_defaults_is_that_at_the_floor():
    results = fit(with_safe_class(0), "default ~ grade", "lgd ~ 1")
    p, (f, h, e) = results.params, np.random.default_rng(0).standard_normal((3, 2_000_000))
    g = p["rho"] * f + np.sqrt(1 - p["rho"] ** 2) * h
    chance = ndtr((ndtri(0.0005) + p["w"] * f) / np.sqrt(1 - p["w"] ** 2))
    right = np.average(expit(p["lgd_Intercept"] + p["b1"] * g + p["b2"] * e), weights=chance)
    safe = BOOK.head(1)
    with pytest.warns(pm.PDLGDWarning, match="LGD is taken at 0.05%"):
        assert results.predict(safe, "lgd").item() == pytest.approx(right, abs=0.003)
    assert results.predict(safe, stress=0.999).item() == results.predict(safe, "loss").item() == 0
    table = pm.downturn_table(results, safe)
    assert table.loc["Long-run", "risk_weight"] == pytest.approx(
        pm.basel.risk_weight(0.0005, right), rel=0.005
    )
    stressed = ndtr((ndtri(0.0005) + p["w"] * ndtri(0.999)) / np.sqrt(1 - p["w"] ** 2))
    assert table.loc["Frye-Jacobs", "lgd"] == pytest.approx(
        pm.basel.frye_jacobs_lgd(stressed, 0.0005, right, p["w"] ** 2), abs=0.003
    )
    assert (table["capital"] == 0).all()
    assert (results.simulate_losses(safe, nsim=30_000, rng=1).summary_frame() == 0).all(axis=None)
    assert results.get_prediction(BOOK).se.isna().tolist() == [True, False]


def test_a_pd_of_zero_does_not_turn_into_one_far_from_the_data():
    data = loans().assign(default=lambda rows: rows["default"] * (rows["grade"] != "C"))
    results = fit(data, "default ~ grade * x1")
    with pytest.warns(pm.PDLGDWarning, match="far outside the fitted range"):
        far = results.predict(pd.DataFrame({"grade": "C", "x1": [-1e3, 0, 1e3]}))
    assert far[1] == 0
    assert (far.fillna(0) == 0).all()


def test_influence_shows_the_period_that_holds_a_classs_only_default():
    influence = fit(with_safe_class(1), "default ~ 0 + grade", "lgd ~ 1").influence()
    assert influence.index[influence["pd_grade[A]"] == -np.inf].tolist() == [8]


@pytest.mark.parametrize("dtype", [object, "category"])
def test_simulate_needs_no_lgd_for_a_class_that_never_defaults(dtype):
    data = with_safe_class(0)
    data["grade"] = data["grade"].mask(data.index < len(BASE), np.resize(["B", "C"], len(data)))
    data = data.astype({"grade": dtype})
    results = fit(data, "default ~ grade", "lgd ~ grade")
    drawn = pd.concat([results.simulate(data, rng=seed) for seed in range(40)], ignore_index=True)
    assert (drawn["lgd"].notna() == (drawn["default"] == 1)).all()
    means = drawn.groupby(drawn["grade"].astype(str))[["default", "lgd"]].mean()
    assert means.loc["A", "default"] == 0
    expected = results.predict(pd.DataFrame({"grade": ["B", "C"]}), "lgd")
    assert_allclose(means.loc[["B", "C"], "lgd"], expected, atol=0.02)


def test_a_saved_fit_keeps_the_limits(tmp_path):
    results = fit(with_safe_class(0), "default ~ grade", "lgd ~ 1")
    results.save(tmp_path / "fit.json")
    for which in ("pd", "lgd"):
        assert_allclose(
            pm.load(tmp_path / "fit.json").predict(BOOK, which), results.predict(BOOK, which)
        )


def test_a_loading_of_one_has_a_downturn_table():
    table = pm.downturn_table(pm.FactorModel(0.05, 1, 0.5, 1, lgd=stats.beta(2, 3)))
    assert table.loc["Frye-Jacobs"].isna().all()
    assert table.loc["Long-run", "capital"] == pytest.approx(0.4 * 0.95)


def test_a_study_says_how_often_a_class_had_no_default():
    results = fit(with_safe_class(1), "default ~ 0 + grade", "lgd ~ 1")
    study = pm.simulation.monte_carlo(results, ["joint"], 20, interval=None, rng=1)
    lacking = 20 - int(study.summary_frame().loc[("joint", "pd_grade[A]"), "runs"])
    assert f"pd_grade[A] is not identified in {lacking} runs" in str(study)
