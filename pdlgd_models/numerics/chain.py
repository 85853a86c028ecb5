"""Two stationary AR(1) series, F and G: their paths, the Kalman filter and the smoother.

    F_t = phi_f F_{t-1} + e_t        G_t = phi_g G_{t-1} + u_t

The shocks e and u are normal, and correlated with each other. What a period's data say of
x = (F_t, G_t) enters as a `Site`, which is a Gaussian likelihood in natural form. The smoother is
the two-filter one (Fraser and Potter, 1969): a forward pass of `Moments` meets a backward pass of
sites, so a period can be left out of its own estimate, as expectation propagation needs.

`steps` (T,) counts the periods from each one back to the one before, and is infinite where the
series start afresh, as in the first period. The 2 x 2 algebra is written out, so that each field
can be a float or an array, and one call can filter a whole batch of models.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from . import Array


class Moments(NamedTuple):
    """A normal distribution of F and G: their means, and their covariance, which may
    be singular.
    """

    f: Any
    g: Any
    ff: Any
    fg: Any
    gg: Any

    def root(self) -> tuple[Any, Any, Any]:
        """Return (a, b, c) such that F = f + a Z and G = g + b Z + c R, for independent Z and R."""
        first = np.sqrt(np.maximum(self.ff, 0))
        shared = self.fg / np.where(first > 0, first, np.inf)
        return first, shared, np.sqrt(np.maximum(self.gg - shared**2, 0))

    def spread(self) -> tuple[float, float, float]:
        """Return the sd of F, the sd of G, and their correlation."""
        sd_f, sd_g = math.sqrt(self.ff), math.sqrt(self.gg)
        return sd_f, sd_g, min(max(float(self.fg) / (sd_f * sd_g), -1.0), 1.0)


class Site(NamedTuple):
    """The likelihood exp(nu'x - x' tau x / 2) of x = (F, G), up to a constant.

    It is that of an observation of x with the precision matrix tau, where nu is tau times the value
    observed. Unlike such an observation it still exists where tau is singular, or even negative. A
    period that says nothing has a site of zeros, and sites multiply by adding their fields.
    """

    nu_f: Any
    nu_g: Any
    tau_ff: Any
    tau_fg: Any
    tau_gg: Any

    def gradient(self, f: Any, g: Any) -> tuple[Any, Any]:
        """Return the derivatives of the site's log in F and in G, at this point."""
        return (
            self.nu_f - self.tau_ff * f - self.tau_fg * g,
            self.nu_g - self.tau_fg * f - self.tau_gg * g,
        )

    def on_factors(self, loading_f: float, loading_g: float) -> "Site":
        """Turn a site on (loading_f F, loading_g G) into one on (F, G)."""
        return Site(
            loading_f * self.nu_f,
            loading_g * self.nu_g,
            loading_f * loading_f * self.tau_ff,
            loading_f * loading_g * self.tau_fg,
            loading_g * loading_g * self.tau_gg,
        )


class _Transition(NamedTuple):
    """What a step in time keeps of the mean and of the covariance, and what its shocks add."""

    keep_f: Any
    keep_g: Any
    keep_ff: Any
    keep_fg: Any
    keep_gg: Any
    shock_ff: Any
    shock_fg: Any
    shock_gg: Any

    @property
    def shocks(self) -> Moments:
        return Moments(0.0, 0.0, self.shock_ff, self.shock_fg, self.shock_gg)


def updated(prior: Moments, site: Site) -> Moments:
    """Return the distribution that is proportional to `prior` times `site`: Kalman's update."""
    return Moments(*_update(prior, site))


def log_expectation(prior: Moments, site: Site) -> Array:
    """Return log E[site(x)] for x from `prior`: the period's term in the Kalman likelihood."""
    posterior = updated(prior, site)
    slope_f, slope_g = site.gradient(prior.f, prior.g)
    trace = prior.ff * site.tau_ff + 2 * prior.fg * site.tau_fg + prior.gg * site.tau_gg
    determinants = (prior.ff * prior.gg - prior.fg**2) * (
        site.tau_ff * site.tau_gg - site.tau_fg**2
    )
    linear = (
        site.nu_f * prior.f + site.nu_g * prior.g + slope_f * posterior.f + slope_g * posterior.g
    )
    return (linear - np.log1p(trace + determinants)) / 2


def greatest_correlation(phi_f: Any, phi_g: Any) -> Any:
    """Return corr(F, G) when one shock drives both. Unequal persistences keep it below 1."""
    return np.sqrt((1 - phi_f**2) * (1 - phi_g**2)) / (1 - phi_f * phi_g)


def consecutive(periods: int) -> Array:
    """Return the `steps` of so many periods with no gap between them."""
    return np.append(np.inf, np.ones(periods - 1))


@dataclass(frozen=True)
class Chain:
    """The two series, given by their persistences and their stationary covariance. Their mean is 0.

    Sites and moments for all periods have time along the first axis of each field.
    """

    phi_f: Any
    phi_g: Any
    ff: Any
    fg: Any
    gg: Any

    @classmethod
    def of_shocks(cls, phi_f: Any, phi_g: Any, sd_f: Any, sd_g: Any, r: Any) -> "Chain":
        """Build the series from their stationary sds and the correlation `r` of their shocks."""
        shared = sd_f * sd_g * r * greatest_correlation(phi_f, phi_g)
        return cls(phi_f, phi_g, sd_f**2, shared, sd_g**2)

    @property
    def stationary(self) -> Moments:
        """The distribution of any one period, when nothing has been observed."""
        return Moments(0.0, 0.0, self.ff, self.fg, self.gg)

    def scaled(self, f: float, g: float) -> "Chain":
        """Return the series f F and g G."""
        return Chain(self.phi_f, self.phi_g, self.ff * f * f, self.fg * f * g, self.gg * g * g)

    def later(self, now: Moments, steps: float) -> Moments:
        """Forecast so many periods on from `now`, with nothing observed in between."""
        return Moments(*_predict(now, self._transition(steps)))

    def predictions(self, steps: Array, sites: Site) -> Moments:
        """Run the Kalman filter, and return each period's distribution given the earlier sites."""
        if np.isinf(steps).all():  # independent periods need no loop
            means = np.zeros(np.broadcast_shapes(np.shape(sites.nu_f), np.shape(self.ff)))
            covariance = np.multiply.outer(np.ones(len(steps)), [self.ff, self.fg, self.gg])
            return Moments(means, means, *np.swapaxes(covariance, 0, 1))
        if np.ndim(self.ff):
            return self._batch_predictions(steps, sites)
        each = _by_period(sites)
        filtered = _update(self.stationary, each[0])  # only its shape survives the first step
        predicted = []
        for transition, site in zip(self._transitions(steps), each, strict=True):
            predicted.append(_predict(filtered, transition))
            filtered = _update(predicted[-1], site)
        return Moments(*_stacked(predicted))

    def backward_messages(self, steps: Array, sites: Site) -> Site:
        """Return for each period the one site that stands for those of all the later periods."""
        messages = [(0 * self.ff,) * 5]
        backwards = zip(self._transitions(steps)[:0:-1], _by_period(sites)[:0:-1], strict=True)
        for (keep_f, keep_g, keep_ff, keep_fg, keep_gg, *shock), site in backwards:
            both = [later + own for later, own in zip(messages[-1], site, strict=True)]
            # Integrating a shock out of a site is Kalman's update with the two roles swapped.
            f, g, ff, fg, gg = _update(both, (0.0, 0.0, *shock))
            messages.append((keep_f * f, keep_g * g, keep_ff * ff, keep_fg * fg, keep_gg * gg))
        return Site(*_stacked(messages[::-1]))

    def cavities(self, steps: Array, sites: Site) -> Moments:
        """Return each period's distribution given every site but its own."""
        predicted = self.predictions(steps, sites)
        if np.isinf(steps).all():
            return predicted
        return updated(predicted, self.backward_messages(steps, sites))

    def smoothed(self, steps: Array, sites: Site) -> Moments:
        """Return each period's distribution given all the sites."""
        return updated(self.cavities(steps, sites), sites)

    def smoothed_slopes(self, steps: Array, sites: Site) -> Array:
        """Return each period's regression on the one before, given all the sites: (T, 2, 2)."""
        seen = Site(*np.add(self.backward_messages(steps, sites), sites))
        step = _Transition(*np.transpose(self._transitions(steps)))
        shock = np.array([[step.shock_ff, step.shock_fg], [step.shock_fg, step.shock_gg]]).T
        precision = np.array([[seen.tau_ff, seen.tau_fg], [seen.tau_fg, seen.tau_gg]]).T
        kept = np.array([step.keep_f, step.keep_g]).T[:, None]
        return np.linalg.inv(np.eye(2) + shock @ precision) * kept

    def innovations(self, steps: Array, observed: Array, noise: Array) -> tuple[Array, Array]:
        """Return the one-step prediction errors of two noisy series, and their variances.

        `observed` (2, T, ...) is F and G plus independent errors with the variances `noise` (2, T).
        Both results have the shape of `observed`. F is predicted from the past, and G from the past
        and that period's F, so all the errors are independent.
        """
        errors, variances = np.empty((2, *observed.shape))
        filtered: Sequence[Any] = self.stationary
        periods = zip(self._transitions(steps), noise.T.tolist(), strict=True)
        for t, (transition, (noise_f, noise_g)) in enumerate(periods):
            f, g, ff, fg, gg = _predict(filtered, transition)

            error, variance = observed[0, t] - f, ff + noise_f
            errors[0, t], variances[0, t] = error, variance
            gain, carry = ff / variance, fg / variance
            f, g, gg = f + gain * error, g + carry * error, gg - carry * fg
            ff, fg = gain * noise_f, carry * noise_f

            error, variance = observed[1, t] - g, gg + noise_g
            errors[1, t], variances[1, t] = error, variance
            gain, carry = gg / variance, fg / variance
            f, g = f + carry * error, g + gain * error
            filtered = f, g, ff - carry * fg, carry * noise_g, gain * noise_g
        return errors, variances

    def paths(self, steps: Array, noise: Array, first: Moments | None = None) -> Array:
        """Turn standard normals (2, T, ...) into paths of F and G, of the same shape.

        The first period has the distribution `first`, or by default the stationary one.
        """
        if first is None and not (np.any(self.phi_f) or np.any(self.phi_g)):  # needs no loop
            own_f, shared, own_g = self.stationary.root()
            return np.array([own_f * noise[0], shared * noise[0] + own_g * noise[1]])
        paths = np.empty_like(noise)
        f = g = 0.0
        transitions = {step: self._transition(step) for step in set(steps.tolist())}
        roots = {step: transition.shocks.root() for step, transition in transitions.items()}
        for period, step in enumerate(steps.tolist()):
            if period == 0 and first is not None:
                f, g = first.f, first.g
                own_f, shared, own_g = first.root()
            else:
                f, g = transitions[step].keep_f * f, transitions[step].keep_g * g
                own_f, shared, own_g = roots[step]
            paths[0, period] = f = f + own_f * noise[0, period]
            paths[1, period] = g = g + shared * noise[0, period] + own_g * noise[1, period]
        return paths

    def consecutive_paths(self, normals: Array, first: Moments | None = None) -> Array:
        """Do as `paths` for T periods without gaps, from normals (2 T, S) in the periods' order."""
        periods = len(normals) // 2
        noise = np.swapaxes(normals.reshape(periods, 2, -1), 0, 1)
        return self.paths(consecutive(periods), noise, first)

    def _batch_predictions(self, steps: Array, sites: Site) -> Moments:
        """Do as `predictions` for a batch of models, with a third as many calls to NumPy.

        The covariances do not depend on nu, so they are run first. Given them, each period's mean
        is a linear function of the one before, whose coefficients are found for all periods at
        once.
        """
        stacked = {step: np.array(self._transition(step)) for step in set(steps.tolist())}
        onwards = [stacked[step] for step in [*steps[1:].tolist(), math.inf]]
        tau_ff, tau_fg, tau_gg = sites[2:]
        adjugates = np.stack([tau_gg, -tau_fg, tau_ff], axis=1)
        periods = zip(onwards, adjugates, tau_ff, tau_fg, tau_gg, strict=True)
        covariance = np.array([self.ff, self.fg, self.gg])
        predicted, filtered = [], []
        for transition, adjugate, on_ff, on_fg, on_gg in periods:  # as `_update` and `_predict`
            predicted.append(covariance)
            ff, fg, gg = covariance
            new = covariance + (ff * gg - fg * fg) * adjugate
            new /= 1 + new[0] * on_ff + (fg + new[1]) * on_fg + gg * on_gg
            filtered.append(new)
            covariance = transition[2:5] * new + transition[5:]

        # The next mean is keep (m + V (nu - tau m)), where V is the filtered covariance.
        keep, both = np.array([transition[:2] for transition in onwards]), np.array(filtered)
        on_f, on_g = keep * both[:, :2], keep * both[:, 1:]  # the two columns of keep V
        from_f = -(on_f * tau_ff[:, None] + on_g * tau_fg[:, None])
        from_g = -(on_f * tau_fg[:, None] + on_g * tau_gg[:, None])
        from_f[:, 0] += keep[:, 0]
        from_g[:, 1] += keep[:, 1]
        added = on_f * sites.nu_f[:, None] + on_g * sites.nu_g[:, None]
        means = np.zeros_like(added)
        for t in range(len(steps) - 1):
            f, g = means[t]
            means[t + 1] = from_f[t] * f + from_g[t] * g + added[t]
        return Moments(*np.swapaxes(means, 0, 1), *np.swapaxes(predicted, 0, 1))

    def _transition(self, steps: float) -> _Transition:
        if math.isinf(steps):
            f, g = 0 * self.phi_f, 0 * self.phi_g
        else:
            f, g = self.phi_f ** int(steps), self.phi_g ** int(steps)
        return _Transition(
            keep_f=f,
            keep_g=g,
            keep_ff=f * f,
            keep_fg=f * g,
            keep_gg=g * g,
            shock_ff=self.ff * (1 - f * f),
            shock_fg=self.fg * (1 - f * g),
            shock_gg=self.gg * (1 - g * g),
        )

    def _transitions(self, steps: Array) -> list[tuple[Any, ...]]:
        distinct = {step: tuple(self._transition(step)) for step in set(steps.tolist())}
        return [distinct[step] for step in steps.tolist()]


# The loops over periods pass plain tuples, in the order of the classes' fields, because building a
# named one takes about as long as the arithmetic.


def _predict(now: Sequence[Any], transition: Sequence[Any]) -> tuple[Any, ...]:
    f, g, ff, fg, gg = now
    keep_f, keep_g, keep_ff, keep_fg, keep_gg, shock_ff, shock_fg, shock_gg = transition
    return (
        keep_f * f,
        keep_g * g,
        keep_ff * ff + shock_ff,
        keep_fg * fg + shock_fg,
        keep_gg * gg + shock_gg,
    )


def _update(prior: Sequence[Any], site: Sequence[Any]) -> tuple[Any, ...]:
    """With the prior covariance V, the new one is (I + V tau)^-1 V, so V and tau may
    be singular.
    """
    f, g, ff, fg, gg = prior
    nu_f, nu_g, tau_ff, tau_fg, tau_gg = site
    det = ff * gg - fg * fg
    new_ff, new_fg, new_gg = ff + det * tau_gg, fg - det * tau_fg, gg + det * tau_ff
    shrink = 1 / (1 + new_ff * tau_ff + (fg + new_fg) * tau_fg + gg * tau_gg)
    ff, fg, gg = new_ff * shrink, new_fg * shrink, new_gg * shrink
    slope_f, slope_g = nu_f - tau_ff * f - tau_fg * g, nu_g - tau_fg * f - tau_gg * g
    return f + ff * slope_f + fg * slope_g, g + fg * slope_f + gg * slope_g, ff, fg, gg


def _by_period(sites: Site) -> list[Any]:
    fields = (field.tolist() if field.ndim == 1 else field for field in sites)
    return list(zip(*fields, strict=True))


def _stacked(periods: Sequence[Sequence[Any]]) -> list[Array]:
    return [np.array(field) for field in zip(*periods, strict=True)]
