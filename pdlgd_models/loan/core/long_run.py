"""Loans' PD and LGD in the long run, over all the states of the economy in a `LoanHistory`.

State m adds d_m to a loan's threshold c, and e_m to its location. The PD is the mean over the
states. The LGD is given default, so it weights each state by the loan's PD there.

A stress is a quantile of all that is systematic, and not of F alone. Otherwise a macro term would
seem to lower the risk that it only explains. So it is the quantile u of d_m + w F, over the states
and F together. State m reaches that at F_m = (u - d_m) / w, and its share in such periods follows
the normal density at F_m.

Shapes: M states, N loans, and K kinds of loan.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, softmax

from ...numerics import Array
from ...numerics.grouped import blocks
from ...numerics.roots import crossing
from .families.mixture import LoanTable
from .fitted_model import FittedModel, LinearPredictors

_PAIRS = 2**18  # of a loan and a state, held at once
_MOST_KINDS = 50  # that are each worth a table
_TOLERANCE = 1e-7  # of a table
_LEAST_LOADING = 1e-6  # at 0, a quantile over the states alone would have no F_m
_FAR = 12.0


def long_run_pd(model: FittedModel, loans: LinearPredictors, factor: float | None = None) -> Array:
    """Return the PD (N,), or the stressed PD at the quantile of a standard normal `factor`."""
    assert loans.history is not None
    if factor is None:
        # The PD ignores the location. With that at 0, the table needs only one dimension.
        by_threshold = loans._replace(location=np.zeros(len(loans.location)), times=None)
        return np.exp(_for_each_loan(partial(_log_pd, model), model, by_threshold))
    side = loans.history.pd
    level, _, _ = _at_quantile(side.shifts(model.beta), model.factors.pd_loading, factor)
    return model.default_probability(loans.threshold + level[side.kind], 0.0)


def long_run_lgd(model: FittedModel, loans: LinearPredictors, factor: float | None = None) -> Array:
    """Return the mean LGD (N,) given default, or in periods of the stress of `long_run_pd`."""
    if factor is None:
        return _for_each_loan(partial(_lgd_given_default, model), model, loans.floored())
    # Given F, the LGD ignores the threshold. With that at 0, the table needs only one dimension.
    by_location = loans._replace(threshold=np.zeros(len(loans.threshold)))
    return _for_each_loan(partial(_downturn_lgd, model, factor), model, by_location)


def long_run_loss(
    model: FittedModel, loans: LinearPredictors, factor: float | None = None
) -> Array:
    """Return the mean loss (N,), or that in periods of the stress of `long_run_pd`."""
    return long_run_pd(model, loans, factor) * long_run_lgd(model, loans, factor)


def lgd_at_own_quantile(model: FittedModel, loans: LinearPredictors, factor: float) -> Array:
    """Return the mean LGD (N,) with e_m + b1 G at the quantile of a standard normal `factor`."""
    assert loans.history is not None
    side, (_, loading) = loans.history.lgd, model.factors.shift_sds
    level, _, _ = _at_quantile(side.shifts(model.alpha), loading, factor)
    return model.mean_lgd_at(loans._replace(location=loans.location + level[side.kind]), 0.0)


def in_states(model: FittedModel, loans: LinearPredictors) -> list[LinearPredictors]:
    """Return the loans in each state of the economy."""
    threshold, location = _indexes(model, loans)
    each = zip(threshold, location, strict=True)
    return [LinearPredictors(*own, loans.times, segment=loans.segment) for own in each]


def _indexes(model: FittedModel, loans: LinearPredictors) -> tuple[Array, Array]:
    """Return the thresholds and the locations (M, N)."""
    assert loans.history is not None
    pd, lgd = loans.history.pd, loans.history.lgd
    return (
        loans.threshold + pd.shifts(model.beta)[:, pd.kind],
        loans.location + lgd.shifts(model.alpha)[:, lgd.kind],
    )


def stacked(loans: LinearPredictors, threshold: Array, location: Array) -> LinearPredictors:
    """Return the loans at these indexes (M, N) as M N loans."""
    times = loans.times and loans.times.take(np.tile(np.arange(threshold.shape[1]), len(threshold)))
    return LinearPredictors(threshold.ravel(), location.ravel(), times)


def _log_pd(model: FittedModel, loans: LinearPredictors) -> Array:
    threshold, _ = _indexes(model, loans)
    with np.errstate(divide="ignore", invalid="ignore"):
        return logsumexp(log_ndtr(threshold), axis=0) - np.log(len(threshold))


def _lgd_given_default(model: FittedModel, loans: LinearPredictors) -> Array:
    threshold, location = _indexes(model, loans)
    lgd = model.mean_lgd(stacked(loans, threshold, location)).reshape(location.shape)
    return (softmax(log_ndtr(threshold), axis=0) * lgd).sum(axis=0)


def _downturn_lgd(model: FittedModel, factor: float, loans: LinearPredictors) -> Array:
    assert loans.history is not None
    side, (threshold, location) = loans.history.pd, _indexes(model, loans)
    _, f, shares = _at_quantile(side.shifts(model.beta), model.factors.pd_loading, factor)
    g, sd = model.factors.g_given_f(f[:, side.kind])
    location = location + model.factors.lgd_shift(g)
    lgd = model.mean_lgd_at(stacked(loans, threshold, location), 0.0, sd)
    return (shares[:, side.kind] * lgd.reshape(location.shape)).sum(axis=0)


def _at_quantile(shifts: Array, loading: float, factor: float) -> tuple[Array, Array, Array]:
    """Find the quantile of shift + loading Z that a standard normal has at `factor`.

    `shifts` (M, K) are equally likely. Return that quantile (K,), the Z (M, K) that reaches it in
    each state, and each state's share (M, K) of the periods that lie there.
    """
    loading, tail = max(loading, _LEAST_LOADING), ndtr(-factor)

    def excess(level: Array, kinds: Array) -> Array:
        return tail - ndtr((shifts[:, kinds] - level) / loading).mean(axis=0)

    ends = (bound + loading * factor for bound in (shifts.min(), shifts.max()))
    level = crossing(excess, shifts.shape[1], *ends)
    z = (level - shifts) / loading
    return level, z.clip(-_FAR, _FAR), softmax(-(z**2) / 2, axis=0)


def _for_each_loan(
    figure: Callable[[LinearPredictors], Array], model: FittedModel, loans: LinearPredictors
) -> Array:
    """Return a `figure` (N,) that costs a pass over all the states for each loan.

    Among loans of one kind it is a smooth function of the threshold and the location. So where
    there are many, it is computed on a small grid of those, and interpolated.
    """
    history = loans.history
    assert history is not None
    values, left = np.empty(len(loans.threshold)), np.ones(len(loans.threshold), dtype=bool)
    kind = history.pd.kind * len(history.lgd.means) + history.lgd.kind
    if loans.times is None and len(kinds := np.unique(kind)) <= _MOST_KINDS:
        finite = np.isfinite(loans.threshold + loans.location)
        for rows in (np.flatnonzero(finite & (kind == own)) for own in kinds):
            location, threshold = loans.location[rows], loans.threshold[rows]
            if table := LoanTable.of(model.family.smoothness, location, threshold, _TOLERANCE):
                location, threshold = (points.ravel() for points in table.points)
                on_grid = loans.take(np.full(len(location), rows[0]))
                found = figure(on_grid._replace(threshold=threshold, location=location))
                values[rows], left[rows] = table.interpolated(found), False
    rest = np.flatnonzero(left)
    for part in blocks(len(rest), _PAIRS // len(history.states)):
        values[rest[part]] = figure(loans.take(rest[part]))
    return values
