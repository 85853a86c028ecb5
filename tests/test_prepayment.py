"""Modelled prepayment, accrued interest, each term's part in a loss, and the adverse scenario."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from helpers import parsed
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from plain_projection import balances
from prepaying_loans import BOOK, PATHS, TERMS, fits, followed
from scipy.special import ndtr

import pdlgd_models as pm

FIT, PREPAY = fits()


def projected(scenarios=PATHS, results=FIT, **options):
    return results.project(BOOK, scenarios, **(TERMS | {"prepayment": PREPAY} | options))


def changed(results, **values):
    return results.model.fix(results.params.to_dict() | values)


@pytest.mark.parametrize("dynamics", [None, "ar1"])
def test_a_modelled_prepayment_equals_plain_simulation(dynamics):
    fit, prepay = fits(dynamics)
    found = projected(results=fit, prepayment=prepay, accrued_interest=True)
    for name, path in PATHS.items():
        count = 60_000
        drawn = followed(fit, prepay, BOOK, path, count, np.random.default_rng(1))
        discounts = (1 + BOOK["eir"].to_numpy()) ** (-np.arange(1, 9)[:, None] / 4)
        accrued = drawn.loss * (1 + BOOK["eir"].to_numpy()[:, None]) ** 0.25
        for ours, outcomes in (
            (found.run_off.loc[name, "defaults"], drawn.defaults),
            (found.run_off.loc[name, "prepayments"], drawn.prepayments),
            (found.by_period.loc[name, "loss"], accrued * discounts[..., None]),
        ):
            totals = outcomes.sum(axis=1)
            assert (abs(ours - totals.mean(axis=1)) < 4 * totals.std(axis=1) / count**0.5).all()
            whole = totals.sum(axis=0)
            assert ours.sum() == pytest.approx(whole.mean(), abs=4 * whole.std() / count**0.5)
    assert "taken as independent of the default and LGD factors" in " ".join(found.notes)


def test_a_model_without_terms_is_a_constant_share():
    constant = changed(PREPAY, **{"pd_age": 0, "pd_lag(mortgage_rate, 1)": 0, "pd_Intercept": -1.5})
    share = ndtr(-1.5)
    assert projected(prepayment=constant).total == pytest.approx(projected(prepayment=share).total)


def test_a_value_for_each_scenario():
    shares = {"Adverse": "slow", "Base": 0.08}
    found = projected(prepayment=shares)
    for name, share in shares.items():
        alone = projected({name: PATHS[name]}, prepayment=share)
        assert_frame_equal(found.by_period.loc[name], alone.by_period.loc[name])
    assert "8.00% of the survivors each quarter in 'Base'" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prepayment": {"Base": 0.1}}, "lacks Adverse"),
        ({"prepayment": {"Base": 0.1, "Advrse": 0}}, "no scenario 'Advrse'"),
        ({"prepayment": {"Base": 0.1, "Adverse": 5}}, "Adverse.*percent"),
        ({"prepayment": FIT}, "has an LGD side"),
        ({"accrued_interest": "yes"}, "accrued_interest"),
        ({"scenarios": PATHS["Base"].drop(columns="mortgage_rate")}, "mortgage_rate"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pm.PDLGDError, match=message):
        projected(**options)


def test_a_model_of_other_periods_is_refused():
    rows = pd.DataFrame({"year": np.arange(1994, 2006), "prepaid": [9, 20, 14, 30] * 3, "n": 99})
    yearly = pm.FactorProbit.from_formula("prepaid ~ 1", rows, time="year", trials="n").fit()
    with pytest.raises(pm.PDLGDError, match="one year, and the default model's one quarter"):
        projected(prepayment=yearly)


def test_with_accrued_interest_a_one_period_bullet_has_the_same_loss_at_any_rate():
    def one_period(**options):
        return FIT.project(BOOK, PATHS, ead="balance", remaining=1, **options)

    at_no_interest, accrued = one_period(), one_period(rate=0.2, accrued_interest=True)
    assert accrued.total == pytest.approx(at_no_interest.total)
    assert one_period(rate=0.2).total == pytest.approx(at_no_interest.total / 1.2**0.25)
    assert "plus that period's accrued interest" in " ".join(accrued.notes)
    assert "without that period's accrued interest" in " ".join(at_no_interest.notes)


def test_accrued_interest_is_added_to_each_periods_balance_but_not_in_default():
    options = {"ead": 1000, "remaining": 8, "amortization": "annuity", "rate": 0.1}
    found = FIT.project(BOOK[:1], PATHS["Base"], **options, accrued_interest=True)
    owed = found.by_period["defaulted"] / found.run_off["defaults"]
    assert_allclose(owed, balances(1000, 8, "annuity", 1.1**0.25 - 1) * 1.1**0.25)
    totals = [projected(stage=3, accrued_interest=flag).total for flag in (False, True)]
    assert totals[0] == pytest.approx(totals[1])


TERM_NAMES = {
    "unemployment": "PD: lag(unemployment, 1)",
    "prices": "LGD: prices",
    "mortgage_rate": "Prepayment: lag(mortgage_rate, 1)",
}


@pytest.mark.parametrize("options", [{}, {"remaining": 20, "long_run": True}])
def test_each_terms_part_is_its_mean_step_over_all_orders(options):
    """Each term reads a variable of its own here, so a mixed scenario can be written down."""
    orders, parts = list(permutations(TERM_NAMES)), dict.fromkeys(TERM_NAMES.values(), 0.0)
    mixed = {
        str(sorted(order[:turn])): PATHS["Base"].assign(**PATHS["Adverse"][list(order[:turn])])
        for order in orders
        for turn in range(4)
    }
    names = dict(zip(mixed, range(len(mixed)), strict=True))
    losses = projected(dict(enumerate(mixed.values())), **options).by_scenario["ecl"]
    for order in orders:
        steps = np.diff([losses[names[str(sorted(order[:turn]))]] for turn in range(4)])
        for variable, step in zip(order, steps, strict=True):
            parts[TERM_NAMES[variable]] += step / len(orders)
    found = projected(**options)
    assert found.by_term()["Adverse"].to_dict() == pytest.approx(parts, rel=1e-5)
    assert min(parts.values()) > 0.01 * losses[0]
    assert "What each term adds to the ECL, against Base" in str(found)


def test_the_parts_of_a_large_book_add_up_and_are_near_the_exact_ones(monkeypatch):
    rng = np.random.default_rng(0)
    book = BOOK.sample(3000, replace=True, random_state=0).assign(x1=rng.standard_normal(3000))
    options = TERMS | {"prepayment": {"Base": 0.08, "Adverse": 0.02}}
    found = FIT.project(book, PATHS, **options)
    parts = found.by_term("ecl_12m")["Adverse"]
    assert parts.sum() == pytest.approx(found.by_scenario["ecl_12m"].diff().iloc[1])
    assert parts.index[-1] == "Prepayment, as given"
    monkeypatch.setattr("pdlgd_models.loan.projection.sample._SAMPLED", 3000)
    assert_allclose(parts, FIT.project(book, PATHS, **options).by_term("ecl_12m")["Adverse"], 0.01)


WRONG_SIGN = changed(FIT, **{"pd_lag(unemployment, 1)": -0.2, "pd_Intercept": -0.5})


@pytest.mark.parametrize(
    ("names", "why"),
    [
        (("Base", "Adverse"), "'Adverse' is by its name worse than 'Base'"),
        (("Adverse", "Severely adverse"), "'Severely adverse' is by its name worse"),
        (("One", "Two"), "'Two' has worse unemployment than 'One'"),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_an_adverse_scenario_that_loses_less_names_the_term(names, why, step):
    scenarios = dict(list(zip(names, PATHS.values(), strict=True))[::step])
    message = rf"{why}.* lower. That comes from PD: lag\(unemployment, 1\) \(-\d+.\d%\)\. Check"
    with pytest.warns(pm.PDLGDWarning, match=message):
        found = projected(scenarios, WRONG_SIGN)
    assert why in found.notes[0]
    assert not any("comes from" in note for note in projected(scenarios).notes)


def test_a_scenario_that_is_worse_in_one_variable_alone_is_not_plainly_adverse():
    mixed = PATHS["Base"].eval("unemployment = unemployment + 0.1").assign(prices=2)
    losses = projected({1: PATHS["Base"], 2: mixed}).by_scenario["ecl"]
    assert losses[2] < 0.95 * losses[1]
    with pytest.warns(pm.PDLGDWarning, match="Scenario 2 has worse unemployment than 1,"):
        projected({1: PATHS["Base"], 2: mixed}, WRONG_SIGN)


def test_an_upside_that_loses_less_draws_no_warning():
    upside = PATHS["Base"].eval("unemployment = unemployment - 1")
    losses = projected({"Base": PATHS["Base"], "Upside": upside}).by_scenario["ecl"]
    assert losses["Upside"] < 0.9 * losses["Base"]


@pytest.fixture
def flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIT.save("fit.json")
    PREPAY.save("prepay.json")
    BOOK.to_csv("book.csv", index=False)
    pd.concat(PATHS, names=["scenario", "period"]).to_csv("scenarios.csv")
    return (
        *("--fit", "fit.json", "--portfolio", "book.csv", "--scenarios", "scenarios.csv"),
        *("--ead", "balance", "--remaining", "left", "--rate", "eir", "--advance", "age"),
        *("--amortization", "linear", "--accrued-interest"),
    )


@pytest.mark.parametrize(
    ("given", "prepayment"),
    [(["prepay.json"], PREPAY), (["Base=0.08", "Adverse=slow"], {"Base": 0.08, "Adverse": "slow"})],
)
def test_the_command_takes_a_saved_model_or_each_scenarios_value(pdlgd, flags, given, prepayment):
    own = [word for text in given for word in ("--prepayment", text)]
    status, out, _ = pdlgd("project", *flags, *own, "--format", "json")
    expected, record = projected(prepayment=prepayment, accrued_interest=True), json.loads(out)
    assert (status, record["total"]) == (0, pytest.approx(expected.total))
    parts = {term: row["Adverse"] for term, row in record["by_term"].items()}
    assert parts == pytest.approx(expected.by_term()["Adverse"].to_dict())


@pytest.mark.slow
def test_the_report_has_the_terms_and_the_model_of_prepayment(pdlgd, flags, tmp_path):
    status, _, err = pdlgd("report", *flags, "--prepayment", "prepay.json", "-o", "report.html")
    text = parsed((tmp_path / "report.html").read_text())[1]
    assert status == 0, err
    assert "Prepayment: lag(mortgage_rate, 1)" in text and "follows a model of 'prepaid'" in text
