"""Fits with segments, against reference figures, glmmTMB, an importance sampler and one cycle."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, model
from numpy.testing import assert_allclose
from plain_segments import FORMULAS, importance_sample, segmented_loans
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import pdlgd_models as pm
from pdlgd_models.simulation import PanelTruth

FDIC = json.loads((REFERENCE / "fdic_segments.json").read_text())
DATA = segmented_loans(rng=4)
ONE_CYCLE = {"common_f": 1, "common_g": 1}


def segmented(data=DATA, **options):
    return model(data, *FORMULAS, **{"segment": "segment", **options})


def ragged(data):
    """A starts late, B ends early, C has a period with no defaults, and all skip a period."""
    period, segment = data["period"], data["segment"]
    absent = ((segment == "A") & (period < 2004)) | ((segment == "B") & (period > 2008))
    calm = (segment == "C") & (period == 2003) & (data["default"] == 1)
    return data[~absent & ~calm & (period != 2006)]


@pytest.fixture(scope="module")
def fit():
    return segmented().fit()


@pytest.fixture(scope="module")
def size_classes(real_data):
    tables = [
        pd.read_csv(real_data / "fdic" / name).replace({"1B-15B": ">1B", ">15B": ">1B"})
        for name in ("bank_years_by_size.csv", "bank_failures.csv")
    ]
    formulas = "defaults ~ 0 + size_class", "lgd ~ np.log(assets_k)"
    options = {"time": "year", "trials": "at_risk", "segment": "size_class"}
    return pm.JointPDLGD.from_formula(*formulas, tables[0], lgd_data=tables[1], **options)


@pytest.mark.parametrize("dynamics", [None, "ar1"])
def test_fdic_size_classes_match_the_reference(size_classes, dynamics):
    found, reference = size_classes.fit(dynamics=dynamics), FDIC[dynamics or "independent"]
    expected = pd.Series(reference["params"])
    assert ((found.params - expected) / found.bse).dropna().abs().max() < 0.05
    assert set(found.params.index) - set(expected.index) == {"p_zero"}
    assert found.llf == pytest.approx(reference["llf"], abs=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Dropped 238 rows")
def test_fdic_regions_have_one_cycle_and_its_highest_peak(real_data):
    """The search with segments alone ends 0.46 lower here, at another persistence of G."""
    banks = pd.read_csv(real_data / "fdic/bank_quarters_by_state_2009_2015.csv.gz")
    formulas = "default ~ region + np.log(assets_k) + np.clip(tier1_ratio, 0, 20)", "lgd ~ region"
    plain, regional = (
        model(banks, *formulas, time="quarter", segment=segment).fit(dynamics="ar1")
        for segment in (None, "region")
    )
    assert regional.params["common_f"] == 1
    assert regional.llf == pytest.approx(plain.llf, abs=1e-5)


def test_separate_fit_equals_glmmtmb():
    peer = json.loads((REFERENCE / "glmmtmb_segments.json").read_text())
    counts, losses = (pd.DataFrame(peer[f"simulated_{key}"]) for key in ("counts", "losses"))
    options = {"time": "year", "trials": "at_risk", "lgd_data": losses}
    fit = segmented(counts, kind=pm.SeparatePDLGD, **options).fit()
    p, probit, linear = fit.params, peer["pd"], peer["lgd"]

    def sds(loading, share):
        return loading * np.sqrt([p[share], 1 - p[share]])

    root = np.sqrt(1 - p["w"] ** 2)
    ours = [*p[["pd_Intercept", "pd_x1"]] / root, *sds(p["w"] / root, "common_f")]
    assert_allclose(ours, [*probit["coef"], probit["common_sd"], probit["own_sd"]], atol=1e-4)
    ours = [*p[["lgd_Intercept", "lgd_x1", "b2"]], *sds(p["b1"], "common_g")]
    theirs = [*linear["coef"], *(linear[key] for key in ("sigma", "common_sd", "own_sd"))]
    assert_allclose(ours, theirs, atol=1e-4)
    assert_allclose(fit.bse[["lgd_Intercept", "lgd_x1"]], linear["se"], rtol=1e-3)
    assert_allclose(linear["common_sd"] * fit.factors["G"], linear["common_shifts"], atol=1e-4)
    assert_allclose(probit["common_sd"] * fit.factors["F"], probit["common_shifts"], atol=5e-4)
    at_risk, defaults = counts["at_risk"], counts["default"]
    orderings = (stats.binom.logpmf(defaults, at_risk, 0.5) + at_risk * np.log(2)).sum()
    assert fit.llf == pytest.approx(probit["llf"] - orderings + linear["llf"], abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "dynamics", "vary"),
    [
        ("logit", None, ()),
        ("logit", "ar1", ("w", "b1")),
        ("tobit", "ar1", ()),
        ("beta", None, ("b1",)),
        ("ordered_beta", "ar1", ("w",)),
    ],
)
def test_likelihood_and_factors_match_an_importance_sampler(family, dynamics, vary):
    runs = {"phi_f": 0.6, "phi_g": 0.5} if dynamics else {}
    data = ragged(segmented_loans(family=family, periods=12, **runs))
    fit = segmented(data, lgd_family=family, vary=vary).fit(dynamics=dynamics)
    sampled = importance_sample(data, fit.params, family, draws=10_000)
    assert sampled.error < 0.01
    assert fit.llf == pytest.approx(sampled.llf, abs=0.03)
    for side, mean, sd in zip("FG", *sampled.moments(), strict=True):
        assert_allclose(fit.factors[[f"{side}[{label}]" for label in "ABC"]], mean, atol=0.03)
        assert_allclose(fit.factors[[f"{side}_sd[{label}]" for label in "ABC"]], sd, rtol=0.07)


@pytest.mark.slow
def test_the_estimates_are_the_samplers_maximum(fit):
    """A quarter of a standard error along a column of the covariance loses 1/32 on each side."""
    peak = importance_sample(DATA, fit.params, draws=1000).llf
    for name in ("w", "b1", "common_f", "common_g", "rho_own"):
        step = 0.25 * fit.cov_params()[name] / fit.bse[name]
        below, above = (
            importance_sample(DATA, fit.params + sign * step, draws=1000).llf for sign in (-1, 1)
        )
        assert 2 * peak - below - above == pytest.approx(1 / 16, rel=0.15), name
        assert abs(above - below) < 0.02, name


def test_score_and_hessian_are_the_likelihoods_derivatives(fit):
    built, at = fit.model, fit.params.to_numpy() * 0.9
    assert built.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-6)
    slopes = approx_fprime(at, built.loglike, 1e-4, centered=True)
    assert_allclose(built.score(at), slopes, atol=2e-3, rtol=1e-3)
    curvature = approx_fprime(at, built.score, 1e-4, centered=True)
    assert_allclose(built.hessian(at), curvature, atol=0.05, rtol=5e-3)


@pytest.mark.parametrize("dynamics", [None, "ar1"])
@pytest.mark.parametrize("how", ["one segment", "shares of 1"])
def test_one_cycle_is_the_model_without_segments(how, dynamics):
    plain = segmented(segment=None).fit(dynamics=dynamics)
    if how == "one segment":
        same = segmented(DATA.assign(segment="all")).fit(dynamics=dynamics)
    else:
        same = segmented().fit(dynamics=dynamics, fixed=ONE_CYCLE)
    names = plain.params.index
    assert same.llf == pytest.approx(plain.llf, abs=1e-6)
    assert_allclose(same.params[names], plain.params, atol=2e-4)
    assert_allclose(same.bse[names], plain.bse, rtol=5e-3)
    assert_allclose(same.factors[plain.factors.columns], plain.factors, atol=5e-3)
    assert same.status["rho_own"] == "not identified"


def test_shares_of_zero_add_up_the_segments_own_likelihoods(fit):
    apart = fit.params.copy()
    apart[["common_f", "common_g"]] = 0
    alone = fit.params.drop(["common_f", "common_g", "rho_own"])
    alone["rho"] = fit.params["rho_own"]
    each = [segmented(rows, segment=None).loglike(alone) for _, rows in DATA.groupby("segment")]
    assert fit.model.loglike(apart) == pytest.approx(sum(each), abs=1e-4)


def test_counts_weights_and_arrays_give_the_fit_of_rows():
    rows = DATA.assign(x1=np.sign(DATA["x1"]))
    expected, keys = segmented(rows).fit(), ["period", "segment", "x1"]
    losses = rows.dropna(subset="lgd")
    counts = rows.groupby(keys)["default"].agg(default="sum", at_risk="size").reset_index()
    survivors = rows[rows["default"] == 0].groupby(keys).size().reset_index(name="times")
    weighted = pd.concat([survivors.assign(default=0), losses.assign(times=1)], ignore_index=True)
    sides = [
        [side[outcome], side[["x1"]].assign(Intercept=1)[["Intercept", "x1"]], side["period"]]
        for side, outcome in ((rows, "default"), (losses, "lgd"))
    ]
    for other in (
        segmented(counts, trials="at_risk", lgd_data=losses),
        segmented(weighted, weights="times"),
        segmented(rows.sample(frac=1, random_state=0)),
        pm.JointPDLGD(*sides[0], *sides[1], segment=rows["segment"], lgd_segment=losses["segment"]),
    ):
        found = other.fit()
        assert found.llf == pytest.approx(expected.llf, abs=1e-6)
        assert_allclose(found.params, expected.params, atol=1e-4)
        assert_allclose(found.segments, expected.segments, atol=1e-4)


def test_the_separate_model_holds_both_correlations_at_zero(fit):
    separate = pm.SeparatePDLGD.like(fit.model).fit()
    held = fit.model.fit(fixed={"rho": 0, "rho_own": 0})
    assert_allclose(separate.params, held.params.drop(["rho", "rho_own"]), atol=1e-4)
    probit = pm.FactorProbit.from_formula(FORMULAS[0], DATA, time="period", segment="segment").fit()
    assert list(probit.params.index) == ["pd_Intercept", "pd_x1", "w", "common_f"]
    assert_allclose(probit.params, separate.params[probit.params.index], atol=1e-4)


def test_independence_tests_the_common_rho_alone(fit):
    test = fit.test_independence()
    held = fit.model.fit(fixed={"rho": 0})
    assert test.df == 1 and held.params["rho_own"] != 0
    assert test.statistic == pytest.approx(2 * (fit.llf - held.llf), abs=1e-4)


@pytest.mark.slow
def test_open_workouts_and_varied_loadings_recover_their_truth():
    truth = PanelTruth(
        60, 9000, w=[0.15, 0.3, 0.45], b1=[0.8, 0.5, 0.3], rho=0.6, segments=3, common_f=0.7,
        common_g=0.5, rho_own=-0.3, workout_median=2, lgd_log_workout_time=0.5,
    )  # fmt: skip
    fits = [truth.simulate_model(seed).fit() for seed in range(20)]
    errors = pd.DataFrame([(found.params - truth.params) / found.bse for found in fits])
    assert errors.mean().abs().max() < 3 / np.sqrt(len(fits))
    assert errors.stack().std() == pytest.approx(1, abs=0.15)


def test_the_summary_shows_the_correlations_that_the_parameters_imply():
    found = segmented(vary="w").fit()
    p, table = found.params, found.segments
    w = p[["w[A]", "w[B]", "w[C]"]].to_numpy()
    common, own = p["common_f"] * p["common_g"], (1 - p["common_f"]) * (1 - p["common_g"])
    assert_allclose(table["asset_correlation"], w**2)
    assert_allclose(table["pd_lgd_correlation"], common**0.5 * p["rho"] + own**0.5 * p["rho_own"])
    assert_allclose(table["defaults"], DATA.groupby("segment")["default"].sum())
    between = p["common_f"] * w[0] * w[1:]
    row = f"A {w[0] ** 2:.4f} {between[0]:.4f} {between[1]:.4f}"
    assert row in " ".join(str(found.summary()).split())


def test_compare_tests_segments_against_none_on_the_boundary():
    data = segmented_loans(rng=5, common_f=0.8, common_g=0.8)
    plain, found = (segmented(data, segment=column).fit() for column in (None, "segment"))
    test = pm.compare({"One cycle": plain, "Segments": found}).lr_test
    assert test.statistic == pytest.approx(2 * (found.llf - plain.llf))
    assert 3 < test.statistic < 15
    # The own pair's covariance matrix is estimated within the positive semidefinite ones.
    rng = np.random.default_rng(0)
    matrices = rng.standard_normal((400_000, 2, 2))
    eigenvalues = np.linalg.eigvalsh((matrices + matrices.swapaxes(1, 2)) / 2)
    simulated = (eigenvalues.clip(0) ** 2).sum(axis=1)
    assert test.pvalue == pytest.approx(np.mean(simulated > test.statistic), rel=0.1)


def test_few_segments_get_a_note_and_more_do_not(fit):
    assert any("With only 3 segments, little is known" in note for note in fit.notes)
    more = segmented(segmented_loans(segments=4)).fit()
    assert not any("little is known" in note for note in more.notes)


def test_a_mistyped_label_is_pointed_out_and_two_codings_of_an_accent_are_one(fit):
    labels = DATA["segment"].replace("A", "S\u00fcd")
    labels[[0, 1]] = "Su\u0308d", "Sued"
    found = segmented(DATA.assign(segment=labels)).fit()
    assert list(found.segments.index) == ["B", "C", "Sued", "S\u00fcd"]
    assert any("in one period only: 'Sued'" in note for note in found.notes)
    assert not any("in one period only" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (DATA["segment"].mask(DATA.index == 7), "missing.*Give each row its segment"),
        (DATA["segment"].mask(DATA.index == 7, " "), "missing"),
        (DATA.index, "3,000 different values.*identifier.*at most 200"),
        (DATA["period"], "one period only"),
    ],
)
def test_a_column_that_holds_no_segments_is_refused(column, message):
    with pytest.raises(pm.PDLGDError, match=f"(?s){message}"):
        segmented(DATA.assign(segment=column))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"segment": "region"}, "region"),
        ({"segment": None, "vary": "w"}, "Add segment"),
        ({"vary": "rho"}, "Unknown loading to vary"),
        ({"lgd_data": DATA.dropna().drop(columns="segment")}, "segment"),
        ({"lgd_data": DATA.dropna().replace("A", "a")}, "both sides spell them alike"),
    ],
)
def test_options_that_cannot_hold_are_refused(options, message):
    with pytest.raises(pm.PDLGDError, match=message):
        segmented(**options)


def test_obligors_as_segments_are_refused_even_below_the_limit():
    data = segmented_loans(obligors=150)
    with pytest.raises(pm.PDLGDError, match="one obligor in a period"):
        segmented(data.assign(segment=data.groupby("period").cumcount()))
