"""The two estimators on rate series, with their covariances.

The method of moments has the delta method's covariance, from that of the five sample moments.
Maximum likelihood has the inverse of the information J, or the sandwich J^-1 S J^-1, where S is
Newey and West's covariance of the sum of the periods' scores.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._errors import check_range, counted, listing
from .._notes import Note, phrase
from ..inference.estimate import Estimate, Status
from ..inference.intervals import CORRELATION, POSITIVE, UNIT
from ..numerics import Array
from ..numerics.newton import inverse_information
from . import moments
from .autocorrelation import long_run_covariance
from .kernel import MOST_BETA
from .likelihood import BETA, NAMES, working_slopes
from .moment_errors import factor_persistence, implied_covariance
from .sample import SeriesSample

RANGES = {
    "pd": UNIT,
    "alpha": UNIT,
    "delta1": POSITIVE,
    "beta": UNIT,
    "theta_s": CORRELATION,
    "phi_a": CORRELATION,
    "phi_b": CORRELATION,
}
STATIC_NAMES = [name for name in NAMES if not name.startswith("phi")]


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `AggregatePDLGD.fit` that choose the estimator."""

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

    notes: list[Note]  # a warning that says why, if there is no solution or no maximum
    lags: int = 0  # of a Newey-West covariance
    persistence: tuple[float, float] | None = None  # that a model-implied covariance assumes


def by_moments(sample: SeriesSample, options: FitOptions) -> tuple[Estimate, Findings]:
    """Solve the moment equations. A parameter whose equation has no solution is NaN."""
    equations = moments.Equations(sample.shape, options.rho_a)
    observed = moments.observations(sample.series)
    solved, reason = moments.solve(equations, observed.mean(axis=0))
    found = np.array(solved)
    unsolved = options.names[len(solved) :]
    periods = len(observed)
    if reason:  # with no whole model, the moments' covariance must come from the sample
        sums, lags = long_run_covariance(observed)
        means = sums / periods**2
        findings = Findings([reason.about(f"No solution for {listing(unsolved)}: ")], lags)
    else:
        persistence = factor_persistence(sample.series)
        means = implied_covariance(equations, found, persistence, periods)
        findings = Findings([], persistence=persistence)
    cov = np.pad(moments.covariance(equations, found, means), (0, len(unsolved)))
    status = [
        Status.NO_SOLUTION if name in unsolved else Status.ESTIMATED for name in options.names
    ]
    values = np.append(found, np.full(len(unsolved), np.nan))
    return Estimate(options.names, values, cov, status, np.nan, not reason), findings


def by_likelihood(
    sample: SeriesSample, options: FitOptions, fixed: dict[str, float], start: dict[str, float]
) -> tuple[Estimate, Findings]:
    """Maximise the likelihood with the values in `fixed` held.

    The search begins from `start`, with defaults for any values that it lacks. It begins from the
    defaults alone if a complete start cannot produce the data.
    """
    likelihood = sample.likelihood
    held = checked_vector(fixed, np.nan)
    held[len(options.names) :] = 0  # without dynamics, the persistences are 0
    free = np.isnan(held)
    values = np.where(free, checked_vector(start, np.nan), held)
    if np.isnan(values).any() or not np.isfinite(likelihood.terms(values).sum()):
        values = likelihood.start(values if np.isnan(values).any() else held)
    values, search = likelihood.maximized(values, free, options.maxiter)
    llf = float(likelihood.terms(values).sum())
    cov = np.zeros((len(NAMES), len(NAMES)))
    lags = 0
    if free.any():
        scores, hessian = likelihood.working_derivatives(values, free)
        inverse = inverse_information(-hessian)
        if options.cov_type == "hac" and np.isfinite(inverse).all():
            meat, lags = long_run_covariance(scores)
            inverse = inverse @ meat @ inverse
        slopes = working_slopes(values)[free]
        cov[np.ix_(free, free)] = inverse * np.outer(slopes, slopes)

    notes = []
    if free[BETA] and values[BETA] > MOST_BETA - 1e-3:
        notes.append(
            Note.warning(
                "The fit did not converge: beta tends to 1, because the LGD is more volatile than "
                "this beta distribution allows.",
                "Try a smaller " + moments.DELTA2 + ".",
            )
        )
    elif not (search.converged and np.isfinite(llf) and np.isfinite(cov).all()):
        notes.append(
            Note.warning(
                f"The fit did not converge in {counted(search.iterations, 'iteration')}. Do not "
                "rely on it.",
                "Try " + phrase("start_params or ", "") + "another " + moments.DELTA2 + ".",
            )
        )
    count = len(options.names)
    status = [Status.ESTIMATED if is_free else Status.FIXED for is_free in free[:count]]
    estimate = Estimate(options.names, values[:count], cov[:count, :count], status, llf, not notes)
    return estimate, Findings(notes, lags)


def checked_vector(values: Mapping[str, float], absent: float) -> Array:
    """Check each value's range, and return them in the order of `NAMES`, with shape (7,).

    A parameter that is not given gets the value `absent`.
    """
    for name, value in values.items():
        low, high = (0, MOST_BETA) if name == "beta" else RANGES[name]
        check_range(name, value, low, high, closed=False)
    return np.array([values.get(name, absent) for name in NAMES])
