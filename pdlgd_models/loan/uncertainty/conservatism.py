"""Margins of conservatism: upper confidence limits for a book's long-run PD and LGDs.

By default they are limits of the profile likelihood, which allow for runs of bad periods. The
probit of each figure is taken as linear in the coefficients, w, b1 and b1 rho, and so becomes a
target of the surrogate that calibrates a fit's profile intervals. With draws of the parameters, a
limit is simply the figure's quantile over the draws. With segments the surrogate is that of
their mean cycle, to which `own_cycles` adds the rest.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..._errors import PDLGDError, listing, warn
from ..._notes import Note, option
from ..._phrases import FIXED
from ..._progress import stage
from ...data.portfolio import with_basis
from ...inference.persistent import PersistentCalibration, Target
from ...inference.surrogate import FIRST_LEVEL, SD_F, SD_G, SHOCKS, Z_F, Z_G
from ...numerics import Array
from ...numerics.chain import greatest_correlation
from ...numerics.normal import density
from ..core.draws import POSTERIOR, ParameterDraws
from ..core.factors import HIDDEN, FactorStructure, SegmentedFactors
from ..core.factors.segmented import loading_names, stem_of
from ..core.fitted_model import FittedModel
from ..core.one_cycle import as_one_cycle
from ..fit.calibration import Reduced, reduced
from ..fit.estimator import LEAST_PERIODS, FitOptions
from ..fit.record import LoanFit, fit_sample
from ..portfolio.book import Book
from ..prediction.rows import Quantity
from .delta_method import prediction_gradients
from .own_cycles import OwnCycles

_LEAST_LOADING = 1e-3  # at 0, nothing would show what a correlation does
_VAST = 10  # times the estimate's odds
_AR1 = option("dynamics", "ar1")


@stage("Margins")
def margins(
    fit: LoanFit, book: Book, level: float, q: float, draws: ParameterDraws | None
) -> pd.DataFrame:
    """Return each figure's estimate, its one-sided limit at `level`, and the margin
    between them.
    """
    if not fit.estimate.free:
        raise PDLGDError("Nothing in this fit was estimated, so it has no estimation error.")
    quantities = {"pd": Quantity("pd", None)}
    if fit.fitted_model.has_lgd:
        quantities |= {"lgd": Quantity("lgd", None), "downturn_lgd": Quantity("lgd", ndtri(q))}
    loans = book.predictors(fit.fitted_model)
    estimates = {
        name: book.shares @ one(fit.fitted_model, loans) for name, one in quantities.items()
    }
    table = pd.DataFrame({"estimate": estimates})
    if draws is None:
        table["upper"] = _profile_limits(fit, book, quantities, table["estimate"], level)
    else:
        upper = np.maximum(_quantiles(draws, book, quantities, level), table["estimate"])
        # A class with one outcome only is at its limit in every draw, which measures no error.
        table["upper"] = upper.where(table["estimate"].between(0, 1, inclusive="neither"))
        table.attrs["notes"] = [_on_draws(fit, draws), *draws.caveats]
    table.attrs["notes"] = [*table.attrs.get("notes", []), *book.notes]
    table["margin"] = table["upper"] - table["estimate"]
    return with_basis(table, fit.fitted_model.designs.periods_per_year, book.weighting)


def _quantiles(
    draws: ParameterDraws, book: Book, quantities: dict[str, Quantity], level: float
) -> Array:
    figures = []
    for draw, model in enumerate(draws.models):
        loans = draws.predictors(draw, book.covariates)
        figures.append([book.shares @ quantity(model, loans) for quantity in quantities.values()])
    return np.quantile(figures, level, axis=0)


def _on_draws(fit: LoanFit, draws: ParameterDraws) -> Note:
    if draws.source == POSTERIOR:
        finding = f"The limits are quantiles over {draws}, and so rest on its priors too"
        if fit.fitted_model.evidence is not None:
            return Note(f"{finding}.")
        return Note(f"{finding}. They take periods as independent.", "Fit with " + _AR1 + ".")
    finding = f"The limits are quantiles over {draws}. They are too low where there are few cycles"
    if fit.fitted_model.evidence is None:
        finding += ", and they take periods as independent"
    return Note(
        f"{finding}.",
        "Leave " + option("parameter_uncertainty") + " out for limits that allow for that.",
    )


def _profile_limits(
    fit: LoanFit, book: Book, quantities: dict[str, Quantity], estimates: pd.Series, level: float
) -> pd.Series:
    persistent = _with_persistence(fit)
    free, values = _free(persistent), persistent.fitted_model.values
    loadings = [n for n in persistent.estimate.free if stem_of(n) in FactorStructure.LOADINGS]
    model = persistent.fitted_model.at({n: max(values[n], _LEAST_LOADING) for n in loadings})
    mean_cycle = as_one_cycle(model)
    reduction = reduced(mean_cycle, free)
    own = OwnCycles.of(model, mean_cycle, are_estimated=_may_have_own_cycles(persistent))
    upper = pd.Series(np.nan, estimates.index)
    for name, estimate in estimates[(estimates > 0) & (estimates < 1)].items():
        target = _target(persistent, model, (reduction, own), book, quantities[name])
        if target is None:
            upper[name] = estimate
            continue
        calibration = PersistentCalibration(reduction.surrogate, target)
        limit = calibration.upper_limit(level)
        if own.exist:
            # The mean cycle favours the sites with most defaults, so its maximum drifts from the
            # real fit's. It gives only the limit's distance from the estimate.
            limit -= calibration.drift
        # A fit without AR(1) factors may give a higher figure. It still gets the whole margin.
        under_ar1 = target.function(reduction.surrogate.start).item()
        upper[name] = max(ndtr(limit + max(ndtri(estimate) - under_ar1, 0)), estimate)

    vast = upper * (1 - estimates) > _VAST * estimates * (1 - upper)
    if vast.any() and FactorStructure.names_persistence(free):
        finding = (
            f"The data hardly bound {listing(upper.index[vast])} from above, since they cannot "
            "rule out cycles far longer than the sample."
        )
        remedy = "To judge how long cycles last, hold phi_f and phi_g with " + FIXED
        warn(Note.warning(finding, remedy + ", in a fit with " + _AR1 + "."))
    return upper


def _with_persistence(fit: LoanFit) -> LoanFit:
    """Return the fit itself if it has AR(1) factors, and otherwise its model fitted with them."""
    if fit.fitted_model.evidence is None:
        fit.info.calendar.require_order("A margin of conservatism")
        held = fit.held
        if len(fit.periods) < LEAST_PERIODS:
            warn(
                f"{len(fit.periods)} periods cannot show dependence over time, so the margins take "
                "them as independent, and are probably too small."
            )
            names = [name for name in FactorStructure.PERSISTENCE if name not in HIDDEN[fit.kind]]
            held |= dict.fromkeys(names, 0.0)
        fit = fit_sample(fit.kind, fit.sample, held, FitOptions(dynamics="ar1"))
    if not fit.estimate.converged or np.isnan(fit.estimate.cov).any():
        raise PDLGDError(
            "A margin of conservatism needs the fit with " + _AR1 + " to converge, and it does "
            "not. Try fewer terms, or longer periods."
        )
    return fit


def _free(fit: LoanFit) -> set[str]:
    """Return the parameters that have an error, as a model without segments names them. A separate
    fit's correlation is among them.
    """
    free = set(fit.estimate.free)
    if fit.kind == "separate":
        free.update(SegmentedFactors.CORRELATIONS)
    free = {stem_of(name) for name in free - fit.idle(fit.estimate.fixed)}
    if fit.segmentation and free & set(SegmentedFactors.CORRELATIONS):
        free.add(FactorStructure.DEPENDENCE)
    return free


def _may_have_own_cycles(fit: LoanFit) -> bool:
    held = fit.estimate.fixed
    return any(
        held.get(name) != 1 for name in SegmentedFactors.SHARES if name in fit.estimate.names
    )


@dataclass(frozen=True)
class _LinearProbit:
    """A figure's probit, up to a constant, as a function of the surrogate's parameters.

    The fields are its slopes: in beta as a whole, in the surrogate's levels through each side, and
    in w, in b1 and in the product b1 rho. The last is the `excess` of `OwnCycles`.
    """

    on_beta: float
    on_pd_levels: Array
    on_lgd_levels: Array
    on_w: float
    on_b1: float
    on_product: float
    excess: Array

    def __call__(self, parameters: Array) -> Array:
        s, b1 = parameters[[SD_F, SD_G]]
        product = b1 * parameters[SHOCKS] * greatest_correlation(*np.tanh(parameters[[Z_F, Z_G]]))
        if self.excess.any():  # from the segments' mean to one segment
            (ff, fg), (_, gg) = self.excess
            covariance = s * product + fg
            s, b1 = np.sqrt(np.maximum([s**2 + ff, b1**2 + gg], _LEAST_LOADING**2))
            product = covariance / s
        pd_move = np.tensordot(self.on_pd_levels, parameters[FIRST_LEVEL:], 1)
        lgd_move = np.tensordot(self.on_lgd_levels, parameters[FIRST_LEVEL:], 1)
        of_pd = (self.on_beta + pd_move + self.on_w * s) / np.hypot(1, s)
        return of_pd + lgd_move + self.on_b1 * b1 + self.on_product * product


def _target(
    fit: LoanFit,
    whole: FittedModel,
    cycles: tuple[Reduced, OwnCycles],
    book: Book,
    quantity: Quantity,
) -> Target | None:
    """Return a figure's probit as a target, or None if it rests on held parameters alone.

    With segments, the target's loadings are the typical ones.
    """
    (reduction, own), model = cycles, whole.typical_segment
    layout, factors = model.layout, model.factors
    wanted = np.isin(layout.names, list(_free(fit) - set(factors.PERSISTENCE)))
    # The surrogate's PD coefficients are those given F, so a reported one moves with w. One that is
    # held does not, and is left out with the other held parameters.
    slopes = _typical_slopes(fit, whole, book, quantity, wanted)
    if not slopes.any():
        return None
    on_pd, on_lgd = slopes[layout["pd"]], slopes[layout["lgd"]]
    on_w, on_b1, on_rho = slopes[layout.positions("w", "b1", "rho")]
    on_product = on_rho / factors.b1 if factors.b1 else 0.0
    function = _LinearProbit(
        on_beta=on_pd @ model.beta / factors.idiosyncratic_sd,
        on_pd_levels=on_pd @ reduction.pd.levels,
        on_lgd_levels=on_lgd @ reduction.lgd.levels,
        on_w=on_w,
        on_b1=on_b1 - on_product * factors.rho,
        on_product=on_product,
        excess=own.excess,
    )
    start = reduction.surrogate.start
    within = np.append(
        factors.idiosyncratic_sd * on_pd @ reduction.pd.within, on_lgd @ reduction.lgd.within
    )
    by_name = dict(zip(layout.names, slopes, strict=True))
    variance = within @ within + _variance_from_shape(fit, by_name)
    if whole.segmented:
        variance += own.variance_of(lambda excess: replace(function, excess=excess)(start).item())
        variance += _variance_from_loadings(fit, whole, book, quantity)
    offset = _probit(whole, book, quantity) - function(start).item()
    return Target(lambda x: offset + function(x), within_sd=float(np.sqrt(variance)))


def _probit(model: FittedModel, book: Book, quantity: Quantity) -> float:
    figure = book.shares @ quantity(model, book.predictors(model))
    return float(ndtri(np.clip(figure, 1e-100, 1 - 1e-15)))


def _typical_slopes(
    fit: LoanFit, whole: FittedModel, book: Book, quantity: Quantity, wanted: Array
) -> Array:
    """Return the slopes (n,) of the figure's probit in the `wanted` parameters of a model without
    segments, and 0 in the others. All the segments' loadings move in proportion to the typical one.
    """
    typical, slopes = whole.typical_factors.values, np.zeros(len(wanted))
    for code, rows in book.by_segment():
        model = whole.of_segment(code, with_state=False)
        gradients = prediction_gradients(fit, model, book.covariates.take(rows), quantity, wanted)
        for name in FactorStructure.LOADINGS:
            if typical[name]:
                gradients[:, model.layout.at(name)] *= model.values[name] / typical[name]
        slopes += book.shares[rows] @ gradients
    return np.where(wanted, slopes / density(_probit(whole, book, quantity)), 0)


def _variance_from_loadings(
    fit: LoanFit, model: FittedModel, book: Book, quantity: Quantity
) -> float:
    """Return the variance due to the ratios of the segments' loadings, if those vary."""
    segments, names = model.designs.segments, model.layout.names
    assert segments is not None
    groups = [np.isin(names, loading_names(segments, name)) for name in segments.vary]
    if not groups:
        return 0.0
    wanted, values = np.any(groups, axis=0), np.array([model.values[name] for name in names])
    gradients = prediction_gradients(fit, model, book.covariates, quantity, wanted)
    slopes = np.where(wanted, book.shares @ gradients / density(_probit(model, book, quantity)), 0)
    for group in groups:
        # The surrogate already has the error of moving them all in proportion.
        if (loadings := values[group]).any():
            slopes[group] -= loadings * (slopes[group] @ loadings) / (loadings @ loadings)
    slopes = slopes[[names.index(name) for name in fit.estimate.names]]
    return float(slopes @ fit.estimate.cov @ slopes)


def _variance_from_shape(fit: LoanFit, by_name: dict[str, float]) -> float:
    """Return the variance due to the LGD family's own parameters, which the surrogate holds."""
    cov, slopes = fit.estimate.cov, [by_name.get(name, 0.0) for name in fit.estimate.names]
    own = np.isin(fit.estimate.names, list(fit.fitted_model.family.ranges)) & (np.diag(cov) > 0)
    shared = cov[own] @ slopes
    return float(shared @ np.linalg.solve(cov[np.ix_(own, own)], shared))
