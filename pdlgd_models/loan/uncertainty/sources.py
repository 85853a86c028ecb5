"""Where estimation error comes from: a normal approximation, a bootstrap or a posterior.

This is the one place that reads a user's `parameter_uncertainty`.
"""

from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from ..._errors import PDLGDError, listing, warn
from ..._notes import Note, phrase
from ..._parallel import Rng
from ...inference.bootstrap import BootstrapResults, replicate_models
from ...inference.estimate import Status
from ...inference.posterior.results import Posterior, sample_for
from ...numerics import Array
from ...numerics.normal import stratified_normals
from ..core.draws import ParameterDraws
from ..fit.record import LoanFit
from ..posterior.draws import models_of

_NORMAL_DRAWS = 1000
_USE_BOOTSTRAP = phrase(
    "pass parameter_uncertainty=results.bootstrap()", "use a bootstrap in the Python package"
)

# Draws; or True for the normal approximation, and False for parameters that are taken as known.
Source = ParameterDraws | bool


def read_source(fit: LoanFit, given: Any, rho: float | None = None) -> Source:
    """Check `parameter_uncertainty`, and turn a bootstrap or a posterior into draws that have this
    `rho`.
    """
    if isinstance(given, Posterior):
        return models_of(fit, sample_for(given, fit)).with_rho(rho)
    if isinstance(given, BootstrapResults):
        own = fit.fitted_model
        models = [
            replace(model, evidence=own.evidence).with_designs(own.designs)
            for model in replicate_models(given, fit)
        ]
        return ParameterDraws(own, models, "a bootstrap").with_rho(rho)
    if given is None or isinstance(given, Real | np.bool_):
        return bool(given)
    raise PDLGDError(
        "parameter_uncertainty is True, False or what bootstrap() returns, or posterior(); not "
        f"{given!r:.60}."
    )


def parameter_draws(
    fit: LoanFit, given: Any, rng: Rng, rho: float | None = None
) -> ParameterDraws | None:
    """Return the draws that `parameter_uncertainty` asks for, or None if it asks for none."""
    source = read_source(fit, given, rho)
    if isinstance(source, ParameterDraws):
        return source
    return normal_draws(fit, np.random.default_rng(rng)).with_rho(rho) if source else None


def normal_draws(
    fit: LoanFit, rng: np.random.Generator, stratified: int | None = None
) -> ParameterDraws:
    """Draw from the normal distribution around the estimates, and clip each value to its range.

    `stratified` asks for so many draws from a Latin hypercube, where fewer must do.
    """
    estimate, varied = fit.estimate, varied_estimates(fit, "is not drawn")
    root = covariance_root(estimate.cov[varied][:, varied])
    if stratified is None:
        normals = rng.standard_normal((_NORMAL_DRAWS, len(root)))
    else:
        normals = stratified_normals(rng, len(root), stratified).T
    values = np.tile(estimate.values, (len(normals), 1))
    values[:, varied] += normals @ root.T
    lower, upper = np.transpose([fit.parameter_info(name).reachable for name in estimate.names])
    rows = np.clip(values, lower, upper).tolist()
    models = [fit.fitted_model.at(dict(zip(estimate.names, row, strict=True))) for row in rows]
    models = [model.with_nearest_rho() for model in models]
    draws = ParameterDraws(fit.fitted_model, models, "the normal approximation")
    if fit.kind != "separate":
        return draws
    finding = "The draws take the correlation of a separate fit's factors as known."
    known = Note(finding, "To vary it, " + _USE_BOOTSTRAP + ".")
    return replace(draws, caveats=[known]).noting_weaker_rho()


def varied_estimates(
    fit: LoanFit, on_boundary: Literal["is not drawn", "is taken as known"]
) -> Array:
    """Mark the estimates that have a variance, and warn of what becomes of one on a boundary."""
    estimate = fit.estimate
    varied = estimate.having(Status.ESTIMATED, Status.NOT_IDENTIFIED) & (np.diag(estimate.cov) > 0)
    if not varied.any() or np.isnan(estimate.cov).any():
        raise PDLGDError("This fit has no standard errors to carry through.")
    if (edge := estimate.having(Status.BOUNDARY)).any():
        names = listing(np.array(estimate.names)[edge])
        subject = names if edge.sum() == 1 else f"Each of {names}"
        finding = f"{subject} is on a boundary and {on_boundary}."
        warn(Note.warning(finding, "To vary it, " + _USE_BOOTSTRAP + "."))
    return varied


def covariance_root(cov: Array) -> Array:
    """Return R (n, n) with R R' = cov. Its columns are independent errors, each one sd long."""
    sd = np.sqrt(np.diag(cov))
    sizes, axes = np.linalg.eigh(cov / np.outer(sd, sd))
    return sd[:, None] * (axes * np.sqrt(sizes.clip(0))) @ axes.T
