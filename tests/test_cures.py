"""LGDs of 0 and 1: when they close, and when rounding hides them. All data are simulated."""

import json
import warnings

import numpy as np
import pandas as pd
import plain_families as plain
import pytest
import statsmodels.api as sm
from helpers import loans, model, within_error
from numpy.testing import assert_allclose
from plain_families import loans_of
from scipy import stats
from scipy.special import expit, logsumexp, ndtr

import pdlgd_models as pm
from pdlgd_models.loan.results import loan_fit_of

TIMED = {"workout_time": "time", "workout_open": "open"}
ONE = pd.DataFrame(index=[0])
# The share and the median time of cures, of total losses, and of quick write-offs.
DESIGNS = {
    "quick cures": [(0.35, 0.4), (0, 1), (0, 1)],
    "both ends quick": [(0.3, 0.4), (0.15, 0.2), (0, 1)],
    "cures in the middle": [(0.35, 0.8), (0, 1), (0.2, 0.1)],
}


def tables(design="quick cures", years=10, obligors=5000):
    """Counts; every final LGD; and the LGDs as they stand at the end of the last year."""
    rng = np.random.default_rng(0)
    f, h = rng.standard_normal((2, years))
    defaults = rng.binomial(obligors, ndtr(-2.1 + 0.25 * f))
    year = np.repeat(np.arange(years), defaults)
    shares, medians = np.transpose(DESIGNS[design])
    kind = rng.choice(4, len(year), p=[*shares, 1 - shares.sum()])
    time = np.append(medians, 3)[kind] * rng.lognormal(0, 0.5, len(year))
    index = -0.2 + 0.5 * np.log(time / 3) + 0.4 * (0.2 * f + h)[year]
    lgd = np.select([kind == 0, kind == 1], [0, 1], expit(index + rng.standard_normal(len(year))))
    final = pd.DataFrame({"period": 2005 + year, "lgd": lgd, "time": time, "open": False})
    watched = years - year - rng.random(len(year))
    is_open = time > watched
    so_far = final.assign(lgd=final["lgd"].mask(is_open), time=time.clip(max=watched), open=is_open)
    counts = pd.DataFrame({"period": 2005 + np.arange(years), "n": obligors, "default": defaults})
    return counts, final, so_far


def fitted(counts, lgds, family="logit", **options):
    formulas = "default ~ 1", "lgd ~ 1"
    return model(counts, *formulas, lgd_data=lgds, trials="n", lgd_family=family, **options).fit()


def mean_lgd(fit):
    return fit.predict(ONE, "lgd").item()


COUNTS, FINAL, SO_FAR = tables("both ends quick")


@pytest.fixture(scope="module", params=["logit", "ordered_beta"])
def fit(request):
    return fitted(COUNTS, SO_FAR, request.param, **TIMED)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("family", plain.TRUTHS)
def test_the_mean_lgd_is_right_whenever_the_ends_close(family, design):
    counts, final, so_far = tables(design)
    without = mean_lgd(fitted(counts, final, family))
    # The Tobit's own mean is a little off these data's, and the times bring it nearer.
    slack = 0.01 if family == "tobit" else 0.005
    assert mean_lgd(fitted(counts, final, family, **TIMED)) == pytest.approx(without, abs=slack)
    if family != "tobit":  # whose ends have no timing of their own
        corrected = mean_lgd(fitted(counts, so_far, family, **TIMED))
        assert corrected == pytest.approx(without, abs=0.015)


def test_the_masses_are_a_multinomial_logit_in_the_log_time():
    fit, log_time = fitted(COUNTS, FINAL, **TIMED), np.log(FINAL["time"])
    kind = 1 * (FINAL["lgd"] == 0) + 2 * (FINAL["lgd"] == 1)
    ends = sm.MNLogit(kind, sm.add_constant(log_time)).fit(disp=False)
    shares = kind.value_counts(normalize=True)
    assert_allclose(fit.params[["p_zero", "p_one"]], shares[[1, 2]], rtol=1e-5)

    # The same regression with constant masses differs by the two models of the ends alone.
    constant = model(COUNTS, "default ~ 1", "lgd ~ np.log(time)", lgd_data=FINAL, trials="n").fit()
    assert -2.5 < (fit.llf - constant.llf) - (ends.llf - ends.llnull) < 0  # the penalty's cost
    assert fit.aic - constant.aic == pytest.approx(4 - 2 * (fit.llf - constant.llf))
    assert fit.model.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-5)

    p, times = fit.params, np.array([0.2, 1, 5])
    location = p["lgd_Intercept"] + p["lgd_log_workout_time"] * np.log(times)
    body = plain.mean_given_default(
        "logit", p.drop(["p_zero", "p_one"]), p["pd_Intercept"], location
    )
    between, _, one = ends.predict(sm.add_constant(np.log(times))).T
    found = fit.predict({"time": times, "open": [0] * 3}, "lgd")
    assert_allclose(found, one + between * body, atol=0.01)  # the slopes are slightly penalised


def ordered_chances(fit, eta, time):
    """Of 0, of 1, and of the rest."""
    timing = loan_fit_of(fit).fitted_model.family.timing
    powers = (np.log(time).clip(*timing.span)[:, None] - timing.centre) ** np.arange(3)
    zero, one = plain.end_chances("ordered_beta", fit.params, eta)
    factors = np.exp(powers @ timing.coefficients).T
    chances = np.array([zero * factors[0], one * factors[1], 1 - zero - one])
    return chances / chances.sum(axis=0)


def test_the_ordered_betas_likelihood_and_mean_are_those_of_its_multiplied_chances():
    fit = fitted(COUNTS, FINAL, "ordered_beta", **TIMED)
    p, grid = fit.params, np.linspace(-6, 6, 161)
    pairs = np.dstack(np.meshgrid(grid, grid, indexing="ij"))
    prior = stats.multivariate_normal(cov=[[1, p["rho"]], [p["rho"], 1]]).logpdf(pairs)
    rate, total = ndtr((p["pd_Intercept"] + p["w"] * grid) / np.sqrt(1 - p["w"] ** 2)), 0

    def index(time):
        return (
            p["lgd_Intercept"] + p["lgd_log_workout_time"] * np.log(time) + p["b1"] * grid[:, None]
        )

    for _, rows in FINAL.groupby("period"):
        lgd, time = rows[["lgd", "time"]].to_numpy().T
        zero, one, between = ordered_chances(fit, index(time), time)
        y, mean = np.where(lgd % 1 == 0, 0.5, lgd), expit(index(time))
        inside = stats.beta.pdf(y, p["precision"] * mean, p["precision"] * (1 - mean)) * y * (1 - y)
        losses = np.log(np.select([lgd == 0, lgd == 1], [zero, one], between * inside)).sum(axis=1)
        defaults = len(rows) * np.log(rate) + (5000 - len(rows)) * np.log1p(-rate)
        total += logsumexp(prior + defaults[:, None] + losses) + 2 * np.log(grid[1] - grid[0])
    assert fit.llf == pytest.approx(total, abs=1e-3)

    time, weights = FINAL["time"].to_numpy(), rate @ np.exp(prior)
    _, one, between = ordered_chances(fit, index(time), time)
    each = weights @ (one + between * expit(index(time))) / weights.sum()
    book = {"time": [None, time[0], 2], "open": [0, 0, 1]}
    assert_allclose(
        fit.predict(book, "lgd"), [each.mean(), each[0], each[time > 2].mean()], atol=1e-5
    )


def test_the_score_and_hessian_are_the_likelihoods_derivatives(fit):
    at, steps = fit.params + fit.bse.fillna(0) / 4, 1e-5 * np.eye(len(fit.params))
    for function, derivative in (("loglike", "score"), ("score", "hessian")):
        f = getattr(fit.model, function)
        slopes = [(f(at + step) - f(at - step)) / 2e-5 for step in steps]
        assert_allclose(getattr(fit.model, derivative)(at), slopes, rtol=1e-4, atol=2e-3)


@pytest.mark.slow
def test_losses_projections_and_saved_fits_have_the_predicted_mean(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = pm.load(tmp_path / "fit.json")
    assert str(loaded.summary()) == str(fit.summary())
    for times, flags in (([None], [0]), ([0.2, 4], [0, 0]), ([0.1, 2], [1, 1])):
        book = pd.DataFrame({"time": times * 40, "open": flags * 40})
        losses, mean = loaded.simulate_losses(book, nsim=60_000, rng=1), fit.predict(book, "loss")
        assert within_error(losses, "expected_loss", mean.mean())
        assert losses._limit[0].mean_and_sd()[0] == pytest.approx(mean.mean(), rel=1e-4)
    assert loaded.project(ONE, remaining=1).total == pytest.approx(
        fit.predict(ONE, "loss").item(), rel=1e-5
    )


def test_new_cures_close_as_quickly_and_the_diagnostics_expect_that(fit):
    lgds = fit.simulate(COUNTS, lgd_data=FINAL, rng=1)[1]
    found, real = (table.groupby(table["lgd"] == 0)["time"].median() for table in (lgds, FINAL))
    assert_allclose(found, real, rtol=0.2)
    diagnostics = fit.diagnostics()
    bands = diagnostics.lgd_by_grade()  # of the time, since there is no other term
    assert_allclose(bands["fitted_lgd"], bands["observed_lgd"], atol=0.09)
    times = SO_FAR.dropna()["time"]
    assert abs(stats.spearmanr(diagnostics.quantile_residuals, times).statistic) < 0.07


def test_a_held_mass_is_the_long_run_share():
    counts, _, so_far = tables()
    held = fitted(counts, so_far, **TIMED).model.fit(fixed={"p_zero": 0.1})
    lgds = held.simulate(counts.assign(n=50_000), lgd_data=FINAL, rng=1)[1]
    assert (lgds["lgd"] == 0).mean() == pytest.approx(0.1, abs=0.01)
    inside = so_far["lgd"][so_far["lgd"] > 0].mean()
    assert inside < mean_lgd(held) / 0.9 < inside + 0.05


@pytest.mark.parametrize("family", ["beta", "ordered_beta"])
def test_cures_that_take_no_time_at_all(family):
    counts, final, _ = tables()
    final["time"] = final["time"].mask(final["lgd"] == 0, 0)
    fit = fitted(counts, final, family, **TIMED)
    assert mean_lgd(fit) == pytest.approx(mean_lgd(fitted(counts, final, family)), abs=0.004)


@pytest.mark.parametrize("family", ["logit", "ordered_beta"])
def test_a_right_model_seldom_gets_the_further_terms_or_a_warning(family):
    timed = 0
    for seed in range(25):
        data = loans_of(family, seed, obligors=300, workout_median=1, lgd_log_workout_time=0.6)
        names = {name: name for name in TIMED}
        sample = model(data, "default ~ 1", lgd_family=family, **names)._sample
        timed += sample.family.timing is not None
        assert not any("workout_time=" in note for note in sample.info.notes)
    assert timed <= 1


def test_times_that_follow_a_covariate_draw_a_warning():
    secured = np.arange(len(FINAL)) % 2
    lgds = FINAL.assign(secured=secured, time=FINAL["time"] * 3**secured)
    timed = model(COUNTS, "default ~ 1", "lgd ~ secured", lgd_data=lgds, trials="n", **TIMED)
    with pytest.warns(pm.PDLGDWarning, match="depend on the LGD term secured.*off by [5-8] points"):
        timed.fit()


@pytest.mark.parametrize("table", [FINAL, SO_FAR])
def test_times_that_follow_the_cycle_draw_a_warning(table):
    rate = COUNTS.set_index("period")["default"]
    longer = table["time"] * (rate / rate.mean())[table["period"]].to_numpy()
    with pytest.warns(pm.PDLGDWarning, match="take longer in periods of many defaults.*too low"):
        fitted(COUNTS, table.assign(time=longer), **TIMED)


def test_a_fit_from_arrays_takes_no_index_for_a_default_flag():
    columns = COUNTS["default"], None, COUNTS["period"], SO_FAR["lgd"], None, SO_FAR["period"]
    times = {option: SO_FAR[name] for option, name in TIMED.items()}
    fit = pm.JointPDLGD(*columns, trials=COUNTS["n"], **times).fit()
    found = fit.predict({"time": [0, 0, 1, 1], "open": [0] * 4}, "lgd")
    assert found[0] == found[1]


@pytest.mark.parametrize(
    "change", [{"shares": [0.7, 0.6]}, {"shares": None}, {"centre": "0"}, {"span": [1, 0]}]
)
def test_a_damaged_timing_is_refused(change, tmp_path):
    fitted(COUNTS, FINAL, **TIMED).save(path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    document["process"]["lgd_family"]["timing"] |= change
    path.write_text(json.dumps(document))
    with pytest.raises(pm.PDLGDError, match="timing"):
        pm.load(path)


BOOK = pd.DataFrame({"period": [2013, 2014] * 2, "lgd": 0.5, "ead": 1.0, "time": 2.0, "open": 1})


@pytest.mark.parametrize(
    ("book", "message"),
    [
        (BOOK.assign(open=[1, None, 0, 0]), "'open' is missing in row 1, so"),
        (BOOK.assign(time=[None, 1, 1, 1], open=[1, 0, 0, 0]), "'time' is missing for an open"),
        (BOOK.assign(time=[1, 2, 3, 4]).drop(columns="open"), "no column 'open', so every"),
        (BOOK.assign(time=0, open=0), "'time' is 0 in rows .* took no time"),
        (BOOK.assign(time=0.01, open=0), "'time' is at most 0.01, but"),
        (BOOK.assign(time=[900, 1, 1, 1], open=0), "'time' is far outside"),
    ],
)
def test_every_method_gives_the_same_warning_of_a_tables_workouts(book, message):
    fit = fitted(COUNTS, SO_FAR, **TIMED)
    calls = [
        lambda: fit.predict(book, "lgd"),
        lambda: fit.get_prediction(book, "loss"),
        lambda: fit.simulate_losses(book, nsim=2000),
        lambda: fit.project(book, remaining=1, stage=3),
        lambda: fit.simulate(COUNTS, lgd_data=book),
        lambda: pm.downturn_table(fit, book),
        lambda: pm.downturn_table(fit, BOOK[["ead"]], ead="ead", past_defaults=book),
    ]
    said = set()
    for call in calls:
        with pytest.warns(pm.PDLGDWarning, match=message) as caught:
            call()
        said |= {str(warning.message) for warning in caught}
    assert len(said) == 1


def test_workout_columns_that_are_absent_or_misnamed_draw_a_warning():
    fit = fitted(COUNTS, SO_FAR, **TIMED)
    with pytest.warns(pm.PDLGDWarning, match="the column 'time_' is not read"):
        fit.predict(BOOK.rename(columns={"time": "time_"}), "lgd")
    with pytest.warns(pm.PDLGDWarning, match="past_defaults lacks time, open"):
        past = BOOK.drop(columns=["time", "open"])
        pm.downturn_table(fit, past, ead="ead", past_defaults=past)


def test_a_time_of_0_beside_no_default_is_not_read():
    fit = fitted(COUNTS, SO_FAR, **TIMED)
    with pytest.warns(pm.PDLGDWarning, match="is 0 in row 0, with no default"):
        found = fit.predict({"default": [0, 1], "time": [0, 2], "open": [0, 0]}, "lgd")
    assert found[0] == pytest.approx(mean_lgd(fit))


@pytest.mark.parametrize("residue", [1e-16, 3e-13, 6e-8])
@pytest.mark.parametrize("options", [{}, {"lgd_bounds": "censor"}, {"lgd_family": "ordered_beta"}])
def test_a_residue_of_rounding_is_an_end(options, residue):
    exact = loans(p_zero=0.2, p_one=0.1)
    moves = np.random.default_rng(0).choice([-2, 0, 2], len(exact)) * residue
    computed = exact.assign(lgd=exact["lgd"] + moves * exact["lgd"].isin([0, 1]))
    right, found = (model(data, **options).fit() for data in (exact, computed))
    assert found.params.equals(right.params)
    assert "within rounding of 0 or 1" in " ".join(found.notes)


def test_a_residue_in_a_rate_series_is_censored_as_an_end_is():
    rates = pm.datasets.load_rate_series().head(40)
    fits = []
    for low in (0, 1e-19):
        loss = rates["loss_rate"].mask(np.arange(40) == rates["loss_rate"].argmin(), low)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pm.PDLGDWarning)
            fits.append(pm.AggregatePDLGD(rates["default_rate"], loss).fit("mle"))
    assert_allclose(fits[1].params, fits[0].params, rtol=1e-6)


def test_residues_of_cents_draw_a_warning_and_a_u_shape_does_not():
    data = loans(p_zero=0.2)
    with pytest.warns(pm.PDLGDWarning, match="within 0.0001 of 0, but not exactly 0"):
        model(data.assign(lgd=data["lgd"].clip(lower=2e-5))).fit()
    for seed in range(20):
        u_shaped = loans(seed, lgd_family="beta", precision=1)
        sample = model(u_shaped, lgd_family="beta")._sample
        assert not any("rounding errors" in note for note in sample.info.notes)
        assert sample.info.counts.zeros + sample.info.counts.ones <= 0.02 * sample.info.counts.lgds
