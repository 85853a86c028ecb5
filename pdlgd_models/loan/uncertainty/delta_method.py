"""Estimation error carried into predictions and losses."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import PDLGDError, listing, warn
from ...inference.bootstrap import BootstrapResults, replicate_laws
from ...inference.estimate import Status
from ...inference.prediction import delta_errors
from ...numerics import Array
from ...numerics.quadrature import wide_lattice
from ..core.fitted_model import FittedModel, LinearPredictors
from ..fit.record import LoanFit
from ..portfolio.book import Book
from ..portfolio.limit import LossSurface
from ..prediction.rows import Covariates, Quantity

_PARAMETER_DRAWS = 1000
_STEP = 1e-5
_SMALL = 1e-3  # of a standard error


def drawn_laws(
    fit: LoanFit, source: bool | BootstrapResults, rng: np.random.Generator
) -> list[FittedModel]:
    """Laws from the estimates' sampling distribution; none if `source` is False."""
    if isinstance(source, BootstrapResults):
        return [
            replace(law, history=fit.fitted_model.history) for law in replicate_laws(source, fit)
        ]
    if not source:
        return []
    estimate, remedy = fit.estimate, "pass parameter_uncertainty=results.bootstrap()"
    varied = _varied(fit, f"is not drawn. To vary it, {remedy}")
    root = _covariance_root(estimate.cov[varied][:, varied])
    values = np.tile(estimate.values, (_PARAMETER_DRAWS, 1))
    values[:, varied] += rng.standard_normal((_PARAMETER_DRAWS, len(root))) @ root.T
    values = np.clip(
        values, *np.transpose([fit.parameter_info(name).reachable for name in estimate.names])
    )
    return [
        fit.fitted_model.at(dict(zip(estimate.names, row, strict=True))) for row in values.tolist()
    ]


def law_covariance(fit: LoanFit, rho: float | None) -> Array:
    """Of all the law's parameters, in its layout's order. A `rho` that is given has no error."""
    layout, estimate = fit.fitted_model.layout, fit.estimate
    varied = _varied(fit, "is taken as known. For intervals that vary it, use bootstrap(function=)")
    cov, shown = np.zeros((len(layout), len(layout))), [layout.at(n) for n in estimate.names]
    cov[np.ix_(shown, shown)] = estimate.cov * np.outer(varied, varied)
    at_rho, own = layout.at("rho"), fit.fitted_model.rho
    if rho is not None:
        cov[at_rho], cov[:, at_rho] = 0, 0
    elif fit.kind == "separate" and own:  # Fisher's variance of a sample correlation
        cov[at_rho, at_rho] = (1 - own**2) ** 2 / max(fit.info.counts.lgd_periods - 3, 1)
    return cov


def law_deviations(
    fit: LoanFit, rho: float | None, function: Callable[[FittedModel], Array]
) -> Array:
    """How a function of the law moves with each independent error in the estimates.

    The root sum of squares along the first axis is its standard error, by the delta method.
    """
    fitted_model, cov = fit.fitted_model.with_rho(rho), law_covariance(fit, rho)
    places = np.flatnonzero(np.diag(cov) > 0)
    names = [fitted_model.layout.names[place] for place in places]
    values, spans = (
        [fitted_model.values[name] for name in names],
        [fit.parameter_info(n).span for n in names],
    )

    def moved(step: Array) -> Array:
        ends = np.clip(values + step, *np.transpose(spans))
        return function(fitted_model.at(dict(zip(names, ends.tolist(), strict=True))))

    # Along these errors a step is small whatever the covariates' units and origins, which it need
    # not be along one coefficient.
    errors = _covariance_root(cov[np.ix_(places, places)]).T
    return np.array([(moved(_SMALL * own) - moved(-_SMALL * own)) / (2 * _SMALL) for own in errors])


def capital_error(fit: LoanFit, book: Book, q: float, whole: float) -> float:
    """The standard error of a book's economic capital, `whole`, by the delta method.

    The systematic part moves as the loss does, on average, in the scenarios at the quantile. The
    rest is like an independent error, whose variance follows the expected loss.
    """

    def surface_of(law: FittedModel) -> LossSurface:
        return LossSurface(law, book.scores(law), book.shares, coarse=True)

    f, h, weights = wide_lattice()
    surface = surface_of(fit.fitted_model)
    worst = np.argsort(surface(*surface.factors(f, h)))[::-1]
    place = int(np.searchsorted(np.cumsum(weights[worst]), (1 - q) * len(weights)))
    reach = min(place, len(worst) - 1 - place) // 4
    near = worst[place - reach : place + reach + 1]

    def parts(surface: LossSurface) -> tuple[float, float]:
        losses, mean = surface(*surface.factors(f[near], h[near])), surface.mean
        return np.average(losses, weights=weights[near]) - mean, mean

    systematic, mean = parts(surface)
    noise = max(whole**2 - systematic**2, 0) / max(mean, 1e-300)

    def capital(law: FittedModel) -> Array:
        systematic, mean = parts(surface_of(law))
        return np.sqrt(systematic**2 + noise * mean)

    return float(np.linalg.norm(law_deviations(fit, None, capital)))


def prediction_errors(
    fit: LoanFit, rho: float | None, exogs: Covariates, quantity: Quantity
) -> Array:
    """By the delta method."""
    fitted_model, cov = fit.fitted_model.with_rho(rho), law_covariance(fit, rho)
    gradients = prediction_gradients(fit, fitted_model, exogs, quantity, np.diag(cov) > 0)
    limiting = np.isinf(fitted_model.threshold(exogs[0]))
    return np.where(limiting, np.nan, delta_errors(gradients, cov))


def prediction_gradients(
    fit: LoanFit, fitted_model: FittedModel, exogs: Covariates, quantity: Quantity, wanted: Array
) -> Array:
    """By row and parameter. The coefficients act through two indexes, so each needs one step."""
    loans, layout = fitted_model.score(*exogs), fitted_model.layout
    gradients = np.zeros((len(loans.threshold), len(layout)))
    for side, (block, exog) in enumerate(zip(("pd", "lgd"), exogs[:2], strict=True)):
        move = _STEP * np.eye(2)[side][:, None]
        moved = (loans.indexes + sign * move for sign in (1, -1))
        up, down = (quantity(fitted_model, LinearPredictors(c, v, loans.times)) for c, v in moved)
        places = layout.positions(block)[: exog.shape[1]]
        gradients[:, places] = (up - down)[:, None] / (2 * _STEP) * exog
    # Ahead, the coefficients also move the factors that the last periods imply.
    blocks = ["w", "b1", "shape", "rho", "phi", "masses", *["pd", "lgd"] * bool(quantity.ahead)]
    of_time = layout.positions("lgd")[exogs[1].shape[1] :]
    at_these_scores, steps = partial(quantity, loans=loans), _steps(fitted_model)
    for place in np.union1d(layout.positions(*blocks), of_time):
        if wanted[place]:
            name = layout.names[place]
            gradients[:, place] += _slope(
                fit, fitted_model, at_these_scores, name, steps.item(place)
            )
    return gradients


def _slope(
    fit: LoanFit,
    fitted_model: FittedModel,
    function: Callable[[FittedModel], Array],
    name: str,
    step: float,
) -> Array:
    ends = np.clip(
        fitted_model.values[name] + np.array([step, -step]), *fit.parameter_info(name).span
    )
    up, down = (function(fitted_model.at({name: end})) for end in ends.tolist())
    return (up - down) / (ends[0] - ends[1])


def _steps(fitted_model: FittedModel) -> Array:
    """For each parameter, a step that moves no period's index by much, whatever the units."""
    layout, history = fitted_model.layout, fitted_model.history
    steps = np.full(len(layout), _STEP)
    if history is not None:
        sizes = np.abs(np.hstack([history.pd.rows, history.lgd.rows])).max(axis=0)
        steps[layout.positions("pd", "lgd")] /= np.where(sizes > 0, sizes, 1)
    return steps


def _covariance_root(cov: Array) -> Array:
    """Its columns are independent errors, each one sd long, that add up to this covariance."""
    sd = np.sqrt(np.diag(cov))
    sizes, axes = np.linalg.eigh(cov / np.outer(sd, sd))
    return sd[:, None] * (axes * np.sqrt(sizes.clip(0))) @ axes.T


def _varied(fit: LoanFit, if_on_boundary: str) -> Array:
    """The estimates that have a variance."""
    estimate = fit.estimate
    varied = estimate.having(Status.ESTIMATED, Status.NOT_IDENTIFIED) & (np.diag(estimate.cov) > 0)
    if not varied.any() or np.isnan(estimate.cov).any():
        raise PDLGDError("This fit has no standard errors to carry through.")
    if (edge := estimate.having(Status.BOUNDARY)).any():
        warn(f"{listing(np.array(estimate.names)[edge])} is on a boundary and {if_on_boundary}.")
    return varied
