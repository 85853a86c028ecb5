"""`projection.against`: what happened, and the band, against a plain simulation of the book."""

import json

import make_validation
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, loans, model, parsed
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from prepaying_loans import BOOK, MACRO, PATHS, TERMS, fits, followed

import pdlgd_models as pm

FIT, PREPAY = fits("ar1")
_rng = np.random.default_rng(0)
LOANS = BOOK.sample(400, replace=True, random_state=0, ignore_index=True).assign(
    loan=[f"L{number}" for number in range(400)],
    x1=_rng.standard_normal(400),
    balance=_rng.lognormal(5, 0.8, 400).round(),
)
PROJECTION = FIT.project(LOANS, PATHS, probabilities=[0.7, 0.3], **TERMS, prepayment=PREPAY)


def history():
    """One draw under the base scenario, with a row for each loan and quarter at risk."""
    drawn = followed(FIT, PREPAY, LOANS, PATHS["Base"], 1, np.random.default_rng(3))
    step, loan = np.indices(drawn.loss.shape[:2]).reshape(2, -1)
    rows = LOANS.iloc[loan][["loan", "x1", "balance", "left"]].assign(
        period=PATHS["Base"].index[step],
        default=drawn.defaults.ravel() * 1,
        prepaid=drawn.prepayments.ravel() * 1,
        lgd=np.where(drawn.defaults, drawn.lgd, np.nan).ravel(),
        loss=drawn.loss.ravel(),
        step=step,
    )
    rows = rows.reset_index(drop=True).eval("owed = balance * (1 - step / left)")
    ended = rows.eval("default + prepaid")
    return rows[(ended.groupby(rows["loan"]).cumsum() == ended) & (rows["step"] < rows["left"])]


ROWS = history()
HAPPENED = ROWS.groupby("period")[["default", "prepaid", "loss"]].sum()


def realised(check):
    return check.frame.xs("realised", axis=1, level=1)


@pytest.fixture(scope="module")
def check():
    return PROJECTION.against(ROWS, "Base")


def test_it_sets_the_projection_beside_the_rows_sums(check):
    assert_allclose(realised(check), HAPPENED)
    expected = PROJECTION.run_off.join(PROJECTION.by_period["loss_undiscounted"]).loc["Base"]
    assert_allclose(check.frame.xs("projected", axis=1, level=1), expected)
    assert_allclose(check.total[["projected", "realised"]].T, [expected.sum(), HAPPENED.sum()])
    assert check.frame.index.equals(PATHS["Base"].index)


@pytest.mark.parametrize("scenario", ["Adverse", None])
def test_the_band_is_that_of_plain_simulation(scenario):
    rng, counts = (
        np.random.default_rng(1),
        {"Adverse": 3000} if scenario else {"Base": 2100, "Adverse": 900},
    )
    draws = [followed(FIT, PREPAY, LOANS, PATHS[name], n, rng) for name, n in counts.items()]
    found = PROJECTION.against(ROWS, scenario, alpha=0.2)
    for name in ("defaults", "prepayments", "loss"):
        outcomes = np.hstack([getattr(own, name).sum(axis=1) for own in draws])
        outcomes = np.vstack([outcomes, outcomes.sum(axis=0)])
        table = np.vstack([found.frame[name], found.total.loc[name]])
        for limit, level in ((table[:, [1]], 0.1), (table[:, [2]], 0.9)):
            assert ((outcomes < limit).mean(axis=1) < level + 0.025).all()
            assert ((outcomes <= limit).mean(axis=1) > level - 0.025).all()


def test_strangers_other_periods_and_rows_after_a_default_are_left_out(check):
    strangers = ROWS.assign(loan="new " + ROWS["loan"])
    before = ROWS.query("step == 0").assign(period=pd.Period("2005Q4"), default=1, lgd=0.5)
    again = ROWS.query("default == 1 and step < 4").assign(period=lambda rows: rows["period"] + 1)
    found = PROJECTION.against(pd.concat([strangers, before, ROWS, again]), "Base")
    assert_frame_equal(found.frame, check.frame)


def test_rows_without_names_and_counts_need_their_exposures():
    nameless = ROWS.drop(columns="loan")
    with pytest.raises(pm.PDLGDError, match="need each default's exposure"):
        PROJECTION.against(nameless)
    assert_allclose(realised(PROJECTION.against(nameless, ead="owed")), HAPPENED)
    with pytest.raises(pm.PDLGDError, match="more loans than the book has left"):
        PROJECTION.against(pd.concat([nameless, nameless[:50]]), ead="owed")

    sums = {"n": ("x1", "size"), "default": ("default", "sum"), "paid": ("prepaid", "sum")}
    counts = ROWS.groupby("period", as_index=False).agg(**sums)
    lost = ROWS.query("default == 1")[["period", "lgd"]]
    of_units = FIT.project(LOANS, PATHS, remaining="left")
    found = realised(of_units.against(counts, trials="n", prepaid="paid", lgd_data=lost))
    assert_allclose(found, ROWS.groupby("period")[["default", "prepaid", "lgd"]].sum())


def test_a_default_with_no_lgd_counts_at_the_projected_one():
    waiting = ROWS.assign(lgd=ROWS["lgd"].mask(ROWS["step"] == 2))
    found = PROJECTION.against(waiting, "Base")
    exposure = ROWS.query("step == 2 and default == 1")["owed"].sum()
    expected = exposure * PROJECTION.by_period.at[("Base", 3), "lgd"]
    assert realised(found)["loss"].iloc[2] == pytest.approx(expected)
    assert "counts at the projected one. It is in 2006Q3" in " ".join(found.notes)


def test_it_says_which_totals_are_outside_the_band(check):
    assert all("inside the band" in sentence for sentence in check.verdict)
    hasty = FIT.project(LOANS, PATHS["Base"], **TERMS, prepayment=0.005).against(ROWS)
    assert "Prepayments came to" in hasty.verdict[1] and "above the band" in hasty.verdict[1]
    assert "above" in parsed(hasty.summary().as_html())[1]
    panels = hasty.plot().axes
    assert [panel.get_title(loc="left") for panel in panels] == [
        "Defaults",
        "Prepayments",
        "Losses",
    ]
    assert_allclose(panels[2].lines[1].get_ydata(), HAPPENED["loss"])
    pyplot.close("all")


def test_missing_loans_draw_a_warning():
    with pytest.warns(pm.PDLGDWarning, match="have 300 of the book's 400 performing loans"):
        PROJECTION.against(ROWS[ROWS["loan"].isin(LOANS["loan"][:300])])


def test_loans_that_vanish_later_draw_a_warning():
    halved = ROWS[(ROWS["step"] < 2) | ROWS["loan"].isin(LOANS["loan"][:200])]
    with pytest.warns(pm.PDLGDWarning, match="loans before the term's end") as raised:
        PROJECTION.against(halved)
    gone = len(ROWS.query("step == 2")) - len(halved.query("step == 2"))
    assert gone / 2 < int(str(raised[0].message).split()[5]) <= gone
    with pytest.warns(pm.PDLGDWarning, match="of the book's 400 performing loans in 2006Q3"):
        PROJECTION.against(halved.query("step >= 2"))


def test_a_flag_of_prepayment_that_stays_on_counts_once(check):
    again = ROWS.query("prepaid == 1 and step < 4").assign(period=lambda rows: rows["period"] + 1)
    assert_frame_equal(PROJECTION.against(pd.concat([ROWS, again]), "Base").frame, check.frame)


def test_a_table_of_lgds_is_matched_by_loan():
    rows, lost = ROWS.drop(columns=["lgd", "owed"]), ROWS.query("default == 1")
    lgds = lost[["loan", "period", "lgd", "owed"]]
    twice = pd.concat([lgds, lgds.query("lgd > 0.5")])
    assert_allclose(realised(PROJECTION.against(rows, lgd_data=twice)), HAPPENED)
    # Two facilities for each default, with exposures that only this table has.
    facilities = pd.concat([lgds, lgds.assign(lgd=1.0, owed=10)])
    found = realised(PROJECTION.against(rows, lgd_data=facilities, ead="owed"))
    assert_allclose(found["loss"], HAPPENED["loss"] + 10 * HAPPENED["default"])
    some = PROJECTION.against(rows, lgd_data=twice.query("lgd > 0.3"))
    share = lgds.query("lgd <= 0.3")["owed"].sum() / lgds["owed"].sum()
    assert f"{share:.1%} has no final LGD" in " ".join(some.notes)
    nameless = lgds.drop(columns="loan")
    assert_allclose(realised(PROJECTION.against(rows, lgd_data=nameless, ead="owed")), HAPPENED)
    with pytest.raises(pm.PDLGDError, match="more LGDs than the book has defaults"):
        PROJECTION.against(rows, lgd_data=twice.drop(columns="loan"), ead="owed")


@pytest.mark.parametrize("in_data", [False, True])
def test_a_default_is_divided_among_its_facilities_and_an_open_one_stays_unresolved(in_data):
    rows = ROWS.drop(columns=["lgd"] if in_data else ["lgd", "owed"])
    lgds = ROWS.query("default == 1")[["loan", "period", "lgd", "owed"]]
    small, large = lgds.eval("owed = 0.1 * owed"), lgds.eval("owed = 0.9 * owed")
    owed = lgds.groupby("period")["owed"].sum().reindex(HAPPENED.index, fill_value=0)
    projected = PROJECTION.by_period.loc["Base", "lgd"].to_numpy()

    def loss(table):
        return realised(PROJECTION.against(rows, "Base", lgd_data=table, ead="owed"))["loss"]

    assert_allclose(
        loss(pd.concat([small, large.assign(lgd=1.0)])), 0.1 * HAPPENED["loss"] + 0.9 * owed
    )
    with pytest.warns(pm.PDLGDWarning, match="90.0% has no final LGD"):
        found = loss(pd.concat([small, large.assign(lgd=np.nan)]))
    assert_allclose(found, 0.1 * HAPPENED["loss"] + 0.9 * owed * projected)
    for table in (lgds, lgds.drop(columns="loan")):
        with pytest.warns(pm.PDLGDWarning, match="100.0% has no final LGD"):
            assert_allclose(loss(table.assign(lgd=np.nan)), owed * projected)


def test_a_table_of_lgds_that_names_no_loans():
    rows, lgds = ROWS.drop(columns="lgd"), ROWS.query("default == 1")[["period", "lgd", "owed"]]
    large = ROWS["owed"] > 300
    expected = PROJECTION.against(ROWS.assign(lgd=ROWS["lgd"].mask(ROWS["owed"] < 60)), ead="owed")
    found = PROJECTION.against(rows, lgd_data=lgds.query("owed >= 60"), ead="owed")
    assert_frame_equal(found.frame, expected.frame)
    with pytest.raises(pm.PDLGDError, match="lacks 'owed', and does not name its loans"):
        PROJECTION.against(rows, lgd_data=lgds.drop(columns="owed"), ead="owed")
    with pytest.raises(pm.PDLGDError, match="has no weights"):
        PROJECTION.against(rows.assign(k=1 + large), lgd_data=lgds, ead="owed", weights="k")


def test_lgds_that_are_dated_after_their_default_draw_a_warning():
    lgds = ROWS.query("default == 1")[["loan", "period", "lgd", "step"]]
    late = lgds.assign(period=lgds["period"] + (lgds["step"] == 1).astype(int))
    with pytest.warns(pm.PDLGDWarning, match=f"Left out {HAPPENED['default'].iloc[1]} LGDs"):
        PROJECTION.against(ROWS.drop(columns="lgd"), lgd_data=late)


def test_neither_a_default_nor_a_matured_loan_is_a_prepayment():
    matured = ROWS.query("step == left - 1 and step < 7 and default + prepaid == 0")
    after = matured.assign(period=matured["period"] + 1, prepaid=1)
    rows = pd.concat([ROWS.eval("prepaid = prepaid + default"), after])
    assert_allclose(realised(PROJECTION.against(rows)), HAPPENED)
    with pytest.warns(pm.PDLGDWarning, match="Mark only those that repay before they mature"):
        PROJECTION.against(
            ROWS.assign(prepaid=ROWS["prepaid"].mask(ROWS.eval("step == left - 1"), 1))
        )


def test_part_periods_and_sampled_loans_draw_no_warning_but_a_skipped_period_does():
    in_part = FIT.project(LOANS.eval("left = left - 0.5"), PATHS, **TERMS).against(ROWS)
    sampled = ROWS[ROWS["loan"].isin(LOANS["loan"][::3])].assign(k=3)
    for found in (in_part, PROJECTION.against(sampled, weights="k")):
        assert not any(note.startswith("The data") for note in found.notes)
    with pytest.warns(pm.PDLGDWarning, match="The data skip 2006Q3"):
        PROJECTION.against(ROWS.query("step != 2"))


def in_months(rows):
    """Each quarter's row, after one for its first month in which nothing has happened."""
    quiet = rows.assign(default=0, prepaid=0, lgd=np.nan, owed=0)
    months = [
        table.assign(date=table["period"].dt.asfreq("M", end).dt.end_time.dt.normalize())
        for table, end in ((quiet, "start"), (rows, "end"))
    ]
    return pd.concat(months, ignore_index=True)


def test_monthly_rows_give_the_exposure_at_default_and_a_fits_weights_are_not_used():
    past = loans(periods=20)
    past = past.assign(period=MACRO.index[past["period"] - 2000], loan=past.index, k=10)
    options = {"time": "date", "freq": "quarter", "obligor": "loan", "weights": "k"}
    results = model(in_months(past), "default ~ x1", **options).fit()
    book, later = (own.rename(columns={"loan": "key"}) for own in (LOANS, in_months(ROWS)))
    projection = results.project(book, ead="balance", remaining="left")
    found = projection.against(later.assign(k=10), obligor="key", ead="owed")
    assert_allclose(realised(found), HAPPENED)
    cured = later[:40].assign(date=pd.Timestamp("2005-10-31"), default=1, lgd=0.0)
    found = projection.against(pd.concat([cured, later]), obligor="key", ead="owed")
    assert_allclose(realised(found), HAPPENED)
    with pytest.warns(pm.PDLGDWarning, match="more loans than the book has left"):
        projection.against(later.assign(k=10), obligor="key", ead="owed", weights="k")


def test_two_columns_that_may_name_the_loans():
    projection = FIT.project(LOANS.assign(id=range(400)), PATHS, **TERMS)
    with pytest.raises(pm.PDLGDError, match="loan, id may name the loans"):
        projection.against(ROWS.assign(id=range(len(ROWS))))


def test_a_lumpy_book_has_a_note(check):
    book = LOANS.assign(balance=LOANS["balance"].mask(LOANS.index < 3, 20_000))
    lumpy = FIT.project(book, PATHS, **TERMS).against(ROWS)
    assert ["as concentrated as" in " ".join(own.notes) for own in (check, lumpy)] == [False, True]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (ROWS.assign(period=ROWS["period"] - 20), {}, "the projection runs from 2006Q1 to 2007Q4"),
        (ROWS.assign(loan="x" + ROWS["loan"]), {}, "No 'loan' in the data"),
        (pd.concat([ROWS, ROWS[:1]]), {}, "repeats within a period"),
        (ROWS.assign(prepaid=0.3), {}, "not a flag or a count"),
        (ROWS, {"scenario": "Bad"}, "scenario"),
    ],
)
def test_bad_input(rows, options, message):
    with pytest.raises(pm.PDLGDError, match=message):
        PROJECTION.against(rows, **options)


def test_the_command(pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIT.save("fit.json")
    PREPAY.save("prepay.json")
    rows = ROWS.rename(columns={"loan": "key", "prepaid": "paid"}).eval("owed = 2 * owed")
    rows.to_csv("later.csv", index=False)
    LOANS.rename(columns={"loan": "key"}).to_csv("book.csv", index=False)
    pd.concat(PATHS, names=["scenario", "period"]).to_csv("scenarios.csv")
    flags = (
        *(
            "project",
            "--fit",
            "fit.json",
            "--portfolio",
            "book.csv",
            "--scenarios",
            "scenarios.csv",
        ),
        *(
            "--ead",
            "balance",
            "--remaining",
            "left",
            "--advance",
            "age",
            "--amortization",
            "linear",
        ),
        *("--prepayment", "prepay.json", "--prepaid", "paid", "--ead-at-default", "owed"),
    )
    status, out, _ = pdlgd(
        *flags,
        *("--against", "later.csv", "--against-scenario", "Adverse", "--obligor", "key"),
        *("--plot", "against.svg", "--format", "json"),
    )
    total = pd.DataFrame(json.loads(out)["against"]["total"]).T
    assert status == 0 and "Prepayments" in (tmp_path / "against.svg").read_text()
    assert_allclose(total["realised"], HAPPENED.sum() * [1, 1, 2])
    assert_allclose(total["projected"][:2], PROJECTION.run_off.loc["Adverse"].sum())
    status, _, err = pdlgd(*flags)
    assert (status, "needs --against" in err) == (2, True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Of .* loans and", "ignore:.*above 1")
def test_the_sba_book_of_2010_lost_far_more_than_projected(real_data):
    check = make_validation.sba_book_of_2010(real_data)
    dates = ["ApprovalDate", "ChargeOffDate"]
    tape = pd.read_csv(real_data / "sba/loans_504.csv", parse_dates=dates)
    in_book = tape["ApprovalDate"].between("1990-01-02", "2010-01-01")
    lost = tape[in_book & tape["ChargeOffDate"].between("2010-01-01", "2013-12-31")]
    defaults, _, loss = check.total["realised"]
    assert defaults == len(lost)
    assert 1 < loss / lost["GrossChargeOffAmount"].sum() < 1.02  # a few have no recorded loss
    assert make_validation.sba_parts(check)["table"] in (ROOT / "docs/real_data.md").read_text()
