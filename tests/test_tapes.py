"""Loan tapes and monthly rows, against a plain loop over loans and periods."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, fit, model
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit

import pdlgd_models as pm

DATES = {"start": "opened", "end": "closed", "default": "failed"}
UNTIL = pd.Timestamp("2013-08-31")
SBA = {"start": "ApprovalDate", "end": "EndDate", "default": "ChargeOffDate", "until": "2014-01-31"}
LEFT_OUT = pytest.mark.filterwarnings("ignore:Of .* loans and")


def make_tape(count=1500):
    """Simulated. A third of the dates are a month's first day, where the rule's edges are."""
    rng = np.random.default_rng(4)

    def snapped(days):
        return days.where(rng.random(count) > 0.33, days.to_period("M").start_time)

    def later(days, mean):
        return snapped(days + pd.to_timedelta(32 + rng.exponential(mean, count).round(), "D"))

    opened = snapped(
        pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 4900, count), "D")
    )
    closed, failed = later(opened, 2500), later(opened, 2500)
    failed = failed.where(failed <= closed)
    cycle = rng.standard_normal(400)[failed.year.fillna(2000).astype(int) - 2000]
    return pd.DataFrame(
        {
            "loan": [f"{number:05d}" for number in range(count)],
            "opened": opened,
            "closed": closed.where(closed < "2030"),
            "failed": failed,
            "grade": rng.choice(["A", "B", "C"], count),
            "lgd": np.where(failed.notna(), expit(cycle + rng.standard_normal(count)), np.nan),
        }
    )


TAPE = make_tape()


def by_hand(tape, freq):
    periods, rows = pd.period_range("2000", UNTIL, freq=freq), []
    spans = [(p, p.start_time, p.end_time) for p in periods if p.end_time.normalize() <= UNTIL]
    for loan in tape.itertuples():
        at_risk = [
            (period, last)
            for period, first, last in spans
            if loan.opened <= first and not (loan.closed < first or loan.failed < first)
        ]
        rows += [
            (loan.loan, period.year if freq == "Y" else period, age, int(loan.failed <= last))
            for age, (period, last) in enumerate(at_risk)
        ]
    return pd.DataFrame(rows, columns=["loan", "period", "age", "default"])


@LEFT_OUT
@pytest.mark.parametrize("freq", ["year", "quarter", "month"])
def test_rows_and_counts_follow_the_rule(freq):
    tape = TAPE.head(400).assign(grade=lambda rows: rows["grade"].mask(rows.index % 9 == 0))
    panel = pm.panel_from_loans(tape, **DATES, freq=freq, until=UNTIL)
    assert list(panel) == [*tape, "period", "age", "default"]
    assert_frame_equal(panel[["loan", "period", "age", "default"]], by_hand(tape, freq[0].upper()))
    for by in ([], ["grade"], ["age"], ["grade", "age", "loan"]):
        counts = panel.groupby(["period", *by], dropna=False)["default"]
        expected = counts.agg(at_risk="size", default="sum").reset_index()
        found = pm.panel_from_loans(tape, **DATES, freq=freq, until=UNTIL, by=by)
        assert_frame_equal(found, expected[[*by, "period", "at_risk", "default"]])


@LEFT_OUT
def test_the_last_day_is_the_tapes_own_or_is_checked_against_it():
    tape = TAPE[~(TAPE["failed"] > UNTIL)]
    assert pm.panel_from_loans(tape, **DATES, by=[])["period"].max() == 2012
    with pytest.warns(
        pm.PDLGDWarning, match="until= is 2023-12-31, but no loan starts or defaults"
    ):
        pm.panel_from_loans(tape, **DATES, until=2023)


def test_years_cannot_be_split_into_quarters():
    tape = {"opened": [2001, 2002], "failed": [2003, None]}
    with pytest.raises(pm.PDLGDError, match="'opened' does not say in which quarter"):
        pm.panel_from_loans(tape, start="opened", default="failed", freq="quarter")


def test_all_that_is_left_out_is_reported():
    tape = TAPE.assign(opened=TAPE["opened"].mask(TAPE.index < 3))
    with pytest.warns(pm.PDLGDWarning, match=r"no start \(3\).*after 2012, the last whole year"):
        panel = pm.panel_from_loans(tape, **DATES, until=UNTIL)
    left = panel.attrs["left_out"]
    lost = sum(count for reason, count in left.items() if reason.startswith("loans"))
    assert lost + panel["loan"].nunique() == len(tape)
    uncounted = sum(count for reason, count in left.items() if "default" in reason)
    assert uncounted + panel["default"].sum() == tape["failed"][3:].count()


@LEFT_OUT
@pytest.mark.parametrize(
    "spell",
    [
        lambda days: days.dt.strftime("%d/%m/%Y"),
        lambda days: days.dt.strftime("%Y%m%d").astype(float),
        lambda days: (days - pd.Timestamp("1960-01-01")).dt.days,
        lambda days: (days - pd.Timestamp("1899-12-30")).dt.days,
        lambda days: days.dt.strftime("%Y-%m-%d").fillna("9999-12-31"),
        lambda days: (days + pd.Timedelta(hours=23)).dt.tz_localize("America/New_York"),
        lambda days: days.dt.date,
    ],
)
def test_dates_in_any_spelling(spell):
    tape = TAPE[~(TAPE["failed"] > "2030")]
    spelt = tape.assign(**{name: spell(tape[name]) for name in DATES.values()})
    panels = (pm.panel_from_loans(t, **DATES, until="2013-08", by="grade") for t in (spelt, tape))
    assert_frame_equal(*panels)


@LEFT_OUT
def test_a_flag_is_dated_by_the_end_and_no_column_is_lost():
    flagged = TAPE.assign(
        closed=TAPE["failed"].fillna(TAPE["closed"]),
        default=np.where(TAPE["failed"].notna(), "Yes", "No"),
    )
    with pytest.warns(pm.PDLGDWarning, match="'default' is renamed 'default_tape'"):
        panel = pm.panel_from_loans(flagged, **DATES | {"default": "default"}, until=UNTIL)
    assert panel["default"].equals(pm.panel_from_loans(TAPE, **DATES, until=UNTIL)["default"])
    assert set(panel["default_tape"]) == {"Yes", "No"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"closed": "1990-01-01"}, "'closed' is before 'opened' in rows 5, 7"),
        ({"failed": "1990-01-01"}, "'failed' is before 'opened' in rows 5, 7"),
        ({"failed": "soon"}, "'failed' holds 'soon', which is not a date"),
    ],
)
def test_bad_dates_are_named(change, message):
    tape = TAPE.astype(dict.fromkeys(DATES.values(), object))
    for name, cell in change.items():
        tape.loc[[5, 7], name] = cell
    with pytest.raises(pm.PDLGDError, match=message):
        pm.panel_from_loans(tape, **DATES, until=UNTIL)


@LEFT_OUT
def test_counting_takes_no_more_memory_for_more_periods():
    tape, peaks = pd.concat([TAPE] * 60, ignore_index=True), []
    for freq in ("year", "month"):
        tracemalloc.start()
        counts = pm.panel_from_loans(tape, **DATES, freq=freq, until=UNTIL, by="grade")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
    assert peaks[1] < 8 * counts["at_risk"].sum()


@LEFT_OUT
def test_the_sba_tape_gives_the_reference_counts(real_data):
    counts = pm.panel_from_loans(pm.read_table(real_data / "sba/loans_504.csv"), **SBA, by=[])
    expected = pd.read_csv(REFERENCE / "sba_years.csv")
    assert counts.to_numpy().tolist() == expected.to_numpy().tolist()


def test_the_sba_tape_goes_to_a_comparison_in_two_commands(real_data, pdlgd, tmp_path):
    flags = [part for name, value in SBA.items() for part in (f"--{name}", value)]
    panel = tmp_path / "panel.parquet"
    status, _, err = pdlgd("panel", real_data / "sba/loans_504.csv", *flags, "-o", panel)
    assert (status, "Of 36,358 loans and 2,565 defaults" in err) == (0, True)
    lgd = "I(GrossChargeOffAmount / np.where(GrossChargeOffAmount > 0, GrossApproval, np.nan)) ~ 1"
    status, out, _ = pdlgd(
        "compare", panel, "--pd", "default ~ 1", "--lgd", lgd, "--time", "period"
    )
    assert (status, "Likelihood-ratio test of rho = 0" in out) == (0, True)


def monthly_rows(tape):
    """A row for each month that a loan starts on the book. Its `ltv` drifts, and is no LGD's."""
    rows = pm.panel_from_loans(tape, **DATES, freq="month", until=UNTIL)
    rows["ltv"] = 0.9 - 0.002 * rows["age"] + 0.1 * np.sin(rows["loan"].astype(int))
    rows["lgd"] = rows["lgd"].where(rows["default"] == 1)
    rows["route"] = np.where(rows["loan"].astype(int) % 2, "sale", "court")
    return rows.assign(route=rows["route"].where(rows["default"] == 1))


@pytest.fixture(scope="module")
def monthly():
    with pytest.warns(pm.PDLGDWarning, match="Left out"):
        return monthly_rows(TAPE)


def table_of(monthly, freq):
    """The tape's own panel, with the covariates of each period's first month."""
    with pytest.warns(pm.PDLGDWarning, match="Left out"):
        table = pm.panel_from_loans(TAPE, **DATES, freq=freq, until=UNTIL)
    first = pd.PeriodIndex(table["period"].astype(str), freq=freq[0].upper()).asfreq("M", "start")
    ltv = monthly.set_index(["loan", "period"])["ltv"]
    return table.assign(
        ltv=ltv[pd.MultiIndex.from_arrays([table["loan"], first])].to_numpy(),
        route=np.where(table["loan"].astype(int) % 2, "sale", "court"),
    )


FORMULAS = "default ~ grade + ltv", "lgd ~ ltv + route"


@pytest.mark.parametrize("freq", ["year", "quarter"])
@pytest.mark.parametrize(
    "spell", [lambda p: p, lambda p: 100 * p.dt.year + p.dt.month, lambda p: p.dt.end_time]
)
def test_monthly_rows_give_the_fit_of_the_table(monthly, freq, spell):
    rows = monthly.assign(period=spell(monthly["period"])).sample(frac=1, random_state=1)
    merged, direct = (
        fit(rows, *FORMULAS, freq=freq, obligor="loan"),
        fit(table_of(monthly, freq), *FORMULAS),
    )
    assert (merged.nobs, merged.periods_per_year) == (direct.nobs, direct.periods_per_year)
    assert_allclose(merged.params, direct.params, atol=1e-9)
    assert merged.llf == pytest.approx(direct.llf, abs=1e-9)
    assert any("which is observed in part" in note for note in merged.notes)


def test_rows_after_a_default_are_no_new_defaults_but_may_hold_its_lgd(monthly):
    direct, failed = fit(table_of(monthly, "year"), *FORMULAS), monthly[monthly["default"] == 1]
    after = [failed.assign(period=failed["period"] + n, lgd=np.nan) for n in range(1, 15)]
    rows = pd.concat(
        [monthly.assign(lgd=np.nan), *after, failed.assign(period=failed["period"] + 15)]
    )
    kept = (rows["period"] <= pd.Period(UNTIL, "M")).to_numpy()
    late = failed[failed["period"] + 15 > pd.Period(UNTIL, "M")]
    rows = pd.concat([rows[kept], late.assign(period=pd.Period(UNTIL, "M"))])
    rows["dpd"] = 120 * rows["default"]
    merged = fit(rows, "I(dpd >= 90) ~ grade + ltv", FORMULAS[1], freq="year", obligor="loan")
    assert_allclose(merged.params, direct.params, atol=1e-9)
    assert any("after a loan's first default" in note for note in merged.notes)


def test_merging_with_a_table_of_lgds_and_with_none(monthly):
    table, options = table_of(monthly, "year"), {"freq": "year", "obligor": "loan"}
    lgds = monthly[monthly["default"] == 1]
    whole = table[table["default"] == 1]
    assert_allclose(
        fit(monthly, FORMULAS[0], "lgd ~ route", lgd_data=lgds, **options).params,
        fit(table, FORMULAS[0], "lgd ~ route", lgd_data=whole).params,
        atol=1e-9,
    )
    probits = (
        pm.FactorProbit.from_formula(FORMULAS[0], rows, time="period", **how).fit().params
        for rows, how in ((monthly, options), (table, {}))
    )
    assert_allclose(*probits, atol=1e-9)


def test_rows_that_are_one_a_period_already_all_stay(monthly):
    table = table_of(monthly, "year")
    dated = table.assign(period=100 * table["period"] + 1 + table["loan"].astype(int) % 12)
    merged = fit(dated, *FORMULAS, freq="year", obligor="loan")
    assert_allclose(merged.params, fit(table, *FORMULAS).params, atol=1e-9)
    assert_allclose(fit(dated, *FORMULAS, freq="year", periods_per_year=1).params, merged.params)


@pytest.mark.parametrize("own_day", [False, True])
def test_grouping_snapshots_without_the_obligor_warns(monthly, own_day):
    shift = pd.to_timedelta(monthly["loan"].astype(int) % 28 * own_day, "D")
    with pytest.warns(pm.PDLGDWarning, match="the PD is per row.*obligor="):
        fit(monthly.assign(period=monthly["period"].dt.start_time + shift), *FORMULAS, freq="year")


def test_what_merging_refuses(monthly):
    for options, message in [
        ({}, "needs freq="),
        ({"freq": "year", "trials": "age"}, "no trials="),
    ]:
        with pytest.raises(pm.PDLGDError, match=message):
            model(monthly, *FORMULAS, obligor="loan", **options)
    nameless = monthly.assign(loan=monthly["loan"].mask(monthly.index == 4))
    with pytest.raises(pm.PDLGDError, match="'loan' is missing in row 4"):
        model(nameless, *FORMULAS, obligor="loan", freq="year")
    with pytest.raises(pm.PDLGDError, match="repeated within a period"):
        fit(monthly, *FORMULAS, obligor="loan", freq="year").simulate(monthly)


def test_many_cures_and_revised_lgds_are_warned_of(monthly):
    reused = monthly.assign(loan=monthly["loan"].str[-3:])
    with pytest.warns(pm.PDLGDWarning, match="To count a cured loan again"):
        pm.FactorProbit.from_formula(
            "default ~ 1", reused, time="period", obligor="loan", freq="year"
        ).fit()
    failed = monthly[(monthly["default"] == 1) & (monthly["period"].dt.year == 2010)]
    rows = pd.concat([monthly, failed.assign(period=failed["period"] + 1, lgd=0.99)])
    with pytest.warns(pm.PDLGDWarning, match="a later row holds another LGD"):
        fit(rows, *FORMULAS, obligor="loan", freq="year")


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_the_commands_give_the_librarys_fit(monthly, pdlgd, tmp_path, monkeypatch, ending):
    monkeypatch.chdir(tmp_path)
    TAPE.replace({"grade": {"C": "=C"}}).to_csv("tape.csv", index=False)
    flags = "--start opened --end closed --default failed --until 2013-08-31 -o".split()  # noqa: SIM905
    assert pdlgd("panel", "tape.csv", *flags, f"panel.{ending}")[0] == 0
    panel = pm.read_table(f"panel.{ending}")
    assert (panel["loan"].iloc[0], set(panel["grade"])) == (
        table_of(monthly, "year")["loan"][0],
        {"A", "B", "=C"},
    )
    assert ending != "csv" or ",=C" not in (tmp_path / "panel.csv").read_text()
    monthly.to_csv("monthly.csv", index=False)
    common = "--pd", "default ~ 1", "--lgd", "lgd ~ 1", "--time", "period", "--format", "text"
    tables = [
        pdlgd("compare", *data, *common)[1].partition("Likelihood-ratio")[0]
        for data in ([f"panel.{ending}"], ["monthly.csv", "--freq", "year", "--obligor", "loan"])
    ]
    assert "rho" in tables[0]
    assert tables[0] == tables[1]


@pytest.mark.slow
def test_the_obligor_flag_merges_the_data_or_joins_a_portfolios_rows(
    monthly, pdlgd, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monthly.to_csv("monthly.csv", index=False)
    table_of(monthly, "year").to_csv("yearly.csv", index=False)
    pd.DataFrame({"ead": range(1, 41), "issuer": np.arange(40) // 4}).to_csv(
        "book.csv", index=False
    )

    def losses(data, *flags):
        common = "--pd", "default ~ 1", "--lgd", "lgd ~ 1", "--time", "period", "--freq", "year"
        book = "--portfolio", "book.csv", "--ead", "ead", "--nsim", 30_000, "--jobs", 1
        status, out, err = pdlgd("losses", data, *common, *book, *flags)
        assert (status, err) == (0, "")
        return out

    assert losses("monthly.csv", "--obligor", "loan") == losses("yearly.csv")
    assert losses("yearly.csv", "--obligor", "issuer") != losses("yearly.csv")
