"""Integrating the factors out of the summaries, by expectation propagation for a batch of models.

The method is that of `estimation.autoregressive`, and serves independent periods too. But here each
side of a period has a site of its own, so every integral is in one dimension. That changes nothing
if one side is Gaussian. Otherwise `Marginal.cumulants` shows how much it misses.

Shapes: T periods, B models, and K quadrature nodes. An axis of length 2 runs over the two sides.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.chain import Moments, Site, updated
from ..estimation.quadrature import rule
from ..estimation.site_filter import chain_of_shifts
from ..estimation.sites import LGD, PD
from .side import Curves

_SWEEPS, _UNDAMPED = 60, 12  # after the second number, a site moves only half way
_SETTLED = 2e-2  # a move of a tilted distribution, in its own sds; llf feels less than its square
_MODE_ITERATIONS = 40
_FEW_MODELS = 6  # below this, a filter on floats for each is quicker than one on arrays

# From some models' positions and their sites, to each period's distribution given the others.
Cavities = Callable[[Array, Site], Moments]


class Fixpoint(NamedTuple):
    """Where the sweeps ended. Each field is (2, T, B).

    A side's site is exp(nu x - tau x^2 / 2) in its shift x. `mean` and `variance` are its cavity's.
    Z is the integral of its likelihood against that, and `correction` is log Z less log
    E_cavity[site]. That is NaN if the sweeps did not settle.
    """

    nu: Array
    tau: Array
    mean: Array
    variance: Array
    log_z: Array
    correction: Array

    def of_side(self, side: int) -> "SideState":
        return SideState(self.nu[side], self.tau[side], self.mean[side], self.variance[side])

    @property
    def shifts(self) -> Array:
        """The shifts' means under cavity times site."""
        return (self.mean + self.variance * self.nu) / (1 + self.variance * self.tau)

    @property
    def sites(self) -> Site:
        """Both sides' sites as one."""
        return _as_one(self.nu, self.tau)


class SideState(NamedTuple):
    """One side's site and cavity, as in `Fixpoint`."""

    nu: Array
    tau: Array
    mean: Array
    variance: Array


class Marginal(NamedTuple):
    """One side's tilted distribution, on nodes `z` (T, ..., K) that its cavity makes standard.

    `points` are the same nodes as arguments of the curve, whose `slope` and `curvature` are there.
    """

    log_z: Array
    weights: Array
    z: Array
    points: Array
    slope: Array
    curvature: Array

    @classmethod
    def of(cls, curves: Curves, mean: Array, sd: Array, guess: Array, nodes: int) -> "Marginal":
        """Integrate exp(A(mean + sd z)) over a standard normal z, whose mode is near `guess`."""
        mode, precision = _mode(curves, mean, sd, guess)
        unit, log_weights = rule(3 if curves.gaussian else nodes)
        z = mode[..., None] + unit / np.sqrt(precision)[..., None]
        points = mean[..., None] + sd[..., None] * z
        value, slope, curvature = curves.splines(points)
        logs = value - z**2 / 2 + log_weights
        peak = logs.max(axis=-1)
        weights = np.exp(logs - peak[..., None])
        total = weights.sum(axis=-1)
        log_z = peak + np.log(total) - np.log(precision) / 2
        return cls(log_z, weights / total[..., None], z, points, slope, curvature)

    def average(self, values: Array) -> Array:
        """Return the mean of values at the nodes."""
        return np.einsum("...k,...k->...", self.weights, values)

    def cumulants(self) -> tuple[Array, Array]:
        """Return the skewness and the excess kurtosis."""
        centred = self.z - self.average(self.z)[..., None]
        squares = centred * centred
        variance = self.average(squares)
        skew = self.average(squares * centred) / variance**1.5
        return skew, self.average(squares * squares) / variance**2 - 3


def propagate(
    curves: Sequence[Curves],
    cavities_of: Cavities,
    *,
    offsets: Array,
    keep: Array,
    nu: Array,
    tau: Array,
    nodes: int,
) -> Fixpoint:
    """Sweep from the sites `nu` and `tau` (2, T, B), until each model's stop moving.

    `offsets` (2, T, B) are added to the shifts before the curves take them. A period counts in a
    model if `keep` (T, B) marks it.
    """
    end = Fixpoint(nu * keep, tau * keep, *np.full((4, *nu.shape), np.nan))
    active = np.arange(keep.shape[1])
    for sweep in range(_SWEEPS):
        nu, tau, kept = end.nu[..., active], end.tau[..., active], keep[:, active]
        cavities = cavities_of(active, _as_one(nu, tau))
        move = np.zeros(len(active))
        for side in (LGD, PD):
            mean, variance = _side_cavity(cavities, side, nu, tau)
            state = SideState(nu[side], tau[side], mean, variance)
            update = _Update.of(curves[side], offsets[side][:, active], state, nodes)
            new_nu, new_tau, log_z, correction, moved = (
                np.where(kept, field, 0) for field in update
            )
            share = 1.0 if sweep < _UNDAMPED else 0.5
            nu[side] += share * (new_nu - nu[side])
            tau[side] += share * (new_tau - tau[side])
            move = np.maximum(move, moved.max(axis=0))
            found = new_nu, new_tau, mean, variance, log_z, correction
            for field, value in zip(end, found, strict=True):
                field[side][:, active] = value
        unsettled = move > _SETTLED  # which also lets a NaN go
        active = active[unsettled]
        if not len(active):
            return end
        end.nu[..., active], end.tau[..., active] = nu[..., unsettled], tau[..., unsettled]
    end.correction[..., active] = np.nan
    return end


def marginal_at(curves: Curves, offset: Array, state: SideState, nodes: int) -> Marginal:
    """Return the tilted distribution for a cavity, with the help of a site that is about right."""
    nu, tau, mean, variance = state
    sd = np.sqrt(variance)
    guess = sd * (nu - tau * mean) / np.maximum(1 + tau * variance, 0.1)
    return Marginal.of(curves, mean + offset, sd, guess, nodes)


class _Update(NamedTuple):
    """One side's new site, its correction, and how far it moves the shift's distribution."""

    nu: Array
    tau: Array
    log_z: Array
    correction: Array
    move: Array

    @classmethod
    def of(cls, curves: Curves, offset: Array, state: SideState, nodes: int) -> "_Update":
        """Match the tilted moments by Stein's identity, as `estimation.sites` does."""
        old_nu, old_tau, mean, variance = state
        tilted = marginal_at(curves, offset, state, nodes)
        z, slope = tilted.average(tilted.z), tilted.average(tilted.slope)
        z_gaps, slope_gaps = tilted.z - z[..., None], tilted.slope - slope[..., None]
        z_variance = tilted.average(z_gaps**2)
        regression = tilted.average(z_gaps * slope_gaps) / z_variance
        unexplained = tilted.average((slope_gaps - regression[..., None] * z_gaps) ** 2)
        tau = -tilted.average(tilted.curvature) - unexplained
        sd = np.sqrt(variance)
        nu = slope + tau * (mean + sd * z)

        pull, precision = nu - tau * mean, 1 + tau * variance
        of_site = (mean * (nu + pull) + pull**2 * variance / precision - np.log(precision)) / 2
        old_precision = 1 + old_tau * variance
        z_move = sd * (pull / precision - (old_nu - old_tau * mean) / old_precision)
        move = np.maximum(
            np.abs(z_move) / np.sqrt(z_variance), np.abs(old_precision / precision - 1)
        )
        return cls(nu, tau, tilted.log_z, tilted.log_z - of_site, move)


def _mode(curves: Curves, mean: Array, sd: Array, z: Array) -> tuple[Array, Array]:
    """Return the integrand's mode in z and its precision there, by Newton's method from `z`."""
    reach = np.full(z.shape, np.inf if curves.gaussian else 1.0)  # of one step, in the shift
    last = np.zeros(z.shape)
    for _ in range(_MODE_ITERATIONS):
        _, slope, curvature = curves.splines(mean + sd * z)
        precision = 1 - sd * sd * np.minimum(curvature, 0)
        step = (sd * slope - z) / precision
        far = step * step * precision > 0.1
        if not far.any():
            return z + step, precision
        # Where a curve's tails are convex, full-length steps could cross the mode for ever.
        move = sd * step
        reach[move * last < -(reach**2)] /= 2
        z, last = z + far * step / np.maximum(1, np.abs(move) / reach), move
    return z, precision


def _as_one(nu: Array, tau: Array) -> Site:
    return Site(nu[PD], nu[LGD], tau[PD], np.zeros_like(tau[PD]), tau[LGD])


def chain_cavities(parameters: Array, steps: Array, models: Array, sites: Site) -> Moments:
    """Given its first two arguments, this is the `Cavities` of chains with `parameters` (k, B)."""
    parameters = parameters[:, models]
    if parameters.shape[1] >= _FEW_MODELS or np.isinf(steps).all():
        return chain_of_shifts(parameters).cavities(steps, sites)
    each = [
        chain_of_shifts(own).cavities(steps, Site(*(field[:, model] for field in sites)))
        for model, own in enumerate(parameters.T)
    ]
    return Moments(*np.stack(each, axis=-1))


def _side_cavity(cavities: Moments, side: int, nu: Array, tau: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of one side's shift, given the other side's site too."""
    if side == PD:
        given = updated(cavities, Site(0.0, nu[LGD], 0.0, 0.0, tau[LGD]))
        return given.f, np.maximum(given.ff, 0)
    given = updated(cavities, Site(nu[PD], 0.0, tau[PD], 0.0, 0.0))
    return given.g, np.maximum(given.gg, 0)
