"""Macro terms, against columns merged by hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, loans, model
from numpy.testing import assert_allclose

import pdlgd_models as pm

DATA = loans(periods=14)
_rng = np.random.default_rng(5)
MONTHLY = pd.DataFrame(
    {
        "jobless": 6 + _rng.standard_normal(228),
        "House prices": 100 * np.exp(_rng.normal(0, 0.03, 228).cumsum()),
    },
    index=pd.period_range("1998-01", periods=228, freq="M"),
)
YEARLY = MONTHLY.groupby(MONTHLY.index.year).mean().rename_axis("period")
FORMULAS = (
    "default ~ x1 + jobless + lag(jobless, 2)",
    "lgd ~ growth(Q('House prices'), 2) + lag(np.log(Q('House prices')) - growth(jobless))",
)
BY_HAND = "default ~ x1 + now + before", "lgd ~ grown + mixed"


def merged(rows):
    jobless, prices = YEARLY["jobless"], YEARLY["House prices"]
    terms = {
        "now": jobless,
        "before": jobless.shift(2),
        "grown": prices.pct_change(2),
        "mixed": (np.log(prices) - jobless.pct_change()).shift(1),
    }
    return rows.join(pd.DataFrame(terms), on="period")


EXPECTED = fit(merged(DATA), *BY_HAND)
RESULTS = fit(DATA, *FORMULAS, macro=YEARLY)


@pytest.mark.parametrize(
    "macro",
    [
        YEARLY.reset_index().iloc[::-1],
        YEARLY.rename_axis(None),
        MONTHLY,
        MONTHLY.to_timestamp().rename_axis("observation_date").reset_index(),
        MONTHLY.groupby(MONTHLY.index.asfreq("Q")).mean().rename(lambda q: q.strftime("%qQ%y")),
        MONTHLY.assign(jobless=YEARLY["jobless"].rename(lambda y: pd.Period(f"{y}-12", "M"))),
    ],
)
def test_terms_equal_columns_merged_by_hand(macro):
    assert_allclose(fit(DATA, *FORMULAS, macro=macro).params, EXPECTED.params, atol=1e-7)


def test_counted_periods_two_tables_and_quarters():
    counted = DATA.assign(period=10 * (DATA["period"] - 2000))
    macro = YEARLY.rename(lambda year: 10 * (year - 2000))
    lgds = counted.dropna()[["period", "lgd"]]
    assert_allclose(
        fit(counted, *FORMULAS, macro=macro, lgd_data=lgds).params, EXPECTED.params, atol=1e-7
    )
    quarters = DATA.assign(
        period=pd.period_range("2001Q1", periods=14, freq="Q")[DATA["period"] - 2001]
    )
    before = MONTHLY["jobless"].rolling(3).mean().shift(3)[quarters["period"].dt.asfreq("M")]
    assert_allclose(
        fit(quarters, "default ~ lag(jobless, 1)", macro=MONTHLY).params,
        fit(quarters.assign(before=before.to_numpy()), "default ~ before").params,
        atol=1e-7,
    )


def test_a_saved_fit_scores_any_period_that_its_history_allows(tmp_path):
    RESULTS.save(tmp_path / "fit.json")
    book = pd.DataFrame({"x1": [0.1, -0.4, 0.2], "period": [2016, 2000, 2009]})
    expected = EXPECTED.predict(merged(book), "loss", 0.99)
    for results in (RESULTS, pm.load(tmp_path / "fit.json")):
        assert_allclose(results.predict(book, "loss", 0.99), expected, atol=1e-8)
        dated = book.head(1).assign(period="2016-05-31")
        assert_allclose(results.predict(dated, "loss", 0.99), expected[0], atol=1e-8)
        assert_allclose(
            pm.downturn_table(results, book), pm.downturn_table(EXPECTED, merged(book)), atol=1e-7
        )
        with pytest.raises(pm.PDLGDError, match="no complete value of 'jobless' for 2017"):
            results.predict(book.assign(period=2017))
        with pytest.raises(pm.PDLGDError, match="Add the column 'period'.*1998 to 2016"):
            results.predict(book[["x1"]])


def test_a_books_own_values_are_a_scenario():
    book = pd.DataFrame({"x1": [0.1], "period": [2016], "jobless": [6.6]})
    assert_allclose(
        RESULTS.predict(book), EXPECTED.predict(merged(book).assign(now=6.6)), atol=1e-8
    )
    lagged = fit(DATA, "default ~ lag(jobless, 1)", macro=YEARLY)
    with pytest.warns(pm.PDLGDWarning, match="'jobless' is not used"):
        lagged.predict(book)
    own = pd.DataFrame({"lag(jobless, 1)": [YEARLY.at[2016, "jobless"]]})
    assert lagged.predict(own).item() == lagged.predict({"period": [2017]}).item()


def test_simulation_and_resampling_see_the_macro_terms():
    simulated, expected = RESULTS.simulate(DATA, rng=1), EXPECTED.simulate(merged(DATA), rng=1)
    assert list(simulated) == list(DATA)
    assert_allclose(simulated["lgd"], expected["lgd"], atol=1e-6)
    two = fit(DATA, *FORMULAS, macro=YEARLY, lgd_data=DATA.dropna())
    counts, lgds = two.simulate(DATA, lgd_data=DATA.dropna(), rng=1)
    assert fit(counts, *FORMULAS, macro=YEARLY, lgd_data=lgds).converged
    refits = (results.simulate_model(rng=2).fit().params for results in (RESULTS, EXPECTED))
    assert_allclose(*refits, atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "macro", "message"),
    [
        ("jobless", YEARLY.drop(2005), "no complete value of 'jobless' for 2005"),
        ("lag(jobless, 4)", YEARLY, r"'jobless' for 1997, which lag\(jobless, 4\) needs"),
        (
            "jobless",
            MONTHLY.drop(pd.Period("2007-03", "M")),
            "no complete value of 'jobless' for 2007",
        ),
        ("jobless", MONTHLY[:"2014-06"], "for 2014"),
        ("jobless", pd.concat([YEARLY, YEARLY.tail(1)]), "repeats a period"),
        ("jobles", YEARLY, "no column 'jobles'.*Nor is it in macro=, which has: jobless"),
        ("lag(x1, 1)", YEARLY, "take columns of macro=, which has no 'x1'"),
        ("lag(jobless, -1)", YEARLY, "whole number of periods back"),
        ("lag(jobless, 0.5)", YEARLY, "whole number of periods back"),
        ("lag(x1, 1)", None, "given as macro="),
        ("x1", YEARLY.assign(x1=1.0), "both the data and macro="),
        ("jobless", YEARLY.reset_index(drop=True), "needs its periods in a column named 'period'"),
        ("growth(" * 30 + "jobless" + ")" * 30, YEARLY, "too deeply"),
    ],
)
def test_faults_are_named(formula, macro, message):
    with pytest.raises(pm.PDLGDError, match=message):
        model(DATA, f"default ~ {formula}", "lgd ~ 1", macro=macro)


def test_coarser_data_and_unordered_labels_are_refused():
    quarters = DATA.assign(
        period=pd.period_range("2001Q1", periods=14, freq="Q")[DATA["period"] - 2001]
    )
    with pytest.raises(
        pm.PDLGDError, match="value for one year, but the model's period is one quarter"
    ):
        model(quarters, "default ~ jobless", macro=YEARLY)
    names = dict(zip(YEARLY.index, "qwertyuiopasdfghjkl", strict=True))
    named, macro = DATA.assign(period=DATA["period"].map(names)), YEARLY.rename(names)
    assert_allclose(
        fit(named, "default ~ jobless", macro=macro).params,
        fit(merged(DATA), "default ~ now").params,
        atol=1e-6,
    )
    with pytest.raises(pm.PDLGDError, match="A lag needs periods in order"):
        model(named, "default ~ lag(jobless, 1)", macro=macro)


def test_an_unused_table_warns_and_a_users_own_lag_still_works():
    with pytest.warns(pm.PDLGDWarning, match="No term reads a column of the macro table"):
        fit(DATA, macro=YEARLY)

    def lag(x):
        return 2 * x

    own = pm.JointPDLGD.from_formula("default ~ lag(x1)", "lgd ~ 1", DATA, time="period").fit()
    assert_allclose(
        own.predict(DATA), fit(DATA, "default ~ x1", "lgd ~ 1").predict(DATA), atol=1e-7
    )


def test_the_commands_join_a_macro_file(pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("loans.csv", index=False)
    MONTHLY.to_timestamp().rename_axis("DATE").to_csv("macro.csv")
    DATA.tail(30)[["period", "x1"]].to_csv("book.csv", index=False)
    flags = "--pd", FORMULAS[0], "--lgd", FORMULAS[1], "--time", "period", "--macro", "macro.csv"
    assert pdlgd("fit", "loans.csv", *flags, "--save", "fit.json")[0] == 0
    assert_allclose(pm.load("fit.json").params, EXPECTED.params, atol=1e-7)
    status, out, _ = pdlgd(
        "losses", "--fit", "fit.json", "--portfolio", "book.csv", "--nsim", 30_000
    )
    assert (status, "scenarios of one year" in out) == (0, True)


@pytest.mark.filterwarnings("ignore:Of .* loans and")
def test_the_feds_history_joins_the_sba_tape(real_data):
    tape = pm.read_table(real_data / "sba/loans_504.csv")
    dates = {"start": "ApprovalDate", "end": "EndDate", "default": "ChargeOffDate"}
    counts = pm.panel_from_loans(tape, **dates, freq="quarter", until="2014-01-31", by=[])
    history = pm.read_table(real_data / "scenarios/fed_2024_historic_domestic.csv")
    plain = pd.read_csv(real_data / "scenarios/fed_2024_historic_domestic.csv")
    before = plain["Unemployment rate"].shift(2).set_axis(plain["Date"].str.replace(" ", ""))
    counts["before"] = before[counts["period"].astype(str)].to_numpy()
    fits = [
        pm.FactorProbit.from_formula(formula, counts, time="period", trials="at_risk", **how).fit()
        for formula, how in (
            ("default ~ lag(Q('Unemployment rate'), 2)", {"macro": history}),
            ("default ~ before", {}),
        )
    ]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-8)
    assert fits[0].tvalues.iloc[1] > 5
