"""Likelihood-ratio tests between nested fits."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._errors import PDLGDError, attempt, listing, quietly, warn
from .._parallel import Rng, replicate
from .bootstrap import report_failures
from .fit import Fit, Resampler, counted_names, vanished_loadings
from .intervals import Calibration, mixture_pvalue

# By how many dimensions a draw's projection on the positive semidefinite 2 x 2 matrices loses.
_CONE_WEIGHTS = (0.5 - math.sqrt(2) / 4, math.sqrt(2) / 4, math.sqrt(2) / 4, 0.5 - math.sqrt(2) / 4)


@dataclass(frozen=True, repr=False)
class LikelihoodRatioTest:
    """A likelihood-ratio test.

    Attributes
    ----------
    null : str
        The hypothesis.
    statistic : float
        Twice the difference in log-likelihood.
    df : int
        A null of w = 0 or b1 = 0 also removes rho and that factor's persistence, which count.
    pvalue : float
        From the chi-squared law, or a mixture of such laws where the null is on a boundary.
    pvalue_small_sample : float
        Calibrated for the number of periods. Prefer it. NaN where no calibration applies.
    pvalue_bootstrap : float
        From samples simulated under the null. NaN unless asked for.
    failures : dict
        How many such samples failed, by cause.
    caveat : str
        Why the p-values may mislead on these data, if they may.
    """

    null: str
    statistic: float
    df: int
    pvalue: float
    pvalue_small_sample: float = np.nan
    pvalue_bootstrap: float = np.nan
    failures: dict[str, int] = field(default_factory=dict)
    caveat: str = ""

    def __repr__(self) -> str:
        kinds = {
            "": self.pvalue,
            "small-sample ": self.pvalue_small_sample,
            "bootstrap ": self.pvalue_bootstrap,
        }
        shown = ", ".join(f"{kind}p = {p:.3g}" for kind, p in kinds.items() if not np.isnan(p))
        failed = f" {sum(self.failures.values())} bootstrap samples failed." * bool(self.failures)
        return (
            f"Likelihood-ratio test of {self.null}: statistic {self.statistic:.2f}, "
            f"{self.df} df, {shown}.{failed} {self.caveat}"
        ).strip()


def likelihood_ratio(one: Fit, other: Fit, law: Calibration | None = None) -> LikelihoodRatioTest:
    """Test the smaller of two fits against the larger, or say why that cannot be done.

    `law` takes the place of the larger fit's own calibration.
    """
    refusal = "No likelihood-ratio test: "
    small, large = sorted(
        [one, other], key=lambda fit: (len(counted_names(fit)), len(fit.estimate.free))
    )
    if not (one.by_likelihood and other.by_likelihood):
        raise PDLGDError(refusal + "it needs two maximum-likelihood fits.")
    if not (one.estimate.converged and other.estimate.converged):
        raise PDLGDError(refusal + "a fit did not converge.")
    if one.family and other.family and one.family != other.family:
        raise PDLGDError(
            f"{refusal}the LGD families, {one.family} and {other.family}, are not nested. Compare "
            "them by AIC."
        )
    if not one.same_data(other):
        raise PDLGDError(refusal + "the fits are not on the same data, treated the same way.")
    released = [name for name in counted_names(large) if name not in counted_names(small)]
    idle = large.idle(small.estimate.fixed)
    named = [name for name in released if name not in idle]
    named = named or [name for name in large.estimate.free if name not in small.estimate.free]
    held, kept = small.estimate.fixed, large.estimate.fixed
    nested = set(counted_names(small)) <= set(counted_names(large)) and all(
        held.get(name, 0) == kept.get(name, 0) for name in {*held, *kept} - {*released, *idle}
    )
    if not (nested and named):
        raise PDLGDError(refusal + "neither fit is a restriction of the other (not nested).")
    statistic = 2 * (large.estimate.llf - small.estimate.llf)
    if statistic < -1e-3:
        raise PDLGDError(refusal + "the larger fit stopped at a lower maximum. Try start_params.")
    statistic, df = max(statistic, 0.0) * bool(released), len(released)
    null = {name: held.get(name, 0.0) for name in named}
    edges = [name for name in released if null.get(name) in large.parameter_info(name).span]
    whole_covariance = len(set(edges) & set(vanished_loadings(small))) == 2
    whole_covariance &= large.dependence in released
    calibration = (
        (law or large.parameter_info(named[0]).calibration) if df <= 1 and not edges else None
    )
    above = large.estimate.values[large.estimate.names.index(named[0])] > null[named[0]]
    return LikelihoodRatioTest(
        listing([f"{name} = {value:g}" for name, value in null.items()]),
        statistic,
        df,
        mixture_pvalue(statistic, _null_law(df, len(edges), whole_covariance)),
        calibration.pvalue(statistic, above)
        if calibration and not calibration.is_scale
        else np.nan,
        caveat=large.caveat,
    )


def _null_law(df: int, edges: int, whole_covariance: bool) -> dict[int, float]:
    """Weights by degrees of freedom (Self and Liang, 1987; Stram and Lee, 1994).

    Each parameter tested at the end of its range loses its degree of freedom half of the time.
    Two loadings and their correlation make up a covariance matrix, which has weights of its own.
    """
    losses = np.array(_CONE_WEIGHTS if whole_covariance else [1.0])
    for _ in range(edges - 2 * whole_covariance):
        losses = np.convolve(losses, [0.5, 0.5])
    return {df - lost: weight for lost, weight in enumerate(losses.tolist())}


def independence_test(
    fit: Fit, nboot: int = 0, rng: Rng = None, n_jobs: int | None = None, progress: bool = True
) -> LikelihoodRatioTest:
    name, fixed = fit.dependence, fit.estimate.fixed
    if name not in fit.estimate.free:
        raise PDLGDError(f"This fit does not estimate {name}. Test on the joint fit.")
    null = fit.refit({**fixed, name: 0.0})
    test = likelihood_ratio(null, fit)
    if not nboot:
        return test
    with quietly():  # the test carries the caveat
        task = partial(attempt, _null_statistic, null.resampler("parametric", None), fixed)
    outcomes = replicate(task, nboot, rng=rng, n_jobs=n_jobs, progress=progress, label="Bootstrap")
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    report_failures(failures, nboot)
    statistics = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    if len(statistics) < 99:
        warn(f"With {len(statistics)} samples the bootstrap p-value is coarse. Use nboot=999.")
    pvalue = (1 + np.sum(statistics >= test.statistic - 1e-9)) / (1 + len(statistics))
    return replace(test, pvalue_bootstrap=float(pvalue), failures=dict(failures))


def _null_statistic(null: Resampler, fixed: dict[str, float], rng: np.random.Generator) -> float:
    restricted = null.draw(rng)
    return likelihood_ratio(restricted, restricted.refit(fixed)).statistic
