"""What a tape's columns may hold: late defaults, statuses, prepayments, placeholders and epochs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdlgd_models as pm

pytestmark = pytest.mark.filterwarnings("ignore:Of .* loans and")
DATES = {"start": "opened", "end": "closed", "default": "failed", "until": "2019-12-31"}


def make_tape(count=600):
    """Simulated. A loan ends at its default, at its prepayment or when it is `due`."""
    rng = np.random.default_rng(6)
    opened = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 7290, count), "D")
    closed = opened + pd.to_timedelta(rng.integers(30, 3000, count), "D")
    status = rng.choice(["Charged off", "Prepaid", "Matured"], count, p=[0.3, 0.3, 0.4])
    tape = pd.DataFrame({"opened": opened, "closed": closed, "status": status})
    tape["status"] = tape["status"].where(closed < "2020", "30 days late")
    return tape.assign(
        due=opened + pd.DateOffset(years=25),
        closed=tape["closed"].where(closed < "2020"),
        failed=tape["closed"].where(tape["status"] == "Charged off"),
        paid=tape["closed"].where(tape["status"] == "Prepaid"),
    )


TAPE = make_tape()
DAYS = ["opened", "closed", "failed"]


def counts(tape=TAPE, **options):
    return pm.panel_from_loans(tape, **DATES | options, by=[])


def by_hand(tape):
    rows = []
    for year in range(2001, 2020):
        first, row = pd.Timestamp(year, 1, 1), np.zeros(3, int)
        for loan in tape.itertuples():
            leaves = (
                loan.failed if pd.notna(loan.failed) else pd.Series([loan.closed, loan.paid]).min()
            )
            if loan.opened <= first and not leaves < first:
                prepays = (
                    pd.isna(loan.failed) and loan.paid.year == year and not loan.paid > loan.closed
                )
                row += [1, loan.failed.year == year, prepays]
        rows.append([year, *row])
    return rows


def test_late_defaults_and_prepayments_follow_the_rule():
    tape = TAPE.head(150)
    early = tape["closed"] - (tape["closed"] - tape["opened"]) * 0.6 * (tape.index % 2)
    tape = tape.assign(closed=early.dt.normalize().where(tape.index % 5 > 0, tape["due"]))
    found = counts(tape, prepaid="paid")
    assert found.to_numpy().tolist() == by_hand(tape)
    rows = pm.panel_from_loans(tape, **DATES, prepaid="paid").groupby("period")
    assert rows[["default", "prepaid"]].sum().to_numpy().tolist() == [r[2:] for r in by_hand(tape)]
    late = np.sum(tape["failed"] > tape["closed"])
    assert (
        f"{late} defaults of {tape['failed'].count()} came after 'closed'"
        in found.attrs["description"]
    )


CODES = TAPE["status"].map({"Charged off": 3, "Prepaid": 1, "Matured": 2, "30 days late": 0})


@pytest.mark.parametrize(
    ("status", "default", "prepaid"),
    [
        (TAPE["status"], " charged OFF", ["Prepaid"]),
        (TAPE["status"].astype("category"), {"Charged off"}, "Prepaid"),
        (CODES, [3], 1),
        (CODES.astype(float), ["03"], "1"),
        (CODES.map("{:02d}".format), 3, ["01"]),
    ],
)
def test_statuses_give_the_panel_of_the_dates(status, default, prepaid):
    tape = TAPE.assign(status=status)
    columns = {"default": "status", "prepaid": "status"}
    found = counts(tape, **columns, default_values=default, prepaid_values=prepaid)
    assert_frame_equal(found, counts(prepaid="paid"))
    with pytest.raises(pm.PDLGDError, match="'status' holds statuses.*default_values=.*flag"):
        counts(tape, default="status")


def test_doubtful_statuses_are_named():
    with pytest.raises(pm.PDLGDError, match="'Charge off', which no loan.*mean 'Charged off'"):
        counts(default="status", default_values="Charge off")
    tape = TAPE.replace({"status": {"Matured": "Default", "Prepaid": "Not in default"}})
    with pytest.warns(pm.PDLGDWarning, match=r"'status' is 'Default' for \d+ loans"):
        counts(tape, default="status", default_values="Charged off")
    by_status = {"default": "status", "default_values": "Charged off"}
    for columns, message in [
        ({"status": TAPE["status"].replace("Matured", "IN_DEFAULT")}, "'IN_DEFAULT' for"),
        ({"status": TAPE["status"].mask(TAPE.index < 30)}, "'status' is empty for 30 loans"),
        ({"closed": TAPE["closed"].mask(TAPE["status"] == "Prepaid")}, "'Prepaid' for .* no end"),
        ({"closed": TAPE["opened"] + pd.DateOffset(years=1)}, "whole years after the start"),
    ]:
        with pytest.warns(pm.PDLGDWarning, match=message):
            counts(TAPE.assign(**columns), **by_status)
    with pytest.warns(pm.PDLGDWarning, match="had prepaid by then"):
        assert counts(prepaid="closed")["default"].equals(counts()["default"])
    with pytest.raises(pm.PDLGDError, match="prepaid_values= needs prepaid="):
        counts(prepaid_values=[1])


def as_text(days):
    return days.dt.strftime("%Y-%m-%d")


@pytest.mark.parametrize(
    ("spell", "none"),
    [
        *((as_text, day) for day in ("1900-01-01", "1899-12-30", "1970-01-01", "0001-01-01")),
        *((as_text, day) for day in ("2099-12-31", "0000-00-00")),
        *((lambda days: days.dt.strftime("%Y%m%d").astype(float), n) for n in (0, 99_999_999)),
        *((lambda days: (days - pd.Timestamp("1899-12-30")).dt.days, n) for n in (1, 2_958_465)),
    ],
)
def test_a_placeholder_is_an_empty_cell_and_is_named(spell, none):
    holes = TAPE.assign(opened=TAPE["opened"].mask(TAPE.index < 9))
    filled = holes.assign(**{name: spell(holes[name]).fillna(none) for name in DAYS})
    with pytest.warns(pm.PDLGDWarning, match="placeholder") as caught:
        assert_frame_equal(counts(filled, until=None), counts(holes, until=None))
    assert any(f"'opened' is {none} in 9 rows" in str(one.message) for one in caught)


def test_other_far_dates_get_their_real_cause():
    def refused(message, **columns):
        with pytest.raises(pm.PDLGDError, match=message):
            counts(TAPE.assign(**columns))

    refused("Most of them have 1999-12-31 in 'failed'", failed=TAPE["failed"].fillna("1999-12-31"))
    refused("wrong century", closed=TAPE["due"] - pd.DateOffset(years=100))
    refused(
        "'failed' was read as SAS.*1960", failed=(TAPE["failed"] - pd.Timestamp("1975")).dt.days
    )
    with pytest.warns(pm.PDLGDWarning, match="'failed' is 2050-12-31 for .*placeholder"):
        counts(TAPE.assign(failed=TAPE["failed"].fillna("2050-12-31")))
    with pytest.warns(pm.PDLGDWarning, match="rows of defaults repeat a loan"):
        counts(pd.concat([TAPE, TAPE.dropna(subset="failed")]).rename_axis("loan_id").reset_index())
    for day, years in [("1985-01-01", "15 years before"), ("2065-03-01", "45 years after")]:
        with pytest.warns(pm.PDLGDWarning, match=f"'opened' is {day} in 6 rows, {years}"):
            extra = pd.DataFrame({"opened": pd.to_datetime([day] * 6)})
            counts(pd.concat([TAPE, extra], ignore_index=True))
    with pytest.warns(pm.PDLGDWarning, match="Most defaults in 'failed' are left out.*no start"):
        counts(
            TAPE.assign(opened=TAPE["opened"].mask(TAPE["failed"].notna() & (TAPE.index % 4 > 0)))
        )


def test_two_digit_years_stay_in_one_century(tmp_path):
    tape = TAPE.assign(closed=TAPE["closed"].fillna(TAPE["due"]))
    tape.to_csv(tmp_path / "tape.csv", index=False, date_format="%d-%b-%y")
    read = pm.read_table(tmp_path / "tape.csv")
    assert (read["closed"].to_numpy() == tape["closed"].to_numpy()).all()
    assert f"{tape['closed'].max():%d-%b-%y is %Y-%m-%d}" in counts(read).attrs["description"]
    assert_frame_equal(counts(pd.read_csv(tmp_path / "tape.csv")), counts())


@pytest.mark.parametrize("unit", ["D", "s", "ms", "ns"])
def test_counts_from_1970(unit):
    epoch = pd.Timestamp("1970-01-01")
    tape = TAPE.assign(**{name: (TAPE[name] - epoch) / pd.Timedelta(1, unit) for name in DAYS})
    assert_frame_equal(counts(tape), counts())
    assert "from 1970" in counts(tape).attrs["description"].facts["Start"]
    if unit != "ns":
        with pytest.warns(pm.PDLGDWarning, match="counted from 19.*wrong by ten years.*until="):
            counts(tape, until=None)
        since_1960 = tape[DAYS] + pd.Timedelta(days=3653) / pd.Timedelta(1, unit)
        assert_frame_equal(counts(since_1960), counts())


def test_arrows_dates_and_times():
    for kind in ("timestamp[ms][pyarrow]", "date32[pyarrow]"):
        assert_frame_equal(counts(TAPE.astype(dict.fromkeys(DAYS, kind)).iloc[::-1]), counts())


def test_the_description_travels_with_the_panel(tmp_path):
    panel = pm.panel_from_loans(TAPE, **DATES, prepaid="paid")
    described = panel[panel["age"] >= 0].attrs["description"]
    expected = counts(prepaid="paid").set_index("period").rename(columns={"default": "defaults"})
    assert_frame_equal(described.frame[list(expected)], expected)
    assert_frame_equal(
        pickle.loads(pickle.dumps(panel)).attrs["description"].frame, described.frame
    )
    panel.to_parquet(tmp_path / "panel.parquet")
    assert pd.read_parquet(tmp_path / "panel.parquet").attrs["description"] == str(described)
    built = pm.FactorProbit.from_formula("prepaid ~ 1", pd.concat([panel, panel]), time="period")
    assert built.describe().facts["Tape, start"] == described.facts["Start"]
    assert built.describe().left_out["rows"].tolist() == list(panel.attrs["left_out"].values())


def test_the_commands_take_statuses_and_see_the_tapes_flag(pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TAPE.assign(bad=TAPE["failed"].notna()).to_csv("tape.csv", index=False, date_format="%d/%m/%Y")
    status, _, err = pdlgd(
        *("panel", "tape.csv", "--start", "opened", "--end", "closed", "-o", "panel.csv"),
        *("--default", "status", "--default-values", "Charged off", "--prepaid", "paid"),
        *("--dayfirst", "--until", "01/12/2019", "--freq", "quarter"),
    )
    assert (status, "observed to 2019-12-01" in err, "Default rate" in err) == (0, True, True)
    expected = counts(prepaid="paid", freq="quarter", until="2019-12-01")[["default", "prepaid"]]
    assert pd.read_csv("panel.csv")[list(expected)].sum().equals(expected.sum())
    err = pdlgd("fit", "panel.csv", "--pd", "bad ~ 1", "--time", "period")[2]
    assert "'bad' is 1 in" in err
    assert "Use default as the response, left of ~" in err
    with pytest.raises(pm.PDLGDError, match="until= must be a date, written as 2014-01-31"):
        counts(until="01/12/2019")
