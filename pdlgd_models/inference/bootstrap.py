"""The bootstrap, for any kind of results.

Each replicate is a refit to a sample from the fit's `Resampler`. Intervals are Efron's (1987)
bias-corrected percentile ones. Their acceleration is 0, except for a quantity that rests on a
class's few defaults.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._errors import PDLGDError, attempt, check_level, listing, warn
from .._parallel import Rng, replicate
from ..display.tables import Printable, Summary, Table
from ..numerics import Array
from .estimate import Status
from .fit import Fit, Resampler

_MANY_UNDETERMINED = 0.025  # as many as a 95% interval leaves in one tail


def describe_failures(failures: Mapping[str, int], total: int) -> str:
    causes = "; ".join(f"{cause} ({count})" for cause, count in Counter(failures).most_common(3))
    return f"{sum(failures.values()):,} of {total:,} replicates failed" + (
        f" and are left out: {causes}." if failures else "."
    )


def report_failures(failures: Mapping[str, int], total: int) -> None:
    if sum(failures.values()) == total:
        raise PDLGDError(describe_failures(failures, total))
    if failures:
        warn(describe_failures(failures, total))


def named_values(function: Callable[[Any], Any] | None, results: Any) -> dict[str, float]:
    """Return by name what a user's function gives for these results."""
    if function is None:
        return {}
    value = function(results)
    if isinstance(value, Mapping | pd.Series):
        return {str(name): float(number) for name, number in value.items()}
    if np.ndim(value):
        return {f"function[{place}]": float(number) for place, number in enumerate(np.ravel(value))}
    return {"function": float(value)}


@dataclass(frozen=True)
class _Replicate:
    values: Array  # the estimates, and then the function's values
    model: Any
    refusal: str  # why the function has no value, if it has none


class BootstrapResults(Printable):
    """The estimates from resampled data.

    Attributes
    ----------
    params : Series
        The original estimates, followed by the values of `function`.
    draws : DataFrame
        One row for each replicate that succeeded. The coefficient of a class with no default in
        a replicate is infinite, and counts as such. NaN is a value that a replicate leaves
        undetermined, such as the LGD of a class in which it has none.
    failures : dict
        How many replicates failed, by cause.
    """

    def __init__(self, fit: Fit, params: pd.Series, outcomes: list[Any], method: str) -> None:
        self.params, self.method, self.nboot = params, method, len(outcomes)
        self.failures = dict(Counter(o for o in outcomes if isinstance(o, str)))
        report_failures(self.failures, self.nboot)
        done = [outcome for outcome in outcomes if not isinstance(outcome, str)]
        self.draws = pd.DataFrame(np.array([one.values for one in done]), columns=params.index)
        self._names, self._models = fit.estimate.names, [one.model for one in done]
        self._refusals = Counter(one.refusal for one in done if one.refusal)
        spans = {name: fit.parameter_info(name).span for name in self._names}
        self._spans = pd.DataFrame(spans).T.reindex(params.index)
        # A correlation or a persistence is undetermined whenever a loading is 0, which is ordinary.
        ordinary = [fit.dependence, *fit.idle(dict.fromkeys(self._names, 0.0))]
        shares = self.draws.isna().mean()[params.notna()].drop(ordinary, errors="ignore")
        if len(often := shares[shares > _MANY_UNDETERMINED]):
            warn(
                f"{listing(often.index)} is undetermined in up to {often.max():.0%} of the "
                "replicates, as when they lack a class. Its interval uses the other replicates."
            )

    @property
    def failed(self) -> int:
        """The number of replicates left out."""
        return sum(self.failures.values())

    @property
    def bse(self) -> pd.Series:
        """The replicates' standard deviation; if some are infinite, half their central 68%."""
        return self.draws.apply(lambda draws: _centre_and_spread(draws.dropna().to_numpy())[1])

    @property
    def bias(self) -> pd.Series:
        """The replicates' mean, or their median if some are infinite, less the estimate."""
        centres = self.draws.apply(lambda draws: _centre_and_spread(draws.dropna().to_numpy())[0])
        return centres - self.params

    @property
    def bias_corrected(self) -> pd.Series:
        """The estimate less its bias, kept within the parameter's range."""
        corrected = (self.params - self.bias).clip(self._spans[0], self._spans[1])
        return corrected.where(np.isfinite(corrected))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Efron's bias-corrected percentile intervals.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The limits, in columns 0 and 1.
        """
        z = ndtri(check_level(alpha, "alpha") / 2) * np.array([1, -1])
        estimated = self.params[self._names].dropna().index
        emptied = np.isinf(self.draws[estimated]).any(axis=1).to_numpy()
        limits = []
        for name, estimate in self.params.items():
            known = self.draws[name].notna().to_numpy()
            draws = self.draws[name].to_numpy()[known]
            limits.append(_percentiles(draws, emptied[known], estimate, z))
        return pd.DataFrame(limits, index=self.params.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimates, their bias and spread, and intervals.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each parameter, and for each value of the function.
        """
        limits = self.conf_int(alpha)
        columns = {"estimate": self.params, "bias": self.bias, "corrected": self.bias_corrected}
        return pd.DataFrame(
            {**columns, "std err": self.bse, "lower": limits[0], "upper": limits[1]}
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table, with the count of failed replicates.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        Summary
            To print, display or export.
        """
        notes = [
            f"{1 - alpha:.0%} bias-corrected percentile intervals.",
            describe_failures(self.failures, self.nboot),
        ]
        for name, draws in self.draws.items():
            if count := np.isinf(draws).sum():
                notes.append(
                    f"{name} is infinite in {count:,} replicates, in which a class has no "
                    "defaults or only defaults, or no LGD lies beyond a cut. They count in its "
                    "interval; its bias and error come from quantiles. A profile interval has "
                    "finite limits."
                )
            if count := draws.isna().sum():
                notes.append(
                    f"{name} is undetermined in {count:,} replicates, which its row omits."
                )
        notes += [
            f"The function has no value in {count:,} replicates: {cause}."
            for cause, count in self._refusals.most_common(3)
        ]
        table = Table.of("", self.summary_frame(alpha))
        return Summary(f"Bootstrap ({self.method}, {self.nboot:,} replicates)", [table], notes)


def replicate_models(bootstrap: BootstrapResults, fit: Fit) -> list[Any]:
    """Return the fitted model of each replicate, if this is a bootstrap of the same
    model as `fit`.
    """
    if bootstrap._names != fit.estimate.names:
        raise PDLGDError("parameter_uncertainty is a bootstrap of another model.")
    own = bootstrap.params[fit.estimate.names]
    if not np.allclose(own, fit.estimate.shown, rtol=1e-3, atol=1e-3, equal_nan=True):
        warn(
            "parameter_uncertainty is a bootstrap of a fit with other estimates, so its draws lie "
            "around those. Bootstrap this fit."
        )
    return bootstrap._models


def _quantiles(draws: Array, levels: Array) -> Array:
    """Return quantiles by interpolation, unless that would mix in an infinite draw."""
    if np.isfinite(draws).all():
        return np.quantile(draws, levels)
    return np.quantile(draws, levels, method="inverted_cdf")


def _centre_and_spread(draws: Array) -> tuple[float, float]:
    if len(draws) < 2:
        return np.nan, np.nan
    if np.isfinite(draws).all():
        return draws.mean(), draws.std(ddof=1)
    low, median, high = _quantiles(draws, ndtr(np.array([-1.0, 0.0, 1.0])))
    return median, (high - low) / 2 if np.isfinite([low, high]).all() else np.inf


def _percentiles(draws: Array, emptied: Array, estimate: float, z: Array) -> Array:
    """Return the limits at the normal quantiles `z` (2,). `emptied` marks the draws in which a
    class had one outcome only.
    """
    if np.isnan(estimate) or not len(draws):
        return np.full(2, np.nan)
    # Ties count half, which matters when the estimate sits on a boundary.
    below = (np.sum(draws < estimate) + np.sum(draws == estimate) / 2 + 0.5) / (len(draws) + 1)
    shifted = ndtri(below) + z
    stretch = np.maximum(1 - _acceleration(draws, emptied) * shifted, 1e-9)
    return _quantiles(draws, ndtr(ndtri(below) + shifted / stretch))


def _acceleration(draws: Array, emptied: Array) -> float:
    """Return Efron's acceleration for a quantity that rests on a class's few defaults, and
    otherwise 0.

    Such a quantity is at its extreme in just those replicates that empty the class. Their share is
    exp(-m) for a Poisson count of mean m, whose acceleration is 1 / (6 sqrt(m)).
    """
    for sign, extreme in ((1, draws.min()), (-1, draws.max())):
        tied = draws == extreme
        if (tied.sum() > 1 or np.isinf(extreme)) and emptied[tied].all() and not tied.all():
            return sign / (6 * np.sqrt(max(-np.log(tied.mean()), 1)))
    return 0.0


def _replicate(
    resampler: Resampler,
    original: Fit,
    function: Callable[[Fit], dict[str, float]] | None,
    extras: int,
    rng: np.random.Generator,
) -> _Replicate:
    fit = resampler.draw(rng)
    estimate, before = fit.estimate, original.estimate
    if (estimate.having(Status.NO_SOLUTION) & ~before.having(Status.NO_SOLUTION)).any():
        raise PDLGDError("The moment equations had no solution")
    if before.converged and not estimate.converged:
        raise PDLGDError("The fit did not converge")
    extra = attempt(function, fit) if function else {}
    if isinstance(extra, str):
        return _Replicate(
            np.append(estimate.limiting, np.full(extras, np.nan)), fit.bare_model, extra
        )
    return _Replicate(np.append(estimate.limiting, list(extra.values())), fit.bare_model, "")


def run_bootstrap(
    fit: Fit,
    resampler: Resampler,
    nboot: int,
    function: Callable[[Fit], dict[str, float]] | None,
    rng: Rng,
    n_jobs: int | None,
    progress: bool,
) -> BootstrapResults:
    names, extra = fit.estimate.names, function(fit) if function else {}
    if clash := set(extra) & set(names):
        raise PDLGDError(f"The function returns {clash.pop()!r}, a parameter's name. Rename it.")
    params = pd.Series(dict(zip(names, fit.estimate.shown, strict=True)) | extra)
    task = partial(attempt, _replicate, resampler, fit, function, len(extra))
    outcomes = replicate(task, nboot, rng=rng, n_jobs=n_jobs, progress=progress, label="Bootstrap")
    return BootstrapResults(fit, params, outcomes, resampler.label)
