"""Macro scenarios: how they join the history, how they end, and the Federal Reserve's files."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import loans, model
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from plain_projection import factor_paths
from scipy.special import expit, ndtr

import pdlgd_models as pm

RNG = np.random.default_rng(1)
QUARTERS = pd.period_range("2000Q1", "2009Q4", freq="Q")
WHOLE = pd.DataFrame(
    {"u": RNG.uniform(4, 9, 40), "prices": 100 * np.exp(RNG.normal(0.03, 0.02, 40).cumsum())},
    QUARTERS,
)
HISTORY, PATH = WHOLE[:"2005Q4"], WHOLE["2006Q1":"2007Q2"]
WORSE = PATH.assign(u=PATH["u"] * 0.5 + 4.4)
DATA = loans(periods=20, obligors=200).eval("age = x1 * 0 + period % 7")
DATA["period"] = QUARTERS[DATA["period"] - 1997]  # 2001Q1 to 2005Q4
FORMULAS = "default ~ x1 + u + lag(u, 2):age", "lgd ~ grade + I(x1 * growth(prices, 4))"
MODEL = model(DATA, *FORMULAS, macro=HISTORY)
MOVES = {
    "pd_u": 0.1,
    "pd_lag(u, 2):age": 0.01,
    "lgd_I(x1 * growth(prices, 4))": 5,
    "pd_Intercept": -2.3,
}
FIT = MODEL.fix(MODEL.fit().params.to_dict() | MOVES)
BOOK = pd.DataFrame({"x1": [-1, 0.5, 1], "grade": list("ABC"), "age": [0, 1, 1]})
SEVERE = "scenarios/fed_2024_severely_adverse_domestic.csv"


def by_hand(macro, first, steps, years=2):
    """Each term's path, fed to `predict` one period at a time. Periods are independent."""
    terms = {"u": macro["u"], "lag(u, 2)": macro["u"], "change": macro["prices"].pct_change(4)}
    terms["lag(u, 2)"] = terms["lag(u, 2)"].set_axis(macro.index + 2)
    alive, losses = 1, []
    for step, period in enumerate(pd.period_range(first, periods=steps, freq="Q")):
        now = {}
        for name, values in terms.items():
            mean, past = values["2001Q1":"2005Q4"].mean(), (period - values.index[-1]).n
            kept = max(0, 1 - past / max(4 * years, 1e-6))
            now[name] = values[period] if past <= 0 else mean + kept * (values.iloc[-1] - mean)
        inputs = now | {"prices": 150 * (1 + now["change"]), "lag(prices, 4)": 150}
        book = BOOK.assign(age=BOOK["age"] + step / 4, **inputs)
        losses.append((alive * FIT.predict(book, "loss")).sum())
        alive = alive * (1 - FIT.predict(book))
    return losses


def projected(scenarios=None, results=FIT, steps=16, **options):
    return results.project(BOOK, scenarios, remaining=steps, advance={"age": 0.25}, **options)


@pytest.mark.parametrize("years", [2, 0.5, 0, np.inf])
def test_lags_cross_the_join_and_each_term_then_returns_to_its_mean(years):
    losses = projected(PATH, reversion_years=years)
    expected = by_hand(WHOLE[:"2007Q2"], "2006Q1", 16, years)
    assert_allclose(losses.by_period["loss"], expected, rtol=1e-6)
    pace = {2: "over 2 years", 0.5: "over 0.5 years", 0: "at once", np.inf: "stay there"}[years]
    assert any("to 2007Q2, and then" in note and pace in note for note in losses.notes)


def test_with_no_scenario_the_history_runs_out():
    assert_allclose(projected().by_period["loss"], by_hand(HISTORY, "2006Q1", 16), rtol=1e-6)
    with pytest.warns(pm.PDLGDWarning, match="portfolio's u is not used"):
        assert (
            FIT.project(BOOK.assign(u=9), remaining=3).total == FIT.project(BOOK, remaining=3).total
        )


def test_a_longer_history_fills_a_gap_but_never_follows_a_scenario():
    longer = model(DATA, *FORMULAS, macro=WHOLE).fix(FIT.params)
    assert projected(WORSE, longer).total == pytest.approx(projected(WORSE).total)
    late = projected(WHOLE["2008Q1":"2008Q4"], longer)
    assert_allclose(late.by_period["loss"], by_hand(WHOLE[:"2008Q4"], "2008Q1", 16), rtol=1e-6)
    assert projected(WHOLE[:"2008Q4"], start="2008Q1").total == pytest.approx(late.total)
    with pytest.raises(pm.PDLGDError, match="leaves a gap"):
        projected(WORSE.drop(PATH.index[2]), longer)
    joined = pd.concat([WHOLE[:"2006Q4"], WORSE["2007Q1":]])
    with pytest.warns(pm.PDLGDWarning, match="repeats the fit's macro history.*start='2007Q1'"):
        projected(joined, longer)


def test_losses_are_weighted_and_not_the_paths(tmp_path):
    FIT.save(tmp_path / "fit.json")
    both, chances = {"Base": PATH, "Worse": WORSE[:4]}, {"Worse": 0.25, "Base": 0.75}
    losses = projected(both, pm.load(tmp_path / "fit.json"), probabilities=chances)
    each = {name: projected(path) for name, path in both.items()}
    assert losses.total == pytest.approx(sum(chances[name] * each[name].total for name in both))
    for name, own in each.items():
        assert_allclose(losses.by_period.loc[name], own.by_period, rtol=1e-8)
        assert_frame_equal(losses.by_segment("grade", name), own.by_segment("grade"), rtol=1e-8)
    backwards = projected(dict(reversed(both.items()))).by_period
    assert_allclose(backwards.loc[("Base", slice(1, 9)), :], each["Base"].by_period[:9], rtol=1e-8)
    assert projected(both, probabilities=[0.75, 0.25]).total == pytest.approx(losses.total)
    assert "weighted equally" in " ".join(projected(both).notes)


def test_the_weighted_band_is_that_of_the_weighted_loss():
    own = model(DATA, "default ~ u", "lgd ~ 1", macro=HISTORY)
    fit, both = own.fit(), {"Good": PATH.assign(u=4.2), "Bad": PATH.assign(u=8.8)}

    def total(values):
        return own.fix(values).project(BOOK, both, probabilities=[0.6, 0.4], remaining=3).total

    moves = 1e-4 * np.eye(len(fit.params))
    slopes = (
        np.array([total(fit.params + move) - total(fit.params - move) for move in moves]) / 2e-4
    )
    losses = fit.project(
        BOOK, both, probabilities=[0.6, 0.4], remaining=3, parameter_uncertainty=True
    )
    estimate, _, upper = losses.conf_int().loc["Weighted"]
    error = np.sqrt(slopes @ fit.cov_params() @ slopes)
    assert np.log(upper / estimate) == pytest.approx(1.96 * error / estimate, rel=0.002)


def test_a_scenario_may_be_written_as_the_history_may():
    months = pd.period_range("2006-01", "2007-07", freq="M")  # the last quarter is not whole
    monthly = WHOLE.reindex(months.asfreq("Q")).assign(Date=months.end_time).reset_index(drop=True)
    shuffled = monthly.rename(columns={"u": "U "}).sample(frac=1, random_state=1)
    assert projected(shuffled).total == pytest.approx(projected(PATH).total)


@pytest.mark.parametrize("quarters", [1, 3])
def test_a_part_of_a_year_is_no_scenario_for_a_yearly_fit(quarters):
    data = loans(periods=5)
    with pytest.warns(pm.PDLGDWarning, match="only 5 periods"):
        yearly = model(data, "default ~ u", "lgd ~ 1", macro=HISTORY).fit()
    with pytest.raises(pm.PDLGDError, match="its table covers no whole period of one year"):
        yearly.project(BOOK, PATH[:quarters], remaining=2)


def test_periods_that_are_only_counted():
    def counted(table):
        return table.set_axis(pd.Index(table.index.asi8 - 119, name="period"))

    data = DATA.assign(period=pd.PeriodIndex(DATA["period"]).asi8 - 119)
    results = model(data, *FORMULAS, macro=counted(HISTORY), periods_per_year=4).fix(FIT.params)
    losses = projected(counted(PATH), results)
    assert (losses.total, losses.periods[1]) == (pytest.approx(projected(PATH).total), 25)
    with pytest.raises(pm.PDLGDError, match="'u' for 25, 26, which lag"):
        projected(counted(PATH[2:]), results)


@pytest.mark.parametrize(
    ("scenarios", "options", "message"),
    [
        ({"A": PATH, "B": WORSE}, {"probabilities": [0.7, 0.2]}, "add to 1, but they add to 0.9"),
        ({"A": PATH, "B": WORSE}, {"probabilities": [70, 30]}, "not a percentage"),
        ({"A": PATH, "B": WORSE}, {"probabilities": [1.0]}, "needs 2 values, for A, B"),
        ({"A": PATH, "B": WORSE}, {"probabilities": {"A": 1}}, "lacks B"),
        ({"Base": PATH}, {"probabilities": {"Bse": 1}}, "no scenario 'Bse'. Did you mean 'Base'"),
        ({"A": PATH[["u"]]}, {}, "Scenario 'A': its table lacks prices"),
        ({"A": PATH.assign(u=np.nan)}, {}, "Scenario 'A': 'u' is empty"),
        ({"A": PATH[1:]}, {}, r"'A' leaves a gap.*'u' for 2006Q1, which lag\(u, 2\) needs"),
        ({"A": PATH.drop(PATH.index[2])}, {}, "'A' leaves a gap.*'u' for 2006Q3"),
        ({"A": PATH.assign(u=PATH["u"][:-1])}, {}, "'A' leaves a gap.*'u' for 2007Q2"),
        ({"A": PATH[:-1].reindex(PATH.index)}, {}, "'A' leaves a gap.*2007Q2"),
        ({"A": PATH, "B": PATH[1:]}, {}, "'A' in 2006Q1, 'B' in 2006Q2"),
        ({"A": HISTORY[-8:]}, {}, "ends in 2005Q4, but the fit runs to 2005Q4"),
        ({"A": PATH}, {"start": "2009Q1"}, "'A' ends before 2009Q1"),
        ({"A": PATH.reset_index(drop=True)}, {}, "needs its periods"),
        ({"A": pd.concat([PATH, WORSE])}, {}, "repeats a period"),
        ({"A": PATH[::4].set_axis([2006, 2007])}, {}, "has a value for one year"),
        ({"A": "adverse.csv"}, {}, "must be a pandas DataFrame"),
        ({}, {}, "scenarios is empty"),
    ],
)
def test_a_bad_scenario_is_named(scenarios, options, message):
    with pytest.raises(pm.PDLGDError, match=message):
        projected(scenarios, **options)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (PATH.assign(u=PATH["u"] / 100), r"u runs from 0\.\d+ to 0\.\d+, and so far outside"),
        (PATH.assign(u=20), "far outside its fitted range"),
        (PATH.assign(prices=PATH["prices"] / 2), r"growth\(prices, 4\)\) runs .* far outside"),
        (pd.concat([HISTORY[-1:] * 1.01, PATH]), "differs from the fit's history.*2005Q4"),
    ],
)
def test_a_doubtful_scenario_warns(path, message):
    with pytest.warns(pm.PDLGDWarning) as caught:
        projected(path)
    assert pd.Series([str(one.message) for one in caught]).str.contains(message).any()


def test_an_index_may_trend_far_from_its_past():
    path = pd.DataFrame(
        {"u": 6, "prices": 1.03 ** np.arange(1, 61)},
        pd.period_range("2006Q1", periods=60, freq="Q"),
    )
    path["prices"] *= HISTORY["prices"].iloc[-1]
    assert path["prices"].max() > 5 * HISTORY["prices"].max()
    assert FIT.project(BOOK, path, remaining=60).total > 0


def test_the_feds_files(real_data, tmp_path):
    history = pm.datasets.read_fed_scenario(real_data / "scenarios/fed_2024_historic_domestic.csv")
    severe = pm.datasets.read_fed_scenario(real_data / SEVERE)
    assert history.index.equals(pd.period_range("1976Q1", "2023Q4", freq="Q"))
    assert (severe["unemployment"].max(), str(severe["unemployment"].idxmax())) == (10, "2025Q3")
    fall = 1 - severe["house_prices"].min() / history["house_prices"].iloc[-1]
    assert (round(100 * fall, 1), severe["gdp_growth"].iloc[0]) == (36.0, -11.6)
    assert severe.attrs["scenario"] == "Supervisory Severely Adverse"
    assert all(f"`{name}`" in pm.datasets.read_fed_scenario.__doc__ for name in severe)
    raw = pd.read_csv(real_data / SEVERE)
    raw.iloc[::-1, ::-1].rename(columns=str.upper).assign(Remarks="ok").to_excel(
        tmp_path / "baseline.xlsx", index=False
    )
    again = pm.datasets.read_fed_scenario(tmp_path / "baseline.xlsx")
    assert_frame_equal(again.drop(columns="remarks"), severe, check_like=True)
    assert again.attrs == severe.attrs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Unemployment rate\n2024 Q1,4\n", "not in the layout"),
        ("Scenario Name,Date,X\nA,2024 Q1,4\nB,2024 Q1,5\n", "repeats a quarter.*holds A, B"),
        ("Scenario Name,Date,X\nA,2024 Q1,4\nA,,5\n", "'Date' is empty"),
        ("Scenario Name,Date,X\nA,2024,4\nA,2025,5\n", "no single quarter"),
        ("Scenario Name,Date,X\nA,2024 Q1,4\nA,2024 Q2,high\n", "not a number"),
        ("Scenario Name,Date,X (a),X (b)\nA,2024 Q1,4,5\n", "name the same variable"),
    ],
)
def test_a_file_that_is_no_scenario(tmp_path, text, message):
    (tmp_path / "file.csv").write_text(text)
    with pytest.raises(pm.PDLGDError, match=f"file.csv.*{message}"):
        pm.datasets.read_fed_scenario(tmp_path / "file.csv")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Of .* loans and", "ignore:.*above 1")
def test_from_the_sba_tape_to_the_feds_scenarios(real_data, pdlgd, tmp_path):
    tape = pm.read_table(real_data / "sba/loans_504.csv")
    tape["lgd"] = (
        (tape["GrossChargeOffAmount"] / tape["GrossApproval"]).clip(upper=1).replace(0, np.nan)
    )
    dates = {"start": "ApprovalDate", "end": "EndDate", "default": "ChargeOffDate"}
    panel = pm.panel_from_loans(tape, **dates, freq="quarter", until="2014-01-31")
    files = {
        name: real_data / f"scenarios/fed_2024_{name}_domestic.csv"
        for name in ("historic", "baseline", "severely_adverse")
    }
    history, *paths = map(pm.datasets.read_fed_scenario, files.values())
    formulas = (
        "default ~ np.log1p(age) + age + lag(unemployment, 1)",
        "lgd ~ growth(house_prices, 8)",
    )
    fit = model(panel, *formulas, macro=history).fit(dynamics="ar1")
    still_open = panel.query("period == period.max() and default == 0 and age < 80")
    book = still_open.groupby("age", as_index=False)["GrossApproval"].sum().eval("left = 80 - age")
    terms = {"ead": "GrossApproval", "remaining": "left", "advance": ["age"]}
    losses = fit.project(book, dict(zip(["Base", "Severe"], paths, strict=True)), **terms)
    nine = losses.by_period["loss_undiscounted"].unstack(0).loc[:9].sum()
    assert losses.periods[[1, 9]].astype(str).tolist() == ["2024Q1", "2026Q1"]

    p, rng, count = fit.params, np.random.default_rng(1), 20_000
    last = fit.factors.iloc[-1][["F", "G"]].to_numpy()
    f, g = factor_paths(p, last, 41, 9, rng, count).swapaxes(0, 1)  # its spread is long forgotten
    exposure = book.set_index("age")["GrossApproval"]
    for name, path in zip(nine.index, paths, strict=True):
        macro, alive, total = pd.concat([history, path]), 1, 0
        for step, period in enumerate(path.index[:9]):
            age = exposure.index.to_numpy()[:, None] + step
            index = p["pd_Intercept"] + p["pd_np.log1p(age)"] * np.log1p(age) + p["pd_age"] * age
            index = index + p["pd_lag(unemployment, 1)"] * macro["unemployment"][period - 1]
            failing = alive * ndtr((index + p["w"] * f[step]) / np.sqrt(1 - p["w"] ** 2))
            change = macro["house_prices"][period] / macro["house_prices"][period - 8] - 1
            eta = p["lgd_Intercept"] + p["lgd_growth(house_prices, 8)"] * change + p["b1"] * g[step]
            lgd = expit(eta + p["b2"] * rng.standard_normal(count)) * (1 - p["p_one"]) + p["p_one"]
            total, alive = (
                total + lgd * (exposure.to_numpy() @ (failing * (age < 80))),
                alive - failing,
            )
        assert nine[name] == pytest.approx(total.mean(), abs=4 * total.std() / count**0.5)
    assert (100 * nine / exposure.sum()).round(2).tolist() == [0.35, 2.71]  # as in the manual

    later = pm.datasets.read_fed_scenario(
        real_data / "scenarios/fed_2025_severely_adverse_domestic.csv"
    )
    with pytest.raises(pm.PDLGDError, match="leaves a gap.*'unemployment' for 2024Q4"):
        fit.project(book, later, **terms)

    fit.save(tmp_path / "fit.json")
    book[["age", "left", "GrossApproval"]].to_csv(tmp_path / "book.csv", index=False)
    status, out, _ = pdlgd(
        *("project", "--fit", tmp_path / "fit.json", "--portfolio", tmp_path / "book.csv"),
        *("--ead", "GrossApproval", "--remaining", "left", "--advance", "age", "--format", "json"),
        *("--scenarios", files["baseline"], f"Severe={files['severely_adverse']}"),
    )
    record = json.loads(out)
    assert (status, list(record["by_scenario"])) == (0, ["Supervisory Baseline", "Severe"])
    assert record["total"] == pytest.approx(losses.total)


def yearly_fit(history):
    data = loans(obligors=200)
    joint = model(data, "default ~ u + lag(u, 1)", "lgd ~ 1", macro=history)
    return joint.fix(joint.fit().params.to_dict() | {"pd_u": 0.1, "pd_Intercept": -2})


@pytest.mark.parametrize(
    ("own", "history_ends"), [("Q", "2013-06"), ("M", "2013-06"), ("Q", "2014-12")]
)
@pytest.mark.parametrize("finer", ["Q", "M"])
def test_a_scenario_that_starts_within_a_year_joins_the_history_first(
    finer, own, history_ends, tmp_path
):
    months = pd.period_range("2000-01", "2015-03", freq="M")
    real, stress = np.random.default_rng(1).uniform(4, 9, (2, len(months)))
    real, stress = (pd.DataFrame({"u": values}, months) for values in (real, stress))

    def by(freq, table):
        return table.groupby(table.index.asfreq(freq)).mean()

    yearly_fit(by(finer, real[:history_ends])).save(tmp_path / "fit.json")
    results = pm.load(tmp_path / "fit.json")
    found = results.project(BOOK, by(own, stress["2013-07":]), remaining=2)
    years = by("Y", pd.concat([real["2013-01":"2013-06"], stress["2013-07":"2014-12"]]))
    expected = results.project(BOOK, years.set_axis([2013, 2014]), remaining=2)
    assert (found.total, found.periods.tolist()) == (pytest.approx(expected.total), [2013, 2014])
    assert "covers only part of 2015, which is not used" in " ".join(found.notes)


def test_a_first_year_that_the_history_cannot_complete_is_an_error():
    quarters = pd.period_range("2000Q1", "2015Q4", freq="Q")
    macro = pd.DataFrame({"u": 6 + np.sin(np.arange(64))}, quarters)
    with pytest.raises(pm.PDLGDError, match="starts within 2013.*no complete value of 'u'"):
        yearly_fit(macro[:"2013Q1"]).project(BOOK, macro["2013Q3":], remaining=2)
    with pytest.raises(pm.PDLGDError, match="leaves a gap"):  # the fault is the scenario's own
        yearly_fit(macro).project(BOOK, macro["2013Q3":].shift(), remaining=2)
    by_year = macro[:"2012Q4"].groupby(lambda quarter: quarter.year).mean()
    with pytest.warns(pm.PDLGDWarning, match="starts within 2012.* lags read the history's 2012"):
        yearly_fit(by_year).project(BOOK, macro["2012Q3":], remaining=2)


def test_counted_periods_keep_their_length_in_finer_tables():
    """Every third count is a period, whichever table has the counts between."""
    every = pd.DataFrame({"period": range(52), "u": 6 + np.sin(np.arange(52))})
    data, totals = loans(obligors=200).eval("period = 3 * (period - 2000)"), []
    for history in (every[:37:3], every[:37]):
        results = model(data, "default ~ u + lag(u, 1)", "lgd ~ 1", macro=history).fit()
        totals.append(results.project(BOOK, every[39::3], remaining=4).total)
    found = results.project(BOOK, every[37:], remaining=4)
    assert "rows between the fit's periods" in " ".join(found.notes)
    assert_allclose([totals[1], found.total], totals[0], rtol=1e-6)
    with pytest.raises(pm.PDLGDError, match="start=40 falls between"):
        results.project(BOOK, every[37:], remaining=4, start=40)
    coarse = model(data, "default ~ u + lag(u, 1)", "lgd ~ 1", macro=every[:37:3]).fit()
    with pytest.warns(pm.PDLGDWarning, match="not used: 37, 38, 40"):
        assert coarse.project(BOOK, every[37:], remaining=4).total == pytest.approx(totals[0])


def test_the_notes_give_each_assumption_with_its_unit():
    terms = {"rate": [0.04, 0.05, 0.06], "amortization": ["linear", "linear", "annuity"]}
    notes = " ".join(projected(PATH, prepayment=0.02, **terms).notes)
    for words in (
        "The remaining term is 16 quarters, or 4 years",
        "(linear) for 2 loans; by level payments at the loan's rate (annuity) for 1 loan",
        "2.00% of the survivors each quarter, which is 7.8% a year",
        "at 4.00% to 6.00% a year",
        "age moves by 0.25 a quarter",
    ):
        assert words in notes
    with pytest.warns(pm.PDLGDWarning, match="76% a year. If 0.3 is the annual rate, give 0.0853"):
        projected(PATH, prepayment=0.3)
    with pytest.raises(
        pm.PDLGDError, match="rate takes the name of a column.* not a value of type dict"
    ):
        projected(PATH, rate={"Scenario": 0.1})
