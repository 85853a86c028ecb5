"""The long run over a macro history, against each period of that history taken in turn."""

import numpy as np
import pandas as pd
import pytest
from helpers import loans, model, within_error
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit, ndtr, ndtri

import pdlgd_models as pm

RNG = np.random.default_rng(2)
QUARTERS = pd.period_range("1995Q1", "2007Q4", freq="Q")
MACRO = pd.DataFrame({"u": 6 + 2 * np.sin(np.arange(52) / 3), "h": RNG.normal(0, 1, 52)}, QUARTERS)
MACRO.loc["2006Q1":, "u"] = 9  # after the fit, and so no part of its long run
DATA = loans(periods=20, obligors=200)
DATA["period"] = QUARTERS[DATA["period"] - 1977]  # 2001Q1 to 2005Q4
STATES = pd.DataFrame({"u": MACRO["u"], "lag(u, 2)": MACRO["u"].shift(2), "h": MACRO["h"]})
STATES = STATES["1995Q3":"2005Q4"]
BOOK = pd.DataFrame({"x1": [-1, 0.5, 1], "grade": list("ABC"), "ead": [1, 2, 3]})
VALUES = {"pd_Intercept": -3.2, "pd_u": 0.12, "lgd_h": 0.5, "lgd_u": 0.2, "w": 0.25, "rho": 0.5}


def fixed(default, **values):
    own = model(DATA, default, "lgd ~ grade + h + u", macro=MACRO)
    return own.fix(own.fit().params.to_dict() | VALUES | {"lgd_Intercept": -1.5} | values)


PLAIN = fixed("default ~ x1 + u + lag(u, 2)", **{"pd_lag(u, 2)": 0.08})
JOINED = fixed("default ~ x1 + u + lag(u, 2):x1", **{"pd_lag(u, 2):x1": 0.08})
BOTH = pytest.mark.parametrize("fit", [PLAIN, JOINED], ids=["plain terms", "an interaction"])


def by_state(fit, book, which, **options):
    """(states, loans)"""
    rows = STATES.merge(book, how="cross")
    return fit.predict(rows, which, **options).to_numpy().reshape(len(STATES), -1)


@BOTH
def test_predictions_average_over_the_history_up_to_the_last_fitted_period(fit):
    chance, lgd, loss = (fit.predict(BOOK, which, long_run=True) for which in ("pd", "lgd", "loss"))
    assert_allclose(chance, by_state(fit, BOOK, "pd").mean(axis=0), rtol=1e-10)
    assert_allclose(loss, by_state(fit, BOOK, "loss").mean(axis=0), rtol=1e-8)
    assert_allclose(chance * lgd, loss)
    assert (
        chance.attrs["economy"]
        == "the long run, over the 42 quarters of macro history, 1995Q3 to 2005Q4"
    )
    assert_allclose(fit.predict(BOOK.assign(u=4, period="2003Q1"), long_run=True), chance)


def test_a_large_book_a_gap_and_the_fitted_rows():
    book = DATA[["x1", "grade"]].head(1500).copy()
    book.loc[3, "x1"] = np.nan
    found = PLAIN.predict(book, "loss", long_run=True)
    assert_allclose(found[:40], by_state(PLAIN, book[:40], "loss").mean(axis=0), rtol=1e-6)
    assert found.isna().tolist() == (book.index == 3).tolist()
    assert_allclose(PLAIN.predict(which="loss", long_run=True)[4:1500], found[4:], rtol=1e-6)
    with pytest.raises(
        pm.PDLGDError, match="needs a table of loans here, to work out the terms in x1"
    ):
        JOINED.predict(long_run=True)


@BOTH
def test_a_stress_is_a_quantile_of_the_factor_and_the_economy_together(fit):
    p, count = fit.params, 1_000_000
    state, (f, h, e) = RNG.integers(len(STATES), size=count), RNG.standard_normal((3, count))
    threshold = ndtri(by_state(fit, BOOK, "pd")[state, 2])
    chance = ndtr((threshold + p["w"] * f) / np.sqrt(1 - p["w"] ** 2))
    location = (
        p["lgd_Intercept"] + p["lgd_grade[T.C]"] + STATES[["h", "u"]].to_numpy()[state] @ [0.5, 0.2]
    )
    lgd = expit(location + p["b1"] * (0.5 * f + np.sqrt(0.75) * h) + p["b2"] * e)
    low, level, high = np.quantile(chance, [0.94, 0.95, 0.96])
    found = [fit.predict(BOOK, which, 0.95, long_run=True)[2] for which in ("pd", "lgd")]
    assert found == pytest.approx([level, lgd[(chance > low) & (chance < high)].mean()], rel=0.01)


@BOTH
@pytest.mark.parametrize("horizon", [1, 4])
def test_simulated_losses_keep_consecutive_periods_together(fit, horizon):
    p, book, count = fit.params, BOOK.loc[BOOK.index.repeat(60)].reset_index(drop=True), 60_000
    losses = fit.simulate_losses(
        book, ead="ead", horizon=horizon, long_run=True, nsim=count, rng=1, importance=0.99
    )
    rng = np.random.default_rng(horizon)
    first, thresholds = (
        rng.integers(len(STATES) - horizon + 1, size=count),
        ndtri(by_state(fit, BOOK, "pd")),
    )
    grades = np.array([0, p["lgd_grade[T.B]"], p["lgd_grade[T.C]"]])
    locations = p["lgd_Intercept"] + grades + (STATES[["h", "u"]].to_numpy() @ [0.5, 0.2])[:, None]
    alive, total = np.full((count, 3), 60), np.zeros(count)
    for state in first + np.arange(horizon)[:, None]:
        f, h = rng.standard_normal((2, count, 1))
        defaults = rng.binomial(
            alive, ndtr((thresholds[state] + p["w"] * f) / np.sqrt(1 - p["w"] ** 2))
        )
        eta = np.repeat(
            locations[state] + p["b1"] * (0.5 * f + np.sqrt(0.75) * h), defaults.ravel()
        )
        cell = np.repeat(np.arange(3 * count), defaults.ravel())
        lost = expit(eta + p["b2"] * rng.standard_normal(len(eta))) * (1 + cell % 3) / 360
        alive, total = alive - defaults, total + np.bincount(cell // 3, lost, count)
    assert losses.expected_loss() == pytest.approx(total.mean(), rel=0.02)
    assert losses.value_at_risk(0.99) == pytest.approx(np.quantile(total, 0.99), rel=0.025)
    assert losses.contributions(0.99).sum() == pytest.approx(losses.expected_shortfall(0.99))
    assert "for the long run" in repr(losses)
    if horizon == 1:
        assert within_error(
            losses, "expected_loss", by_state(fit, BOOK, "loss").mean(axis=0) @ [1, 2, 3] / 6
        )


def test_a_horizon_does_not_run_across_a_gap_in_the_history():
    fit = model(DATA, "default ~ u", "lgd ~ 1", macro=MACRO.drop(pd.Period("2000Q4"))).fit()
    losses = fit.simulate_losses(BOOK, ead="ead", horizon=23, long_run=True, nsim=100)
    assert "43 quarters" in losses.economy
    with pytest.raises(pm.PDLGDError, match="horizon=24 is longer than any run"):
        fit.simulate_losses(BOOK, ead="ead", horizon=24, long_run=True)


@pytest.mark.filterwarnings("ignore:.*no order in time")
@pytest.mark.parametrize(
    ("name", "span"), [(int, "1 to 30"), (lambda n: chr(96 + n % 26) * (1 + n // 26) + "x", None)]
)
def test_periods_that_are_numbered_or_have_no_order(name, span):
    macro = pd.DataFrame(
        {"period": [name(n) for n in range(1, 31)], "u": MACRO["u"].to_numpy()[:30]}
    )
    data = loans(periods=12).eval("period = period - 1982")
    fit = model(
        data.assign(period=data["period"].map(name)), "default ~ u", "lgd ~ 1", macro=macro
    ).fit()
    found = fit.predict(BOOK, long_run=True)
    assert_allclose(found, fit.predict(macro[["u"]]).mean())
    assert found.attrs["economy"].endswith(span or "x")
    prior = fit.posterior(draws=100, rng=1).summary_frame().at["pd_u", "prior_upper"]
    assert prior == pytest.approx(1.96 * 0.25 / macro["u"].std(ddof=0), rel=0.01)


def test_the_downturn_table_has_the_mixtures_quantile():
    loan, p = BOOK[:1], PLAIN.params
    table = pm.downturn_table(PLAIN, loan.drop(columns="ead"), q=0.99, long_run=True)
    g, e = (ndtri((np.arange(n) + 0.5) / n) for n in (400, 300))
    location = p["lgd_Intercept"] + STATES[["h", "u"]].to_numpy() @ [0.5, 0.2]
    lgd = expit((location[:, None] + p["b1"] * g)[..., None] + p["b2"] * e).mean(axis=2)
    threshold, mean = ndtri(by_state(PLAIN, loan, "pd")), by_state(PLAIN, loan, "loss").mean()

    def chance_above(loss):
        f = (np.sqrt(1 - p["w"] ** 2) * ndtri(np.minimum(loss / lgd, 1)) - threshold) / p["w"]
        return ndtr((0.5 * g - f) / np.sqrt(0.75)).mean()

    var = optimize.brentq(lambda loss: chance_above(loss) - 0.01, 1e-6, 1)
    assert table.at["Loss quantile", "capital"] == pytest.approx(var - mean, rel=0.004)
    stressed = PLAIN.predict(loan, "loss", 0.99, long_run=True).item()
    assert table.at["This model", "capital"] == pytest.approx(stressed - mean)
    index = np.quantile(location[:, None] + p["b1"] * g, 0.99)
    assert table.at["Witzany", "lgd"] == pytest.approx(expit(index + p["b2"] * e).mean(), rel=0.002)
    infinite = PLAIN.simulate_losses(loan[["x1", "grade"]], long_run=True, nsim=3000).summary_frame(
        [0.99]
    )
    assert infinite.at["VaR 99%", "infinite_portfolio"] == pytest.approx(var, rel=0.004)


@pytest.fixture(scope="module")
def estimated():
    return model(DATA, "default ~ x1 + lag(u, 2)", "lgd ~ h", macro=MACRO).fit()


def test_errors_allow_for_the_macro_coefficients(estimated):
    fit, book = estimated, BOOK.drop(columns="ead")

    def loss_at(params):
        return by_state(fit.model.fix(params), book, "loss").mean(axis=0)

    moves = 1e-5 * np.eye(len(fit.params))
    slopes = np.array([loss_at(fit.params + m) - loss_at(fit.params - m) for m in moves]).T / 2e-5
    errors = np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T))
    assert_allclose(fit.get_prediction(book, "loss", long_run=True).se, errors, rtol=1e-4)

    posterior = fit.posterior(draws=200, rng=1)
    p = {name: own.to_numpy()[:, None, None] for name, own in posterior.draws.items()}
    lagged = STATES[["lag(u, 2)"]].to_numpy()
    chances = ndtr(
        p["pd_Intercept"] + p["pd_x1"] * book["x1"].to_numpy() + p["pd_lag(u, 2)"] * lagged
    )
    margins = fit.margin_of_conservatism(book, long_run=True, parameter_uncertainty=posterior)
    assert margins.at["pd", "upper"] == pytest.approx(np.quantile(chances.mean(axis=(1, 2)), 0.9))
    profile = fit.margin_of_conservatism(book, long_run=True)
    assert profile.at["pd", "estimate"] == pytest.approx(by_state(fit, book, "pd").mean())
    assert 0.6 < profile.at["pd", "margin"] / margins.at["pd", "margin"] < 2

    table = posterior.capital(
        book.loc[book.index.repeat(50)], 0.9, long_run=True, nsim=20_000, rng=1
    )
    assert table["expected_loss"].iloc[0] == pytest.approx(by_state(fit, book, "loss").mean())
    assert "The figures are for the long run" in " ".join(table.attrs["notes"])


@BOTH
@pytest.mark.parametrize("advance", [{}, {"x1": 0.02}])
def test_in_a_projection_the_losses_return_to_their_mean(fit, advance):
    scenario = pd.DataFrame({"u": 7.5, "h": 1.0}, pd.period_range("2006Q1", "2006Q4", freq="Q"))
    found = fit.project(
        BOOK, scenario, ead="ead", remaining=14, reversion_years=1, long_run=True, advance=advance
    )
    alive, expected = 1, []
    for step in range(14):
        book = BOOK.assign(x1=BOOK["x1"] + step * advance.get("x1", 0))
        lagged = MACRO["u"].iloc[42 + step] if step < 2 else 7.5
        held = book.assign(u=7.5, h=1.0, **{"lag(u, 2)": lagged})
        # The lag runs out two steps after the scenario, and only the PD has one.
        kept, of_lag = np.clip(1 - (step - np.array([3, 5])) / 4, 0, 1)
        effect = 0.12 * STATES["u"].std()
        lag_effect = 0.08 * STATES["lag(u, 2)"].std() * (book["x1"].abs() if fit is JOINED else 1)
        pd_kept = (effect * kept + lag_effect * of_lag) / (effect + lag_effect)
        chance, defaults, losses = (
            share * fit.predict(held, which) + (1 - share) * by_state(fit, book, which).mean(axis=0)
            for share, which in [(pd_kept, "pd"), (kept, "pd"), (kept, "loss")]
        )
        loss = chance * losses / defaults
        expected.append((alive * loss) @ BOOK["ead"])
        alive = alive * (1 - chance)
    assert_allclose(found.by_period["loss"], expected, rtol=1e-5)
    assert "Each PD and loss then returns to its mean over the 42 quarters" in " ".join(found.notes)


def test_a_lagged_term_of_no_effect_does_not_delay_the_return():
    scenario = pd.DataFrame({"u": 7.5, "h": 1.0}, pd.period_range("2006Q1", "2006Q4", freq="Q"))
    options = {"ead": "ead", "remaining": 14, "reversion_years": 1, "long_run": True}
    values = VALUES | {
        "pd_lag(h, 2)": 0,
        "lgd_lag(h, 2)": 0,
        "lgd_Intercept": -1.5,
        "b1": 0.3,
        "b2": 1,
    }
    found = []
    for lag, macro in [("", MACRO[2:]), (" + lag(h, 2)", MACRO)]:
        own = model(DATA, "default ~ u" + lag, "lgd ~ h + u" + lag, macro=macro)
        fit = own.fix({name: values[name] for name in own.fit().params.index})
        found.append(fit.project(BOOK, scenario, **options).by_period["loss"])
    assert_allclose(*found, rtol=1e-8)


def test_a_change_of_unit_in_the_history_warns_and_a_value_with_no_term_is_named():
    broken = MACRO.copy()
    broken.loc[:"1996Q4", "u"] *= 10
    own = model(DATA, "default ~ u", "lgd ~ 1", macro=broken)
    fit = own.fit(fixed={"pd_u": 0.12})
    with pytest.warns(pm.PDLGDWarning, match="1995Q1.* so far outside .* PD's index"):
        fit.predict(BOOK, long_run=True)
    with pytest.warns(pm.PDLGDWarning, match="so far outside"):
        fit.project(BOOK, ead="ead", remaining=4, long_run=True)

    broken.loc[:"1996Q4", "u"] = MACRO["u"].mask(MACRO.index == "1996Q2", -0.3)
    fit = model(DATA, "default ~ np.log(u)", "lgd ~ 1", macro=broken).fit()
    with pytest.raises(pm.PDLGDError, match="macro terms of 1996Q2, which cannot be computed"):
        fit.predict(BOOK, long_run=True)
    posterior = fit.posterior(draws=100, rng=1)
    sd = np.log(MACRO["u"][:"2005Q4"].drop(pd.Period("1996Q2"))).std(ddof=0)
    assert f"Normal(0, {0.25 / sd:.3g})" in str(posterior).replace("\n ", "")

    mended = model(DATA, "default ~ np.log(u)", "lgd ~ 1", macro=MACRO).fit()
    with pytest.raises(pm.PDLGDError, match="posterior of another fit"):
        mended.get_prediction(BOOK, long_run=True, parameter_uncertainty=posterior)
    with pytest.raises(pm.PDLGDError, match="For a posterior, pass its fit"):
        pm.downturn_table(posterior, BOOK)


def test_without_the_option_a_note_gives_the_gap():
    at_means = PLAIN.predict(BOOK.assign(**STATES["2001Q1":].mean()), "loss") @ BOOK["ead"]
    gap = 1 - at_means / (by_state(PLAIN, BOOK, "loss").mean(axis=0) @ BOOK["ead"])
    assert abs(gap) > 0.05
    notes = {n: " ".join(PLAIN.project(BOOK, ead="ead", remaining=n).notes) for n in (4, 20)}
    assert (
        f"is {abs(gap):.0%} {'below' if gap > 0 else 'above'} its mean over the 42 quarters"
        in notes[20]
    )
    assert "long_run=True" in notes[20]
    assert "long_run" not in notes[4]


def test_a_fit_with_macro_terms_says_which_economy_its_figures_are_for(estimated):
    assert any(
        "for one state of the economy" in note and "2005Q4" in note for note in estimated.notes
    )
    dated = BOOK.drop(columns="ead").assign(period="2004Q2")
    assert estimated.predict(dated).attrs["economy"] == "the economy of 2004Q2"
    assert estimated.simulate_losses(dated, nsim=100).economy == "the economy of 2004Q2"
    assert "for the economy of 2004Q2" in " ".join(
        pm.downturn_table(estimated, dated).attrs["notes"]
    )
    assert "for the economy of 2005Q4" in " ".join(
        estimated.margin_of_conservatism().attrs["notes"]
    )
    assert "economy" not in model(DATA).fit().predict(BOOK).attrs


def test_a_saved_fit_keeps_the_whole_history(pdlgd, tmp_path):
    JOINED.save(tmp_path / "fit.json")
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    flags = (
        "--fit",
        tmp_path / "fit.json",
        "--portfolio",
        tmp_path / "book.csv",
        "--ead",
        "ead",
        "--long-run",
    )
    status, _, err = pdlgd("predict", *flags, "-o", tmp_path / "scored.csv")
    assert (status, "1995Q3 to 2005Q4" in err) == (0, True)
    assert_allclose(
        pd.read_csv(tmp_path / "scored.csv")["loss"], JOINED.predict(BOOK, "loss", long_run=True)
    )
    for command, more in {
        "losses": ["--levels", 0.9, "--nsim", 2000],
        "project": ["--remaining", 20],
    }.items():
        assert "42 quarters of macro history" in " ".join(pdlgd(command, *flags, *more)[1].split())


def test_bad_uses_are_named(joint, portfolio, ar1):
    for call in (joint.predict, joint.simulate_losses, joint.margin_of_conservatism):
        with pytest.raises(pm.PDLGDError, match="long_run=True averages over.*this fit has none"):
            call(portfolio.drop(columns="ead"), long_run=True)
    with pytest.raises(pm.PDLGDError, match="long_run=True needs a loan-level fit with macro"):
        pm.downturn_table(ar1, long_run=True)
    with pytest.raises(
        pm.PDLGDError, match="over all periods, whereas ahead= is for one given period"
    ):
        PLAIN.model.fit(dynamics="ar1").predict(BOOK, ahead=1, long_run=True)
    with pytest.raises(pm.PDLGDError, match="long_run is True or False"):
        PLAIN.predict(BOOK, long_run="no")


@pytest.mark.parametrize("term", ["I(u > 8.5)", "u + I(u > 8.5)", "I((u > 8.5) & (grade == 'C'))"])
def test_a_class_of_periods_that_the_fit_never_saw_is_refused(term):
    crisis = MACRO.assign(u=MACRO["u"].mask(MACRO.index.year == 1996, 9))
    calm, fit = (
        model(DATA, f"default ~ x1 + {term}", "lgd ~ 1", macro=macro).fit()
        for macro in (MACRO, crisis)
    )
    assert calm.predict(BOOK, long_run=True).between(0, 1).all()
    with pytest.raises(pm.PDLGDError, match="a level that the fit has not seen"):
        fit.predict(BOOK, long_run=True)
    ahead = pd.period_range("2006Q1", "2006Q4", freq="Q")
    assert calm.project(BOOK, pd.DataFrame({"u": 7}, ahead), remaining=4, ead="ead").total > 0
    with pytest.raises(pm.PDLGDError, match="a level that the fit has not seen"):
        calm.project(BOOK, pd.DataFrame({"u": 9}, ahead), remaining=4, ead="ead")


def test_periods_that_a_short_series_leaves_out_are_counted():
    short = MACRO.assign(h=MACRO["h"].mask(MACRO.index.year < 2000))
    fit = model(DATA, "default ~ u", "lgd ~ h", macro=short).fit()
    economy = fit.predict(BOOK, long_run=True).attrs["economy"]
    assert economy.endswith("2000Q1 to 2005Q4 (20 quarters left out for lack of h)")
    assert PLAIN.predict(BOOK, long_run=True).attrs["economy"].endswith("1995Q3 to 2005Q4")


def test_a_note_names_macro_terms_that_have_flat_priors():
    def notes(default):
        fit = model(DATA, default, "lgd ~ 1", macro=MACRO).fit()
        return " ".join(fit.posterior(draws=100, rng=1).notes)

    assert "has a flat prior: pd_u:x1. " in notes("default ~ x1 + u + u:x1")
    assert "flat prior" not in notes("default ~ x1 + u + u:h")


def test_a_macro_column_of_labels_gets_advice_that_works():
    macro = MACRO.assign(state=np.where(MACRO["u"] > 7, "crisis", "calm"))
    with pytest.raises(pm.PDLGDError, match="'crisis'. A macro variable must be a number"):
        model(DATA, "default ~ I(state == 'crisis')", "lgd ~ 1", macro=macro)


@pytest.mark.parametrize(("years", "kept"), [(0, 0), (1, 0.75)])
def test_loans_in_default_return_to_the_long_run_lgd_of_their_own_workout(years, kept):
    data = loans(periods=20, obligors=200, workout_median=1.5, lgd_log_workout_time=0.8)
    data["period"] = QUARTERS[data["period"] - 1977]
    workouts = {"workout_time": "workout_time", "workout_open": "workout_open"}
    own = model(data, "default ~ u", "lgd ~ h + u", macro=MACRO[:"2005Q4"], **workouts)
    fit = own.fix(own.fit().params.to_dict() | VALUES | {"lgd_Intercept": -1.5})
    book = pd.DataFrame({"workout_time": [0.3, np.nan, 4, 8], "workout_open": [0, np.nan, 1, 1]})
    options = {"ead": 1, "remaining": 6, "long_run": True, "reversion_years": years}
    found = fit.project(book, stage=[3, 2, 3, 3], **options).by_loan["ecl"]

    rows = MACRO[:"2005Q4"].merge(book, how="cross")
    losses, defaults = (
        kept * by_period[-1] + (1 - kept) * by_period.mean(axis=0)
        for by_period in (fit.predict(rows, x).to_numpy().reshape(-1, 4) for x in ("loss", "pd"))
    )
    assert_allclose(found[[0, 2, 3]], (losses / defaults)[[0, 2, 3]], rtol=1e-5)
    assert found[1] == pytest.approx(fit.project(book.loc[[1]], stage=2, **options).total)


@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")
def test_a_class_of_periods_with_no_defaults_has_no_long_run():
    calm = DATA["period"].map(MACRO["u"]) < 4.5
    data = DATA.assign(default=DATA["default"] * ~calm, lgd=DATA["lgd"].mask(calm))
    fit = model(data, "default ~ I(u < 4.5)", "lgd ~ 1", macro=MACRO).fit()
    with pytest.raises(pm.PDLGDError, match="do not determine the PD in every state"):
        fit.predict(BOOK, long_run=True)
