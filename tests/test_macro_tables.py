"""Macro tables and scenarios as people save them, and terms that run over periods."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import fit, loans, model
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdlgd_models as pm

QUARTERS = pd.period_range("2003Q1", "2012Q4", freq="Q", name="period")
_rng = np.random.default_rng(9)
WHOLE = pd.DataFrame({"jobless": (6 + _rng.standard_normal(40)).round(2)}, QUARTERS)
HISTORY, FUTURE = WHOLE[:"2010Q4"], WHOLE["2011Q1":]
DATA = loans(periods=24, obligors=80)
DATA = DATA.assign(period=QUARTERS[DATA["period"] - 2001 + 8])
DATA = DATA[_rng.random(len(DATA)) < np.linspace(0.3, 1, len(DATA))]  # periods of unequal size
RESULTS = fit(DATA, "default ~ lag(jobless, 1)", "lgd ~ 1", macro=HISTORY)
BOOK = pd.DataFrame({"left": [3, 8]})


def joined(macro, term="jobless", data=DATA):
    return model(data, f"default ~ {term}", "lgd ~ 1", macro=macro).describe().frame[term]


def beside(**columns):
    return pd.DataFrame({**columns, "jobless": WHOLE["jobless"].to_numpy()})


RELEASED = (QUARTERS + 1).start_time + pd.Timedelta(days=27)


@pytest.mark.parametrize(
    "macro",
    [
        beside(released=RELEASED, year=QUARTERS.year, quarter=QUARTERS.astype(str)),
        beside(year=QUARTERS.year, quarter=QUARTERS.quarter),
        beside(Year=QUARTERS.year, Period=QUARTERS.strftime("Q%q")),
        beside(date=RELEASED, quarter=QUARTERS),
        beside(
            Year=np.where(QUARTERS.quarter == 1, QUARTERS.year, np.nan),
            Qtr=QUARTERS.strftime("Q%q"),
        ),
        beside(when=QUARTERS.strftime("%qQ%y")).set_index(RELEASED.rename("published_on")),
        beside(realtime_start=RELEASED, date=QUARTERS.start_time),
        beside(year=QUARTERS.year, quarter=QUARTERS.quarter).set_index(["year", "quarter"]),
        beside(date=QUARTERS.start_time.tz_localize("Asia/Tokyo")),
    ],
)
def test_the_table_is_joined_on_its_periods(macro):
    assert_allclose(joined(macro), WHOLE["jobless"]["2005Q1":"2010Q4"])
    assert not any(
        n.is_warning for n in model(DATA, "default ~ jobless", macro=macro).describe().notes
    )


@pytest.mark.parametrize(("zone", "shown"), [("Europe/Berlin", "UTC"), ("UTC", "America/New_York")])
def test_a_midnight_shown_in_another_zone_keeps_its_period(zone, shown, tmp_path):
    macro = beside(date=QUARTERS.start_time.tz_localize(zone).tz_convert(shown))
    macro.to_csv(tmp_path / "macro.csv", index=False)
    for read in (lambda: macro, lambda: pm.read_table(tmp_path / "macro.csv")):
        with pytest.warns(
            pm.PDLGDWarning, match="'date' holds times.*midnight in another time zone"
        ):
            assert_allclose(joined(read()), WHOLE["jobless"]["2005Q1":"2010Q4"])
    with pytest.warns(pm.PDLGDWarning, match="In another time zone they fall in another month"):
        joined(beside(date=QUARTERS.start_time.tz_localize("Asia/Tokyo").tz_convert("UTC")))


@pytest.mark.parametrize(
    "term",
    [
        "jobless.rolling(4).mean()",
        "jobless.ewm(span=4).mean()",
        "jobless.diff().fillna(0)",
        "np.log(jobless).diff(4).rolling(2).max()",
        "I(jobless - jobless.shift(1).cummin())",
        "jobless.pct_change(2)",
    ],
)
def test_a_window_runs_over_periods_in_the_fit_and_in_a_scenario(term, tmp_path):
    column = eval(term, {"jobless": WHOLE["jobless"], "np": np, "I": lambda x: x})
    direct = fit(DATA, "default ~ lag(x, 1)", "lgd ~ 1", macro=column.to_frame("x")[:"2010Q4"])
    fit(DATA, f"default ~ lag({term}, 1)", "lgd ~ 1", macro=HISTORY).save(tmp_path / "fit.json")
    loaded = pm.load(tmp_path / "fit.json")
    assert_allclose(loaded.params, direct.params, atol=1e-8)
    totals = [
        results.project(BOOK, scenario, remaining="left").total
        for results, scenario in ((loaded, FUTURE), (direct, column.to_frame("x")["2011Q1":]))
    ]
    assert_allclose(*totals, rtol=1e-7)


def test_a_window_uses_the_models_periods_and_bridges_no_gap():
    yearly = DATA.assign(period=DATA["period"].dt.year)
    expected = WHOLE["jobless"].groupby(QUARTERS.year).mean().diff().loc[2005:2010]
    assert_allclose(joined(WHOLE, "jobless.diff()", yearly), expected)
    counted, macro = (
        yearly.assign(period=4 * (yearly["period"] - 2003)),
        WHOLE.reset_index(drop=True),
    )
    expected = macro["jobless"].diff(4)[8:32:4]
    assert_allclose(joined(macro.rename_axis("period"), "jobless.diff()", counted), expected)
    with pytest.raises(pm.PDLGDError, match="no complete value of .* for 2005Q1"):
        joined(WHOLE.drop(pd.Period("2004Q4")), "jobless.diff().fillna(0)")


@pytest.mark.parametrize(
    "term", ["standardize(jobless)", "I((jobless - jobless.mean()) / np.std(jobless))"]
)
def test_a_statistic_counts_each_period_once(term):
    values = WHOLE["jobless"]["2005Q1":"2010Q4"]
    assert_allclose(joined(WHOLE, term), (values - values.mean()) / values.std(ddof=0))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("np.cumsum(jobless)", "over the loans' rows"),
        ("I(x1 * jobless.rank())", "over the loans' rows"),
        ("jobless.shift(-1)", "reads later periods"),
        ("jobless.rolling(3, center=True).mean()", "reads later periods"),
        ("jobless.rolling(3).apply(np.mean)", "not one of the windows"),
        ("lag(jobless, default=0)", "no argument default="),
        ("growth(jobless, 1, annualize=True)", "no argument annualize="),
        ("growth(jobless, True)", "whole number of periods"),
    ],
)
def test_what_cannot_run_over_periods_is_refused(term, message):
    with pytest.raises(pm.PDLGDError, match=message):
        model(DATA, f"default ~ {term}", macro=WHOLE)


def test_a_saved_window_runs_no_foreign_code(tmp_path):
    path = tmp_path / "fit.json"
    fit(DATA, "default ~ jobless.diff()", "lgd ~ 1", macro=HISTORY).save(path)
    document = json.loads(path.read_text())
    document["process"]["macro"]["windows"]["jobless.diff()"] = "Q('jobless').to_csv('x')"
    path.write_text(json.dumps(document))
    with pytest.raises(pm.PDLGDError, match="to_csv"):
        pm.load(path)


PATHS = {"Base": FUTURE, "Worst": FUTURE - 0.5}  # by chance, the coefficient is negative
STACKED = pd.concat(PATHS, names=["Scenario"]).reset_index()
ACTUAL = HISTORY.tail(3).reset_index().assign(Scenario="Actual")


@pytest.mark.parametrize(
    "table",
    [
        STACKED,
        pd.concat([STACKED[[]].assign(scenario_set="2011"), STACKED], axis=1),
        pd.concat(PATHS),
        STACKED.sort_values("period", kind="stable"),
        STACKED.assign(Scenario=STACKED["Scenario"].drop_duplicates()),
        pd.concat([ACTUAL, STACKED]),
        {"From one file": STACKED},
    ],
)
def test_one_table_may_hold_several_scenarios(table):
    found, expected = (RESULTS.project(BOOK, own, remaining="left") for own in (table, PATHS))
    assert_frame_equal(found.by_scenario, expected.by_scenario)


def test_rows_before_all_the_scenarios_belong_to_each():
    actual = FUTURE.head(1)
    stacked = pd.concat({"Actual": actual} | {name: own[1:] for name, own in PATHS.items()})
    apart = {name: pd.concat([actual, own[1:]]) for name, own in PATHS.items()}
    found, expected = (RESULTS.project(BOOK, own, remaining="left") for own in (stacked, apart))
    assert_frame_equal(found.by_scenario, expected.by_scenario)


def test_faults_in_scenarios_are_named():
    with pytest.raises(pm.PDLGDError, match="'region' tells those rows apart: Base, Worst"):
        RESULTS.project(BOOK, STACKED.rename(columns={"Scenario": "region"}), remaining="left")
    with pytest.raises(pm.PDLGDError, match="'Scenario' tells those rows apart"):
        joined(STACKED)
    with pytest.warns(pm.PDLGDWarning, match="'weight' is not used"):
        RESULTS.project(BOOK, STACKED.assign(weight=0.5), remaining="left")
    with pytest.warns(pm.PDLGDWarning) as caught:
        RESULTS.project(BOOK, {"Base": FUTURE.replace(FUTURE.iloc[2, 0], -99)}, remaining="left")
    assert "Scenario 'Base': 'jobless' is -99 in 2011Q3" in str(caught[0].message)


def lines(table, label="Q%q %Y"):
    return "".join(f"{when.strftime(label)},{value}\n" for when, value in table["jobless"].items())


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "stress.csv").write_text(content)
        return pm.read_scenario(tmp_path / "stress.csv")

    return read


@pytest.mark.parametrize(
    "content",
    [
        WHOLE.rename_axis(None).to_csv(),
        WHOLE[::-1].to_timestamp(how="end").to_csv(date_format="%d.%m.%Y", sep=";", decimal=","),
        f",\n,jobless\nHistory,0\n{lines(HISTORY)}Stress,\n{lines(FUTURE)}\nNotes,\nMean,4\n1 Ibid",
        f"Title,\nPeriod,jobless\nUnit,%\n{lines(HISTORY)}{lines(FUTURE, '%YQ%q (p)')}Ends",
        beside(year=QUARTERS.year, quarter=QUARTERS.quarter).to_csv(index=False),
        beside(Quarter=100 * QUARTERS.year + QUARTERS.quarter).to_csv(index=False),
        WHOLE.T.rename_axis("Variable").to_csv(),
        WHOLE.set_axis([QUARTERS.year, QUARTERS.strftime("Q%q")])
        .rename_axis([None, None])
        .T.to_csv(),
        f",jobless\nDate,%\n{lines(WHOLE)}",
        beside(ym=QUARTERS.strftime("%Y%m")).to_csv(index=False),
    ],
)
def test_any_table_by_period_is_read(read, content):
    assert_frame_equal(read(content), WHOLE)


def test_sections_name_scenarios_or_mark_where_one_begins(read):
    expected = RESULTS.project(BOOK, PATHS, remaining="left").by_scenario
    wide = STACKED.set_index(["Scenario", "period"])["jobless"].unstack().assign(Variable="jobless")
    wide = pd.concat([wide, wide.assign(Variable="other")]).set_index("Variable", append=True)
    sections = f",jobless\nBase,\n{lines(FUTURE)}Worst,\n{lines(PATHS['Worst'])}"
    blocks = f"Base,\nDate,jobless\n{lines(FUTURE)}\nWorst,\nDate,jobless\n{lines(PATHS['Worst'])}"
    headed = "Date,jobless\n" + blocks.replace("Date,jobless\n", "", 1)
    for content in (sections, blocks, headed, STACKED.to_csv(index=False), wide.to_csv()):
        assert_frame_equal(
            RESULTS.project(BOOK, read(content), remaining="left").by_scenario, expected
        )
    table = read(f",jobless\nHistory,\n{lines(WHOLE[:'2011Q2'])}Stress,\n{lines(WHOLE['2011Q3':])}")
    assert table.attrs == {
        "scenario": "stress",
        "scenario_start": "2011Q3",
        "left_out": ["History", "Stress"],
    }
    with pytest.warns(pm.PDLGDWarning, match="holds history until.*start='2011Q3'"):
        RESULTS.project(BOOK, table, remaining="left")


def test_no_row_of_values_is_lost_in_silence(read):
    with pytest.raises(pm.PDLGDError, match=r"values but no period in row 34 \('Q5 2010'\)"):
        read(f",jobless\n{lines(HISTORY)}Q5 2010,4\n{lines(FUTURE)}")
    with pytest.warns(pm.PDLGDWarning, match="'Year 1'.*'Year 2'"):
        read(f",jobless\n{lines(HISTORY)}Stress,\nYear 1,4\nYear 2,5\n")
    with pytest.warns(pm.PDLGDWarning, match="'2010'.*differ in length"):
        assert_frame_equal(read(f",jobless\n{lines(HISTORY)}2010,4\n{lines(FUTURE)}"), WHOLE)
    with pytest.warns(pm.PDLGDWarning, match="'Next'"):
        read("v,2020Q1,2020Q2,2020Q3,Next\nx,5,6,7,8\n")
    with pytest.raises(pm.PDLGDError, match="another header in row 4"):
        read("Date,a,b\n2020Q1,1,2\n2020Q2,1,2\nDate,b,a\n2020Q3,2,1\n")
    fiscal = [f"{year}/{year - 1999:02d}" for year in range(2005, 2020)]
    assert read("year,x\n" + "".join(f"{year},1\n" for year in fiscal)).index.tolist() == fiscal
    assert (
        "scenario_start" not in read(f",x\nYear 1,\n{lines(HISTORY)}Year 2,\n{lines(FUTURE)}").attrs
    )
    assert read(",x\nQ4 29,1\nQ1 30,2\nQ2 30,3\n").index.year.tolist() == [2029, 2030, 2030]
    assert read(",x\n1,1.5\n2,2.5\n3,3.5\n").index.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("maturity", "remaining"),
    [
        (pd.to_datetime(["2011-09-30", "2012-02-15"]), [3, (13 + 15 / 29) / 3]),
        (["2011-09", "2012-12"], [3, 8]),
        (["Sep-11", "Dec-12"], [3, 8]),
        ([20110131, 20120630], [1 / 3, 6]),
        ("2012Q1", 5),
        (pd.Timestamp("2011-12-31"), 4),
    ],
)
def test_maturities_give_the_periods_left(maturity, remaining):
    found = RESULTS.project(BOOK, FUTURE, maturity=maturity, amortization="linear")
    expected = RESULTS.project(BOOK, FUTURE, remaining=remaining, amortization="linear")
    assert_frame_equal(found.by_loan, expected.by_loan)


def test_maturities_count_from_the_start_and_their_faults_are_named():
    def total(ends, **options):
        return RESULTS.project(BOOK.assign(ends=ends, stage=[2, 3]), FUTURE, **options).total

    later = {"start": "2011Q3", "stage": "stage"}
    assert total(["2012-06-30", None], maturity="ends", **later) == total(4, remaining=4, **later)
    for ends, options, message in [
        ("2012-06-30", {"remaining": "ends"}, "holds dates.*periods left.*maturity="),
        (20120630, {"remaining": "ends"}, "over 100 years.*maturity="),
        (8, {"maturity": "ends"}, "not a date.*remaining="),
        ("2010-12-31", {"maturity": "ends"}, "before the projection starts, in 2011Q1.*overdue"),
        ("1945-12-31", {"maturity": "ends"}, "wrong century"),
        ("9999-12-31", {"maturity": "ends"}, "9999-12-31 is a placeholder"),
        (8, {"maturity": "ends", "remaining": 8}, "not both"),
    ]:
        with pytest.raises(pm.PDLGDError, match=message):
            total(ends, **options)


def test_the_command_names_the_right_sheet_flag_and_takes_maturities(pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RESULTS.save("fit.json")
    BOOK.assign(ends=["30/09/11", "31/12/12"]).to_csv("book.csv", index=False)
    with pd.ExcelWriter("paths.xlsx") as writer:
        HISTORY.to_excel(writer, sheet_name="Past")
        STACKED.astype({"period": str}).to_excel(writer, sheet_name="Paths", index=False)
    flags = "project --fit fit.json --portfolio book.csv --scenarios paths.xlsx --maturity ends"
    assert "Choose one with --scenario-sheet" in pdlgd(*flags.split(), "--sheet", "Paths")[2]
    out = pdlgd(*flags.split(), "--scenario-sheet", "Paths", "--format", "json")[1]
    assert json.loads(out)["total"] == pytest.approx(
        RESULTS.project(BOOK, PATHS, remaining="left").total
    )


@pytest.mark.filterwarnings("ignore:Of .* loans and", "ignore:.*outside its fitted range")
@pytest.mark.parametrize(
    ("history", "scenario", "name", "start"),
    [
        ("boe_2024_supply_shock", "boe_2024_supply_shock", "UK unemployment rate", "2024Q1"),
        ("boe_2025_stress", "boe_2025_stress", "UK unemployment rate", "2025Q1"),
        (
            "fed_2026_historic_domestic",
            "fed_2026_severely_adverse_domestic",
            "Unemployment rate",
            "2026Q1",
        ),
    ],
)
def test_published_scenarios_go_from_file_to_projection(real_data, history, scenario, name, start):
    paths = [real_data / f"scenarios/{own}.csv" for own in (history, scenario)]
    plain = []
    for path in paths:
        table = pd.read_csv(path, header=int("2025" in path.name))
        labels = table.iloc[:, int("fed" in path.name)].str.replace(
            r"(Q\d) (\d+)", r"\2\1", regex=True
        )
        rows = labels.str.fullmatch(r"\d{4} ?Q\d", na=False)
        index = pd.PeriodIndex(labels[rows].str.replace(" ", ""), freq="Q")
        plain.append(table.loc[rows, [name]].astype(float).set_axis(index))
    totals = [
        fit(DATA, f"default ~ lag(Q({name!r}), 1)", "lgd ~ 1", macro=past)
        .project(BOOK, {"Stress": path}, remaining="left", start=start)
        .total
        for past, path in (map(pm.read_scenario, paths), plain)
    ]
    assert_allclose(*totals, rtol=1e-9)
