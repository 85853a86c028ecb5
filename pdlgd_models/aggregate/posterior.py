"""The posterior density of a rate-series fit's parameters (docs/models.md, "The posterior").

The likelihood needs no integral over the factors, so it is evaluated as it stands.
Shapes: B points, and the seven parameters of `NAMES`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri

from .._notes import Note
from ..data.periods.calendar import Calendar
from ..inference.posterior.priors import (
    FLAT_IN_LOG,
    FLAT_IN_PROBIT,
    JointPrior,
    Prior,
    correlation_prior,
    loading_prior,
    persistence_priors,
    years_apart,
)
from ..inference.posterior.sampling import STRESS, Evaluated, PosteriorSample, sample_posterior
from ..numerics import Array
from ..numerics.chain import Moments, greatest_correlation
from .fit import AggregateFit
from .kernel import MOST_BETA
from .likelihood import NAMES, Likelihood


def sample_of_posterior(
    fit: AggregateFit,
    priors: Mapping[str, Prior],
    count: int,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> PosteriorSample:
    """Return `count` draws of the fit's parameters, under the user's `priors` and the defaults."""
    prior, notes = _joint_prior(fit, priors)
    sample = sample_posterior(SeriesTarget(prior, fit.sample.likelihood), count, rng, n_jobs, notes)
    names = fit.estimate.names
    return replace(sample, names=names, values=sample.values[:, : len(names)])


def period_length(fit: AggregateFit) -> tuple[float, list[Note]]:
    """Return the years in a period, as the priors take it, and a note if that is assumed."""
    return years_apart(Calendar.of(fit.periods.tolist()).per_year, fit.sample.series.per_year)


def _joint_prior(fit: AggregateFit, given: Mapping[str, Prior]) -> tuple[JointPrior, list[Note]]:
    years, notes = period_length(fit)
    phi_a, phi_b = persistence_priors(years)
    defaults = {
        "pd": FLAT_IN_PROBIT,
        "alpha": loading_prior("alpha", 0.08),
        "delta1": FLAT_IN_LOG,
        "beta": loading_prior("beta", 0.15),
        "theta_s": correlation_prior(persistent=bool(fit.options.dynamics)),
        "phi_a": phi_a,
        "phi_b": phi_b,
    }
    priors = {name: given.get(name, defaults[name]) for name in fit.estimate.free}
    if not {"phi_a", "phi_b"} & (set(priors) - set(given)):
        notes = []
    values = np.array([fit.values[name] for name in NAMES])
    return JointPrior(list(NAMES), values, priors, _complete), notes


def _complete(values: Array, relative: set[str]) -> Array:
    """The `complete` of a `JointPrior`: from the shocks' correlation to theta_s."""
    pd, alpha, delta1, beta, theta_s, phi_a, phi_b = values.T
    most = greatest_correlation(phi_a, phi_b)
    if "theta_s" in relative:
        theta_s *= most
    shares = np.array([pd, alpha, beta / MOST_BETA, (1 + phi_a) / 2, (1 + phi_b) / 2])
    return ((shares > 0) & (shares < 1)).all(axis=0) & (delta1 > 0) & (np.abs(theta_s) < most)


@dataclass(frozen=True)
class SeriesTarget:
    """An `inference.posterior.sampling.Target`, in which every coordinate is a score."""

    prior: JointPrior
    likelihood: Likelihood

    cycle_parameters = ("alpha", "phi_a")

    @property
    def scored(self) -> list[str]:
        return list(self.prior.priors)

    @property
    def size(self) -> int:
        return len(self.prior.priors)

    @np.errstate(all="ignore")
    def __call__(self, points: Array) -> Evaluated:
        values, log_density = self.prior.at(points, self.scored)
        states = np.zeros((len(points), len(Moments._fields)))
        for point in np.flatnonzero(np.isfinite(log_density)):
            terms, factors = self.likelihood.filtered(values[point])
            log_density[point] += terms.sum()
            states[point] = factors.last
        pd, alpha, delta1, beta, theta_s, _, _ = values.T
        probit = (ndtri(pd) + alpha * STRESS) / np.sqrt(1 - alpha**2)
        log_lgd = -np.log1p(self.likelihood.shape.delta2 / delta1) + beta * theta_s * STRESS
        return Evaluated(log_density, values, states, log_ndtr(probit) + log_lgd)

    def checked_at(self, points: Array) -> Self:
        return self
