"""Predictions, provisions and losses with segments, against drawing every factor and loan."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, within_error
from numpy.testing import assert_allclose
from plain_segments import (
    FORMULAS,
    factors_after,
    importance_sample,
    loading,
    loan_losses,
    long_run_factors,
    segmented_loans,
)
from scipy import stats
from scipy.special import expit

import pdlgd_models as pm

DATA = segmented_loans(
    rng=4, periods=14, w=[0.3, 0.45, 0.6], b1=[0.9, 0.6, 0.5], phi_f=0.7, phi_g=0.6
)
BOOK = pd.DataFrame(
    {
        "segment": np.repeat(["A", "B", "C"], [30, 18, 12]),
        "x1": np.tile([-1.5, -1.0, 0.0], 20),
        "ead": np.tile([1.0, 2.0, 3.0, 6.0], 15),
    }
)
DRAWS = 200_000


@pytest.fixture(scope="module")
def fit():
    return model(DATA, *FORMULAS, segment="segment", vary=["w", "b1"]).fit(dynamics="ar1")


@pytest.fixture(scope="module")
def future(fit):
    """Three more periods of every factor, given the data."""
    rng, sampled = np.random.default_rng(1), importance_sample(DATA, fit.params, draws=8000)
    chosen = rng.choice(len(sampled.weights), DRAWS, p=sampled.weights)
    return factors_after(sampled.factors[:, -1][..., chosen], fit.params, 3, rng)


@pytest.fixture(scope="module")
def plain(fit):
    rng = np.random.default_rng(2)
    return loan_losses(fit.params, BOOK, long_run_factors(fit.params, 3, 1, 2 * DRAWS, rng), rng)


def assert_same_losses(losses, plain, q=0.99):
    var = np.quantile(plain, q)
    assert losses.expected_loss() == pytest.approx(plain.mean(), rel=0.02)
    assert losses.value_at_risk(q) == pytest.approx(var, rel=0.015)
    assert losses.expected_shortfall(q) == pytest.approx(plain[plain > var].mean(), rel=0.015)


def mean_loss_rates(p, factors):
    """An infinitely fine BOOK's default rate and loss rate in each draw of one period's factors."""
    noise, weights = np.polynomial.hermite_e.hermegauss(15)
    rates = np.zeros((2, factors.shape[-1]))
    for (label, x1), loans in BOOK.groupby(["segment", "x1"]):
        f, g = factors[:, "ABC".index(label)]
        w, b1 = loading(p, "w", label), loading(p, "b1", label)
        rate = stats.norm.cdf((p["pd_Intercept"] + p["pd_x1"] * x1 + w * f) / np.sqrt(1 - w**2))
        index = p["lgd_Intercept"] + p["lgd_x1"] * x1 + b1 * g
        lgd = expit(index[:, None] + p["b2"] * noise) @ weights / weights.sum()
        rates += loans["ead"].sum() / BOOK["ead"].sum() * np.array([rate, rate * lgd])
    return rates


@pytest.mark.slow
@pytest.mark.parametrize("importance", [None, 0.99])
def test_losses_equal_plain_simulation(fit, plain, importance):
    losses = fit.simulate_losses(BOOK, ead="ead", nsim=DRAWS, importance=importance, rng=1)
    assert_same_losses(losses, plain.sum(axis=0))


@pytest.mark.slow
def test_losses_over_periods_ahead_start_from_each_segments_state(fit, future):
    options = {"ead": "ead", "nsim": DRAWS, "importance": 0.99, "rng": 1}
    losses = fit.simulate_losses(BOOK, ahead=2, horizon=2, **options)
    plain = loan_losses(fit.params, BOOK, future[:, 1:], np.random.default_rng(3))
    assert_same_losses(losses, plain.sum(axis=0))


@pytest.mark.slow
def test_the_infinite_portfolio_equals_plain_simulation(fit):
    factors = long_run_factors(fit.params, 3, 1, 2 * DRAWS, np.random.default_rng(4))
    _, plain = mean_loss_rates(fit.params, factors[:, 0])
    frame = fit.simulate_losses(BOOK, ead="ead", nsim=10_000, rng=1).summary_frame([0.99])
    expected, var, _, shortfall, sd = frame["infinite_portfolio"]
    quantile = np.quantile(plain, 0.99)
    theirs = [plain.mean(), quantile, plain[plain > quantile].mean(), plain.std()]
    assert_allclose([expected, var, shortfall, sd], theirs, rtol=0.01)


@pytest.mark.slow
def test_capital_by_segment_equals_plain_simulation_and_adds_up(fit, plain):
    losses = fit.simulate_losses(BOOK, ead="ead", nsim=DRAWS, importance=0.99, rng=1)
    table = losses.by_segment(0.99)
    whole, parts = table.loc["Whole book"], table.drop("Whole book")
    assert_allclose(parts.sum(), whole)
    assert whole["contribution"] == pytest.approx(losses.economic_capital(0.99))
    assert_allclose(parts["diversification"], parts["capital_alone"] - parts["contribution"])

    own = np.array([plain[BOOK["segment"] == label].sum(axis=0) for label in "ABC"])
    total, expected = own.sum(axis=0), own.mean(axis=1)
    low, high = np.quantile(total, [0.988, 0.992])
    near_var = own[:, (low < total) & (total < high)].mean(axis=1)
    assert_allclose(parts["expected_loss"], expected, rtol=0.03)
    assert_allclose(parts["capital_alone"], np.quantile(own, 0.99, axis=1) - expected, rtol=0.02)
    assert_allclose(parts["contribution"], near_var - expected, rtol=0.05)


def test_importance_sampling_steadies_the_tail(fit):
    plain, aimed = (
        fit.simulate_losses(BOOK, ead="ead", nsim=20_000, importance=level, rng=1)
        for level in (None, 0.999)
    )
    errors = [losses.standard_error("expected_shortfall", 0.999) for losses in (plain, aimed)]
    assert errors[1] < errors[0] / 2
    assert within_error(plain, "expected_shortfall", aimed.expected_shortfall(0.999), 0.999)


@pytest.mark.slow
def test_a_loan_is_scored_under_its_own_segments_state(fit, future):
    loans = BOOK.drop_duplicates("segment").assign(x1=0.5, ead=1.0)
    plain = loan_losses(fit.params, loans, future[:, :1], np.random.default_rng(5)).mean(axis=1)
    assert_allclose(fit.predict(loans, "loss", ahead=1), 3 * plain, rtol=0.025)
    assert plain.max() > 1.2 * plain.min()


@pytest.mark.slow
def test_provisions_equal_plain_simulation(fit, future):
    plain = loan_losses(fit.params, BOOK, future, np.random.default_rng(6)).mean(axis=1)
    projected = fit.project(BOOK, remaining=3, ead="ead").by_loan["ecl"]
    by_segment = [pd.Series(own).groupby(BOOK["segment"]).sum() for own in (projected, plain)]
    assert_allclose(by_segment[0] / BOOK["ead"].sum(), by_segment[1], rtol=0.01)


@pytest.mark.slow
def test_the_forecast_equals_plain_simulation(fit, future):
    forecast = fit.forecast(2, portfolio=BOOK, ead="ead")
    for which, plain in zip(
        ("default_rate", "loss_rate"), mean_loss_rates(fit.params, future[:, 1]), strict=True
    ):
        expected = [plain.mean(), *np.quantile(plain, [0.5, 0.025, 0.975])]
        assert_allclose(forecast[which].iloc[1], expected, rtol=0.02)


def test_an_unseen_segment_is_named_in_an_error(fit):
    book = BOOK.replace({"segment": {"C": "D"}}).drop(columns="ead")
    for use in (
        lambda: fit.predict(book),
        lambda: fit.simulate_losses(book, nsim=100),
        lambda: fit.project(book, remaining=2),
        lambda: fit.forecast(portfolio=book),
        lambda: pm.downturn_table(fit, book),
    ):
        with pytest.raises(pm.PDLGDError, match=r"'D'.*with_new_segments"):
            use()
    with pytest.raises(pm.PDLGDError, match="add the column 'segment'"):
        fit.simulate_losses(BOOK[["x1"]], nsim=100)


def test_a_new_segment_has_the_common_state_and_no_own_one(fit, tmp_path):
    p, last = fit.params, fit.factors.iloc[-1]
    w = np.sqrt(np.mean(p[["w[A]", "w[B]", "w[C]"]] ** 2))
    carried = p["phi_f"] * np.sqrt(p["common_f"])
    variance = 1 - carried**2 * (1 - last["F_sd"] ** 2)
    index = (p["pd_Intercept"] + w * carried * last["F"]) / np.sqrt(1 - w**2 * (1 - variance))
    loan = pd.DataFrame({"segment": ["D"], "x1": [0.0]})
    fit.save(tmp_path / "fit.json")
    for results in (fit, pm.load(tmp_path / "fit.json")):
        found = results.with_new_segments(["D"]).predict(loan, ahead=1)
        assert found[0] == pytest.approx(stats.norm.cdf(index), rel=1e-6)
    with pytest.raises(pm.PDLGDError, match="not new"):
        fit.with_new_segments(["A"])


@pytest.mark.slow
def test_new_segments_diversify_like_fitted_ones():
    fit = model(DATA, *FORMULAS, segment="segment").fit()
    book = BOOK.replace({"segment": {"B": "X", "C": "Y"}})
    options = {"ead": "ead", "nsim": DRAWS, "importance": 0.99, "rng": 1}
    losses = fit.with_new_segments(["X", "Y"]).simulate_losses(book, **options)
    rng = np.random.default_rng(7)
    plain = loan_losses(fit.params, book, long_run_factors(fit.params, 3, 1, DRAWS, rng), rng)
    assert_same_losses(losses, plain.sum(axis=0))


def test_losses_without_segments_have_no_table_by_segment():
    losses = model(DATA, *FORMULAS).fit().simulate_losses(BOOK, ead="ead", nsim=1000, rng=1)
    with pytest.raises(pm.PDLGDError, match="needs the losses of a fit with segment"):
        losses.by_segment()
