"""Likelihood-ratio tests between nested fits.

The statistic is twice the gain in log-likelihood. It is referred to chi-squared, or to a mixture of
chi-squared distributions where the null is on a boundary (Self and Liang, 1987; Stram and Lee,
1994). A test of one interior value, such as rho = 0, also has a small-sample p-value from the
parameter's `Calibration`.
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations

import numpy as np

from .._errors import PDLGDError, attempt, listing, quietly, warn
from .._notes import Note, option, phrase, prefixed
from .._parallel import Rng, replicate
from .._progress import stage
from .bootstrap import report_failures
from .fit import Fit, Resampler, counted_names
from .intervals import Calibration, mixture_pvalue

# The chances that a normal draw loses 0, 1, 2 or 3 dimensions when it is projected on the cone of
# positive semidefinite 2 x 2 matrices.
_CONE_WEIGHTS = (0.5 - math.sqrt(2) / 4, math.sqrt(2) / 4, math.sqrt(2) / 4, 0.5 - math.sqrt(2) / 4)
_SEGMENT_SLACK = 0.5  # the likelihood with segments is approximate where one without is exact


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
        A null of w = 0 or b1 = 0 also removes rho and that factor's persistence, which count. One
        of no segments also removes rho_own.
    pvalue : float
        From the chi-squared distribution, or a mixture of them where the null is on a boundary.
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

    def __eq__(self, other: object) -> bool:
        # From Python 3.13 a dataclass's own would find a NaN field unequal to itself.
        return isinstance(other, LikelihoodRatioTest) and vars(self) == vars(other)

    def __repr__(self) -> str:
        return str(statement_of(self))


def statement_of(test: LikelihoodRatioTest) -> str:
    """State a test's result in a sentence, with its caveat's remedy kept apart."""
    kinds = {
        "": test.pvalue,
        "small-sample ": test.pvalue_small_sample,
        "bootstrap ": test.pvalue_bootstrap,
    }
    shown = ", ".join(f"{kind}p = {p:.3g}" for kind, p in kinds.items() if not np.isnan(p))
    statement = (
        f"Likelihood-ratio test of {test.null}: statistic {test.statistic:.2f}, "
        f"{test.df} df, {shown}."
    )
    if test.failures:
        statement += f" {sum(test.failures.values())} bootstrap samples failed."
    return prefixed(statement + " ", test.caveat) if test.caveat else statement


def likelihood_ratio(
    one: Fit, other: Fit, calibration: Calibration | None = None, *, slack: float = 1e-3
) -> LikelihoodRatioTest:
    """Test the smaller of two fits against the larger, or raise an error that says why not.

    A `calibration`, if given, takes the place of the larger fit's own. `slack` is how far below 0
    the errors in the two log-likelihoods can bring the statistic.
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
    if one.segmentation and other.segmentation and one.segmentation != other.segmentation:
        raise PDLGDError(refusal + "the fits have different segments. Compare them by AIC.")

    # The larger fit estimates the `released` parameters, which the smaller one holds or lacks. The
    # hypothesis names those of them that do not merely lose their effect under it. Where it splits
    # a parameter by segment, one of the parts stands for the whole.
    parts = _parts_by_segment(small, large)
    first_parts = {names[0]: whole for whole, names in parts.items()}
    counted = [first_parts.get(name, name) for name in counted_names(large)]
    released = [name for name in counted if name not in counted_names(small)]
    held, kept = _held_or_absent(small, large), _held_or_absent(large, small)
    idle = large.idle(held)
    named = [name for name in released if name not in idle]
    named = named or [name for name in large.estimate.free if name not in small.estimate.free]
    nested = set(counted_names(small)) <= set(counted) and all(
        held.get(name, 0) == kept.get(name, 0) for name in {*held, *kept} - {*released, *idle}
    )
    if not (nested and named):
        raise PDLGDError(refusal + "neither fit is a restriction of the other (not nested).")
    statistic = 2 * (large.estimate.llf - small.estimate.llf)
    if statistic < -(max(slack, _SEGMENT_SLACK) if large.segmentation else slack):
        remedy = "Try " + phrase("start_params", "start_params in the Python package") + "."
        raise PDLGDError(Note(refusal + "the larger fit stopped at a lower maximum.", remedy))
    df = len(released)
    statistic = max(statistic, 0.0) if df else 0.0
    equal = [name for names in parts.values() for name in names]
    null = {name: held.get(name, 0.0) for name in named if name not in equal}
    edges = [name for name in released if null.get(name) in large.parameter_info(name).span]
    # Two variances make up a matrix with a correlation, which each of them leaves idle at its edge.
    left_idle = [large.idle({name: null[name]}) & set(released) for name in edges]
    whole_covariance = any(one & other for one, other in combinations(left_idle, 2))
    small_sample = np.nan
    if df <= 1 and not (edges or parts):
        name = named[0]
        calibration = calibration or large.parameter_info(name).calibration
        if calibration and not calibration.is_scale:
            above = large.estimate.values[large.estimate.names.index(name)] > null[name]
            small_sample = calibration.pvalue(statistic, above)
    claims = [f"{name} = {value:g}" for name, value in null.items()]
    return LikelihoodRatioTest(
        null=listing([*claims, *(f"one {whole} for all segments" for whole in parts)]),
        statistic=statistic,
        df=df,
        pvalue=mixture_pvalue(statistic, _mixture_weights(df, len(edges), whole_covariance)),
        pvalue_small_sample=small_sample,
        caveat=large.caveat,
    )


def _parts_by_segment(small: Fit, large: Fit) -> dict[str, list[str]]:
    """Return the smaller fit's parameters that the larger splits by segment, with their parts."""
    parts: dict[str, list[str]] = {}
    for name in large.estimate.names:
        whole = large.parameter_info(name).part_of if large.segmentation else name
        if whole != name and whole in small.estimate.names:
            parts.setdefault(whole, []).append(name)
    return parts


def _held_or_absent(fit: Fit, other: Fit) -> dict[str, float]:
    """Return the values that a fit holds, and any but 0 of the parameters that it lacks."""
    lacking = (name for name in other.estimate.names if name not in fit.estimate.names)
    absent = {name: other.parameter_info(name).if_absent for name in lacking if other.segmentation}
    return {name: value for name, value in absent.items() if value} | fit.estimate.fixed


def _mixture_weights(df: int, edges: int, whole_covariance: bool) -> dict[int, float]:
    """Return the null distribution, as the weight of each number of degrees of freedom.

    Of the `df` parameters, `edges` are tested at an end of their range, and each of those loses its
    degree of freedom half of the time. With `whole_covariance`, two of them are the loadings or
    the shares, which with their correlation make up a covariance matrix with weights of its own.
    """
    chances = np.array(_CONE_WEIGHTS if whole_covariance else [1.0])
    for _ in range(edges - 2 if whole_covariance else edges):
        chances = np.convolve(chances, [0.5, 0.5])
    return {df - lost: weight for lost, weight in enumerate(chances.tolist())}


def independence_test(
    fit: Fit, nboot: int = 0, rng: Rng = None, n_jobs: int | None = None, progress: bool = True
) -> LikelihoodRatioTest:
    """Test that the factors' correlation is 0, by refitting with it held there.

    With `nboot` above 0, that many samples are also simulated from the restricted fit. The
    bootstrap p-value is the share of their statistics at or above the data's, which counts too.
    """
    name = fit.dependence
    fixed = fit.estimate.fixed
    if name not in fit.estimate.free:
        raise PDLGDError(f"This fit does not estimate {name}. Test on the joint fit.")
    if fit.segmentation and name in fit.idle(fixed):
        raise PDLGDError(
            f"The values that are fixed in this fit leave {name} with no effect, so it cannot be "
            "tested. To test the segments' own correlation, compare this fit with a separate one."
        )
    with stage("Test of independence", shown=progress):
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
        finding = f"With {len(statistics)} samples the bootstrap p-value is coarse."
        warn(Note.warning(finding, "Use " + option("nboot", 999) + "."))
    pvalue = (1 + np.sum(statistics >= test.statistic - 1e-9)) / (1 + len(statistics))
    return replace(test, pvalue_bootstrap=float(pvalue), failures=dict(failures))


def _null_statistic(null: Resampler, fixed: dict[str, float], rng: np.random.Generator) -> float:
    """Return the likelihood-ratio statistic of one sample simulated under the null."""
    restricted = null.draw(rng)
    return likelihood_ratio(restricted, restricted.refit(fixed)).statistic
