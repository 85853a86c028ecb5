"""Refits on the summaries, beside the same refits on the loan rows."""

from collections import Counter
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import loans, model
from numpy.testing import assert_allclose
from scipy.special import log_ndtr

import pdlgd_models as pm
from pdlgd_models.analysis.correlation import turning_periods
from pdlgd_models.inference.results import fit_of
from pdlgd_models.loan.core.families.probit import ProbitLikelihood
from pdlgd_models.loan.core.panel import Cells
from pdlgd_models.loan.estimation.exact import ExactSearcher
from pdlgd_models.loan.estimation.likelihood import specification_of
from pdlgd_models.loan.summaries import searcher
from pdlgd_models.loan.summaries.likelihood import Trial
from pdlgd_models.loan.summaries.near_fit import Summaries
from pdlgd_models.loan.summaries.side import accurate_terms
from pdlgd_models.loan.validation.backtest import winner
from pdlgd_models.numerics.lockstep import in_batch, run, together
from pdlgd_models.numerics.splines import KNOTS, Splines

PROMISE = 0.05  # standard errors
FAMILIES = {
    "logit": {"p_zero": 0.1},
    "tobit": {"b1": 0.12, "b2": 0.4, "lgd_intercept": 0.4},
    "beta": {"precision": 4},
    "ordered_beta": {"precision": 4, "cut_zero": -1.5, "cut_one": 2},
}
DESIGNS = {
    "dense": {"obligors": 400},
    "sparse": {"periods": 14, "obligors": 200, "pd": 0.02, "w": 0.5},
    "no default factor": {"obligors": 200, "w": 0.0},
    "one factor": {"obligors": 200, "rho": 1.0, "b1": 0.3},
}
# An estimate on a boundary has no standard error, so it is held to about the smallest of its kind.
ON_BOUNDARY = {"w": 0.04, "b1": 0.03, "rho": 0.1, "phi_f": 0.1, "phi_g": 0.1}


def fitted(family="logit", dynamics=None, design="dense", rng=1):
    truth = DESIGNS[design] | FAMILIES[family] | ({"phi_f": 0.6, "phi_g": 0.6} if dynamics else {})
    data = loans(rng, lgd_family=family, **truth)
    return model(data, "default ~ x1", lgd_family=family).fit(dynamics=dynamics)


def on_rows(fit):
    """The same fit, but with every refit made on the loan rows."""
    source = replace(fit_of(fit))
    vars(source.refitter)["summaries"] = None
    return type(fit)(source, fit.model)


def errors_of(fit):
    return fit.bse.fillna(pd.Series(ON_BOUNDARY))


def refitted(fit, keeps):
    """Refit without each of three periods, and afresh on the first ones, as a backtest does."""
    source = fit_of(fit)
    starts = ["warm"] * (len(keeps) - 1) + ["cold"]
    calls = zip(keeps, starts, strict=True)
    return run(together(source.quick_refit({}, keep=keep, start=start) for keep, start in calls))


def refits(fit, keeps):
    rows = [refit.estimate.shown for refit in refitted(fit, keeps)]
    return pd.DataFrame(rows, columns=fit.params.index)


def assert_refits_are_close(fit, names):
    place, defaults = np.arange(len(fit.periods)), fit.model.describe().frame["defaults"].to_numpy()
    keeps = [place != left_out for left_out in np.argsort(defaults)[[0, 6, -1]]] + [place < 9]
    exact, errors = on_rows(fit), errors_of(fit)
    for keep, ours, theirs in zip(keeps, refitted(fit, keeps), refitted(exact, keeps), strict=True):
        if ours.estimate.llf > theirs.estimate.llf + 0.05:
            # Ours may have found a higher peak. The exact likelihood must then confirm it.
            there = run(fit_of(exact).quick_refit({}, keep=keep, near=ours, start="near"))
            theirs = max(theirs, there, key=lambda refit: refit.estimate.llf)
        assert_allclose(
            ours.estimate.shown / errors, theirs.estimate.shown / errors, atol=PROMISE, rtol=0
        )
    ours, theirs = (
        own.conf_int(method="profile", names=names, small_sample=False).T / errors[names]
        for own in (fit, exact)
    )
    assert np.isfinite(theirs).all(axis=None)
    assert_allclose(ours, theirs, atol=PROMISE, rtol=0)


@pytest.fixture
def work(monkeypatch):
    """Count the summaries that are made again, and the refits that read the rows."""
    counts = Counter()

    def count(owner, name, label):
        original = getattr(owner, name)

        def counted(*arguments):
            counts[label] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, counted)

    count(Summaries, "renewed", "renewed")
    count(ExactSearcher, "__init__", "exact")
    return counts


def test_refits_and_limits_of_every_kind_of_parameter_are_close_to_the_exact_ones():
    fit = fitted("tobit")
    assert_refits_are_close(fit, ["pd_x1", "lgd_x1", "b2", "w", "b1", "rho"])


@pytest.mark.study
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("dynamics", [None, "ar1"])
@pytest.mark.parametrize("family", FAMILIES)
def test_so_they_are_in_every_family_and_design(family, dynamics, design):
    fit = fitted(family, dynamics, design, rng=2)
    if design == "sparse":
        assert (fit.model.describe().frame["lgds"] < 2).mean() > 0.2
    name = {"dense": "lgd_x1", "one factor": "rho"}.get(design, "w")
    assert_refits_are_close(fit, [name])


def test_and_from_an_estimate_on_a_boundary():
    joint = fitted(design="one factor")
    separate = pm.SeparatePDLGD.like(fitted(design="no default factor").model).fit()
    assert joint.status["rho"] == separate.status["w"] == "boundary"
    assert_refits_are_close(joint, ["rho", "b1"])
    assert_refits_are_close(separate, ["w", "b1"])


@pytest.mark.filterwarnings("ignore:There are only 8 periods")
@pytest.mark.parametrize("rng", [8, 19, 25])
def test_influence_in_a_tiny_sample_whose_factors_all_but_vanish(rng):
    """Here rho's test has a statistic near 0, or a refit hardly determines rho."""
    fit = model(loans(rng, periods=8, obligors=100, pd=0.06, w=0.12, b1=0.2), "default ~ x1").fit()
    ours, exact, errors = fit.influence(), on_rows(fit).influence(), errors_of(fit)
    assert ours["lr_pvalue"].notna().all()
    assert_allclose(ours[errors.index] / errors, exact[errors.index] / errors, atol=PROMISE, rtol=0)


def with_a_break():
    """The PD slope is four times as steep from the tenth period on."""
    early, late = (loans(rng, obligors=500, pd_slopes=[s]) for rng, s in ((1, 0.2), (2, 0.8)))
    data = pd.concat([early.query("period < 2010"), late.query("period >= 2010")])
    return model(data, "default ~ x1").fit()


def test_the_check_finds_a_poor_summary_and_it_is_made_again(work, monkeypatch):
    fit, window = with_a_break(), [np.arange(12) < 9]
    exact = refits(on_rows(fit), window)
    work.clear()
    assert ((refits(fit, window) - exact).abs() / fit.bse).max(axis=None) < PROMISE
    assert work["renewed"] > 0 and work["exact"] == 0

    monkeypatch.setattr(searcher, "_RENEWALS", 0)
    assert_allclose(refits(fit, window), exact, atol=1e-5)
    assert work["exact"] == 1

    monkeypatch.setattr(searcher, "_ALLOWED", np.inf)
    found, judge = [], Summaries.errors
    monkeypatch.setattr(Summaries, "errors", lambda *own: found.append(judge(*own)) or found[-1])
    unchecked = ((refits(fit, window) - exact).abs() / fit.bse).max(axis=None)
    assert unchecked > 2 * PROMISE
    assert unchecked / 2 < found[0][0].estimates < 3 * unchecked


def test_a_large_sample_is_read_once(work):
    fit = model(loans(obligors=20_000, pd=0.03), lgd="lgd ~ x1 + secured").fit()
    work.clear()
    fit.influence()
    fit.backtest(nsim=2000, rng=1)
    fit.conf_int(method="profile", names=["w", "b1", "rho"])
    assert work == {}


@pytest.mark.parametrize("dynamics", [None, "ar1"])
def test_a_batch_has_the_exact_likelihood_and_its_derivatives(dynamics):
    """Without covariates in the PD, and with normal LGDs, the summaries hold at any distance."""
    fit = fit_of(model(loans(pd=0.03, w=0.5), "default ~ 1").fit(dynamics=dynamics))
    summaries, panel = fit.refitter.summaries, fit.sample.panel
    cores = summaries.core + np.random.default_rng(0).normal(0, 0.1, (8, len(summaries.core)))
    keeps = np.arange(12) != np.arange(8)[:, None]
    trials = [
        Trial(*own, 27, summaries.nu, summaries.tau) for own in zip(cores, keeps, strict=True)
    ]
    for found, core, keep in zip(summaries.likelihood.evaluate(trials), cores, keeps, strict=True):
        part = panel.periods(keep)
        specification = specification_of(fit.sample.of_periods(keep), dynamics)
        exact = specification.likelihood(part.pd.cells, part.lgd).posterior(core, 27)
        (scores, hessian), (exact_scores, exact_hessian) = found.derivatives, exact.derivatives
        assert found.llf == pytest.approx(exact.llf, abs=2e-5)
        assert_allclose(scores, exact_scores, atol=2e-2)
        if dynamics:  # there the exact search's Hessian holds the sites too
            sizes = np.sqrt(np.abs(np.diag(exact_hessian)) + 1)
            assert np.abs((hessian - exact_hessian) / np.outer(sizes, sizes)).max() < 0.01


def test_a_class_that_a_period_takes_with_it_is_refitted_on_the_rows():
    data = loans()
    data.loc[(data["grade"] == "C") & (data["period"] != 2005), ["default", "lgd"]] = 0, np.nan
    fit = model(data).fit()
    ours, exact = fit.influence(), on_rows(fit).influence()
    assert ours["pd_grade[T.C]"].pipe(np.isinf).to_dict() == {p: p == 2005 for p in fit.periods}
    names = fit.params.index
    assert_allclose(ours[names] / fit.bse, exact[names] / fit.bse, atol=PROMISE, rtol=0)
    assert_allclose(ours["lr_pvalue"], exact["lr_pvalue"], atol=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outlast the longest time")
@pytest.mark.parametrize("family", ["logit", "ordered_beta"])
def test_a_backtest_with_workouts_and_weights_is_close_to_the_exact_one(family):
    truth = FAMILIES[family] | {"workout_median": 1.0, "lgd_log_workout_time": 0.4}
    data = loans(periods=14, obligors=300, lgd_family=family, phi_f=0.6, **truth)
    data["copies"] = 1 + (data["grade"] == "A")
    options = {"workout_time": "workout_time", "workout_open": "workout_open", "weights": "copies"}
    fit = model(data, lgd_family=family, **options).fit(dynamics="ar1")
    ours, exact = (own.backtest(11, nsim=2000, rng=1).frame for own in (fit, on_rows(fit)))
    assert_allclose(ours["expected"], exact["expected"], rtol=2e-3)
    assert_allclose(ours["log_score"], exact["log_score"], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_refits_are_the_same_on_any_workers(backend):
    fit = model(
        loans(periods=50, obligors=40, lgd_family="beta", precision=4), lgd_family="beta"
    ).fit()
    alone = fit.influence()
    with joblib.parallel_config(backend=backend):
        assert fit.influence(n_jobs=2).equals(alone)


def real_model(name, real_data, fdic):
    if name == "fdic":
        return pm.JointPDLGD.from_formula(**fdic, lgd_family="tobit")
    if name == "banks":
        banks = pd.read_csv(real_data / "fdic/bank_panel_1993_2015.csv.gz").query(
            "year > 2003 & cert % 2 == 0"
        )
        return model(banks, "default ~ np.log(assets_k) + tier1_ratio", "lgd ~ 1", time="year")
    tape = pd.read_csv(real_data / "sba/loans_504.csv")
    lgd = (tape["GrossChargeOffAmount"] / tape["GrossApproval"]).clip(upper=1)
    dates = {"start": "ApprovalDate", "end": "EndDate", "default": "ChargeOffDate"}
    panel = pm.panel_from_loans(tape.assign(lgd=lgd.where(lgd > 0)), **dates)
    return model(panel, "default ~ 1", "lgd ~ 1")


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::pdlgd_models.PDLGDWarning")
@pytest.mark.parametrize(("name", "dynamics"), [("fdic", "ar1"), ("sba", None), ("banks", None)])
def test_no_verdict_on_the_real_data_changes(real_data, fdic, name, dynamics):
    fit = real_model(name, real_data, fdic).fit(dynamics=dynamics)
    pvalue, errors = fit.test_independence().pvalue_small_sample, errors_of(fit)

    def findings(own):
        limits = own.conf_int(method="profile", names="rho").iloc[0]
        influence, backtest = own.influence(), own.backtest(len(fit.periods) - 4, nsim=2000, rng=1)
        exceedances = backtest.summary_frame().filter(like="above").to_dict()
        verdicts = limits.prod() > 0, {*turning_periods(influence, pvalue)}, winner(backtest)
        return (*verdicts, exceedances), limits / errors["rho"], influence[errors.index] / errors

    (verdicts, *figures), (exact_verdicts, *exact) = findings(fit), findings(on_rows(fit))
    assert verdicts == exact_verdicts
    for ours, theirs in zip(figures, exact, strict=True):
        assert_allclose(ours, theirs, atol=PROMISE, rtol=0)


@pytest.mark.slow
def test_the_grids_fits_are_those_made_alone():
    data = loans(2, lgd_family="ordered_beta", **DESIGNS["sparse"] | FAMILIES["ordered_beta"])
    frame = pm.robustness(model(data, "default ~ x1")).frame
    for (family, kind), row in frame.iterrows():
        own, dynamics = model(data, "default ~ x1", lgd_family=family), {"ar1": "ar1"}.get(kind)
        joint, separate = (
            own.fit(dynamics=dynamics),
            pm.SeparatePDLGD.like(own).fit(dynamics=dynamics),
        )
        assert_allclose(row[["aic", "aic_separate"]].tolist(), [joint.aic, separate.aic], atol=1e-3)


@pytest.mark.parametrize("weighted", [False, True])
def test_pooled_cells_have_the_likelihood_of_the_cells(weighted):
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(6000), rng.standard_t(3, 6000)])
    coef, weight = np.array([-2.5, -0.4]), rng.random(6000) + 0.5 if weighted else None
    sign, bounds = np.where(rng.random(6000) < 0.01, 1.0, -1.0), np.array([0, 2500, 2500, 6000])
    shifts, weights = rng.uniform(-3, 3, (3, 5)), rng.dirichlet(np.ones(5), 3)
    likelihood = ProbitLikelihood(Cells(exog, sign, weight, bounds))
    terms = accurate_terms(likelihood, coef, shifts, weights)
    assert len(likelihood._at_nodes._points.sign) < 1000

    def plain(coef):
        period = np.repeat(np.arange(3), np.diff(bounds))
        logs = log_ndtr(sign[:, None] * ((exog @ coef)[:, None] + shifts[period]))
        return np.eye(3)[period].T @ (logs * (1 if weight is None else weight[:, None]))

    up, down = (plain(coef + np.array([0, step])) for step in (1e-4, -1e-4))
    assert_allclose(terms.value, plain(coef), atol=1e-7, rtol=1e-12)
    assert_allclose(terms.gradient[..., 1], (up - down) / 2e-4, rtol=1e-6, atol=1e-5)
    bend = (weights * (up + down - 2 * plain(coef))).sum(axis=1) / 1e-8
    assert_allclose(terms.curvature(weights)[:, 1, 1], bend, rtol=1e-4)


def test_a_spline_follows_its_function_and_goes_on_as_a_parabola():
    centre = np.array([0.0, 3.0])
    knots, x = centre[:, None] + KNOTS, centre[:, None] + np.linspace(-1.5, 1.5, 101)
    found = Splines.through(centre, np.sin(knots), np.cos(knots), -np.sin(knots))(x)
    assert_allclose(found, [np.sin(x), np.cos(x), -np.sin(x)], atol=2e-5)
    parabola = Splines.through(centre, -(knots**2), -2 * knots, -2 + 0 * knots)
    assert_allclose(parabola(40 * x)[0], -((40 * x) ** 2), atol=1e-9)


def test_calculations_in_lockstep_share_their_batches():
    batches = []

    def halves(numbers):
        batches.append(numbers)
        return [number // 2 for number in numbers]

    async def halvings(number):
        return 0 if number == 1 else 1 + await halvings(await in_batch(halves, number))

    assert run(together([halvings(8), together([halvings(1), halvings(4)])])) == [3, [0, 2]]
    assert batches == [[8, 4], [4, 2], [2]]
