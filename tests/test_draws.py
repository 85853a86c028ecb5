"""Every figure takes the same draws of the parameters, and equals a plain loop over them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import loans, model
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pdlgd_models as pm
from pdlgd_models.loan.core.draws import ParameterDraws
from pdlgd_models.loan.portfolio.book import Book
from pdlgd_models.loan.portfolio.forecast import forecast_book
from pdlgd_models.loan.portfolio.scenarios import simulate_book
from pdlgd_models.loan.results import loan_fit_of
from pdlgd_models.loan.uncertainty import predictions, sources
from pdlgd_models.loan.uncertainty.sources import parameter_draws

BOOK = pd.DataFrame({"x1": [-1.0, 0.2, 1.5], "ead": [3.0, 1.0, 2.0]})
SHARES = BOOK["ead"].to_numpy() / 6
ONE = pd.DataFrame({"x1": [0.0]})


@pytest.fixture(scope="module")
def fit():
    return model(loans(periods=15, p_zero=0.1), "default ~ x1").fit()


@pytest.fixture(scope="module")
def bootstrap(fit):
    return fit.bootstrap(25, rng=1)


@pytest.fixture(scope="module")
def replicates(fit, bootstrap):
    """Results at each replicate's values, made without any of the code for draws."""
    return [fit.model.fix(row.fillna(0)) for _, row in bootstrap.draws.iterrows()]


@pytest.fixture(scope="module")
def persistent():
    return model(loans(periods=25, obligors=200, phi_f=0.7, phi_g=0.5), "default ~ x1").fit(
        dynamics="ar1"
    )


@pytest.mark.parametrize(
    ("which", "stress", "rho"), [("pd", None, None), ("lgd", None, 0.3), ("loss", 0.99, None)]
)
def test_predictions(fit, bootstrap, replicates, which, stress, rho, monkeypatch):
    monkeypatch.setattr(predictions, "_MOST_VALUES", 50)  # two loans at a time
    plain = np.array([one.predict(BOOK, which, stress, rho=rho) for one in replicates])
    found = fit.get_prediction(BOOK, which, stress, rho=rho, parameter_uncertainty=bootstrap)
    found = pickle.loads(pickle.dumps(found))
    assert found.predicted.equals(fit.predict(BOOK, which, stress, rho=rho))
    assert_allclose(found.se, plain.std(axis=0, ddof=1), rtol=1e-9)
    assert_allclose(found.conf_int(0.2), np.quantile(plain, [0.1, 0.9], axis=0).T, rtol=1e-9)


def test_a_row_with_a_missing_covariate_has_no_figure_and_spoils_no_other(fit, bootstrap):
    whole, holed = (
        fit.get_prediction(book, "loss", parameter_uncertainty=bootstrap).summary_frame()
        for book in (BOOK, BOOK.assign(x1=[-1.0, np.nan, 1.5]))
    )
    assert holed.loc[1].isna().all()
    assert_allclose(holed.drop(1), whole.drop(1), rtol=1e-12)


def test_an_lgd_needs_the_pd_covariates_if_any_draw_ties_it_to_the_pd():
    fit = model(loans(rng=1, b1=0.0, w=0.02), "default ~ x1", "lgd ~ 1").fit()
    assert fit.params["w"] * fit.params["b1"] == 0
    rows, bootstrap = pd.DataFrame({"other": [1]}), fit.bootstrap(15, rng=1)
    assert fit.predict(rows, "lgd").notna().all()
    with pytest.raises(pm.PDLGDError, match="needs x1 too"):
        fit.get_prediction(rows, "lgd", parameter_uncertainty=bootstrap)


def test_margins(fit, bootstrap, replicates):
    figures = [("pd", None), ("lgd", None), ("lgd", 0.99)]
    plain = [[SHARES @ one.predict(BOOK, *figure) for figure in figures] for one in replicates]
    table = fit.margin_of_conservatism(
        BOOK, 0.8, ead="ead", q=0.99, parameter_uncertainty=bootstrap
    )
    assert_allclose(table["upper"], np.quantile(plain, 0.8, axis=0), rtol=1e-9)
    assert_allclose(table["margin"], table["upper"] - table["estimate"])
    assert "25 draws from a bootstrap" in table.attrs["notes"][0]
    assert "periods as independent" in table.attrs["notes"][0]


def test_normal_draws_give_the_delta_methods_margin_on_a_pd(fit):
    upper = fit.get_prediction(ONE).conf_int(0.2).at[0, 1]
    table = fit.margin_of_conservatism(ONE, parameter_uncertainty=True, rng=1)
    assert table.at["pd", "margin"] == pytest.approx(upper - table.at["pd", "estimate"], rel=0.1)
    assert table.equals(fit.margin_of_conservatism(ONE, parameter_uncertainty=True, rng=1))


@pytest.mark.slow
@pytest.mark.parametrize(("rho", "n_jobs"), [(None, None), (-0.4, 2)])
def test_projections(fit, bootstrap, replicates, rho, n_jobs):
    terms = {"ead": "ead", "remaining": [2, 5, 3], "rate": 0.05, "stage": [1, 2, 3], "rho": rho}
    plain = [one.project(BOOK, **terms) for one in replicates]
    found = fit.project(BOOK, **terms, parameter_uncertainty=bootstrap, n_jobs=n_jobs)
    totals = [one.total for one in plain]
    early = [one.by_period["loss"].iloc[:3].sum() for one in plain]
    assert found.total == fit.project(BOOK, **terms).total
    for band, values in ((found.conf_int(0.2), totals), (found.conf_int(0.2, steps=2), early)):
        assert_allclose(
            band[["lower", "upper"]].iloc[0], np.quantile(values, [0.1, 0.9]), rtol=1e-5
        )
    assert "25 draws from a bootstrap" in str(found)


@pytest.mark.slow
def test_a_forecast_is_the_mixture_of_the_replicates_own(persistent):
    def probit_moments(results):
        """One loan's default rate is Phi of a normal. These are its mean and one sd more."""
        rates = [results.predict(ONE, stress=q, ahead=2).item() for q in stats.norm.cdf([0, 1])]
        return stats.norm.ppf(rates)

    bootstrap = persistent.bootstrap(12, function=probit_moments, rng=1)
    mean, above = bootstrap.draws[["function[0]", "function[1]"]].to_numpy().T

    def quantile(q):
        def excess(x):
            return stats.norm.cdf(x, mean, above - mean).mean() - q

        return stats.norm.cdf(optimize.brentq(excess, -6, 2))

    table = persistent.forecast(2, portfolio=ONE, parameter_uncertainty=bootstrap)
    expected = stats.norm.cdf(mean / np.hypot(1, above - mean)).mean()
    plain = [expected, quantile(0.5), quantile(0.025), quantile(0.975)]
    assert_allclose(table["default_rate"].iloc[1], plain, rtol=0.003)
    known = persistent.forecast(2, portfolio=ONE)
    assert not np.allclose(known["default_rate"].iloc[1], plain, rtol=0.02)

    # Simulated losses reach the same distribution by another road.
    book = pd.DataFrame({"x1": np.zeros(2000)})
    losses = persistent.simulate_losses(
        book, ahead=2, nsim=24_000, rng=1, parameter_uncertainty=bootstrap
    )
    simulated = [losses.expected_loss(), losses.value_at_risk(0.5), losses.value_at_risk(0.975)]
    assert_allclose(table["loss_rate"].iloc[1][["mean", "median", "upper"]], simulated, rtol=0.02)


def test_the_lattice_of_a_mixed_forecast_agrees_with_quadrature(persistent):
    own = loan_fit_of(persistent).fitted_model
    book, labels = Book.read(own, BOOK, "ead", None), pd.Index([1, 2])
    exact, mixed = (
        forecast_book(own, book, labels, 0.1, draws=draws, progress=False)
        for draws in (None, ParameterDraws.at_estimate(own))
    )
    assert_allclose(mixed, exact, rtol=0.005)


@pytest.mark.parametrize("obligors", [500, 10**6])
def test_a_book_of_counts_takes_draws_too(fit, obligors):
    """The larger book is not drawn in full, and so goes another way."""
    own, changes = loan_fit_of(fit).fitted_model, [{"pd_Intercept": -2.2}, {"pd_Intercept": -1.6}]
    draws = ParameterDraws(own, [own.at(change) for change in changes], "two intercepts")
    exog = np.array([[1.0, 0.0]])
    book = Book(ONE, np.array([float(obligors)]), None, exog, exog)
    losses = simulate_book(own, book, 4000, np.random.default_rng(1), draws=draws)
    plain = [fit.model.fix(dict(fit.params) | change).predict(ONE, "loss") for change in changes]
    assert losses.expected_loss() == pytest.approx(np.mean(plain), rel=0.05)


def test_a_class_that_a_replicate_lacks_takes_the_next_ones_value():
    data = loans()
    rare = data.index[data["default"] == 1][0]
    data["kind"] = np.where((data.index % 300 == 0) | (data.index == rare), "rare", "usual")
    fit = model(data, "default ~ x1", "lgd ~ 0 + kind").fit()
    with pytest.warns(pm.PDLGDWarning, match="undetermined"):
        bootstrap = fit.bootstrap(12, rng=1)
    own = bootstrap.draws["lgd_kind[rare]"]
    assert 0 < own.isna().sum() < 12
    filled = bootstrap.draws.assign(**{own.name: own.bfill().fillna(fit.params[own.name])})
    book = ONE.assign(kind="rare")
    plain = [fit.model.fix(row.fillna(0)).predict(book, "loss") for _, row in filled.iterrows()]
    limits = np.quantile(plain, [0.25, 0.75])
    found = fit.get_prediction(book, "loss", parameter_uncertainty=bootstrap).conf_int(0.5)
    band = fit.project(book, remaining=1, parameter_uncertainty=bootstrap).conf_int(0.5)
    assert_allclose(found.iloc[0], limits, rtol=1e-9)
    assert_allclose(band[["lower", "upper"]].iloc[0], limits, rtol=1e-5)


@pytest.mark.parametrize(
    "figure",
    [
        lambda fit, **given: fit.get_prediction(ONE, **given),
        lambda fit, **given: fit.simulate_losses(ONE, **given),
        lambda fit, **given: fit.forecast(portfolio=ONE, **given),
        lambda fit, **given: fit.project(ONE, remaining=2, **given),
        lambda fit, **given: fit.margin_of_conservatism(ONE, **given),
    ],
)
def test_what_is_no_source_of_draws_is_refused(persistent, bootstrap, figure):
    with pytest.raises(pm.PDLGDError, match="True, False or what bootstrap"):
        figure(persistent, parameter_uncertainty="bootstrap")
    with pytest.raises(pm.PDLGDError, match="a bootstrap of another model"):
        figure(persistent, parameter_uncertainty=bootstrap)


def test_the_commands_forecast_takes_draws(pdlgd, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_NORMAL_DRAWS", 10)
    data = loans(periods=20, phi_f=0.6)
    data.to_csv(path := tmp_path / "loans.csv", index=False)
    command = "fit", path, "--pd", "default ~ 1", "--time", "period", "--parameter-uncertainty"
    status, out, _ = pdlgd(*command, "--dynamics", "ar1", "--seed", 4, "--format", "json")
    fit = pm.FactorProbit.from_formula("default ~ 1", data, time="period").fit(dynamics="ar1")
    upper = fit.forecast(parameter_uncertainty=True, rng=4).at[2021, ("default_rate", "upper")]
    assert status == 0
    assert json.loads(out)["forecast"]["default_rate 2021"]["upper"] == pytest.approx(upper)
    assert upper != pytest.approx(fit.forecast().at[2021, ("default_rate", "upper")], rel=0.005)
    assert "needs --dynamics ar1" in pdlgd(*command)[2]


def test_a_bootstrap_of_other_data_warns_and_that_of_a_saved_fit_does_not(fit, bootstrap, tmp_path):
    other = model(loans(rng=4, periods=15, p_zero=0.1), "default ~ x1").fit()
    with pytest.warns(pm.PDLGDWarning, match="a fit with other estimates"):
        other.get_prediction(ONE, parameter_uncertainty=bootstrap)
    fit.save(tmp_path / "fit.json")
    loaded, own = (
        one.get_prediction(ONE, "loss", parameter_uncertainty=bootstrap).summary_frame()
        for one in (pm.load(tmp_path / "fit.json"), fit)
    )
    assert loaded.equals(own)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*undetermined in up to")
@pytest.mark.parametrize("side", ["pd", "lgd"])
def test_a_class_that_a_replicate_lacks_does_not_move_the_factors(side):
    """Its coefficient is arbitrary there, and so the coding of the classes would show."""
    truth = {"pd": 0.03, "w": 0.3, "phi_f": 0.8, "phi_g": 0.85, "b1": 0.6, "b2": 0.4, "rho": 0.2}
    data = pm.simulation.simulate_panel(25, 150, lgd_intercept=-2, rng=5, **truth).assign(kind="B")
    last = data[data["period"] == 25]
    data.loc[last.index[last["default"] == 1][:1], "kind"] = "A"
    data.loc[last.index[last["default"] == 0][:30], "kind"] = "A"
    limits = []
    for term in ("0 + kind", "C(kind, Treatment('B'))"):
        terms = {"pd": "1", "lgd": "1", side: term}
        fit = model(data, f"default ~ {terms['pd']}", f"lgd ~ {terms['lgd']}").fit(dynamics="ar1")
        bootstrap = fit.bootstrap(4, rng=1)
        assert not np.isfinite(bootstrap.draws.filter(like="kind")).all(axis=None)
        found = fit.get_prediction({"kind": ["B"]}, side, ahead=1, parameter_uncertainty=bootstrap)
        limits.append(found.conf_int(0.01))
    assert_allclose(*limits, rtol=1e-3)


def test_no_draw_has_a_rho_that_its_persistences_rule_out(persistent):
    source = loan_fit_of(persistent)
    for rho in (None, 0.8):
        draws = parameter_draws(source, True, 1, rho)
        rhos, phi_f, phi_g = np.transpose([(m.factors.rho, *m.factors.phi) for m in draws.models])
        shocks = rhos * (1 - phi_f * phi_g) / np.sqrt((1 - phi_f**2) * (1 - phi_g**2))
        assert np.abs(shocks).max() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*not identified", "ignore:.*Not identified")
def test_a_pd_of_zero_has_no_margin_over_draws():
    data = loans()
    data.loc[data["grade"] == "C", ["default", "lgd"]] = 0, np.nan
    fit = model(data, "default ~ grade", "lgd ~ 1").fit()
    table = fit.margin_of_conservatism({"grade": ["C"]}, parameter_uncertainty=True, rng=1)
    assert table["margin"].isna().tolist() == [True, False, False]
