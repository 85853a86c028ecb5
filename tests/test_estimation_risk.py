"""Figures that allow for a posterior: capital, predictions, forecasts, saving and the commands."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, loans, model, parsed
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from plain_capital import InfiniteBook
from posterior_studies import SHORT
from scipy import stats
from scipy.special import expit, logit, ndtr, ndtri

import pdlgd_models as pm

ONE = pd.DataFrame(index=[0])
BONDS = ROOT / "datasets/simulated_bond_panel.csv", "--pd", "default ~ rating", "--time", "year"
PORTFOLIO = "--portfolio", ROOT / "datasets/simulated_bond_portfolio.csv", "--ead", "ead"


@pytest.fixture(scope="module")
def fit():
    return SHORT.simulate_model(3).fit(dynamics="ar1")


@pytest.fixture(scope="module")
def posterior(fit):
    return fit.posterior(draws=200, rng=1)


@pytest.fixture(scope="module")
def series():
    rates = pm.datasets.load_rate_series().iloc[:60]
    fit = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"]).fit("mle", dynamics="ar1")
    return fit.posterior(draws=100, rng=1)


def each_draw(posterior):
    return [posterior.fit.model.fix(row) for _, row in posterior.draws.iterrows()]


def test_capital_is_that_of_the_mixture_and_of_the_estimates(fit, posterior):
    table = posterior.capital(q=0.99, rng=1)  # the last period's 5,000 obligors
    assert list(table.index) == ["At the estimates", "With estimation risk"]
    assert list(table) == ["expected_loss", "var", "capital", "chance_exceeded"]
    plain, mixed = InfiniteBook(fit.params), InfiniteBook(posterior.draws)
    assert_allclose(table["expected_loss"], [plain.mean(), mixed.mean()], rtol=0.02)
    assert_allclose(table["var"], [plain.var(0.99), mixed.var(0.99)], rtol=0.03)
    assert_allclose(table["capital"], table["var"] - table["expected_loss"])
    chances = [mixed.chance_above(table["var"].iloc[0]), 0.01]
    assert_allclose(table["chance_exceeded"], chances, rtol=0.05)
    assert table["var"].iloc[1] > 1.2 * table["var"].iloc[0]
    assert (
        f"exceeded with a chance of {100 * table['chance_exceeded'].iloc[0]:.3g}%"
        in table.attrs["notes"][0]
    )


def scaled(prior, variance):
    """The distribution whose normal scores under `prior` have this variance."""
    edges = np.linspace(-7, 7, 701)
    return stats.rv_histogram(
        (np.diff(ndtr(edges / np.sqrt(variance))), prior(edges)), density=False
    )


@pytest.mark.study
def test_the_note_on_other_priors_is_what_those_priors_give(fit):
    table = fit.posterior(rng=1).capital(pd.DataFrame(index=range(1000)), 0.99, rng=1)
    of_scores = {
        "w": lambda z: np.sqrt(expit(logit(0.08) + z)),
        "phi_f": lambda z: stats.beta.ppf(ndtr(z), 2.5, 1.5),
    }
    for name, variance in {"tighter": 0.5, "wider": 2}.items():
        priors = {n: scaled(value, variance) for n, value in of_scores.items()}
        book = InfiniteBook(fit.posterior(priors, draws=4000, rng=2).draws)
        found = table.attrs["sensitivity"][name]
        assert found == pytest.approx(book.var(0.99) - book.mean(), rel=0.06)
        assert f"{found:.2%} under a {name}" in table.attrs["notes"][1]
    assert table.attrs["sensitivity"]["wider"] > 1.2 * table.attrs["sensitivity"]["tighter"]


def test_losses_over_a_horizon_and_their_contributions(fit, posterior):
    book = pd.DataFrame({"ead": np.tile([1.0, 3.0], 100)})
    losses = fit.simulate_losses(
        book, ead="ead", horizon=2, nsim=40_000, rng=1, parameter_uncertainty=posterior
    )
    rng, p = np.random.default_rng(0), posterior.draws.loc[posterior.draws.index.repeat(1000)]
    z = rng.standard_normal((6, len(p)))
    f, g = z[0], p.rho * z[0] + np.sqrt(1 - p.rho**2) * z[1]
    shocks = p.rho * (1 - p.phi_f * p.phi_g) / np.sqrt((1 - p.phi_f**2) * (1 - p.phi_g**2))
    alive, total = 1, 0
    for noise in z[4:]:
        chance = ndtr((p.pd_Intercept + p.w * f) / np.sqrt(1 - p.w**2))
        total += alive * chance * expit(p.lgd_Intercept + p.b1 * g + p.b2 * noise)
        alive, f = alive * (1 - chance), p.phi_f * f + np.sqrt(1 - p.phi_f**2) * z[2]
        g = p.phi_g * g + np.sqrt(1 - p.phi_g**2) * (shocks * z[2] + np.sqrt(1 - shocks**2) * z[3])
    assert losses.expected_loss() == pytest.approx(total.mean(), rel=0.025)
    parts = losses.contributions(0.99, "ead")
    assert parts.sum() == pytest.approx(losses.expected_shortfall(0.99))
    assert parts[3.0] / parts[1.0] == pytest.approx(3, rel=0.1)


def test_predictions_and_margins_are_quantiles_over_the_draws(fit, posterior):
    p = posterior.draws
    stressed = ndtr((p["pd_Intercept"] + p["w"] * ndtri(0.99)) / np.sqrt(1 - p["w"] ** 2))
    found = fit.get_prediction(ONE, stress=0.99, parameter_uncertainty=posterior)
    assert_allclose(found.conf_int().iloc[0], stressed.quantile([0.025, 0.975]))
    margins = fit.margin_of_conservatism(parameter_uncertainty=posterior)
    assert margins.at["pd", "upper"] == pytest.approx(ndtr(p["pd_Intercept"]).quantile(0.9))
    assert "200 draws from the posterior, and so rest on its priors" in margins.attrs["notes"][0]


@pytest.mark.slow
def test_forecasts_and_projections_start_from_each_draws_own_state(fit):
    posterior = fit.posterior(draws=100, rng=1)
    fits = each_draw(posterior)  # which find their states afresh from the data
    ahead = np.array([[own.predict(ONE, "loss", ahead=k).item() for k in (1, 3)] for own in fits])
    forecast = fit.forecast(3, parameter_uncertainty=posterior)["loss_rate", "mean"]
    assert_allclose(forecast.iloc[[0, 2]], ahead.mean(axis=0), rtol=0.004)
    totals = [own.project(ONE, remaining=4).total for own in fits]
    band = fit.project(ONE, remaining=4, parameter_uncertainty=posterior).conf_int(0.2)
    assert_allclose(band.iloc[0, -2:], np.quantile(totals, [0.1, 0.9]), rtol=0.002)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")
def test_with_few_defaults_each_draw_reads_the_last_period_for_itself():
    """The fit's own Gaussian sites, which serve a large book, would be off here."""
    fit = replace(SHORT, obligors=100, w=0.45).simulate_model(3).fit(dynamics="ar1")
    posterior = fit.posterior(draws=100, rng=1)
    ahead = [own.predict(ONE, "pd", ahead=1).item() for own in each_draw(posterior)]
    found = fit.get_prediction(ONE, "pd", ahead=1, parameter_uncertainty=posterior)
    assert_allclose(found.conf_int(0.2).iloc[0], np.quantile(ahead, [0.1, 0.9]), rtol=0.002)


def test_draws_that_cannot_have_a_given_correlation_are_counted(fit, posterior):
    phi_f, phi_g = posterior.draws["phi_f"], posterior.draws["phi_g"]
    most = np.sqrt((1 - phi_f**2) * (1 - phi_g**2)) / (1 - phi_f * phi_g)
    assert 0 < (most < 0.6).sum() < 100
    notes = " ".join(posterior.capital(q=0.9, rho=0.6, nsim=2000, rng=1).attrs["notes"])
    assert f"In {(most < 0.6).sum()} of 200 draws" in notes
    assert f"mean over all the draws is {most.clip(upper=0.6).mean():.3g}." in notes
    notes = " ".join(posterior.capital(q=0.9, rho=0, nsim=2000, rng=1).attrs["notes"])
    assert "persistences differ" not in notes

    separate = pm.SeparatePDLGD.like(fit.model).fit(dynamics="ar1")
    assert "persistences differ" in " ".join(separate.posterior(draws=200, rng=1).notes)


@pytest.mark.study
def test_a_rate_series_capital_moves_with_the_seed_roughly_as_it_says():
    rates = pm.datasets.load_rate_series().iloc[:24]
    fit = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"]).fit("mle")
    tables = [fit.posterior(draws=200, rng=seed).capital() for seed in range(12)]
    stated = [re.search(r"of roughly (\S+)", " ".join(own.attrs["notes"]))[1] for own in tables]
    spread = 100 * np.std([own["capital"].iloc[1] for own in tables], ddof=1)
    assert 0.3 < spread / np.mean(np.array(stated, dtype=float)) < 1.2


@pytest.mark.slow
def test_workouts_carry_their_coefficient_into_the_draws():
    data = loans(periods=12, obligors=400, workout_median=1.5, lgd_log_workout_time=0.8, p_zero=0.1)
    workouts = {"workout_time": "workout_time", "workout_open": "workout_open"}
    fit = model(data, "default ~ 1", "lgd ~ 1", **workouts).fit()
    posterior = fit.posterior(draws=100, rng=1)
    for name in ("lgd_log_workout_time", "p_zero"):
        assert posterior.draws[name].std() == pytest.approx(fit.bse[name], rel=0.25)
        assert abs(posterior.draws[name].mean() - fit.params[name]) < 0.4 * fit.bse[name]
    lgds = [own.predict(ONE, "lgd").item() for own in each_draw(posterior)]
    found = fit.get_prediction(ONE, "lgd", parameter_uncertainty=posterior).conf_int(0.2)
    assert_allclose(found.iloc[0], np.quantile(lgds, [0.1, 0.9]), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:There are only")
def test_the_backtest_scores_each_windows_own_posterior():
    counts = pd.DataFrame(
        {"year": range(2001, 2010), "n": 2000, "d": [30, 42, 38, 25, 20, 27, 35, 41, 75]}
    )
    priors = {"w": stats.uniform(0.2, 0.2)}

    def fitted(rows):
        return pm.FactorProbit.from_formula("d ~ 1", rows, time="year", trials="n").fit()

    fit = fitted(counts)
    backtest = fit.backtest(8, parameter_uncertainty=fit.posterior(priors, draws=100, rng=1), rng=1)
    p = fitted(counts[:8]).posterior(priors, draws=4000, rng=2).draws
    f = ndtri((np.arange(400) + 0.5) / 400)[:, None]
    chances = ndtr(
        (p["pd_Intercept"].to_numpy() + p["w"].to_numpy() * f) / np.sqrt(1 - p["w"].to_numpy() ** 2)
    )
    row = backtest.frame.loc[(2009, "Posterior")]
    assert row["expected"] == pytest.approx(chances.mean(), rel=0.02)
    assert stats.binom.sf(2000 * row["q95"], 2000, chances).mean() == pytest.approx(0.05, abs=0.006)
    assert row["log_score"] == pytest.approx(
        np.log((chances**75 * (1 - chances) ** 1925).mean()), abs=0.06
    )
    assert row["q99"] > 1.5 * backtest.frame.at[(2009, "Probit"), "q99"]
    assert "'Posterior' is 'Probit' with estimation risk" in str(backtest)


@pytest.mark.slow
def test_a_rate_series_figures_are_those_of_each_draws_factor_model(series):
    fit, fits = series.fit, each_draw(series)
    table = series.capital(0.99)
    assert table["var"].iloc[0] == fit.factor_model.value_at_risk(0.99)
    for var, chance in table[["var", "chance_exceeded"]].to_numpy():
        assert np.mean([1 - own.factor_model.cdf(var) for own in fits]) == pytest.approx(
            chance, rel=1e-3
        )
    assert table["chance_exceeded"].iloc[1] == pytest.approx(0.01)
    for which, stress in (("loss", None), ("lgd", 0.99), ("pd", 0.9)):
        values = [own.predict(ONE, which, stress).item() for own in fits]
        found = fit.get_prediction(ONE, which, stress, parameter_uncertainty=series)
        assert_allclose(found.conf_int(0.2).iloc[0], np.quantile(values, [0.1, 0.9]), rtol=1e-5)
    forecast = fit.forecast(2, parameter_uncertainty=series).xs("mean", axis=1, level=1)
    means = np.mean([own.forecast(2).xs("mean", axis=1, level=1) for own in fits[:]], axis=0)
    assert_allclose(forecast, means, rtol=3e-3)
    losses = fit.simulate_losses(
        3000, nsim=20_000, rng=1, importance=0.99, parameter_uncertainty=series
    )
    assert losses.expected_loss() == pytest.approx(table["expected_loss"].iloc[1], rel=0.04)
    assert losses.value_at_risk(0.99) == pytest.approx(table["var"].iloc[1], rel=0.05)


def test_a_posterior_is_saved_with_its_fit_and_without_the_rows(fit, posterior, tmp_path):
    posterior.save(tmp_path / "posterior.json")
    loaded = pm.load(tmp_path / "posterior.json")
    assert loaded.fit.model is None
    assert (str(loaded), loaded.ess) == (str(posterior), posterior.ess)
    assert_frame_equal(loaded.draws, posterior.draws)
    book, options = pd.DataFrame(index=range(50)), {"ahead": 1, "nsim": 4000, "rng": 1}
    assert_frame_equal(
        loaded.capital(book, 0.9, **options), posterior.capital(book, 0.9, **options)
    )
    assert fit.simulate_losses(book, parameter_uncertainty=loaded, **options).nsim == 4000


def test_a_rate_series_posterior_is_saved(series, tmp_path):
    series.save(tmp_path / "posterior.json")
    assert_frame_equal(pm.load(tmp_path / "posterior.json").capital(), series.capital())


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved.pop("states"),
        lambda saved: saved.update(count=10**6),
        lambda saved: saved["names"].reverse(),
        lambda saved: saved["values"]["value"].__setitem__(2, 1.5),
        lambda saved: saved["other_weights"]["value"].__setitem__(0, -1),
        lambda saved: saved["priors"]["w"].update(quantiles=None),
    ],
)
def test_a_damaged_posterior_is_refused(posterior, tmp_path, damage):
    posterior.save(path := tmp_path / "posterior.json")
    document = json.loads(path.read_text())
    damage(document["posterior"])
    path.write_text(json.dumps(document))
    with pytest.raises(pm.PDLGDError, match="is damaged|cannot be used"):
        pm.load(path)


def test_the_posterior_of_another_fit_is_refused(fit, posterior, series):
    others = [
        SHORT.simulate_model(4).fit(dynamics="ar1"),
        fit.model.fit(),
        fit.model.fit(fixed={"b2": 1}, dynamics="ar1"),
        series.fit,
    ]
    for other in others:
        with pytest.raises(pm.PDLGDError, match="the posterior of another fit"):
            other.get_prediction(ONE, parameter_uncertainty=posterior)
    with pytest.raises(pm.PDLGDError, match="True, False, or a dict .* not a LoanPosterior"):
        pm.write_report("report.html", fit, posterior=posterior)
    again = fit.model.fit(dynamics="ar1")
    assert again.get_prediction(ONE, parameter_uncertainty=posterior).se.item() > 0
    with pytest.raises(pm.PDLGDError, match="backtest's parameter_uncertainty is what posterior"):
        fit.backtest(parameter_uncertainty=True)


@pytest.mark.slow
def test_the_posterior_for_another_length_of_period_is_refused():
    data = loans(periods=12, obligors=300)
    data["period"] -= 2000
    rates = pm.datasets.load_rate_series().iloc[:24].reset_index(drop=True)

    def of_loans(**length):
        return model(data, "default ~ 1", "lgd ~ 1", **length).fit(dynamics="ar1")

    def of_series(**length):
        own = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"], **length)
        return own.fit("mle", dynamics="ar1")

    for fitted in (of_loans, of_series):
        yearly = fitted(periods_per_year=1).posterior(draws=100, rng=1)
        with pytest.raises(pm.PDLGDError, match="the posterior of another fit"):
            fitted(periods_per_year=4).get_prediction(ONE, parameter_uncertainty=yearly)


@pytest.mark.slow
def test_the_commands_save_a_posterior_and_use_it(pdlgd, joint, tmp_path):
    saved, priors = tmp_path / "fit.json", ["w=uniform(0.3, 0.4)", "pd_rating[T.B]=Normal(0,2)"]
    flags = "--posterior", "--draws", 100, "--prior", *priors, "--save", saved, "--format", "json"
    status, out, err = pdlgd("fit", *BONDS, "--lgd", "lgd ~ 1", *flags)
    assert status == 0, err
    posterior, w = pm.load(saved), json.loads(out)["posterior"]["parameters"]["w"]
    assert [w["prior_lower"], w["prior_upper"]] == pytest.approx([0.3025, 0.3975], abs=1e-4)
    assert w["median"] == posterior.draws["w"].median()

    flags = "--fit", saved, *PORTFOLIO, "--posterior"
    book = pm.datasets.load_bond_portfolio()
    _, out, _ = pdlgd("losses", *flags, "--nsim", 4000, "--by", "rating", "--format", "json")
    record, table = json.loads(out), posterior.capital(book, ead="ead", nsim=4000, rng=0)
    assert record["estimation_risk"]["figures"] == table.T.to_dict()
    assert list(record["contributions"]["B"]) == ["fit", "With estimation risk"]
    pdlgd("predict", *flags, "-o", tmp_path / "scored.csv")
    limits = posterior.fit.get_prediction(book, "loss", parameter_uncertainty=posterior).conf_int()
    assert_allclose(pd.read_csv(tmp_path / "scored.csv")[["loss_lower", "loss_upper"]], limits)
    _, out, _ = pdlgd("project", *flags, "--remaining", 2)
    assert "100 draws from the posterior" in " ".join(out.split())
    assert "cannot change the posterior" in pdlgd("losses", *flags, "--draws", 200)[2]


@pytest.mark.slow
def test_aggregate_compare_and_report_take_a_posterior(pdlgd, tmp_path):
    flags = "--posterior", "--draws", 100
    status, out, _ = pdlgd("aggregate", "--dynamics", "ar1", *flags)
    assert status == 0
    assert "Probability that theta_s > 0" in out
    assert "With estimation risk" in out
    assert "Probability that rho > 0" in pdlgd("compare", *flags)[1]
    only = "--lgd-family", "logit", "--dynamics", "independent"
    assert pdlgd("report", *flags, *only, "-o", tmp_path / "report.html")[0] == 0
    _, text = parsed((tmp_path / "report.html").read_text())
    assert "Joint model, with estimation risk" in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--prior", "w=uniform(0.1,0.5)"], "--priors needs --posterior"),
        (["--posterior", "--prior", "w=0.3"], "is not NAME=FAMILY(NUMBERS)"),
        (["--posterior", "--prior", "w=unifrom(0,1)"], "Did you mean 'uniform'"),
        (["--posterior", "--prior", "w=uniform(0.5,0.1)"], "the lower end must come first"),
        (["--posterior", "--prior", "w=beta(2)"], "write beta(A,B)"),
        (["--posterior", "--prior", "w=beta(2,5)", "w=beta(2,4)"], "names a parameter twice"),
        (["--posterior", "--prior", "w=lognormal(0,1)"], "50% of its weight outside"),
        (["--posterior", "--prior", "w=halfnormal(1)"], "32% of its weight outside"),
        (["--posterior", "--parameter-uncertainty"], "cannot be given with --posterior"),
    ],
)
def test_a_bad_flag_is_named(pdlgd, flags, message):
    status, _, err = pdlgd("fit", *flags)
    assert (status, message in err) == (2, True), err
