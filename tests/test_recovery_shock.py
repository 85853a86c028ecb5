from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import same_distribution, within_error
from numpy.testing import assert_allclose
from scipy import stats

import pdlgd_models as pm
from pdlgd_models import RecoveryShockModel


def test_table_3_matches_the_closed_forms():
    c, link = stats.norm.ppf(0.03), 0.2 * np.sqrt(0.96) * 0.3
    both = stats.norm.expect(lambda f: stats.norm.cdf((c + 0.3 * f) / np.sqrt(0.91)) ** 2)
    exact = [
        1,
        1,
        1 + link * np.sqrt(0.91) * stats.norm.pdf(c) / 0.03,
        1 + link * (both / 0.03**2 - 1),
    ]
    ratios = RecoveryShockModel(clip=False).table()["relative_to_basel"]
    assert_allclose(ratios, exact, rtol=1e-6)
    assert_allclose(ratios, [1, 1, 1.127, 1.032], atol=5e-4)


@pytest.mark.parametrize("method", ["moodys", "folpmers"])
def test_sectors_equal_dense_simulation(method):
    model = RecoveryShockModel(
        r_a=0.5, r_rr=0.5, rho_e=0.6, shock=0.5, method=method, factor_correlation=0.4
    )
    book = pd.DataFrame(
        {
            "sector": list("abc") * 20,
            "pd": np.linspace(0.02, 0.2, 60),
            "lgd": np.linspace(0.2, 0.7, 60),
        }
    )
    rng, n = np.random.default_rng(1), 60_000
    chance, mean = book["pd"].to_numpy(), book["lgd"].to_numpy()
    f, rest = rng.multivariate_normal(np.zeros(3), 0.4 + 0.6 * np.eye(3), (2, n))[
        ..., np.arange(60) % 3
    ]
    own, other = rng.standard_normal((2, n, 60))
    default = 0.5 * f + np.sqrt(0.75) * own > stats.norm.isf(chance)
    link = own if method == "moodys" else default.mean(axis=1, keepdims=True) / chance.mean() - 1
    shock = 0.5 * (0.4 * f + np.sqrt(0.84) * rest) + np.sqrt(0.75) * (0.6 * link + 0.8 * other)
    lgd = np.clip(rng.beta(10 * mean, 10 - 10 * mean, (n, 60)) * (1 + 0.5 * shock), 0, 1)
    ours = model.simulate_losses(book, pd="pd", lgd="lgd", sector="sector", nsim=n, rng=2)
    assert same_distribution(ours, pm.LossDistribution((default * lgd).mean(axis=1)))


@pytest.mark.parametrize("options", [{"method": "moodys"}, {"method": "folpmers"}, {"rho_e": -0.5}])
def test_clipped_limit_equals_a_large_simulation(options):
    model = RecoveryShockModel(shock=1.0, factor_correlation=0.3, **options)
    losses = model.simulate_losses(10_000, nsim=10_000, rng=1)
    assert within_error(losses, "expected_loss", model.expected_loss())
    assert within_error(losses, "value_at_risk", model.value_at_risk(0.99), 0.99)


def test_equation_4_gives_moodys_expected_loss():
    model = RecoveryShockModel(clip=False, factor_correlation=0.6)
    mean_shock = model.asset_recovery_correlation * stats.norm.pdf(stats.norm.ppf(0.03)) / 0.03
    assert model.expected_loss() == pytest.approx(0.03 * 0.4 * (1 + 0.2 * mean_shock))


def test_clipping_caps_the_sweep():
    values = {"r_rr": [0.0, 0.5], "shock": [0.0, 2.0, 20.0]}
    clipped, free = (
        RecoveryShockModel(method="folpmers", clip=clip).sweep(values)["relative_to_basel"]
        for clip in (True, False)
    )
    assert clipped.max() < 2.5 < 3.5 < free.max()
    assert_allclose(clipped.xs(0.0, level="shock"), 1)


@pytest.mark.parametrize("method", ["moodys", "folpmers"])
def test_calibration_recovers_the_shock(method):
    truth = RecoveryShockModel(shock=0.35, method=method)
    assert replace(truth, shock=0).calibrate(truth.expected_loss()).shock == pytest.approx(0.35)
    with pytest.raises(pm.PDLGDError, match="No shock gives"):
        truth.calibrate(0.5)


def test_calibration_to_one_bad_year():
    model = RecoveryShockModel(method="folpmers", clip=False).calibrate(
        0.09 * 0.5, default_rate=0.09
    )
    assert 0.4 * (1 + model.shock * np.sqrt(0.96) * 0.3 * 2) == pytest.approx(0.5)


def test_bad_sector_correlation():
    with pytest.raises(pm.PDLGDError, match="positive semidefinite"):
        RecoveryShockModel(sectors=3, sector_correlation=-0.9).simulate_losses(30)
