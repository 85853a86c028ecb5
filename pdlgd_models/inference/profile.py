"""The likelihood as a function of one parameter, maximised over the others."""

import math
from functools import partial

import numpy as np
from scipy.special import chdtri

from .._errors import warn
from ..numerics import Array
from .fit import Fit, counted_names
from .intervals import mixture_cutoff, profile_limit

_SAME_PEAK = 0.01
_ROUGHEST = 0.02  # an error in the log-likelihood that hardly moves a limit
_NEAR_ZERO = 2.0  # in resolutions; docs/studies.md has the coverage that this gives


class Profile:
    """Refits with `name` held.

    The likelihood may have several peaks there. A refit that starts from the last one follows a
    single peak, which is quick; a figure that is reported also tries a fresh start.
    """

    def __init__(self, fit: Fit, name: str) -> None:
        self._fit, self._name, self._latest = fit, name, fit
        self._traits = fit.traits(name)

    def deviances(self, values: Array) -> Array:
        """At each value. They are visited outwards from the estimate, whatever their order."""
        estimate = self._fit.estimate
        best = estimate.values[estimate.names.index(self._name)]
        found: dict[float, float] = {}
        for side in (np.unique(values[values < best])[::-1], np.unique(values[values >= best])):
            self._latest = self._fit
            found |= {value: self.deviance(value) for value in side.tolist()}
        return np.array([found[value] for value in values.tolist()])

    def deviance(self, value: float, thorough: bool = True) -> float:
        """Twice the fall in log-likelihood; NaN if the refit fails."""
        fit = self._fit
        fixed = {**fit.estimate.fixed, self._name: value}
        refit = self._latest.refit(fixed, start="near")
        if thorough or not _usable(refit):
            fresh = fit.refit(fixed, start="cold")
            if not _usable(refit) or (_usable(fresh) and fresh.estimate.llf > refit.estimate.llf):
                refit = fresh
        if not _usable(refit):
            return math.nan
        self._latest = refit
        deviance = 2 * (fit.estimate.llf - refit.estimate.llf)
        if deviance < -1e-3:
            warn(
                f"With {self._name} = {value:.4g} the log-likelihood is higher than the fit's by "
                f"{-deviance / 2:.3g}, so the fit is a local maximum. Refit with start_params "
                "there."
            )
        return deviance

    def interval(self, alpha: float, small_sample: bool) -> tuple[float, float]:
        fit, name, traits = self._fit, self._name, self._traits
        position = fit.estimate.names.index(name)
        value = float(fit.estimate.values[position])
        se = math.sqrt(fit.estimate.shown_cov[position, position])
        step = min(se, (traits.span[1] - traits.span[0]) / 8) if se > 0 else 0.05
        calibration = traits.calibration if small_sample else None
        cutoffs = calibration.cutoffs(alpha) if calibration else (chdtri(1, alpha),) * 2
        at_zero = cutoffs[0]
        lost = len(fit.idle({name: 0.0}) & set(counted_names(fit)))
        if small_sample and traits.resolution and lost:
            at_zero = max(mixture_cutoff(alpha, {lost: 0.5, lost + 1: 0.5}), at_zero)

        lower, upper = traits.reachable
        # Whatever the test of a loading accepts, its interval holds.
        if not (at_zero > cutoffs[0] and self.deviance(0.0) < at_zero):
            excess = at_zero / cutoffs[0] - 1 if cutoffs[0] else 0
            lower = self._limit(value, step, lower, cutoffs[0], excess)
        upper = self._limit(value, step, upper, cutoffs[1], 0)
        if math.isnan(lower + upper):
            warn(f"The profile likelihood of {name} could not be followed; a limit is NaN.")
        return (
            traits.span[0] if lower == traits.reachable[0] else lower,
            traits.span[1] if upper == traits.reachable[1] else upper,
        )

    def _limit(self, value: float, step: float, edge: float, cutoff: float, excess: float) -> float:
        self._latest = self._fit
        thorough = partial(self._deflated, excess, True)
        limit = profile_limit(partial(self._deflated, excess, False), value, step, edge, cutoff)
        if limit in (value, edge) or (
            math.isfinite(limit) and thorough(limit) > cutoff - _SAME_PEAK
        ):
            return limit
        # That walk followed one peak, and another is higher where it ended.
        return profile_limit(thorough, value, step, edge, cutoff)

    def _deflated(self, excess: float, thorough: bool, value: float) -> float:
        """The deviance, less what a loading near 0 adds by also confining the covariance."""
        nearness = max(0.0, 1 - value / self._traits.resolution / _NEAR_ZERO) ** 2 if excess else 0
        return self.deviance(value, thorough) / (1 + excess * nearness)


def _usable(refit: Fit) -> bool:
    return refit.estimate.converged or refit.estimate.llf_error < _ROUGHEST
