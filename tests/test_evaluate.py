"""`fit.evaluate`: how it reads later data, and its figures against plain computation."""

import json

import make_validation
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ROOT, loans, model, parsed
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from plain_validation import pairwise_auc
from scipy import stats

import pdlgd_models as pm

DATA = loans(periods=18, obligors=250, p_zero=0.1)
EARLY, LATER = DATA.query("period <= 2014"), DATA.query("period > 2014")
FIT = model(EARLY).fit()
SCORED = LATER.assign(pd=FIT.predict(LATER, "pd"), estimate=FIT.predict(LATER, "lgd"))
QUICK = {"nsim": 1000}
PLAIN = ["obligors", "defaults", "pd", "default_rate", "jeffreys_p", "binomial_p", "rescaled"]
FIGURES = ("pd", "pd_by_period", "lgd", "lgd_by_period", "discrimination")


@pytest.fixture(scope="module")
def found():
    return FIT.evaluate(LATER, by="grade", **QUICK)


def assert_same(one, other, names=FIGURES):
    for name in names:
        assert_frame_equal(getattr(one, name), getattr(other, name), check_dtype=False, rtol=1e-6)
    assert_series_equal(one.psi, other.psi)
    assert one.brier == pytest.approx(other.brier)


def groups_of(found, rows, side):
    """Each row of one side's three tables, with the data behind it."""
    by_grade, by_period, total = (
        getattr(found, side + end) for end in ("", "_by_period", "_total")
    )
    yield total, rows
    for table, column in ((by_grade, "grade"), (by_period, "period")):
        assert table.index.tolist() == sorted(set(rows[column]))
        for label, own in rows.groupby(column):
            yield table.loc[label], own


def test_the_calibration_of_the_pd(found):
    for row, own in groups_of(found, SCORED, "pd"):
        size, defaults, chance = len(own), own["default"].sum(), own["pd"].mean()
        jeffreys = stats.beta.cdf(chance, defaults + 0.5, size - defaults + 0.5)
        binomial = stats.binomtest(defaults, size, chance, "greater").pvalue
        expected = [size, defaults, chance, defaults / size, jeffreys, binomial]
        assert row[PLAIN[:-1]].tolist() == pytest.approx(expected)


def test_the_calibration_of_the_lgd_is_not_capped():
    rows = SCORED.query("default == 1").eval("lgd = 1.3 * lgd - 0.05")
    found = FIT.evaluate(LATER.assign(lgd=rows["lgd"]), by="grade", **QUICK)
    for row, own in groups_of(found, rows, "lgd"):
        test = stats.ttest_rel(own["lgd"], own["estimate"], alternative="greater")
        expected = [len(own), own["estimate"].mean(), own["lgd"].mean(), *test]
        assert row.iloc[:5].tolist() == pytest.approx(expected, rel=1e-5)
    outside = len(rows.query("lgd < 0 or lgd > 1"))
    assert f"not capped, and {outside} lie outside" in " ".join(found.notes)


def test_discrimination_against_the_fitted_sample(found):
    now, se = pairwise_auc(SCORED["pd"], SCORED["default"])
    before, earlier_se = pairwise_auc(FIT.predict(EARLY, "pd"), EARLY["default"])
    pvalues = stats.norm.sf((before - now) / np.array([se, np.hypot(se, earlier_se)]))
    figures = np.array([now, *stats.norm.interval(0.95, now, se), before])
    assert_allclose(found.discrimination.loc["auc"], [*figures, *pvalues])
    assert_allclose(found.discrimination.loc["gini"], [*(2 * figures - 1), *pvalues])
    brier = ((SCORED["pd"] - SCORED["default"]) ** 2).mean()
    assert [found.auc, found.gini, found.brier] == pytest.approx([now, 2 * now - 1, brier])
    for name, data in {"estimate": LATER, "fitted": EARLY}.items():
        lost = data.query("default == 1")
        expected = pm.validation.generalized_auc(lost["lgd"], FIT.predict(lost, "lgd")).value
        assert found.discrimination.at["generalized_auc", name] == pytest.approx(expected)


def test_the_psi_of_the_score_and_of_each_term():
    shifted = LATER.eval("x1 = x1 + 0.5").query("grade != 'A' or secured")
    found = FIT.evaluate(shifted, **QUICK)
    assert found.psi.index.tolist() == ["pd", "pd_grade", "pd_x1", "lgd", "lgd_x1"]

    def index(before, after):
        first, second = (own.value_counts(normalize=True) for own in (before, after))
        return ((second - first) * np.log(second / first)).sum()

    def in_tenths(before, after):
        edges = [-np.inf, *np.quantile(before, np.arange(1, 10) / 10), np.inf]
        return index(*(pd.Series(pd.cut(own, edges)) for own in (before, after)))

    expected = {
        "pd": in_tenths(*(FIT.predict(data, "pd") for data in (EARLY, shifted))),
        "pd_grade": index(EARLY["grade"], shifted["grade"]),
        "pd_x1": in_tenths(EARLY["x1"], shifted["x1"]),
    }
    assert found.psi[list(expected)].to_dict() == pytest.approx(expected)
    counts = found.classes.loc["pd_grade", "later"]
    assert counts.to_dict() == shifted["grade"].value_counts().to_dict()
    assert 0.1 < found.psi["pd_x1"] < 0.4


def test_bands_and_the_labels_that_they_are_given():
    found = FIT.evaluate(LATER, bands=[0.05, 0.1, 0.2], **QUICK).pd
    assert found.index.tolist() == ["under 5%", "5% to 10%", "10% to 20%", "20% and over"]
    plain = SCORED.groupby(pd.cut(SCORED["pd"], [0, 0.05, 0.1, 0.2, 1]), observed=True)["default"]
    assert_allclose(found[["obligors", "defaults"]], plain.agg(["size", "sum"]))
    tenths = FIT.evaluate(LATER, **QUICK).pd["obligors"]
    starts = np.array([float(label.partition("%")[0]) / 100 for label in tenths.index[1:]])
    assert_allclose(starts, np.quantile(SCORED["pd"], np.arange(1, 10) / 10), rtol=0.01)
    assert tenths.tolist() == np.bincount(np.digitize(SCORED["pd"], starts)).tolist()
    by_covariate = FIT.evaluate(LATER, by="x1", **QUICK).pd
    lowest = float(by_covariate.index[0].removeprefix("under "))
    assert by_covariate["obligors"].iloc[0] == (LATER["x1"] < lowest).sum()


def test_rows_with_no_label_are_a_group():
    desk = LATER["grade"].where(LATER["secured"])
    found = FIT.evaluate(LATER.assign(desk=desk), by="desk", **QUICK).pd["obligors"]
    assert found.to_dict() == desk.fillna("(missing)").value_counts().to_dict()


def test_counts_and_weights_equal_their_rows():
    results = model(EARLY, "default ~ grade + secured", "lgd ~ grade").fit()
    keys, lost = ["period", "grade", "secured"], LATER.query("default == 1")
    rows = results.evaluate(LATER.sort_values(keys), **QUICK)
    counts = LATER.groupby(keys)["default"].agg(n="size", default="sum").reset_index()
    assert_same(results.evaluate(counts, lgd_data=lost, trials="n", **QUICK), rows, FIGURES[:2])
    weighted = LATER.groupby([*keys, "default", "lgd"], dropna=False).size().reset_index(name="k")
    assert_same(results.evaluate(weighted, weights="k", **QUICK), rows, ["pd", "discrimination"])

    copies = LATER.assign(k=np.arange(len(LATER)) % 3)
    one, other = (
        results.evaluate(data, weights=name, **QUICK)
        for data, name in ((copies, "k"), (copies.loc[copies.index.repeat(copies["k"])], None))
    )
    assert_frame_equal(one.pd[PLAIN], other.pd[PLAIN], rtol=1e-6)
    assert_frame_equal(one.lgd.iloc[:, :5], other.lgd.iloc[:, :5])
    assert_frame_equal(one.discrimination, other.discrimination)


def test_a_loaded_fit_gives_the_same(found, tmp_path):
    FIT.save(tmp_path / "fit.json")
    loaded = pm.load(tmp_path / "fit.json").evaluate(LATER, by="grade", **QUICK)
    assert_same(loaded, found)
    assert str(loaded) == str(found)


def test_a_fit_from_arrays_reads_its_columns_by_name():
    lost = EARLY.query("default == 1")
    of_pd = EARLY["default"], EARLY[["x1"]].assign(const=1), EARLY["period"]
    results = pm.JointPDLGD(*of_pd, lost["lgd"], lost[["x1"]].assign(const=1), lost["period"]).fit()
    expected = model(EARLY, "default ~ x1").fit().evaluate(LATER, **QUICK)
    found = results.evaluate(LATER, **QUICK)
    assert_frame_equal(found.pd[PLAIN], expected.pd[PLAIN], rtol=1e-4)
    assert_frame_equal(found.lgd.iloc[:, :5], expected.lgd.iloc[:, :5], rtol=1e-4)


def test_without_lgds_only_the_pd_is_scored():
    probit = pm.FactorProbit.from_formula("default ~ x1", EARLY, time="period").fit()
    lacking = FIT.evaluate(LATER.drop(columns="lgd"), **QUICK)
    for found in (probit.evaluate(LATER, **QUICK), lacking):
        assert (found.lgd, len(found.verdict), len(found.plot().axes)) == (None, 1, 3)
    assert "no LGD is checked" in " ".join(lacking.notes)
    pyplot.close("all")


def test_a_year_with_no_default():
    calm = LATER.query("period == 2015 and default == 0")
    found = FIT.evaluate(calm, **QUICK)
    assert (np.isnan(found.auc), found.lgd, found.pd_total["miss"]) == (True, None, "level")
    assert "too high" in found.verdict[0]
    assert "ranking cannot be tested" in str(found).replace("\n ", "")


def test_it_says_which_periods_were_fitted(found):
    assert found.overlap.empty and "overlap" not in str(found)
    mixed = FIT.evaluate(DATA.query("period >= 2013"), **QUICK)
    assert mixed.overlap.tolist() == [2013, 2014]
    assert "overlap the fitted periods (2 of 6: 2013, 2014)" in mixed.verdict[0]
    own = FIT.evaluate(EARLY, **QUICK)
    assert_allclose(own.psi, 0, atol=1e-12)
    assert_allclose(own.discrimination["estimate"], own.discrimination["fitted"])


def test_macro_terms_read_the_later_history():
    macro = pd.DataFrame({"period": range(1999, 2019), "u": np.sin(np.arange(20.0))})
    formulas = "default ~ x1 + lag(u, 1)", "lgd ~ u"
    short, whole = (model(EARLY, *formulas, macro=own).fit() for own in (macro[:16], macro))
    found = short.evaluate(LATER, macro=macro[16:], **QUICK)
    assert_same(found, whole.evaluate(LATER, **QUICK))
    expected = whole.predict(LATER, "pd").groupby(LATER["period"]).mean()
    assert_allclose(found.pd_by_period["pd"], expected)
    with pytest.raises(pm.PDLGDError, match="'u'|u, 1"):
        short.evaluate(LATER, **QUICK)
    with pytest.raises(pm.PDLGDError, match="'u' is a column of both"):
        short.evaluate(LATER.assign(u=0.5), macro=macro, **QUICK)


@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")  # on the class with no defaults
def test_a_class_that_had_no_defaults():
    def calm(data):
        return data.query("grade != 'C' or default == 0")

    results = model(calm(EARLY), lgd="lgd ~ grade").fit()
    assert np.isnan(results.evaluate(calm(LATER), "grade", **QUICK).pd.at["C", "jeffreys_p"])
    with pytest.warns(pm.PDLGDWarning, match="the fit saw no LGD of such a class"):
        found = results.evaluate(LATER, "grade", **QUICK)
    assert found.pd.at["C", "jeffreys_p"] == 0 and found.pd.at["C", "miss"]
    assert found.lgd_total["lgds"] == calm(LATER)["default"].sum()


def test_weights_that_are_shares_draw_a_warning():
    with pytest.warns(pm.PDLGDWarning, match="see only 1 at risk"):
        FIT.evaluate(LATER.assign(k=1 / len(LATER)), weights="k", **QUICK)


def test_monthly_rows_are_merged_as_the_fits_were():
    def monthly(data):
        rows = data.assign(loan=np.arange(len(data)))
        january = rows.assign(default=0, lgd=np.nan, date=rows["period"].astype(str) + "-01-31")
        return pd.concat([january, rows.assign(date=rows["period"].astype(str) + "-07-31", x1=9)])

    options = {"time": "date", "freq": "year", "obligor": "loan"}
    found = model(monthly(EARLY), **options).fit().evaluate(monthly(LATER), **QUICK)
    assert_allclose(found.pd_by_period["obligors"], 250)
    assert_allclose(found.pd_by_period["pd"], SCORED.groupby("period")["pd"].mean(), rtol=1e-5)
    assert found.lgd_total["realised_lgd"] == pytest.approx(LATER["lgd"].mean())


def test_open_workouts_are_left_out_and_no_estimate_uses_the_time():
    data = loans(periods=18, workout_median=1.5, lgd_log_workout_time=0.6)
    names = {name: name for name in ("workout_time", "workout_open")}
    results, later = model(data.query("period <= 2014"), **names).fit(), data.query("period > 2014")
    closed = later.query("default == 1 and workout_open == 0")
    with_part_losses = later.assign(lgd=later["lgd"].mask(later["workout_open"] == 1, 0.99))
    found = results.evaluate(with_part_losses, **QUICK)
    estimate = results.predict(closed[["x1", "grade"]], "lgd").mean()
    assert found.lgd_total.iloc[:3].tolist() == pytest.approx(
        [len(closed), estimate, closed["lgd"].mean()]
    )
    assert abs(results.predict(closed, "lgd").mean() - estimate) > 0.02
    assert f"Left out {later['default'].sum() - len(closed)} open" in " ".join(found.notes)


def test_rows_with_gaps_are_counted_out():
    gaps = LATER.assign(x1=LATER["x1"].mask(np.arange(len(LATER)) % 50 == 0))
    with pytest.warns(pm.PDLGDWarning, match="Dropped 20 rows from the PD side") as raised:
        found = FIT.evaluate(gaps, **QUICK)
    assert raised[0].filename == __file__
    assert_same(found, FIT.evaluate(gaps.dropna(subset="x1"), **QUICK))
    assert "Dropped 20 rows" in found.notes[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data.drop(columns="period"), {}, "no column 'period'"),
        (lambda data: data.drop(columns="x1"), {}, "x1"),
        (lambda data: data.iloc[:0], {}, "no rows"),
        (lambda data: data.assign(grade="Z"), {}, "Z"),
        (lambda data: data.eval("default = 2 * default"), {}, "default"),
        (lambda data: data.eval("lgd = 100 * lgd"), {}, "looks like percent"),
        (lambda data: data.assign(period="2015Q1"), {}, "period"),
        (lambda data: data.assign(id=data.index.astype(str)), {"by": "id"}, "an identifier"),
        (lambda data: data, {"by": "grde"}, "grade"),
        (lambda data: data, {"bands": [1, 5]}, "rising PDs as fractions"),
        (lambda data: data, {"macro": pd.DataFrame({"u": [1]})}, "no macro variable"),
        (lambda data: data, {"alpha": 5}, "alpha"),
        (lambda data: data, {"nsim": 10}, "nsim"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(pm.PDLGDError, match=message):
        FIT.evaluate(change(LATER), **(QUICK | options))


def test_labels_stay_text_in_every_export(tmp_path):
    labels = {"A": "<script>x</script>", "B": "=1+1", "C": r"$\bad{"}
    found = FIT.evaluate(LATER.assign(desk=LATER["grade"].map(labels)), by="desk", **QUICK)
    tags, text = parsed(found.summary().as_html())
    assert "script" not in dict(tags) and all(label in text for label in labels.values())
    found.to_excel(tmp_path / "found.xlsx")
    book = openpyxl.load_workbook(tmp_path / "found.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    assert any(cell.value == pytest.approx(found.auc) for cell in cells if cell.data_type == "n")
    figure = found.plot()
    figure.savefig(tmp_path / "found.png", dpi=30)
    survivors, defaults = figure.axes[0].lines[1].get_data()
    assert np.diff(survivors) @ (defaults[1:] + defaults[:-1]) / 2 == pytest.approx(found.auc)
    assert_allclose(figure.axes[2].lines[1].get_ydata(), found.pd["default_rate"])
    pyplot.close("all")


def test_the_command_passes_every_flag_on(pdlgd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIT.save("fit.json")
    later = LATER.rename(columns={"period": "year"}).assign(k=np.arange(len(LATER)) % 2 + 1)
    later.drop(columns="lgd").to_csv("later.csv", index=False)
    later.query("default == 1").to_csv("lgds.csv", index=False)
    status, out, _ = pdlgd(
        *("evaluate", "later.csv", "--fit", "fit.json", "--lgd-data", "lgds.csv", "--time", "year"),
        *("--weights", "k", "--by", "grade", "--bands", 0.05, 0.1, "--alpha", 0.1, "--exact"),
        *("--nsim", 2000, "--seed", 4, "--plot", "found.svg", "--format", "json"),
    )
    expected = FIT.evaluate(
        later.drop(columns="lgd"),
        "grade",
        bands=[0.05, 0.1],
        lgd_data=later.query("default == 1"),
        time="year",
        weights="k",
        alpha=0.1,
        parameter_uncertainty=False,
        nsim=2000,
        rng=4,
    )
    record = json.loads(out)
    assert (status, record["verdict"]) == (0, expected.verdict)
    for side in ("pd", "lgd"):
        assert record[side]["B"] == pytest.approx(getattr(expected, side).loc["B"].to_dict())
    assert "ROC curve" in (tmp_path / "found.svg").read_text()
    status, _, err = pdlgd("evaluate", "later.csv")
    assert (status, "Give both" in err) == (2, True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")  # on gaps, and very large banks
def test_banks_fitted_to_2007_fail_on_the_crisis(real_data):
    found = make_validation.banks_after_2007(real_data)
    banks = pd.read_csv(real_data / "fdic/bank_panel_1993_2015.csv.gz").query("year > 2007")
    by_year = banks.dropna(subset="tier1_ratio").groupby("year")
    assert_allclose(found.pd_by_period["default_rate"], by_year["default"].mean())
    assert_allclose(found.lgd_by_period["realised_lgd"], by_year["lgd"].mean())
    assert (found.pd_total["miss"], found.lgd_total["miss"]) == ("both", "")
    assert make_validation.bank_parts(found)["bands"] in (ROOT / "docs/real_data.md").read_text()
