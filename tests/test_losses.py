import numpy as np
import pandas as pd
import pytest
from helpers import fit, loans, model, same_distribution, within_error
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit, ndtr

import pdlgd_models as pm
from pdlgd_models.risk.defaults import draw_defaults
from pdlgd_models.risk.limit import FactorLimit

RESULTS = fit(loans(p_zero=0.15, p_one=0.05), "default ~ x1")
RNG = np.random.default_rng(0)
BOOK = pd.DataFrame({"obligor": np.repeat(np.arange(30), 2)[5:], "ead": RNG.lognormal(size=55)})
BOOK["x1"] = RNG.normal(size=30)[BOOK["obligor"]]


def test_each_cell_defaults_with_its_own_probability():
    shifts, thresholds = (
        np.repeat([-0.5, 0.0, 0.03, 1.5], 50_000),
        np.array([-40, -3, -2.01, -2, -1, 0.3, 40]),
    )
    counts = np.zeros((len(shifts), len(thresholds)))
    for scenario, obligor in draw_defaults(np.random.default_rng(1), shifts, thresholds):
        np.add.at(counts, (scenario, obligor), 1)
    chance = ndtr(np.unique(shifts)[:, None] + thresholds)
    assert counts.max() == 1
    assert (
        np.abs(counts.reshape(4, -1, 7).mean(axis=1) - chance)
        <= 4 * np.sqrt(chance * (1 - chance) / 50_000)
    ).all()


def test_simulation_equals_dense_draws_with_shared_defaults():
    p, rng, n = RESULTS.params, np.random.default_rng(1), 100_000
    f, h = rng.standard_normal((2, n, 1))
    noise, x = rng.standard_normal((n, 30))[:, BOOK["obligor"]], BOOK["x1"].to_numpy()
    default = p["pd_Intercept"] + p["pd_x1"] * x + p["w"] * f + np.sqrt(1 - p["w"] ** 2) * noise > 0
    g = p["rho"] * f + np.sqrt(1 - p["rho"] ** 2) * h
    lgd = expit(
        p["lgd_Intercept"]
        + p["lgd_x1"] * x
        + p["b1"] * g
        + p["b2"] * rng.standard_normal(default.shape)
    )
    kind = rng.random(default.shape)
    lgd = np.select([kind < p["p_zero"], kind > 1 - p["p_one"]], [0, 1], lgd)
    dense = pm.LossDistribution((default * lgd) @ BOOK["ead"].to_numpy() / BOOK["ead"].sum())
    assert same_distribution(
        RESULTS.simulate_losses(BOOK, ead="ead", obligor="obligor", nsim=n, rng=2), dense
    )
    assert not same_distribution(RESULTS.simulate_losses(BOOK, ead="ead", nsim=n, rng=2), dense)


@pytest.mark.parametrize("options", [{}, {"kind": pm.SeparatePDLGD}, {"lgd_bounds": "censor"}])
def test_expected_loss_equals_the_prediction(options):
    results = fit(loans(lgd_limit=0.2), "default ~ x1", **options)
    expected = np.average(results.predict(BOOK, "loss"), weights=BOOK["ead"])
    losses = results.simulate_losses(BOOK, ead="ead", nsim=400_000, rng=1)
    assert within_error(losses, "expected_loss", expected)
    assert losses._limit[0].mean_and_sd()[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [None, 1, -0.7, -1])
def test_a_large_book_reaches_the_infinite_limit(rho):
    book = pd.DataFrame({"x1": np.linspace(-4, -1, 30_000)})
    frame = RESULTS.simulate_losses(book, nsim=10_000, rng=1, rho=rho).summary_frame([0.9])
    assert (
        (frame["estimate"] - frame["infinite_portfolio"]).abs() < 4 * frame["mc_error"] + 1e-4
    ).all()


def test_a_seed_gives_the_same_numbers_on_any_workers():
    one, two = (
        RESULTS.simulate_losses(BOOK, ead="ead", nsim=450_000, rng=5, n_jobs=jobs)
        for jobs in (1, 2)
    )
    assert_array_equal(one.losses, two.losses)
    assert_array_equal(one.contributions(0.99), two.contributions(0.99))


def test_ties_and_atoms():
    losses = pm.LossDistribution([0.0] * 900 + [0.5] * 70 + [1.0] * 30)
    assert [losses.value_at_risk(q) for q in (0.5, 0.9, 0.901, 0.97, 0.971)] == [0, 0, 0.5, 0.5, 1]
    assert losses.expected_shortfall(0.95) == pytest.approx((0.02 * 0.5 + 0.03) / 0.05)
    assert losses.expected_shortfall(0.5) == pytest.approx(losses.expected_loss() / 0.5)
    assert losses.standard_error("value_at_risk", 0.5) == 0


@pytest.mark.parametrize(("importance", "q"), [(None, 0.99), (0.999, 0.999), (None, 0.01)])
def test_contributions_add_up(importance, q):
    losses = RESULTS.simulate_losses(BOOK, ead="ead", nsim=50_000, rng=1, importance=importance)
    by_obligor = losses.contributions(q, "obligor")
    assert by_obligor.sum() == pytest.approx(losses.expected_shortfall(q), rel=1e-10)
    assert_allclose(by_obligor, losses.contributions(q).groupby(BOOK["obligor"]).sum())


def test_contributions_split_an_atom_evenly():
    model = pm.FactorModel(0.1, 0.3, 0, 0, lgd=stats.bernoulli(1.0))
    losses = model.simulate_losses(5, nsim=200_000, rng=1)
    assert_allclose(losses.contributions(0.95), losses.expected_shortfall(0.95) / 5, rtol=0.03)


@pytest.mark.study
@pytest.mark.parametrize("options", [{}, {"importance": 0.99}])
def test_stated_errors_match_the_spread_over_seeds(options):
    frames = [
        RESULTS.simulate_losses(BOOK, ead="ead", nsim=10_000, rng=seed, **options)
        for seed in range(100)
    ]
    for measure, *q in (
        ("expected_loss",),
        ("std",),
        *((name, 0.99) for name in ("value_at_risk", "economic_capital", "expected_shortfall")),
    ):
        spread = np.std([getattr(losses, measure)(*q) for losses in frames])
        assert np.mean([losses.standard_error(measure, *q) for losses in frames]) == pytest.approx(
            spread, rel=0.25
        )


def test_importance_sampling_is_unbiased_and_sharper(joint, portfolio):
    plain, aimed = (
        joint.simulate_losses(portfolio, nsim=400_000, rng=1, importance=q) for q in (None, 0.999)
    )
    assert same_distribution(plain, aimed, 0.999)
    assert (
        aimed.standard_error("value_at_risk", 0.999)
        < plain.standard_error("value_at_risk", 0.999) / 2
    )


@pytest.mark.slow
def test_parameter_uncertainty_adds_capital():
    book = pd.DataFrame({"x1": np.zeros(300)})
    known, *drawn = (
        RESULTS.simulate_losses(book, nsim=100_000, rng=1, parameter_uncertainty=source)
        for source in (False, True, RESULTS.bootstrap(200, rng=1))
    )
    assert drawn[0].value_at_risk(0.999) > 1.05 * known.value_at_risk(0.999)
    for losses in drawn:
        assert losses.standard_error("expected_loss") > 2 * known.standard_error("expected_loss")


@pytest.mark.parametrize(
    ("book", "options", "message"),
    [
        (BOOK.assign(ead=-BOOK["ead"]), {"ead": "ead"}, "'ead' is a negative exposure in rows 0"),
        (BOOK.assign(ead=BOOK["ead"].drop(3)), {"ead": "ead"}, "missing exposure in row 3"),
        (BOOK.assign(x1=BOOK["x1"].drop(4)), {"ead": "ead"}, "lacks x1 in row 4"),
        (BOOK.head(0), {}, "portfolio is empty"),
        (BOOK, {"ead": [1, 2]}, "2 values for 55 rows"),
        (BOOK, {"ead": 0}, "Every exposure"),
        (BOOK.assign(obligor=1), {"ead": 1, "obligor": "obligor"}, "changes its PD"),
        (BOOK, {"ead": 1, "nsim": 0}, "nsim must be a whole number"),
    ],
)
def test_bad_portfolios(book, options, message):
    with pytest.raises(pm.PDLGDError, match=message):
        RESULTS.simulate_losses(book, **options)


def test_bad_levels_and_unused_exposures():
    with pytest.warns(pm.PDLGDWarning, match="pass ead='ead'"):
        losses = RESULTS.simulate_losses(BOOK, nsim=1000, rng=1)
    with pytest.raises(pm.PDLGDError, match=r"lie in \(0, 1\), not 99.*fraction"):
        losses.value_at_risk(99)
    with pytest.raises(pm.PDLGDError, match="too few for the level 0.9999"):
        losses.expected_shortfall(0.9999)
    with pytest.warns(pm.PDLGDWarning, match="Only 10 of 1,000"):
        losses.value_at_risk(0.99)


def test_table_b(joint, separate, portfolio):
    losses = {
        name: f.simulate_losses(portfolio, nsim=50_000, rng=1)
        for name, f in {"A": separate, "B": joint}.items()
    }
    table = pm.compare(losses)
    assert table.frame.loc["Unexpected loss 99%", "B"] == losses["B"].economic_capital(0.99)
    assert f"{100 * losses['A'].expected_shortfall(0.999):.3f}" in str(table)


def test_downturn_table_agrees_with_its_parts(joint, portfolio):
    table = pm.downturn_table(joint, portfolio, ead="ead")
    chance, lgd, downturn = (
        joint.predict(portfolio),
        joint.predict(portfolio, "lgd"),
        joint.predict(portfolio, "lgd", 0.999),
    )
    assert table.loc["This model", "lgd"] == pytest.approx(downturn.mean())
    assert table.loc["This model", "capital"] == pytest.approx(
        (joint.predict(portfolio, "loss", 0.999) - chance * lgd).mean()
    )
    assert table.loc["Long-run", "risk_weight"] == pytest.approx(
        pm.basel.risk_weight(chance, lgd).mean()
    )
    one_factor = joint.predict(portfolio, "lgd", 0.999, rho=1)
    assert table.loc["Witzany", "lgd"] == pytest.approx(one_factor.mean())


@pytest.mark.parametrize(
    ("intercept", "b1", "b2", "limit"), [(-2, 1, 1, 0.05), (-1, 1, 0.5, 0.1), (-2, 1.5, 0.1, 0.3)]
)
def test_the_infinite_limit_of_a_censored_fit_equals_plain_quadrature(intercept, b1, b2, limit):
    censored = model(loans(), "default ~ 1", "lgd ~ 1", lgd_bounds="censor", lgd_limit=limit)
    results = censored.fix([-1.9, intercept, 0.25, b1, b2, 0.6])
    losses = results.simulate_losses(pd.DataFrame(index=range(20)), nsim=30_000, rng=1)
    f, h = stats.norm.ppf(stats.qmc.Sobol(2, seed=1).random(2**19)).T
    grid, noise = np.linspace(-6, 6, 1201), stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    lgd = expit(intercept + b1 * grid[:, None] + b2 * noise)
    mean = np.select([lgd < limit, lgd > 1 - limit], [0, 1], lgd).mean(axis=1)
    loss = ndtr((-1.9 + 0.25 * f) / np.sqrt(1 - 0.25**2)) * np.interp(0.6 * f + 0.8 * h, grid, mean)
    var = np.quantile(loss, 0.99)
    expected = [loss.mean(), var, var - loss.mean(), loss[loss > var].mean(), loss.std()]
    assert_allclose(losses.summary_frame([0.99])["infinite_portfolio"], expected, rtol=0.005)


def test_the_limit_of_many_different_loans_keeps_its_mean():
    book = pd.DataFrame({"x1": np.random.default_rng(0).normal(size=5000)})
    limit = RESULTS.simulate_losses(book, nsim=2, rng=1)._limit[0]
    assert limit.mean_and_sd()[0] == pytest.approx(RESULTS.predict(book, "loss").mean(), rel=1e-5)


def test_a_figure_outside_its_range_is_refused():
    limit = FactorLimit(lambda f, g: np.exp(f + g) / 100, 0.5, span=(0, 1))
    assert 0 < limit.quantile(0.9) < limit.tail_mean(0.9) < 1
    for figure in (limit.quantile, limit.tail_mean):
        with pytest.raises(pm.PDLGDError, match="outside its possible range"):
            figure(0.999)
