"""The calibration tests that allow for the cycle, against plain simulation of every loan."""

import numpy as np
import pandas as pd
import pytest
import validation_studies as studies
from helpers import loans, model
from numpy.testing import assert_allclose
from plain_projection import factor_paths
from plain_validation import correlated_tail, two_sided
from scipy import stats
from scipy.special import expit, ndtr

import pdlgd_models as pm
from pdlgd_models.loan.results import loan_fit_of
from pdlgd_models.simulation import PanelTruth

FORMULAS = "default ~ x1", "lgd ~ x1"
TRUTH = {"pd": 0.05, "w": 0.3, "b1": 0.6, "rho": 0.7, "pd_slopes": [0.4], "lgd_slopes": [0.4]}
PATHS = 20_000


def at_truth(rng=1, later=4, obligors=300, **changes):
    """The true model after 12 periods, and the rows of the `later` ones."""
    truth = PanelTruth(12 + later, obligors, **(TRUTH | changes))
    data = truth.simulate(rng)
    data["high"] = data["x1"] > 0.5
    options = {"segment": "segment"} if truth.segments > 1 else {}
    results = model(data.query("period <= 12"), *FORMULAS, **options).fix(truth.params)
    return results, data.query("period > 12")


def drawn_defaults(p, rows, factor, rng):
    """Each row's default (paths, rows), given its `factor` (paths, rows)."""
    index = p["pd_Intercept"] + p["pd_x1"] * rows["x1"].to_numpy() + p["w"] * factor
    return rng.random(factor.shape) < ndtr(index / np.sqrt(1 - p["w"] ** 2))


def assert_like_simulation(table, labels, simulated, observed, tolerance=0.025):
    """Compare each row's p-value and range with those of `simulated` outcomes (paths, rows)."""
    for label, row in table.iterrows():
        own = np.asarray(labels == label)
        means = simulated[:, own].mean(axis=1)
        pvalue = two_sided(means, observed.to_numpy()[own].mean())
        assert row["cycle_p"] == pytest.approx(pvalue, abs=tolerance)
        assert row["expected"] == pytest.approx(means.mean(), abs=0.1 * means.std())
        limits = np.quantile(means, [0.025, 0.975])
        assert_allclose([row["lower"], row["upper"]], limits, atol=0.2 * means.std())


@pytest.mark.parametrize("defaults", [0, 3, 20, 75])
def test_one_grade_in_one_year_is_working_paper_14s_test_on_both_sides(defaults):
    results = pm.FactorProbit.from_formula("default ~ 1", loans(), time="period")
    results = results.fix([stats.norm.ppf(0.02), 0.3])
    counts = pd.DataFrame({"period": [2013], "default": [defaults], "n": [1000]})
    found = results.evaluate(counts, trials="n", nsim=100_000).pd_total
    above = np.mean([correlated_tail(0.02, defaults + k, 1000, 0.09) for k in (0, 1)])
    expected = 2 * min(above, 1 - above)
    assert found["cycle_p"] == pytest.approx(expected, abs=5 * np.sqrt(expected / 100_000))
    critical = pm.validation.critical_defaults(0.02, 1000, 0.975, 0.09)
    assert 1000 * found["upper"] == pytest.approx(critical - 1, abs=1)


@pytest.mark.parametrize("persistence", [{}, {"phi_f": 0.85, "phi_g": 0.5}], ids=["iid", "ar1"])
def test_the_pd_follows_the_factor_from_its_last_state_and_across_a_gap(persistence):
    results, later = at_truth(**persistence)
    later, rng, last = later.query("period != 14"), np.random.default_rng(0), None
    if persistence:
        state = loan_fit_of(results).fitted_model.factors_ahead(0)
        last = rng.multivariate_normal(state[:2], [state[2:4], state[3:]], PATHS)
    factor = factor_paths(results.params, last, 1, 4, rng, PATHS)[later["period"] - 13, 0].T
    simulated = drawn_defaults(results.params, later, factor, rng)
    found = results.evaluate(later.drop(columns="lgd"), by="high")
    for table, labels in (
        (found.pd, later["high"]),
        (found.pd_by_period, later["period"]),
        (found.pd_total.to_frame().T, np.full(len(later), "pd")),
    ):
        assert_like_simulation(table, labels, simulated, later["default"])
    assert ("Given the cycle's last state, the fit expects" in found.verdict[0]) == bool(
        persistence
    )


def test_segments_share_only_their_common_factor():
    results, later = at_truth(later=1, obligors=900, segments=3, common_f=0.2, common_g=0.5, w=0.5)
    rng = np.random.default_rng(0)
    common, *own = rng.standard_normal((4, PATHS))
    factor = (np.sqrt(0.2) * common + np.sqrt(0.8) * np.array(own))[
        pd.factorize(later["segment"])[0]
    ]
    simulated = drawn_defaults(results.params, later, factor.T, rng)
    found = results.evaluate(later.drop(columns="lgd"), by="segment")
    assert_like_simulation(found.pd, later["segment"], simulated, later["default"])
    assert_like_simulation(found.pd_by_period, later["period"], simulated, later["default"])
    assert found.pd["ranking_p"].isna().all()  # each has its own cycle, so none is out of line


def test_lgds_are_judged_given_their_periods_defaults():
    results, later = at_truth(rng=2, obligors=1000)
    p, rng, grid = results.params, np.random.default_rng(0), np.linspace(-6, 6, 601)
    lost, simulated = later.query("default == 1"), []
    for _, rows in later.groupby("period"):
        index = p["pd_Intercept"] + p["pd_x1"] * rows["x1"].to_numpy() + p["w"] * grid[:, None]
        chances = ndtr(index / np.sqrt(1 - p["w"] ** 2))
        weight = stats.norm.pdf(grid) * np.exp(
            stats.bernoulli.logpmf(rows["default"], chances).sum(1)
        )
        f = rng.choice(grid, PATHS, p=weight / weight.sum())
        g = p["rho"] * f + np.sqrt(1 - p["rho"] ** 2) * rng.standard_normal(PATHS)
        x1 = rows.query("default == 1")["x1"].to_numpy()
        eta = p["lgd_Intercept"] + p["lgd_x1"] * x1 + p["b1"] * g[:, None]
        simulated.append(expit(eta + p["b2"] * rng.standard_normal(eta.shape)))
    found = results.evaluate(later, by="high")
    for table, labels in ((found.lgd, lost["high"]), (found.lgd_by_period, lost["period"])):
        assert_like_simulation(table, labels, np.hstack(simulated), lost["lgd"], tolerance=0.05)


def test_the_ranking_test_of_two_rare_grades_is_the_conditional_binomial():
    """With no cycle and small PDs, the defaults split between the grades as their PDs do."""
    results = pm.FactorProbit.from_formula("default ~ secured", loans(), time="period")
    results = results.fix([-3.2, 0.3, 0])
    counts = pd.DataFrame({"period": 2013, "secured": [False, True], "default": [95, 170]})
    found = results.evaluate(counts.assign(n=100_000), by="secured", trials="n")
    share = ndtr(-3.2) / (ndtr(-3.2) + ndtr(-2.9))
    mid_p = stats.binom.sf([94, 95], 265, share).mean()
    assert_allclose(found.pd["ranking_p"], 2 * mid_p, rtol=0.1)
    assert_allclose(found.pd["rescaled"] * 100_000, [265 * share, 265 * (1 - share)], rtol=0.005)


@pytest.mark.parametrize(
    ("error", "pd_miss", "lgd_miss"),
    [
        ({}, "", ""),
        ({"pd_Intercept": -0.8}, "level", "level"),
        ({"pd_x1": -0.25}, "ranking", ""),
        ({"lgd_Intercept": -2}, "", "level"),
        ({"lgd_x1": -0.8, "lgd_Intercept": 0.6}, "", "ranking"),
    ],
)
def test_it_says_whether_a_miss_is_in_the_level_or_the_ranking(error, pd_miss, lgd_miss):
    results, later = at_truth(obligors=2000)
    wrong = results.model.fix(results.params.add(pd.Series(error, dtype=float), fill_value=0))
    found = wrong.evaluate(later, nsim=2000)
    assert [found.pd_total["miss"], found.lgd_total["miss"]] == [pd_miss, lgd_miss]
    assert ("the PD may be the cause" in found.verdict[1]) == (pd_miss == "level")
    for verdict, total in zip(found.verdict, (found.pd_total, found.lgd_total), strict=True):
        assert ("level is too" in verdict) == (total["miss"] == "level")
        assert ("ranking misses" in verdict) == (total["miss"] == "ranking")


def test_estimation_error_widens_the_range_as_students_t_would():
    """With countless obligors, the probit of the default rate is a sample of normals."""
    probits = -2 + 0.3 * np.random.default_rng(0).standard_normal(12)
    counts = pd.DataFrame({"period": range(12), "default": (1e6 * ndtr(probits)).round(), "n": 1e6})
    results = pm.FactorProbit.from_formula("default ~ 1", counts, time="period", trials="n").fit()
    later = counts.iloc[:1].assign(period=12)
    reach = stats.t.ppf(0.975, 11) * probits.std(ddof=1) * np.sqrt(1 + 1 / 12)
    for source, half_width in ((True, reach), (False, 1.96 * probits.std())):
        total = results.evaluate(later, parameter_uncertainty=source, nsim=50_000).pd_total
        lower, upper = stats.norm.ppf([total["lower"], total["upper"]])
        assert (upper - lower) / 2 == pytest.approx(half_width, rel=0.06)


def test_the_ranking_test_counts_the_error_of_the_slope():
    """Countless later obligors show a slope that is two standard errors above the estimate."""
    probit = pm.FactorProbit.from_formula("default ~ secured", loans(obligors=1000), time="period")
    results = probit.fit(fixed={"w": 0})
    intercept, slope = results.params.iloc[:2]
    rates = ndtr([intercept, intercept + slope + 2 * results.bse.iloc[1]])
    counts = pd.DataFrame({"period": 2013, "secured": [False, True], "n": 10**8})
    counts["default"] = (counts["n"] * rates).round()
    found, exact = (
        results.evaluate(counts, trials="n", parameter_uncertainty=source).pd_total["ranking_p"]
        for source in (True, False)
    )
    assert (stats.norm.isf(found / 2), exact) == (pytest.approx(2, rel=0.08), 0)


def test_while_workouts_are_open_the_range_is_for_the_quick_ones():
    truth = PanelTruth(14, 4000, pd=0.1, b1=0, rho=0, workout_median=2, lgd_log_workout_time=0.8)
    data, names = truth.simulate(0), {name: name for name in ("workout_time", "workout_open")}
    results = model(data.query("period <= 12"), "default ~ 1", "lgd ~ 1", **names).fix(truth.params)
    closed = data.query("period > 12 and default == 1 and workout_open == 0")
    total = results.evaluate(data.query("period > 12")).lgd_total
    of_closed = results.evaluate(data.query("period > 12"), lgd_data=closed).lgd_total
    assert of_closed["expected"] == pytest.approx(total["expected"])
    at_own_times = results.predict(closed, "lgd").mean()
    assert total["expected"] == pytest.approx(at_own_times, abs=0.003)
    assert total["lgd"] > total["upper"] + 0.05


@pytest.mark.study
@pytest.mark.parametrize("design", [studies.RIGHT["Five periods"], studies.ESTIMATED["One period"]])
def test_right_models_are_rejected_about_as_often_as_the_level_says(design):
    rates = pd.DataFrame(studies.rejected(design, None, seed) for seed in range(800)).mean()
    cycle = ["PD level", "Cycle, a band", "PD ranking", "LGD level", "LGD ranking"]
    assert rates[cycle].between(0.03, 0.075).all(), rates
    assert rates["Jeffreys"] > 0.15
