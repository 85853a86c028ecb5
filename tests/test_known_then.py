"""A backtest uses only what was known when each period began. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from helpers import loans, model
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, ndtr

import pdlgd_models as pm
from pdlgd_models.loan.validation.backtest import Backtest, winner
from pdlgd_models.report.text.findings import forecasting

FORECAST = ["expected", "q90", "q95", "q99"]
MACRO = pd.DataFrame({"u": np.sin(np.arange(14))}, range(2000, 2014))
TIMED = {"workout_time": "took", "workout_open": "open"}


def history(seed, last=2012):
    """The same loans are at risk under every seed. What happens to them differs."""
    data = loans(obligors=250)[["period", "x1", "grade"]]
    rng, size = np.random.default_rng(seed), len(data)
    f, g, mix = rng.standard_normal((3, 12))[:, data["period"] - 2001]
    default = rng.random(size) < ndtr(-1.2 + 0.3 * data["x1"] + 0.3 * f)
    junior, days = rng.random(size) < ndtr(mix / 2), rng.lognormal(6, 0.7, size).round()
    index = junior + 0.3 * (g + f + data["x1"]) + 0.5 * np.log(days / 400)
    end = rng.random(size)
    lgd = np.select([end < 0.15, end > 0.95], [0, 1], expit(index + rng.standard_normal(size)))
    days = np.where(lgd == 0, days // 150, days)
    outcomes = pd.DataFrame({"lgd": lgd, "junior": 1.0 * junior, "days": days})
    outcomes["closed"] = data["period"] + rng.random(size) + days / 365.25
    return data.assign(default=1 * default).join(outcomes.where(default)).query("period <= @last")


def as_of(data, day):
    """With the workouts open that had not closed by then."""
    late = (data["closed"] - day).clip(lower=0)
    took = pd.to_timedelta(data["days"] - 365.25 * late, "D")
    return data.assign(took=took, open=late > 0, lgd=data["lgd"].mask(late > 0))


def in_counts(data, **options):
    counts = data.groupby(["period", "grade"])["default"].agg(default="sum", n="size")
    tables = {"lgd_data": data[data["default"] == 1], "trials": "n"}
    return model(counts.reset_index(), "default ~ grade", **tables, **options)


def said(backtest):
    return " ".join(backtest.summary().notes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outlast the longest time")
@pytest.mark.parametrize(
    ("build", "dynamics"),
    [
        (lambda data: model(data, lgd="lgd ~ standardize(x1) + junior"), None),
        (lambda data: model(data, lgd_bounds="censor"), None),
        (lambda data: in_counts(data, lgd="lgd ~ junior + lag(u, 1)", macro=MACRO), "ar1"),
        (lambda data: model(data, lgd="lgd ~ junior", **TIMED), None),
        (lambda data: in_counts(data, lgd="lgd ~ 1", lgd_family="ordered_beta", **TIMED), None),
    ],
)
@pytest.mark.usefixtures("exact_refits")
def test_changing_anything_later_leaves_a_forecast_as_it_is(build, dynamics):
    real = history(1)
    timed = build(as_of(real, 2013))._sample.designs.workout is not None
    other = pd.concat([real.query("period < 2011"), history(2, last=2011).query("period == 2011")])
    if timed:  # what closed later might have closed later still, and lost anything
        unsettled = (other["period"] < 2011) & (other["closed"] > 2011)
        other.loc[unsettled, ["days", "closed"]] += [100, 100 / 365.25]
        other.loc[unsettled, "lgd"] = 0.9
    frames = []
    for data, day in ((real, 2013), (other, 2012)):
        fit = build(as_of(data, day) if timed else data).fit(dynamics=dynamics)
        frames.append(fit.backtest(10, nsim=2000, rng=1).frame.loc[2011])
    assert_allclose(frames[1][FORECAST], frames[0][FORECAST], rtol=1e-5)
    assert abs(frames[1]["observed"] / frames[0]["observed"] - 1).min() > 0.05


@pytest.mark.parametrize(
    ("unit", "days"), [("days", None), ("months", 365.25 / 12), ("years", 365.25)]
)
def test_a_forecast_is_that_of_a_fit_to_the_workouts_as_they_stood(unit, days):
    data = as_of(history(1), 2013)
    given = (
        data if days is None else data.assign(took=data["took"].dt.total_seconds() / 86400 / days)
    )
    backtest = model(given, **TIMED).fit().backtest(11, nsim=2000, rng=1)
    assert f"read as {unit}" in said(backtest)

    then = history(1, last=2011)
    window = 365.25 * (2011 - then["period"])
    then = then.assign(took=then["days"].clip(upper=window), open=then["days"] > window)
    expected = model(then, **TIMED).fit().predict(history(1).query("period == 2012"), "loss")
    assert backtest.frame.at[(2012, "Joint"), "expected"] == pytest.approx(
        expected.mean(), rel=3e-4
    )


def test_lgd_macro_terms_are_the_periods_own_even_with_counts():
    data = history(1).assign(lgd=lambda d: d["lgd"] ** np.exp(-MACRO["u"][d["period"]].to_numpy()))
    options = {"lgd": "lgd ~ u", "macro": MACRO}
    backtest = in_counts(data, **options).fit().backtest(11, nsim=2000, rng=1)
    past = in_counts(data.query("period < 2012"), **options).fit()
    expected = past.predict(data.query("period == 2012"), "loss").mean()
    assert backtest.frame.at[(2012, "Joint"), "expected"] == pytest.approx(expected, rel=3e-4)
    assert "its own period's u, which was not yet known" in said(backtest)


def test_it_says_where_the_data_cannot_tell():
    data = history(1).assign(took=lambda d: d["days"], open=0)
    for built, words in (
        (model(data), "do not say when each LGD was settled"),
        (model(data, **TIMED), "may have closed after its period began"),
        (model(data, lgd="lgd ~ cr(x1, df=3) - 1"), "knots or statistics in cr(x1, df=3)"),
        (model(data, lgd="lgd ~ 0 + center(x1)"), "statistics in center(x1)"),
        (model(data, "default ~ I(x1 > x1.median())"), "statistics in I(x1 > x1.median())"),
    ):
        assert words in said(built.fit().backtest(11, nsim=2000, rng=1))
    assert "knots" not in said(model(data, "default ~ center(x1)").fit().backtest(11, nsim=2000))


def test_outcomes_that_overlap_the_forecast_are_left_out():
    data = history(1)
    data["period"] = pd.PeriodIndex.from_ordinals(data["period"] - 1840, freq="Q")
    with pytest.warns(pm.PDLGDWarning, match="overlap"):
        fit = model(data, periods_per_year=1).fit()
    with pytest.warns(pm.PDLGDWarning, match="only 8 periods"):
        past = model(data[data["period"] <= fit.periods[7]]).fit()
    expected = past.predict(data[data["period"] == fit.periods[-1]], "loss").mean()
    assert fit.backtest(11, nsim=2000).frame["expected"].iloc[-1] == pytest.approx(
        expected, rel=3e-4
    )


def calm(lgds, junior_shares=None):
    """A book with next to no cycle, held at its true values, and so many LGDs in each period."""
    counts = pd.DataFrame({"period": range(2001, 2013), "n": 4000, "default": 200})
    lost = pd.DataFrame({"period": np.repeat(counts["period"].to_numpy(), lgds)})
    lost["lgd"], values = np.linspace(0.1, 0.9, len(lost)), [0]
    if junior_shares is not None:
        lost["junior"] = np.concatenate([np.arange(200) < 200 * own for own in junior_shares]) * 1
        values = [-0.25, 0.5]
    formula = "lgd ~ 1" if junior_shares is None else "lgd ~ junior"
    joint = model(counts, "default ~ 1", formula, trials="n", lgd_data=lost)
    return joint.fix([stats.norm.ppf(0.05), *values, 0.01, 0.01, 1, 0]).backtest(11, rng=1)


@pytest.mark.parametrize(("usual", "last"), [(200, 200), (6, 6), (600, 600), (200, 4)])
def test_the_quantiles_are_those_of_the_mean_of_the_recorded_lgds(usual, last):
    backtest, rng = calm([usual] * 11 + [last]), np.random.default_rng(2)
    defaults = rng.binomial(4000, ndtr(stats.norm.ppf(0.05) + 0.01 * rng.standard_normal(20_000)))
    recorded = rng.binomial(defaults, 0.03) if last == 6 else defaults * last / 200
    recorded = np.round(recorded).astype(int)
    means = [expit(rng.standard_normal(count)).mean() for count in recorded[recorded > 0]]
    expected = np.quantile(defaults[recorded > 0] / 4000 * means, [0.5, 0.9, 0.99])
    found = backtest.frame.loc[(2012, "Joint"), ["q90", "q99"]]
    assert_allclose(found - expected[0], expected[1:] - expected[0], rtol=0.07)
    assert ("for the period's own number" in said(backtest)) == (usual != last)


def test_a_mix_of_defaults_that_moves_widens_the_quantiles():
    """The index moves by 0.3 each period, and so the mean LGD by about 12% of itself."""
    steady, moving = (
        calm([200] * 12, shares).frame.loc[(2012, "Joint")]
        for shares in ([0.5] * 12, [0.2, 0.8] * 6)
    )
    spreads = [(row["q95"] / row["expected"] - 1) / 1.645 for row in (steady, moving)]
    assert np.sqrt(spreads[1] ** 2 - spreads[0] ** 2) == pytest.approx(0.13, abs=0.02)


@pytest.mark.filterwarnings("ignore:There are only")
@pytest.mark.parametrize(("dynamics", "forecasts"), [(None, 3), ("ar1", 2)])
def test_it_runs_on_eight_periods(dynamics, forecasts):
    fit = model(history(1, last=2008)).fit(dynamics=dynamics)
    assert (fit.backtest(nsim=2000).summary_frame()["forecasts"] == forecasts).all()
    with pytest.raises(pm.PDLGDError, match="min_periods=8 leaves nothing .* only 8 periods"):
        fit.backtest(8)


@pytest.mark.parametrize(
    ("gains", "better"),
    [
        ([5], None),
        ([1, 2], None),  # three standard errors, where Student's test wants 12.7
        ([1e-7, 1.01e-7, 0.99e-7], None),
        ([2, 2.5, 3], "joint"),
        ([-2, -2.5, -3], "separate"),
    ],
)
def test_no_winner_is_called_within_the_error(gains, better):
    index = pd.MultiIndex.from_product([range(len(gains)), ["Separate", "Joint"]])
    scores = pd.DataFrame({"log_score": np.outer(gains, [0, 1]).ravel()}, index)
    backtest = Backtest(scores, {})
    assert winner(backtest) == better
    assert ("neither" in (forecasting(backtest) or "neither")) == (better is None)
