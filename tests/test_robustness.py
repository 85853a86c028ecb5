import json

import numpy as np
import pandas as pd
import pytest
from helpers import model
from numpy.testing import assert_allclose
from plain_families import TRUTHS, loans_of

import pdlgd_models as pm
from pdlgd_models.report.text.findings import survival

DATA = loans_of("tobit", periods=14, obligors=800, rho=0.85, phi_f=0.3, phi_g=0.3)
BOOK = DATA.head(30).assign(ead=np.arange(1, 31))


@pytest.fixture(scope="module")
def table():
    return pm.robustness(model(DATA, "default ~ x1"), BOOK, ead="ead", q=0.99, progress=False)


@pytest.mark.slow
def test_rows_are_what_the_fits_give_one_by_one(table):
    assert list(table.frame.index) == [(f, d) for f in TRUTHS for d in ("independent", "ar1")]
    for family, label, dynamics in (("beta", "independent", None), ("tobit", "ar1", "ar1")):
        row = table.frame.loc[family, label]
        joint = model(DATA, "default ~ x1", lgd_family=family).fit(dynamics=dynamics)
        separate = pm.SeparatePDLGD.like(joint.model).fit(dynamics=dynamics)
        limits = joint.conf_int(method="profile", names="rho").iloc[0]
        expected = {"rho": joint.params["rho"], "rho_lower": limits[0], "rho_upper": limits[1]}
        expected["pvalue"] = joint.test_independence().pvalue_small_sample
        for suffix, fit, rho in (("", joint, None), ("_separate", separate, 0)):
            weights = BOOK["ead"] * fit.predict(BOOK)
            for name, stress in (("lgd", None), ("downturn_lgd", 0.99)):
                lgd = fit.predict(BOOK, "lgd", stress, rho=rho)
                expected[name + suffix] = np.average(lgd, weights=weights)
            limit, mean = fit.simulate_losses(BOOK, ead="ead", rho=rho, nsim=2000)._limit
            expected |= {f"aic{suffix}": fit.aic, f"capital{suffix}": limit.quantile(0.99) - mean}
        assert set(row.index) == {*expected, "passed", "note"}
        assert_allclose(row[list(expected)].astype(float), list(expected.values()), rtol=1e-6)

    best = table.best
    assert best.aic == pytest.approx(table.frame["aic"].min(), rel=1e-12)
    assert "LGD (Tobit)" in str(best.summary())
    assert best.model.loglike(best.params) == pytest.approx(best.llf)
    assert table.verdict.startswith("The finding survives: rho")
    assert table.summary().notes[-1] == table.verdict


@pytest.mark.slow
def test_a_fit_that_fails_is_a_row_that_says_why(pdlgd, tmp_path):
    data = DATA[DATA["period"] <= 2005]
    with pytest.warns(pm.PDLGDWarning, match="only 5 periods|4 of 8 fits failed") as caught:
        table = pm.robustness(model(data, "default ~ x1"), n_jobs=2)
    assert len(caught) == 2
    failed = table.frame.xs("ar1", level="dynamics")
    assert failed["note"].str.contains("a persistence needs at least 6").all()
    assert failed.drop(columns=["passed", "note"]).isna().all(axis=None)
    assert not failed["passed"].any()
    assert "4 fits that could be tested" in table.verdict
    assert str(table).count("failed") == 4

    data.to_csv(path := tmp_path / "loans.csv", index=False)
    flags = [path, "--pd", "default ~ x1", "--lgd", "lgd ~ x1", "--time", "period", "--jobs", 1]
    record = json.loads(pdlgd("compare", *flags, "--robustness", "--format", "json")[1])
    assert record["verdict"] == table.verdict
    capital = table.frame.at[("beta", "independent"), "capital"]
    assert record["robustness"]["beta independent"]["capital"] == pytest.approx(capital)
    assert "--jobs needs --robustness" in pdlgd("compare", *flags)[2]


@pytest.mark.parametrize(
    ("rho", "pvalue", "words"),
    [
        ([0.5, 0.6], [0.01, 0.04], "survives: rho (0.50 to 0.60) is above 0 at 5% in all 2 fits"),
        ([0.5, 0.6], [0.01, 0.04], "ignoring it changes capital by -25% to -10%."),
        ([-0.5, -0.5], [0.01, 0.04], "survives: rho (-0.50) is below 0"),
        ([0.5, 0.3], [0.01, 0.2], "in 1 of the 2 fits, but not in beta, AR(1) (p = 0.2);"),
        ([0.5, -0.5], [0.01, 0.01], "does not survive every choice"),
        ([0.1, np.nan], [0.6, 1], "no finding to survive: in none of the 2 fits"),
        ([0.5, np.nan], [0.01, np.nan], "survives as far as it was tested"),
        ([np.nan, np.nan], [np.nan, np.nan], "is unknown"),
    ],
)
def test_the_verdict_follows_the_table(rho, pvalue, words):
    index = pd.MultiIndex.from_tuples([("logit", "independent"), ("beta", "ar1")])
    columns = {"aic": [2, 1], "capital": [4, 10], "capital_separate": [3, 9]}
    assert words in survival(pd.DataFrame({"rho": rho, "pvalue": pvalue, **columns}, index), 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(only 5 periods|fits failed)")
def test_it_warns_of_workouts_that_outlast_the_data():
    data = loans_of("logit", periods=5, obligors=400, workout_median=3, lgd_log_workout_time=0.5)
    timed = model(data, "default ~ x1", workout_time="workout_time", workout_open="workout_open")
    with pytest.warns(pm.PDLGDWarning, match="outlast the longest time"):
        table = pm.robustness(timed)
    assert sum("outlast the longest time" in note for note in table.summary().notes) == 1


def test_bad_arguments_stop_it_before_any_fit(joint):
    with pytest.raises(pm.PDLGDError, match="pass results.model"):
        pm.robustness(joint)
    with pytest.raises(pm.PDLGDError, match="needs LGDs"):
        pm.robustness(pm.FactorProbit.like(joint.model))
    with pytest.raises(pm.PDLGDError, match="no column 'rating'"):
        pm.robustness(joint.model, BOOK, ead="ead")
    with pytest.raises(pm.PDLGDError, match="ead needs a portfolio"):
        pm.robustness(joint.model, ead="ead")
