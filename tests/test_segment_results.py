"""What the results of a fit with segments do: inference, checks, simulation, saving and reports."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import model, parsed
from numpy.testing import assert_allclose
from plain_segments import (
    FORMULAS,
    covariance,
    importance_sample,
    loan_losses,
    long_run_factors,
    segmented_loans,
)
from scipy import stats
from scipy.special import expit, logit

import pdlgd_models as pm
from pdlgd_models.analysis.correlation import Correlation
from pdlgd_models.report.text.segments import evidence
from pdlgd_models.simulation import PanelTruth, monte_carlo

DATA = segmented_loans(rng=4, periods=14, phi_f=0.7, phi_g=0.6)
BOOK = DATA.loc[DATA["period"] == 2014, ["segment", "x1"]]
FLAGS = ["--pd", FORMULAS[0], "--lgd", FORMULAS[1], "--time", "period", "--segment", "segment"]


def segmented(data=DATA, **options):
    return model(data, *FORMULAS, segment="segment", **options)


@pytest.fixture(scope="module")
def fit():
    return segmented().fit()


@pytest.fixture(scope="module")
def persistent():
    return segmented(vary="w").fit(dynamics="ar1")


@pytest.mark.slow
def test_profile_limits_lose_about_the_likelihood_that_their_level_allows(fit):
    limits = fit.conf_int(method="profile", names=["w", "common_f"])
    for name, ends in limits.iterrows():
        for end in ends:
            deviance = 2 * (fit.llf - fit.model.fit(fixed={name: end}).llf)
            assert 2.5 < deviance < 6.5, (name, end)  # 3.84, before the calibration for 14 periods


@pytest.mark.study
def test_the_posterior_equals_reweighting_by_the_likelihood_and_the_stated_priors():
    fit = segmented(vary="w").fit()
    draws = fit.posterior(draws=4000, rng=1).draws
    unit, signed = ["w[A]", "w[B]", "w[C]", "common_f", "common_g"], ["rho", "rho_own"]
    free = draws.copy()
    free[unit], free[signed] = logit(draws[unit]), np.arctanh(draws[signed])
    free[["b1", "b2"]] = np.log(draws[["b1", "b2"]])
    proposal = stats.multivariate_t(free.mean(), 1.1 * free.cov(), df=10, seed=0)
    points = pd.DataFrame(proposal.rvs(2500), columns=free.columns)
    p = points.copy()
    p[unit], p[signed] = expit(points[unit]), np.tanh(points[signed])
    p[["b1", "b2"]] = np.exp(points[["b1", "b2"]])

    # The priors, each times the slope of its parameter in the proposal's coordinate.
    w, shares = p[unit[:3]], p[unit[3:]]
    logs = stats.multivariate_normal(np.full(3, logit(0.08)), (1 + np.eye(3)) / 2).logpdf(
        logit(w**2)
    )
    logs += np.log(shares * (1 - shares)).sum(axis=1) - np.log(1 + w).sum(axis=1)
    logs += 2 * np.log(1 - p[signed] ** 2).sum(axis=1) + np.log(p["b1"]) - 2 * p["b1"] ** 2
    logs += [fit.model.loglike(row) for row in p.to_numpy()] - proposal.logpdf(points)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    assert 1 / (weights @ weights) > 500
    mean = weights @ p
    sd = np.sqrt(weights @ (p - mean) ** 2)
    assert ((draws.mean() - mean) / sd).abs().max() < 0.12
    assert_allclose(draws.std(), sd, rtol=0.1)


@pytest.mark.slow
def test_capital_with_estimation_risk_equals_plain_simulation_of_the_draws(fit):
    posterior, rng = fit.posterior(draws=300, rng=1), np.random.default_rng(0)
    book = BOOK.iloc[::10].assign(ead=1.0)
    plain = np.concatenate(
        [
            loan_losses(p, book, long_run_factors(p, 3, 1, 1000, rng), rng).sum(axis=0)
            for p in posterior.draws.to_dict("records")
        ]
    )
    options = {"ead": "ead", "nsim": 150_000, "importance": 0.99, "rng": 1}
    losses = fit.simulate_losses(book, parameter_uncertainty=posterior, **options)
    assert losses.value_at_risk(0.99) == pytest.approx(np.quantile(plain, 0.99), rel=0.015)


@pytest.mark.study
def test_the_bootstrap_spreads_as_the_standard_errors_say():
    truth = PanelTruth(30, 8000, w=0.3, rho=0.4, segments=4, common_f=0.6, common_g=0.5)
    fit = truth.simulate_model(1).fit()
    draws = fit.bootstrap(80, rng=1).draws
    assert_allclose(draws.std(), fit.bse, rtol=0.3)
    assert ((draws.mean() - fit.params) / fit.bse).abs().max() < 0.6


def test_a_replicate_keeps_each_segments_share_of_lgds_and_its_own_covariates():
    rng, is_a, hit = np.random.default_rng(0), DATA["segment"] == "A", DATA["default"] == 1
    data = DATA.assign(ltv=(3 * is_a + rng.standard_normal(len(DATA))).where(hit))
    data["lgd"] = data["lgd"].mask(is_a & (rng.random(len(DATA)) < 0.7))
    fit = model(data, FORMULAS[0], "lgd ~ ltv + segment", segment="segment").fit()
    replicates = [fit.simulate_model(seed).fit() for seed in range(3)]
    counts = sum(one.segments for one in replicates)
    by_site = data[hit].groupby(["segment", "period"])["lgd"]
    recorded = (by_site.count() / by_site.size()).groupby("segment").mean()
    assert_allclose(counts["lgds"] / counts["defaults"], recorded, atol=0.1)
    errors = [
        one.bse["lgd_ltv"] * np.sqrt(one.segments["lgds"].sum()) for one in (fit, *replicates)
    ]
    assert_allclose(errors[1:], errors[0], rtol=0.2)
    means = fit.simulate(data, rng=1).groupby("segment")["ltv"].mean()
    assert_allclose(means, [3, 0, 0], atol=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("lgds_of_c", [None, 8])
def test_a_regional_index_that_only_the_lgd_table_has_keeps_its_segment_and_period(lgds_of_c):
    site = DATA.groupby(["segment", "period"]).ngroup()
    loans = DATA.assign(prices=np.random.default_rng(0).standard_normal(site.max() + 1)[site])
    losses = loans.dropna(subset="lgd").iloc[::-1]
    losses = losses.assign(lgd=expit(logit(losses["lgd"]) - losses["prices"]))
    of_c = losses["segment"] == "C"
    losses = pd.concat([losses[~of_c], losses[of_c].iloc[:lgds_of_c]])
    with_index, without = loans.drop(columns="lgd"), DATA.drop(columns="lgd")
    recorded, borrowed = (
        model(table, FORMULAS[0], "lgd ~ prices", segment="segment", lgd_data=losses)
        for table in (with_index, without)
    )
    recorded, borrowed = recorded.fit(dynamics="ar1"), borrowed.fit(dynamics="ar1")
    assert_allclose(borrowed.forecast(1), recorded.forecast(1), rtol=1e-3)
    _, drawn = borrowed.simulate(without, lgd_data=losses, rng=1)
    known = losses.groupby(["segment", "period"], as_index=False)["prices"].first()
    both = drawn.merge(known, on=["segment", "period"])
    assert len(both) > 200
    assert_allclose(both["prices_x"], both["prices_y"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The data hardly bound")
def test_margins_at_shares_of_one_are_those_without_segments():
    plain = model(DATA, *FORMULAS).fit(dynamics="ar1")
    held = segmented().fit(dynamics="ar1", fixed={"common_f": 1, "common_g": 1})
    assert_allclose(
        held.margin_of_conservatism(BOOK), plain.margin_of_conservatism(BOOK), atol=2e-3
    )


@pytest.mark.slow
def test_a_margin_with_many_periods_is_walds():
    """Here the segments' own cycles carry nearly all of the downturn LGD, and of its error."""
    shares = {"segments": 8, "common_f": 0.2, "common_g": 0.2}
    truth = PanelTruth(70, 6000, w=0.3, b1=0.6, rho=0.2, rho_own=0.6, **shares)
    fit, loan = truth.simulate_model(1).fit(dynamics="ar1"), {"segment": ["B"]}
    asked = ("pd",), ("lgd",), ("lgd", 0.999)
    errors = [fit.get_prediction(loan, *one).summary_frame()["se"].item() for one in asked]
    margins = fit.margin_of_conservatism(loan)["margin"]
    assert_allclose(margins, stats.norm.ppf(0.9) * np.array(errors), rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["1", "segment"])
def test_each_segments_margin_follows_its_own_loadings(terms):
    loadings = {"w": [0.15, 0.45, 0.2, 0.2], "b1": [0.25, 0.9, 0.35, 0.35]}
    shares = {"segments": 4, "common_f": 0.9, "common_g": 0.9}
    loans = PanelTruth(70, 6000, pd=0.04, rho=0.5, rho_own=0.3, **loadings, **shares).simulate(1)
    formulas = f"default ~ {terms}", f"lgd ~ {terms}"
    fit = model(loans, *formulas, segment="segment", vary=["w", "b1"]).fit(dynamics="ar1")
    for loan in ({"segment": ["A"]}, {"segment": ["B"]}):
        asked = ("pd",), ("lgd",), ("lgd", 0.999)
        errors = [fit.get_prediction(loan, *one).summary_frame()["se"].item() for one in asked]
        ratios = fit.margin_of_conservatism(loan)["margin"] / stats.norm.ppf(0.9) / errors
        # A profile limit lies somewhat above Wald's. One margin for all would give B about half.
        assert ratios.between(0.9, 1.4).all(), (loan, ratios)


@pytest.mark.slow
def test_the_report_finds_a_correlation_that_lies_in_the_segments_own_cycles(tmp_path, only_family):
    only_family("logit")
    data = segmented_loans(4, 14, 900, rho=0, rho_own=0.9, common_f=0.2, common_g=0.2)
    pm.write_report(
        path := tmp_path / "r.html", segmented(data), dynamics="independent", nsim=20_000
    )
    text = parsed(path.read_text())[1]
    assert "In each segment's own cycle, defaults and losses rise together." in text
    assert "do not establish" not in text


@pytest.mark.parametrize(
    ("of_common", "of_own", "claims"),
    [
        (0.04, 0.5, 0),
        (0.5, 0.04, 0),
        (0.04, 0.04, 0),
        (0.02, 0.5, 1),
        (0.04, 0.02, 2),
        (0.04, np.nan, 1),
    ],
)
def test_the_reports_two_tests_share_their_five_percent_by_holms_rule(
    fit, of_common, of_own, claims
):
    common, own = Correlation(0.5, pvalue=of_common), Correlation(0.3, pvalue=of_own)
    verdict, *grounds = evidence(fit, common, own)
    assert verdict.count("rise together") == claims
    assert ("below 0.025" in " ".join(grounds)) == (claims == 0)


def test_a_correlation_that_has_no_effect_cannot_be_tested():
    with pytest.raises(pm.PDLGDError, match="leave rho with no effect"):
        segmented().fit(fixed={"common_f": 0}).test_independence()


def test_labels_with_leading_zeros_are_found_in_a_column_of_numbers():
    fit = segmented(DATA.replace({"A": "01", "B": "02", "C": "EU"}), vary="w").fit()
    text, numbers = ({"segment": labels, "x1": [0, 0]} for labels in (["02", "01"], [2, 1]))
    assert_allclose(fit.predict(numbers, stress=0.99), fit.predict(text, stress=0.99))


@pytest.mark.slow
def test_influence_is_a_fit_without_the_period(fit):
    without = segmented(DATA[DATA["period"] != 2005]).fit().params
    assert_allclose(fit.influence().loc[2005, without.index].astype(float), without, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", [None, "ar1"])
def test_the_backtests_score_is_the_density_of_the_next_period(dynamics):
    score = segmented().fit(dynamics=dynamics).backtest(13, nsim=2000, rng=1).frame["log_score"]
    earlier = DATA[DATA["period"] < 2014]
    p = segmented(earlier).fit(dynamics=dynamics).params
    expected = importance_sample(DATA, p).llf - importance_sample(earlier, p).llf
    assert score[2014, "Joint"] == pytest.approx(expected, abs=0.04)


@pytest.mark.slow
def test_the_history_check_sets_a_period_against_its_own_book(fit):
    rng, book = np.random.default_rng(0), BOOK.assign(ead=1.0)
    plain = loan_losses(fit.params, book, long_run_factors(fit.params, 3, 1, 60_000, rng), rng)
    found = fit.history_check().frame.loc[2014]
    assert found["expected_loss"] == pytest.approx(plain.sum(axis=0).mean(), rel=0.01)
    assert found["var_99"] == pytest.approx(np.quantile(plain.sum(axis=0), 0.99), rel=0.025)


def test_diagnostics_use_each_rows_own_segment(fit):
    p, table = fit.params, fit.diagnostics().by_segment()
    assert_allclose(table["observed_dr"], DATA.groupby("segment")["default"].mean())
    for label, rows in DATA.groupby("segment"):
        f = fit.factors.loc[rows["period"], f"F[{label}]"].to_numpy()
        index = (p["pd_Intercept"] + p["pd_x1"] * rows["x1"] + p["w"] * f) / np.sqrt(
            1 - p["w"] ** 2
        )
        assert table.loc[label, "fitted_dr"] == pytest.approx(
            stats.norm.cdf(index).mean(), rel=0.01
        )


def test_a_truths_factors_have_the_stated_covariance_within_and_between_periods():
    values = {"common_f": 0.7, "common_g": 0.3, "rho": 0.6, "rho_own": -0.5}
    values |= {"phi_f": 0.7, "phi_g": 0.3}
    data = PanelTruth(40_000, 2, segments=2, **values).simulate(1)
    factors = data[["F", "G"]].to_numpy().reshape(-1, 2, 2, 2)  # pair, period, segment, side
    drawn = np.cov(factors.transpose(3, 1, 2, 0).reshape(8, -1))
    assert_allclose(drawn, covariance(values, np.arange(2), 2), atol=0.04)


def test_a_fit_simulates_data_with_its_own_common_share():
    rows = pd.DataFrame({"period": np.repeat(np.arange(5000), 2), "segment": ["A", "B"] * 5000})
    probit = pm.FactorProbit.from_formula(FORMULAS[0], DATA, time="period", segment="segment").fit()
    drawn = probit.simulate(rows.assign(x1=0.0, at_risk=10**7), trials="at_risk", rng=1)
    probits = stats.norm.ppf(drawn["default"] / drawn["at_risk"]).reshape(-1, 2)
    assert np.corrcoef(probits.T)[0, 1] == pytest.approx(probit.params["common_f"], abs=0.03)


@pytest.mark.slow
def test_a_monte_carlo_study_scores_the_shares():
    truth = PanelTruth(30, 8000, w=0.3, segments=4, common_f=0.6, common_g=0.5)
    frame = monte_carlo(truth, ["joint"], 20, rng=1).summary_frame().loc["joint"]
    assert abs(frame.loc["common_f", "bias"]) < 0.07
    assert 0.05 < frame.loc["common_f", "rmse"] < 0.15


def test_a_saved_fit_prints_and_predicts_as_before(persistent, tmp_path):
    persistent.save(tmp_path / "fit.json")
    loaded = pm.load(tmp_path / "fit.json")
    assert str(loaded.summary()) == str(persistent.summary())
    for use in (
        lambda fit: fit.factors,
        lambda fit: fit.segments,
        lambda fit: fit.predict(BOOK, "loss", ahead=2),
        lambda fit: fit.project(BOOK, remaining=3).by_loan,
        lambda fit: fit.simulate_losses(BOOK, nsim=500, ahead=1, rng=1).losses,
    ):
        assert_allclose(use(loaded), use(persistent), rtol=1e-9)


@pytest.mark.slow
def test_a_saved_posterior_projects_as_before(persistent, tmp_path):
    posterior = persistent.posterior(draws=300, rng=1)
    posterior.save(tmp_path / "posterior.json")
    before, after = (
        one.fit.get_prediction(BOOK.iloc[::100], ahead=1, parameter_uncertainty=one).summary_frame()
        for one in (posterior, pm.load(tmp_path / "posterior.json"))
    )
    assert_allclose(after, before, rtol=1e-9)


def test_the_picture_has_the_common_cycle_and_each_segments(fit):
    figure = pm.plots.factors(fit).figure
    drawn = [line.get_ydata() for axes in figure.axes for line in axes.lines]
    for name in ("F", "G", "F[A]", "F[C]", "G[B]"):
        assert any(np.array_equal(values, fit.factors[name]) for values in drawn), name


@pytest.mark.slow
def test_the_command_line_fits_tests_and_allocates(pdlgd, tmp_path, fit):
    data, book, saved = (tmp_path / name for name in ("loans.csv", "book.csv", "fit.json"))
    DATA.to_csv(data, index=False)
    BOOK.replace("C", "D").to_csv(book, index=False)
    test = json.loads(pdlgd("compare", data, *FLAGS, "--format", "json")[1])["segment_test"]
    plain = model(DATA, *FORMULAS).fit()
    assert test["statistic"] == pytest.approx(2 * (fit.llf - plain.llf), abs=1e-4)

    assert "b1[C]" in pdlgd("fit", data, *FLAGS, "--vary", "b1", "--save", saved)[1]
    losses = ["losses", "--fit", saved, "--portfolio", book, "--nsim", 20_000]
    status, _, errors = pdlgd(*losses)
    assert status == 2 and "'D'" in errors and "--new-segments" in errors
    status, output, _ = pdlgd(*losses, "--new-segments", "D")
    assert status == 0 and "\nD " in output.partition("capital by segment")[2]


@pytest.mark.slow
def test_the_report_has_a_section_and_keeps_labels_as_text(tmp_path, only_family):
    only_family("logit")
    hostile = {"A": "<script>$x_1$"}
    built, path = segmented(DATA.replace(hostile)), tmp_path / "report.html"
    pm.write_report(path, built.fit(), BOOK.replace(hostile), nsim=20_000, rng=1)
    tags, text = parsed(path.read_text())
    assert "script" not in [tag for tag, _ in tags] and hostile["A"] in text
    assert "The data reject one cycle" in text and "Economic capital by segment" in text
    assert "each segment's own cycle the correlation, rho_own" in text
    assert "Each segment has its own two factors" in text
