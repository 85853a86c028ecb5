import json

import numpy as np
import pandas as pd
import pytest
from helpers import fit, loans, model
from numpy.testing import assert_allclose

import pdlgd_models as pm

DATA = loans(p_zero=0.1, p_one=0.05)
DATA["k"] = np.random.default_rng(0).integers(0, 4, len(DATA))
COPIES = DATA.loc[DATA.index.repeat(DATA["k"])]


def assert_same(weighted, copies):
    assert_allclose(weighted.params, copies.params, atol=1e-6)
    assert_allclose(weighted.bse, copies.bse, rtol=1e-4)
    assert_allclose(weighted.factors, copies.factors, atol=1e-5)
    assert (weighted.llf, weighted.bic, weighted.nobs) == pytest.approx(
        (copies.llf, copies.bic, copies.nobs), abs=1e-4
    )


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, {}),
        ({}, {"cov_type": "cluster", "fixed": {"rho": 0.5}}),
        ({"lgd_bounds": "censor"}, {}),
        ({"lgd_bounds": "clip"}, {}),
        ({"kind": pm.SeparatePDLGD}, {"lgd_method": "reml"}),
        ({"kind": pm.SeparatePDLGD}, {"lgd_method": "pooled"}),
    ],
)
def test_a_weight_of_k_is_k_copies(options, method):
    assert_same(
        model(DATA, weights="k", **options).fit(**method), model(COPIES, **options).fit(**method)
    )


def test_in_every_way_of_giving_data():
    formulas, lost = ("default ~ grade", "lgd ~ x1"), DATA.dropna()
    copies = fit(COPIES, *formulas)
    counts = DATA.groupby(["period", "grade", "k"])["default"].agg(default="sum", n="size")
    assert_same(
        fit(counts.reset_index(), *formulas, trials="n", lgd_data=lost, weights="k"), copies
    )
    exog = pd.get_dummies(DATA["grade"], dtype=float).assign(A=1)
    sides = (
        DATA["default"],
        exog,
        DATA["period"],
        lost["lgd"],
        lost[["x1"]].assign(c=1)[["c", "x1"]],
    )
    arrays = pm.JointPDLGD(*sides, lost["period"], weights=DATA["k"], lgd_weights=lost["k"])
    assert_same(arrays.fit(), copies)
    probits = (
        pm.FactorProbit.from_formula("default ~ x1", table, time="period", weights=weights).fit()
        for table, weights in ((DATA, "k"), (COPIES, None))
    )
    assert_same(*probits)
    unweighted = fit(DATA, *formulas, lgd_data=lost.drop(columns="k"), weights="k")
    assert_same(unweighted, fit(COPIES, *formulas, lgd_data=lost))
    assert "each LGD counts once" in unweighted.notes[0]


def test_in_what_follows_from_the_fit():
    weighted, copies = fit(DATA, weights="k"), fit(COPIES)
    for table in ("by_period", "by_grade", "normality"):
        one, other = (getattr(results.diagnostics(), table)() for results in (weighted, copies))
        assert_allclose(one, other, rtol=1e-5)
    assert_allclose(weighted.get_margeff().margeff, copies.get_margeff().margeff, atol=1e-7)
    one, other = (results.backtest(11, rng=1).frame for results in (weighted, copies))
    assert_allclose(one, other, rtol=1e-4)
    separate = pm.SeparatePDLGD.like(copies.model).fit()
    assert pm.compare({"S": separate, "J": weighted}).lr_test.statistic == pytest.approx(
        copies.test_independence().statistic, abs=1e-5
    )


@pytest.mark.slow
def test_a_weight_need_not_be_whole():
    halves = pd.concat([DATA.assign(k=0.3), DATA.assign(k=0.7)])
    weighted, plain, names = fit(halves, weights="k"), fit(DATA), ["pd_x1", "lgd_x1", "b2"]
    assert_same(weighted, plain)
    assert_allclose(weighted.bootstrap(150, rng=1).bse[names], plain.bse[names], rtol=0.2)


def test_undersampled_survivors_give_the_whole_books_fit_and_simulations():
    book = loans(periods=15, obligors=4000, pd=0.02)
    sample = book[(book["default"] == 1) | (book.index % 10 == 0)]
    sample = sample.assign(k=np.where(sample["default"], 1, 10))
    results, whole = fit(sample, weights="k"), fit(book)
    assert (((results.params - whole.params) / whole.bse).abs() < 1.5).all()
    simulated = results.simulate(sample, rng=1)
    assert simulated["k"].sum() == sample["k"].sum()
    assert set(simulated.loc[simulated["default"] == 1, "k"]) == {1}
    again = fit(simulated, weights="k")
    assert (((again.params - results.params) / results.bse).abs() < 3.5).all()


@pytest.mark.parametrize(
    ("weight", "message"),
    [(-1.0, "'k' is negative.*rows 0"), (0.0, "Every weight"), ("x", "'k' is not a number")],
)
def test_bad_weights(weight, message):
    with pytest.raises(pm.PDLGDError, match=message):
        model(DATA.assign(k=weight), weights="k")


def test_normalised_weights_warn():
    with pytest.warns(pm.PDLGDWarning, match="mean weight of 0.1.*normalised"):
        fit(DATA.assign(k=0.1), weights="k")


def test_a_missing_weight_is_a_missing_value():
    with pytest.warns(pm.PDLGDWarning, match=r"Dropped 1 row.*k \(1\)"):
        fit(DATA.assign(k=DATA["k"].drop(3)), weights="k")


def test_the_flag(pdlgd, tmp_path):
    DATA.drop(columns="lgd").to_csv(first := tmp_path / "loans.csv", index=False)
    DATA.dropna().to_csv(second := tmp_path / "lgds.csv", index=False)
    flags = "--pd", "default ~ x1 + grade", "--lgd", "lgd ~ x1", "--time", "period"
    out = pdlgd("fit", first, "--lgd-data", second, *flags, "--weights", "k", "--format", "json")[1]
    assert json.loads(out)["params"] == pytest.approx(fit(COPIES).params.to_dict(), abs=1e-6)
