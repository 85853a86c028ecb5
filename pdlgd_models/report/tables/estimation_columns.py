"""The numbers in one column of an estimation table: a fit's, or a posterior's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._errors import attempt
from ...aggregate.fit import AggregateFit
from ...analysis.choice import AUTOCORRELATED
from ...analysis.comparison import has_dynamics, is_of_independence
from ...display.cells import Shown
from ...inference.estimate import Status
from ...inference.fit import Fit
from ...inference.lrtest import LikelihoodRatioTest, likelihood_ratio
from ...inference.posterior.results import Posterior, posterior_sample
from ...inference.posterior.summary import chance_positive, least_chance
from ...inference.results import Results, fit_of
from ...loan.fit import autocorrelation
from ...loan.fit.record import LoanFit
from ..text import words

STATISTIC, PVALUE = "LR test of no correlation", "p-value of that test"
FACTS = [
    *("Estimator", "LGD distribution", "Factors", "Periods", "Segments"),
    *("Obligor-periods at risk", "Defaults", "LGDs", "Log-likelihood", "AIC", STATISTIC, PVALUE),
    *("Probability of a positive correlation", "Effective draws"),
]
_LGD_METHODS = {"ml": "ML", "reml": "REML", "pooled": "Pooled"}


@dataclass(frozen=True)
class Column:
    """`figures` has a row for each parameter: its estimate, se, lower, upper, pvalue and status.

    The p-value is NaN where a test of 0 has no meaning. `facts` are for the foot, by their label.
    """

    fit: Results
    figures: pd.DataFrame
    facts: dict[str, str | Shown]
    test: LikelihoodRatioTest | None = None
    posterior: Posterior | None = None

    @classmethod
    def of_fit(
        cls,
        fit: Results,
        others: Sequence[Results],
        shown: Sequence[str],
        method: str,
        alpha: float,
    ) -> Self:
        """Take a fit's estimates, with intervals by this `method` for those that are `shown`. One
        of the `others` may serve as the null of its test.
        """
        source, test = fit_of(fit), _independence(fit, others)
        names = [name for name in shown if name in fit.params]
        limits = fit.conf_int(alpha, method, names=names).reindex(columns=[0, 1])
        is_tested = [source.parameter_info(name).has_z_test for name in fit.params.index]
        pvalues = fit.pvalues.where(is_tested)
        facts = _facts(fit)
        facts |= {"Log-likelihood": Shown(fit.llf, ",.2f"), "AIC": Shown(fit.aic, ",.1f")}
        pvalue = source.findings.independence_pvalue if isinstance(source, LoanFit) else np.nan
        if test is not None:
            facts[STATISTIC] = Shown(test.statistic, ".2f")
            pvalue = test.pvalue if np.isnan(test.pvalue_small_sample) else test.pvalue_small_sample
        facts[PVALUE] = Shown(pvalue, ".3f")
        # With few periods the Wald test of the correlation rejects far too often.
        is_alone = test is None or test.df <= 1
        if not np.isnan(pvalue) and is_alone and not _has_robust_wald_test(source):
            pvalues[source.dependence] = pvalue
        columns = {"estimate": fit.params, "se": fit.bse, "lower": limits[0], "upper": limits[1]}
        figures = pd.DataFrame(columns | {"pvalue": pvalues, "status": fit.status})
        return cls(fit, figures, facts, test)

    @classmethod
    def of_posterior(cls, posterior: Posterior, alpha: float) -> Self:
        """Take a posterior's medians, standard deviations and credible intervals."""
        fit, sample = posterior.fit, posterior_sample(posterior)
        frame = posterior.summary_frame(alpha)[["median", "sd", "lower", "upper"]]
        figures = frame.rename(columns={"median": "estimate", "sd": "se"}).assign(pvalue=np.nan)
        is_drawn = figures.index.isin(list(sample.priors))
        figures["status"] = fit.status.mask(is_drawn, Status.ESTIMATED.value)
        figures.loc[~is_drawn, ["se", "lower", "upper"]] = np.nan
        facts = _facts(fit)
        facts |= {"Estimator": "Posterior", "Effective draws": Shown(posterior.ess, ",.0f")}
        if (name := fit_of(fit).dependence) in sample.priors:
            chance = chance_positive(sample, name)
            facts["Probability of a positive correlation"] = _chance(chance, sample.count)
        return cls(fit, figures, facts, posterior=posterior)


def _has_robust_wald_test(fit: Fit) -> bool:
    """Tell whether a fit's standard errors allow for runs in the data, but its likelihood not."""
    return isinstance(fit, AggregateFit) and bool(ignored_persistence(fit))


def ignored_persistence(fit: Fit) -> list[str]:
    """Say so, if a likelihood takes as independent periods that are not."""
    if not fit.by_likelihood:
        return []
    if isinstance(fit, LoanFit):
        return [] if fit.options.dynamics else [*autocorrelation.remarks(fit)]
    assert isinstance(fit, AggregateFit)
    if fit.options.dynamics or (phi := fit.sample.series.persistence) <= AUTOCORRELATED:
        return []
    return [
        f"The series have an autocorrelation of {phi:.2f}, which the likelihood ignores. So the LR "
        "test rejects too often, and the stars are all from the Wald test."
    ]


def _chance(chance: float, count: int) -> str | Shown:
    """Write a share of so many draws, in the form of the table's p-values."""
    least = least_chance(count)
    if least <= chance <= 1 - least:
        return Shown(chance, ".3f")
    return f"<{least:.3f}" if chance < least else f">{1 - least:.3f}"


def _facts(fit: Results) -> dict[str, str | Shown]:
    """Describe the estimator and the sample."""
    source = fit_of(fit)
    facts: dict[str, str | Shown] = {
        "Factors": "AR(1)" if has_dynamics(source) else "Independent",
        "Periods": Shown(len(fit.periods), ",.0f"),
    }
    if not isinstance(source, LoanFit):
        estimator = "ML" if source.by_likelihood else "Moments"
        return facts | {"Estimator": estimator, "LGD distribution": "Beta"}
    counts, segments = source.info.counts, source.fitted_model.designs.segments
    facts["Estimator"] = _LGD_METHODS[source.options.lgd_method]
    facts["Obligor-periods at risk"] = Shown(counts.at_risk, ",.0f")
    facts["Defaults"] = Shown(counts.defaults, ",.0f")
    if segments:
        facts["Segments"] = Shown(len(segments), ",.0f")
    if source.fitted_model.has_lgd:
        facts["LGD distribution"] = words.opening(words.family(source.family))
        facts["LGDs"] = Shown(counts.lgds, ",.0f")
    return facts


def _independence(fit: Results, others: Sequence[Results]) -> LikelihoodRatioTest | None:
    """Test the fit's correlation against 0: by one of the `others` if it can, else by a refit."""
    source = fit_of(fit)
    name = source.dependence
    if name not in source.estimate.free:
        return None
    for other in map(fit_of, others):
        if name not in other.estimate.free:
            test = attempt(likelihood_ratio, other, source)
            if not isinstance(test, str) and is_of_independence(test, name):
                return test
    test = attempt(fit.test_independence)
    return None if isinstance(test, str) else test
