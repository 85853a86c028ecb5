"""The draws of the parameters with which the tests allow for estimation error."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..._errors import quietly
from ..._notes import Note
from ...inference.estimate import Status
from ...numerics import Array
from ..core.draws import POSTERIOR, ParameterDraws
from ..core.factors import FactorStructure
from ..core.factors.segmented import stem_of
from ..core.fitted_model import FittedModel
from ..fit.record import LoanFit
from ..sample.log import Log
from ..uncertainty.sources import normal_draws, read_source

_LEAST_DEGREES = 2


class Parameters(NamedTuple):
    """The `models` at D draws, and their `source` in words, which is empty for exact parameters.

    `scales` (D,) has, by side, what each draw multiplies the spread of the cycle by.
    """

    models: list[FittedModel]
    source: str
    scales: dict[str, Array]


def drawn_parameters(
    fit: LoanFit, given: Any, count: int, rng: np.random.Generator, log: Log
) -> Parameters:
    """Return up to `count` draws, from what the user `given` as `parameter_uncertainty`."""
    draws, estimate = read_source(fit, given), fit.estimate
    exact = Parameters([fit.fitted_model], "", {"pd": np.ones(1), "lgd": np.ones(1)})
    if not isinstance(draws, ParameterDraws):
        if not draws or estimate.having(Status.FIXED).all():
            return exact
        if np.isnan(estimate.cov).any() or not np.diag(estimate.cov).any():
            log.warn("The fit has no standard errors, so the tests leave out estimation error.")
            return exact
        with quietly() as caveats:  # on an estimate at a boundary, which the fit has warned of
            draws = normal_draws(fit, rng, stratified=count)
        log.notes += [Note(own.finding) for own in caveats if isinstance(own, Note)]
    log.notes += draws.caveats
    chosen = np.linspace(0, len(draws) - 1, min(count, len(draws))).astype(int)
    scales = dict.fromkeys(exact.scales, np.ones(len(chosen)))
    if draws.source != POSTERIOR:
        scales = _student_scales(fit, rng.permutation(len(chosen)))
    return Parameters([draws.models[place] for place in chosen], draws.source, scales)


def _student_scales(fit: LoanFit, order: Array) -> dict[str, Array]:
    """Return the scales that turn a normal prediction into Student's t, for draws in this `order`.

    A factor's variance is estimated from T periods, after k coefficients that only periods can
    determine, so it tends to be too small. As in a linear regression, the true one is then the
    estimate times T / chi-square(T - k). A posterior allows for that by itself.
    """
    model, info = fit.fitted_model, fit.info
    periods = len(fit.periods), info.counts.lgd_periods
    used = np.array(info.period_terms)  # on each side, the intercept and any macro terms
    if model.structure.dynamics:
        used += 1  # for the persistence
    used[1] += 1  # the LGD is tested given the defaults, which takes the correlation too
    estimated = {stem_of(name) for name in fit.estimate.free}
    scales = {}
    for side, loading, count, lost in zip(
        ("pd", "lgd"), FactorStructure.LOADINGS, periods, used, strict=True
    ):
        chi_squares = chdtri(max(count - lost, _LEAST_DEGREES), (order + 0.5) / len(order))
        scales[side] = np.sqrt(count / chi_squares) if loading in estimated else np.ones(len(order))
    return scales
