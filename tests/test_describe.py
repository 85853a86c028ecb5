"""The description of what was read, against pandas' own sums."""

import json
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import loans, model, parsed
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdlgd_models as pm

_rng = np.random.default_rng(8)
DATA = loans(p_zero=0.15, p_one=0.1).assign(
    copies=_rng.integers(1, 4, 1800), months=_rng.exponential(9, 1800), open=_rng.random(1800) < 0.2
)
MONTHLY = pd.DataFrame(
    {"jobless": 6 + _rng.standard_normal(216)}, pd.period_range("1997-01", periods=216, freq="M")
)
YEARLY = MONTHLY["jobless"].groupby(MONTHLY.index.year).mean()


def test_the_table_is_weighted_and_has_the_lgds_as_recorded():
    data = DATA.assign(lgd=DATA["lgd"].mask(DATA["lgd"] == 1, 1.1))
    options = {"weights": "copies", "workout_time": "months", "workout_open": "open"}
    described = model(data, lgd_bounds="clip", **options).describe()
    copied = data.loc[data.index.repeat(data["copies"])]
    defaults = copied[copied["default"] == 1]
    lgds = defaults[~defaults["open"]].groupby("period")["lgd"]
    expected = {
        "at_risk": copied.groupby("period").size(),
        "defaults": defaults.groupby("period").size(),
        "default_rate": copied.groupby("period")["default"].mean(),
        "lgds": lgds.size(),
        "mean_lgd": lgds.mean(),
        "share_zero": lgds.agg(lambda own: np.mean(own == 0)),
        "share_one": lgds.agg(lambda own: np.mean(own >= 1)),
        "share_open": defaults.groupby("period")["open"].mean(),
    }
    assert_frame_equal(described.frame, pd.DataFrame(expected), check_dtype=False)


def test_macro_terms_are_shown_as_joined():
    terms = "default ~ lag(jobless, 1) + I(x1 * jobless)", "lgd ~ growth(jobless, 2)"
    described = model(DATA, *terms, macro=MONTHLY).describe()
    expected = {
        "lag(jobless, 1)": YEARLY.shift(1),
        "jobless": YEARLY,
        "growth(jobless, 2)": YEARLY.pct_change(2),
    }
    assert_allclose(described.frame[list(expected)], pd.DataFrame(expected).loc[2001:2012])
    assert described.facts["Macro table"].endswith("2014-12; its months are averaged by year")


def test_what_is_left_out_is_counted_once_with_its_defaults():
    gaps = DATA.assign(
        x1=DATA["x1"].mask(DATA.index % 50 == 0), grade=DATA["grade"].mask(DATA.index % 20 == 0)
    )
    left = model(gaps, "default ~ x1 + grade", "lgd ~ 1", weights="copies").describe().left_out
    first, second = gaps["x1"].isna(), gaps["grade"].isna() & gaps["x1"].notna()
    assert left.to_numpy().tolist() == [
        [rows.sum(), gaps["default"][rows] @ gaps["copies"][rows]] for rows in (first, second)
    ]
    assert list(left.index) == ["rows with no value in 'x1'", "rows with no value in 'grade'"]


@pytest.mark.parametrize(
    ("spell", "fact"),
    [
        (lambda years: years, "'period': as written"),
        (lambda years: 100 * years + 12, "201212 is 2012-12, read as YYYYMM"),
        (lambda years: (years - 2000) * 365 + 36_600, "read as Excel day numbers, from 1900"),
        (lambda years: "31/12/" + years.astype(str).str[2:], "31/12/12 is 2012-12-31"),
    ],
)
def test_it_says_how_the_periods_were_read(spell, fact):
    assert fact in model(DATA.assign(period=spell(DATA["period"]))).describe().facts["Periods"]


def test_every_kind_of_model_describes_itself(joint, series_model):
    whole = joint.model.describe().frame
    assert_frame_equal(pm.FactorProbit.like(joint.model).describe().frame, whole.iloc[:, :3])
    assert_frame_equal(pickle.loads(pickle.dumps(joint.model)).describe().frame, whole)
    simulated = joint.simulate_model(rng=1)
    assert simulated.describe().frame["lgds"].sum() != whole["lgds"].sum()
    assert_allclose(simulated.describe().frame["at_risk"], whole["at_risk"])
    arrays = pm.FactorProbit(DATA["default"], None, DATA["period"]).describe().frame
    assert_allclose(arrays["default_rate"], DATA.groupby("period")["default"].mean())
    rates = pm.datasets.load_rate_series()
    assert_allclose(
        series_model.describe().frame["mean_lgd"], rates["loss_rate"] / rates["default_rate"]
    )


def test_it_prints_plots_and_exports_with_labels_as_text(tmp_path):
    name = "=<b>$x$"
    macro = MONTHLY.rename(columns={"jobless": name})
    described = model(DATA, f"default ~ Q({name!r})", macro=macro).describe()
    rate = DATA["default"][DATA["period"] == 2001].mean()
    assert f"{rate:.2%}" in str(described)
    tags, text = parsed(described._repr_html_())
    assert (name in text, "b" in dict(tags)) == (True, False)
    described.to_excel(tmp_path / "data.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "data.xlsx").active.values)
    assert next(row for row in rows if row[0] == "2001")[3] == pytest.approx(rate)
    panels = described.plot().axes
    assert_allclose(
        [bar.get_height() for bar in panels[1].patches], described.frame["default_rate"]
    )
    assert_allclose(panels[3].lines[0].get_ydata(), YEARLY.loc[2001:2012])


def test_the_command_gives_the_same(pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dated = DATA.assign(period="31/12/" + DATA["period"].astype(str).str[2:])
    dated.to_csv("loans.csv", index=False)
    flags = "loans.csv", "--pd", "default ~ 1", "--time", "period", "--freq", "year"
    status, out, _ = pdlgd("describe", *flags, "--format", "json", "--plot", "data.svg")
    record = json.loads(out)
    assert (status, record["periods"]["2001"]["at_risk"]) == (0, 150)
    assert "31/12/12 is 2012-12-31" in record["facts"]["Periods"]
    assert "<svg" in (tmp_path / "data.svg").read_text()
    assert "Mean LGD" in pdlgd("describe", *flags, "--lgd", "lgd ~ 1")[1]
    assert "which are simulated" in pdlgd("describe")[1]
    assert "must end in .png" in pdlgd("describe", "--plot", "data.txt")[2]
