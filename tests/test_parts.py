"""An integrator written here, outside the package, works with all the rest."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import loans, model
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from pdlgd_models.loan.estimation.exact import ExactSearcher
from pdlgd_models.loan.estimation.likelihood import specification_of
from pdlgd_models.loan.estimation.peaks import Search
from pdlgd_models.loan.estimation.problem import set_up
from pdlgd_models.loan.estimation.quadrature import NodePosterior
from pdlgd_models.loan.estimation.solution import solve
from pdlgd_models.loan.models import sample_of
from pdlgd_models.numerics.lockstep import run


class FixedGrid:
    """The same points for every period, with no search for a mode."""

    def __init__(self, defaults, losses, layout, steps):
        self.sides, self.layout = (defaults, losses), layout
        self.axis = np.linspace(-6, 6, 81)
        self.f = np.tile(self.axis, (len(steps), 1))

    def expect_factor(self, f):
        pass

    def posterior(self, core, nodes):
        (defaults, losses), f = self.sides, self.f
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

    def exact_derivatives(self, core, nodes, rough):
        return rough


def test_another_integrator_gives_the_same_fit():
    usual = model(loans(obligors=80), "default ~ x1").fit()
    sample = sample_of(usual.model)
    specification = replace(specification_of(sample), integrator=FixedGrid)
    problem = set_up(specification, sample.panel, np.full(len(usual.params), np.nan))
    solution = run(solve(problem, ExactSearcher(problem, 100), Search(), clustered=False))
    assert solution.llf == pytest.approx(usual.llf, abs=1e-5)
    assert_allclose(solution.values, usual.params, atol=1e-4)
