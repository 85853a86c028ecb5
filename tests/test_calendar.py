"""The order, gaps and length of periods, and the horizon of each figure."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, fit, loans, model
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pdlgd_models as pm
from pdlgd_models.data.periods.calendar import labels_after
from pdlgd_models.data.periods.reading import read_periods
from pdlgd_models.risk.horizon import one_year_pd

DATA = loans()
BASE = fit(DATA)
BOOK = DATA.head(40)
QUARTERS = pd.period_range("1998Q3", periods=16, freq="Q").delete([5, 6])
MONTHS = pd.period_range("1998-07", periods=30, freq="M").delete([5, 6])
SAS, EXCEL = pd.Timestamp("1960-01-01"), pd.Timestamp("1899-12-30")


def end(period):
    return period.end_time.normalize()


def dated(form):
    return lambda period: end(period).strftime(form)


def as_integer(form):
    return lambda period: int(dated(form)(period))


BY_DATE = [
    *map(dated, ["%m/%Y", "%m%Y", "%Y-%m", "%YM%m", "%m-%Y", "%m.%Y", "%Y.%m", "%b-%y", "%Y %b"]),
    *map(dated, ["%b%Y", "%d%b%Y", "%d%b%Y:00:00:00", "%m/%y", "%y-%m", "%d/%m/%Y", "%B %Y"]),
    *map(as_integer, ["%Y%m", "%m%Y", "%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m"]),
    lambda p: float(dated("%Y.%m")(p)),
    lambda p: round(p.year + (end(p).month - 1) / 12, 3),
    lambda p: float((end(p) - SAS).days),
    lambda p: (p.end_time.floor("s") - SAS).total_seconds(),
    lambda p: (p.start_time - EXCEL).days,
    lambda p: end(p) - pd.offsets.BDay(1),
    lambda p: p.asfreq("M"),
]
BY_QUARTER = [
    *(
        lambda p, form=form: p.strftime(form)
        for form in ["%qQ%y", "%qQ%Y", "Q%q-%y", "Q%q'%y", "Q%q%y", "%yQ%q", "%Y %qQ", "T%q %Y"]
    ),
    lambda p: f"{p.year}/{p.quarter}",
    lambda p: f"Quarter {p.quarter}, {p.year}",
    lambda p: 10 * p.year + p.quarter,
    lambda p: 100 * p.year + p.quarter,
    lambda p: 10_000 * p.quarter + p.year,
    lambda p: p.year + p.quarter / 10,
]


@pytest.mark.parametrize(
    ("periods", "spell"),
    [(QUARTERS, spell) for spell in BY_DATE + BY_QUARTER]
    + [(MONTHS, spell) for spell in [*BY_DATE, lambda p: f"{p.year}.{p.month}"]],
)
def test_every_spelling_gives_the_order_the_gaps_and_the_length(periods, spell):
    shuffled = np.random.default_rng(0).permutation(len(periods))
    values = pd.Series([spell(periods[place]) for place in shuffled], name="when")
    found, per_year = read_periods([values]), 4 if periods is QUARTERS else 12
    assert_array_equal(found.codes[0], shuffled)
    assert_array_equal(found.calendar.steps, np.diff(periods.asi8))
    assert (found.calendar.per_year, found.calendar.ordered) == (per_year, True)
    years = read_periods([values], "year")
    assert years.labels[years.codes[0]].tolist() == periods.year[shuffled].tolist()


@pytest.mark.parametrize(
    ("labels", "steps", "per_year"),
    [
        (["FY98", "FY99", "FY00", "FY02"], [1, 1, 2], 1),
        (["2008-09", "2009-10", "2011-12"], [1, 2], 1),
        (["1999/2000", "2000/2001", "2001/2002"], [1, 1], 1),
        (["2H99", "1H00", "1H01"], [1, 2], 2),
        (["Q4 FY99", "Q1 FY00", "Q3 FY00"], [1, 2], 4),
        (["2009-W52", "2009-W53", "2010-W02"], [1, 2], 365.25 / 7),
        (["2008-12-31", "2010-01-02", "2010-12-30"], [1, 1], 1),
        ([2001, 2002, 2004], [1, 2], 1),
        (["wave 9", "wave 10", "wave 12"], [1, 2], None),
        (["t99", "t100", "t101"], [1, 1], None),
        (["Q99", "Q100", "Q101"], [1, 1], None),
        ([1, 2, 4], [1, 2], None),
        ([101, 102, 103], [1, 1], None),
        ([100, 200, 300], [1, 1], None),
        ([10001, 10002, 10003], [1, 1], None),
        (["2001-03-14", "2001-04-20", "2002-11-02", "2003-06-30"], [1, 19, 7], None),
    ],
)
def test_other_calendars(labels, steps, per_year):
    found = read_periods([pd.Series(labels[::-1], name="when")])
    assert found.codes[0].tolist() == list(range(len(labels)))[::-1]
    assert (found.calendar.steps.tolist(), found.calendar.per_year) == (steps, per_year)
    assert found.calendar.ordered


@pytest.mark.parametrize(
    "labels",
    [
        ["spring", "summer", "autumn"],
        ["Y98", "Y99", "Y00"],
        [98, 99, 0, 1],
        [2009.1, 2009.2, 2009.9, 2009.11, 2009.12],
        [f"{month:02d}/{year:02d}" for year in range(1, 13) for month in range(1, 13)],
    ],
)
def test_labels_with_no_order_are_not_given_one(labels):
    assert not read_periods([pd.Series(labels, name="when")]).calendar.ordered


def test_where_order_matters_it_is_asked_for():
    names = dict(zip(range(2001, 2013), "qwertyuiopas", strict=True))
    named = DATA.assign(period=DATA["period"].map(names))
    results = fit(named)
    assert_allclose(results.params, BASE.params, atol=1e-6)
    assert any("show no order" in note for note in results.notes)
    with pytest.warns(pm.PDLGDWarning, match="backtest.*show no order"):
        results.backtest(11, nsim=2000, rng=1)
    with pytest.warns(pm.PDLGDWarning, match="autocorrelation.*show no order"):
        results.diagnostics().autocorrelation()
    declared = named.astype({"period": pd.CategoricalDtype(list(names.values()), ordered=True)})
    assert_allclose(fit(declared).factors, BASE.factors, atol=1e-6)


def test_a_rate_series_keeps_its_order_under_any_labels(ar1):
    rates = pm.datasets.load_rate_series()

    def refit(labels):
        table = rates.set_axis(labels)
        return pm.AggregatePDLGD(table["default_rate"], table["loss_rate"]).fit(
            "mle", dynamics="ar1", start_params=ar1.params
        )

    months = refit([end(period).strftime("%m/%Y") for period in rates.index])
    assert_allclose(months.params, ar1.params, atol=1e-5)
    assert months.forecast(1).index[0] == (rates.index[-1] + 1).asfreq("M")
    with pytest.warns(pm.PDLGDWarning, match="in the order given"):
        words = refit([f"{'zyx'[n % 3]}{'ab' * n}" for n in range(len(rates))])
    assert_allclose(words.params, ar1.params, atol=1e-5)


def test_the_autocorrelation_does_not_reach_across_a_gap():
    results = fit(DATA[DATA["period"] != 2006])
    f = results.factors["F"] - results.factors["F"].mean()
    neighbours = (f * f.rename(lambda year: year + 1)).dropna()
    assert "gap after 2005" in str(results.summary())
    assert results.diagnostics().autocorrelation().loc["F", "autocorrelation"] == pytest.approx(
        neighbours.mean() * 10 / (f @ f)
    )


def test_day_numbers_are_named_and_warned_of():
    days = DATA.assign(period=14_610 + (DATA["period"] - 2001) * 366 + DATA.index % 40)
    with pytest.warns(pm.PDLGDWarning, match="dates is a period of its own"):
        fit(days)
    results = fit(days, freq="year", periods_per_year=1)
    assert list(results.periods) == list(range(2000, 2012))
    assert "'period' is read as SAS day numbers, from 2000 to 2011." in results.notes


def quarterly(data):
    quarters = pd.period_range("2008Q3", periods=12, freq="Q")
    return data.assign(period=quarters[data["period"] - 2001])


@pytest.mark.parametrize(
    ("data", "options"),
    [(quarterly(DATA), {}), (DATA.assign(period=DATA["period"] - 2000), {"periods_per_year": 4})],
)
def test_basel_gets_the_pd_of_a_year(data, options, tmp_path):
    results = fit(data, **options)
    results.save(tmp_path / "fit.json")
    chance, lgd = (results.predict(BOOK, which) for which in ("pd", "lgd"))
    expected = pm.basel.risk_weight(1 - (1 - chance) ** 4, lgd, "mortgage").mean()
    for source in (results, pm.load(tmp_path / "fit.json")):
        table = pm.downturn_table(source, BOOK, asset_class="mortgage")
        assert table.loc["Long-run", "risk_weight"] == pytest.approx(expected, rel=1e-12)
        assert_allclose(modelled(source)["capital"], modelled(BASE)["capital"], atol=1e-6)
        assert "one quarter; Basel: one year" in str(table)
        assert "..." not in str(table)
        assert source.periods_per_year == 4


def modelled(results):
    """The reference value is by calendar year, and so depends on the labels."""
    return pm.downturn_table(results, BOOK).drop("EBA reference")


@pytest.mark.slow
def test_every_figure_says_its_horizon(tmp_path):
    results = fit(quarterly(DATA))
    losses = results.simulate_losses(BOOK, nsim=30_000, rng=1)
    frames = results.predict(), results.get_prediction(BOOK).summary_frame(), losses.summary_frame()
    assert {frame.attrs["horizon"] for frame in frames} == {"one quarter"}
    yearly = BASE.simulate_losses(BOOK, nsim=30_000, rng=1)
    both = pm.compare({"Quarter": losses, "Year": yearly})
    assert "horizons differ" in str(both)
    pm.write_report(tmp_path / "r.html", results.model, nsim=5000, rng=1)
    texts = [
        *(results.summary(), pm.compare({"Joint": results}), losses, both, results.diagnostics()),
        results.backtest(11, nsim=2000, rng=1),
        results.get_margeff(),
        pm.plots.loss_distribution(losses).axes[0].get_xlabel(),
        (tmp_path / "r.html").read_text().partition("<h2>Check against history")[2],
    ]
    assert "Over one year" in (tmp_path / "r.html").read_text().partition("<h2>Method")[0]
    assert [text for text in texts if "one quarter" not in " ".join(str(text).split())] == []


def test_an_unknown_length_is_a_year_and_says_so():
    results = fit(DATA.assign(period=DATA["period"] - 2000))
    table = pm.downturn_table(results, BOOK)
    assert results.periods_per_year is None
    assert_allclose(table, pm.downturn_table(BASE, BOOK), atol=1e-6)
    assert "assumed to be a year" in str(table)
    assert any("assume a year" in note and "periods_per_year=" in note for note in results.notes)


def test_a_stated_length_is_checked_against_the_labels():
    with pytest.raises(pm.PDLGDError, match="periods_per_year=4 contradicts.*one year apart"):
        model(DATA, periods_per_year=4)
    with pytest.raises(pm.PDLGDError, match="periods_per_year must lie"):
        model(DATA, periods_per_year=0)
    with pytest.warns(pm.PDLGDWarning, match="each outcome is said to cover one year.*overlap"):
        overlapping = fit(quarterly(DATA), periods_per_year=1)
    assert_allclose(modelled(overlapping), modelled(BASE), atol=1e-6)


@pytest.mark.parametrize("persistence", [0.0, 0.6, -0.5, 0.98])
def test_the_pd_of_a_year_is_that_of_simulated_paths(persistence):
    rng, paths = np.random.default_rng(1), 400_000
    f, alive = rng.standard_normal(paths), np.ones(paths)
    for _ in range(4):
        alive *= stats.norm.sf((stats.norm.ppf(0.03) + 0.6 * f) / 0.8)
        f = persistence * f + np.sqrt(1 - persistence**2) * rng.standard_normal(paths)
    exact = one_year_pd(np.array([0.03]), 4, 0.6, persistence).item()
    assert exact == pytest.approx(1 - alive.mean(), abs=4 * stats.sem(alive))


def test_rate_series_are_compounded_unless_annualised(ar1, tmp_path):
    rates = pd.read_csv(ROOT / "datasets/simulated_rate_series.csv", index_col="quarter")

    def fixed(**options):
        own = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"], **options)
        own.fix(ar1.params).save(tmp_path / "fit.json")
        return pm.load(tmp_path / "fit.json")

    annualised, p = pm.downturn_table(ar1), ar1.params
    assert annualised.loc["Long-run", "basel_capital"] == pytest.approx(
        pm.basel.capital(p["pd"], annualised.loc["Long-run", "lgd"])
    )
    assert_allclose(pm.downturn_table(fixed(periods_per_year=1)), annualised)
    stated = pm.downturn_table(fixed(periods_per_year=4))
    yearly = one_year_pd(np.array(p["pd"]), 4, p["alpha"], p["phi_a"])
    assert 3 * p["pd"] < yearly < 1 - (1 - p["pd"]) ** 4
    assert stated.loc["Long-run", "basel_capital"] == pytest.approx(
        pm.basel.capital(yearly, stated.loc["Long-run", "lgd"])
    )
    with pytest.warns(pm.PDLGDWarning, match="periods_per_year=1 if they are annualised"):
        assert_allclose(pm.downturn_table(fixed()), stated)


def test_the_feds_rates_are_annualised(real_data):
    files = [real_data / f"fed/{name}_rates_all.csv" for name in ("delinquency", "chargeoff")]
    for annualized, per_year in ((True, 1), (False, 4)):
        rates = pm.datasets.read_fed(*files, annualized=annualized)["c_and_i"].loc[:"2019Q2"]
        with pytest.warns(pm.PDLGDWarning, match="persistent"):
            results = pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"]).fit()
        assert results.periods_per_year == per_year
        assert np.isfinite(pm.downturn_table(results)["risk_weight"]).all()


@pytest.mark.filterwarnings("error")
def test_weekly_dates_go_on_by_the_week():
    fridays = pd.date_range("2020-01-03", periods=11, freq="W-FRI")
    assert labels_after(pd.DatetimeIndex(list(fridays[:9])), 2).tolist() == list(fridays[9:])
