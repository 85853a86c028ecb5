import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import REFERENCE, dense_loglike, fit, loans, model
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import logit

import pdlgd_models as pm

FDIC = json.loads((REFERENCE / "fdic_fit.json").read_text())
LME4 = json.loads((REFERENCE / "lme4.json").read_text())
DATA = loans()
BASE = fit(DATA)


def assert_matches_fdic(name, params, bse, llf):
    for key, value in FDIC[name]["params"].items():
        assert params[key] == pytest.approx(value, abs=2e-4)
        assert bse[key] == pytest.approx(FDIC[name]["bse"][key], rel=0.01)
    assert params["p_zero"] == pytest.approx(FDIC["p_zero"], abs=1e-6)
    assert llf == pytest.approx(FDIC[name]["llf"], abs=1e-3)


def test_fdic_fits_match_the_reference(fdic):
    fits = {
        "separate": pm.SeparatePDLGD.from_formula(**fdic).fit(),
        "joint": pm.JointPDLGD.from_formula(**fdic).fit(),
    }
    for name, results in fits.items():
        assert_matches_fdic(name, results.params, results.bse, results.llf)
    assert pm.compare(fits).lr_test.statistic == pytest.approx(6.01, abs=0.005)


def test_fdic_from_the_command_line(pdlgd, real_data):
    files = real_data / "fdic/bank_years.csv", "--lgd-data", real_data / "fdic/bank_failures.csv"
    flags = (
        "--pd",
        "defaults ~ 1",
        "--lgd",
        "lgd ~ np.log(assets_k)",
        "--time",
        "year",
        "--trials",
        "at_risk",
    )
    status, out, _ = pdlgd("compare", *files, *flags, "--format", "json")
    record = json.loads(out)
    assert status == 0
    for name in ("Separate", "Joint"):
        assert_matches_fdic(name.lower(), *(record[name][key] for key in ("params", "bse", "llf")))
    text = pdlgd("compare", *files, *flags)[1]
    assert "0.6381" in text
    assert "statistic 6.01" in text


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_separate_equals_lme4(bond_model, method):
    results, frozen = pm.SeparatePDLGD.like(bond_model).fit(lgd_method=method), LME4[method]
    expected = [*LME4["beta"], *frozen["alpha"], LME4["w"], frozen["b1"], frozen["b2"]]
    assert_allclose(results.params, expected, atol=1e-5)
    assert_allclose(results.factors["G"] * results.params["b1"], frozen["G"], atol=1e-5)
    if method == "reml":  # under ML, lme4's errors take the variances as known and ours do not
        assert_allclose(results.bse.filter(like="lgd_"), frozen["se"], rtol=1e-4)


def test_pooled_equals_least_squares():
    results = model(DATA, kind=pm.SeparatePDLGD).fit(lgd_method="pooled")
    ols = smf.ols("y ~ x1", DATA.assign(y=logit(DATA["lgd"])).dropna()).fit()
    assert_allclose(results.params.filter(like="lgd_"), ols.params, atol=1e-8)
    assert_allclose(results.bse.filter(like="lgd_"), ols.bse, rtol=1e-6)
    assert results.params["b2"] == pytest.approx(ols.scale**0.5)


def test_joint_with_rho_at_zero_equals_separate(bond_model, separate):
    held = bond_model.fit(fixed={"rho": 0})
    assert_allclose(held.params.drop("rho"), separate.params, atol=1e-7)
    assert_allclose(held.bse.drop("rho"), separate.bse, rtol=1e-6)
    assert (held.llf, held.aic) == pytest.approx((separate.llf, separate.aic))


def test_factor_correlation_is_that_of_the_series(separate):
    assert separate.factor_correlation == pytest.approx(
        separate.factors["F"].corr(separate.factors["G"])
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "fixed", [{}, {"rho": 1}, {"rho": -0.4}, {"w": 0.2, "pd_x1": 0.5}, {"b1": 0.3, "b2": 1.0}]
)
def test_fit_is_the_maximum_that_a_general_optimiser_finds(fixed):
    data = loans(obligors=60, periods=10)
    joint = model(data, "default ~ x1")
    results = joint.fit(fixed=fixed)
    free = [name for name in joint.param_names if name not in fixed]
    spans = {"w": (0, 0.9), "b1": (0, 5), "b2": (0.2, 5), "rho": (-1, 1)}
    search = optimize.minimize(
        lambda values: -joint.loglike(fixed | dict(zip(free, values, strict=True))),
        [0.4 if name in spans else 0 for name in free],
        bounds=[spans.get(name, (-5, 5)) for name in free],
    )
    assert results.llf == pytest.approx(-search.fun, abs=1e-4)
    assert results.llf == pytest.approx(dense_loglike(data, results.params), abs=1e-5)
    assert results.bse[list(fixed)].isna().all()


def test_grouped_equals_expanded_and_arrays_equal_formulas():
    expanded = fit(DATA, "default ~ grade")
    cells = DATA.groupby(["period", "grade"])["default"].agg(["sum", "size"]).reset_index()
    lost = DATA.dropna()
    grouped = fit(cells, "sum ~ grade", lgd_data=lost, trials="size")
    exog = np.column_stack([np.ones(len(cells)), cells["grade"] == "B", cells["grade"] == "C"])
    lgd_exog = np.column_stack([np.ones(len(lost)), lost["x1"]])
    arrays = pm.JointPDLGD(
        cells["sum"].to_numpy(),
        exog,
        cells["period"],
        lost["lgd"],
        lgd_exog,
        lost["period"],
        trials=cells["size"],
    ).fit()
    for other in (grouped, arrays):
        assert_allclose(other.params, expanded.params, atol=1e-7)
        assert_allclose(other.bse, expanded.bse, rtol=1e-6)
        assert (other.llf, other.bic, other.nobs) == pytest.approx(
            (expanded.llf, expanded.bic, len(DATA))
        )
    assert arrays.predict(pd.DataFrame({"x1": [1], "x2": [0]})).item() == pytest.approx(
        expanded.predict(pd.DataFrame({"grade": ["B"]})).item()
    )


def test_several_bonds_to_an_obligor():
    bonds = pd.concat([DATA.dropna(), DATA.dropna().assign(lgd=lambda rows: rows["lgd"] ** 1.5)])
    results = fit(DATA, lgd_data=bonds)
    assert results.converged
    assert f"{DATA['default'].sum()} defaults, {len(bonds)} LGDs" in str(results.summary())


def test_lgd_column_is_ignored_where_nobody_defaulted():
    assert_allclose(
        fit(DATA.assign(lgd=DATA["lgd"].astype(object).fillna("n/a"))).params, BASE.params
    )
    assert_allclose(fit(DATA.fillna({"lgd": np.inf})).params, BASE.params)


def test_clip_equals_clipping_by_hand():
    data = loans(p_zero=0.1, p_one=0.1)
    by_hand = fit(data.assign(lgd=data["lgd"].clip(0.01, 0.99)))
    assert_allclose(fit(data, lgd_bounds="clip", lgd_limit=0.01).params, by_hand.params)


@pytest.mark.parametrize("kind", [pm.JointPDLGD, pm.SeparatePDLGD])
def test_censored_fit_recovers_its_truth(kind):
    truth = pm.simulation.PanelTruth(60, 600, pd=0.1, w=0.3, b1=0.8, rho=0.0, lgd_limit=(0.2, 0.95))
    results = fit(truth.simulate(1), "default ~ 1", "lgd ~ 1", kind=kind, lgd_bounds="censor")
    assert (((results.params - truth.params) / results.bse).dropna().abs() < 3.5).all()
    assert "are censored" in str(results.summary())


@pytest.mark.study
def test_two_hundred_samples_of_the_papers_size_converge():
    truth = pm.simulation.PanelTruth(pd_slopes=[0.2], lgd_slopes=[0.3])
    fits = [truth.simulate_model(seed).fit() for seed in range(200)]
    assert all(results.converged for results in fits)
    assert 3 <= sum(results.params["rho"] == 1 for results in fits) <= 30


def test_fix_and_start_params():
    at = BASE.model.fix(BASE.params)
    assert at.llf == pytest.approx(BASE.llf, abs=1e-6)
    assert set(at.status) == {"fixed"}
    saddle = BASE.model.fit(start_params={"w": 0, "b1": 0, "rho": 1})
    assert_allclose(saddle.params, BASE.params, atol=1e-5)


def test_running_out_of_iterations_is_reported():
    with pytest.warns(pm.PDLGDWarning, match="did not converge"):
        assert not BASE.model.fit({"pd_Intercept": 2.0}, maxiter=1).converged


@given(st.integers(0, 10**6))
def test_row_order_does_not_matter(seed):
    assert_allclose(fit(DATA.sample(frac=1, random_state=seed)).params, BASE.params, atol=1e-6)


@given(st.integers(-9, 9), st.floats(-100, 100))
def test_units_do_not_matter(power, shift):
    results = fit(DATA.assign(x1=(DATA["x1"] + shift) * 10.0**power))
    slopes = ["pd_x1", "lgd_x1"]
    assert results.llf == pytest.approx(BASE.llf, abs=1e-6)
    assert_allclose(results.params[slopes] * 10.0**power, BASE.params[slopes], rtol=1e-5)
    assert_allclose(results.tvalues[slopes], BASE.tvalues[slopes], rtol=1e-4)


@given(st.permutations(range(12)), st.sampled_from(["wave {}", "{}", "20{:02}Q3", "20{:02}-06-30"]))
def test_period_labels_do_not_matter(order, pattern):
    labels = {2001 + place: pattern.format(new) for place, new in enumerate(order)}
    results = fit(DATA.assign(period=DATA["period"].map(labels)))
    assert_allclose(results.params, BASE.params, atol=1e-6)
    assert_allclose(results.factors.iloc[list(order)], BASE.factors, atol=1e-5)
