"""Monte Carlo studies: simulate from a truth, estimate, and score the estimates."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, attempt, check_choice, check_count, check_level, quietly, warn
from .._parallel import Rng, replicate
from ..aggregate.model import AggregatePDLGD
from ..display.cells import number
from ..display.tables import Printable, Summary, Table
from ..factor.model import FactorModel
from ..inference.bootstrap import describe_failures, named_values
from ..inference.fit import can_test_independence
from ..inference.results import Results, fit_of
from ..loan.core.factors import FactorStructure, SegmentedFactors
from ..loan.models import FactorProbit, JointPDLGD, SeparatePDLGD
from ..loan.results import SeparateResults, loan_fit_of
from .truths import SeriesTruth

Estimator = Callable[[Any], Results]
_KINDS: dict[str, tuple[Any, dict[str, str]]] = {
    "joint": (JointPDLGD, {}),
    "separate": (SeparatePDLGD, {}),
    "reml": (SeparatePDLGD, {"lgd_method": "reml"}),
    "pooled": (SeparatePDLGD, {"lgd_method": "pooled"}),
    "probit": (FactorProbit, {}),
}
_SERIES: dict[str, Estimator] = {
    "moments": lambda model: model.fit("moments"),
    "mle": lambda model: model.fit("mle"),
    "ar1": lambda model: model.fit("mle", dynamics="ar1"),
}
_KEYS = ["estimator", "parameter"]
_COLUMNS = ["parameter", "estimate", "lower", "upper", "boundary"]


def _loan_fit(name: str, dynamics: str | None, model: Any) -> Results:
    kind, options = _KINDS[name]
    return kind.like(model).fit(dynamics=dynamics, **options)


def _named_estimators(example: Any, persistent: bool) -> dict[str, Estimator]:
    """Those that suit the sample. The first two are the default."""
    if isinstance(example, AggregatePDLGD):
        return _SERIES
    names = ["probit"] if isinstance(example, FactorProbit) else list(_KINDS)
    plain: dict[str, Estimator] = {name: partial(_loan_fit, name, None) for name in names}
    ar1: dict[str, Estimator] = {
        f"{name}_ar1": partial(_loan_fit, name, "ar1") for name in names if name != "reml"
    }
    return ar1 | plain if persistent else plain | ar1


@dataclass(frozen=True)
class _Plan:
    truth: Any
    estimators: Mapping[str, Estimator]
    interval: str | None
    names: Sequence[str] | None
    alpha: float
    function: Callable[[Any], Any] | None

    def run(self, rng: np.random.Generator) -> dict[str, Any]:
        model = attempt(self.truth.simulate_model, rng)
        return {
            name: model
            if isinstance(model, str)
            else attempt(self._estimate, estimator, model, rng)
            for name, estimator in self.estimators.items()
        }

    def _estimate(
        self, estimator: Estimator, model: Any, rng: np.random.Generator
    ) -> tuple[list[tuple], float]:
        fit = estimator(model)
        if not fit.converged:
            raise PDLGDError("The fit did not converge, or its equations had no solution")
        names = [
            name for name in fit_of(fit).estimate.free if self.names is None or name in self.names
        ]
        limits = pd.DataFrame(np.nan, index=names, columns=[0, 1])
        if self.interval and names:
            method = (
                "wald"
                if self.interval == "profile" and not fit_of(fit).by_likelihood
                else self.interval
            )
            limits = fit.conf_int(self.alpha, method, names=names, rng=rng)
        params, status = fit.params, fit.status
        rows = [
            (name, params[name], *limits.loc[name], status[name] == "boundary") for name in names
        ]
        rows += [
            (name, value, np.nan, np.nan, False)
            for name, value in named_values(self.function, fit).items()
        ]
        testable = self.interval and can_test_independence(fit_of(fit))
        return rows, fit.test_independence().pvalue_small_sample if testable else np.nan


def monte_carlo(
    truth: Any,
    estimators: Sequence[str] | Mapping[str, Estimator] | None = None,
    nsim: int = 500,
    *,
    interval: str | None = "wald",
    names: Sequence[str] | None = None,
    alpha: float = 0.05,
    function: Callable[[Any], Any] | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> "MonteCarloResults":
    """Measure the bias, error and coverage of estimators on simulated data.

    Parameters
    ----------
    truth : PanelTruth, SeriesTruth, FactorModel or results
        Results are simulated on their own design. So is any object with `params` and
        ``simulate_model(rng)``.
    estimators : list of str or dict, optional
        Of "joint", "separate", "reml", "pooled" and "probit", or with AR(1) factors "joint_ar1" and
        so on; for rate series, of "moments", "mle" and "ar1"; or functions by name that take the
        simulated model and return results. By default a persistent loan-level truth gets AR(1).
    nsim : int
        The number of simulated samples.
    interval : {"wald", "profile", "bootstrap", None}
        The intervals to score. An estimator with no likelihood gets Wald for "profile". None also
        leaves out the test of independence.
    names : list of str, optional
        The parameters to score. By default, all.
    alpha : float
        One less the confidence level.
    function : callable, optional
        Further quantities of a fit, such as capital, as in `bootstrap`.
    rng : int or Generator, optional
        A seed gives the same result for any `n_jobs` and any joblib backend.
    n_jobs : int, optional
        The number of joblib workers; -1 is every core.
    progress : bool
        Show a progress bar once a run proves long.

    Returns
    -------
    MonteCarloResults
        Print it for the study's tables.

    Examples
    --------
    >>> study = pm.simulation.monte_carlo(pm.simulation.PanelTruth(), ["joint"], nsim=5, rng=1)
    >>> int(study.summary_frame().loc[("joint", "w"), "runs"])
    5
    """
    check_choice("interval", interval, ["wald", "profile", "bootstrap", None])
    truth = SeriesTruth(truth) if isinstance(truth, FactorModel) else truth
    if not hasattr(truth, "simulate_model"):
        raise PDLGDError("truth must be a PanelTruth, a SeriesTruth, a FactorModel or a fit.")
    generator = np.random.default_rng(rng)
    example = _example(truth, generator)
    true = truth.params.to_dict()
    known = _named_estimators(example, "phi_f" in true)
    if not isinstance(estimators, Mapping):
        usual = list(known)[: 1 if isinstance(example, FactorProbit) else 2]
        chosen = [estimators] if isinstance(estimators, str) else list(estimators or usual)
        for name in chosen:
            check_choice("estimator", name, known)
        estimators = {name: known[name] for name in chosen}
    persistence = [name for name in FactorStructure.PERSISTENCE if name in true]
    if not isinstance(example, AggregatePDLGD):
        true |= {name: true.get(name, 0.0) for name in FactorStructure.PERSISTENCE}
    if isinstance(truth, SeparateResults):
        values = loan_fit_of(truth).fitted_model.values
        true |= {name: values[name] for name in SegmentedFactors.CORRELATIONS if name in values}
    for name in names or ():
        check_choice("parameter", name, true)
    if function is not None:
        shown = [*getattr(example, "param_names", true), *persistence]
        with quietly():
            known_fit = (
                truth if isinstance(truth, Results) else example.fix({n: true[n] for n in shown})
            )
            true |= named_values(function, known_fit)
    plan = _Plan(truth, estimators, interval, names, check_level(alpha, "alpha"), function)
    runs = replicate(
        partial(_Plan.run, plan),
        check_count("nsim", nsim, 2),
        rng=generator,
        n_jobs=n_jobs,
        progress=progress,
        label="Monte Carlo",
    )
    results = MonteCarloResults(pd.Series(true), runs, interval, alpha)
    unused = set(FactorStructure.PERSISTENCE) - {*persistence, *results.draws["parameter"]}
    results.truth = results.truth.drop(list(unused), errors="ignore")
    return results


def _example(truth: Any, rng: np.random.Generator) -> Any:
    """One usable sample, which tells the kind of model."""
    for _ in range(20):
        if not isinstance(model := attempt(truth.simulate_model, rng), str):
            return model
    raise PDLGDError(f"This truth gives no usable sample. {model}.")


def _share(marks: pd.Series) -> tuple[float, float]:
    share = float(marks.mean())
    return share, float(np.sqrt(share * (1 - share) / len(marks)))


class MonteCarloResults(Printable):
    """The runs of a Monte Carlo study.

    Attributes
    ----------
    truth : Series
    draws : DataFrame
        One row for each run, estimator and parameter, for the runs that succeeded.
    failures : dict
        For each estimator, how many runs failed, by cause.
    """

    def __init__(
        self, truth: pd.Series, runs: list[dict[str, Any]], interval: str | None, alpha: float
    ) -> None:
        self.truth, self.nsim, self._interval, self._alpha = truth, len(runs), interval, alpha
        self.failures = {
            name: dict(Counter(run[name] for run in runs if isinstance(run[name], str)))
            for name in runs[0]
        }
        done: list[Any] = [
            (place, name, *outcome)
            for place, run in enumerate(runs)
            for name, outcome in run.items()
            if not isinstance(outcome, str)
        ]
        for name, failures in self.failures.items():
            if failures and not done:
                raise PDLGDError(describe_failures(failures, self.nsim))
            if failures:
                warn(f"{name}: {describe_failures(failures, self.nsim)}")
        rows = [(place, name, *row) for place, name, estimates, _ in done for row in estimates]
        self.draws = pd.DataFrame(rows, columns=["run", "estimator", *_COLUMNS])
        self._pvalues = pd.Series([run[3] for run in done], index=[run[1] for run in done])

    def summary_frame(self) -> pd.DataFrame:
        """Bias, RMSE, coverage and boundary rate, each with its Monte Carlo error (`_se`).

        A run with no interval, as on a boundary under Wald, counts as not covering.

        Returns
        -------
        DataFrame
            A row for each estimator and parameter.
        """
        rows = {}
        for key, draws in self.draws.groupby(_KEYS, sort=False):
            true = self.truth.get(key[1], np.nan)
            errors = (draws["estimate"] - true).dropna()
            rmse = np.sqrt((errors**2).mean())
            scored = draws["lower"].notna().any() and not np.isnan(true)
            coverage = (
                _share((draws["lower"] <= true) & (true <= draws["upper"]))
                if scored
                else (np.nan, np.nan)
            )
            rmse_error = (errors**2).sem() / (2 * rmse) if rmse else 0.0
            rows[key] = [
                true,
                len(errors),
                errors.mean(),
                errors.sem(),
                rmse,
                rmse_error,
                *coverage,
                *_share(draws["boundary"]),
            ]
        measures = [
            name + end for name in ("bias", "rmse", "coverage", "boundary") for end in ("", "_se")
        ]
        index = pd.MultiIndex.from_tuples(rows, names=_KEYS)
        return pd.DataFrame(list(rows.values()), index=index, columns=["truth", "runs", *measures])

    def runs_frame(self) -> pd.DataFrame:
        """By estimator, the share of runs that converged and that rejected independence.

        Returns
        -------
        DataFrame
            The shares, each with its Monte Carlo error.
        """
        rows = {}
        for name, failures in self.failures.items():
            converged = _share(pd.Series(np.arange(self.nsim) >= sum(failures.values())))
            pvalues = self._pvalues[self._pvalues.index == name].dropna()
            rows[name] = [
                *converged,
                *(_share(pvalues < self._alpha) if len(pvalues) else (np.nan, np.nan)),
            ]
        return pd.DataFrame(rows, index=["converged", "converged_se", "rejects", "rejects_se"]).T

    def summary(self) -> Summary:
        """The study's tables.

        Returns
        -------
        Summary
            To print, display or export.
        """
        frame = self.summary_frame()
        tables = [
            _with_errors(name, frame.loc[name].rename_axis(None).drop(columns="runs"))
            for name in frame.index.unique(0)
        ]
        tables.append(_with_errors("Runs", self.runs_frame()))
        notes = ["Monte Carlo errors are in brackets."]
        if self._interval:
            notes.append(
                f"Coverage is of {1 - self._alpha:.0%} {self._interval} intervals. 'rejects' is "
                f"the small-sample likelihood-ratio test of independence at {self._alpha:.0%}."
            )
        unknown = self.draws["estimate"].isna().groupby([self.draws[k] for k in _KEYS], sort=False)
        notes += [
            f"{estimator}: {name} is not identified in {count:,} runs, as when a class has no "
            "default. Its bias and RMSE leave those out."
            for (estimator, name), count in unknown.sum().items()
            if count
        ]
        notes += [
            f"{name}: {describe_failures(failures, self.nsim)}"
            for name, failures in self.failures.items()
        ]
        return Summary(f"Monte Carlo study ({self.nsim:,} simulated samples)", tables, notes)


def _with_errors(title: str, frame: pd.DataFrame) -> Table:
    names = [name for name in frame.columns if not name.endswith("_se")]

    def cell(row: pd.Series, name: str) -> str:
        error = number(row.get(f"{name}_se"), 3)
        value = number(row[name], 3)
        return f"{value} ({error})" if error else value

    rows = [[str(label), *(cell(row, name) for name in names)] for label, row in frame.iterrows()]
    return Table(title, ["", *names], rows, frame)
