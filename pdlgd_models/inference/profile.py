"""The likelihood as a function of one parameter, maximised over the others."""

import math
from functools import partial

from scipy.special import chdtri

from .._errors import warn
from .fit import Fit, Start, counted_names
from .intervals import mixture_cutoff, profile_limit

_SAME_PEAK = 0.01
_LADDER = (1, 2, 3, 4, 5, 6, 7, 9, 12, 16, 24, 40)  # in steps of about a standard error
_MOST_HALVINGS = 3
_ROUGHEST = 0.02  # an error in the log-likelihood that hardly moves a limit
_NEAR_ZERO = 2.0  # in resolutions; docs/studies.md has the coverage that this gives


class Profile:
    """Refits with `name` held.

    The likelihood may have several peaks there. So a refit follows the fit's own peak, along a
    ladder of values out from the estimate; and one for a figure that is reported is also started
    afresh. The ladder is fixed, so no figure depends on which others were asked for.
    """

    def __init__(self, fit: Fit, name: str) -> None:
        self._fit, self._name, self._info = fit, name, fit.parameter_info(name)
        position, (low, high) = fit.estimate.names.index(name), self._info.span
        se = math.sqrt(fit.estimate.shown_cov[position, position])
        self._position, self._estimate = position, float(fit.estimate.values[position])
        self._step = min(se, (high - low) / 8) if se > 0 else 0.05
        self._rungs: dict[float, Fit] = {}
        self._latest = self._estimate, fit

    def deviance(self, value: float, thorough: bool = True) -> float:
        """Twice the fall in log-likelihood; NaN if the refit fails."""
        fit, (last_value, last) = self._fit, self._latest
        closing_in = not thorough and abs(value - last_value) < self._step / 4  # on a limit
        refit = self._followed(last if closing_in else self._rung_before(value), value)
        if thorough or not _usable(refit):
            fresh = self._held(fit, value, "cold")
            if not _usable(refit) or (_usable(fresh) and fresh.estimate.llf > refit.estimate.llf):
                refit = fresh
        if not _usable(refit):
            return math.nan
        self._latest = value, refit
        deviance = 2 * (fit.estimate.llf - refit.estimate.llf)
        if deviance < -1e-3:
            warn(
                f"With {self._name} = {value:.4g} the log-likelihood is higher than the fit's by "
                f"{-deviance / 2:.3g}, so the fit is a local maximum. Refit with start_params "
                "there."
            )
        return deviance

    def _held(self, near: Fit, value: float, start: Start) -> Fit:
        return near.refit({**self._fit.estimate.fixed, self._name: value}, start=start)

    def _followed(self, near: Fit, value: float, halvings: int = _MOST_HALVINGS) -> Fit:
        """The refit from a nearby one. If that step is too long, it is taken in two halves."""
        refit = self._held(near, value, "near")
        if _usable(refit) or not halvings:
            return refit
        origin = float(near.estimate.values[self._position])
        halfway = self._held(near, (origin + value) / 2, "near")
        return self._followed(halfway, value, halvings - 1) if _usable(halfway) else refit

    def _rung_before(self, value: float) -> Fit:
        """The refit at the last rung between the estimate and this value."""
        fit, away, (low, high) = self._fit, value - self._estimate, self._info.reachable
        for steps in _LADDER:
            rung = self._estimate + math.copysign(steps * self._step, away)
            if steps * self._step >= abs(away) or not low < rung < high:
                break
            if rung not in self._rungs:
                refit = self._followed(fit, rung)
                self._rungs[rung] = refit if _usable(refit) else fit
            fit = self._rungs[rung]
        return fit

    def interval(self, alpha: float, small_sample: bool) -> tuple[float, float]:
        fit, name, parameter_info = self._fit, self._name, self._info
        calibration = parameter_info.calibration if small_sample else None
        cutoffs = calibration.cutoffs(alpha) if calibration else (chdtri(1, alpha),) * 2
        at_zero = cutoffs[0]
        lost = len(fit.idle({name: 0.0}) & set(counted_names(fit)))
        if small_sample and parameter_info.resolution and lost:
            at_zero = max(mixture_cutoff(alpha, {lost: 0.5, lost + 1: 0.5}), at_zero)

        lower, upper = parameter_info.reachable
        # Whatever the test of a loading accepts, its interval holds.
        if not (at_zero > cutoffs[0] and self.deviance(0.0) < at_zero):
            excess = at_zero / cutoffs[0] - 1 if cutoffs[0] else 0
            lower = self._limit(lower, cutoffs[0], excess)
        upper = self._limit(upper, cutoffs[1], 0)
        if math.isnan(lower + upper):
            warn(f"The profile likelihood of {name} could not be followed; a limit is NaN.")
        return (
            parameter_info.span[0] if lower == parameter_info.reachable[0] else lower,
            parameter_info.span[1] if upper == parameter_info.reachable[1] else upper,
        )

    def _limit(self, edge: float, cutoff: float, excess: float) -> float:
        value, step = self._estimate, self._step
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
        nearness = max(0.0, 1 - value / self._info.resolution / _NEAR_ZERO) ** 2 if excess else 0
        return self.deviance(value, thorough) / (1 + excess * nearness)


def _usable(refit: Fit) -> bool:
    return refit.estimate.converged or refit.estimate.llf_error < _ROUGHEST
