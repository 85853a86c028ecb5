"""The LGD families, against reference fits, glmmTMB, plain computation and simulation."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import plain_families as plain
import pytest
from grid_filter import grid_filter
from helpers import REFERENCE, loans, model, within_error
from matplotlib import pyplot
from numpy.testing import assert_allclose
from plain_families import TRUTHS, loans_of
from scipy import stats
from scipy.special import expit, polygamma
from statsmodels.tools.numdiff import approx_fprime

import pdlgd_models as pm
from pdlgd_models.loan.estimation.likelihood import specification_of
from pdlgd_models.loan.estimation.quadrature import PeriodQuadrature, Shifts
from pdlgd_models.loan.models import sample_of
from pdlgd_models.numerics.gamma import trigamma
from pdlgd_models.simulation import PanelTruth

NEW = [family for family in TRUTHS if family != "logit"]
DATA = loans_of("ordered_beta")
PEER = json.loads((REFERENCE / "glmmtmb_families.json").read_text())


def of_family(family, data=DATA, **options):
    return model(data, "default ~ x1", lgd_family=family, **options)


@pytest.fixture(scope="module")
def fits():
    return {family: of_family(family).fit() for family in TRUTHS}


@pytest.mark.parametrize("family", NEW)
def test_fdic_fits_match_the_reference(fdic, family):
    expected = json.loads((REFERENCE / "fdic_families.json").read_text())[family]
    fit = pm.JointPDLGD.from_formula(**fdic, lgd_family=family).fit()
    assert list(fit.params.index.sort_values()) == sorted(expected["params"])
    assert_allclose(fit.params, pd.Series(expected["params"])[fit.params.index], atol=2e-5)
    assert_allclose(fit.bse, pd.Series(expected["bse"])[fit.params.index], rtol=3e-3)
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", [None, "ar1"])
@pytest.mark.parametrize("family", TRUTHS)
def test_every_family_under_both_dynamics(family, dynamics, tmp_path):
    data = loans_of(family, periods=10, obligors=200, phi_f=0.6, phi_g=0.5, rho=0.5)
    assert (data["lgd"] == 0).sum() > 5 < (data["lgd"] == 1).sum()
    fit = of_family(family, data).fit(dynamics=dynamics)
    p, book = fit.params, data.head(40)
    assert fit.converged
    away = 0.9 * p

    # Expectation propagation is not exact; the quadrature is.
    exact = grid_filter(data, away, points=91, family=family).llf
    assert fit.model.loglike(away) == pytest.approx(exact, abs=1e-3 if dynamics else 1e-6)

    slope = approx_fprime(away.to_numpy(), fit.model.loglike, 1e-4, centered=True)
    assert_allclose(fit.model.score(away), slope, rtol=1e-3 if dynamics else 1e-5, atol=1e-4)
    bend = approx_fprime(away.to_numpy(), fit.model.score, 1e-4, centered=True)
    units = np.sqrt(np.abs(np.outer(np.diag(bend), np.diag(bend))))
    assert_allclose(fit.model.hessian(away) / units, bend / units, atol=5e-3 if dynamics else 1e-5)

    for options in [{}, {"stress": 0.999}, *[{"ahead": 1}] * bool(dynamics)]:
        chance, lgd, loss = (fit.predict(book, which, **options) for which in ("pd", "lgd", "loss"))
        assert_allclose(chance * lgd, loss, rtol=1e-12)
    x = book["x1"].iloc[0]
    indexes = p["pd_Intercept"] + p["pd_x1"] * x, p["lgd_Intercept"] + p["lgd_x1"] * x
    expected = plain.mean_given_default(family, p, *indexes)
    assert fit.predict(book, "lgd").iloc[0] == pytest.approx(expected, abs=1e-6)

    ahead = 1 if dynamics else None
    expected = fit.predict(book, "loss", ahead=ahead).mean()
    losses = fit.simulate_losses(book, nsim=100_000, ahead=ahead, rng=1)
    assert within_error(losses, "expected_loss", expected)

    fit.save(tmp_path / "fit.json")
    loaded = pm.load(tmp_path / "fit.json")
    assert str(loaded.summary()) == str(fit.summary())
    again = loaded.simulate_losses(book, nsim=100_000, ahead=ahead, rng=1)
    assert (again.losses == losses.losses).all()


@pytest.mark.parametrize("family", NEW)
def test_stress_and_the_infinite_limit_match_plain_simulation(fits, family):
    fit, loan = fits[family], pd.DataFrame({"x1": [0.0]})
    p, (f, h) = fit.params, np.random.default_rng(0).standard_normal((2, 1_000_000))
    grid = np.linspace(-7, 7, 1401)
    curve = plain.mean(family, p, p["lgd_Intercept"] + p["b1"] * grid)

    def lgd(f):
        return np.interp(p["rho"] * f + np.sqrt(1 - p["rho"] ** 2) * h, grid, curve)

    downturn = lgd(stats.norm.ppf(0.999)).mean()
    assert fit.predict(loan, "lgd", stress=0.999).item() == pytest.approx(downturn, abs=5e-4)
    loss = stats.norm.cdf((p["pd_Intercept"] + p["w"] * f) / np.sqrt(1 - p["w"] ** 2)) * lgd(f)
    table = fit.simulate_losses(loan, nsim=2000, rng=1).summary_frame([0.99])["infinite_portfolio"]
    assert table.iloc[0] == pytest.approx(loss.mean(), rel=3e-3)
    assert table.filter(like="VaR").item() == pytest.approx(np.quantile(loss, 0.99), rel=6e-3)


def peer_model(family):
    losses = pd.DataFrame(PEER["simulated_losses"])
    counts = pd.DataFrame({"period": range(1, 13), "default": [30, 50, 45] * 4, "at_risk": 1000})
    options = {"trials": "at_risk", "lgd_data": losses, "lgd_family": family}
    inner = losses["lgd"][losses["lgd"].between(0, 1, "neither")]
    return model(counts, "default ~ 1", kind=pm.SeparatePDLGD, **options), inner


def laplace(family, p):
    """The peer's LGDs' likelihood, at the mode of the periods' shifts."""
    rows = pd.DataFrame(PEER["simulated_losses"]).query(
        "0 < lgd < 1" if family == "beta" else "lgd >= 0"
    )
    lags = np.abs(np.subtract.outer(range(12), range(12)))
    prior = stats.multivariate_normal(cov=p["b1"] ** 2 * p["phi_g"] ** lags)
    shift, steps = np.zeros(12), np.array([-1e-3, 0, 1e-3])
    for _ in range(4):
        logs = np.zeros((12, 3))
        for period, x, y in rows.itertuples(index=False):
            eta = p["lgd_Intercept"] + p["lgd_x1"] * x + shift[period - 1] + steps
            jacobian = np.log(y * (1 - y) or 1)
            logs[period - 1] += plain.log_density(family, p, y, eta) - jacobian
        information = np.linalg.inv(prior.cov) - np.diag(logs @ [1e6, -2e6, 1e6])
        height = logs[:, 1].sum() + prior.logpdf(shift)
        slope = logs @ [-500, 0, 500] - np.linalg.solve(prior.cov, shift)
        shift = shift + np.linalg.solve(information, slope)
    return height - np.linalg.slogdet(information / (2 * np.pi))[1] / 2


def lgd_side_llf(fit, inner, dynamics=None):
    """As a density of the LGD itself."""
    probit = pm.FactorProbit.like(fit.model).fit(dynamics=dynamics)
    return fit.llf - probit.llf - np.log(inner * (1 - inner)).sum()


@pytest.mark.parametrize("dynamics", [None, "ar1"])
@pytest.mark.parametrize("family", ["beta", "ordered_beta"])
def test_separate_fits_equal_glmmtmb(family, dynamics):
    separate, inner = peer_model(family)
    fit, peer = separate.fit(dynamics=dynamics), PEER[family][dynamics or "independent"]
    names = fit.params.filter(regex="^lgd_|b1|precision|phi_g|cut_").index
    theirs = dict(zip(["lgd_Intercept", "lgd_x1"], peer["coef"], strict=True))
    theirs |= {"b1": peer["sd"], "precision": peer["precision"], "phi_g": peer["phi"] or 0}
    theirs |= dict(zip(["cut_zero", "cut_one"], peer["cuts"], strict=False))
    masses = fit.params.filter(regex="^p_").tolist()
    llf = lgd_side_llf(fit, inner, dynamics) + 480 * stats.entropy([*masses, 1 - sum(masses)])

    # Laplace's approximation, done plainly, gives their figure, and so explains the gap to ours.
    assert laplace(family, theirs) == pytest.approx(peer["llf"], abs=1e-4)
    assert 0 < llf - peer["llf"] < 0.02
    assert ((fit.params - pd.Series(theirs)) / fit.bse)[names].abs().max() < 0.02
    assert_allclose(fit.bse[names[:2]], peer["se"], rtol=3e-3)


def test_a_pooled_tobit_equals_survreg():
    separate, inner = peer_model("tobit")
    fit, peer = separate.fit(lgd_method="pooled"), PEER["tobit"]
    names = ["lgd_Intercept", "lgd_x1"]
    assert_allclose(fit.params[[*names, "b2"]], [*peer["coef"], peer["b2"]], atol=1e-6)
    assert_allclose(fit.bse[names], peer["se"], rtol=1e-4)
    assert lgd_side_llf(fit, inner) == pytest.approx(peer["llf"], abs=1e-5)


@pytest.mark.parametrize("family", NEW)
def test_a_weight_is_that_many_copies(family):
    data = DATA.assign(k=1 + DATA.index % 3)
    weighted = of_family(family, data, weights="k").fit()
    copies = of_family(family, data.loc[data.index.repeat(data["k"])]).fit()
    assert weighted.llf == pytest.approx(copies.llf, abs=1e-6)
    assert_allclose(weighted.params, copies.params, atol=1e-5)
    assert_allclose(weighted.bse, copies.bse, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("family", NEW)
@pytest.mark.usefixtures("exact_refits")
def test_resampling_and_the_backtest(fits, family):
    fit = fits[family]
    bootstrap = fit.bootstrap(25, rng=1)
    own = [name for name in ("lgd_x1", "b2", "precision", "cut_zero") if name in fit.params]
    assert bootstrap.failed == 0
    assert (bootstrap.bse / fit.bse)[own].between(0.6, 1.5).all()
    assert (bootstrap.bias / fit.bse)[own].abs().max() < 0.8

    last = fit.backtest(11, nsim=2000, rng=1).frame.loc[2012, "Joint"]
    past, now = DATA[DATA["period"] < 2012], DATA[DATA["period"] == 2012]
    p = of_family(family, past).fit().params
    assert last["log_score"] == pytest.approx(grid_filter(now, p, family=family).llf, abs=1e-4)


@pytest.mark.slow
def test_an_end_that_a_sample_lacks_has_an_infinite_cut():
    data = loans_of("ordered_beta", cut_one=None)
    data.loc[data.index[data["default"] == 1][-1], "lgd"] = 1
    fit = of_family("ordered_beta", data).fit()
    without = of_family("ordered_beta", data[data["period"] < 2012]).fit()
    assert "cut_one" not in without.params
    row = fit.influence().loc[2012]
    assert row["cut_one"] == np.inf
    assert_allclose(row[without.params.index].astype(float), without.params, atol=1e-4)
    bootstrap = fit.bootstrap(12, rng=1)
    assert 1 <= np.isposinf(bootstrap.draws["cut_one"]).sum() <= 9
    assert bootstrap.draws["cut_one"].replace(np.inf, 0).max() < 8
    assert (fit.backtest(11, nsim=2000, rng=1).frame["log_score"] == -np.inf).all()


def test_a_held_cut_keeps_the_other_on_its_side():
    fit = of_family("ordered_beta").fit(fixed={"cut_zero": 3})
    assert fit.converged
    assert fit.params["cut_one"] > 3
    assert np.abs(fit.model.score(fit.params)[fit.status == "estimated"]).max() < 1e-2


def test_beta_draws_stay_inside_and_u_shapes_are_recovered():
    truth = PanelTruth(15, 400, pd=0.1, lgd_family="beta", precision=0.4, b1=0.8)
    fit = truth.simulate_model(1).fit()
    assert list(fit.params.index) == list(truth.params.index)
    assert ((fit.params - truth.params) / fit.bse).abs().max() < 3


def test_the_mode_is_found_where_the_beta_likelihood_is_convex():
    """From beside a narrow peak, full-length steps would cross it for ever."""
    data = DATA.assign(lgd=expit(-4 + 0.02 * DATA["x1"] ** 2).where(DATA["default"] == 1))
    sample = sample_of(of_family("beta", data, lgd="lgd ~ 1"))
    specification, likelihood = specification_of(sample), sample.family.likelihood(sample.panel.lgd)

    class Sharp:
        """Convex but for a narrow peak at 0.5."""

        gaussian = False

        def slopes(self, shift):
            spread = 0.01 + (shift - 0.5) ** 2
            return -50 * (shift - 0.5) / spread, -50 * (0.02 - spread) / spread**2

    likelihood.set_coef(np.array([0.0, 300.0]))
    flat = sample.family.likelihood(
        sample.panel.lgd.subset(np.zeros(len(sample.panel.lgd.lgd), bool))
    )
    flat.set_coef(np.array([0.0, 1.0]))
    shifts = Shifts(*np.array([0, 0, 0, 0, 3.0])[:, None] * np.ones(12))
    for losses, peak in ((likelihood, -4), (Sharp(), 0.5)):
        quadrature = PeriodQuadrature(flat, losses, specification.coordinates.core, 12)
        quadrature._find_mode(shifts)
        assert_allclose(3 * quadrature.mode[1], peak, atol=0.15)


@pytest.mark.parametrize("reach", [0.05, 1, 12])
def test_interpolated_terms_equal_direct_ones(reach):
    sample = sample_of(of_family("ordered_beta"))
    likelihood, rng = sample.family.likelihood(sample.panel.lgd), np.random.default_rng(0)
    shift, weights = reach * rng.uniform(-1, 1, (12, 600)), rng.random((12, 600))
    weights[:, 3:] = 0
    terms = []
    for nodes in (600, 3):  # three are too few to be worth a table
        likelihood.set_coef(np.array([0.2, 0.4, 5, -2, 2]))
        at = likelihood.at(shift[:, :nodes])
        assert (likelihood._grid is None) == (nodes == 3)
        terms.append([at.value[:, :3], at.gradient[:, :3], at.cross[:, :3]])
        terms[-1].append(at.curvature(weights[:, :nodes]))
    for interpolated, direct in zip(*terms, strict=True):
        assert_allclose(interpolated, direct, atol=1e-7, rtol=1e-9)


def test_trigamma_equals_scipys():
    x = np.geomspace(1e-6, 1e8, 200)
    assert_allclose(trigamma(x), polygamma(1, x), rtol=1e-12)


@pytest.mark.parametrize("family", TRUTHS)
def test_quantile_residuals_are_the_distribution_functions_scores(fits, family):
    fit, lost = fits[family], DATA[DATA["default"] == 1]
    p, lgd = fit.params, lost["lgd"].to_numpy()
    g = fit.factors["G"][lost["period"]].to_numpy()
    eta = p["lgd_Intercept"] + p["lgd_x1"] * lost["x1"].to_numpy() + p["b1"] * g
    place, inner = stats.norm.cdf(fit.diagnostics().quantile_residuals), (lgd > 0) & (lgd < 1)
    assert_allclose(place[inner], plain.cdf(family, p, lgd[inner], eta[inner]), atol=1e-10)
    zero, one = plain.end_chances(family, p, eta)
    within = np.append((place / zero)[lgd == 0], ((1 - place) / one)[lgd == 1])
    assert within.max() <= 1
    assert stats.kstest(within, "uniform").pvalue > 0.01
    other = stats.norm.cdf(fit.diagnostics(rng=1).quantile_residuals)
    assert ((other == place) == inner).all()

    line = pm.plots.lgd_histogram(fit, bins=4).axes[0]
    pyplot.close("all")
    levels = [zero, *(plain.cdf(family, p, y, eta) for y in (0.25, 0.5, 0.75)), 1 - one]
    expected, drawn = (
        np.diff(np.mean(levels, axis=1), prepend=0, append=1),
        line.lines[0].get_ydata(),
    )
    assert_allclose(drawn[~np.isnan(drawn)], expected, atol=1e-10)
    counts = [(lgd == 0).sum(), *np.histogram(lgd[inner], 4, (0, 1))[0], (lgd == 1).sum()]
    assert_allclose([bar.get_height() for bar in line.containers[0]], np.divide(counts, len(lgd)))


def test_residuals_accept_the_true_family_and_reject_a_wrong_one():
    data = loans_of("beta", obligors=3000, precision=1.5)
    right, wrong = (of_family(family, data).fit().diagnostics() for family in ("beta", "logit"))
    assert right.normality(ends=True)["pvalue"] > 0.01
    assert right.quantile_residuals.std() == pytest.approx(1, abs=0.04)
    assert not any("residuals" in note for note in right.notes)
    assert "not normal, so the logit family's" in wrong.notes[0]


def test_compare_ranks_families_and_refuses_to_test_them(fits):
    comparison = pm.compare({"A": fits["tobit"], "B": fits["ordered_beta"]})
    with pytest.raises(pm.PDLGDError, match="families, tobit and ordered_beta, are not nested"):
        _ = comparison.lr_test
    gap = fits["tobit"].aic - fits["ordered_beta"].aic
    assert f"B has the lowest AIC; then A +{gap:.1f}." in comparison.summary().notes
    difference = comparison.frame["difference"]
    assert difference.index.is_unique
    assert list(difference.dropna().index) == ["pd_Intercept", "pd_x1", "w", "rho"]

    separate = pm.SeparatePDLGD.like(fits["beta"].model).fit()
    three = pm.compare({"A": fits["tobit"], "S": separate, "J": fits["beta"]})
    assert three.lr_test.statistic == pytest.approx(2 * (fits["beta"].llf - separate.llf))
    assert three.summary().notes[2].startswith("S and J: Likelihood-ratio test of rho = 0")

    clipped = of_family("beta", lgd_bounds="clip").fit()
    notes = pm.compare({"A": fits["tobit"], "B": clipped}).summary().notes
    assert "AICs do not compare" in notes[1]
    with pytest.raises(pm.PDLGDError, match="not on the same LGDs"):
        pm.plots.lgd_histogram({"A": fits["tobit"], "B": clipped})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: of_family("ordered beta"), "Did you mean 'ordered_beta'"),
        (lambda: of_family("none"), "Unknown lgd_family"),
        (lambda: of_family("beta", lgd_bounds="censor"), "'censor' does not apply to .*'beta'"),
        (lambda: of_family("tobit", lgd_bounds="censor"), "'censor' does not apply to .*'tobit'"),
        (lambda: of_family("ordered_beta", lgd_bounds="clip"), "'clip' does not.*logit, beta"),
        (lambda: of_family("tobit", lgd_limit=0.01), "lgd_limit applies"),
        (lambda: of_family("tobit", lgd_bounds="raise"), "not strictly.*Leave lgd_bounds out"),
        (
            lambda: of_family("beta", kind=pm.SeparatePDLGD).fit(lgd_method="reml"),
            "'reml' does not apply to lgd_family='beta'",
        ),
        (lambda: of_family("beta").fit(fixed={"b2": 1}), "no parameter 'b2'"),
        (lambda: of_family("beta").fit(fixed={"precision": 0}), "precision must lie"),
        (
            lambda: of_family("ordered_beta").fit(fixed={"cut_zero": 1, "cut_one": 1}),
            "cut_zero must be below cut_one",
        ),
        (lambda: PanelTruth(lgd_family="beta"), "precision must be a number"),
        (lambda: PanelTruth(lgd_family="tobit", p_zero=0.1), "p_zero does not apply"),
        (lambda: PanelTruth(precision=3), "precision does not apply"),
        (lambda: replace(PanelTruth(), lgd_log_workout_time=1), "needs workout_median"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(call, message):
    with pytest.raises(pm.PDLGDError, match=message):
        call()


def test_capping_says_how_many_and_how_far_the_mean_moves():
    data = loans().assign(k=lambda rows: 1 + rows.index % 2)
    rows = data.index[data["default"] == 1]
    data.loc[rows[:9], "lgd"], data.loc[rows[9], "lgd"] = 1.4, -0.2
    lgd, weights = data["lgd"][rows], data["k"][rows]
    old, new, clipped = (
        100 * np.average(values, weights=weights)
        for values in (lgd, lgd.clip(0, 1), lgd.clip(0.2, 0.8))
    )
    notes = model(data, weights="k", lgd_bounds="clip", lgd_limit=0.2).fit().notes
    assert notes[0] == (
        "Capped 1 LGD below 0 (as far as -0.2) and 9 LGDs above 1 (as far as 1.4). That lowers the "
        f"mean LGD by {old - new:.2f} points, from {old:.2f}% to {new:.2f}%."
    )
    assert f"{abs(clipped - new):.2f} points, from {new:.2f}% to {clipped:.2f}%" in notes[1]


@pytest.mark.slow
@pytest.mark.parametrize("family", NEW)
def test_the_command_line_takes_each_family(fits, family, pdlgd, tmp_path):
    DATA.to_csv(data := tmp_path / "loans.csv", index=False)
    flags = [data, "--pd", "default ~ x1", "--lgd", "lgd ~ x1", "--time", "period"]
    flags += ["--lgd-family", family]
    status, out, _ = pdlgd("fit", *flags, "--format", "json", "--save", tmp_path / "fit.json")
    assert (status, json.loads(out)["llf"]) == (0, pytest.approx(fits[family].llf))
    book = "--portfolio", data, "--nsim", 2000, "--jobs", 1
    assert pdlgd("losses", "--fit", tmp_path / "fit.json", *book)[0] == 0
    assert "--lgd-family cannot be given" in pdlgd("losses", "--fit", "x", *flags[-2:])[2]
    assert pdlgd("validate", *flags, "--nsim", 2, "--jobs", 1)[0] == 0
    refusal = pdlgd("compare", *flags, "--lgd-bounds", "censor")[2]
    assert f"--lgd-bounds censor does not apply to --lgd-family {family}" in refusal


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:There are only 8 periods")
def test_the_report_takes_a_family_without_b2(tmp_path, only_family):
    only_family("beta")
    pm.write_report(
        tmp_path / "r.html", of_family("beta", DATA[DATA["period"] < 2009]), nsim=2000, rng=1
    )
    intervals = (tmp_path / "r.html").read_text().partition("95% profile intervals")[2]
    assert "precision" in intervals.partition("</table>")[0]
