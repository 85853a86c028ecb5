"""The figures that open a report: a year's capital, with estimation risk and in the long run."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import loans, model, parsed
from plain_families import loans_of
from plain_segments import segmented_loans
from reports import finding, opening_table, rows_of, sentences, written
from scipy import stats
from scipy.special import expit, ndtr, ndtri

import pdlgd_models as pm
from pdlgd_models.analysis.headline import History, Worst
from pdlgd_models.analysis.long_run import in_long_run
from pdlgd_models.loan.portfolio.book import Book
from pdlgd_models.loan.portfolio.infinite import PathLoss, expected_losses
from pdlgd_models.loan.portfolio.scenarios import simulate_book
from pdlgd_models.loan.portfolio.window import Window
from pdlgd_models.loan.results import loan_fit_of
from pdlgd_models.report.text.headline import Sentences
from pdlgd_models.report.text.later import sentence as sentence_on_later_data
from pdlgd_models.simulation import SeriesTruth

AT_ESTIMATES, WITH_RISK = "Joint model, at the estimates", "Joint model, with estimation risk"
ONE_FIT = {"lgd_family": "logit", "dynamics": "independent"}
FEW_DRAWS = {"draws": 400}


def by_quarter(data):
    return data.assign(period=pd.PeriodIndex.from_ordinals(data["period"] - 1880, freq="Q"))


QUARTERS = by_quarter(loans(periods=32, obligors=600, pd=0.02, w=0.25, phi_f=0.7, phi_g=0.5))


def plain_factors(rng, phi_f, phi_g, rho, periods, count):
    """Paths of two stationary AR(1) factors. Each parameter is a number, or one for each path."""
    shocks = rho * (1 - phi_f * phi_g) / np.sqrt((1 - phi_f**2) * (1 - phi_g**2))
    f = g = 0.0
    for period in range(periods):
        keep_f, keep_g, r = (phi_f, phi_g, shocks) if period else (0, 0, rho)
        one, other = rng.standard_normal((2, count))
        f = keep_f * f + np.sqrt(1 - keep_f**2) * one
        g = keep_g * g + np.sqrt(1 - keep_g**2) * (r * one + np.sqrt(1 - r**2) * other)
        yield f, g


def plain_year(p, obligors, count=400_000):
    """The loss of so many like loans over four periods, and that of infinitely many."""
    rng, (nodes, weights) = np.random.default_rng(5), np.polynomial.hermite_e.hermegauss(16)
    alive, share, loss, fine = np.full(count, obligors), 1.0, 0.0, 0.0
    for f, g in plain_factors(rng, p["phi_f"], p["phi_g"], p["rho"], 4, count):
        chance = ndtr((p["pd_Intercept"] + p["w"] * f) / np.sqrt(1 - p["w"] ** 2))
        lgds = expit(p["lgd_Intercept"] + p["b1"] * g + p["b2"] * nodes[:, None])
        mean, square = (weights @ power / weights.sum() for power in (lgds, lgds**2))
        defaults = rng.binomial(alive, chance)
        loss += rng.normal(defaults * mean, np.sqrt(defaults * (square - mean**2))) / obligors
        fine += share * chance * mean
        alive, share = alive - defaults, share * (1 - chance)
    return loss, fine


@pytest.mark.slow
def test_quarterly_data_get_a_years_capital_and_it_is_that_of_a_plain_simulation(tmp_path):
    quarterly = model(QUARTERS, "default ~ 1", "lgd ~ 1")
    path = written(tmp_path, quarterly, lgd_family="logit", dynamics="ar1", posterior=FEW_DRAWS)
    table, fit = opening_table(path), quarterly.fit(dynamics="ar1")
    assert table.index.name.startswith("Over one year, as shares of exposure")
    loss, fine = plain_year(fit.params, 600)
    assert table.loc[AT_ESTIMATES].iloc[0] == pytest.approx(fine.mean(), rel=0.004)
    assert table.loc[AT_ESTIMATES].iloc[1] == pytest.approx(np.quantile(loss, 0.999), rel=0.025)
    leading = rows_of(path.with_suffix(".xlsx"), "The models that")[2]
    assert leading[4] == pytest.approx(np.quantile(fine, 0.999) - fine.mean(), rel=0.025)

    draws = fit.posterior(rng=1, **FEW_DRAWS).draws
    mixed, _ = plain_year({name: np.tile(own, 1000) for name, own in draws.items()}, 600)
    assert table.loc[WITH_RISK].iloc[1] == pytest.approx(np.quantile(mixed, 0.999), rel=0.06)
    odds = int(re.search(r"about one year in (\d+) ", finding(path))[1])
    assert 1 / odds == pytest.approx((mixed > table.loc[AT_ESTIMATES].iloc[1]).mean(), rel=0.12)

    rates = QUARTERS.fillna({"lgd": 0}).groupby("period")[["default", "lgd"]].mean()
    years = {
        f"{run.index[0]} to {run.index[-1]}": run["lgd"]
        @ (1 - run["default"]).cumprod().shift(fill_value=1)
        for run in rates.rolling(4)
        if len(run) == 4
    }
    worst = max(years, key=years.get)
    assert table[f"Worst year seen ({worst})"].iloc[0] == pytest.approx(years[worst])
    assert "Stressed less expected loss" not in path.read_text()  # it would be a quarter's


@pytest.mark.slow
def test_a_horizon_is_obeyed_unless_the_outcomes_overlap(pdlgd, tmp_path):
    fit = model(QUARTERS, "default ~ 1", "lgd ~ 1").fit(dynamics="ar1")
    fit.save(saved := tmp_path / "fit.json")
    book = pd.DataFrame({"balance": np.arange(1.0, 201)})
    book.to_csv(tmp_path / "book.csv", index=False)
    for horizon, words in ((1, "one quarter"), (6, "6 quarters")):
        path = tmp_path / "report.html"
        files = "--fit", saved, "--portfolio", tmp_path / "book.csv", "--ead", "balance", "-o", path
        status, *_ = pdlgd(
            "report", *files, "--excel", path.with_suffix(".xlsx"), "--horizon", horizon
        )
        table = opening_table(path)
        assert (status, table.index.name.partition(",")[0]) == (0, f"Over {words}")
        losses = fit.simulate_losses(book, ead="balance", horizon=horizon, nsim=150_000, rng=2)
        assert table.iloc[0, 0] == pytest.approx(losses.expected_loss(), rel=0.01)
        assert table.iloc[0, 1] == pytest.approx(losses.value_at_risk(0.999), rel=0.04)
        assert "saved without a posterior" in finding(path)
    with pytest.warns(pm.PDLGDWarning, match="outcomes overlap"):
        overlapping = model(QUARTERS, periods_per_year=1).fit()
    with pytest.raises(pm.PDLGDError, match="cannot be added up"):
        written(tmp_path, overlapping, horizon=4)


def test_a_years_expected_loss_with_independent_periods_is_a_geometric_sum():
    fit = model(QUARTERS, "default ~ x1", "lgd ~ x1").fit()
    book = QUARTERS.head(300).assign(ead=np.arange(1.0, 301))
    chance, loss = fit.predict(book, "pd"), fit.predict(book, "loss")
    expected = np.average(loss * (1 - (1 - chance) ** 12) / chance, weights=book["ead"])
    fitted_model = loan_fit_of(fit).fitted_model
    (found,) = expected_losses(fitted_model, Book.read(fitted_model, book, "ead", None), 12)
    assert found == pytest.approx(expected, rel=3e-4)


def test_the_loss_along_a_path_is_the_sum_over_the_loans():
    results = model(QUARTERS, "default ~ x1", "lgd ~ x1").fit(fixed={"w": 0.5})
    fitted_model, p, x = loan_fit_of(results).fitted_model, results.params, QUARTERS["x1"][:2000]
    book = Book.read(fitted_model, x.to_frame(), None, None)
    paths = 1.5 * np.random.default_rng(0).standard_normal((2, 3, 20)) + 1
    found = PathLoss(fitted_model, book.predictors(fitted_model), book.shares)(paths)
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    x, alive, expected = x.to_numpy()[:, None], 1.0, 0.0
    for f, g in zip(*paths, strict=True):
        chance = ndtr((p["pd_Intercept"] + p["pd_x1"] * x + 0.5 * f) / np.sqrt(0.75))
        index = p["lgd_Intercept"] + p["lgd_x1"] * x + p["b1"] * g
        lgd = expit(index[..., None] + p["b2"] * nodes) @ weights / weights.sum()
        expected, alive = expected + (alive * chance * lgd).mean(axis=0), alive * (1 - chance)
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "w", "periods"), [("logit", 0.3, 1), ("tobit", 0.02, 1), ("ordered_beta", 0.3, 4)]
)
def test_equal_obligors_drawn_by_their_totals_lose_what_they_do_one_by_one(family, w, periods):
    """At about twelve expected defaults, near the fewest that are drawn by their totals."""
    data = loans_of(family, obligors=600 // periods, pd=0.02, periods=12 * periods, w=w)
    results = model(data, "default ~ x1", "lgd ~ x1", lgd_family=family).fit(fixed={"w": w})
    fit = loan_fit_of(results)
    counted = Book.latest(fit.population)
    one_by_one = replace(counted, obligor=np.arange(len(counted.ead)))
    options = {"window": Window(periods), "importance": 0.999}
    totals, each = (
        simulate_book(fit.fitted_model, book, 200_000, np.random.default_rng(1), **options)
        for book in (counted, one_by_one)
    )
    assert (totals.losses != each.losses).any()
    assert totals.expected_loss() == pytest.approx(each.expected_loss(), rel=0.01)
    assert totals.value_at_risk(0.999) == pytest.approx(each.value_at_risk(0.999), rel=0.015)


@pytest.mark.slow
def test_estimation_risk_comes_from_the_persistent_fit_even_if_another_leads(tmp_path):
    data = loans(periods=10, obligors=500, pd=0.04)
    book, joint = data.head(400), model(data, "default ~ 1", "lgd ~ 1")
    path = written(tmp_path, joint, book, posterior=FEW_DRAWS, **ONE_FIT)
    persistent, independent = (
        joint.fit(dynamics=dynamics).posterior(rng=1, **FEW_DRAWS).capital(book, rng=1)["capital"]
        for dynamics in ("ar1", None)
    )
    capital = opening_table(path)["Economic capital"]
    assert capital[WITH_RISK] == pytest.approx(persistent.iloc[1], rel=1e-3)
    assert capital[AT_ESTIMATES] == pytest.approx(independent.iloc[0], rel=1e-3)
    assert abs(persistent.iloc[1] / independent.iloc[1] - 1) > 0.03
    assert "comes from the same model with persistent factors" in finding(path)
    (short,) = (text for text in sentences(path) if "10 years is too short" in text)
    assert "a longer macro history" in short and "a prior" in short


@pytest.mark.slow
def test_a_long_history_is_not_called_too_short(tmp_path):
    joint = model(loans(periods=200, obligors=300, pd=0.04), "default ~ 1", "lgd ~ 1").fit()
    posterior = joint.posterior(rng=1, **FEW_DRAWS)
    posterior.save(tmp_path / "fit.json")
    path = written(tmp_path, pm.load(tmp_path / "fit.json"), {"any": range(300)})
    assert "With 200 years of data, estimation risk is modest" in finding(path)
    expected = posterior.capital({"any": range(300)}, rng=1)["capital"].tolist()
    assert opening_table(path)["Economic capital"].iloc[:2].tolist() == pytest.approx(expected)
    assert "takes the periods as independent" in finding(path)


@pytest.mark.slow
def test_periods_in_no_order_leave_estimation_risk_to_the_leading_fit(tmp_path):
    data = loans(periods=12, obligors=300)
    data["period"] = [3 * "abcdefghijklm"[year - 2000] for year in data["period"]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.PDLGDWarning)  # on those periods
        path = written(tmp_path, model(data), nsim=5000, posterior={"draws": 200}, **ONE_FIT)
    assert WITH_RISK in opening_table(path).index
    assert "comes from a fit that takes the periods as independent" in finding(path)


@pytest.mark.slow
def test_a_fit_that_ends_where_nothing_is_finite_refuses_a_posterior_in_words():
    with pytest.warns(pm.PDLGDWarning):
        fit = model(by_quarter(loans(periods=12, w=0.9, obligors=300))).fit(dynamics="ar1")
    with pytest.raises(pm.PDLGDError, match="did not converge"):
        fit.posterior()


def test_persistence_shortens_a_history_and_short_periods_do_not_lengthen_it():
    assert History.of(30, 1, 0.5) == (30, 10)
    assert History.of(120, 12, 0.0) == (10, 10)
    assert History.of(30, None, -0.5) == (30, 30)


def test_the_worst_year_does_not_span_a_gap():
    class Check:
        frame = pd.DataFrame({"observed_dr": 0.5, "observed_loss": [0.1, 0.1, 0.4, 0.3, 0.0]})

    steps = np.array([np.inf, 1, 1, 3, 1])
    assert Worst.of(Check, steps, 2) == pytest.approx((0.1 + 0.5 * 0.4, 1, 2))
    assert Worst.of(Check, steps, 2, runs_off=False) == pytest.approx((0.5, 1, 2))
    assert Worst.of(Check, steps, 4) is None


def test_a_finding_has_at_most_five_sentences_and_loses_none():
    every = Sentences(*Sentences._fields)
    first, rest = every.split()
    assert first == ["doubt", "verdict", "history", "economy", "later"]
    assert sorted(first + rest) == sorted(every)
    assert Sentences(verdict="v", basis="b").split() == (["v", "b"], [])


def macro_loans():
    rng = np.random.default_rng(4)
    history = pd.DataFrame({"period": range(1980, 2016), "jobless": rng.standard_normal(36)})
    data = pd.DataFrame({"period": np.repeat(range(2000, 2016), 500)}).merge(history)
    index = -1.7 + 0.3 * data["jobless"] + 0.1 * rng.standard_normal(2016)[data["period"]]
    data["default"] = (rng.random(len(data)) < ndtr(index)).astype(int)
    lgd = expit(0.3 * data["jobless"] + rng.standard_normal(len(data)))
    return data.assign(lgd=lgd.where(data["default"] == 1), size=rng.random(len(data))), history


@pytest.mark.slow
@pytest.mark.parametrize("route", ["table", "rows"])
def test_macro_terms_get_their_economy_named_and_a_long_run_figure(tmp_path, route):
    data, history = macro_loans()
    formulas = "default ~ jobless", "lgd ~ jobless"
    if route == "rows":  # the fitted periods are then all the history that there is
        history = history.query("period >= 2000")
    tabled = model(data.drop(columns="jobless"), *formulas, macro=history)
    subject = tabled if route == "table" else model(data, *formulas)
    path = written(tmp_path, subject, posterior=FEW_DRAWS, **ONE_FIT)
    (economy,) = (text for text in sentences(path) if text.startswith("Capital is for"))
    assert "the economy of 2015" in economy
    assert ("36 years of macro history" if route == "table" else "16 fitted years") in economy
    table, book = opening_table(path), pd.DataFrame({"period": [2015] * 500})
    fit = tabled.fit()
    for row, long_run in ((AT_ESTIMATES, False), ("Long run, at the estimates", True)):
        losses = fit.simulate_losses(book, long_run=long_run, nsim=100_000, importance=0.999, rng=2)
        mean = fit.predict(book, "loss", long_run=long_run).mean()
        assert table.loc[row].iloc[0] == pytest.approx(mean, rel=1e-4)
        assert table.loc[row].iloc[1] == pytest.approx(losses.value_at_risk(0.999), rel=0.02)
    posterior = tabled.fit(dynamics="ar1").posterior(rng=1, **FEW_DRAWS)
    with_risk = posterior.capital(book, long_run=True, rng=2)["var"].iloc[1]
    assert table.loc["Long run, with estimation risk"].iloc[1] == pytest.approx(with_risk, rel=0.08)


@pytest.mark.parametrize(
    ("terms", "reason"),
    [("jobless * size", "in a table of their own"), ("age", "A trend, such as age")],
)
def test_terms_that_are_no_state_of_the_economy_give_no_long_run(terms, reason):
    data = macro_loans()[0].assign(age=lambda rows: rows["period"] - 2008)
    fit = loan_fit_of(model(data, f"default ~ {terms}", "lgd ~ 1").fit())
    with pytest.raises(pm.PDLGDError, match=reason):
        in_long_run(fit, Book.latest(fit.population))


def test_the_long_run_varies_a_term_in_the_rows_beside_those_of_the_macro_table():
    data, history = macro_loans()
    data["age"] = data["period"] - 2008
    prices = pd.DataFrame({"period": history["period"], "prices": np.cos(history["period"])})
    results = model(data, "default ~ jobless + lag(prices, 1)", "lgd ~ 1", macro=prices).fit()
    fit = loan_fit_of(results)
    book = in_long_run(fit, Book.latest(fit.population))
    losses = simulate_book(fit.fitted_model, book, 50_000, np.random.default_rng(1))
    assert losses.expected_loss() == pytest.approx(results.predict(data, "loss").mean(), rel=0.015)
    fit = loan_fit_of(model(data, "default ~ age + lag(prices, 1)", "lgd ~ 1", macro=prices).fit())
    assert in_long_run(fit, Book.latest(fit.population)).economy.endswith("age left unchanged")


@pytest.mark.slow
def test_independent_quarters_are_not_blamed_on_the_length_of_the_history(tmp_path):
    quarterly = model(QUARTERS, "default ~ 1", "lgd ~ 1")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.PDLGDWarning)  # on the check against history
        path = written(tmp_path, quarterly, posterior=FEW_DRAWS, **ONE_FIT)
    table = quarterly.fit(dynamics="ar1").posterior(rng=1, **FEW_DRAWS).capital(horizon=4, rng=1)
    odds = re.search(
        r"persistent model's VaR would be exceeded about one year in (\d+)", finding(path)
    )
    assert 1 / int(odds[1]) == pytest.approx(table["chance_exceeded"].iloc[0], rel=0.05)
    assert "Warning: The leading fit may give too little capital" in finding(path)
    assert f"that model's capital is {table['capital'].iloc[0]:.2%}" in finding(path)


def test_periods_of_two_years_do_not_overlap_and_count_double(tmp_path):
    data = loans(periods=12, obligors=300)
    data["period"] = 2 * data["period"] - 2020
    fit = model(data, "default ~ 1", "lgd ~ 1", periods_per_year=0.5).fit()
    fit.save(tmp_path / "fit.json")
    path = written(tmp_path, pm.load(tmp_path / "fit.json"), data.head(50), nsim=20_000)
    assert "A history of 24 years" in finding(path)


@pytest.mark.slow
def test_delinquency_does_not_run_the_book_off(real_data, tmp_path):
    rates = pm.datasets.read_fed(*real_data.glob("fed/*_rates_all.csv"), annualized=False)[
        "c_and_i"
    ]
    series = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"])
    with pytest.warns(pm.PDLGDWarning, match="persistent"):
        fit = series.fit()
        table = opening_table(written(tmp_path, fit, posterior=False))
    assert table.iloc[0, 0] == pytest.approx(4 * fit.factor_model.expected_loss())
    assert table.iloc[0, 3] == pytest.approx(fit.rates["loss_rate"].rolling(4).sum().max())


@pytest.mark.slow
def test_a_saved_fit_with_segments_needs_only_its_data_again(pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = segmented_loans(4, 10, 600)
    data.to_csv("loans.csv", index=False)
    saved = model(data, "default ~ 1", "lgd ~ 1", segment="segment", vary=["w"]).fit()
    saved.save("fit.json")
    found = []
    monkeypatch.setattr(
        "pdlgd_models.cli.commands.write_report", lambda _, model, **__: found.append(model)
    )
    assert pdlgd("report", "loans.csv", "--fit", "fit.json")[0] == 0
    assert found[0].params.to_dict() == pytest.approx(saved.params.to_dict(), abs=1e-4, nan_ok=True)


@pytest.mark.slow
def test_the_segments_add_up_to_the_findings_figures(tmp_path):
    data = by_quarter(segmented_loans(4, 10, 900))
    segmented = model(data, "default ~ 1", "lgd ~ 1", segment="segment")
    path = written(tmp_path, segmented, posterior=False, nsim=20_000, **ONE_FIT)
    *segments, whole, _ = rows_of(path.with_suffix(".xlsx"), "capital by segment")[2:]
    expected_loss, _, capital = opening_table(path).loc[AT_ESTIMATES].iloc[:3]
    assert (whole[2], whole[4]) == pytest.approx((expected_loss, capital))
    assert sum(row[4] for row in segments) == pytest.approx(capital)
    assert "left out on request" in finding(path)
    losses = segmented.fit().simulate_losses(data.tail(900), horizon=4, nsim=40_000, rng=2)
    assert expected_loss == pytest.approx(losses.expected_loss(), rel=0.01)
    assert capital == pytest.approx(losses.economic_capital(0.999), rel=0.06)


@pytest.mark.slow
def test_later_data_get_a_section_and_a_sentence(pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = loans(periods=15, obligors=400, w=0.1)
    early, later = data.query("period <= 2011"), data.query("period > 2011")
    options = {"later": later, "evaluation": {"by": "grade"}, "posterior": False, **ONE_FIT}
    path = written(tmp_path, model(early), **options)
    assert "PDs and LGDs pass the tests" in " ".join(sentences(path))
    section = parsed(path.read_text())[1].partition("Validation on later data")[2]
    assert "PD by grade" in section
    assert model(early).fit().evaluate(later, "grade", rng=1).verdict[0] in section

    early.to_csv("early.csv", index=False)
    worse = pd.concat([later, *[later.query("default == 1")] * 2])
    worse.to_csv("later.csv", index=False)
    flags = "--pd", "default ~ x1", "--lgd", "lgd ~ 1", "--time", "period", "--no-posterior"
    flags += "--lgd-family", "logit", "--dynamics", "independent", "-o", path, "--by", "grade"
    assert "--by needs --later" in pdlgd("report", "early.csv", *flags)[2]
    assert pdlgd("report", "early.csv", *flags, "--later", "later.csv")[0] == 0
    assert "fails validation: its PDs were too low" in " ".join(sentences(path))


def quarterly_series():
    truth = pm.FactorModel(0.02, 0.25, 0.3, 0.5, lgd=stats.beta(0.4, 0.5))
    rates = SeriesTruth(truth, 60, persistence=(0.8, 0.6)).simulate_model(0).describe().frame
    rates.index = pd.period_range("2000Q1", periods=60, freq="Q")
    return pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"], periods_per_year=4)


def plain_series_year(factor_model, phi_a, phi_b, count=400_000, seed=6):
    alive, loss = 1.0, 0.0
    grid = np.linspace(-7, 7, 141)
    lgds = factor_model.portfolio_lgd(0, grid)
    rng, alpha = np.random.default_rng(seed), factor_model.alpha
    for s_a, s_b in plain_factors(rng, phi_a, phi_b, factor_model.theta_s, 4, count):
        chance = ndtr((ndtri(factor_model.pd) + alpha * s_a) / np.sqrt(1 - alpha**2))
        loss, alive = loss + alive * chance * np.interp(s_b, grid, lgds), alive * (1 - chance)
    return loss


@pytest.mark.slow
def test_quarterly_rates_are_added_up_to_a_year(tmp_path):
    series = quarterly_series()
    fit = series.fit("mle", dynamics="ar1")
    posterior = fit.posterior(draws=200, rng=1)
    path = written(tmp_path, posterior)
    table = opening_table(path)
    loss = plain_series_year(fit.factor_model, *fit.params[["phi_a", "phi_b"]])
    assert table.index.name.startswith("Over one year")
    assert table.iloc[0, 0] == pytest.approx(loss.mean(), rel=0.004)
    assert table.iloc[0, 1] == pytest.approx(np.quantile(loss, 0.999), rel=0.025)
    of_posterior = posterior.capital(horizon=4, rng=1)
    assert table.iloc[:2, 2].tolist() == pytest.approx(of_posterior["capital"].tolist())
    mixed = []
    for seed, p in posterior.draws.iterrows():
        lgd = stats.beta(p["delta1"], 0.5)
        drawn = pm.FactorModel(p["pd"], p["alpha"], p["beta"], p["theta_s"], lgd=lgd)
        mixed.append(plain_series_year(drawn, p["phi_a"], p["phi_b"], 5000, seed))
    assert table.iloc[1, 1] == pytest.approx(np.quantile(mixed, 0.999), rel=0.06)

    # A fit to levels takes the series' own persistence, and not independent quarters.
    ways = {row[0]: row[5] for row in rows_of(path.with_suffix(".xlsx"), "Each way")[2:5]}
    phi = float(np.max([own.autocorr() for _, own in fit.rates.iloc[:, :2].items()]))
    with pytest.warns(pm.PDLGDWarning, match="very persistent"):
        levels = plain_series_year(series.fit().factor_model, phi, phi)
    capital = np.quantile(levels, 0.999) - levels.mean()
    assert ways["Levels, moments"] == pytest.approx(capital, rel=0.04)


def test_annualised_rates_cannot_be_added_up(tmp_path):
    rates = quarterly_series().describe().frame
    annualised = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"], periods_per_year=1)
    with pytest.raises(pm.PDLGDError, match="already stands for a year"):
        written(tmp_path, annualised, horizon=4, dynamics="independent")


def test_a_report_without_profile_intervals_says_why(tmp_path, monkeypatch):
    def fail(*arguments):
        raise pm.PDLGDError("The refits failed.")

    monkeypatch.setattr("pdlgd_models.inference.results.profile_intervals", fail)
    path = written(tmp_path, model(loans(periods=12, obligors=300)), posterior=False, **ONE_FIT)
    assert "There are no profile intervals. The refits failed." in parsed(path.read_text())[1]


@pytest.mark.slow
@pytest.mark.parametrize("lacks_lgds", [False, True])
def test_a_long_run_that_holds_a_term_says_so_and_is_not_recommended(tmp_path, lacks_lgds):
    data, history = macro_loans()
    if not lacks_lgds:  # as simulated, 2009 has no defaults
        data.loc[data.query("period == 2009").index[0], ["default", "lgd"]] = 1, 0.4
    prices = pd.DataFrame({"period": history["period"], "prices": np.cos(history["period"])})
    subject = model(data, "default ~ jobless", "lgd ~ prices", macro=prices)
    text = finding(written(tmp_path, subject, posterior=False, **ONE_FIT))
    assert ("rely on the long run" in text) != lacks_lgds
    assert ("only a partial one. It needs the macro variables in a table" in text) == lacks_lgds


@pytest.mark.parametrize("extra_defaults", [0, 3])
def test_the_sentence_on_later_data_blames_the_pds_where_the_evaluation_does(extra_defaults):
    data = loans(periods=15, obligors=400, w=0.1)
    early, later = data.query("period <= 2011"), data.query("period > 2011")
    later = pd.concat([later, *[later.query("default == 1")] * extra_defaults])
    evaluation = model(early).fit().evaluate(later.assign(lgd=later["lgd"] ** 6), rng=1)
    sentence = sentence_on_later_data(evaluation)
    assert "its LGDs were too high" in sentence
    assert ("may be the cause" in " ".join(evaluation.verdict)) == bool(extra_defaults)
    assert ("may be the cause" in sentence) == bool(extra_defaults)
