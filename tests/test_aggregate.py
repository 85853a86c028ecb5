from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import pdlgd_models as pm
from pdlgd_models.aggregate.kernel import Shape
from pdlgd_models.aggregate.moments import Equations, observations
from pdlgd_models.simulation import SeriesTruth, monte_carlo

TRUTH = pm.FactorModel(0.05, 0.25, 0.25, 0.6, lgd=stats.beta(0.075, 0.5))
POINT = {"pd": 0.05, "alpha": 0.25, "delta1": 0.075, "beta": 0.25, "theta_s": 0.6}
# PD, delta1, alpha^2, beta^2, theta_s
TABLE_4_5 = {
    "residential": (0.045, 0.0611, 0.1118, 0.1548, 0.5447),
    "commercial_re": (0.043, 0.0949, 0.1847, 0.0910, 0.6517),
    "farmland": (0.0380, 0.0339, 0.0444, 0.2726, 0.3890),
    "real_estate": (0.0474, 0.0710, 0.0812, 0.1132, 0.6851),
    "other_consumer": (0.0290, 0.3947, 0.0087, 0.3106, -0.1131),
    "c_and_i": (0.0259, 0.2059, 0.0738, 0.2280, -0.1835),
    "leases": (0.0138, 0.2070, 0.0202, 0.1810, 0.5343),
    "agricultural": (0.0415, 0.0534, 0.1004, 0.5652, -0.0190),
    "total": (0.0374, 0.1932, 0.0493, 0.0945, 0.0059),
}


def model_of(rates, **options):
    return pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"], **options)


def top_100(real_data, **options):
    return pm.datasets.read_fed(*real_data.glob("fed/*_top100.csv"), **options).loc[:"2019Q2"]


@pytest.mark.slow
def test_table_4_5(real_data):
    with pytest.warns(pm.PDLGDWarning, match="no full solution for credit_cards, consumer"):
        table = pm.fit_categories(top_100(real_data))
    values = table[["pd", "delta1", "alpha^2", "beta^2", "theta_s"]]
    for category, printed in TABLE_4_5.items():
        assert (
            np.abs(values.loc[category] - np.array(printed))
            <= [0.0003, 0.001, 0.0003, 0.021, 0.043]
        ).all()
    assert_allclose(values.loc["residential"], [0.0450, 0.0611, 0.1118, 0.1541, 0.5467], atol=5e-5)
    assert values.loc["consumer", "delta1"] == pytest.approx(1.7345, abs=0.004)
    assert values.loc["credit_cards"].isna().tolist() == [False, True, False, True, True]
    assert "annualized=False" in table.loc["credit_cards", "note"]
    assert "smaller delta2" in table.loc["consumer", "note"]


@pytest.mark.filterwarnings("ignore:The series are very persistent")
def test_table_4_7_naive_row_follows_from_keeping_the_corrected_delta1(real_data):
    results = model_of(top_100(real_data)["residential"]).fit()
    chance, alpha, delta1 = results.params.iloc[:3]
    naive, sample = (
        Equations(Shape(0.5, "naive"), None),
        observations(results._fit.sample.series).mean(axis=0),
    )
    beta, theta_s = optimize.fsolve(
        lambda x: naive(np.r_[chance, alpha, delta1, x])[3:] / sample[3:] - 1, [0.4, 0.3]
    )
    model = pm.FactorModel(
        chance, alpha, beta, theta_s, lgd=stats.beta(delta1, 0.5), transform="naive"
    )
    assert_allclose(
        [beta**2, theta_s, 100 * model.economic_capital(0.99)], [0.1494, 0.2491, 2.77], rtol=0.006
    )


def test_the_suggested_remedies_work(real_data):
    quarterly = pm.fit_categories(
        top_100(real_data, annualized=False)[["credit_cards", "consumer"]]
    )
    assert quarterly["theta_s"].notna().all()
    assert pm.fit_categories(top_100(real_data)[["consumer"]], delta2=0.1)["theta_s"].notna().all()


def test_likelihood_fit_on_business_loans(real_data):
    fed = pm.datasets.read_fed(*real_data.glob("fed/*_rates_all.csv"))
    with pytest.warns(pm.PDLGDWarning, match="persistent.*too small"):
        results = model_of(fed["c_and_i"]).fit("mle")
    assert results.nobs == 133
    assert (
        np.abs(results.params - [0.026773, 0.25218, 0.20718, 0.39250, 0.0220])
        < [1e-6, 1e-5, 1e-5, 1e-5, 1e-4]
    ).all()
    assert results.llf == pytest.approx(477.083, abs=1e-3)


@pytest.mark.slow
def test_a_factor_near_a_random_walk_is_flagged(real_data):
    fed = pm.datasets.read_fed(*real_data.glob("fed/*_rates_all.csv"))
    with pytest.warns(pm.PDLGDWarning, match="random walk.*poorly determined"):
        model_of(fed["c_and_i"]).fit("mle", dynamics="ar1")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["moments", "mle"])
def test_table_4_4_experiment(method):
    results = model_of(TRUTH.simulate(2000, obligors=20_000, rng=1)).fit(method)
    assert (np.abs(results.params - pd.Series(POINT)) < [0.002, 0.015, 0.004, 0.02, 0.07]).all()


@pytest.mark.parametrize(
    ("transform", "rho_a", "delta1"),
    [
        ("corrected", None, 0.075),
        ("naive", None, 0.3),
        ("corrected", 0.45, 0.3),
        ("naive", -0.2, 0.3),
        ("corrected", None, 0.01),
    ],
)
def test_solution_satisfies_the_equations_by_independent_quadrature(transform, rho_a, delta1):
    rates = replace(TRUTH, lgd=stats.beta(delta1, 0.5)).simulate(300, rng=1)
    results = model_of(rates, transform=transform).fit(rho_a=rho_a)
    model = results.factor_model
    s_a, s_b, weights = model._rates.rule(model.theta_s)
    ours, data = (
        (model.default_rate(s_a), model.loss_rate(s_a, s_b)),
        (rates["default_rate"], rates["loss_rate"]),
    )
    for i, j in [(1, 0), (2, 0), (0, 1), (1, 1), (0, 2)]:
        assert weights @ (ours[0] ** i * ours[1] ** j) == pytest.approx(
            (data[0] ** i * data[1] ** j).mean(), rel=1e-6
        )
    assert model.rho_a == pytest.approx(rho_a) if rho_a else model.theta_i == 0


@pytest.mark.slow
def test_moment_errors_allow_for_autocorrelation():
    study = monte_carlo(SeriesTruth(TRUTH, 400, persistence=(0.6, 0.6)), ["moments"], 100, rng=1)
    # Errors that took the periods as independent would be half as large, and cover 67%.
    assert study.summary_frame()["coverage"].min() > 0.8


@pytest.mark.parametrize(
    ("lgd", "solved", "reason"),
    [
        (lambda rates: 1.2, 2, "LGD above 1"),
        (lambda rates: -0.1, 2, "not positive"),
        (lambda rates: 0.4, 3, "varies too little"),
        (lambda rates: 1.6 * (rates["G"] > 0), 3, "smaller delta2"),
    ],
)
def test_no_solution_keeps_what_exists(lgd, solved, reason):
    rates = replace(TRUTH, theta_s=0).simulate(200, rng=1)
    with pytest.warns(pm.PDLGDWarning, match=reason):
        results = pm.AggregatePDLGD(rates["default_rate"], rates["default_rate"] * lgd(rates)).fit()
    assert results.params.notna().sum() == results.bse.notna().sum() == solved
    assert not results.converged
    assert "no solution" in str(results.summary())
    with pytest.raises(pm.PDLGDError, match=reason):
        _ = results.factor_model


@pytest.mark.parametrize("delta1", [0.075, 0.01])
def test_loglike_is_the_factor_models_density(delta1):
    truth = replace(TRUTH, lgd=stats.beta(delta1, 0.5))
    rates = truth.simulate(30, rng=1)
    density = truth.joint_pdf(rates["default_rate"], rates["loss_rate"] / rates["default_rate"])
    assert model_of(rates).loglike(POINT | {"delta1": delta1}) == pytest.approx(
        np.log(density).sum(), abs=1e-4
    )
    assert_allclose(
        model_of(rates).fix(POINT | {"delta1": delta1}).factors[["F", "G"]],
        rates[["F", "G"]],
        atol=1e-6,
    )


def test_ar1_with_gaps_and_censoring_equals_one_multivariate_normal():
    phi, limit = np.array([0.7, 0.5]), float(TRUTH.portfolio_lgd(0, -1.0))
    rates = TRUTH.simulate(12, persistence=phi, rng=4).drop([3, 4])
    rates["G"] = rates["G"].abs()
    rates.loc[[7, 8], "G"] = -2.0
    rates["loss_rate"] = TRUTH.loss_rate(rates["F"], rates["G"])
    model, lag = model_of(rates, lgd_limit=(limit, 1)), np.subtract.outer(rates.index, rates.index)

    def normal_part(phi):
        cross = 0.6 * np.where(lag > 0, phi[0] ** abs(lag), phi[1] ** abs(lag))
        normal = stats.multivariate_normal(
            cov=np.block([[phi[0] ** abs(lag), cross], [cross.T, phi[1] ** abs(lag)]])
        )
        grid, points = (
            np.linspace(-7, -1, 241),
            np.tile(np.r_[rates["F"], rates["G"]], (241, 241, 1)),
        )
        points[..., 15], points[..., 16] = grid[:, None], grid
        return np.log(integrate.simpson(integrate.simpson(normal.pdf(points), x=grid), x=grid))

    gain = model.loglike(POINT | {"phi_a": 0.7, "phi_b": 0.5}) - model.loglike(POINT)
    assert gain == pytest.approx(normal_part(phi) - normal_part(np.zeros(2)), abs=1e-5)


@pytest.mark.slow
def test_censored_periods_are_counted_and_hardly_move_the_fit():
    rates = TRUTH.simulate(600, rng=1)
    uncensored = model_of(rates).fit("mle")
    rates["loss_rate"] = rates["loss_rate"].where(rates["G"] > -1, -0.001)
    results = model_of(rates).fit("mle")
    assert results.n_censored == (rates["G"] <= -1).sum()
    assert f"censored in {results.n_censored} periods" in str(results.summary())
    assert (((results.params - uncensored.params) / results.bse).abs() < 1).all()


def test_forecast_equals_simulated_paths(ar1):
    p, model, rng = ar1.params, ar1.factor_model, np.random.default_rng(1)
    phi = p[["phi_a", "phi_b"]].to_numpy()
    shocks = np.array([[1, p["theta_s"]], [p["theta_s"], 1]]) * (1 - np.outer(phi, phi))
    state = ar1.factors.iloc[-1][["F", "G"]].to_numpy()
    for _ in range(3):
        state = phi * state + rng.multivariate_normal([0, 0], shocks, 200_000)
    row = ar1.forecast(3, alpha=0.1).loc["2020Q3"]
    paths = {
        "default_rate": model.default_rate(state[:, 0]),
        "lgd": model.portfolio_lgd(*state.T),
        "loss_rate": model.loss_rate(*state.T),
    }
    for name, values in paths.items():
        assert_allclose(
            row[name], [values.mean(), *np.quantile(values, [0.5, 0.05, 0.95])], rtol=0.025
        )


@pytest.mark.slow
def test_compare_and_profile_on_series(series_model, ar1):
    separate = series_model.fit("mle", dynamics="ar1", fixed={"theta_s": 0})
    test = pm.compare({"Separate": separate, "Joint": ar1}).lr_test
    assert (test.null, test.pvalue < 0.001) == ("theta_s = 0", True)
    independent = series_model.fit("mle", cov_type="hessian")
    assert_allclose(
        independent.cov_params(),
        np.linalg.inv(-series_model.hessian(independent.params)),
        rtol=0.01,
        atol=1e-7,
    )
    assert_allclose(
        independent.conf_int(method="profile", names="theta_s"),
        independent.conf_int(names="theta_s"),
        atol=0.01,
    )


def test_tables_of_the_results(series_model):
    results = series_model.fit()
    matched = results.moments_table().iloc[:4]
    assert_allclose(matched["model"], matched["observed"], rtol=1e-6)
    capital = results.capital_table()["EC 99%"]
    assert capital["corrected"] == pytest.approx(results.factor_model.economic_capital(0.99))
    assert capital["corrected fit, naive H"] > capital["corrected"]
    row = results.sensitivity([results.factor_model.rho_a], [0.99]).iloc[0]
    assert (row["theta_i"], row["EC 99%"]) == pytest.approx((0, capital["corrected"]), abs=1e-6)


@pytest.mark.slow
def test_block_bootstrap_keeps_the_autocorrelation():
    results = model_of(TRUTH.simulate(300, persistence=(0.7, 0.7), rng=2)).fit()
    blocks, independent = (
        results.bootstrap(60, method=method, rng=1) for method in ("block", "parametric")
    )
    assert blocks.bse["pd"] > 1.5 * independent.bse["pd"]


def test_series_align_on_their_index():
    rates = pm.datasets.load_rate_series()
    loss = rates["loss_rate"].iloc[:3:-1].rename(index=str)
    results = pm.AggregatePDLGD(rates["default_rate"], loss).fit()
    assert_allclose(results.params, model_of(rates.iloc[4:]).fit().params)
    assert "Dropped 4 periods" in results.notes[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rates: rates * 100, "looks like percent"),
        (lambda rates: rates.assign(loss_rate=0.9), "ten times the default rate"),
        (lambda rates: rates.head(2), "only 2 periods"),
        (lambda rates: pd.concat([rates, rates]), "repeats a period"),
        (
            lambda rates: rates.assign(
                default_rate=rates["default_rate"].mask(rates.index == "2000Q1", 0)
            ),
            "0 or 1 in 2000Q1",
        ),
    ],
)
def test_bad_series(change, message):
    with pytest.raises(pm.PDLGDError, match=message):
        model_of(change(pm.datasets.load_rate_series())).fit("mle")
