import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, fit, loans, model
from numpy.testing import assert_allclose
from plain_families import loans_of
from scipy import stats

import pdlgd_models as pm
from pdlgd_models.inference.history_check import COLUMNS, HistoryCheck
from pdlgd_models.simulation import PanelTruth

DATA = loans()
RESULTS = fit(DATA)


@pytest.fixture(scope="module")
def fed(real_data):
    return pm.datasets.read_fed(*real_data.glob("fed/*_rates_all.csv"))


def series_model(rates):
    return pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "truth", "dynamics"),
    [
        ("logit", {"obligors": 40, "pd_slopes": [1.0]}, None),
        ("logit", {"obligors": 200, "pd": 0.01, "periods": 30, "w": 0.02, "b1": 0.02}, None),
        ("tobit", {"obligors": 300, "phi_f": 0.6, "phi_g": 0.6}, "ar1"),
        ("ordered_beta", {"obligors": 100, "rho": -0.6}, None),
    ],
)
def test_each_period_has_the_loss_distribution_of_its_portfolio(family, truth, dynamics):
    data = loans_of(family, **truth)
    data.loc[data["period"] == 2003, "x1"] += 0.5
    results = model(data, "default ~ x1", lgd_family=family).fit(dynamics=dynamics)
    frame = results.history_check().frame
    for period in (2003, 2010):
        book = data[data["period"] == period]
        losses = results.simulate_losses(book, nsim=150_000, rng=1, importance=0.999)
        means = [book["default"].mean(), results.predict(book).mean()]
        means += [book["lgd"].sum() / len(book), results.predict(book, "loss").mean()]
        assert_allclose(frame.loc[period, COLUMNS[:4]].astype(float), means, rtol=2e-4)
        quantiles = [losses.value_at_risk(q) for q in (0.99, 0.999)]
        assert_allclose(frame.loc[period, COLUMNS[4:]].astype(float), quantiles, rtol=0.04)


def test_defaults_alone_have_the_binomial_mixtures_quantiles():
    counts = pd.DataFrame({"year": range(2001, 2013), "n": 60, "d": [0, 1, 2, 1, 0, 3] * 2})
    probit = pm.FactorProbit.from_formula("d ~ 1", counts, time="year", trials="n")
    f = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    chances = stats.norm.cdf((-2.1 + 0.3 * f) / np.sqrt(0.91))
    cdf = stats.binom.cdf(np.arange(61)[:, None], 60, chances).mean(axis=1)
    most = int(np.searchsorted(cdf, 0.999))
    check = probit.fix([-2.1, 0.3]).history_check()
    assert_allclose(60 * check.frame["var_99.9"], most)
    assert list(check.means.index) == ["default rate"]
    # A count at the quantile is not above it.
    for defaults, above in ((most, False), (most + 1, True)):
        counts.loc[0, "d"] = defaults
        probit = pm.FactorProbit.from_formula("d ~ 1", counts, time="year", trials="n")
        assert probit.fix([-2.1, 0.3]).history_check().frame["above_99.9"].iloc[0] == above


@pytest.mark.parametrize(
    ("expected", "limits", "var", "passed", "words"),
    [
        (0.04, (0.0199, 0.09), 0.031, True, "none of the 2 periods"),
        (0.04, (0.0201, 0.09), 0.031, False, "its mean loss is 4.00% against the observed 2.00%"),
        (0.018, (0.016, 0.0199), 0.031, False, "outside the range of 1.60% to 1.99%"),
        (0.0195, (0.0194, 0.0196), 0.031, True, "passes"),  # a gap of under 5%
        (0.02, (0, 1), 0.029, False, "in 1 the loss was 3.00%, above its 99.9% VaR of 2.90%"),
        (np.nan, (np.nan, np.nan), np.nan, False, "no loss distribution"),
    ],
)
def test_it_fails_beyond_its_limits_or_the_var(expected, limits, var, passed, words):
    frame = pd.DataFrame(
        [[0.05, 0.05, x, expected, 0.001, var] for x in (0.01, 0.03)], None, COLUMNS
    )
    frame.attrs["horizon"] = "one year"
    check = HistoryCheck(frame, mean_limits=limits)
    assert (check.passed, words in check.verdict) == (passed, True)


@pytest.mark.slow
@pytest.mark.parametrize("phi", [0, 0.8])
def test_the_limits_on_the_mean_are_those_of_whole_simulated_histories(phi):
    truth = PanelTruth(12, 150, pd=0.05, pd_slopes=[0.5], w=0.3, phi_f=phi, phi_g=phi)
    joint = truth.simulate_model(1)
    rng, rows = np.random.default_rng(2), truth.simulate(1)
    lags = np.abs(np.subtract.outer(*[np.arange(12)] * 2))
    means = []
    for _ in range(4):
        f, h = rng.multivariate_normal(np.zeros(12), float(phi) ** lags, (2, 10_000))[
            ..., rows["period"] - 1
        ]
        index = stats.norm.ppf(0.05) + 0.5 * rows["x1"].to_numpy() + 0.3 * f
        history, row = np.nonzero(index > np.sqrt(0.91) * rng.standard_normal(f.shape))
        g = truth.rho * f[history, row] + np.sqrt(1 - truth.rho**2) * h[history, row]
        lgds = stats.logistic.cdf(truth.b1 * g + truth.b2 * rng.standard_normal(len(g)))
        means.append(np.bincount(history, lgds) / len(rows))
    expected = np.quantile(np.concatenate(means), [0.01, 0.99])
    assert_allclose(joint.fix(truth.params).history_check().mean_limits, expected, rtol=0.08)


@pytest.mark.slow
def test_the_limits_of_rate_series_are_those_of_simulated_ones(ar1):
    paths = [
        ar1.factor_model.simulate(120, persistence=ar1.params[["phi_a", "phi_b"]], rng=seed)
        for seed in range(300)
    ]
    means = np.array([path["loss_rate"].mean() for path in paths])
    low, high = ar1.history_check().mean_limits
    assert np.quantile(means, 0.001) < low < np.quantile(means, 0.04)
    assert np.quantile(means, 0.96) < high < np.quantile(means, 0.999)


@pytest.mark.slow
def test_a_right_persistent_model_passes_with_its_mean_far_off_and_a_low_pd_fails():
    truth = PanelTruth(34, 8000, pd=0.005, w=0.46, b1=0.3, b2=0.94, rho=0, phi_f=0.86, phi_g=0.73)
    checks = [truth.simulate_model(seed).fix(truth.params).history_check() for seed in range(6)]
    assert sum(abs(check.means.at["loss", "ratio"] - 1) > 0.25 for check in checks) >= 3
    assert all(check.passed for check in checks)
    low = PanelTruth().simulate_model(1).fit(fixed={"pd_Intercept": stats.norm.ppf(0.02 / 3)})
    assert "outside the range" in low.history_check().verdict


def test_counts_weights_and_rows_give_one_check():
    data = DATA.assign(grade=DATA["grade"] == "A")
    counts = data.groupby(["period", "grade"])["default"].agg(default="sum", n="size").reset_index()
    formulas = "default ~ grade", "lgd ~ 1"
    survivors = counts.assign(k=counts["n"] - counts["default"], default=0)
    weighted = pd.concat([data.dropna().assign(k=1), survivors], ignore_index=True)
    first, *others = (
        fit(table, *formulas, **options).history_check().frame[COLUMNS]
        for table, options in (
            (data, {}),
            (counts, {"trials": "n", "lgd_data": data.dropna()}),
            (weighted, {"weights": "k"}),
        )
    )
    for other in others:
        assert_allclose(other[COLUMNS[:4]], first[COLUMNS[:4]], rtol=1e-5)
        assert_allclose(other[COLUMNS[4:]], first[COLUMNS[4:]], rtol=0.03)


def test_defaults_with_no_lgd_still_count():
    data = DATA.assign(lgd=DATA["lgd"].where(DATA["period"] > 2002))
    check = fit(data).history_check()
    row = check.frame.loc[2001]
    assert row["observed_loss"] / row["observed_dr"] == pytest.approx(
        row["expected_loss"] / row["expected_dr"]
    )
    assert "2001, 2002 have no LGD" in " ".join(str(check).split())


def test_open_workouts_count_as_expected():
    data = loans_of("logit", workout_median=1, lgd_log_workout_time=0.5)
    results = fit(data, "default ~ x1", workout_time="workout_time", workout_open="workout_open")
    table, check = results.diagnostics().by_period(), results.history_check()
    assert_allclose(check.frame["observed_loss"], table["observed_dr"] * table["corrected_lgd"])
    last = data[data["period"] == 2012][["x1"]]
    assert check.frame.at[2012, "expected_loss"] == pytest.approx(
        results.predict(last, "loss").mean(), rel=1e-3
    )


def test_a_saved_fit_keeps_its_check(tmp_path, pdlgd):
    wrong = RESULTS.model.fit(fixed={"pd_Intercept": -2.5, "w": 0.1})
    wrong.save(path := tmp_path / "wrong.json")
    pd.testing.assert_frame_equal(pm.load(path).history_check().frame, wrong.history_check().frame)
    DATA.head(20).to_csv(book := tmp_path / "book.csv")
    for command in (["losses", "--nsim", 30_000], ["predict"], ["project", "--remaining", 2]):
        status, _, err = pdlgd(*command, "--fit", path, "--portfolio", book)
        assert (status, "fails the check against history" in err) == (0, True)
    with pytest.raises(pm.PDLGDError, match="holds no check against history"):
        pm.load(ROOT / "tests/fixtures/version_1_joint.json").history_check()


@pytest.mark.slow
def test_the_residential_series(fed):
    """The figures were computed apart from this code."""
    runs = series_model(fed["residential"]).fit
    with pytest.warns(pm.PDLGDWarning, match="random walk"):
        check = runs("mle", dynamics="ar1").history_check()
    assert not check.passed
    assert (len(check.frame), check.frame["above_99"].sum()) == (117, 15)
    assert check.means.at["loss", "ratio"] == pytest.approx(0.5, abs=0.02)
    assert "in 2009Q4 the loss was 2.72%, above its 99.9% VaR of 2.59%" in check.verdict


@pytest.mark.slow
def test_the_command_takes_capital_from_a_fit_that_passes(pdlgd, real_data, fed):
    flags = *real_data.glob("fed/*_rates_all.csv"), "--format", "json", "--category"
    _, out, err = pdlgd("aggregate", *flags, "residential", "--dynamics", "ar1")
    record, worst = json.loads(out), fed["residential"]["loss_rate"].max()
    assert (record["history"]["passed"], record["params"]["phi_a"] > 0.99) == (False, True)
    assert worst < record["capital"]["corrected"]["VaR 99%"] < 2 * worst
    assert "Capital comes from the fit to levels by moments" in err
    assert "Levels and changes disagree" in record["history"]["notes"][-1]
    _, out, err = pdlgd("aggregate", *flags, "credit_cards")
    assert "capital" not in json.loads(out)
    assert "No fit passes the check against history" in err


def test_the_table_of_categories_marks_those_that_fail(fed):
    notes = pm.fit_categories(fed[["other_consumer", "leases"]])["note"]
    assert notes.str.contains("fails the check against history").tolist() == [True, False]


def test_a_period_with_few_recorded_lgds_has_their_noise():
    counts = pd.DataFrame({"period": range(2001, 2013), "n": 4000, "default": 200})
    periods = np.repeat(counts["period"], [4] + [200] * 11)
    lost = pd.DataFrame({"period": periods, "lgd": np.linspace(0.1, 0.9, len(periods))})
    joint = model(counts, "default ~ 1", "lgd ~ 1", trials="n", lgd_data=lost)
    results = joint.fix([stats.norm.ppf(0.05), 0, 0.01, 0.01, 1, 0])
    rng = np.random.default_rng(1)
    for period, recorded in ((2001, 4), (2002, 200)):
        lgds = 1 / (1 + np.exp(rng.standard_normal((20_000, recorded))))
        losses = rng.binomial(4000, 0.05, len(lgds)) / 4000 * lgds.mean(axis=1)
        found = results.history_check().frame.at[period, "var_99"]
        assert found == pytest.approx(np.quantile(losses, 0.99), rel=0.03)


@pytest.mark.filterwarnings("ignore:There are only 4 periods")
def test_the_check_does_not_depend_on_a_pattern_in_the_rows():
    """The pattern's length divides the stride at which rows are taken to stand for the LGDs."""
    data = loans(periods=4, obligors=30_000, pd=0.0004, w=0.1, b1=0.1, b2=0.3, pd_slopes=[0.0])
    data["secured"] = np.tile([0, 1, 1], len(data) // 3)
    data["lgd"] = data["lgd"] ** np.where(data["secured"], 6, 0.1)
    frames = [
        model(own, "default ~ 1", "lgd ~ secured").fit().history_check().frame
        for own in (data, data.sort_values(["period", "secured"]))
    ]
    assert_allclose(frames[0]["var_99"], frames[1]["var_99"], rtol=0.03)
