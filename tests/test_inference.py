import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import fit, loans, model
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logit
from statsmodels.stats.diagnostic import acorr_ljungbox

import pdlgd_models as pm
from pdlgd_models.inference.intervals import FewPeriods
from pdlgd_models.simulation import PanelTruth, monte_carlo

DATA = loans(periods=15, rho=0)
BASE = fit(DATA)


@pytest.mark.parametrize("name", ["w", "b1", "b2", "rho", "pd_x1", "lgd_Intercept"])
@pytest.mark.usefixtures("exact_refits")
def test_profile_limits_are_where_the_likelihood_falls_by_the_cutoff(name):
    for limit in BASE.conf_int(0.1, "profile", names=name, small_sample=False).iloc[0]:
        fall = BASE.llf - BASE.model.fit(fixed={name: limit}).llf
        if name == "rho" and abs(limit) == 1:  # the range ends first
            assert 2 * fall < stats.chi2.ppf(0.9, 1)
        else:
            assert 2 * fall == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


def test_calibrated_profile_is_exact_when_the_factors_are_all_but_observed():
    data = pm.simulation.simulate_panel(12, 3000, pd=0.4, w=0.3, b1=1.0, b2=0.01, rho=0.5, rng=1)
    results = fit(data, "default ~ 1", "lgd ~ 1", kind=pm.SeparatePDLGD)
    means = logit(data["lgd"]).groupby(data["period"]).mean()
    limits = results.conf_int(method="profile", names=["lgd_Intercept", "b1"])
    assert_allclose(
        limits.iloc[0], stats.t(11, means.mean(), means.sem()).interval(0.95), atol=1e-4
    )
    assert_allclose(
        limits.iloc[1], np.sqrt(11 * means.var() / stats.chi2.ppf([0.975, 0.025], 11)), atol=1e-4
    )


def test_calibrated_p_value_is_the_t_test_of_a_correlation():
    x, y = np.random.default_rng(0).standard_normal((2, 15))
    exact = stats.pearsonr(x, y)
    statistic = -15 * np.log(1 - exact.statistic**2)
    assert FewPeriods(15, 13).pvalue(statistic, True) == pytest.approx(exact.pvalue)


def test_clustered_covariance_equals_statsmodels():
    results = model(DATA, kind=pm.SeparatePDLGD).fit(fixed={"w": 0}, cov_type="cluster")
    options = {"groups": DATA["period"], "use_correction": False}
    probit = smf.probit("default ~ x1 + grade", DATA).fit(
        disp=False, cov_type="cluster", cov_kwds=options
    )
    assert_allclose(results.bse.filter(like="pd_"), probit.bse * np.sqrt(15 / 14), rtol=1e-5)


@pytest.mark.slow
def test_bootstrap_spread_bias_and_functions():
    def downturn(results):
        return {"downturn": results.predict(DATA.head(1), "lgd", stress=0.999).item()}

    bootstrap = BASE.bootstrap(300, function=downturn, rng=1)
    steady = ["pd_x1", "lgd_x1", "b2"]
    assert bootstrap.failed == 0
    assert_allclose(bootstrap.bse[steady], BASE.bse[steady], rtol=0.15)
    assert (bootstrap.bias_corrected[["w", "b1"]] > BASE.params[["w", "b1"]]).all()
    low, high = bootstrap.conf_int().loc["downturn"]
    assert 0 < low < downturn(BASE)["downturn"] < high < 1
    assert_allclose(
        BASE.conf_int(method="bootstrap", nboot=300, rng=1), bootstrap.conf_int().iloc[:-1]
    )


@pytest.mark.slow
def test_failed_replicates_are_counted_and_shown():
    sparse = PanelTruth(10, 40, pd=0.02).simulate_model(2).fit()
    with pytest.warns(pm.PDLGDWarning, match="replicates failed"):
        bootstrap = sparse.bootstrap(100, rng=1)
    assert len(bootstrap.draws) == 100 - bootstrap.failed < 100
    assert f"{bootstrap.failed} of 100 replicates failed" in str(bootstrap)


@pytest.mark.study
def test_bootstrap_p_value_agrees_with_the_calibrated_one():
    test = fit(loans(5, periods=15, rho=0.3)).test_independence(400, rng=1)
    p = test.pvalue_small_sample
    assert 0.02 < p < 0.9
    assert test.pvalue_bootstrap == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / 400))


@pytest.mark.usefixtures("exact_refits")
def test_influence_finds_the_crisis_that_makes_the_result():
    calm = loans(periods=15, rho=0, w=0.15, b1=0.3)
    crisis = loans(9, periods=1, pd=0.5, w=0, b1=0, lgd_intercept=3).assign(period=2020)
    results = fit(pd.concat([calm, crisis]))
    influence = results.influence()
    assert influence["largest_shift"].idxmax() == 2020
    assert influence["lr_pvalue"].idxmax() == 2020
    assert_allclose(
        influence.loc[2020, results.params.index].astype(float), fit(calm).params, atol=1e-5
    )


def test_diagnostics_equal_plain_computations():
    diagnostics, chance, flags = BASE.diagnostics(), BASE.predict(DATA), DATA["default"]
    mann_whitney = stats.mannwhitneyu(chance[flags == 1], chance[flags == 0]).statistic
    assert diagnostics.auc == pytest.approx(mann_whitney / flags.sum() / (1 - flags).sum())
    assert diagnostics.brier == pytest.approx(((flags - chance) ** 2).mean())
    assert_allclose(diagnostics.by_grade()["predicted_dr"], chance.groupby(DATA["grade"]).mean())
    assert_allclose(
        diagnostics.by_period()[["observed_dr", "observed_lgd"]],
        DATA.groupby("period")[["default", "lgd"]].mean(),
    )
    assert diagnostics.autocorrelation().loc["F", "pvalue"] == pytest.approx(
        acorr_ljungbox(BASE.factors["F"], 1)["lb_pvalue"].item()
    )


def test_diagnostics_tell_a_wrong_lgd_shape():
    data = loans(obligors=600, lgd_limit=0.15)
    assert fit(data, lgd_bounds="censor").diagnostics().normality()["pvalue"] > 0.01
    assert "not normal" in str(fit(data).diagnostics())


@pytest.mark.usefixtures("exact_refits")
def test_backtest_scores_are_predictive_densities():
    backtest = BASE.backtest(12, nsim=2000, rng=1)
    past = fit(DATA[DATA["period"] < 2015])
    assert backtest.frame.loc[(2015, "Joint"), "log_score"] == pytest.approx(
        BASE.model.loglike(past.params) - past.llf, abs=1e-5
    )
    assert backtest.frame.loc[(2015, "Joint"), "observed"] == pytest.approx(
        DATA["lgd"][DATA["period"] == 2015].fillna(0).mean()
    )
    assert list(backtest.summary_frame()["forecasts"]) == [3, 3]


@pytest.mark.slow
def test_backtest_exceedances_match_their_level():
    backtest = (
        PanelTruth(110, 200, pd=0.05, w=0.3, rho=0.8)
        .simulate_model(1)
        .fit()
        .backtest(30, nsim=2000, rng=1)
    )
    assert 2 <= backtest.summary_frame().loc["Joint", "above 90%"] <= 16


@pytest.mark.study
@pytest.mark.parametrize(
    ("truth", "biases", "published_error"),
    [
        (PanelTruth(), (0.084, 0.019, -0.005), 0.005),
        (PanelTruth(40, 200, w=0.45, b1=0.8, b2=1.3, rho=0.8), (0.67, 0.39, -0.03), 0.015),
    ],
)
def test_intercept_bias_matches_the_reference_designs(truth, biases, published_error):
    study = monte_carlo(truth, ["pooled", "separate", "joint"], 150, interval=None, rng=1)
    rows = study.summary_frame().xs("lgd_Intercept", level="parameter")
    assert (
        (rows["bias"] - np.array(biases)).abs() < 3 * np.hypot(rows["bias_se"], published_error)
    ).all()
    assert (study.runs_frame()["converged"] == 1).all()


@pytest.mark.study
def test_profile_coverage_and_size_on_a_small_study():
    study = monte_carlo(
        PanelTruth(15, rho=0.0), ["joint"], 120, interval="profile", names=["w", "b1", "rho"], rng=1
    )
    assert (study.summary_frame()["coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 120)).all()
    assert study.runs_frame().loc["joint", "rejects"] < 0.05 + 3 * np.sqrt(0.95 * 0.05 / 120)


@pytest.mark.slow
def test_monte_carlo_on_a_fit_with_own_estimators_and_functions():
    estimators = {"one factor": lambda simulated: simulated.fit(fixed={"rho": 1})}
    study = monte_carlo(
        BASE, estimators, 20, function=lambda results: results.params["w"] ** 2, rng=1
    )
    frame, draws = (
        study.summary_frame().loc["one factor"],
        study.draws.query("parameter == 'function'"),
    )
    assert "rho" not in frame.index
    assert frame.loc["function", "bias"] == pytest.approx(
        draws["estimate"].mean() - BASE.params["w"] ** 2
    )
