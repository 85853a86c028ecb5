"""Lifetime losses, against check values, plain simulation and a grid."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import plain_families
import pytest
from grid_filter import grid_filter
from helpers import REFERENCE, loans, model
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from plain_projection import balances, drawn_losses, factor_paths, grid_losses
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit, ndtri

import pdlgd_models as pm
from pdlgd_models.loan.projection import integral, run, sample
from pdlgd_models.loan.results import loan_fit_of

DATA = loans(periods=20, obligors=300, rho=0.4, phi_f=0.7, phi_g=0.5)
ONE = pd.DataFrame(index=["only"])
BOOK = pd.DataFrame(
    {
        "x1": [-1.0, 0.2, 0.8, 0.0, 0.5, -0.3],
        "grade": list("ABCABC"),
        "balance": [900.0, 400, 250, 100, 70, 0],
        "left": [9, 6, 7, 2, np.nan, 3],
        "eir": [0.02, 0.08, 0.15, 0.0, np.nan, 0.05],
        "kind": ["annuity", "Linear", "bullet", "annuity", "bullet", "linear"],
        "stage": [1, 2, 2, 1, 3, 2],
        "desk": ["north", "south", None, "north", "south", "north"],
    },
    index=pd.Index([30, 10, 20, 10, 50, 60], name="loan"),
)
TERMS = {"ead": "balance", "remaining": "left", "rate": "eir", "amortization": "kind"}
STAGED = TERMS | {"stage": "stage", "prepayment": 0.05}


def in_quarters(data):
    return data.assign(period=pd.PeriodIndex.from_ordinals(data["period"] - 1850, freq="Q"))


@pytest.fixture(scope="module")
def fit():
    return model(in_quarters(DATA)).fit(dynamics="ar1")


def certain(hazard, lgd):
    values = [ndtri(hazard), logit(lgd), 0, 0, 1e-6, 0]
    return model(DATA, "default ~ 1", "lgd ~ 1").fix(values)


@pytest.mark.parametrize(("prepayment", "expected"), [(0, 2353.98), (0.1, 2084.59)])
def test_a_loan_repaid_over_five_years(prepayment, expected):
    terms = {"ead": 1e5, "amortization": "linear", "rate": 0.05, "prepayment": prepayment}
    assert round(certain(0.02, 0.45).project(ONE, remaining=5, **terms).total, 2) == expected


@pytest.mark.parametrize("rate", [0.12, -0.01])
def test_an_annuity_is_paid_down_as_a_bank_would(rate):
    losses = certain(0.02, 0.5).project(
        ONE, ead=1000, remaining=8, amortization="annuity", rate=rate
    )
    expected = balances(1000, 8, "annuity", rate) * 0.02 * 0.98 ** np.arange(8)
    assert_allclose(losses.by_period["defaulted"], expected)


def test_ifrs_9_illustrative_example_8():
    losses = certain(0.005, 0.25).project(ONE, ead=1e6, remaining=10, stage=1)
    assert losses.total == pytest.approx(1250, abs=0.005)
    lifetime = losses.by_loan.loc["only", "ecl_lifetime"]
    assert lifetime == pytest.approx(250_000 * (1 - 0.995**10), abs=0.005)


def test_fdic_cumulative_pds(fdic):
    expected = json.loads((REFERENCE / "fdic_ar1.json").read_text())["joint"]
    results = pm.JointPDLGD.from_formula(**fdic).fit(dynamics="ar1")
    losses = results.project({"assets_k": [2e5]}, remaining=10)
    found = losses.by_period.loc["Base", "pd"].cumsum()
    for years, value in expected["cumulative_pd_from_2019"].items():
        assert found[int(years)] == pytest.approx(value, rel=0.004)
    assert losses.periods.tolist() == list(range(2020, 2030))


@pytest.mark.parametrize("dynamics", [None, "ar1"])
@pytest.mark.parametrize("family", plain_families.TRUTHS)
def test_it_equals_plain_simulation(family, dynamics):
    """Covariates, an age that advances, a lagged scenario, and every kind of contract at once."""
    rng, persistence = np.random.default_rng(1), {"phi_f": 0.85, "phi_g": 0.5} if dynamics else {}
    data = plain_families.loans_of(family, obligors=500, rho=0.6, **persistence)
    data = data.assign(age=rng.integers(0, 14, len(data)), period=data["period"] - 2000)
    macro = pd.DataFrame({"period": range(22), "u": np.sin(np.arange(22.0))})
    formulas = "default ~ x1 + np.sqrt(age) + lag(u, 1)", "lgd ~ x1 * u"
    own = model(data, *formulas, macro=macro[:13], lgd_family=family, periods_per_year=4)
    p = own.fit(dynamics=dynamics).params
    unit = 0.25 if family == "tobit" else 1
    p[["pd_np.sqrt(age)", "pd_lag(u, 1)", "lgd_u", "lgd_x1:u"]] = -0.1, 0.3, 0.4 * unit, 0.3 * unit
    p[["w", "rho", *persistence]] = 0.45, 0.6, *persistence.values()
    results, book = own.fix(p), BOOK.iloc[:3].assign(age=[0, 3, 6])
    found = results.project(book, macro[13:], **STAGED, advance=["age"])

    count, last = 200_000, None
    if dynamics:
        state = loan_fit_of(results).fitted_model.factors_ahead(0)
        last = rng.multivariate_normal(state[:2], [state[2:4], state[3:]], count)
        assert_allclose(state[:2], results.factors.iloc[-1][["F", "G"]], atol=1e-3)
    paths, u = factor_paths(p, last, 1, 9, rng, count), macro["u"].to_numpy()
    eta = np.linspace(-12, 12, 241) * unit
    mean_lgd = CubicSpline(eta, plain_families.mean(family, p, eta))
    for (_, loan), (_, ours) in zip(book.iterrows(), found.by_loan.iterrows(), strict=True):
        step, x1 = np.arange(int(loan["left"])), loan["x1"]
        threshold = p["pd_Intercept"] + p["pd_x1"] * x1 + p["pd_lag(u, 1)"] * u[12 + step]
        threshold += p["pd_np.sqrt(age)"] * np.sqrt(loan["age"] + step)
        location = p["lgd_Intercept"] + p["lgd_x1"] * x1
        location += (p["lgd_u"] + p["lgd_x1:u"] * x1) * u[13 + step]
        defaults, lgds = drawn_losses(p, threshold, location, paths, 0.05, mean_lgd, rng)
        rate = (1 + loan["eir"]) ** 0.25 - 1
        owed = balances(loan["balance"], len(step), loan["kind"].lower(), rate)
        losses = (owed / (1 + rate) ** (step + 1))[:, None] * lgds
        plain = {"pd_12m": defaults[:4], "pd_lifetime": defaults, "ecl_12m": losses[:4]}
        for name, values in (plain | {"ecl_lifetime": losses}).items():
            totals = values.sum(axis=0)
            assert ours[name] == pytest.approx(totals.mean(), abs=4 * totals.std() / count**0.5)
        assert ours["ecl"] == ours["ecl_12m" if loan["stage"] == 1 else "ecl_lifetime"]


def test_it_starts_from_the_exact_filters_state():
    data = loans(7, periods=15, obligors=800, rho=0.5, phi_f=0.8, phi_g=0.5)
    results = model(data, "default ~ x1").fit(dynamics="ar1")
    p, rng, count = results.params, np.random.default_rng(2), 200_000
    exact = grid_filter(data, p)
    cell = rng.choice(exact.last.size, count, p=exact.last.ravel())
    last = np.column_stack([exact.f.ravel()[cell // len(exact.f)], exact.g.ravel()[cell]])
    paths = factor_paths(p, last, 3, 4, rng, count)

    def draw(eta):
        return expit(eta + p["b2"] * rng.standard_normal(len(eta)))

    indexes = [p["pd_Intercept"]] * 4, [p["lgd_Intercept"]] * 4
    _, losses = drawn_losses(p, *indexes, paths, 0, draw, rng)
    found = results.project({"x1": [0.0]}, remaining=4, start=2018).by_period["loss"]
    assert (np.abs(found - losses.mean(axis=1)) < 4 * losses.std(axis=1) / count**0.5).all()


@pytest.mark.parametrize(
    ("family", "changes"),
    [
        ("logit", {"w": 0.3, "b1": 0.5, "rho": 0.55, "phi_f": 0.85, "phi_g": 0.3}),
        ("logit", {"w": 0.7, "b1": 1.5, "rho": 0.4, "phi_f": 0.2, "phi_g": 0.9}),
        ("ordered_beta", {"w": 0.8, "b1": 1, "rho": -0.5, "phi_f": 0.95, "phi_g": 0.8}),
        ("tobit", {"w": 0.5, "b1": 0.3, "b2": 0.15, "rho": 0.3, "phi_f": -0.4, "phi_g": 0.6}),
    ],
)
def test_the_integral_equals_a_fine_grid(family, changes):
    own = model(plain_families.loans_of(family), "default ~ 1", "lgd ~ 1", lgd_family=family)
    p = own.fit().params.to_dict() | changes
    fitted_model = replace(loan_fit_of(own.fix(p)).fitted_model, evidence=None)
    threshold, location = np.linspace(-2, -1, 12), np.linspace(0.6, -0.1, 12)
    eta = np.linspace(-30, 30, 3001) * fitted_model.family.unit
    lgd = CubicSpline(eta, fitted_model.family.mean(eta))
    path = integral.PathIntegral(fitted_model, 1)
    found = path(threshold, location, np.arange(13), path.expansion(12, location))
    assert_allclose(found, grid_losses(p, threshold, location, lgd), rtol=1e-5)


@pytest.mark.parametrize(
    ("rho", "ahead", "start"), [(None, 1, None), (0, 3, "2013Q2"), (-0.6, 2, "1Q13")]
)
def test_one_period_is_the_prediction_ahead(fit, rho, ahead, start):
    losses = fit.project(BOOK, remaining=1, ead="balance", rho=rho, start=start).by_loan
    assert_allclose(losses["pd_lifetime"], fit.predict(BOOK, ahead=ahead, rho=rho), rtol=1e-6)
    for name, own in (("ecl", rho), ("ecl_independent", 0)):
        expected = fit.predict(BOOK, "loss", ahead=ahead, rho=own) * BOOK["balance"]
        assert_allclose(losses[name], expected, rtol=1e-6)


def test_independent_periods_multiply_out():
    results = pm.SeparatePDLGD.like(model(DATA)).fit()
    chance, loss = (results.predict(BOOK, which) for which in ("pd", "loss"))
    found = results.project(BOOK, remaining=7).by_loan["ecl"]
    assert_allclose(found, loss * (1 - (1 - chance) ** 7) / chance, rtol=1e-6)


def test_rho_of_zero_is_a_projection_of_its_own(fit):
    losses, apart = fit.project(BOOK, **STAGED), fit.project(BOOK, **STAGED, rho=0)
    assert losses.total_independent == pytest.approx(apart.total, rel=1e-6)
    assert f"lower the ECL by {1 - apart.total / losses.total:.1%}" in str(losses)
    assert "by less than 0.05%" in str(apart)


@pytest.mark.parametrize("rho", [1, -1])
def test_one_factor(rho):
    own = model(DATA, "default ~ 1", "lgd ~ 1")
    values = own.fit().params.to_dict() | {"phi_f": 0.6, "phi_g": 0.6}
    at, near = (
        own.fix(values | {"rho": r}).project(ONE, remaining=6) for r in (rho, rho * 0.99999)
    )
    assert at.total == pytest.approx(near.total, rel=1e-3)


def test_everything_adds_up(fit):
    losses = fit.project(BOOK, **STAGED)
    assert losses.by_loan.index.equals(BOOK.index)
    periods, desks = losses.by_period.loc["Base"], losses.by_segment("desk")
    assert desks["loans"].tolist() == [3, 2, 1]  # the loan with no desk is kept
    parts = losses.by_loan, periods, desks, losses.by_scenario, losses.by_segment(["desk", "grade"])
    assert_allclose([part["ecl"].sum() for part in parts], losses.total)
    assert periods["loss"].sum() == pytest.approx(losses.by_loan["ecl_lifetime"].sum())
    assert periods.loc[:4, "loss"].sum() == pytest.approx(losses.by_loan["ecl_12m"].sum())
    weighted = np.average(losses.by_loan["pd_lifetime"], weights=BOOK["balance"])
    assert periods["pd"].sum() == pytest.approx(weighted)
    flat = fit.project(BOOK, **STAGED | {"rate": 0, "amortization": "linear"}).by_period
    discounted = fit.project(BOOK, **STAGED | {"amortization": "linear"}).by_period
    assert_allclose(discounted["loss_undiscounted"], flat["loss"])
    assert_allclose(flat["lgd"] * flat["defaulted"], flat["loss"])


def test_a_loan_in_default_takes_its_lgd_undiscounted(fit):
    losses = fit.project(BOOK, **STAGED)
    expected = 70 * fit.predict(BOOK, "lgd", ahead=1)[50]
    assert_allclose(losses.by_loan.loc[50, ["ecl_12m", "ecl_lifetime", "ecl"]], expected)
    assert losses.by_period.loc[("Base", 0), "loss"] == pytest.approx(expected)
    labels = BOOK.assign(stage=["Stage 1", "2", "S2", "stage_1", " 3", "2"])
    assert fit.project(labels, **STAGED).total == losses.total
    assert fit.project(BOOK, ead=2, remaining=4, stage=3).by_period.index[0] == ("Base", 0)


def test_a_part_of_a_period_counts_in_part(fit):
    two, part, three = (fit.project(BOOK, remaining=n).total for n in (2, 2.25, 3))
    assert part == pytest.approx(0.75 * two + 0.25 * three, rel=1e-6)
    slow = model(DATA.eval("period = period - 2000"), periods_per_year=2.5).fit()
    year = slow.project(BOOK, remaining=9, stage=1).total
    assert year == pytest.approx(slow.project(BOOK, remaining=2.5).total)


def test_workout_times_are_averaged_unless_the_loan_is_in_default():
    data = loans(obligors=300, workout_median=2, lgd_log_workout_time=0.8)
    times = {"workout_time": "workout_time", "workout_open": "workout_open"}
    results = model(data, **times).fit()
    book = BOOK[:2].assign(workout_time=[np.nan, 3], workout_open=[np.nan, 1], stage=[2, 3])
    found = results.project(book, remaining=1, stage="stage").by_loan["ecl"]
    expected = [results.predict(book, which).iloc[row] for row, which in enumerate(["loss", "lgd"])]
    assert_allclose(found, expected, rtol=1e-6)
    with pytest.warns(pm.PDLGDWarning, match="workout time in row 10.*give it stage 3"):
        found = results.project(book, remaining=1).by_loan["ecl"]
    assert_allclose(found, results.predict(BOOK[:2], "loss"), rtol=1e-6)


def test_chunks_and_their_order_change_nothing(fit, monkeypatch):
    whole = fit.project(BOOK, **STAGED, advance={"x1": 0.1})
    monkeypatch.setattr(run, "_CHUNK_LOANS", 2)
    parts = fit.project(BOOK[::-1], **STAGED, advance={"x1": 0.1}, n_jobs=2)
    assert_frame_equal(parts.by_loan[::-1], whole.by_loan, rtol=1e-8)
    assert_frame_equal(parts.by_period, whole.by_period, rtol=1e-8)


def test_a_fit_from_arrays_and_a_saved_one(tmp_path):
    lost = DATA.dropna()
    sides = [
        (d[y], d[["x1"]].assign(const=1), d["period"])
        for d, y in ((DATA, "default"), (lost, "lgd"))
    ]
    expected = model(DATA, "default ~ x1").fit().project(BOOK, **STAGED, advance={"x1": 0.1})
    pm.JointPDLGD(*sides[0], *sides[1]).fit().save(tmp_path / "fit.json")
    found = pm.load(tmp_path / "fit.json").project(BOOK, **STAGED, advance={"x1": 0.1})
    assert_frame_equal(found.by_loan, expected.by_loan, rtol=1e-5)


def test_the_band_is_the_delta_methods(fit):
    """For one period, `get_prediction` has the same error by another route."""
    losses = fit.project(BOOK[:1], remaining=1, parameter_uncertainty=True)
    estimate, lower, upper = losses.conf_int(0.1).iloc[0]
    error = fit.get_prediction(BOOK[:1], "loss", ahead=1).se.item()
    assert np.log([upper / estimate, estimate / lower]) == pytest.approx(
        ndtri(0.95) * error / estimate, rel=1e-3
    )


def test_the_band_of_a_large_book_comes_from_a_sample(fit, monkeypatch):
    rng = np.random.default_rng(1)
    book = BOOK.sample(900, replace=True, random_state=1).assign(
        x1=rng.normal(size=900), balance=rng.lognormal(0, 1.5, 900)
    )
    book.iloc[:5, book.columns.get_indexer(["x1", "balance"])] = 3, 100  # unlike the rest
    whole = fit.project(book, **STAGED, parameter_uncertainty=True)
    monkeypatch.setattr(sample, "_SAMPLED", 200)
    sampled = fit.project(book, **STAGED, parameter_uncertainty=True)
    for steps in (None, 3):
        assert_frame_equal(sampled.conf_int(steps=steps), whole.conf_int(steps=steps), rtol=0.02)
    assert whole.conf_int(steps=3)["estimate"].item() == pytest.approx(
        whole.by_period.loc["Base"].loc[:3, "loss"].sum()
    )


def test_it_prints_plots_and_goes_to_excel(fit, tmp_path):
    book = BOOK.set_axis([f"=1+{n}" for n in range(6)]).assign(desk="<b>")
    losses = fit.project(book, **STAGED, parameter_uncertainty=True)
    assert f"ECL:       {losses.total:,.2f}" in str(losses)
    assert "<b>" not in losses.summary("desk").as_html()
    (line,) = pm.plots.projection(losses).axes[0].lines
    pyplot.close("all")
    assert line.get_ydata()[-1] * 1720 == pytest.approx(losses.by_loan["ecl_lifetime"].sum())
    losses.to_excel(tmp_path / "ecl.xlsx")
    _, periods, by_loan = openpyxl.load_workbook(tmp_path / "ecl.xlsx").worksheets
    assert (by_loan["A2"].value, by_loan["A2"].data_type) == ("=1+0", "s")
    for sheet in (periods, by_loan):
        header, *rows = sheet.values
        assert pd.DataFrame(rows, columns=header)["ecl"].sum() == pytest.approx(losses.total)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate": 5}, "'rate' looks like a rate in percent"),
        ({"rate": BOOK["eir"] * 100}, r"'eir' looks like a rate in percent in rows 30 \(2\)"),
        ({"prepayment": 2}, "prepayment in percent"),
        ({"prepayment": -0.1}, "negative prepayment"),
        ({"remaining": [4, -1, 4, 4, 4, 4]}, r"negative term in row 10 \(-1\)"),
        ({"remaining": 45_000}, "over 100 years.*a year has 4"),
        ({"remaining": None}, "remaining needs a column"),
        ({"remaining": "lefts"}, "Did you mean 'left'"),
        ({"remaining": [1, 2]}, "2 values for 6 rows"),
        ({"stage": None}, "'left' is missing in row 50.*no loan is dropped"),
        ({"stage": [1, 2, 4, 1, 3, 2]}, r"unknown stage in row 20 \(4\)"),
        ({"stage": [1, 2, None, 1, 3, "POCI"]}, "unknown stage in rows 20.*'POCI'"),
        ({"amortization": "anuity"}, "Did you mean 'annuity'"),
        ({"amortization": "desk"}, "'desk' is an unknown amortization.*bullet, linear, annuity"),
        ({"ead": "left"}, "missing exposure in row 50"),
        ({"advance": ["x2"]}, "advance names 'x2'.*Choose from: x1, grade"),
        ({"advance": "grade"}, "'grade' is not a number"),
        ({"start": "2001Q1"}, "must come after the last fitted period, 2012Q3"),
        ({"reversion_years": -1}, "reversion_years must lie"),
        ({"probabilities": [0.5]}, "add to 0.5"),
        ({"scenarios": {"Base": BOOK}}, "reads no macro variable"),
        ({"parameter_uncertainty": "bootstrap"}, "True, False or"),
    ],
)
def test_bad_input_is_named(fit, changes, message):
    with pytest.raises(pm.PDLGDError, match=message):
        fit.project(BOOK, **STAGED | changes)


def test_what_cannot_be_projected(fit):
    with pytest.raises(pm.PDLGDError, match="lacks x1 in row 20"):
        fit.project(BOOK.assign(x1=BOOK["x1"].where(BOOK.index != 20)), remaining=1)
    with pytest.raises(pm.PDLGDError, match="parameter_uncertainty=True"):
        fit.project(BOOK, remaining=1).conf_int()
    with pytest.raises(pm.PDLGDError, match="needs a model of the LGD"):
        pm.FactorProbit.from_formula("default ~ 1", DATA, time="period").fit().project(
            ONE, remaining=1
        )
    with pytest.warns(pm.PDLGDWarning, match="overlap"):
        overlapping = model(in_quarters(DATA), periods_per_year=1).fit()
    with pytest.raises(pm.PDLGDError, match="cannot be added up"):
        overlapping.project(BOOK, remaining=4)
    classes = model(DATA.assign(age=np.arange(len(DATA)) % 3), "default ~ C(age)", "lgd ~ 1").fit()
    assert classes.project({"age": [0, 2]}, remaining=[3, 1], advance="age").total > 0
    with pytest.raises(pm.PDLGDError, match=r"periods ahead.*level.*cap it"):
        classes.project({"age": [0, 2]}, remaining=2, advance="age")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"remaining": [0, 1, 1, 1, 1, 0]}, "is 0 in row 30, so no loss"),
        ({"remaining": [240, 1, 1, 1, 1, 1]}, "over 50 years in row 30"),
        ({"rate": 0.75}, "typically 0.75, taken as 75%"),
        ({"advance": {"x1": 3}}, "end of a loan's life, 'x1' is far outside"),
    ],
)
def test_doubtful_input_warns(fit, changes, message):
    with pytest.warns(pm.PDLGDWarning, match=message):
        fit.project(BOOK, **STAGED | changes)


def test_a_coarse_integral_warns(fit, monkeypatch):
    monkeypatch.setattr(integral, "_NODES", (2, 3))
    with pytest.warns(pm.PDLGDWarning, match="coarse"):
        fit.project(BOOK, remaining=3)
