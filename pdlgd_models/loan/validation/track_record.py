"""Each period's loss beside the through-the-cycle loss distribution of that period's portfolio."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._errors import PDLGDError, listing
from ..._progress import stage
from ...data.periods.calendar import with_horizon
from ...inference.history_check import (
    COLUMNS,
    HISTORIES,
    LEVELS,
    SEED,
    HistoryCheck,
    TrackRecord,
    central_range,
)
from ...numerics import Array
from ..core.fitted_model import LinearPredictors
from ..fit.record import LoanFit
from ..portfolio.book import Book
from .period_loss import PeriodLoss


def check_history(fit: LoanFit, record: TrackRecord | None) -> HistoryCheck:
    """Return the check that a track record gives, with notes on what it had to assume."""
    notes = []
    if record is None and fit.data is None:
        raise PDLGDError("This saved fit holds no check against history. Fit again, and save that.")
    if record is None:
        raise PDLGDError(
            "This fit has no loss distribution to check against history, as it did not converge."
        )
    frame = pd.DataFrame(record.by_period.T, fit.periods, COLUMNS, copy=True)
    if fit.fitted_model.has_lgd and (sums := fit.lgd_sums) is not None:
        if len(unknown := fit.periods[(sums.counts == 0) & (frame["observed_dr"] > 0)]):
            notes.append(
                f"The defaults of {listing(unknown, 3)} have no LGD, and count at the model's "
                "LGD. Those periods test the default rate alone."
            )
        if fit.info.counts.open_workouts:
            notes.append("Open workouts count at the loss that the fit expects of them.")
    limits = record.mean_limits
    if limits is None:
        limits = _limits_without_books(fit, frame)
        notes.append(
            "This fit was saved without its limits on the mean, so those are approximate: each "
            "period's loans are treated as identical."
        )
    frame = with_horizon(frame, fit.fitted_model.designs.periods_per_year)
    return HistoryCheck(frame, notes, fit.fitted_model.has_lgd, limits)


@stage("Check against history")
def track_record(fit: LoanFit) -> TrackRecord | None:
    """Compute the figures of every period. A fit without its data has those that it was saved with,
    if any.
    """
    if fit.data is None or fit.findings.track_record is not None:
        return fit.findings.track_record
    if not np.isfinite(fit.estimate.llf):
        return None
    fitted_model, panel, rng = fit.fitted_model, fit.data.panel, np.random.default_rng(SEED)
    defaults = panel.pd.period_defaults
    totals, counts = fit.completed if fitted_model.has_lgd else (defaults, defaults)
    f, g = _factor_paths(fit, rng)
    rows, histories = [], []
    for period, (fallen, count) in enumerate(zip(defaults, counts, strict=True)):
        book = Book.of_period(fit.population, period, rng).with_known_lgds(
            fitted_model, panel.lgd, rng
        )
        loss = PeriodLoss(fitted_model, book.predictors(fitted_model), book.ead, rng)
        recording = partial(np.multiply, count / fallen if fallen and count else 1)
        rate = fallen / panel.pd.period_trials[period]
        lgd = totals[period] / count if count else loss.mean / max(loss.default_rate, 1e-300)
        quantiles = loss.quantiles(LEVELS, recording)
        rows.append([rate, loss.default_rate, rate * lgd, loss.mean, *quantiles])
        histories.append(loss.draw(f[period], g[period], recording))
    return TrackRecord(np.transpose(rows), central_range(np.mean(histories, axis=0)))


def _limits_without_books(fit: LoanFit, frame: pd.DataFrame) -> tuple[float, float]:
    """Approximate the limits on the mean loss, from books of like loans and of the average size
    that have each period's expected figures.
    """
    fitted_model, rng = fit.fitted_model, np.random.default_rng(SEED)
    locations = fitted_model.family.unit * np.linspace(-30, 30, 241)
    lgds = fitted_model.mean_lgd_at(LinearPredictors(np.zeros_like(locations), locations), 0.0, 1.0)
    obligors = np.array([fit.info.counts.at_risk / len(frame)])
    f, g = _factor_paths(fit, rng)
    histories = np.zeros_like(f)
    for period, (rate, mean) in enumerate(frame[["expected_dr", "expected_loss"]].to_numpy()):
        if mean > 0:
            loans = LinearPredictors(ndtri([rate]), np.interp([mean / rate], lgds, locations))
            loss = PeriodLoss(fitted_model, loans, obligors, rng)
            draws = loss.draw(f[period], g[period], np.asarray)
            histories[period] = draws * mean / max(loss.mean, 1e-300)
    return central_range(histories.mean(axis=0))


def _factor_paths(fit: LoanFit, rng: np.random.Generator) -> Array:
    """Draw F and G (2, T, histories), or by segment (2, T, S, histories), on the fit's calendar."""
    steps = fit.info.calendar.steps_back
    return fit.fitted_model.structure.draw(rng, steps, HISTORIES)
