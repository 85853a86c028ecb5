"""The two estimators on rate series, with their covariances."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._errors import check_range, counted, listing
from ..inference.estimate import Estimate, Status
from ..inference.intervals import CORRELATION, POSITIVE, UNIT
from ..numerics import Array
from ..numerics.newton import inverse_information
from . import moments
from .autocorrelation import long_run_covariance
from .kernel import MOST_BETA
from .likelihood import NAMES, working_slopes
from .moment_errors import factor_persistence, implied_covariance
from .sample import SeriesSample

RANGES = dict(zip(NAMES, [UNIT, UNIT, POSITIVE, UNIT, *[CORRELATION] * 3], strict=True))
STATIC_NAMES = [name for name in NAMES if not name.startswith("phi")]


@dataclass(frozen=True)
class FitOptions:
    method: str
    rho_a: float | None = None
    dynamics: str | None = None
    cov_type: str = "hac"
    maxiter: int = 50

    @property
    def names(self) -> list[str]:
        return list(NAMES if self.dynamics else STATIC_NAMES)


@dataclass(frozen=True)
class Findings:
    """What a fit found besides its estimates."""

    alerts: list[str]
    lags: int = 0  # of a Newey-West covariance
    persistence: tuple[float, float] | None = None  # behind a covariance that the model implies


def by_moments(sample: SeriesSample, options: FitOptions) -> tuple[Estimate, Findings]:
    equations = moments.Equations(sample.shape, options.rho_a)
    observed = moments.observations(sample.series)
    solved, reason = moments.solve(equations, observed.mean(axis=0))
    found, unsolved, periods = np.array(solved), options.names[len(solved) :], len(observed)
    if reason:  # with no whole model, only the sample can tell
        sums, lags = long_run_covariance(observed)
        means = sums / periods**2
        findings = Findings([f"No solution for {listing(unsolved)}: {reason}"], lags)
    else:
        persistence = factor_persistence(sample.series)
        means = implied_covariance(equations, found, persistence, periods)
        findings = Findings([], persistence=persistence)
    cov = np.pad(moments.covariance(equations, found, means), (0, len(unsolved)))
    status = [Status.ESTIMATED] * len(found) + [Status.NO_SOLUTION] * len(unsolved)
    values = np.append(found, np.full(len(unsolved), np.nan))
    return Estimate(options.names, values, cov, status, np.nan, not reason), findings


def by_likelihood(
    sample: SeriesSample, options: FitOptions, fixed: dict[str, float], start: dict[str, float]
) -> tuple[Estimate, Findings]:
    likelihood, held = sample.likelihood, checked_vector(fixed, np.nan)
    held[len(options.names) :] = 0
    free = np.isnan(held)
    values = np.where(free, checked_vector(start, np.nan), held)
    if np.isnan(values).any() or not np.isfinite(likelihood.terms(values).sum()):
        values = likelihood.start(values if np.isnan(values).any() else held)
    values, search = likelihood.maximized(values, free, options.maxiter)
    llf = float(likelihood.terms(values).sum())
    cov, lags = np.zeros((len(NAMES), len(NAMES))), 0
    if free.any():
        scores, hessian = likelihood.working_derivatives(values, free)
        inverse = inverse_information(-hessian)
        if options.cov_type == "hac" and np.isfinite(inverse).all():
            meat, lags = long_run_covariance(scores)
            inverse = inverse @ meat @ inverse
        slopes = working_slopes(values)[free]
        cov[np.ix_(free, free)] = inverse * np.outer(slopes, slopes)

    alerts, count = [], len(options.names)
    beta = NAMES.index("beta")
    if free[beta] and values[beta] > MOST_BETA - 1e-3:
        alerts.append(
            "The fit did not converge: beta runs to 1, as the LGD is more volatile than this "
            "beta distribution allows. Try a smaller delta2."
        )
    elif not (search.converged and np.isfinite(llf) and np.isfinite(cov).all()):
        alerts.append(
            f"The fit did not converge in {counted(search.iterations, 'iteration')}. Do not "
            "rely on it; try start_params or another delta2."
        )
    status = [Status.ESTIMATED if is_free else Status.FIXED for is_free in free[:count]]
    estimate = Estimate(options.names, values[:count], cov[:count, :count], status, llf, not alerts)
    return estimate, Findings(alerts, lags)


def checked_vector(values: Mapping[str, float], absent: float) -> Array:
    for name, value in values.items():
        low, high = (0, MOST_BETA) if name == "beta" else RANGES[name]
        check_range(name, value, low, high, closed=False)
    return np.array([values.get(name, absent) for name in NAMES])
