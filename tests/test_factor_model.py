import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import same_distribution, within_error
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import pdlgd_models as pm
from pdlgd_models import FactorModel, witzany

BETA = stats.beta(2, 3)
THESIS_LGD = stats.beta(0.3499, 4.0354)


def test_table_3_1():
    moments = FactorModel(0.05, 0.5, 0.5, 1, lgd=BETA).moments()
    names = [f"{name}_lgd" for name in ("mean", "median", "sd", "skew", "kurtosis")]
    assert_allclose(moments[names], [0.30068, 0.29439, 0.09211, 0.37146, 2.97807], atol=5e-6)


@pytest.mark.parametrize(
    ("alpha", "beta", "percent"),
    [
        (0.31, 0.63, [0.981, 4.452, 0.632, 3.289]),
        (0.59, 0.67, [1.467, 11.120, 0.517, 5.844]),
        (0.71, 0.84, [1.765, 20.108, 0.172, 8.204]),
    ],
)
def test_table_2_8(alpha, beta, percent):
    models = [
        FactorModel(0.05, alpha, beta, 1, lgd=THESIS_LGD, transform=t)
        for t in ("naive", "corrected")
    ]
    assert_allclose(
        [100 * m.economic_capital(q) for m in models for q in (0.9, 0.99)], percent, atol=5e-4
    )


@pytest.mark.parametrize(
    ("alpha", "beta", "shapes"),
    [(0.6, 1 / 3, (0.5068, 3.508)), (0.52, 0.76, (0.7461, 3.315)), (0.63, 0.95, (1.2044, 3.473))],
)
def test_table_2_4(alpha, beta, shapes):
    observed = FactorModel(0.05, alpha, beta, 1, lgd=THESIS_LGD, transform="naive").account_lgd
    assert_allclose(pm.beta_lgd(observed.mean(), observed.std()).args, shapes, atol=5e-4)


def test_atoms_of_figures_2_5_and_2_6():
    loading = 0.4**0.5
    frye, pykhtin = (
        FactorModel.frye(0.05, loading, loading, 0.602, 0.331),
        FactorModel.pykhtin(0.05, loading, loading, -0.5584, 0.366),
    )
    assert_allclose(
        [pykhtin.potential_loss.pmf(0), pykhtin.account_lgd.pmf(0), frye.potential_loss.pmf(0)],
        [0.0635, 0.0056, 0.0229],
        atol=5e-5,
    )
    assert frye.account_lgd.pmf(0) == pytest.approx(0.00116, abs=5e-6)


def test_residential_capital():
    model = FactorModel(0.045, 0.1118**0.5, 0.1548**0.5, 0.5447, lgd=stats.beta(0.0611, 0.5))
    assert model.economic_capital(0.99) == pytest.approx(0.0303, abs=5e-5)


@pytest.mark.parametrize(
    "lgd",
    [
        BETA,
        stats.beta(0.01, 0.5),
        stats.beta(1.04, 0.3),
        stats.lognorm(0.5, scale=0.3),
        stats.bernoulli(0.4),
        stats.rv_histogram(([5, 1, 0, 3], [0, 0.2, 0.5, 0.7, 1]), density=False),
    ],
)
@pytest.mark.parametrize("theta_i", [0, 0.6, -0.9])
def test_corrected_transform_keeps_the_lgd_distribution(lgd, theta_i):
    model = FactorModel(0.03, 0.4, 0.5, 0.7, theta_i, lgd=lgd)
    assert model.account_lgd.mean() == pytest.approx(lgd.mean(), rel=1e-7)
    assert model.account_lgd.std() == pytest.approx(lgd.std(), rel=1e-7)
    s_a, s_b, weights = model._rates.rule(model.theta_s)
    assert weights @ model.loss_rate(s_a, s_b) == pytest.approx(0.03 * lgd.mean(), rel=1e-6)


@pytest.mark.parametrize("s_b", [-2.0, 0.0, 3.0])
def test_a_nearly_stepped_lgd_is_accurate(s_b):
    lgd, beta = stats.beta(0.01, 0.5), 0.4
    exceeds = integrate.quad(
        lambda t: np.exp(t) * ndtr((beta * s_b + ndtri(lgd.sf(np.exp(t)))) / np.sqrt(1 - beta**2)),
        -60,
        0,
        epsabs=1e-13,
        limit=200,
    )[0]
    assert FactorModel(0.05, 0.3, beta, 0, lgd=lgd).portfolio_lgd(0, s_b) == pytest.approx(
        exceeds, rel=1e-7
    )


def accounts(model, rng, s_a, s_b, shape):
    """Defaults and potential losses drawn from the definitions, for the naive transform."""
    own, other = rng.standard_normal((2, *shape))
    a = model.alpha * s_a + np.sqrt(1 - model.alpha**2) * own
    noise = model.theta_i * own + np.sqrt(1 - model.theta_i**2) * other
    return a > ndtri(1 - model.pd), model.lgd.ppf(
        ndtr(model.beta * s_b + np.sqrt(1 - model.beta**2) * noise)
    )


@pytest.mark.slow
@pytest.mark.parametrize("theta_i", [0.5, -0.7, 1.0])
def test_quadrature_agrees_with_monte_carlo_when_theta_i_is_not_zero(theta_i):
    lgd = pm.CureMixture(stats.uniform(0.1, 0.8), 0.25)
    model, rng = (
        FactorModel.miu_ozdemir(0.1, 0.5, 0.4, 0.3, theta_i, lgd=lgd),
        np.random.default_rng(1),
    )
    default, loss = accounts(model, rng, 1.5, -0.5, (1_000_000,))
    assert model.loss_rate(1.5, -0.5) == pytest.approx(
        np.mean(default * loss), abs=4 * stats.sem(default * loss)
    )
    s_a, rest = rng.standard_normal((2, 40_000, 1))
    default, loss = accounts(model, rng, s_a, 0.3 * s_a + np.sqrt(0.91) * rest, (40_000, 50))
    assert model.account_lgd.pmf(0) == pytest.approx(np.mean(loss[default] == 0), abs=0.006)
    assert model.account_lgd.cdf(0.5) == pytest.approx(np.mean(loss[default] <= 0.5), abs=0.006)
    dense = pm.LossDistribution((default * loss).mean(axis=1))
    assert within_error(dense, "expected_loss", model.expected_loss())
    assert same_distribution(model.simulate_losses(50, nsim=40_000, rng=2), dense)
    periods = model.simulate(20_000, rng=3)
    infinite, portfolio_lgd = (
        pm.LossDistribution(periods["loss_rate"]),
        periods["loss_rate"] / periods["default_rate"],
    )
    assert within_error(infinite, "value_at_risk", model.value_at_risk(0.99), 0.99)
    assert within_error(infinite, "expected_shortfall", model.expected_shortfall(0.99), 0.99)
    assert model.cdf(portfolio_lgd.median(), "lgd") == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize(
    ("alpha", "beta", "theta_s", "theta_i"),
    [*itertools.product([0, 1], repeat=4), (0.5, 0.5, -1, 0), (1, 0.5, 0.5, 0), (0.5, 1, 0.5, 0)],
)
def test_loadings_and_correlations_of_exactly_zero_and_one(alpha, beta, theta_s, theta_i):
    model = FactorModel(0.1, alpha, beta, theta_s, theta_i, lgd=BETA)
    assert model.expected_loss() == pytest.approx(0.04, rel=1e-6)
    assert model.moments()["mean_loss_rate"] == pytest.approx(0.04, rel=1e-5)
    simulated = pm.LossDistribution(model.simulate(20_000, rng=1)["loss_rate"])
    for measure in ("value_at_risk", "expected_shortfall"):
        gap = getattr(simulated, measure)(0.95) - getattr(model, measure)(0.95)
        assert abs(gap) <= 4 * simulated.standard_error(measure, 0.95) + 1e-9


def test_closed_forms():
    vasicek = ndtr((ndtri(0.02) + 0.4 * ndtri(0.999)) / np.sqrt(0.84))
    assert FactorModel(0.02, 0.4, 0, 0.3, lgd=BETA).value_at_risk(0.999) == pytest.approx(
        0.4 * vasicek, rel=1e-7
    )
    assert FactorModel(0.02, 0, 1, 0, lgd=BETA).value_at_risk(0.999) == pytest.approx(
        0.02 * BETA.ppf(0.999), rel=1e-7
    )
    assert FactorModel.tasche(0.02, 1, lgd=BETA).value_at_risk(0.999) == pytest.approx(
        BETA.ppf(0.95), rel=1e-7
    )
    assert FactorModel.tasche(0.02, 0.4, lgd=BETA).potential_loss.pmf(0) == pytest.approx(0.98)


@pytest.mark.slow
@pytest.mark.parametrize("theta_i", [0, 0.4])
def test_densities_integrate_to_their_probabilities(theta_i):
    model = FactorModel(0.05, 0.3, 0.5, 0.6, theta_i, lgd=BETA)
    for which in ("default_rate", "loss_rate", "lgd"):
        x = np.linspace(*model.ppf([0.3, 0.8], which), 9)
        assert integrate.simpson(model.pdf(x, which), x=x) == pytest.approx(0.5, abs=1e-4)
    lgd = np.linspace(0.02, 0.95, 200)
    assert integrate.simpson(model.joint_pdf(0.06, lgd), x=lgd) == pytest.approx(
        model.pdf(0.06, "default_rate"), rel=1e-4
    )
    assert model.joint_pdf(0.06, 0.024, "loss_rate") == pytest.approx(
        model.joint_pdf(0.06, 0.4) / 0.06
    )
    assert integrate.simpson(model.potential_loss.pdf(lgd), x=lgd) == pytest.approx(
        np.diff(model.potential_loss.cdf([0.02, 0.95]))[0], abs=1e-5
    )
    assert model.potential_loss.cdf(model.potential_loss.ppf(0.3)) == pytest.approx(0.3)


def test_taylor_moments_are_close_when_rates_vary_little():
    model = FactorModel(0.2, 0.05, 0.3, 0.6, 0.2, lgd=BETA)
    taylor = model.moments(taylor=True)
    assert_allclose(taylor, model.moments()[taylor.index], rtol=0.01)


@pytest.mark.slow
def test_sign_threshold_is_where_the_taylor_covariance_turns_for_a_linear_loss():
    model = FactorModel(0.05, 0.5, 0.5, 0, 0.4, lgd=stats.norm(0.4, 0.1), transform="naive")
    turning = model.sign_threshold() * 0.4
    root = optimize.brentq(
        lambda theta: replace(model, theta_s=theta).moments(taylor=True)["covariance"],
        0.1,
        0.9,
        xtol=1e-7,
    )
    assert root == pytest.approx(turning, abs=1e-5)
    assert (
        replace(model, theta_s=turning / 2).moments()["correlation"]
        < 0
        < replace(model, theta_s=2 * turning).moments()["correlation"]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FactorModel(5, 0.3, 0.3, 0, lgd=BETA), "pd must lie in.*fraction"),
        (lambda: FactorModel(0.05, 0.3, 0.3, 0, lgd=stats.beta), "frozen SciPy"),
        (lambda: FactorModel(0.05, 0.3, 0.3, 0, lgd=stats.norm(40, 10)), "percent"),
        (lambda: FactorModel(0.05, 0.3, 0.3, 1, lgd=BETA).joint_pdf(0.1, 0.4), "no joint density"),
        (lambda: FactorModel(0.05, 0.3, 0.3, 1, lgd=BETA).value_at_risk(1), "level must lie"),
        (lambda: pm.beta_lgd(0.4, 0.6), "sd of an LGD"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(pm.PDLGDError, match=message):
        make()


def test_witzany_figures_1_2_and_8():
    assert_allclose(
        witzany.fixed_expected_loss_table([0.025, 0.05])["regulatory"],
        [0.16313, 0.12540],
        atol=5e-6,
    )
    lgd = pm.beta_lgd(0.4, 0.15)
    models = (
        FactorModel.tasche(0.01, 0.15**0.5, lgd=lgd),
        FactorModel.witzany(0.01, 0.15, 0.15, lgd=lgd),
    )
    assert_allclose([model.moments()["sd_lgd"] for model in models], [0.0171, 0.0579], atol=5e-5)
    expected = [
        [0.14274, 0.13164, 0.11799],
        [0.16680, 0.18769, 0.20120],
        [0.16680, 0.18096, 0.19396],
        [0.16680] * 3,
    ]
    assert_allclose(witzany.cure_rate_table([0, 0.2, 0.4]).T, expected, atol=5e-6)


def test_witzany_figures_5_7_and_9():
    assert (witzany.default_threshold_table().diff().dropna() > 0).all(axis=None)
    frye = witzany.tasche_against_frye([0, 0.15])
    assert frye["frye"][0] == pytest.approx(frye["regulatory"][0])
    assert frye["regulatory"][0] < frye["tasche"][0] < frye["frye"][0.15]
    lgd, z = pm.beta_lgd(0.45, 0.22), ndtri(0.995)
    unexpected = stats.norm.expect(
        lambda e: lgd.ppf(ndtr(0.13**0.5 * z + 0.87**0.5 * e)), lb=-7, ub=7
    )
    rate = ndtr((ndtri(0.01) + 0.15**0.5 * z) / 0.85**0.5)
    assert witzany.regulatory_against_frye([0.01], [0.45])["frye"].item() == pytest.approx(
        rate * unexpected, rel=1e-6
    )
