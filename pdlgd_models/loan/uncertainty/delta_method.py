"""The normal approximation, carried into a smooth figure by the delta method.

A figure y(theta) has about the variance g' V g, where g is its gradient and V is the covariance of
the estimates. That needs a few evaluations where draws need a thousand, and no random numbers.
Gradients are central differences. Shapes: n parameters in the fitted model's layout, and N loans.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...inference.prediction import delta_errors
from ...numerics import Array
from ..core.factors import FactorStructure, SegmentedFactors
from ..core.fitted_model import Covariates, FittedModel
from ..fit.record import LoanFit
from ..portfolio.book import Book
from ..portfolio.limit import coarse_surface
from ..portfolio.segment_limit import SegmentedSurface
from ..portfolio.surface import LossSurface
from ..prediction.rows import Quantity
from .sources import covariance_root, varied_estimates

_STEP = 1e-5
_SMALL = 1e-3  # of a standard error


def parameter_covariance(fit: LoanFit, rho: float | None) -> Array:
    """Return V (n, n). A `rho` that the user chose has no error."""
    layout, estimate = fit.fitted_model.layout, fit.estimate
    varied = varied_estimates(fit, "is taken as known")
    shown = [layout.at(name) for name in estimate.names]
    cov = np.zeros((len(layout), len(layout)))
    cov[np.ix_(shown, shown)] = estimate.cov * np.outer(varied, varied)
    for name in set(SegmentedFactors.CORRELATIONS) & set(layout.names):
        place, correlation = layout.at(name), fit.fitted_model.values[name]
        if rho is not None:
            cov[place], cov[:, place] = 0, 0
        elif fit.kind == "separate" and correlation:  # Fisher's variance of a sample correlation
            cov[place, place] = (1 - correlation**2) ** 2 / max(_pairs_behind(fit, name) - 3, 1)
    return cov


def _pairs_behind(fit: LoanFit, correlation: str) -> float:
    """Return about how many independent pairs of estimated factors give this correlation."""
    segments, periods = fit.fitted_model.designs.segments, fit.info.counts.lgd_periods
    if segments is None or correlation == FactorStructure.DEPENDENCE:
        return periods
    return periods * (len(segments) - 1)


def deviations(fit: LoanFit, rho: float | None, function: Callable[[FittedModel], Array]) -> Array:
    """Return how a function of the model moves with each independent error in the estimates.

    The errors run along a new first axis. The root sum of squares along it is the standard error.
    """
    fitted_model, cov = fit.fitted_model.with_rho(rho), parameter_covariance(fit, rho)
    places = np.flatnonzero(np.diag(cov) > 0)
    names = [fitted_model.layout.names[place] for place in places]
    values = np.array([fitted_model.values[name] for name in names])
    lower, upper = np.transpose([fit.parameter_info(name).span for name in names])

    def moved(step: Array) -> Array:
        ends = np.clip(values + step, lower, upper)
        return function(fitted_model.at(dict(zip(names, ends.tolist(), strict=True))))

    # Along these errors a step is small whatever the covariates' units and origins, which it need
    # not be along one coefficient.
    errors = covariance_root(cov[np.ix_(places, places)]).T
    return np.array([(moved(_SMALL * own) - moved(-_SMALL * own)) / (2 * _SMALL) for own in errors])


def capital_error(fit: LoanFit, book: Book, q: float, whole: float) -> float:
    """Return the standard error of a book's economic capital at level `q`, which is `whole`.

    The systematic part moves as the loss does, on average, in the scenarios at the quantile. The
    rest is like an independent error, whose variance follows the expected loss.
    """

    def surface_of(model: FittedModel) -> LossSurface | SegmentedSurface:
        return coarse_surface(model, book.predictors(model), book.shares)

    surface = surface_of(fit.fitted_model)
    normals, weights = surface.lattice()
    worst = np.argsort(surface(*surface.factors_at(normals)))[::-1]
    place = int(np.searchsorted(np.cumsum(weights[worst]), (1 - q) * len(weights)))
    reach = min(place, len(worst) - 1 - place) // 4
    near = worst[place - reach : place + reach + 1]

    def parts(surface: LossSurface | SegmentedSurface) -> tuple[float, float]:
        losses, mean = surface(*surface.factors_at(normals[:, near])), surface.mean
        return np.average(losses, weights=weights[near]) - mean, mean

    systematic, mean = parts(surface)
    noise = max(whole**2 - systematic**2, 0) / max(mean, 1e-300)

    def capital(model: FittedModel) -> Array:
        systematic, mean = parts(surface_of(model))
        return np.sqrt(systematic**2 + noise * mean)

    return float(np.linalg.norm(deviations(fit, None, capital)))


def prediction_errors(
    fit: LoanFit, rho: float | None, loans: Covariates, quantity: Quantity
) -> Array:
    """Return the standard error (N,) of each loan's prediction."""
    fitted_model, cov = fit.fitted_model.with_rho(rho), parameter_covariance(fit, rho)
    gradients = prediction_gradients(fit, fitted_model, loans, quantity, np.diag(cov) > 0)
    return delta_errors(gradients, cov)


def prediction_gradients(
    fit: LoanFit, fitted_model: FittedModel, loans: Covariates, quantity: Quantity, wanted: Array
) -> Array:
    """Return the predictions' gradients (N, n), which may be 0 for a parameter that is not
    `wanted`.

    All of a side's coefficients act through one linear predictor, so one step serves them all.
    """
    predictors, layout = fitted_model.predictors(loans), fitted_model.layout
    gradients = np.zeros((len(predictors.threshold), len(layout)))

    def moved(threshold: float = 0.0, location: float = 0.0) -> Array:
        shifted = predictors._replace(
            threshold=predictors.threshold + threshold, location=predictors.location + location
        )
        return quantity(fitted_model, shifted)

    on_pd = layout.positions("pd")
    on_lgd = layout.positions("lgd")[: loans.lgd_exog.shape[1]]  # not on the workout time
    in_threshold = (moved(threshold=_STEP) - moved(threshold=-_STEP)) / (2 * _STEP)
    in_location = (moved(location=_STEP) - moved(location=-_STEP)) / (2 * _STEP)
    gradients[:, on_pd] = in_threshold[:, None] * loans.pd_exog
    gradients[:, on_lgd] = in_location[:, None] * loans.lgd_exog

    # Ahead, the coefficients also move the factors that the last periods imply. In the long run,
    # those of the macro terms also move the states apart.
    others = np.flatnonzero(wanted)
    if not quantity.ahead:
        others = np.setdiff1d(others, [*on_pd, *on_lgd])
    steps = _steps(fitted_model)
    if loans.history is not None:
        for side, places in ((loans.history.pd, on_pd), (loans.history.lgd, on_lgd)):
            sizes = np.nanmax(np.abs(side.deviations), axis=(0, 1), initial=0)
            steps[places[side.columns]] = _STEP / np.where(sizes > 0, sizes, 1)
            others = np.union1d(others, places[side.columns])
    at_these_predictors = partial(quantity, loans=predictors)
    for place in others:
        name, step = layout.names[place], steps.item(place)
        gradients[:, place] += _slope(fit, fitted_model, at_these_predictors, name, step)
    return gradients


def _slope(
    fit: LoanFit,
    fitted_model: FittedModel,
    function: Callable[[FittedModel], Array],
    name: str,
    step: float,
) -> Array:
    """Return the derivative in one parameter, with steps that stay within its range."""
    span = fit.parameter_info(name).span
    high, low = np.clip(fitted_model.values[name] + np.array([step, -step]), *span).tolist()
    up, down = (function(fitted_model.at({name: end})) for end in (high, low))
    return (up - down) / (high - low)


def _steps(fitted_model: FittedModel) -> Array:
    """Return for each parameter a step that moves no period's index by much, whatever the units."""
    layout, evidence = fitted_model.layout, fitted_model.evidence
    steps = np.full(len(layout), _STEP)
    if evidence is not None:
        sizes = np.abs(np.hstack([evidence.pd.rows, evidence.lgd.rows])).max(axis=0)
        steps[layout.positions("pd", "lgd")] /= np.where(sizes > 0, sizes, 1)
    return steps
