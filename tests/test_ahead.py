"""Point-in-time figures and losses over several periods, against a plain simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from grid_filter import grid_filter
from helpers import REFERENCE, loans, model, same_distribution, within_error
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, ndtr

import pdlgd_models as pm

# Enough defaults for the last factors to be as good as normal, which forecasts take them to be.
DATA = loans(7, periods=24, obligors=800, rho=0.5, phi_f=0.8, phi_g=0.5, p_one=0.1)
DATA = DATA[DATA["period"] != 2022].eval("period = period - 2000")
BOOK = pd.DataFrame({"x1": np.linspace(-1, 1, 30), "ead": np.arange(1.0, 31)})
SHARES = (BOOK["ead"] / BOOK["ead"].sum()).to_numpy()


@pytest.fixture(scope="module")
def fit():
    return model(DATA, "default ~ x1", periods_per_year=4).fit(dynamics="ar1")


def factor_paths(p, ahead, periods, rng, count=100_000):
    """(periods, 2, count): from the grid filter's last state, or with no `ahead` from any."""
    phi, shared = p[["phi_f", "phi_g"]].to_numpy(), np.array([[1, p["rho"]], [p["rho"], 1]])
    state = rng.multivariate_normal([0, 0], shared, count)
    if ahead:
        last = grid_filter(DATA, p)
        cell = rng.choice(last.last.size, count, p=last.last.ravel())
        state = np.column_stack([last.f.ravel()[cell // len(last.f)], last.g.ravel()[cell]])
    paths = []
    for _ in range((ahead or 1) - 1 + periods):
        shocks = rng.multivariate_normal([0, 0], shared * (1 - np.outer(phi, phi)), count)
        paths.append((state := phi * state + shocks).T)
    return np.array(paths[-periods:])


def chances(p, f):
    threshold = p["pd_Intercept"] + p["pd_x1"] * BOOK["x1"].to_numpy()
    return ndtr((threshold + p["w"] * f[:, None]) / np.sqrt(1 - p["w"] ** 2))


def drawn_lgds(p, g, rng):
    shape = len(g), len(BOOK)
    index = p["lgd_Intercept"] + p["lgd_x1"] * BOOK["x1"].to_numpy() + p["b1"] * g[:, None]
    inside = expit(index + p["b2"] * rng.standard_normal(shape))
    return np.where(rng.random(shape) < p["p_one"], 1, inside)


def plain_losses(p, ahead, periods):
    rng, alive, total = np.random.default_rng(5), True, 0
    for f, g in factor_paths(p, ahead, periods, rng):
        default = alive & (rng.random((len(f), len(BOOK))) < chances(p, f))
        alive, total = alive & ~default, total + (default * drawn_lgds(p, g, rng)) @ SHARES
    return pm.LossDistribution(total)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ahead", "horizon", "importance"),
    [(1, 1, None), (3, 1, 0.99), (None, 4, None), (1, 4, 0.99), (2, 3, None)],
)
def test_losses_are_those_of_a_plain_simulation(fit, ahead, horizon, importance):
    options = {"ead": "ead", "rng": 1, "importance": importance}
    losses = fit.simulate_losses(BOOK, ahead=ahead, horizon=horizon, **options)
    assert same_distribution(losses, plain_losses(fit.params, ahead, horizon))
    assert not same_distribution(losses, fit.simulate_losses(BOOK, **options))
    assert losses.contributions(0.99).sum() == pytest.approx(losses.expected_shortfall(0.99))


def test_a_loss_distribution_names_its_periods(fit):
    words = {
        (None, 1): "one quarter",
        (None, 4): "one year",
        (1, 2): "2 quarters, starting 1 period ahead",
    }
    for (ahead, horizon), expected in words.items():
        losses = fit.simulate_losses(BOOK, ead="ead", nsim=100, ahead=ahead, horizon=horizon)
        assert losses.horizon == expected


def test_independent_periods_compound():
    plain = model(DATA, "default ~ x1").fit()
    once = plain.predict(BOOK)
    mean = SHARES @ ((1 - (1 - once) ** 3) * plain.predict(BOOK, "lgd"))
    losses = plain.simulate_losses(BOOK, ead="ead", horizon=3, rng=1)
    assert within_error(losses, "expected_loss", mean)
    with pytest.warns(pm.PDLGDWarning, match="dynamics='ar1'"):
        assert plain.predict(BOOK, ahead=1).equals(once)
    with pytest.raises(pm.PDLGDError, match="dynamics='ar1'"):
        plain.forecast()


def test_an_obligors_bonds_default_together_and_once(fit):
    book = pd.DataFrame({"x1": [3.0, 3.0], "name": "one"})
    total = fit.model.fix({**fit.params, "lgd_Intercept": 40})
    losses = total.simulate_losses(book, obligor="name", horizon=8, nsim=2000, rng=1)
    assert set(losses.losses.round(9)) == {0, 1}


@pytest.mark.slow
@pytest.mark.parametrize("ahead", [1, 3])
def test_predictions_and_forecasts_are_those_of_a_plain_simulation(fit, ahead):
    p, rng = fit.params, np.random.default_rng(2)
    ((f, g),) = factor_paths(p, ahead, 1, rng, 200_000)
    pds = chances(p, f)
    losses = pds * drawn_lgds(p, g, rng)
    assert_allclose(fit.predict(BOOK, ahead=ahead), pds.mean(axis=0), rtol=5e-3)
    assert_allclose(fit.predict(BOOK, "loss", ahead=ahead), losses.mean(axis=0), rtol=0.01)
    assert_allclose(fit.predict(BOOK, stress=0.9, ahead=ahead), np.quantile(pds, 0.9, axis=0), 0.01)

    grid, noise = np.linspace(-6, 6, 61), stats.norm.ppf((np.arange(200) + 0.5) / 200)
    index = p["lgd_Intercept"] + p["lgd_x1"] * BOOK["x1"].to_numpy() + p["b1"] * grid[:, None]
    means = p["p_one"] + (1 - p["p_one"]) * expit(index[..., None] + p["b2"] * noise).mean(axis=2)
    lgds = np.column_stack([np.interp(g, grid, column) for column in means.T])
    table = fit.forecast(ahead, 0.1, portfolio=BOOK, ead="ead").loc[24 + ahead]
    for name, rates in {"default_rate": pds @ SHARES, "loss_rate": (pds * lgds) @ SHARES}.items():
        expected = [rates.mean(), *np.quantile(rates, [0.5, 0.05, 0.95])]
        assert_allclose(table[name], expected, rtol=0.01)


def test_far_ahead_is_through_the_cycle(fit):
    for which in ("pd", "lgd", "loss"):
        assert_allclose(fit.predict(BOOK, which, ahead=300), fit.predict(BOOK, which), rtol=1e-9)
    assert abs(fit.predict(BOOK, ahead=1) / fit.predict(BOOK) - 1).min() > 0.1


@pytest.mark.slow
def test_basel_gets_the_pd_of_a_year_of_persistent_quarters(fit):
    fit = fit.model.fix({**fit.params, "pd_Intercept": -2.2, "w": 0.7})
    f = factor_paths(fit.params, None, 4, np.random.default_rng(3), 400_000)[:, 0]
    yearly = 1 - np.prod([1 - chances(fit.params, one) for one in f], axis=0).mean(axis=0)
    lgds = fit.predict(BOOK, "lgd")
    found = pm.downturn_table(fit, BOOK, ead="ead").loc["Long-run", "basel_capital"]
    assert found == pytest.approx(pm.basel.capital(yearly, lgds) @ SHARES, rel=4e-3)
    assert found < 0.97 * pm.basel.capital(1 - (1 - fit.predict(BOOK)) ** 4, lgds) @ SHARES


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outside")
def test_fdic_cumulative_pds_match_the_reference(fdic):
    fit = pm.JointPDLGD.from_formula(**fdic).fit(dynamics="ar1")
    # A bank so small that it loses everything, so that the loss counts defaults.
    book = pd.DataFrame({"assets_k": np.full(400, 1e-200)})
    expected = json.loads((REFERENCE / "fdic_ar1.json").read_text())["joint"]
    for years, value in expected["cumulative_pd_from_2019"].items():
        losses = fit.simulate_losses(book, ahead=1, horizon=int(years), nsim=200_000, rng=1)
        mean = value * (1 - fit.params["p_zero"])
        assert losses.expected_loss() == pytest.approx(mean, rel=0.015)


def test_the_error_of_a_forecast_counts_what_the_parameters_say_of_the_present(fit):
    loan, slopes = {"x1": [0.5]}, []
    for name, step in (0.01 * fit.bse).items():
        moved = [fit.model.fix({**fit.params, name: fit.params[name] + m}) for m in (step, -step)]
        up, down = (one.predict(loan, "loss", ahead=1).item() for one in moved)
        slopes.append((up - down) / (2 * step))
    error = fit.get_prediction(loan, "loss", ahead=1).summary_frame()["se"].item()
    assert error == pytest.approx(np.sqrt(slopes @ fit.cov_params() @ slopes), rel=0.02)


@pytest.mark.slow
def test_bootstrap_forecasts_start_from_what_happened(fit):
    def pds(replicate):
        fits = {"own": replicate, "real": fit.model.fix(replicate.params)}
        return {name: one.predict({"x1": [0.0]}, ahead=1).item() for name, one in fits.items()}

    bootstrap = fit.bootstrap(10, function=pds, rng=1, progress=False)
    assert_allclose(bootstrap.draws["own"], bootstrap.draws["real"], rtol=0.03)
    book, options = pd.DataFrame({"x1": np.zeros(50)}), {"ahead": 1, "nsim": 20_000, "rng": 1}
    varied = fit.simulate_losses(book, parameter_uncertainty=bootstrap, **options)
    means = [
        fit.model.fix(draw[fit.params.index]).predict(book[:1], "loss", ahead=1).item()
        for _, draw in bootstrap.draws.iterrows()
    ]
    assert varied.expected_loss() == pytest.approx(np.mean(means), rel=0.05)


@pytest.mark.slow
def test_a_series_replicate_forecasts_from_what_happened(series_model, ar1):
    def rates(fit):
        on_real_data = series_model.fix(fit.params)
        own, real = (
            one.forecast(1)["default_rate", "median"].item() for one in (fit, on_real_data)
        )
        return {"own": own, "real": real}

    draws = ar1.bootstrap(3, function=rates, rng=1, progress=False).draws
    assert draws["own"].nunique() == 3
    assert_allclose(draws["own"], draws["real"])


def test_simulated_tables_have_the_fits_persistence():
    periods = np.setdiff1d(np.arange(3000), np.arange(2, 3000, 3))  # 0, 1, 3, 4, 6, ...
    table = pd.DataFrame({"period": periods, "x1": 0.0, "at_risk": 100_000})
    probit = pm.FactorProbit.from_formula("default ~ x1", DATA, time="period").fit(dynamics="ar1")
    counts = probit.simulate(table, trials="at_risk", rng=1)
    probits = stats.norm.ppf(counts["default"] / counts["at_risk"])
    near, far = (
        np.corrcoef(probits[::2], probits[1::2]),
        np.corrcoef(probits[1:-1:2], probits[2::2]),
    )
    phi = probit.params["phi_f"]
    assert_allclose([near[0, 1], far[0, 1]], [phi, phi**2], atol=0.05)


@pytest.mark.slow
def test_a_backtest_forecasts_from_each_windows_end(fit):
    frame = fit.backtest(21, nsim=20_000, rng=1, progress=False).frame
    past = model(DATA[DATA["period"] < 23], "default ~ x1").fit(dynamics="ar1")
    now = DATA[DATA["period"] == 23]
    row = frame.loc[(23, "Joint")]
    assert row["expected"] == pytest.approx(past.predict(now, "loss", ahead=2).mean(), rel=0.02)
    through = [grid_filter(DATA[DATA["period"] < end], past.params).llf for end in (23, 24)]
    assert row["log_score"] == pytest.approx(through[1] - through[0], abs=0.01)


@pytest.mark.parametrize("options", [{"ahead": 0}, {"ahead": 1.5}, {"horizon": 0}, {"rho": 1}])
def test_bad_windows_are_refused(fit, options):
    with pytest.raises(pm.PDLGDError, match=r"ahead|horizon|correlation"):
        fit.simulate_losses(BOOK, ead="ead", **options)


def test_the_forecast_plot_continues_the_observed_rates(fit):
    observed, median = pm.plots.forecast(fit, 3, which="default_rate").axes[0].lines[:2]
    assert_allclose(observed.get_ydata(), DATA.groupby("period")["default"].mean())
    assert_allclose(median.get_ydata(), fit.forecast(3)["default_rate", "median"])
