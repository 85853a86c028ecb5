"""The profile likelihood: a function of one parameter, maximised over all the others.

Its deviance at a value is 2 (llf - llf with the parameter held at that value). The profile interval
holds the values whose deviance is below the cut-off that `intervals` gives.
"""

import math
from collections.abc import Sequence
from functools import partial

from scipy.special import chdtri

from .._errors import warn
from .._notes import Note, phrase
from ..numerics.lockstep import run, together
from .estimate import Status
from .fit import LOG_LIKELIHOOD, Fit, Need, Start, counted_names
from .intervals import mixture_cutoff, profile_limit

_SAME_PEAK = 0.01  # deviances closer than this are taken to be of one local maximum
_LADDER = (1, 2, 3, 4, 5, 6, 7, 9, 12, 16, 24, 40)  # in steps of about a standard error
_MOST_HALVINGS = 3
_ROUGHEST = 0.02  # an error in the log-likelihood that hardly moves a limit
_NEAR_ZERO = 2.0  # in resolutions; docs/studies.md has the coverage that this gives


class Profile:
    """The profile likelihood of the parameter `name`, by refits that hold it.

    The likelihood of the other parameters may have several peaks. So a refit follows the fit's own
    peak, along a ladder of values out from the estimate. A refit whose figure is reported is also
    started afresh. The ladder is fixed, so no figure depends on which others were asked for.
    """

    def __init__(self, fit: Fit, name: str) -> None:
        self._fit = fit
        self._name = name
        self._info = fit.parameter_info(name)
        self._position = fit.estimate.names.index(name)
        self._estimate = float(fit.estimate.values[self._position])
        se = math.sqrt(fit.estimate.shown_cov[self._position, self._position])
        low, high = self._info.span
        self._step = min(se, (high - low) / 8) if se > 0 else 0.05
        self._need = LOG_LIKELIHOOD
        self._rungs: dict[float, Fit] = {}
        self._latest = dict.fromkeys((False, True), (self._estimate, fit))  # below it, and above

    async def deviance(self, value: float, thorough: bool = True) -> float:
        """Return twice the fall in log-likelihood at `value`, or NaN if the refit fails.

        A `thorough` refit is also started afresh, and the higher of the two maxima counts.
        """
        fit, upwards = self._fit, value > self._estimate
        last_value, last = self._latest[upwards]
        closing_in = not thorough and abs(value - last_value) < self._step / 4  # on a limit
        near = last if closing_in else await self._rung_before(value)
        if thorough:
            refits = await together([self._followed(near, value), self._held(fit, value, "cold")])
        else:
            refits = [await self._followed(near, value)]
            if not _usable(refits[0]):
                refits.append(await self._held(fit, value, "cold"))
        refit = max(refits, key=lambda one: (_usable(one), one.estimate.llf))
        if not _usable(refit):
            return math.nan
        self._latest[upwards] = value, refit
        deviance = 2 * (fit.estimate.llf - refit.estimate.llf)
        if deviance < -1e-3:
            finding = (
                f"With {self._name} = {value:.4g} the log-likelihood is higher than the fit's by "
                f"{-deviance / 2:.3g}, so the fit is a local maximum."
            )
            how = phrase("with start_params there", "in the Python package with start_params there")
            warn(Note.warning(finding, "Refit " + how + "."))
        return deviance

    async def _held(self, near: Fit, value: float, start: Start) -> Fit:
        fixed = {**self._fit.estimate.fixed, self._name: value}
        return await self._fit.quick_refit(fixed, near=near, start=start, need=self._need)

    async def _followed(self, near: Fit, value: float, halvings: int = _MOST_HALVINGS) -> Fit:
        """Refit at `value`, starting from `near`. If that fails, go there in two half steps."""
        refit = await self._held(near, value, "near")
        if _usable(refit) or not halvings:
            return refit
        origin = float(near.estimate.values[self._position])
        halfway = await self._held(near, (origin + value) / 2, "near")
        return await self._followed(halfway, value, halvings - 1) if _usable(halfway) else refit

    async def _rung_before(self, value: float) -> Fit:
        """Return the refit at the ladder's last rung between the estimate and `value`."""
        fit = self._fit
        away = value - self._estimate
        low, high = self._info.reachable
        for steps in _LADDER:
            rung = self._estimate + math.copysign(steps * self._step, away)
            if steps * self._step >= abs(away) or not low < rung < high:
                break
            if rung not in self._rungs:
                refit = await self._followed(fit, rung)
                self._rungs[rung] = refit if _usable(refit) else fit
            fit = self._rungs[rung]
        return fit

    async def deviances(self, values: Sequence[float]) -> list[float]:
        """Return the thorough `deviance` at each value."""
        # The ladder is climbed first, in both directions, so that most rungs are fitted only once.
        distinct = sorted(set(values))
        await together(map(self._rung_before, {*distinct[:1], *distinct[-1:]}))
        found = dict(zip(distinct, await together(map(self.deviance, distinct)), strict=True))
        return [found[value] for value in values]

    async def interval(self, alpha: float, small_sample: bool) -> tuple[float, float]:
        """Return the 1 - `alpha` interval. Without `small_sample` its cut-off is chi-squared's."""
        fit, name, info = self._fit, self._name, self._info
        if small_sample and info.calibration:
            lower_cutoff, upper_cutoff = info.calibration.cutoffs(alpha)
        else:
            lower_cutoff = upper_cutoff = chdtri(1, alpha)
        # A loading of 0 also takes other parameters out of the model, so its test has a higher
        # cut-off. Whatever that test accepts, the interval holds.
        at_zero = lower_cutoff
        lost = len(fit.idle({name: 0.0}) & set(counted_names(fit)))
        if small_sample and info.resolution and lost:
            at_zero = max(mixture_cutoff(alpha, {lost: 0.5, lost + 1: 0.5}), at_zero)

        # Far beyond every cut-off, it is enough to know that a value lies outside.
        self._need = Need(False, below=fit.estimate.llf - 2 * max(at_zero, upper_cutoff))
        least, most = info.reachable
        lower, upper = await together(
            [self._lower_limit(least, lower_cutoff, at_zero), self._limit(most, upper_cutoff, 0)]
        )
        if math.isnan(lower + upper):
            warn(
                f"The profile likelihood of {name} could not be computed far enough, so a limit "
                "of its interval is NaN."
            )
        low, high = info.span
        return low if lower == least else lower, high if upper == most else upper

    async def _lower_limit(self, least: float, cutoff: float, at_zero: float) -> float:
        """Return the lower limit, where a loading of 0 has the cut-off `at_zero`."""
        if at_zero > cutoff and await self.deviance(0.0) < at_zero:
            return least
        return await self._limit(least, cutoff, at_zero / cutoff - 1 if cutoff else 0)

    async def _limit(self, edge: float, cutoff: float, excess: float) -> float:
        """Return the limit on the side of `edge`. `excess` is as in `_deflated`."""
        value = self._estimate
        step = self._step
        thorough = partial(self._deflated, excess, True)
        limit = await profile_limit(
            partial(self._deflated, excess, False), value, step, edge, cutoff
        )
        if limit in (value, edge) or (
            math.isfinite(limit) and await thorough(limit) > cutoff - _SAME_PEAK
        ):
            return limit
        # That walk followed one peak, and another is higher where it ended.
        return await profile_limit(thorough, value, step, edge, cutoff)

    async def _deflated(self, excess: float, thorough: bool, value: float) -> float:
        """Return the deviance, scaled down near a loading of 0.

        Holding a loading at 0 also takes rho out of the model, so its test has a higher cut-off, 1
        + `excess` times the usual one. The divisor falls from that at 0 to 1 at `_NEAR_ZERO`
        resolutions, which moves the cut-off smoothly from the one to the other.
        """
        nearness = max(0.0, 1 - value / self._info.resolution / _NEAR_ZERO) ** 2 if excess else 0
        return await self.deviance(value, thorough) / (1 + excess * nearness)


def _usable(refit: Fit) -> bool:
    return refit.estimate.converged or refit.estimate.llf_error < _ROUGHEST


def has_profile(fit: Fit, name: str) -> bool:
    """Tell whether a parameter's interval needs refits: it does if it has an estimate."""
    status = fit.estimate.status[fit.estimate.names.index(name)]
    return status in (Status.ESTIMATED, Status.BOUNDARY)


def profile_intervals(
    fit: Fit, names: Sequence[str], alpha: float, small_sample: bool
) -> list[tuple[float, float]]:
    """Return the profile interval of each named parameter.

    A correlation that is not identified gets its whole range. Any other parameter that has no
    estimate gets NaN.
    """
    status = dict(zip(fit.estimate.names, fit.estimate.status, strict=True))

    async def interval(name: str) -> tuple[float, float]:
        if has_profile(fit, name):
            return await Profile(fit, name).interval(alpha, small_sample)
        if name == fit.dependence and status[name] is Status.NOT_IDENTIFIED:
            return fit.parameter_info(name).span
        return math.nan, math.nan

    return run(together(map(interval, names)))


def profile_deviances(fit: Fit, name: str, values: Sequence[float]) -> list[float]:
    """Return the deviance with one parameter held at each value, or NaN where the refit fails."""
    return run(Profile(fit, name).deviances(values))
