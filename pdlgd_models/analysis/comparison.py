"""The numbers that compare fits, or loss distributions.

Fits are compared by their estimates, by AIC and BIC, and by a likelihood-ratio test where one is a
restriction of another. Each argument maps the name to show to a fit or to a distribution's figures.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations, permutations

import pandas as pd

from .._errors import PDLGDError, attempt
from ..inference.fit import Fit
from ..inference.lrtest import LikelihoodRatioTest, likelihood_ratio
from ..inference.results import Results, fit_of, lacks_rows
from ..loan.core.factors import SegmentedFactors
from ..loan.fit.estimator import with_one_cycle
from ..loan.fit.record import LoanFit, fit_sample


def estimates(fits: Mapping[str, Results], names: Sequence[str]) -> pd.DataFrame:
    """Tabulate each fit's estimates and standard errors, with a row for each of `names`.

    With several fits, `difference` is the last less the first. If their LGD families differ, it is
    NaN for the parameters of the LGD's index, whose scale depends on the family.
    """
    columns: dict[str, pd.Series] = {}
    for label, fit in fits.items():
        columns |= {label: fit.params, f"{label} se": fit.bse}
    frame = pd.DataFrame(columns).reindex(names)
    first, *others = fits
    if not others:
        return frame
    last = others[-1]
    difference = frame[last] - frame[first]
    family = families(fits)
    if len({family.get(first), family.get(last)} - {None}) > 1:
        difference = difference.mask(frame.index.str.fullmatch(r"lgd_.*|b1|b1\[.*|b2"))
    return frame.assign(difference=difference)


def statistics(fits: Mapping[str, Results]) -> pd.DataFrame:
    """Tabulate the log-likelihood, AIC and BIC, with a column for each fit."""
    columns = {label: [fit.llf, fit.aic, fit.bic] for label, fit in fits.items()}
    return pd.DataFrame(columns, index=["Log-likelihood", "AIC", "BIC"])


def families(fits: Mapping[str, Results]) -> dict[str, str]:
    """Name the LGD family of each fit that has one."""
    return {label: name for label, fit in fits.items() if (name := fit_of(fit).family)}


def aic_above_lowest(fits: Mapping[str, Results]) -> dict[str, float] | None:
    """Rank the converged fits by how far their AIC is above the lowest, which comes first.

    The result is None if the fits are not all on the same data, so that AICs do not compare.
    """
    first, *others = map(fit_of, fits.values())
    if not all(first.same_data(other) for other in others):
        return None
    ranked = sorted((fit.aic, label) for label, fit in fits.items() if fit.converged)
    return {label: aic - ranked[0][0] for aic, label in ranked}


def nested_test(results: Mapping[str, Results]) -> tuple[tuple[str, str], LikelihoodRatioTest]:
    """Choose a nested pair of fits, and return their names and their likelihood-ratio test.

    A pair that differs just in the factors' correlation is preferred, and of several such, one with
    AR(1) factors. Failing that, exactly one pair must be nested; otherwise the error says why not.
    """
    fits = {label: fit_of(one) for label, one in results.items()}
    pairs = sorted(
        combinations(fits, 2), key=lambda pair: not all(has_dynamics(fits[n]) for n in pair)
    )
    tests = []
    refusal = PDLGDError("No likelihood-ratio test: it needs two fits.")
    for pair in pairs:
        one, other = (fits[label] for label in pair)
        try:
            test = likelihood_ratio(one, other)
        except PDLGDError as error:
            refusal = error
            continue
        if is_of_independence(test, one.dependence):
            return pair, test
        tests.append((pair, test))
    if len(tests) > 1:
        raise PDLGDError(
            "No likelihood-ratio test: several pairs are nested. Compare two at a time."
        )
    if not tests:
        raise refusal
    return tests[0]


def is_of_independence(test: LikelihoodRatioTest, correlation: str) -> bool:
    """Tell whether a test's null is just that PD and LGD have no `correlation`."""
    return test.null in (f"{correlation} = 0", f"{correlation} = 0, rho_own = 0")


def segment_tests(results: Mapping[str, Results]) -> dict[tuple[str, str], LikelihoodRatioTest]:
    """Test segments against none, for each pair of fits that differ in nothing else."""
    tests = {}
    for pair in permutations(results, 2):
        plain, segmented = (fit_of(results[label]) for label in pair)
        if plain.segmentation or not segmented.segmentation:
            continue
        shared = {segmented.parameter_info(name).part_of for name in segmented.estimate.free}
        if shared - {*SegmentedFactors.SHARES, "rho_own"} == set(plain.estimate.free):
            test = attempt(likelihood_ratio, plain, segmented)
            if not isinstance(test, str):
                tests[pair] = test
    return tests


def against_one_cycle(fit: LoanFit) -> LikelihoodRatioTest:
    """Test a fit's segments, by fitting its model again without them."""
    if fit.data is None:
        raise lacks_rows("A test of the segments")
    sample, held = with_one_cycle(fit.sample, fit.held, fit.options)
    return likelihood_ratio(fit_sample(fit.kind, sample, held, fit.options), fit)


def has_dynamics(fit: Fit) -> bool:
    """Tell whether a fit of either kind has autoregressive factors."""
    return any(name.startswith("phi_") for name in fit.estimate.names)


def loss_figures(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the frames from `LossDistribution.summary_frame`, with three columns for each."""
    columns = {}
    for name, frame in frames.items():
        columns[name] = frame["estimate"]
        columns[f"{name} mc_error"] = frame["mc_error"]
        columns[f"{name} infinite_portfolio"] = frame["infinite_portfolio"]
    return pd.DataFrame(columns)
