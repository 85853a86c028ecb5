"""Fits saved in format version 2, and what version 3 adds for a report's verdict."""

import json

import numpy as np
import pandas as pd
import pytest
from fixtures.make_version_2 import BOOK, MACRO, figures, loans, model
from helpers import ROOT, parsed
from numpy.testing import assert_allclose

import pdlgd_models as pm

FOLDER = ROOT / "tests/fixtures"
FIGURES = json.loads((FOLDER / "version_2_figures.json").read_text())


def old(name):
    return pm.load(FOLDER / f"version_2_{name}.json")


def holds(new, saved):
    """Whether every key of a saved document is in the new one, with its value."""
    if isinstance(saved, dict):
        return all(key in new and holds(new[key], value) for key, value in saved.items())
    return new == saved


@pytest.mark.filterwarnings("ignore:.*Fit it again")
@pytest.mark.parametrize("name", FIGURES)
def test_they_open_whole_with_the_figures_that_they_gave(name, tmp_path):
    loaded = old(name)
    for key, found in figures(loaded).items():
        assert found == pytest.approx(FIGURES[name][key], rel=1e-7), key
    loaded.save(path := tmp_path / "fit.json")
    new, saved = (
        json.loads(file.read_text()) for file in (path, FOLDER / f"version_2_{name}.json")
    )
    assert (saved.pop("format_version"), saved.pop("written_by")) == (2, "0.2.0")
    assert new["format_version"] == 3 and holds(new, saved)
    assert str(pm.load(path).summary()) == str(loaded.summary())


@pytest.mark.parametrize("name", ["cures", "workouts"])
def test_those_that_counted_cures_twice_say_so_for_good(name, tmp_path):
    with pytest.warns(pm.PDLGDWarning, match="LGDs and capital are too low. Fit it again"):
        old(name).save(tmp_path / "fit.json")
    with pytest.warns(pm.PDLGDWarning, match="Fit it again"):
        assert "Fit it again" in pm.load(tmp_path / "fit.json").notes[0]


def test_their_limits_on_the_mean_are_near_a_new_fits():
    runs = model(loans(phi_f=0.7, phi_g=0.6), lgd_family="beta").fit(dynamics="ar1")
    for name, new in {"joint": model(loans(p_zero=0.1)).fit(), "persistent": runs}.items():
        check = old(name).history_check()
        assert check.passed and "approximate" in str(check)
        assert_allclose(check.mean_limits, new.history_check().mean_limits, rtol=0.12)


def test_they_are_evaluated_without_the_profile_of_their_sample():
    data = loans(p_zero=0.1)
    later = data.assign(period=data["period"] + 30)
    found, new = (own.evaluate(later, nsim=1000) for own in (old("joint"), model(data).fit()))
    assert_allclose(found.pd_by_period["pd"], new.pd_by_period["pd"], rtol=1e-4)
    assert found.psi.empty and found.discrimination["fitted"].isna().all()
    assert "no profile of its development sample" in " ".join(str(found).split())


def test_their_eba_reference_says_if_it_is_capped():
    capped, whole = (pm.downturn_table(old(name), BOOK) for name in ("capped", "joint"))
    assert ["capped" in table.attrs["notes"][0] for table in (capped, whole)] == [True, False]
    expected = loans(p_zero=0.1).groupby("period")["lgd"].mean().nlargest(2).mean()
    assert whole.at["EBA reference", "lgd"] == pytest.approx(expected)


def test_they_cannot_complete_a_scenarios_first_year():
    stress = pd.DataFrame({"jobless": 6.5}, pd.period_range("2013Q3", periods=10, freq="Q"))
    with pytest.raises(pm.PDLGDError, match="no complete value of 'jobless' for 2013"):
        old("macro").project(BOOK, stress, remaining=2)
    new = model(loans(phi_f=0.7, phi_g=0.6), default="default ~ x1 + jobless", macro=MACRO).fit()
    found = old("macro").project(BOOK, pd.concat([MACRO.tail(2), stress]), remaining=2)
    assert found.total == pytest.approx(new.project(BOOK, stress, remaining=2).total, rel=1e-5)


def test_one_whose_lags_were_shorter_than_its_periods_keeps_them_and_says_so(tmp_path):
    data = loans().eval("period = 3 * (period - 2000)")
    macro = pd.DataFrame({"period": range(40), "u": np.sin(np.arange(40))})
    fit = model(data, default="default ~ lag(u, 1)", macro=macro).fit()
    fit.save(path := tmp_path / "fit.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.warns(pm.PDLGDWarning, match="counted its lags"):
        loaded = pm.load(path)
    expected = fit.predict({"lag(u, 1)": [np.sin(35)]}).item()
    assert loaded.predict({"period": [36]}).item() == pytest.approx(expected)
    with pytest.raises(pm.PDLGDError, match="cannot project. Fit it again"):
        loaded.project(BOOK, remaining=1)


def verdict(fit, folder):
    pm.write_report(folder / "r.html", fit, BOOK, nsim=5000, rng=1)
    return " ".join(parsed((folder / "r.html").read_text())[1].partition("Method")[0].split())


@pytest.mark.slow
def test_a_saved_fit_gives_the_verdict_of_its_test_or_says_that_it_has_none(tmp_path):
    fit = model(loans(4, rho=0.99)).fit()
    pvalue = fit.test_independence().pvalue_small_sample
    assert fit.status["rho"] == "boundary" and pvalue < 0.02
    fit.save(path := tmp_path / "fit.json")
    assert json.loads(path.read_text())["findings"]["independence_pvalue"] == pvalue
    said = verdict(pm.load(path), tmp_path)
    assert "Defaults and losses rise together" in said and f"p = {pvalue:.2g}" in said
    assert "cannot tell whether" in verdict(old("boundary"), tmp_path)


@pytest.mark.slow
def test_a_rough_interval_does_not_overrule_the_saved_test(tmp_path):
    fit = model(loans(30, rho=0.5)).fit()
    assert fit.conf_int(names="rho").prod(axis=1).item() < 0
    assert fit.test_independence().pvalue_small_sample < 0.05
    fit.save(tmp_path / "fit.json")
    said = verdict(pm.load(tmp_path / "fit.json"), tmp_path)
    assert "rise together" in said and "(95% interval" not in said
