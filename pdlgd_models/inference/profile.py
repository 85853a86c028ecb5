"""The likelihood as a function of one parameter, maximised over the others."""

import math
from functools import partial

import numpy as np
from scipy.special import chdtri

from .._errors import warn
from .fit import Fit, counted_names
from .intervals import mixture_cutoff, profile_limit

_NEAR_ZERO = 4.0  # in resolutions; docs/studies.md has the coverage that this gives


class Profile:
    """Refits with `name` held, each started from the last."""

    def __init__(self, fit: Fit, name: str) -> None:
        self._fit, self._name, self._latest = fit, name, fit
        self._traits = fit.traits(name)

    def deviance(self, value: float) -> float:
        """Twice the fall in log-likelihood; NaN if the refit fails."""
        fit = self._fit
        fixed = {**fit.estimate.fixed, self._name: value}
        refit = self._latest.refit(fixed)
        if not refit.estimate.converged:
            refit = fit.refit(fixed, warm=False)
        if not refit.estimate.converged:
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
        deviances = [self.deviance, self.deviance]
        if small_sample and traits.resolution and fit.dependence in counted_names(fit):
            excess = mixture_cutoff(alpha, {1: 0.5, 2: 0.5}) / max(cutoffs[0], 1e-12) - 1
            deviances[0] = partial(self._deflated, max(excess, 0))

        limits = []
        for edge, reachable, cutoff, deviance in zip(
            traits.span, traits.reachable, cutoffs, deviances, strict=True
        ):
            self._latest = fit
            limit = profile_limit(deviance, value, step, reachable, cutoff)
            if np.isnan(limit):
                warn(f"The profile likelihood of {name} could not be followed; a limit is NaN.")
            limits.append(edge if limit == reachable else limit)
        return limits[0], limits[1]

    def _deflated(self, excess: float, loading: float) -> float:
        """The deviance, less what a loading near 0 adds by also confining the covariance.

        At 0 the interval then agrees with the likelihood-ratio test.
        """
        nearness = max(0.0, 1 - loading / self._traits.resolution / _NEAR_ZERO) ** 2
        return self.deviance(loading) / (1 + excess * nearness)
