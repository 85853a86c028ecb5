"""What a statsmodels user expects. With w held at 0, the PD side is statsmodels' probit."""

from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from helpers import fit, loans, model
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import pdlgd_models as pm

DATA = loans().sample(frac=1, random_state=0)
JOINT = fit(DATA)


def pair(formula):
    ours = pm.FactorProbit.from_formula(formula, DATA, time="period").fit(fixed={"w": 0}, disp=0)
    return ours, smf.probit(formula, DATA).fit(disp=0)


@pytest.mark.parametrize("formula", ["default ~ x1 + grade", "default ~ 0 + grade"])
def test_fitted_rows_equal_the_probits(formula):
    ours, theirs = pair(formula)
    assert ours.predict().index.equals(DATA.index)
    for values in (ours.predict(), ours.fittedvalues, ours.predict(exog=DATA)):
        assert_allclose(values, theirs.predict(), atol=1e-7)
    assert_allclose(ours.predict(theirs.model.exog), theirs.predict(), atol=1e-7)
    assert_allclose(ours.resid, theirs.resid_response, atol=1e-7)
    assert (ours.df_model, ours.df_resid) == (theirs.df_model, theirs.df_resid)
    new = DATA.head(9)
    frame, expected = (results.get_prediction(new).summary_frame(0.1) for results in (ours, theirs))
    assert list(frame) == list(expected)
    assert_allclose(frame, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("at", "method", "dummy"),
    [
        *product(["overall", "mean", "median", "zero"], ["dydx", "eydx", "eyex", "dyex"], [False]),
        *product(["overall", "mean"], ["dydx", "eydx"], [True]),
    ],
)
def test_marginal_effects_equal_the_probits(at, method, dummy):
    ours, theirs = (r.get_margeff(at, method, dummy=dummy) for r in pair("default ~ x1 + grade"))
    assert_allclose(ours.margeff, theirs.margeff, atol=1e-7)
    assert_allclose(ours.margeff_se.fillna(0), theirs.margeff_se, atol=1e-6)
    assert f"{ours.margeff['x1']:.4f}" in str(ours)


def test_predicting_the_fitted_rows_of_the_joint_model(tmp_path):
    for which in ("pd", "lgd", "loss"):
        pd.testing.assert_series_equal(JOINT.predict(which=which), JOINT.predict(DATA, which))
    assert (JOINT.df_model, JOINT.df_resid) == (4, len(DATA) - 10)
    with pytest.raises(pm.PDLGDError, match="Give one of them"):
        JOINT.predict(DATA, exog=DATA)
    JOINT.save(tmp_path / "fit.json")
    with pytest.raises(pm.PDLGDError, match="saved fit omits"):
        pm.load(tmp_path / "fit.json").predict()


def test_residuals_of_counts_are_rates():
    counts = DATA.groupby(["period", "grade"])["default"].agg(default="sum", n="size").reset_index()
    results = fit(counts, "default ~ grade", trials="n", lgd_data=DATA.dropna())
    assert_allclose(results.resid, counts["default"] / counts["n"] - results.predict(counts))
    with pytest.raises(pm.PDLGDError, match="does not hold the LGD covariates"):
        results.predict(which="lgd")


def test_disp_and_scalar(capsys, series_model):
    JOINT.model.fit(disp=0), series_model.fit(disp=0)
    assert capsys.readouterr().out == ""
    JOINT.model.fit(disp=1)
    assert f"converged on 12 periods; log-likelihood {JOINT.llf:.4f}" in capsys.readouterr().out
    number, array = (JOINT.wald_test("rho = 0", scalar=flag).statistic for flag in (True, False))
    assert array.tolist() == [[number]] == [[pytest.approx(JOINT.tvalues["rho"] ** 2)]]


def test_extra_text_shows_in_every_format_and_stays_text():
    summary = JOINT.summary()
    summary.add_extra_txt(["Approved <b>", "by committee"])
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert "Approved" in text
        assert "by committee" in text
    assert "<b>" not in summary.as_html()
    assert "Approved" not in str(JOINT.summary())


def test_summary_col(series_model, ar1):
    others = [fit(DATA, kind=pm.SeparatePDLGD), pm.FactorProbit.like(JOINT.model).fit()]
    for fits in ([JOINT, *others], [ar1, series_model.fit()]):
        table = summary_col(fits, stars=True, info_dict={"N": lambda one: one.nobs}).tables[0]
        for place, results in enumerate(fits):
            for name, value in results.params.items():
                assert table.loc[name].iloc[place].rstrip("*") == f"{value:.4f}"


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("grade").cast(pl.Categorical)),
        lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    ],
)
def test_polars_and_arrow(convert):
    data = DATA.sort_values("grade", ascending=False)
    table, book = convert(data), convert(DATA.head(20))
    results = fit(table)
    pd.testing.assert_series_equal(results.params, JOINT.params, atol=1e-6)
    assert_allclose(results.predict(book, "loss"), JOINT.predict(DATA.head(20), "loss"), atol=1e-7)
    assert_allclose(
        pm.downturn_table(results, book), pm.downturn_table(JOINT, DATA.head(20)), atol=1e-6
    )
    assert len(results.simulate(table, rng=1)) == len(DATA)
    arrays = pm.FactorProbit(table["default"], table.select(["x1"]), table["period"]).fit()
    assert list(arrays.params.index) == ["pd_x1", "w"]


def test_a_lazy_frame_is_named():
    with pytest.raises(pm.PDLGDError, match=r"collect\(\)"):
        model(pl.from_pandas(DATA).lazy())


def test_series_results_have_the_same_members(ar1):
    assert_allclose(ar1.resid + ar1.fittedvalues, ar1.rates["default_rate"])
    assert (ar1.df_model, ar1.df_resid) == (0, 113)
    assert np.all(ar1.predict(exog=DATA.head(2)) == ar1.params["pd"])
