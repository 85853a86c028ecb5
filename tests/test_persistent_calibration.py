"""Tests and intervals that are calibrated for persistence. docs/studies.md has their coverage."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import loans, model
from numpy.testing import assert_allclose
from scipy import stats

import pdlgd_models as pm
from pdlgd_models.inference.persistent import PersistentCalibration, chain_targets, level_target
from pdlgd_models.inference.results import fit_of
from pdlgd_models.inference.surrogate import GaussianSurrogate
from pdlgd_models.numerics.chain import consecutive
from pdlgd_models.simulation import PanelTruth, SeriesTruth

CHI2 = stats.chi2(1).ppf(0.95)


def surrogate(periods, phi, seed, noise=0.05, held=False):
    """Two independent series of unit variance, drawn plainly, each around a level of its own."""
    rng = np.random.default_rng(seed)
    cov = phi ** np.abs(np.subtract.outer(*[np.arange(periods)] * 2)) + noise * np.eye(periods)
    return GaussianSurrogate(
        consecutive(periods),
        rng.standard_normal((2, periods)) @ np.linalg.cholesky(cov).T,
        np.full((2, periods), noise),
        np.repeat(np.eye(2)[:, None], periods, axis=1),
        np.array([1, 1, 0, *np.arctanh([phi, phi])]),
        np.array([True, True, not held, not held, not held]),
    )


def test_the_stand_ins_deviance_is_the_dense_normal_one():
    small = surrogate(12, 0.7, 1)
    sd_f, sd_g, r, f, g, levels = 0.8, 1.3, -0.6, 0.9, 0.4, np.array([0.2, -0.1])
    lag = np.subtract.outer(*[np.arange(12)] * 2)
    cross = sd_f * sd_g * r * np.sqrt((1 - f * f) * (1 - g * g)) / (1 - f * g)
    cross *= np.where(lag > 0, f, g) ** abs(lag)
    cov = np.block([[sd_f**2 * f ** abs(lag), cross], [cross.T, sd_g**2 * g ** abs(lag)]])
    dense = stats.multivariate_normal(np.repeat(levels, 12), cov + 0.05 * np.eye(24))
    point = np.array([sd_f, sd_g, r, *np.arctanh([f, g]), *levels])[:, None]
    deviance = small.scored(small.observed[..., None], point)[0].item()
    assert deviance == pytest.approx(
        -2 * dense.logpdf(small.observed.ravel()) - 24 * np.log(2 * np.pi)
    )


def test_with_no_persistence_a_levels_cutoffs_have_the_t_tests_size():
    level = level_target(0.0, np.array([1.0, 0.0]), 0.0, False)
    cutoffs = PersistentCalibration(surrogate(12, 0.0, 1, 1e-6, held=True), level).cutoffs(0.05)
    size = stats.t(11).sf(np.sqrt(11 * np.expm1(np.array(cutoffs) / 12))).sum()
    assert 0.04 < size < 0.06  # chi-squared's cut-off gives 0.067


def test_with_no_persistence_a_scales_cutoffs_are_chi_squareds():
    scale = PersistentCalibration(surrogate(12, 0.0, 1, 1e-6, held=True), chain_targets()[0])
    ratios = stats.chi2(11).ppf([0.975, 0.025]) / 12
    assert_allclose(scale.cutoffs(0.05), 12 * (ratios - 1 - np.log(ratios)), rtol=0.1)


def test_a_long_sample_needs_no_correction():
    fit = PanelTruth(300, 3000, w=0.3, rho=0, phi_f=0.5, phi_g=0.5).simulate_model(1)
    fit = fit_of(fit.fit(dynamics="ar1"))
    for name in ("pd_Intercept", "rho"):
        assert_allclose(fit.parameter_info(name).calibration.cutoffs(0.05), CHI2, rtol=0.2)


@pytest.fixture(scope="module")
def runs():
    return model(loans(4, periods=24, rho=0.5, phi_f=0.8, phi_g=0.6), "default ~ x1")


@pytest.mark.slow
def test_calibrated_figures_repeat_exactly_and_agree(runs):
    first, second = runs.fit(dynamics="ar1"), runs.fit(dynamics="ar1")
    test = first.test_independence()
    assert test.pvalue < test.pvalue_small_sample == second.test_independence().pvalue_small_sample
    alpha = test.pvalue_small_sample
    limits = first.conf_int(alpha, "profile", names="rho")
    assert limits.equals(second.conf_int(alpha, "profile", names="rho"))
    assert limits.iloc[0, 0] == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_a_saved_fit_has_the_same_calibration(runs, tmp_path):
    fits = {"Separate": pm.SeparatePDLGD.like(runs), "Joint": runs}
    fits = {name: one.fit(dynamics="ar1") for name, one in fits.items()}
    for name, fit in fits.items():
        fit.save(tmp_path / name)
    loaded = pm.compare({name: pm.load(tmp_path / name) for name in fits})
    assert loaded.lr_test.pvalue_small_sample == pm.compare(fits).lr_test.pvalue_small_sample


@pytest.mark.slow
def test_only_what_is_learnt_from_the_cycle_is_widened(runs):
    fit = runs.fit(dynamics="ar1")
    names = ["lgd_Intercept", "lgd_x1"]
    wide, plain = (
        fit.conf_int(method="profile", names=names, small_sample=how).diff(axis=1)[1]
        for how in (True, False)
    )
    assert 1.1 < wide["lgd_Intercept"] / plain["lgd_Intercept"] < 5
    assert wide["lgd_x1"] == plain["lgd_x1"]


def test_rate_series_get_the_calibration_of_loans_that_show_the_same_factors():
    """With a vast book, counts are rates, and both fits see the same default factor."""
    truth = pm.FactorModel(0.05, 0.25, 0.25, 0.0, lgd=stats.beta(0.075, 0.5))
    series = SeriesTruth(truth, 40, persistence=(0.8, 0.8)).simulate_model(1)
    by_rates = series.fit("mle", dynamics="ar1", fixed={"theta_s": 0})
    counts = by_rates.rates.assign(period=range(40), at_risk=10**7)
    counts["default"] = (counts["default_rate"] * 10**7).round()
    probit = pm.FactorProbit.from_formula("default ~ 1", counts, time="period", trials="at_risk")
    by_counts = probit.fit(dynamics="ar1")
    for one, other in {"pd": "pd_Intercept", "alpha": "w"}.items():
        cutoffs = fit_of(by_rates).parameter_info(one).calibration.cutoffs(0.05)
        assert_allclose(
            cutoffs, fit_of(by_counts).parameter_info(other).calibration.cutoffs(0.05), 0.05
        )
        assert 1.3 * CHI2 < max(cutoffs) < 5 * CHI2


def test_rho_is_tested_at_the_persistence_less_its_bias():
    """Plainly: the null fit, with Kendall's correction and shocks of the same size."""
    small = surrogate(10, 0.7, 1)
    calibration = PersistentCalibration(small, chain_targets()[2])
    null = replace(small, free=np.array([True, True, False, True, True]))
    truth = null.fit(small.observed[..., None], small.start)[0]
    phi = np.tanh(truth[3:5])
    raised = phi + (1 + 3 * phi.clip(0)) / 10
    truth[:2] *= np.sqrt((1 - phi**2) / (1 - raised**2))
    truth[3:5] = np.arctanh(raised)
    assert_allclose(calibration._anchored(0.0), truth, atol=0.05)

    samples = small.simulate(truth, np.random.default_rng(1).standard_normal((4, 10, 3000)))
    held, higher = null.fit(samples, truth)
    ratios = higher - small.fit(samples, held)[1]
    assert calibration.cutoffs(0.05)[0] == pytest.approx(CHI2 * ratios.mean(), rel=0.1)
