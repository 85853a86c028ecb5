import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, fit, loans, model
from matplotlib import pyplot
from numpy.testing import assert_allclose

import pdlgd_models as pm

LME4 = json.loads((REFERENCE / "lme4.json").read_text())
DATA = loans()
RESULTS = pm.FactorProbit.from_formula("default ~ x1 + grade", DATA, time="period").fit()


def test_rows_equal_lme4():
    bonds = pm.datasets.load_bond_panel()
    results = pm.FactorProbit.from_formula(pm.datasets.BOND_PD_FORMULA, bonds, time="year").fit()
    assert_allclose(results.params, [*LME4["beta"], LME4["w"]], atol=1e-5)


def test_counts_equal_lme4_in_their_errors_too():
    groups = pm.datasets.load_bond_panel().groupby(["year", "rating"], observed=True)["default"]
    counts = groups.agg(defaults="sum", obligors="size").reset_index()
    results = pm.FactorProbit.from_formula(
        "defaults ~ 0 + rating", counts, time="year", trials="obligors"
    ).fit()
    beta, w, frozen = results.params.iloc[:-1], results.params["w"], LME4["by_rating"]
    root = np.sqrt(1 - w**2)
    assert_allclose(results.params / root, [*frozen["gamma"], frozen["s"]], atol=1e-5)
    slopes = np.column_stack([np.eye(5) / root, beta * w / root**3])
    assert_allclose(
        np.sqrt(np.diag(slopes @ results.cov_params() @ slopes.T)), frozen["se"], rtol=1e-3
    )


@pytest.mark.slow
@pytest.mark.usefixtures("exact_refits")
def test_it_is_the_pd_side_of_the_separate_model():
    separate, names = fit(DATA, kind=pm.SeparatePDLGD), RESULTS.params.index
    exog = pd.get_dummies(DATA["grade"], dtype=float).assign(A=1, x1=DATA["x1"])
    others = (
        pm.FactorProbit.like(model(DATA)),
        pm.FactorProbit(DATA["default"], exog, DATA["period"]),
    )
    for results in (RESULTS, *(other.fit() for other in others)):
        assert_allclose(results.params, separate.params[names], atol=1e-6)
        assert_allclose(results.bse, separate.bse[names], rtol=1e-5)
        assert_allclose(results.factors, separate.factors[["F", "F_sd"]], atol=1e-5)
    assert_allclose(
        RESULTS.conf_int(method="profile"),
        separate.conf_int(method="profile", names=names),
        atol=1e-4,
    )
    assert_allclose(*(one.bootstrap(3, rng=1).draws for one in (RESULTS, others[0].fit())))
    assert_allclose(RESULTS.influence()[names], separate.influence()[names], atol=1e-5)
    assert RESULTS.diagnostics().auc == pytest.approx(separate.diagnostics().auc)


@pytest.mark.slow
def test_results_that_need_no_lgd(tmp_path):
    for table in (RESULTS.summary(), RESULTS.diagnostics(), RESULTS.backtest(nsim=2000, rng=1)):
        assert "LGD" not in str(table)
    assert_allclose(RESULTS.bootstrap(150, rng=1).bse, RESULTS.bse, rtol=0.2)
    test = pm.compare({"None": RESULTS.model.fit(fixed={"w": 0}), "Factor": RESULTS}).lr_test
    assert (test.null, test.df) == ("w = 0", 1)
    assert list(RESULTS.simulate(DATA[["period", "x1", "grade"]], rng=1))[3:] == ["default"]
    study = pm.simulation.monte_carlo(RESULTS, nsim=5, rng=1)
    assert list(study.summary_frame().loc["probit"].index) == list(RESULTS.params.index)
    assert len(pm.plots.factors(RESULTS).axes[0].get_legend().texts) == 1
    assert pm.plots.profile(RESULTS).axes[0].get_xlabel().endswith("(w)")
    pyplot.close("all")
    RESULTS.save(tmp_path / "fit.json")
    loaded = pm.load(tmp_path / "fit.json")
    assert str(loaded.summary()) == str(RESULTS.summary())
    assert loaded.predict(DATA, stress=0.99).equals(RESULTS.predict(DATA, stress=0.99))


@pytest.mark.usefixtures("exact_refits")
def test_its_backtest_is_of_default_rates():
    row = RESULTS.backtest(11, nsim=50_000, rng=1).frame.iloc[0]
    now = DATA["period"] == 2012
    past = pm.FactorProbit.from_formula("default ~ x1 + grade", DATA[~now], time="period").fit()
    assert row["observed"] == pytest.approx(DATA["default"][now].mean())
    assert row["expected"] == pytest.approx(past.predict(DATA[now]).mean(), rel=0.015)
    assert row["log_score"] == pytest.approx(
        RESULTS.model.loglike(past.params) - past.llf, abs=1e-5
    )


@pytest.mark.parametrize(
    "use",
    [
        lambda: RESULTS.predict(DATA, "loss"),
        lambda: RESULTS.simulate_losses(DATA),
        lambda: RESULTS.diagnostics().normality(),
        lambda: pm.downturn_table(RESULTS, DATA),
        lambda: pm.JointPDLGD.like(RESULTS.model),
        lambda: pm.JointPDLGD.from_formula("default ~ 1", None, DATA, time="period"),
    ],
)
def test_what_needs_an_lgd_says_so(use):
    with pytest.raises(pm.PDLGDError, match="LGD"):
        use()


def test_the_command_without_lgd(pdlgd, tmp_path):
    DATA.drop(columns="lgd").to_csv(file := tmp_path / "loans.csv", index=False)
    flags = "fit", file, "--pd", "default ~ x1 + grade", "--time", "period"
    status, out, err = pdlgd(*flags, "--format", "json")
    assert (status, err) == (0, "")
    assert json.loads(out)["params"] == pytest.approx(RESULTS.params.to_dict())
    assert "--model needs --lgd" in pdlgd(*flags, "--model", "separate")[2]
