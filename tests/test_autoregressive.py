"""Fits with AR(1) factors, against reference figures, glmmTMB and a grid filter."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grid_filter import grid_filter
from helpers import REFERENCE, loans, model
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import pdlgd_models as pm
from pdlgd_models.simulation import PanelTruth

FDIC = json.loads((REFERENCE / "fdic_ar1.json").read_text())
GAPS = [2004, 2009, 2010]
QUARTERS = PanelTruth(
    80, 8000, pd=ndtr(-2.56), w=0.46, b1=0.3, b2=0.94, rho=0, phi_f=0.9, phi_g=0.9
)
YEARS = replace(QUARTERS, periods=34, phi_f=0.86, phi_g=0.73)
NO_PERSISTENCE = {"phi_f": 0, "phi_g": 0}


def with_gaps(rng=3, **truth):
    data = loans(rng, periods=20, **{"rho": -0.5, "phi_f": 0.8, "phi_g": 0.5} | truth)
    return data[~data["period"].isin(GAPS)]


def ar1(data, fixed=None, **options):
    return model(data, "default ~ x1", **options).fit(dynamics="ar1", fixed=fixed)


def text_of(printable):
    return " ".join(str(printable.summary()).split())


DATA = with_gaps()


@pytest.fixture(scope="module")
def fit():
    return ar1(DATA)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outside")
@pytest.mark.parametrize("name", ["joint", "separate"])
def test_fdic_fits_match_the_reference(fdic, name):
    kind = pm.JointPDLGD if name == "joint" else pm.SeparatePDLGD
    fit, expected = kind.from_formula(**fdic).fit(dynamics="ar1"), FDIC[name]
    names = list(expected["params"])
    assert_allclose(fit.params[names], list(expected["params"].values()), atol=2e-4)
    assert_allclose(fit.bse[names], list(expected["bse"].values()), rtol=3e-3)
    assert fit.llf == pytest.approx(expected["llf"], abs=0.005)
    if name == "joint":
        assert_allclose(fit.factors.loc[2019], list(expected["factors_2019"].values()), atol=3e-3)
        assert fit.test_independence().statistic == pytest.approx(9.45, abs=0.01)
        rates = fit.forecast(5)["default_rate", "mean"]
        for ahead, value in expected["pd_ahead"].items():
            assert fit.predict(ahead=int(ahead)).iloc[0] == pytest.approx(value, rel=5e-3)
            assert rates[2019 + int(ahead)] == pytest.approx(value, rel=5e-3)


def test_separate_fit_equals_glmmtmb():
    peer = json.loads((REFERENCE / "glmmtmb.json").read_text())
    counts, losses = (pd.DataFrame(peer[f"simulated_{key}"]) for key in ("counts", "losses"))
    fit = ar1(counts, kind=pm.SeparatePDLGD, trials="at_risk", lgd_data=losses)
    p, probit, linear = fit.params, peer["pd"], peer["lgd"]
    root = np.sqrt(1 - p["w"] ** 2)
    ours = [*(p[["pd_Intercept", "pd_x1", "w"]] / root), p["phi_f"]]
    assert_allclose(ours, [*probit["coef"], probit["sd"], probit["phi"]], atol=1e-4)
    ours = p[["lgd_Intercept", "lgd_x1", "b1", "b2", "phi_g"]]
    assert_allclose(
        ours, [*linear["coef"], *(linear[k] for k in ("sd", "sigma", "phi"))], atol=2e-5
    )
    assert_allclose(fit.bse[["lgd_Intercept", "lgd_x1"]], linear["se"], rtol=1e-3)
    assert_allclose(p["b1"] * fit.factors["G"], linear["shifts"], atol=2e-5)
    assert_allclose(p["w"] / root * fit.factors["F"], probit["shifts"], atol=5e-4)
    at_risk, defaults = counts["at_risk"], counts["default"]
    orderings = (stats.binom.logpmf(defaults, at_risk, 0.5) + at_risk * np.log(2)).sum()
    assert fit.llf == pytest.approx(probit["llf"] - orderings + linear["llf"], abs=2e-3)


def test_gaps_and_negative_rho_match_the_grid_filter(fit):
    exact = grid_filter(DATA, fit.params)
    assert fit.params["rho"] < -0.2
    assert fit.llf == pytest.approx(exact.llf, abs=2e-4)
    assert_allclose(fit.factors.iloc[-1], exact.moments(), atol=1e-3)
    closed_up = DATA.assign(period=DATA["period"].rank(method="dense").astype(int))
    assert abs(grid_filter(closed_up, fit.params).llf - fit.llf) > 0.05


@pytest.mark.slow
def test_the_estimate_is_the_grid_filters_peak(fit):
    for name in ("pd_Intercept", "lgd_x1", "w", "b1", "rho", "phi_f", "phi_g"):
        step = 0.02 * fit.bse[name]
        above, below = (
            grid_filter(DATA, {**fit.params, name: fit.params[name] + move}, points=91).llf
            for move in (step, -step)
        )
        assert abs(above - below) / (2 * step) * fit.bse[name] < 0.01


@pytest.mark.slow
def test_scores_and_covariance_are_the_likelihoods_derivatives(fit):
    point, loglike = fit.params.to_numpy(), fit.model.loglike
    hessian = approx_hess3(point, loglike, epsilon=0.01 * fit.bse.to_numpy())
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=5e-3)
    away = point * 0.9
    slopes = approx_fprime(away, loglike, epsilon=1e-4, centered=True)
    assert_allclose(fit.model.score(away), slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [
        {"phi_f": -0.6, "phi_g": 0.3, "rho": 0.4},
        {"p_zero": 0.1, "p_one": 0.15},
        {"lgd_limit": 0.2},
    ],
)
def test_other_laws_match_the_grid_filter(truth):
    data, limit = with_gaps(5, **truth), truth.get("lgd_limit")
    options = {"lgd_bounds": "censor", "lgd_limit": limit} if limit else {}
    given = PanelTruth(**{"rho": -0.5, "phi_f": 0.8, "phi_g": 0.5} | truth).params
    fit = ar1(data, given[["rho", "phi_f", "phi_g"]].to_dict(), **options)
    exact = grid_filter(data, fit.params, limit and (limit, 1 - limit))
    assert fit.llf == pytest.approx(exact.llf, abs=5e-4)
    assert_allclose(fit.factors.iloc[-1], exact.moments(), atol=2e-3)


@pytest.mark.parametrize("kind", [pm.JointPDLGD, pm.SeparatePDLGD])
@pytest.mark.parametrize("bounds", ["mass", "censor", "clip"])
@pytest.mark.filterwarnings("ignore:.*clipped")
def test_no_persistence_is_the_independent_model(kind, bounds):
    data = with_gaps(p_zero=0.05, p_one=0.05)
    limit = {} if bounds == "mass" else {"lgd_limit": 0.01}
    both = model(data, "default ~ x1", kind=kind, lgd_bounds=bounds, **limit)
    plain, held = both.fit(), both.fit(dynamics="ar1", fixed=NO_PERSISTENCE)
    assert held.llf == pytest.approx(plain.llf, abs=1e-6)
    assert_allclose(held.params[plain.params.index], plain.params, atol=1e-4)
    assert_allclose(held.bse[plain.params.index], plain.bse, rtol=2e-3)
    assert_allclose(held.factors, plain.factors, atol=2e-4)
    free = both.fit(dynamics="ar1")
    test = pm.compare({"Independent": plain, "AR(1)": free}).lr_test
    assert (test.null, test.df) == ("phi_f = 0, phi_g = 0", 2)
    assert test.statistic == pytest.approx(2 * (free.llf - plain.llf))


def test_the_probit_is_the_separate_fits_pd_side():
    separate = ar1(DATA, kind=pm.SeparatePDLGD)
    probit = pm.FactorProbit.from_formula("default ~ x1", DATA, time="period").fit(dynamics="ar1")
    names = ["pd_Intercept", "pd_x1", "w", "phi_f"]
    assert list(probit.params.index) == names
    assert_allclose(probit.params, separate.params[names], atol=1e-4)
    assert_allclose(probit.bse, separate.bse[names], rtol=1e-3)
    assert_allclose(probit.predict(ahead=2), separate.predict(ahead=2, rho=0), rtol=1e-3)
    pooled = separate.model.fit(dynamics="ar1", lgd_method="pooled")
    assert_allclose(pooled.params[names], probit.params, atol=1e-4)


def test_every_form_of_the_data_gives_one_fit():
    data = DATA.assign(x1=DATA["x1"].round())
    lost = data[data["default"] == 1]
    counts = data.groupby(["period", "x1"])["default"].agg(default="sum", at_risk="size")
    survivors = data[data["default"] == 0].groupby(["period", "x1", "default"]).size()
    weighted = pd.concat([survivors.rename("copies").reset_index(), lost.assign(copies=1)])
    dated = data.assign(period=pd.period_range("1500Q1", periods=3000, freq="Q")[data["period"]])
    macro = pd.DataFrame({"period": range(1995, 2025), "gdp": np.sin(np.arange(30))})
    rows = ar1(data)
    for other in (
        ar1(data.sample(frac=1, random_state=1)),
        ar1(data.drop(columns="lgd"), lgd_data=lost),
        ar1(counts.reset_index(), trials="at_risk", lgd_data=lost),
        ar1(weighted.reset_index(drop=True), weights="copies"),
        ar1(dated),
    ):
        assert other.llf == pytest.approx(rows.llf, abs=1e-6)
        assert_allclose(other.params, rows.params, atol=1e-4)
        assert_allclose(
            other.predict({"x1": [1]}, ahead=1), rows.predict({"x1": [1]}, ahead=1), 1e-3
        )
    joined = data.assign(before=np.sin(data["period"] - 1996))
    fits = model(data, "default ~ lag(gdp, 1)", macro=macro), model(joined, "default ~ before")
    assert_allclose(*(one.fit(dynamics="ar1").params for one in fits), atol=1e-6)


@pytest.mark.parametrize(
    "fixed",
    [
        {"rho": 0.6},
        {"rho": -0.9, "phi_f": 0.5},
        {"phi_g": 0.9},
        {"w": 0.3, "b1": 0.5, "pd_Intercept": -1.0},
        {"rho": -1},
    ],
)
def test_a_held_fit_is_the_peak_under_its_restriction(fit, fixed):
    held = ar1(DATA, fixed)
    assert held.converged
    assert held.params[list(fixed)].tolist() == list(fixed.values())
    assert held.llf < fit.llf
    assert held.model.loglike(held.params) == pytest.approx(held.llf, abs=1e-6)
    tried = 0
    for move in 0.01 * np.random.default_rng(0).standard_normal((12, len(held.params))):
        near = held.params + move
        near[list(fixed)] = list(fixed.values())
        near["phi_g"] = near["phi_f"] if fixed.get("rho") == -1 else near["phi_g"]
        f, g = near["phi_f"], near["phi_g"]
        if near["rho"] ** 2 * (1 - f * g) ** 2 <= (1 - f**2) * (1 - g**2) + 1e-14:
            assert held.model.loglike(near) < held.llf
            tried += 1
    assert tried >= 3


def test_one_shock_for_both_is_a_valid_fit_and_is_named():
    fit = ar1(with_gaps(1, rho=0.86, b2=3))
    f, g, rho = fit.params[["phi_f", "phi_g", "rho"]]
    assert (fit.converged, fit.status["rho"]) == (True, "boundary")
    assert rho == pytest.approx(np.sqrt((1 - f**2) * (1 - g**2)) / (1 - f * g))
    assert "One shock drives both factors" in text_of(fit)
    assert fit.bse.drop("rho").notna().all()


@pytest.mark.parametrize(("loading", "phi"), [("w", "phi_f"), ("b1", "phi_g")])
def test_a_factor_with_no_effect_has_no_persistence(fit, loading, phi):
    held = ar1(DATA, {loading: 0})
    assert held.status[["rho", phi]].tolist() == ["not identified"] * 2
    assert f"{phi} is not identified" in text_of(held)
    assert pm.compare({"Held": held, "Free": fit}).lr_test.df == 3
    assert np.isfinite(held.forecast(2)).all(axis=None)


@pytest.mark.slow
def test_a_blurred_lgd_factor_is_not_left_on_a_lower_peak():
    sample = QUARTERS.simulate_model(1)
    fit = sample.fit(dynamics="ar1")
    assert fit.llf > sample.fit(dynamics="ar1", fixed={"rho": 0.9}).llf - 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "lower", "higher"),
    [
        (325, {"phi_g": 0.79}, {"phi_g": -0.64}),
        (394, {"phi_g": 0.62}, {"phi_g": 0.982, "rho": -0.434}),
        (26, {"phi_g": 0.42}, {"phi_g": 0.88, "rho": -0.94}),
    ],
)
def test_a_faint_lgd_factor_ends_on_the_higher_of_two_peaks(seed, lower, higher):
    sample = YEARS.simulate_model(seed)
    fit, beside, near = (sample.fit(dynamics="ar1", fixed=held) for held in (None, lower, higher))
    assert near.llf - 1e-4 < fit.llf < near.llf + 0.05
    assert fit.llf > beside.llf + 0.15


def test_sweeps_that_do_not_settle_give_no_likelihood(monkeypatch, tmp_path):
    monkeypatch.setattr("pdlgd_models.loan.estimation.sweeps._SWEEPS", 1)
    with pytest.warns(pm.PDLGDWarning, match="did not converge: the factors could not be"):
        fit = ar1(DATA)
    assert (fit.converged, fit.llf) == (False, -np.inf)
    fit.save(tmp_path / "fit.json")
    assert str(pm.load(tmp_path / "fit.json").summary()) == str(fit.summary())


@pytest.mark.slow
def test_a_profile_passes_quietly_over_refits_whose_sites_are_improper():
    fit = YEARS.simulate_model(27).fit(dynamics="ar1")  # its search for w's limit tries 0.99
    low, high = fit.conf_int(method="profile", names="w").iloc[0]
    assert 0.3 < low < fit.params["w"] < high == 1


@pytest.mark.slow
def test_coarse_integration_is_noted_with_about_its_size(fit):
    data = loans(2, periods=60, obligors=60, pd=0.006, w=0.65, rho=0.3, phi_f=0.9, phi_g=0.5)
    held = {"w": 0.75, "rho": 0.3, "phi_f": 0.9, "phi_g": 0.5, "b1": 0.7}
    coarse = ar1(data, held)
    error = abs(coarse.llf - grid_filter(data, coarse.params).llf)
    stated = float(text_of(coarse).split("may be off by about ")[1].split(",")[0])
    assert error / 2 < stated < 2 * error
    assert "coarse" not in text_of(fit)


@pytest.mark.parametrize("phi, worth", [(0.5, "6 independent ones"), (0.9, "a single one")])
def test_the_summary_says_what_persistent_periods_are_worth(phi, worth):
    text = text_of(ar1(DATA, {"phi_f": phi, "phi_g": 0}))
    assert f"17 periods say only as much about the long run as {worth} would" in text


def test_an_independent_fit_says_when_its_factors_come_in_runs():
    runs, none = (model(loans(periods=40, phi_f=phi, phi_g=phi)) for phi in (0.85, 0))
    fit, note = runs.fit(), "takes periods as independent, so intervals are too narrow"
    both = pm.compare({"Separate": pm.SeparatePDLGD.like(runs).fit(), "Joint": fit})
    for printable in (fit, both, fit.diagnostics()):
        assert note in text_of(printable)
        assert "dynamics='ar1'" in text_of(printable)
    assert "autocorrelated" not in text_of(none.fit()) + text_of(runs.fit(dynamics="ar1"))


def test_innovations_are_white_and_standard():
    truth = PanelTruth(400, 2000, pd=0.05, w=0.3, rho=0.5, phi_f=0.9, phi_g=0.7)
    fit = truth.simulate_model(1).fit(dynamics="ar1")
    errors = fit.diagnostics().innovations()
    assert fit.factors["F"].autocorr() > 0.8
    assert_allclose(errors.std(), 1, atol=0.05)
    assert_allclose([errors[name].autocorr() for name in "FG"], 0, atol=0.1)
    assert errors["F"].corr(errors["G"]) == pytest.approx(0, abs=0.1)
    assert (abs(fit.params - truth.params) < 3 * fit.bse).all()


def test_influence_leaves_a_gap():
    fit, without = (
        ar1(data, kind=pm.SeparatePDLGD) for data in (DATA, DATA.query("period != 2015"))
    )
    assert_allclose(fit.influence()[fit.params.index].loc[2015], without.params, atol=2e-4)


def test_a_saved_fit_keeps_its_present(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded, book = pm.load(tmp_path / "fit.json"), DATA.head(50)
    assert str(loaded.summary()) == str(fit.summary())
    assert loaded.predict(book, "loss", ahead=2).equals(fit.predict(book, "loss", ahead=2))
    assert loaded.forecast(2, portfolio=book).equals(fit.forecast(2, portfolio=book))
    options = {"ahead": 1, "horizon": 3, "nsim": 2000, "rng": 1}
    means = [one.simulate_losses(book, **options).expected_loss() for one in (loaded, fit)]
    assert means[0] == means[1]
    with pytest.raises(pm.PDLGDError, match="portfolio="):
        loaded.forecast()


@pytest.mark.parametrize(("key", "value"), [("pull", "nan"), ("precision", -1.0), ("rows", None)])
def test_a_damaged_history_is_refused(fit, tmp_path, key, value):
    fit.save(path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    document["process"]["history"]["pd"][key]["value"][0] = value
    path.write_text(json.dumps(document))
    with pytest.raises(pm.PDLGDError, match="damaged"):
        pm.load(path)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"dynamics": "ar2"}, "dynamics"),
        (DATA, {"dynamics": None, "fixed": {"phi_f": 0.5}}, "phi_f"),
        (DATA, {"fixed": {"phi_f": 1}}, "phi_f"),
        (DATA, {"fixed": {"phi_f": 0.9, "phi_g": 0, "rho": 0.5}}, "The most is 0.4358"),
        (DATA[DATA["period"] < 2007], {}, "periods"),
        (DATA.assign(period=(DATA["period"] - 1936).map(chr)), {}, "order"),
    ],
)
def test_what_cannot_be_fitted_is_refused(data, options, message):
    with pytest.raises(pm.PDLGDError, match=message):
        model(data).fit(**{"dynamics": "ar1"} | options)
