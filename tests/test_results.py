import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import fit, loans, model
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, ndtr

import pdlgd_models as pm

DATA = loans()


def test_design_equals_patsys_on_old_and_new_rows():
    terms = "bs(x1, df=4) + C(grade, Treatment('B')) * secured + standardize(period):center(x1)"
    design = model(DATA, f"default ~ {terms}")._sample.designs.pd
    expected = patsy.dmatrix(terms, DATA)
    assert design.names == expected.design_info.column_names
    assert_allclose(design.matrix(DATA.iloc[5:9])[0], np.asarray(expected)[5:9], atol=1e-9)


@pytest.mark.parametrize("stress", [None, 0.999])
@pytest.mark.parametrize("bounds", ["mass", "censor"])
def test_predictions_equal_plain_simulation(bounds, stress):
    truth = {"p_zero": 0.2, "p_one": 0.1} if bounds == "mass" else {"lgd_limit": (0.2, 0.9)}
    fitted = fit(
        loans(**truth), "default ~ x1", lgd_bounds=bounds, lgd_limit=truth.get("lgd_limit")
    )
    p = {**fitted.params, "w": 0.6, "b1": 1.5, "rho": 0.8}
    results, new = fitted.model.fix(p), pd.DataFrame({"x1": [-0.5]}, index=["a"])
    f, h, e, u = np.random.default_rng(0).standard_normal((4, 2_000_000))
    f = f if stress is None else stats.norm.ppf(stress)
    chance = ndtr((p["pd_Intercept"] - 0.5 * p["pd_x1"] + 0.6 * f) / 0.8)
    lgd = expit(p["lgd_Intercept"] - 0.5 * p["lgd_x1"] + 1.5 * (0.8 * f + 0.6 * h) + p["b2"] * e)
    if bounds == "mass":
        lgd = np.select([ndtr(u) < p["p_zero"], ndtr(u) > 1 - p["p_one"]], [0, 1], lgd)
    else:
        lgd = np.select([lgd < 0.2, lgd > 0.9], [0, 1], lgd)
    predicted = {which: results.predict(new, which, stress)["a"] for which in ("pd", "lgd", "loss")}
    assert predicted["loss"] == pytest.approx(
        np.mean(chance * lgd), abs=4 * stats.sem(chance * lgd)
    )
    assert predicted["pd"] == pytest.approx(np.mean(chance), rel=0.005)
    assert predicted["pd"] * predicted["lgd"] == pytest.approx(predicted["loss"], rel=1e-14)


def test_separate_predictions_use_the_factor_correlation(separate, portfolio):
    def downturn(**options):
        return separate.predict(portfolio, "lgd", 0.999, **options)

    assert_allclose(downturn(), downturn(rho=separate.factor_correlation))
    assert_allclose(downturn(rho=0), separate.predict(portfolio, "lgd", rho=0))
    assert (downturn() > downturn(rho=0)).all()


def test_factors_track_the_truth_within_their_sd():
    data = pm.simulation.simulate_panel(150, 400, pd=0.05, w=0.3, rng=1)
    factors = fit(data, "default ~ 1", "lgd ~ 1").factors
    for name in "FG":
        z = (factors[name] - data.groupby("period")[name].first()) / factors[f"{name}_sd"]
        assert 0.8 < z.std() < 1.25


def test_wald_intervals_stay_in_range(joint):
    limits = joint.conf_int(alpha=1e-9)
    assert -1 < limits.loc["rho", 0] < limits.loc["rho", 1] < 1
    assert limits.loc[["w", "b1"], 0].min() > 0
    name = "lgd_junior"
    assert_allclose(
        joint.conf_int().loc[name], stats.norm(joint.params[name], joint.bse[name]).interval(0.95)
    )


def test_contrasts(joint):
    z = (joint.params["w"] - 0.2) / joint.bse["w"]
    assert joint.t_test("w = 0.2").pvalue == pytest.approx(2 * stats.norm.sf(abs(z)))
    names = ["pd_rating[T.B]", "rho"]
    values = joint.params[names].to_numpy()
    expected = values @ np.linalg.solve(joint.cov_params().loc[names, names], values)
    assert joint.wald_test("pd_rating[T.B] = 0, rho = 0").statistic == pytest.approx(expected)
    with pytest.raises(pm.PDLGDError, match="rho has no standard error"):
        joint.model.fit(fixed={"rho": 1}).t_test("rho = 0")


def test_summary_shows_blocks_and_implied_correlations(joint):
    text, p = str(joint.summary()), joint.params
    for words in (
        "PD (probit)",
        "LGD (logit)",
        "Dependence",
        f"{p['w'] ** 2:.4f}",
        f"{p['b1'] ** 2 / (p['b1'] ** 2 + p['b2'] ** 2):.4f}",
    ):
        assert words in text


def test_compare_table_and_test(joint, separate):
    comparison = pm.compare({"Separate": separate, "Joint": joint})
    assert comparison.frame.loc["b1", "difference"] == joint.params["b1"] - separate.params["b1"]
    assert np.isnan(comparison.frame.loc["rho", "Separate"])
    test = comparison.lr_test
    assert test.statistic == pytest.approx(2 * (joint.llf - separate.llf))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))
    assert test.pvalue_small_sample > test.pvalue
    assert f"{joint.params['rho']:.4f}***" in str(comparison)
    assert pm.compare({"J": joint, "S": separate}).lr_test == test


def test_a_null_on_the_boundary_halves_the_p_value(joint):
    test = pm.compare({"One factor": joint.model.fit(fixed={"rho": 1}), "Joint": joint}).lr_test
    assert (test.null, test.pvalue) == (
        "rho = 1",
        pytest.approx(stats.chi2.sf(test.statistic, 1) / 2),
    )


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda: fit(DATA.iloc[1:], kind=pm.SeparatePDLGD), "same data"),
        (lambda: fit(DATA.assign(lgd=DATA["lgd"] * 0.99), kind=pm.SeparatePDLGD), "same data"),
        (
            lambda: fit(DATA.assign(x1=DATA["x1"].to_numpy()[::-1]), kind=pm.SeparatePDLGD),
            "same data",
        ),
        (lambda: fit(DATA, "default ~ secured", kind=pm.SeparatePDLGD), "not nested"),
        (lambda: fit(DATA), "not nested"),
        (lambda: model(DATA, kind=pm.SeparatePDLGD).fit(lgd_method="reml"), "maximum-likelihood"),
    ],
)
def test_compare_refuses_an_invalid_test(other, reason):
    comparison = pm.compare({"A": other(), "B": fit(DATA)})
    assert reason in " ".join(str(comparison).split())
    with pytest.raises(pm.PDLGDError, match=reason):
        _ = comparison.lr_test


def test_simulating_from_a_fit_returns_its_parameters():
    results = fit(DATA)
    design = loans(periods=300, obligors=300).drop(columns=["default", "lgd"])
    again = fit(results.simulate(design, rng=1))
    assert (((again.params - results.params) / again.bse).abs() < 3.5).all()


def test_bundled_panel_recovers_table_a(joint):
    published = {
        "pd_Intercept": -1.7945,
        "pd_rating[T.B]": -0.5770,
        "lgd_junior": 0.4963,
        "w": 0.1334,
        "b2": 1.3081,
        "rho": 0.6088,
    }
    for name, value in published.items():
        assert abs(joint.params[name] - value) < 3 * joint.bse[name]
