"""The likelihood as a function of one parameter, maximised over the others."""

import math
from functools import partial

import numpy as np
from scipy.special import chdtri

from .._errors import warn
from .fit import Fit, Start, counted_names
from .intervals import mixture_cutoff, profile_limit

_EFFORTS: tuple[Start, Start] = ("near", "warm")
_SAME_PEAK = 0.01
_ROUGHEST = 0.02  # an error in the log-likelihood that hardly moves a limit
_NEAR_ZERO = 2.0  # in resolutions; docs/studies.md has the coverage that this gives


class Profile:
    """Refits with `name` held, each started from the last."""

    def __init__(self, fit: Fit, name: str) -> None:
        self._fit, self._name, self._latest = fit, name, fit
        self._traits = fit.traits(name)

    def deviance(self, value: float, start: Start = "warm") -> float:
        """Twice the fall in log-likelihood; NaN if the refit fails."""
        fit = self._fit
        fixed = {**fit.estimate.fixed, self._name: value}
        refit = self._latest.refit(fixed, start=start)
        if not _usable(refit):
            refit = fit.refit(fixed, start="cold")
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
        excess = 0.0
        if small_sample and traits.resolution and fit.dependence in counted_names(fit):
            excess = max(mixture_cutoff(alpha, {1: 0.5, 2: 0.5}) / max(cutoffs[0], 1e-12) - 1, 0)

        limits = []
        for edge, reachable, cutoff, extra in zip(
            traits.span, traits.reachable, cutoffs, (excess, 0), strict=True
        ):
            self._latest = fit
            quick, thorough = (partial(self._deflated, extra, start) for start in _EFFORTS)
            limit = profile_limit(quick, value, step, reachable, cutoff)
            # The walk follows one peak. If another is higher where it ends, the interval goes on.
            ended_early = limit not in (value, reachable) and not (
                math.isfinite(limit) and thorough(limit) > cutoff - _SAME_PEAK
            )
            if ended_early:
                limit = profile_limit(thorough, value, step, reachable, cutoff)
            if np.isnan(limit):
                warn(f"The profile likelihood of {name} could not be followed; a limit is NaN.")
            limits.append(edge if limit == reachable else limit)
        return limits[0], limits[1]

    def _deflated(self, excess: float, start: Start, value: float) -> float:
        """The deviance, less what a loading near 0 adds by also confining the covariance.

        At 0 the interval then agrees with the likelihood-ratio test.
        """
        nearness = max(0.0, 1 - value / self._traits.resolution / _NEAR_ZERO) ** 2 if excess else 0
        return self.deviance(value, start) / (1 + excess * nearness)


def _usable(refit: Fit) -> bool:
    return refit.estimate.converged or refit.estimate.llf_error < _ROUGHEST
