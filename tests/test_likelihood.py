import numpy as np
import pandas as pd
import pytest
from helpers import censored_loglike, dense_loglike, loans, model
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import pdlgd_models as pm
from pdlgd_models.loan.core.families import probit

POINT = {
    "pd_Intercept": -1.4,
    "pd_x1": 0.3,
    "lgd_Intercept": -0.2,
    "lgd_x1": 0.4,
    "w": 0.3,
    "b1": 0.6,
    "b2": 1.2,
    "rho": 0.5,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "changes"),
    [
        ({}, {}),
        ({"obligors": 30, "w": 0.7, "pd": 0.05, "periods": 25}, {"w": 0.7}),
        ({"obligors": 40, "w": 0.85, "periods": 20}, {"w": 0.9, "rho": -0.8}),
        ({"obligors": 1500, "pd": 0.02, "w": 0.15}, {"pd_Intercept": -2.0, "w": 0.15}),
        ({"obligors": 1500, "pd": 0.004, "w": 0.6}, {"pd_Intercept": -2.6, "w": 0.6}),
        ({"obligors": 500, "pd": 0.1, "w": 0.9, "periods": 25}, {"pd_Intercept": -2.0, "w": 0.95}),
        ({}, {"rho": 1.0}),
        ({}, {"w": 0.0, "b1": 0.0}),
        ({}, {"pd_Intercept": 3.0, "lgd_Intercept": 9.0}),
        ({"p_zero": 0.2, "p_one": 0.05}, {"p_zero": 0.15, "p_one": 0.1}),
    ],
)
def test_loglike_equals_dense_integration(design, changes):
    data, point = loans(**design), POINT | changes
    assert model(data, "default ~ x1").loglike(point) == pytest.approx(
        dense_loglike(data, point), abs=1e-5
    )


@pytest.mark.parametrize(
    "design", [{"obligors": 40, "w": 0.6}, {"obligors": 1500, "pd": 0.3, "periods": 10}]
)
def test_censored_loglike_equals_two_dimensional_integration(design):
    limits = (0.25, 0.9)
    data = loans(lgd_limit=limits, **design)
    censored = model(data, "default ~ x1", lgd_bounds="censor", lgd_limit=limits)
    assert censored.loglike(POINT) == pytest.approx(censored_loglike(data, POINT, limits), abs=1e-5)


@pytest.mark.parametrize(
    ("design", "options", "extra"),
    [
        ({"obligors": 40, "w": 0.6}, {}, {}),
        ({"obligors": 1500}, {}, {}),
        ({"p_zero": 0.2, "p_one": 0.1}, {}, {"p_zero": 0.3, "p_one": 0.05}),
        ({"lgd_limit": 0.2}, {"lgd_bounds": "censor"}, {}),
    ],
)
def test_score_and_hessian_equal_numerical_ones(design, options, extra):
    joint = model(loans(**design), "default ~ x1", **options)
    point = pd.Series(POINT | extra).to_numpy()
    assert_allclose(
        joint.score(point),
        approx_fprime(point, joint.loglike, 1e-4, centered=True),
        rtol=1e-5,
        atol=1e-4,
    )
    assert_allclose(
        joint.hessian(point),
        approx_fprime(point, joint.score, 1e-4, centered=True),
        rtol=1e-5,
        atol=1e-3,
    )


def test_series_and_plain_evaluation_give_the_same_fit(monkeypatch):
    data = loans(obligors=9000, periods=10, pd=0.03, w=0.2)
    by_series = model(data).fit()
    monkeypatch.setattr(probit, "_SERIES_ORDERS", ())
    monkeypatch.setattr(probit, "_KEPT_ELEMENTS", 0)
    plain = model(data).fit()
    assert by_series.llf == pytest.approx(plain.llf, abs=1e-6)
    assert_allclose(by_series.params, plain.params, atol=1e-6)
    assert_allclose(by_series.bse, plain.bse, rtol=1e-4)


def test_skewed_periods_get_more_nodes():
    mild, skewed = (
        pm.simulation.PanelTruth(20, 2000, pd=0.01, w=w).simulate_model(1).fit() for w in (0.1, 0.7)
    )
    assert skewed.converged
    assert skewed._fit.findings.nodes > mild._fit.findings.nodes


def test_covariance_is_the_inverse_information():
    results = model(loans()).fit()
    assert_allclose(results.cov_params() @ results.model.score(results.params), 0, atol=1e-5)
    assert_allclose(
        results.cov_params(),
        np.linalg.inv(-results.model.hessian(results.params)),
        rtol=1e-4,
        atol=1e-8,
    )
