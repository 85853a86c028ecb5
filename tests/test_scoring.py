"""`pm.validation`: supervisors' tests on plain arrays, against published and plain figures."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, loans
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from plain_validation import correlated_tail, pairwise_auc
from scipy import stats

import pdlgd_models as pm
from pdlgd_models import validation

OBLIGORS, DEFAULTS, PDS = [400, 300, 200, 100], [2, 6, 10, 12], [0.005, 0.01, 0.04, 0.10]
REALISED, ESTIMATED = [0.1, 0.45, 0.8, 0, 1.05, 0.3], [0.2, 0.35, 0.5, 0.15, 0.6, 0.3]
CORRELATIONS = [0, 0.05, 0.1, 0.15, 0.2]


def test_jeffreys_and_binomial_p_values():
    """The p-values are those that the tests of the meliora package publish."""
    grades = [0.1034290609, 0.0995239599, 0.0957193244], [55, 41, 10], [406, 480, 114]
    jeffreys, binomial = validation.jeffreys_test(*grades), validation.binomial_test(*grades)
    assert_allclose(jeffreys, [0.01995857, 0.84955196, 0.59864873], rtol=0, atol=1e-8)
    assert_allclose(binomial, [0.02389227, 0.86744061, 0.66055279], rtol=0, atol=1e-8)


def test_jeffreys_on_a_small_book():
    expected = [0.4509448, 0.05293335, 0.22686243, 0.24459155]
    assert_allclose(validation.jeffreys_test(PDS, DEFAULTS, OBLIGORS), expected, rtol=0, atol=1e-8)
    whole = validation.jeffreys_test(0.023, 30, 1000)
    assert (type(whole), whole) == (float, pytest.approx(0.07442158, abs=1e-8))


@pytest.mark.parametrize(
    ("pd_", "obligors", "exact", "approximate"),
    [
        (0.01, 100, [5, 6, 7, 8, 10], [2, 4, 5, 7, 8]),
        (0.005, 1000, [12, 20, 29, 37, 45], [6, 18, 27, 35, 44]),  # the paper misprints 12 as 11
        (0.01, 1000, [19, 35, 49, 63, 77], [11, 32, 47, 62, 76]),
        (0.05, 1000, [68, 128, 172, 212, 252], [51, 125, 169, 210, 250]),
        (0.01, 10_000, [125, 322, 470, 613, 755], [101, 320, 468, 611, 753]),
    ],
)
def test_the_critical_values_of_working_paper_14(pd_, obligors, exact, approximate):
    for expected, options in ((exact, {}), (approximate, {"approximate": True})):
        found = [
            validation.critical_defaults(pd_, obligors, 0.99, r, **options) for r in CORRELATIONS
        ]
        assert found == expected


def test_working_paper_14s_eleven_breaks_its_own_rule():
    assert validation.binomial_test(0.005, 11, 1000) == pytest.approx(0.01347, abs=5e-6)


@pytest.mark.parametrize("correlation", [0.01, 0.24, 0.8])
@pytest.mark.parametrize(("pd_", "defaults", "obligors"), [(0.002, 1, 40), (0.03, 9000, 200_000)])
def test_the_correlated_binomial_test_is_a_plain_integral(pd_, defaults, obligors, correlation):
    found = validation.binomial_test(pd_, defaults, obligors, correlation)
    assert found == pytest.approx(correlated_tail(pd_, defaults, obligors, correlation), rel=1e-6)


def test_the_auc_of_a_small_book():
    found = validation.auc(PDS, DEFAULTS, OBLIGORS)
    assert_allclose([found.value, found.se**2], [0.7783505155, 0.0015760403], rtol=0, atol=1e-10)
    assert found.gini == pytest.approx(0.556701031)
    test = found.test(0.85)
    assert_allclose([test.statistic, test.pvalue], [1.80480136, 0.03555289], rtol=0, atol=1e-8)
    assert_allclose(found.conf_int(0.1), stats.norm.interval(0.9, found.value, found.se))
    two_sample = found.test(validation.AucResult(0.85, found.se))
    assert two_sample.statistic == pytest.approx(1.80480136 / np.sqrt(2))


@given(st.integers(0, 1000), st.sampled_from([0, 1, 8]))
def test_the_auc_counts_every_pair_for_rows_and_for_counts(seed, digits):
    rng = np.random.default_rng(seed)
    score, obligors = rng.standard_normal(40).round(digits), rng.integers(0, 5, 40)
    defaults = rng.binomial(obligors, stats.norm.cdf(score))
    flags = np.concatenate([np.arange(n) < d for n, d in zip(obligors, defaults, strict=True)])
    rows = score.repeat(obligors)
    for found in (validation.auc(rows, flags), validation.auc(score, defaults, obligors)):
        assert_allclose([found.value, found.se], pairwise_auc(rows, flags))


def test_years_are_pooled_by_each_grades_place_in_its_year():
    rng = np.random.default_rng(0)
    year = rng.integers(0, 3, 300)
    grade = rng.integers(0, 4, 300) + 2 * year
    flags = rng.random(300) < 0.1 * (1 + grade - 2 * year)
    no_better = [np.mean(grade[year == y] >= g) for g, y in zip(grade, year, strict=True)]
    found = validation.auc(grade, flags, periods=year)
    assert_allclose([found.value, found.se], pairwise_auc(-np.array(no_better), flags))
    assert found.value > validation.auc(grade, flags).value + 0.02


def test_the_t_test():
    found = validation.lgd_t_test(REALISED, ESTIMATED)
    assert_allclose([found.statistic, found.pvalue], [1.04446594, 0.17205651], rtol=0, atol=1e-8)
    copies = [1, 3, 2, 0, 1, 4]
    repeated = (np.repeat(own, copies) for own in (REALISED, ESTIMATED))
    expected = stats.ttest_rel(*repeated, alternative="greater").pvalue
    assert validation.lgd_t_test(REALISED, ESTIMATED, copies).pvalue == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "value", "se"),
    [
        ([[12, 5, 3], [4, 17, 6], [2, 8, 13]], 0.7193090685, 0.0501099881),
        ([[27, 25, 14, 7, 0], [7, 14, 18, 35, 12], [1, 3, 2, 7, 17]], 0.8016383056, 0.0263545096),
    ],
)
def test_the_generalised_auc_of_published_tables(table, value, se):
    estimated, realised = (0.15 + 0.1 * places.ravel() for places in np.indices(np.shape(table)))
    found = validation.generalized_auc(realised, estimated, np.ravel(table), graded=False)
    assert_allclose([found.value, found.se], [value, se], rtol=0, atol=1e-10)


def test_segments_are_closed_on_the_left_and_grades_on_the_right():
    rng = np.random.default_rng(0)
    estimated = rng.choice([0.05, 0.3, 0.35, 0.7], 200)
    realised = np.maximum(estimated + rng.choice([-0.3, -0.05, 0, 0.3, 0.6], 200), 0).round(2)
    edges = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, np.inf]
    segments = [pd.cut(own, edges, right=False).codes for own in (estimated, realised)]
    grades = estimated, pd.cut(realised, [-1, 0.05, 0.3, 0.35, 0.7, np.inf]).codes
    for classes, graded in ((segments, False), (grades, True), (grades, None)):
        found = validation.generalized_auc(realised, estimated, graded=graded)
        assert found.gini == pytest.approx(stats.somersd(*classes).statistic)


def test_the_psi():
    expected = pytest.approx(0.0980829253, abs=1e-10)
    assert validation.psi([0.3, 0.3, 0.2, 0.2], [0.4, 0.3, 0.2, 0.1]) == expected
    assert validation.psi([30, 30, 20, 20, 0], [4, 3, 2, 1, 0]) == expected
    with pytest.warns(pm.PDLGDWarning, match="PSI is infinite"):
        assert validation.psi([5, 5], [10, 0]) == np.inf
    assert validation.psi([5, 5], [10, 0], empty=0.5) == validation.psi([5, 5], [10, 0.5])


def test_diagnostics_give_the_same_auc_and_brier_score():
    data = loans()
    results = fit(data)
    chance, found = results.predict(data, "pd"), results.diagnostics()
    assert found.auc == pytest.approx(validation.auc(chance, data["default"]).value)
    brier = ((chance - data["default"]) ** 2).mean()
    assert [found.brier, validation.brier_score(chance, data["default"])] == pytest.approx(
        [brier] * 2
    )


def test_what_cannot_be_measured_is_nan():
    found = [
        validation.auc([1, 2], [0, 0]).value,
        validation.auc([1, 2, 3], [0, 0, 1]).se,
        validation.jeffreys_test(0.1, 0, 0),
        validation.lgd_t_test([0.4], [0.3]).pvalue,
        validation.lgd_t_test([0.4, 0.5], [0.3, 0.4]).pvalue,
        validation.generalized_auc([0.1, 0.9], [0.4, 0.4]).value,
    ]
    assert np.isnan(found).all()


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("jeffreys_test", (2.5, 1, 100), "pd"),
        ("jeffreys_test", (0.1, 101, 100), "defaults"),
        ("binomial_test", ([0.1, 0.2], [1, 2, 3], 100), "rows"),
        ("binomial_test", (0.1, 1, 100, 1), "below 1"),
        ("auc", ([0.1, np.nan], [0, 1]), "score"),
        ("auc", ([0.1, 0.2], [0, 2]), "defaults"),
        ("lgd_t_test", ([45, 30], [0.4, 0.3]), "Give a fraction"),
        ("psi", ([1, -1], [1, 1]), "negative"),
        ("psi", ([0, 0], [1, 1]), "not empty"),
    ],
)
def test_bad_arrays_are_refused(name, arguments, message):
    with pytest.raises(pm.PDLGDError, match=message):
        getattr(validation, name)(*arguments)
