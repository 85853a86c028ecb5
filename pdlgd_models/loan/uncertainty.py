"""Estimation error carried into predictions and losses."""

from dataclasses import replace

import numpy as np

from .._errors import PDLGDError, listing, warn
from ..inference.bootstrap import BootstrapResults, replicate_laws
from ..inference.estimate import Status
from ..inference.prediction import delta_errors
from ..numerics import Array
from .fit import LoanFit
from .prediction import Covariates, Quantity
from .process import Process, Scores

_PARAMETER_DRAWS = 1000
_STEP = 1e-5


def drawn_laws(
    fit: LoanFit, source: bool | BootstrapResults, rng: np.random.Generator
) -> list[Process]:
    """Laws from the estimates' sampling distribution; none if `source` is False."""
    if isinstance(source, BootstrapResults):
        return [replace(law, history=fit.process.history) for law in replicate_laws(source, fit)]
    if not source:
        return []
    estimate, remedy = fit.estimate, "pass parameter_uncertainty=results.bootstrap()"
    varied = _varied(fit, f"is not drawn. To vary it, {remedy}")
    sd = np.sqrt(np.diag(estimate.cov)[varied])
    correlation = estimate.cov[varied][:, varied] / np.outer(sd, sd)
    root = np.linalg.cholesky(correlation + 1e-10 * np.eye(len(sd)))
    values = np.tile(estimate.values, (_PARAMETER_DRAWS, 1))
    values[:, varied] += rng.standard_normal((_PARAMETER_DRAWS, len(sd))) @ root.T * sd
    values = np.clip(values, *np.transpose([fit.traits(name).reachable for name in estimate.names]))
    return [fit.process.at(dict(zip(estimate.names, row, strict=True))) for row in values.tolist()]


def prediction_errors(
    fit: LoanFit,
    rho: float | None,
    exogs: Covariates,
    quantity: Quantity,
) -> Array:
    """The delta method. The coefficients act through two indexes, so each needs one difference."""
    process, estimate = fit.process.with_rho(rho), fit.estimate
    loans, layout = process.score(*exogs), process.layout
    varied = _varied(fit, "is taken as known. For intervals that vary it, use bootstrap(function=)")
    gradients = np.zeros((len(loans.threshold), len(layout)))
    for side, (block, exog) in enumerate(zip(("pd", "lgd"), exogs[:2], strict=True)):
        move = _STEP * np.eye(2)[side][:, None]
        moved = (loans.indexes + sign * move for sign in (1, -1))
        up, down = (quantity(process, Scores(c, v, loans.times)) for c, v in moved)
        places = layout.positions(block)[: exog.shape[1]]
        gradients[:, places] = (up - down)[:, None] / (2 * _STEP) * exog

    cov, shown = np.zeros((len(layout), len(layout))), [layout.at(n) for n in estimate.names]
    cov[np.ix_(shown, shown)] = estimate.cov * np.outer(varied, varied)
    at_rho = layout.at("rho")
    if rho is not None:
        cov[at_rho], cov[:, at_rho] = 0, 0
    elif fit.kind == "separate" and process.rho:  # Fisher's variance of a sample correlation
        cov[at_rho, at_rho] = (1 - process.rho**2) ** 2 / max(fit.info.counts.lgd_periods - 3, 1)
    # Ahead, the coefficients also move the factors that the last periods imply.
    blocks = ["w", "b1", "shape", "rho", "phi", "masses", *["pd", "lgd"] * bool(quantity.ahead)]
    of_time = layout.positions("lgd")[exogs[1].shape[1] :]
    for place in np.union1d(layout.positions(*blocks), of_time):
        if cov[place, place] > 0:
            name = layout.names[place]
            ends = np.clip(process.values[name] + np.array([_STEP, -_STEP]), *fit.traits(name).span)
            up, down = (quantity(process.at({name: end}), loans) for end in ends.tolist())
            gradients[:, place] += (up - down) / (ends[0] - ends[1])
    return np.where(np.isinf(loans.threshold), np.nan, delta_errors(gradients, cov))


def _varied(fit: LoanFit, if_on_boundary: str) -> Array:
    """The estimates that have a variance."""
    estimate = fit.estimate
    varied = estimate.having(Status.ESTIMATED, Status.NOT_IDENTIFIED) & (np.diag(estimate.cov) > 0)
    if not varied.any() or np.isnan(estimate.cov).any():
        raise PDLGDError("This fit has no standard errors to carry through.")
    if (edge := estimate.having(Status.BOUNDARY)).any():
        warn(f"{listing(np.array(estimate.names)[edge])} is on a boundary and {if_on_boundary}.")
    return varied
