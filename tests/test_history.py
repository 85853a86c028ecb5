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

DATA = loans()
RESULTS = fit(DATA)


@pytest.fixture(scope="module")
def fed(real_data):
    return pm.datasets.read_fed(*real_data.glob("fed/*_rates_all.csv"))


def series_model(rates):
    return pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"])


@pytest.mark.parametrize(
    ("family", "truth", "dynamics"),
    [
        ("logit", {"obligors": 40, "pd_slopes": [1.0]}, None),
        ("logit", {"obligors": 200, "pd": 0.01, "periods": 30, "w": 0.02, "b1": 0.02}, None),
        ("tobit", {"obligors": 300, "phi_f": 0.6, "phi_g": 0.6}, "ar1"),
        ("ordered_beta", {"obligors": 100, "rho": -0.6}, None),
    ],
)
def test_each_period_has_the_law_of_its_own_book(family, truth, dynamics):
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
    ("expected", "var", "passed", "words"),
    [
        (0.0248, 0.031, True, "passes"),
        (0.0152, 0.031, True, "none of the 2 periods"),
        (0.0252, 0.031, False, "its mean loss is 2.52% against the observed 2.00%"),
        (0.0148, 0.031, False, "its mean loss is 1.48%"),
        (0.02, 0.029, False, "in 1 the loss was 3.00%, above its 99.9% VaR of 2.90%"),
        (np.nan, np.nan, False, "no loss distribution"),
    ],
)
def test_it_fails_beyond_a_quarter_or_the_var(expected, var, passed, words):
    frame = pd.DataFrame(
        [[0.05, 0.05, x, expected, 0.001, var] for x in (0.01, 0.03)], None, COLUMNS
    )
    frame.attrs["horizon"] = "one year"
    check = HistoryCheck(frame)
    assert (check.passed, words in check.verdict) == (passed, True)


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


def test_the_residential_series(fed):
    """The figures were computed apart from this code."""
    runs = series_model(fed["residential"]).fit
    with pytest.warns(pm.PDLGDWarning, match="random walk"):
        check = runs("mle", dynamics="ar1").history_check()
    assert not check.passed
    assert (len(check.frame), check.frame["above_99"].sum()) == (117, 15)
    assert check.means.at["loss", "ratio"] == pytest.approx(0.5, abs=0.02)
    assert "in 2009Q4 the loss was 2.72%, above its 99.9% VaR of 2.59%" in check.verdict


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
