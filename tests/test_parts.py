"""A family and an integrator written here, outside the package, work with all the rest."""

import json
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
from helpers import REFERENCE, loans, model, within_error
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import digamma, expit, gammaln, logsumexp

import pdlgd_models as pm
from pdlgd_models.loan.base_model import model_on, sample_of
from pdlgd_models.loan.estimation.periods import NodePosterior
from pdlgd_models.loan.estimation.problem import pose
from pdlgd_models.loan.estimation.solution import solve
from pdlgd_models.loan.families import FAMILIES
from pdlgd_models.loan.families.base import LgdFamily, mean_given_default
from pdlgd_models.loan.families.half import NodeTerms
from pdlgd_models.loan.fit import specification_of
from pdlgd_models.numerics.grouped import codes_of, group_sums


class Beta(LgdFamily):
    name, title = "test beta", "LGD (beta)"
    shape: ClassVar = {"precision": (0.0, np.inf)}

    def half(self, rows):
        return BetaHalf(rows.subset(rows.interior))

    def start(self, noise):
        return [4 / noise**2]

    @property
    def noise(self):
        return 2 / self.values["precision"] ** 0.5

    def body_mean(self, location, spread, threshold, tie):
        return mean_given_default(expit, location, spread, threshold, tie)

    def body_draw(self, rng, eta):
        return rng.beta(*self.values["precision"] * expit([eta, -eta]))

    def residuals(self, lgd, eta):
        return stats.norm.ppf(stats.beta.cdf(lgd, *self.values["precision"] * expit([eta, -eta])))


def trigamma(x):
    """Many times faster than SciPy's, and as good for a Hessian."""
    return (digamma(1.00001 * x) - digamma(x)) / (0.00001 * x)


class BetaHalf:
    gaussian = False

    def __init__(self, rows):
        self.rows, self.period = rows, codes_of(rows.bounds)

    def set_coef(self, coef):
        self.index, self.precision = self.rows.exog @ coef[:-1], coef[-1]

    def terms(self, shift):
        """Each row's value, and derivatives in its index (e) and in the precision (k)."""
        y, k = self.rows.lgd, self.precision
        mean = expit(self.index + shift.T[:, self.period]).clip(1e-9, 1 - 1e-9)
        a, b, rise = k * mean, k * (1 - mean), mean * (1 - mean)
        da, db, aa, bb = np.log(y) - digamma(a), np.log1p(-y) - digamma(b), trigamma(a), trigamma(b)
        value = a * np.log(y) + b * np.log1p(-y) - gammaln(a) - gammaln(b) + gammaln(k)
        e = k * rise * (da - db)
        ee = e * (1 - 2 * mean) - (k * rise) ** 2 * (aa + bb)
        ek = e / k - rise * (a * aa - b * bb)
        kk = trigamma(k) - mean**2 * aa - (1 - mean) ** 2 * bb
        return value, e, digamma(k) + mean * da + (1 - mean) * db, ee, ek, kk

    def by_period(self, *rows):
        return group_sums(np.array(rows), self.rows.bounds).T

    def slopes(self, shift):
        _, e, _, ee, _, _ = self.terms(shift[:, None])
        return tuple(self.by_period(e, ee)[:, 0].T)

    def at(self, shift):
        (value, e, k, ee, ek, kk), exog = self.terms(shift), self.rows.exog

        def curvature(weights):
            two, mixed, last = ((weights[self.period].T * part).sum(0) for part in (ee, ek, kk))
            cross = (mixed @ exog)[:, None]
            return np.block([[(exog.T * two) @ exog, cross], [cross.T, last.sum()]])

        gradient = self.by_period(*(e * column for column in exog.T), k, e)
        cross = self.by_period(*(ee * column for column in exog.T), ek, ee)
        return NodeTerms(self.by_period(value)[..., 0], gradient, cross, curvature)

    def settle(self, shift, weights):
        return True


def with_beta(logit_model):
    sample = sample_of(logit_model)
    return model_on(pm.JointPDLGD, replace(sample, family=Beta(sample.family.masses)))


def test_a_new_family_gives_the_reference_fit(fdic):
    expected = json.loads((REFERENCE / "fdic_beta.json").read_text())
    results = with_beta(pm.JointPDLGD.from_formula(**fdic)).fit()
    assert results.llf == pytest.approx(expected["llf"], abs=5e-3)
    for name, value in expected["params"].items():
        assert results.params[name] == pytest.approx(value, abs=5e-4)
        assert results.bse[name] == pytest.approx(expected["bse"][name], rel=0.01)


def test_a_new_family_reaches_every_consumer(tmp_path, monkeypatch):
    monkeypatch.setitem(FAMILIES, Beta.name, Beta)
    data = loans(p_zero=0.1)
    results, book = with_beta(model(data, "default ~ x1")).fit(fixed={"w": 0.3}), data.head(40)
    expected = results.predict(book, "loss").mean()
    losses = results.simulate_losses(book, nsim=100_000, rng=1)
    assert within_error(losses, "expected_loss", expected)
    assert losses.summary_frame().iloc[0, 2] == pytest.approx(expected)
    assert results.bootstrap(3, rng=1).failed == 0
    assert np.isfinite(results.backtest(11, nsim=2000, rng=1).frame).all(axis=None)
    assert abs(results.diagnostics().lgd_residuals.std() - 1) < 0.1
    results.save(tmp_path / "fit.json")
    assert str(pm.load(tmp_path / "fit.json").summary()) == str(results.summary())
    assert "LGD (beta)" in str(results.summary())


class FixedGrid:
    """The same points for every period, with no search for a mode."""

    def __init__(self, defaults, losses, layout, steps):
        self.halves, self.layout = (defaults, losses), layout
        self.axis = np.linspace(-6, 6, 81)
        self.f = np.tile(self.axis, (len(steps), 1))

    def expect_factor(self, f):
        pass

    def posterior(self, core, nodes):
        (defaults, losses), f = self.halves, self.f
        s, a, c = core[self.layout.positions("s", "a", "c")]
        defaults.set_coef(core[self.layout["pd"]])
        losses.set_coef(core[self.layout.positions("lgd", "shape")])
        h = np.broadcast_to(self.axis, (*f.shape, len(self.axis)))
        pd, lgd = defaults.at(s * f), losses.at((a * f[..., None] + c * h).reshape(len(f), -1))
        prior = stats.norm.logpdf(self.axis) + np.log(0.15)
        logs = (pd.value + prior)[..., None] + lgd.value.reshape(h.shape) + prior
        total = logsumexp(logs, axis=(1, 2))
        return NodePosterior(total, np.exp(logs - total[:, None, None]), f, h, pd, lgd)

    def converged_posterior(self, core, nodes):
        return self.posterior(core, nodes), nodes, 0.0

    def sharpened(self, core, nodes, rough):
        return rough


def test_another_integrator_gives_the_same_fit():
    usual = model(loans(obligors=80), "default ~ x1").fit()
    sample = sample_of(usual.model)
    specification = replace(specification_of(sample), integrator=FixedGrid)
    problem = pose(specification, sample.panel, np.full(len(usual.params), np.nan))
    solution = solve(problem, None, 7, 100, clustered=False, explore=False)
    assert solution.llf == pytest.approx(usual.llf, abs=1e-5)
    assert_allclose(solution.values, usual.params, atol=1e-4)
