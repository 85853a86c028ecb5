"""Standard errors and intervals, each bounded on both sides by something independent."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import fit, loans
from numpy.testing import assert_allclose
from scipy import stats

import pdlgd_models as pm
from pdlgd_models.simulation import SeriesTruth, monte_carlo

TRUTH = pm.FactorModel(0.05, 0.25, 0.25, 0.6, lgd=stats.beta(0.075, 0.5))
DATA = loans(periods=15)


def series_fit(rates, *method, **options):
    return pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"]).fit(*method, **options)


def stated_lags(results):
    return int(str(results.summary()).partition("Newey-West, ")[2].split()[0])


@pytest.mark.study
def test_moment_intervals_cover():
    coverage = monte_carlo(TRUTH, ["moments"], 300, rng=1).summary_frame()["coverage"]
    assert coverage.between(0.91, 0.98).all()


@pytest.mark.study
@pytest.mark.parametrize(
    ("persistence", "rho_a"), [((0, 0), None), ((0.6, 0.6), None), ((0, 0), 0.3)]
)
def test_moment_errors_equal_the_spread_over_samples(persistence, rho_a):
    theta_i = 0 if rho_a is None else (rho_a - 0.25 * 0.25 * 0.6) / (1 - 0.25**2)
    model = pm.FactorModel(0.05, 0.25, 0.25, 0.6, theta_i, lgd=stats.beta(0.5, 0.5))
    truth = SeriesTruth(model, 400, persistence=persistence)
    fits = [truth.simulate_model(seed).fit(rho_a=rho_a) for seed in range(80)]
    errors, estimates = (pd.DataFrame([getattr(f, k) for f in fits]) for k in ("bse", "params"))
    assert_allclose(errors.mean(), estimates.std(), rtol=0.25)


def test_newey_west_errors_of_the_likelihood_equal_a_plain_sum():
    rates = TRUTH.simulate(60, persistence=(0.6, 0.6), rng=1)
    results = series_fit(rates, "mle")

    def log_densities(p):
        model = pm.FactorModel(
            *p[["pd", "alpha", "beta", "theta_s"]], lgd=stats.beta(p["delta1"], 0.5)
        )
        return np.log(model.joint_pdf(*results.rates[["default_rate", "lgd"]].T.to_numpy()))

    p, lags = results.params, stated_lags(results)
    moves = 1e-3 * np.diag(p)
    scores = np.array(
        [(log_densities(p + m) - log_densities(p - m)) / (2 * m.sum()) for m in moves]
    )
    kernel = np.clip(1 - np.abs(np.subtract.outer(range(60), range(60))) / (lags + 1), 0, 1)
    bread = np.linalg.inv(results.model.hessian(p))
    cov = bread @ scores @ kernel @ scores.T @ bread * 60 / 59
    assert lags > 1
    assert_allclose(results.bse, np.sqrt(np.diag(cov)), rtol=0.01)


def test_a_partial_solution_has_statsmodels_newey_west_error():
    rates = TRUTH.simulate(200, persistence=(0.6, 0.6), rng=1)
    with pytest.warns(pm.PDLGDWarning, match="No solution"):
        results = series_fit(rates.assign(loss_rate=1.2 * rates["default_rate"]))
    options = {"maxlags": stated_lags(results), "use_correction": True}
    mean = sm.OLS(rates["default_rate"], np.ones(200)).fit(cov_type="HAC", cov_kwds=options)
    assert results.bse["pd"] == pytest.approx(mean.bse.item(), rel=1e-5)


@pytest.mark.slow
def test_the_bootstrap_corrects_bias_in_the_right_direction():
    results = fit(DATA)
    bootstrap = results.bootstrap(200, rng=1)
    for name in ("w", "b1"):  # both are understated with few periods
        draws, estimate = bootstrap.draws[name], results.params[name]
        shift = stats.norm.ppf(np.mean(draws < estimate))
        efron = draws.quantile(stats.norm.cdf(2 * shift + stats.norm.ppf([0.1, 0.9])))
        assert shift > 0.2
        assert_allclose(bootstrap.conf_int(0.2).loc[name], efron, rtol=0.01)
        assert bootstrap.bias_corrected[name] == pytest.approx(2 * estimate - draws.mean())


def test_parameter_draws_keep_their_correlation():
    """Far from 0, a covariate's slope and the intercept are all but collinear."""
    results = fit(DATA.assign(x1=DATA["x1"] + 30), "default ~ x1")
    book = pd.DataFrame({"x1": np.full(100, 30.0)})
    known, drawn = (
        results.simulate_losses(book, nsim=100_000, rng=1, parameter_uncertainty=flag)
        for flag in (False, True)
    )
    error = results.get_prediction(book.head(1), "loss").se.item()
    assert drawn.expected_loss() == pytest.approx(known.expected_loss(), rel=0.06)
    # The scenarios of one draw are a cluster, so the mean's error shows the draws' spread.
    between = (
        drawn.standard_error("expected_loss") ** 2 - known.standard_error("expected_loss") ** 2
    )
    assert np.sqrt(1000 * between) == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize("kind", [pm.JointPDLGD, pm.SeparatePDLGD])
@pytest.mark.parametrize(("which", "stress"), [("lgd", None), ("lgd", 0.999), ("loss", 0.9)])
def test_prediction_errors_equal_the_delta_method_on_refits(kind, which, stress):
    results, new = fit(loans(p_zero=0.1), "default ~ x1", kind=kind), pd.DataFrame({"x1": [0.7]})
    rho = None if kind is pm.JointPDLGD else 0.4

    def predicted(params):
        return results.model.fix(params).predict(new, which, stress, rho=rho).item()

    moves = 1e-4 * np.eye(len(results.params))
    gradient = np.array(
        [predicted(results.params + m) - predicted(results.params - m) for m in moves]
    )
    error = np.sqrt(gradient @ results.cov_params() @ gradient) / 2e-4
    assert results.get_prediction(new, which, stress, rho=rho).se.item() == pytest.approx(
        error, rel=1e-4
    )


@pytest.mark.slow
def test_a_separate_downturn_lgd_carries_the_error_of_its_correlation():
    results, new = fit(loans(periods=30), kind=pm.SeparatePDLGD), DATA.head(1)
    bootstrap = results.bootstrap(
        100, function=lambda f: f.predict(new, "lgd", 0.999).item(), rng=1
    )
    assert results.get_prediction(new, "lgd", 0.999).se.item() == pytest.approx(
        bootstrap.bse["function"], rel=0.25
    )


def test_series_predictions_have_the_errors_of_their_parameters(series_model):
    results = series_model.fit("mle")
    p, se = results.params, results.bse
    assert results.get_prediction().se.iloc[0] == pytest.approx(se["pd"])
    assert results.get_prediction(which="lgd").se.iloc[0] == pytest.approx(
        0.5 / (p["delta1"] + 0.5) ** 2 * se["delta1"], rel=1e-3
    )
