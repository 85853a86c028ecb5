"""Open workouts, against plain computation and simulation from a known truth."""

import json

import numpy as np
import pandas as pd
import plain_families as plain
import pytest
from helpers import loans, model, within_error
from make_studies import WORKOUTS
from numpy.testing import assert_allclose
from plain_families import TRUTHS, loans_of

import pdlgd_models as pm
from pdlgd_models.loan.core.workouts import WorkoutTimes
from pdlgd_models.loan.models import sample_of
from pdlgd_models.loan.results import loan_fit_of
from pdlgd_models.loan.simulate.censoring import WorkoutCensoring

COLUMNS = {"workout_time": "months", "workout_open": "is_open"}
SLOPE = "lgd_log_workout_time"


def with_workouts(family="logit", **truth):
    """In whole months, so that times tie."""
    slope = 0.15 if family == "tobit" else 0.6
    data = loans_of(family, obligors=300, workout_median=1.5, lgd_log_workout_time=slope, **truth)
    data = data.assign(months=np.ceil(12 * data["workout_time"]), is_open=data["workout_open"])
    return data[["period", "x1", "grade", "default", "lgd", "months", "is_open"]]


def timed(data, **options):
    return model(data, "default ~ x1", **COLUMNS | options)


def plain_distribution(cases):
    """Kaplan-Meier, with what is left at the longest time."""
    left, chances = 1.0, {}
    for time in sorted(cases["months"][cases["is_open"] == 0].unique()):
        closing = ((cases["months"] == time) & (cases["is_open"] == 0)).sum()
        chances[time] = left * closing / (cases["months"] >= time).sum()
        left -= chances[time]
    longest = cases["months"].max()
    return pd.Series(chances | {longest: chances.get(longest, 0) + left}), left


DATA = with_workouts()
CASES = DATA[DATA["default"] == 1]
BOOK = pd.DataFrame({"x1": 0.5, "months": [np.nan, 30, 30, 0], "is_open": [0, 0, 1, 0]})


@pytest.fixture(scope="module")
def fit():
    return timed(DATA).fit()


def test_the_fit_is_a_regression_on_log_time_among_the_closed(fit):
    usual = model(DATA, "default ~ x1", "lgd ~ x1 + np.log(months)").fit()
    assert fit.params.index[4] == SLOPE
    assert fit.llf == pytest.approx(usual.llf, abs=1e-8)
    assert_allclose(fit.params, usual.params, atol=1e-7)
    assert_allclose(fit.bse, usual.bse, rtol=1e-6)


@pytest.mark.parametrize("filler", [0, 0.5, -999, 1e6, "pending"])
def test_what_an_open_case_holds_is_not_read(fit, filler):
    data = DATA.assign(lgd=DATA["lgd"].astype(object).mask(DATA["is_open"] == 1, filler))
    assert str(timed(data).fit().summary()) == str(fit.summary())


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", [None, "ar1"])
@pytest.mark.parametrize("family", TRUTHS)
def test_predictions_and_losses_use_the_time_or_average_over_it(family, dynamics, tmp_path):
    data = with_workouts(family)
    fit = timed(data, lgd_family=family).fit(dynamics=dynamics)
    p, chances = fit.params, plain_distribution(data[data["default"] == 1])[0]
    instant = data["months"][data["is_open"] == 0].min() / 2
    times = np.append(chances.index, [30, instant])
    location = p["lgd_Intercept"] + 0.5 * p["lgd_x1"] + p[SLOPE] * np.log(times)
    *each, at_30, at_once = plain.mean_given_default(
        family, p, p["pd_Intercept"] + 0.5 * p["pd_x1"], location
    )
    expected = [
        chances @ each,
        at_30,
        np.average(each, weights=chances * (chances.index > 30)),
        at_once,
    ]
    assert_allclose(fit.predict(BOOK, "lgd"), expected, atol=1e-6)
    assert_allclose(fit.predict(BOOK[["x1"]], "lgd"), expected[0], atol=1e-6)
    assert_allclose(fit.predict(BOOK, "loss"), fit.predict(BOOK) * expected, atol=1e-6)

    fit.save(tmp_path / "fit.json")
    loaded, ahead = pm.load(tmp_path / "fit.json"), 1 if dynamics else None
    assert str(loaded.summary()) == str(fit.summary())
    for rows in ([0], [1, 2], [2, 3]):
        book = BOOK.loc[rows * 10]
        losses = loaded.simulate_losses(book, ahead=ahead, nsim=50_000, rng=2)
        mean = fit.predict(book, "loss", ahead=ahead).mean()
        assert within_error(losses, "expected_loss", mean)
        assert losses._limit[0].mean_and_sd()[0] == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize("family", ["tobit", "ordered_beta"])
def test_a_large_book_is_interpolated_to_the_same_figures(family):
    fit = timed(with_workouts(family), lgd_family=family).fit()
    book = BOOK.loc[[0, 1, 2, 3] * 3000].assign(x1=np.append(np.nan, np.linspace(-3, 3, 11_999)))
    for stress in (None, 0.999):
        few = fit.predict(book.iloc[::501], "lgd", stress)
        every = fit.predict(book, "lgd", stress).iloc[::501]
        assert_allclose(every, few, atol=1e-8)
        assert not every.equals(few)


def test_the_law_is_kaplan_meiers_and_what_outlasts_it_is_reported():
    longest = CASES["months"].max()
    data = DATA.assign(months=DATA["months"].mask(DATA["is_open"] == 1, DATA["months"] + longest))
    expected, left = plain_distribution(data[data["default"] == 1])
    with pytest.warns(pm.PDLGDWarning, match=f"{left:.1%} of workouts outlast the longest time"):
        chances = loan_fit_of(timed(data).fit()).fitted_model.workouts
    assert_allclose(chances.times, expected.index)
    assert_allclose(chances.chances, expected, rtol=1e-10)


def test_the_summary_gives_the_share_open_and_both_means(fit):
    p, chances, pending = fit.params, plain_distribution(CASES)[0], CASES[CASES["is_open"] == 1]
    z, weights = np.polynomial.hermite_e.hermegauss(9)
    expected = []
    for period, x, months in pending[["period", "x1", "months"]].to_numpy():
        later = (
            chances[chances.index > months]
            if months < chances.index[-1]
            else pd.Series({months: 1})
        )
        g = fit.factors.at[period, "G"] + fit.factors.at[period, "G_sd"] * z
        eta = p["lgd_Intercept"] + p["lgd_x1"] * x + p[SLOPE] * np.log(later.index.to_numpy())
        means = plain.mean("logit", p, eta[:, None] + p["b1"] * g) @ weights / weights.sum()
        expected.append(np.average(means, weights=later))
    completed = CASES["lgd"].fillna(pd.Series(expected, pending.index))
    text = " ".join(str(fit.summary()).split())
    assert (
        f"Workouts: {len(pending) / len(CASES):.1%} open ({len(pending)} of {len(CASES)})" in text
    )
    assert f"closed workouts only {CASES['lgd'].mean():.4f}" in text
    assert f"corrected for open ones {completed.mean():.4f}" in text

    by_period, table = completed.groupby(CASES["period"]).mean(), fit.diagnostics().by_period()
    assert_allclose(table["corrected_lgd"], by_period, atol=1e-6)
    assert (table["open"] == CASES.groupby("period")["is_open"].sum()).all()
    backtest = fit.backtest(11, nsim=2000, rng=1)
    observed = table.at[2012, "observed_dr"] * by_period[2012]
    assert_allclose(backtest.frame["observed"], observed, rtol=1e-5)
    assert "The observed loss of 2012 counts open workouts" in str(backtest)


def test_the_workout_design_is_biased_without_the_correction_and_not_with_it():
    """The gaps from the fit to all final LGDs, which are far more precise than the means."""
    rows = []
    for seed in range(12):
        data = WORKOUTS.simulate(seed)
        counts = data.groupby("period", as_index=False)["default"].agg(default="sum", n="size")
        tables = {"data": counts, "lgd_data": data[data["default"] == 1], "trials": "n"}
        named = {name: name for name in COLUMNS}
        fits = [
            model(default="default ~ 1", lgd=f"{lgd} ~ 1", **tables, **options).fit()
            for lgd, options in (("final_lgd", {}), ("lgd", {}), ("lgd", named))
        ]
        rows.append([one.predict(pd.DataFrame(index=[0]), "lgd").item() for one in fits])
    known, closed, corrected = np.mean(rows, axis=0)
    assert closed - known == pytest.approx(0.392 - 0.423, abs=0.005)
    assert corrected - known == pytest.approx(0, abs=0.004)


def open_shares(period, is_open):
    return pd.Series(is_open, dtype=float).groupby(np.asarray(period)).mean().to_numpy()


def test_replicates_and_simulated_tables_close_as_the_data_did():
    data = with_workouts(pd=0.5, w=0.1)
    fit, cases = timed(data).fit(), data[data["default"] == 1]
    expected, lost = open_shares(cases["period"], cases["is_open"]), []
    assert expected[0] < 0.02 and expected[-1] > 0.8

    def close_as_the_data(shares):
        """Within the data's own binomial error: by period, and in all."""
        sizes = cases.groupby("period").size().to_numpy()
        gaps, variances = sizes * (shares - expected), sizes * shares * (1 - shares) + 1
        return (gaps**2 < 9 * variances).all() and gaps.sum() ** 2 < 4 * variances.sum()

    shares = []
    for seed in range(20):
        panel = sample_of(fit.simulate_model(seed)).panel
        period = np.repeat(np.arange(12), np.diff(panel.workouts.bounds))
        shares.append(open_shares(period, panel.workouts.times.is_open))
        assert len(period) == panel.pd.defaults.sum()
        assert len(panel.lgd.lgd) == np.sum(~panel.workouts.times.is_open)
    assert close_as_the_data(np.mean(shares, axis=0))

    for seed in range(8):
        lost += [fit.simulate(data, rng=seed), fit.simulate(data, lgd_data=cases, rng=seed)[1]]
    for tables in (lost[::2], lost[1::2]):
        new = pd.concat(tables).dropna(subset="months")
        assert close_as_the_data(open_shares(new["period"], new["is_open"]))
        assert (new["lgd"].isna() == new["is_open"]).all()
    again = timed(lost[0]).fit()
    assert abs(again.params[SLOPE] - fit.params[SLOPE]) < 3 * fit.bse[SLOPE]

    bootstrap = fit.bootstrap(30, rng=1)
    assert 0.65 < bootstrap.bse[SLOPE] / fit.bse[SLOPE] < 1.4
    assert abs(bootstrap.bias[SLOPE]) < 0.6 * fit.bse[SLOPE]
    losses = fit.simulate_losses(BOOK, parameter_uncertainty=bootstrap, nsim=50_000, rng=1)
    assert losses.expected_loss() == pytest.approx(fit.predict(BOOK, "loss").mean(), rel=0.05)


def test_a_window_is_recovered_when_cases_close_on_its_last_day():
    final = np.tile(np.arange(1.0, 7), 50)
    seen = WorkoutTimes(np.minimum(final, 3), final > 3)
    closing = WorkoutCensoring(seen, np.array([0, 300]), np.ones(300))
    assert np.array_equal(
        closing.observe(np.random.default_rng(0), np.zeros(300, int), final), seen
    )


def test_the_other_results_take_workouts(tmp_path):
    data = with_workouts("tobit", phi_f=0.5, phi_g=0.5)
    fit = timed(data, lgd_family="tobit").fit(dynamics="ar1")
    last = data[data["period"] == 2012][["x1"]]
    forecast = fit.forecast(1)["loss_rate", "mean"].item()
    assert forecast == pytest.approx(fit.predict(last, "loss", ahead=1).mean(), rel=1e-4)
    without = timed(data[data["period"] != 2011], lgd_family="tobit").fit()
    row = fit.model.fit().influence().loc[2011, without.params.index]
    assert_allclose(row.astype(float), without.params, atol=1e-4)
    probit = pm.FactorProbit.like(fit.model).fit()
    assert "orkout" not in str(probit.summary())
    probit.save(tmp_path / "probit.json")
    assert pm.load(tmp_path / "probit.json").llf == probit.llf


def test_a_book_without_defaults_is_simulated_at_its_own_times(fit):
    new = fit.simulate(DATA[["period", "x1"]].assign(months=7), rng=1).query("default == 1")
    assert (new["months"] == 7).all() and not new["is_open"].any()


def test_prediction_errors_include_the_times_coefficient(fit):
    steps = 1e-5 * np.eye(len(fit.params))
    slopes = [
        np.subtract(*(fit.model.fix(fit.params + s * step).predict(BOOK, "lgd") for s in (1, -1)))
        for step in steps
    ]
    gradient = np.transpose(slopes) / 2e-5
    expected = np.sqrt(np.diag(gradient @ fit.cov_params().to_numpy() @ gradient.T))
    assert_allclose(fit.get_prediction(BOOK, "lgd").summary_frame()["se"], expected, rtol=1e-4)


def monthly_rows():
    """Two rows in its year for each loan. A default's later rows count its workout up."""
    loans = DATA.assign(loan=DATA.index, date=pd.to_datetime(DATA["period"].astype(str)))
    early = loans.assign(default=0, lgd=np.nan, months=np.nan, is_open=np.nan)
    late = loans.assign(date=loans["date"] + pd.DateOffset(months=6))
    final = late[late["default"] == 1].assign(date=late["date"] + pd.DateOffset(months=3))
    late = late.assign(lgd=0.99 * late["default"], months=0, is_open=late["default"])
    rest = late[late["default"] == 0].assign(date=late["date"] + pd.DateOffset(months=3))
    return pd.concat([final, late, early, rest], ignore_index=True)


def from_arrays():
    exog = np.column_stack([np.ones(len(DATA)), DATA["x1"]])
    sides = DATA["default"], exog, DATA["period"], DATA["lgd"], exog, DATA["period"]
    return pm.JointPDLGD(*sides, **{option: DATA[name] for option, name in COLUMNS.items()})


@pytest.mark.parametrize(
    "build",
    [
        from_arrays,
        lambda: timed(DATA.sample(frac=1, random_state=0)),
        lambda: timed(DATA[["period", "x1", "default"]], lgd_data=CASES),
        lambda: timed(DATA.assign(is_open=DATA["is_open"].map({1: " Open", 0: "closed"}))),
        lambda: timed(DATA.assign(is_open=DATA["is_open"].astype("boolean"))),
        lambda: timed(DATA.assign(months=pd.to_timedelta(DATA["months"], "D"))),
        lambda: timed(DATA.fillna({"months": -1, "is_open": 9})),
        lambda: timed(monthly_rows(), time="date", freq="year", obligor="loan"),
    ],
)
def test_other_forms_of_the_data_give_the_same_fit(fit, build):
    other = build().fit()
    assert other.llf == pytest.approx(fit.llf, abs=1e-7)
    assert_allclose(loan_fit_of(other).mean_lgds, loan_fit_of(fit).mean_lgds, rtol=1e-7)
    assert_allclose(other.predict(BOOK, "lgd"), fit.predict(BOOK, "lgd"), rtol=1e-6)


def test_a_weight_is_that_many_workouts():
    data = DATA.assign(k=DATA.index % 3)
    weighted, copies = (
        timed(data, weights="k").fit(),
        timed(data.loc[data.index.repeat(data["k"])]).fit(),
    )
    assert_allclose(weighted.predict(BOOK, "lgd"), copies.predict(BOOK, "lgd"), rtol=1e-6)
    assert_allclose(loan_fit_of(weighted).mean_lgds, loan_fit_of(copies).mean_lgds, rtol=1e-6)


def test_fitted_rows_are_predicted_as_the_table_is(fit):
    assert_allclose(fit.predict(which="lgd"), fit.predict(DATA, "lgd"), rtol=1e-10)


def test_the_unit_of_time_does_not_matter_and_0_is_half_the_shortest():
    closed = CASES.index[CASES["is_open"] == 0]
    zeros, halves = DATA.copy(), DATA.assign(months=30 * DATA["months"])
    zeros.loc[closed[:20], "months"] = 0
    halves.loc[closed[:20], "months"] = 15 * DATA["months"][closed[20:]].min()
    one, other = (timed(data).fit() for data in (zeros, halves))
    assert one.llf == pytest.approx(other.llf, abs=1e-7)
    assert_allclose(*(f.predict(BOOK[["x1"]], "lgd") for f in (one, other)), rtol=1e-6)


def test_an_open_case_counts_even_if_its_covariates_are_unknown(fit):
    data = DATA.assign(kind=DATA["grade"].mask(DATA["is_open"] == 1, "unresolved"))
    other = timed(data, lgd="lgd ~ x1 + kind").fit()
    assert_allclose(loan_fit_of(other).fitted_model.workouts.chances, plain_distribution(CASES)[0])
    assert_allclose(loan_fit_of(other).mean_lgds, loan_fit_of(fit).mean_lgds, atol=0.003)


def changed(name, value, where="is_open == 1"):
    return timed(DATA.assign(**{name: DATA[name].astype(object).mask(DATA.eval(where), value)}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: timed(DATA, workout_time=None), "workout_open= needs workout_time="),
        (lambda: timed(DATA, workout_time="month"), "Did you mean 'months'"),
        (lambda: timed(DATA, lgd="lgd ~ months"), "'months' is both workout_time= and a term"),
        (lambda: changed("months", np.nan), "'months' is missing for an open workout"),
        (lambda: changed("months", -3), "'months' is negative"),
        (lambda: changed("months", 0, "is_open == 0"), "No closed workout has a time above 0"),
        (lambda: changed("months", 12, "is_open == 0"), "log_workout_time are collinear"),
        (lambda: changed("is_open", np.nan), "'is_open' is missing in rows"),
        (lambda: changed("is_open", "maybe"), "'is_open' is neither open nor closed"),
        (lambda: changed("is_open", 1, "default == 1"), "marks every workout as open"),
        (lambda: timed(DATA.assign(months=pd.Timestamp("2020"))), "'months' holds dates"),
    ],
)
def test_bad_workout_columns_are_named(call, message):
    with pytest.raises(pm.PDLGDError, match=message):
        call()


def test_doubtful_times_draw_a_warning(fit):
    with pytest.warns(pm.PDLGDWarning, match="no LGD is given for .* ones with workout_open="):
        timed(DATA, workout_open=None).fit()
    with pytest.warns(pm.PDLGDWarning, match="'months' is 0 in rows .* leave it empty"):
        fit.predict(DATA.fillna({"months": 0}), "lgd")
    with pytest.warns(pm.PDLGDWarning, match="'months' is far outside"):
        fit.simulate_losses(BOOK.assign(months=900), nsim=2000)


def test_lgds_that_are_missing_of_late_draw_a_note(fit):
    def note(data, **options):
        notes = model(data, "default ~ x1", **options).fit().notes
        return "".join(note for note in notes if "missing more often" in note)

    assert " to 2012, with" in note(DATA)
    assert "workout_time= and workout_open=" in note(DATA, lgd_data=CASES.dropna())
    assert note(DATA, **COLUMNS) == ""
    whole = loans(obligors=300)
    assert note(whole) == ""
    assert note(whole.assign(lgd=whole["lgd"].where(whole.index % 3 > 0))) == ""
    assert note(whole.assign(lgd=whole["lgd"].where(whole["period"] > 2004))) == ""
    assert "in 2012, with 0 for every 100 defaults, against 100" in note(
        whole.assign(lgd=whole["lgd"].where(whole["period"].between(2004, 2011)))
    )


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("times", lambda old: {**old, "value": old["value"][::-1]}),
        ("chances", lambda old: {**old, "value": [2 * x for x in old["value"]]}),
        ("counts", lambda old: [0, 0]),
        ("beyond", lambda old: 2),
        ("mean_lgds", lambda old: []),
    ],
)
def test_a_damaged_saved_law_is_refused(fit, key, change, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    document["workouts"][key] = change(document["workouts"][key])
    path.write_text(json.dumps(document))
    with pytest.raises(pm.PDLGDError, match="workout|mean_lgds"):
        pm.load(path)


def test_the_command_line_takes_workouts(fit, pdlgd, tmp_path):
    data = DATA.assign(lgd=DATA["lgd"].astype(object).mask(DATA["is_open"] == 1, "pending"))
    data.to_csv(path := tmp_path / "loans.csv", index=False)
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    flags = [path, "--pd", "default ~ x1", "--lgd", "lgd ~ x1", "--time", "period"]
    flags += ["--workout-time", "months", "--workout-open", "is_open", "--format", "json"]
    status, out, err = pdlgd("fit", *flags)
    assert status == 0, err
    assert json.loads(out)["llf"] == pytest.approx(fit.llf)
    out = pdlgd(
        "losses", *flags, "--portfolio", tmp_path / "book.csv", "--nsim", 2000, "--jobs", 1
    )[1]
    long_run = json.loads(out)["downturn"]["Long-run"]["lgd"]
    assert long_run == pytest.approx(fit.predict(BOOK, "lgd").mean())
    assert "--workout-time needs --lgd" in pdlgd("fit", *flags[:3], *flags[5:])[2]
