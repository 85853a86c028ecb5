"""Tests and intervals where a loading is 0, and likelihoods with several peaks."""

import numpy as np
import pytest
from helpers import fit, loans, model
from scipy import stats

import pdlgd_models as pm
from pdlgd_models.simulation import PanelTruth

WEAK = model(loans(w=0.1, b1=0.4))
FREE = WEAK.fit()
SPARSE = PanelTruth(pd=0.005, w=0.75)


def lr_test(small, large):
    return pm.compare({"Small": small, "Large": large}).lr_test


@pytest.mark.parametrize("name", ["w", "b1"])
def test_a_loading_of_zero_takes_rho_with_it(name):
    separate = pm.SeparatePDLGD.like(WEAK)
    null, apart = WEAK.fit(fixed={name: 0}), separate.fit(fixed={name: 0})
    assert (null.aic, null.bic, null.df_resid) == pytest.approx(
        (apart.aic, apart.bic, apart.df_resid)
    )
    for small in (null, apart):
        test = lr_test(small, FREE)
        assert (test.null, test.df) == (f"{name} = 0", 2)
        assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, [1, 2]).mean())
    test = lr_test(null, separate.fit())
    assert (test.df, test.pvalue) == (1, pytest.approx(stats.chi2.sf(test.statistic, 1) / 2))
    assert null.test_independence().pvalue == 1


def test_both_loadings_at_zero_follow_the_law_of_a_projected_matrix():
    test = lr_test(WEAK.fit(fixed={"w": 0, "b1": 0}), FREE)
    draws = np.random.default_rng(0).standard_normal((400_000, 2, 2))
    sizes = np.linalg.eigvalsh((draws + draws.transpose(0, 2, 1)) / 2)
    share = np.mean((sizes.clip(0) ** 2).sum(axis=1) > test.statistic)
    assert (test.df, test.null) == (3, "w = 0, b1 = 0")
    assert test.pvalue == pytest.approx(share, rel=0.05)


@pytest.mark.study
def test_the_test_of_a_loading_has_its_size():
    truth = PanelTruth(40, 500, w=0.0)
    models = (truth.simulate_model(seed) for seed in range(200))
    pvalues = np.array([lr_test(one.fit(fixed={"w": 0}), one.fit()).pvalue for one in models])
    # The mixture with a degree of freedom too few rejects 35% at this level.
    assert 0.12 < np.mean(pvalues < 0.2) < 0.26


@pytest.mark.parametrize("name", ["w", "b1"])
def test_a_profile_interval_holds_zero_just_when_the_test_does(name):
    pvalue = lr_test(WEAK.fit(fixed={name: 0}), FREE).pvalue
    lower = [FREE.conf_int(pvalue * k, "profile", names=name).iloc[0, 0] for k in (0.9, 1.1)]
    assert lower[0] == 0 < lower[1]


@pytest.mark.parametrize(
    ("truth", "seed", "fixed", "within"),
    [
        (PanelTruth(10, 2000, pd=0.002, w=0.85, rho=-0.5, b1=1.2), 6, {"rho": 1}, {"b1": 0}),
        (PanelTruth(10, 300, pd=0.01, w=0.5, rho=0.95, b1=1.2), 15, {"rho": -0.9}, {"b1": 0}),
        (PanelTruth(15, 1000, pd=0.005, w=0.75, b1=0.8, rho=0.3), 3, {"rho": -0.9}, {"b1": 2.0}),
        (SPARSE, 52, {}, {"rho": 1}),
        (SPARSE, 66, {}, {"rho": 1}),
        (SPARSE, 8, {"b1": 0.6}, {"rho": 1}),
        (SPARSE, 5, {"b1": 0.6}, {"rho": -0.98}),
    ],
)
def test_no_restriction_of_a_fit_is_better_than_the_fit(truth, seed, fixed, within):
    sparse = truth.simulate_model(seed)
    results = sparse.fit(fixed=fixed)
    assert results.converged
    assert results.llf > sparse.fit(fixed=fixed | within).llf - 1e-4


def test_a_ridge_near_w_of_zero_is_followed_to_its_end():
    results = PanelTruth(40, w=0.0).simulate_model(228).fit()
    assert (results.converged, results.params["rho"]) == (True, 1)


@pytest.mark.slow
def test_a_profile_goes_on_where_the_integrals_get_rough():
    results = SPARSE.simulate_model(3).fit()
    upper = results.conf_int(method="profile", names="b1", small_sample=False).iloc[0, 1]
    fall = results.llf - results.profile("b1", [upper]).item()
    assert 2 * fall == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)
    assert upper < results.conf_int(method="profile", names="b1").iloc[0, 1] < 8


def test_a_loading_estimated_at_zero_still_counts_rho():
    fits = (fit(loans(seed, w=0, b1=0)) for seed in range(40))
    results = next(one for one in fits if one.status["rho"] == "not identified")
    assert results.aic == pytest.approx(-2 * results.llf + 2 * len(results.params))
