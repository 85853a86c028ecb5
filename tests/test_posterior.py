"""The posterior itself: against plain computation, and what it says of its priors and weights."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, loans, model
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from plain_capital import InfiniteBook
from plain_families import loans_of
from plain_posterior import metropolis
from posterior_studies import SHORT, under_priors
from scipy import stats
from scipy.special import expit, logit, ndtr, ndtri

import pdlgd_models as pm
from pdlgd_models.inference.posterior import sampling
from pdlgd_models.numerics import importance

FEW = {"draws": 200, "rng": 1}
START = {"w": 0.3, "b1": 0.4, "r": 0.0}
PERSISTENCE = {"phi_f": 0.6, "phi_g": 0.5}


@pytest.fixture(scope="module")
def fit():
    return model(loans(periods=14), "default ~ x1").fit(dynamics="ar1")


@pytest.fixture(scope="module")
def posterior(fit):
    return fit.posterior(draws=1000, rng=1)


def assert_alike(draws, plain, names=None, median=0.12, outer=0.25):
    """Compare quantiles, in sds."""
    names = names or list(draws)
    gaps = (
        draws[names].quantile([0.5, 0.05, 0.95]) - plain[names].quantile([0.5, 0.05, 0.95])
    ).abs()
    gaps /= plain[names].std()
    assert gaps.iloc[0].max() < median, gaps
    assert gaps.max().max() < outer, gaps


def as_tables(data):
    """Counts by grade and period, and LGDs, with a column for each coefficient."""
    data = data.assign(
        period=data["period"] - 2001, pd_Intercept=1, lgd_Intercept=1, lgd_x1=data["x1"]
    )
    counts = (
        data.groupby(["period", "grade"])["default"]
        .agg(default="sum", at_risk="size")
        .reset_index()
    )
    dummies = {f"pd_grade[T.{grade}]": counts["grade"] == grade for grade in "BC"}
    return counts.assign(pd_Intercept=1, **dummies), data.dropna(subset="lgd")


@pytest.mark.slow
@pytest.mark.parametrize("last", [2019, 1995])
def test_the_fdic_posterior_is_the_reference(fdic, last):
    expected = json.loads((REFERENCE / "fdic_posterior.json").read_text())[f"1986-{last}"]
    years = {name: fdic[name].query(f"year <= {last}") for name in ("data", "lgd_data")}
    fit = pm.JointPDLGD.from_formula(**fdic | years).fit(dynamics="ar1")
    draws = fit.posterior(draws=10_000, rng=1).draws
    found = draws[list(expected["sd"])].quantile([0.025, 0.5, 0.975]).reset_index(drop=True)
    gaps = ((found - pd.DataFrame(expected["quantiles"])) / pd.Series(expected["sd"])).abs()
    assert gaps.loc[1].max() < 0.1
    assert gaps.max().max() < 0.3

    book = InfiniteBook(draws, draws["lgd_Intercept"] + draws["lgd_np.log(assets_k)"] * np.log(1e5))
    predictive = expected["predictive"]
    assert ndtr(draws["pd_Intercept"]).mean() == pytest.approx(predictive["pd"], rel=0.04)
    assert book.mean() == pytest.approx(predictive["expected_loss"], rel=0.04)
    assert book.var(0.99) == pytest.approx(predictive["var_99"], rel=0.08)
    assert book.var(0.999) == pytest.approx(predictive["var_999"], rel=0.15)
    if last == 2019:
        table = fit.posterior(rng=1).capital(pd.DataFrame({"assets_k": [1e5] * 3000}), rng=1)
        plain, mixed = table["var"]
        assert plain == pytest.approx(expected["var_999_at_the_estimates"], rel=0.03)
        assert mixed == pytest.approx(predictive["var_999"], rel=0.15)
        assert table["chance_exceeded"].tolist() == pytest.approx([0.0067, 0.001], rel=0.12)


@pytest.mark.study
def test_no_seed_throws_a_limit_far_along_a_ridge(fdic):
    """Ten years leave a curved ridge, on which b1 grows as phi_g nears 1."""
    expected = json.loads((REFERENCE / "fdic_posterior.json").read_text())["1986-1995"]
    years = {name: fdic[name].query("year <= 1995") for name in ("data", "lgd_data")}
    fit = pm.JointPDLGD.from_formula(**fdic | years).fit(dynamics="ar1")
    limits = np.array([fit.posterior(rng=seed).conf_int().loc["b1", 1] for seed in range(20, 40)])
    gaps = (limits - expected["quantiles"]["b1"][2]) / expected["sd"]["b1"]
    assert abs(gaps.mean()) < 0.1
    assert gaps.std() < 0.22  # 2,000 independent draws give about 0.18


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")
def test_a_sparse_persistent_sample_agrees_with_metropolis():
    data = loans(5, periods=12, obligors=120, pd=0.012, pd_slopes=[0], phi_f=0.6, phi_g=0.5)
    data.loc[(data["grade"] == "A") & (data["default"].cumsum() > 4), ["default", "lgd"]] = (
        0,
        np.nan,
    )
    by_grade = data.groupby("grade")["default"].sum()
    assert 1 <= by_grade["A"] <= 2 < by_grade.sum() < 20
    fit = model(data, "default ~ grade", "lgd ~ 1").fit(dynamics="ar1")
    posterior = fit.posterior(draws=4000, rng=1)
    start = {"pd_Intercept": -2.6, "pd_grade[T.B]": 0.3, "pd_grade[T.C]": 0.3, "lgd_Intercept": 0}
    plain = metropolis(*as_tables(data), start | START | PERSISTENCE | {"b2": 1.2})
    assert_alike(posterior.draws, plain)

    # Each draw's own state of the factors gives next year's PD.
    rest = np.sqrt(1 - (plain["w"] * plain["phi_f"]) ** 2)
    threshold = (
        plain["pd_Intercept"] + plain["pd_grade[T.B]"] + plain["w"] * plain["phi_f"] * plain["F"]
    )
    book = pd.DataFrame({"grade": ["B"]})
    ahead = fit.forecast(portfolio=book, parameter_uncertainty=posterior)["default_rate", "mean"]
    assert ahead.item() == pytest.approx(ndtr(threshold / rest).mean(), rel=0.04)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")
@pytest.mark.parametrize(
    ("family", "shape"),
    [
        ("beta", {"precision": 4, "p_zero": 0.15, "p_one": 0.1}),
        ("ordered_beta", {"precision": 4, "cut_zero": -1.8, "cut_one": 2.2}),
    ],
)
def test_a_beta_family_with_few_lgds_agrees_with_metropolis(family, shape):
    data = loans_of(family, 2, periods=8, obligors=60, pd=0.07, pd_slopes=[0])
    fit = model(data, "default ~ 1", "lgd ~ x1", lgd_family=family).fit()
    start = {"pd_Intercept": -1.5, "lgd_Intercept": 0, "lgd_x1": 0.4} | START | shape
    assert_alike(
        fit.posterior(draws=3000, rng=1).draws, metropolis(*as_tables(data), start, family)
    )


@pytest.mark.slow
def test_given_priors_of_any_shape_agree_with_metropolis():
    data = loans(4, periods=10, obligors=80, pd=0.06, pd_slopes=[0])
    priors = {
        "pd_Intercept": stats.norm(-1.8, 0.1),
        "lgd_x1": stats.expon(0, 0.2),
        "b2": stats.gamma(40, scale=0.03),
        "rho": stats.uniform(0, 1),
    }

    def extra(p):
        flat = np.log(p["b2"]) - np.log(1 - p["r"] ** 2)  # which takes the defaults out
        return flat + sum(own.logpdf(p["r" if n == "rho" else n]) for n, own in priors.items())

    posterior = model(data, "default ~ 1").fit().posterior(priors, draws=4000, rng=1)
    start = (
        {"pd_Intercept": -1.7, "lgd_Intercept": 0, "lgd_x1": 0.3} | START | {"r": 0.5, "b2": 1.2}
    )
    assert_alike(posterior.draws, metropolis(*as_tables(data), start, extra=extra, steps=1500))


def grid_quantiles(axis, mass, levels=(0.05, 0.5, 0.95)):
    return np.interp(levels, (np.cumsum(mass) - mass / 2) / mass.sum(), axis)


def assert_on_grid(draws, axes, logs, tolerance=0.12):
    mass = np.exp(logs - logs.max())
    for place, (name, axis) in enumerate(axes.items()):
        own = mass.sum(axis=tuple(other for other in range(mass.ndim) if other != place))
        gaps = draws[name].quantile([0.05, 0.5, 0.95]) - grid_quantiles(axis, own)
        assert gaps.abs().max() < tolerance * draws[name].std(), (name, gaps)


def test_the_pd_side_alone_with_a_macro_term_agrees_with_a_grid():
    macro = pd.DataFrame(
        {"u": np.r_[np.tile([4.0, 10], 10), 5.1, 5, 5.3, 5.2, 4.9, 5.4, 5, 5.2, 5, 5.5, 9.5]}
    )
    macro["year"] = range(1981, 2012)
    counts = pd.DataFrame(
        {"year": range(2001, 2011), "n": 400, "d": [3, 5, 9, 4, 2, 12, 6, 3, 4, 8]}
    )
    fit = pm.FactorProbit.from_formula(
        "d ~ I(u - 5)", counts, time="year", trials="n", macro=macro
    ).fit()
    axes = {
        "pd_Intercept": np.linspace(-3, -1.4, 65),
        "pd_I(u - 5)": np.linspace(-0.4, 0.5, 37),
        "w": np.linspace(0.02, 0.7, 52),
    }
    c, slope, w = (
        axis[..., None] for axis in np.meshgrid(*axes.values(), indexing="ij", sparse=True)
    )
    f, weights = np.polynomial.hermite_e.hermegauss(25)
    logs = stats.norm.logpdf(slope, 0, 0.25 / macro["u"][:30].std(ddof=0))  # not the later 9.5
    logs = (logs + stats.norm.logpdf(logit(w**2), logit(0.08)) - np.log(w * (1 - w**2)))[..., 0]
    for u, defaults in zip(macro["u"][20:30], counts["d"], strict=True):
        chance = ndtr((c + slope * (u - 5) + w * f) / np.sqrt(1 - w**2))
        logs = logs + np.log(chance**defaults * (1 - chance) ** (400 - defaults) @ weights)
    assert_on_grid(fit.posterior(draws=4000, rng=1).draws, axes, logs)


@pytest.fixture(scope="module")
def quarters():
    rates = pm.datasets.load_rate_series().iloc[:40]
    return pm.AggregatePDLGD(rates["default_rate"], rates["loss_rate"], periods_per_year=1)


@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")
def test_annualised_quarterly_default_rates_agree_with_a_grid(quarters):
    fit = quarters.fit(
        "mle", dynamics="ar1", fixed={"theta_s": 0, "delta1": 0.08, "beta": 0.25, "phi_b": 0.7}
    )
    y = ndtri(fit.rates["default_rate"].to_numpy())
    axes = {
        "c": np.linspace(-2.8, -0.4, 241),
        "alpha": np.linspace(0.05, 0.7, 131),
        "phi_a": np.linspace(0.3, 0.998, 140),
    }
    c, alpha, phi = np.meshgrid(*axes.values(), indexing="ij", sparse=True)
    mean, sd = c / np.sqrt(1 - alpha**2), alpha / np.sqrt(1 - alpha**2)
    logs = stats.norm.logpdf(y[0], mean, sd) + stats.norm.logpdf(logit(alpha**2), logit(0.08))
    logs = (
        logs
        - np.log(alpha * (1 - alpha**2))
        + stats.beta.logpdf(phi**4, 2.5, 1.5)
        + 3 * np.log(phi)
    )
    steps = y[1:] - phi[..., None] * y[:-1]
    squares = (
        (steps**2).sum(-1) - 2 * (1 - phi) * mean * steps.sum(-1) + 39 * ((1 - phi) * mean) ** 2
    )
    logs = logs - squares / (2 * sd**2 * (1 - phi**2)) - 39 * np.log(sd * np.sqrt(1 - phi**2))
    draws = fit.posterior(draws=1500, rng=1).draws
    assert_on_grid(draws.assign(c=ndtri(draws["pd"])), axes, logs, 0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")
def test_the_lgd_side_of_a_rate_series_agrees_with_a_grid():
    rates = pm.datasets.load_rate_series().iloc[::8]
    series = pm.AggregatePDLGD(rates["default_rate"].to_numpy(), rates["loss_rate"].to_numpy())
    held = {"pd": 0.05, "alpha": 0.25}
    draws = series.fit("mle", fixed=held).posterior(draws=1500, rng=1).draws
    axes = {
        "log_delta1": np.linspace(-3.6, -2.1, 19),
        "beta": np.linspace(0.1, 0.5, 17),
        "theta_s": np.linspace(-0.3, 0.94, 17),
    }
    points = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1)
    _, beta, theta = np.moveaxis(points, -1, 0)
    logs = stats.norm.logpdf(logit(beta**2), logit(0.15)) - np.log(
        beta * (1 - beta**2) / (1 - theta**2)
    )
    llf = [series.loglike([*held.values(), np.exp(d), b, t]) for d, b, t in points.reshape(-1, 3)]
    logs += np.reshape(llf, logs.shape)
    assert_on_grid(draws.assign(log_delta1=np.log(draws["delta1"])), axes, logs, 0.2)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")
def test_truths_from_the_priors_have_uniform_ranks():
    ranks = pd.DataFrame([under_priors(seed) for seed in range(1, 41)])[SHORT.params.index]
    assert 0.85 < ranks.stack().between(0.05, 0.95).mean() < 0.95
    assert 0.42 < ranks.stack().between(0.25, 0.75).mean() < 0.58
    assert ranks.mean().between(0.37, 0.63).all()


def test_the_default_priors_are_as_documented(posterior):
    priors = posterior.summary_frame(0.1).filter(like="prior")
    levels, rng = np.array([0.5, 0.05, 0.95]), np.random.default_rng(0)
    phi_f, phi_g = rng.beta(2.5, 1.5, 400_000), rng.beta(1.5, 1.5, 400_000)
    most = np.sqrt((1 - phi_f**2) * (1 - phi_g**2)) / (1 - phi_f * phi_g)
    expected = {
        "w": np.sqrt(expit(logit(0.08) + ndtri(levels))),
        "b1": 0.5 * ndtri((1 + levels) / 2),
        "rho": np.quantile((2 * rng.beta(2, 2, 400_000) - 1) * most, levels),
        "phi_f": np.quantile(phi_f, levels),
        "phi_g": np.quantile(phi_g, levels),
    }
    assert_allclose(priors.dropna(), list(expected.values()), atol=0.004)
    assert list(priors.dropna().index) == list(expected)


def test_the_tobits_prior_is_on_the_lgds_own_scale():
    fit = model(loans_of("tobit"), "default ~ 1", "lgd ~ 1", lgd_family="tobit").fit()
    median = fit.posterior(**FEW).summary_frame().at["b1", "prior_median"]
    assert median == pytest.approx(0.125 * ndtri(0.75), rel=0.01)


def test_the_prior_on_persistence_is_for_a_year_and_says_when_it_assumes_one():
    data = loans(periods=12, obligors=100).eval("period = period - 2000")
    medians = {}
    for per_year in (None, 1, 4):
        fit = model(data, "default ~ 1", "lgd ~ 1", periods_per_year=per_year).fit(dynamics="ar1")
        posterior = fit.posterior(**FEW)
        medians[per_year] = posterior.summary_frame().at["phi_f", "prior_median"]
        assert any("assume that they are a year apart" in note for note in posterior.notes) == (
            per_year != 4
        )
    assert medians[4] ** 4 == pytest.approx(medians[None], rel=0.002)


def test_draws_repeat_under_a_seed_on_any_workers_and_leave_the_fit_alone(fit, posterior):
    before = str(fit.summary())
    assert_frame_equal(fit.posterior(draws=1000, rng=1, n_jobs=2).draws, posterior.draws)
    assert_frame_equal(pickle.loads(pickle.dumps(posterior)).draws, posterior.draws)
    assert not fit.posterior(draws=1000, rng=2).draws.equals(posterior.draws)
    assert str(fit.summary()) == before
    assert list(posterior.draws) == list(fit.params.index)
    repeats = posterior.draws.value_counts()
    assert 700 < posterior.ess == pytest.approx(1000**2 / (repeats**2).sum())


def test_the_summary_sets_them_side_by_side(fit, posterior):
    frame, text = posterior.summary_frame(), str(posterior)
    assert frame["estimate"].equals(fit.params)
    assert_allclose(frame[["lower", "upper"]], posterior.draws.quantile([0.025, 0.975]).T)
    assert f"Probability that rho > 0:  {(posterior.draws['rho'] > 0).mean():.1%}" in text
    (row,) = (line.split() for line in text.splitlines() if line.startswith("w "))
    assert [float(cell) for cell in row[1:]] == pytest.approx(
        frame.loc["w"].iloc[[0, 1, 2, 3, 4, 6, 7, 5]].tolist(), abs=6e-4
    )
    titles = [ax.get_title("left") for ax in pm.plots.posterior(posterior).axes]
    assert titles == ["w", "b1", "rho", "phi_f", "phi_g"]


def test_notes_name_the_priors_that_the_data_hardly_moved_or_conflict_with(fit, posterior):
    assert not any("conflict" in note for note in posterior.notes)
    priors = {
        "pd_x1": stats.norm(0.3, 0.001),
        "lgd_x1": stats.norm(-1, 0.1),
        "b2": stats.uniform(1.8, 1),
    }
    notes = " ".join(fit.posterior(priors, **FEW).notes)
    assert "prior for lgd_x1: they favour higher" in notes
    assert "prior for b2: they favour lower" in notes
    assert "hardly moved pd_x1" in notes


@pytest.mark.filterwarnings("ignore:.*boundary")
@pytest.mark.parametrize("dynamics", [None, "ar1"])
@pytest.mark.parametrize(
    "fixed",
    [{"w": 0}, {"b1": 0.4, "lgd_x1": 0.3}, {"rho": 0.9}, {"rho": 1}, {"pd_x1": 0.2, "b2": 1.3}],
)
def test_held_values_stay_and_the_rest_lie_around_their_estimates(fixed, dynamics):
    fit = model(loans(periods=30), "default ~ x1").fit(fixed=fixed, dynamics=dynamics)
    draws = fit.posterior(**FEW).draws
    assert (draws[list(fixed)] == pd.Series(fixed)).all().all()
    assert draws.isna().all().equals(fit.params.isna())
    sharp = [name for name in ("pd_x1", "lgd_x1", "b2") if name not in fixed]
    assert_allclose(draws[sharp].std() / fit.bse[sharp], 1, atol=0.25)
    assert ((draws[sharp].mean() - fit.params[sharp]).abs() < 0.6 * fit.bse[sharp]).all()


def test_weights_count_as_copies():
    data = loans(periods=10, obligors=60).assign(copies=lambda rows: 1 + (rows["grade"] == "A"))
    copied = data.loc[data.index.repeat(data["copies"])]
    draws = [
        model(rows, "default ~ x1", weights=weights).fit().posterior(draws=1500, rng=1).draws
        for rows, weights in ((data, "copies"), (copied, None))
    ]
    assert_alike(*draws)


def test_a_class_that_the_fit_sets_aside_stays_aside():
    data = loans(periods=15)
    data.loc[data["grade"] == "A", ["default", "lgd"]] = 0, np.nan
    with pytest.warns(pm.PDLGDWarning):
        fit = model(data).fit()
    posterior, without = fit.posterior(draws=1500, rng=1), model(data.query("grade != 'A'")).fit()
    assert posterior.draws.isna().all().equals(fit.params.isna())
    assert "set aside" in str(posterior)
    book = pd.DataFrame({"grade": ["B", "C"], "x1": 0})
    limits = without.get_prediction(
        book, parameter_uncertainty=without.posterior(draws=1500, rng=2)
    )
    found = fit.get_prediction(book, parameter_uncertainty=posterior)
    assert_allclose(found.conf_int(0.2), limits.conf_int(0.2), rtol=0.04)
    with pytest.raises(
        pm.PDLGDError, match="pd_Intercept cannot have a prior: this fit sets it aside"
    ):
        fit.posterior({"pd_Intercept": stats.norm(-3, 1)})


def test_a_separate_fit_has_no_rho_and_the_joint_ones_other_parameters():
    joint = model(loans(periods=14), "default ~ x1")
    separate = pm.SeparatePDLGD.like(joint).fit().posterior(draws=1500, rng=1)
    assert "rho" not in separate.draws
    assert any(
        "take the correlation of its two estimated factors as known" in n for n in separate.notes
    )
    assert_alike(separate.draws, joint.fit(fixed={"rho": 0}).posterior(draws=1500, rng=2).draws)


def test_poor_weights_draw_a_warning_wherever_they_are_used(fit, monkeypatch):
    def far_off(cls, log_density, start, size):
        return cls(np.pad(start + 2.5, (0, size - len(start))), 0.3 * np.eye(size), len(start))

    monkeypatch.setattr(importance.Proposal, "at_mode", classmethod(far_off))
    assert fit.posterior(**FEW).ess > 150  # it adapts from a poor start
    monkeypatch.setattr(importance, "_MOST_ROUNDS", 1)
    with pytest.warns(pm.PDLGDWarning, match="weights cannot be trusted"):
        poor = fit.posterior(**FEW)
    assert poor.ess < 50
    assert "weights cannot be trusted" in poor.notes[0]
    with pytest.warns(pm.PDLGDWarning, match="weights cannot be trusted"):
        fit.get_prediction({"x1": [0]}, parameter_uncertainty=poor)


def test_one_heavy_point_draws_a_warning_although_enough_are_effective():
    def doubts(heaviest):
        weights = np.append(np.full(4000, (1 - heaviest) / 4000), heaviest)
        assert importance.effective_size(weights) > 1000
        return sampling._doubts(weights, np.zeros(4001, dtype=bool), 2000)

    assert not doubts(0.008)
    assert "one of them has 2.4% of the weight" in str(doubts(0.024)[0])


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"W": stats.beta(2, 5)}, "priors names no parameter 'W'. Did you mean 'w'"),
        (
            {"w": stats.norm(0, 1)},
            "for w puts 66% of its weight outside the range of w, which is 0 to 1",
        ),
        ({"rho": stats.uniform(0.5, 1)}, "50% of its weight outside.*runs from a to a . b"),
        ({"w": 0.3}, "prior for w must be a continuous SciPy distribution.*use fixed="),
        ({"w": stats.beta}, "prior for w must be a continuous"),
        ({"b2": stats.poisson(2)}, "prior for b2 must be a continuous"),
        ({"b2": stats.norm(1, -1)}, "prior for b2, norm.1, -1., is not a single distribution"),
        ({"b2": stats.norm([1, 2], 0.1)}, "is not a single distribution"),
        ([stats.beta(2, 5)], "priors is a dict"),
        (
            {
                "rho": stats.uniform(0.9, 0.1),
                "phi_f": stats.uniform(0.9, 0.05),
                "phi_g": stats.uniform(0, 0.1),
            },
            "No values were found that both the priors and the data allow",
        ),
    ],
)
def test_a_bad_prior_is_named(fit, priors, message):
    with pytest.raises(pm.PDLGDError, match=message):
        fit.posterior(priors)


def test_scipys_newer_distributions_serve_as_priors(fit):
    priors = (
        {"w": stats.Uniform(a=0.4, b=0.45)}
        if hasattr(stats, "Uniform")
        else {"w": stats.uniform(0.4, 0.05)}
    )
    draws = fit.posterior(priors, **FEW).draws["w"]
    assert 0.4 < draws.min() < 0.405 < 0.44 < draws.max() < 0.45


@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")
def test_a_fit_with_no_posterior_says_why(fit, series_model, tmp_path):
    fit.save(tmp_path / "fit.json")
    refusals = {
        "method of moments. Fit with method='mle'": series_model.fit(),
        "REML.*lgd_method='ml'": pm.SeparatePDLGD.like(fit.model).fit(lgd_method="reml"),
        "needs the loan rows": pm.load(tmp_path / "fit.json"),
        "Nothing in this fit was estimated": fit.model.fix(fit.params),
    }
    for message, results in refusals.items():
        with pytest.raises(pm.PDLGDError, match=message):
            results.posterior()
    with pytest.raises(pm.PDLGDError, match="w is held at 0.2, so it cannot have a prior"):
        fit.model.fit(fixed={"w": 0.2}).posterior({"w": stats.beta(2, 5)})
    with pytest.raises(pm.PDLGDError, match="draws must be a whole number of at least 100"):
        fit.posterior(draws=10)
    split = loans().assign(x1=lambda rows: rows["x1"] + 20 * rows["default"])
    with pytest.raises(pm.PDLGDError, match="no maximum from which to compute a posterior"):
        model(split, "default ~ x1").fit().posterior()
