"""The EBA's rows, the true loss quantile, margins of conservatism and low-default bounds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, ROOT, loans, model
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit, ndtr, ndtri

import pdlgd_models as pm
from pdlgd_models.loan.results import loan_fit_of

DATA = loans(periods=24, obligors=400, rho=0.4, phi_f=0.5, phi_g=0.4)
DATA["size"] = np.random.default_rng(1).lognormal(0, 1.5, len(DATA))
QUARTERS = DATA.assign(period=pd.PeriodIndex.from_ordinals(DATA["period"] - 1851, freq="Q"))
BOOK = pd.DataFrame({"x1": [-1.0, 0, 1.5], "grade": list("ABC"), "size": [5.0, 3, 1]})
ONE = pd.DataFrame(index=[0])


@pytest.mark.parametrize("rho", [0, 0.6])
def test_the_loss_quantile_is_that_of_both_factors(rho):
    results = model(DATA, "default ~ x1").fit(fixed={"rho": rho})
    p, table = results.params, pm.downturn_table(results, BOOK, ead="size", q=0.99)
    f, h = ndtri(stats.qmc.Sobol(2, seed=1).random(2**18)).T
    eta, noise = np.linspace(-9, 9, 721), ndtri((np.arange(2000) + 0.5) / 2000)
    curve, loss = expit(eta[:, None] + p["b2"] * noise).mean(axis=1), 0
    for x1, share in zip(BOOK["x1"], BOOK["size"] / 9, strict=True):
        rate = ndtr((p["pd_Intercept"] + p["pd_x1"] * x1 + p["w"] * f) / np.sqrt(1 - p["w"] ** 2))
        index = (
            p["lgd_Intercept"] + p["lgd_x1"] * x1 + p["b1"] * (rho * f + (1 - rho**2) ** 0.5 * h)
        )
        loss += share * rate * np.interp(index, eta, curve)
    expected = np.quantile(loss, 0.99) - loss.mean()
    assert table.loc["Loss quantile", "capital"] == pytest.approx(expected, rel=0.003)
    assert 0.7 < table.loc["This model", "capital"] / expected < 0.97
    assert list(table.index[:4]) == ["Long-run", "This model", "Frye-Jacobs", "Witzany"]


def test_a_structural_model_has_a_quantile_and_no_reference():
    structural = pm.FactorModel(0.03, 0.35, 0.4, 0.3, lgd=pm.beta_lgd(0.93, 0.1))
    table = pm.downturn_table(structural)
    assert table.loc["Loss quantile", "capital"] == pytest.approx(
        structural.economic_capital(0.999)
    )
    assert table.loc["EBA fallback", "lgd"] == 1.05
    assert table.loc["EBA fallback", "risk_weight"] == pytest.approx(
        1.05 * pm.basel.risk_weight(0.03, 1)
    )
    assert "EBA reference" not in table.index


def test_the_ebas_rows_group_quarters_into_years(tmp_path):
    results = model(QUARTERS).fit()
    lost = QUARTERS.dropna().assign(year=lambda d: d["period"].dt.year).eval("loss = lgd * size")
    years = lost.groupby("year").agg({"lgd": "mean", "loss": "sum", "size": "sum"})
    table = pm.downturn_table(results, BOOK, ead="size")
    assert table.loc["EBA reference", "lgd"] == pytest.approx(years["lgd"].nlargest(2).mean())
    assert table.loc["EBA fallback", "lgd"] == pytest.approx(table.loc["Long-run", "lgd"] + 0.15)
    assert str(years["lgd"].idxmax()) in table.attrs["notes"][0]

    lost.loc[lost.query("year == 2010")["lgd"].idxmax(), "size"] = 1e4
    years = lost.eval("loss = lgd * size").groupby("year")[["loss", "size"]].sum()
    worst = (years["loss"] / years["size"]).nlargest(2).index
    expected = lost.groupby("year")["lgd"].mean()[worst].mean()
    weighted = pm.downturn_table(results, BOOK, ead="size", past_defaults=lost)
    assert weighted.loc["EBA reference", "lgd"] == pytest.approx(expected)
    assert abs(expected - table.loc["EBA reference", "lgd"]) > 0.01

    results.save(tmp_path / "fit.json")
    assert_frame_equal(pm.downturn_table(pm.load(tmp_path / "fit.json"), BOOK, ead="size"), table)
    for changes, message in (
        ({"size": 0}, "not a positive exposure"),
        ({"lgd": 45}, "percent"),
        ({"default": "?"}, "'default'"),
        ({"lgd": -999}, "code for missing"),
    ):
        with pytest.raises(pm.PDLGDError, match=f"In past_defaults.*{message}"):
            pm.downturn_table(results, BOOK, ead="size", past_defaults=lost.assign(**changes))


def test_the_reference_counts_open_workouts_and_unlabelled_years():
    data = loans(obligors=300, workout_median=2, lgd_log_workout_time=0.8)
    times = {"workout_time": "workout_time", "workout_open": "workout_open"}
    results = model(data, **times, periods_per_year=1).fit()
    assert "open workouts" in pm.downturn_table(results, BOOK).attrs["notes"][0]
    counted = DATA.eval("period = period - 2000")
    found = pm.downturn_table(model(counted, periods_per_year=4).fit(), BOOK)
    expected = counted.groupby((counted["period"] - 1) // 4)["lgd"].mean().nlargest(2).mean()
    assert found.loc["EBA reference", "lgd"] == pytest.approx(expected)


def test_the_reference_of_rate_series(ar1):
    years = ar1.rates.groupby(ar1.rates.index.year).sum()
    expected = (years["loss_rate"] / years["default_rate"]).nlargest(2).mean()
    assert pm.downturn_table(ar1).loc["EBA reference", "lgd"] == pytest.approx(expected)


def test_a_fit_of_version_1_says_why_it_has_no_reference():
    old, book = pm.load(ROOT / "tests/fixtures/version_1_joint.json"), DATA.head(3)
    table = pm.downturn_table(old, book, ead="size")
    assert ("EBA reference" in table.index, "past_defaults=" in table.attrs["notes"][0]) == (
        False,
        True,
    )
    table = pm.downturn_table(old, book, ead="size", past_defaults=DATA.fillna(0).assign(size=1))
    expected = DATA.groupby("period")["lgd"].mean().nlargest(2).mean()
    assert table.loc["EBA reference", "lgd"] == pytest.approx(expected)


@pytest.mark.slow
def test_the_margin_of_a_pd_is_its_profile_limit(tmp_path):
    results = model(DATA, "default ~ 1", "lgd ~ 1").fit(dynamics="ar1")
    table = results.margin_of_conservatism(ONE, level=0.9)
    limit = results.conf_int(0.2, "profile", names="pd_Intercept").iloc[0, 1]
    assert table.loc["pd", "margin"] == pytest.approx(
        ndtr(limit) - results.predict(ONE).item(), rel=0.1
    )
    asked = ("pd",), ("lgd",), ("lgd", 0.999)
    assert_allclose(table["estimate"], [results.predict(ONE, *one).item() for one in asked])
    wald = [results.get_prediction(ONE, *one).conf_int(0.2).iloc[0, 1] for one in asked]
    assert (table["margin"] / (wald - table["estimate"])).between(1, 2.2).all()
    results.save(tmp_path / "fit.json")
    assert_frame_equal(pm.load(tmp_path / "fit.json").margin_of_conservatism(ONE), table)


@pytest.mark.parametrize("family", ["logit", "tobit", "ordered_beta"])
def test_with_no_cycle_the_margins_are_walds(family):
    data = loans(obligors=1500, w=0, b1=0, p_one=0.1)
    results = model(data, lgd_family=family).fit(fixed={"w": 0, "b1": 0})
    table = results.margin_of_conservatism(BOOK[2:], 0.95, ead="size")
    for which in ("pd", "lgd"):
        wald = results.get_prediction(BOOK[2:], which).conf_int(0.1).iloc[0, 1]
        assert table.loc[which, "margin"] == pytest.approx(
            wald - table["estimate"][which], rel=0.03
        )


@pytest.mark.slow
def test_an_independent_fit_still_allows_for_runs(fdic, tmp_path):
    own = pm.JointPDLGD.from_formula(**fdic)
    results, bank = own.fit(), {"assets_k": [2e5]}
    with pytest.warns(pm.PDLGDWarning, match="hardly bound pd .* hold phi_f"):
        table = results.margin_of_conservatism(bank)
    assert 5 < table.loc["pd", "upper"] / results.get_prediction(bank).conf_int(0.2)[1].item() < 15
    with pytest.warns(pm.PDLGDWarning, match="hardly bound pd"):
        joint, separate = (
            kind.like(own).fit(dynamics="ar1").margin_of_conservatism(bank)
            for kind in (pm.JointPDLGD, pm.SeparatePDLGD)
        )
    for other in (table, separate):  # estimates differ, but none gets less of a margin
        assert 0.95 < other["margin"]["downturn_lgd"] / joint["margin"]["downturn_lgd"] < 1.15
    judged = own.fit(dynamics="ar1", fixed={"phi_f": 0.85}).margin_of_conservatism(bank)
    assert 2 < judged.loc["pd", "upper"] / judged.loc["pd", "estimate"] < 3.5
    results.save(tmp_path / "fit.json")
    with pytest.raises(pm.PDLGDError, match="without dynamics='ar1' needs the loan rows"):
        pm.load(tmp_path / "fit.json").margin_of_conservatism(bank)


def test_margins_of_the_pd_side_alone():
    results = pm.FactorProbit.from_formula("default ~ x1", DATA, time="period").fit()
    low, high = (results.margin_of_conservatism(level=level) for level in (0.75, 0.9))
    assert list(low.index) == ["pd"]
    assert 1.8 < high["margin"].item() / low["margin"].item() < 3
    with pytest.raises(pm.PDLGDError, match="not a percentage"):
        results.margin_of_conservatism(level=90)
    with pytest.raises(pm.PDLGDError, match="no estimation error"):
        results.model.fix(results.params).margin_of_conservatism()
    with pytest.warns(pm.PDLGDWarning, match="only 5 periods"):
        short = pm.FactorProbit.from_formula("default ~ 1", DATA[:2000], time="period").fit()
    with pytest.warns(pm.PDLGDWarning, match="5 periods cannot show dependence"):
        assert 0 < short.margin_of_conservatism()["margin"].item() < 0.2


def test_pluto_and_tasches_tables():
    table = pd.read_csv(REFERENCE / "pluto_tasche.csv")
    cases = table.groupby(["defaults", "correlation", "periods", "autocorrelation"])
    assert len(cases) == 6
    for (defaults, *values), rows in cases:
        options = dict(zip(table.columns[1:4], values, strict=True))
        counts = [int(count) for count in defaults.split("/")]
        for level in table.columns[5:]:
            found = pm.low_default_pd([100, 400, 300], counts, float(level) / 100, **options)
            assert_allclose(100 * found, rows[level], atol=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("obligors", "defaults", "correlation", "periods", "autocorrelation"),
    [(500_000, 900, 0.3, 1, 0), (20_000, 25, 0.24, 4, 0.9), (50, 3, 0, 6, 0), (80, 2, 0.2, 3, 1)],
)
def test_the_bound_has_its_confidence(obligors, defaults, correlation, periods, autocorrelation):
    options = {"correlation": correlation, "periods": periods, "autocorrelation": autocorrelation}
    bound, rng = (
        pm.low_default_pd(obligors, defaults, 0.8, **options).item(),
        np.random.default_rng(1),
    )
    f, left = rng.standard_normal(200_000), obligors
    for _ in range(periods):
        chance = ndtr((ndtri(bound) + correlation**0.5 * f) / (1 - correlation) ** 0.5)
        left = left - rng.binomial(left, chance)
        f = autocorrelation * f + (1 - autocorrelation**2) ** 0.5 * rng.standard_normal(len(f))
    assert np.mean(obligors - left <= defaults) == pytest.approx(0.2, abs=0.003)


def test_a_class_with_no_defaults_is_pointed_to_its_bound():
    data = DATA.assign(default=DATA["default"].where(DATA["grade"] != "A", 0))
    own = model(data.assign(lgd=data["lgd"].where(data["default"] == 1)), "default ~ 0 + grade")
    with pytest.warns(pm.PDLGDWarning, match="'A' of grade has no defaults.*low_default_pd"):
        results = own.fit()
    with pytest.warns(pm.PDLGDWarning, match="low_default_pd"):
        assert results.project(BOOK, remaining=3).by_loan["ecl"][0] == 0
    bound = pm.low_default_pd({"A": 400}, {"A": 0})["A"]
    held = own.fit(fixed={"pd_grade[A]": ndtri(bound)})
    assert held.predict(BOOK)[0] == pytest.approx(1 - 0.1 ** (1 / 400))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([100, 50], [0]), {}, "2 grades and defaults 1"),
        (([100, 50], [0, 60]), {}, "exceeds obligors"),
        (([100, 50], [0, 0.02]), {}, "'defaults' is not a count"),
        (([100, -5], [0, 0]), {}, "'obligors' is not a count"),
        (([100, 0], [0, 0]), {}, "worst grade has no obligors"),
        (({"A": 9, "B": 9}, {"B": 1, "A": 0}), {}, "same order"),
        ((100, 0, 90), {}, "not a percentage"),
        ((100, 0), {"correlation": 12}, "not a percentage"),
        ((100, 0), {"correlation": 1}, "at most 0.98"),
        ((9000, 400), {"correlation": 0.1, "periods": 2}, "too many for a low-default portfolio"),
    ],
)
def test_bad_counts_are_named(arguments, options, message):
    with pytest.raises(pm.PDLGDError, match=message):
        pm.low_default_pd(*arguments, **options)


def test_bounds_out_of_order_warn():
    with pytest.warns(pm.PDLGDWarning, match="grade 1 is below"):
        pm.low_default_pd([100, 400], [9, 0])


def test_basel_takes_no_lgd_below_the_long_run_one():
    results = model(DATA).fit(fixed={"rho": -0.8})
    table = pm.downturn_table(results, BOOK, ead="size")
    assert table.at["This model", "lgd"] < table.at["Long-run", "lgd"] - 0.05
    required = pm.basel.capital(results.predict(BOOK), results.predict(BOOK, "lgd"))
    assert table.at["This model", "basel_capital"] == pytest.approx(required @ BOOK["size"] / 9)
    assert (table["basel_capital"] >= table.at["Long-run", "basel_capital"]).all()
    assert "no LGD below the long-run one. So for 'This model'" in " ".join(table.attrs["notes"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Capped")
@pytest.mark.parametrize("options", [{}, {"lgd_bounds": "clip"}, {"weights": "k"}])
def test_realised_lgds_are_floored_and_not_capped(options, tmp_path):
    data = DATA.assign(lgd=1.6 * DATA["lgd"] - 0.25, k=1 + DATA.index % 3, size=1.0)
    data["status"] = np.where(data["default"] == 1, "bad", "good")
    lost = data.dropna()
    copies = lost.loc[lost.index.repeat(lost["k"])] if "weights" in options else lost
    expected = copies["lgd"].clip(lower=0).groupby(copies["period"]).mean().nlargest(2).mean()
    model(data, "I(status == 'bad') ~ x1", **options).fit().save(tmp_path / "fit.json")
    for past in (None, data.fillna(0)):
        table = pm.downturn_table(
            pm.load(tmp_path / "fit.json"), BOOK, ead="size", past_defaults=past
        )
        assert table.at["EBA reference", "lgd"] == pytest.approx(expected)
        assert "The model caps LGDs at 100%" in " ".join(table.attrs["notes"])


def test_past_defaults_count_open_workouts_as_the_fit_does():
    data = loans(obligors=300, workout_median=4, lgd_log_workout_time=0.8).assign(size=1.0)
    times = {"workout_time": "workout_time", "workout_open": "workout_open"}
    results = model(data, **times).fit()
    expected = results.diagnostics().by_period()["corrected_lgd"].nlargest(2).mean()
    for filler in (np.nan, 1.0, "pending"):
        past = data.assign(lgd=data["lgd"].astype(object).mask(data["workout_open"] == 1, filler))
        table = pm.downturn_table(results, BOOK, ead="size", past_defaults=past)
        assert table.at["EBA reference", "lgd"] == pytest.approx(expected)


def test_figures_say_their_weighting_and_horizon():
    results = model(QUARTERS).fit(dynamics="ar1", fixed={"phi_f": 0.5, "phi_g": 0.4})
    for book, ead, words in ((BOOK, "size", "by exposure"), (BOOK, None, "by number")):
        assert f"{words}; one quarter" in str(results.margin_of_conservatism(book, ead=ead))
        table = pm.downturn_table(results, book, ead=ead)
        assert table.attrs["weighting"] == words and words in table.attrs["notes"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", [None, "ar1"])
def test_what_is_held_has_no_margin(dynamics):
    graded = model(DATA, "default ~ 0 + grade", "lgd ~ 1")
    results = graded.fit(fixed={"pd_grade[A]": ndtri(0.1)}, dynamics=dynamics)
    margins = [
        results.margin_of_conservatism({"grade": list(grades)}).at["pd", "margin"]
        for grades in ("A", "B", "AB")
    ]
    assert margins[0] == 0 < margins[1]
    assert margins[2] == pytest.approx(margins[1] / 2, rel=0.05)
    held = {"lgd_Intercept": 0, "b1": 0.7, "b2": 1.3, "rho": 0}
    table = graded.fit(fixed=held, dynamics=dynamics).margin_of_conservatism(BOOK[:1])
    assert (table["margin"] > 0).tolist() == [True, False, False]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The data hardly bound")
@pytest.mark.parametrize("inside", [0, 1e-15, 1e-5])
def test_a_margin_does_not_collapse_when_rho_is_just_inside_its_boundary(inside):
    truth = {"pd": 0.04, "w": 0.3, "b1": 0.2, "rho": 0.6, "phi_f": 0.6, "phi_g": 0.5}
    data = pm.simulation.simulate_panel(20, 200, rng=21, **truth)
    fit = pm.JointPDLGD.from_formula("default ~ 1", "lgd ~ 1", data, time="period").fit(
        dynamics="ar1"
    )
    assert fit.status["rho"] == "boundary"
    source = loan_fit_of(fit)
    nudged = source.fitted_model.with_rho(fit.params["rho"] * (1 - inside))
    fit = pm.JointResults(replace(source, fitted_model=nudged), fit.model)
    # A 90% limit lies 1.28 standard errors above the estimate, and with few cycles somewhat more.
    one = pd.DataFrame({"any": [1]})
    with pytest.warns(pm.PDLGDWarning, match="on a boundary"):
        error = fit.get_prediction(one, "lgd").se.item()
    assert 1.28 < fit.margin_of_conservatism(one).at["lgd", "margin"] / error < 2


@pytest.mark.parametrize(
    "grades",
    [
        ["AAA", "AA+", "AA", "A-", "BBB"],
        ["Aaa", "Aa3", "A1", "Baa2", "B1"],
        ["G1", "G2", "G3", "G9", "G10"],
    ],
)
def test_grades_sorted_as_text_are_put_in_order(grades):
    obligors, defaults = (
        pd.Series(own, grades) for own in ([50, 90, 200, 300, 80], [0, 0, 0, 2, 1])
    )
    expected = pm.low_default_pd(obligors, defaults)
    with pytest.warns(pm.PDLGDWarning, match=f"taken best first: {grades[0]}, "):
        found = pm.low_default_pd(obligors.sort_index(), defaults.sort_index())
    assert found.equals(expected.sort_index())
