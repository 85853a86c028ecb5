"""One-period-ahead loss forecasts on an expanding window, joint against separate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..._errors import PDLGDError, check_count, listing, warn
from ..._notes import option
from ..._parallel import Rng, run_tasks, spawn_seeds
from ...data.periods.calendar import with_horizon
from ...display.tables import Printable, Summary, Table, note_owners
from ...inference.intervals import chi2_pvalue
from ...inference.posterior.priors import Prior
from ...inference.posterior.results import Posterior, priors_given_to, sample_for
from ...numerics.grouped import blocks, group_sums
from ..fit.estimator import LEAST_PERIODS
from ..fit.record import LoanFit
from .known_then import Timeline
from .one_ahead import LEVELS, Forecasts, forecast_periods
from .with_posterior import DRAWS, POSTERIOR_MODEL

FIRST_WINDOW = 10
_TOGETHER = 10  # periods whose refits are made side by side, on one worker
_SLIGHT = 1.0  # a difference in log score that decides nothing, however steady it is


class Backtest(Printable):
    """Forecasts and what happened.

    Attributes
    ----------
    frame : DataFrame
        By period and model: the observed loss rate, which is the default rate times the mean LGD,
        with open workouts as the whole fit expects them; the forecast's mean and quantiles of that
        figure, allowing for how few of the LGDs are recorded; and the
        log score, which is the log density of the period's defaults and LGDs. Higher scores are
        better. A score is -inf if the period holds a class's first default or the first LGD of 0 or
        1, and NaN if it holds a new class. For `FactorProbit` the rates are default rates.
    failures : dict
        The periods that could not be forecast, and why.
    """

    def __init__(
        self, frame: pd.DataFrame, failures: dict[Any, str], notes: Sequence[str] = ()
    ) -> None:
        self.frame, self.failures, self._notes = frame, failures, list(notes)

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
                statistic = 2 * xlogy(counts, counts / expected).sum() if len(scored) else np.nan
                row[f"p {100 * q:g}%"] = chi2_pvalue(np.maximum(statistic, 0), 1)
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
            better = winner(self)
            verdict = (
                f"The {better} model forecast better"
                if better
                else "Neither model forecast significantly better"
            )
            notes.append(
                f"The joint model's log score less the separate one's is {gain:+.2f}{spread}. "
                f"{verdict}."
            )
        notes.append(
            "p is Kupiec's test of the number of exceedances; with few periods it has little power."
        )
        if len(unscored := self.frame.index.unique(0).difference(scores.index)):
            notes.append(
                f"The log scores leave out {listing(unscored)}, with an outcome that the earlier "
                "periods never showed. The counts of exceedances include them."
            )
        notes += self._notes
        causes = note_owners({str(period): [cause] for period, cause in self.failures.items()})
        notes += [
            f"No forecast for {', '.join(own)}: " + cause + "." for cause, own in causes.items()
        ]
        notes.append(
            f"Each forecast is for {self.frame.attrs['horizon']}, with obligors counted by number. "
            "It takes the covariates of those at risk as known when the period began."
        )
        title = f"Backtest of one-period-ahead {'losses' if 'Joint' in scores else 'default rates'}"
        return Summary(title, [Table.of("", self.summary_frame(), 3)], notes)

    def _scores(self) -> pd.DataFrame:
        """Return the log scores by period and model, for the periods that every model gave a
        density.
        """
        return _finite_scores(self.frame)


def score_gain(backtest: Backtest) -> tuple[float, float]:
    """Return the joint model's log score less the separate one's, and its standard error."""
    scores = backtest._scores()
    gains = scores["Joint"] - scores["Separate"]
    return gains.sum(), gains.sem() * len(gains)


def winner(backtest: Backtest) -> str | None:
    """Return 'joint' or 'separate' if Student's test at 5% tells their log scores apart, and
    otherwise None.
    """
    (gain, error), periods = score_gain(backtest), len(backtest._scores())
    if periods < 2 or abs(gain) <= max(stdtrit(periods - 1, 0.975) * error, _SLIGHT):
        return None
    return "joint" if gain > 0 else "separate"


def short_window(fit: LoanFit) -> int:
    """Return a first window that leaves three forecasts, as far as a refit allows."""
    count = len(fit.periods)
    return min(max(count - 3, LEAST_PERIODS if fit.options.dynamics else 3), count - 1)


def priors_to_score(fit: LoanFit, given: Any) -> Mapping[str, Prior] | None:
    """Return the user's priors in a backtest's `parameter_uncertainty`, or None if it has none."""
    if given is None or given is False:
        return None
    if not isinstance(given, Posterior):
        raise PDLGDError(
            f"A backtest's parameter_uncertainty is what posterior() returns, not {given!r:.60}."
        )
    sample_for(given, fit)
    return priors_given_to(given)


def run_backtest(
    fit: LoanFit,
    min_periods: int,
    nsim: int,
    *,
    priors: Mapping[str, Prior] | None,
    rng: Rng,
    n_jobs: int | None,
    progress: bool,
) -> Backtest:
    """Forecast each period after the first window, in parallel. With `priors`, a posterior does so
    too.
    """
    periods, timeline = fit.periods, Timeline.of(fit.sample)
    first, nsim = _first_window(fit, min_periods), check_count("nsim", nsim, 2000)
    if disorder := fit.info.calendar.disorder:
        warn("The backtest takes the periods in the order of their names. " + disorder)
    seeds = spawn_seeds(rng, len(periods))
    later = range(first, len(periods))
    tasks = [
        (fit, timeline, {period: seeds[period] for period in later[rows]}, nsim, priors)
        for rows in blocks(len(later), _TOGETHER if priors is None else 1)
    ]
    batches = run_tasks(forecast_periods, tasks, n_jobs=n_jobs, progress=progress, label="Backtest")
    done = [outcome for batch in batches for outcome in batch]
    outcomes = dict(zip(periods[first:], done, strict=True))
    failures = {period: why for period, why in outcomes.items() if isinstance(why, str)}
    made = {period: own for period, own in outcomes.items() if not isinstance(own, str)}
    if not made:
        raise PDLGDError(f"No period could be forecast: {next(iter(failures.values()))}.")
    if failures:
        warn(
            f"{len(failures)} of {len(outcomes)} periods could not be forecast; `failures` says "
            "why."
        )
    rows = {(period, name): row for period, own in made.items() for name, row in own.rows.items()}
    index = pd.MultiIndex.from_tuples(rows, names=[periods.name, "model"])
    frame = pd.DataFrame(list(rows.values()), index=index)
    notes = _notes_on_observed(fit, made) + timeline.caveats()
    if priors is not None:
        notes.insert(0, _posterior_note(frame, fit.kind.capitalize()))
    if first < FIRST_WINDOW:
        notes.append(f"The first forecast rests on only {first} periods.")
    return Backtest(with_horizon(frame, fit.fitted_model.designs.periods_per_year), failures, notes)


def _posterior_note(frame: pd.DataFrame, model: str) -> str:
    """Compare the posterior's log scores with those of its own `model` at the estimates."""
    scores = _finite_scores(frame)
    gains = scores[POSTERIOR_MODEL] - scores[model]
    error = gains.sem() * len(gains)
    spread = "" if np.isnan(error) else f", with a standard error of {error:.2f}"
    return (
        f"'{POSTERIOR_MODEL}' is '{model}' with estimation risk, over {DRAWS} draws from the "
        f"posterior of each window. Its log score less that at the estimates is {gains.sum():+.2f}"
        f"{spread}."
    )


def _finite_scores(frame: pd.DataFrame) -> pd.DataFrame:
    scores = frame["log_score"].unstack()
    return scores[np.isfinite(scores).all(axis=1)]


def _first_window(fit: LoanFit, min_periods: int) -> int:
    count, first = len(fit.periods), check_count("min_periods", min_periods, 3)
    if count < 4:
        raise PDLGDError(f"There are only {count} periods, and a backtest needs at least 4.")
    if first < count:
        return first
    if first == FIRST_WINDOW:
        return short_window(fit)
    raise PDLGDError(
        option("min_periods", first)
        + f" leaves nothing to forecast, since there are only {count} periods."
    )


def _notes_on_observed(fit: LoanFit, made: dict[Any, Forecasts]) -> list[str]:
    notes = []
    if cases := fit.sample.panel.workouts:
        unfinished = fit.periods[group_sums(cases.times.is_open, cases.bounds) > 0]
        if unfinished := [period for period in unfinished if period in made]:
            notes.append(
                f"The observed loss of {listing(unfinished)} counts open workouts at the loss that "
                "the whole fit expects of them. It is in part an estimate, and passes a quantile "
                "a little less often than the final loss will."
            )
    if unusual := [period for period, own in made.items() if own.unusual_recording]:
        notes.append(
            f"In {listing(unusual)}, the number of LGDs for each default was unlike that before. "
            "The quantiles there are for the period's own number, which was not yet known."
        )
    if unseen := [period for period, own in made.items() if np.isnan(own.observed)]:
        notes.append(f"The defaults of {listing(unseen)} have no LGD, so no exceedance is counted.")
    return notes
