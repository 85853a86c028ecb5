"""Upper confidence limits for a book's long-run PD and LGDs, when bad periods come in runs.

Each figure becomes a target of the stand-in that calibrates a fit's profile intervals.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..._errors import PDLGDError, listing, warn
from ...data.portfolio import with_basis
from ...inference.persistent import PersistentCalibration, Target
from ...inference.surrogate import LEVELS, SD_F, SD_G, SHOCKS, Z_F, Z_G
from ...numerics import Array
from ...numerics.chain import greatest_correlation
from ...numerics.normal import complement, density
from ..core.fitted_model import FittedModel
from ..core.parameters import PERSISTENCE
from ..fit.calibration import Reduced, reduced
from ..fit.record import LEAST_PERIODS, FitOptions, LoanFit, fit_sample
from ..portfolio.book import Book
from ..prediction.rows import Quantity
from .delta_method import prediction_gradients

_LEAST_LOADING = 1e-3  # at 0, nothing would show what a correlation does
_VAST = 10  # times the estimate's odds


def margins(fit: LoanFit, book: Book, level: float, q: float) -> pd.DataFrame:
    if not fit.estimate.free:
        raise PDLGDError("Nothing in this fit was estimated, so it has no estimation error.")
    quantities = {"pd": Quantity("pd", None)}
    if fit.fitted_model.has_lgd:
        quantities |= {"lgd": Quantity("lgd", None), "downturn_lgd": Quantity("lgd", ndtri(q))}
    loans = book.scores(fit.fitted_model)
    estimates = np.array(
        [book.shares @ one(fit.fitted_model, loans) for one in quantities.values()]
    )
    source = _with_persistence(fit)
    free = _free(source)
    law = source.fitted_model.at(
        {n: max(source.fitted_model.values[n], _LEAST_LOADING) for n in ("w", "b1") if n in free}
    )
    surrogate = reduced(law, free)
    targets = [_target(source, law, surrogate, book, one) for one in quantities.values()]
    upper = np.full(len(targets), np.nan)
    for place in np.flatnonzero((estimates > 0) & (estimates < 1)):
        target, own = targets[place], ndtri(estimates[place])
        if target is None:
            upper[place] = estimates[place]
            continue
        limit = PersistentCalibration(surrogate.model, target).upper_limit(level)
        # An estimate above the AR(1) fit's still gets the whole of that fit's margin.
        lead = max(own - target.function(surrogate.model.start).item(), 0)
        upper[place] = max(ndtr(limit + lead), estimates[place])
    odds = upper * (1 - estimates) > _VAST * estimates * (1 - upper)
    if odds.any() and set(PERSISTENCE) & free:
        warn(
            f"The data hardly bound {listing(np.array(list(quantities))[odds])} from above, since "
            "they cannot rule out cycles far longer than the sample. To judge how long cycles "
            "last, hold phi_f and phi_g with fixed=, in a fit with dynamics='ar1'."
        )
    frame = {"estimate": estimates, "upper": upper, "margin": upper - estimates}
    per_year = fit.fitted_model.designs.periods_per_year
    return with_basis(pd.DataFrame(frame, list(quantities)), per_year, book.weighting)


def _with_persistence(fit: LoanFit) -> LoanFit:
    """The fit itself, or its model with AR(1) factors."""
    if fit.fitted_model.history is None:
        fit.info.calendar.require_order("A margin of conservatism")
        held = fit.held
        if len(fit.periods) < LEAST_PERIODS:
            warn(
                f"{len(fit.periods)} periods cannot show dependence over time, so the margins take "
                "them as independent, and are probably too small."
            )
            held |= dict.fromkeys(PERSISTENCE[: 1 + fit.fitted_model.has_lgd], 0.0)
        fit = fit_sample(fit.kind, fit.sample, held, FitOptions(dynamics="ar1"))
    if not fit.estimate.converged or np.isnan(fit.estimate.cov).any():
        raise PDLGDError(
            "A margin of conservatism needs the fit with dynamics='ar1' to converge, and it does "
            "not. Try fewer terms, or longer periods."
        )
    return fit


def _free(fit: LoanFit) -> set[str]:
    """A separate fit predicts with a correlation, so that has an error too."""
    held, free = fit.estimate.fixed, set(fit.estimate.free)
    if fit.kind == "separate" and 0 not in (held.get("w"), held.get("b1")):
        free.add("rho")
    return free - fit.idle(held)


def _target(
    fit: LoanFit, law: FittedModel, surrogate: Reduced, book: Book, asked: Quantity
) -> Target | None:
    """The figure's probit, taken as linear in the coefficients, w, b1 and b1 rho.

    None if it rests on held parameters alone.
    """
    layout = law.layout
    value = ndtri(np.clip(book.shares @ asked(law, book.scores(law)), 1e-100, 1 - 1e-15))
    wanted = np.isin(layout.names, list(_free(fit) - set(PERSISTENCE)))
    exogs = book.pd_exog, book.lgd_exog, book.times
    slopes = book.shares @ prediction_gradients(fit, law, exogs, asked, wanted) / density(value)
    # The stand-in's PD coefficients are those given F, so a reported one moves with w. One that is
    # held does not, and is left out with the other held parameters.
    slopes = np.where(wanted, slopes, 0)
    if not slopes.any():
        return None
    on_pd, on_lgd, root = slopes[layout["pd"]], slopes[layout["lgd"]], complement(law.w)
    on_w, on_b1, on_rho = slopes[layout.positions("w", "b1", "rho")]
    on_product = on_rho / law.b1 if law.b1 else 0.0
    function = partial(
        _linear,
        (on_pd @ law.beta / root, on_pd @ surrogate.weights[0], on_lgd @ surrogate.weights[1]),
        (on_w, on_b1 - on_product * law.rho, on_product),
    )
    variance = _variance_from_shape(fit, slopes[[layout.at(name) for name in fit.estimate.names]])
    within = np.concatenate([root * on_pd @ surrogate.blurs[0], on_lgd @ surrogate.blurs[1]])
    offset = value - function(surrogate.model.start).item()
    return Target(lambda x: offset + function(x), blur=float(np.sqrt(variance + within @ within)))


def _variance_from_shape(fit: LoanFit, slopes: Array) -> float:
    """The stand-in takes the LGD family's own parameters as known. This is what they explain."""
    cov = fit.estimate.cov
    own = np.isin(fit.estimate.names, list(fit.fitted_model.family.ranges)) & (np.diag(cov) > 0)
    shared = cov[own] @ slopes
    return float(shared @ np.linalg.solve(cov[np.ix_(own, own)], shared))


def _linear(
    levels: tuple[float, Array, Array], factors: tuple[float, float, float], parameters: Array
) -> Array:
    (pd_level, *weights), (on_w, on_b1, on_product) = levels, factors
    pd_move, lgd_move = (np.tensordot(own, parameters[LEVELS:], 1) for own in weights)
    s, b1 = parameters[[SD_F, SD_G]]
    rho = parameters[SHOCKS] * greatest_correlation(*np.tanh(parameters[[Z_F, Z_G]]))
    of_pd = (pd_level + pd_move + on_w * s) / np.hypot(1, s)
    return of_pd + lgd_move + b1 * (on_b1 + on_product * rho)
