"""One-period-ahead loss forecasts on an expanding window, joint against separate."""

from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, attempt, check_count, check_range, listing, warn
from ..._parallel import Rng, run_tasks, spawn_seeds
from ...data.calendar import with_horizon
from ...inference.intervals import chi2_pvalue
from ...inference.tables import Printable, Summary, Table, note_owners
from ...numerics.grouped import group_sums
from ..fit import HIDDEN, FitOptions, LoanFit, fit_sample, specification_of
from ..portfolio.book import Book
from ..portfolio.scenarios import Window, simulate_book
from ..process import Process
from ..sample.info import Sample

LEVELS = (0.9, 0.95, 0.99)


class Backtest(Printable):
    """Forecasts and what happened.

    Attributes
    ----------
    frame : DataFrame
        By period and model: the observed loss rate, which is the default rate times the mean LGD,
        with open workouts as the whole fit expects them; the forecast's mean and quantiles; and the
        log score, which is the log density of the period's defaults and LGDs. Higher scores are
        better. A score is -inf if the period holds a class's first default or the first LGD of 0 or
        1, and NaN if it holds a new class. For `FactorProbit` the rates are default rates.
    failures : dict
        The periods that could not be forecast, and why.
    """

    def __init__(self, frame: pd.DataFrame, failures: dict[Any, str], unfinished: pd.Index) -> None:
        self.frame, self.failures, self._unfinished = frame, failures, unfinished

    def summary_frame(self) -> pd.DataFrame:
        """By model: the total log score, and exceedances with Kupiec's test of their number.

        Returns
        -------
        DataFrame
            A row for each model.
        """
        from scipy.special import xlogy

        rows = {}
        for name, forecasts in self.frame.groupby("model", sort=False):
            row: dict[str, Any] = {
                "forecasts": len(forecasts),
                "log score": self._scores()[name].sum(),
            }
            scored = forecasts.dropna(subset="observed")
            for q in LEVELS:
                above = int((scored["observed"] > scored[f"q{100 * q:g}"]).sum())
                counts, expected = (
                    np.array([above, len(scored) - above]),
                    len(scored) * np.array([1 - q, q]),
                )
                row[f"above {100 * q:g}%"] = above
                row[f"p {100 * q:g}%"] = chi2_pvalue(
                    max(0, 2 * xlogy(counts, counts / expected).sum()), 1
                )
            rows[name] = row
        return pd.DataFrame(list(rows.values()), index=list(rows))

    def summary(self) -> Summary:
        """The scores, and how far their difference can be trusted.

        Returns
        -------
        Summary
            To print, display or export.
        """
        scores, notes = self._scores(), []
        if "Joint" in scores:
            gain, error = score_gain(self)
            spread = "" if np.isnan(error) else f", with a standard error of {error:.2f}"
            notes.append(
                f"The joint model's log score less the separate one's is {gain:+.2f}{spread}."
            )
        notes.append(
            "p is Kupiec's test of the number of exceedances; with few periods it has little power."
        )
        if len(unscored := self.frame.index.unique(0).difference(scores.index)):
            notes.append(
                f"The log scores leave out {listing(unscored)}, with an outcome that the earlier "
                "periods never showed. The exceedances count them."
            )
        if len(self._unfinished):
            notes.append(
                f"The observed loss of {listing(self._unfinished)} counts open workouts at the "
                "loss that the whole fit expects of them, and so is in part an estimate."
            )
        causes = note_owners({str(period): [cause] for period, cause in self.failures.items()})
        notes += [f"No forecast for {', '.join(own)}: {cause}." for cause, own in causes.items()]
        notes.append(f"Each forecast is for {self.frame.attrs['horizon']}.")
        title = f"Backtest of one-period-ahead {'losses' if 'Joint' in scores else 'default rates'}"
        return Summary(title, [Table.of("", self.summary_frame(), 3)], notes)

    def _scores(self) -> pd.DataFrame:
        """By period and model, for the periods that every model gave a density."""
        scores = self.frame["log_score"].unstack()
        return scores[np.isfinite(scores).all(axis=1)]


def score_gain(backtest: Backtest) -> tuple[float, float]:
    """The joint model's log score less the separate one's, and its standard error."""
    scores = backtest._scores()
    gains = scores["Joint"] - scores["Separate"]
    return gains.sum(), gains.sem() * len(gains)


def run_backtest(
    fit: LoanFit, min_periods: int, nsim: int, rng: Rng, n_jobs: int | None, progress: bool
) -> Backtest:
    periods = fit.periods
    first = check_count("min_periods", check_range("min_periods", min_periods, 3, len(periods) - 1))
    check_count("nsim", nsim, 2000)
    if disorder := fit.info.calendar.disorder:
        warn(f"The backtest takes the periods in the order of their names. {disorder}")
    seeds = spawn_seeds(rng, len(periods))
    tasks = [
        (_forecasts, fit, period, nsim, seeds[period]) for period in range(first, len(periods))
    ]
    outcomes = dict(
        zip(
            periods[first:],
            run_tasks(attempt, tasks, n_jobs=n_jobs, progress=progress, label="Backtest"),
            strict=True,
        )
    )
    failures = {period: outcome for period, outcome in outcomes.items() if isinstance(outcome, str)}
    rows = {
        (period, name): row
        for period, outcome in outcomes.items()
        if not isinstance(outcome, str)
        for name, row in outcome.items()
    }
    if not rows:
        raise PDLGDError(f"No period could be forecast: {next(iter(failures.values()))}.")
    if failures:
        warn(
            f"{len(failures)} of {len(outcomes)} periods could not be forecast; `failures` says "
            "why."
        )
    index = pd.MultiIndex.from_tuples(rows, names=[periods.name, "model"])
    frame = pd.DataFrame(list(rows.values()), index=index)
    cases = fit.sample.panel.workouts
    unfinished = (
        periods[group_sums(cases.times.is_open, cases.bounds) > 0] if cases else periods[:0]
    )
    unfinished = unfinished[unfinished.isin(index.unique(0))]
    return Backtest(with_horizon(frame, fit.process.designs.periods_per_year), failures, unfinished)


def _forecasts(
    fit: LoanFit, period: int, nsim: int, seed: np.random.SeedSequence
) -> dict[str, dict[str, float]]:
    sample, time = fit.sample, np.arange(len(fit.periods))
    past, now = sample.of_periods(time < period), sample.panel.periods(time == period)
    book = Book.of_period(fit.population, period, np.random.default_rng(seed))
    observed = now.pd.period_defaults[0] / now.pd.period_trials[0]
    if fit.process.has_lgd and observed:
        total, count = (part[period] for part in fit.completed)
        observed *= total / count if count else np.nan
    rows, ahead = {}, int(fit.info.calendar.steps[period - 1])
    for kind in ("separate", "joint") if fit.process.has_lgd else ("probit",):
        process, rng = _refitted(fit, kind, past), np.random.default_rng(seed)
        known = book.with_known_lgds(process, past.panel.lgd, rng)
        losses = simulate_book(process, known, nsim, rng, window=Window(1, ahead))
        rows[kind.capitalize()] = {
            "observed": observed,
            "expected": losses.expected_loss(),
            **{f"q{100 * q:g}": losses.value_at_risk(q) for q in LEVELS},
            "log_score": specification_of(sample).log_score(now, process, ahead),
        }
    return rows


def _refitted(fit: LoanFit, kind: str, past: Sample) -> Process:
    """Each kind of model holds what the fit held. The fit's own kind also uses its method."""
    fixed = {name: value for name, value in fit.held.items() if name not in HIDDEN[kind]}
    method = fit.options.lgd_method if kind == fit.kind else "ml"
    options = FitOptions(method, dynamics=fit.options.dynamics)
    refit = fit_sample(kind, past, fixed, options, sharp=False)
    if not refit.estimate.converged:
        raise PDLGDError("The fit did not converge")
    return refit.process
